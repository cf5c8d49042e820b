"""Failures, budgets and results, for every method."""

import math

import numpy as np
import pytest
from support import GRIDS, METHODS, affordable, bowl, crossed, for_each_method, long_but, points, solve, sphere

import stochopt as so

BOX = [(-2, 3)] * 2
SCALAR = [method for method in METHODS if method != "gauss-newton"]
WHOLE = [method for method in METHODS if method != "axis-sweep"]  # which gives up when it is in doubt
every_method = for_each_method()


@for_each_method(WHOLE)
def test_nan_at_the_first_point_and_on_half_the_box(method):
    result = solve(method, lambda x: x - [1.8, 1] if x[0] > 0.5 else [math.nan], BOX, budget=600, x0=[-1, 0])
    assert result.trials[0].status == "failed"
    assert result.success and result.fun < 0.05
    assert result.nfailed == sum(trial.x[0] <= 0.5 for trial in result.trials) <= 0.56 * result.nfev


@every_method
def test_when_every_run_fails_it_stops_early_with_the_first_cause(method):
    study = so.Study(BOX, method=method, budget=1000, seed=1)
    while not study.done:
        trial = study.ask()
        study.fail(trial, f"licence error {trial.id}")
    result = study.result()
    assert (result.success, result.x, result.nfev) == (False, None, 25)
    assert "licence error 0" in result.message


def test_a_study_that_only_failed_is_tried_afresh():
    assert not so.minimize(lambda x: math.nan, BOX, budget=100, path="study.db").success
    result = so.minimize(sphere, BOX, budget=100, path="study.db")
    assert result.fun < 1e-10 and (result.nfev, result.nfailed) == (100, 25)


@crossed(method=METHODS, budget=[1, 5, 19], noisy=[False, True])
def test_never_one_trial_more_than_the_budget(method, budget, noisy):
    calls = []

    def run():
        options = {"method": method, "budget": budget, "workers": 4, "executor": "threads", "noisy": noisy}
        return so.calibrate(
            lambda x: calls.append(x) or [x[0], x[0], 1], [(0, 1)], [0.2, 0.3, 1], path="s.db", **options
        )

    if method in GRIDS and budget - 2 * noisy < (4 if method in ("iterated-grid", "piecewise-igs") else 2):
        with pytest.raises(ValueError, match="Raise the budget"):
            run()
        return
    first = run().nfev
    assert run().nfev == first == len(calls) <= budget


@for_each_method(SCALAR)
def test_maximize_mirrors_minimize(method):
    budget = affordable(method, 80)
    low = so.minimize(lambda x: sphere(x) - 5, BOX, method=method, budget=budget, seed=1)
    high = so.maximize(lambda x: 5 - sphere(x), BOX, method=method, budget=budget, seed=1)
    assert np.array_equal(points(low), points(high))
    assert high.fun == -low.fun == 5 - sphere(high.x)


@for_each_method(SCALAR)
def test_a_rude_objective_changes_nothing(method):
    def rude(x):
        value, x[:] = sphere(x), 99
        np.random.seed(0)  # noqa: NPY002
        return value

    start, state = np.array([1.0, 1.0]), np.random.get_state()[1].copy()  # noqa: NPY002
    settings = {"budget": affordable(method, 60), "seed": 1, "x0": start}
    polite = so.minimize(sphere, BOX, method=method, **settings)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    assert np.array_equal(points(polite), points(so.minimize(rude, BOX, method=method, **settings)))
    assert list(start) == [1, 1]


@every_method
def test_nine_possible_points_are_run_at_most_once(method):
    space = {"n": so.Integer(1, 3), "c": so.Choice(["a", "b", "c"])}
    result = solve(method, lambda x: [x["n"] - 3, "abc".index(x["c"]) + 0.5], space, budget=50)
    assert len({tuple(trial.x.values()) for trial in result.trials}) == result.nfev <= 9
    assert result.message.startswith("Stopped") and "budget" not in result.message


