"""Slopes by finite differences."""

import attrs
import numpy as np

from ...core.protocols import Point, Round, Search
from ...core.scales import likely_width
from ...numerics.arrays import TINY
from ..boundary.messages import Edge
from .model import WIDENING, WIDEST_SPACING, Linearisation, NewtonModel

_SENSITIVITY_SPACING = 1e-4  # of each side of the box: fine enough for a slope, and wide enough for six printed digits
_TEST_SPACING = 1e-5  # of the box: so short that a smooth objective is a parabola
_ROUGH = 0.03  # of the change along the test's line: a third difference this large shows roughness
_FEWEST_FLOATS = 8  # that a difference spans
_PARALLEL = 1e-4  # moves whose directions have a smaller singular value say nothing of the slope across them


@attrs.frozen
class Sensitivities:
    """The seed, and a short step to each side of it along each axis. Error bars can use these runs."""

    takes = ("residuals",)
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches:
            return None
        moves = np.diag(np.where(search.discrete, 1, _SENSITIVITY_SPACING * search.width))
        return round.seeds[0] + np.vstack([np.zeros(search.k), moves, -moves])


@attrs.frozen
class _SmoothnessTested:
    """This round has asked for the test's points."""


def test_smoothness(search: Search, round: Round, model: NewtonModel, base: Point) -> np.ndarray | None:
    """First three points on a short line from the base; then None, with the answer in `model.is_smooth`."""
    if not round.get(_SmoothnessTested):
        round.put(_SmoothnessTested())
        inward = np.where(base.x < search.low + search.width / 2, 1, -1) * ~search.discrete
        move = _TEST_SPACING * likely_width(search.width, search.scale) * search.rng.uniform(0.5, 1, search.k)
        return base.x + np.outer([1, 2, 3], inward * move)
    values = np.array([point.objective for point in [base, *round.results[-3:]]])
    third_difference = abs(np.diff(values, 3)[0])  # which is zero for a parabola
    is_rough = np.inf not in values and third_difference >= _ROUGH * np.ptp(values)  # a failure proves nothing
    model.is_smooth = not is_rough
    if is_rough:
        round.notes["finished"] = "the objective is too rough for differences"
    return None


@attrs.define
class _Differencing:
    """The differences of this round, so far."""

    sides: np.ndarray  # 1 or -1 for each axis
    has_turned: np.ndarray  # true where the other side has had its try
    kept_rows: list[list[int]]  # for each axis, the round's points that serve it: none, one or two
    batch_axes: list[int] = attrs.Factory(list)  # the axis of each point in the batch under way


def take_differences(search: Search, round: Round, model: NewtonModel, base: Point) -> np.ndarray | None:
    """The next batch of differences; or None, once they have given the model its `linear` part."""
    state = round.get(_Differencing)
    if state is None:
        edge = round.get(Edge)
        if edge is None:
            sides = np.ones(search.k, dtype=int)
        else:
            sides = np.where(edge.normal > 0, -1, 1)  # away from it
        state = _Differencing(sides, np.zeros(search.k, dtype=bool), [[] for _ in range(search.k)])
        round.put(state)
        axes = list(range(search.k))
    else:
        axes = _axes_to_repeat(search, round, model, base, state)
    if axes:
        return _points(search, model, base, state, axes)
    model.linear = _linearisation(search, round, base, state.kept_rows)
    return None


def _axes_to_repeat(search: Search, round: Round, model: NewtonModel, base: Point, state: _Differencing) -> list[int]:
    """Read the last batch. A difference that changed nothing is widened, and one that failed is turned round."""
    rows_by_axis: dict[int, list[int]] = {}
    for row, axis in enumerate(state.batch_axes, len(round.results) - len(state.batch_axes)):
        rows_by_axis.setdefault(axis, []).append(row)
    model.spacing = model.spacing.copy()  # the last round's model shares the array
    repeats = []
    for axis, rows in rows_by_axis.items():
        useful = [
            row for row in rows if round.results[row].objective < np.inf and round.points[row, axis] != base.x[axis]
        ]
        if useful:
            state.kept_rows[axis] = rows = useful
        is_unchanged = round.results[rows[0]].objective == base.objective and not search.discrete[axis]
        if is_unchanged and model.spacing[axis] < WIDEST_SPACING:
            model.spacing[axis] = min(model.spacing[axis] * WIDENING, WIDEST_SPACING)
            repeats.append(axis)
        elif not (useful or state.has_turned[axis] or model.central):
            state.sides[axis] = -state.sides[axis]
            state.has_turned[axis] = True
            repeats.append(axis)
    return repeats


def _points(search: Search, model: NewtonModel, base: Point, state: _Differencing, axes: list[int]) -> np.ndarray:
    """One or two for each of these axes, on the sides that the box and the cheap constraints allow."""
    x = base.x
    width = likely_width(search.width, search.scale)
    # The spacing is a share of the parameter's own size, taken as at least 1% of the box, and more for a wide spacing.
    least_size = (0.01 + 10 * model.spacing) * width
    size = np.minimum(np.maximum(np.abs(x), least_size), width)
    lengths = np.maximum(model.spacing * size, _FEWEST_FLOATS * np.spacing(np.abs(x)))
    moves = np.diag(np.where(search.discrete, np.ceil(lengths), lengths) * state.sides)[axes]

    points = []
    state.batch_axes = []
    for axis, move, may_advance, may_go_back in zip(axes, moves, search.allows(x + moves), search.allows(x - moves)):
        if may_advance and may_go_back and (model.central or search.discrete[axis]):
            ends = [x + move, x - move]
        elif may_go_back and not may_advance:
            ends = [x - move]
        else:
            ends = [x + move]
        points += ends
        state.batch_axes += [axis for _ in ends]
    return np.array(points)


def _linearisation(search: Search, round: Round, base: Point, kept_rows: list[list[int]]) -> Linearisation:
    """The slopes of the objective and the constraints. An axis with no run that worked gets a slope of zero."""
    pairs = [_ends_of_difference(round, base, rows) for rows in kept_rows]
    moves = np.array([one.x - other.x for one, other in pairs]) / likely_width(search.width, search.scale)
    lengths = np.linalg.norm(moves, axis=1, keepdims=True) + TINY
    along_moves = np.array([_outputs(one) - _outputs(other) for one, other in pairs]) / lengths
    if np.count_nonzero(moves) == np.count_nonzero(np.diag(moves)):
        slopes = np.sign(np.diag(moves))[:, None] * along_moves
    else:  # a constraint has pushed some points off their axes
        slopes = np.linalg.pinv(moves / lengths, rcond=_PARALLEL) @ along_moves
    gradient, *constraint_slopes = np.nan_to_num(slopes).T.copy()
    is_one_sided = [len(rows) == 1 for rows in kept_rows]
    return Linearisation(
        base=base,
        gradient=gradient,
        constraint_slopes=np.array(constraint_slopes) if constraint_slopes else None,
        one_sided_moves=np.diag(moves) * is_one_sided,
    )


def _ends_of_difference(round: Round, base: Point, rows: list[int]) -> tuple[Point, Point]:
    if len(rows) == 2:
        return round.results[rows[0]], round.results[rows[1]]
    if len(rows) == 1:
        return round.results[rows[0]], base
    return base, base


def _outputs(point: Point) -> np.ndarray:
    """The objective, and then the constraints."""
    if point.constraints is None:
        return np.array([point.objective])
    return np.append(point.objective, point.constraints)
