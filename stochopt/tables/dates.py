"""Dates and times, as seconds."""

import datetime as dt
import re
from collections.abc import Callable, Sequence

from ..core.errors import InvalidValue

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s?([ap]m)?\s?(z|utc|[+-]\d\d:?(?:\d\d)?)?"
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(rf"{_PART}(?:[./-] ?| ){_PART}(?:[./,-] ?| ){_PART}(?:(?:t|,? +){_CLOCK})?", re.ASCII)
_NUMERIC = re.compile(r"\d+([./-]) ?\d+\1 ?\d")
_TIME = re.compile(_CLOCK, re.ASCII)
_EPOCH = dt.datetime(1970, 1, 1)


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell.lower()))


def is_date(cell: str) -> bool:
    match = _DATE.fullmatch(cell.lower())
    if match is None:
        return False
    words = [part for part in match.groups()[:3] if part.isalpha()]
    return len(words) == 1 and words[0][:3] in _MONTHS if words else bool(_NUMERIC.match(cell))


def seconds_of(moment: dt.datetime) -> float:
    """Since 1970, in UTC if the moment has a zone."""
    return (moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta()) - _EPOCH).total_seconds()


def _clock_seconds(
    hours: str | None, minutes: str, seconds: str | None, half: str | None, zone: str | None
) -> float:
    if hours is None:
        return 0.0
    if int(minutes) > 59:
        raise ValueError("minute must be in 0..59")
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    digits = (zone or "").strip("zutc").replace(":", "").ljust(5, "0")
    offset = (-1 if digits[0] == "-" else 1) * (60 * int(digits[1:3]) + int(digits[3:]))
    return 3600 * hour + 60 * (int(minutes) - offset) + float((seconds or "0").replace(",", "."))


def parse_all(cells: Sequence[str], place: Callable[[int], str], date_format: str | None) -> list[float]:
    """The cells of one column. Only a day above 12 or a `date_format` can show which of day and month leads."""
    matches = [_DATE.fullmatch(cell.lower()) if is_date(cell) else None for cell in cells]
    numeric = [m for m in matches if m and len(m[1]) <= 2 and (m[1] + m[2]).isdigit()]
    orders = {"day" for m in numeric if int(m[1]) > 12} | {"month" for m in numeric if int(m[2]) > 12}
    result = []
    for row, (cell, match) in enumerate(zip(cells, matches)):
        try:
            if date_format:
                result.append(seconds_of(dt.datetime.strptime(cell, date_format)))
            elif clock := _TIME.fullmatch(cell.lower()):
                result.append(_clock_seconds(*clock.groups()))
            elif match:
                result.append(
                    seconds_of(_day(match[1], match[2], match[3], orders))
                    + _clock_seconds(*match.groups()[3:])
                )
            else:
                raise ValueError("it is not a date")
        except (ValueError, OverflowError, re.error) as error:
            raise InvalidValue(
                f'{place(row)}: cannot read {cell!r}: {error}. Set date_format, such as "%d/%m/%Y" or "%m/%d/%Y".'
            ) from None
    return result


def _day(first: str, second: str, third: str, orders: set[str]) -> dt.datetime:
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif len(third) != 4:
        raise ValueError("without a four-digit year it is ambiguous")
    elif first.isalpha() or (second.isdigit() and orders == {"month"}):
        month, day, year = first, second, third
    elif second.isalpha() or orders == {"day"} or int(first) == int(second):
        day, month, year = first, second, third
    else:
        raise ValueError("it is ambiguous whether the day or the month comes first")
    return dt.datetime(int(year), _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day))
