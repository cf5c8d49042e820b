"""Finds the row that names a table's columns."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..core.errors import InvalidValue
from . import dates, numbered_headers
from .cells import Row, is_datum, is_like_a_value, is_unit, is_word, plain
from .format import BLANKS
from .layout import LAS_DATA, Layout
from .shape import SAMPLE, Shape, is_banner, is_comment, is_line_of_stars, is_rule, shape_of

_NAME_WITH_UNIT = re.compile(r"\S+(?:\s[(\[][^)\]]*[)\]])?")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_RDB_FORMAT = re.compile(r"[0-9]+[sdn]", re.IGNORECASE)  # a width, and text, date or number
_MOST_WORDS_IN_A_NAME = 2  # over a single column, a longer text is a title


class Header(NamedTuple):
    place: int  # among the rows of the head; -1 if the table has no header
    line: int | None
    cells: list[str]  # as the line was split
    titles: list[str]  # the columns' names, as well as they can be told from those cells
    shape: Shape  # of the rows below it
    formats: list[str] | None = None  # the row below the names in an RDB file


class Clues(NamedTuple):
    """What the caller knows of the table."""

    name: str  # of its file
    title: str | None  # of one of its columns
    needs_first_cell: bool  # no row of data lacks one. A top row that does is then the header, as pandas writes it.
    by_program: bool


def find_header(layout: Layout, clues: Clues) -> tuple[Layout, Header]:
    """The header, and the layout with any date and time that blanks have split joined again."""
    header = _find(layout, clues)
    if layout.separator == BLANKS and _has_split_times(header, layout.head):
        layout = layout._replace(head=list(_with_times_joined(layout.head)), rest=_with_times_joined(layout.rest))
        return layout, _find(layout, clues)
    if _has_row_names(header, layout):
        return layout, header._replace(titles=["", *header.cells])
    return layout, header


def _find(layout: Layout, clues: Clues) -> Header:
    if header := _of_a_well_log(layout) or _of_an_rdb_file(layout):
        return header
    named = _places_of_title(layout, clues.title)
    shape = None
    if named:
        shape = shape_of(layout.head[named[0] + 1 :])
    shape = shape or shape_of(layout.head)
    if shape is None:
        raise InvalidValue(f"{clues.name} holds no numbers.")
    if named:
        return _best_of(named, layout, shape)
    return _above_the_data(layout, shape, clues)


def _header_at(place: int, layout: Layout, shape: Shape) -> Header:
    line, cells = layout.head[place]
    return Header(place, line, cells, _titles(layout, place, shape.width), shape)


def _of_a_well_log(layout: Layout) -> Header | None:
    """A LAS file mentions each name in an earlier section too, but its header is the line that begins with ~A."""
    for place, (_, cells) in enumerate(layout.head):
        if LAS_DATA.match(cells[0]) and (shape := shape_of(layout.head[place + 1 :])):
            header = _header_at(place, layout, shape)
            if len(header.titles) == shape.width:
                return header
    return None


def _of_an_rdb_file(layout: Layout) -> Header | None:
    """The USGS writes comments, names such as 149_00060, and then a row such as 5s 20d 14n, all between tabs."""
    if layout.separator != "\t":
        return None
    place = next((place for place, (_, cells) in enumerate(layout.head) if not is_comment(cells)), 0)
    top_rows = [cells for _, cells in layout.head[place : place + 2]]
    if len(top_rows) < 2:
        return None
    names, formats = top_rows
    if len(formats) != len(names) or len(names) < 2 or not all(map(_RDB_FORMAT.fullmatch, formats)):
        return None
    shape = shape_of(layout.head[place + 2 :])
    if shape is None:
        return None
    return _header_at(place, layout, shape)._replace(formats=formats)


# A header that is found by a column's name


def _places_of_title(layout: Layout, title: str | None) -> list[int]:
    if title is None:
        return []
    wanted = plain(title)
    places = []
    for place, (_, cells) in enumerate(layout.head):
        is_mentioned = wanted in plain(" ".join(cells))  # a quick test, which most rows fail
        if is_mentioned and any(wanted in map(plain, titles) for titles in _spellings(layout, place)):
            places.append(place)
    return places


def _best_of(places: list[int], layout: Layout, shape: Shape) -> Header:
    """A title above the table may mention the name too. Of rows that look equally like a header, the first is."""

    def flaws(place: int) -> tuple[bool, bool, bool]:
        """The gravest first."""
        titles = _titles(layout, place, shape.width)
        if layout.separator == BLANKS:
            has_wrong_width = len(titles) != shape.width
        else:
            has_wrong_width = len(titles) < shape.width
        holds_numbers = any(map(is_datum, titles))
        lacks_names = sum(map(bool, titles)) < len(shape.numeric)
        return has_wrong_width, holds_numbers, lacks_names

    best = min(places[:SAMPLE], key=flaws)
    return _header_at(best, layout, shape_of(layout.head[best + 1 :]) or shape)


# A header that is found by its place


def _above_the_data(layout: Layout, shape: Shape, clues: Clues) -> Header:
    head = layout.head
    first = next((place for place, (_, cells) in enumerate(head) if _is_usual(cells, shape)), 0)
    line, top_row = head[first]
    below = [cells for _, cells in head[first + 1 :][:SAMPLE]]
    top_row_as_header = Header(first, line, top_row, top_row, shape)
    if clues.needs_first_cell and not top_row[0] and all(cells[0] for cells in below):
        return top_row_as_header

    header = _text_above(first, layout, shape)
    if not _names_every_column(header.titles, shape):
        if numbered_headers.is_header_of_years(top_row, below):
            return top_row_as_header
        if not clues.by_program:  # whether a run succeeds must not depend on the numbers that it prints
            numbered_headers.refuse_if_ambiguous(top_row, below, f"{clues.name}, line {line},")
    return header


def _text_above(first: int, layout: Layout, shape: Shape) -> Header:
    """The top of the text that stands directly on the first row of data. The rest of that text gives the units."""
    head = layout.head
    place = next((place for place in reversed(range(first)) if _has_a_name(head[place][1], shape)), None)
    if place is None:
        return Header(-1, None, [], [], shape)
    while place > 0:
        line_above, cells_above = head[place - 1]
        is_adjacent = line_above == head[place][0] - 1
        if not is_adjacent or is_comment(cells_above) or not _names_every_column(cells_above, shape):
            break
        place -= 1
    return _header_at(place, layout, shape)


def _is_usual(cells: list[str], shape: Shape) -> bool:
    if len(cells) != shape.width or is_comment(cells) or is_rule(cells):
        return False
    if shape.width > 1 and (is_line_of_stars(cells) or _is_banner_over_numbers(cells, shape)):
        return False
    if 0 in shape.numeric and is_word(cells[0]):
        return False
    return any(cells[index] and not is_word(cells[index]) for index in shape.numeric)


def _is_banner_over_numbers(cells: list[str], shape: Shape) -> bool:
    return is_banner(cells) and any(is_word(cells[index]) for index in shape.numeric)


def _has_a_name(cells: list[str], shape: Shape) -> bool:
    """Has it a word at its start, or over some column of numbers?"""
    if is_rule(cells):
        return False
    return any(is_word(cell) for index, cell in enumerate(cells) if index == 0 or index in shape.numeric)


def _names_every_column(cells: list[str], shape: Shape) -> bool:
    """Has it a word over every column of numbers, which a title has not?"""
    if len(cells) != shape.width:
        return False
    if shape.width == 1 and len(cells[0].split()) > _MOST_WORDS_IN_A_NAME:
        return False
    return all(is_word(cells[index]) for index in shape.numeric)


# From a header's line to its names


def _titles(layout: Layout, place: int, width: int) -> list[str]:
    spellings = _spellings(layout, place)
    return next((titles for titles in spellings if len(titles) == width), spellings[0])


def _spellings(layout: Layout, place: int) -> list[list[str]]:
    """The ways in which a row may divide into names, the plainest first."""
    line, cells = layout.head[place]
    if layout.separator == BLANKS:
        return _spellings_between_blanks(cells, layout.texts.get(line, ""))
    if layout.separator and _is_quoted_whole(layout, place):
        return [cells, [title.strip() for title in cells[0].split(layout.separator)]]
    return [cells]


def _spellings_between_blanks(cells: list[str], text: str) -> list[list[str]]:
    """A name may itself hold a blank, or be followed by its unit."""
    if mark := LAS_DATA.match(text):
        cells, text = cells[1:], text[mark.end() :]
    text = text.strip().lstrip("#").strip()
    words = [cell for cell in cells if cell != "#"]
    return [words, _WIDE_GAP.split(text), _NAME_WITH_UNIT.findall(text)]


def _is_quoted_whole(layout: Layout, place: int) -> bool:
    """Is it like "time,flow", with all the names in one pair of quotes? Above a real header, that is a title."""
    _, cells = layout.head[place]
    if any(cells[1:]) or str(layout.separator) not in cells[0] or place + 1 == len(layout.head):
        return False
    _, below = layout.head[place + 1]
    return any(map(is_like_a_value, below)) or all(is_unit(cell) for cell in below if is_word(cell))


# Rows that have one more cell than the header has names


def _usual_rows_below(header: Header, head: Sequence[Row]) -> list[Row]:
    return [(line, cells) for line, cells in head[header.place + 1 :][:SAMPLE] if len(cells) == header.shape.width]


def _has_row_names(header: Header, layout: Layout) -> bool:
    """R's write.table begins each row with a name in quotes, and gives that column no cell in the header.

    Without the quotes, the column that lacks a name might as well be the last.
    """
    if header.line is None or len(header.cells) != header.shape.width - 1:
        return False
    rows = _usual_rows_below(header, layout.head)
    lines = [header.line, *(line for line, _ in rows)]
    are_quoted = all(layout.texts.get(line, "").startswith('"') for line in lines)
    are_distinct = len({cells[0] for _, cells in rows}) == len(rows)
    has_last_cells = any(cells[-1] for _, cells in rows)  # rather than a separator at the end of each line
    return are_quoted and are_distinct and has_last_cells and len(header.titles) != header.shape.width


def _has_split_times(header: Header, head: Sequence[Row]) -> bool:
    """Between blanks, a date and its time are two cells under one name."""
    if header.shape.width < 2 or len(header.titles) != header.shape.width - 1:
        return False
    rows = _usual_rows_below(header, head)
    timed = sum(dates.is_date(cells[0]) and dates.is_time(cells[1]) for _, cells in rows)
    return 2 * timed > len(rows)


def _with_times_joined(rows: Iterable[Row]) -> Iterator[Row]:
    for line, cells in rows:
        if len(cells) > 1 and dates.is_time(cells[1]) and is_datum(cells[0]):
            yield line, [f"{cells[0]} {cells[1]}", *cells[2:]]
        else:
            yield line, cells
