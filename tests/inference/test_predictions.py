"""What a fit and its posterior say of things that were not measured."""

import numpy as np
import pytest
from noisy_curves import BOX, DESIGN, ERRORS, FOUR, T, jitter, line, mean
from support import long_but

import stochopt as so


def test_a_slope_that_is_fitted_as_zero_still_counts_in_a_prediction():
    t = np.arange(-2.0, 3)
    fit = so.calibrate(lambda x: x[0] + x[1] * t, [(0, 10), (-1, 3)], [5.1, 4.9, 5, 4.9, 5.1], seed=1)
    assert fit.predict(lambda x: x[0] + 20 * x[1]).stderr == pytest.approx(0.732, abs=1e-3)


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize("origin", [9192631770, 2459000.5])
def test_a_prediction_far_from_zero_keeps_its_error(origin, is_stored):
    fit = so.calibrate(lambda x: {"y": mean(x), "f": origin + x[0]}, [(-9, 9)], {"y": FOUR}, sigma=1.0, seed=1)
    p = fit.predict("f" if is_stored else lambda x: origin + x[0])
    assert p.stderr == pytest.approx(0.5, rel=0.01) and not p.warnings


def test_a_stored_output_that_bends_is_right_beside_fitted_ones_that_are_straight():
    fit = so.calibrate(lambda x: {"y": line(x), "e": np.exp(x[1])}, BOX, {"y": line([1, 2]) + 0.1 * ERRORS}, seed=1)
    assert fit.predict("e").stderr == pytest.approx(np.exp(fit.x[1]) * fit.stderr[1], rel=0.01)


def test_a_stored_output_that_is_too_coarse_for_the_slopes_says_so():
    fit = so.calibrate(
        lambda x: {"y": mean(x), "f": round(x[0], 2)}, [(-9, 9)], {"y": FOUR + 1e-3 * np.pi}, sigma=1.0, seed=1
    )
    p = fit.predict("f")
    assert p.stderr > 0.4 and "rounding" in p.warnings[0]


@pytest.mark.parametrize("way", long_but(["run", "stored", "posterior"], quick=["run", "stored"]))
def test_a_simulators_own_scatter_is_in_the_interval_and_is_named(way):
    def model(x):
        return {"y": line(x) + 1e-3 * jitter(x), "energy": 100 * x[0] + 24 * jitter(x)}

    widths = []
    for seed in (1, 2, 3):  # the scatter is estimated from a few runs, and so is uncertain itself
        fit = so.calibrate(model, BOX, {"y": line([1, 2]) + 0.1 * ERRORS}, seed=seed)
        predict = fit.sample(model).predict if way == "posterior" else fit.predict
        p = predict("energy" if way == "stored" else lambda x: model(x)["energy"])
        assert "scatter" in " ".join(p.warnings)
        widths.append(p.high - p.low)
    assert np.median(widths) > 2 * 1.5 * 24


def test_a_curved_prediction_is_not_taken_for_scatter():
    fit = so.calibrate(mean, [(-9, 9)], FOUR, sigma=2.0, seed=1)
    (warning,) = fit.predict(lambda x: np.exp(x[0])).warnings
    assert "curved" in warning


def test_a_prediction_that_rests_on_a_bound_is_one_sided():
    fit = so.calibrate(line, [(-9, 9), (0, 9)], line([1, -0.01]) + 0.01 * ERRORS, sigma=0.1, seed=1)
    p, free = fit.predict(lambda x: 10 * x[1]), 0.1 * np.linalg.inv(DESIGN.T @ DESIGN)[1, 1] ** 0.5
    assert [p.low, p.high] == pytest.approx([0, 1.96 * 10 * free], abs=1e-3) and "bound" in p.warnings[0]
    assert not fit.predict(lambda x: line(x).mean()).warnings


def test_a_value_that_is_missing_beside_the_fit_is_reported():
    fit = so.calibrate(mean, [(-9, 9)], FOUR, sigma=1.0, seed=1)
    p = fit.predict(lambda x: [x[0], np.nan, x[0] if x[0] < 1.2 else np.nan])
    assert p.stderr == pytest.approx([0.5, np.nan, 0.5], nan_ok=True) and "at 2 has no value" in p.warnings[0]


@pytest.fixture(scope="module")
def growth():
    def model(x):
        return x[0] * np.exp(x[1] * T[:8])

    fit = so.calibrate(model, [(0.1, 9), (-1, 3)], model([2, 0.6]) + 0.15 * ERRORS[:8], sigma=0.15, seed=1)
    return fit.sample(model)


@pytest.mark.long
def test_a_posterior_predicts_growth_far_ahead_as_its_draws_do(growth):
    p, draws = (
        growth.predict(lambda x: x[0] * np.exp(40 * x[1])),
        growth.samples[:, 0] * np.exp(40 * growth.samples[:, 1]),
    )
    assert [p.low, p.high] == pytest.approx(np.quantile(draws, [0.025, 0.975]), rel=0.05) and not p.warnings


def test_a_prediction_that_cannot_be_emulated_warns(growth):
    assert "failed its test" in growth.predict(lambda x: np.sin(300 * x[1])).warnings[0]


def test_a_posterior_says_what_share_of_its_draws_has_no_value(growth):
    edge = np.quantile(growth.samples[:, 1], 0.7)
    p = growth.predict(lambda x: [x[0], x[1] if x[1] < edge else np.nan], budget=60)
    share = int(p.warnings[0].split("about ")[1].split("%")[0])
    assert "at 2 has no value" in p.warnings[0] and 20 <= share <= 40 and p.high[1] < edge + 0.3 * p.stderr[1]
    assert [p.low[0], p.high[0]] == pytest.approx(growth.intervals()[0], rel=0.01)


def test_a_prediction_without_an_error_says_why():
    fit = so.calibrate(line, [so.Integer(0, 5), (-9, 9)], line([1, 2]) + ERRORS, seed=1)
    assert "x[0] to be known exactly" in fit.predict(lambda x: 2.0 * x[0]).warnings[0]
    assert "threshold" in fit.predict(lambda x: max(0, x[1] - 2.2)).warnings[0]
    assert not fit.predict(lambda x: x[1]).warnings
