"""The numbers from which `report.js` redraws a series, and reads it off under the pointer."""

import base64
import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .layers import Chart, Layer, as_numbers
from .thinning import kept_rows

_BASE64 = 4 / 3  # characters for each byte
_SAFETY = 0.97  # of the rows that should just fit
_FEWEST_ROWS = 50  # however small the allowance
_LONGEST_NAME = 40  # characters, of a row's label


class Zoomable(NamedTuple):
    """Charts one above the other, whose layers of data all have the same x, in order."""

    charts: Sequence[Chart]
    names: np.ndarray | None = None  # of each x, if it stands for a label

    @property
    def x(self) -> np.ndarray:
        return next(layer.x for layer in self.charts[0].layers if layer.is_data)

    @property
    def columns(self) -> list[np.ndarray]:
        layers = [layer for chart in self.charts for layer in chart.layers if layer.is_data]
        return [column for layer in layers for column in np.atleast_2d(layer.y)]

    @property
    def size(self) -> int:
        """About how many characters all its rows would take."""
        numbers = sum(len(column[_known_stretch(column)]) for column in self.columns)
        names = 0 if self.names is None else len(self.names) * _LONGEST_NAME
        return math.ceil(_BASE64 * (8 * len(self.x) + 4 * numbers)) + names


class Packed(NamedTuple):
    json: str
    kept_count: int  # of the rows
    whole_count: int


def packed(series: Zoomable, allowance: int) -> Packed:
    """As many rows as fit in about `allowance` characters, with every extreme."""
    x, size = series.x, series.size
    rows = np.arange(len(x))
    if size > allowance:
        most = max(_FEWEST_ROWS, int(_SAFETY * len(x) * allowance / size))
        rows = kept_rows(x, series.columns, most, series.charts[0].xlog)
    first = series.charts[0]
    data = {
        "name": first.ylabel,
        "x": _base64(as_numbers(x[rows]).astype("<f8")),
        "isDated": x.dtype.kind == "M",
        "xlog": first.xlog,
        "xlabel": first.xlabel,
        "hasLabelledAxis": bool(first.xticks),
        "names": None if series.names is None else [name[:_LONGEST_NAME] for name in series.names[rows].tolist()],
        "panels": [
            {"ylog": chart.ylog, "bandRoom": chart.band_room, "layers": [_layer(layer, rows) for layer in chart.layers]}
            for chart in series.charts
        ],
    }
    return Packed(json.dumps(data, separators=(",", ":")), len(rows), len(x))


def _layer(layer: Layer, rows: np.ndarray) -> dict[str, object]:
    about: dict[str, object] = {"kind": layer.kind, "label": layer.label}
    if layer.is_data:
        return about | {"columns": [_column(column[rows]) for column in np.atleast_2d(layer.y)]}
    return about | {"x": as_numbers(layer.x).tolist(), "y": layer.y.tolist()}


def _known_stretch(column: np.ndarray) -> slice:
    """From its first value to its last. A layer of held-out rows is mostly empty."""
    known = np.flatnonzero(np.isfinite(column))
    return slice(int(known[0]), int(known[-1]) + 1) if len(known) else slice(0, 0)


def _column(column: np.ndarray) -> dict[str, object]:
    """Each value is origin + scale * a 32-bit float, which keeps seven digits of how the values differ, at any size."""
    stretch = _known_stretch(column)
    values = np.where(np.isfinite(column[stretch]), column[stretch], np.nan)
    origin, scale = 0.0, 1.0
    if len(values):
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        if high - low < min(abs(low), abs(high)):  # they share their first digits
            origin = low
        scale = max(abs(low - origin), abs(high - origin)) or 1.0
    floats = ((values - origin) / scale).astype("<f4")
    return {"start": stretch.start, "origin": origin, "scale": scale, "floats": _base64(floats)}


def _base64(numbers: np.ndarray) -> str:
    return base64.b64encode(numbers.tobytes()).decode()
