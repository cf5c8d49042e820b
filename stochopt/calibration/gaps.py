"""Finds the rows that some runs leave out of an output, such as an angle at which a solver did not converge.

Matching interpolates across such a gap, as it must between a solver's adaptive steps. One run cannot show which of the
two it is, but several can: a program that reports at requested keys has the same ones in every run, and a solver that
chooses its own steps has not.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import listing
from ..tables.reading import are_texts
from .matching import group_numbers, label_of, rows_by_number

_UNEVENNESS = 0.15  # how far even steps may differ from their median. February is 10% shorter than January.
_FEWEST_EVEN_KEYS = 3  # any two keys are evenly spaced
# Adaptive steps that are printed with few digits also fall on an even grid, but each run then has little of it.
_LEAST_SHARE_OF_GRID = 0.75
_KEYS_SHOWN = 5

Keys = Sequence[np.ndarray]  # those of a `Reading`


class Gap(NamedTuple):
    """The inner rows of one series that one run lacks."""

    trial: int
    series: str  # the label of its leading keys. Empty if the output has only one key.
    keys: np.ndarray


class _Grid(NamedTuple):
    """One set of keys, sorted, and the runs that have exactly these."""

    keys: np.ndarray
    trials: list[int]


def find_gaps(keys_by_trial: Mapping[int, Keys]) -> list[Gap]:
    """From the keys of one output in each run, by the id of the run's trial. The gaps come in the order of those ids.

    Only the last key is looked at, and only if it is a number or a date, since no other is interpolated.
    """
    if _are_all_the_same(list(keys_by_trial.values())):  # the usual case, which needs no sorting
        return []
    gaps = []
    for (series, _), grids in _grids_by_series(keys_by_trial).items():
        for grid, lacking in _lacking_keys(grids):
            gaps += [Gap(trial, series, lacking) for trial in grid.trials]
    return sorted(gaps, key=lambda gap: gap.trial)


def warning_of_gaps(name: str, keys_by_trial: Mapping[int, Keys], best: int | None = None) -> str | None:
    """The warning for the observations of this `name`, if any run has gaps. `best` is the trial of the answer."""
    gaps = find_gaps(keys_by_trial)
    if not gaps:
        return None
    shown = next((gap for gap in gaps if gap.trial == best), gaps[0])
    which = f"Trial {shown.trial}"
    if shown.trial == best:
        which = f"Trial {shown.trial}, which is the answer,"
    rows = listing(map(label_of, shown.keys), _KEYS_SHOWN)
    if shown.series:
        rows += f" in {shown.series}"
    count = len({gap.trial for gap in gaps})
    return (
        f"In {count} of {len(keys_by_trial)} runs, the output for {name} omits rows that other runs have. "
        f"{which} lacks {rows}. Predictions were interpolated across such gaps. If the model failed there, "
        "set max_gap beside the observations, which fails such a run."
    )


def _are_all_the_same(runs: list[Keys]) -> bool:
    return all(len(keys) == len(runs[0]) and all(map(np.array_equal, keys, runs[0])) for keys in runs)


def _grids_by_series(keys_by_trial: Mapping[int, Keys]) -> dict[tuple[str, str], list[_Grid]]:
    """By the series' label and the kind of its keys. Most runs share their keys, so each set is kept once."""
    found: dict[tuple[str, str], dict[bytes, _Grid]] = defaultdict(dict)
    for trial, keys in keys_by_trial.items():
        for series, last_keys in _series_in(keys):
            grids = found[series, last_keys.dtype.str]
            grids.setdefault(last_keys.tobytes(), _Grid(last_keys, [])).trials.append(trial)
    return {series: list(grids.values()) for series, grids in found.items()}


def _series_in(keys: Keys) -> Iterator[tuple[str, np.ndarray]]:
    """Each series' label, and its distinct last keys in order."""
    if not keys or not len(keys[-1]) or are_texts(keys[-1]):
        return
    *leading, last = keys
    for rows in rows_by_number(group_numbers(leading, len(last))).values():
        label = ", ".join(label_of(key[rows[0]]) for key in leading)
        own = np.asarray(last)[rows]
        distinct = np.unique(own[np.isfinite(own)])
        if len(distinct):
            yield label, distinct


def _lacking_keys(grids: list[_Grid]) -> Iterator[tuple[_Grid, np.ndarray]]:
    """Each grid that has gaps, with the keys that it lacks."""
    if len(grids) < 2:
        return
    # A run's first and last keys are left out, since it may stop at an event of its own.
    all_inner = np.unique(np.concatenate([grid.keys[1:-1] for grid in grids]))
    if not len(all_inner) or not _were_requested(all_inner, grids):
        return
    for grid in grids:
        lacking = np.setdiff1d(all_inner[_spanned(all_inner, grid)], grid.keys)
        if len(lacking) and not _are_evenly_spaced(grid.keys):  # even keys are only coarser than the others'
            yield grid, lacking


def _spanned(all_inner: np.ndarray, grid: _Grid) -> slice:
    """The part of these keys that lies strictly between the grid's ends."""
    start = int(np.searchsorted(all_inner, grid.keys[0], side="right"))
    stop = int(np.searchsorted(all_inner, grid.keys[-1], side="left"))
    return slice(start, max(start, stop))


def _were_requested(all_inner: np.ndarray, grids: list[_Grid]) -> bool:
    """They were if each is in most of the runs that span it, or if they are even and few are lacking."""
    runs_spanning = np.zeros(len(all_inner))
    runs_having = np.zeros(len(all_inner))
    for grid in grids:
        runs_spanning[_spanned(all_inner, grid)] += len(grid.trials)
        runs_having[np.searchsorted(all_inner, grid.keys[1:-1])] += len(grid.trials)
    if (2 * runs_having > runs_spanning).all():
        return True
    return _are_evenly_spaced(all_inner) and runs_having.sum() >= _LEAST_SHARE_OF_GRID * runs_spanning.sum()


def _are_evenly_spaced(keys: np.ndarray) -> bool:
    """In equal steps, or in equal ratios as the frequencies of a sweep are."""
    if len(keys) < _FEWEST_EVEN_KEYS:
        return False
    positions = keys.astype(float)
    if _are_about_equal(np.diff(positions)):
        return True
    return bool(positions[0] > 0) and _are_about_equal(np.diff(np.log(positions)))


def _are_about_equal(steps: np.ndarray) -> bool:
    usual = np.median(steps)
    return bool((np.abs(steps - usual) <= _UNEVENNESS * usual).all())
