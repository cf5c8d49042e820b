"""A key that is spread over several columns, such as a date and its time of day. It is written "Date + Time"."""

from collections.abc import Sequence

from . import dates
from .table import Column

_PLUS = " + "
_MIDNIGHT = "T00:00:00"  # with which a workbook gives a date that has no time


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
            joined.append(" ".join([first.removesuffix(_MIDNIGHT), *others]))
        else:
            joined.append("")
    return joined


def are_days_and_times(days: Sequence[str], times: Sequence[str]) -> bool:
    """Are the first dates without a time, and the second times of day?"""
    are_days = all(dates.is_date(day) and ":" not in day.removesuffix(_MIDNIGHT) for day in days)
    return are_days and all(map(dates.is_time, times))
