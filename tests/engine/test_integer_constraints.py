"""Constraints on whole numbers: every run meets them, and they cost little."""

import collections

import numpy as np
import pytest
from support import points

import stochopt as so
from stochopt.engine import domain

SPACE = [so.Integer(1, 5)] * 6
GOAL = [1, 2, 3, 1, 2, 1]
TOTAL = " + ".join(f"x[{i}]" for i in range(6))
SUM_IS_TEN = {
    "formula": [f"{TOTAL} == 10"],
    "functions": [lambda x: x.sum() - 10, lambda x: 10 - x.sum()],
}


def distance(x):
    return float(np.sum((x - GOAL) ** 2))


@pytest.fixture
def calls(monkeypatch):
    """Counts the quadratic programs that repairs solve, which are most of their cost."""
    counts, least_distance = collections.Counter(), domain.least_distance

    def counted(*arguments):
        counts["programs"] += 1
        return least_distance(*arguments)

    monkeypatch.setattr(domain, "least_distance", counted)
    return counts


@pytest.mark.parametrize(
    ("form", "budget", "most_programs"),
    [("formula", 80, 1000), pytest.param("functions", 40, 2000, marks=pytest.mark.long)],
)
def test_a_fixed_sum_is_kept_with_few_repairs(form, budget, most_programs, calls):
    result = so.minimize(distance, SPACE, constraints=SUM_IS_TEN[form], budget=budget, seed=1)
    x = points(result).astype(int)
    assert (x.sum(axis=1) == 10).all() and np.isin(points(result), [1, 2, 3, 4, 5]).all()
    assert len(np.unique(x, axis=0)) == budget and result.x.tolist() == GOAL
    assert calls["programs"] < most_programs


@pytest.mark.parametrize("weights", [[1, 1, 1, 1, 1, 1], [1, 2, 1, 3, 1, 2]])
def test_random_points_are_moved_onto_an_equality_of_functions(weights, calls):
    constraints = [lambda x: x @ weights - 200, lambda x: 200 - x @ weights]
    result = so.minimize(distance, [so.Integer(1, 50)] * 6, constraints=constraints, method="random", budget=30, seed=1)
    assert (points(result) @ weights).tolist() == [200] * 30
    assert calls["programs"] < 6 * 30


def test_a_curved_constraint_holds_beside_a_choice():
    space = {"n": so.Integer(1, 6), "m": so.Integer(1, 6), "kind": so.Choice(["thin", "thick"])}

    def load(x):
        return x["n"] * x["m"] * len(x["kind"])

    result = so.maximize(load, space, constraints=[lambda x: load(x) - 50], budget=25, seed=1)
    assert max(load(trial.x) for trial in result.trials) == 50


def test_what_is_remembered_changes_no_proposal(monkeypatch):
    def proposals():
        return points(so.minimize(distance, SPACE, constraints=SUM_IS_TEN["formula"], budget=45, seed=1)).tolist()

    remembering = proposals()
    monkeypatch.setattr(domain, "_REMEMBERED_REPAIRS", 0)
    assert proposals() == remembering
