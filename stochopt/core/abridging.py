"""A point in a few lines, however many parameters it has. A field takes one entry."""

from collections.abc import Sequence

import numpy as np

from .formatting import Table, figure, show
from .space import Space

# If a vast space has more than `MOST_LISTED` ordinary parameters, only `FEW_LISTED` of them are shown.
MOST_LISTED = 30
FEW_LISTED = 12
_MOST_DIGITS = 6  # with which the ends of a range are told apart


def ordinary_names(space: Space) -> list[str]:
    """The names of the parameters that are not cells of a field."""
    return [name for name in space.entries if name not in space.fields]


def are_too_many(space: Space) -> bool:
    """Are the ordinary parameters too many to be listed?"""
    return space.is_vast and len(space.entries) - len(space.fields) > MOST_LISTED


def listed_names(space: Space) -> list[str]:
    """The names of the fields and of the ordinary parameters that are shown, in the space's order."""
    if not are_too_many(space):
        return list(space.entries)
    first = set(ordinary_names(space)[:FEW_LISTED])
    return [name for name in space.entries if name in space.fields or name in first]


def range_text(values: np.ndarray, fewest_digits: int = 3) -> str:
    """The values' range, such as "1.5 to 20", with enough digits to tell its ends apart. If none do, one number."""
    for digits in range(fewest_digits, _MOST_DIGITS + 1):
        low, high = figure(float(values.min()), digits), figure(float(values.max()), digits)
        if low != high:
            return f"{low} to {high}"
    return f"{values.min():.5g}"


def value_texts(space: Space, point: np.ndarray, names: Sequence[str]) -> dict[str, str]:
    """A text for each of these names at the point: an ordinary parameter's value, or a field's size and range."""
    values, texts = space.by_name(point), {}
    for name in names:
        if field := space.fields.get(name):
            texts[name] = f"{field.cells.count} cells, {range_text(point[field.axes])}"
        else:
            texts[name] = show(values[name])
    return texts


def unit_of(space: Space, name: str) -> str:
    """The unit of a field or of an ordinary parameter. It is empty if none was given."""
    if name in space.fields:
        return space.fields[name].cells.unit or ""
    return space.unit_of(name)


def rest_row(left_out: int, width: int) -> Table:
    """The rows that end a table of `width` columns: one that says how many rows are left out, if any are."""
    if not left_out:
        return []
    empty_cells = [""] * (width - 1)
    return [[f"and {left_out} more", *empty_cells]]


def in_one_line(space: Space, point: np.ndarray, most: int = FEW_LISTED) -> str:
    """The first `most` entries of a point, such as "K = (30 cells, 1.5 to 20), r = 0.1, and 3 more"."""
    texts = value_texts(space, point, list(space.entries)[:most])
    entries = [f"{name} = ({text})" if name in space.fields else f"{name} = {text}" for name, text in texts.items()]
    if left_out := len(space.entries) - len(texts):
        entries.append(f"and {left_out} more")
    return ", ".join(entries)
