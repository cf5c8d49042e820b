"""The rows of an .xlsx workbook's sheet."""

import datetime as dt
import io
import warnings
import zipfile
from typing import Any

from ..core import limits
from ..core.errors import InvalidValue, StochoptError, import_extra, unknown
from .cells import Row, is_datum


def sheet_rows(data: bytes, name: str, wanted: str | None) -> list[Row]:
    """Of the sheet that is `wanted`, or else of the only one that holds numbers."""
    openpyxl = import_extra("openpyxl", "workbooks", f"Reading {name}")
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 2 * limits.TEXT_BYTES:
            raise InvalidValue(f"{name} unpacks to more than the limit of {2 * limits.TEXT_BYTES // 2**20} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if wanted and wanted not in book.sheetnames:
                raise unknown(f"sheet of {name}:", wanted, book.sheetnames)
            sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets if wanted in (None, sheet.title)}
    except StochoptError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InvalidValue(f"{name} is not a readable .xlsx workbook: {error}.") from None
    filled = [title for title, rows in sheets.items() if any(is_datum(c) for _, row in rows for c in row)]
    if len(filled) > 1:
        raise InvalidValue(f"{name} has numbers on the sheets {filled}. Say which with sheet = {filled[0]!r}.")
    return sheets[filled[0]] if filled else []


def _text(value: Any) -> str:
    """A number such as 1.234 gets a further 0, so that it cannot be taken for thousands."""
    if isinstance(value, dt.timedelta):
        value = value.total_seconds()
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if type(value) is float:
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value).strip()


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly
    rows = [(number, [_text(value) for value in row]) for number, row in enumerate(sheet.values, 1)]
    rows = [row for row in rows if any(row[1])]
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
