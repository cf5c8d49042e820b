"""Finds a text table's separator, by trying each on a sample of its lines."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..core.errors import InvalidValue
from .cells import is_datum, is_like_a_value
from .format import BLANKS, Format
from .splitting import split_lines

_ONE_COLUMN = ";"  # a separator that splits nothing, since it would have been chosen if the lines had any
_SAMPLE = 200  # lines
_LONG_WORD = re.compile("[a-zA-Z]{3,}")  # longer than an exponent's letter or a label such as MW3


class _Merit(NamedTuple):
    """How well a separator divides the usual line."""

    share: float  # of its cells that read as values
    width: int


def find_separator(lines: Sequence[str], name: str, form: Format) -> str:
    """Semicolons, tabs and bars come first, since they seldom stand inside a cell. Commas and blanks often do."""
    filled = [line for line in lines if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    sample = _sample_of_data(filled) or _sample_of_data(lines)  # every label may begin with #
    blanks = _merit(sample, BLANKS)

    if _divides(_merit(sample, ";")):
        return ";"
    if _is_divided_by_tabs(sample, filled, blanks):
        return "\t"
    if _divides(_merit(sample, "|")):
        return "|"

    commas = _merit(sample, ",")
    if blanks.width > 1 and (commas.width < 2 or blanks.share > commas.share):
        return BLANKS
    if commas.width < 2:
        return _ONE_COLUMN
    if commas.width == 2 and form.decimal != "." and _is_one_number_a_line(sample):
        return _comma_or_one_column(filled, sample[-1], name, form)
    return ","


def _sample_of_data(lines: Sequence[str]) -> list[str]:
    """Prose holds digits too, so the lines with the fewest words speak for the table, if they are over a third."""
    with_digits = [line for line in lines if re.search("[0-9]", line)]
    terse = [line for line in with_digits if len(_LONG_WORD.findall(line)) < 2]
    if 3 * len(terse) > len(with_digits):
        return terse[-_SAMPLE:]
    return with_digits[-_SAMPLE:]


def _split_each(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Each line by itself, which is good enough to compare separators."""
    rows = []
    for line in lines:
        with contextlib.suppress(InvalidValue):  # its quotation goes on below
            rows += [cells for _, cells in split_lines(iter([(0, line)]), separator, "")]
    return rows


def _merit(sample: Sequence[str], separator: str) -> _Merit:
    rows = _split_each(sample, separator)
    if not rows:
        return _Merit(0, 0)
    shares = sorted(map(_share_of_values, rows))
    usual_width, _ = Counter(map(len, rows)).most_common(1)[0]
    return _Merit(shares[len(shares) // 2], usual_width)


def _share_of_values(cells: list[str]) -> float:
    filled = sum(map(bool, cells))
    return sum(map(_is_one_value, cells)) / max(1, filled)


def _is_one_value(cell: str) -> bool:
    """A whole line that was not split begins like a value too, but it has separators inside."""
    return is_datum(cell) or (is_like_a_value(cell) and not re.search(r"[\s,;|]", cell))


def _divides(merit: _Merit) -> bool:
    return merit.width > 1 and merit.share > 0


def _is_divided_by_tabs(sample: Sequence[str], filled: Sequence[str], blanks: _Merit) -> bool:
    """Tabs may separate the cells, or only help blanks to align them."""
    tabs = _merit(sample, "\t")
    if not _divides(tabs):
        return False
    if blanks.share < 1:
        return True
    without_last_tabs = [line.rstrip() for line in sample]
    if blanks == _merit(without_last_tabs, "\t") and _has_names_between_blanks(filled):
        return False
    return tabs.share == 1 or tabs.width > blanks.width


def _has_names_between_blanks(lines: Sequence[str]) -> bool:
    """Some programs put tabs between the numbers, and blanks between the names above them."""
    text_lines = [line for line in lines if not any(map(is_datum, line.split()))]
    return bool(text_lines) and not any("\t" in line.strip() for line in text_lines)


def _is_one_number_a_line(sample: Sequence[str]) -> bool:
    """Do the lines read as numbers with a decimal comma, the last few above all?"""
    return _merit(sample, _ONE_COLUMN) == _Merit(share=1, width=1) and all(map(is_datum, sample[-3:]))


def _comma_or_one_column(filled: Sequence[str], example: str, name: str, form: Format) -> str:
    """For lines such as 0,5, which may be one number or two."""
    if form.decimal == ",":
        return _ONE_COLUMN
    headers = [cells for cells in _split_each(filled, ",") if not any(map(is_like_a_value, cells))]
    if any(len(cells) == 2 for cells in headers):
        return ","
    if headers:
        return _ONE_COLUMN
    if form.by_program:
        return ","
    raise InvalidValue(
        f'{name} is ambiguous: {example!r} may be one number or two. Set decimal = "," or separator = ",".'
    )
