"""Signs that an ensemble should not be believed: collapse, a poor fit, and observations out of the prior's reach."""

import math
from typing import NamedTuple

import numpy as np

from .arrays import TINY, squared_norms
from .distributions import two_sided_quantile
from .smoother_runs import NO_RUN, Ensemble, Prior, Runs, progress_of
from .smoother_slopes import learn_slopes, usable_rows

# Collapse.
_LEAST_VARIANCE_KEPT = 0.7  # of the posterior's variance. With less, a 90% interval holds under 83% of the truths.
_STANDARD_ERRORS = 3  # a shortfall in the members' variance of up to this many standard errors is put down to chance
_ROOM = 1.5  # standard deviations. A bound that is nearer than this takes over a tenth of the variance.

# The fit.
_POOR_FIT = 3.0  # chi² / n: the residuals are over 1.7 sigma, which a fair guess of sigma does not explain
_POOR_BEST_FIT = 1.5  # the same for the best member. Sigmas that are so much too small narrow the intervals by a fifth.
_TAIL = 3.0  # chi² passes its bound with a chance under exp(-3), or 5%
_TAIL_OF_A_MEMBER = 7.0  # under 0.1%, since there are many members
_STRANDED = 2.0  # times that bound, since in a curved model sound members have a longer tail than chi²
_FALSE_ALARMS = 0.01  # the chance that a sound prior has any observation called out of reach


class Spread(NamedTuple):
    """The members' standard deviation as a share of their prior draws', as a root mean square over the parameters."""

    kept: float
    due: float  # what the data would leave, according to the slopes
    has_collapsed: bool


class Misfit(NamedTuple):
    median: float  # of the members' chi² / n
    is_poor: bool


def check_spread(runs: Runs, ensemble: Ensemble, prior: Prior) -> Spread:
    """Whether the members have lost more spread than the data can explain. It calls `correlate` once."""
    variances = _posterior_variances(runs, prior)
    rows = progress_of(runs, ensemble).rows
    has_run = rows != NO_RUN
    draws = np.clip(ensemble.draws[has_run], prior.low, prior.high)
    points = runs.points[rows[has_run]]

    # The slopes know nothing of bounds, which rightly narrow a parameter that the data press against them.
    centre = points.mean(axis=0)
    to_nearer_bound = np.minimum(centre - prior.low, prior.high - centre)
    has_room = to_nearer_bound >= _ROOM * np.sqrt(variances)
    if not has_room.any():
        return Spread(math.nan, math.nan, has_collapsed=False)

    # Both are shares of the prior's variance.
    due = float(variances[has_room].mean())
    before, after = _squared_deviations(draws[:, has_room]), _squared_deviations(points[:, has_room])
    kept = after.mean() / max(before.mean(), TINY)

    # With few parameters, both variances are uncertain. This is the standard error of the logarithm of their ratio.
    log_error = math.hypot(_relative_error_of_mean(before), _relative_error_of_mean(after))
    kept_at_most = kept * math.exp(_STANDARD_ERRORS * log_error)
    return Spread(math.sqrt(kept), math.sqrt(due), has_collapsed=bool(kept_at_most < _LEAST_VARIANCE_KEPT * due))


def _posterior_variances(runs: Runs, prior: Prior) -> np.ndarray:
    """Each parameter's posterior variance (k,) in the linear model of the runs, where its prior variance is 1."""
    # The data take C Jᵀ (J C Jᵀ + I)⁻¹ J C from the prior's covariance.
    jacobian = learn_slopes(runs, usable_rows(runs), prior.blocks).jacobian
    correlated = prior.correlate(jacobian)
    predictive = correlated @ jacobian.T + np.eye(len(jacobian))
    explained = np.sum(correlated * np.linalg.solve(predictive, correlated), axis=0)
    return np.maximum(1 - explained, 0)


def misfit_of_members(residuals: np.ndarray) -> Misfit:
    """Whether the members, whose whitened residuals are (N, m), fit worse than the noise explains."""
    m = residuals.shape[1]
    misfits = squared_norms(residuals) / m
    median = float(np.median(misfits))
    by_chance = _misfit_by_chance(m, _TAIL)
    is_median_poor = median > max(_POOR_FIT, by_chance)
    is_best_poor = misfits.min() > max(_POOR_BEST_FIT, by_chance)
    return Misfit(median, is_poor=bool(is_median_poor or is_best_poor))


def stranded(residuals: np.ndarray) -> np.ndarray:
    """Whether each member, of whitened residuals (N, m), fits so much worse than the rest that it is no sound draw."""
    m = residuals.shape[1]
    misfits = squared_norms(residuals) / m
    usual = max(float(np.median(misfits)), 1.0)
    return misfits > _STRANDED * usual * _misfit_by_chance(m, _TAIL_OF_A_MEMBER)


def _misfit_by_chance(m: int, tail: float) -> float:
    """The chi² / m that a draw from the posterior passes with a chance under exp(-tail).

    Its chi² has m degrees of freedom, as the truth's has. The bound is Laurent and Massart's (2000, lemma 1).
    """
    return 1 + 2 * math.sqrt(tail / m) + 2 * tail / m


def out_of_reach(residuals: np.ndarray) -> np.ndarray:
    """The indices of the observations that the prior cannot explain, given its draws' whitened residuals (N, m).

    If the prior is sound, an observation is one more draw of its simulated value, plus noise. It is out of reach when
    it lies outside Student's prediction interval, widened for there being m of them, and beyond every run.
    """
    count, m = residuals.shape
    if count < 2:
        return np.zeros(0, int)
    spread = np.sqrt(residuals.var(axis=0, ddof=1) * (1 + 1 / count) + 1)
    quantile = two_sided_quantile(1 - _FALSE_ALARMS / m, count - 1)  # with Bonferroni's correction
    is_far = np.abs(residuals.mean(axis=0)) > quantile * spread
    is_beyond = (residuals > 0).all(axis=0) | (residuals < 0).all(axis=0)
    return np.flatnonzero(is_far & is_beyond)


def _squared_deviations(points: np.ndarray) -> np.ndarray:
    """Each point's squared distance from the mean of them all."""
    return squared_norms(points - points.mean(axis=0))


def _relative_error_of_mean(values: np.ndarray) -> float:
    """The standard error of the values' mean, as a share of that mean."""
    return float(values.std() / math.sqrt(len(values)) / max(values.mean(), TINY))
