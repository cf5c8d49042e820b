"""Kinds of error, information criteria, and what a fit says of things that were not measured."""

import itertools
import zlib

import numpy as np
import pandas as pd
import pytest
from linear_fits import OwnLog
from scipy import optimize, signal, special, stats

import stochopt as so

T = np.linspace(0, 4, 40)
DESIGN, BOX = np.vander(T, 2, increasing=True), [(-9, 9)] * 2
ERRORS = np.random.default_rng(2).normal(size=40)
FOUR = np.array([1.1, 0.8, 1.3, 0.9])


def line(x):
    return DESIGN @ x


def decay(x):
    return x[0] * np.exp(-x[1] * T)


def mean(x):
    return np.full(4, x[0])


def jitter(x):
    return np.random.default_rng(zlib.crc32(np.asarray(x).tobytes())).normal()


# Predictions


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


@pytest.mark.parametrize("way", ["run", "stored", "posterior"])
def test_a_simulators_own_scatter_is_in_the_interval_and_is_named(way):
    def model(x):
        return {"y": line(x) + 1e-3 * jitter(x), "energy": 100 * x[0] + 24 * jitter(x)}

    fit = so.calibrate(model, BOX, {"y": line([1, 2]) + 0.1 * ERRORS}, seed=1)
    predict = fit.sample(model).predict if way == "posterior" else fit.predict
    p = predict("energy" if way == "stored" else lambda x: model(x)["energy"])
    assert p.high - p.low > 2 * 1.5 * 24 and "scatter" in " ".join(p.warnings)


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


# New measurements


@pytest.mark.parametrize("criterion", ["log", OwnLog(), so.criteria.LogResiduals(offset=1.0)], ids=repr)
def test_a_new_measurement_under_a_logarithm_is_lognormal(criterion):
    offset, observed = getattr(criterion, "offset", 0), np.array([9.0, 30, 12, 25])
    fit = so.calibrate(mean, [(1, 99)], observed, criterion=criterion, seed=1)
    logs = np.log(observed + offset)
    ends = np.exp(stats.t.interval(0.95, 3, logs.mean(), logs.std(ddof=1) * 1.25**0.5)) - offset
    p = fit.predict(lambda x: x[0], measurement=True)
    assert [p.low, p.high] == pytest.approx(ends, rel=0.01)
    assert p.stderr == pytest.approx((p.value + offset) * logs.std(ddof=1) * 1.25**0.5, rel=0.01)


def test_a_criterion_that_has_no_scale_refuses_a_new_measurement():
    class OfTheObservation:
        error_bars = True

        def residuals(self, observed, predicted, sigma):
            return (predicted - observed) / observed / sigma

    fit = so.calibrate(mean, [(0, 9)], FOUR, criterion=OfTheObservation(), seed=1)
    with pytest.raises(so.InvalidValue, match="does not say how a new measurement scatters"):
        fit.predict(lambda x: x[0], measurement=True)
    assert fit.aic is None and fit.predict(lambda x: x[0], measurement=0.5).stderr > 0.5


@pytest.mark.parametrize("is_sampled", [False, True])
def test_new_counts_are_values_that_can_occur(is_sampled):
    def many(x):
        return np.full(400, x[0])

    for criterion, counts, totals, law in [
        ("poisson", [2, 3] * 200, None, stats.poisson(2.5)),
        ("binomial", [9, 11] * 200, 20, stats.binom(20, 0.5)),
        ("binomial", [0, 1] * 200, 20, stats.binom(20, 0.025)),
    ]:
        fit = so.calibrate(
            many, [(0.001, 0.999 if totals else 9)], so.Series(counts, totals=totals), criterion=criterion, seed=1
        )
        p = (fit.sample(many) if is_sampled else fit).predict(lambda x: x[0], measurement=True)
        assert [p.low, p.high] == pytest.approx(np.array(law.interval(0.95)) / (totals or 1))


def test_a_new_measurement_from_a_posterior_of_four_values_is_students():
    p = so.calibrate(mean, [(-9, 9)], FOUR, seed=1).sample(mean).predict(lambda x: x[0], measurement=True)
    exact = stats.t.interval(0.95, 3, FOUR.mean(), FOUR.std(ddof=1) * 1.25**0.5)
    assert [p.low, p.high] == pytest.approx(exact, abs=0.05 * np.ptp(exact))


# One model behind every answer


def test_a_logistic_fit_whose_probability_reaches_one_has_error_bars():
    doses, dead = np.array([0, 0.5, 1, 1.5, 2, 3, 10]), so.Series([0, 2, 9, 17, 19, 20, 20], totals=20)
    fit = so.calibrate(
        lambda x: special.expit(x[1] * (doses - x[0])), [(0, 5), (0.1, 9)], dead, criterion="binomial", seed=1
    )
    p, slopes = fit.predictions, np.column_stack([np.full(7, -fit.x[1]), doses - fit.x[0]])
    assert fit.x == pytest.approx([1.0757, 3.854], rel=2e-3)
    assert fit.covariance == pytest.approx(np.linalg.inv(slopes.T * 20 * p * (1 - p) @ slopes), rel=0.01)


