"""A file as named columns. This is all that observations and outputs know of a file, whatever its kind."""

import abc
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidType, InvalidValue, brief, counted, unknown
from .cells import plain

Column = str | int  # a name in the header, or a number from 1


def check_column(column: object, what: str) -> None:
    is_name = isinstance(column, str) and bool(column.strip())
    is_number = type(column) is int and column >= 1  # which True is not
    if not (is_name or is_number):
        raise InvalidType(f"{what} must be a column's name, or its number from 1, not {brief(column)}.")


def as_columns(given: Column | Sequence[Column] | None) -> list[Column]:
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return list(given)
    return [given]  # type: ignore[list-item]  # `check_column` refuses any other kind of sequence


class Selection(NamedTuple):
    """What a caller will ask of a table, so that a reader need not keep the rest."""

    values: Sequence[Column] = ()  # with none, every column is kept
    keys: Sequence[Column] = ()
    optional_keys: Sequence[Column] = ()  # which the file need not have
    where: Mapping[str, object] | None = None  # only the rows that hold this in each column, or one of a list
    likely_value: Column | None = None  # the one that is wanted if `values` has none, and the file has it


class Account(NamedTuple):
    """What became of a file's lines, for `stochopt check`. Empty lines are not listed."""

    name: str
    header: int | None
    data: tuple[int, int, int]  # the first line, the last, and how many
    columns: list[str]
    passed: dict[str, list[int]]  # lines, by the reason
    has_lines: bool = True  # or else it is of arrays, and only the count of its rows means anything


class UnknownColumn(InvalidValue):
    """No column has the name or the number that was asked for."""

    def __init__(self, message: str, column: str = "", has_header: bool = False) -> None:
        """It `has_header` if each of its columns has a name, so that it is a table and not just any text."""
        super().__init__(message)
        self.column = column
        self.has_header = has_header


class ColumnNames:
    """Finds a column by its name or its number."""

    def __init__(self, file: str, titles: list[str], count: int, are_aligned: bool = True) -> None:
        """The titles `are_aligned` if each is sure to stand over its own of the `count` columns."""
        self._file = file
        self.titles = titles
        self._count = count
        self._are_aligned = are_aligned
        self._by_exact_name: dict[str, list[int]] = {}
        self._by_plain_name: dict[str, list[int]] = {}
        for index, title in enumerate(titles):
            self._by_exact_name.setdefault(title, []).append(index)
            self._by_plain_name.setdefault(plain(title), []).append(index)

    def has(self, name: str) -> bool:
        return plain(name) in self._by_plain_name

    @property
    def _has_header(self) -> bool:
        return len(self.titles) == self._count

    def index(self, column: Column) -> int:
        """Its place, counted from 0."""
        if isinstance(column, str):
            return self._index_of_name(column)
        if column > self._count:
            message = f"{self._file} has {counted(self._count, 'column')}, so there is no column {column}."
            if str(column) in self.titles:
                message += f' For the one of that name, write "{column}".'
            raise UnknownColumn(message, has_header=self._has_header)
        return column - 1

    def _index_of_name(self, name: str) -> int:
        found = self._by_exact_name.get(name) or self._by_plain_name.get(plain(name))
        if not found:
            raise self.unknown(name)
        if len(found) > 1 or not self._are_aligned:
            raise InvalidValue(f"It is ambiguous which column of {self._file} is {name!r}. Give its number.")
        return found[0]

    def unknown(self, name: Column) -> UnknownColumn:
        if not self.titles:
            message = f"Unknown column of {self._file}: {brief(name)}. The table has no header, so give a number."
            return UnknownColumn(message, str(name))
        message = str(unknown(f"column of {self._file}:", name, self.titles))
        if not "".join([str(name), *self.titles]).isascii():
            message += " If these look garbled, set encoding."
        if self.titles[0] == "":
            message += " The first column has no name, so give its number, 1."
        return UnknownColumn(message, str(name), self._has_header)

    def none_chosen(self) -> UnknownColumn:
        message = f"{self._file} has {self._count} columns {self.titles or ''}. Say which with column."
        return UnknownColumn(message, has_header=self._has_header)


class Table(abc.ABC):
    """The rows and columns of one file that a `Selection` asked for. Each kind of file has its own subclass."""

    name: str
    names: ColumnNames
    width: int  # how many columns its rows have
    numeric: list[int]  # the columns that hold numbers, dates or times, counted from 1

    @property
    @abc.abstractmethod
    def row_count(self) -> int: ...

    @property
    @abc.abstractmethod
    def account(self) -> Account: ...

    @abc.abstractmethod
    def place(self, row: int) -> str:
        """Where a row is in the file, for a message."""

    @abc.abstractmethod
    def texts(self, column: Column) -> list[str]:
        """The column's cells as they are written."""

    @abc.abstractmethod
    def numbers(self, column: Column) -> np.ndarray:
        """The column's values, NaN where one is missing."""

    @abc.abstractmethod
    def keys(self, column: Column) -> np.ndarray:
        """Numbers, dates (as datetime64) or labels, to match rows by."""

    def labels(self, column: Column) -> np.ndarray:
        """Keys that divide the rows into series. They are never interpolated, so any mix of words and numbers does."""
        return self.keys(column)

    @property
    def titles(self) -> list[str]:
        """The columns' names. Empty if the file has no header."""
        return self.names.titles

    def has(self, column: Column) -> bool:
        if isinstance(column, str):
            return self.names.has(column)
        return column <= self.width

    def indices(self, column: Column) -> list[int]:
        """The column's place, counted from 0. A key that joins several columns has several."""
        return [self.names.index(column)]

    def with_time_of_day(self, column: Column) -> str | None:
        """If the column holds dates whose times of day stand beside it, the name of the key that joins the two."""
        return None

    def title(self, column: Column) -> str:
        """The column's name as the file spells it, or else its number."""
        index = self.names.index(column)
        if index < len(self.titles):
            return self.titles[index]
        return str(index + 1)

    def only_column(self) -> Column:
        """For a caller that was given no column."""
        if self.width > 1:
            raise self.names.none_chosen()
        return 1
