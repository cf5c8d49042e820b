"""PEST's matrix files, as text or in any of the three binary layouts. Only entries that are not zero are kept."""

import contextlib
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

import stochopt as so

from .text import Place, decode, name_of, number, quoted

_INTEGER, _REAL = np.dtype("<i4"), np.dtype("<f8")
_HEADER_BYTES = 3 * _INTEGER.itemsize
# PEST's own layout numbers its entries from 1, down each column in turn. That of PEST++ gives a row and a column.
_NUMBERED_ENTRY = np.dtype([("number", _INTEGER), ("value", _REAL)])
_PLACED_ENTRY = np.dtype([("row", _INTEGER), ("column", _INTEGER), ("value", _REAL)])
_SHORT_COLUMN_NAME, _SHORT_ROW_NAME, _LONG_NAME = 12, 20, 200  # bytes
_TEXT_HEADER = re.compile(rb"\s*(\d{1,9})\s+(\d{1,9})\s+(-1|1|2)\s*")
_DIAGONAL, _SEPARATE_NAMES = -1, 2  # values of ICODE, the header's third number
# pyemu leaves no blank before a number that fills its field.
_JOINED_NUMBERS = re.compile(rb"(?<=\d[eE][+-]\d\d\d)(?=-)")


class Matrix(NamedTuple):
    """A sparse matrix with named rows and columns. The three arrays have an item for each entry."""

    row_names: list[str]
    column_names: list[str]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def whole(self) -> np.ndarray:
        table = np.zeros((len(self.row_names), len(self.column_names)))
        table[self.rows, self.columns] = self.values
        return table


def from_table(row_names: list[str], column_names: list[str], table: np.ndarray) -> Matrix:
    rows, columns = np.nonzero(table)
    return Matrix(row_names, column_names, rows, columns, table[rows, columns])


@contextlib.contextmanager
def opened(path: Path, what: str) -> Iterator[BinaryIO]:
    """Open a file that may be too large to read whole. `what` names it in an error."""
    if not os.path.isfile(path):
        raise so.InvalidValue(f"{what} does not exist.")
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise so.InvalidValue(f"{what} cannot be read: {error.strerror}.") from None


def is_binary(stream: BinaryIO) -> bool:
    """A binary header begins with a count or its negative, whose highest byte is all zeros or all ones."""
    first_integer = stream.read(_INTEGER.itemsize)
    stream.seek(0)
    return first_integer[3:] in (b"\x00", b"\xff")


def read_matrix(stream: BinaryIO, file: str) -> Matrix:
    if is_binary(stream):
        return _BinaryFile(stream, file).matrix()
    return _from_text(stream, file)


