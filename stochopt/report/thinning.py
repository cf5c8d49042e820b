"""Fewer points that still hold every extreme.

The points are divided into stretches along x, and each stretch keeps its lowest and its highest. So a flood, a
drought or an outlier is always drawn, at its own place and height.
"""

from collections.abc import Sequence

import numpy as np

from .layers import MARKERS, Chart, Layer, as_numbers

MOST_POINTS = 4000  # of a layer: about four to a pixel, and ten years of days
THINNED = "Thinned, with every extreme kept."

_ORDINARY_SHARE = 3  # one marker in so many is evenly spaced: extremes alone would draw a cloud as two stripes
_RETRY = 0.95  # of the stretches that should just fit, so that a second try is mostly the last


def kept_rows(x: np.ndarray, columns: Sequence[np.ndarray], most: int, xlog: bool = False) -> np.ndarray:
    """The indexes, in order, of at most `most` rows with both ends of `x`, which is sorted, and each column's extremes.

    The extremes of the whole are kept even if that takes more rows.
    """
    if len(x) <= most:
        return np.arange(len(x))
    progress = _progress(x, xlog)
    count = max(1, most // 2 - 1)  # of stretches. Columns often peak together, so the first try assumes that they do.
    while True:
        stretches = np.minimum((progress * count).astype(int), count - 1)
        starts = np.flatnonzero(np.diff(stretches, prepend=-1))
        is_kept = np.zeros(len(x), dtype=bool)
        is_kept[[0, -1]] = True
        for column in columns:
            is_kept[_highest(column, starts)] = True
            is_kept[_highest(-column, starts)] = True
        kept = np.flatnonzero(is_kept)
        if len(kept) <= most or count == 1:
            return kept
        count = max(1, int(_RETRY * count * most / len(kept)))


def _progress(x: np.ndarray, xlog: bool) -> np.ndarray:
    """From 0 to 1, half by count and half by distance: no stretch is wide on the page, or holds many points."""
    by_count = np.linspace(0, 1, len(x))
    with np.errstate(all="ignore"):
        places = np.log(as_numbers(x)) if xlog else as_numbers(x)
        by_distance = (places - places[0]) / (places[-1] - places[0])
    if not np.isfinite(by_distance).all():
        return by_count
    return (by_count + by_distance) / 2


def _highest(column: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The row of each stretch's highest value. A stretch without values gives its first, so that a gap stays one."""
    values = np.where(np.isfinite(column), column, -np.inf)
    peaks, lengths = np.maximum.reduceat(values, starts), np.diff(starts, append=len(values))
    rows_at_their_peak = np.flatnonzero(values == np.repeat(peaks, lengths))
    first_in_each_stretch = np.searchsorted(rows_at_their_peak, starts)
    return rows_at_their_peak[first_in_each_stretch]


def kept_markers(x: np.ndarray, columns: Sequence[np.ndarray], most: int, xlog: bool = False) -> np.ndarray:
    """As `kept_rows`, for a cloud of points in any order, some of them ordinary."""
    if len(x) <= most:
        return np.arange(len(x))
    order = np.argsort(x, kind="stable")
    ordinary = np.linspace(0, len(x) - 1, most // _ORDINARY_SHARE).astype(int)
    extreme = kept_rows(x[order], [column[order] for column in columns], most - len(ordinary), xlog)
    return order[np.union1d(extreme, ordinary)]


def _rows_of(layer: Layer, most: int, xlog: bool) -> np.ndarray | None:
    """Those to keep, or None if all may stay."""
    if layer.kind in MARKERS:
        known = np.flatnonzero(np.isfinite(layer.y))
        return known[kept_markers(layer.x[known], [layer.y[known]], most, xlog)] if len(known) > most else None
    if len(layer.x) <= most or layer.kind == "spans":
        return None
    if layer.kind == "ticks":
        return kept_markers(layer.x, [layer.y], most, xlog)
    return kept_rows(layer.x, list(np.atleast_2d(layer.y)), most, xlog)


def thinned(chart: Chart, most: int = MOST_POINTS) -> Chart:
    """With at most `most` points in each layer."""
    layers, is_thinned = [], chart.is_thinned
    for layer in chart.layers:
        rows = _rows_of(layer, most, chart.xlog)
        if rows is not None:
            layer, is_thinned = layer._replace(x=layer.x[rows], y=layer.y[..., rows]), True
        layers.append(layer)
    return chart._replace(layers=layers, is_thinned=is_thinned)


def fair_share(needs: Sequence[int], total: int) -> int:
    """The most that any one may have of a `total`, if those that need less leave the rest to the others."""
    for served, need in enumerate(sorted(needs)):
        share = total // (len(needs) - served)
        if need > share:
            return share
        total -= need
    return max(needs, default=0) + total
