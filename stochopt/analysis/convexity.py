"""How near a function is to unimodal, and convex bounds on it (Kim, chapter 3)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InvalidValue
from ..numerics.quadratic import least_distance

_FAR = 1e3


def _sampled(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    x, y = checks.as_vector(x, "x"), checks.as_vector(y, "y")
    if len(x) != len(y) or len(x) < 2 or not (np.isfinite([x, y]).all() and (np.diff(x) > 0).all()):
        raise InvalidValue("Give two or more finite samples, with x rising and one y for each x.")
    return x, y


def delta_unimodality(x: Any, y: Any) -> float:
    """The least δ for which the samples are δ-unimodal (Definition 14); 0 if they are unimodal.

    It is the widest distance at which some sample is as high as a sample on each side of it.
    """
    x, y = _sampled(x, y)
    # The first sample that is no higher than each one, and the last.
    first = np.searchsorted(-np.minimum.accumulate(y), -y)
    last = len(y) - 1 - np.searchsorted(-np.minimum.accumulate(y[::-1]), -y)
    return float(np.minimum(x - x[first], x[last] - x).max())


def discrete_unimodality(f: Callable[[float], float], low: float, high: float, most: int = 100) -> float:
    """1 - 1/n, where every grid (3.12) of up to n points looks unimodal. It tries n up to `most`."""
    for n in range(3, checks.as_whole(most, "most", 3) + 1):
        x = low + (high - low) * (np.arange(n) + 0.5) / n
        slopes = np.sign(np.diff(_sampled(x, [f(place) for place in x.tolist()])[1]))
        if (np.diff(slopes[slopes != 0]) < 0).any():
            return 1 - 1 / (n - 1)
    return 1 - 1 / most


def convex_envelope(x: Any, y: Any) -> np.ndarray:
    """At each x, the greatest convex function that is nowhere above the samples `y` (3.3). x may have columns."""
    if np.ndim(x) == 2 and np.shape(x)[1] > 1:
        return _envelope_in_several(*_scattered(x, y))
    x, y = _sampled(x, y)
    hull: list[int] = []
    for i in range(len(x)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[i] - x[a]) < (y[i] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(i)
    return np.interp(x, x[hull], y[hull])


def _scattered(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    places, values = checks.as_vector(x, "x"), checks.as_vector(y, "y")
    if np.ndim(x) == 0 or len(x) != len(values) or not np.isfinite(np.append(places, values)).all():
        raise InvalidValue("Give finite samples, with one y for each row of x.")
    return places.reshape(len(values), -1), values


def _envelope_in_several(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The highest plane under all the samples: a linear program, solved as the allowed plane nearest to a far one."""
    rows = np.column_stack([(x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300), np.ones(len(x))])
    size, heights = np.ptp(y) or 1.0, []
    for row in rows:
        nearest = least_distance(rows, (y - y.min()) / size - _FAR * rows @ row)
        heights.append(np.nan if nearest is None else row @ (_FAR * row + nearest[0]))
    return np.minimum(y, y.min() + size * np.array(heights))


def conjugate(x: Any, y: Any, slopes: Any) -> np.ndarray:
    """At each of the `slopes` t, the greatest x t - y over the samples (3.21). Both may have columns."""
    places, values = _scattered(x, y)
    return (checks.as_vector(slopes, "slopes").reshape(-1, places.shape[1]) @ places.T - values).max(axis=1)


def mccormick_bound(
    outer: Callable[[float], float],
    lower: Callable[[Any], float],
    upper: Callable[[Any], float],
    span: tuple[float, float],
    samples: int = 1001,
) -> Callable[[Any], float]:
    """A convex function that is nowhere above outer(f(x)) (3.24).

    `lower` is convex, `upper` is concave, lower <= f <= upper, and f stays within `span`. The outer
    function is sampled, so it must be smooth at that spacing.
    """
    z = np.linspace(*span, checks.as_whole(samples, "samples", 3))
    values = np.array([outer(place) for place in z.tolist()])
    # Between two samples the function may sag below their chord, by an eighth of its second difference.
    envelope = convex_envelope(z, values) - max(0.0, np.diff(values, 2).max()) / 4
    lowest = z[envelope.argmin()]
    return lambda x: float(np.interp(sorted([lower(x), upper(x), lowest])[1], z, envelope))
