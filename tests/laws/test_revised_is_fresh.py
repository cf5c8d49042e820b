"""The law that revised is fresh: after any chain of edits, runs, analyses and stops, a stored study holds just what
today's problem would give, and has paid for no call twice.

As a script it takes FIRST and LAST, runs the chains of those seeds (without LAST), and prints the steps of each that
fails. With --shrink it first leaves out the steps that the failure does not need.
"""

import argparse
import collections
import contextlib
import logging
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import traceback
from pathlib import Path
from typing import NamedTuple

import pytest
from support import long_but

if __name__ == "__main__":  # it goes through pytest, whose fixtures spare it the waits for the disk and for signals
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--shrink", action="store_true")
    given = parser.parse_args()
    os.environ["CHAINS"] = f"{given.first} {given.last}"
    if given.shrink:
        os.environ["SHRINK_CHAINS"] = "yes"
    sys.exit(pytest.main([__file__, "-m", "long", "-q", "-s", "--tb=line", "--assert=plain"]))

import numpy as np
import revisable_fits as fits
from hypothesis import Phase, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from revisable_fits import Source, Style
from revisable_studies import Call, Refused, study_of, values_of

import stochopt as so

STEPS = 6  # in a chain, after its first runs
TRIALS = (1, 1, 2, 2, 3, 10)  # to add in a step; the last is enough for error bars
FORECAST = frozenset([Source("w")])
# Why a fit may have no prediction or posterior.
GOOD_CAUSES = re.compile("needs a likelihood|error bars|nothing to sample")
SEEDS = st.integers(0, 2**32)


class Paid(NamedTuple):
    """A call, with what is sure to have been read from it."""

    call: Call
    read: frozenset


class Account:
    """Every call that has been paid for, and which versions of the simulator the user has declared the same."""

    def __init__(self):
        self._paid = collections.defaultdict(list)  # by the values that the model saw
        self._equals = {}

    def equals_of(self, version):
        return self._equals.get(version, {version})

    def declare_equal(self, old, new):
        equals = self.equals_of(old) | self.equals_of(new)
        self._equals |= dict.fromkeys(equals, equals)

    def forget(self, is_forgotten):
        for calls in self._paid.values():
            calls[:] = [paid for paid in calls if not is_forgotten(paid.call)]

    def covering(self, version, values, wanted):
        """The calls of this model at these values, from which all that is wanted was read."""
        equals = self.equals_of(version)
        return [paid for paid in self._paid[values] if paid.call.version in equals and wanted <= paid.read]

    def has_paid_for(self, problem, x):
        """Whether x is a point of the problem, and every call that a trial takes there has given its result."""
        needs = fits.needs(problem)
        if has_twins(problem) or fits.completed(problem, x) != x or fails_at(problem, x):
            return False
        for name, bounds in problem.parameters:
            if isinstance(bounds, tuple) and bounds[0] > 0 >= x[name]:  # the search may take its logarithm
                return False
        return all(self.covering(problem.version, values_of(x | {"load": load}), read) for load, read in needs)

    def enter_for_a_trial(self, call, problem):
        """A call does not say which experiment it is for, and those with the same inputs may each be run."""
        readings = [read for load, read in fits.needs(problem) if load == call.x["load"]]
        assert readings, f"needless call: no experiment has the inputs of {call}"
        wanted, read = frozenset.union(*readings), frozenset.intersection(*readings)
        if fits.crashes(call.x):  # a failure counts only for the very thing that was to be read from it
            wanted = read = frozenset([fits.request_at(problem, call.x["load"])])
        elif len(readings) == 1 and is_read_with_trials(problem, call):
            read |= FORECAST
        self._enter(call, wanted, read, allowed=len(readings))

    def enter_for_a_prediction(self, call):
        """One that fails may be tried again."""
        if not fits.crashes(call.x):
            self._enter(call, FORECAST, FORECAST, allowed=1)

    def _enter(self, call, wanted, read, allowed):
        earlier = [paid for paid in self.covering(call.version, call.values, wanted) if paid.call.seed == call.seed]
        assert len(earlier) < allowed, f"repeated call: {call}"
        self._paid[call.values].append(Paid(call, read))


def is_read_with_trials(problem, call):
    """A prediction with no inputs of its own is read from every call for the first experiment."""
    if problem.forecast is None or problem.forecast.load is not None:
        return False
    return call.x["load"] == problem.load_of(problem.experiments[0])


def has_twins(problem):
    """Experiments with the same inputs, which may each be run."""
    loads = [load for load, _ in fits.needs(problem)]
    return len(set(loads)) < len(loads)


