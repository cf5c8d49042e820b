import datetime

import numpy as np
import pytest
from scipy import optimize, special, stats

import stochopt as so

T = np.linspace(0, 4, 25)
SPACE = [(0.5, 8), (0.2, 4)]


def decay(x):
    return x[0] * np.exp(-x[1] * T)


OBSERVED = decay([2.5, 1.3]) * np.random.default_rng(3).lognormal(0, 0.1, 25) + 2.0 * (np.arange(25) == 9)
COVARIANCE = 0.6 ** np.abs(np.arange(25)[:, None] - np.arange(25))


def kge(p):
    return 1 - np.linalg.norm(
        [np.corrcoef(p, OBSERVED)[0, 1] - 1, p.std() / OBSERVED.std() - 1, p.mean() / OBSERVED.mean() - 1]
    )


@pytest.mark.parametrize(
    ("criterion", "formula", "budget"),
    [
        ("least-squares", lambda z, p: z @ z, 40),
        ("weighted", lambda z, p: z @ z, 40),
        (so.criteria.Weighted(COVARIANCE), lambda z, p: z @ np.linalg.solve(COVARIANCE, z), 40),
        ("absolute", lambda z, p: np.abs(z).sum(), 300),
        ("cauchy", lambda z, p: np.log(1 + z**2).sum(), 80),
        ("huber", lambda z, p: 2 * special.huber(1.345, z).sum(), 80),
        ("bounded", lambda z, p: np.exp(-np.exp(-(z**2) / 2)).sum(), 150),
        ("log", lambda z, p: np.sum((np.log(p / OBSERVED) / 0.2) ** 2), 40),
        (
            "nash-sutcliffe",
            lambda z, p: np.sum((p - OBSERVED) ** 2) / np.sum((OBSERVED - OBSERVED.mean()) ** 2),
            40,
        ),
        ("kling-gupta", lambda z, p: (1 - kge(p)) ** 2, 100),
        ("kernel", lambda z, p: -stats.gaussian_kde(p, 1.06 * 25**-0.2).logpdf(OBSERVED).sum(), 300),
    ],
)
def test_each_criterion_is_its_formula_and_is_minimised(criterion, formula, budget):
    def value(x):
        return formula((decay(x) - OBSERVED) / 0.2, decay(x))

    fit = so.calibrate(decay, SPACE, OBSERVED, sigma=0.2, criterion=criterion, budget=budget, seed=1)
    assert fit.fun == pytest.approx(value(fit.x))
    assert fit.fun <= optimize.minimize(value, [2.5, 1.3], method="Nelder-Mead", tol=1e-10).fun * (1 + 1e-5)


def test_the_best_order_statistic():
    sample = np.random.default_rng(1).normal(1, 1, 20)
    fit = so.calibrate(
        lambda x: stats.norm.cdf(sample - x[0]), [(-1, 3)], sample, criterion="best-order-statistic", seed=1
    )
    exact = optimize.minimize_scalar(
        lambda m: np.sum((stats.norm.cdf(np.sort(sample) - m) - np.arange(1, 21) / 21) ** 2)
    )
    assert fit.x[0] == pytest.approx(exact.x, abs=1e-5) and np.isnan(fit.rmse)


@pytest.mark.long
@pytest.mark.parametrize("criterion", ["huber", "cauchy"])
def test_robust_error_bars_match_the_scatter_of_the_fits(criterion):
    rng, runs = np.random.default_rng(1), 60
    options = {"sigma": 1, "criterion": criterion, "method": "gauss-newton", "budget": 20}
    fits = [so.calibrate(lambda x: np.full(60, x[0]), [(-3, 3)], rng.standard_t(2, 60), **options) for _ in range(runs)]
    assert np.std([fit.x[0] / fit.stderr[0] for fit in fits]) == pytest.approx(1, abs=3 / (2 * runs) ** 0.5)


