"""Dates and times."""

import contextlib
import datetime as dt
import re
import zoneinfo
from collections.abc import Callable, Sequence

import numpy as np

from ..core.errors import InvalidValue, brief

Place = Callable[[int], str]  # says where a row is, for a message
YEARS = 1800, 2200  # within which a number such as 2020 or 20200131 is taken for a year or a date

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DIGITS_OF_TIMES = {"%H%M": 4, "%H%M%S": 6}
_DIGITS_OF_DATES = {"%d%m%Y": 8, "%m%d%Y": 8, "%d%m%y": 6, "%m%d%y": 6, "%y%m%d": 6}
_EPOCH = dt.datetime(1970, 1, 1)

# These are matched against cells in lower case.
_CLOCK = (
    r"(?P<hours>\d{1,4}):(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?"
    r"\s?(?P<half>[ap]m)?"
    r"\s?(?P<zone>z|utc|[+-]\d\d:?(?:\d\d)?)?"
)
_PART = r"\d{1,4}|[a-z]{3,9}"  # a year, a month or a day
_DAY = rf"(?P<first>{_PART})(?:[./-] ?| )(?P<second>{_PART})(?:[./,-] ?| )(?P<third>{_PART})"
_DATE = re.compile(rf"{_DAY}(?:(?:t|,? +){_CLOCK})?", re.ASCII)
_TIME = re.compile(_CLOCK, re.ASCII)

_SAME_MARK_TWICE = re.compile(r"\d+([./-]) ?\d+\1 ?\d")  # which 1.5-2 and 1 2 3 lack
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[./-] ?([0-9]{1,2})(?![0-9])")  # in either order
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,3})?)?)?", re.ASCII)
_ENDS_IN_A_ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s?(?:[ap]m\s?)?(?:z|utc|[+-]\d\d:?(?:\d\d)?)$", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC)?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?")


class Zoned(np.ndarray):
    """Moments that named their time zone, and are now in UTC."""


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell.lower()))


def is_date(cell: str) -> bool:
    return _match_date(cell) is not None


def _match_date(cell: str) -> re.Match[str] | None:
    match = _DATE.fullmatch(cell.lower())
    if match is None:
        return None
    words = [part for part in match.group("first", "second", "third") if part.isalpha()]
    if len(words) == 1 and words[0][:3] in _MONTHS:
        return match
    if not words and _SAME_MARK_TWICE.match(cell):
        return match
    return None


def fits(cell: str, date_format: str) -> bool:
    try:
        _by_format(cell, date_format)
    except (ValueError, re.error):
        return False
    return True


def _by_format(cell: str, date_format: str) -> dt.datetime:
    """A time or a date that was saved as a number has lost its leading zeros. `strptime` would take 130 for 13:00."""
    parts, formats = cell.split(), date_format.split()
    if len(parts) == len(formats):
        cell = " ".join(map(_with_leading_zeros, parts, formats))
    return dt.datetime.strptime(cell, date_format)


def _with_leading_zeros(part: str, its_format: str) -> str:
    if not part.isdecimal():
        return part
    if its_format in _DIGITS_OF_TIMES:
        return part.zfill(_DIGITS_OF_TIMES[its_format])
    if _DIGITS_OF_DATES.get(its_format) == len(part) + 1:  # no day or month is 00, so only one zero can be lost
        return "0" + part
    return part


# From cells to moments


def moments(cells: Sequence[str], place: Place, date_format: str | None) -> np.ndarray:
    """One column's dates, as datetime64."""
    if date_format:
        zoned = ["%z" in date_format] * len(cells)
        return as_moments(parse_all(cells, place, date_format), zoned, place)
    if all(map(_ISO.fullmatch, cells)):
        with contextlib.suppress(ValueError):  # such as a 13th month, which the slow way below words
            return np.array(cells, dtype="datetime64[ms]")
    zoned = [bool(_ENDS_IN_A_ZONE.search(cell)) for cell in cells]
    return as_moments(parse_all(cells, place, None), zoned, place)


def as_moments(seconds: Sequence[float], zoned: Sequence[bool], place: Place) -> np.ndarray:
    """Seconds since 1970 as datetime64. `zoned` says of each whether it named a time zone."""
    if any(zoned) and not all(zoned):
        first_unlike = list(zoned).index(not zoned[0])
        raise InvalidValue(
            f"{place(first_unlike)}: some of the times have a time zone and some have none. Give it to all."
        )
    found = _as_datetime64(seconds)
    if any(zoned):
        return found.view(Zoned)
    return found


def _as_datetime64(seconds: Sequence[float]) -> np.ndarray:
    return np.rint(np.multiply(seconds, 1000)).astype("datetime64[ms]")


def seconds_of(moment: dt.datetime) -> float:
    """Since 1970, in UTC if the moment has a zone."""
    offset = moment.utcoffset() or dt.timedelta()
    return (moment.replace(tzinfo=None) - offset - _EPOCH).total_seconds()


