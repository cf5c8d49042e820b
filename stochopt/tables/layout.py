"""Cuts a file into rows of cells."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import attrs

from ..core import checks, limits
from ..core.errors import InvalidValue
from . import numbers
from .blocks import Block
from .cells import Row, is_datum, is_like_a_value, plain
from .text import lines_of
from .workbook import sheet_rows

Line = tuple[int, str]
BLANKS = " "
HEAD = 1000  # lines that show a table's form
_SEARCHED = 200_000  # lines in which a column's name is looked for
_SAMPLE = 200  # lines that show the separator
_TOUCHING = re.compile(r"[0-9.][*+-]|\*[0-9+-]")


def _as_marks(marks: Any) -> tuple[Any, ...]:
    return tuple(marks) if isinstance(marks, list | tuple) else (marks,)


@attrs.frozen
class Format:
    """What a file cannot always say for itself. A program writes more regularly than people and spreadsheets do."""

    separator: str | None = attrs.field(default=None, validator=checks.one_of(",", ";", "\t", "|", BLANKS))
    decimal: str | None = attrs.field(default=None, validator=checks.one_of(".", ","))
    encoding: str | None = attrs.field(default=None, validator=checks.text)
    date_format: str | None = attrs.field(default=None, validator=checks.text)
    sheet: str | None = attrs.field(default=None, validator=checks.text)
    missing: tuple[Any, ...] = attrs.field(default=(), converter=_as_marks)
    block: Block = Block()
    by_program: bool = False


class Cut(NamedTuple):
    head: list[Row]  # the first rows, which reach well past the header
    rest: Iterator[Row]
    separator: str | None  # None for a workbook
    texts: dict[int, str]  # of the head's lines


def cut(stream: IO[bytes], name: str, form: Format, title: str | None) -> Cut:
    """`title` is the name of a column, which shows where the table begins."""
    signature = stream.read(4)
    stream.seek(0)
    if signature == b"\xd0\xcf\x11\xe0":
        raise InvalidValue(f"{name} is an old or a protected workbook. Save it as .xlsx or .csv.")
    if signature == b"PK\x03\x04":
        rows = sheet_rows(stream.read(limits.TEXT_BYTES), name, form.sheet)
        return Cut(rows[:HEAD], iter(rows[HEAD:]), None, {})
    lines = form.block.select(enumerate(lines_of(stream, name, form.encoding), 1), name, title)
    head, start = _head(lines, title)
    declared = head and re.fullmatch(r'"?sep=([,;\t|])"?[,;\s]*', head[0][1], re.IGNORECASE)
    separator = form.separator or (declared[1] if declared else _separator(head[start:], name, form))
    rows_left = _rows(itertools.chain(head[bool(declared) :], lines), separator, name)
    return Cut(list(itertools.islice(rows_left, len(head))), rows_left, separator, dict(head))


def _head(lines: Iterator[Line], title: str | None) -> tuple[list[Line], int]:
    """The first lines, and the place of one that has the title as a cell of its own."""
    head = list(itertools.islice(lines, HEAD))
    if title is None:
        return head, 0
    named = re.compile(rf"(?:^|[\s,;|\"']){re.escape(plain(title))}(?:$|[\s,;|\"'])")
    place = 0
    while place < min(len(head), _SEARCHED):
        if named.search(plain(head[place][1])):
            return head + list(itertools.islice(lines, HEAD)), place
        place += 1
        head += itertools.islice(lines, int(place == len(head)))
    return head, 0


def _rows(lines: Iterator[Line], separator: str, name: str) -> Iterator[Row]:
    for number, line in lines:
        if separator == BLANKS:
            cells = _words(line)
        elif '"' in line:
            cells = _quoted(number, line, lines, separator, name)
        else:
            cells = line.split(separator)
            if " " in line or not line.isprintable():
                cells = [cell.strip() for cell in cells]
        if any(cells) or line == '""':  # which is how a table of one column writes an empty cell
            yield number, cells


def _quoted(number: int, line: str, below: Iterator[Line], separator: str, name: str) -> list[str]:
    """A quoted cell may go on over the lines below. If it does, it must be closed properly."""
    taken = [line + "\n"]

    def continued() -> Iterator[str]:
        yield taken[0]
        if not line.lstrip().startswith("#"):
            for _, more in itertools.chain(below, [(0, "")]):
                taken.append(more + "\n")
                yield taken[-1]

    try:
        cells = next(csv.reader(continued(), delimiter=separator, skipinitialspace=True))
        if len(taken) > 1:
            next(csv.reader(taken, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InvalidValue(f"{name}, line {number}, opens a quotation that is never properly closed.") from None
    return [cell.strip() for cell in cells]


def _words(line: str) -> list[str]:
    if '"' in line:
        return [quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line)]
    words = line.split() if line.isascii() else [word for word in re.split("[ \t]+", line.strip()) if word]
    return [field for word in words for field in numbers.split_fields(word)] if _TOUCHING.search(line) else words


class _Merit(NamedTuple):
    share: float  # of the usual row's cells that read as data
    width: int


def _split(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Each line by itself, which is good enough to compare separators."""
    rows = []
    for line in lines:
        with contextlib.suppress(InvalidValue):  # its quotation goes on below
            rows += [cells for _, cells in _rows(iter([(0, line)]), separator, "")]
    return rows


