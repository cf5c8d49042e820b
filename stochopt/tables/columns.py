"""Turns a column's cells into numbers, or into keys."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..core.errors import InvalidValue, brief
from . import dates, numbers
from .cells import is_datum, is_missing, plain
from .layout import Format

_SAMPLE = 1000  # cells that show what kind a column is


class Reader(NamedTuple):
    form: Format
    separator: str | None
    others: Sequence[str]  # some cells of the whole table, which may show its decimal mark
    place: Callable[[int], str]

    def numbers(self, cells: list[str]) -> np.ndarray:
        decimal = self.form.decimal or self._decimal(cells)
        values = _quickly(cells, decimal, self.form.missing)
        if values is None:
            values = np.array([self._number(row, numbers.tidy(cell), decimal) for row, cell in enumerate(cells)])
        for mark in self.form.missing:
            values[values == (numbers.parse(mark) if isinstance(mark, str) else mark)] = np.nan
        return values

    def _number(self, row: int, cell: str, decimal: str | None) -> float:
        if is_missing(cell) or cell.lower() in (mark.lower() for mark in self.form.missing if isinstance(mark, str)):
            return np.nan
        mark = self.form.decimal or numbers.decimal_mark(cell) or decimal
        if mark is None and numbers.reads_either_way(cell):
            raise InvalidValue(
                f'{self.place(row)}: {cell} is ambiguous, a fraction or thousands. Set decimal = "," or ".".'
            )
        value = numbers.parse(cell, mark or ".")
        if value is None and set(cell) == {"*"}:
            raise InvalidValue(f"{self.place(row)}: {brief(cell)} overflowed its field.")
        if value is None:
            hint = "" if self.form.by_program else f" If it stands for no value, add missing = {brief(cell)}."
            raise InvalidValue(f"{self.place(row)}: {brief(cell)} is not a number.{hint}")
        return value

    def _decimal(self, cells: list[str]) -> str | None:
        """The mark that the column shows, or else the rest of the table. None if they leave it open."""
        marked = [cell for cell in cells if "," in cell or "." in cell]
        if not marked:
            return "."
        telling = (cell for cell in marked if len(cell) > len("-123.456") or not numbers.reads_either_way(cell))
        for evidence in ([cell for cell, _ in zip(telling, range(_SAMPLE))], self.others):
            marks = {numbers.decimal_mark(numbers.tidy(c)) for c in evidence if "," in c or "." in c} - {None}
            if marks:
                return marks.pop() if len(marks) == 1 else "." if self.form.by_program else None
        has_comma = any("," in cell for cell in marked)
        if self.form.by_program:  # which does not group its thousands
            return "," if has_comma else "."
        return None if self.separator == ";" or has_comma else "."

    def keys(self, cells: list[str]) -> np.ndarray:
        sample = cells[:: 1 + len(cells) // _SAMPLE]
        if self.form.date_format and not _are_labels(sample, self.form.date_format):
            return dates.moments(cells, self.place, self.form.date_format)
        if 2 * sum(map(dates.is_date, sample)) > len(sample):
            return dates.moments(cells, self.place, None)
        if 2 * sum(map(dates.is_time, sample)) > len(sample):
            return np.array(dates.parse_all(cells, self.place, None))
        if 2 * sum(map(is_datum, sample)) <= len(sample):
            return np.array(cells)
        keys = self._replace(form=attrs.evolve(self.form, missing=())).numbers(cells)  # the marks are for values
        for row in np.flatnonzero(~np.isfinite(keys))[:1]:
            raise InvalidValue(f"{self.place(row)}: the key is {cells[row]!r}, so the row cannot be matched.")
        return keys


def _are_labels(sample: list[str], date_format: str) -> bool:
    """Beside a column of dates there may be other keys, which the dates' format is not meant for."""
    return not any(dates.is_date(cell) or dates.is_time(cell) or dates.fits(cell, date_format) for cell in sample)


def _quickly(cells: list[str], decimal: str | None, marks: tuple[object, ...]) -> np.ndarray | None:
    """For plain numerals. Python's `float` also takes 1_0, which no table means."""
    odd = "_." if decimal == "," else "_"
    if decimal is None or any(isinstance(mark, str) for mark in marks):
        return None
    if any(sign in "".join(cells[i : i + 10**5]) for i in range(0, len(cells), 10**5) for sign in odd):
        return None
    with contextlib.suppress(ValueError):
        numerals = (cell.replace(",", ".") for cell in cells) if decimal == "," else cells
        return np.fromiter((float(cell or "nan") for cell in numerals), float, len(cells))
    return None


def holds(cell: str, wanted: object) -> bool:
    """Is this the label, in any letter case, or the number, however it is written?"""
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        mark = numbers.decimal_mark(tidy := numbers.tidy(cell)) or "."
        return (value := numbers.parse(tidy, mark)) is not None and math.isclose(value, wanted, rel_tol=1e-9)
    return plain(cell) == plain(wanted)


def are_in_disorder(cells: list[str]) -> bool:
    """True for numbers that neither rise nor fall throughout, as measurements do and keys do not."""
    values = [numbers.parse(cell) or numbers.parse(cell, ",") for cell in map(numbers.tidy, cells)]
    steps = np.diff([value for value in values if value is not None])
    return bool((steps > 0).any() and (steps < 0).any())
