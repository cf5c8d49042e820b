"""Experiments, and changing the problem without stranding its runs."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import script

import stochopt as so

T = np.linspace(0, 4, 20)
DATA = 2.5 * np.exp(-1.3 * T) + 0.3 + np.random.default_rng(1).normal(0, 0.05, 20)
SPACE = {"a": (0, 10), "k": (0, 5), "c": (-1, 2)}


class Model:
    def __init__(self, keyed=False):
        self.calls, self.keyed = [], keyed

    def __call__(self, x):
        self.calls.append(dict(x))
        values = x.get("supply", 1) * x["a"] * np.exp(-x["k"] * T) + x["c"]
        return (T, values) if self.keyed else values


def fitted(observed=DATA, space=SPACE, model=None, **options):
    return so.calibrate(model or Model(), space, observed, **{"path": "study.db", "seed": 1, "budget": 60} | options)


def exact(observed=DATA, sigma=None, t=T):
    return optimize.curve_fit(
        lambda t, a, k, c: a * np.exp(-k * t) + c, t, observed, [2, 1, 0], sigma, sigma is not None
    )


def test_a_changed_problem_is_refused_with_the_way_on():
    fitted()
    with pytest.raises(so.InvalidValue, match="the observations changed.*--revise"):
        fitted(sigma=0.1)


@pytest.mark.parametrize(
    "change",
    [
        {"sigma": 0.1},
        pytest.param({"weights": T}, marks=pytest.mark.long),
        pytest.param({"criterion": "huber", "sigma": 0.01}, marks=pytest.mark.long),
        {"sigma": 0.1, "priors": {"c": (0, 0.01)}},
    ],
)
def test_new_weighing_scores_the_stored_runs_again(change):
    first, again = fitted(), so.Calibration(SPACE, DATA, **change)
    revised = so.Calibration(SPACE, DATA, path="study.db", revise=True, **change).result()
    assert revised.nfev == first.nfev and np.isfinite(list(revised.stderr.values())).all()
    assert [t.value for t in revised.trials] == [again.add(t.x, Model()(t.x)).value for t in first.trials]


def test_a_changed_sigma_has_its_error_bars_with_no_run():
    fitted()
    revised = so.Calibration(SPACE, DATA, sigma=0.2, path="study.db", revise=True).result()
    assert revised.covariance == pytest.approx(exact(sigma=np.full(20, 0.2))[1], rel=1e-3)


def test_a_finished_study_stays_finished_when_its_values_only_scale():
    before, model = fitted(stop="converged"), Model()
    after = fitted(model=model, sigma=0.1, stop="converged", revise=True)
    assert model.calls == [] and after.converged and after.x == before.x


@pytest.mark.parametrize("keyed", [False, pytest.param(True, marks=pytest.mark.long)])
def test_removed_observations_keep_the_runs(keyed):
    fitted(so.Series(DATA, keys=T), model=Model(keyed))
    revised = so.Calibration(SPACE, so.Series(DATA[3:], keys=T[3:]), path="study.db", revise=True).result()
    assert [t.value for t in revised.trials] == pytest.approx(
        [np.sum(t.residuals[3:] ** 2) for t in fitted(path=None).trials]
    )


def test_an_output_that_was_never_read_is_named(caplog):
    fitted({"level": DATA}, model=lambda x: {"level": Model()(x), "spare": [x["a"]]})
    kept = so.Calibration(SPACE, {"level": DATA, "spare": [2.5]}, path="study.db", revise=True).result()
    lost = so.Calibration(SPACE, {"level": DATA, "flow": [1]}, path="study.db", revise=True)
    assert kept.nfev > 50 and lost.result().nfev == 0 and "the output for flow was never read" in caplog.text
    assert lost.ask().x == kept.x
    assert so.Calibration(SPACE, {"level": DATA}, path="study.db", revise=True).result().nfev == kept.nfev


@pytest.mark.long
def test_a_widened_bound_costs_at_most_half_a_fresh_study():
    goal = fitted(path=None).fun * 1.001

    def runs_to_goal(fit, first=0):
        return next(t.id for t in fit.trials if t.value <= goal) + 1 - first

    narrow = fitted(space=SPACE | {"k": (0, 1.1)})
    assert narrow.flags == {"k": "on a bound"}
    wide = fitted(budget=120, revise=True)
    assert list(wide.x.values()) == pytest.approx(exact()[0], rel=1e-4)
    assert runs_to_goal(wide, narrow.nfev) <= runs_to_goal(fitted(path=None)) / 2


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"space": SPACE | {"k": (0, 1.1)}}, marks=pytest.mark.long),
        {"constraints": ["k <= 1.1"]},
        pytest.param({"constraints": [lambda x: x["k"] - 1.1]}, marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_a_run_that_is_now_ruled_out_is_never_the_answer(change):
    fitted()
    assert fitted(budget=110, revise=True, **change).x["k"] == pytest.approx(1.1)


@pytest.mark.long
def test_a_parameter_can_be_freed_and_fixed_and_nothing_is_deleted():
    fixed = fitted(space=SPACE | {"c": 0.0})
    freed = fitted(budget=110, revise=True)
    assert [t.x for t in freed.trials[: fixed.nfev]] == [t.x for t in fixed.trials]
    assert list(freed.x.values()) == pytest.approx(exact()[0], rel=1e-4)
    other = fitted(space=SPACE | {"c": 0.5}, budget=30, revise=True)
    aside = [t for t in other.trials if t.status == "superseded"]
    assert (
        other.x["c"] == 0.5
        and other.nfev <= 30
        and [t.x for t in aside] == [t.x for t in freed.trials if t.x["c"] != 0.5]
    )


def test_a_process_that_has_the_old_problem_open_is_stopped():
    study = so.Calibration(SPACE, DATA, path="study.db")
    study.tell(trial := study.ask(), Model()(trial.x))
    so.Calibration(SPACE, DATA, sigma=2, path="study.db", revise=True)
    with pytest.raises(so.StorageError, match="problem"):
        study.ask()


@pytest.mark.long
def test_a_kill_during_a_revision_leaves_the_old_problem():
    before = fitted()
    code = f"""
