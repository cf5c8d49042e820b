import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from support import METHODS, bowl, long_but, points, python, sphere, tell

import stochopt as so
from stochopt.engine.study import engine_of
from stochopt.storage import codec

BOX = [(-2, 3)] * 2


def awkward(x):
    """Curved, with many minima and a failing region that holds the best of them."""
    a, b = (x["a"], np.log10(x["b"]) + x["n"] / 9) if isinstance(x, dict) else x
    return np.array([a - 2 + np.sin(5 * b), 3 * (b - a * a), 0.3] if a + b < 1.5 else [np.nan] * 3)


def history(method, space, cuts, path=None, values=False, **options):
    study, noise = so.Study(space, method=method, seed=4, path=path, **options), np.random.default_rng(1)
    for step in range(10**4):
        trials = study.ask(options.get("workers", 1))
        if step in cuts:
            study = so.Study.open(path)
        for trial in trials[::-1]:
            residuals = awkward(trial.x) + noise.normal(0, 0.1 * options.get("noisy", 0), 3)
            tell(study, trial, residuals, "gauss-newton" if method == "auto" and not values else method)
        if study.done:
            return (
                repr([(trial.x, trial.value) for trial in study.trials]),
                repr(study.result().x),
                points(study.result()).tolist(),
            )


# The conformance kit resumes every method in the quick suite.
@pytest.mark.parametrize("method", long_but(METHODS, quick=["auto", "cma-es", "igs", "zigzag"]))
@pytest.mark.parametrize("workers", [1, 3])
def test_resuming_is_exact_at_random_cuts(method, workers):
    cuts = set(np.random.default_rng(workers).choice(45 // workers, 8).tolist())
    options = {"budget": 45, "workers": workers}
    assert history(method, BOX, cuts, "study.db", **options) == history(method, BOX, (), **options)


@pytest.mark.long
@pytest.mark.parametrize("values", [True, False])
@pytest.mark.parametrize("kind", ["plain", "noisy", "mixed"])
def test_auto_resumes_exactly_in_all_its_stages(kind, values):
    space = {"a": (-2, 3), "b": (1e-2, 1e3), "n": so.Integer(0, 5)} if kind == "mixed" else BOX
    options = {"budget": 200, "noisy": kind == "noisy", "values": values}
    assert history("auto", space, range(0, 200, 7), "study.db", **options) == history("auto", space, (), **options)


@pytest.mark.parametrize("method", ["auto"])
@pytest.mark.long
def test_thirty_trials_straight_or_in_three_processes(method):
    sitting = """
import stochopt as so, sys
study = so.Study([(-2, 3)] * 2, method=sys.argv[1], budget=30, seed=1, path=sys.argv[2])
for _ in range(int(sys.argv[3])):
    trial = study.ask()
    study.tell(trial, (trial.x[0] - trial.x[1] ** 2) ** 2 + trial.x[0] ** 4)
"""
    python(sitting, method, "straight.db", 30)
    for _ in range(3):
        python(sitting, method, "broken.db", 10)
    straight, broken = (points(so.Study.open(name).result()) for name in ("straight.db", "broken.db"))
    assert straight.shape == (30, 2) and np.array_equal(straight, broken)


def test_reopening_replays_nothing():
    class Counted(so.seeds.Uniform):
        draws = []

        def draw(self, search):
            self.draws.append(1)
            return super().draw(search)

    so.minimize(sphere, BOX, method=so.Method(seeds=Counted()), budget=50, path="study.db")
    so.Study(BOX, method=so.Method(seeds=Counted()), budget=51, path="study.db").ask()
    assert len(Counted.draws) == 51


@pytest.mark.parametrize("method", ["zigzag", "cma-es", "igs", "auto"])
def test_a_larger_budget_just_continues(method):
    for budget in (80, 90, 100) if method == "auto" else (10, 20, 30):  # with fewer, `auto` plans by its budget
        grown = so.minimize(sphere, BOX, method=method, budget=budget, seed=1, path="study.db")
    assert np.array_equal(points(grown), points(so.minimize(sphere, BOX, method=method, budget=budget, seed=1)))


def test_a_spent_schedule_stays_at_its_last_value():
    so.minimize(sphere, BOX, method="s2dyn", budget=100, seed=1, path="study.db")
    sigmas = []
    result = so.minimize(sphere, BOX, budget=200, path="study.db", stop=lambda search: sigmas.append(search.sigma))
    assert result.nfev == 200 and sigmas[-1] == pytest.approx(1e-4) and max(sigmas) < 2e-4
    assert list(result.x) == list(result.trials[-1].x)


def test_code_is_never_stored():
    code = {"constraints": [lambda x: x[0] - 2], "stop": lambda search: False}
    so.minimize(sphere, BOX, budget=10, path="study.db", callback=lambda trial: None, **code)
    trial = so.Study(BOX, budget=20, path="study.db", **code).ask()
    bare = so.Study.open("study.db")
    bare.tell(trial.id, -1.0)
    assert bare.result().fun == -1
    with pytest.raises(ValueError, match="needs code that is never stored"):
        bare.ask()
    assert so.Study.open("study.db", **code).ask().id == 11


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"space": {"a": (0, 2)}}, r"'a' was \[0.0, 1.0\] and is now \[0.0, 2.0\]"),
        ({"space": {"b": (0, 1)}}, "'a' is gone, parameter 'b' is new"),
        ({"observed": [1, 3]}, "the observations changed"),
        ({"sigma": 2}, "the observations changed"),
        ({"criterion": "huber"}, "the criterion changed"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"noisy": True}, "noisy was False"),
    ],
)
def test_a_different_problem_is_refused(change, words):
    problem = {"space": {"a": (0, 1)}, "observed": [1, 2], "seed": 1, "budget": 5, "path": "study.db"}
    so.calibrate(lambda x: [x["a"]] * 2, **problem)
    before = Path("study.db").read_bytes()
    with pytest.raises(ValueError, match=f"{words}.*Undo the change"):
        so.calibrate(pytest.fail, **problem | change)
    assert Path("study.db").read_bytes() == before


