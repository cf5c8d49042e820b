"""Says what one row below the header is, from its own cells. docs/reference/tables.md states these rules."""

import enum

from ..core.errors import InvalidValue, brief, counted
from . import comments, summaries
from .cells import is_bracketed, is_datum, is_like_a_value, is_missing, is_word, plain
from .format import BLANKS, Format
from .header import Header
from .shape import is_banner, is_comment, is_line_of_stars, is_rule

BLOCK_HINT = "If the table is one part of a longer text, name the lines around it with `after` and `before`."
_STARTS_OF_NUMBERS = frozenset("0123456789+-")


class Reason(enum.StrEnum):
    """Why a row is passed over, in the words of `stochopt check`."""

    HEADER_AGAIN = "the header again"
    COMMENT = "a comment"
    RULE = "a rule"
    UNITS = "units"
    FORMATS = "the columns' formats"
    NOTE = "a note"
    TEXT = "text"


class RowRules:
    """The rules for the rows of one table. `values` and `keys` are the columns that are read, counted from 0."""

    def __init__(
        self, name: str, header: Header, values: list[int], keys: list[int], separator: str | None, form: Format
    ) -> None:
        self.name = name
        self.header = header
        self.values = values
        self.separator = separator
        self.by_program = form.by_program
        self._keep_summaries = form.keep_summaries
        self._missing_words = form.missing_words
        self._shape = header.shape

        # How many cells a row should have. Between blanks, the header's words say little of that.
        self.width = header.shape.width
        if separator != BLANKS and len(header.titles) > 1:
            self.width = len(header.titles)

        self._read = {*values, *keys}
        self._first_is_numeric = 0 in header.shape.numeric
        self._first_is_value = 0 in values
        self._first_is_key = 0 in keys
        self._has_numbers_for_names = any(map(is_datum, header.titles[1:]))
        self._first_value = min(values, default=0)
        self._has_plain_rows = self._first_value < self.width and header.shape.width <= self.width

    def is_plain_data(self, cells: list[str]) -> bool:
        """A quick test, which nearly every row of a large table passes. Such a row needs none of the rules below."""
        if not self._has_plain_rows or len(cells) != self.width:
            return False
        first = cells[0]
        return (
            first[:1] in _STARTS_OF_NUMBERS
            and first[-1].isdigit()
            and cells[self._first_value][-1:].isdigit()
            and cells != self.header.titles
        )

    def may_be_cut_off(self, cells: list[str]) -> bool:
        """Does the row lack a column of numbers, and end in a cell that is read?"""
        return len(cells) - 1 in self._read and len(cells) <= self._shape.last_with_values

    def values_in(self, cells: list[str]) -> list[str]:
        return [cells[index] for index in self.values if index < len(cells)]

    def is_word(self, cell: str) -> bool:
        """A word that the user has not declared to be a missing value."""
        return is_word(cell) and cell.lower() not in self._missing_words

    # Is the row plainly not data?

    def reason_to_pass(self, cells: list[str]) -> Reason | None:
        """None for a row that is data, or that may be."""
        if cells == self.header.titles:
            return Reason.HEADER_AGAIN
        if cells == self.header.formats:
            return Reason.FORMATS
        if is_comment(cells):
            if self._is_data_with_a_number_sign(cells):
                return None
            return Reason.COMMENT
        if is_rule(cells) or self._is_rule_of_stars(cells):
            return Reason.RULE
        if is_banner(cells) and not self._is_overflowed_row(cells):
            return Reason.NOTE
        if not any(is_like_a_value(cell) or cell.lower() in self._missing_words for cell in cells):
            return self._reason_without_numbers(cells)
        if self._is_note_with_numbers(cells):
            return Reason.NOTE
        return None

    def _is_data_with_a_number_sign(self, cells: list[str]) -> bool:
        """Such as #1,1.5."""
        if len(cells) != self.width or cells[0] == "#" or not any(map(is_like_a_value, self.values_in(cells))):
            return False
        return comments.may_be_a_label(cells[0], self._shape)

    def _is_rule_of_stars(self, cells: list[str]) -> bool:
        """Stars that have a cell of their own in the column that is read are an overflow."""
        if not is_line_of_stars(cells) or self._shape.width == 1:
            return False
        return len(cells) == 1 or not self._first_is_value

    def _is_overflowed_row(self, cells: list[str]) -> bool:
        """Of a row of stars and words: are the words where the labels are?"""
        if len(cells) != self._shape.width:
            return False
        return not any(is_word(cells[index]) for index in self._shape.numeric)

    def _is_note_with_numbers(self, cells: list[str]) -> bool:
        """Such as "Done in 3 s": it begins with a word where the data have a number."""
        if not self.is_word(cells[0]):
            return False
        if self.by_program and self.values == [0]:
            return True
        return self._first_is_numeric and not self._first_is_value and not self._is_like_data_after_first(cells)

    def _is_like_data_after_first(self, cells: list[str]) -> bool:
        if self.by_program:
            others = [index for index in self._shape.numeric if 0 < index < len(cells)]
            return len(cells) == self.width and not any(is_word(cells[index]) for index in others)
        if self.separator == BLANKS:
            return len(cells) == self.width
        return len(cells) >= self.width

    def _reason_without_numbers(self, cells: list[str]) -> Reason | None:
        """Such a row is data if it names a thing, or if it only says that values are missing."""
        words = [cell for cell in cells if is_word(cell)]
        values = self.values_in(cells)
        if not words:
            return None
        if all(map(is_bracketed, values or words)):
            return Reason.UNITS
        if self._has_label(cells):
            return self._reason_with_a_label(cells, words, values)
        if self._is_key_with_missing_values(cells, values):
            return None
        if self._shape.width == 1 and not self.by_program:
            return None  # in a table of one column, every word stands where a value was meant
        return Reason.TEXT

    def _has_label(self, cells: list[str]) -> bool:
        within_table = enumerate(cells[: self._shape.width])
        return any(is_word(cell) for index, cell in within_table if index not in self._shape.numeric)

    def _is_key_with_missing_values(self, cells: list[str], values: list[str]) -> bool:
        """Such as Control,NA among the samples 1A and 2A. A dash or a blank there may belong to a row of units."""
        is_keyed_by_codes = self._first_is_key and self._shape.begins_with_codes
        if self.by_program or not is_keyed_by_codes or len(cells) != self.width:
            return False
        return all(is_missing(value) and any(map(str.isalpha, value)) for value in values)

    def _reason_with_a_label(self, cells: list[str], words: list[str], values: list[str]) -> Reason | None:
        if len(cells) < self.width or (self.separator == BLANKS and len(cells) > self.width):
            return Reason.NOTE
        is_longer_than_a_label = len(words) == 1 and len(words[0].split()) > self._shape.label_words
        if is_longer_than_a_label and not any(values):
            return Reason.NOTE
        if any(map(is_word, values)) and (self.by_program or self._begins_like_the_header(cells)):
            return Reason.NOTE
        return None

    def _begins_like_the_header(self, cells: list[str]) -> bool:
        titles = self.header.titles
        return bool(titles) and is_word(cells[0]) and plain(cells[0]) == plain(titles[0])

    # Is a row that was not passed over sure to be data?

    def require_data(self, line: int, cells: list[str]) -> None:
        place = f"{self.name}, line {line},"
        if is_comment(cells):  # it was not passed over, so it has all the cells of a row of data
            comments.refuse_if_ambiguous(place, cells[0], self._shape)
            return
        if self._has_numbers_for_names and self._begins_like_the_header(cells):
            raise another_header(place)
        self._require_width(place, cells)
        self._refuse_total(place, cells[0])
        self._refuse_word_among_numbers(place, cells[0])

    def _require_width(self, place: str, cells: list[str]) -> None:
        if self.separator == BLANKS and len(cells) != self.width:
            remedy = BLOCK_HINT
            if not self.by_program:
                remedy = f"Write NA for a missing value. {BLOCK_HINT}"
        elif self.separator == "," and any(cells[self.width :]):
            remedy = "Is a decimal comma taken for a separator?"
        elif self.separator and any(cells[self.width :]):
            remedy = "Give every column a name in the header, also one of row names."
        else:
            return
        verb = "is" if self.width == 1 else "are"
        raise InvalidValue(f"{place} has {counted(len(cells), 'cell')} where {self.width} {verb} expected. {remedy}")

    def _refuse_total(self, place: str, first: str) -> None:
        if not summaries.is_total(first):
            return
        may_be_a_label = self._first_is_key or not self._first_is_numeric
        if may_be_a_label and self._keep_summaries:
            return
        is_needed_as_a_label = not self._first_is_numeric and (self.by_program or self._first_is_key)
        if not is_needed_as_a_label:
            raise summaries.summary_refused(place, first, may_be_a_label and not self.by_program)

    def _refuse_word_among_numbers(self, place: str, first: str) -> None:
        """A column that is read is left to `columns`, which knows whether it holds values or labels."""
        if not self._first_is_numeric or self._first_is_value or self._first_is_key:
            return
        is_spreadsheet_error = first.startswith("#") and not is_missing(first)
        if self.is_word(first) or is_spreadsheet_error:
            raise InvalidValue(
                f"{place} begins with {brief(first)} where the other rows have a number. If it is not data, "
                "delete it; if it is, write NA there, or name that column as the key."
            )


def another_header(place: str) -> InvalidValue:
    return InvalidValue(
        f"{place} is the header of another table, since its names differ from those above. Name the lines around "
        "the table that you want with `after` and `before`."
    )
