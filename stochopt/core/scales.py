"""How far it is sensible to move, when the bounds may be far wider than the problem."""

import numpy as np

from .protocols import Search

_ABSURD = 1000  # a side this many scales wide says what is allowed, and nothing of what is likely
_LIKELY = 20  # scales, which then stand in for it
_TAIL = 1.5  # on such a side a draw's distance is sinh(u) scales, where u has Laplace's law of this spread
_CANDIDATES = 8  # for each draw: enough to fill gaps evenly
_REMEMBERED = 500  # runs that a draw keeps away from


def likely_width(width: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.where(width > _ABSURD * scale, _LIKELY * scale, width)


def best_known(search: Search) -> np.ndarray:
    """The whole study's best point, or the centre while there is none."""
    values = search.history.values
    return search.history.x[values.argmin()] if (values < np.inf).any() else search.centre


def unvisited(search: Search, count: int) -> np.ndarray:
    """Random points from the whole box, each the farthest of a few from the runs so far.

    Distances wrap round the box, so that its sides are neither favoured nor shunned.
    """
    rng, width, size = search.rng, search.width, (count, _CANDIDATES, search.k)
    points = search.low + width * rng.random(size)
    is_open = np.isinf(search.bounds).any(axis=0)
    if (absurd := is_open | (width > _ABSURD * search.scale)).any():
        near = best_known(search) + search.scale * np.sinh(rng.laplace(0, _TAIL, size))
        near = np.where(
            near < search.low, 2 * search.low - near, np.where(near > search.high, 2 * search.high - near, near)
        )
        return np.where(absurd, near, points)[:, 0]
    known = search.history.x
    known = known[:: 1 + len(known) // _REMEMBERED]
    for options in points:
        gaps = np.abs(options[:, None] - known) / width
        clearance = np.sum(np.minimum(gaps, 1 - gaps) ** 2, axis=2).min(axis=1, initial=np.inf)
        options[0] = options[clearance.argmax()]
        known = np.vstack([known, options[0]])
    return points[:, 0]