def test_another_method_starts_from_the_best_and_says_so(caplog):
    first = so.minimize(sphere, BOX, method="random", budget=20, seed=1, path="study.db")
    second = so.minimize(sphere, BOX, method="quasi-newton", budget=40, path="study.db")
    assert "method has changed" in caplog.text
    assert second.trials[20].x == pytest.approx(first.x, abs=1e-5)


@pytest.mark.parametrize("damage", ["newer", "truncated", "cut in a page", "text", "other database"])
def test_a_file_that_is_no_usable_study_is_left_alone(damage):
    path = Path("study.db")
    so.minimize(sphere, BOX, method="random", budget=60, path=path)
    if damage in ("newer", "other database"):
        with closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA user_version = 99" if damage == "newer" else "PRAGMA application_id = 0")
    else:
        data = path.read_bytes()
        path.write_bytes(
            {"truncated": data[: len(data) // 2], "cut in a page": data[:-100], "text": b"x,y\n" * 99}[damage]
        )
    before = path.read_bytes()
    with pytest.raises(so.StorageError, match="Upgrade stochopt|cut short|not a stochopt study"):
        so.Study(BOX, path=path)
    assert path.read_bytes() == before


def test_a_full_disk_loses_nothing_and_can_be_retried():
    study = so.Study(BOX, path="study.db")
    study.tell(study.ask(), residuals=np.ones(9999))
    trial, before = study.ask(), Path("study.db").read_bytes()
    engine_of(study).database._db.execute("PRAGMA max_page_count = 1")  # SQLite's own "disk is full"
    with pytest.raises(so.StorageError, match="full.*disk space"):
        study.tell(trial, residuals=np.zeros(9999))
    assert Path("study.db").read_bytes() == before and study.pending == [trial]
    engine_of(study).database._db.execute("PRAGMA max_page_count = 99999")
    study.tell(trial, residuals=np.zeros(9999))
    assert [trial.value for trial in so.Study.open("study.db").trials] == [9999, 0]


def test_numbers_are_stored_bit_for_bit():
    study, numbers = so.Study([(-1, 4e20)], path="study.db"), [3e20, 1e-300, 0.1 + 0.2, 5e-324, -0.0]
    for number in numbers:
        study.add([number], number)
    stored = so.Study.open("study.db").trials
    assert [trial.value.hex() for trial in stored] == [number.hex() for number in numbers]
    assert [trial.x[0] for trial in stored] == numbers


def containers(inner):
    return st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner)


@pytest.mark.long
@given(
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers()
        | st.floats()
        | st.text()
        | arrays.arrays(float, arrays.array_shapes(min_side=0)),
        containers,
        max_leaves=8,
    )
)
def test_state_reads_back_as_it_was(state):
    with np.printoptions(floatmode="unique"):
        assert repr(codec.decode(*codec.encode(state))) == repr(state)


