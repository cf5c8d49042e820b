"""Pareto fronts of points whose columns are all minimised."""

import numpy as np


def undominated(points: np.ndarray) -> np.ndarray:
    """The rows that no other betters, in order of the first column. Of equal rows it keeps the first."""
    left, kept = np.lexsort(points.T[::-1]), []
    while len(left):
        kept.append(left[0])
        left = left[(points[left] < points[left[0]]).any(axis=1)]
    return np.array(kept, dtype=int)


def hypervolume(points: np.ndarray, reference: np.ndarray) -> float:
    """Of what the points dominate and the reference bounds, exactly, by slices along the last column."""
    points = points[(points < reference).all(axis=1)]
    points = points[undominated(points)]
    if points.shape[1] == 2:
        return float(np.diff(points[:, 0], append=reference[0]) @ (reference[1] - points[:, 1]))
    points = points[np.argsort(points[:, -1])]
    depths = np.diff(points[:, -1], append=reference[-1])
    return float(
        sum(depth * hypervolume(points[: i + 1, :-1], reference[:-1]) for i, depth in enumerate(depths) if depth)
    )


def reaches(points: np.ndarray, reference: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """For each point and ray from the reference, the volume out to where the ray leaves what the point dominates.

    The mean over the rays of the largest is proportional to the hypervolume (Zhang and Golovin 2020).
    """
    room = np.maximum(reference - points, 0)
    return np.minimum.reduce([np.outer(column, 1 / ray) for column, ray in zip(room.T, rays.T)]) ** points.shape[1]


def crowding(points: np.ndarray) -> np.ndarray:
    """The room around each point of a front, which is infinite at its ends (Deb and others 2002)."""
    room = np.zeros(len(points))
    for column in points.T:
        order = np.argsort(column, kind="stable")
        room[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (np.ptp(column) or 1)
        room[order[[0, -1]]] = np.inf
    return room
