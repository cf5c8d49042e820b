"""Where a component's proposals may land: inside the bounds, on whole numbers, within the constraints."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.scales import likely_width
from ..numerics.quadratic import least_distance
from .box import Box, MeasuredScales, box_for
from .constraints import EQUALITY_TOLERANCE, Constraints, violation

# The repair of a point that breaks a constraint. These are rules of thumb.
_PROJECTIONS = 14  # Newton iterations
_FREE_PROJECTIONS = 3  # before the violation must be seen to fall
_NEARLY_REPAIRED = 1e-3  # of the first violation: below this, it is worth going on though it does not fall
_FIRST_MARGIN = 1e-15  # in lengths of an axis, by which an iteration aims inside the edge: a few rounding errors
_MARGIN_GROWTH = 4  # with each iteration
_NUDGE = 1e-8  # in lengths of an axis, for a forward difference: about the root of a float's precision
_MOST_ROOM = 1e12  # in lengths of an axis: it stands for an infinite distance to a bound
_SAME_VIOLATION = 1e-9  # of the largest slope
_BISECTIONS = 40  # which come within 1e-12 of the distance to the anchor
_REMEMBERED_REPAIRS = 5000


class Rounding(NamedTuple):
    """A new point is stored as the program will see it. One that is already stored stays as it is."""

    by_axis: Mapping[int, Callable[[float], float]]  # from a value to that which the program reads
    known: Callable[[bytes], object]  # is a point with this key stored?

    def of(self, points: np.ndarray) -> np.ndarray:
        rounded = np.array(points, ndmin=2)
        for row in rounded:
            if not self.known(row.tobytes()):
                row[list(self.by_axis)] = [write(float(row[axis])) for axis, write in self.by_axis.items()]
        return rounded.reshape(points.shape) + 0.0


def row_bytes(rows: np.ndarray) -> list[bytes]:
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
        self.constraints = constraints
        self.log = log
        self.held = held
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
        landmarks = [space.low, space.high]
        if start is not None:
            landmarks.append(start)
        with np.errstate(divide="ignore"):
            self._landmarks = [(self.to_search(point)[self.log], point[self.log]) for point in landmarks]

    def to_search(self, points: np.ndarray) -> np.ndarray:
        """Points (..., k) in the search's coordinates. A log axis of negative values is mirrored, to keep its order."""
        z = np.array(points)
        if self._is_plain:
            return z
        z[..., self.log] = self._signs * np.log(np.abs(z[..., self.log]))
        return z

    def to_points(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `to_search`, with whole numbers rounded."""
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
        """The nearest rows (..., k) inside the box, on whole numbers, and with the held choice."""
        z = np.minimum(np.maximum(z, self.low), self.high) + 0.0  # adding zero turns -0.0 into 0.0
        if self.held:
            z[..., self.held[0]] = self.held[1]
        return z if self._is_plain else np.where(self.space.discrete, self.to_points(z), z)

    def allows(self, z: np.ndarray) -> np.ndarray:
        """Which rows are inside the box and meet the cheap constraints?"""
        z = np.atleast_2d(z)
        inside = np.asarray(((z >= self.low) & (z <= self.high)).all(axis=1))
        if self.constrained:
            inside[inside] = [violation(self._constraints_at(row)) == 0 for row in z[inside]]
        return inside

    def place(self, z: np.ndarray, anchor: np.ndarray | None) -> tuple[np.ndarray, list[bytes | None]]:
        """The rows (n, k) as they will be run, and their keys: None where no allowed point was found.

        `anchor` is a point that probably meets the constraints. A repair falls back on it.
        """
        z = self.snap(z)
        is_allowed = self._repair(z, anchor) if self.constrained else None
        points = self.to_points(z)
        if self._rounding:
            exact = points
            points = self._rounding.of(exact)
            z = np.where(points == exact, z, self.to_search(points))
        keys: list[Any] = row_bytes(points)
        if is_allowed is not None:
            keys = [key if allowed else None for key, allowed in zip(keys, is_allowed)]
        return z, keys

    def _constraints_at(self, z: np.ndarray) -> np.ndarray:
        return self.constraints.at(self.to_points(z))

    def _constraints_as_run(self, z: np.ndarray) -> np.ndarray:
        """At the point that the program would read, after its input format has rounded it."""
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
        is_ordered = ~self.space.is_choice
        if z is None and (is_ordered & self.space.discrete).any():
            z = self._project(row, is_ordered)
        if z is None and anchor is not None and violation(self._constraints_as_run(anchor)) == 0:
            z = self._bisect(anchor, row)
        return None if z is None else self.snap(z)

    def _bisect(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """An allowed point on the edge, on the line between one that is allowed and one that is not."""
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            if violation(self._constraints_as_run(middle)):
                outside = middle
            else:
                inside = middle
        return inside

    def _project(self, z: np.ndarray, axes: np.ndarray) -> np.ndarray | None:
        """An allowed point near `z` (k,) that differs only on the `axes` (a mask), or None if it finds none.

        It is Newton's method: take the constraints as linear, make the shortest move that meets them, and repeat.
        """
        lengths = likely_width(self.width, self.box.scale)
        violations: list[float] = []
        for attempt in range(_PROJECTIONS):
            excesses_as_run = self._constraints_as_run(z)
            violations.append(violation(excesses_as_run))
            if violations[-1] == 0:
                return z
            if not axes.any() or self._diverges(violations, axes):
                return None
            moved = self._newton_move(z, axes, lengths, excesses_as_run, attempt)
            if moved is None:
                return None
            z = moved
        return None

    def _diverges(self, violations: list[float], axes: np.ndarray) -> bool:
        """Has the violation stopped falling while it is still large? Any rounding may make it rise for a while."""
        if len(violations) <= _FREE_PROJECTIONS or self._rounding or self.space.discrete[axes].any():
            return False
        first, previous, latest = violations[0], violations[-2], violations[-1]
        return latest >= previous > _NEARLY_REPAIRED * first > EQUALITY_TOLERANCE

    def _newton_move(
        self, z: np.ndarray, axes: np.ndarray, lengths: np.ndarray, excesses_as_run: np.ndarray, attempt: int
    ) -> np.ndarray | None:
        """Where one iteration leads, or None if it is stuck. Each `attempt` aims a little further inside the edge.

        Moves, room and slopes are in units of the axes' `lengths` (k,). The slopes have a row for each constraint,
        and a column for each of the `axes`.
        """
        is_whole = self.space.discrete[axes]
        unit_moves = np.diag(lengths)[axes]
        excesses = self._constraints_at(z) if self._rounding else excesses_as_run

        inset = 0.5 * self.space.discrete  # the box reaches half a unit past the last whole number
        room_below = np.minimum((z - self.low - inset) / lengths, _MOST_ROOM)[axes]
        room_above = np.minimum((self.high - inset - z) / lengths, _MOST_ROOM)[axes]

        # Forward differences, towards the farther bound. An integer moves by 1.
        sides = np.where(room_below < room_above, 1, -1)
        sizes = np.where(is_whole, 1 / lengths[axes], _NUDGE)
        nudges = sides * sizes
        slopes = np.array(
            [(self._constraints_at(z + h * move) - excesses) / h for h, move in zip(nudges, unit_moves)]
        ).T

        # Rounding moves an integer by a quarter on average, and the program's input format adds its own error.
        rounding_effect = np.abs(slopes) @ (is_whole / lengths[axes]) / 4 + np.abs(excesses_as_run - excesses)
        margin = _FIRST_MARGIN * _MARGIN_GROWTH**attempt * np.linalg.norm(slopes, axis=1) + attempt * rounding_effect

        identity = np.eye(len(unit_moves))
        rows = np.vstack([slopes, identity, -identity])
        nearest = least_distance(rows, np.concatenate([-excesses - margin, room_above, room_below]))
        has_no_inside = nearest is None  # as with an equality, written as two inequalities
        if has_no_inside:
            nearest = least_distance(rows, np.concatenate([EQUALITY_TOLERANCE / 4 - excesses, room_above, room_below]))
        if nearest is None:
            return None
        aim = z + nearest[0] @ unit_moves
        moved = self.snap(aim)
        if has_no_inside and is_whole.all():  # so rounding would undo the move, however often it is tried
            slopes_per_unit = slopes / lengths[axes]
            excesses = excesses + slopes_per_unit @ (moved - z)[axes]
            moved = self._walk_to_edge(moved, aim, axes, excesses, slopes_per_unit)
            if np.array_equal(moved, z):
                return None
        return moved

    def _walk_to_edge(
        self, z: np.ndarray, aim: np.ndarray, axes: np.ndarray, excesses: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Mend what rounding `aim` to `z` broke: change one integer at a time by 1, while that lessens the violation.

        The constraints are taken as linear, with the values `excesses` at `z`. Of equally good moves it takes the one
        that ends nearest to the aim.
        """
        units = np.eye(len(z))[axes]
        moves = np.vstack([units, -units])
        effects = np.vstack([slopes.T, -slopes.T])
        rounding_error = _SAME_VIOLATION * np.abs(slopes).max()
        for _ in range(len(moves)):
            neighbours = z + moves
            violations = np.maximum(excesses + effects, 0).sum(axis=1)
            violations[(self.snap(neighbours) != neighbours).any(axis=1)] = np.inf  # past a bound
            if violations.min() >= violation(excesses) - rounding_error:
                break
            distances = np.linalg.norm(neighbours - aim, axis=1)
            best = np.where(violations <= violations.min() + rounding_error, distances, np.inf).argmin()
            z, excesses = neighbours[best], excesses + effects[best]
        return z
