"""A key that is spread over several columns, such as a date and its time of day. It is written "Date + Time"."""

import re
from collections.abc import Sequence

from . import dates
from .table import Column

_PLUS = " + "
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00)?$")  # with which a workbook, or its export, gives a date that has no time


def name_of(columns: Sequence[Column]) -> str:
    return _PLUS.join(map(str, columns))


def parts_of(name: str) -> list[str]:
    """Each is a column's name or its number. There is only one if the name joins nothing."""
    return [part.strip() for part in name.split(_PLUS)]


def cells_of(columns: Sequence[list[str]]) -> list[str]:
    """With blanks between the parts. A row that lacks any of them is empty."""
    joined = []
    for first, *others in zip(*columns):
        if first and all(others):
            is_followed_by_a_zone = others[0].upper().startswith(("+", "-", "UTC", "Z"))  # so its midnight is meant
            day = first if is_followed_by_a_zone else _MIDNIGHT.sub("", first)
            joined.append(" ".join([day, *others]))
        else:
            joined.append("")
    return joined


def are_days_and_times(days: Sequence[str], times: Sequence[str]) -> bool:
    """Are the first dates without a time, and the second times of day?"""
    are_days = all(dates.is_date(day) and ":" not in _MIDNIGHT.sub("", day) for day in days)
    return are_days and all(map(dates.is_time, times))
