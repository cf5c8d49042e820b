"""No stale run is used and no paid run is lost, in cases that each once went wrong."""

import collections
import contextlib
import csv
import json
import re
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import attrs
import numpy as np
import pytest
from revisable_studies import StopsAfter
from scipy import integrate, optimize
from storage import keyed_studies as keyed
from support import STOCHOPT, long_but, script

import stochopt as so

FIXTURES = Path(__file__).parent / "fixtures"
TIMES = np.arange(9) / 2
MEASURED = 2.5 * np.exp(-1.3 * TIMES) + np.random.default_rng(1).normal(0, 0.05, 9)
SPACE = {"a": (0, 5), "k": (0, 5)}

# Its input is a, k, a gain and a load. It logs each run, and crashes under a negative load.
PROGRAM = """\
import math, os, sys, time
line = open("model.in").readline()
a, k, gain, load = map(float, line.split())
time.sleep(float(os.environ.get("RUN_SECONDS", 0)))
with open(os.environ["RUN_LOG"], "a") as log:
    log.write(line)
if load < 0:
    sys.exit("the solver diverged")
print("t,u,v")
for step in range(9):
    print(step / 2, gain * load * a * math.exp(-k * step / 2), gain * load * a * step, sep=",")
"""
HEAD = """\
seed = 1
budget = 12
[parameters]
a = [0, 5]
k = [0, 5]
load = 1
[simulator]
command = ["{{python}}", "-I", "-S", "model.sim"]
templates = { "model.in" = "model.tpl" }
"""
OBSERVATIONS = '[observations]\nfile = "measured.csv"\ncolumn = "u"\nkey = "t"\nsigma = 0.05\n'
PREDICTION = """\
[[predictions]]
name = "doubled"
output = { column = "u" }
key = "t"
at = [1]
inputs = { load = 2 }
"""


@pytest.fixture
def simulated(monkeypatch):
    """The files of a study of a decay, but for study.toml."""
    monkeypatch.setenv("RUN_LOG", str(Path("runs.txt").absolute()))
    Path("runs.txt").touch()
    Path("model.sim").write_text(PROGRAM)
    write_template(gain=1)
    rows = [f"{t},{u},{5 * t}\n" for t, u in zip(TIMES.tolist(), MEASURED.tolist())]
    Path("measured.csv").write_text("t,u,v\n" + "".join(rows))


def write_template(gain, comment=""):
    Path("model.tpl").write_text(f"{{{{a}}}} {{{{k}}}} {gain} {{{{load}}}}\n{comment}")


def write_study(*parts):
    Path("study.toml").write_text("".join(parts))


def edit_study(old, new):
    text = Path("study.toml").read_text()
    assert old in text
    write_study(text.replace(old, new))


def experiment(name, load, reading='output = { column = "u" }'):
    table = f'{{ file = "measured.csv", column = "u", key = "t", {reading} }}'
    return f'[[experiments]]\nname = "{name}"\ninputs = {{ load = {load} }}\nobservations = {table}\n'


def runs_made():
    return Path("runs.txt").read_text().splitlines()


def run(cli, *flags, file="study.toml"):
    status, out, err = cli("run", file, "--json", *flags)
    assert status == 0, err
    return json.loads(out)


def refusal(cli, *flags):
    status, _, err = cli("run", "study.toml", *flags)
    assert status == 2, "it was not refused"
    return err


def revised(file="study.toml"):
    """The study after a revision, with no new run."""
    return so.Case.read(file).study(revise=True)


def stored(file="study.toml"):
    return so.Case.read(file).stored_study()


def done(study):
    return [trial for trial in study.trials if trial.status == "done"]


def ids(trials):
    return [trial.id for trial in trials]


def decay(x):
    return x.get("load", 1) * x["a"] * np.exp(-x["k"] * TIMES)


def best_fit(gain=1):
    found, _ = optimize.curve_fit(lambda t, a, k: gain * a * np.exp(-k * t), TIMES, MEASURED, [2, 1])
    return found


class Counted:
    """A model that notes each x, and at which Ctrl-C comes once it has made `most` calls."""

    def __init__(self, model, most=None):
        self.model, self.most, self.calls = model, most, []

    def __call__(self, x):
        if len(self.calls) == self.most:
            raise KeyboardInterrupt
        self.calls.append(dict(x))
        return self.model(x)


