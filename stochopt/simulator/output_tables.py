"""Reads a run's output from a table, choosing the columns that the settings leave open."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidValue, NotInOutput, brief
from ..tables.arrays import ArrayTable
from ..tables.format import Format
from ..tables.formulas import ColumnFormula
from ..tables.readers import read_table
from ..tables.reading import Reading, columns_of, melted
from ..tables.returned import has_labels, read_returned
from ..tables.table import Column, Selection, Table, UnknownColumn
from ..tables.text import Source


class WantedColumns(NamedTuple):
    """An output's settings for a table. The `likely` ones are the observations' own, which the file need not have."""

    values: list[Column]
    keys: list[Column]
    by: list[Column]
    where: Mapping[str, object] | None
    likely_value: Column | None
    likely_keys: list[Column]
    formula: ColumnFormula | None = None  # of the `values`

    def each_of_the_formula(self) -> dict[str, "WantedColumns"]:
        assert self.formula
        return {name: self._replace(values=[name], formula=None) for name in self.formula.columns}

    @property
    def selection(self) -> Selection:
        return Selection(self.values, self.keys, [*self.by, *self.likely_keys], self.where, self.likely_value)


def read_by_column(source: Source, name: str, form: Format, wanted: WantedColumns) -> Reading:
    is_printed = isinstance(source, bytes)
    with _explaining_unknown_columns(wanted, is_printed):
        table = read_table(source, name, form, wanted.selection)
        if wanted.formula:
            each = wanted.each_of_the_formula()
            return wanted.formula.of({name: reading_from(table, one) for name, one in each.items()})
        return reading_from(table, wanted)


def read_returned_columns(returned: object, form: Format, wanted: WantedColumns) -> Reading:
    """A column that brings its own keys, as (keys, values) or a pandas series does, is taken as it is."""
    if wanted.formula:
        each = wanted.each_of_the_formula()
        return wanted.formula.of({name: read_returned_columns(returned, form, one) for name, one in each.items()})
    what, columns = "the model's output", columns_of(returned)
    if columns is None:
        if wanted.values or wanted.by or wanted.where:
            raise InvalidValue(
                f"An output is read by its column, so the model must give named ones, not {brief(returned)}."
            )
        return read_returned(returned, "The model's output")
    name = wanted.values[0] if len(wanted.values) == 1 else wanted.likely_value
    if name in columns and not (set(wanted.keys or wanted.likely_keys) & columns.keys() or wanted.where):
        reading = read_returned(columns[name], "The model's output")
        if has_labels(reading):
            return reading
    with _explaining_unknown_columns(wanted, is_printed=False):
        table = ArrayTable(columns, what, form, wanted.selection)
        return reading_from(table, wanted)


@contextlib.contextmanager
def _explaining_unknown_columns(wanted: WantedColumns, is_printed: bool) -> Iterator[None]:
    try:
        yield
    except UnknownColumn as error:
        message = str(error)
        if error.column in wanted.keys:  # a study file takes the key's name from the observations
            message += " Name the output's own key with key_column."
        if is_printed and not error.has_header:  # it may be the program's complaint about this point
            raise InvalidValue(message) from None
        raise NotInOutput(message) from None


def reading_from(table: Table, wanted: WantedColumns) -> Reading:
    """Several series are either long, with a `by` column of labels, or wide, with a column of values for each."""
    by = [column for column in wanted.by if table.has(column)]
    key_columns = _key_columns(table, wanted)
    keys = (*map(table.labels, by), *map(table.keys, key_columns))
    selecting = filter(table.has, wanted.where or ())  # a reader that selects for itself leaves those columns out
    unclaimed = _unclaimed_numeric_columns(table, [*by, *key_columns, *selecting])

    is_wide = bool(wanted.by) and not by
    if is_wide:
        if len(wanted.values) == 1:
            raise table.names.unknown(wanted.by[0])
        return _side_by_side(table, wanted.values or unclaimed, keys)

    columns = wanted.values or _obvious_column(table, wanted.likely_value, unclaimed, len(keys))
    if len(columns) == 1:
        return Reading(table.numbers(columns[0]), keys)
    if columns or keys:
        return _side_by_side(table, columns or unclaimed, keys)
    return _whole_table(table)


def _key_columns(table: Table, wanted: WantedColumns) -> list[Column]:
    if wanted.keys:
        return wanted.keys
    if all(map(table.has, wanted.likely_keys)):
        return wanted.likely_keys
    return []


def _unclaimed_numeric_columns(table: Table, claimed: list[Column]) -> list[Column]:
    numbers = {index + 1 for column in claimed for index in table.indices(column)}
    return [column for column in table.numeric if column not in numbers]


def _obvious_column(table: Table, likely: Column | None, unclaimed: list[Column], key_count: int) -> list[Column]:
    """The one that is named like the observations' own, or else the only one left. Empty if there is neither."""
    # In a text of one row and no key, all the cells are outputs, each under its name.
    is_one_bare_row = table.row_count == 1 and not key_count and not isinstance(table, ArrayTable)
    if isinstance(likely, str) and table.has(likely) and not is_one_bare_row:
        return [likely]
    if len(unclaimed) == 1 and (key_count or table.width == 1):
        return unclaimed
    return []


def _side_by_side(table: Table, columns: list[Column], keys: tuple[np.ndarray, ...]) -> Reading:
    return melted({table.title(column): Reading(table.numbers(column), keys) for column in columns})


def _whole_table(table: Table) -> Reading:
    """With nothing to choose a column by, the table must be one row or one column."""
    if table.row_count > 1 and table.width > 1:
        raise table.names.none_chosen()
    values = np.concatenate([table.numbers(column) for column in range(1, table.width + 1)])
    if len(table.titles) == table.width:
        return Reading(values, (np.array(table.titles),), is_wide=True, is_loose=True)
    return Reading(values)
