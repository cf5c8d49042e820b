"""Checks the arguments of a `Series`. They may be any kind of array, pandas' too."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, brief, listing, unknown
from ..tables.reading import Reading, are_texts, as_keys, as_values, columns_of, reading_of, same_label
from . import matching, periods

ESTIMATE = "estimate"


def name_of(values: Any, name: str) -> str:
    if not name and isinstance(getattr(values, "name", None), str):  # as a pandas series has
        return values.name
    return str(name)


def _is_estimate(given: object, what: str) -> bool:
    if isinstance(given, str) and given != ESTIMATE:
        raise InvalidValue(f'{what} must be a number or "estimate", not {brief(given)}.')
    return isinstance(given, str)


def as_sigma(given: Any, observed: Reading) -> np.ndarray | str | None:
    if given is None or _is_estimate(given, "sigma"):
        return given
    return for_each_row(given, "sigma", observed)


def sigmas_by_series(sigmas: Mapping[Any, object], labels: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """A sigma for each row, and the series whose sigma is to be estimated."""
    series, series_of_row = np.unique(labels, return_inverse=True)
    names = [matching.label_of(label) for label in series]
    sigma_of_series = np.full(len(series), np.nan)
    estimated = []
    for label, sigma in sigmas.items():
        place = names.index(label) if label in names else same_label(label, series)
        if place is None:
            raise unknown("series in sigma:", str(label), names)
        if _is_estimate(sigma, f"The sigma of {label}"):
            sigma_of_series[place] = 1.0
            estimated.append(names[place])
        else:
            sigma_of_series[place] = checks.as_positive(sigma, f"The sigma of {label}")
    lacking = [name for name, sigma in zip(names, sigma_of_series) if np.isnan(sigma)]
    if lacking:
        raise InvalidValue(f'sigma has no entry for {listing(lacking)}. Give each series a number, or "estimate".')
    return sigma_of_series[series_of_row], tuple(sorted(estimated))


def as_relative_sigma(given: float | str | None) -> float | str | None:
    if isinstance(given, Mapping):
        raise InvalidValue(
            'relative_sigma is one number or "estimate" for a table. Give series that differ a table each.'
        )
    if given is None or _is_estimate(given, "relative_sigma"):
        return given
    number = checks.as_number(given, "relative_sigma")
    if not 0 <= number < np.inf:
        raise InvalidValue(f"relative_sigma must be 0 or more, such as 0.05 for 5%, not {number}.")
    return number or None


def as_autocorrelation(given: float | str | None) -> float | str | None:
    if given is None or _is_estimate(given, "autocorrelation"):
        return given
    number = checks.as_number(given, "autocorrelation")
    if not -1 < number < 1:
        raise InvalidValue(f"autocorrelation must lie between -1 and 1, not {number}.")
    return number


def as_observed(values: Any) -> Reading:
    """A data frame is taken row by row, as an array of its numbers would be. A dict goes column by column."""
    by_column = reading_of(values, "The observations")
    columns = columns_of(values)
    if columns is None or isinstance(values, Mapping):
        return by_column
    if len(columns) == 1:  # which is one series, so the column's name is no key
        return Reading(by_column.values, by_column.keys[1:], by_column.names[1:])
    grid = np.arange(len(by_column.values)).reshape(len(columns), -1).T
    order = grid.ravel()
    return by_column._replace(
        values=by_column.values[order],
        keys=tuple(key[order] for key in by_column.keys),
        shape=grid.shape if len(grid) > 1 else None,
    )


def with_keys(observed: Reading, keys: Any, by: Any) -> Reading:
    """The labels of `by` come first. The values' own index follows them only if no `keys` are given."""
    count = len(observed.values)
    given = _key_arrays(keys, count)
    names = tuple(map(str, columns_of(keys) or ()))
    if by is not None:
        given.insert(0, by)
        if names:
            names = ("", *names)
    found = [as_keys(key) for key in given]
    for key in found:
        if len(key) != count:
            raise InvalidValue(f"There are {len(key)} keys for {count} observations.")
    if keys is None and not observed.is_loose:
        found += observed.keys
    return Reading(observed.values, tuple(found), names, shape=observed.shape)


