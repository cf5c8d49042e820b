"""The Gaussian correlation exp(-d²) of many points, as smoothed white noise (Higdon's process convolution).

exp(-|x - y|²) is proportional to the integral over u of exp(-2|x - u|²) exp(-2|y - u|²). The integral is replaced by a
sum over the nodes u of a lattice, each with a standard normal of its own. Nothing is solved, so the error does not
depend on how the points lie, whereas regressions on neighbours fail for so smooth a kernel.
"""

from collections.abc import Iterator

import numpy as np

from .arrays import squared_norms
from .neighbours import squared_gaps
from .sparse import SparseRows

MOST_AXES = 3  # a point has about 5, 22 and 70 nodes in one, two and three dimensions, and 200 in four

_SPACING = 0.6  # of the lattice: the sum is off by 2 exp(-π² / (4 spacing²)) = 0.002 for each axis
_STEPS = np.arange(-2, 3)  # from a point's nearest node to the others that count, along an axis
_LEAST_WEIGHT = 0.005  # a smaller one is dropped; the squares of a point's weights sum to 1
_LEAST_SHARED = 1e-3  # the correlation that a node must give, summed over pairs of points, to be kept
_POINTS_AT_ONCE = 2048


class Convolution:
    """The factor L has a row for each point, with the weights of the nodes around it."""

    def __init__(self, points: np.ndarray) -> None:
        self._factor = _factor(points)
        self._transposed = self._factor.transposed()
        self.size = len(points)
        self.rank = self._transposed.height

    def colour(self, normals: np.ndarray) -> np.ndarray:
        return self._by_batches(normals, [self._factor])

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return self._by_batches(vectors, [self._transposed, self._factor])

    def _by_batches(self, vectors: np.ndarray, matrices: list[SparseRows]) -> np.ndarray:
        """Applies the matrices in turn, to so few vectors at once that the nodes take no more room than the result."""
        result = np.empty((len(vectors), self.size))
        batch = max(1, result.size // self.rank)
        for first in range(0, len(vectors), batch):
            work = np.ascontiguousarray(vectors[first : first + batch].T, dtype=float)
            for matrix in matrices:
                work = matrix.times(work)
            result[first : first + batch] = work.T
        return result


def _factor(points: np.ndarray) -> SparseRows:
    """The weights (k, rank). The nodes come first, and then a normal for each point that has variance of its own."""
    shared = _shared_nodes(points)  # the column of each is its place in this sorted array
    lengths, columns, values = [], [], []
    rank = len(shared)
    for nodes, weights in _stencils(points):
        places, is_found = _look_up(nodes, shared)
        is_shared = is_found & (weights > 0)

        # The nodes that a point has to itself are merged. Otherwise a lone point would need dozens of normals.
        own = np.sqrt(squared_norms(np.where(is_shared, 0, weights)))
        has_own = own > 0
        own_places = rank + np.cumsum(has_own) - 1
        rank += int(has_own.sum())

        is_entry = np.column_stack([is_shared, has_own])
        lengths.append(is_entry.sum(axis=1))
        columns.append(np.column_stack([places, own_places])[is_entry].astype(np.int32))
        values.append(np.column_stack([weights, own])[is_entry].astype(np.float32))  # seven digits, half the memory
    return SparseRows.from_lengths(np.concatenate(lengths), np.concatenate(columns), np.concatenate(values))


def _shared_nodes(points: np.ndarray) -> np.ndarray:
    """The sorted numbers of the nodes that correlate some points."""
    repeated = _nodes_of_several_points(points)
    sums, sums_of_squares = np.zeros(len(repeated)), np.zeros(len(repeated))
    for nodes, weights in _stencils(points):
        places, is_found = _look_up(nodes, repeated)
        np.add.at(sums, places[is_found], weights[is_found])
        np.add.at(sums_of_squares, places[is_found], weights[is_found] ** 2)
    # A node adds the product of two points' weights to their correlation. This is the sum over all pairs of points.
    products_of_pairs = (sums**2 - sums_of_squares) / 2
    return repeated[products_of_pairs >= _LEAST_SHARED]


def _nodes_of_several_points(points: np.ndarray) -> np.ndarray:
    """The sorted numbers of the nodes at which more than one point has a weight."""
    used = np.concatenate([nodes[weights > 0] for nodes, weights in _stencils(points)])
    used.sort()
    is_repeat = np.append(False, used[1:] == used[:-1])
    is_first_repeat = is_repeat[1:] & ~is_repeat[:-1]
    return used[1:][is_first_repeat]


def _look_up(nodes: np.ndarray, sorted_nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's place in `sorted_nodes`, and whether it is found there."""
    places = np.searchsorted(sorted_nodes, nodes)
    padded = np.append(sorted_nodes, -1)  # which matches no node that sorts after them all
    return places, padded[places] == nodes


def _stencils(points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For some points at a time, the numbers of the nodes around each and their weights, both (points, 5^d)."""
    positions = (points - points.min(axis=0)) / _SPACING
    nearest = np.round(positions)
    offsets = positions - nearest

    # The nodes are numbered as the entries of an array. A stencil's are its first corner's number plus fixed amounts.
    indices = np.column_stack([_without_gaps(column) for column in nearest.T])
    shape = indices.max(axis=0) + len(_STEPS)
    steps = np.stack(np.meshgrid(*[_STEPS] * len(shape), indexing="ij"), axis=-1).reshape(-1, len(shape))
    corners = np.ravel_multi_index(tuple(indices.T), shape)
    from_corner = np.ravel_multi_index(tuple((steps - _STEPS[0]).T), shape)

    for first in range(0, len(points), _POINTS_AT_ONCE):
        some = slice(first, first + _POINTS_AT_ONCE)
        weights = _unit_rows(np.exp(-2 * _SPACING**2 * squared_gaps(offsets[some], steps)))
        weights[weights < _LEAST_WEIGHT] = 0
        yield corners[some, None] + from_corner, _unit_rows(weights)


def _without_gaps(indices: np.ndarray) -> np.ndarray:
    """Indices along an axis, with empty stretches cut out, so that one integer can number the nodes of any domain."""
    distinct, which = np.unique(indices, return_inverse=True)
    gaps = np.minimum(np.diff(distinct), len(_STEPS)).astype(np.int64)
    return np.append(0, np.cumsum(gaps))[which]


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.sqrt(squared_norms(matrix))[:, None]
