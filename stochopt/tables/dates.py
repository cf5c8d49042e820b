"""Dates and times."""

import contextlib
import datetime as dt
import re
import zoneinfo
from collections.abc import Callable, Sequence

import numpy as np

from ..core.errors import InvalidValue, brief

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s?([ap]m)?\s?(z|utc|[+-]\d\d:?(?:\d\d)?)?"
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(rf"{_PART}(?:[./-] ?| ){_PART}(?:[./,-] ?| ){_PART}(?:(?:t|,? +){_CLOCK})?", re.ASCII)
_NUMERIC = re.compile(r"\d+([./-]) ?\d+\1 ?\d")
_TIME = re.compile(_CLOCK, re.ASCII)
_EPOCH = dt.datetime(1970, 1, 1)

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,3})?)?)?", re.ASCII)
_ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s?(?:[ap]m\s?)?(?:z|utc|[+-]\d\d:?(?:\d\d)?)$", re.IGNORECASE)
_YEARS = 1800, 2200  # within which a number such as 20200131 is taken for a date


class Zoned(np.ndarray):
    """Moments that named their time zone, and are now in UTC."""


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


def as_moments(seconds: Sequence[float], zoned: Sequence[bool], place: Callable[[int], str]) -> np.ndarray:
    if any(zoned) and not all(zoned):
        row = list(zoned).index(not zoned[0])
        raise InvalidValue(f"{place(row)}: some of the times have a time zone and some have none. Give it to all.")
    found = np.rint(np.multiply(seconds, 1000)).astype("datetime64[ms]")
    return found.view(Zoned) if any(zoned) else found


def moments(cells: Sequence[str], place: Callable[[int], str], date_format: str | None) -> np.ndarray:
    """One column's dates, as datetime64."""
    if not date_format and all(map(_ISO.fullmatch, cells)):
        with contextlib.suppress(ValueError):
            return np.array(cells, dtype="datetime64[ms]")
    zoned = ["%z" in date_format if date_format else bool(_ZONE.search(cell)) for cell in cells]
    return as_moments(parse_all(cells, place, date_format), zoned, place)


def fits(cell: str, date_format: str) -> bool:
    try:
        return bool(dt.datetime.strptime(cell, date_format))
    except (ValueError, re.error):
        return False


def from_digits(keys: np.ndarray) -> np.ndarray | None:
    """The dates that numbers such as 202001, 20200131 or 202001311200 spell, if every one of them does."""
    size = len(f"{keys.max():.0f}") if keys.dtype.kind == "f" and len(keys) else 0
    if size not in (6, 8, 10, 12, 14) or (keys % 1).any():
        return None
    if not _YEARS[0] <= keys.min() / 10 ** (size - 4) <= keys.max() / 10 ** (size - 4) < _YEARS[1]:
        return None
    texts = (f"{key:.0f}{'01' * (size == 6)}".ljust(14, "0") for key in keys.tolist())
    try:
        return np.array([f"{t[:4]}-{t[4:6]}-{t[6:8]}T{t[8:10]}:{t[10:12]}:{t[12:]}" for t in texts], "datetime64[ms]")
    except ValueError:
        return None


def as_zone(name: object) -> dt.tzinfo:
    if isinstance(name, str) and (offset := re.fullmatch(r"(?:UTC|Z)|(?:UTC)?([+-]\d\d?)(?::?(\d\d))?", name.upper())):
        hours, minutes = offset[1] or "0", int(offset[2] or 0)
        with contextlib.suppress(ValueError):
            return dt.timezone(dt.timedelta(hours=int(hours), minutes=-minutes if "-" in hours else minutes))
    try:
        return zoneinfo.ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InvalidValue(
            f'Unknown timezone {brief(name)}. Write one like "UTC", "+01:00" or "Europe/Berlin".'
        ) from None


def in_utc(keys: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    """Moments without a zone, read on the clocks of this one."""
    seconds = [seconds_of(moment.replace(tzinfo=zone)) for moment in keys.tolist()]
    return as_moments(seconds, [True], str)


def _clock_seconds(hours: str | None, minutes: str, seconds: str | None, half: str | None, zone: str | None) -> float:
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
    starts = {cell[:6] for cell in cells}
    numeric = [m for start in starts if (m := re.match(r"([0-9]{1,2})[./-] ?([0-9]{1,2})(?![0-9])", start))]
    orders = {"day" for m in numeric if int(m[1]) > 12} | {"month" for m in numeric if int(m[2]) > 12}
    result = []
    for row, cell in enumerate(cells):
        match = _DATE.fullmatch(cell.lower()) if is_date(cell) else None
        try:
            if date_format:
                result.append(seconds_of(dt.datetime.strptime(cell, date_format)))
            elif clock := _TIME.fullmatch(cell.lower()):
                result.append(_clock_seconds(*clock.groups()))
            elif match:
                result.append(
                    seconds_of(_day(match[1], match[2], match[3], orders)) + _clock_seconds(*match.groups()[3:])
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
