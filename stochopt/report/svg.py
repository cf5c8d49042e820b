"""Draws a chart as SVG. The browser sets its text, so that any script is legible."""

import math
from html import escape

import numpy as np

from ..core.formatting import visible
from .charts import Chart, Layer

_WIDTH, _HEIGHT = 480, 290
_LEFT, _RIGHT, _TOP, _FOOT = 70, 18, 24, 44
_TICKS = 5
_DATE_STEPS = [
    (unit, n)
    for unit, counts in {
        "s": (1, 5, 15),
        "m": (1, 5, 15),
        "h": (1, 3, 6),
        "D": (1, 2, 7, 14),
        "M": (1, 3, 6),
        "Y": (1, 2, 5, 10, 20, 50, 500),
    }.items()
    for n in counts
]


class _Axis:
    def __init__(self, values: list[np.ndarray], is_log: bool, ends: tuple[int, int], labels: list[str] | None) -> None:
        self._is_log, self._ends, self._labels = is_log, ends, labels
        self._is_dated = any(each.dtype.kind == "M" for each in values)
        numbers = np.concatenate([self._own(each).ravel() for each in values] or [np.empty(0)])
        numbers = np.array([-0.3, len(labels) - 0.7]) if labels else numbers[np.isfinite(numbers)]
        low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 1.0)
        margin = max(0.04 * high - 0.04 * low, 1e-9 * abs(high)) if high > low else abs(high) / 10 or 1.0
        self._low, self._high = low - margin, high + margin

    def _own(self, values: np.ndarray) -> np.ndarray:
        numbers = (values.astype("datetime64[ms]") if values.dtype.kind == "M" else values).astype(float)
        with np.errstate(all="ignore"):
            return np.log10(numbers) if self._is_log else np.clip(numbers, -1e300, 1e300)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        shares = np.clip((self._own(values) - self._low) / (self._high - self._low), 0, 1)
        return self._ends[0] + shares * (self._ends[1] - self._ends[0])

    def ticks(self) -> list[tuple[float, str]]:
        if self._labels:
            step, room = 1 + len(self._labels) // 13, max(4, 56 // min(len(self._labels), 12))
            values = np.arange(len(self._labels))[::step]
            texts = [text[:room] for text in self._labels[::step]]
        elif self._is_dated:
            values, texts = self._dates()
        else:
            values = self._round_numbers()
            digits = 6 + max(0, int(math.log10(abs(self._high) / (self._high - self._low) + 1)) - 3)
            texts = [
                f"{value:.{digits}g}".replace("e+0", "e").replace("e-0", "e-").replace("e+", "e") for value in values
            ]
        return list(zip(self(values).tolist(), texts))

    def _round_numbers(self) -> np.ndarray:
        low, high = self._low, self._high
        if self._is_log and 0.8 < high - low < 2.5:
            values = np.outer(10.0 ** np.arange(math.floor(low), min(high, 307)), [1, 3]).ravel()
            return values[(np.log10(values) >= low) & (np.log10(values) <= high)]
        if self._is_log and high - low >= 2.5:
            step = math.ceil((high - low) / (_TICKS + 2))
            return 10.0 ** np.arange(math.ceil(low / step) * step, min(high, 308), step)
        low, high = (10**low, 10**high) if self._is_log else (low, high)
        power = 10 ** math.floor(math.log10((high - low) / _TICKS))
        step = next(power * n for n in (1, 2, 5, 10) if (high - low) / power / n <= _TICKS + 1)
        return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * float(step)

    def _dates(self) -> tuple[np.ndarray, list[str]]:
        ends = np.array([self._low, self._high]).astype("datetime64[ms]")
        for unit, step in _DATE_STEPS:
            first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64).tolist()
            if last - first <= (_TICKS - 1) * step:
                break
        values = np.arange((first // step + 1) * step, last + 1, step).astype(f"datetime64[{unit}]")
        texts = values.astype("datetime64[m]" if unit == "h" else values.dtype).astype(str).tolist()
        return values, [text[5:].replace("T", " ") if "T" in text else text for text in texts]


def _path(x: np.ndarray, y: np.ndarray, join: str = "L") -> str:
    """Broken where a value is missing."""
    known = np.isfinite(x) & np.isfinite(y)
    starts = ~np.append(False, known[:-1])
    return "".join(
        f"{'M' if is_new else join}{a:.1f} {b:.1f}" for a, b, is_new in zip(x[known], y[known], starts[known])
    )


def _drawn(layer: Layer, across: _Axis, up: _Axis) -> str:
    x, y, width = across(layer.x), up(layer.y), 1.5
    if layer.kind == "band":
        known = np.isfinite(y).all(axis=0)
        outline = _path(np.append(x[known], x[known][::-1]), np.append(y[0, known], y[1, known][::-1]))
        return f'<path d="{outline}" fill="{layer.colour}" opacity=".25"/>'
    if layer.kind == "dots":
        places = dict.fromkeys(f"M{a:.0f} {b:.0f}h0" for a, b in zip(x, y) if math.isfinite(a + b))
        shape, width = "".join(places), 5.5 if len(x) < 120 else 3
    elif layer.kind == "steps":
        shape = _path(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1])
    elif layer.kind == "line":
        shape = _path(x, y)
    elif layer.kind == "level":
        shape = f"M{_LEFT} {y[0]:.1f}H{_WIDTH - _RIGHT}"
    else:
        top = _TOP if layer.kind == "upright" else _HEIGHT - _FOOT - 9
        shape = "".join(f"M{a:.1f} {top}V{_HEIGHT - _FOOT}" for a in x if math.isfinite(a))
    return f'<path d="{shape}" fill="none" stroke="{layer.colour}" stroke-width="{width}" stroke-linecap="round"/>'


def _text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    words = visible(words if len(words) <= 44 else words[:41] + "...").replace("\ufffe", "").replace("\uffff", "")
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{more}>{escape(words)}</text>'


def svg(chart: Chart) -> str:
    foot, right, layers = _HEIGHT - _FOOT, _WIDTH - _RIGHT, chart.layers
    across = _Axis([each.x for each in layers], chart.xlog, (_LEFT, right), chart.xticks)
    up = _Axis(
        [each.y for each in layers if each.kind not in ("band", "ticks", "upright")], chart.ylog, (foot, _TOP), None
    )
    grid = "".join(f"M{x:.0f} {_TOP}V{foot}" for x, _ in across.ticks()) + "".join(
        f"M{_LEFT} {y:.0f}H{right}" for y, _ in up.ticks()
    )
    key = "".join(
        f'<tspan fill="{each.colour}">  {"●" if each.kind == "dots" else "▬"} {each.label}</tspan>'
        for each in layers
        if each.label and each.kind != "band"
    )
    return "".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" ',
            f'width="{_WIDTH}" height="{_HEIGHT}" ',
            f'font-family="sans-serif" font-size="12"><path d="{grid}" stroke="#e8e8e8"/>',
            f'<path d="M{_LEFT} {_TOP}V{foot}H{right}" fill="none" stroke="#888"/>',
            *(_drawn(layer, across, up) for layer in layers),
            *(_text(x, foot + 16, words) for x, words in across.ticks()),
            *(_text(_LEFT - 5, y + 4, words, "end") for y, words in up.ticks()),
            _text((_LEFT + right) / 2, _HEIGHT - 8, chart.xlabel),
            _text(-(_TOP + foot) / 2, 13, chart.ylabel, more=' transform="rotate(-90)"'),
            f'<text x="{right}" y="14" text-anchor="end" xml:space="preserve">{key}</text></svg>',
        ]
    )
