"""An order of points from coarse to fine, and each point's nearest neighbours among those before it.

Shapes: `points` is (k, d).
"""

import numpy as np

from .arrays import squared_norms

_LEAF_SIZE = 64  # points in a box of the search: fewer cost more in calls, and more in distances
_MOST_HALVINGS = 50  # of the cells' width, after which a float no longer tells the cells apart


def squared_gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The squared distances (..., a, b) between points (..., a, d) and (..., b, d).

    They come from differences and not from inner products, which lose the digits of points far from the origin.
    """
    total = np.zeros((*first.shape[:-1], second.shape[-2]))
    for axis in range(first.shape[-1]):
        gaps = first[..., :, None, axis] - second[..., None, :, axis]
        gaps *= gaps
        total += gaps
    return total


def coarse_to_fine(points: np.ndarray) -> np.ndarray:
    """An order in which the first points, however many, cover the domain about evenly.

    It stands in for the maximin order (Guinness 2018). A grid is halved again and again, and each cell that
    holds no earlier point gives the one nearest to its centre.
    """
    # The points of one grid are shuffled, since a sweep would make each of them depend on the one before it.
    shuffle_keys = np.random.PCG64(0).random_raw(len(points))
    shifted = points - points.min(axis=0)
    width = 2 * float(shifted.max()) or 1.0
    depths = np.full(len(points), _MOST_HALVINGS)
    for depth in range(_MOST_HALVINGS):
        is_taken = depths < depth
        if is_taken.all():
            break
        cells, within = np.divmod(shifted, width / 2**depth)
        off_centre = squared_norms(within - width / 2 ** (depth + 1))
        by_cell = np.lexsort((off_centre, ~is_taken, *cells.T))
        starts_a_cell = np.append(True, np.diff(cells[by_cell], axis=0).any(axis=1))
        best = by_cell[starts_a_cell]
        depths[best[~is_taken[best]]] = depth
    return np.lexsort((shuffle_keys, depths))


def earlier_neighbours(points: np.ndarray, count: int, start: int) -> np.ndarray:
    """For each point from `start` on, the `count` nearest of the points before it, by ascending index.

    `start` is at least `count`. The result is (k - start, count).
    """
    neighbours = np.empty((len(points) - start, count), dtype=np.int32)
    first = start
    while first < len(points):
        # The points are searched in stretches that double, so that most points of a box come before the query.
        stop = min(2 * first, len(points))
        boxes = _Boxes(points[:stop])
        for leaf in boxes.leaves:
            queries = leaf[leaf >= first]
            if len(queries):
                neighbours[queries - start] = boxes.nearest_earlier(queries, count)
        first = stop
    return neighbours


def _leaves(points: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    """The leaves of a k-d tree: the members are halved along their widest axis until few are left."""
    if len(members) <= _LEAF_SIZE:
        return [members]
    widest = np.ptp(points[members], axis=0).argmax()
    ordered = members[np.argsort(points[members, widest], kind="stable")]
    half = len(members) // 2
    return _leaves(points, ordered[:half]) + _leaves(points, ordered[half:])


class _Boxes:
    """Points in small groups, each with its bounding box."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.leaves = _leaves(points, np.arange(len(points)))
        self.lows = np.array([points[leaf].min(axis=0) for leaf in self.leaves])
        self.highs = np.array([points[leaf].max(axis=0) for leaf in self.leaves])

    def nearest_earlier(self, queries: np.ndarray, count: int) -> np.ndarray:
        """The exact neighbours of some points that lie close together."""
        places = self.points[queries]
        outside = np.maximum(self.lows - places.max(axis=0), places.min(axis=0) - self.highs)
        to_boxes = squared_norms(np.maximum(outside, 0))

        # The nearest boxes that hold enough earlier points tell how far the neighbours can be at most.
        nearby, earlier = [], 0
        for box in np.argsort(to_boxes, kind="stable"):
            nearby.append(self.leaves[box])
            earlier += np.count_nonzero(self.leaves[box] < queries.min())
            if earlier >= 4 * count:
                break
        reach = np.partition(self._distances(queries, np.concatenate(nearby)), count - 1, axis=1)[:, count - 1]
        reach *= 1 + 1e-9  # so that rounding shuts out no box at exactly this distance

        boxes = np.flatnonzero(to_boxes <= reach.max())
        outside = np.maximum(self.lows[boxes] - places[:, None], places[:, None] - self.highs[boxes])
        is_reached = (np.maximum(outside, 0) ** 2).sum(axis=2) <= reach[:, None]
        candidates = np.sort(np.concatenate([self.leaves[box] for box in boxes[is_reached.any(axis=0)]]))
        return candidates[_smallest(self._distances(queries, candidates), count)]

    def _distances(self, queries: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        distances = squared_gaps(self.points[queries], self.points[candidates])
        distances[candidates >= queries[:, None]] = np.inf
        return distances


def _smallest(table: np.ndarray, count: int) -> np.ndarray:
    """The columns of each row's `count` smallest entries.

    Of equal entries the first are taken. Grids have many, and `argpartition` chooses differently on each processor.
    """
    limit = np.partition(table, count - 1, axis=1)[:, [count - 1]]
    is_below, is_tied = table < limit, table == limit
    room = count - is_below.sum(axis=1, keepdims=True)
    is_taken = is_below | (is_tied & (is_tied.cumsum(axis=1) <= room))
    return np.nonzero(is_taken)[1].reshape(len(table), count)
