"""A point in a few lines, however many parameters it has. A field takes one entry."""

from collections.abc import Sequence

import numpy as np

from .formatting import Table, figure, show
from .space import Space

MOST_LISTED = 30  # ordinary parameters of a vast space. Of more than that, only `FEW_LISTED` are shown.
FEW_LISTED = 12


def ordinary_names(space: Space) -> list[str]:
    """Of the parameters that are not cells of a field."""
    return [name for name in space.entries if name not in space.fields]


def are_too_many(space: Space) -> bool:
    """Are the ordinary parameters too many to be listed?"""
    return space.is_vast and len(space.entries) - len(space.fields) > MOST_LISTED


def listed_names(space: Space) -> list[str]:
    """Of the fields and the ordinary parameters that are shown, in their order."""
    if not are_too_many(space):
        return list(space.entries)
    first = set(ordinary_names(space)[:FEW_LISTED])
    return [name for name in space.entries if name in space.fields or name in first]


def range_text(values: np.ndarray, fewest_digits: int = 3) -> str:
    """With as many digits as tell its ends apart, up to 6."""
    for digits in range(fewest_digits, 7):
        low, high = figure(float(values.min()), digits), figure(float(values.max()), digits)
        if low != high:
            return f"{low} to {high}"
    return f"{values.min():.5g}"


def value_texts(space: Space, point: np.ndarray, names: Sequence[str]) -> dict[str, str]:
    """For these names of fields and of ordinary parameters."""
    values, texts = space.by_name(point), {}
    for name in names:
        if field := space.fields.get(name):
            texts[name] = f"{field.cells.count} cells, {range_text(point[field.axes])}"
        else:
            texts[name] = show(values[name])
    return texts


def unit_of(space: Space, name: str) -> str:
    """Of a field or an ordinary parameter."""
    if name in space.fields:
        return space.fields[name].cells.unit or ""
    return space.unit_of(name)


def rest_row(left_out: int, width: int) -> Table:
    """The last row of a table that is cut short, or none."""
    return [[f"and {left_out} more", *[""] * (width - 1)]] if left_out else []


def in_one_line(space: Space, point: np.ndarray, most: int = FEW_LISTED) -> str:
    texts = value_texts(space, point, list(space.entries)[:most])
    entries = [f"{name} = ({text})" if name in space.fields else f"{name} = {text}" for name, text in texts.items()]
    if left_out := len(space.entries) - len(texts):
        entries.append(f"and {left_out} more")
    return ", ".join(entries)
