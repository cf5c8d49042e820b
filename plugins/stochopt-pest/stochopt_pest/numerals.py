"""Numbers that must fit a field."""

import math
from collections.abc import Iterator
from decimal import Context, Decimal


def numeral(value: float, width: int, point: bool = True) -> str | None:
    """The most digits that fit, or None. Only with `point` false may the decimal point go."""
    if not math.isfinite(value):
        return None
    exact = Decimal(repr(value + 0.0))  # adding zero drops the sign of -0.0
    for digits in range(min(width, 17), 0, -1):
        for text in _spellings(exact.normalize(Context(prec=digits)), point):
            if len(text) <= width and math.isfinite(float(text)):
                return text
    return None


def _spellings(value: Decimal, point: bool) -> Iterator[str]:
    """The usual ones first, which every program reads. Then those that save a character."""
    sign = "-" if value < 0 else ""
    figures = "".join(map(str, value.as_tuple().digits))
    power = value.adjusted()
    whole, _, fraction = format(value.copy_abs(), "f").partition(".")
    if not (point or fraction):
        yield sign + whole
    yield f"{sign}{whole}.{fraction or 0}"
    yield f"{sign}{figures[0]}.{figures[1:] or 0}e{power}"
    yield f"{sign}{whole.lstrip('0') if fraction else whole}.{fraction}"
    for before in (1, 0, *range(2, len(figures) + 1)):
        yield f"{sign}{figures[:before]}.{figures[before:]}e{power + 1 - before}"
    if not point:
        yield f"{sign}{figures}e{power + 1 - len(figures)}"