# Stale runs


@pytest.mark.long
def test_keeping_runs_does_not_bring_back_those_of_an_earlier_simulator(simulated, cli):
    write_study(HEAD, OBSERVATIONS)
    run(cli)
    first = ids(stored().trials)
    write_template(gain=2)
    run(cli, "--revise")
    second = ids(done(stored()))
    write_template(gain=2, comment="# checked\n")
    result = run(cli, "--keep-runs", "--budget", 30)
    assert [result["x"]["a"], result["x"]["k"]] == pytest.approx(best_fit(gain=2), rel=1e-3)
    assert set(second) <= set(ids(done(stored())))
    for trial in done(stored()):
        assert trial.predictions == pytest.approx(2 * decay(trial.x))
    assert "superseded" in {trial.status for trial in stored().trials if trial.id in first}


REPORT = """\
import sys
a = float(sys.argv[1])
if sys.argv[2] == "table":
    print(f"case,cost\\n1,{(a - 1) ** 2}\\n2,{(a - 3) ** 2 + 1}")
else:
    print(f"first step\\ncost = {(a - 1) ** 2}\\nend\\nsecond step\\ncost = {(a - 3) ** 2 + 1}\\nend\\nthe last line")
"""
COST = r"pattern = 'cost = (\S+)'"
# By the key that differs: what the program prints, and an output that reads its first cost, and one for its second.
READINGS = {
    "where": ("table", "column = 'cost', where = { case = 1 }", "column = 'cost', where = { case = 2 }"),
    "after": ("log", f"{COST}, after = 'first', before = 'end'", f"{COST}, after = 'second', before = 'end'"),
    "before": ("log", f"{COST}, before = 'second'", f"{COST}, before = 'last'"),
    "block": ("log", *(f"{COST}, after = 'step', before = 'end', block = {block}" for block in (1, 2))),
}


@pytest.mark.parametrize("key", READINGS)
def test_an_objective_that_is_read_from_another_place_sets_the_runs_aside(key, cli):
    layout, first, second = READINGS[key]
    Path("report.sim").write_text(REPORT)
    command = f'command = ["{{{{python}}}}", "-I", "-S", "report.sim", "{{{{a}}}}", "{layout}"]\n'
    write_study("seed = 1\nbudget = 4\n[parameters]\na = [0, 5]\n[simulator]\n", command, f"output = {{ {first} }}\n")
    run(cli)
    assert [trial.value for trial in stored().trials] == pytest.approx([(t.x["a"] - 1) ** 2 for t in stored().trials])
    edit_study(first, second)
    assert "--revise" in refusal(cli)
    assert {trial.status for trial in revised().trials} == {"superseded"}
    run(cli)
    assert [trial.value for trial in done(stored())] == pytest.approx([(t.x["a"] - 3) ** 2 + 1 for t in done(stored())])


IN_LAYERS = """\
import math
a, k, gain, load = map(float, open("model.in").readline().split())
print("layer,t,u")
for layer in (1, 2):
    for step in range(9):
        print(layer, step / 2, layer * load * a * math.exp(-k * step / 2), sep=",")
"""


def test_renaming_an_experiment_does_not_hide_a_change_to_its_output(simulated, cli):
    def in_layer(layer, name, load):
        return experiment(name, load, f'name = "{load} N", output = {{ column = "u", where = {{ layer = {layer} }} }}')

    Path("model.sim").write_text(IN_LAYERS)
    write_study(HEAD, in_layer(1, "light", 1), in_layer(1, "heavy", 2))
    run(cli, "--budget", 4)
    write_study(HEAD, in_layer(1, "light", 1), in_layer(2, "loaded", 2))
    assert "--revise" in refusal(cli, "--budget", 4)
    assert done(revised()) == []
    run(cli, "--budget", 6)
    assert len(done(stored())) == 6
    for trial in done(stored()):
        assert trial.predictions == pytest.approx([*decay(trial.x), *(4 * decay(trial.x))])


@pytest.fixture
def with_a_placeholder_for_the_gain(simulated, cli):
    """Gives the trials that were run while the gain was the constant 1."""
    write_study(HEAD, OBSERVATIONS)
    run(cli, "--budget", 5)
    trials = stored().trials
    write_template(gain="{{gain}}")
    return trials


