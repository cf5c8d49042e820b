"""An axis of an SVG chart: where each value is drawn, and which ticks it gets."""

import math

import numpy as np

from .layers import as_numbers

# These are chosen by eye.
_FEWEST_TICKS = 3
_MARGIN = 0.04  # of the values' range, on each side
_LEAST_MARGIN = 1e-9  # of their size, so that the ticks differ in the digits shown
_LABEL_MARGIN = 0.3  # of the distance between two labels
_LONGEST_LABEL = 16  # characters
_LABEL_ROOM = 24  # characters in two rows, for each tick that the axis should have
_FEW_DECADES = 0.8, 2.5  # a log axis below this range has even ticks; within it, 1 and 3; above it, powers of ten

_LARGEST = 1e300  # so that the difference of two values is finite
_LARGEST_EXPONENT = 308  # of a float
_DATE_SPACINGS = {  # by NumPy's unit of time, from the finest
    "s": (1, 5, 15),
    "m": (1, 5, 15),
    "h": (1, 3, 6),
    "D": (1, 2, 7, 14),
    "M": (1, 3, 6),
    "Y": (1, 2, 5, 10, 20, 50, 500),
}


class ChartAxis:
    """It spans all the `values`, with about `count` ticks. With `labels`, the values are their places 0, 1, ...

    Its own coordinate is the value, its logarithm to base 10, or for a date the milliseconds since 1970.
    """

    def __init__(self, values: list[np.ndarray], is_log: bool, labels: list[str] | None, count: int) -> None:
        self._is_log = is_log
        self._count = count
        self._labels = labels
        self._is_dated = any(each.dtype.kind == "M" for each in values)
        low, high = self._extent(values)
        if high > low:
            margin = max(_MARGIN * high - _MARGIN * low, _LEAST_MARGIN * abs(high))
        else:
            margin = abs(high) / 10 or 1.0
        self._low, self._high = low - margin, high + margin

    def make_room(self, values: list[np.ndarray], share: float) -> None:
        """Grow toward these values, by at most this share of the length at each end."""
        low, high = self._extent(values)
        room, margin = share * (self._high - self._low), _MARGIN * (self._high - self._low)
        self._low = min(self._low, max(low - margin, self._low - room))
        self._high = max(self._high, min(high + margin, self._high + room))

    def _extent(self, values: list[np.ndarray]) -> tuple[float, float]:
        if self._labels:
            return -_LABEL_MARGIN, len(self._labels) - (1 - _LABEL_MARGIN)
        numbers = np.concatenate([np.empty(0), *(self._coordinates(each).ravel() for each in values)])
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers):
            return 0.0, 1.0
        return float(numbers.min()), float(numbers.max())

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        numbers = as_numbers(values)
        with np.errstate(all="ignore"):
            return np.log10(numbers) if self._is_log else np.clip(numbers, -_LARGEST, _LARGEST)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """From 0 at the axis's lower end to 1 at its upper. On a log axis, what is not positive lies at 0."""
        shares = np.clip((self._coordinates(values) - self._low) / (self._high - self._low), 0, 1)
        return np.where(values <= 0, 0, shares) if self._is_log else shares

    def ticks(self) -> list[tuple[float, str]]:
        """The share and the text of each."""
        if self._labels:
            values, texts = _label_ticks(self._labels, self._count)
        elif self._is_dated:
            values, texts = self._date_ticks()
        else:
            values, texts = self._number_ticks()
        return list(zip(self.shares(values).tolist(), texts))

    def _number_ticks(self) -> tuple[np.ndarray, list[str]]:
        values = self._round_numbers()
        shared_digits = int(math.log10(abs(self._high) / (self._high - self._low) + 1))
        digits = max(7, shared_digits + 3)
        texts = [f"{value:.{digits}g}" for value in values]
        return values, [text.replace("e+0", "e").replace("e-0", "e-").replace("e+", "e") for text in texts]

    def _round_numbers(self) -> np.ndarray:
        low, high = self._low, self._high
        if not self._is_log:
            return _even_ticks(low, high, self._count)
        fewest, most = _FEW_DECADES
        decades = high - low
        if decades <= fewest:
            return _even_ticks(10**low, 10**high, self._count)
        if decades < most:
            powers = 10.0 ** np.arange(math.floor(low), min(high, _LARGEST_EXPONENT - 1))
            values = np.outer(powers, [1, 3]).ravel()
            return values[(np.log10(values) >= low) & (np.log10(values) <= high)]
        spacing = math.ceil(decades / (self._count + 2))
        return 10.0 ** np.arange(math.ceil(low / spacing) * spacing, min(high, _LARGEST_EXPONENT), spacing)

    def _date_ticks(self) -> tuple[np.ndarray, list[str]]:
        """At the finest spacing that gives few enough."""
        ends = np.array([self._low, self._high]).astype("datetime64[ms]")
        spacings = [(unit, count) for unit, counts in _DATE_SPACINGS.items() for count in counts]
        for unit, spacing in spacings:
            first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64).tolist()
            if last - first <= self._count * spacing:
                break
        values = np.arange((first // spacing + 1) * spacing, last + 1, spacing).astype(f"datetime64[{unit}]")
        shown = values.astype("datetime64[m]") if unit == "h" else values  # an hour reads better with its minutes
        return values, [_without_year_if_timed(text) for text in shown.astype(str).tolist()]


def ticks_between(low: float, high: float, is_log: bool, count: int) -> list[tuple[float, str]]:
    """Of an axis that ends exactly there, in its own coordinate."""
    axis = ChartAxis([], is_log, None, count)
    axis._low, axis._high = low, high
    return axis.ticks()


def _without_year_if_timed(text: str) -> str:
    return text[len("2000-") :].replace("T", " ") if "T" in text else text


def _label_ticks(labels: list[str], count: int) -> tuple[np.ndarray, list[str]]:
    """Each second, third, ... label, if they would not all fit."""
    texts = [text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…" for text in labels]
    stride = math.ceil(len(texts) * (max(map(len, texts)) + 1) / (count * _LABEL_ROOM))
    return np.arange(len(texts))[::stride], texts[::stride]


def _even_ticks(low: float, high: float, count: int) -> np.ndarray:
    """Spaced by 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10((high - low) / count))
    spacing = next(power * n for n in (1, 2, 5, 10) if (high - low) / power / n <= count + 1)
    ticks = np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1) * float(spacing)
    return ticks if len(ticks) >= _FEWEST_TICKS else _even_ticks(low, high, count + 1)
