"""Local times on the two days of the year on which the clocks change."""

import datetime as dt
from collections.abc import Iterable

import numpy as np

from . import dates


def in_utc(local: np.ndarray, zone: dt.tzinfo, series: Iterable[np.ndarray]) -> np.ndarray:
    """An hour that the clocks go through twice is told apart by the order of the rows of each of the `series`."""
    first_pass, second_pass = dates.in_utc(local, zone), dates.in_utc(local, zone, fold=1)
    happens_twice = np.asarray(second_pass > first_pass)
    if not happens_twice.any():
        return first_pass
    days = local.astype("datetime64[D]")
    moments = first_pass.copy()
    for rows in series:
        if local[rows[0]] > local[rows[-1]]:  # a file may begin with the latest
            rows = rows[::-1]
        other_times = local[rows[~happens_twice[rows]]]
        has_replicates = len(np.unique(other_times)) < len(other_times)
        doubtful = rows[happens_twice[rows]]
        for day in np.unique(days[doubtful]):
            of_the_day = doubtful[days[doubtful] == day]
            later = of_the_day[_start_of_second_pass(local[of_the_day], has_replicates) :]
            moments[later] = second_pass[later]
    return moments


def _start_of_second_pass(times: np.ndarray, has_replicates: bool) -> int:
    """The one place at which the times step back, or repeat as hourly ones do. Their end, if there is none such."""
    steps_back = np.flatnonzero(times[1:] < times[:-1])
    if not len(steps_back) and not has_replicates:
        steps_back = np.flatnonzero(times[1:] == times[:-1])
    if len(steps_back) == 1:
        return int(steps_back[0]) + 1
    return len(times)


def are_skipped(local: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    """Which times do the zone's clocks never show? Some zones skip a midnight, but that stands for the whole day."""
    has_time_of_day = local != local.astype("datetime64[D]")
    return has_time_of_day & np.asarray(dates.in_utc(local, zone, fold=1) < dates.in_utc(local, zone))