def test_keeping_runs_cannot_invent_the_value_of_a_new_free_parameter(with_a_placeholder_for_the_gain, cli):
    edit_study("load = 1\n", "load = 1\ngain = [0.5, 4]\n")
    before = Path("study.db").read_bytes()
    message = refusal(cli, "--keep-runs")
    assert "gain" in message and re.search("fix.* old value", message, re.IGNORECASE | re.DOTALL)
    assert Path("study.db").read_bytes() == before


def test_a_constant_that_is_first_fixed_and_then_freed_keeps_its_runs(with_a_placeholder_for_the_gain, cli):
    before = with_a_placeholder_for_the_gain
    edit_study("load = 1\n", "load = 1\ngain = 1\n")
    run(cli, "--keep-runs", "--budget", 5)
    edit_study("gain = 1\n", "gain = [0.5, 4]\n")
    run(cli, "--revise", "--budget", 5)
    assert [(t.x, t.value) for t in done(stored())] == [(t.x | {"gain": 1}, t.value) for t in before]
    assert len(runs_made()) == 5


@pytest.mark.parametrize("whole_trials", [0, 2])
def test_a_trial_never_mixes_two_simulators(whole_trials, simulated, cli):
    write_study(HEAD, experiment("light", 1), experiment("heavy", 2))
    with pytest.raises(KeyboardInterrupt):
        so.Case.read("study.toml").run(executor=StopsAfter(2 * whole_trials + 1), workers=1)
    assert len(runs_made()) == 2 * whole_trials + 1
    write_template(gain=3)
    assert "--revise" in refusal(cli)
    run(cli, "--revise", "--budget", 5)
    assert len(done(stored())) == 5
    for trial in done(stored()):
        assert trial.predictions == pytest.approx([*(3 * decay(trial.x)), *(6 * decay(trial.x))])


def beam(x):
    return {"mass": x["depth"], "stiffness": x["depth"] ** 3}


def test_reordered_objectives_of_a_function_go_by_name():
    settings = {"budget": 6, "seed": 1, "path": "study.db"}
    so.pareto(beam, {"depth": (1, 3)}, {"mass": "minimize", "stiffness": "maximize"}, **settings)
    reordered = {"stiffness": "maximize", "mass": "minimize"}
    result = so.pareto(pytest.fail, {"depth": (1, 3)}, reordered, revise=True, **settings)
    assert len(done(result)) == 6
    for trial in result.trials:
        assert trial.objectives.tolist() == [trial.x["depth"] ** 3, trial.x["depth"]]


@pytest.mark.parametrize("is_revised", [False, True])
def test_reordered_objectives_of_a_study_file_are_exported_by_name(is_revised, cli):
    head = "seed = 1\nbudget = 5\n[parameters]\ndepth = [1, 3]\n[simulator]\ncommand = "
    head += """["{{python}}", "-I", "-S", "-c", "print('mass', {{depth}}, 'stiffness', {{depth}} ** 3)"]\n"""
    mass, stiffness = (
        f"[[objectives]]\nname = '{name}'\ndirection = '{direction}'\noutput = {{ pattern = '{name} (\\S+)' }}\n"
        for name, direction in (("mass", "minimize"), ("stiffness", "maximize"))
    )
    write_study(head, mass, stiffness)
    run(cli)
    write_study(head, stiffness, mass)
    if is_revised:
        assert len(done(revised())) == 5
    assert_exported_by_name(cli)


@pytest.mark.parametrize("is_revised", [False, True])
def test_reordered_objectives_that_were_told_are_exported_by_name(is_revised, cli):
    head = "seed = 1\n[parameters]\ndepth = [1, 3]\n"
    mass, stiffness = (f"[[objectives]]\nname = '{name}'\n" for name in ("mass", "stiffness"))
    write_study(head, mass, stiffness)
    study = so.Case.read("study.toml").study()
    for _ in range(5):
        trial = study.ask()
        study.tell(trial, beam(trial.x))
    write_study(head, stiffness, mass)
    if is_revised:
        assert len(done(revised())) == 5
    assert_exported_by_name(cli)