def parse_all(cells: Sequence[str], place: Place, date_format: str | None) -> list[float]:
    """One column's cells in seconds: dates since 1970, and times of day since midnight."""
    leading = _leading_part(cells)
    seconds = []
    for row, cell in enumerate(cells):
        try:
            seconds.append(_parse(cell, date_format, leading))
        except (ValueError, OverflowError, re.error) as error:
            raise InvalidValue(
                f'{place(row)}: cannot read {cell!r}: {error}. Set date_format, such as "%d/%m/%Y" or "%m/%d/%Y".'
            ) from None
    return seconds


def _leading_part(cells: Sequence[str]) -> str | None:
    """Whether the "day" or the "month" comes first. Only a day above 12 can show that."""
    shown = set()
    for start in {cell[: len("31. 12")] for cell in cells}:
        match = _DAY_AND_MONTH.match(start)
        if match and int(match[1]) > 12:
            shown.add("day")
        if match and int(match[2]) > 12:
            shown.add("month")
    if len(shown) == 1:
        return shown.pop()
    return None


def _parse(cell: str, date_format: str | None, leading: str | None) -> float:
    if date_format:
        return seconds_of(_by_format(cell, date_format))
    if time := _TIME.fullmatch(cell.lower()):
        return _seconds_of_clock(time)
    if date := _match_date(cell):
        return seconds_of(_day_of(date, leading)) + _seconds_of_clock(date)
    raise ValueError("it is not a date")


def _day_of(date: re.Match[str], leading: str | None) -> dt.datetime:
    first, second, third = date.group("first", "second", "third")
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif len(third) != 4:
        raise ValueError("without a four-digit year it is ambiguous")
    elif first.isalpha() or (second.isdigit() and leading == "month"):
        month, day, year = first, second, third
    elif second.isalpha() or leading == "day" or int(first) == int(second):
        day, month, year = first, second, third
    else:
        raise ValueError("it is ambiguous whether the day or the month comes first")
    return dt.datetime(int(year), _number_of_month(month), int(day))


def _number_of_month(month: str) -> int:
    if month.isalpha():
        return _MONTHS.index(month[:3]) + 1
    return int(month)


def _seconds_of_clock(clock: re.Match[str]) -> float:
    """Since midnight, in UTC if it has a zone. A date without a time is at midnight."""
    if clock["hours"] is None:
        return 0.0
    hours, minutes = int(clock["hours"]), int(clock["minutes"])
    if minutes > 59:
        raise ValueError("minute must be in 0..59")
    if clock["half"] == "am":
        hours = hours % 12
    elif clock["half"] == "pm":
        hours = hours % 12 + 12
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    offset = _offset_in_minutes((clock["zone"] or "").rstrip(":")) or 0
    return 3600 * hours + 60 * (minutes - offset) + seconds


def from_digits(keys: np.ndarray) -> np.ndarray | None:
    """The dates that numbers such as 202001, 20200131 or 202001311200 spell, if every one of them does."""
    if keys.dtype.kind != "f" or not len(keys):
        return None
    digits = len(f"{keys.max():.0f}")
    if digits not in (6, 8, 10, 12, 14) or (keys % 1).any():  # a year, and two digits for each further part
        return None
    years = keys / 10 ** (digits - 4)
    if not (YEARS[0] <= years.min() and years.max() < YEARS[1]):
        return None
    try:
        return np.array([_iso_of_digits(f"{key:.0f}") for key in keys.tolist()], "datetime64[ms]")
    except ValueError:
        return None


def _iso_of_digits(digits: str) -> str:
    if len(digits) == len("YYYYMM"):
        digits += "01"
    digits = digits.ljust(len("YYYYMMDDhhmmss"), "0")
    return f"{digits[:4]}-{digits[4:6]}-{digits[6:8]}T{digits[8:10]}:{digits[10:12]}:{digits[12:]}"


# Time zones


def _offset_in_minutes(zone: str) -> int | None:
    """How far a zone such as Z, +01:00 or UTC-5 is ahead of UTC. None for any other text."""
    zone = zone.upper()
    if zone in ("UTC", "Z"):
        return 0
    offset = _OFFSET.fullmatch(zone)
    if offset is None:
        return None
    minutes = 60 * int(offset["hours"]) + int(offset["minutes"] or 0)
    if offset["sign"] == "-":
        return -minutes
    return minutes


def as_zone(name: object) -> dt.tzinfo:
    if isinstance(name, str) and (minutes := _offset_in_minutes(name)) is not None:
        with contextlib.suppress(ValueError):  # it is a day or more
            return dt.timezone(dt.timedelta(minutes=minutes))
    try:
        return zoneinfo.ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InvalidValue(
            f'Unknown timezone {brief(name)}. Write one like "UTC", "+01:00" or "Europe/Berlin".'
        ) from None


def in_utc(keys: np.ndarray, zone: dt.tzinfo, fold: int = 0) -> np.ndarray:
    """Moments without a zone, read on the clocks of this one.

    Where the clocks change, a `fold` of 0 takes the offset from before the change, and 1 that from after it.
    """
    seconds = [seconds_of(moment.replace(tzinfo=zone, fold=fold)) for moment in keys.tolist()]
    return _as_datetime64(seconds).view(Zoned)
