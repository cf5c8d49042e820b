"""Stated and estimated noise, against generalised least squares and generalised linear models."""

import numpy as np
import pytest
from scipy import linalg, optimize, special

import stochopt as so

T = np.linspace(0, 4, 40)
DESIGN, BOX = np.column_stack([np.ones(40), T]), [(-9, 9)] * 2
ERRORS = np.random.default_rng(2).normal(size=40)
COVARIANCE = 0.04 * linalg.toeplitz(0.7 ** np.arange(40))
DRIFTING = DESIGN @ [1, 2] + np.linalg.cholesky(COVARIANCE) @ ERRORS


def line(x):
    return DESIGN @ x


def generalised(observed, covariance, design=DESIGN):
    spread = np.linalg.inv(design.T @ np.linalg.solve(covariance, design))
    return spread @ design.T @ np.linalg.solve(covariance, observed), spread


@pytest.mark.parametrize("factor", [1, 100])
def test_a_covariance_is_taken_as_it_is_given(factor):
    fit = so.calibrate(line, BOX, DRIFTING, criterion=so.criteria.Weighted(factor * COVARIANCE), seed=1)
    assert fit.covariance == pytest.approx(generalised(DRIFTING, factor * COVARIANCE)[1], rel=1e-4)


def test_sigma_beside_a_covariance_counts_once_or_is_refused():
    with pytest.raises(so.InvalidValue, match="twice"):
        so.calibrate(line, BOX, DRIFTING, sigma=0.2, criterion=so.criteria.Weighted(COVARIANCE))
    fit = so.calibrate(line, BOX, DRIFTING, sigma=0.2, criterion=so.criteria.Weighted(COVARIANCE / 0.04), seed=1)
    assert fit.covariance == pytest.approx(generalised(DRIFTING, COVARIANCE)[1], rel=1e-4)


def test_sigma_means_the_same_under_nash_sutcliffe():
    fit = so.calibrate(line, BOX, DRIFTING, sigma=0.3, criterion="nash-sutcliffe", seed=1)
    assert fit.covariance == pytest.approx(0.09 * np.linalg.inv(DESIGN.T @ DESIGN), rel=1e-4)


def test_a_sigma_in_the_wrong_units_for_the_log_criterion_is_pointed_out():
    fit = so.calibrate(line, [(1, 999)] * 2, line([100, 50]) + 5 * ERRORS, sigma=5, criterion="log", seed=1)
    assert "sigma is relative" in " ".join(fit.warnings)


def test_a_given_autocorrelation_is_generalised_least_squares_even_with_gaps():
    kept = np.delete(np.arange(40), [5, 6, 20])
    series = so.Series(np.where(np.isin(np.arange(40), kept), DRIFTING, np.nan), sigma=0.2, autocorrelation=0.7)
    best, covariance = generalised(DRIFTING[kept], COVARIANCE[np.ix_(kept, kept)], DESIGN[kept])
    fit = so.calibrate(line, BOX, series, seed=1)
    assert fit.x == pytest.approx(best, rel=1e-5) and fit.covariance == pytest.approx(covariance, rel=1e-3)


def test_an_estimated_autocorrelation_gives_the_likeliest_fit():
    def deviance(z):
        correlation, errors = linalg.toeplitz(np.tanh(z[2]) ** np.arange(40)), DRIFTING - line(z[:2])
        return 40 * np.log(errors @ np.linalg.solve(correlation, errors)) + np.linalg.slogdet(correlation)[1]

    fit = so.calibrate(line, BOX, so.Series(DRIFTING, autocorrelation="estimate"), seed=1)
    assert fit.x == pytest.approx(optimize.minimize(deviance, [1, 2, 0.5]).x[:2], abs=1e-3)
    about = fit.series["observed"]
    covariance = about["sigma"] ** 2 * linalg.toeplitz(about["autocorrelation"] ** np.arange(40))
    assert fit.covariance == pytest.approx(generalised(DRIFTING, covariance)[1], rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_estimated_sigmas_weigh_series_whatever_their_units(unit):
    heads, flows = line([1, 2]) + 0.01 * ERRORS, 2 * T**2 + 0.5 * ERRORS[::-1]
    observed = {
        "head": so.Series(heads, sigma="estimate", unit="m"),
        "flow": so.Series(unit * flows, sigma="estimate"),
    }
    fit = so.calibrate(lambda x: {"head": line(x), "flow": unit * x[1] * T**2}, BOX, observed, seed=1)
    best = optimize.minimize(
        lambda x: np.log(np.sum((line(x) - heads) ** 2) * np.sum((x[1] * T**2 - flows) ** 2)), [1, 2]
    )
    assert fit.x == pytest.approx(best.x, abs=1e-5) and fit.series["flow"]["sigma"] / unit == pytest.approx(
        0.5, rel=0.2
    )
    assert not any(row.startswith("RMSE") for row in repr(fit).splitlines())


def test_counts_have_fishers_errors():
    counts = np.random.default_rng(1).poisson(np.exp(line([0.1, 0.6])))
    fit = so.calibrate(lambda x: np.exp(line(x)), [(-2, 2)] * 2, counts, criterion="poisson", seed=1)
    best = optimize.root(lambda x: DESIGN.T @ (counts - np.exp(line(x))), [0, 0.5]).x
    assert fit.x == pytest.approx(best, abs=1e-4)
    assert fit.covariance == pytest.approx(np.linalg.inv(DESIGN.T * np.exp(line(best)) @ DESIGN), rel=1e-3)


def test_totals_make_a_binomial_fit():
    totals = np.arange(5, 45)
    counts = np.random.default_rng(1).binomial(totals, special.expit(line([-2, 1])))
    fit = so.calibrate(
        lambda x: special.expit(line(x)), BOX, so.Series(counts, totals=totals), criterion="binomial", seed=1
    )
    best = optimize.root(lambda x: DESIGN.T @ (counts - totals * special.expit(line(x))), [-2, 1]).x
    variances = totals * special.expit(line(best)) * special.expit(-line(best))
    assert (np.abs(fit.x - best) < 0.02 * fit.stderr).all()
    assert fit.covariance == pytest.approx(np.linalg.inv(DESIGN.T * variances @ DESIGN), rel=1e-3)
