"""Numbers that must fit a field."""

import math
from collections.abc import Iterator
from decimal import Context, Decimal

_MOST_DIGITS = 17  # enough to tell any two floats apart


def numeral(value: float, width: int, point: bool = True) -> str | None:
    """The value as text, with the most digits that fit the width. Gives None if none fit.

    The text has a decimal point, unless `point` is false.
    """
    if not math.isfinite(value):
        return None
    shortest = repr(value + 0.0)  # adding zero drops the sign of -0.0
    if point and len(shortest) <= width and "e" not in shortest:
        return shortest  # as the search below would find, at ten times the cost
    exact = Decimal(shortest)
    for digits in range(_most_digits(exact, width, point), 0, -1):
        rounded = exact.normalize(Context(prec=digits))
        for text in _spellings(rounded, point):
            if len(text) <= width and math.isfinite(float(text)):  # the largest floats can round up to infinity
                return text
    return None


def _most_digits(value: Decimal, width: int, point: bool) -> int:
    """An upper bound on the significant digits that fit the width, so that no longer spelling need be tried."""
    others = int(point)  # the characters that are not figures
    if value.adjusted() < 0:  # the point and the leading zeros, or else an exponent such as e-5
        others = min(-value.adjusted(), others + len("e-5"))
    if value < 0:
        others += 1
    return min(max(width - others, 1), _MOST_DIGITS)


def _spellings(value: Decimal, point: bool) -> Iterator[str]:
    """The ways to write the value: first the usual ones, which every program reads, and then shorter ones."""
    sign = "-" if value < 0 else ""
    figures = "".join(map(str, value.as_tuple().digits))
    power = value.adjusted()  # of ten, at the first figure
    whole, _, fraction = format(value.copy_abs(), "f").partition(".")
    if not (point or fraction):
        yield sign + whole  # 120
    yield f"{sign}{whole}.{fraction or 0}"  # 120.0
    yield f"{sign}{figures[0]}.{figures[1:] or 0}e{power}"  # 1.2e2
    if fraction:
        yield f"{sign}{whole.lstrip('0')}.{fraction}"  # .12
    else:
        yield f"{sign}{whole}."  # 120.
    # Moving the point may shorten the exponent: .12e-9 for 1.2e-10, or 12.e9 for 1.2e10.
    for before_point in (1, 0, *range(2, len(figures) + 1)):
        yield f"{sign}{figures[:before_point]}.{figures[before_point:]}e{power + 1 - before_point}"
    if not point:
        yield f"{sign}{figures}e{power + 1 - len(figures)}"  # 12e9
