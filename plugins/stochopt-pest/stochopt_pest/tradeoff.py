"""The weight factor at which a linear model of the stored runs would fit to PHIMLIM."""

import math
from collections.abc import Callable

import numpy as np

_RUNS_PER_AXIS = 10  # in the model: enough to cover every direction, even where a descent has crowded its runs
_CLOSE = 0.01  # of the runs' spread: a closer run shows its rounding more than the slopes
_RIDGE = 1e-13  # keeps the normal equations solvable where nothing determines a parameter
_BARRIER_STEPS = 30  # each takes the barrier down about fivefold, so this many leave only rounding
_SHRINK, _TO_THE_BOUND = (
    0.2,
    0.99,
)  # the usual values: the barrier's next size, and the share of the way that a step may go
_HALVINGS = 30  # narrow twenty decades to better than a factor's six digits
_PLATEAU = 1e-3  # of the measurement objective: so near its limit, a more extreme factor only harms the search


class Tradeoff:
    """How the measurement objective at the best fit depends on the weight factor.

    The rows of `points` and `residuals` are runs, and the model is exact at the first. The points and the
    bounds are in PEST's transformed parameters, and the residuals hold no weight factor.
    """

    def __init__(self, points: np.ndarray, residuals: np.ndarray, is_penalty: np.ndarray, bounds: np.ndarray) -> None:
        unit = _spread(points)
        moves = (points - points[0]) / unit
        # A linear model's error grows with the square of the distance.
        weights = 1 / (np.sum(moves**2, axis=1, keepdims=True) + _CLOSE**2)
        slopes = np.linalg.lstsq(weights * moves, weights * (residuals - residuals[0]), rcond=None)[0].T
        self._low, self._high = (bounds - points[0]) / unit
        self._slopes, self._residuals = slopes[~is_penalty], residuals[0, ~is_penalty]
        self._curvatures = [slopes[rows].T @ slopes[rows] for rows in (~is_penalty, is_penalty)]
        self._gradients = [slopes[rows].T @ residuals[0, rows] for rows in (~is_penalty, is_penalty)]

    def measured(self, factor: float) -> float:
        """The measurement objective where it, plus factor² times the other, is least."""
        curvature = self._curvatures[0] + factor**2 * self._curvatures[1]
        gradient = self._gradients[0] + factor**2 * self._gradients[1]
        step, live = np.zeros(len(gradient)), (np.diag(curvature) > 0) & (self._low < self._high)
        curvature = curvature[np.ix_(live, live)]
        curvature += _RIDGE * np.diag(np.diag(curvature))
        step[live] = lowest_in_box(curvature, gradient[live], self._low[live], self._high[live])
        return float(np.sum((self._residuals + self._slopes @ step) ** 2))

    def attainable(self, target: float, least: float, most: float) -> float:
        """The measurement objective nearest to the target that a factor from `least` to `most` gives."""
        floor, ceiling = self.measured(least) * (1 + _PLATEAU), self.measured(most) * (1 - _PLATEAU)
        return min(max(target, floor), ceiling)

    def factor_for(self, target: float, least: float, most: float) -> float:
        return _bisected(lambda factor: self.measured(factor) < target, least, most)


def lowest_in_box(curvature: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Where a convex quadratic is least, by a primal-dual interior-point method if a bound is in the way."""
    x = np.linalg.solve(curvature, -gradient)
    if ((low <= x) & (x <= high)).all():
        return x
    margin, sides = np.minimum((high - low) / 4, _CLOSE), np.array([[1.0], [-1.0]])
    x = np.clip(0.0, low + margin, high - margin)
    slacks = np.array([x - low, high - x])
    prices = (np.abs(gradient + curvature @ x) + margin * np.diag(curvature)).mean() / slacks
    for _ in range(_BARRIER_STEPS):
        pushes = _SHRINK * np.mean(prices * slacks) / slacks
        move = np.linalg.solve(
            curvature + np.diag((prices / slacks).sum(axis=0)),
            (sides * pushes).sum(axis=0) - gradient - curvature @ x,
        )
        change = pushes - prices - prices / slacks * sides * move
        share = _TO_THE_BOUND / max(_TO_THE_BOUND, (-sides * move / slacks).max(), (-change / prices).max())
        x, slacks, prices = x + share * move, slacks + share * sides * move, prices + share * change
    return x


def nearest(points: np.ndarray, base: int) -> np.ndarray:
    """The rows to build a model from, with the base first."""
    distances = np.linalg.norm((points - points[base]) / _spread(points), axis=1)
    distances[base] = -1
    return np.argsort(distances, kind="stable")[: _RUNS_PER_AXIS * (points.shape[1] + 1)]


def _spread(points: np.ndarray) -> np.ndarray:
    spread = np.ptp(points, axis=0)
    return np.where(spread > 0, spread, 1.0)


def _bisected(is_too_small: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_too_small(middle) else (low, middle)
    return math.sqrt(low * high)