def have_changed_places(old, new):
    """Do two problems give one name to different entries of the list that a function returns?"""
    before, after = map(places_of, (old, new))
    return any(name == other and place != other_place for name, place in before for other, other_place in after)


def places_of(problem):
    lists = [problem.objectives, *(experiment.tables for experiment in problem.experiments)]
    return {(entry.name, place) for entries in lists for place, entry in enumerate(entries)}


def is_close(found, expected):
    found, expected = np.ravel(found).astype(float), np.ravel(expected)
    return found.shape == expected.shape and np.allclose(found, expected, rtol=1e-9, atol=1e-9)


def check_result(problem, trial):
    """A trial that is done has today's fixed and derived values, and what today's problem gives there."""
    x = fits.completed(problem, trial.x)
    assert is_close([trial.x[name] for name in x], list(x.values())), f"stale point: trial {trial.id} at {trial.x}"
    assert not fails_at(problem, x), f"stale result: trial {trial.id} is done, but its model crashes at {x}"
    if problem.is_fit:
        check_equal(trial, "predictions", np.concatenate(fits.predictions_at(problem, x)))
        check_equal(trial, "value", fits.misfit_at(problem, x))
    elif len(problem.objectives) == 1:
        check_equal(trial, "value", fits.objectives_at(problem, x))
    else:
        check_equal(trial, "objectives", fits.objectives_at(problem, x))


def check_equal(trial, field, expected):
    found = getattr(trial, field)
    assert is_close(found, expected), f"stale {field}: trial {trial.id} at {trial.x} has {found}, and not {expected}"


def fails_at(problem, x):
    return any(fits.crashes(x | {"load": load}) for load, _ in fits.needs(problem))


