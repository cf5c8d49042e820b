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
_TAIL = 3.0  # chi² passes its bound with a chance under exp(-3), or 5%
_FALSE_ALARMS = 0.01  # the chance that a sound prior has any observation called out of reach


class Spread(NamedTuple):
    """The members' standard deviation as a share of their prior draws', as a root mean square over the parameters."""

    kept: float
    due: float  # what the data would leave, according to the slopes
    has_collapsed: bool


class Misfit(NamedTuple):
    median: float  # of the members' chi² / n
    limit: float

    @property
    def is_poor(self) -> bool:
        return self.median > self.limit


def check_spread(runs: Runs, ensemble: Ensemble, prior: Prior) -> Spread:
    """Whether the members have lost more spread than the data can explain. It calls `correlate` once."""
    # The data take C Jᵀ (J C Jᵀ + I)⁻¹ J C from the prior's covariance, whose trace is k.
    jacobian = learn_slopes(runs, usable_rows(runs), prior.blocks).jacobian
    correlated = prior.correlate(jacobian)
    predictive = correlated @ jacobian.T + np.eye(len(jacobian))
    removed = np.trace(np.linalg.solve(predictive, correlated @ correlated.T))
    due = max(1 - removed / jacobian.shape[1], 0.0)

    rows = progress_of(runs, ensemble).rows
    before = _squared_deviations(np.clip(ensemble.draws[rows >= 0], prior.low, prior.high))
    after = _squared_deviations(runs.points[rows[rows >= 0]])
    kept = after.mean() / max(before.mean(), TINY)
    # With few parameters, both variances are uncertain. This is the standard error of the logarithm of their ratio.
    scatter = math.hypot(_relative_error_of_mean(before), _relative_error_of_mean(after))
    has_collapsed = kept * math.exp(_STANDARD_ERRORS * scatter) < _LEAST_VARIANCE_KEPT * due
    return Spread(math.sqrt(kept), math.sqrt(due), bool(has_collapsed))


def check_misfit(runs: Runs, ensemble: Ensemble) -> Misfit:
    """Whether the members fit the observations, as they were measured, worse than the noise explains."""
    rows = progress_of(runs, ensemble).rows
    m = runs.residuals.shape[1]
    # The chi² of a draw from the posterior has m degrees of freedom, as the truth's has. With few observations it
    # can be large by chance, up to this bound (Laurent and Massart 2000, lemma 1).
    by_chance = 1 + 2 * math.sqrt(_TAIL / m) + 2 * _TAIL / m
    return Misfit(float(np.median(runs.misfits()[rows[rows >= 0]])) / m, max(_POOR_FIT, by_chance))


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