def test_sigmas_and_priors_give_the_gaussian_posterior():
    sigma, design = np.linspace(0.1, 0.5, 25), np.column_stack([T, np.ones(25)])
    fit = so.calibrate(
        lambda x: design @ [x["a"], x["b"]],
        dict.fromkeys("ab", (-5, 5)),
        OBSERVED,
        sigma=sigma,
        priors={"a": (1, 0.05)},
        seed=1,
    )
    covariance = np.linalg.inv(design.T / sigma**2 @ design + np.diag([400, 0]))
    assert list(fit.x.values()) == pytest.approx(covariance @ (design.T / sigma**2 @ OBSERVED + [400, 0]))
    assert fit.covariance == pytest.approx(covariance, rel=1e-5)


def test_several_series_with_weights_a_warm_up_and_gaps():
    observed = {"head": so.Series([99, 1, None, 1], warmup=1), "flow": so.Series([4, np.nan], weight=4)}
    fit = so.calibrate(lambda x: {"head": [np.nan, x[0], np.nan, x[0]], "flow": [x[0], 0]}, [(0, 9)], observed, seed=1)
    assert (fit.x[0], fit.nobserved, fit.nmissing) == (pytest.approx((1 + 1 + 4 * 4) / 6), 3, 2)
    assert fit.rmse == pytest.approx(np.sqrt((4 + 4 + 1) / 3))


@pytest.mark.parametrize("day", [float, lambda n: datetime.date(2020, 2, 27) + datetime.timedelta(n)])
def test_predictions_are_interpolated_to_the_keys(day):
    observed = so.Series([2, 8, 6], keys=[day(1), day(4), day(3)])
    assert so.calibrate(lambda x: ([day(0), day(5)], [0, 5 * x[0]]), [(0, 9)], observed, seed=1).x[0] == pytest.approx(
        2
    )
    assert "but not" in so.calibrate(lambda x: ([day(0), day(3)], [0, 1]), [(0, 9)], observed, budget=1).message


def test_labels_are_matched_exactly():
    observed = so.Series([2, 4], keys=["north", "south"])
    assert (
        so.calibrate(lambda x: (["south", "east", "north"], [2 * x[0], 0, x[0]]), [(0, 9)], observed, seed=1).rmse
        < 1e-9
    )


