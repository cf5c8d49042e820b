"""Goes once through the rows below the header. It keeps the data, and accounts for every other line."""

import array
import collections
import itertools
from collections.abc import Iterable

from ..core import limits
from ..core.errors import InvalidValue
from . import summaries
from .cells import Row
from .interruptions import Interruptions, Passed
from .layout import Layout
from .rows import Reason, RowRules
from .text import too_many_rows

_LONGEST_INTERRUPTION = 1000  # rows of text that are remembered, since a log may go on for gigabytes
_MOST_LABELS = 10_000  # that are remembered, to know their subtotals by: more than any sheet is grouped into


class Body:
    """The cells of the `kept` columns, counted from 0, in every row of data."""

    def __init__(self, layout: Layout, rules: RowRules, kept: Iterable[int], is_named: bool) -> None:
        self._rules = rules
        self._interruptions = Interruptions(rules, layout, is_named)
        self._text_since_data: collections.deque[Passed] = collections.deque(maxlen=_LONGEST_INTERRUPTION)
        self._widest = max(rules.width, rules.header.shape.width)
        self.summary_names: dict[int, str] = {}  # by line
        self._ordinary_labels: set[str] = set()

        self.lines = array.array("q")  # of the rows of data
        self.columns: dict[int, list[str]] = {index: [] for index in kept}
        above_header = layout.head[: max(0, rules.header.place)]
        self.passed: dict[str, list[int]] = {"above the header": [line for line, _ in above_header]}
        self.lines_without_first_cell: list[int] = []
        self.subtotals: dict[int, str] = {}  # their labels, by line
        self.short_rows: dict[int, int] = {}  # that may have been cut off: the column of the last cell, by line

        self._read(itertools.chain(layout.head[rules.header.place + 1 :], layout.rest))
        if len(self.lines) > limits.OBSERVATIONS:
            raise too_many_rows(rules.name)
        if not self.lines:
            raise InvalidValue(f"{rules.name} has no rows of data.")
        self.last_summaries = summaries.last_summaries(self.lines, self.summary_names)

    def _read(self, rows: Iterable[Row]) -> None:
        # This loop may run two million times, so what it needs is looked up once.
        is_plain_data = self._rules.is_plain_data
        text_since_data = self._text_since_data
        lines = self.lines
        columns = list(self.columns.items())
        row_above: list[str] = []
        for line, cells in rows:
            is_plain = is_plain_data(cells)
            if not is_plain and (reason := self._rules.reason_to_pass(cells)):
                self._pass_over(line, cells, reason)
                continue
            if text_since_data:
                self._interruptions.check(text_since_data, lines[-1], cells)
                text_since_data.clear()
            if not is_plain:
                cells = self._accept(line, cells, row_above)
            row_above = cells
            lines.append(line)
            for index, column in columns:
                column.append(cells[index])

    def _pass_over(self, line: int, cells: list[str], reason: Reason) -> None:
        self.passed.setdefault(reason.value, []).append(line)
        if self.lines:
            self._text_since_data.append(Passed(line, cells, reason))
        else:
            self._interruptions.add_top_row(cells)

    def _accept(self, line: int, cells: list[str], row_above: list[str]) -> list[str]:
        """The cells of a row that is not plain, with an empty one for each that it lacks."""
        self._rules.require_data(line, cells)
        if len(self.lines) > limits.OBSERVATIONS:
            raise too_many_rows(self._rules.name)
        if not cells[0]:
            self.lines_without_first_cell.append(line)
        if self._rules.may_be_cut_off(cells):
            self.short_rows[line] = len(cells) - 1
        if not self._rules.by_program:
            self._note_summary(line, cells, row_above)
        return cells + [""] * (self._widest - len(cells))

    def _note_summary(self, line: int, cells: list[str], row_above: list[str]) -> None:
        if cells[0] in self._ordinary_labels:  # as in nearly every row of a long table
            return
        name = summaries.summary_name(cells)
        if name:
            self.summary_names[line] = name
        label = summaries.label_of(cells)
        if any(group in row_above or group in self._ordinary_labels for group in summaries.groups_summed_by(label)):
            self.subtotals[line] = label
        elif label and not name and len(self._ordinary_labels) < _MOST_LABELS:
            self._ordinary_labels.add(label)
