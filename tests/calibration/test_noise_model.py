"""Weights, estimated and relative sigmas, autocorrelation, and the likelihood that they give."""

import itertools

import numpy as np
import pandas as pd
import pytest
from noisy_curves import BOX, ERRORS, FOUR, T, decay, line, mean
from scipy import optimize, signal, special, stats
from support import long_but

import stochopt as so


def test_a_logistic_fit_whose_probability_reaches_one_has_error_bars():
    doses, dead = np.array([0, 0.5, 1, 1.5, 2, 3, 10]), so.Series([0, 2, 9, 17, 19, 20, 20], totals=20)
    fit = so.calibrate(
        lambda x: special.expit(x[1] * (doses - x[0])), [(0, 5), (0.1, 9)], dead, criterion="binomial", seed=1
    )
    p, slopes = fit.predictions, np.column_stack([np.full(7, -fit.x[1]), doses - fit.x[0]])
    assert fit.x == pytest.approx([1.0757, 3.854], rel=2e-3)
    assert fit.covariance == pytest.approx(np.linalg.inv(slopes.T * 20 * p * (1 - p) @ slopes), rel=0.01)


@pytest.mark.parametrize(
    "settings",
    long_but([{"weights": 100}, {"weights": 0.01}, {"criterion": "nash-sutcliffe"}], quick=[{"weights": 100}]),
    ids=str,
)
def test_a_common_factor_beside_a_sigma_changes_no_interval(settings):
    fit = so.calibrate(mean, [(-9, 9)], FOUR, sigma=0.2, seed=1, **settings)
    post = fit.sample(mean)
    assert fit.stderr[0] == pytest.approx(0.1) and post.samples.std() == pytest.approx(0.1, rel=0.06) and post.reliable
    assert fit.profile(mean).run()["x[0]"] == pytest.approx(fit.intervals()[0], abs=0.003)


def test_a_common_weight_changes_no_estimated_autocorrelation():
    drifting = line([1, 2]) + signal.lfilter([0.1], [1, -0.6], ERRORS)
    one, other = (
        so.calibrate(line, BOX, so.Series(drifting, sigma=0.12, weight=weight, autocorrelation="estimate"), seed=1)
        for weight in (1, 100)
    )
    assert one.stderr == pytest.approx(other.stderr, rel=0.01) and one.x == pytest.approx(other.x, abs=2e-3)


@pytest.mark.parametrize("shaped", [np.asarray, np.transpose, lambda grid: pd.DataFrame(grid, columns=["a", "b"])])
def test_the_columns_of_an_array_drift_each_by_itself(shaped):
    t = np.linspace(0, 1, 60)
    errors = signal.lfilter([0.1], [1, -0.85], np.random.default_rng(1).normal(size=(60, 2)), axis=0)

    def deviance(z):
        left, correlations = errors + [1, 2] - z[:2], np.tanh(z[2]) ** np.abs(np.arange(60)[:, None] - np.arange(60))
        return 120 * np.log(np.sum(left * np.linalg.solve(correlations, left))) + 2 * np.linalg.slogdet(correlations)[1]

    observed = so.Series(shaped(errors + [1, 2]), autocorrelation="estimate")
    fit = so.calibrate(lambda x: shaped(x + 0 * t[:, None]), BOX, observed, seed=1)
    *means, link = optimize.minimize(deviance, [1, 2, 1]).x
    assert fit.x == pytest.approx(means, abs=2e-3)
    assert next(iter(fit.series.values()))["autocorrelation"] == pytest.approx(np.tanh(link), abs=0.05)


def wells(x):
    return pd.DataFrame({"head": line(x), "flow": 100 * line(x[::-1])})


WELLS = wells(np.array([1.0, 2])) + np.column_stack([0.05 * ERRORS, 20 * ERRORS[::-1]])


@pytest.mark.parametrize("sigma", ["estimate", None])
def test_series_that_share_a_level_and_scatter_unlike_are_pointed_out(sigma):
    warnings = " ".join(so.calibrate(wells, BOX, WELLS, sigma=sigma, seed=1).warnings)
    assert "The scatter of flow" in warnings and 'sigma = { name = "estimate"' in warnings


def test_a_given_sigma_is_checked_beside_one_that_is_estimated():
    fit = so.calibrate(wells, BOX, so.Series(WELLS, sigma={"head": 0.003, "flow": "estimate"}), seed=1)
    assert any("head" in warning and "what sigma allows" in warning for warning in fit.warnings)