def assert_exported_by_name(cli):
    assert cli("export", "study.toml", "trials.csv")[0] == 0
    rows = list(csv.DictReader(Path("trials.csv").read_text().splitlines()))
    depths = np.array([float(row["depth"]) for row in rows])
    assert len(rows) == 5
    assert [float(row["mass"]) for row in rows] == pytest.approx(depths)
    assert [float(row["stiffness"]) for row in rows] == pytest.approx(depths**3)


def simulators_that_differ_in(part):
    """The first gives 2 a, and the second 3 a."""

    def with_output(factor):
        def read(folder, x):
            return factor * float((folder / "a.txt").read_text())

        return so.Simulator(script("import sys; open('a.txt', 'w').write(sys.argv[1])", "{{a}}"), output=read)

    def with_template(factor):
        def write(x):
            return repr(factor * x["a"]).encode()

        return so.Simulator(script("print(open('a.txt').read())"), templates={"a.txt": write})

    build = {"output": with_output, "template": with_template}[part]
    return build(2), build(3)


@pytest.mark.parametrize("part", ["output", "template"])
@pytest.mark.parametrize("path", [None, "study.db"])
def test_simulators_that_differ_only_in_a_function_are_not_taken_for_the_same(part, path):
    fit = so.calibrate(lambda x: [x["a"]] * 3, {"a": (0, 5)}, [1.9, 2.0, 2.1], sigma=0.1, seed=1, path=path)
    for factor, simulator in zip((2, 3), simulators_that_differ_in(part)):
        prediction = fit.predict(simulator)
        assert prediction.value == pytest.approx(factor * 2.0, rel=1e-3)
        assert prediction.stderr == pytest.approx(factor * 0.1 / np.sqrt(3), rel=1e-3)


@pytest.mark.parametrize("name", ["the output format", "the observations' reader", "the criterion file", "a mesh"])
def test_the_name_of_an_input_decides_nothing(name):
    def case(content):
        return so.Case(path="study.any", space=SPACE, observed=MEASURED, settings={"seed": 1}, inputs={name: content})

    study = case(b"coarse").study()
    for _ in range(3):
        trial = study.ask()
        study.tell(trial, decay(trial.x))
    with pytest.raises(so.InvalidValue, match=name):
        case(b"fine").study()
    assert [trial.status for trial in case(b"fine").study(revise=True).trials] == ["superseded"] * 3
    assert len(done(case(b"coarse").study(revise=True))) == 3


# Studies of release 1.0, which kept a run's predictions but not its own keys

EARLIER_TIMES = keyed.TIMES * 0.46


class KeyedFunction:
    def __init__(self):
        shutil.copy(FIXTURES / "format-1" / "keyed-python.db", ".")

    def settings(self, times, sigma):
        observed = so.Series(keyed.MEASURED, keys=times, sigma=sigma)
        return {"space": keyed.SPACE, "observed": observed, "path": "keyed-python.db"}

    def run(self, budget, times=keyed.TIMES):
        return so.calibrate(keyed.decay, **self.settings(times, None), budget=budget)

    def revise(self, times=keyed.TIMES, sigma=None):
        return so.Calibration(**self.settings(times, sigma), revise=True)


class KeyedSimulator:
    def __init__(self):
        for name in ("keyed-simulator.db", "keyed-simulator.toml", "keyed.sim", "keyed.csv"):
            shutil.copy(FIXTURES / "format-1" / name, ".")

    def case(self, times, sigma):
        if times is not keyed.TIMES:
            Path("keyed.csv").write_text(keyed.as_csv(times))
        if sigma:
            Path("keyed-simulator.toml").write_text(f"{keyed.STUDY}sigma = {sigma}\n")
        return so.Case.read("keyed-simulator.toml")

    def run(self, budget, times=keyed.TIMES):
        return self.case(times, None).run(budget=budget)

    def revise(self, times=keyed.TIMES, sigma=None):
        return self.case(times, sigma).study(revise=True)


def keyed_decay(times, a, k):
    return np.interp(times, *keyed.decay({"a": a, "k": k}))