def test_the_released_format_opens_whole_and_goes_on():
    fixtures = Path(__file__).parent / "fixtures"
    expected = json.loads((fixtures / "format-1.json").read_text())
    study = so.Study.open(shutil.copy(fixtures / "format-1.db", "study.db"))
    found = [
        [t.x, t.status, t.value, t.reason, None if t.residuals is None else list(t.residuals)] for t in study.trials
    ]
    assert found == expected
    while not study.done:
        trial = study.pending[0] if study.pending else study.ask()
        study.tell(
            trial,
            residuals=[trial.x["a"] - 1, np.log10(trial.x["k"]) + 3, trial.x["n"] - 2, trial.x["c"] == "u"],
        )
    assert study.result().fun < 1e-12 and study.result().nfev == 120


class Studies(RuleBasedStateMachine):
    """Two handles on one file, against a plain dict of what was told."""

    @initialize(
        method=st.sampled_from(["auto", "random", "zigzag", "cma-es", "igs", "spsa"]),
        budget=st.integers(4, 25),
    )
    def create(self, method, budget):
        self.path = Path(tempfile.mkdtemp(), "machine.db")
        self.budget, self.told, self.open, self.added = budget, {}, {}, 0
        self.handles = [so.Study(BOX, method=method, budget=budget, seed=1, path=self.path) for _ in range(2)]

    @rule(who=st.integers(0, 1), n=st.integers(1, 6))
    def ask(self, who, n):
        for trial in self.handles[who].ask(n):
            assert trial.id not in self.open and trial.id not in self.told
            self.open[trial.id] = trial.x

    @precondition(lambda self: self.open)
    @rule(who=st.integers(0, 1), pick=st.integers(0, 99), fails=st.booleans())
    def finish(self, who, pick, fails):
        id = list(self.open)[pick % len(self.open)]
        value = float(np.sum(bowl(self.open.pop(id)) ** 2))
        self.handles[who].fail(id, "crashed") if fails else self.handles[who].tell(id, value)
        self.told[id] = None if fails else value

    @rule(who=st.integers(0, 1))
    def add(self, who):
        self.added += 1
        self.told[self.handles[who].add([self.added / 101, 0.123], -self.added).id] = -self.added

    @rule(who=st.integers(0, 1))
    def reopen(self, who):
        self.handles[who] = so.Study.open(self.path)

    @invariant()
    def nothing_is_lost_repeated_or_overspent(self):
        for study in self.handles:
            assert {t.id: t.value for t in study.trials if t.status != "pending"} == self.told
            assert sorted(t.id for t in study.pending) == sorted(self.open)
            assert len(study.trials) - self.added <= self.budget


@pytest.mark.parametrize("count", long_but([8, 40], quick=[8]))
@pytest.mark.long
def test_any_sequence_of_steps_keeps_a_study_whole(count):
    run_state_machine_as_test(Studies, settings=settings(max_examples=count, stateful_step_count=30))
