"""Ranges and distances along the keys of a series, which are numbers or dates."""

import datetime as dt
import math
import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InvalidType, InvalidValue, brief
from ..tables import dates
from ..tables.reading import are_moments, as_keys
from ..tables.returned import label_of

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_SHORT_UNITS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "w": "week"}
_DURATION = re.compile(r"(?P<count>[+-]?(?:\d+\.?\d*|\.\d+))\s*(?P<unit>[a-z]+?)s?", re.ASCII)
_YEAR_OR_MONTH = re.compile(r"\d{4}(-\d\d)?", re.ASCII)
_IN_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)?(\d\d)?(\d\d)?(\d\d)?", re.ASCII)
_ROUNDING = 1e-12  # of an end: a key such as 3 * 0.1 is meant to equal 0.3
_FEWEST_SURE_DATES = 3  # one or two numbers may spell a date by chance
_LEAST_DATE_IN_DIGITS = 1e7  # 20200131 is surely a date, but 202001 may be a plain number


def as_times(keys: np.ndarray) -> np.ndarray:
    """Numbers that surely spell dates, such as 20200131, become those dates. Other keys stay as they are."""
    if keys.dtype.kind != "f" or len(keys) < _FEWEST_SURE_DATES or keys.max() < _LEAST_DATE_IN_DIGITS:
        return keys
    moments = dates.from_digits(keys)
    return keys if moments is None else moments


# Ranges


def rows_within(ranges: Any, keys: np.ndarray, timezone: str | None, what: str) -> np.ndarray:
    """Which keys lie in a pair (first, last), or in any of a list of pairs? Both ends are included."""
    if not _is_sequence(ranges) or not len(ranges):
        raise InvalidType(
            f'{what} must be a pair such as ["1980-01-01", "1988-12-31"] or [0, 50], not {brief(ranges)}.'
        )
    keys, within = as_times(keys), np.zeros(len(keys), dtype=bool)
    hint = " To mark single rows, give True or False for each." if what == "validation" else ""
    for pair in ranges if _is_sequence(ranges[0]) else [ranges]:
        if not _is_sequence(pair) or len(pair) != 2:
            raise InvalidValue(
                f"A range in {what} must be a pair, its first key and its last, not {brief(pair)}.{hint}"
            )
        first, last = pair
        own = _are_from(first, keys, timezone, what) & _are_until(last, keys, timezone, what)
        if not own.any():
            raise InvalidValue(
                f"No observation lies in the {what} from {first} to {last}. "
                f"The keys run from {label_of(keys.min())} to {label_of(keys.max())}."
            )
        within |= own
    return within


def _is_sequence(given: object) -> bool:
    return isinstance(given, list | tuple | np.ndarray)


def _is_open(end: object) -> bool:
    return end is None or (isinstance(end, float) and math.isinf(end))


def _is_plain_number(end: object, keys: np.ndarray) -> bool:
    return isinstance(end, numbers.Real) and not isinstance(end, bool) and not are_moments(keys)


def _are_from(first: Any, keys: np.ndarray, timezone: str | None, what: str) -> np.ndarray:
    if _is_open(first):
        return np.ones(len(keys), dtype=bool)
    if _is_plain_number(first, keys):
        return keys >= first - _ROUNDING * abs(first)
    moments = _as_moments(keys, first, what)
    return np.asarray(moments) >= _stretch_of(first, moments, timezone, what).start


def _are_until(last: Any, keys: np.ndarray, timezone: str | None, what: str) -> np.ndarray:
    if _is_open(last):
        return np.ones(len(keys), dtype=bool)
    if _is_plain_number(last, keys):
        return keys <= last + _ROUNDING * abs(last)
    moments = _as_moments(keys, last, what)
    return np.asarray(moments) < _stretch_of(last, moments, timezone, what).stop


def _as_moments(keys: np.ndarray, end: object, what: str) -> np.ndarray:
    moments = keys if are_moments(keys) else dates.from_digits(keys)
    if moments is None:
        raise InvalidValue(f"The keys are numbers, such as {label_of(keys[0])}, but {what} has the end {brief(end)}.")
    return moments


class _Stretch(NamedTuple):
    """The time that an end names: a whole year, month or day, or else one moment."""

    start: np.datetime64
    stop: np.datetime64  # the first moment after it


def _stretch_of(end: Any, keys: np.ndarray, timezone: str | None, what: str) -> _Stretch:
    """On the same clocks as the keys."""
    moment, has_zone = _moment_of(end, what)
    own_unit, _ = np.datetime_data(moment.dtype)
    both = np.array([moment, moment + np.array(1, f"timedelta64[{own_unit}]")]).astype("datetime64[ms]")
    if isinstance(keys, dates.Zoned) and not has_zone:
        if timezone is None:
            raise InvalidValue(
                f"The observations' times have a time zone, and {end} in {what} has none. "
                'Say which it is in, with timezone = "UTC" or such as "Europe/Berlin".'
            )
        both = np.asarray(dates.in_utc(both, dates.as_zone(timezone)))
    elif has_zone and not isinstance(keys, dates.Zoned):
        raise InvalidValue(f"{end} in {what} has a time zone, and the observations' times have none. Give `timezone`.")
    return _Stretch(*both)


