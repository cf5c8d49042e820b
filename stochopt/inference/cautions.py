"""Reasons to doubt a fit's error bars."""

import math

import numpy as np

from ..calibration.goodness import ONE_IN_A_THOUSAND, excess_of_chi_square, neighbour_correlation
from ..calibration.misfit import Misfit
from ..calibration.noise import Whitened
from ..core.errors import listing
from ..core.space import Space

_CLOSE_CORRELATION = 0.99
_EXACT = 1e-12  # of the observations: what is left is the rounding of floats
_UNLIKE = 2.0  # the ratio of two series' scatters, beyond what chance explains, from which one level misleads
_FAR_TOO_LARGE = 3.0  # times the residuals: a sigma that is only generous is the user's own choice

BLOCKED = (
    "The slopes at the fit lead on to a better one, but a constraint, a failing region or a jump is in the way. "
    "So the error bars are only a guide."
)
NOT_CONVERGED = "The fit has not converged, so the error bars are only a guide."


def is_exact(misfit: Misfit, predictions: np.ndarray, share: float = _EXACT) -> bool:
    data = misfit.observations
    errors, values = (predictions - data.values)[data.used], data.values[data.used]
    return bool(np.linalg.norm(errors) <= share * np.linalg.norm(values))


def of_fit(misfit: Misfit, fit: Whitened, freedom: int) -> list[str]:
    data, n = misfit.observations, len(fit.scores) - len(misfit.priors)
    cautions = []
    if fit.variances is not None and misfit.noise.is_stated and freedom > 0:
        cautions += _of_size(misfit, fit.scores[:n] / np.sqrt(fit.variances[:n]), freedom)
    elif freedom > 0:
        for group in (group for group in misfit.noise.groups if not group.estimated_levels):
            own = fit.scores[group.rows] / np.sqrt(group.emphasis)
            found = _of_size(misfit, own, max(1, round(len(own) * freedom / n)))
            cautions += [f"In {listing((part.name for part in group.parts), 3)}: {caution}" for caution in found]
    if n != len(misfit.rows):
        return cautions
    errors = np.zeros(len(data.values))
    errors[misfit.rows] = fit.scores[:n]
    return cautions + _of_pooling(misfit, errors) + _of_trends(misfit, errors)


def _of_size(misfit: Misfit, errors: np.ndarray, freedom: int) -> list[str]:
    """A chi-square test."""
    ratio = errors @ errors / freedom
    deviation = excess_of_chi_square(ratio, freedom)
    times = f"{math.sqrt(ratio):.3g} times"
    is_count = misfit.traits.variance is not None
    if deviation > ONE_IN_A_THOUSAND:
        cause = (
            "such counts allow: the model does not fit, or they scatter more"
            if is_count
            else "sigma allows: the model does not fit, or sigma is too small"
        )
        return [f"The residuals are {times} what {cause}. The error bars are then too narrow."]
    is_log = misfit.noise.is_on_a_curved_scale
    if is_count or not (1e-8 < ratio < _FAR_TOO_LARGE**-2 and (deviation < -ONE_IN_A_THOUSAND or is_log)):
        return []
    units = " On a log scale sigma is relative, so 0.05 means 5% of each value." if is_log else ""
    return [
        f"The residuals are only {times} what sigma says. If sigma is too large, the error bars are too wide.{units}"
    ]


def _of_pooling(misfit: Misfit, errors: np.ndarray) -> list[str]:
    """Do series that share one estimated level plainly differ in their scatter?"""
    noise, used = misfit.noise, misfit.observations.used
    pools = [misfit.observations.parts] if noise.is_pooled else [g.parts for g in noise.groups if g.estimated_levels]
    for parts in pools:
        series = [(errors[part.rows[used[part.rows]]], part.name) for part in parts]
        # The logarithm of a scatter that is estimated from n errors has a variance of 1 / 2n.
        logs = [
            (np.log(np.mean(own**2) + 1e-300) / 2, (2 * len(own)) ** -0.5, name) for own, name in series if len(own) > 2
        ]
        if len(logs) < 2:
            continue
        large = max(logs, key=lambda entry: entry[0] - 2 * entry[1])
        small = min(logs, key=lambda entry: entry[0] + 2 * entry[1])
        if large[0] - small[0] > math.log(_UNLIKE) + 2 * (large[1] + small[1]):
            ratio = math.exp(min(large[0] - small[0], 700))
            return [
                f"The scatter of {large[2]} is {ratio:.3g} times that of {small[2]}, but they share one noise level. "
                "So the fit and its error bars are off. Give each series a sigma of its own: "
                'sigma = "estimate" for each table, or sigma = { name = "estimate", ... } for the series of one.'
            ]
    return []


def _of_trends(misfit: Misfit, errors: np.ndarray) -> list[str]:
    data, alike = misfit.observations, []
    for part in data.parts:
        own = errors[np.concatenate([rows for rows, _ in data.sequences(part)])]
        correlation = neighbour_correlation(own)
        if len(own) >= 10 and correlation > max(0.3, 3 / math.sqrt(len(own))):
            alike.append(f"{part.name} are alike (correlation {correlation:.2f})")
    if not alike:
        return []
    return [
        f"Neighbouring residuals of {listing(alike, 3)}: the model misses a trend, or the errors are not independent. "
        'The error bars are then too narrow. For errors that drift, set autocorrelation = "estimate".'
    ]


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
