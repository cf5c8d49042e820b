"""The part of a log or a report that lies between two patterns."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from ..core import checks
from ..core.errors import InvalidValue
from .cells import plain


def _as_place(number: Any, what: str) -> None:
    if checks.as_whole(number, "block") == 0:
        raise InvalidValue("block counts from 1, or from -1 for the last.")


@attrs.frozen
class Block:
    """The lines below a match of `after` and above the next match of `before`.

    Where there are several such blocks it is all of them, or the one at the place `number`.
    """

    after: str | None = attrs.field(default=None, validator=checks.pattern)
    before: str | None = attrs.field(default=None, validator=checks.pattern)
    number: int | None = attrs.field(default=None, validator=checks.setting(_as_place))

    def select(
        self, lines: Iterable[tuple[int, str]], name: str, title: str | None = None
    ) -> Iterator[tuple[int, str]]:
        """A line that `after` matches is kept only if it is the header, with the column's `title`."""
        if self.after is None and self.before is None:
            return iter(lines)
        blocks: list[list[tuple[int, str]]] = [] if self.after else [[]]
        is_open, was_closed = not self.after, False
        for number, line in lines:
            if is_open and self.before and re.search(self.before, line):
                is_open, was_closed = False, True
            if self.after and re.search(self.after, line):
                is_open = True
                blocks.append([(number, line)] if title and plain(title) in plain(line) else [])
            elif is_open:
                blocks[-1].append((number, line))
        if not blocks or (self.before and not was_closed):
            where = f"nothing matches after = {self.after!r}" if not blocks else f"no block ends at {self.before!r}"
            raise InvalidValue(f"In {name}, {where}.")
        if self.number and abs(self.number) > len(blocks):
            raise InvalidValue(f"{name} has {len(blocks)} such blocks, so there is no block {self.number}.")
        chosen = [blocks[self.number - (self.number > 0)]] if self.number else blocks
        return (line for block in chosen for line in block)
