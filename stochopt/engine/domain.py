"""Where a component's proposals may land: inside the bounds, on whole numbers, within the constraints."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..core.checks import as_constraints
from ..core.scales import likely_width
from ..core.space import Space
from ..numerics.quadratic import least_distance
from .box import Box, box_for


class Constraints:
    """The user's cheap constraints. It remembers the nearest miss, for when nothing meets them."""

    def __init__(self, functions: Sequence[Callable[[Any], Any]], space: Space) -> None:
        self.functions = functions
        self.space = space
        self.nearest_miss: tuple[float, bytes] | None = None

    def __bool__(self) -> bool:
        return bool(self.functions)

    def at(self, point: np.ndarray) -> np.ndarray:
        answers = [as_constraints(function(self.space.decode(point))) for function in self.functions]
        values = np.concatenate(answers or [np.empty(0)])
        values[np.isnan(values)] = np.inf
        miss = violation(values)
        if miss > 0 and (self.nearest_miss is None or miss < self.nearest_miss[0]):
            self.nearest_miss = miss, point.tobytes()
        return values


def violation(constraints: np.ndarray) -> float:
    return float(np.maximum(constraints, 0).sum())


def row_bytes(rows: np.ndarray) -> list[Any]:
    """Each row's bytes, in one call."""
    return np.frombuffer(rows.tobytes(), _row_type(rows.shape[1])).tolist()


@functools.cache
def _row_type(k: int) -> np.dtype:
    return np.dtype((np.void, 8 * k))


class Domain:
    """Maps between a search's coordinates, z, and points in the user's units.

    `log` marks the axes that are searched on a log scale. The `box` follows from `x0` and the `best` point,
    unless it is given. `held` is a choice's axis, and the index that it keeps.
    """

    def __init__(
        self,
        constraints: Constraints,
        log: np.ndarray,
        x0: np.ndarray | None,
        best: np.ndarray | None,
        box: Box | None = None,
        start: np.ndarray | None = None,
        held: tuple[int, int] | None = None,
    ) -> None:
        self.constraints, self.log, self.held = constraints, log, held
        self.space = space = constraints.space
        self.constrained = bool(constraints)
        self._signs = np.sign(space.high[self.log])
        self._is_plain = not (self.log.any() or space.discrete.any())
        self.box = box or box_for(space, log, self.to_search, x0, best)
        self.low, self.high, self.width = self.box.low, self.box.high, self.box.high - self.box.low
        # exp(log(x)) is rarely x, but the bounds and the start must come back exactly.
        landmarks = [space.low, space.high] + ([] if start is None else [start])
        with np.errstate(divide="ignore"):
            self._landmarks = [(self.to_search(point)[self.log], point[self.log]) for point in landmarks]

    def to_search(self, points: np.ndarray) -> np.ndarray:
        z = np.array(points)
        z[..., self.log] = self._signs * np.log(np.abs(z[..., self.log]))
        return z

    def to_points(self, z: np.ndarray) -> np.ndarray:
        if self._is_plain:
            return z
        logs = z[..., self.log]
        values = self._signs * np.exp(self._signs * logs)
        for mark, exact in self._landmarks:
            values = np.where(logs == mark, exact, values)
        points = np.where(self.space.discrete, np.rint(z), z)
        points[..., self.log] = values
        return np.clip(points, self.space.low, self.space.high) + 0.0

    def snap(self, z: np.ndarray) -> np.ndarray:
        z = np.minimum(np.maximum(z, self.low), self.high) + 0.0  # adding zero turns -0.0 into 0.0
        if self.held:
            z[..., self.held[0]] = self.held[1]
        return z if self._is_plain else np.where(self.space.discrete, self.to_points(z), z)

    def allows(self, z: np.ndarray) -> np.ndarray:
        z = np.atleast_2d(z)
        inside = np.asarray(((z >= self.low) & (z <= self.high)).all(axis=1))
        if self.constrained:
            inside[inside] = [violation(self._limits(row)) == 0 for row in z[inside]]
        return inside

    def place(self, z: np.ndarray, anchor: np.ndarray | None) -> tuple[np.ndarray, list[bytes | None]]:
        """The rows as they will be evaluated, and their keys: None where no allowed point was found."""
        z = self.snap(z)
        if not self.constrained:
            return z, row_bytes(self.to_points(z))
        found = [self._repair(row, anchor) for row in z]
        return z, [key if ok else None for key, ok in zip(row_bytes(self.to_points(z)), found)]

    def _limits(self, z: np.ndarray) -> np.ndarray:
        return self.constraints.at(self.to_points(z))

    def _repair(self, row: np.ndarray, anchor: np.ndarray | None) -> bool:
        """Move the row, in place, to a nearby point that meets the constraints."""
        z = self._project(row)
        if z is None and anchor is not None and violation(self._limits(anchor)) == 0:
            z, outside = anchor, row
            for _ in range(40):
                middle = (z + outside) / 2
                z, outside = (z, middle) if violation(self._limits(middle)) else (middle, outside)
        if z is not None:
            row[:] = self.snap(z)
        return z is not None

    def _project(self, z: np.ndarray) -> np.ndarray | None:
        """Newton steps onto the edge along the real axes, aiming a little further inside each time."""
        real, lengths = ~self.space.discrete, likely_width(self.width, self.box.scale)
        moves = np.diag(lengths)[real]
        unit = np.eye(len(moves))
        misses = []
        for attempt in range(14):
            limits = self._limits(z)
            misses.append(violation(limits))
            if misses[-1] == 0:
                return z
            diverges = attempt >= 3 and misses[-1] >= misses[-2] > 1e-3 * misses[0] > 1e-12
            if diverges or not len(moves):
                break
            below, above = (np.minimum(room / lengths, 1e12)[real] for room in (z - self.low, self.high - z))
            nudges = np.where(below < above, 1e-8, -1e-8)
            slopes = np.array([(self._limits(z + h * move) - limits) / h for h, move in zip(nudges, moves)]).T
            margin = 1e-15 * 4**attempt * np.linalg.norm(slopes, axis=1)
            nearest = least_distance(
                np.vstack([slopes, unit, -unit]), np.concatenate([-limits - margin, above, below])
            )
            if nearest is None:
                break
            z = self.snap(z + nearest[0] @ moves)
        return None