def _merit(sample: Sequence[str], separator: str) -> _Merit:
    rows = _split(sample, separator)
    shares = sorted(sum(map(_counts, row)) / max(1, sum(map(bool, row))) for row in rows)
    return _Merit(shares[len(rows) // 2], Counter(map(len, rows)).most_common(1)[0][0]) if rows else _Merit(0, 0)


def _counts(cell: str) -> bool:
    return is_datum(cell) or (is_like_a_value(cell) and not re.search(r"[\s,;|]", cell))


def _separator(head: Sequence[Line], name: str, form: Format) -> str:
    filled = [line for _, line in head if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    numbered = [line for line in filled or [line for _, line in head] if re.search("[0-9]", line)]
    # Prose holds digits too, so the lines with the fewest letters speak for the table.
    bare = [line for line in numbered if len(re.findall("[a-zA-Z]{3,}", line)) < 2]
    sample = (bare if 3 * len(bare) > len(numbered) else numbered)[-_SAMPLE:]
    blanks, commas = _merit(sample, BLANKS), _merit(sample, ",")
    is_tab_a_blank = (
        blanks.share == 1
        and blanks == _merit([line.rstrip() for line in sample], "\t")
        and _is_aligned_by_blanks(filled)
    )
    for separator in ";|" if is_tab_a_blank else ";\t|":
        share, width = _merit(sample, separator)
        is_as_good = separator != "\t" or share == 1 or blanks.share < 1 or blanks.width < width
        if width > 1 and share > 0 and is_as_good:
            return separator
    if commas.width < 2 or (blanks.share > commas.share and blanks.width > 1):
        return BLANKS if blanks.width > 1 else ";"  # which, for one column, splits nothing
    if commas.width != 2 or _merit(sample, ";") != (1, 1) or form.decimal == "." or not all(map(is_datum, sample[-3:])):
        return ","
    # Each line is one number, or two.
    header = [cells for cells in _split(filled, ",") if not any(map(is_like_a_value, cells))]
    if form.decimal or header:
        return "," if not form.decimal and any(len(cells) == 2 for cells in header) else ";"
    if form.by_program:
        return ","
    raise InvalidValue(
        f'{name} is ambiguous: {sample[-1]!r} may be one number or two. Set decimal = "," or separator = ",".'
    )


def _is_aligned_by_blanks(lines: Sequence[str]) -> bool:
    """Some programs put tabs between the numbers, and blanks between the names above them."""
    words = [line for line in lines if not any(map(is_datum, line.split()))]
    return bool(words) and not any("\t" in line.strip() for line in words)