def _with_marks(text: str) -> str:
    """A month, a day or a time that is written in digits alone, such as 202001, in ISO's form. Else it is unchanged."""
    digits = _IN_DIGITS.fullmatch(text)
    if digits is None:
        return text
    year, month, day, hour, minute, second = digits.groups()
    date = "-".join(filter(None, [year, month, day]))
    return f"{date}T{hour}:{minute or '00'}:{second or '00'}" if hour else date


def _moment_of(end: Any, what: str) -> tuple[np.datetime64, bool]:
    """In the unit to which it was given, and whether it named a time zone."""
    if isinstance(end, np.datetime64):
        is_fine = np.datetime_data(end.dtype)[0] not in ("Y", "M", "D")
        return end.astype("datetime64[ms]") if is_fine else end, False
    text = _with_marks(str(end).strip().removesuffix(".0"))
    if _YEAR_OR_MONTH.fullmatch(text):
        try:
            return np.datetime64(text), False
        except ValueError:  # a 13th month, which is refused below
            pass
    if isinstance(end, dt.date):
        moments = as_keys([end])
    elif dates.is_date(text):
        moments = dates.moments([text], lambda _: f"In {what}", None)
    else:
        raise InvalidValue(f'The keys are dates, but {what} has the end {brief(end)}. Write it like "1988-12-31".')
    has_clock = ":" in text
    moment = np.asarray(moments)[0]
    return moment if has_clock else moment.astype("datetime64[D]"), isinstance(moments, dates.Zoned)


# Distances


class Distance(NamedTuple):
    """Between two keys. This is part of the stored format."""

    length: float  # in milliseconds if it is a duration, and otherwise in the keys' own unit
    is_duration: bool

    def __str__(self) -> str:
        if not self.is_duration:
            return f"{self.length:g}"
        seconds = self.length / 1000
        whole_units = [unit for unit in ("day", "hour", "minute") if seconds % _SECONDS[unit] == 0]
        unit = whole_units[0] if whole_units else "second"
        count = seconds / _SECONDS[unit]
        return f"{count:g} {unit}" if abs(count) == 1 else f"{count:g} {unit}s"


def as_distance(given: Any, keys: np.ndarray, what: str) -> Distance:
    """A duration where the keys are dates, and a number where they are numbers. 0 suits both."""
    if isinstance(given, Distance):
        return given
    spelt_dates = None if are_moments(keys) else dates.from_digits(keys)
    if isinstance(given, numbers.Real) and not isinstance(given, bool | np.timedelta64):
        if not math.isfinite(given):
            raise InvalidValue(f"{what} must be finite, not {given}.")
        are_dates = are_moments(keys) or (spelt_dates is not None and keys.max() > _LEAST_DATE_IN_DIGITS)
        if are_dates and given != 0:
            raise InvalidValue(f'The keys are dates, so {what} needs a unit, such as "{given} days".')
        return Distance(float(given), are_dates)
    milliseconds = 1000 * _seconds_in(given, what)
    if not are_moments(keys) and spelt_dates is None:
        raise InvalidValue(f"The keys are numbers, so {what} must be a number in their unit, not {brief(given)}.")
    return Distance(float(round(milliseconds)), True)


def _seconds_in(duration: object, what: str) -> float:
    if isinstance(duration, dt.timedelta):
        return duration.total_seconds()
    if isinstance(duration, np.timedelta64) and np.datetime_data(duration.dtype)[0] not in ("Y", "M"):
        return float(duration / np.timedelta64(1, "s"))
    match = _DURATION.fullmatch(duration.strip().lower()) if isinstance(duration, str) else None
    unit = _SHORT_UNITS.get(match["unit"], match["unit"]) if match else None
    if match is None or unit not in _SECONDS:
        raise InvalidValue(
            f'{what} must be a number, or a duration in seconds, minutes, hours, days or weeks, such as "2 days", '
            f"not {brief(duration)}."
        )
    return float(match["count"]) * _SECONDS[unit]


def shifted(keys: np.ndarray, offset: Distance) -> np.ndarray:
    """A model's keys, plus the offset."""
    if not offset.is_duration and keys.dtype.kind == "f":
        return keys + offset.length
    moments = keys if are_moments(keys) else dates.from_digits(keys)
    if moments is None or not offset.is_duration:
        raise InvalidValue(f"The key_offset {offset} cannot be added to the model's keys, such as {label_of(keys[0])}.")
    return moments + np.timedelta64(round(offset.length), "ms")
