"""From a file to bytes, and from bytes to text."""

import codecs
import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..core import limits
from ..core.errors import InvalidValue

Source = bytes | Path
Line = tuple[int, str]  # its number from 1, and its text

_CHUNK = 2**20  # bytes that are read at a time
_WESTERN = "cp1252"  # the code page of a file that is not UTF-8. Numbers read the same in every code page.
_END_OF_FILE = "\x1a\0"  # what DOS programs and loggers leave after the last line
_END_SAMPLE = 4096  # bytes: a block of a disk, which a logger may have padded
_BYTE_ORDER_MARKS = (  # UTF-32's begins like UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In UTF-16 every other byte of a digit or a Latin letter is zero. A title in another script has few such bytes.
_UTF_16_SAMPLE = 400
_UTF_16_ZEROS = 0.6


@contextlib.contextmanager
def opened(source: Source, name: str, limit: int) -> Iterator[IO[bytes]]:
    """The source as a stream. A file of more than `limit` bytes is refused."""
    if isinstance(source, bytes):
        yield io.BytesIO(source)
        return
    try:
        if not source.is_file():
            # A bare name does not say in which folder the file was looked for.
            shown = source if source.name == name else name
            raise InvalidValue(f"There is no file {shown}.")
        if source.stat().st_size > limit:
            raise InvalidValue(f"{name} is larger than the limit of {limit // 2**20} MB.")
        with source.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InvalidValue(f"Cannot read {name}: {error.strerror}.") from None


def read_bytes(
    source: bytes | str | os.PathLike[str], limit: int = limits.TEXT_BYTES, name: str | None = None
) -> bytes:
    if isinstance(source, bytes):
        return source
    with opened(Path(source), name or str(source), limit) as stream:
        return stream.read()


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes declare, by a byte-order mark or by UTF-16's zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:_UTF_16_SAMPLE]
    for high_bytes, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if high_bytes.count(0) > _UTF_16_ZEROS * len(high_bytes):
            return encoding
    return None


def decode(data: bytes, name: str, encoding: str | None = None, code_page: str = _WESTERN) -> str:
    """Text with plain newlines. Unmarked bytes that are not UTF-8 are read in the `code_page`."""
    declared = encoding or marked_encoding(data)
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InvalidValue(f"Unknown encoding {encoding!r} for {name}. Try 'utf-8' or 'cp1252'.") from None
    except ValueError as error:
        if declared:
            line = _line_of(error, data)
            raise InvalidValue(f"{name}, line {line}, is not {declared}. Save it as UTF-8.") from None
        text = data.decode(code_page, errors="replace")
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _line_of(error: ValueError, data: bytes) -> int:
    if isinstance(error, UnicodeDecodeError):
        return data[: error.start].count(b"\n") + 1
    return 1


def lines_of(stream: IO[bytes], name: str, encoding: str | None) -> Iterator[str]:
    """The lines as `decode` would give them, without holding a large file in memory."""
    start = stream.read(_CHUNK)
    if len(start) < _CHUNK:
        yield from decode(start, name, encoding).split("\n")
        return

    declared = encoding or marked_encoding(start)
    decode(b"", name, declared)  # which refuses an unknown encoding
    _refuse_past_limits(stream, name)
    if declared or _is_utf_8(stream):
        codec, errors = declared or "utf-8", "strict"
    else:
        codec, errors = _WESTERN, "replace"

    stream.seek(0)
    line_ending = "\n" + _END_OF_FILE
    try:
        with io.TextIOWrapper(stream, codec, errors) as text:
            yield next(text).lstrip("\ufeff").rstrip("\n")
            for line in text:
                yield line.rstrip(line_ending)
    except UnicodeError:
        raise InvalidValue(f"{name} is not {declared}. Save it as UTF-8.") from None


def ends_in_mid_line(source: Source) -> bool:
    """Has the last line no line break?"""
    if isinstance(source, bytes):
        end = source[-_END_SAMPLE:]
    else:
        with source.open("rb") as stream:
            stream.seek(max(0, source.stat().st_size - _END_SAMPLE))
            end = stream.read()
    return not end.rstrip(_END_OF_FILE.encode()).endswith((b"\n", b"\r"))


def _chunks_of(stream: IO[bytes]) -> Iterator[bytes]:
    stream.seek(0)
    while chunk := stream.read(_CHUNK):
        yield chunk


def _is_utf_8(stream: IO[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in _chunks_of(stream):
            decoder.decode(chunk)
    except UnicodeDecodeError:
        return False
    return True


def _refuse_past_limits(stream: IO[bytes], name: str) -> None:
    """One quick pass over the bytes, before any of them is parsed."""
    open_line = 0  # bytes since the last line break
    rows = 0
    last_byte = b""
    for chunk in _chunks_of(stream):
        # A line that lies within one chunk is far below the limit, so only those that cross chunks are measured.
        breaks = [place for place in (chunk.find(b"\n"), chunk.find(b"\r")) if place >= 0]
        open_line += min(breaks, default=len(chunk))
        if open_line > limits.LINE_BYTES:
            raise InvalidValue(f"{name} has a line longer than the limit of {limits.LINE_BYTES // 2**20} MB.")
        if breaks:
            last_break = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            open_line = len(chunk) - last_break - 1

        rows += _count_lines_of_numbers(last_byte + chunk)
        last_byte = chunk[-1:]
        if rows > limits.OBSERVATIONS:
            raise too_many_rows(name)


def _count_lines_of_numbers(data: bytes) -> int:
    """How many line breaks are followed by a digit or a minus sign."""
    codes = np.frombuffer(data, np.uint8)
    firsts = codes[1:][codes[:-1] == ord("\n")]
    is_digit = (firsts >= ord("0")) & (firsts <= ord("9"))
    return int(np.count_nonzero(is_digit | (firsts == ord("-"))))


def too_many_rows(name: str) -> InvalidValue:
    return InvalidValue(f"{name} has more rows than the limit of {limits.OBSERVATIONS:,}. Thin them, or average them.")