def test_noise_allows_repeats():
    assert so.minimize(lambda x: x[0], [so.Integer(1, 3)], budget=50, noisy=True, seed=1).nfev == 50


@for_each_method([method for method in METHODS if method != "gaussian-process"])
def test_under_noise_the_answer_is_an_estimate_with_an_error(method):
    rng = np.random.default_rng(5)
    if method == "gauss-newton":
        result = solve(method, lambda x: x + rng.normal(size=20), [(-3, 3)], budget=500, noisy=True)
        truth, noise = 20 * (result.x[0] ** 2 + 1), 7
    else:
        result = so.minimize(
            lambda x: x[0] ** 2 + rng.normal(), [(-3, 3)], method=method, budget=500, noisy=True, seed=1
        )
        truth, noise = result.x[0] ** 2, 1
    runs = [trial.value for trial in result.trials if trial.origin == "closing"]
    assert len(runs) == 10 and result.fun == pytest.approx(np.mean(runs))
    assert result.fun_stderr == pytest.approx(np.std(runs, ddof=1) / math.sqrt(10))
    assert abs(result.fun - truth) < 4 * noise / math.sqrt(10)


@every_method
def test_a_point_that_breaks_a_cheap_constraint_is_never_run(method):
    result = solve(method, bowl, BOX, budget=150, constraints=[lambda x: 1.4 - x[0] - x[1]])
    assert all(1.4 - x[0] - x[1] <= 0 for x in points(result))
    assert result.fun < 0.7 or method == "axis-sweep"  # the nearest allowed point has 0.5


@pytest.mark.parametrize("method", long_but(["auto", "cma-es", "igs", "random"], quick=["auto"]))
@pytest.mark.long
def test_with_no_feasible_point_the_least_violating_is_labelled(method):
    result = solve(method, bowl, BOX, budget=50, constraints=[lambda x: 1 + x @ x])
    assert (result.success, result.nfev) == (False, 0)
    assert "least violating" in result.message and result.x @ result.x < 0.1


def test_the_same_for_the_simulators_constraints():
    result = so.minimize(lambda x: (-x[0], [1 + (x[0] - 1) ** 2]), [(-2, 3)], budget=100, seed=1)
    assert not result.success and "least violating" in result.message
    assert result.x[0] == pytest.approx(1, abs=0.01)


def test_a_constraint_that_gives_a_boolean_is_refused():
    with pytest.raises(TypeError, match="Return a number"):
        so.minimize(sphere, BOX, constraints=[lambda x: x[0] > 0])


@pytest.mark.parametrize("method", ["kiefer-wolfowitz", "spsa", "s2dyn", "s2seq"])
def test_the_last_iterate_is_evaluated(method):
    result = so.minimize(sphere, BOX, method=method, budget=101, seed=1)
    assert result.fun == sphere(result.x) and list(result.x) == list(result.trials[-1].x)


def test_so_is_one_that_comes_with_the_value():
    with pytest.raises(TypeError, match="Return a number"):
        so.minimize(lambda x: (1.0, [x[0] > 0]), BOX)


def test_an_added_result_revives_a_study_that_gave_up():
    study = so.Study(BOX, budget=100, seed=1)
    while not study.done:
        study.fail(study.ask())
    study.add([1, 1], 5.0)
    assert not study.done


def test_it_gives_up_as_early_after_a_revision_has_set_many_trials_aside():
    def crashes(x):
        raise so.RunFailed("no licence")

    settings = {"budget": 80, "seed": 1, "path": "s.db", "revise": True}
    fresh = so.minimize(crashes, {"a": (0, 1), "c": 2}, budget=80, seed=1)
    so.minimize(lambda x: x["a"], {"a": (0, 1), "c": 1}, method="random", **settings)
    attempts = [so.minimize(crashes, {"a": (0, 1), "c": 2}, method="auto", **settings).nfailed for _ in range(2)]
    assert attempts == [fresh.nfailed, 2 * fresh.nfailed]