@pytest.mark.parametrize("kind", long_but([KeyedFunction, KeyedSimulator], quick=[KeyedFunction]))
@pytest.mark.parametrize("is_run_on_first", [False, True])
def test_predictions_of_release_1_0_say_nothing_of_other_times(kind, is_run_on_first):
    study = kind()
    if is_run_on_first:
        study.run(keyed.BUDGET + 3)
    for trial in done(study.revise(EARLIER_TIMES)):
        assert trial.predictions == pytest.approx(keyed_decay(EARLIER_TIMES, **trial.x))
    fit = study.run(keyed.BUDGET + 3, EARLIER_TIMES)
    expected, _ = optimize.curve_fit(keyed_decay, EARLIER_TIMES, keyed.MEASURED, [2, 2])
    assert [fit.x["a"], fit.x["k"]] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", [KeyedFunction, KeyedSimulator])
def test_a_study_of_release_1_0_that_has_been_run_on_keeps_its_runs_under_a_new_sigma(kind):
    study = kind()
    before = study.run(keyed.BUDGET + 5)
    kept = done(study.revise(sigma=0.2))
    assert ids(kept) == ids(before.trials) and len(kept) > keyed.BUDGET
    for trial in kept:
        assert trial.value == pytest.approx(np.sum((keyed_decay(keyed.TIMES, **trial.x) - keyed.MEASURED) ** 2) / 0.04)


# Analyses


def upper_end_of_k(sigma):
    """Of the 95% interval of the exact posterior, by quadrature."""
    a, k = np.linspace(0, 5, 501), np.linspace(0, 5, 1001)
    curves = a[:, None, None] * np.exp(-k[:, None] * TIMES)
    density = np.exp(-0.5 * np.sum((curves - MEASURED) ** 2, axis=2) / sigma**2).sum(axis=0)
    shares = integrate.cumulative_trapezoid(density, k, initial=0)
    return np.interp(0.975, shares / shares[-1], k)


@pytest.mark.long
def test_a_posterior_is_tested_on_fresh_runs_after_sigma_is_revised():
    settings = {"seed": 1, "path": "study.db", "stop": "converged"}
    so.calibrate(decay, SPACE, MEASURED, sigma=0.05, **settings).sample(decay)
    fit = so.calibrate(decay, SPACE, MEASURED, sigma=0.6, revise=True, **settings)
    model = Counted(decay)
    post = fit.sample(model)
    assert len(model.calls) >= 8
    assert post.reliable and post.intervals()["k"][1] == pytest.approx(upper_end_of_k(0.6), rel=0.06)


@pytest.mark.long
def test_an_interrupted_posterior_still_looks_for_other_modes():
    def squared(x):
        return x["a"] ** 2 * np.array([1.0, 2.0, 3.0])

    def fitted(path):
        settings = {"sigma": 0.5, "seed": 1, "x0": {"a": 1.5}, "method": "gauss-newton", "path": path}
        return so.calibrate(squared, {"a": (-3, 3)}, [4.1, 7.9, 12.0], **settings)

    unbroken, first, rest = Counted(squared), Counted(squared, most=1), Counted(squared)
    expected = fitted("unbroken.db").sample(unbroken, 120)
    assert np.mean(expected.samples < 0) == pytest.approx(0.5, abs=0.15)  # the modes at -2 and 2 are alike
    with pytest.raises(KeyboardInterrupt):
        fitted("broken.db").sample(first, 120)
    post = so.Calibration.open("broken.db").result().sample(rest, 120)
    assert np.mean(post.samples < 0) == pytest.approx(0.5, abs=0.15) and post.warnings == expected.warnings
    assert first.calls + rest.calls == unbroken.calls


def test_the_roughness_of_a_model_follows_a_new_sigma():
    def jittery(x):
        dice = np.random.default_rng(zlib.crc32(repr((x["a"], x["k"])).encode()))
        return decay(x) + dice.normal(0, 1e-4, len(TIMES))

    so.calibrate(jittery, SPACE, MEASURED, sigma=0.001, seed=1, path="study.db")
    fit = so.calibrate(jittery, SPACE, MEASURED, sigma=1, path="study.db", revise=True)
    _, covariance = optimize.curve_fit(
        lambda t, a, k: a * np.exp(-k * t), TIMES, MEASURED, [2, 1], np.ones(len(TIMES)), absolute_sigma=True
    )
    assert [fit.stderr["a"], fit.stderr["k"]] == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)