import os, stochopt as so
from stochopt.storage.database import Database
Database.write_checkpoint = lambda *_: os._exit(9)
so.Calibration({SPACE}, {DATA.tolist()}, sigma=0.1, path="study.db", revise=True)"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert repr(so.Calibration(SPACE, DATA, path="study.db").result()) == repr(before)


def test_a_changed_simulator_keeps_old_runs_apart_unless_told_otherwise():
    def run(shift, **options):
        simulator = so.Simulator(["{{python}}", "-I", "-S", "-c", f"print(({{{{a}}}} - {shift}) ** 2)"])
        return so.minimize(simulator, {"a": (0, 9)}, budget=8, path="study.db", method="local-surrogate", **options)

    first = run(3)
    assert run(3.0, revise="keep").nfev == first.nfev == len(so.Study.open("study.db").trials)
    second = run(4, revise=True)
    assert second.trials[first.nfev].x == first.x and second.x["a"] == pytest.approx(4)


def experiments(*supplies):
    observed = {f"{s} V": s * (DATA - 0.3) + 0.3 for s in supplies}
    return {"observed": observed, "experiments": {f"{s} V": {"supply": s} for s in supplies}}


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, marks=pytest.mark.long),
        {"workers": 3, "executor": "threads"},
        pytest.param({"path": None}, marks=pytest.mark.long),
    ],
)
def test_experiments_share_their_parameters(options):
    fit = fitted(model=(model := Model()), **experiments(1, 2, 3), **options)
    together = fitted(
        np.concatenate(list(experiments(1, 2, 3)["observed"].values())),
        path=None,
        model=lambda x: np.concatenate([Model()(x | {"supply": s}) for s in (1, 2, 3)]),
    )
    assert (
        fit.x == pytest.approx(together.x, rel=1e-4)
        and len(model.calls) == 3 * fit.nfev
        and list(fit.series) == ["1 V", "2 V", "3 V"]
    )


