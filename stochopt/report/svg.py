"""Draws a chart as inline SVG that fits any width. The browser sets its text, so that any script is legible.

Labels are placed in percent. The shapes lie in an inner picture that is stretched, with strokes that are not.
`shapes.js` redraws both in the same way.
"""

import math
from html import escape

import numpy as np

from ..core.formatting import visible
from .axes import ChartAxis
from .layers import INTERVALS, MARKERS, Chart, Layer

_WIDTH, _HEIGHT = 2000, 600  # of the inner picture: about two units to a pixel, so that whole numbers will do
_TICK_LENGTH = 24  # in those units

_MANY_MARKERS = 120  # from which on they are drawn small
_TICKS, _TICKS_IF_WIDE, _TICKS_IF_LOW = 5, 10, 3  # about so many on an axis

# In pixels.
_LETTER, _GAP = 7, 10  # the width of a letter, and between two labels
_LINE = 16  # the height of a row of labels
_LEAST_MARGIN = 40  # for the labels at the left
_ROOM = {"if-wide": 540, "if-medium": 230}  # along the axis, at least, where report.css hides labels of this class


def _line(x: np.ndarray, y: np.ndarray) -> str:
    """Through these points, broken where a value is missing."""
    known = np.isfinite(x) & np.isfinite(y)
    commands = np.where(np.append(False, known[:-1]), "L", "M")[known].tolist()
    points = zip(commands, x[known].tolist(), y[known].tolist())
    return "".join(f"{command}{a:.0f} {b:.0f}" for command, a, b in points)


def _band(x: np.ndarray, y: np.ndarray) -> str:
    """For each unbroken stretch, along its lower edge and back along the upper."""
    changes = np.diff(np.isfinite(y).all(axis=0).astype(int), prepend=0, append=0)
    outlines = []
    for first, end in zip(np.flatnonzero(changes > 0), np.flatnonzero(changes < 0)):
        along, (low, high) = x[first:end], y[:, first:end]
        outlines.append(_line(np.append(along, along[::-1]), np.append(low, high[::-1])))
    return "".join(outlines)


def _shape(kind: str, x: np.ndarray, y: np.ndarray) -> str:
    if kind in MARKERS:  # a marker is a line of almost no length, with round or square ends
        known = np.isfinite(x) & np.isfinite(y)
        markers = [f"M{a:.0f} {b:.0f}h.1" for a, b in zip(x[known].tolist(), y[known].tolist())]
        return "".join(dict.fromkeys(markers))  # each place once
    if kind == "band":
        return _band(x, y)
    if kind == "ranges":
        known = np.isfinite(y).all(axis=0)
        return "".join(f"M{a:.0f} {low:.0f}V{high:.0f}" for a, low, high in zip(x[known], *y[:, known]))
    if kind == "steps":
        return _line(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1])
    if kind == "line":
        return _line(x, y)
    if kind == "level":
        return f"M0 {y[0]:.0f}H{_WIDTH}"
    if kind == "spans":
        return "".join(f"M{first:.0f} 0H{last:.0f}V{_HEIGHT}H{first:.0f}z" for first, last in x.reshape(-1, 2))
    top = 0 if kind == "upright" else _HEIGHT - _TICK_LENGTH
    return "".join(f"M{a:.0f} {top}V{_HEIGHT}" for a in x if math.isfinite(a))


def _legend(layers: list[Layer]) -> str:
    """A single layer needs none."""
    entries = [
        f'<span><i class="{layer.kind}" style="color:{layer.colour}"></i>{_text(layer.label)}</span>'
        for layer in layers
        if layer.label
    ]
    return f'<span class="legend">{" ".join(entries)}</span>' if len(entries) > 1 else ""


def _text(words: str) -> str:
    return escape(visible(words))


def _hiding_class(number: int, needed: float) -> str:
    """Where the labels of a row have less room than is `needed`, only each second, fourth, ... is shown."""
    for name, room in _ROOM.items():
        stride = 2 ** max(0, math.ceil(math.log2(needed / room)))
        if number % stride:
            return f' class="{name}"'
    return ""


class Panel:
    """One chart, with its axes. A panel that `is_low` goes under another."""

    def __init__(self, chart: Chart, is_wide: bool = False, is_low: bool = False) -> None:
        self._chart, self._is_low = chart, is_low
        places = [layer.x for layer in chart.layers]
        heights = [layer.y for layer in chart.layers if layer.kind not in (*INTERVALS, "ticks", "upright", "spans")]
        self._across = ChartAxis(places, chart.xlog, chart.xticks, _TICKS_IF_WIDE if is_wide else _TICKS)
        self._up = ChartAxis(heights, chart.ylog, None, _TICKS_IF_LOW if is_low else _TICKS)
        intervals = [layer.y for layer in chart.layers if layer.kind in INTERVALS and np.isfinite(layer.y).any()]
        if intervals and chart.band_room:
            self._up.make_room(intervals, chart.band_room)
        texts = [words for _, words in self._across.ticks()]
        self._needed = len(texts) * (_LETTER * max(map(len, texts), default=0) + _GAP)
        # A number can be guessed from its neighbours, but a name cannot. So names take two rows before any is hidden.
        self._rows = 2 if chart.xticks and self._needed > min(_ROOM.values()) else 1

    @property
    def margin(self) -> int:
        """The pixels that its labels need at the left."""
        return max([_LEAST_MARGIN, *(_LETTER * len(words) + _GAP for _, words in self._up.ticks())])

    def _path(self, layer: Layer) -> str:
        x, y = _WIDTH * self._across.shares(layer.x), _HEIGHT * (1 - self._up.shares(layer.y))
        classes = f"{layer.kind} many" if len(x) >= _MANY_MARKERS else layer.kind
        return f'<path class="{classes}" color="{layer.colour}" d="{_shape(layer.kind, x, y)}"/>'

    def _ticks(self) -> str:
        """The grid, and its labels."""
        marks = []
        for number, (share, words) in enumerate(self._across.ticks()):
            place, row = divmod(number, self._rows)
            at, hiding = f"{share:.2%}", _hiding_class(place, self._needed / self._rows)
            marks.append(f'<line x1="{at}" x2="{at}" y2="100%"/>')
            marks.append(f'<text x="{at}" y="100%" dy="{_LINE * (row + 1)}"{hiding}>{_text(words)}</text>')
        for share, words in self._up.ticks():
            at = f"{1 - share:.2%}"
            marks.append(f'<line y1="{at}" y2="{at}" x2="100%"/><text class="up" x="-6" y="{at}" dy="4">{words}</text>')
        return f'<g class="ticks">{"".join(marks)}</g>'

    def html(self, description: str) -> str:
        chart = self._chart
        legend = "" if self._is_low else _legend(chart.layers)
        classes = "panel low" if self._is_low else "panel"
        if self._rows > 1:
            classes += " staggered"
        return (
            f'<div class="heading"><span>{_text(chart.ylabel)}</span>{legend}</div>'
            f'<div class="{classes}">'
            f'<svg role="img" aria-label="{_text(description)}">{self._ticks()}'
            f'<svg class="layers" viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none">'
            f"{''.join(map(self._path, chart.layers))}</svg></svg></div>"
        )
