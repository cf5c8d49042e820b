"""Parameters: what the search adjusts, what follows from it, and the .par file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import stochopt as so

from .scope import check_columns
from .sections import Row, Sections
from .text import Place, quoted

_NEEDED_COLUMNS = ("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp", "scale", "offset")
_COLUMNS = (*_NEEDED_COLUMNS, "dercom")
_TIE_COLUMNS = ("parnme", "partied")
_NO_BOUND = 1e6  # PEST demands bounds, so a case gives one at least this large where it means none


@dataclass(frozen=True)
class Parameter:
    place: Place
    name: str
    transform: str
    start: float
    low: float
    high: float
    scale: float
    offset: float
    group: str
    parent: "Parameter | None" = None

    @property
    def is_adjustable(self) -> bool:
        return self.transform in ("none", "log")

    @property
    def axis(self) -> so.Real:
        """The search takes a parameter's size from its start, or else from its bounds. Failing both, it is 1."""
        has_size = self.start != 0 or self.high - self.low < _NO_BOUND
        return so.Real(self.low, self.high, log=self.transform == "log", scale=None if has_size else 1.0)

    def value(self, x: Mapping[str, float]) -> float:
        """`x` holds the adjustable parameters."""
        if self.parent:
            return self.start * (self.parent.value(x) / self.parent.start)
        if self.is_adjustable:
            return float(x[self.name])
        return self.start

    def for_model(self, x: Mapping[str, float]) -> float:
        return self.value(x) * self.scale + self.offset

    @property
    def least_value(self) -> float:
        """A tied parameter has it at one of its parent's bounds."""
        leader = self.parent or self
        return min(self.value({leader.name: bound}) for bound in (leader.low, leader.high))

    @property
    def meaning(self) -> str:
        """What the search space does not record. Stored studies hold a digest of this text."""
        if self.is_adjustable:
            rule = ""  # its start is no part of the model
        elif self.parent:
            rule = f"{self.start / self.parent.start:.12g} * {self.parent.name}"
        else:
            rule = str(self.start)
        return f"{self.name} {rule} {self.scale} {self.offset}"


def read_parameters(sections: Sections) -> dict[str, Parameter]:
    rows, ties = _rows_and_ties(sections)
    parameters: dict[str, Parameter] = {}
    for row in rows:
        parameter = _parameter(row)
        if parameter.name in parameters:
            raise row.place.error(f"the parameter {quoted(parameter.name)} is listed twice.")
        parameters[parameter.name] = parameter
    for row in ties:
        parameters[row.name("parnme")] = _tied(row, parameters)
    for parameter in parameters.values():
        if parameter.transform == "tied" and not parameter.parent:
            raise parameter.place.error(f"{quoted(parameter.name)} is tied, but its parent is not given.")
    return parameters


def _rows_and_ties(sections: Sections) -> tuple[list[Row], list[Row]]:
    """A tie is a line of two words, or the column partied of an external table."""
    rows, ties = [], []
    for line in sections.lines("parameter data"):
        if len(line.words) == len(_TIE_COLUMNS):
            ties.append(line.row(_TIE_COLUMNS, needed=len(_TIE_COLUMNS)))
        else:
            rows.append(line.row(_COLUMNS, needed=len(_NEEDED_COLUMNS)))
    for row in sections.external("parameter data"):
        rows.append(row)
        if "partied" in row.cells and row.name("partrans") == "tied":
            ties.append(row)
    return rows, ties


def _parameter(row: Row) -> Parameter:
    name, transform = row.name("parnme"), row.name("partrans")
    start, low, high = (row.number(column) for column in ("parval1", "parlbnd", "parubnd"))
    scale, offset = row.number("scale", "1"), row.number("offset", "0")
    parameter = Parameter(
        row.place, name, transform, start, low, high, scale, offset, row.cells.get("pargp", "").lower()
    )
    check_columns(row)
    if transform not in ("none", "log", "fixed", "tied"):
        raise row.place.error(f"partrans must be none, log, fixed or tied, not {quoted(transform)}.")
    if not parameter.is_adjustable:
        return parameter
    if not low <= start <= high:
        raise row.place.error(f"{quoted(name)} starts at {start}, outside its bounds [{low}, {high}].")
    if transform == "log" and low <= 0:
        raise row.place.error(f"{quoted(name)} is log, so its lower bound must be above zero, not {low}.")
    if scale == 0:
        raise row.place.error(f"the scale of {quoted(name)} is zero, so the model would never see it.")
    if row.number("dercom", "1") > 1:
        raise row.place.error(
            f"dercom gives {quoted(name)} a model command of its own, which is not supported. Set it to 1."
        )
    return parameter


def _tied(row: Row, parameters: Mapping[str, Parameter]) -> Parameter:
    names = row.name("parnme"), row.name("partied")
    for name in names:
        if name not in parameters:
            raise row.place.error(f"this tie names {quoted(name)}, which is not a parameter.")
    child, parent = (parameters[name] for name in names)
    if child.transform != "tied" or child.parent:
        raise row.place.error(f"{quoted(child.name)} is not marked as tied, or has a parent already.")
    if not parent.is_adjustable:
        raise row.place.error(f"the parent {quoted(parent.name)} is {parent.transform}, not adjustable.")
    if parent.start == 0:
        raise row.place.error(f"the parent {quoted(parent.name)} starts at zero, so there is no ratio to keep.")
    return replace(child, parent=parent)


def write_par(path: Path, header: str, parameters: Mapping[str, Parameter], x: Mapping[str, float]) -> None:
    rows = [
        f"{parameter.name:<20} {parameter.value(x):24.16e} {parameter.scale!r:>12} {parameter.offset!r:>12}\n"
        for parameter in parameters.values()
    ]
    # A reader never sees half a file, even when two loops finish together.
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    draft.write_text("".join([f"{header}\n", *rows]), encoding="utf-8")
    draft.replace(path)
