"""Cuts a file into cells: finds the separator in text, or reads a workbook's sheet."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections import Counter
from typing import Any, NamedTuple

import attrs

from ..core import checks, limits
from ..core.errors import InvalidType, InvalidValue, StochoptError, brief, import_extra, unknown
from . import dates, numbers
from .text import decode

Column = str | int  # a name in the header, or a number from 1
Row = tuple[int, list[Any]]  # the line, and its cells: texts, or floats from a workbook
BLANKS = " "
_TOUCHING = re.compile(r"[0-9.][*+-]|\*[0-9+-]")


def _as_text(value: Any, what: str) -> None:
    if not isinstance(value, str) or not value:
        raise InvalidType(f"{what} must be a text, not {brief(value)}.")


def _as_marks(marks: Any) -> tuple[Any, ...]:
    return tuple(marks) if isinstance(marks, list | tuple) else (marks,)


@attrs.frozen
class Format:
    """What a file cannot always say for itself."""

    separator: str | None = attrs.field(default=None, validator=checks.one_of(",", ";", "\t", "|", BLANKS))
    decimal: str | None = attrs.field(default=None, validator=checks.one_of(".", ","))
    encoding: str | None = attrs.field(default=None, validator=checks.setting(_as_text))
    date_format: str | None = attrs.field(default=None, validator=checks.setting(_as_text))
    sheet: str | None = attrs.field(default=None, validator=checks.setting(_as_text))
    missing: tuple[Any, ...] = attrs.field(default=(), converter=_as_marks)


class Cells(NamedTuple):
    rows: list[Row]  # none is empty
    separator: str | None  # None for a workbook
    lines: list[str]


def is_datum(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    return numbers.is_number(cell) or dates.is_date(cell) or dates.is_time(cell) or set(cell) == {"*"}


def cut(data: bytes, name: str, form: Format) -> Cells:
    if data.startswith(b"PK\x03\x04"):
        return Cells(_sheet(data, name, form.sheet), None, [])
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidValue(f"{name} is an old or a protected workbook. Save it as .xlsx or .csv.")
    lines = decode(data, name, form.encoding).split("\n")
    if len(lines) > 2 * limits.OBSERVATIONS:
        raise InvalidValue(f"{name} has {len(lines)} lines; the limit is {limits.OBSERVATIONS} rows.")
    declared = re.fullmatch(r'"?sep=([,;\t|])"?[,;\s]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    try:
        separator = form.separator or (declared[1] if declared else _find_separator(lines, name, form))
        return Cells(_split(lines, separator), separator, lines)
    except csv.Error as error:
        raise InvalidValue(f"{name} is not a readable table: {error}.") from None


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == BLANKS:
        rows = [(number, _words(line)) for number, line in enumerate(lines, 1)]
    else:
        rows = [(number, _fields(line, separator)) for number, line in enumerate(lines, 1)]
    return [row for row in rows if any(row[1])]


def _fields(line: str, separator: str) -> list[str]:
    # Line by line, so that one stray quotation mark cannot swallow the rest of the file.
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line
        else line.split(separator)
    )
    return [cell.strip() for cell in cells]


def _words(line: str) -> list[str]:
    if '"' in line:
        return [quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line)]
    words = line.split() if line.isascii() else [word for word in re.split("[ \t]+", line.strip()) if word]
    return (
        [field for word in words for field in numbers.split_fields(word)] if _TOUCHING.search(line) else words
    )


def _find_separator(lines: list[str], name: str, form: Format) -> str:
    filled = [line for line in lines if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    sample = [line for line in filled[-200:] if re.search("[0-9]", line)]

    def merit(separator: str) -> tuple[float, int]:
        """The share of cells that read as data, and how many the usual row has."""
        rows = [[cell for cell in cells if cell] for _, cells in _split(sample, separator)]
        shares = [sum(map(is_datum, row)) / len(row) for row in rows]
        widths = Counter(len(cells) for _, cells in _split(sample, separator))
        return (sorted(shares)[len(shares) // 2], widths.most_common(1)[0][0]) if rows else (0, 0)

    for separator in ";\t|":
        share, width = merit(separator)
        if (
            width > 1
            and share > 0
            and (separator != "\t" or share >= merit(BLANKS)[0] or merit(BLANKS)[0] < 1)
        ):
            return separator
    (by_comma, width), (by_blanks, blank_width) = merit(","), merit(BLANKS)
    if width < 2 or (by_blanks > by_comma and blank_width > 1):
        return BLANKS if blank_width > 1 else ";"  # which, for one column, splits nothing
    if width == 2 and merit(";") == (1, 1) and form.decimal != ".":  # each line is one number, or two
        header = [line for line in filled if not any(map(is_datum, _fields(line, ",")))]
        if form.decimal or header:
            return "," if header and not form.decimal and len(_fields(header[-1], ",")) == 2 else ";"
        raise InvalidValue(
            f'{name} is ambiguous: {sample[-1]!r} may be one number or two. Set decimal = "," or separator = ",".'
        )
    return ","


def _sheet(data: bytes, name: str, wanted: str | None) -> list[Row]:
    openpyxl = import_extra("openpyxl", "workbooks", f"Reading {name}")
    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 2 * limits.TABLE_BYTES
        ):
            raise InvalidValue(
                f"{name} unpacks to more than the limit of {2 * limits.TABLE_BYTES // 2**20} MB."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if wanted and wanted not in book.sheetnames:
                raise unknown(f"sheet of {name}:", wanted, book.sheetnames)
            sheets = {
                sheet.title: _sheet_rows(sheet) for sheet in book.worksheets if wanted in (None, sheet.title)
            }
    except StochoptError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InvalidValue(f"{name} is not a readable .xlsx workbook: {error}.") from None
    filled = [
        title for title, rows in sheets.items() if any(is_datum(c) for _, row in rows[-5:] for c in row)
    ]
    if len(filled) > 1:
        raise InvalidValue(
            f"{name} has numbers on the sheets {filled}. Say which with sheet = {filled[0]!r}."
        )
    return sheets[filled[0]] if filled else []


def _sheet_rows(sheet: Any) -> list[Row]:
    def cell(value: Any) -> Any:
        if isinstance(value, dt.timedelta):
            return value.total_seconds()
        if isinstance(value, dt.date | dt.time):
            return value.isoformat()
        return float(value) if type(value) in (int, float) else "" if value is None else str(value).strip()

    sheet.reset_dimensions()  # some programs record them wrongly
    rows = [(number, [cell(value) for value in row]) for number, row in enumerate(sheet.values, 1)]
    return [row for row in rows if any(value != "" for value in row[1])]
