"""A model's best step among those that are allowed. Moves are multiples of a unit for each axis."""

from typing import NamedTuple

import numpy as np

from ...core.protocols import Point, Search
from ...numerics.quadratic import Bowl, Step, box_step, trust_step
from .messages import Edge

_HAIR = 1e-11  # a step aims this far inside a constraint, so that the search ends on the allowed side
_FOR_A_WHOLE_STEP = 3.0  # times the radius: an integer cannot move by less than one
_REGAINED = (1.0, 0.3, 0.0)  # shares of a violation to remove, each tried if the one before cannot be
_FOR_THE_CURVE, _FOR_DOUBT = 0.4, 0.2  # shares of a step's gain that are given up to stay clear of an edge


class Limits(NamedTuple):
    """The linearised constraints: values + slopes @ move <= 0."""

    values: np.ndarray
    slopes: np.ndarray


class Allowed(NamedTuple):
    move: np.ndarray
    multipliers: np.ndarray  # of the limits
    on_edge: bool = False


class Walls:
    def __init__(self, search: Search, x: np.ndarray, unit: np.ndarray, edge: Edge | None) -> None:
        self._search, self._x, self._unit, self._edge = search, x, unit, edge
        self.down, self.up = (search.low - x) / unit, (search.high - x) / unit

    def points(self, moves: np.ndarray) -> np.ndarray:
        """A move to a bound lands on it exactly."""
        search, slack = self._search, 1 - 1e-9
        points = np.where(moves <= slack * self.down, search.low, self._x + moves * self._unit)
        return np.where(moves >= slack * self.up, search.high, points)

    def are_clear(self, moves: np.ndarray) -> np.ndarray:
        """Which of these moves stay within the box, the cheap constraints and a known edge?"""
        clear = self._search.allows(self._x + moves * self._unit)
        if edge := self._edge:
            (normal, gap), moves = edge.seen_from(self._x), moves * self._unit / edge.unit
            clear &= moves @ normal + edge.curvature * np.sum(moves**2, axis=1) / 2 <= gap
        return clear

    def shortened(self, move: np.ndarray, shares: tuple[float, ...]) -> list[np.ndarray]:
        """Nothing if it moves an integer, since then only the planned length fits."""
        return [] if move[self._search.discrete].any() else [share * move for share in shares]

    def step(self, bowl: Bowl, radius: float, limits: Limits | None, hold_integers: bool = False) -> Allowed:
        """Integers are rounded and held, and then the rest is solved again."""
        discrete, whole = self._search.discrete, np.zeros(len(self._x))
        if not discrete.any():
            return self._within(bowl, radius, limits, self.down, self.up)
        if not hold_integers:
            inward = 0.499 * discrete / self._unit  # the box reaches half a step past the last whole number
            reach = float(np.clip((discrete / self._unit).max(), radius, _FOR_A_WHOLE_STEP * radius))
            relaxed = self._within(bowl, reach, limits, self.down + inward, self.up - inward).move
            whole = np.rint(relaxed * self._unit) / self._unit * discrete
            if whole.any():
                radius = max(radius, float(np.hypot(np.linalg.norm(whole), np.linalg.norm(relaxed[~discrete]))))
        down = np.where(discrete, whole - 1e-12, self.down)
        up = np.where(discrete, whole + 1e-12, self.up)
        step = self._within(bowl, radius, limits, down, up)
        return step._replace(move=np.where(discrete, whole, step.move))

    def _within(self, bowl: Bowl, radius: float, limits: Limits | None, down: np.ndarray, up: np.ndarray) -> Allowed:
        k, edge = len(down), self._edge
        if limits is None and edge is None:
            return Allowed(box_step(bowl, radius, down, up), np.empty(0))
        values, slopes = limits or (np.empty(0), np.empty((0, k)))
        room = -values - _HAIR * np.linalg.norm(slopes, axis=1)
        normal, gap = edge.seen_from(self._x) if edge else (np.zeros(k), 1.0)
        stretch = self._unit / edge.unit if edge else 1.0
        rows = np.vstack([slopes, np.eye(k), -np.eye(k), normal * stretch])

        def solve(room: np.ndarray, reach: np.ndarray | float, gap: float) -> Step | None:
            sides = np.minimum(up, reach), np.minimum(-down, reach)
            return trust_step(bowl, radius, rows, np.concatenate([room, *sides, [gap]]))

        for share in _REGAINED:
            if step := solve(room := np.maximum(room, share * room), np.inf, gap):
                break
        else:
            return Allowed(np.zeros(k), np.zeros(len(values)))
        if on_edge := bool(edge and step.multipliers[-1] > 0):
            assert edge
            length, worth = np.linalg.norm(step.move * stretch), step.gain / step.multipliers[-1]
            sag = 0.6 * edge.curvature * length**2  # a little more than a sphere's
            cut = min(1.0, _FOR_THE_CURVE * worth / sag) if sag > 0 else 1.0
            margin = cut**2 * sag + cut * min(_FOR_DOUBT * worth, edge.doubt * length)
            step = solve(room, cut * np.abs(step.move) + margin if cut < 1 else np.inf, float(gap - margin)) or step
        return Allowed(step.move, step.multipliers[: len(values)], on_edge)


def merit(point: Point, penalty: float) -> float:
    """The exact penalty function, which lets a step cross a constraint on its way to the edge."""
    return point.objective + penalty * point.violation if 0 < point.violation < np.inf else point.objective


def raised(penalty: float, multipliers: np.ndarray) -> float:
    """Keep the penalty above the multipliers, by Powell's (1978) rule."""
    needed = 2 * float(multipliers.max(initial=0.0)) + 1e-300
    return max(needed, (needed + penalty) / 2)


def behind(search: Search) -> float:
    """How far this search is from the study's best value: 0 unless it is a restart that has yet to win."""
    own = search.best.value if search.best else np.inf
    return own - search.record if search.record < own < np.inf else 0.0
