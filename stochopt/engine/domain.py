"""Where a component's proposals may land: inside the bounds, on whole numbers, within the constraints."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import as_constraints
from ..core.scales import likely_width
from ..core.space import Space
from ..numerics.quadratic import least_distance
from .box import Box, MeasuredScales, box_for

_HAIR = 1e-12
_PROJECTIONS = 14
_REMEMBERED_REPAIRS = 5000


class Rounding(NamedTuple):
    """A new point is stored as the program will see it. One that is already stored stays as it is."""

    by_axis: Mapping[int, Callable[[float], float]]
    known: Callable[[bytes], object]

    def of(self, points: np.ndarray) -> np.ndarray:
        rounded = np.array(points, ndmin=2)
        for row in rounded:
            if not self.known(row.tobytes()):
                row[list(self.by_axis)] = [write(float(row[axis])) for axis, write in self.by_axis.items()]
        return rounded.reshape(points.shape) + 0.0


class Constraints:
    """The user's cheap constraints. It remembers the nearest miss, for when nothing meets them.

    `repairs` is shared by all of a study's domains, since each restart has a domain of its own.
    """

    def __init__(self, functions: Sequence[Callable[[Any], Any]], space: Space) -> None:
        self.functions = functions
        self.space = space
        self.nearest_miss: tuple[float, bytes] | None = None
        self.repairs: dict[tuple[Any, ...], np.ndarray | None] = {}

    def __bool__(self) -> bool:
        return bool(self.functions or self.space.relations.straight or self.space.relations.curved)

    def at(self, point: np.ndarray) -> np.ndarray:
        answers = [as_constraints(function(self.space.decode(point))) for function in self.functions]
        values = np.concatenate([self.space.excesses(point), *answers])
        if len(answers) and (is_hair := (values > 0) & (values < _HAIR)).any():  # an equality, as two inequalities
            values[is_hair & (np.abs(values + values[:, None]) < _HAIR).any(axis=0, where=values[:, None] < 0)] = 0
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
        rounding: Rounding,
        log: np.ndarray,
        x0: np.ndarray | None,
        best: np.ndarray | None,
        box: Box | None = None,
        start: np.ndarray | None = None,
        held: tuple[int, int] | None = None,
        measured: MeasuredScales | None = None,
    ) -> None:
        self.constraints, self.log, self.held = constraints, log, held
        self._rounding = rounding if rounding.by_axis else None
        self.space = space = constraints.space
        self.constrained = bool(constraints)
        self._signs = np.sign(space.high[self.log])
        self._is_plain = not (self.log.any() or space.discrete.any())
        self.box = box or box_for(space, log, self.to_search, x0, best, measured)
        self.low = self.box.low
        self.high = self.box.high
        self.width = self.box.high - self.box.low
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
        found = self._repair(z, anchor) if self.constrained else None
        points = self.to_points(z)
        if self._rounding:
            points, exact = self._rounding.of(points), points
            z = np.where(points == exact, z, self.to_search(points))
        keys = row_bytes(points)
        return z, keys if found is None else [key if ok else None for key, ok in zip(keys, found)]

    def _limits(self, z: np.ndarray) -> np.ndarray:
        return self.constraints.at(self.to_points(z))

    def _limits_as_run(self, z: np.ndarray) -> np.ndarray:
        point = self.to_points(z)
        return self.constraints.at(self._rounding.of(point) if self._rounding else point)

    def _repair(self, z: np.ndarray, anchor: np.ndarray | None) -> list[bool]:
        """Move each row, in place, to a nearby point that meets the constraints. Says for which there was one."""
        if self.space.discrete.all():
            allowed = self._remembered_allowed_near(z, anchor)
        else:
            allowed = [self._allowed_near(row, anchor) for row in z]
        for row, point in zip(z, allowed):
            if point is not None:
                row[:] = point
        return [point is not None for point in allowed]

    def _remembered_allowed_near(self, z: np.ndarray, anchor: np.ndarray | None) -> list[np.ndarray | None]:
        """On whole numbers a method proposes the same few points thousands of times, so each is worked out once.

        The key holds all that a repair depends on. So a resumed study, which remembers none, proposes the same points.
        """
        repairs = self.constraints.repairs
        if len(repairs) > _REMEMBERED_REPAIRS:
            repairs.clear()
        geometry = np.concatenate([self.low, self.high, self.box.scale, self.log]).tobytes()
        anchor_key = None if anchor is None else anchor.tobytes()
        allowed = []
        for row in z:
            key = geometry, self.held, anchor_key, row.tobytes()
            if key not in repairs:
                repairs[key] = self._allowed_near(row, anchor)
            allowed.append(repairs[key])
        return allowed

    def _allowed_near(self, row: np.ndarray, anchor: np.ndarray | None) -> np.ndarray | None:
        """Move the real axes; failing that the integers too; and failing that, bisect towards the anchor."""
        z = self._project(row, ~self.space.discrete)
        orderly = ~np.isin(np.arange(len(row)), self.space.choice_axes)
        if z is None and (orderly & self.space.discrete).any():
            z = self._project(row, orderly)
        if z is None and anchor is not None and violation(self._limits_as_run(anchor)) == 0:
            z, outside = anchor, row
            for _ in range(40):
                middle = (z + outside) / 2
                z, outside = (z, middle) if violation(self._limits_as_run(middle)) else (middle, outside)
        return None if z is None else self.snap(z)

    def _project(self, z: np.ndarray, axes: np.ndarray) -> np.ndarray | None:
        """Newton steps onto the edge along these axes, aiming a little further inside each time."""
        lengths, whole = likely_width(self.width, self.box.scale), self.space.discrete[axes]
        moves, unit, misses = np.diag(lengths)[axes], np.eye(int(axes.sum())), []
        for attempt in range(_PROJECTIONS):
            limits = as_run = self._limits_as_run(z)
            misses.append(violation(as_run))
            if misses[-1] == 0:
                return z
            diverges = attempt >= 3 and misses[-1] >= misses[-2] > 1e-3 * misses[0] > 1e-12 and not self._rounding
            if (diverges and not whole.any()) or not len(moves):
                break
            limits = self._limits(z) if self._rounding else as_run
            inset = 0.5 * self.space.discrete  # the box reaches half a step past the last whole number
            rooms = z - self.low - inset, self.high - inset - z
            below, above = (np.minimum(room / lengths, 1e12)[axes] for room in rooms)
            nudges = np.where(below < above, 1, -1) * np.where(whole, 1 / lengths[axes], 1e-8)
            slopes = np.array([(self._limits(z + h * move) - limits) / h for h, move in zip(nudges, moves)]).T
            grain = np.abs(slopes) @ (whole / lengths[axes]) / 4 + np.abs(as_run - limits)
            margin = 1e-15 * 4**attempt * np.linalg.norm(slopes, axis=1) + attempt * grain
            rows, rooms = np.vstack([slopes, unit, -unit]), (above, below)
            nearest = least_distance(rows, np.concatenate([-limits - margin, *rooms]))
            has_no_inside = nearest is None  # as with an equality, written as two inequalities
            nearest = nearest or least_distance(rows, np.concatenate([_HAIR / 4 - limits, *rooms]))
            if nearest is None:
                break
            aim = z + nearest[0] @ moves
            moved = self.snap(aim)
            if has_no_inside and whole.all():  # so rounding would undo the step, however often it is tried
                slopes_per_unit = slopes / lengths[axes]
                limits = limits + slopes_per_unit @ (moved - z)[axes]
                moved = self._walk_to_edge(moved, aim, axes, limits, slopes_per_unit)
                if np.array_equal(moved, z):
                    break
            z = moved
        return None

    def _walk_to_edge(
        self, z: np.ndarray, aim: np.ndarray, axes: np.ndarray, limits: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Mend what rounding `aim` to `z` broke: change one integer at a time by 1, while that lessens the violation.

        The constraints are taken as linear, with the values `limits` at `z`. Of equally good steps it takes the one
        that ends nearest to the aim.
        """
        units = np.eye(len(z))[axes]
        steps = np.vstack([units, -units])
        effects = np.vstack([slopes.T, -slopes.T])
        rounding_error = 1e-9 * np.abs(slopes).max()
        for _ in range(len(steps)):
            neighbours = z + steps
            misses = np.maximum(limits + effects, 0).sum(axis=1)
            misses[(self.snap(neighbours) != neighbours).any(axis=1)] = np.inf  # past a bound
            if misses.min() >= violation(limits) - rounding_error:
                break
            distances = np.linalg.norm(neighbours - aim, axis=1)
            best = np.where(misses <= misses.min() + rounding_error, distances, np.inf).argmin()
            z, limits = neighbours[best], limits + effects[best]
        return z
