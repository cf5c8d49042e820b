"""Reasons to doubt a fit's error bars."""

import math

import numpy as np

from ..calibration.criteria import LogResiduals
from ..calibration.goodness import ONE_IN_A_THOUSAND, excess_of_chi_square, neighbour_correlation
from ..calibration.misfit import Misfit
from ..core.errors import listing
from ..core.space import Space
from .linearised import Linearised

_CLOSE_CORRELATION = 0.99
_FAR_TOO_LARGE = 3.0  # times the residuals: a sigma that is only generous is the user's own choice

NOT_CONVERGED = "The fit has not converged, so the error bars are only a guide."


def of_fit(misfit: Misfit, fit: Linearised, freedom: int) -> list[str]:
    data, n = misfit.observations, len(fit.scores) - len(misfit.priors)
    if fit.scores @ fit.scores <= 1e-24 * np.sum((data.values / data.sigma)[data.used] ** 2):
        return []  # it is exact
    cautions = []
    if fit.variances is not None and misfit.noise_is_known and freedom > 0:
        cautions += _of_size(misfit, fit.scores[:n] / np.sqrt(fit.variances[:n]), freedom)
    return cautions + (_of_trends(misfit, fit.scores) if n == len(misfit.rows) else [])


def _of_size(misfit: Misfit, errors: np.ndarray, freedom: int) -> list[str]:
    """A chi-square test."""
    ratio = errors @ errors / freedom
    deviation = excess_of_chi_square(ratio, freedom)
    times = f"{math.sqrt(ratio):.3g} times"
    is_count = hasattr(misfit.criterion, "variance")
    if deviation > ONE_IN_A_THOUSAND:
        cause = (
            "such counts allow: the model does not fit, or they scatter more"
            if is_count
            else "sigma allows: the model does not fit, or sigma is too small"
        )
        return [f"The residuals are {times} what {cause}. The error bars are then too narrow."]
    is_log = isinstance(misfit.criterion, LogResiduals)
    if is_count or not (1e-8 < ratio < _FAR_TOO_LARGE**-2 and (deviation < -ONE_IN_A_THOUSAND or is_log)):
        return []
    units = " With the log criterion sigma is relative, so 0.05 means 5% of each value." * is_log
    return [
        f"The residuals are only {times} what sigma says. If sigma is too large, the error bars are too wide.{units}"
    ]


def _of_trends(misfit: Misfit, scores: np.ndarray) -> list[str]:
    data = misfit.observations
    errors = np.zeros(len(misfit.observations.values))
    alike = []
    errors[misfit.rows] = scores[: len(misfit.rows)]
    for part in data.parts:
        own = errors[part.rows[data.used[part.rows]]]
        correlation = neighbour_correlation(own)
        if len(own) >= 10 and correlation > max(0.3, 3 / math.sqrt(len(own))):
            alike.append(f"{part.name} are alike (correlation {correlation:.2f})")
    return [
        f"Neighbouring residuals of {listing(alike, 3)}: the model misses a trend, or the errors are not independent. "
        'The error bars are then too narrow. For errors that drift, set autocorrelation = "estimate".'
    ] * bool(alike)


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(np.isfinite(spread) & (spread > 0), spread, np.nan)
    return np.clip(covariance / spread / spread[:, None], -1, 1)


def of_bars(space: Space, covariance: np.ndarray) -> list[str]:
    correlation = correlation_of(covariance)
    spread = np.sqrt(np.diag(covariance))
    cautions = []
    pairs = np.argwhere(np.triu(np.abs(np.nan_to_num(correlation)), 1) > _CLOSE_CORRELATION)
    if len(pairs):
        words = [f"{space.free[i]} and {space.free[j]} ({correlation[i, j]:.6g})" for i, j in pairs]
        cautions.append(f"Highly correlated, so each is known only with the other: {listing(words, 5)}.")
    if loose := [name for name, s, width in zip(space.free, spread, space.high - space.low) if width / 2 < s < np.inf]:
        cautions.append(f"Poorly determined, with an interval wider than the bounds: {listing(loose)}.")
    return cautions