# Lost runs


def with_loads(*loads):
    observed = {f"load {load}": abs(load) * MEASURED for load in loads}
    experiments = {f"load {load}": {"load": load} for load in loads}
    return {"space": SPACE, "observed": observed, "experiments": experiments, "seed": 1, "path": "study.db"}


def test_removing_an_experiment_that_crashes_brings_every_run_back():
    def model(x):
        if x["load"] < 0:
            raise so.RunFailed("the solver diverged")
        return decay(x)

    before = so.calibrate(model, **with_loads(1, 2), budget=20)
    with contextlib.suppress(so.StochoptError):
        so.calibrate(model, **with_loads(1, 2, -1), budget=20, revise=True)
    after = so.Calibration(**with_loads(1, 2), revise=True)
    assert [(t.id, t.status, t.value) for t in after.trials[: before.nfev]] == [
        (t.id, "done", t.value) for t in before.trials
    ]
    assert after.result().nfailed == 0


@pytest.mark.long
def test_a_trial_is_scored_when_the_experiment_that_it_lacked_is_removed(simulated):
    write_study(HEAD, experiment("light", 1), experiment("heavy", 2))
    with pytest.raises(KeyboardInterrupt):
        so.Case.read("study.toml").run(executor=StopsAfter(3), workers=1)
    write_study(HEAD, experiment("light", 1))
    command = [*STOCHOPT, "run", "study.toml", "--revise", "--budget", "4"]
    subprocess.run(command, check=True, capture_output=True, timeout=30)  # in a process of its own, lest it hang
    trial = stored().trials[1]
    assert trial.status == "done" and trial.value == pytest.approx(np.sum((decay(trial.x) - MEASURED) ** 2))
    assert len(set(runs_made())) == len(runs_made()) == 5


def predicted(printed):
    return np.ravel(json.loads(printed)["predictions"]["doubled"]["value"])


def doubled_at_the_answer():
    x = stored().result().x
    return [2 * x["a"] * np.exp(-x["k"])]


@pytest.mark.long
def test_the_runs_of_a_prediction_outlast_a_wider_bound(simulated, cli):
    write_study(HEAD.replace("budget = 12", 'stop = "converged"'), OBSERVATIONS, PREDICTION)
    run(cli)
    assert cli("predict", "study.toml")[0] == 0
    made = runs_made()
    edit_study("k = [0, 5]", "k = [0, 6]")
    revised()
    assert predicted(cli("predict", "study.toml", "--json")[1]) == pytest.approx(doubled_at_the_answer())
    assert runs_made() == made


