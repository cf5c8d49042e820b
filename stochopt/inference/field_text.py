"""An ensemble's fields as text: a row of a table for each, and two small maps in plain ASCII."""

import itertools
import math

import numpy as np

from ..core.abridging import range_text
from ..core.field_layouts import Line, Sheet, layout_of
from ..core.formatting import Table, figure, visible, without_empty_columns
from .member_figures import FieldFigures

_SHADES = ".:-=+*#%@"  # from the lowest value to the highest. Where there is no cell, the map is blank.
_WIDTH, _HEIGHT = 36, 14  # of a map at most, in characters: two fit in 80 columns
_NARROWEST, _LOWEST = 6, 3
_CHARACTER_ASPECT = 2  # a character is about twice as high as it is wide
_GAP = 4
_MOST_MAPPED = 4  # fields


def field_table(fields: list[FieldFigures]) -> Table:
    if not fields:
        return []
    rows = [["field", "cells", "mean", "unit", "spread kept"]]
    for field in fields:
        mean = range_text(field.natural(field.mean))
        rows.append([field.name, str(field.cells.count), mean, field.cells.unit or "", share_text(field.kept)])
    return without_empty_columns(rows)


def share_text(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.0%}"


def text_maps(fields: list[FieldFigures]) -> list[str]:
    maps = [_side_by_side(field) for field in fields[:_MOST_MAPPED]]
    if len(fields) > _MOST_MAPPED:
        maps.append(f"The report has maps of the other {len(fields) - _MOST_MAPPED} fields too.")
    return maps


def _side_by_side(field: FieldFigures) -> str:
    layout = layout_of(field.cells, most_layers=1)
    if isinstance(layout, Line):
        mean, std = (_strip(values, layout) for values in (field.mean, field.std))
        caption = f"{layout.label} from {layout.places[0]:g} at the left to {layout.places[-1]:g} at the right"
    else:
        mean, std = (_plan(values, layout[0]) for values in (field.mean, field.std))
        caption = layout[0].caption
    left = [visible(field.mean_title), *_shaded(mean, np.nanmin(mean)), _legend(field.natural(mean))]
    right = [visible(field.std_title), *_shaded(std, 0.0), f"0 [{_SHADES}] {figure(np.nanmax(std), 3)}"]
    width = max(map(len, left)) + _GAP
    lines = [(one.ljust(width) + other).rstrip() for one, other in zip(left, right)]
    return "\n".join([*lines, f"({caption})"] if caption else lines)


def _strip(values: np.ndarray, line: Line) -> np.ndarray:
    """One row, evenly spaced along the line."""
    edges = np.linspace(line.places[0], line.places[-1], min(_WIDTH, len(values)) + 1)
    starts = np.searchsorted(line.places, edges[:-1]).tolist()
    ordered = values[line.cells]
    stretches = [ordered[first : max(end, first + 1)] for first, end in itertools.pairwise([*starts, len(values)])]
    return np.array([[stretch.mean() for stretch in stretches]])


def _plan(values: np.ndarray, sheet: Sheet) -> np.ndarray:
    """At about its true aspect, with the mean of the pixels that each character covers."""
    columns_for_a_row = _CHARACTER_ASPECT * sheet.raster.aspect
    width = round(np.clip(_HEIGHT * columns_for_a_row, _NARROWEST, _WIDTH))
    height = round(np.clip(width / columns_for_a_row, _LOWEST, _HEIGHT))
    image = sheet.image(values)

    def summed(array: np.ndarray) -> np.ndarray:
        """Where characters outnumber pixels, `reduceat` repeats a pixel."""
        rows = np.add.reduceat(array, np.arange(height) * array.shape[0] // height, axis=0)
        return np.add.reduceat(rows, np.arange(width) * array.shape[1] // width, axis=1)

    counts = summed(np.isfinite(image).astype(float))
    return summed(np.nan_to_num(image)) / np.where(counts > 0, counts, np.nan)


def _shaded(image: np.ndarray, low: float) -> list[str]:
    high = np.nanmax(image)
    shares = np.nan_to_num((image - low) / (high - low or 1.0))
    levels = np.minimum(shares * len(_SHADES), len(_SHADES) - 1).astype(int)
    return ["".join(row) for row in np.where(np.isnan(image), " ", np.array(list(_SHADES))[levels])]


def _legend(image: np.ndarray) -> str:
    low, _, high = range_text(image[np.isfinite(image)]).partition(" to ")
    return f"{low} [{_SHADES}] {high}" if high else f"{figure(float(low), 3)} everywhere"
