"""Sobol's indices and Morris's effects, against closed forms and quadrature."""

from pathlib import Path

import numpy as np
import pytest
from sensitivity_problems import SKEWED, USUAL, exponential, on_a_grid

import stochopt as so
from stochopt.core import limits
from stochopt.inference import influence_methods, sobol

SPACE = {"a": (0, 1), "b": (0, 1)}
T = np.linspace(0.1, 2, 12)


def held(found, truth):
    low, high = np.vstack([found.first_intervals, found.total_intervals]).T
    return (low <= truth + 1e-9) & (truth - 1e-9 <= high)


def never(x):
    raise AssertionError("it was run")


def test_the_two_sources_of_truth_agree():
    f, box, truth = exponential([3, 1])
    assert on_a_grid(lambda x: np.exp(3 * x[0] + x[1]), box).truth == pytest.approx(truth)
    assert USUAL["Ishigami"].truth == pytest.approx([0.31391, 0.44241, 0, 0.55759, 0.44241, 0.24368], abs=1e-5)


def test_a_corner_that_holds_the_variance_is_found_and_warned_of():
    f, box, truth = SKEWED["exp(3ab + 2c)"]
    found = so.sensitivity(f, box, seed=2)
    assert truth[-1] == pytest.approx(0.244, abs=0.001) and held(found, truth).all()
    assert "where the output is extreme" in found.warnings[0]


@pytest.mark.long
@pytest.mark.parametrize("name", ["exponential, 2-D", "corner peak", "beam"])
def test_the_intervals_of_a_skewed_output_hold_the_truth(name):
    f, box, truth = SKEWED[name]
    assert np.mean([held(so.sensitivity(f, box, seed=seed), truth) for seed in range(4)]) >= 0.9


def test_the_runs_of_the_test_are_within_the_budget_and_unseen_by_its_emulator(monkeypatch):
    calls, tests, errors_on = [], [], sobol.errors_on

    def watched(blocks, x, y, weights):
        tests.append(({row.tobytes() for row in blocks[0].model.x}, {row.tobytes() for row in x}))
        return errors_on(blocks, x, y, weights)

    monkeypatch.setattr(sobol, "errors_on", watched)
    f, box, _ = SKEWED["exp(3ab + 2c)"]
    found = so.sensitivity(lambda x: calls.append(x) or f(x), box, budget=50, seed=1)
    seen, fresh = tests[0]
    assert (len(calls), found.nfev, len(seen), len(fresh - seen)) == (50, 50, 40, 10)


def test_noise_fails_the_test():
    rng = np.random.default_rng(1)
    assert "not fitted to" in so.sensitivity(lambda x: x["a"] + rng.normal(), SPACE, seed=1).warnings[0]


def test_runs_beyond_the_emulators_room_still_give_the_indices(monkeypatch):
    monkeypatch.setattr(influence_methods, "_MOST_RUNS", 30)
    found = so.sensitivity(lambda x: 3 * x["a"] + x["b"], SPACE, budget=100, seed=1)
    assert (found.nfev, found.warnings) == (100, []) and found.total == pytest.approx({"a": 0.9, "b": 0.1}, abs=0.01)


def test_many_outputs_in_blocks_and_a_constant_among_them(monkeypatch):
    monkeypatch.setattr(sobol, "_BLOCK", 50)
    times = np.linspace(0, 3, 120)
    found = so.sensitivity(lambda x: np.append(x["a"] + x["b"] * times, 0.1), SPACE, budget=30, seed=1)
    assert found.first["b"] == pytest.approx(np.append(times**2 / (1 + times**2), 0), abs=0.01)
    assert not found.warnings


@pytest.mark.parametrize("method", ["sobol", "morris"])
def test_a_missing_value_is_counted_and_is_not_zero(method):
    lacking = []

    def f(x):
        if 1000 * x["a"] % 1 < 0.3 or not lacking:
            lacking.append(x)
            return {"always": x["a"], "once": 1} if len(lacking) == 1 else {"always": x["a"]}
        return {"always": x["a"], "often": 100 + 3 * x["a"] + x["b"]}

    found = so.sensitivity(f, SPACE, method=method, budget=60, seed=1)
    assert found.outputs == ["always", "once", "often"]
    assert f"once in 59, often in {len(lacking)}." in found.warnings[-1]
    measure, truth = (found.total, 0.1) if method == "sobol" else (found.mu_star, 1)
    assert measure["b"] == pytest.approx([0, np.nan, truth], abs=0.01, nan_ok=True)


def test_a_failure_names_the_output_that_is_not_finite():
    found = so.sensitivity(lambda x: {"p": x["a"], "q": 1 if x["b"] < 0.8 else np.nan}, SPACE, budget=30, seed=1)
    assert found.nfailed and found.warnings[-1].endswith("an output is not finite: q")


@pytest.mark.parametrize("high", [1, 2, 3, 10])
def test_morris_measures_a_whole_number_over_its_range(high):
    space = {"j": so.Integer(0, high), "r": (0, 1)}
    found = so.sensitivity(lambda x: x["j"] + 1.2 * x["r"], space, method="morris", seed=1)
    assert found.mu_star == pytest.approx({"j": high, "r": 1.2})
    assert found.sigma == pytest.approx({"j": 0, "r": 0}, abs=1e-9)


def test_morris_takes_no_slope_between_choices():
    corners = dict(zip("pqr", np.eye(3)))
    found = so.sensitivity(lambda x: corners[x["c"]], {"c": so.Choice(list("pqr"))}, method="morris", seed=1)
    assert found.mu_star["c"].sum() == pytest.approx(2)  # each step lowers one output by 1, and raises another


def test_what_is_too_large_is_refused_before_it_is_paid_for(monkeypatch):
    with pytest.raises(so.InvalidValue, match="the limit for sensitivity is 1,000,000"):
        so.sensitivity(never, SPACE, budget=10**9)
    with pytest.raises(so.InvalidValue, match="take fewer parameters"):
        so.sensitivity(never, [(0, 1)] * 100, budget=10**6)
    fit, calls = so.calibrate(lambda x: x["a"] + x["b"] * T, SPACE, T / 2, seed=1), []
    monkeypatch.setattr(limits, "SENSITIVITY_NUMBERS", 1000)
    with pytest.raises(so.InvalidValue, match="90 runs of 12 outputs"):
        fit.sensitivity(never, of="observations")
    with pytest.raises(so.InvalidValue, match="90 runs of 12 outputs"):
        so.sensitivity(lambda x: calls.append(x) or T, SPACE)
    assert len(calls) == 1


def test_the_report_names_the_output():
    def model(x):
        return x["a"] + x["b"] * T

    so.calibrate(model, SPACE, T / 2, seed=1, path="study.db").sensitivity(model, 12)
    so.write_report(so.calibrate(model, SPACE, T / 2, seed=1, path="study.db"), "report.html")
    assert ">misfit<" in Path("report.html").read_text(encoding="utf-8").split("<h2>Sensitivity")[1]
