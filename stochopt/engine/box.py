"""The box and the scales that a search is given, whatever bounds the user gave."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import attrs
import numpy as np

from ..core.errors import InvalidValue, listing
from ..core.space import Space
from .findings import Change, Finding

# But for the limits of floating point, these are rules of thumb.
_DECADE = math.log(10)  # the scale of a log parameter
_REACH = 10.0  # scales to a missing bound, or times as far as the search has come
# Around a start of 0, a side this wide says nothing, and its scale is taken as 1. A probe that is too short is seen
# to be, and is widened, but one that is too long may land on a plateau.
_NO_REAL_BOUNDS = 1e6
_FARTHEST = 1e150  # not far beyond this, a square overflows
_FARTHEST_LOG = 700.0  # the same for an exponential
_OUTGROWN_AT = 0.9  # of the way from the start to an invented bound: a search that has come so far needs more room


class Box(NamedTuple):
    """In a search's coordinates. Only the bounds that are missing are invented."""

    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray
    start: np.ndarray  # the user's, or else the middle
    open_below: np.ndarray  # where the low bound is invented, and could be farther away
    open_above: np.ndarray

    @property
    def bounds(self) -> np.ndarray:
        """The low and the high bounds, infinite where they are invented."""
        low = np.where(self.open_below, -np.inf, self.low)
        high = np.where(self.open_above, np.inf, self.high)
        return np.array([low, high])

    def is_outgrown_at(self, z: np.ndarray) -> bool:
        """Is this point close to an invented bound?"""
        too_low = z < self.start + _OUTGROWN_AT * (self.low - self.start)
        too_high = z > self.start + _OUTGROWN_AT * (self.high - self.start)
        return bool((self.open_below & too_low).any() or (self.open_above & too_high).any())


@attrs.frozen
class MeasuredScales(Finding):
    """What the outputs' response has shown the scales to be."""

    stored_name = "MeasuredScales"
    log: np.ndarray  # the axes on whose log scale they were measured
    scale: np.ndarray  # NaN where the first guess has held

    def after(self, change: Change) -> Self | None:
        return self if change.keeps_runs else None

    def on(self, log: np.ndarray) -> np.ndarray:
        """For a search with these log axes."""
        return np.where(self.log == log, self.scale, np.nan)


def require_scales(space: Space, x0: np.ndarray | None) -> None:
    """Refuse a parameter that lacks a bound, unless a start or a scale says how large it is."""
    is_unbounded = np.isinf(space.high - space.low) | (space.log & (space.low == 0))
    is_unknown = is_unbounded & np.isnan(space.scale)
    if x0 is not None:
        is_unknown &= np.isnan(x0)
    if is_unknown.any():
        names = [repr(space.free[axis]) for axis in np.flatnonzero(is_unknown)]
        raise InvalidValue(
            f"Nothing says how large {listing(names)} may be. Give both bounds; or a start, "
            "as x0 or `start`; or a `scale`, which is the size of a change that matters."
        )


class _AxisFacts(NamedTuple):
    """What is known of one parameter, in a search's coordinates. A number that is not known is NaN."""

    width: float
    is_discrete: bool
    is_log: bool
    given_start: float
    start: float
    reached: float  # by the best point
    stated_scale: float
    measured_scale: float


def _scale_of(axis: _AxisFacts) -> float:
    """Until it is measured this is a guess, which only sizes the first probe."""
    if axis.is_discrete:
        return axis.width
    if not math.isnan(axis.measured_scale):
        return axis.measured_scale
    if not math.isnan(axis.stated_scale):
        return axis.stated_scale
    if axis.is_log:
        return _DECADE
    if axis.start == 0 and axis.width > _NO_REAL_BOUNDS:
        return max(abs(axis.reached), 1.0)
    if axis.given_start == 0 or math.isnan(axis.given_start):
        return axis.width
    return max(abs(axis.start), abs(axis.reached))


def box_for(
    space: Space,
    log: np.ndarray,
    to_search: Callable[[np.ndarray], np.ndarray],
    x0: np.ndarray | None,
    best: np.ndarray | None,
    measured: MeasuredScales | None = None,
) -> Box:
    """The box of a search whose `log` axes are on a log scale. All arrays have the shape (k,).

    `x0` and `best` are in the user's units, which `to_search` converts. `x0` is NaN where the user gave no start.
    `best` is the best point so far, which the box must hold.
    """
    unknown = np.full(space.k, np.nan)
    is_made_log = log & ~space.log  # by the method, so that a stated scale is not in the search's units
    with np.errstate(all="ignore"):
        margin = 0.5 * space.discrete  # so that each whole number gets an equal share
        low = to_search(space.low) - margin
        high = to_search(space.high) + margin
        width = high - low

        # A range with an open side has no middle. Zero stands in, or the nearest place one scale inside the bound.
        inset = np.where(np.isnan(space.scale) | is_made_log, _DECADE, space.scale)
        middle = np.where(np.isfinite(width), low + width / 2, np.clip(0.0, low + inset, high - inset))
        given_start = unknown if x0 is None else to_search(x0)
        start = np.where(np.isnan(given_start), middle, given_start)
        reached = start if best is None else to_search(best)

        # A change of dx is one of dx / |x| in the logarithm.
        size_at_start = np.exp(np.sign(space.high) * start)
        stated_scale = np.where(is_made_log, space.scale / size_at_start, space.scale)
    measured_scale = measured.on(log) if measured else unknown

    columns = width, space.discrete, log, given_start, start, reached, stated_scale, measured_scale
    axes = [_AxisFacts(*facts) for facts in zip(*(column.tolist() for column in columns))]
    scale = np.array([_scale_of(axis) for axis in axes])
    return _with_invented_bounds(np.array([low, high]), np.minimum(scale, width), start, reached, log)


def without_invented_bounds(box: Box, log: np.ndarray) -> Box:
    """For a search that a prior keeps in place. Only floating point then limits it."""
    return _with_invented_bounds(box.bounds, np.full(len(log), _FARTHEST), box.start, box.start, log)._replace(
        scale=box.scale
    )


def rescaled(box: Box, scale: np.ndarray, reached: np.ndarray, log: np.ndarray) -> Box:
    """The box for other scales. Its invented bounds follow them."""
    low, high = box.bounds
    return _with_invented_bounds(box.bounds, np.minimum(scale, high - low), box.start, reached, log)


def _with_invented_bounds(
    bounds: np.ndarray, scale: np.ndarray, start: np.ndarray, reached: np.ndarray, log: np.ndarray
) -> Box:
    """The box in which each infinite one of the `bounds` (2, k) is replaced, well beyond the point `reached`."""
    low, high = bounds
    reach = _REACH * np.maximum(scale, np.abs(reached - start))
    farthest = np.where(log, _FARTHEST_LOG, _FARTHEST)
    below = np.maximum(start - reach, -farthest)
    above = np.minimum(start + reach, farthest)
    return Box(
        low=np.where(np.isinf(low), below, low),
        high=np.where(np.isinf(high), above, high),
        scale=scale,
        start=start,
        open_below=np.isinf(low) & (below > -farthest),
        open_above=np.isinf(high) & (above < farthest),
    )
