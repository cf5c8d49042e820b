"""What one cell of a table is."""

import re
import unicodedata

from . import dates, numbers

Row = tuple[int, list[str]]  # the line's number, and its cells
_LIKE_A_VALUE = re.compile(
    r"[<>=~\u2264\u2265\s]*[+-]?(?:(?!1/[a-z(])\.?[0-9]|inf(?:inity)?$|[qs]?nan\b)|#[a-z/0]+[!?]$|#{3,}$|\*+$|err:",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")


def is_datum(cell: str) -> bool:
    """A number, a date or a time."""
    return numbers.is_number(cell) or dates.is_date(cell) or dates.is_time(cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in numbers.MISSING


def is_like_a_value(cell: str) -> bool:
    """A datum, or what stands where one was meant: <0.01, 3.2*, #DIV/0!, inf, or a field's overflow."""
    return bool(_LIKE_A_VALUE.match(numbers.tidy(cell))) or is_datum(cell)


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_like_a_value(cell))


def is_bracketed(cell: str) -> bool:
    return bool(_BRACKETED.fullmatch(cell))


def plain(name: object) -> str:
    """A column's name, without what differs from one saving of a file to the next."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).strip("#\"' \u200b").casefold().split())
