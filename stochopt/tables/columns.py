"""Turns a column's cells into numbers, or into keys."""

import functools
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..core.errors import InvalidValue, brief
from . import dates, numbers
from .cells import is_datum, is_missing, is_overflow, is_unit, is_word, plain
from .format import Format

_SAMPLE = 1000  # cells that show what kind a column is
_CELLS_JOINED = 100_000  # at a time, to search them quickly without a copy of the whole column
_TIME_OF_DAY = re.compile("%[HIMSX]")  # in a date_format
_NUMBER_AND_REST = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]*)?\s?([^0-9\s.,(\[].*)")
_PREFIXES = frozenset(("f", "p", "n", "u", "µ", "μ", "m", "k", "meg", "g", "t"))
_SAME_NUMBER = 1e-9  # relative: far above a float's rounding, and below any difference that is typed


class Converter:
    """Converts the columns of one table."""

    def __init__(self, form: Format, separator: str | None, sample: Sequence[str], place: dates.Place) -> None:
        """`sample` holds cells from all of the table's columns, which may show its decimal mark."""
        self._form = form
        self._separator = separator
        self._sample = sample
        self._place = place

    # Values

    def numbers(self, cells: list[str]) -> np.ndarray:
        values = self._parse_all(cells, self._form.missing_words)
        for mark in self._form.missing:
            number = numbers.parse(mark) if isinstance(mark, str) else mark
            values[values == number] = np.nan
        return values

    def _parse_all(self, cells: list[str], missing_words: frozenset[str]) -> np.ndarray:
        decimal = self._form.decimal or self._find_decimal(cells)
        if decimal is not None and not missing_words:
            values = _parse_plain_numerals(cells, decimal)
            if values is not None:
                return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(map(numbers.tidy, cells)):
            if not (is_missing(cell) or cell.lower() in missing_words):
                values[row] = self._parse(row, cell, decimal)
        return values

    def _parse(self, row: int, cell: str, decimal_of_column: str | None) -> float:
        decimal = self._form.decimal or numbers.decimal_mark(cell) or decimal_of_column
        if decimal is None and numbers.reads_either_way(cell):
            raise InvalidValue(
                f'{self._place(row)}: {cell} is ambiguous, a fraction or thousands. Set decimal = "," or ".".'
            )
        value = numbers.parse(cell, decimal or ".")
        if value is not None:
            return value
        if is_overflow(cell):
            raise InvalidValue(f"{self._place(row)}: {brief(cell)} overflowed its field.")
        message = f"{self._place(row)}: {brief(cell)} is not a number."
        if _has_a_unit(cell):
            message += f" {self._remedy_for_units}"
        elif not self._form.by_program:
            message += f" If it stands for no value, add missing = {brief(cell)}."
        raise InvalidValue(message)

    @property
    def _remedy_for_units(self) -> str:
        if self._form.by_program:
            return "Units and prefixes such as k or u are not read, so have the program print plain numbers."
        return "Units and prefixes such as k or u are not read, so write plain numbers, all in one unit."

    def _find_decimal(self, cells: list[str]) -> str | None:
        """The mark that the column shows, or else the rest of the table. None if they leave it open."""
        with_marks = [cell for cell in cells if "," in cell or "." in cell]
        if not with_marks:
            return "."
        telling = itertools.filterfalse(numbers.reads_either_way, with_marks)
        shown = _decimal_marks_in(itertools.islice(telling, _SAMPLE)) or self._decimal_marks_of_table
        if len(shown) == 1:
            return next(iter(shown))
        if not shown:
            return self._usual_decimal(has_comma=any("," in cell for cell in with_marks))
        if self._form.by_program:
            return "."
        return None

    @functools.cached_property
    def _decimal_marks_of_table(self) -> set[str]:
        return _decimal_marks_in(self._sample)

    def _usual_decimal(self, has_comma: bool) -> str | None:
        """For a table whose numbers are all like 1.234 or 1,234."""
        if self._form.by_program:  # which does not group its thousands
            return "," if has_comma else "."
        if has_comma or self._separator == ";":  # semicolons come from countries in which 1.234 is a thousand
            return None
        return "."

    # Keys

    def keys(self, cells: list[str], is_interpolated: bool) -> np.ndarray:
        """Dates, times in seconds, numbers or labels, by what most of the cells are."""
        sample = cells[:: 1 + len(cells) // _SAMPLE]
        date_format = self._form.date_format
        # Beside a column of dates there may be other keys, which the dates' format is not meant for.
        if date_format and any(_is_moment(cell, date_format) for cell in sample):
            return dates.moments(cells, self._place, date_format)
        if _are_mostly(dates.is_date, sample):
            return dates.moments(cells, self._place, None)
        if _are_mostly(dates.is_time, sample):
            return np.array(dates.parse_all(cells, self._place, None))
        if not _are_mostly(is_datum, sample):
            return np.array(cells)
        keys = self._numbers_or_labels(cells, is_interpolated)
        if not is_interpolated and len(np.unique(keys)) < len(set(cells)):
            return np.array(cells)  # the wells 1.1 and 1.10 are one number, but two labels
        return keys

    def _numbers_or_labels(self, cells: list[str], is_interpolated: bool) -> np.ndarray:
        """For keys of which most are numbers. Wells 101, 102 and MW3 are labels; times 0.5, 1.5 and x are a slip."""
        try:
            keys = self._parse_all(cells, frozenset())  # the user's marks for a missing value do not apply to keys
        except InvalidValue:
            first_label = next((row for row, cell in enumerate(cells) if _is_label(cell)), None)
            if first_label is None or any(map(is_overflow, cells)):
                raise
            if is_interpolated and not all(cell.isdigit() for cell in cells if is_datum(cell)):
                remedy = "If the row is not data, delete it."
                if _has_a_unit(cells[first_label]):
                    remedy = self._remedy_for_units
                elif self._form.by_program:
                    remedy = "If the row is not data, leave it out with `after` or `before`."
                raise InvalidValue(
                    f"{self._place(first_label)}: the key {brief(cells[first_label])} is not a number, as the other "
                    f"keys are. {remedy}"
                ) from None
            return np.array(cells)
        unusable = np.flatnonzero(~np.isfinite(keys))
        if len(unusable):
            row = unusable[0]
            raise InvalidValue(f"{self._place(row)}: the key is {cells[row]!r}, so the row cannot be matched.")
        return keys


def _are_mostly(kind: Callable[[str], bool], cells: list[str]) -> bool:
    return 2 * sum(map(kind, cells)) > len(cells)


def _is_moment(cell: str, date_format: str) -> bool:
    if dates.is_time(cell) and _TIME_OF_DAY.search(date_format):
        return True
    return dates.is_date(cell) or dates.fits(cell, date_format)


def _has_a_unit(cell: str) -> bool:
    """Such as 1.5 V, or the 250.u that a circuit simulator prints."""
    match = _NUMBER_AND_REST.fullmatch(cell)
    return match is not None and (match[1].lower() in _PREFIXES or is_unit(match[1]))


def _is_label(cell: str) -> bool:
    """A word, or a code that begins as a number does, such as 1A or 101-2."""
    if cell.startswith("#"):  # among numbers, that is more likely a row that somebody meant to leave out
        return False
    is_code = cell[0].isdigit() and not is_datum(cell)
    return is_code or is_word(cell)


def _decimal_marks_in(cells: Iterable[str]) -> set[str]:
    marks = (numbers.decimal_mark(numbers.tidy(cell)) for cell in cells if "," in cell or "." in cell)
    return {mark for mark in marks if mark is not None}


def _parse_plain_numerals(cells: list[str], decimal: str) -> np.ndarray | None:
    """The quick way, by Python's `float`. None if any cell needs more care."""
    if _any_holds(cells, "_"):  # `float` takes 1_0, which no table means
        return None
    numerals: Iterable[str] = cells
    if decimal == ",":
        if _any_holds(cells, "."):
            return None
        numerals = (cell.replace(",", ".") for cell in cells)
    try:
        return np.fromiter((float(numeral or "nan") for numeral in numerals), float, len(cells))
    except ValueError:
        return None


def _any_holds(cells: list[str], sign: str) -> bool:
    starts = range(0, len(cells), _CELLS_JOINED)
    return any(sign in "".join(cells[start : start + _CELLS_JOINED]) for start in starts)


def holds(cell: str, wanted: object) -> bool:
    """Is this the label, in any letter case, or the number, however it is written?"""
    if isinstance(wanted, bool) or not isinstance(wanted, int | float):
        return plain(cell) == plain(wanted)
    value = numbers.parse_alone(cell)
    return value is not None and math.isclose(value, wanted, rel_tol=_SAME_NUMBER)
