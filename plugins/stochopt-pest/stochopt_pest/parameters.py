"""Parameters: what the search adjusts, what follows from it, and the .par file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import stochopt as so

from .scope import check_columns
from .sections import Row, Sections
from .text import Place, quoted

_COLUMNS = (
    *("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp"),
    *("scale", "offset", "dercom"),
)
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
        return float(x[self.name]) if self.is_adjustable else self.start

    def for_model(self, x: Mapping[str, float]) -> float:
        return self.value(x) * self.scale + self.offset

    @property
    def meaning(self) -> str:
        """What the search space does not record. An adjustable parameter's start is no part of it."""
        rule = f"{self.start / self.parent.start:.12g} * {self.parent.name}" if self.parent else self.start
        return f"{self.name} {'' if self.is_adjustable else rule} {self.scale} {self.offset}"


def read_parameters(sections: Sections) -> dict[str, Parameter]:
    lines = sections.lines("parameter data")
    rows = [line.row(_COLUMNS, 9) for line in lines if len(line.words) != 2]
    rows += sections.external("parameter data")
    parameters: dict[str, Parameter] = {}
    for row in rows:
        parameter = _parameter(row)
        if parameters.setdefault(parameter.name, parameter) is not parameter:
            raise row.place.error(f"the parameter {quoted(parameter.name)} is listed twice.")
    ties = [line.row(("parnme", "partied"), 2) for line in lines if len(line.words) == 2]
    ties += [row for row in rows if "partied" in row.cells and row.name("partrans") == "tied"]
    for row in ties:
        parameters[row.name("parnme")] = _tied(row, parameters)
    for parameter in parameters.values():
        if parameter.transform == "tied" and not parameter.parent:
            raise parameter.place.error(f"{quoted(parameter.name)} is tied, but its parent is not given.")
    return parameters


def _parameter(row: Row) -> Parameter:
    name, transform = row.name("parnme"), row.name("partrans")
    start, low, high = (row.number(column) for column in ("parval1", "parlbnd", "parubnd"))
    scale, offset = row.number("scale", "1"), row.number("offset", "0")
    parameter = Parameter(row.place, name, transform, start, low, high, scale, offset)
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
    rows = [f"{p.name:<20} {p.value(x):24.16e} {p.scale!r:>12} {p.offset!r:>12}\n" for p in parameters.values()]
    # A reader never sees half a file, even when two loops finish together.
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    draft.write_text("".join([f"{header}\n", *rows]), encoding="utf-8")
    draft.replace(path)
