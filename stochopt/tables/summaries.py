"""Rows that sum up a table, and must not be fitted as if they had been measured."""

import itertools
import re
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidValue
from . import numbers
from .cells import is_missing

_TOTALS = frozenset(("total", "totals", "subtotal", "grand total", "sum", "mean", "average"))
# What spreadsheets and their users write for a sum or a mean in other languages
_TRANSLATIONS = frozenset(
    ("summe", "gesamt", "insgesamt", "gesamtsumme", "zwischensumme", "ergebnis", "gesamtergebnis")
    + ("mittel", "mittelwert", "durchschnitt", "somme", "sous total", "total général", "moyenne")
    + ("suma", "soma", "total general", "total geral", "promedio", "média", "totale", "somma", "totale complessivo")
    + ("totaal", "eindtotaal", "gemiddelde", "summa", "totalt", "medelvärde", "razem", "średnia", "celkem", "toplam")
    + ("итого", "итог", "общий итог", "всего", "сумма", "среднее")
    + ("合計", "総計", "集計", "小計", "平均", "合计", "总计", "汇总", "小计", "平均值", "합계", "평균", "∑")
)
_STATISTICS = frozenset(
    ("sub total", "subtotals", "overall", "count", "avg", "median", "min", "minimum", "max", "maximum", "variance")
    + ("sd", "std", "stdev", "stddev", "std dev", "st dev", "standard deviation")
    + ("sem", "stderr", "std err", "std error", "standard error")
    + ("grand average", "grand mean", "overall mean", "mean ± sd", "mean ± se", "mean ± sem")
)
_TOTALS_IN_ANY_LANGUAGE = _TOTALS | _TRANSLATIONS
_NAMES = _TOTALS_IN_ANY_LANGUAGE | _STATISTICS
_OFTEN_LABELS = frozenset(("n", "se", "cv", "var", "range", "all"))  # summaries only in the company of others
_EXTREMES = frozenset(("min", "minimum", "max", "maximum"))
_PLAIN_DECIMAL = re.compile(r"[+-]?[0-9]+(?:[.,]([0-9]*))?")
_BRACKETS_AND_PUNCTUATION = re.compile(r"\(.*\)|[-_.:]")
_LONGEST_NAME = 60  # characters, with what may follow in brackets
_MOST_BARE_SUMS = 3  # more rows than this without a first cell are the table's habit


def is_total(cell: str) -> bool:
    """The names that are a summary's wherever they stand, unless they are needed as labels."""
    return cell.lower().rstrip(":") in _TOTALS


def summary_name(cells: list[str]) -> str | None:
    """The row's first cell that holds anything, if it is named like a summary."""
    label = label_of(cells)
    if len(label) > _LONGEST_NAME:
        return None
    name = _normal(label)
    if name in _NAMES or name in _OFTEN_LABELS or label == "Σ":
        return label
    return None


def label_of(cells: list[str]) -> str:
    return next((cell for cell in cells if not is_missing(cell)), "")


def groups_summed_by(label: str) -> list[str]:
    """North, for "North Total" or "Total North". So a spreadsheet closes each group of rows."""
    if " " not in label or len(label) > _LONGEST_NAME:
        return []
    first_word, _, after_first = label.partition(" ")
    before_last, _, last_word = label.rpartition(" ")
    groups = []
    if last_word.lower().rstrip(":") in _TOTALS_IN_ANY_LANGUAGE:
        groups.append(before_last)
    if first_word.lower().rstrip(":") in _TOTALS_IN_ANY_LANGUAGE:
        groups.append(after_first)
    return groups


def _normal(label: str) -> str:
    """So that Std. Dev. (n=3) is std dev."""
    return " ".join(_BRACKETS_AND_PUNCTUATION.sub(" ", label.lower()).split())


