"""Which cells of a field each pixel of its map shows."""

import itertools
import math
from typing import NamedTuple

import numpy as np

BLANK = -1

# These are chosen by eye.
_SPARSEST_GRID = 5  # nodes for each cell: coordinates that need more are not those of a grid with inactive cells
_EVEN = 0.02  # of a grid's spacing: a smaller difference is taken for the rounding of its coordinates
_PIXELS_FOR_A_CELL = 12  # along each side, where cells are not pixels themselves
_FEWEST_PIXELS, _MOST_PIXELS = 240, 400  # along the longer side of such a map
_MOST_GRID_LINES = 1000  # beyond so many, neighbours share a pixel
_THINNEST = 40  # pixels along the shorter side
_REACH = 1.4  # times the usual distance to its neighbours: beyond that, a scattered cell is not drawn


class Raster(NamedTuple):
    """Cells that fall on one pixel share a *spot*, and each pixel shows one spot."""

    spots: np.ndarray  # for each cell
    pixels: np.ndarray  # (rows, columns) of spots or BLANK. The top row, of the highest y, comes first.
    extent: tuple[float, float, float, float]  # left, right, bottom and top

    def image(self, values: np.ndarray) -> np.ndarray:
        """Of one value for each cell: the mean at each pixel's spot, or NaN."""
        means = np.bincount(self.spots, values) / np.bincount(self.spots)
        return np.where(self.pixels == BLANK, np.nan, means[self.pixels])

    @property
    def aspect(self) -> float:
        """The width over the height."""
        left, right, bottom, top = self.extent
        return (right - left) / (top - bottom)


def raster_of(x: np.ndarray, y: np.ndarray) -> Raster:
    """Each coordinate must take at least two values."""
    lines_across, lines_up = np.unique(x), np.unique(y)
    places = len(np.unique(x + 1j * y))
    if len(lines_across) * len(lines_up) <= _SPARSEST_GRID * places:
        return _of_a_grid(_grid_axis(x, lines_across), _grid_axis(y, lines_up))
    return _of_scattered(x, y, places)


class _GridAxis(NamedTuple):
    of_cells: np.ndarray  # the line that each cell is on
    of_pixels: np.ndarray  # the line that each pixel shows
    low: float
    high: float


def _grid_axis(coordinates: np.ndarray, lines: np.ndarray) -> _GridAxis:
    """An even axis gets a pixel for each line. On an uneven one, a cell ends halfway to the next."""
    steps = np.diff(lines)
    low, high = float(lines[0] - steps[0] / 2), float(lines[-1] + steps[-1] / 2)
    of_cells = np.searchsorted(lines, coordinates)
    if np.ptp(steps) > _EVEN * steps.min():
        centres = low + (np.arange(_MOST_PIXELS) + 0.5) * (high - low) / _MOST_PIXELS
        return _GridAxis(of_cells, np.searchsorted(lines[:-1] + steps / 2, centres), low, high)
    count = min(len(lines), _MOST_GRID_LINES)
    return _GridAxis(of_cells * count // len(lines), np.arange(count), low, high)


def _of_a_grid(across: _GridAxis, up: _GridAxis) -> Raster:
    spots, nodes = _numbered(up.of_cells, across.of_cells, (up.of_cells.max() + 1, across.of_cells.max() + 1))
    pixels = nodes[np.ix_(up.of_pixels[::-1], across.of_pixels)]
    return Raster(spots, pixels, (across.low, across.high, up.low, up.high))


def _numbered(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's spot, and an array of this shape with each spot in its place."""
    taken, spots = np.unique(rows * shape[1] + columns, return_inverse=True)
    nodes = np.full(shape, BLANK)
    nodes.flat[taken] = np.arange(len(taken))
    return spots, nodes


def _of_scattered(x: np.ndarray, y: np.ndarray, places: int) -> Raster:
    """Each pixel shows the nearest cell, unless it lies outside the area that the cells cover."""
    margin = 0.5 / math.sqrt(places)  # about half a cell, as a share of each side
    left, right = float(x.min() - margin * np.ptp(x)), float(x.max() + margin * np.ptp(x))
    bottom, top = float(y.min() - margin * np.ptp(y)), float(y.max() + margin * np.ptp(y))
    sides = np.array([top - bottom, right - left])
    longer = np.clip(_PIXELS_FOR_A_CELL * math.sqrt(places), _FEWEST_PIXELS, _MOST_PIXELS)
    height, width = np.maximum(_THINNEST, longer * sides / sides.max()).astype(int).tolist()
    rows = ((top - y) / (top - bottom) * height).astype(int).clip(0, height - 1)
    columns = ((x - left) / (right - left) * width).astype(int).clip(0, width - 1)
    spots, seeds = _numbered(rows, columns, (height, width))

    # Places on the map are complex numbers, in pixels.
    here = np.arange(width) + 1j * np.arange(height)[:, None]
    of_spots = here[seeds != BLANK]
    nearest = _nearest_seeds(seeds, here, of_spots)
    is_covered = np.abs(of_spots[nearest] - here) <= _REACH * _spacings(nearest, of_spots)[nearest] + 1
    return Raster(spots, np.where(is_covered, nearest, BLANK), (left, right, bottom, top))


def _nearest_seeds(seeds: np.ndarray, here: np.ndarray, of_spots: np.ndarray) -> np.ndarray:
    """By jump flooding: a pixel takes over the seed of one a jump away if that is nearer, and the jumps are halved."""
    height, width = seeds.shape
    nearest = seeds.copy()
    places = np.append(of_spots, np.inf)  # BLANK is the last index
    distances = np.abs(places[nearest] - here)
    for jump in 2 ** np.arange(max(height, width).bit_length())[::-1]:
        padded = np.pad(nearest, jump, constant_values=BLANK)
        for row, column in itertools.product((0, jump, 2 * jump), repeat=2):
            offered = padded[row : row + height, column : column + width]
            offered_distances = np.abs(places[offered] - here)
            nearest = np.where(offered_distances < distances, offered, nearest)
            distances = np.minimum(distances, offered_distances)
    return nearest


def _spacings(nearest: np.ndarray, of_spots: np.ndarray) -> np.ndarray:
    """For each spot, the geometric mean of the distances to those that it borders on. Few lie across a gap.

    A spot in a chance cluster takes its neighbours' mean, if that is larger, so that it leaves no hole beside it.
    """
    count = len(of_spots)
    one = np.concatenate([nearest[1:].ravel(), nearest[:, 1:].ravel()])
    other = np.concatenate([nearest[:-1].ravel(), nearest[:, :-1].ravel()])
    one, other = one[one != other], other[one != other]
    spot, neighbour = np.divmod(np.unique([one * count + other, other * count + one]), count)
    logarithms = np.log(np.abs(of_spots[spot] - of_spots[neighbour]))
    neighbours = np.maximum(1, np.bincount(spot, minlength=count))
    own = np.bincount(spot, logarithms, count) / neighbours
    return np.exp(np.maximum(own, np.bincount(spot, own[neighbour], count) / neighbours))
