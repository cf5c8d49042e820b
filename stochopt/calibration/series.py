"""One table of observations."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import checks, limits
from ..core.errors import InvalidValue, brief, listing, unknown
from ..tables.blocks import Block
from ..tables.layout import Format
from ..tables.reading import Reading, as_keys, as_values, columns_of, reading_of, same_label
from ..tables.table import Account, Column, Table, as_columns
from . import matching

ESTIMATE = "estimate"


class Data(NamedTuple):
    """A series as the rest of stochopt sees it, and as the database keeps it. This is part of the stored format."""

    name: str
    observed: Reading
    sigma: np.ndarray | str | None  # one number, one for each row, or "estimate"
    weight: np.ndarray
    warmup: int
    groups: int  # how many of the keys divide it into series
    has_own_keys: bool  # they were given, and are not just a pandas index
    autocorrelation: float | str | None
    totals: np.ndarray | None
    timezone: str | None
    unit: str
    relative_sigma: float | str | None = None
    estimated: tuple[str, ...] = ()  # the series that have a sigma of their own to estimate; theirs is 1 in `sigma`
    drifts_by_lines: bool = True  # in a grid of numbers. Format 2 took its autocorrelation across all the rows.

    @property
    def labels(self) -> np.ndarray:
        """The number of each row's series, in order of appearance."""
        return matching.group_numbers(self.observed.keys[: self.groups], len(self.observed.values))

    @property
    def wanted(self) -> np.ndarray:
        """Rows past each series' warm-up that have a weight."""
        labels, places = self.labels, np.arange(len(self.observed.values))
        if self.groups:
            order = np.argsort(labels, kind="stable")
            places[order] = places - np.searchsorted(labels[order], labels[order])
        return (places >= self.warmup) & (self.weight != 0) & (self.totals is None or self.totals != 0)


class Origin(NamedTuple):
    """Where a series was read from."""

    file: Path
    account: Account
    column: Column | None
    keys: list[Column]
    by: Column | None


