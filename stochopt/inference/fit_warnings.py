"""Warnings about a fit's residuals and its error bars."""

import math
from typing import NamedTuple

import numpy as np

from ..calibration.goodness import ONE_IN_A_THOUSAND, excess_of_chi_square, neighbour_correlation
from ..calibration.misfit import Misfit
from ..calibration.noise import Whitened
from ..calibration.observations import Part
from ..calibration.series import ESTIMATE
from ..core.errors import listing
from ..core.space import Space
from ..numerics.arrays import TINY
from .frame import LARGEST_EXPONENT

# These are rules of thumb.
_CLOSE_CORRELATION = 0.99
_EXACT = 1e-12  # of the observations: what is left is the rounding of floats
_UNLIKE = 2.0  # the ratio of two series' scatters, beyond what chance explains, from which one level misleads
_FAR_TOO_LARGE = 3.0  # times the residuals: a sigma that is only generous is the user's own choice
_MADE_UP = 1e-8  # chi-square / freedom, below which the data are taken to be made without noise
_FEWEST_FOR_A_SCATTER = 3  # residuals
_FEWEST_FOR_A_TREND = 10  # residuals
_WEAKEST_TREND = 0.3  # the correlation of neighbouring residuals, however many there are
_SURE_TREND = 3  # standard errors of that correlation, each of which is 1 / sqrt(residuals)
_AT_ITS_LIMIT = 0.9989  # an estimated autocorrelation is held to 0.999

BLOCKED = (
    "The slopes at the fit lead on to a better one, but a constraint, a failing region or a jump is in the way. "
    "So the error bars are only a guide."
)
NOT_CONVERGED = "The fit has not converged, so the error bars are only a guide."


def is_exact(misfit: Misfit, predictions: np.ndarray, share: float = _EXACT) -> bool:
    """Do the predictions match the observations to within this share of their norm?"""
    data = misfit.observations
    errors = (predictions - data.values)[data.used]
    return bool(np.linalg.norm(errors) <= share * np.linalg.norm(data.values[data.used]))


def of_residuals(misfit: Misfit, fit: Whitened, freedom: int) -> list[str]:
    """Where the residuals contradict the noise model: in their size, between series, or along a series."""
    scores = fit.scores[: len(fit.scores) - len(misfit.priors)]
    warnings = _of_stated_levels(misfit, fit, len(scores), freedom)
    if len(scores) == len(misfit.rows):  # there is one for each observation
        by_observation = np.zeros(len(misfit.observations.values))
        by_observation[misfit.rows] = scores
        warnings += _of_pooling(misfit, by_observation)
        warnings += _of_trends(misfit, by_observation)
    return warnings + _of_drifts(fit)


def _of_stated_levels(misfit: Misfit, fit: Whitened, n: int, freedom: int) -> list[str]:
    """Test the size of the n scores: all at once if every level is stated, and else in each group whose level is."""
    if freedom <= 0:
        return []
    if fit.variances is not None and misfit.noise.is_stated:
        return _of_size(misfit, fit.scores[:n] / np.sqrt(fit.variances[:n]), freedom)
    warnings = []
    for group in misfit.noise.groups:
        if group.estimated_levels:
            continue
        errors = fit.scores[group.rows] / np.sqrt(group.emphasis)
        own_freedom = max(1, round(len(errors) * freedom / n))
        names = listing((part.name for part in group.parts), 3)
        warnings += [f"In {names}: {warning}" for warning in _of_size(misfit, errors, own_freedom)]
    return warnings


def _of_size(misfit: Misfit, errors: np.ndarray, freedom: int) -> list[str]:
    """A chi-square test of errors that should have a variance of 1."""
    ratio = errors @ errors / freedom
    deviation = excess_of_chi_square(ratio, freedom)
    times = f"{math.sqrt(ratio):.3g} times"
    is_count = misfit.traits.variance is not None
    if deviation > ONE_IN_A_THOUSAND:
        if is_count:
            cause = "such counts allow: the model does not fit, or they scatter more"
        else:
            cause = "sigma allows: the model does not fit, or sigma is too small"
        return [f"The residuals are {times} what {cause}. The error bars are then too narrow."]

    if is_count or not _MADE_UP < ratio < _FAR_TOO_LARGE**-2:
        return []
    warning = f"The residuals are only {times} what sigma says. If sigma is too large, the error bars are too wide."
    if misfit.noise.is_on_a_curved_scale:  # a sigma in the wrong units is then likely, even without a sure test
        return [f"{warning} On a log scale sigma is relative, so 0.05 means 5% of each value."]
    if deviation < -ONE_IN_A_THOUSAND:
        return [warning]
    return []


