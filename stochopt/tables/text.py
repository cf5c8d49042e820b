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
_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def opened(source: Source, name: str, limit: int) -> Iterator[IO[bytes]]:
    if isinstance(source, bytes):
        yield io.BytesIO(source)
        return
    try:
        if not source.is_file():
            raise InvalidValue(f"There is no file {source if source.name == name else name}.")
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


def lines_of(stream: IO[bytes], name: str, encoding: str | None) -> Iterator[str]:
    """As `decode` would give them, without holding a large file in memory."""
    start = stream.read(_BLOCK)
    if len(start) < _BLOCK:
        yield from decode(start, name, encoding).split("\n")
        return
    declared = encoding or marked_encoding(start)
    decode(b"", name, declared)  # which refuses an unknown encoding
    is_utf_8 = _survey(stream, name)
    stream.seek(0)
    codec, errors = (declared or "utf-8", "strict") if declared or is_utf_8 else ("cp1252", "replace")
    try:
        with io.TextIOWrapper(stream, codec, errors) as text:
            yield next(text).lstrip("\ufeff").rstrip("\n")
            yield from (line.rstrip("\n\x1a\0") for line in text)
    except UnicodeError:
        raise InvalidValue(f"{name} is not {declared}. Save it as UTF-8.") from None


def _survey(stream: IO[bytes], name: str) -> bool:
    """One quick pass, to refuse what is past the limits before any of it is parsed. True if it is UTF-8."""
    stream.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    is_utf_8 = True
    unbroken = 0
    numbered = 0
    last = b""
    while block := stream.read(_BLOCK):
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if unbroken > limits.LINE_BYTES:
            raise InvalidValue(f"{name} has a line longer than the limit of {limits.LINE_BYTES // 2**20} MB.")
        codes = np.frombuffer(last + block, np.uint8)
        last = block[-1:]
        firsts = codes[1:][codes[:-1] == ord("\n")]
        numbered += int(np.count_nonzero((firsts - np.uint8(ord("0")) < 10) | (firsts == ord("-"))))
        if numbered > limits.OBSERVATIONS:
            raise too_many_rows(name)
        try:
            decoder.decode(block if is_utf_8 else b"")
        except UnicodeDecodeError:
            is_utf_8 = False
            decoder.reset()
    return is_utf_8


def too_many_rows(name: str) -> InvalidValue:
    return InvalidValue(f"{name} has more rows than the limit of {limits.OBSERVATIONS:,}. Thin them, or average them.")
