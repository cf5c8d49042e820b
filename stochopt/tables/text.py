"""From a file to bytes, and from bytes to text."""

import codecs
import os
from pathlib import Path

from ..core import limits
from ..core.errors import InvalidValue

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(
    path: str | os.PathLike[str], limit: int = limits.TABLE_BYTES, name: str | None = None
) -> bytes:
    name = name or str(path)
    try:
        if not Path(path).is_file():
            raise InvalidValue(f"There is no file {name}.")
        if Path(path).stat().st_size > limit:
            raise InvalidValue(f"{name} is larger than the limit of {limit // 2**20} MB.")
        return Path(path).read_bytes()
    except OSError as error:
        raise InvalidValue(f"Cannot read {name}: {error.strerror}.") from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes declare, by a byte-order mark or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return None


def decode(data: bytes, name: str, encoding: str | None = None, code_page: str = "cp1252") -> str:
    """Text with plain newlines. Unmarked bytes that are not UTF-8 are read in the `code_page`."""
    declared = encoding or marked_encoding(data)
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InvalidValue(f"Unknown encoding {encoding!r} for {name}. Try 'utf-8' or 'cp1252'.") from None
    except ValueError as error:
        if declared:
            line = data[: getattr(error, "start", 0)].count(b"\n") + 1
            raise InvalidValue(f"{name}, line {line}, is not {declared}. Save it as UTF-8.") from None
        text = data.decode(code_page, errors="replace")  # numbers read the same in every code page
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
