"""Finds a table's header, and says what each row below it is. docs/reference/tables.md states these rules."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..core.errors import InvalidValue, brief
from . import dates
from .cells import Row, is_bracketed, is_datum, is_like_a_value, is_missing, is_word, plain
from .layout import BLANKS, Cut

BLOCK_HINT = "If the table is one part of a longer text, name the lines around it with `after` and `before`."
_SUMMARIES = frozenset(("total", "totals", "sum", "mean", "average", "grand total"))
_RULE = re.compile(r"[-=_+:|\u2013\u2014\s]*")
_SAMPLE = 300  # rows that show which columns hold numbers


class Shape(NamedTuple):
    """What the table's usual rows are like."""

    width: int
    numeric: list[int]  # the columns that hold numbers, dates or times
    label_words: int  # the most words in a label


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (is_like_a_value(cells[0]) or is_missing(cells[0]))


def _shape(rows: Sequence[Row]) -> Shape | None:
    sample = [cells for _, cells in rows if any(map(is_like_a_value, cells))]
    sample = [cells for cells in sample if not _is_comment(cells)] or sample
    sample = sample[:: 1 + len(sample) // _SAMPLE]
    if not sample:
        return None
    widths: Counter[int] = Counter()
    for cells in sample:  # a row of numbers alone outweighs a sentence that holds one
        widths[len(cells)] += 1 if any(map(is_word, cells)) else 3
    width = max(reversed(widths), key=widths.__getitem__)
    usual = [cells for cells in sample if len(cells) == width]
    columns = list(zip(*usual))
    numeric = [i for i, column in enumerate(columns) if sum(map(is_like_a_value, column)) >= sum(map(is_word, column))]
    words = [len(cell.split()) for i, column in enumerate(columns) if i not in numeric for cell in column]
    return Shape(width, numeric or [width - 1], max(words, default=0))


class Header(NamedTuple):
    place: int  # among the first rows; -1 if there is none
    line: int | None
    titles: list[str]
    shape: Shape


def find_header(cut: Cut, name: str, title: str | None, needs_first: bool) -> Header:
    """The row that has the title; or else the top of the text that stands directly on the first usual row.

    `needs_first` says that data has a first cell. Then a top row without one holds names, as pandas writes them.
    """
    head = cut.head
    named = [i for i in range(len(head)) if title and _has_title(cut, i, plain(title))]
    if (shape := _shape(head[named[0] + 1 :] if named else head) or _shape(head)) is None:
        raise InvalidValue(f"{name} holds no numbers.")
    if named:  # a title may mention the name too, but it is not as wide as the table
        place = min((_distance_from_a_header(cut, i, shape), i) for i in named[:_SAMPLE])[1]
        shape = _shape(head[place + 1 :]) or shape
        return Header(place, head[place][0], _titles(cut, place, shape.width), shape)
    first = next((i for i, (_, cells) in enumerate(head) if _is_usual(cells, shape)), 0)
    if needs_first and not head[first][1][0] and all(cells[0] for _, cells in head[first + 1 :][:_SAMPLE]):
        return Header(first, head[first][0], head[first][1], shape)
    place = next((i for i in reversed(range(first)) if _is_heading(head[i][1], shape)), -1)
    while place > 0 and head[place - 1][0] == head[place][0] - 1 and _is_whole_heading(head[place - 1][1], shape):
        place -= 1
    if place < 0:
        return Header(place, None, [], shape)
    return Header(place, head[place][0], _titles(cut, place, shape.width), shape)


def _spellings(cut: Cut, place: int) -> list[list[str]]:
    """Between blanks, a name may itself hold a blank or be followed by its unit."""
    line, cells = cut.head[place]
    if cut.separator != BLANKS:
        return [cells]
    text = cut.texts.get(line, "").strip().lstrip("#").strip()
    with_units = re.findall(r"\S+(?:\s[(\[][^)\]]*[)\]])?", text)
    return [[cell for cell in cells if cell != "#"], re.split(r"\s{2,}|\t", text), with_units]


def _has_title(cut: Cut, place: int, title: str) -> bool:
    return title in plain(" ".join(cut.head[place][1])) and any(
        title in map(plain, titles) for titles in _spellings(cut, place)
    )


def _titles(cut: Cut, place: int, width: int) -> list[str]:
    spellings = _spellings(cut, place)
    return next((titles for titles in spellings if len(titles) == width), spellings[0])


def _distance_from_a_header(cut: Cut, place: int, shape: Shape) -> tuple[bool, bool, bool]:
    titles = _titles(cut, place, shape.width)
    is_off = len(titles) != shape.width if cut.separator == BLANKS else len(titles) < shape.width
    return is_off, any(map(is_datum, titles)), sum(map(bool, titles)) < len(shape.numeric)


def _is_usual(cells: list[str], shape: Shape) -> bool:
    if len(cells) != shape.width or _is_comment(cells) or (0 in shape.numeric and is_word(cells[0])):
        return False
    return any(cells[i] and not is_word(cells[i]) for i in shape.numeric) and not _is_rule(cells)


def _is_heading(cells: list[str], shape: Shape) -> bool:
    return not _is_rule(cells) and any(is_word(cell) for i, cell in enumerate(cells) if i in (0, *shape.numeric))


def _is_whole_heading(cells: list[str], shape: Shape) -> bool:
    """It has a name over every column of numbers, which a title has not."""
    if len(cells) != shape.width or _is_comment(cells) or (shape.width == 1 and len(cells[0].split()) > 2):
        return False
    return all(is_word(cells[i]) for i in shape.numeric)


def _is_rule(cells: list[str]) -> bool:
    text = "".join(cells)
    return bool(_RULE.fullmatch(text)) and (len(cells) > 1 or len(text) > len("---"))


class Judge(NamedTuple):
    """Its verdict on a row depends on that row's cells alone, and never on its position."""

    name: str
    header: Header
    read: list[int]  # the columns whose values are wanted
    keys: list[int]  # and those that label them
    separator: str | None
    by_program: bool
    marks: frozenset[str]  # the user's own for a missing value

    @property
    def width(self) -> int:
        titles, shape = self.header.titles, self.header.shape
        return shape.width if self.separator == BLANKS or len(titles) < 2 else len(titles)

    def reason_to_pass(self, line: int, cells: list[str]) -> str | None:
        """None for a row of data. A row that may or may not be data is refused."""
        shape, values = self.header.shape, [cells[i] for i in self.read if i < len(cells)]
        if cells == self.header.titles:
            return "the header again"
        if _is_comment(cells):
            is_data = len(cells) == self.width and any(map(is_like_a_value, values)) and cells[0] != "#"
            return None if is_data else "a comment"
        if _is_rule(cells):
            return "a rule"
        if not any(is_like_a_value(cell) or cell.lower() in self.marks for cell in cells):
            if reason := self._kind_of_words(cells, values):
                return reason
        elif (
            0 in shape.numeric
            and 0 not in self.read
            and self._is_word(cells[0])
            and not self._fits(cells)
            or self.by_program
            and self.read == [0]
            and self._is_word(cells[0])
        ):
            return "a note"
        self._require_data(line, cells)
        return None

    def _is_word(self, cell: str) -> bool:
        return is_word(cell) and cell.lower() not in self.marks

    def _fits(self, cells: list[str]) -> bool:
        """Has it the cells of a row of data, but for the first?"""
        if self.by_program:
            return len(cells) == self.width and not any(is_word(cells[i]) for i in self.header.shape.numeric[1:])
        return len(cells) == self.width or (self.separator != BLANKS and len(cells) > self.width)

    def _kind_of_words(self, cells: list[str], values: list[str]) -> str | None:
        """Of a row without a number. It is data if it names a thing, or if it only says that values are missing."""
        shape, words = self.header.shape, [cell for cell in cells if is_word(cell)]
        if not words:
            return None
        if all(map(is_bracketed, values or words)):
            return "units"
        labels = [cell for i, cell in enumerate(cells[: shape.width]) if i not in shape.numeric and is_word(cell)]
        if not labels:
            return "text" if self.by_program or shape.width > 1 else None
        is_short = len(cells) < self.width or (self.separator == BLANKS and len(cells) > self.width)
        is_sentence = not any(values) and len(words) == 1 and len(words[0].split()) > shape.label_words
        return "a note" if is_short or is_sentence or (self.by_program and any(map(is_word, values))) else None

    def _require_data(self, line: int, cells: list[str]) -> None:
        place, width = f"{self.name}, line {line},", self.width
        if self.separator == BLANKS and len(cells) != width:
            remedy = BLOCK_HINT if self.by_program else f"Write NA for a missing value. {BLOCK_HINT}"
            raise InvalidValue(f"{place} has {len(cells)} cells where {width} are expected. {remedy}")
        if self.separator and any(cells[width:]):
            remedy = "Is a decimal comma taken for a separator?"
            raise InvalidValue(f"{place} has {len(cells)} cells where {width} are expected. {remedy}")
        is_label = 0 not in self.header.shape.numeric
        if cells[0].lower().rstrip(":") in _SUMMARIES and not (is_label and (self.by_program or 0 in self.keys)):
            raise InvalidValue(f"{place} is a summary ({cells[0]}), not data. Delete it.")
        is_odd = self._is_word(cells[0]) or cells[0].startswith("#") and not is_missing(cells[0])
        if not is_label and 0 not in self.read and is_odd:
            raise InvalidValue(
                f"{place} begins with {brief(cells[0])} where the other rows have a number. If it is not data, "
                "delete it; if it is, write NA there."
            )


def has_split_times(header: Header, rows: Sequence[Row]) -> bool:
    """Between blanks, a date and its time are two cells under one name."""
    below = [cells for _, cells in rows[header.place + 1 :][:_SAMPLE] if len(cells) == header.shape.width > 1]
    timed = sum(dates.is_date(cells[0]) and dates.is_time(cells[1]) for cells in below)
    return len(header.titles) == header.shape.width - 1 and 2 * timed > len(below)
