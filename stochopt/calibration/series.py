"""One table of observations."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import checks, limits
from ..core.errors import InvalidValue
from ..tables import dates, daylight
from ..tables.blocks import Block
from ..tables.format import Format
from ..tables.readers import read_table
from ..tables.reading import Reading, are_moments
from ..tables.table import Account, Column, Selection, Table, as_columns
from . import arguments, matching
from .arguments import ESTIMATE as ESTIMATE
from .periods import Distance, as_times

_Sigma = float | str | Mapping[str, float | str] | None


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
    column: str = ""  # of the file that it was read from, by which a model may name its output too
    in_period: np.ndarray | None = None  # for each row; None if all are
    in_validation: np.ndarray | None = None  # for each row; None if none is
    max_gap: Distance | None = None
    key_offset: Distance | None = None

    @property
    def labels(self) -> np.ndarray:
        """The number of each row's series, in order of appearance."""
        return matching.group_numbers(self.observed.keys[: self.groups], len(self.observed.values))

    @property
    def wanted(self) -> np.ndarray:
        """The rows to fit, unless their value is missing."""
        if self.in_validation is None:
            return self._eligible()
        return self._eligible() & ~self.in_validation

    @property
    def held_out(self) -> np.ndarray:
        """The rows that are scored, but not fitted."""
        if self.in_validation is None:
            return np.zeros(len(self.observed.values), dtype=bool)
        return self._eligible() & self.in_validation & ~np.isnan(self.observed.values)

    @property
    def is_fitted(self) -> bool:
        """False if the whole table is held out."""
        return self.in_validation is None or bool((self.wanted & ~np.isnan(self.observed.values)).any())

    @property
    def pairing(self) -> matching.Pairing:
        return matching.Pairing(self.groups, self.name, self.in_period, self.max_gap)

    def _eligible(self) -> np.ndarray:
        """Rows in the period, and past each series' warm-up, that have a weight."""
        rows = np.arange(len(self.observed.values))
        if self.in_period is not None:
            rows = rows[self.in_period]
        if self.warmup and len(self.observed.keys) > self.groups:
            times = as_times(self.observed.keys[-1])
            if are_moments(times):  # a file may begin with the latest
                rows = rows[np.argsort(times[rows], kind="stable")]
        eligible = np.zeros(len(self.observed.values), dtype=bool)
        eligible[rows] = self._places_in_series(rows) >= self.warmup
        if self.totals is not None:
            eligible &= self.totals != 0
        return eligible & (self.weight != 0)

    def _places_in_series(self, rows: np.ndarray) -> np.ndarray:
        """For each of these rows, how many of them come before it in its series."""
        places = np.arange(len(rows))
        if self.groups and self.warmup:
            labels = self.labels[rows]
            order = np.argsort(labels, kind="stable")
            start_of_own_series = np.searchsorted(labels[order], labels[order])
            places[order] = places - start_of_own_series
        return places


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
    period: the first and the last key to use at all, such as ("1980-01-01", "1988-12-31"); or a list of such pairs.
    validation: the values to score but not to fit: a range like `period`, True for all, or a flag for each value.
    warmup: how many of the period's first values to leave out: the earliest, if the keys are dates.
    key_offset: is added to the model's keys, such as "-1 day" or 0.5.
    max_gap: the widest gap between the model's keys to interpolate across, such as "2 days". 0 asks for exact keys.
    name, unit: for tables and plots.
    autocorrelation: that of neighbouring errors, or "estimate".
    totals: for the binomial criterion, the number of trials behind each count.
    timezone: that of any times that carry none, such as "UTC" or "Europe/Berlin".

    >>> Series([9.9, None, 4.0], sigma=0.1, keys=[0, 1, 2], name="level").used.tolist()
    [True, False, True]
    """

    _origin: Origin | None = None
    _place_in_file: Callable[[int], str] | None = None  # while `read` builds the series, for its refusals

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
        period: Any = None,
        validation: Any = None,
        key_offset: Any = None,
        max_gap: Any = None,
    ) -> None:
        as_given = arguments.as_observed(values)  # with any keys of its own, by which sigmas and weights are aligned
        count = len(as_given.values)
        if count > limits.OBSERVATIONS:
            raise InvalidValue(f"There are {count} observations; the limit is {limits.OBSERVATIONS}.")

        observed = as_given
        has_own_keys = keys is not None or by is not None
        if has_own_keys:
            observed = arguments.with_keys(as_given, keys, by)
        if timezone is not None:
            self._refuse_skipped_times(observed, timezone)
            observed = matching.in_zone(observed, timezone)
        has_several_series = by is not None or observed.is_wide

        estimated: tuple[str, ...] = ()
        if isinstance(sigma, Mapping):
            if not has_several_series:
                raise InvalidValue(
                    "A sigma for each series needs several series: a list of columns, a data frame, or `by`."
                )
            sigma, estimated = arguments.sigmas_by_series(sigma, observed.keys[0])

        groups = int(has_several_series)
        self._data = data = Data(
            name=arguments.name_of(values, name),
            observed=observed,
            sigma=arguments.as_sigma(sigma, as_given),
            weight=arguments.for_each_row(weight, "weight", as_given),
            warmup=checks.as_whole(warmup, "warmup, a count of rows,", 0),
            groups=groups,
            has_own_keys=has_own_keys,
            autocorrelation=arguments.as_autocorrelation(autocorrelation),
            totals=None if totals is None else arguments.for_each_row(totals, "total", as_given),
            timezone=timezone,
            unit=unit and checks.as_text(unit, "unit"),
            relative_sigma=arguments.as_relative_sigma(relative_sigma),
            estimated=estimated,
            in_period=arguments.as_period(period, observed, groups, timezone),
            in_validation=arguments.as_validation(validation, observed, groups, timezone),
            max_gap=arguments.as_max_gap(max_gap, observed, groups),
            key_offset=arguments.as_key_offset(key_offset, observed, groups),
        )
        self.name = data.name
        self.values = observed.values
        self.keys = None if keys is None else observed.keys[-1]
        self.weight = np.broadcast_to(data.weight, count)
        self.sigma = np.broadcast_to(data.sigma, count) if isinstance(data.sigma, np.ndarray) else None
        self.used = data.wanted & ~np.isnan(self.values)
        self._held_out = data.held_out
        self._check_rows(data.totals)

    def _check_rows(self, totals: np.ndarray | None) -> None:
        self._require("observation", self.values, np.isfinite(self.values), "finite")
        self._require("weight", self.weight, np.isfinite(self.weight) & (self.weight >= 0), "0 or more")
        if self.sigma is not None:
            self._require("sigma", self.sigma, np.isfinite(self.sigma) & (self.sigma > 0), "above zero")
        if totals is not None:
            self._require("count", self.values, (self.values >= 0) & (self.values <= totals), "from 0 to its total")
        if self._data.in_validation is not None and self._data.in_validation.any() and not self._held_out.any():
            raise InvalidValue(
                "None of the observations in `validation` is left to score. "
                "They are missing, outside the period or in the warm-up, or have a weight of 0."
            )
        if not (self.used.any() or self._held_out.any()):
            raise InvalidValue(
                f"None of the {len(self.values)} observations {self.name} is left to fit. "
                "They are missing, outside the period or in the warm-up, or have a weight of 0."
            )

    def _require(self, what: str, numbers: np.ndarray, is_fine: np.ndarray, rule: str) -> None:
        """Refuse the first row in use that breaks the rule."""
        broken = np.flatnonzero((self.used | self._held_out) & ~is_fine)
        if not len(broken):
            return
        row = broken[0]
        raise InvalidValue(f"The {what} at {self._place(row)} is {numbers[row]}, but must be {rule}.")

    def _refuse_skipped_times(self, observed: Reading, timezone: str) -> None:
        """They show a clock that is never put forward, whose times would be an hour off for the whole summer."""
        has_a_value = ~np.isnan(observed.values)  # a logger may keep an empty row for the hour that is skipped
        for key in observed.keys:
            if not are_moments(key) or isinstance(key, dates.Zoned):
                continue
            skipped = np.flatnonzero(daylight.are_skipped(key, dates.as_zone(timezone)) & has_a_value)
            if len(skipped):
                raise InvalidValue(
                    f"The time at {self._place(skipped[0])} is {matching.label_of(key[skipped[0]])}, which the clocks "
                    f'of {timezone} skip. If these times ignore daylight saving, give an offset such as "+01:00" as '
                    "the timezone."
                )

    def _place(self, row: int) -> str:
        if self._place_in_file:
            return self._place_in_file(row)
        return f"row {row + 1}"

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
        keep_summaries: bool = False,
        period: Any = None,
        validation: Any = None,
        key_offset: Any = None,
        max_gap: Any = None,
    ) -> "Series":
        """Read a series from a text table or a workbook. A column is a name in the header, or a number from 1.

        column: holds the values. A list of columns gives a series for each.
        key, by, sigma_column, totals_column: the columns that hold what `Series` takes under those names.
            A key such as "Date + Time" joins the columns of a date and its time of day.
        where: keeps the rows that have these values, such as {"quality": "good"}.
        missing: marks for a missing value, beyond the usual ones.
        separator, decimal, encoding, date_format, sheet: the file's format, where it cannot be told.
        after, before: regular expressions for the lines around the table, if the file holds more.
        keep_summaries: true if rows with labels such as "Total" or "Max" are data. They are otherwise refused.
        The other keywords are those of `Series`.
        """
        form = Format(
            separator=separator,
            decimal=decimal,
            encoding=encoding,
            date_format=date_format,
            sheet=sheet,
            missing=missing,
            block=Block(after, before),
            keep_summaries=checks.as_flag(keep_summaries, "keep_summaries"),
        )
        path, columns, keys = Path(file), as_columns(column), as_columns(key)
        sigma, sigma_column = _sigma_or_its_column(sigma, sigma_column, columns, by)
        _require_only_one("sigma", sigma, sigma_column)
        _require_only_one("totals", totals, totals_column)

        error_columns = [each for each in (sigma_column, totals_column) if each is not None]
        by_columns = [] if by is None or len(columns) > 1 else [by]  # several columns are the series themselves
        selection = Selection([*(columns or [1]), *error_columns], [*by_columns, *keys], where=where)
        table = read_table(path, path.name, form, selection)
        rows = _StackedRows(table, columns or [table.only_column()])
        if keys:
            _warn_of_unused_times(table, keys[-1])

        series = cls.__new__(cls)
        series._place_in_file = rows.place
        Series.__init__(  # not that of a subclass, which may take other arguments
            series,
            rows.values(),
            sigma=sigma if sigma_column is None else rows.numbers(sigma_column),
            weight=weight,
            keys={str(each): rows.keys(each) for each in keys} or None,
            warmup=warmup,
            name=name or (column if isinstance(column, str) else path.stem),
            by=rows.series_labels(by),
            unit=unit,
            autocorrelation=autocorrelation,
            totals=totals if totals_column is None else rows.numbers(totals_column),
            timezone=timezone,
            relative_sigma=relative_sigma,
            period=period,
            validation=validation,
            key_offset=key_offset,
            max_gap=max_gap,
        )
        del series._place_in_file  # which holds the whole table

        if by is not None:
            named = series._data.observed._replace(names=(str(by), *map(str, keys)))
            series._data = series._data._replace(observed=named)
        only_column = columns[0] if len(columns) == 1 else None
        series._origin = Origin(path, table.account, only_column, keys, by)
        return series


def data_of(series: Series) -> Data:
    column = series._origin.column if series._origin else None
    return series._data._replace(name=series.name, column=column if isinstance(column, str) else "")


def origin_of(series: object) -> Origin | None:
    if isinstance(series, Series):
        return series._origin
    return None


# From a file's columns


class _StackedRows(NamedTuple):
    """A table's columns of values, each below the last, with its other columns repeated beside each."""

    table: Table
    columns: list[Column]

    def values(self) -> np.ndarray:
        return np.concatenate([self.table.numbers(column) for column in self.columns])

    def numbers(self, column: Column) -> np.ndarray:
        return self._repeated(self.table.numbers(column))

    def keys(self, column: Column) -> np.ndarray:
        return self._repeated(self.table.keys(column))

    def series_labels(self, by: Column | None) -> np.ndarray | None:
        if len(self.columns) > 1:
            return np.repeat([self.table.title(column) for column in self.columns], self.table.row_count)
        if by is not None:
            return self.table.labels(by)
        return None

    def place(self, row: int) -> str:
        return self.table.place(row % self.table.row_count)

    def _repeated(self, column: np.ndarray) -> np.ndarray:
        # The view keeps the class that marks moments with a time zone.
        return np.tile(column, len(self.columns)).view(type(column))


def _warn_of_unused_times(table: Table, key: Column) -> None:
    if joined := table.with_time_of_day(key):
        logging.getLogger("stochopt").warning(
            f"{table.name} has times of day beside its dates, but the key leaves them out, so each row counts as "
            f'measured at midnight. To use them, set key = "{joined}".'
        )


def _sigma_or_its_column(
    sigma: _Sigma, sigma_column: Column | None, columns: list[Column], by: Column | None
) -> tuple[_Sigma, Column | None]:
    """`sigma` may also be a dict with an entry for the only column, or the name of a column."""
    if isinstance(sigma, Mapping) and by is None and len(columns) == 1 and list(sigma) == columns:
        (sigma,) = sigma.values()
    if isinstance(sigma, str) and sigma != ESTIMATE and sigma_column is None:
        return None, sigma
    return sigma, sigma_column


def _require_only_one(what: str, value: object, column: Column | None) -> None:
    if value is not None and column is not None:
        raise InvalidValue(f"Give {what} or {what}_column, not both.")
