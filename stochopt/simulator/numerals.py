"""Real numbers as a program's input has room for them."""

import math
import re
from collections.abc import Sequence

import numpy as np

PLAIN_WIDTH = 20  # CalculiX, for one, reads no more of a number than this, and says nothing
_BARE_WIDTH = re.compile(r"([<>^]?)([1-9][0-9]*)")
_MOST_NUDGES = 60


def numeral(value: float, spec: str) -> str:
    """By a Python format. With none, or with only a width, it has as many digits as fit."""
    if not spec:
        return _fitted(value, PLAIN_WIDTH)
    bare = _BARE_WIDTH.fullmatch(spec)
    return format(_fitted(value, int(bare[2])), f"{bare[1] or '>'}{bare[2]}") if bare else format(value, spec)


def _fitted(value: float, width: int) -> str:
    """Too wide only if not even one digit fits."""
    if len(text := repr(value)) <= width or not math.isfinite(value):
        return text
    for digits in range(17, 0, -1):
        mantissa, exponent = f"{value:#.{digits - 1}e}".split("e")
        fixed = f"{value:#.{digits - 1 - int(exponent)}f}" if -30 < int(exponent) < digits else text
        for shorter in (fixed, f"{mantissa}e{int(exponent)}"):
            if len(shorter) <= width:
                return shorter
    return text


def as_written(specs: Sequence[str], value: float, low: float, high: float) -> float:
    """The number that a program reads from the finest of these formats. It stays within the bounds, if any can."""
    aim = value
    for attempt in range(_MOST_NUDGES):
        try:
            each = [float(numeral(aim, spec).replace(",", "")) for spec in specs]
            written = each[int(np.abs(np.subtract(each, aim)).argmin())]
        except ValueError:
            return value
        if low <= written <= high:
            return written
        aim -= (written - float(min(max(written, low), high))) * 2**attempt
    return value
