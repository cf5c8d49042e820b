"""Numbers and tables as text and as HTML."""

import html
import math
import re
from collections.abc import Iterable

Table = list[list[str]]  # the titles, and then the rows

_ERROR_DIGITS = 2  # of a standard error. Its value is shown to the same decimal place.
_MOST_DIGITS = 12  # an error that asks for more is only the rounding of an exact fit
_PLAIN_EXPONENTS = range(-4, 7)  # numbers from 0.0001 to 9999999 are written without an exponent
_WIDE_INTERVAL = 10  # standard errors: an end that lies farther off than this is shown more coarsely


def show(value: object) -> str:
    """A value that has no error bar, with enough digits to be used again."""
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the value's first digit, once it is rounded to this many `digits`."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def figure(value: float, digits: int = 4) -> str:
    """A statistic, such as an RMSE, to so many significant `digits`."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return _to_place(value, _exponent(value, digits) - digits + 1)


def _to_place(value: float, place: int) -> str:
    """The value as text, rounded so that its last digit is worth 10 ** place."""
    exponent = _exponent(value, _MOST_DIGITS)
    is_large_but_precise = exponent > 0 and place <= 0  # every digit is shown, so an exponent would save nothing
    if exponent in _PLAIN_EXPONENTS or is_large_but_precise:
        decimals = max(0, -place)
        return f"{round(float(value), -place):.{decimals}f}"
    decimals = max(0, exponent - place)
    return f"{value:.{decimals}e}"


def error_text(spread: float) -> str:
    """A standard error, which is itself seldom known to better than a tenth."""
    return figure(spread, _ERROR_DIGITS)


def rounded(value: float, spread: float, may_vanish: bool = False) -> str:
    """The value with the digits that its standard error justifies: 43.940088 is 43.9 for a `spread` of 1.18.

    A value far below its error keeps one digit, so that a rate or a lower limit never reads as 0, unless it
    `may_vanish`.
    """
    if not (0 < spread < math.inf and math.isfinite(value)):
        return show(value)
    place = _exponent(spread, _ERROR_DIGITS) - _ERROR_DIGITS + 1
    if round(float(value), -place) == 0:
        return "0" if may_vanish else figure(value, 1)
    if _exponent(value, _MOST_DIGITS) - place >= _MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g}"
    return _to_place(value, place)


def interval(value: float, spread: float, low: float, high: float) -> str:
    """The ends of an interval around `value`, whose standard error is `spread`."""
    return " to ".join(rounded(end, max(spread, abs(end - value) / _WIDE_INTERVAL)) for end in (low, high))


def visible(text: str) -> str:
    """Control characters as escapes, so that a program's output cannot act on a terminal, a page or a table."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", text.replace("\r\n", "\n"))  # colours
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def without_empty_columns(rows: Table) -> Table:
    """A column is empty if it has nothing but its title."""
    kept = [column for column in range(len(rows[0])) if any(row[column] for row in rows[1:])]
    return [[row[column] for column in kept] for row in rows]


def text_table(rows: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: Table) -> str:
    def text(cell: str) -> str:  # a narrow page would break 3.1e-07 at its minus
        return re.sub(
            r"-?\d(\.\d+)?e-\d+", r'<span style="white-space: nowrap">\g<0></span>', html.escape(visible(cell))
        )

    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in row) + "</tr>"

    return f"<table>{line(rows[0], 'th')}{''.join(line(row, 'td') for row in rows[1:])}</table>"


def for_notebook(tables: Iterable[Table], notes: Iterable[str] = (), maps: Iterable[str] = ()) -> str:
    """The `_repr_html_` of any result: its tables, any maps that are drawn in text, and a paragraph for each note."""
    drawn = [f"<pre>{html.escape(each)}</pre>" for each in maps]
    paragraphs = [f"<p>{html.escape(visible(note))}</p>" for note in notes]
    return "".join([*map(html_table, tables), *drawn, *paragraphs])


def csv_cell(value: object) -> object:
    """A value for a CSV file. Text that starts like a formula gets a quote, so that no spreadsheet runs it."""
    if not isinstance(value, str):
        return value
    if re.match(r"\s*[=+@-]|[\t\r]", value):
        value = f"'{value}"
    return visible(value)
