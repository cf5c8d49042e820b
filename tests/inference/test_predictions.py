"""What a fit and its posterior say of things that were not measured."""

import json
from pathlib import Path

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


@pytest.mark.parametrize("seed", [28, 29, 30])
def test_a_stored_output_is_predicted_at_the_answer_where_that_moved_after_the_slopes_were_taken(seed):
    times = np.arange(5.0)

    def model(x):
        return {"y": x[0] * np.exp(-x[1] * times), "later": x[0] * np.exp(-x[1] * 7)}

    measured = 2 * np.exp(-0.3 * times) + np.random.default_rng(seed).normal(0, 0.2, 5)
    fit = so.calibrate(model, [(0, 5), (0, 2)], {"y": measured}, seed=seed)
    assert fit.predict("later").value == pytest.approx(model(fit.x)["later"], rel=1e-12)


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


@pytest.mark.long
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


def _head_and_flow(x):
    return {"head": np.full(4, x[0]), "flow": np.full(4, x[1])}


@pytest.mark.parametrize("way", long_but(["fit", "posterior", "ensemble"], quick=["fit"]))
def test_a_new_measurement_of_a_series_has_that_series_noise(way):
    observed = {"head": so.Series(0.1 * FOUR, sigma=0.1, unit="m"), "flow": so.Series(FOUR, sigma=1.0, unit="l/s")}
    settings = {"method": "ensemble", "budget": 150} if way == "ensemble" else {}
    fit = so.calibrate(_head_and_flow, [(-9, 9)] * 2, observed, seed=1, **settings)
    predict = fit.sample(_head_and_flow).predict if way == "posterior" else fit.predict
    for name, sigma in (("head", 0.1), ("flow", 1.0)):
        p = predict(name, measurement=True)
        assert p.stderr == pytest.approx([sigma * np.sqrt(1 + 1 / 4)] * 4, rel=0.1) and not p.warnings
    assert "in l/s, but its noise is that of observations in m" in predict("flow", measurement="head").warnings[0]


def test_each_stated_prediction_is_measured_with_the_noise_of_the_series_in_its_unit(cli):
    Path("gauges.py").write_text("def run(x): return {'head': [x['h']] * 4, 'flow': [x['q']] * 4}")
    Path("seen.csv").write_text("head,flow\n1.1,11\n0.9,9\n1.0,12\n1.0,8\n")
    text = (
        '[parameters]\nh = [0, 5]\nq = [0, 50]\n[simulator]\nmodel = { name = "python", function = "gauges.py:run" }\n'
    )
    for column, unit, sigma in (("head", "m", 0.1), ("flow", "l/s", 2)):
        both = f'unit = "{unit}"\noutput = {{ column = "{column}" }}\n'
        text += f'[[observations]]\nfile = "seen.csv"\ncolumn = "{column}"\nsigma = {sigma}\n{both}'
        text += f'[[predictions]]\nname = "next {column}"\n{both}'
    Path("study.toml").write_text(text)
    assert cli("run", "study.toml")[0] == 0

    def measured(*noise):
        return json.loads(cli("predict", "study.toml", "--json", "--measurement", *noise)[1])["predictions"].values()

    assert [p["stderr"][0] for p in measured()] == pytest.approx(np.array([0.1, 2]) * np.sqrt(1 + 1 / 4), rel=0.01)
    assert [len(p["warnings"]) for p in measured()] == [0, 0]
    assert [len(p["warnings"]) for p in measured("head")] == [0, 1]
    assert "different units" in cli("predict", "study.toml", "--measurement", 0.1)[2]

    Path("study.toml").write_text(f'{text}[[predictions]]\nname = "mm"\noutput = {{ formula = "1000 * head" }}\n')
    status, _, said = cli("predict", "study.toml", "--measurement")
    assert status == 2 and "No series has the name or the unit of 'mm'" in said


@pytest.mark.parametrize("output", [lambda x: 7.0, lambda x: min(x[1], 1.5)], ids=["constant", "at its limit"])
def test_a_stored_output_that_is_round_and_level_is_not_taken_for_a_rounded_one(output):
    fit = so.calibrate(lambda x: {"y": line(x), "f": output(x)}, BOX, {"y": line([1, 2]) + 0.1 * ERRORS}, seed=1)
    p = fit.predict("f")
    assert p.value == output([1, 2]) and p.stderr == 0 and "does not change" in p.warnings[0]


def test_a_stored_output_without_a_digit_to_show_its_slope_still_says_so():
    fit = so.calibrate(lambda x: {"y": line(x), "f": round(x[1], 1)}, BOX, {"y": line([1, 2]) + ERRORS}, seed=1)
    p = fit.predict("f")
    assert p.stderr > fit.stderr[1] and "rounding" in p.warnings[0]


def test_a_fit_of_integers_says_why_it_has_no_predictions():
    fit = so.calibrate(mean, [so.Integer(-9, 9)], FOUR, seed=1)
    with pytest.raises(so.InvalidValue, match="all integers or choices"):
        fit.predict(mean)
