"""Finds a table's header and body, and reads its columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import limits
from ..core.errors import InvalidType, InvalidValue, brief, unknown
from . import dates, numbers
from .layout import BLANKS, Column, Format, Row, cut, is_datum

_PREAMBLE = 200  # rows in which to look for a header
_SUMMARIES = frozenset(("total", "totals", "sum", "mean", "average", "grand total"))


def check_column(column: Any, what: str) -> None:
    if not (isinstance(column, str) and column.strip() or type(column) is int and column >= 1):
        raise InvalidType(f"{what} must be a column's name, or its number from 1, not {brief(column)}.")


def _plain(name: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).strip("#\"' \u200b").casefold().split())


def _is_missing(cell: Any) -> bool:
    return str(cell).lower() in numbers.MISSING


def _holds_data(row: Row) -> bool:
    return any(map(is_datum, row[1])) and not str(row[1][0]).startswith("#")


class Table:
    """The rows below the header that names the `wanted` columns, or else below the last row of text."""

    def __init__(self, data: bytes, name: str, form: Format, wanted: Sequence[Column] = ()) -> None:
        for column in wanted:
            check_column(column, f"A column of {name}")
        self.name, self.form = name, form
        rows, self._separator, lines = cut(data, name, form)
        widths = Counter(len(cells) for _, cells in filter(_holds_data, rows[-50:] + rows[:_PREAMBLE]))
        if not widths:
            raise InvalidValue(f"{name} holds no numbers.")
        self.width = widths.most_common(1)[0][0]
        names = [_plain(column) for column in wanted if isinstance(column, str)]
        self.header, body = self._find_header(rows, lines, names)
        self.rows = self._body(body)

    def _find_header(
        self, rows: list[Row], lines: list[str], names: list[str]
    ) -> tuple[list[str], list[Row]]:
        start = rows[:_PREAMBLE]
        titles = [self._titles(cells, lines[line - 1] if lines else "") for line, cells in start]
        named = [i for i, cells in enumerate(titles) if names and names[0] in map(_plain, cells)]
        if named:  # a title may mention the name too, but it is not as wide as the table
            index = min(named, key=lambda i: (len(titles[i]) < self.width, _holds_data(start[i]), i))
            return titles[index], rows[index + 1 :]
        # A line such as "Station,12" may stand above the header, so only a row of pure data ends the preamble.
        regular = [i for i, row in enumerate(start) if len(row[1]) == self.width and _holds_data(row)]
        pure = [i for i in regular if all(is_datum(cell) or _is_missing(cell) for cell in start[i][1])]
        end = pure[0] if pure else regular[-1] if regular else 0
        index = max((i for i in range(end) if self._is_heading(start[i])), default=-1)
        return (titles[index] if index >= 0 else []), rows[index + 1 :]

    def _is_heading(self, row: Row) -> bool:
        if all(is_datum(cell) or _is_missing(cell) for cell in row[1]):
            return False
        return not _holds_data(row) or (self._separator == BLANKS and len(row[1]) != self.width)

    def _titles(self, cells: list[Any], line: str) -> list[str]:
        titles = [f"{cell:g}" if isinstance(cell, float) else cell for cell in cells]
        if self._separator != BLANKS:
            return titles
        line = line.strip().lstrip("#").strip()
        spaced = re.split(r"\s{2,}|\t", line)
        with_units = re.findall(r"\S+(?:\s[(\[][^)\]]*[)\]])?", line)
        options = [[title for title in titles if title != "#"], spaced, with_units]
        return next((option for option in options if len(option) == self.width), options[0])

    def _body(self, rows: list[Row]) -> list[Row]:
        header = self.header
        rows = [row for row in rows if row[1] != header and not _is_comment(row[1])]
        if rows and rows[0][1][0] == "" and set(rows[0][1]) == {"", "-"}:  # a row of no units
            del rows[0]
        while rows and self._is_heading(rows[0]) and not _holds_data(rows[0]):  # units, or a rule
            del rows[0]
        while rows and self._is_heading(rows[-1]) and (self.width > 1 or " " in str(rows[-1][1][0])):
            del rows[-1]
        if not 0 < len(rows) <= limits.OBSERVATIONS:
            raise InvalidValue(
                f"{self.name} has {len(rows)} rows of data; 1 to {limits.OBSERVATIONS} are read."
            )
        second = "".join(map(str, rows[0][1][1:2]))
        if self._separator == BLANKS and len(header) == self.width - 1 and dates.is_time(second):
            rows = [(line, [" ".join(cells[:2]), *cells[2:]]) for line, cells in rows]  # a date and its time
            self.width -= 1
        self._check_widths(rows)
        return rows

    def _check_widths(self, rows: list[Row]) -> None:
        is_blanks = self._separator == BLANKS
        width = self.width if is_blanks or len(self.header) < 2 else len(self.header)
        for line, cells in rows:
            if (
                len(cells) != width
                and (is_blanks or any(cell != "" for cell in cells[width:]))
                and self._separator
            ):
                remedy = (
                    "Write NA for a missing value."
                    if is_blanks
                    else "Is a decimal comma taken for a separator?"
                )
                raise InvalidValue(
                    f"{self.name}, line {line}, has {len(cells)} cells where {width} are expected. {remedy}"
                )
        for line, cells in rows[-3:]:
            if str(cells[0]).lower().rstrip(":") in _SUMMARIES:
                raise InvalidValue(
                    f"{self.name}, line {line}, is a summary ({cells[0]}), not data. Delete it."
                )

    def _index(self, column: Column | None) -> int:
        width = max(self.width, len(self.header))
        if column is None and self.width > 1:
            raise InvalidValue(f"{self.name} has {width} columns {self.header or ''}. Say which with column.")
        if not isinstance(column, str):
            if (column or 1) > width:
                raise InvalidValue(f"{self.name} has {width} columns, so there is no column {column}.")
            return (column or 1) - 1
        exact = [i for i, title in enumerate(self.header) if title == column]
        found = exact or [i for i, title in enumerate(self.header) if _plain(title) == _plain(column)]
        if not found:
            hint = (
                "" if "".join([column, *self.header]).isascii() else " If these look garbled, set encoding."
            )
            raise InvalidValue(f"{unknown(f'column of {self.name}:', column, self.header)}{hint}")
        if len(found) > 1 or (self._separator == BLANKS and len(self.header) != self.width):
            raise InvalidValue(f"It is ambiguous which column of {self.name} is {column!r}. Give its number.")
        return found[0]

    def _cells(self, column: Column | None) -> list[Any]:
        index = self._index(column)
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.rows[row][0]}"

    def numbers(self, column: Column | None) -> np.ndarray:
        """The column's values, NaN where one is missing."""
        cells = self._cells(column)
        values = None if self._separator == ";" or self.form.decimal == "," else _quickly(cells)
        if values is None:
            values = self._carefully(
                [cell if isinstance(cell, float) else numbers.tidy(cell) for cell in cells]
            )
        for mark in self.form.missing:
            values[values == (numbers.parse(mark) if isinstance(mark, str) else mark)] = np.nan
        return values

    def _carefully(self, cells: list[Any]) -> np.ndarray:
        missing = numbers.MISSING | {mark.lower() for mark in self.form.missing if isinstance(mark, str)}
        decimal = self.form.decimal or self._decimal(cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if isinstance(cell, float):
                values[row] = cell
            elif cell.lower() not in missing:
                mark = self.form.decimal or numbers.decimal_mark(cell) or decimal
                if mark is None and numbers.reads_either_way(cell):
                    raise InvalidValue(
                        f'{self.place(row)}: {cell} is ambiguous, a fraction or thousands. Set decimal = "," or ".".'
                    )
                value = numbers.parse(cell, mark or ".")
                if value is None:
                    cause = "overflowed its field" if set(cell) == {"*"} else "is not a number"
                    raise InvalidValue(f"{self.place(row)}: {brief(cell)} {cause}.")
                values[row] = value
        return values

    def _decimal(self, cells: list[Any]) -> str | None:
        """The mark that the column shows, or else the rest of the table. None if they leave it open."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        others = [numbers.tidy(cell) for _, row in self.rows[:1000] for cell in row if isinstance(cell, str)]
        for evidence in (texts, others):
            marks = {numbers.decimal_mark(cell) for cell in evidence if "," in cell or "." in cell} - {None}
            if marks:
                return marks.pop() if len(marks) == 1 else None
        return None if self._separator == ";" or any("," in cell for cell in texts) else "."

    def keys(self, column: Column) -> np.ndarray:
        """Numbers, dates (as datetime64) or labels, to match rows by."""
        cells = self._cells(column)
        if "" in cells:
            raise InvalidValue(f"{self.place(cells.index(''))}: the key column {column!r} is empty.")
        first = str(cells[0])
        if self.form.date_format or dates.is_date(first) or dates.is_time(first):
            seconds = np.array(
                dates.parse_all([str(cell) for cell in cells], self.place, self.form.date_format)
            )
            return seconds if dates.is_time(first) else np.rint(seconds * 1000).astype("datetime64[ms]")
        return self.numbers(column) if is_datum(cells[0]) else np.array([str(cell) for cell in cells])


def _is_comment(cells: list[Any]) -> bool:
    first = cells[0]
    return (
        isinstance(first, str) and first.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#{3,}", first)
    )


def _quickly(cells: list[Any]) -> np.ndarray | None:
    try:
        return None if "_" in "".join(map(str, cells)) else np.array(list(map(float, cells)))
    except ValueError:
        return None