class Series:
    """One observed quantity: its `values`, and what is known of their errors. NaN or None is a missing value.

    sigma: the standard deviation of a measurement, as one number or one for each value; or "estimate". For several
        series it may be a dict, with a number or "estimate" for each.
    relative_sigma: an error in proportion to the simulated value, or "estimate". The variance is then
        sigma² + (relative_sigma x simulated)², and a sigma that is left out is 0.
    weight: multiplies each squared residual. A weight of 0 leaves a value out.
    keys: the times, dates or labels of the values, or a list of several such. The model then returns its own keys
        and values as a tuple, and these are interpolated. A pandas index serves as keys too.
    by: a label for each value, such as its well. Each label becomes a series of its own.
    warmup: how many of the first values to leave out.
    name, unit: for tables and plots.
    autocorrelation: that of neighbouring errors, or "estimate".
    totals: for the binomial criterion, the number of trials behind each count.
    timezone: that of any times that carry none, such as "UTC" or "Europe/Berlin".

    >>> Series([9.9, None, 4.0], sigma=0.1, keys=[0, 1, 2], name="level").used.tolist()
    [True, False, True]
    """

    def __init__(
        self,
        values: Any,
        *,
        sigma: Any = None,
        weight: Any = 1.0,
        keys: Any = None,
        warmup: int = 0,
        name: str = "",
        by: Any = None,
        unit: str = "",
        autocorrelation: float | str | None = None,
        totals: Any = None,
        timezone: str | None = None,
        relative_sigma: float | str | None = None,
    ) -> None:
        self._origin: Origin | None = None
        self._place: Callable[[int], str] = getattr(self, "_place", _row)
        observed = index = _observed(values)
        count, title = len(observed.values), name or getattr(values, "name", None)
        if count > limits.OBSERVATIONS:
            raise InvalidValue(f"There are {count} observations; the limit is {limits.OBSERVATIONS}.")
        if keys is not None or by is not None:
            observed = _with_keys(observed, keys, by, index)
        if timezone is not None:
            observed = matching.in_zone(observed, timezone)
        groups = int(by is not None or observed.is_wide)
        estimated: tuple[str, ...] = ()
        if isinstance(sigma, Mapping):
            sigma, estimated = _by_series(sigma, observed.keys[0] if groups else None)
        self._data = data = Data(
            name=title if isinstance(title, str) else str(name),
            observed=observed,
            sigma=sigma if sigma is None or _is_estimate(sigma, "sigma") else _each(sigma, "sigma", index),
            weight=_each(weight, "weight", index),
            warmup=checks.as_whole(warmup, "warmup, a count of rows,", 0),
            groups=groups,
            has_own_keys=keys is not None or by is not None,
            autocorrelation=_as_autocorrelation(autocorrelation),
            totals=None if totals is None else _each(totals, "total", index),
            timezone=timezone,
            unit=unit and checks.as_text(unit, "unit"),
            relative_sigma=_as_relative_sigma(relative_sigma),
            estimated=estimated,
        )
        self.name, self.values = data.name, observed.values
        self.keys = observed.keys[-1] if keys is not None else None
        self.weight = np.broadcast_to(data.weight, count)
        self.sigma = np.broadcast_to(data.sigma, count) if isinstance(data.sigma, np.ndarray) else None
        self.used = data.wanted & ~np.isnan(self.values)
        self._check(data)
        self._place = _row

    def _check(self, data: Data) -> None:
        rules = [("observation", self.values, np.isfinite(self.values), "finite")]
        rules += [("weight", self.weight, np.isfinite(self.weight) & (self.weight >= 0), "0 or more")]
        if self.sigma is not None:
            rules += [("sigma", self.sigma, np.isfinite(self.sigma) & (self.sigma > 0), "above zero")]
        if data.totals is not None:
            rules += [("count", self.values, (self.values >= 0) & (self.values <= data.totals), "from 0 to its total")]
        for what, numbers, fine, rule in rules:
            for row in np.flatnonzero(self.used & ~fine)[:1]:
                raise InvalidValue(f"The {what} at {self._place(row)} is {numbers[row]}, but must be {rule}.")
        if not self.used.any():
            raise InvalidValue(f"None of the {len(self.values)} observations {self.name} is left to fit.")

    @classmethod
    def read(
        cls,
        file: str | os.PathLike[str],
        column: Column | Sequence[Column] | None = None,
        *,
        key: Column | Sequence[Column] | None = None,
        by: Column | None = None,
        where: Mapping[str, Any] | None = None,
        sigma: float | str | Mapping[str, float | str] | None = None,
        relative_sigma: float | str | None = None,
        sigma_column: Column | None = None,
        weight: float = 1.0,
        warmup: int = 0,
        name: str | None = None,
        unit: str = "",
        autocorrelation: float | str | None = None,
        totals: float | None = None,
        totals_column: Column | None = None,
        timezone: str | None = None,
        missing: Any = (),
        separator: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        date_format: str | None = None,
        sheet: str | None = None,
        after: str | None = None,
        before: str | None = None,
    ) -> "Series":
        """Read a series from a text table or a workbook. A column is a name in the header, or a number from 1.

        column: holds the values. A list of columns gives a series for each.
        key, by, sigma_column, totals_column: the columns that hold what `Series` takes under those names.
        where: keeps the rows that have these values, such as {"quality": "good"}.
        missing: marks for a missing value, beyond the usual ones.
        separator, decimal, encoding, date_format, sheet: the file's format, where it cannot be told.
        after, before: regular expressions for the lines around the table, if the file holds more.
        The other keywords are those of `Series`.
        """
        form = Format(separator, decimal, encoding, date_format, sheet, missing, Block(after, before))
        columns, keys, path = as_columns(column), as_columns(key), Path(file)
        if isinstance(sigma, Mapping) and by is None and len(columns) == 1 and list(sigma) == columns:
            (sigma,) = sigma.values()
        if isinstance(sigma, str) and sigma != ESTIMATE and sigma_column is None:
            sigma, sigma_column = None, sigma
        for what, pair in {"sigma": (sigma, sigma_column), "totals": (totals, totals_column)}.items():
            if None not in pair:
                raise InvalidValue(f"Give {what} or {what}_column, not both.")
        labels = [by] if by is not None and len(columns) < 2 else []
        numbers = [*(columns or [1]), *(each for each in (sigma_column, totals_column) if each is not None)]
        table = Table(path, path.name, form, numbers, [*labels, *keys], where=where)
        count, times = len(table.lines), max(1, len(columns))

        def repeated(found: np.ndarray) -> np.ndarray:
            return np.tile(found, times).view(type(found)) if times > 1 else found

        series = cls.__new__(cls)
        series._place = lambda row: table.place(row % count)
        titles = np.repeat([table.title(each) for each in columns], count) if times > 1 else None
        Series.__init__(
            series,
            np.concatenate([table.numbers(each) for each in columns]) if columns else table.numbers(None),
            sigma=sigma if sigma_column is None else repeated(table.numbers(sigma_column)),
            weight=weight,
            keys={str(each): repeated(table.keys(each)) for each in keys} or None,
            warmup=warmup,
            name=name or (column if isinstance(column, str) else path.stem),
            by=table.keys(labels[0]) if labels else titles,
            unit=unit,
            autocorrelation=autocorrelation,
            totals=totals if totals_column is None else repeated(table.numbers(totals_column)),
            timezone=timezone,
            relative_sigma=relative_sigma,
        )
        if by is not None:
            observed = series._data.observed
            series._data = series._data._replace(observed=observed._replace(names=(str(by), *map(str, keys))))
        series._origin = Origin(path, table.account, columns[0] if len(columns) == 1 else None, keys, by)
        return series