@pytest.mark.long
def test_a_finished_experiment_is_never_run_again():
    model = Model()

    def dying(x):
        if len(model.calls) == 7:
            raise KeyboardInterrupt
        return model(x)

    with pytest.raises(KeyboardInterrupt):
        fitted(model=dying, **experiments(1, 2, 3))
    fitted(model=model, **experiments(1, 2, 3))
    before = len(model.calls)
    fit = fitted(model=model, **experiments(1, 2, 3, 4), revise=True)
    assert len({json.dumps(x) for x in model.calls}) == len(model.calls) and fit.converged
    assert [x["supply"] for x in model.calls[before : before + 7]] == [4] * 7


def test_ask_and_tell_take_one_experiment_at_a_time():
    about = experiments(1, 2)
    about["experiments"]["2 V"]["c"] = None
    with pytest.raises(so.InvalidValue, match="no fitted parameter"):
        so.Calibration(SPACE, **about)
    about["experiments"]["2 V"] = {"supply": so.Derived("2 * a / a")}
    study = so.Calibration(SPACE, **about)
    trial = study.ask()
    for name, x in study.jobs(trial).items():
        assert trial.status == "pending"
        study.tell(trial, Model()(x), experiment=name)
    assert (
        trial.predictions.tolist() == [*Model()(trial.x), *Model()(trial.x | {"supply": 2})] and study.jobs(trial) == {}
    )


def test_the_shell_tells_experiments_too(cli):
    Path("m.csv").write_text("gain\n2\n")
    tables = [
        f'[[experiments]]\nname = "{s} V"\ninputs = {{ supply = {s} }}\nobservations = {{ file = "m.csv" }}\n'
        for s in (6, 9)
    ]
    Path("study.toml").write_text("[parameters]\na = [0, 1]\n" + "".join(tables))
    assert json.loads(cli("ask", "study.toml")[1])["experiments"]["9 V"] == {"a": 0.5, "supply": 9}
    assert "--experiment" in cli("tell", "study.toml", 0, 3)[2]
    cli("tell", "study.toml", 0, 3, "--experiment", "6 V")
    assert list(json.loads(cli("pending", "study.toml")[1])["experiments"]) == ["9 V"]
    cli("tell", "study.toml", 0, 4, "--experiment", "9 V")
    assert json.loads(cli("status", "study.toml", "--json")[1])["fun"] == 5


def test_a_replicate_experiment_costs_no_run():
    first, model = fitted(**experiments(1)), Model()
    observed, inputs = {"1 V": DATA, "again": DATA + 0.01}, {"1 V": {"supply": 1}, "again": {"supply": 1}}
    fit = fitted(observed, model=model, experiments=inputs, budget=first.nfev, revise=True)
    assert model.calls == [] and fit.nfev == first.nfev and fit.nobserved == 40


def test_the_labels_of_a_pandas_series_are_part_of_the_observations():
    def fit(labels, **options):
        observed = pd.Series([6, 4, 2], index=list(labels))
        return fitted(observed, {"a": (0, 5)}, lambda x: pd.Series(x["a"] * np.arange(1, 4), list("uvw")), **options)

    fit("uvw")
    with pytest.raises(so.InvalidValue, match="the observations changed"):
        fit("wvu")
    assert fit("wvu", revise=True, budget=90).x["a"] == pytest.approx(2)


def test_a_sigma_of_1_is_not_the_lack_of_one():
    fitted(sigma=1)
    with pytest.raises(so.InvalidValue, match="the observations changed"):
        fitted()


