"""A control file's layout: sections of rows, inline or in external tables, and `++` options."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .paths import spelling
from .text import Place, lines_of, listing, number, quoted, read_bytes

_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
_QUOTED_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|(?<!\S)(?P<comment>#.*)""")
_CTRL_Z = "\x1a"  # with which DOS editors end a file
# As in `++name(value)`. The value may hold one level of brackets.
_OPTION = re.compile(r"[\s+,]*(\w+)\s*\(((?:[^()]|\([^()]*\))*)\)")

# The other names that PEST++ accepts for a table's columns.
_ALIASES = {
    "parameter data": {
        "name": "parnme",
        "transform": "partrans",
        "change_limit": "parchglim",
        "value": "parval1",
        "lower_bound": "parlbnd",
        "upper_bound": "parubnd",
        "group": "pargp",
    },
    "observation data": {"name": "obsnme", "value": "obsval", "group": "obgnme"},
}


class Line(NamedTuple):
    place: Place
    text: str

    @property
    def words(self) -> list[str]:
        return ["".join(groups) for groups in _WORD.findall(self.text)]

    def row(self, columns: Sequence[str], needed: int) -> "Row":
        """Its words under these columns, of which the first `needed` must be there."""
        words = self.words
        if len(words) < needed:
            raise self.place.error(f"expected {' '.join(columns[:needed])}, not {quoted(self.text)}.")
        return Row(self.place, dict(zip(columns, words)))


@dataclass(frozen=True)
class Row:
    """Cells by PEST's own names for them. An empty cell is absent."""

    place: Place
    cells: dict[str, str]

    def text(self, column: str, default: str | None = None) -> str:
        text = self.cells.get(column) or default
        if text is None:
            raise self.place.error(f"{column} is missing.")
        return text

    def name(self, column: str, default: str | None = None) -> str:
        name = self.text(column, default).lower()
        if re.search(r"\s", name):
            raise self.place.error(f"{column} is {quoted(name)}, but a name holds no blanks.")
        return name

    def number(self, column: str, default: str | None = None) -> float:
        text = self.text(column, default)
        value = number(text)
        if value is None:
            raise self.place.error(f"{column} must be a finite number, not {quoted(text)}.")
        return value


class Option(NamedTuple):
    place: Place
    name: str
    value: str


class Sections:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.headings: dict[str, Place] = {}
        self.options: list[Option] = []
        self.tables: list[str] = []  # the external files
        self._lines: dict[str, list[Line]] = {}
        self._external: dict[str, list[Row]] = {}
        lines = meaningful_lines(path)
        first = next(lines, Line(Place(path.name, 1), ""))
        if not re.fullmatch(r"pcf(\s+version\s*=\s*[12])?", first.text, re.I):
            raise first.place.error(f"a control file opens with 'pcf' or 'pcf version=2', not {quoted(first.text)}.")
        title = None
        for line in lines:
            if line.text.startswith("++"):
                self.options += _options(line)
            elif line.text.startswith("*"):
                title = " ".join(line.text[1:].lower().split())
                self.headings.setdefault(title, line.place)
            elif title is None:
                raise line.place.error(f"expected '* control data', not {quoted(line.text)}.")
            else:
                self._lines.setdefault(title, []).append(line)
                if title.endswith(" external"):
                    self.tables.append(spelling(path.parent, line.words[0]))

    def lines(self, title: str) -> list[Line]:
        return self._lines.get(title, [])

    def external(self, title: str) -> list[Row]:
        if title not in self._external:
            lines, aliases = self.lines(f"{title} external"), _ALIASES.get(title, {})
            self._external[title] = [row for line in lines for row in self._table(line, aliases)]
        return self._external[title]

    def rows(self, title: str, columns: Sequence[str]) -> list[Row]:
        return [line.row(columns, len(columns)) for line in self.lines(title)] + self.external(title)

    def _table(self, line: Line, aliases: dict[str, str]) -> Iterator[Row]:
        """The rows of the external table that this line names."""
        name = line.words[0]
        separator, marks_of_missing = _table_format(line)
        folder = self.path.parent
        data = read_bytes(folder / spelling(folder, name), f"{line.place}: the table {name}")
        header: list[str] = []
        for cells, place in _cells(lines_of(data), separator, name):
            if not header:
                header = _column_names(cells, aliases)
            elif any(cells[len(header) :]):
                raise place.error(f"there are {len(cells)} cells for the columns {listing(header)}.")
            else:
                yield Row(place, {column: cell for column, cell in zip(header, cells) if cell not in marks_of_missing})


def _table_format(line: Line) -> tuple[str, set[str]]:
    """The separator and the marks of a missing cell. They follow the file's name, as `sep X` or `sep=X`."""
    rest = line.words[1:]
    words = [part for word in rest for part in word.split("=", 1) if part]
    settings = {key.lower(): value for key, value in zip(words[::2], words[1::2])}
    separator = settings.pop("sep", ",")
    marks_of_missing = {"", settings.pop("missing_values", ""), settings.pop("missing_value", "")}
    lacks_a_value = len(words) % 2 == 1
    if settings or lacks_a_value or len(separator) != 1:
        raise line.place.error(f"a table takes only 'sep X' and 'missing_values X', not {quoted(' '.join(rest))}.")
    return separator, marks_of_missing


def _column_names(cells: list[str], aliases: dict[str, str]) -> list[str]:
    """PEST's own, where the table lacks them. Beside parlbnd, a lower_bound is only for PEST++'s prior uncertainty."""
    given = [cell.lower() for cell in cells]
    in_force = {alias: name for alias, name in aliases.items() if name not in given}
    return [in_force.get(column, column) for column in given]


def meaningful_lines(path: Path) -> Iterator[Line]:
    """The lines that hold more than a comment."""
    for count, text in enumerate(lines_of(read_bytes(path, path.name)), 1):
        place = Place(path.name, count)
        if "\0" in text:
            raise place.error("this is not text: it holds a zero byte.")
        text = _without_comment(text).rstrip(_CTRL_Z).strip()
        if text:
            yield Line(place, text)


def _without_comment(text: str) -> str:
    """A comment opens with a # that begins a word, outside quotes."""
    for match in _QUOTED_OR_COMMENT.finditer(text):
        if match["comment"]:
            return text[: match.start()]
    return text


def _options(line: Line) -> Iterator[Option]:
    position = 0
    while match := _OPTION.match(line.text, position):
        yield Option(line.place, match[1].lower(), match[2].strip())
        position = match.end()
    rest = line.text[position:].lstrip("+ \t")
    if rest and not rest.startswith("#"):
        raise line.place.error(f"expected ++name(value), not {quoted(rest)}.")


def _cells(lines: list[str], separator: str, file: str) -> Iterator[tuple[list[str], Place]]:
    for count, text in enumerate(lines, 1):
        place = Place(file, count)
        if "\0" in text:
            raise place.error("this is not text: it holds a zero byte.")
        try:
            if separator in "wW":  # for white space
                cells = Line(place, text).words
            else:
                cells = next(csv.reader([text], delimiter=separator))
        except (csv.Error, ValueError) as error:
            raise place.error(f"this is not a row of a table: {error}.") from None
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield cells, place