def data_of(series: Series) -> Data:
    return series._data._replace(name=series.name)


def origin_of(series: object) -> Origin | None:
    return series._origin if isinstance(series, Series) else None


def _row(row: int) -> str:
    return f"row {row + 1}"


def _is_estimate(given: Any, what: str) -> bool:
    if isinstance(given, str) and given != ESTIMATE:
        raise InvalidValue(f'{what} must be a number or "estimate", not {brief(given)}.')
    return isinstance(given, str)


def _by_series(sigmas: Mapping[Any, Any], labels: np.ndarray | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """A sigma for each row, and the series whose sigma is to be estimated."""
    if labels is None:
        raise InvalidValue("A sigma for each series needs several series: a list of columns, a data frame, or `by`.")
    series, numbers = np.unique(labels, return_inverse=True)
    names = [matching.label_of(label) for label in series]
    each, estimated = np.full(len(series), np.nan), []
    for label, sigma in sigmas.items():
        place = names.index(label) if label in names else same_label(label, series)
        if place is None:
            raise unknown("series in sigma:", str(label), names)
        if _is_estimate(sigma, f"The sigma of {label}"):
            each[place] = 1.0
            estimated.append(names[place])
        else:
            each[place] = checks.as_positive(sigma, f"The sigma of {label}")
    if lacking := [name for name, sigma in zip(names, each) if np.isnan(sigma)]:
        raise InvalidValue(f'sigma has no entry for {listing(lacking)}. Give each series a number, or "estimate".')
    return each[numbers], tuple(sorted(estimated))


def _as_relative_sigma(given: Any) -> float | str | None:
    if isinstance(given, Mapping):
        raise InvalidValue('relative_sigma is one number or "estimate" for a table. Give unlike series a table each.')
    if given is None or _is_estimate(given, "relative_sigma"):
        return given
    if not 0 <= (number := checks.as_number(given, "relative_sigma")) < np.inf:
        raise InvalidValue(f"relative_sigma must be 0 or more, such as 0.05 for 5%, not {number}.")
    return number or None


def _as_autocorrelation(given: Any) -> float | str | None:
    if given is None or _is_estimate(given, "autocorrelation"):
        return given
    if not -1 < (number := checks.as_number(given, "autocorrelation")) < 1:
        raise InvalidValue(f"autocorrelation must lie between -1 and 1, not {number}.")
    return number


def _observed(values: Any) -> Reading:
    """A data frame is taken row by row, as an array of its numbers would be."""
    found, columns = reading_of(values, "The observations"), columns_of(values)
    if columns is None or isinstance(values, Mapping):
        return found
    order = np.arange(len(found.values)).reshape(len(columns), -1).T
    keys = tuple(key[order.ravel()] for key in found.keys)
    shape = order.shape if min(order.shape) > 1 else None
    found = found._replace(values=found.values[order.ravel()], keys=keys, shape=shape)
    return found if len(columns) > 1 else Reading(found.values, keys[1:], found.names[1:])


def _with_keys(observed: Reading, keys: Any, by: Any, index: Reading) -> Reading:
    count, named = len(observed.values), columns_of(keys)
    is_several = isinstance(keys, list | tuple) and len(keys) > 0 and all(np.size(key) == count > 1 for key in keys)
    several = list(named.values()) if named else list(keys) if is_several else [] if keys is None else [keys]
    if len(several) == 1 and np.ndim(keys) == 2 and np.size(keys) > len(keys) == count:  # a row for each value
        several = list(zip(*keys))
    found = [as_keys(key) for key in ([] if by is None else [by]) + several]
    for key in found:
        if len(key) != count:
            raise InvalidValue(f"There are {len(key)} keys for {count} observations.")
    if keys is None and not index.is_loose:
        found += index.keys
    names = (*[""] * (by is not None), *map(str, named)) if named else ()
    return Reading(observed.values, tuple(found), names, shape=observed.shape)


def _each(given: Any, what: str, observed: Reading) -> np.ndarray:
    """One number, or one for each value: by label, if both have labels."""
    found = _observed(given) if hasattr(given, "index") and not isinstance(given, list | tuple | str) else None
    if found and found.keys and observed.keys and not (found.is_loose and len(found.values) == len(observed.values)):
        return matching.aligned(found, observed, what)
    numbers = checks.as_vector(as_values(given, what), what)
    if len(numbers) not in (1, len(observed.values)):
        raise InvalidValue(f"There are {len(numbers)} {what}s for {len(observed.values)} observations.")
    return numbers[:1] if (numbers == numbers[0]).all() else numbers
