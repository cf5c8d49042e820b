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
    """The pixels of a map. Cells that fall on one pixel share a *spot*, and each pixel shows one spot."""

    spots: np.ndarray  # the number of each cell's spot
    pixels: np.ndarray  # (rows, columns) of spots or BLANK. The top row, of the highest y, comes first.
    extent: tuple[float, float, float, float]  # left, right, bottom and top

    def image(self, values: np.ndarray) -> np.ndarray:
        """The picture (rows, columns) of one value for each cell. A pixel has its spot's mean, or NaN if blank."""
        means = np.bincount(self.spots, values) / np.bincount(self.spots)
        return np.where(self.pixels == BLANK, np.nan, means[self.pixels])

    @property
    def aspect(self) -> float:
        """The width over the height."""
        left, right, bottom, top = self.extent
        return (right - left) / (top - bottom)


def raster_of(x: np.ndarray, y: np.ndarray) -> Raster:
    """The raster of cells at these coordinates, on a grid or scattered. Both x and y must take two values or more."""
    lines_across, lines_up = np.unique(x), np.unique(y)
    node_count = len(lines_across) * len(lines_up)
    place_count = len(np.unique(x + 1j * y))  # of distinct pairs (x, y)
    if node_count <= _SPARSEST_GRID * place_count:
        return _of_a_grid(_grid_axis(x, lines_across), _grid_axis(y, lines_up))
    return _of_scattered(x, y, place_count)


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
    is_uneven = np.ptp(steps) > _EVEN * steps.min()
    if is_uneven:
        pixel_centres = low + (np.arange(_MOST_PIXELS) + 0.5) * (high - low) / _MOST_PIXELS
        cell_edges = lines[:-1] + steps / 2
        return _GridAxis(of_cells, np.searchsorted(cell_edges, pixel_centres), low, high)
    count = min(len(lines), _MOST_GRID_LINES)
    return _GridAxis(of_cells * count // len(lines), np.arange(count), low, high)


def _of_a_grid(across: _GridAxis, up: _GridAxis) -> Raster:
    shape = (up.of_cells.max() + 1, across.of_cells.max() + 1)
    spots, nodes = _numbered(up.of_cells, across.of_cells, shape)
    pixels = nodes[np.ix_(up.of_pixels[::-1], across.of_pixels)]
    return Raster(spots, pixels, (across.low, across.high, up.low, up.high))


def _numbered(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct (row, column) pairs of the cells, which are the spots.

    Gives each cell's spot, and an array of this shape that has each spot at its place and BLANK elsewhere.
    """
    taken, spots = np.unique(rows * shape[1] + columns, return_inverse=True)
    nodes = np.full(shape, BLANK)
    nodes.flat[taken] = np.arange(len(taken))
    return spots, nodes


def _of_scattered(x: np.ndarray, y: np.ndarray, place_count: int) -> Raster:
    """Each pixel shows the nearest cell, unless it lies outside the area that the cells cover."""
    cells_to_a_side = math.sqrt(place_count)
    margin = 0.5 / cells_to_a_side  # about half a cell, as a share of each side
    left, right = float(x.min() - margin * np.ptp(x)), float(x.max() + margin * np.ptp(x))
    bottom, top = float(y.min() - margin * np.ptp(y)), float(y.max() + margin * np.ptp(y))

    sides = np.array([top - bottom, right - left])
    longer = np.clip(_PIXELS_FOR_A_CELL * cells_to_a_side, _FEWEST_PIXELS, _MOST_PIXELS)
    height, width = np.maximum(_THINNEST, longer * sides / sides.max()).astype(int).tolist()

    rows = ((top - y) / (top - bottom) * height).astype(int).clip(0, height - 1)
    columns = ((x - left) / (right - left) * width).astype(int).clip(0, width - 1)
    spots, own_pixels = _numbered(rows, columns, (height, width))
    return Raster(spots, _spread_out(own_pixels), (left, right, bottom, top))


def _spread_out(own_pixels: np.ndarray) -> np.ndarray:
    """From an image in which each spot has one pixel, make one in which it has all the nearest within its reach."""
    height, width = own_pixels.shape
    # A place on the map is the complex number column + i row, so that a distance is an absolute value.
    pixel_places = np.arange(width) + 1j * np.arange(height)[:, None]
    spot_places = pixel_places[own_pixels != BLANK]
    nearest = _nearest_spots(own_pixels, pixel_places, spot_places)
    distances = np.abs(spot_places[nearest] - pixel_places)
    reach = _REACH * _spacings(nearest, spot_places) + 1  # a spot's place is rounded by up to a pixel
    return np.where(distances <= reach[nearest], nearest, BLANK)


def _nearest_spots(own_pixels: np.ndarray, pixel_places: np.ndarray, spot_places: np.ndarray) -> np.ndarray:
    """The spot that is nearest to each pixel, as an array (rows, columns), found by jump flooding.

    Each pixel looks at the eight pixels that are a jump away, and takes over a spot of theirs that is nearer than its
    own. Then the jump is halved, down to one pixel.
    """
    height, width = own_pixels.shape
    nearest = own_pixels.copy()
    places = np.append(spot_places, np.inf)  # BLANK, as an index, picks this last place, which is infinitely far
    distances = np.abs(places[nearest] - pixel_places)
    for doublings in reversed(range(max(height, width).bit_length())):
        jump = 2**doublings
        padded = np.pad(nearest, jump, constant_values=BLANK)
        for row, column in itertools.product((0, jump, 2 * jump), repeat=2):
            offered = padded[row : row + height, column : column + width]
            offered_distances = np.abs(places[offered] - pixel_places)
            nearest = np.where(offered_distances < distances, offered, nearest)
            distances = np.minimum(distances, offered_distances)
    return nearest


def _spacings(nearest: np.ndarray, spot_places: np.ndarray) -> np.ndarray:
    """Each spot's usual distance, in pixels, to the spots that it borders on.

    It is the geometric mean, on which the few neighbours across a gap have little effect. A spot in a chance cluster
    takes the mean of its neighbours' spacings if that is larger, so that it leaves no hole beside it.
    """
    count = len(spot_places)
    spot, neighbour = _bordering_pairs(nearest, count)
    neighbour_counts = np.maximum(1, np.bincount(spot, minlength=count))

    def mean_for_each_spot(values_of_pairs: np.ndarray) -> np.ndarray:
        return np.bincount(spot, values_of_pairs, minlength=count) / neighbour_counts

    log_spacings = mean_for_each_spot(np.log(np.abs(spot_places[spot] - spot_places[neighbour])))
    log_spacings_around = mean_for_each_spot(log_spacings[neighbour])
    return np.exp(np.maximum(log_spacings, log_spacings_around))


def _bordering_pairs(nearest: np.ndarray, spot_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of different spots that have adjacent pixels, as two arrays. Each pair occurs once in each order."""
    # Each pixel is paired with the one above it, and with the one to its left.
    one = np.concatenate([nearest[1:].ravel(), nearest[:, 1:].ravel()])
    other = np.concatenate([nearest[:-1].ravel(), nearest[:, :-1].ravel()])
    is_border = one != other
    one, other = one[is_border], other[is_border]
    pair_numbers = np.unique([one * spot_count + other, other * spot_count + one])
    return np.divmod(pair_numbers, spot_count)