@pytest.mark.long
def test_two_predictions_at_once_make_each_run_once(simulated, cli, monkeypatch):
    write_study(HEAD.replace("budget = 12", 'stop = "converged"'), OBSERVATIONS, PREDICTION)
    run(cli)
    of_the_fit = len(runs_made())
    monkeypatch.setenv("RUN_SECONDS", "0.3")  # so that the two overlap
    command = [*STOCHOPT, "predict", "study.toml", "--json"]
    with contextlib.ExitStack() as stack:
        both = [stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE)) for _ in range(2)]
        for process in both:
            stack.callback(process.kill)
        printed = [process.communicate(timeout=60)[0] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    assert [*predicted(printed[0]), *predicted(printed[1])] == pytest.approx(2 * doubled_at_the_answer())
    assert set(collections.Counter(runs_made()[of_the_fit:]).values()) == {1}


@pytest.mark.parametrize("output", ["", 'output = {{ column = "{0}" }}\n'], ids=["implied", "stated"])
def test_splitting_a_table_of_two_columns_keeps_the_runs(output, simulated, cli):
    write_study(HEAD, '[observations]\nfile = "measured.csv"\ncolumn = ["u", "v"]\nkey = "t"\nsigma = 0.05\n')
    run(cli, "--budget", 5)
    table = '[[observations]]\nfile = "measured.csv"\ncolumn = "{0}"\nkey = "t"\nsigma = {1}\n' + output
    write_study(HEAD, table.format("u", 0.05), table.format("v", 2))
    kept = done(revised())
    assert len(kept) == len(runs_made()) == 5
    for trial in kept:
        z = [*((decay(trial.x) - MEASURED) / 0.05), *((2 * trial.x["a"] - 5) * TIMES / 2)]
        assert trial.value == pytest.approx(np.sum(np.square(z)))


@pytest.mark.parametrize(
    "command",
    [pytest.param("sample study.toml --budget 6 --csv draws.csv", marks=pytest.mark.long), "best study.toml best"],
)
@pytest.mark.long
def test_what_a_command_writes_is_no_input_of_the_study(command, simulated, cli, monkeypatch, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    monkeypatch.setenv("RUN_LOG", str(elsewhere / "runs.txt"))
    monkeypatch.setattr("tempfile.tempdir", str(elsewhere))
    write_study(HEAD, 'files = ["."]\n', OBSERVATIONS)
    run(cli, "--budget", 20)
    before = ids(done(stored()))
    assert cli(*command.split())[0] == 0
    run(cli, "--budget", 22)
    assert set(before) <= set(ids(done(stored())))


# Names, seeds and sizes


@pytest.mark.parametrize("name", ["Trust", "Plan", "Tally"])
def test_a_record_of_a_plugin_may_have_any_name(name):
    Record = attrs.make_class(name, {"rounds": attrs.field(default=0)})

    class Counting:
        """Another compass, which also passes a count from round to round, beside that one's messages."""

        def __init__(self, compass):
            self._compass = compass

        def __getattr__(self, member):
            return getattr(self._compass, member)

        def update(self, search, round):
            last = search.last.get(Record) if search.last else None
            round.put(Record(last.rounds + 1 if last else 1))
            self._compass.update(search, round)

    def points(path, *stops):
        for stop in stops:
            built_in = so.method("local-surrogate")
            method = attrs.evolve(built_in, compass=Counting(built_in.compass))
            study = so.Study([(-2, 3)] * 2, method=method, seed=1, path=path)
            while len(study.trials) < stop:
                trial = study.ask()
                study.tell(trial, optimize.rosen(trial.x))
        return [trial.x.tolist() for trial in study.trials]

    assert points("broken.db", *range(1, 21)) == points("unbroken.db", 20)


def test_seeds_suit_a_program_that_takes_at_most_9e8():
    program = "import sys; seed = int(sys.argv[1]); assert seed <= 9e8; print(seed)"
    simulator = so.Simulator(script(program, "{{seed}}", "{{a}}"))
    result = so.minimize(simulator, {"a": (0, 1)}, method="random", noisy=True, budget=8, seed=1)
    assert [trial.value for trial in result.trials] == [trial.seed for trial in result.trials]


@pytest.mark.parametrize("noisy", [False, True])
def test_a_new_study_has_seeds_from_1_to_9e8(noisy):
    studies = [so.Study([(0, 1)], method="random", noisy=noisy, seed=seed) for seed in range(40)]
    seeds = [trial.seed for study in studies for trial in study.ask(5)]
    assert min(seeds) >= 1 and 8e8 < max(seeds) <= 9e8


@pytest.mark.parametrize(("format", "name"), [("format-1", "noisy-pending"), ("format-2", "noisy")])
def test_a_stored_study_keeps_its_rule_for_seeds(format, name):
    shutil.copy(FIXTURES / format / f"{name}.db", "study.db")
    stored_trials = len(so.Study.open("study.db").trials)
    study = so.Study.open("study.db", budget=stored_trials + 50, method="random")
    for trial in study.pending + study.ask(5):
        study.tell(trial, 1.0)
    trials = so.Study.open("study.db").trials
    assert len(trials) > stored_trials
    assert [t.seed for t in trials] == [zlib.crc32(f"1 {t.id}".encode()) % (2**31 - 1) + 1 for t in trials]


def calls_of_functions(experiments, trials):
    """All that a stored calibration makes, to Python's functions and to built-in ones."""
    count = 0

    def counting(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    problem = with_loads(*range(1, experiments + 1)) | {"path": f"{experiments}-{trials}.db"}
    previous = sys.getprofile()
    sys.setprofile(counting)
    try:
        so.calibrate(decay, **problem, method="random", budget=trials, progress=False)
    finally:
        sys.setprofile(previous)
    return count


@pytest.mark.long
def test_the_work_for_a_trial_is_in_proportion_to_its_experiments():
    calls_of_functions(2, 2)  # which imports what is needed
    few, many = (calls_of_functions(count, 3) - calls_of_functions(count, 1) for count in (25, 100))
    assert many <= 4.5 * few


def test_the_account_of_a_revision_has_one_sentence_for_runs_with_many_reasons(caplog):
    study = so.Calibration(SPACE, so.Series(MEASURED, keys=TIMES, period=(0, 1)), path="s.db", seed=1)
    for rows in (3, 4, 5):
        study.add({"a": rows, "k": 1}, (TIMES[:rows], MEASURED[:rows]))
    so.Calibration(SPACE, so.Series(MEASURED, keys=TIMES), path="s.db", revise=True)
    assert "3 of the runs are set aside, and would have to be run again. The first reason: " in caplog.text
    assert caplog.text.count("of the runs") == 1


def test_a_revision_that_spoils_the_stored_outputs_warns_of_pending_trials(caplog):
    study = so.Calibration(SPACE, so.Series(MEASURED, keys=TIMES, period=(0, 1)), path="s.db", seed=1)
    study.tell(study.ask(), MEASURED[:3] + 1)
    study.ask()
    so.Calibration(SPACE, so.Series(MEASURED, keys=TIMES, period=(0, 1), sigma=0.1), path="s.db", revise=True)
    assert "pending" not in caplog.text
    so.Calibration(SPACE, so.Series(MEASURED, keys=TIMES, period=(3, 4)), path="s.db", revise=True)
    assert "1 of the runs is still pending, and what is told for it must suit the revised problem." in caplog.text


def test_another_output_that_is_chosen_while_all_runs_are_set_aside_scores_them_when_they_return():
    times = np.arange(4.0)
    measured = 3 * times + [0, 0.1, -0.1, 0]

    def model(x):
        return {"u": x["a"] * x["load"] * times, "v": 2 * x["a"] * x["load"] * times + 1}

    def opened(load, output):
        return so.Calibration({"a": (0, 5), "load": load}, {output: measured}, path="s.db", revise=True)

    so.calibrate(model, {"a": (0, 5), "load": 1.0}, {"u": measured}, path="s.db")
    opened(2.0, "u")
    opened(2.0, "v")
    fit = opened(1.0, "v").result()
    assert fit.fun == pytest.approx(np.sum((model(fit.x)["v"] - measured) ** 2)) and not fit.converged


def two_outputs(x):
    return x["a"] * x["load"] * np.arange(4.0), 2 * x["a"] * x["load"] * np.arange(4.0) + 1


TWO_LOADS = {"experiments": {"low": {"load": 1}, "high": {"load": 2}}, "path": "s.db", "budget": 6}
RISING = [0.0, 3.1, 5.9, 9.0]


def test_a_study_opens_by_its_path_after_an_experiments_only_series_has_become_another_output():
    def model(x):
        return dict(zip("uv", two_outputs(x)))

    so.calibrate(model, {"a": (0, 5)}, {"low": {"u": RISING}, "high": {"u": RISING}}, **TWO_LOADS)
    so.Calibration({"a": (0, 5)}, {"low": {"v": RISING}, "high": {"u": RISING}}, revise=True, **TWO_LOADS)
    fit = so.Calibration.open("s.db").result()
    simulated = [model(fit.x | {"load": 1})["v"], model(fit.x | {"load": 2})["u"]]
    assert fit.fun == pytest.approx(np.sum((np.array(simulated) - RISING) ** 2))


def test_undoing_a_swap_of_names_that_set_every_run_aside_brings_them_back():
    def observed(names):
        return {"low": dict.fromkeys(names, RISING), "high": dict.fromkeys("uv", RISING)}

    first = so.calibrate(lambda x: list(two_outputs(x)), {"a": (0, 5)}, observed("uv"), **TWO_LOADS)
    assert so.Calibration({"a": (0, 5)}, observed("vu"), revise=True, **TWO_LOADS).result().nfev == 0
    again = so.Calibration({"a": (0, 5)}, observed("uv"), revise=True, **TWO_LOADS).result()
    assert (again.nfev, again.x, again.fun) == (first.nfev, first.x, first.fun)
