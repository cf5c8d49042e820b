"""Vecchia's approximation of a correlation of many points (Vecchia 1988; Guinness 2018).

The points are taken from coarse to fine, and each is regressed on some earlier neighbours alone:
x = B x + S z, with B sparse and strictly lower triangular, S diagonal and z standard normal.
So the factor of the correlation is L = (I - B)⁻¹ S.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .arrays import diagonals, inverse_of_lower
from .neighbours import coarse_to_fine, earlier_neighbours, squared_gaps
from .sparse import SparseRows

Kernel = Callable[[np.ndarray], np.ndarray]  # the correlation, from the squared distance

_EXACT_HEAD = 400  # the first points depend on all before them, since every later point inherits their errors
_COARSE_DIVISOR = 4  # the first quarter of the points before a stretch are its coarse ones
_REGRESSIONS_AT_ONCE = 8  # so that their matrices stay in the cache


class NeighbourCounts(NamedTuple):
    """The neighbours in one regression. The coarse ones reach further, and into the next layer or cluster."""

    fine: int
    coarse: int


class Vecchia:
    """The correlation of distinct points. `nugget` is the share of each variance that is the point's own."""

    def __init__(self, points: np.ndarray, kernel: Kernel, counts: NeighbourCounts, nugget: float) -> None:
        self.size = self.rank = len(points)
        order = coarse_to_fine(points)
        regressions, spreads = _regressions(points[order], kernel, counts, nugget)

        # The points of one level depend on lower levels only, so with the rows sorted by level one product gives them.
        levels = _dependency_levels(regressions)
        by_level = np.argsort(levels, kind="stable")
        level_starts = np.append(0, np.cumsum(np.bincount(levels)))
        self._levels = [range(start, stop) for start, stop in pairwise(level_starts)]
        self._cell_of_row = order[by_level]
        self._row_of_cell = np.argsort(self._cell_of_row)
        self._spreads = spreads[by_level, None]
        self._forward = _reordered(regressions, by_level)  # I + B
        del regressions  # before the transpose needs as much memory again
        self._backward = self._forward.transposed()

    def colour(self, normals: np.ndarray) -> np.ndarray:
        return self._by_cell(self._solve_forward(self._spreads * self._by_row(normals)))

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        # C = (I - B)⁻¹ S² (I - B)⁻ᵀ
        work = self._by_row(vectors)
        for level in reversed(self._levels):
            work[level.start : level.stop] = self._backward.times(work, level)
        work *= self._spreads**2
        return self._by_cell(self._solve_forward(work))

    def _solve_forward(self, work: np.ndarray) -> np.ndarray:
        """(I - B)⁻¹ work, in place."""
        for level in self._levels:
            work[level.start : level.stop] = self._forward.times(work, level)
        return work

    def _by_row(self, vectors: np.ndarray) -> np.ndarray:
        """Turn vectors (n, cells) into a work array (rows, n), whose rows are sorted by level."""
        return np.ascontiguousarray(vectors.T[self._cell_of_row], dtype=float)

    def _by_cell(self, work: np.ndarray) -> np.ndarray:
        """The inverse of `_by_row`."""
        return work[self._row_of_cell].T


def _regressions(
    points: np.ndarray, kernel: Kernel, counts: NeighbourCounts, nugget: float
) -> tuple[SparseRows, np.ndarray]:
    """I + B and the diagonal of S, for points that are in order."""

    def correlations(places: np.ndarray) -> np.ndarray:
        stack = kernel(squared_gaps(places, places))
        stack *= 1 - nugget
        diagonals(stack)[:] = 1
        return stack

    # For the head, the inverse of the Cholesky factor is S⁻¹ (I - B).
    head = min(_EXACT_HEAD, len(points))
    inverse = inverse_of_lower(np.linalg.cholesky(correlations(points[None, :head])[0]))
    head_spreads = 1 / np.diag(inverse)
    head_weights = -inverse * head_spreads[:, None]
    np.fill_diagonal(head_weights, 1)
    head_rows, head_columns = np.tril_indices(head)

    # Each later point is regressed on its neighbours. The last weight in a row stays 1, and is the diagonal of I + B.
    groups = _groups(points, head, counts)
    weights = np.ones(groups.shape, dtype=np.float32)  # seven digits, in half the memory
    variances = np.empty(len(groups))
    for first in range(0, len(groups), _REGRESSIONS_AT_ONCE):
        some = slice(first, first + _REGRESSIONS_AT_ONCE)
        stack = correlations(points[groups[some]])
        among_neighbours, with_point = stack[:, :-1, :-1], stack[:, :-1, -1:]
        solved = np.linalg.solve(among_neighbours, with_point)
        weights[some, :-1] = solved[:, :, 0]
        variances[some] = 1 - (solved * with_point).sum(axis=(1, 2))

    matrix = SparseRows.from_lengths(
        lengths=np.append(np.arange(1, head + 1), np.full(len(groups), groups.shape[1])),
        columns=np.append(head_columns.astype(np.int32), groups),
        values=np.append(head_weights[head_rows, head_columns].astype(np.float32), weights),
    )
    return matrix, np.append(head_spreads, np.sqrt(np.maximum(variances, nugget)))


def _groups(points: np.ndarray, head: int, counts: NeighbourCounts) -> np.ndarray:
    """A row for each point after the head: the indices of its neighbours, and last its own."""
    groups = np.empty((len(points) - head, counts.coarse + counts.fine + 1), dtype=np.int32)
    first = head
    # The points are taken in stretches that double, since the search is quick if many candidates precede them all.
    while first < len(points):
        stretch = range(first, min(2 * first, len(points)))
        split = first // _COARSE_DIVISOR
        coarse = earlier_neighbours(points, stretch, range(split), counts.coarse)
        fine = earlier_neighbours(points, stretch, range(split, stretch.stop), counts.fine)
        groups[first - head : stretch.stop - head] = np.column_stack([coarse, fine, np.array(stretch, dtype=np.int32)])
        first = stretch.stop
    return groups


def _dependency_levels(lower: SparseRows) -> np.ndarray:
    """For each row, the length of the longest chain of rows on which it depends."""
    levels = np.full(lower.height, -1)
    for row, (start, stop) in enumerate(pairwise(lower.starts)):
        levels[row] = levels[lower.columns[start:stop]].max() + 1
    return levels


def _reordered(matrix: SparseRows, order: np.ndarray) -> SparseRows:
    """A square matrix with both its rows and its columns in a new order."""
    rows = [slice(matrix.starts[row], matrix.starts[row + 1]) for row in order]
    new_index = np.argsort(order).astype(np.int32)
    columns = new_index[np.concatenate([matrix.columns[row] for row in rows])]
    values = np.concatenate([matrix.values[row] for row in rows])
    return SparseRows.from_lengths(np.diff(matrix.starts)[order], columns, values)
