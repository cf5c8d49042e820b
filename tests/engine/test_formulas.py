"""Derived parameters and constraints."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import for_each_method, points, solve

import stochopt as so

VALUES = {"a": 1.5, "lambda": -0.25, "µ": 3.0, "e": 7.0, "x y": 2.0}
ATOMS = [
    ("a", 1.5),
    ("lambda", -0.25),
    ("µ", 3.0),
    ("e", 7.0),
    ("`x y`", 2.0),
    ("2.5e-1", 0.25),
    ("pi", math.pi),
]


def derived(formula):
    return so.Study(VALUES | {"free": (0, 1), "d": so.Derived(formula)}).ask().x["d"]


def joined(parts):
    signs = st.sampled_from([(" + ", "+"), ("-", "-"), ("*", "*"), (" / ", "/"), ("^", "**"), ("**", "**")])
    return st.one_of(
        st.tuples(parts, signs, parts).map(lambda three: tuple(map("".join, zip(*three)))),
        parts.map(lambda pair: tuple(f"-{text}" for text in pair)),
        st.tuples(st.sampled_from(["", "abs", "tanh"]), parts).map(lambda p: tuple(f"{p[0]}({text})" for text in p[1])),
    )


@given(st.recursive(st.sampled_from([(text, f"({value!r})") for text, value in ATOMS]), joined, max_leaves=7))
@pytest.mark.long
def test_a_formula_is_pythons_arithmetic(pair):
    try:
        expected = eval(pair[1], {"tanh": math.tanh, "abs": math.fabs})
    except (ArithmeticError, TypeError):
        return
    if isinstance(expected, float) and math.isfinite(expected):
        assert derived(pair[0]) == expected


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("a.real", "character 2"),
        ("__import__('os')", "Unknown function"),
        ("9^9^9^9", "no finite value"),
        ("2 * lamda", "character 5.*Did you mean 'lambda'"),
        ("(" * 60 + "a" + ")" * 60, "limit of 50"),
        ("a+" * 10_001, "limit is 20000"),
        ("d + 1", "circle"),
        ("sqrt(a, a)", "takes 1"),
        ("(a", "closing bracket"),
    ],
)
def test_a_bad_formula_is_refused_with_its_place(formula, words):
    with pytest.raises(so.InvalidValue, match=words):
        derived(formula)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (["a < b"], "Write <="),
        (["a = b"], "Write =="),
        (["a * b == 1"], "Derived"),
        (["a + b"], "needs <="),
        (["a == b", "a == b + 1"], "never hold"),
    ],
)
def test_a_bad_constraint_is_refused(constraints, words):
    with pytest.raises(so.InvalidValue, match=words):
        so.Study({"a": (0, 1), "b": (0, 1)}, constraints=constraints)


def test_a_fixed_text_that_looks_like_a_formula_gets_a_hint(caplog):
    so.Study({"K1": (0, 1), "K2": "K1 / 8", "scheme": "up-wind"})
    assert "Derived('K1 / 8')" in caplog.text and "scheme" not in caplog.text


@for_each_method()
def test_linear_constraints_hold_at_every_run_of_every_method(method):
    constraints = ["x[0] + x[1] + x[2] == 1", "x[0] <= 2 * x[1]"]
    x = points(solve(method, lambda x: x - [0.9, 0.1, 0.3], [(0, 1)] * 3, constraints=constraints, budget=40))
    assert np.abs(x.sum(axis=1) - 1).max() < 1e-12 and (x[:, 0] <= 2 * x[:, 1] + 1e-12).all() and (x >= 0).all()


@pytest.mark.parametrize(
    "constraints",
    [
        ["x[0]+x[1]+x[2]+x[3] == 1"],
        ["1 <= x[0]+x[1]+x[2]+x[3] <= 1"],
        [lambda x: x.sum() - 1, lambda x: 1 - x.sum()],
    ],
)
def test_an_equality_is_solved_however_it_is_written(constraints):
    result = so.minimize(
        lambda x: np.sum((x - [0.12, 0.24, 0.36, 0.48]) ** 2),
        [(0, 1)] * 4,
        constraints=constraints,
        budget=150,
        seed=1,
    )
    assert result.fun == pytest.approx(0.01, rel=1e-5)


@pytest.mark.parametrize(
    "constraints", [[lambda x: x[:-1] + 1 - x[1:]], [f"x[{i}] + 1 <= x[{i + 1}]" for i in range(6)]]
)
def test_integers_that_must_rise_are_solved_without_a_start(constraints):
    goal = [300, 900, 901, 2500, 4000, 6100, 7900]
    result = so.minimize(
        lambda x: np.sum((x - goal) ** 2),
        [so.Integer(200, 8000)] * 7,
        constraints=constraints,
        stop=so.stopping.Target(0),
        seed=1,
    )
    assert result.x.tolist() == goal


DESIGN = np.random.default_rng(1).uniform(0, 5, (12, 3))
OBSERVED = DESIGN @ [0.2, 0.3, 0.5] + np.random.default_rng(2).normal(0, 0.1, 12)


@pytest.mark.parametrize(("constraint", "total"), [("a + b + c == 1", 1), ("a + b + c <= 0.9", 0.9)])
def test_fractions_reach_the_closed_form_answer_and_covariance(constraint, total):
    space = dict.fromkeys("abc", (0, 1)) | {"ratio": so.Derived("a / b")}
    fit = so.calibrate(
        lambda x: DESIGN @ [x["a"], x["b"], x["c"]],
        space,
        OBSERVED,
        sigma=0.1,
        constraints=[constraint],
        seed=1,
    )
    free = 0.01 * np.linalg.inv(DESIGN.T @ DESIGN)
    pull, best = free.sum(axis=1) / free.sum(), np.linalg.lstsq(DESIGN, OBSERVED, rcond=None)[0]
    best, covariance = best - pull * (best.sum() - total), free - np.outer(pull, free.sum(axis=1))
    assert list(fit.x.values())[:3] == pytest.approx(best, abs=1e-6) and fit.covariance[:3, :3] == pytest.approx(
        covariance, rel=1e-3
    )
    gradient = np.array([1 / best[1], -best[0] / best[1] ** 2, 0])
    assert fit.stderr["ratio"] == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-3)


def test_formulas_are_stored_with_the_study():
    so.minimize(lambda x: x["a"], {"a": (0, 1), "b": (0, 1)}, constraints=["a + b == 1.5"], budget=5, path="study.db")
    for study in (so.Study.open("study.db", budget=9), so.Study({"a": (0, 1), "b": (0, 1)}, path="study.db")):
        assert sum(study.ask().x.values()) == pytest.approx(1.5)