def last_summaries(lines: Sequence[int], names: Mapping[int, str]) -> dict[int, str]:
    """Of the summaries' `names`, by line, those that end the table whose rows of data are on `lines`."""
    last_lines = itertools.takewhile(lambda line: line in names, reversed(lines))
    return {line: names[line] for line in sorted(last_lines)}


def without_recurring(last: Mapping[int, str], names: Mapping[int, str], at_the_end: Container[int]) -> dict[int, str]:
    """A key that also stands further up, as Total does beside Dissolved on each date, names something measured."""
    further_up = {label for line, label in names.items() if line not in at_the_end}
    return {line: label for line, label in last.items() if label not in further_up}


def without_false_extremes(
    last: Mapping[int, str], lines: Sequence[int], columns: Sequence[list[str]]
) -> dict[int, str]:
    """A true minimum or maximum repeats a number from above it. The load cases idle, half and max do not."""
    left = {}
    for line, label in last.items():
        row = lines.index(line)
        may_be_data = _normal(label) in _EXTREMES and bool(columns)
        if not (may_be_data and all(_is_a_new_number(cells[row], cells[:row]) for cells in columns)):
            left[line] = label
    return left


def _is_a_new_number(cell: str, above: Sequence[str]) -> bool:
    """Does it differ from each of those by more than the rounding of either?"""
    own = _with_rounding(cell)
    if own is None:
        return False
    for other in map(_with_rounding, itertools.filterfalse(is_missing, above)):
        if other is None or abs(own.value - other.value) <= max(own.rounding, other.rounding):
            return False
    return True


class _Rounded(NamedTuple):
    value: float
    rounding: float  # half a unit of the last digit


def _with_rounding(cell: str) -> _Rounded | None:
    """None for anything but a plain decimal number."""
    match = _PLAIN_DECIMAL.fullmatch(cell)
    if match is None:
        return None
    return _Rounded(float(cell.replace(",", ".")), 0.5 * 10.0 ** -len(match[1] or ""))


def refuse_last_summaries(last: Mapping[int, str], name: str) -> None:
    for line, label in last.items():
        if _normal(label) not in _OFTEN_LABELS:
            raise summary_refused(f"{name}, line {line},", label, may_be_a_label=True)


def refuse_subtotals(labels: Mapping[int, str], kept_lines: Sequence[int], name: str) -> None:
    """Refuse the first that `where` has kept. If it has kept nothing else, they are what was measured."""
    if not labels:
        return
    kept = [line for line in kept_lines if line in labels]
    if 0 < len(kept) < len(kept_lines):
        raise summary_refused(f"{name}, line {kept[0]},", labels[kept[0]], may_be_a_label=True)


def summary_refused(place: str, label: str, may_be_a_label: bool) -> InvalidValue:
    message = f"{place} is a summary ({label}), not data. Delete it."
    if may_be_a_label:
        message += f" If {label} is a label like the others, set keep_summaries = true."
    return InvalidValue(message)


def refuse_bare_sums(first_cells: Sequence[str], lines_without: Sequence[int], name: str) -> None:
    """A spreadsheet's sum often stands under its column with nothing beside it.

    That is suspected where a few rows have no first cell, and the `first_cells` of the others could be keys.
    """
    if not 0 < len(lines_without) <= min(_MOST_BARE_SUMS, len(first_cells) - 1):
        return
    if len(set(first_cells)) == len(first_cells) and not _are_in_disorder(first_cells):
        raise InvalidValue(
            f"{name}, line {lines_without[0]}: a row's first cell is empty, so it may be a sum and not data. "
            "If it is not data, delete it; if it is, write NA in that cell."
        )


def _are_in_disorder(cells: Sequence[str]) -> bool:
    """True for numbers that neither rise nor fall throughout, as measurements do and keys do not."""
    values = [numbers.parse(cell) or numbers.parse(cell, ",") for cell in map(numbers.tidy, cells)]
    steps = np.diff([value for value in values if value is not None])
    return bool((steps > 0).any() and (steps < 0).any())
