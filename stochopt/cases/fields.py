"""A field in a study file, whose arrays are in tables beside it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InvalidValue
from ..core.fields import Field
from ..tables.cells import plain
from ..tables.format import Format
from ..tables.readers import read_table
from ..tables.table import Column, Selection, Table, as_columns, check_column

_MATRICES = ("covariance", "draws")
_COLUMNS = ("mean", "std", "low", "high")
FIELD_KEYS = ("field", "columns", "length", "kind", "log", "unit", *_COLUMNS, *_MATRICES)

_COORDINATES = {"x", "y", "z"}
_FEWEST_IN_A_COUNT = 3  # 0, 1, 2. Fewer are as likely to be data.


def field_of(entry: Mapping[str, Any], folder: Path) -> Field:
    """A text in place of an array names the file that holds it."""
    settings = dict(entry)
    points, columns = settings.pop("field"), as_columns(settings.pop("columns", None))
    if isinstance(points, str):
        points = _points_in(_read(folder / points, columns), columns)
    elif columns:
        raise InvalidValue("A field's columns are those of the file that field names, but it names none.")
    for key, given in entry.items():
        if isinstance(given, str) and key in _MATRICES:
            settings[key] = _matrix_in(_read(folder / given))
        elif isinstance(given, str) and key in _COLUMNS:
            settings[key] = _column_in(_read(folder / given), key)
    return Field(points, **settings)


def _read(path: Path, columns: Sequence[Column] = ()) -> Table:
    for column in columns:
        check_column(column, "Each of a field's columns")
    return read_table(path, path.name, Format(), Selection(columns))


def _points_in(table: Table, columns: Sequence[Column]) -> np.ndarray:
    """A column of ids or of values would pass for a coordinate, and change the correlations in silence."""
    _refuse_numbers_as_titles(table, columns)
    if columns:
        return np.column_stack([table.numbers(column) for column in columns])
    titles = {plain(title) for title in table.titles}
    has_other_titles = bool(titles & _COORDINATES and titles - _COORDINATES)
    if has_other_titles or (table.width > 1 and any(map(_is_a_count, _numbers_in(table).T))):
        raise InvalidValue(
            f"Not every column of {table.name} looks like a coordinate. Say which are, as in "
            'columns = ["x", "y"] or columns = [2, 3].'
        )
    return _numbers_in(table)


def _matrix_in(table: Table) -> np.ndarray:
    """It has a column for each cell."""
    indices = [int(found[1]) for title in table.titles if (found := re.search(r"\[(\d+)\]$", title))]
    if indices != sorted(indices):
        raise InvalidValue(f"The columns of {table.name} are not in the order of the cells. Sort them by their number.")
    matrix = _numbers_in(table)
    if table.width >= _FEWEST_IN_A_COUNT and _has_numbers_as_titles(table):
        return matrix[1:]
    return matrix


def _column_in(table: Table, key: str) -> np.ndarray:
    _refuse_numbers_as_titles(table)
    values = _numbers_in(table)
    if min(values.shape) > 1:
        raise InvalidValue(f"{table.name} must hold one column, with the {key} of each cell.")
    return values


def _numbers_in(table: Table) -> np.ndarray:
    if table.titles and not table.titles[0].strip():  # as pandas writes its index
        raise InvalidValue(f"The first column of {table.name} has no name. If it only numbers the rows, remove it.")
    return np.column_stack([table.numbers(column) for column in range(1, table.width + 1)])


def _has_numbers_as_titles(table: Table, columns: Sequence[Column] = ()) -> bool:
    """pandas names an array's columns 0, 1, 2 and so on, which reads as a row. But it writes no value so plainly."""
    if table.titles or table.row_count < 2:
        return False
    for column in columns or range(1, table.width + 1):
        first, *others = table.texts(column)
        if first != str(table.names.index(column)) or any(text.lstrip("-").isdigit() for text in others):
            return False
    return True


def _refuse_numbers_as_titles(table: Table, columns: Sequence[Column] = ()) -> None:
    if _has_numbers_as_titles(table, columns):
        raise InvalidValue(
            f"The first row of {table.name} may be a cell, or the header that pandas writes for an array. "
            "Give each column a name."
        )


def _is_a_count(values: np.ndarray) -> bool:
    """Do they go up in ones, from 0 or 1?"""
    return len(values) >= _FEWEST_IN_A_COUNT and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