@pytest.mark.parametrize("settings", [{"weights": 100}, {"weights": 0.01}, {"criterion": "nash-sutcliffe"}], ids=str)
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


@pytest.mark.parametrize("weight", [1, 30])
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


def test_log_fractions_that_sum_to_one_have_one_posterior_in_any_order():
    def model(x):
        return [x["a"], x["b"], x["c"]]

    medians = []
    for order in ("abc", "cab"):
        space = {name: so.Real(0.01, 1, log=True) for name in order}
        fit = so.calibrate(model, space, [0.2, 0.3, 0.5], sigma=0.3, constraints=["a + b + c == 1"], seed=1)
        post = fit.sample(model)
        medians.append([np.median(post.samples[:, post.names.index(name)]) for name in "abc"])
    points = np.random.default_rng(1).dirichlet([1, 1, 1], 400_000)
    weights = (
        (points > 0.01).all(axis=1) * stats.norm.pdf(points, [0.2, 0.3, 0.5], 0.3).prod(axis=1) / points.prod(axis=1)
    )
    exact = np.quantile(points, 0.5, axis=0, weights=weights, method="inverted_cdf")
    assert np.abs(np.array(medians) - exact).max() < 0.04


# Combinations


def test_a_given_sigma_is_checked_beside_one_that_is_estimated():
    fit = so.calibrate(wells, BOX, so.Series(WELLS, sigma={"head": 0.003, "flow": "estimate"}), seed=1)
    assert any("head" in warning and "what sigma allows" in warning for warning in fit.warnings)


@pytest.mark.parametrize("budget", [None, 80])
def test_a_fit_that_rests_on_an_inequality_keeps_to_it(budget):
    def fitted(constraint):
        space, observed = {"a": (-9, 9), "b": (-9, 9)}, line([1, 2]) + 0.1 * ERRORS
        return so.calibrate(
            lambda x: line([*x.values()]), space, observed, sigma=0.1, constraints=[constraint], budget=budget, seed=1
        )

    fit, along = fitted("a + b <= 2.9"), np.linalg.norm(DESIGN @ [1, -1])
    assert list(fit.stderr.values()) == pytest.approx([0.1 / along] * 2, rel=0.01)
    assert "rests on a constraint" in fit.predict(lambda x: x["a"]).warnings[0]
    assert "only a guide" in fitted("a * b <= 1.8").warnings[0]


def test_a_pair_of_keys_and_values_that_is_given_as_observations_is_pointed_out():
    fit = so.calibrate(lambda x: (T, line(x)), BOX, (T, line([1, 2]) + 0.1 * ERRORS), seed=1)
    assert any("probably keys" in warning for warning in fit.warnings)


def test_a_prediction_without_an_error_says_why():
    fit = so.calibrate(line, [so.Integer(0, 5), (-9, 9)], line([1, 2]) + ERRORS, seed=1)
    assert "x[0] to be known exactly" in fit.predict(lambda x: 2.0 * x[0]).warnings[0]
    assert "threshold" in fit.predict(lambda x: max(0, x[1] - 2.2)).warnings[0]
    assert not fit.predict(lambda x: x[1]).warnings


@pytest.mark.parametrize(("count", "settings"), [(2, {"sigma": "estimate"}), (3, {"autocorrelation": "estimate"})])
def test_too_few_observations_give_no_noise_level(count, settings):
    fit = so.calibrate(lambda x: line(x)[:count], [(-99, 99)] * 2, so.Series(FOUR[:count], **settings), seed=1)
    assert np.isnan(fit.stderr).all() and "Give sigma" in " ".join(fit.warnings)


@pytest.mark.parametrize(
    "settings", [{}, {"autocorrelation": "estimate"}, {"sigma": "estimate", "relative_sigma": "estimate"}], ids=str
)
def test_exact_data_give_intervals_without_width(settings):
    fit = so.calibrate(line, BOX, so.Series(line([1, 2]), **settings), seed=1)
    assert np.ravel(fit.intervals()) == pytest.approx([1, 1, 2, 2], abs=1e-5)
    assert fit.profile(line).run()["x[1]"] == pytest.approx([2, 2], abs=1e-5)


@pytest.mark.parametrize("start", [[-3, -2], [0, 0], [5, -4]])
def test_relative_errors_recover_from_a_start_of_the_wrong_sign(start):
    observed = so.Series(line([2, 1.5]) * (1 + 0.05 * ERRORS), relative_sigma="estimate")
    fit = so.calibrate(line, BOX, observed, x0=start, seed=1)
    assert fit.converged and fit.x == pytest.approx([2, 1.5], abs=0.1) and fit.nfev < 100


def test_a_generous_sigma_gives_a_robust_fit_no_alternatives():
    fit = so.calibrate(line, BOX, line([1, 2]) + 0.1 * ERRORS, sigma=5, criterion="huber", seed=1)
    assert fit.alternatives == []
