"""A descent's first runs. They measure each parameter's step, and give the model its first slopes."""

import functools

import attrs
import numpy as np

from ...core.protocols import Point, Search
from ...numerics.batches import Batches
from ...numerics.steps import Direction, Probe, measure_steps
from ..boundary.walls import Walls, behind
from .geometry import ENOUGH_COVER, unexplored

_NEARBY = 3.0  # probe lengths, within which an earlier run can stand in for a probe
_VIOLENT = 1e4  # times the value: beyond a linear model's reach, so the probe counts as failed
_OF_THE_VALUE = 1e-3  # a value has no natural zero, so even this share of it may be a change that matters greatly


def uncovered_axes(moves: np.ndarray, probe: float) -> np.ndarray:
    """The axes that need a probe of this length, beside the known moves."""
    near = moves[np.linalg.norm(moves, axis=1) <= _NEARBY * probe]
    directions, cover = unexplored(near, probe, np.ones(moves.shape[1], dtype=bool))
    gaps, axes = directions[cover < ENOUGH_COVER / 2], []
    for _ in gaps:  # pivoting: the axis that lies most within what is still unexplored
        axes.append(axis := int(np.linalg.norm(gaps, axis=0).argmax()))
        column = gaps[:, axis] / np.linalg.norm(gaps[:, axis])
        gaps = gaps - np.outer(column, column @ gaps)
    return np.sort(np.array(axes, dtype=int))


@attrs.frozen
class Opening:
    """Which probes to begin with. All that follows from them is worked out again from the round's results."""

    axes: np.ndarray
    lengths: np.ndarray  # for each of those axes, in the search's coordinates and with their signs
    first_row: int  # of the round's results
    both_sides: bool  # values show a slope only beside their bend
    tests_saturation: bool
    may_lengthen: bool  # a restart that shows nothing has landed on a plateau, and is not worth more probes

    @classmethod
    def planned(
        cls, search: Search, base: Point, walls: Walls, unit: np.ndarray, probe: float, axes: np.ndarray, row: int
    ) -> "Opening":
        """Probes of `probe` units along these axes, which will begin at this row of the round's results."""
        lengths = np.where(search.discrete, np.ceil(probe * unit), probe * unit)
        moves = np.diag(lengths / unit)[axes]
        goes_forward = walls.are_clear(moves) | ~walls.are_clear(-moves)
        both_sides = base.residuals is None and len(axes) == search.k
        # Values that saturate within a small share of the box have many basins, and those are best seen from afar.
        is_scale_from_a_start = bool((search.scale < search.width).any())
        may_saturate = base.residuals is not None or (both_sides and is_scale_from_a_start)
        return cls(
            axes=axes,
            lengths=np.where(goes_forward, 1, -1) * lengths[axes],
            first_row=row,
            both_sides=both_sides,
            tests_saturation=may_saturate and not search.noisy,
            may_lengthen=not behind(search),
        )

    def steps(self, search: Search, base: Point) -> Batches[Point, list[Probe | None]]:
        """Yields moves from the base, and gives the step of each of its axes."""
        down, up = search.bounds - base.x
        directions = [
            Direction(
                functools.partial(self._probe, search, base, axis),
                length,
                (down[axis], up[axis]),
                bool(search.discrete[axis]),
                self.may_lengthen,
            )
            for axis, length in zip(self.axes.tolist(), self.lengths.tolist())
        ]
        if base.residuals is None:
            size = _OF_THE_VALUE * abs(base.objective)
        else:
            size = float(np.linalg.norm(base.residuals))
        together = functools.partial(self._together, base) if self.tests_saturation else None
        return measure_steps(directions, size, together)

    def joint_runs(self, results: list[Point], base: Point) -> list[int]:
        """The ids of those that tested the probes. So close to the base, they would mislead the choice of a prior."""
        if not self.tests_saturation:
            return []
        return [result.id for result in results[self.first_row :] if np.count_nonzero(result.x != base.x) > 1]

    def _together(self, base: Point, lengths: np.ndarray) -> Batches[Point, np.ndarray | None]:
        move = np.zeros(len(base.x))
        move[self.axes] = lengths
        (result,) = yield move[None]
        is_as_asked = np.allclose(result.x - base.x, move, rtol=0.01, atol=0)  # a constraint may have moved it
        return _change(result, base) if is_as_asked else None

    def _probe(self, search: Search, base: Point, axis: int, length: float) -> Batches[Point, Probe]:
        move = length * (np.arange(search.k) == axis)
        if not self.both_sides:
            (result,) = yield move[None]
            return Probe.of(length, _change(result, base))
        low, high = search.bounds[:, axis]
        other = -1 if low <= base.x[axis] - length <= high else 2
        results = yield np.array([move, other * move])
        near, far = (_change(result, base) for result in results)
        least_rise = min(result.objective for result in results) - base.objective
        if self.tests_saturation and least_rise > _VIOLENT * abs(base.objective) > 0:
            return Probe.of(length, None)
        if near is None or far is None:
            return Probe.of(length, near)
        linear_part = (other**2 * near - far) / (other**2 - other)  # of the parabola through the three points
        return Probe(length, linear_part, max(abs(near[0]), abs(far[0] / other)))


def _change(point: Point, base: Point) -> np.ndarray | None:
    if point.objective == np.inf:
        return None
    if point.residuals is None or base.residuals is None:
        return np.array([point.objective - base.objective])
    if point.objective > _VIOLENT * base.objective > 0:
        return None
    return point.residuals - base.residuals