def refuse_repeats(names: Iterable[str], file: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise so.InvalidValue(f"{file} names {quoted(name)} more than once.")


def numbers_in(words: Sequence[bytes] | Sequence[str], place: Place) -> np.ndarray:
    """The words as an array of finite floats. An error names the first word that is not one."""
    with contextlib.suppress(ValueError):  # the quick way knows no Fortran exponents, and names no culprit
        values = np.array(list(map(float, words)))
        if np.isfinite(values).all():
            return values
    texts = [word if isinstance(word, str) else decode(word) for word in words]
    for text in texts:
        if number(text) is None:
            raise place.error(f"{quoted(text)} is not a finite number.")
    return np.array(list(map(number, texts)))


# Text


def _from_text(stream: BinaryIO, file: str) -> Matrix:
    header = stream.readline()
    match = _TEXT_HEADER.fullmatch(header)
    if not match:
        raise Place(file, 1).error(f"a matrix file opens with NROW NCOL ICODE, such as '3 3 1', not {quoted(header)}.")
    height, width, code = map(int, match.groups())
    positions, values, count = _nonzero_numbers(stream, file)
    expected = height if code == _DIAGONAL else height * width
    if count != expected or not expected:
        raise so.InvalidValue(f"{file} has {count} numbers before its names, but its header asks for {expected}.")
    names = [name_of(line) for line in stream if line.strip() and not line.lstrip().startswith(b"*")]
    row_names = column_names = names
    if code == _SEPARATE_NAMES:
        row_names, column_names = names[:height], names[height:]
    if (len(row_names), len(column_names)) != (height, width):
        raise so.InvalidValue(f"{file} has {len(names)} names, which does not suit a matrix of {height} by {width}.")
    if code == _DIAGONAL:
        return Matrix(row_names, column_names, positions, positions, values)
    return Matrix(row_names, column_names, positions // width, positions % width, values)


def _nonzero_numbers(stream: BinaryIO, file: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Read the numbers up to the heading of the names.

    Gives the positions of those that are not zero, their values, and the count of all the numbers.
    """
    positions, values, count = [np.zeros(0, dtype=int)], [np.zeros(0)], 0
    lines = itertools.takewhile(lambda line: not line.lstrip().startswith(b"*"), stream)
    for line_number, line in enumerate(lines, start=2):  # the header was line 1
        words = _JOINED_NUMBERS.sub(b" ", line).replace(b",", b" ").split()
        numbers = numbers_in(words, Place(file, line_number))
        if numbers.any():
            positions.append(count + np.flatnonzero(numbers))
            values.append(numbers[numbers != 0])
        count += len(numbers)
    return np.concatenate(positions), np.concatenate(values), count


# Binary


class _BinaryFile:
    def __init__(self, stream: BinaryIO, file: str) -> None:
        self._stream, self._file = stream, file
        self._bytes_left = os.fstat(stream.fileno()).st_size

    def matrix(self) -> Matrix:
        """The sign of the header's first number tells the layouts apart."""
        first, second, third = np.frombuffer(self._take(_HEADER_BYTES), _INTEGER).tolist()
        if first == 0:
            matrix = self._dense(width=-second)
        elif first < 0:
            matrix = self._numbered(width=-first, height=-second, count=third)
        else:
            matrix = self._placed(width=first, height=second, count=third)
        for indices, names in ((matrix.rows, matrix.row_names), (matrix.columns, matrix.column_names)):
            if ((indices < 0) | (indices >= len(names))).any():
                raise self._damaged("an entry lies outside the matrix")
        not_finite = np.flatnonzero(~np.isfinite(matrix.values))
        if len(not_finite):
            entry = not_finite[0]
            row, column = matrix.row_names[matrix.rows[entry]], matrix.column_names[matrix.columns[entry]]
            raise so.InvalidValue(f"{self._file} has no finite number for {quoted(column)} in the row {quoted(row)}.")
        return matrix

    def _numbered(self, width: int, height: int, count: int) -> Matrix:
        entries = self._array(_NUMBERED_ENTRY, count)
        column_names, row_names = self._names(width, _SHORT_COLUMN_NAME), self._names(height, _SHORT_ROW_NAME)
        columns, rows = np.divmod(entries["number"] - 1, height)
        return Matrix(row_names, column_names, rows, columns, entries["value"])

    def _placed(self, width: int, height: int, count: int) -> Matrix:
        entries = self._array(_PLACED_ENTRY, count)
        column_names, row_names = self._names(width, _LONG_NAME), self._names(height, _LONG_NAME)
        return Matrix(row_names, column_names, entries["row"], entries["column"], entries["value"])

    def _dense(self, width: int) -> Matrix:
        """The lengths of the columns' names, those names, and then each row with its name, to the file's end."""
        column_names = [name_of(self._take(length)) for length in self._array(_INTEGER, width).tolist()]
        row_names, rows = [], []
        while self._bytes_left:
            (length,) = self._array(_INTEGER, 1).tolist()
            row_names.append(name_of(self._take(length)))
            rows.append(self._array(_REAL, width))
        return from_table(row_names, column_names, np.reshape(rows, (len(rows), width)))

    def _names(self, count: int, length: int) -> list[str]:
        if count < 1:
            raise self._damaged("its header gives it no rows or no columns")
        return [name_of(name) for name in self._array(np.dtype(f"S{length}"), count).tolist()]

    def _array(self, kind: np.dtype, count: int) -> np.ndarray:
        return np.frombuffer(self._take(count * kind.itemsize), kind)

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= self._bytes_left:
            raise self._damaged("it ends too soon")
        self._bytes_left -= size
        return self._stream.read(size)

    def _damaged(self, cause: str) -> so.InvalidValue:
        return so.InvalidValue(f"{self._file} is not a whole binary matrix of PEST or PEST++: {cause}.")
