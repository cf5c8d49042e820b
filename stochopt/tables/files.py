"""Reads a text file or a workbook as a `Table`."""

import array
import functools
from collections.abc import Sequence

import numpy as np

from ..core import limits
from ..core.errors import InvalidValue, unknown
from . import dates, joined, numbers, summaries
from .body import Body
from .columns import Converter, holds
from .format import BLANKS, Format
from .header import Clues, Header, find_header
from .layout import Layout, layout_of
from .reading import are_moments
from .rows import RowRules
from .shape import SAMPLE
from .table import Account, Column, ColumnNames, Selection, Table
from .text import Source, ends_in_mid_line, opened

_CELLS_SAMPLED_IN_A_ROW = 100  # for the table's decimal mark


class CellTable(Table):
    """A text file or a workbook, whose cells are texts until a column is asked for."""

    def __init__(self, source: Source, name: str, form: Format, selection: Selection) -> None:
        self.name = name
        where = selection.where or {}
        keys = [*selection.keys, *where]
        title = _telling_title(selection.values, keys)
        clues = Clues(name, title, needs_first_cell=form.by_program or 1 in keys, by_program=form.by_program)

        with opened(source, name, limits.TABLE_BYTES) as stream:
            layout, header = find_header(layout_of(stream, name, form, title), clues)
            self._header_line = header.line
            self.width = header.shape.width
            self.numeric = sorted(index + 1 for index in header.shape.numeric)
            self.names = _names_of(header, layout.separator, name)
            keys += filter(self.has, selection.optional_keys)
            body = self._read_body(layout, header, form, selection.values, keys, is_named=title is not None)

        self._lines, self._columns, self._passed = body.lines, body.columns, body.passed
        self._sample_rows = self._rows_of_data_in(layout)
        if list(body.short_rows) == [self._lines[-1]] and ends_in_mid_line(source):
            self._refuse_if_cut_off(self._columns[body.short_rows[self._lines[-1]]], form)
        if 0 not in self._used:
            first_cells = [cells[0] for cells in self._sample_rows if cells[0]]
            summaries.refuse_bare_sums(first_cells, body.lines_without_first_cell, name)
        for column, wanted in where.items():
            self._keep_rows(column, wanted)
        if not form.keep_summaries:
            summaries.refuse_subtotals(body.subtotals, self._lines, name)
            self._refuse_last_summaries(body, header, is_keyed_by_label=0 in self._key_indices(keys))

        sample = [cell for _, cells in layout.head[header.place + 1 :] for cell in cells[:_CELLS_SAMPLED_IN_A_ROW]]
        # Not `self.place`: that cycle would keep a large table in memory until the next garbage collection.
        place = functools.partial(_place, name, self._lines)
        self._converter = Converter(form, layout.separator, sample, place)

    def _read_body(
        self,
        layout: Layout,
        header: Header,
        form: Format,
        values: Sequence[Column],
        keys: Sequence[Column],
        is_named: bool,
    ) -> Body:
        key_indices = self._key_indices(keys)
        value_indices = [self.names.index(column) for column in values]
        if not values:
            value_indices = sorted(header.shape.numeric - set(key_indices))
        self._used = sorted({*value_indices, *key_indices})

        rules = RowRules(self.name, header, value_indices, key_indices, layout.separator, form)
        if values:
            return Body(layout, rules, self._used, is_named)
        return Body(layout, rules, range(max(rules.width, self.width)), is_named)

    def _key_indices(self, keys: Sequence[Column]) -> list[int]:
        return [index for column in keys for index in self.indices(column)]

    def _refuse_last_summaries(self, body: Body, header: Header, is_keyed_by_label: bool) -> None:
        """Those that `where` has kept, unless the rest of the table shows them to be labels like the others."""
        if not body.last_summaries or all(line in body.summary_names for line in self._lines):
            return  # if `where` has kept nothing else, they are what was measured
        last = summaries.last_summaries(self._lines, body.last_summaries)
        if 0 not in header.shape.numeric:
            if is_keyed_by_label:
                last = summaries.without_recurring(last, body.summary_names, body.last_summaries)
            columns = [cells for index, cells in body.columns.items() if index in header.shape.numeric]
            last = summaries.without_false_extremes(last, body.lines, columns)
        summaries.refuse_last_summaries(last, self.name)

    def _refuse_if_cut_off(self, cells: list[str], form: Format) -> None:
        """The file ends in the last of these cells. A program that stops there has failed, whatever it printed."""
        if form.by_program or not numbers.have_equal_decimals(cells[-SAMPLE:]):
            raise InvalidValue(
                f"{self.place(-1)}: the file ends in the middle of a row, so its last number may be cut off. "
                "Delete the row. If it is whole, end it with a line break."
            )

    def _rows_of_data_in(self, layout: Layout) -> list[list[str]]:
        """Those of the file's head."""
        data_lines = set(self._lines[: len(layout.head)])
        return [cells for line, cells in layout.head if line in data_lines]

    def _keep_rows(self, column: Column, wanted: object) -> None:
        """Keep the rows that hold this label or number, or one of a list of them."""
        options = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
        cells = self.texts(column)
        hits = {cell for cell in set(cells) if any(holds(cell, option) for option in options)}
        if not hits:
            raise unknown(f"value of {column!r} in {self.name}:", next(iter(options), ""), sorted(set(cells)))
        if "" not in hits:
            self._refuse_labels_written_once(column, cells, hits)

        reason = f"{column} is not {' or '.join(map(str, options))}"
        self._passed[reason] = [line for line, cell in zip(self._lines, cells) if cell not in hits]
        rows = [row for row, cell in enumerate(cells) if cell in hits]
        self._lines = array.array("q", (self._lines[row] for row in rows))
        self._columns = {index: [texts[row] for row in rows] for index, texts in self._columns.items()}

    def _refuse_labels_written_once(self, column: Column, cells: list[str], hits: set[str]) -> None:
        """Merged cells, and pivot tables, give a label only in the first of its rows."""
        labels = [cell for cell in cells if cell]
        if not cells[0] or len(labels) < 2 or len(set(labels)) < len(labels):
            return
        for row in range(1, len(cells)):
            if not cells[row] and cells[row - 1] in hits:
                raise InvalidValue(
                    f"{self.place(row)}: the column {column!r} is empty, so the row may belong to {cells[row - 1]!r} "
                    "above it. If it does, write that in each such row; if it does not, write NA."
                )

    def _parts(self, column: Column) -> list[Column]:
        """The columns that a key such as "Date + Time" or "1 + 2" joins, or else the column itself."""
        if isinstance(column, int) or self.names.has(column) or len(joined.parts_of(column)) == 1:
            return [column]
        parts: list[Column] = []
        for part in joined.parts_of(column):
            is_number = part.isdecimal() and int(part) > 0 and not self.names.has(part)
            parts.append(int(part) if is_number else part)
        return parts

    def has(self, column: Column) -> bool:
        return all(map(super().has, self._parts(column)))

    def indices(self, column: Column) -> list[int]:
        return [self.names.index(part) for part in self._parts(column)]

    def with_time_of_day(self, column: Column) -> str | None:
        index = self.indices(column)[-1]
        if index + 1 >= self.width:
            return None
        rows = [cells[index : index + 2] for cells in self._sample_rows[:SAMPLE] if len(cells) > index + 1]
        days, times = [day for day, _ in rows], [time for _, time in rows]
        if len(set(times)) < 2 or not joined.are_days_and_times(days, times):
            return None
        beside: Column = index + 2
        if isinstance(column, str) and index + 1 < len(self.titles):
            beside = self.titles[index + 1] or beside
        return joined.name_of([column, beside])

    @property
    def row_count(self) -> int:
        return len(self._lines)

    @property
    def account(self) -> Account:
        columns = []
        for index in self._used:
            if index < len(self.titles):
                columns.append(f"{index + 1} ({self.titles[index]})")
            else:
                columns.append(str(index + 1))
        data = (self._lines[0], self._lines[-1], self.row_count)
        passed = {reason: lines for reason, lines in self._passed.items() if lines}
        return Account(self.name, self._header_line, data, columns, passed)

    def place(self, row: int) -> str:
        return _place(self.name, self._lines, row)

    def texts(self, column: Column) -> list[str]:
        columns = [self._columns[index] for index in self.indices(column)]
        if len(columns) > 1:
            return joined.cells_of(columns)
        return columns[0]

    def numbers(self, column: Column) -> np.ndarray:
        return self._converter.numbers(self.texts(column))

    def keys(self, column: Column) -> np.ndarray:
        cells = self._filled_texts(column)
        keys = self._converter.keys(cells, is_interpolated=True)
        if len(self.indices(column)) > 1 and not are_moments(keys) and not dates.is_time(cells[0]):
            raise InvalidValue(
                f"{self.place(0)}: {column!r} gives {cells[0]!r}, which is not a date. Set date_format, with a blank "
                'between the columns, such as "%Y %m %d" or "%d/%m/%Y %H:%M".'
            )
        return keys

    def labels(self, column: Column) -> np.ndarray:
        return self._converter.keys(self._filled_texts(column), is_interpolated=False)

    def _filled_texts(self, column: Column) -> list[str]:
        cells = self.texts(column)
        if "" in cells:
            raise InvalidValue(f"{self.place(cells.index(''))}: the key column {column!r} is empty.")
        return cells


def _telling_title(values: Sequence[Column], keys: Sequence[Column]) -> str | None:
    """A name by which the header can be found."""
    names = [column for column in values if isinstance(column, str)]
    for key in keys:
        if isinstance(key, str):
            parts = joined.parts_of(key)
            names += [part for part in parts if len(parts) == 1 or not part.isdecimal()]
    return next(iter(names), None)


def _place(name: str, lines: Sequence[int], row: int) -> str:
    return f"{name}, line {lines[row]}"


def _names_of(header: Header, separator: str | None, name: str) -> ColumnNames:
    width = header.shape.width
    if separator == BLANKS:  # where a name may be two words, and an empty cell leaves no trace
        return ColumnNames(name, header.titles, width, are_aligned=len(header.titles) == width)
    return ColumnNames(name, header.titles, max(width, len(header.titles)))
