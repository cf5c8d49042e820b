"""An order of points from coarse to fine, and each point's nearest neighbours among those before it.

Shapes: `points` is (k, d).
"""

import math

import numpy as np

from .arrays import squared_norms

_LEAF_SIZE = 64  # points in a box of the search: fewer cost more in calls, and more in distances
_TIE_BREAK = 0.01  # the share by which squared distances are shaken when the farthest point is chosen
_SURPLUS = 4  # a first look takes this many times the wanted number of neighbours, for a close bound on their distance
_ROUNDING = 1e-9  # that bound is raised by this share, so that rounding shuts out no box at exactly that distance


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
    """The maximin order (Guinness 2018): each point is the farthest from all those before it, to within 1%."""
    # Sorted along a line, the points near a given one lie in one slice. No grid's layers are square to this line.
    direction = np.sqrt(np.arange(points.shape[1]) + np.pi)
    shifted = points - points.min(axis=0)
    along = (shifted * direction).sum(axis=1) / np.linalg.norm(direction)
    by_line = np.argsort(along, kind="stable")
    along, coordinates = along[by_line], shifted[by_line].T.copy()

    # A grid's ties are broken in a fixed but scattered way. In a sweep, each point would depend on the one before.
    handicaps = 1 + _TIE_BREAK * (np.random.PCG64(0).random_raw(len(points)) / 2.0**64)
    remoteness = np.full(len(points), np.inf)  # the squared distance to the nearest point taken, times the handicap
    order = np.empty(len(points), dtype=int)
    for place in range(len(points)):
        taken = order[place] = remoteness.argmax()
        # No point is more remote than this one, so those beyond its radius cannot come nearer.
        radius = math.sqrt(remoteness[taken])
        near = slice(along.searchsorted(along[taken] - radius), along.searchsorted(along[taken] + radius))
        gaps = coordinates[:, near] - coordinates[:, taken, None]
        gaps *= gaps
        np.minimum(remoteness[near], gaps.sum(axis=0) * handicaps[near], out=remoteness[near])
        remoteness[taken] = -1
    return by_line[order]


def earlier_neighbours(points: np.ndarray, queries: range, among: range, count: int) -> np.ndarray:
    """For each of the points `queries`, the `count` nearest that are `among` some others and come before it.

    The result is (queries, count), and each row ascends. The search is quick if most of `among` precede the queries.
    """
    neighbours = np.empty((len(queries), count), dtype=np.int32)
    boxes = _Boxes(points, np.array(among))
    for leaf in _leaves(points, np.array(queries)):
        neighbours[leaf - queries.start] = boxes.nearest_earlier(leaf, count)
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

    def __init__(self, points: np.ndarray, members: np.ndarray) -> None:
        self.points = points
        self.leaves = _leaves(points, members)
        self.lows = np.array([points[leaf].min(axis=0) for leaf in self.leaves])
        self.highs = np.array([points[leaf].max(axis=0) for leaf in self.leaves])

    def nearest_earlier(self, queries: np.ndarray, count: int) -> np.ndarray:
        """The indices (queries, count) of the exact nearest earlier neighbours of some points that lie close together.

        All distances here are squared.
        """
        places = self.points[queries]
        # From the box around the queries to each of our boxes.
        gaps = np.maximum(self.lows - places.max(axis=0), places.min(axis=0) - self.highs)
        to_boxes = squared_norms(np.maximum(gaps, 0))
        reach = self._reach(queries, to_boxes, count)

        # From each query to each box that some query may reach.
        boxes = np.flatnonzero(to_boxes <= reach.max())
        gaps = np.maximum(self.lows[boxes] - places[:, None], places[:, None] - self.highs[boxes])
        is_reached = (np.maximum(gaps, 0) ** 2).sum(axis=2) <= reach[:, None]
        reached_boxes = boxes[is_reached.any(axis=0)]

        candidates = np.sort(np.concatenate([self.leaves[box] for box in reached_boxes]))
        return candidates[_smallest(self._distances(queries, candidates), count)]

    def _reach(self, queries: np.ndarray, to_boxes: np.ndarray, count: int) -> np.ndarray:
        """For each query, a squared distance that holds `count` earlier points. Only the nearest boxes are read."""
        nearby, earlier = [], 0
        for box in np.argsort(to_boxes, kind="stable"):
            nearby.append(self.leaves[box])
            earlier += int(np.count_nonzero(self.leaves[box] < queries.min()))
            if earlier >= _SURPLUS * count:
                break
        distances = self._distances(queries, np.concatenate(nearby))
        to_last_neighbour = np.partition(distances, count - 1, axis=1)[:, count - 1]
        return to_last_neighbour * (1 + _ROUNDING)

    def _distances(self, queries: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """The squared distances (queries, candidates). One is infinite unless the candidate comes before the query."""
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
