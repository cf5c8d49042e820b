"""How a field's cells are laid out when it is shown: along a line, or on maps."""

from typing import NamedTuple

import numpy as np

from ..numerics.rasters import Raster, raster_of
from .fields import Cells

_COORDINATES = ("x", "y", "z")
_FEWEST_IN_A_LAYER = 4  # cells, on average. With fewer, the third coordinate is a height and marks no layers.
_MOST_LAYERS = 200  # a coordinate with more levels is taken for a height too


class Line(NamedTuple):
    """The layout of cells that differ in at most one coordinate."""

    cells: np.ndarray  # their numbers, in the order of their places
    places: np.ndarray
    label: str


class Sheet(NamedTuple):
    """One map."""

    cells: np.ndarray  # the numbers of those that it shows
    raster: Raster
    labels: tuple[str, str]  # of its axes
    caption: str = ""  # which part of the field it shows, if not all of it

    def image(self, values: np.ndarray) -> np.ndarray:
        """The map's picture (rows, columns), given one value for each cell of the whole field."""
        return self.raster.image(values[self.cells])


def layout_of(cells: Cells, most_layers: int) -> Line | list[Sheet]:
    """A line or some maps, by how many of the cells' coordinates vary. If none does, the cells go by their numbers."""
    numbers, points = np.arange(cells.count), cells.points
    if points is None or not np.ptp(points, axis=0).any():
        return Line(numbers, numbers, "cell")
    varying = np.flatnonzero(np.ptp(points, axis=0) > 0).tolist()
    if len(varying) == 1:
        order = np.argsort(points[:, varying[0]], kind="stable")
        return Line(order, points[order, varying[0]], _name_of(varying[0]))
    if len(varying) == 3 and (layers := _layers(points, varying, most_layers)):
        return layers
    across, up, *others = varying
    caption = f"projected along {' and '.join(map(_name_of, others))}" if others else ""
    return [_sheet(points, numbers, across, up, caption)]


def _name_of(coordinate: int) -> str:
    return _COORDINATES[coordinate] if coordinate < len(_COORDINATES) else f"coordinate {coordinate + 1}"


def _sheet(points: np.ndarray, cells: np.ndarray, across: int, up: int, caption: str) -> Sheet:
    raster = raster_of(points[cells, across], points[cells, up])
    return Sheet(cells, raster, (_name_of(across), _name_of(up)), caption)


def _layers(points: np.ndarray, varying: list[int], most: int) -> list[Sheet]:
    """Maps of at most `most` evenly spaced layers. The list is empty if the points do not lie in layers.

    The layers are stacked along the last coordinate, or along the first if that has fewer levels.
    """
    through = min(varying[-1], varying[0], key=lambda coordinate: len(np.unique(points[:, coordinate])))
    across, up = (coordinate for coordinate in varying if coordinate != through)
    levels = np.unique(points[:, through])
    if len(levels) > min(_MOST_LAYERS, len(points) / _FEWEST_IN_A_LAYER):
        return []
    shown = np.linspace(0, len(levels) - 1, min(most, len(levels))).round().astype(int)
    sheets = []
    for level in levels[shown]:
        cells = np.flatnonzero(points[:, through] == level)
        has_area = np.ptp(points[cells, across]) > 0 and np.ptp(points[cells, up]) > 0
        if not has_area:
            return []
        caption = f"at {_name_of(through)} = {level:g}, one of {len(levels)} layers"
        sheets.append(_sheet(points, cells, across, up, caption))
    return sheets