def test_each_series_of_a_table_may_have_its_own_sigma(tmp_path):
    WELLS.to_csv(tmp_path / "wells.csv", index=False)
    table = so.Series.read(tmp_path / "wells.csv", ["head", "flow"], sigma={"flow": "estimate", "head": 0.05})
    apart = {"head": so.Series(WELLS["head"], sigma=0.05), "flow": so.Series(WELLS["flow"], sigma="estimate")}
    fit, other = (
        so.calibrate(wells, BOX, table, seed=1, path=tmp_path / "s.db"),
        so.calibrate(wells, BOX, apart, seed=1),
    )
    assert fit.stderr == pytest.approx(other.stderr, rel=1e-3) and not fit.warnings
    assert "sigma" not in fit.series["head"] and fit.series["flow"]["sigma"] == pytest.approx(20, rel=0.2)
    assert so.Calibration.open(tmp_path / "s.db").result().series == fit.series


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sigma": {"head": 1}}, "no entry for flow"),
        ({"sigma": {"head": 1, "flwo": 1}}, "flwo.*flow"),
        ({"sigma": {"head": 1, "flow": -1}}, "sigma of flow"),
        ({"relative_sigma": -0.1}, "0 or more"),
        ({"relative_sigma": "guess"}, "estimate"),
    ],
)
def test_a_sigma_that_makes_no_sense_is_refused(settings, message):
    with pytest.raises(so.StochoptError, match=message):
        so.Series(WELLS, **settings)


def test_a_relative_sigma_is_refused_under_a_logarithm():
    with pytest.raises(so.InvalidValue, match="relative already"):
        so.calibrate(mean, [(0.1, 9)], so.Series(FOUR, relative_sigma=0.1), criterion="log")


MIXED = decay([50, 1.1]) + np.hypot(0.3, 0.08 * decay([50, 1.1])) * ERRORS


@pytest.mark.parametrize("weight", long_but([1, 30], quick=[30]))
@pytest.mark.parametrize(("sigma", "relative"), [*itertools.product([None, 0.3, "estimate"], [0.08, "estimate"])])
def test_relative_errors_give_the_likeliest_fit_and_its_aic(sigma, relative, weight):
    def spreads(z):
        absolute = np.exp(z[2]) if sigma == "estimate" else sigma or 0
        return np.hypot(absolute, (np.exp(z[3]) if relative == "estimate" else relative) * decay(z))

    def deviance(z):
        return -2 * stats.norm.logpdf(MIXED, decay(z), spreads(z)).sum()

    best = optimize.minimize(deviance, [50, 1.1, -1, -2], method="Nelder-Mead", tol=1e-9, options={"maxfev": 9999})
    observed = so.Series(MIXED, sigma=sigma, relative_sigma=relative, weight=weight)
    fit = so.calibrate(decay, [(1, 99), (0.1, 3)], observed, x0=[40, 1], seed=1)
    slopes = np.column_stack([decay(best.x) / best.x[0], -T * decay(best.x)]) / spreads(best.x)[:, None]
    assert fit.converged and (np.abs(fit.x - best.x[:2]) < 0.05 * fit.stderr).all()
    assert fit.stderr == pytest.approx(np.diag(np.linalg.inv(slopes.T @ slopes)) ** 0.5, rel=0.12)
    count = 2 + [sigma, relative].count("estimate")
    assert [fit.aic, fit.bic] == pytest.approx([best.fun + 2 * count, best.fun + np.log(40) * count], abs=0.01)


@pytest.mark.long
def test_relative_errors_reach_the_profile_the_posterior_and_a_new_measurement():
    fit = so.calibrate(decay, [(1, 99), (0.1, 3)], so.Series(MIXED, sigma=0.3, relative_sigma=0.08), x0=[40, 1], seed=1)
    heights, rates = np.meshgrid(np.linspace(40, 62, 300), np.linspace(0.9, 1.3, 300), indexing="ij")
    curves = heights[..., None] * np.exp(-rates[..., None] * T)
    logs = stats.norm.logpdf(MIXED, curves, np.hypot(0.3, 0.08 * curves)).sum(axis=2)
    allowed = heights[logs > logs.max() - 1.92]
    assert fit.profile(decay, parameters="x[0]").run()["x[0]"] == pytest.approx(
        [allowed.min(), allowed.max()], abs=0.15
    )
    shares = np.cumsum(np.exp(logs - logs.max()).sum(axis=1))
    ends = np.interp([0.025, 0.975], shares / shares[-1], heights[:, 0])
    assert fit.sample(decay).intervals()[0] == pytest.approx(ends, abs=0.3)
    true, measured = (fit.predict(lambda x: x[0], measurement=each) for each in (False, True))
    assert measured.stderr**2 == pytest.approx(true.stderr**2 + 0.3**2 + (0.08 * true.value) ** 2)


