"""Bounds, scales and types, for every method."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import METHODS, bowl, crossed, for_each_method, points, solve

import stochopt as so

every_method = for_each_method()


@every_method
def test_a_fixed_parameter_is_exact_and_costs_nothing(method):
    held = solve(method, lambda x: bowl(x[::2]), [(-2, 3), (3, 3), (-2, 3)], budget=60)
    free = solve(method, bowl, [(-2, 3), (-2, 3)], budget=60)
    assert (points(held)[:, 1] == 3).all()
    assert np.array_equal(points(held)[:, ::2], points(free))


@every_method
def test_all_fixed_means_one_evaluation(method):
    result = solve(method, bowl, [(3, 3), (1, 1)], budget=20)
    assert (result.nfev, list(result.x), result.success) == (1, [3, 1], True)


@crossed(method=METHODS, goal=[1e-7, 10])
def test_log_points_stay_inside_and_come_back_as_starts(method, goal):
    space = {"k": so.Real(1e-5, 0.1, log=True)}
    result = solve(method, lambda x: [math.log(x["k"] / goal)], space, budget=200)
    assert all(1e-5 <= trial.x["k"] <= 0.1 for trial in result.trials)
    assert result.x["k"] == pytest.approx(np.clip(goal, 1e-5, 0.1), rel=0.5)
    assert so.Study(space, method=method, x0=result.x).ask().x == result.x


@every_method
def test_a_start_on_a_corner_is_run_and_left(method):
    result = solve(method, bowl, [(-2, 3)] * 2, budget=200, x0=[3, 3])
    assert list(result.trials[0].x) == [3, 3]
    assert result.fun < 1


def test_a_start_outside_names_the_parameter():
    with pytest.raises(ValueError, match=r"'depth' is 7.0, outside its bounds \[0.0, 1.0\]"):
        so.Study({"depth": (0, 1)}, x0={"depth": 7})


@crossed(method=METHODS, sides=[[1e-12], [1e-12, 1e7]])
def test_extreme_scales_are_as_accurate_as_the_unit_box(method, sides):
    def error(sides, size):
        result = solve(method, lambda x: (x / sides - 0.31) * size, [(0, side) for side in sides], budget=300)
        return np.abs(result.x / sides - 0.31).max()

    assert error(np.array(sides), 1e-9) <= 3 * error(np.ones(len(sides)), 1) + 1e-7


@every_method
def test_an_integer_is_an_int_and_reaches_both_ends(method):
    for goal in (1, 4):
        space = {"n": so.Integer(1, 4), "a": (0, 1)}
        result = solve(method, lambda x, goal=goal: [x["n"] - goal, x["a"] - 0.5], space, budget=300)
        assert {type(trial.x["n"]) for trial in result.trials} == {int}
        assert result.x["n"] == goal


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ({"a": (2, 1)}, "'a' are reversed"),
        ({"a": (0, math.inf)}, "how large 'a' may be"),
        ({"a": (math.nan, 1)}, "'a' cannot be"),
        ({"a": so.Real(0, 1, log=True)}, "'a' is on a log scale"),
        ({"a": so.Integer(1, 2.5)}, "whole number"),
        ({"a": so.Choice([])}, "one or more distinct"),
        ({"a:b": (0, 1)}, "without braces or a colon"),
        ({"a": (0, 1, 2)}, "must be \\(low, high\\)"),
        ([0, 1], "must be \\(low, high\\)"),
        ([], "not 0"),
        ([(0, 1)] * 100_001, "1 to 100000 parameters"),
    ],
)
def test_bad_spaces_are_refused(space, words):
    with pytest.raises(so.StochoptError, match=words):
        so.Study(space)


@pytest.mark.parametrize(
    ("mistake", "nearest"),
    [
        (lambda: so.Study([(0, 1)], method="zigzg"), "zigzag"),
        (lambda: so.method("zigzag", anchr="previous"), "anchor"),
        (lambda: so.method("zigzag", anchor="previus"), "previous"),
        (lambda: so.Method(seeds="haltn"), "halton"),
        (lambda: so.minimize(sum, [(0, 1)], budgt=5), "budget"),
        (lambda: so.Study([(0, 1)], direction="maximise"), "maximize"),
    ],
)
def test_a_mistyped_name_gets_the_nearest(mistake, nearest):
    with pytest.raises(ValueError, match=f"Did you mean '{nearest}'"):
        mistake()


@given(
    low=st.floats(-1e30, 1e30),
    span=st.floats(1e-30, 1e30),
    log=st.booleans(),
    method=st.sampled_from(METHODS),
)
@pytest.mark.long
def test_no_point_leaves_the_box(low, span, log, method):
    high = low + span
    box = so.Real(low, high, log=log and low > 0)
    result = solve(method, lambda x: [(x[0] - low) / span + 1], [box], budget=25)
    assert all(low <= trial.x[0] <= high for trial in result.trials)