class _Scatter(NamedTuple):
    """The logarithm of the root mean square of a series' errors."""

    name: str
    log: float
    stderr: float


def _scatters_of(parts: list[Part], used: np.ndarray, errors: np.ndarray) -> list[_Scatter]:
    scatters = []
    for part in parts:
        own = errors[part.rows[used[part.rows]]]
        if len(own) >= _FEWEST_FOR_A_SCATTER:
            # The logarithm of a scatter that is estimated from n errors has a variance of 1 / 2n.
            scatters.append(_Scatter(part.name, np.log(np.mean(own**2) + TINY) / 2, (2 * len(own)) ** -0.5))
    return scatters


def _of_pooling(misfit: Misfit, errors: np.ndarray) -> list[str]:
    """Do series that share one estimated level differ in their scatter, even with two standard errors' leeway each?"""
    if misfit.noise.is_pooled:
        pools = [misfit.observations.parts]
    else:
        pools = [group.parts for group in misfit.noise.groups if group.estimated_levels]
    for parts in pools:
        scatters = _scatters_of(parts, misfit.observations.used, errors)
        if len(scatters) < 2:
            continue
        large = max(scatters, key=lambda scatter: scatter.log - 2 * scatter.stderr)
        small = min(scatters, key=lambda scatter: scatter.log + 2 * scatter.stderr)
        if large.log - small.log > math.log(_UNLIKE) + 2 * (large.stderr + small.stderr):
            ratio = math.exp(min(large.log - small.log, LARGEST_EXPONENT))
            return [
                f"The scatter of {large.name} is {ratio:.3g} times that of {small.name}, but they share one noise "
                "level. So the fit and its error bars are off. Give each series a sigma of its own: "
                'sigma = "estimate" for each table, or sigma = { name = "estimate", ... } for the series of one.'
            ]
    return []


def _of_trends(misfit: Misfit, errors: np.ndarray) -> list[str]:
    """Are neighbouring errors within a series alike?"""
    data, alike = misfit.observations, []
    for part in data.parts:
        own = errors[np.concatenate([rows for rows, _ in data.sequences(part)])]
        correlation = neighbour_correlation(own)
        if len(own) >= _FEWEST_FOR_A_TREND and correlation > max(_WEAKEST_TREND, _SURE_TREND / math.sqrt(len(own))):
            alike.append(f"{part.name} are alike (correlation {correlation:.2f})")
    if not alike:
        return []
    return [
        f"Neighbouring residuals of {listing(alike, 3)}: the model misses a trend, or the errors are not independent. "
        'The error bars are then too narrow. For errors that drift, set autocorrelation = "estimate".'
    ]


def _of_drifts(fit: Whitened) -> list[str]:
    """The restricted likelihood may rise all the way to a random walk, whose level grows without end."""
    names = [
        part.name
        for source in fit.sources
        if source.group.given_correlation == ESTIMATE and source.level.correlation > _AT_ITS_LIMIT
        for part in source.group.parts
    ]
    if not names:
        return []
    return [
        f"In {listing(names, 3)}: The autocorrelation is estimated at its limit, so the errors cannot be told from a "
        "drift. The noise level and the error bars are then only a guide. State the autocorrelation as a number, or "
        "improve the model."
    ]


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """The correlation matrix. It is NaN for a parameter whose variance is 0 or not finite."""
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(np.isfinite(spread) & (spread > 0), spread, np.nan)
    return np.clip(covariance / spread / spread[:, None], -1, 1)


def of_error_bars(space: Space, covariance: np.ndarray) -> list[str]:
    """Which parameters are highly correlated, and which are hardly determined within their bounds?"""
    warnings = []
    correlation = correlation_of(covariance)
    above_the_diagonal = np.triu(np.abs(np.nan_to_num(correlation)), 1)
    pairs = np.argwhere(above_the_diagonal > _CLOSE_CORRELATION)
    if len(pairs):
        words = [f"{space.free[i]} and {space.free[j]} ({correlation[i, j]:.6g})" for i, j in pairs]
        warnings.append(f"Highly correlated, so each is known only with the other: {listing(words, 5)}.")
    stderr = np.sqrt(np.diag(covariance))
    is_loose = np.isfinite(stderr) & (stderr > (space.high - space.low) / 2)
    if is_loose.any():
        names = [space.free[axis] for axis in np.flatnonzero(is_loose)]
        warnings.append(f"Poorly determined, with an interval wider than the bounds: {listing(names)}.")
    return warnings
