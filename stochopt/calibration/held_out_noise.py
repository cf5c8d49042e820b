"""The noise of observations that were not fitted: as they state it, or else that of the fitted series like them."""

from typing import NamedTuple

import numpy as np

from .fitted_noise import FittedNoise
from .measurement import Count, Measurement, Normal
from .observations import Observations, Part

_SAME = 1e-6  # noise levels that differ by less than this share are one level


class Measured(NamedTuple):
    """Some rows of the observations, and how a new measurement of them scatters."""

    rows: np.ndarray
    measurement: Measurement


def measurements_of(part: Part, data: Observations, noise: FittedNoise) -> list[Measured]:
    """For the held-out rows of a `part` of the `data`. Empty if their noise is not known."""
    traits, rows = noise.model.traits, part.rows[data.held_out[part.rows]]
    if traits.variance:  # where counts have totals, sigma is 1 / sqrt(total)
        sigmas = data.sigma[rows]
        return [
            Measured(rows[sigmas == sigma], Count(traits.variance, traits.draw, sigma))
            for sigma in np.unique(sigmas).tolist()
        ]
    scale = noise.scale
    if scale is None or traits.covariance is not None:
        return []
    table = part.member.data
    states_its_noise = part.has_sigma or (table.sigma is None and isinstance(table.relative_sigma, float))
    if states_its_noise and not table.is_fitted and not isinstance(table.relative_sigma, str):
        sigma = data.sigma[rows] if part.has_sigma else 0.0
        return [Measured(rows, Normal(sigma, table.relative_sigma or 0.0, scale))]

    twins = _fitted_like(part, noise.model.data, noise.model.is_pooled)
    level = _common_level(twins, noise, in_own_sigmas=part.has_sigma)
    if level is None:
        return []
    precision = np.sqrt(data.weight[rows]) if noise.takes_weight_as_precision(twins[0]) else 1.0
    sigma, relative = level.sigma * data.sigma[rows] / precision, level.relative / precision
    return [Measured(rows, Normal(sigma, relative, scale, noise.source_of(twins[0])))]


def _fitted_like(part: Part, fitted: Observations, is_pooled: bool) -> list[Part]:
    """The same series; or else those of its table, those of the same quantity, or all that share one level."""
    member = part.member
    same_series = [other for other in fitted.parts if other.name == part.name]
    if same_series or member.title or part.label in member.data.estimated:
        return same_series
    same_table = [other for other in fitted.parts if other.member.name == member.name]
    names = {member.own_name, member.data.name, member.data.column} - {""}
    same_quantity = [
        other
        for other in fitted.parts
        if names & {other.member.own_name, other.member.data.name, other.member.data.column}
    ]
    with_its_label = [other for other in same_quantity if other.label == part.label]
    # Tables that state nothing of their noise share one level in a fit, and so would this one.
    would_be_pooled = is_pooled and member.data.sigma is None
    in_its_unit = [other for other in fitted.parts if other.member.data.unit == member.data.unit and would_be_pooled]
    return same_table or with_its_label or same_quantity or in_its_unit


class _Level(NamedTuple):
    """Of a measurement with a weight of 1."""

    sigma: float
    relative: float


def _common_level(parts: list[Part], noise: FittedNoise, in_own_sigmas: bool) -> _Level | None:
    """None unless all their rows have the same. With `in_own_sigmas`, it is a factor on each row's stated sigma."""
    if not parts:
        return None
    data = noise.model.data
    sigmas, relatives = noise.sigmas
    levels = []
    for part in parts:
        rows = part.rows[data.used[part.rows]]
        precision = np.sqrt(data.weight[rows]) if noise.takes_weight_as_precision(part) else 1.0
        unit = data.sigma[rows] if in_own_sigmas else 1.0
        levels.append(np.array([sigmas[rows] / unit, relatives[rows]]) * precision)
    of_all_rows = np.hstack(levels)
    if (np.ptp(of_all_rows, axis=1) > _SAME * of_all_rows.max(axis=1)).any():
        return None
    return _Level(*of_all_rows[:, 0].tolist())