def _key_arrays(keys: Any, count: int) -> list[Any]:
    """From one array of `count` keys, named columns or a list of such arrays, or a row of keys for each value."""
    if keys is None:
        return []
    if named := columns_of(keys):
        arrays = list(named.values())
    elif isinstance(keys, list | tuple) and keys and count > 1 and all(np.size(key) == count for key in keys):
        arrays = list(keys)
    else:
        arrays = [keys]
    has_a_row_for_each_value = len(arrays) == 1 and np.ndim(keys) == 2 and len(keys) == count
    if has_a_row_for_each_value and np.size(keys) > count:
        return list(zip(*keys))
    return arrays


def for_each_row(given: Any, what: str, observed: Reading) -> np.ndarray:
    """One number for all the rows, or one for each: by their keys, if both sides have keys."""
    is_pandas = hasattr(given, "index") and not isinstance(given, list | tuple | str)
    if is_pandas and observed.keys:
        found = as_observed(given)
        only_counts_rows = found.is_loose and len(found.values) == len(observed.values)
        if found.keys and not only_counts_rows:
            return matching.aligned(found, observed, what)
    numbers = checks.as_vector(as_values(given, what), what)
    if len(numbers) not in (1, len(observed.values)):
        raise InvalidValue(f"There are {len(numbers)} {what}s for {len(observed.values)} observations.")
    if (numbers == numbers[0]).all():
        return numbers[:1]
    return numbers


def as_period(given: Any, observed: Reading, groups: int, timezone: str | None) -> np.ndarray | None:
    """For each row, whether it lies in the period. None if none is given."""
    if given is None:
        return None
    return periods.rows_within(given, _ordered_keys(observed, groups, "period"), timezone, "period")


def as_validation(given: Any, observed: Reading, groups: int, timezone: str | None) -> np.ndarray | None:
    """For each row, whether it is held out. From ranges, one flag for all the rows, or a flag for each."""
    count = len(observed.values)
    if given is None:
        return None
    if isinstance(given, bool | np.bool_):
        return np.ones(count, dtype=bool) if given else None
    if _are_flags(given):
        if np.size(given) != count:
            raise InvalidValue(f"validation has {np.size(given)} flags for {count} observations.")
        return for_each_row(given, "validation flag", observed) * np.ones(count) == 1
    return periods.rows_within(given, _ordered_keys(observed, groups, "validation"), timezone, "validation")


def _are_flags(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(each, bool | np.bool_) for each in given)
    return getattr(getattr(given, "dtype", None), "kind", "") == "b"


def as_max_gap(given: Any, observed: Reading, groups: int) -> periods.Distance | None:
    if given is None:
        return None
    gap = periods.as_distance(given, _ordered_keys(observed, groups, "max_gap"), "max_gap")
    if gap.length < 0:
        raise InvalidValue(f"max_gap must be 0 or more, not {gap}.")
    return gap


def as_key_offset(given: Any, observed: Reading, groups: int) -> periods.Distance | None:
    if given is None:
        return None
    offset = periods.as_distance(given, _ordered_keys(observed, groups, "key_offset"), "key_offset")
    return offset if offset.length else None


def _ordered_keys(observed: Reading, groups: int, what: str) -> np.ndarray:
    """The last of the keys, along which each series runs."""
    if len(observed.keys) <= groups:
        raise InvalidValue(f'{what} needs keys, such as times: key = "date" for a file, or keys=... for numbers.')
    keys = observed.keys[-1]
    if are_texts(keys):
        raise InvalidValue(f"{what} needs keys that are numbers or dates, but they are labels, such as {keys[0]}.")
    return keys