def test_a_nan_prediction_fails_the_trial():
    fit = so.calibrate(lambda x: [x[0], np.nan if x[0] > 0.4 else 0], [(0, 1)], [0.1, 0], seed=1)
    assert fit.trials[0].reason == "the prediction for row 2 is nan" and fit.x[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observed": np.ones(26)}, "26 observations but 25 predictions"),
        ({"sigma": np.arange(25) != 6}, "sigma at row 7 is 0.0"),
        ({"sigma": [1, 2]}, "2 sigmas for 25 observations"),
        ({"observed": [np.inf] * 25}, "observation at row 1 is inf"),
        ({"observed": [np.nan] * 25}, "None of the 25"),
        ({"observed": np.zeros(2_000_001)}, "limit is 2000000"),
        ({"observed": -OBSERVED, "criterion": "log"}, "no logarithm"),
        ({"criterion": "hubert"}, "Did you mean 'huber'"),
        ({"priors": {0: (1, 1)}}, "give every series a sigma"),
        ({"priors": {0: (1, 0)}, "sigma": 1}, "standard deviation > 0"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        so.calibrate(decay, SPACE, **{"observed": OBSERVED} | options)


def test_a_masked_value_is_missing():
    fit = so.calibrate(lambda x: x[0] * np.arange(1, 4), [(0, 5)], np.ma.masked_equal([1, -999, 3], -999), seed=1)
    assert (fit.x[0], fit.nmissing) == (pytest.approx(1), 1)
    assert so.minimize(lambda x: np.ma.masked, [(0, 1)], budget=1).nfailed == 1


def test_transposed_predictions_are_refused():
    with pytest.raises(ValueError, match=r"shape \(3, 2\), but the predictions \(2, 3\)"):
        so.calibrate(lambda x: np.ones((2, 3)), [(0, 5)], np.ones((3, 2)))


def test_repeated_keys_are_matched_by_row_or_refused():
    keys, values = [1, 2, 1, 2], np.array([1, 2, 10, 20])
    observed = so.Series(values, keys=keys)
    assert so.calibrate(lambda x: (keys, x[0] * values), [(0, 5)], observed, seed=1).x[0] == pytest.approx(1)
    with pytest.raises(ValueError, match="different values at one key"):
        so.calibrate(lambda x: ([2, 1, 2, 1], values), [(0, 5)], observed)


def test_a_result_names_its_efficiency():
    fit = so.calibrate(decay, SPACE, OBSERVED, criterion="kling-gupta", budget=20)
    assert ["KGE", f"{kge(decay(fit.x)):.4f}"] in [line.split() for line in repr(fit).splitlines()]


def test_a_prediction_that_is_not_finite_is_named_by_its_series_and_key():
    observed = {"flow": so.Series([1, 1, 1], keys=[10, 20, 30])}
    fit = so.calibrate(lambda x: {"flow": [1, np.nan, 1]}, [(0, 1)], observed, budget=1)
    assert fit.trials[0].reason == "the prediction for flow at 20 is nan"


@pytest.mark.parametrize(
    ("criterion", "count", "totals"), [("binomial", 5, 5), ("binomial", 0, 5), ("poisson", 0, None)]
)
def test_counts_that_are_all_at_an_end_of_their_range_converge_there(criterion, count, totals):
    observed = so.Series([count] * 4, totals=totals)
    fit = so.calibrate(lambda x: np.full(4, x[0]), [(0, 1)], observed, criterion=criterion, seed=1)
    assert fit.converged and fit.x[0] == count / 5


def test_counts_without_a_background_converge():
    doses, counts = np.arange(5.0), np.array([0, 1, 6, 10, 10])
    fit = so.calibrate(lambda x: x[0] * doses + x[1], [(0, 9), (0, 3)], counts, criterion="poisson", seed=1)
    assert fit.converged and fit.x == pytest.approx([counts.sum() / doses.sum(), 0], abs=0.01)
    assert fit.stderr[0] == pytest.approx(counts.sum() ** 0.5 / doses.sum(), rel=0.01)


@pytest.mark.parametrize(("criterion", "totals", "word"), [("binomial", 5, "shares"), ("poisson", None, "rates")])
def test_fractions_in_the_place_of_counts_are_warned_of(criterion, totals, word):
    def warnings(values):
        observed = so.Series(values, totals=totals)
        return so.calibrate(lambda x: np.full(4, x[0]), [(0.01, 0.9)], observed, criterion=criterion, seed=1).warnings

    assert any("holds 0.2" in warning and word in warning for warning in warnings([0.2, 0.4, None, 0.6]))
    assert not any("whole number" in warning for warning in warnings([1, 0, None, 1]))


@pytest.mark.parametrize("criterion", ["poisson", "binomial"])
def test_a_count_that_is_certain_leaves_the_others_their_fisher_information(criterion):
    doses, counts = np.arange(6.0), np.array([0, 2, 4, 9, 10, 15])
    total = 40 if criterion == "binomial" else 1
    observed = so.Series(counts, totals=total if criterion == "binomial" else None)

    def model(x):
        return (x["a"] * doses ** x["power"] + x["background"]) / total

    space = {"a": (0.1, 3), "power": (0.3, 1.5), "background": (0, 3)}
    fit = so.calibrate(model, space, observed, criterion=criterion, seed=1)
    means = total * model(fit.x)[1:]
    variances = means * (1 - means / total) if criterion == "binomial" else means
    slopes = np.column_stack([means / fit.x["a"], means * np.log(doses[1:])])
    errors = np.sqrt(np.diag(np.linalg.inv(slopes.T / variances @ slopes)))
    assert fit.converged and fit.flags == {"background": "on a bound"}
    assert [fit.stderr["a"], fit.stderr["power"]] == pytest.approx(errors, rel=0.01)
