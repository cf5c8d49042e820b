"""What a table's usual rows are like, and which lines are plainly not among them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .cells import Row, is_datum, is_like_a_value, is_missing, is_overflow, is_word

SAMPLE = 300  # rows that are enough to show a table's form
_WEIGHT_OF_BARE_NUMBERS = 3  # a row of numbers alone outweighs this many sentences that hold a number
_RULE = re.compile(r"[-=_+:|\u2013\u2014\s]*")
_STARS = re.compile(r"\*{3,}|#{3,}")


class Shape(NamedTuple):
    width: int
    numeric: frozenset[int]  # the columns that hold numbers, dates or times, counted from 0
    label_words: int  # the most words in a label
    begins_with_codes: bool  # some cell of the first column is not a datum, though most may be
    all_begin_with_number_sign: bool  # so that # does not mark a comment
    last_with_values: int  # the last column that most rows have a value in. A separator at each line's end adds none.


def shape_of(rows: Sequence[Row]) -> Shape | None:
    """None if no row holds a value."""
    sample = _sample_of_data(rows)
    if not sample:
        return None
    width = _usual_width(sample)
    usual_rows = [cells for cells in sample if len(cells) == width]

    numeric = set()
    label_words = 0
    last_with_values = 0
    for index, column in enumerate(zip(*usual_rows)):
        values = sum(map(is_like_a_value, column))
        if 2 * values > len(column):
            last_with_values = index
        if values >= sum(map(is_word, column)):
            numeric.add(index)
        else:
            label_words = max(label_words, *(len(cell.split()) for cell in column))
    begins_with_codes = not all(is_datum(cells[0]) or is_missing(cells[0]) for cells in usual_rows)
    all_begin_with_number_sign = all(map(is_comment, usual_rows))
    return Shape(
        width,
        frozenset(numeric or [width - 1]),
        label_words,
        begins_with_codes,
        all_begin_with_number_sign,
        last_with_values,
    )


def _sample_of_data(rows: Sequence[Row]) -> list[list[str]]:
    sample = [cells for _, cells in rows if any(map(is_like_a_value, cells))]
    sample = [cells for cells in sample if not is_comment(cells)] or sample
    # Stars beside just one other row may as well be a result that overflowed, below a line of a log.
    if len(sample) > 2:
        sample = [cells for cells in sample if not (is_line_of_stars(cells) or is_banner(cells))] or sample
    return sample[:: 1 + len(sample) // SAMPLE]


def _usual_width(sample: Sequence[list[str]]) -> int:
    votes: Counter[int] = Counter()
    for cells in sample:
        if any(map(is_word, cells)):
            votes[len(cells)] += 1
        else:
            votes[len(cells)] += _WEIGHT_OF_BARE_NUMBERS
    # A tie goes to the width that appears later, since titles stand above the data.
    return max(reversed(votes), key=lambda width: votes[width])


def is_comment(cells: list[str]) -> bool:
    """It begins with #, and not with a spreadsheet's #N/A or #DIV/0!."""
    return cells[0].startswith("#") and is_word(cells[0])


def is_rule(cells: list[str]) -> bool:
    """A line such as ------ or ===,===. A short dash by itself is a missing value."""
    text = "".join(cells)
    return bool(_RULE.fullmatch(text)) and (len(cells) > 1 or len(text) > len("---"))


def is_line_of_stars(cells: list[str]) -> bool:
    """One run of * or #, and nothing else. It is a rule or an overflow, which only the table around it can tell."""
    return bool(_STARS.fullmatch(cells[0])) and not any(cells[1:])


def is_banner(cells: list[str]) -> bool:
    """A line such as *** RESULTS ***."""
    if not is_overflow(cells[0]) or any(map(is_datum, cells)):
        return False
    return not all(is_overflow(cell) or is_missing(cell) for cell in cells)
