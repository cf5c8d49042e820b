"""Signs that an ensemble should not be believed: collapse, a poor fit, and observations out of the prior's reach."""

import math
from typing import NamedTuple

import numpy as np

from .arrays import TINY, squared_norms
from .distributions import two_sided_quantile
from .smoother_runs import Ensemble, Prior, Runs, progress_of
from .smoother_slopes import learn_slopes, usable_rows

_LEAST_VARIANCE_KEPT = 0.7  # of what is due. With less, a 90% interval holds under 83% of the truths.
_STANDARD_ERRORS = 3  # of the members' variance, that are put down to chance
_POOR_FIT = 3.0  # chi² / n: the residuals are over 1.7 sigma, which a fair guess of sigma does not explain
_POOR_BEST_FIT = 1.5  # the same for the best member. Sigmas that are so much too small narrow the intervals by a fifth.
_TAIL = 3.0  # chi² passes its bound with a chance under exp(-3), or 5%
_TAIL_OF_A_MEMBER = 7.0  # under 0.1%, since there are many members
_STRANDED = 2.0  # times that bound, since in a curved model sound members have a longer tail than chi²
_ROOM = 1.5  # standard deviations. A bound that is nearer than this takes over a tenth of the variance.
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
    # The data take C Jᵀ (J C Jᵀ + I)⁻¹ J C from the prior's covariance, whose diagonal is 1.
    jacobian = learn_slopes(runs, usable_rows(runs), prior.blocks).jacobian
    correlated = prior.correlate(jacobian)
    predictive = correlated @ jacobian.T + np.eye(len(jacobian))
    variances = np.maximum(1 - np.sum(correlated * np.linalg.solve(predictive, correlated), axis=0), 0)

    rows = progress_of(runs, ensemble).rows
    draws, points = np.clip(ensemble.draws[rows >= 0], prior.low, prior.high), runs.points[rows[rows >= 0]]
    # The slopes know nothing of bounds, which rightly narrow a parameter that the data press against them.
    centre = points.mean(axis=0)
    has_room = np.minimum(centre - prior.low, prior.high - centre) >= _ROOM * np.sqrt(variances)
    if not has_room.any():
        return Spread(math.nan, math.nan, has_collapsed=False)

    due = float(variances[has_room].mean())
    before, after = _squared_deviations(draws[:, has_room]), _squared_deviations(points[:, has_room])
    kept = after.mean() / max(before.mean(), TINY)
    # With few parameters, both variances are uncertain. This is the standard error of the logarithm of their ratio.
    scatter = math.hypot(_relative_error_of_mean(before), _relative_error_of_mean(after))
    has_collapsed = kept * math.exp(_STANDARD_ERRORS * scatter) < _LEAST_VARIANCE_KEPT * due
    return Spread(math.sqrt(kept), math.sqrt(due), bool(has_collapsed))


def misfit_of_members(residuals: np.ndarray) -> Misfit:
    """Whether the members, whose whitened residuals are (N, m), fit worse than the noise explains."""
    m = residuals.shape[1]
    misfits, by_chance = squared_norms(residuals) / m, _misfit_by_chance(m, _TAIL)
    median = float(np.median(misfits))
    return Misfit(median, bool(median > max(_POOR_FIT, by_chance) or misfits.min() > max(_POOR_BEST_FIT, by_chance)))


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
    """The observations that the prior cannot explain, given the whitened residuals (N, m) of its draws that succeeded.

    If the prior is sound, an observation is one more draw of its simulated value, plus noise. It is out of reach when
    it lies outside Student's prediction interval, widened for there being m of them, and beyond every run.
    """
    count, m = residuals.shape
    if count < 2:
        return np.zeros(0, int)
    spread = np.sqrt(residuals.var(axis=0, ddof=1) * (1 + 1 / count) + 1)
    is_far = np.abs(residuals.mean(axis=0)) > two_sided_quantile(1 - _FALSE_ALARMS / m, count - 1) * spread
    is_beyond = (residuals > 0).all(axis=0) | (residuals < 0).all(axis=0)
    return np.flatnonzero(is_far & is_beyond)


def _squared_deviations(points: np.ndarray) -> np.ndarray:
    return squared_norms(points - points.mean(axis=0))


def _relative_error_of_mean(values: np.ndarray) -> float:
    return float(values.std() / math.sqrt(len(values)) / max(values.mean(), TINY))
