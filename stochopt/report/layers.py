"""A chart is a stack of layers. The report draws it as SVG, and `plots` with matplotlib."""

from typing import NamedTuple

import numpy as np

DATA, MODEL, FAILED, HELD_OUT = "#444444", "#1f6fb4", "#c0392b", "#c96a00"
PRIOR = "#999999"

MARKERS = ("dots", "squares")
CURVES = ("line", "steps", "band", "ranges")
INTERVALS = ("band", "ranges")  # a band joins its intervals, and ranges are a bar for each

_DECADES = 100.0  # values of one sign that span this factor, and crowd its lower end, get a log axis


class Layer(NamedTuple):
    """Its kind is one of `MARKERS` or `CURVES`, or else has no height of its own, or no place.

    Those are "ticks" along the foot, an "upright" or a "level" rule, and "spans": a shade between each pair of x.
    """

    kind: str
    x: np.ndarray
    y: np.ndarray  # two rows for intervals
    colour: str
    label: str = ""

    @property
    def is_data(self) -> bool:
        """Does it have a value for each x?"""
        return self.kind in MARKERS + CURVES


class Chart(NamedTuple):
    layers: list[Layer]
    xlabel: str
    ylabel: str
    xlog: bool = False
    ylog: bool = False
    xticks: list[str] | None = None  # for the places 0, 1, ...
    is_thinned: bool = False
    band_room: float = 0.0  # of the other layers' extent: the axis may grow by this at each end, to show intervals


def needs_log(values: np.ndarray) -> bool:
    if values.dtype.kind != "f":
        return False
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0:
        return False
    return bool(values.max() > _DECADES * values.min() and np.median(values) < values.max() / 10)


def as_numbers(values: np.ndarray) -> np.ndarray:
    """A date becomes the milliseconds since 1970."""
    if values.dtype.kind == "M":
        values = values.astype("datetime64[ms]")
    return values.astype(float)
