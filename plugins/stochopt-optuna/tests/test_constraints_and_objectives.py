import math
import statistics

import optuna
import pytest
from stochopt_optuna import StochoptSampler

import stochopt as so

BOTH = ["minimize", "maximize"]


def run(objective, trials, directions=("minimize",), **settings):
    study = optuna.create_study(directions=directions, sampler=StochoptSampler(**{"seed": 1} | settings))
    study.optimize(objective, n_trials=trials)
    return study


def bowl(trial):
    return trial.suggest_float("x", -5, 5) ** 2 + trial.suggest_float("y", -5, 5) ** 2


def shortfall(trial):
    """Where it is at most 0, the bowl's least value is 2, at (1, 1)."""
    return 2 - trial.params["x"] - trial.params["y"]


def constrained(trial):
    value = bowl(trial)
    trial.set_constraint("sum", shortfall(trial))
    return value


def two_bowls(trial):
    """The front runs from (0, 0) to (2, 0)."""
    return bowl(trial), -((trial.params["x"] - 2) ** 2 + trial.params["y"] ** 2)


def share_of_front(study):
    """The area that the trials dominate up to (4, -4), over the true front's 40 / 3."""
    area, top = 0.0, 4.0
    for first, second in sorted((trial.values[0], -trial.values[1]) for trial in study.best_trials):
        if first < 4 and second < top:
            area, top = area + (4 - first) * (top - second), second
    return area / (40 / 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_search_ends_on_the_constraint(sign):
    directions = ["minimize" if sign > 0 else "maximize"]
    best = [run(lambda t: sign * constrained(t), 80, directions, seed=seed).best_value for seed in range(5)]
    assert sign * statistics.median(best) == pytest.approx(2, abs=1e-4)


def test_constraints_go_by_name_and_not_by_order():
    def objective(trial, shuffled):
        value = bowl(trial)
        limits = [("sum", shortfall(trial)), ("x", 1.5 - trial.params["x"])]
        for name, limit in limits[:: -1 if shuffled and trial.number % 2 else 1]:
            trial.set_constraint(name, limit)
        return value

    plain, shuffled = run(lambda t: objective(t, False), 80), run(lambda t: objective(t, True), 80)
    assert [trial.params for trial in shuffled.trials] == [trial.params for trial in plain.trials]
    assert plain.best_params == pytest.approx({"x": 1.5, "y": 0.5}, abs=1e-3)


def test_a_constraint_may_appear_late():
    def objective(trial):
        value = bowl(trial)
        if shortfall(trial) > 0:
            trial.set_constraint("sum", shortfall(trial))
        return value

    study = optuna.create_study(sampler=StochoptSampler(seed=1))
    study.enqueue_trial({"x": 3, "y": 3})
    study.optimize(objective, n_trials=150)
    assert not study.trials[0].constraints
    assert study.best_value == pytest.approx(2, abs=0.1)


def test_an_infinite_constraint_is_met_or_missed_by_its_sign():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        trial.set_constraint("x", math.inf if x < -1 else -math.inf)
        return (x - 2) ** 2

    assert run(objective, 40).best_value < 1e-5


def test_a_new_sampler_learns_the_constraints_of_stored_trials():
    study = run(constrained, 12, method="random")
    study.sampler = StochoptSampler(seed=1)
    study.optimize(constrained, n_trials=80)
    assert study.best_value == pytest.approx(2, abs=1e-4)


def test_a_repeat_that_is_answered_from_memory_keeps_its_constraints():
    def objective(trial):
        size = trial.suggest_int("size", 1, 1000, log=True)  # many proposals round to one size
        trial.set_constraint("size", 7 - size)
        return size

    assert run(objective, 40).best_params == {"size": 7}


@pytest.mark.parametrize(("method", "trials"), [("auto", 40), ("nsga-ii", 600)])
def test_several_objectives_give_their_front(method, trials):
    assert share_of_front(run(two_bowls, trials, BOTH, method=method)) > 0.95


def test_a_front_keeps_to_its_constraints_and_survives_failures():
    def objective(trial):
        values = two_bowls(trial)
        trial.set_constraint("y", 1 - trial.params["y"])
        if trial.number % 10 == 3:
            raise optuna.TrialPruned
        return values

    front = run(objective, 50, BOTH).best_trials
    assert len(front) > 10
    assert statistics.median(trial.params["y"] for trial in front) == pytest.approx(1, abs=0.05)


def test_a_method_that_needs_one_value_says_so():
    with pytest.raises(so.StochoptError, match="needs one value"):
        run(two_bowls, 2, BOTH, method="cma-es")