class RevisedStudy(RuleBasedStateMachine):
    """Each rule draws its details from its seed, so that a chain is a list of rules and seeds."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(prefix="revised-"))
        self.account = Account()
        self.diary = []
        self.is_checked = False  # since the last step that did anything
        self.tally = collections.Counter()
        self.done_under = {}  # by each problem so far, the x of each trial that was done under it, by id
        self.still_true = {}  # by id, the x of each trial that is done, and that no edit has outdated since
        self.has_told = False  # and not left every call to a loop
        self.spent = 0  # of the budget, after the last step

    def teardown(self):
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def problem(self):
        return self.study.problem

    def say(self, words):
        self.diary.append(words)
        self.is_checked = False

    # Rules

    @initialize(seed=SEEDS)
    def begin(self, seed):
        """At least one call gives a result, so from here on every change needs a revision."""
        dice = random.Random(seed)
        self.study = study_of(fits.first_problem(dice), self.folder)
        self.say(f"begin with {self.problem}")
        if dice.random() < 0.2:
            self._run_and_stop(dice.randint(1, 3))
        else:
            self._run(dice.choice([2, 3, 5, 12]))

    @rule(seed=SEEDS)
    def edit(self, seed):
        self._edit(1, random.Random(seed))

    @rule(seed=SEEDS)
    def edit_several_parts(self, seed):
        dice = random.Random(seed)
        self._edit(dice.randint(2, 4), dice)

    @rule(seed=SEEDS)
    def edit_the_simulator(self, seed):
        """A rule of its own, since its faults take several such edits in a row."""
        dice = random.Random(seed)
        if self.problem.style is Style.FILE:
            edit = dice.choice([*fits.OF_SIMULATORS, fits.change_a_comment])
            self._revise(edit(self.problem, dice), edit.__name__.replace("_", " "), dice)

    @rule(seed=SEEDS)
    def undo(self, seed):
        dice = random.Random(seed)
        earlier = [problem for problem in self.done_under if problem != self.problem]
        if earlier:
            self._revise(dice.choice(earlier), "go back to an earlier problem", dice)

    @rule(seed=SEEDS)
    def add_an_experiment_that_crashes(self, seed):
        dice = random.Random(seed)
        if self.problem.is_fit:
            problem = fits.edited(self.problem, fits.add_an_experiment_that_crashes, dice)
            self._revise(problem, "add an experiment that crashes", dice)

    @rule(seed=SEEDS)
    def run(self, seed):
        dice = random.Random(seed)
        if dice.random() < 0.5:
            self._reoffer()
        if self.problem.style is not Style.FILE and dice.random() < 0.4:
            self._ask_and_tell(dice.choice(TRIALS))
        else:
            self._run(dice.choice(TRIALS))

    @rule(seed=SEEDS)
    def stop_in_mid_trial(self, seed):
        dice = random.Random(seed)
        if dice.random() < 0.6:
            self._run_and_stop(dice.randint(1, 4))
        else:
            self._ask_and_leave(dice)

    @rule(seed=SEEDS)
    def predict(self, seed):
        dice = random.Random(seed)
        if not self._has_an_answer():
            return
        if self.problem.style is Style.FILE and self.problem.forecast is None:
            self.study.write(fits.change_the_prediction(self.problem, dice))  # which needs no revision
        self.say(f"predict {self.problem.forecast or 'from Python'}")
        with self._refusable("predictions"):
            found, expected = self.study.predict()
            has_no_value = np.isnan(np.array(found, dtype=float)).all()
            assert has_no_value or is_close(found, expected), f"stale prediction: {found}, and not {expected}"
        for call in self.study.new_calls():
            self.account.enter_for_a_prediction(call)

    @rule(seed=SEEDS)
    def sample(self, seed):
        if not self._has_an_answer():
            return
        budget = random.Random(seed).choice([3, 6])
        self.say(f"sample with a budget of {budget}")
        with self._refusable("posteriors"):
            self.study.sample(budget)
        self._enter_calls()

    @rule(seed=SEEDS)
    def read(self, seed):
        self.say("read the study")
        with self._unchanged("reading"):
            self.study.read()

    # What holds after every step

    @invariant()
    def holds_what_a_fresh_study_would(self):
        if self.is_checked:
            return
        self.is_checked = True
        with self._unchanged("reading"):
            study = self.study.open()
            trials, result = study.trials, study.result()
            done = {trial.id: trial.x for trial in trials if trial.status == "done"}
            for trial in trials:
                if trial.status == "done":
                    check_result(self.problem, trial)
                if trial.status == "failed":
                    assert fails_at(self.problem, trial.x), f"stale failure: trial {trial.id}, {trial.reason}"
        if result.success:
            assert result.x in done.values(), f"stale answer: no trial that is done is at {result.x}"
            assert fits.is_allowed(self.problem, result.x), f"stale answer: {result.x} is ruled out"
        self._check_that_undoing_restores(done)
        self._check_that_true_trials_stay(done)
        self.done_under[self.problem] = done
        self.still_true, self.spent = done, result.nfev + len(study.pending)

    def _check_that_undoing_restores(self, done):
        """Another trial at the same point may stand for one."""
        before = self.done_under.get(self.problem, {})
        lost = [id for id, x in before.items() if id not in done and x not in done.values()]
        assert not lost, f"not restored: the trials {sorted(lost)} were done when the problem was last the same"

    def _check_that_true_trials_stay(self, done):
        """Another trial at the same point may stand for one."""
        for id, x in self.still_true.items():
            assert id in done or x in done.values(), f"lost trial: {id} at {x} is still true of the problem"

    # The parts of steps

    def _edit(self, count, dice):
        problem, names = fits.after_some_edits(self.problem, count, dice)
        self._revise(problem, ", ".join(names).replace("_", " "), dice)

    def _revise(self, new, what, dice):
        """The user says to keep the runs only when it is true that no result changes."""
        old, revise = self.problem, True
        has_moved = new.style is Style.LISTED and any(have_changed_places(each, new) for each in self.done_under)
        if has_moved and not new.is_fit:
            return  # objectives go by their names, so the function would have to change its list
        if old.version != new.version and old.version._replace(note=new.version.note) == new.version:
            revise = dice.choice(["keep", "keep", "keep", True])
        changes = {name: value for name, value in vars(new).items() if value != getattr(old, name)}
        self.say(f"{what}, with revise={revise!r}: {changes}")
        self.study.write(new)
        is_another_problem = fits.meaning(new) != fits.meaning(old) and not self._shows_in_no_result(old, new)
        if is_another_problem or new.version not in self.account.equals_of(old.version):
            self._check_refusal()
        if revise == "keep":
            self.account.declare_equal(old.version, new.version)
        if has_twins(new) and self.has_told and new.experiments != old.experiments:
            self.account.forget(lambda call: True)  # only their names tell the results of twins apart
        if has_moved:  # nothing says whether the list is in the old order or in the new, so its runs are set aside
            self.account.forget(lambda call: True)
        self.still_true = {id: x for id, x in self.still_true.items() if self.account.has_paid_for(new, x)}
        if dice.random() < 0.5:
            self.study.open(revise=revise)
        else:
            self.spent = len(self.still_true)  # so that the run does not replace all that is set aside
            self._run(dice.randint(1, 3), revise)

    def _shows_in_no_result(self, old, new):
        """Only its results show that a function is asked for another of its named outputs, and none may be left."""
        if new.style is not Style.NAMED or self.still_true:
            return False
        return fits.meaning(old, with_sources=False) == fits.meaning(new, with_sources=False)

    def _check_refusal(self):
        with self._unchanged("a refusal"):
            try:
                self.study.open()
            except so.InvalidValue as error:
                assert "revise" in str(error), f"unhelpful refusal: {error}"
            else:
                raise AssertionError("no refusal: a changed problem was opened without a revision")

    def _run(self, trials, revise=False):
        budget = self.spent + trials
        self.say(f"run to a budget of {budget}")
        self.study.run(budget, revise)
        self._enter_calls()

    def _run_and_stop(self, calls):
        budget = self.spent + 5
        self.say(f"run to a budget of {budget}, but stop after {calls} calls")
        self.study.run_and_stop(budget, calls)
        self._enter_calls()

    def _ask_and_tell(self, trials):
        self.say(f"ask and tell to a budget of {self.spent + trials}")
        study = self.study.open(budget=self.spent + trials)
        for _ in range(trials):
            try:
                trial = study.ask()
            except so.Waiting:
                trial = study.pending[0]
            except so.Finished:
                break
            self.study.tell(study, trial)
            self.has_told = True
        self._enter_calls()

    def _ask_and_leave(self, dice):
        tells_one = self.problem.style is not Style.FILE and self.problem.has_experiments and dice.random() < 0.7
        self.say(f"ask under a budget of {self.spent + 3}, and tell {int(tells_one)} of its experiments")
        study = self.study.open(budget=self.spent + 3)
        for trial in study.ask(1):
            if tells_one:
                self.study.tell(study, trial, most_experiments=1)
                self.has_told = True
        self._enter_calls()

    def _reoffer(self):
        study = self.study.open()
        for trial in study.pending:
            self.say(f"offer trial {trial.id} again")
            study.reoffer(trial)

    def _enter_calls(self):
        if not self.still_true:  # while nothing has worked, a loop tries again: the cause may be mended
            self.account.forget(lambda call: fits.crashes(call.x))
        for call in self.study.new_calls():
            assert call.version == self.problem.version, f"stale simulator: {call}"
            self.account.enter_for_a_trial(call, self.problem)
            self.tally["calls"] += 1

    def _has_an_answer(self):
        return self.problem.is_fit and any(fits.is_allowed(self.problem, x) for x in self.still_true.values())

    @contextlib.contextmanager
    def _unchanged(self, action):
        before = self.study.database.read_bytes()
        yield
        assert self.study.database.read_bytes() == before, f"changed file: {action} wrote to the study"

    @contextlib.contextmanager
    def _refusable(self, analyses):
        try:
            yield
        except (so.InvalidValue, Refused) as error:
            if not GOOD_CAUSES.search(str(error)):
                raise
            self.tally[f"{analyses} refused"] += 1
        else:
            self.tally[analyses] += 1


class InHypothesis(RevisedStudy):
    def say(self, words):
        super().say(words)
        note(f"# {words}")


@pytest.mark.parametrize("count", long_but([5, 20], quick=[5]))
def test_a_revised_study_is_as_a_fresh_one(count):
    """Shrinking would take minutes, so that is left to the script."""
    chains = settings(max_examples=count, stateful_step_count=STEPS, phases=[Phase.generate], derandomize=True)
    run_state_machine_as_test(InHypothesis, settings=chains)


# Under noise, where the answer is an estimate and not the best trial


def noisy_fit(dice, observed, bounds=(-5, 5), **settings):
    times = np.arange(8.0)
    rng = np.random.default_rng(dice.getrandbits(32))
    line = observed[0] + observed[1] * times
    return so.calibrate(
        lambda x: x[0] + x[1] * times + rng.normal(0, 0.1, 8), [bounds] * 2, line, noisy=True, **settings
    )


def noisy_bowl(dice, loop=so.minimize, bounds=(-5, 5), **settings):
    rng = np.random.default_rng(dice.getrandbits(32))
    return loop(lambda x: (x - 1) @ (x - 1) + rng.normal(0, 0.1), [bounds] * 2, noisy=True, **settings)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("study", "before", "after", "sign"),
    [
        (noisy_bowl, {}, {"loop": so.maximize}, -1),
        (noisy_bowl, {}, {"bounds": (-5, 0.5)}, 1),
        (noisy_fit, {"observed": (1, 2)}, {"observed": (3, -1)}, 1),
    ],
)
def test_a_noisy_answer_is_todays_though_no_run_is_left(study, before, after, sign, seed, tmp_path):
    dice, settings = random.Random(seed), {"seed": seed, "budget": 60, "path": tmp_path / "study.db"}
    first = study(dice, **before, **settings)
    assert "revised" not in first.message and "provisional" not in first.message
    revised = study(dice, **after, **settings, revise=True)
    values = [sign * trial.value for trial in revised.trials if trial.status == "done" and not trial.violation]
    assert sign * revised.fun <= np.quantile(values, 0.1)
    assert "hardly been searched since it was revised" in revised.message
    assert revised.fun_stderr is not None or "provisional" in revised.message
    assert study(dice, **before, **settings, revise=True).x == pytest.approx(first.x, abs=0.3)


@pytest.mark.long
def test_a_noisy_answer_outlives_a_small_edit_and_says_so(tmp_path):
    dice, settings = random.Random(1), {"seed": 1, "budget": 60, "path": tmp_path / "study.db"}
    first = noisy_fit(dice, (1, 2), **settings)
    revised = noisy_fit(dice, (1.001, 2), **settings, revise=True)
    assert revised.x.tolist() == first.x.tolist() and "hardly been searched since it was revised" in revised.message


# Many chains, outside CI

RULE_WEIGHTS = {
    "edit": 26,
    "edit_several_parts": 12,
    "edit_the_simulator": 20,
    "undo": 18,
    "add_an_experiment_that_crashes": 3,
    "run": 16,
    "stop_in_mid_trial": 12,
    "predict": 8,
    "sample": 2,
    "read": 4,
}
PATIENCE = 60  # seconds for a chain


class Hang(BaseException):
    """No `except Exception` catches it."""


class Failure(NamedTuple):
    kind: str
    report: str


def chain_of(seed):
    dice = random.Random(seed)
    rules = ["begin", *dice.choices(list(RULE_WEIGHTS), list(RULE_WEIGHTS.values()), k=STEPS)]
    return [(name, dice.getrandbits(32)) for name in rules]


@contextlib.contextmanager
def alarm():
    def ring(*_):
        raise Hang(f"no end after {PATIENCE} s")

    if not hasattr(signal, "SIGALRM"):
        yield
        return
    signal.signal(signal.SIGALRM, ring)
    signal.alarm(PATIENCE)
    try:
        yield
    finally:
        signal.alarm(0)


def failure_of(chain, tally):
    machine = RevisedStudy()
    try:
        with alarm():
            for name, seed in chain:
                getattr(machine, name)(seed=seed)
                machine.holds_what_a_fresh_study_would()
    except (Exception, Hang) as error:
        steps = "".join(f"  {words}\n" for words in machine.diary)
        if isinstance(error, AssertionError) and ":" in str(error):  # one of the law's own
            return Failure(str(error).split(":")[0], f"{steps}  => {error}\n")
        return Failure(type(error).__name__, steps + traceback.format_exc(limit=-6))
    finally:
        tally.update(machine.tally)
        machine.teardown()
    return None


def shrunk(chain, failure):
    """The failure of the same kind, after leaving out each step that it does not need."""
    for index in reversed(range(1, len(chain))):
        shorter = chain[:index] + chain[index + 1 :]
        found = failure_of(shorter, collections.Counter())
        if found and found.kind == failure.kind:
            chain, failure = shorter, found
    return failure


@pytest.mark.long
@pytest.mark.parametrize(
    "seed", [pytest.param(7134, id="renamed, then stopped"), pytest.param(7192, id="a constraint that no move crosses")]
)
def test_a_rare_chain(seed):
    failure = failure_of(chain_of(seed), collections.Counter())
    assert not failure, failure.report


@pytest.mark.long
def test_many_chains(caplog):
    caplog.set_level(logging.CRITICAL, "stochopt")
    seeds = range(*map(int, os.environ.get("CHAINS", "0 40").split()))
    tally, failures = collections.Counter(), collections.Counter()
    for seed in seeds:
        failure = failure_of(chain_of(seed), tally)
        if failure and "SHRINK_CHAINS" in os.environ:
            failure = shrunk(chain_of(seed), failure)
        if failure:
            failures[failure.kind] += 1
            print(f"Chain {seed}: {failure.kind}\n{failure.report}", flush=True)
    print(f"{failures.total()} of {len(seeds)} chains failed: {dict(failures)}\nIn all: {dict(tally)}")
    assert not failures
