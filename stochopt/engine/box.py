"""The box and the scales that a search is given, whatever bounds the user gave."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidValue, listing
from ..core.space import Space

_DECADE = math.log(10)  # the scale of a log parameter
_REACH = 10.0  # scales to a missing bound, or times as far as the search has come
# Around a start of 0, a side this wide says nothing, and its scale is taken as 1. A probe that is too short is seen
# to be, and is widened, but one that is too long may land on a plateau.
_NO_REAL_BOUNDS = 1e6
_FARTHEST = 1e150, 700.0  # on a linear and on a log axis: beyond these, squares and exponentials overflow
_CRAMPED = 0.9  # of the way from the start to an invented bound: a search that has come so far needs more room


class Box(NamedTuple):
    """In a search's coordinates. Only the bounds that are missing are invented."""

    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray
    start: np.ndarray  # the user's, or else the middle
    open_below: np.ndarray  # where the low bound is invented, and could be farther away
    open_above: np.ndarray

    def cramps(self, z: np.ndarray) -> bool:
        below, above = (self.start + _CRAMPED * (side - self.start) for side in (self.low, self.high))
        return bool(((self.open_below & (z < below)) | (self.open_above & (z > above))).any())


def require_scales(space: Space, x0: np.ndarray | None) -> None:
    with np.errstate(divide="ignore"):
        unbounded = np.isinf(space.high - space.low) | (space.log & (space.low == 0))
    started = np.zeros(space.k, dtype=bool) if x0 is None else np.nan_to_num(x0) != 0
    if lacking := [name for name, lacks in zip(space.free, unbounded & ~started & np.isnan(space.scale)) if lacks]:
        raise InvalidValue(
            f"Nothing says how large {listing(map(repr, lacking))} may be. Give both bounds; or a start other "
            "than 0, as x0 or `start`; or a `scale`, which is the size of a change that matters."
        )


def box_for(
    space: Space,
    log: np.ndarray,
    to_search: Callable[[np.ndarray], np.ndarray],
    x0: np.ndarray | None,
    best: np.ndarray | None,
) -> Box:
    """`x0` is NaN where the user gave no start. `best` is the best point so far, which the box must hold."""
    with np.errstate(all="ignore"):
        margin = 0.5 * space.discrete  # so that each whole number gets an equal share
        low, high = to_search(space.low) - margin, to_search(space.high) + margin
        width, given = high - low, np.full(space.k, np.nan) if x0 is None else to_search(x0)
        step = np.where(np.isnan(space.scale) | (log & ~space.log), _DECADE, space.scale)
        unbounded = np.clip(0.0, low + step, high - step)
        start = np.where(np.isnan(given), np.where(np.isfinite(width), low + width / 2, unbounded), given)
        reached = start if best is None else to_search(best)
        shown = np.where(np.nan_to_num(given) != 0, np.maximum(np.abs(start), np.abs(reached)), width)
        shown = np.where((start == 0) & (width > _NO_REAL_BOUNDS), np.maximum(np.abs(reached), 1), shown)
        stated = np.where(log & ~space.log, space.scale / np.exp(np.sign(space.high) * start), space.scale)
    scale = np.minimum(np.where(np.isnan(stated), np.where(log, _DECADE, shown), stated), width)
    scale = np.where(space.discrete, width, scale)
    reach = _REACH * np.maximum(scale, np.abs(reached - start))
    farthest = np.where(log, *_FARTHEST[::-1])
    below = np.maximum(start - reach, -farthest)
    above = np.minimum(start + reach, farthest)
    return Box(
        np.where(np.isinf(low), below, low),
        np.where(np.isinf(high), above, high),
        scale,
        start,
        np.isinf(low) & (below > -farthest),
        np.isinf(high) & (above < farthest),
    )
