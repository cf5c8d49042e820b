"""The part of a log or a report that lies between two patterns."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs

from ..core import checks
from ..core.errors import InvalidValue, counted
from .cells import name_finder, plain
from .text import Line


def _check_place(number: object, what: str) -> None:
    if checks.as_whole(number, "block") == 0:
        raise InvalidValue("block counts from 1, or from -1 for the last.")


class _Found(NamedTuple):
    """One block of a file."""

    opening: Line | None  # the line that `after` matched
    comments: list[Line]  # the last run of comment lines above it
    lines: list[Line]


@attrs.frozen
class Block:
    """The lines below a match of `after` and above the next match of `before`.

    Where there are several such blocks it is all of them, or the one at the place `number`.
    """

    after: str | None = attrs.field(default=None, validator=checks.pattern)
    before: str | None = attrs.field(default=None, validator=checks.pattern)
    number: int | None = attrs.field(default=None, validator=checks.setting(_check_place))

    def select(self, lines: Iterable[Line], name: str, title: str | None = None) -> Iterator[Line]:
        """The blocks' lines. A header that stands above a block is added, if it has the column's `title`."""
        if self.after is None and self.before is None:
            return iter(lines)
        blocks = self._chosen(self._find(lines, name), name)
        if title is None:
            return (line for block in blocks for line in block.lines)
        if _is_named_only_in_comments(blocks[0], title):
            return _below_their_comments(blocks, title)
        return _below_their_openings(blocks, title)

    def _find(self, lines: Iterable[Line], name: str) -> list[_Found]:
        is_open = not self.after
        blocks = []
        if is_open:
            blocks.append(_Found(None, [], []))
        was_closed = False
        comments: list[Line] = []
        for line in lines:
            number, text = line
            if is_open and self.before and re.search(self.before, text):
                is_open, was_closed = False, True
            if self.after and re.search(self.after, text):
                is_open = True
                blocks.append(_Found(line, comments, []))
                continue
            if is_open:
                blocks[-1].lines.append(line)
            if text.lstrip().startswith("#"):
                follows_a_comment = bool(comments) and comments[-1][0] == number - 1
                if not follows_a_comment:
                    comments = []
                comments.append(line)

        if not blocks:
            raise InvalidValue(f"In {name}, nothing matches after = {self.after!r}.")
        if self.before and not was_closed:
            raise InvalidValue(f"In {name}, no block ends at {self.before!r}.")
        return blocks

    def _chosen(self, blocks: list[_Found], name: str) -> list[_Found]:
        if self.number is None:
            return blocks
        number = int(self.number)  # 2.0 is a whole number too
        if abs(number) > len(blocks):
            raise InvalidValue(f"{name} has {counted(len(blocks), 'such block')}, so there is no block {number}.")
        if number > 0:
            return [blocks[number - 1]]
        return [blocks[number]]


def _naming(lines: Iterable[Line | None], title: str) -> Line | None:
    """The first of the lines that has the title as a word of its own."""
    finder = name_finder(title)
    return next((line for line in lines if line and finder.search(plain(line[1]))), None)


def _is_named_only_in_comments(block: _Found, title: str) -> bool:
    """As in the files of LAMMPS, which name their columns once, in a comment above all the blocks."""
    return bool(_naming(block.comments, title)) and not _naming([block.opening, *block.lines], title)


def _below_their_comments(blocks: list[_Found], title: str) -> Iterator[Line]:
    """A later block may stand below a comment that names other columns. That is passed on too, to be refused."""
    last_header = None
    for block in blocks:
        header = _naming(reversed(block.comments), title) or block.comments[-1]
        if header != last_header:
            yield header
        last_header = header
        yield from block.lines


def _below_their_openings(blocks: list[_Found], title: str) -> Iterator[Line]:
    """If one line that `after` matched is a header, so are the others, even those that lack the title."""
    are_headers = bool(_naming((block.opening for block in blocks), title))
    for block in blocks:
        if block.opening and (are_headers or plain(title) in plain(block.opening[1])):
            yield block.opening
        yield from block.lines