def test_a_calibration_and_a_minimisation_never_mix():
    def minimised(**options):
        return so.minimize(lambda x: (x["a"] - 1) ** 2, {"a": (0, 5)}, budget=12, seed=1, path="study.db", **options)

    first = minimised()
    assert fitted([3.0], {"a": (0, 5)}, lambda x: [x["a"]], revise=True).x["a"] == pytest.approx(3)
    with pytest.raises(so.InvalidValue, match="the observations are gone"):
        minimised()
    assert (minimised(revise=True).x, minimised().fun) == (first.x, first.fun)


def test_a_constraint_function_that_is_loosened_reopens_the_search():
    for most in (1.0, 1.1):
        fit = fitted(constraints=[lambda x, most=most: x["k"] - most], stop="converged", budget=200, revise=True)
        assert fit.x["k"] == pytest.approx(most)


def test_a_result_that_comes_after_a_revision_is_kept_for_its_own_problem():
    def opened(c):
        return so.Study({"a": (0, 5), "c": c}, path="study.db", revise=True)

    trial = opened(1).ask()
    opened(2).tell(trial.id, 3.0)
    assert opened(2).result().nfev == 0 and opened(1).trials[0].value == 3.0


def test_failures_that_an_edit_has_mended_give_their_budget_back(caplog):
    def run(column, **options):
        simulator = so.Simulator(script("print('y'); print({{a}})"), output={"column": column})
        return so.minimize(simulator, {"a": (0, 1)}, budget=4, path="study.db", **options)

    assert run("z").nfailed == 3
    assert (run("y", revise=True).nfailed, run("y").nfev) == (0, 4) and "3 of the runs had failed" in caplog.text


def test_runs_with_one_seed_do_not_count_in_a_noisy_study():
    simulator = so.Simulator(script("print({{a}} + {{seed}})"))
    so.minimize(simulator, {"a": (0, 1)}, budget=3, path="study.db")
    result = so.minimize(simulator, {"a": (0, 1)}, noisy=True, path="study.db", revise=True)
    done = [trial for trial in result.trials if trial.status == "done"]
    assert [trial.value for trial in done] == pytest.approx([trial.x["a"] + trial.seed for trial in done], abs=1e-3)


@pytest.mark.parametrize("seed", [2, pytest.param(3, marks=pytest.mark.long), pytest.param(4, marks=pytest.mark.long)])
def test_a_noisy_answer_stands_until_a_better_one_is_found(seed):
    rng = np.random.default_rng(seed)

    def noisy(x):
        return (x["a"] - 2) ** 2 + (x["k"] - 1) ** 2 + rng.normal(0, 0.01)

    so.minimize(noisy, {"a": (0, 5), "k": (0, 2)}, noisy=True, seed=seed, budget=150, path="study.db")
    assert so.minimize(noisy, {"a": (0, 6), "k": (0, 2)}, budget=170, path="study.db", revise=True).fun < 0.05


def test_a_revision_names_the_experiment_whose_inputs_changed(tmp_path, caplog):
    for formula in ("2 * a", "3 * a"):
        experiments = {"p": {"g": so.Derived("a")}, "q": {"g": so.Derived(formula)}}
        settings = {"experiments": experiments, "path": tmp_path / "s.db", "revise": True, "seed": 1}
        fit = so.calibrate(lambda x: [x["g"]], {"a": (0, 5)}, {"p": [1.0], "q": [2.0]}, **settings)
    assert fit.x["a"] == pytest.approx((1 + 3 * 2) / (1 + 3 * 3))
    assert "the experiment 'q' now has other inputs" in caplog.text


def test_a_revision_names_the_derived_parameter_whose_formula_changed(tmp_path, caplog):
    for formula in ("2 * a", "3 * a"):
        space = {"a": (1, 5), "d": so.Derived(formula)}
        fit = so.calibrate(lambda x: [x["d"]], space, [6.0], path=tmp_path / "s.db", revise=True, seed=1)
    assert fit.x["a"] == pytest.approx(2)
    assert "the model now gets another value of 'd'" in caplog.text