@pytest.mark.long
def test_aic_is_that_of_the_observations_own_density():
    y, counts = line([3, 2]) + 0.3 * ERRORS, np.random.default_rng(1).binomial(20, 0.3, 40)
    covariance = 0.1 * 0.5 ** np.abs(np.arange(40)[:, None] - np.arange(40))
    box, share = [(0.01, 9)] * 2, [(0.01, 0.5), (-0.001, 0.1)]

    def normal(p):
        return stats.norm.logpdf(y, p, np.std(y - p)).sum()

    def correlated(p):
        return stats.multivariate_normal.logpdf(y, p, covariance)

    for space, observed, criterion, levels, log_likelihood in [
        (box, y, "least-squares", 1, normal),
        (box, so.Series(y, sigma="estimate", weight=7), "least-squares", 1, normal),
        (box, so.Series(y, sigma=0.3, weight=7), "least-squares", 0, lambda p: stats.norm.logpdf(y, p, 0.3).sum()),
        (box, y, "log", 1, lambda p: stats.lognorm.logpdf(y, np.sqrt(np.mean(np.log(y / p) ** 2)), scale=p).sum()),
        (box, y, so.criteria.Weighted(covariance), 0, correlated),
        (box, so.Series(y, sigma=0.1**0.5, autocorrelation=0.5), "least-squares", 0, correlated),
        (box, counts, "poisson", 0, lambda p: stats.poisson.logpmf(counts, p).sum()),
        (share, so.Series(counts, totals=20), "binomial", 0, lambda p: stats.binom.logpmf(counts, 20, p).sum()),
    ]:
        fit = so.calibrate(line, space, observed, criterion=criterion, seed=1)
        assert fit.aic == pytest.approx(-2 * log_likelihood(fit.predictions) + 2 * (2 + levels), abs=1e-3)
    for criterion in ("huber", "kling-gupta", "nash-sutcliffe"):
        fit = so.calibrate(line, box, y, criterion=criterion, budget=20, seed=1)
        assert fit.aic is None and fit.bic is None


@pytest.mark.parametrize("start", [[-3, -2], [0, 0], [5, -4]])
def test_relative_errors_recover_from_a_start_of_the_wrong_sign(start):
    observed = so.Series(line([2, 1.5]) * (1 + 0.05 * ERRORS), relative_sigma="estimate")
    fit = so.calibrate(line, BOX, observed, x0=start, seed=1)
    assert fit.converged and fit.x == pytest.approx([2, 1.5], abs=0.1) and fit.nfev < 100


def test_a_wrong_model_with_relative_errors_is_not_said_to_stop_short_of_its_best_fit():
    t = np.linspace(0, 1, 400)
    values = (1 + 30 * t**3) * np.random.default_rng(0).lognormal(0, 0.3, len(t))
    series = so.Series(values, relative_sigma="estimate")
    fit = so.calibrate(lambda x: x["a"] + x["b"] * t**2, {"a": (0.1, 9), "b": (1, 90)}, series, seed=1)
    assert fit.converged and not [warning for warning in fit.warnings if "better one" in warning]


@pytest.mark.parametrize("noise", long_but([0.02, 0.15], quick=[0.15]))
@pytest.mark.long
def test_an_autocorrelation_cannot_explain_away_a_simulation_near_zero(noise):
    t = np.arange(60.0)
    values = 10 * np.exp(-t / 40) * np.random.default_rng(1).normal(1, noise, 60)
    series = so.Series(values, relative_sigma="estimate", autocorrelation="estimate")
    fit = so.calibrate(lambda x: x["a"] * np.exp(-t / x["k"]), {"a": (0.01, 20), "k": (5, 100)}, series, seed=1)
    assert fit.x["a"] == pytest.approx(10, rel=noise)


def test_an_autocorrelation_near_1_does_not_hide_a_wrong_level():
    curve = 2 + np.sin(np.arange(700) / 9)
    series = so.Series(
        0.6 * curve * np.random.default_rng(2).normal(1, 0.05, 700),
        relative_sigma="estimate",
        autocorrelation="estimate",
    )
    fit = so.calibrate(lambda x: x["c"] * curve, {"c": (0.02, 1)}, series, x0={"c": 0.2}, stop="converged", seed=1)
    assert fit.x["c"] == pytest.approx(0.6, rel=0.01)
