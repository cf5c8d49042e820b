"""Reads the wanted columns of a table, and accounts for each of its lines."""

import array
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core import limits
from ..core.errors import InvalidType, InvalidValue, brief, unknown
from . import columns, dates
from .cells import Row, is_datum, plain
from .layout import BLANKS, Cut, Format, cut
from .rows import Judge, find_header, has_split_times
from .text import Source, opened, too_many_rows

Column = str | int  # a name in the header, or a number from 1
_STARTS = frozenset("0123456789+-")
_FEW = 3  # rows without a key, in a table whose other rows are in order, may be its sums


def check_column(column: Any, what: str) -> None:
    if not (isinstance(column, str) and column.strip() or type(column) is int and column >= 1):
        raise InvalidType(f"{what} must be a column's name, or its number from 1, not {brief(column)}.")


def as_columns(given: Column | Sequence[Column] | None) -> list[Column]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]  # type: ignore[list-item]


class Account(NamedTuple):
    """What became of a file's lines, for `stochopt check`. Empty lines are not listed."""

    name: str
    header: int | None
    data: tuple[int, int, int]  # the first line, the last, and how many
    columns: list[str]
    passed: dict[str, list[int]]  # lines, by the reason


class Table:
    """The rows below the header. It keeps the `values` and the `keys` columns, or with no `values` every column.

    A key that is among the `optional` ones need not be there. `where` keeps only some rows.
    """

    def __init__(
        self,
        source: Source,
        name: str,
        form: Format,
        values: Sequence[Column] = (),
        keys: Sequence[Column] = (),
        optional: Sequence[Column] = (),
        where: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(where := where or {}, Mapping):
            raise InvalidType(f'where must be a table such as {{ quality = "good" }}, not {brief(where)}.')
        keys = [*keys, *where]
        for column in (*values, *keys):
            check_column(column, f"A column of {name}")
        self.name, self.form = name, form
        title = next((column for column in (*values, *keys) if isinstance(column, str)), None)
        needs_first = form.by_program or 1 in keys
        with opened(source, name, limits.TABLE_BYTES) as stream:
            whole = cut(stream, name, form, title)
            self._separator, self._header = whole.separator, find_header(whole, name, title, needs_first)
            if whole.separator == BLANKS and has_split_times(self._header, whole.head):
                whole = whole._replace(head=list(_joined(whole.head)), rest=_joined(whole.rest))
                self._header = find_header(whole, name, title, needs_first)
            self.titles, self.width = self._header.titles, self._header.shape.width
            self._gather(whole, values, [*keys, *filter(self.has, optional)])
        self._refuse_sums()
        for column, wanted in where.items():
            self._keep(column, wanted if isinstance(wanted, list | tuple) else [wanted])

    def _gather(self, whole: Cut, values: Sequence[Column], keys: Sequence[Column]) -> None:
        header, labelling = self._header, [self.index(column) for column in keys]
        read = [self.index(column) for column in values] or [i for i in header.shape.numeric if i not in labelling]
        marks = frozenset(mark.lower() for mark in self.form.missing if isinstance(mark, str))
        judge = Judge(self.name, header, read, labelling, whole.separator, self.form.by_program, marks)
        width, main = judge.width, min(read or [0])
        widest = max(width, self.width)
        self._used = sorted({*read, *labelling})
        self._cells: dict[int, list[str]] = {i: [] for i in (self._used if values else range(widest))}
        self._first = first = self._cells.get(0, [])
        kept, is_first_kept = list(self._cells.items()), 0 in self._cells
        self.lines, body = array.array("q"), whole.head[header.place + 1 :]
        self._passed = {"above the header": [line for line, _ in whole.head[: max(0, header.place)]]}
        self._sample = [cell for _, cells in body for cell in cells[:100]]
        for line, cells in itertools.chain(body, whole.rest):
            is_usual = (
                len(cells) == width == widest > main
                and cells[0][:1] in _STARTS
                and (cells[0][-1] + cells[main][-1:]).isdigit()
                and cells[main]
            )
            if not is_usual or cells == header.titles:
                if reason := judge.reason_to_pass(line, cells):
                    self._passed.setdefault(reason, []).append(line)
                    continue
                cells = cells + [""] * (widest - len(cells))
                if len(self.lines) > limits.OBSERVATIONS:
                    break
            self.lines.append(line)
            for index, column in kept:
                column.append(cells[index])
            if not is_first_kept and (len(first) < len(body) or not cells[0]):
                first.append(cells[0])
        if len(self.lines) > limits.OBSERVATIONS:
            raise too_many_rows(self.name)
        if not self.lines:
            raise InvalidValue(f"{self.name} has no rows of data.")

    def _refuse_sums(self) -> None:
        """A spreadsheet's sum often stands under its column with nothing beside it."""
        filled = [cell for cell in self._first if cell]
        if 0 in self._used or not 0 < len(self._first) - len(filled) <= min(_FEW, len(filled) - 1):
            return
        if len(set(filled)) == len(filled) and not columns.are_in_disorder(filled):
            row = self._first.index("")
            place = self.place(row) if row < len(filled) or len(self._first) == len(self.lines) else self.name
            raise InvalidValue(
                f"{place}: a row's first cell is empty, so it may be a sum and not data. If it is not data, "
                "delete it; if it is, write NA in that cell."
            )

    @property
    def account(self) -> Account:
        header = self._header
        titles = [f"{i + 1} ({self.titles[i]})" if i < len(self.titles) else str(i + 1) for i in self._used]
        data = (self.lines[0], self.lines[-1], len(self.lines))
        passed = {r: n for r, n in self._passed.items() if n}
        return Account(self.name, header.line, data, titles, passed)

    @property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, counted from 1."""
        return [index + 1 for index in self._header.shape.numeric]

    def has(self, column: Column) -> bool:
        return plain(column) in map(plain, self.titles) if isinstance(column, str) else column <= self.width

    def index(self, column: Column | None) -> int:
        width = max(self.width, len(self.titles) * (self._separator != BLANKS))
        if column is None and self.width > 1:
            raise InvalidValue(f"{self.name} has {width} columns {self.titles or ''}. Say which with column.")
        if not isinstance(column, str):
            if (column or 1) > width:
                hint = f' For the one of that name, write "{column}".' * (str(column) in self.titles)
                raise InvalidValue(f"{self.name} has {width} columns, so there is no column {column}.{hint}")
            return (column or 1) - 1
        exact = [i for i, title in enumerate(self.titles) if title == column]
        found = exact or [i for i, title in enumerate(self.titles) if plain(title) == plain(column)]
        if not found:
            hint = "" if "".join([column, *self.titles]).isascii() else " If these look garbled, set encoding."
            hint += " The first column has no name, so give its number, 1." * (self.titles[:1] == [""])
            raise InvalidValue(f"{unknown(f'column of {self.name}:', column, self.titles)}{hint}")
        if len(found) > 1 or (self._separator == BLANKS and len(self.titles) != self.width):
            raise InvalidValue(f"It is ambiguous which column of {self.name} is {column!r}. Give its number.")
        return found[0]

    def title(self, column: Column) -> str:
        index = self.index(column)
        return self.titles[index] if index < len(self.titles) else str(index + 1)

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"

    def texts(self, column: Column | None) -> list[str]:
        return self._cells[self.index(column)]

    def _keep(self, column: Column, wanted: Sequence[Any]) -> None:
        """The rows that hold one of these labels or numbers."""
        cells = self.texts(column)
        hits = {cell for cell in set(cells) if any(columns.holds(cell, each) for each in wanted)}
        if not hits:
            raise unknown(f"value of {column!r} in {self.name}:", wanted[0] if wanted else "", sorted(set(cells)))
        rows = [row for row, cell in enumerate(cells) if cell in hits]
        kept = set(rows)
        left_out = [line for row, line in enumerate(self.lines) if row not in kept]
        self._passed[f"{column} is not {' or '.join(map(str, wanted))}"] = left_out
        self.lines = array.array("q", (self.lines[row] for row in rows))
        self._cells = {index: [cells[row] for row in rows] for index, cells in self._cells.items()}

    def _reader(self) -> columns.Reader:
        return columns.Reader(self.form, self._separator, self._sample, self.place)

    def numbers(self, column: Column | None) -> np.ndarray:
        """The column's values, NaN where one is missing."""
        return self._reader().numbers(self.texts(column))

    def keys(self, column: Column) -> np.ndarray:
        """Numbers, dates (as datetime64) or labels, to match rows by."""
        cells = self.texts(column)
        if "" in cells:
            raise InvalidValue(f"{self.place(cells.index(''))}: the key column {column!r} is empty.")
        return self._reader().keys(cells)


def _joined(rows: Iterable[Row]) -> Iterator[Row]:
    for line, cells in rows:
        is_split = len(cells) > 1 and dates.is_time(cells[1]) and is_datum(cells[0])
        yield line, [" ".join(cells[:2]), *cells[2:]] if is_split else cells
