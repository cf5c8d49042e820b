"""The slopes at a base, by finite differences."""

import attrs
import numpy as np

from ...core.protocols import Point, Round, Search
from ...core.scales import likely_width
from ..boundary.messages import Edge
from .model import WIDENING, WIDEST, Model, Slopes

_TEST_SPACING = 1e-5  # of the box: so short that a smooth objective is a parabola
_SMOOTH = 0.03  # of the change along the line


@attrs.define
class _Arms:
    sides: np.ndarray  # 1 or -1 for each axis
    turned: np.ndarray  # where the other side has had its try
    kept: list[list[int]]  # the round's rows that serve each axis
    axes: list[int] = attrs.Factory(list)  # of the batch under way


@attrs.frozen
class _Tested:
    pass


def test_smoothness(search: Search, round: Round, model: Model, base: Point) -> np.ndarray | None:
    """Points on a short line. Their third difference is small beside the others unless the objective is rough."""
    if not round.get(_Tested):
        round.put(_Tested())
        inward = np.where(base.x < search.low + search.width / 2, 1, -1) * ~search.discrete
        move = _TEST_SPACING * likely_width(search.width, search.scale) * search.rng.uniform(0.5, 1, search.k)
        return base.x + np.outer([1, 2, 3], inward * move)
    values = np.array([point.objective for point in [base, *round.results[-3:]]])
    model.is_smooth = not abs(np.diff(values, 3)[0]) >= _SMOOTH * np.ptp(values) or np.inf in values
    if not model.is_smooth:
        round.notes["finished"] = "the objective is too rough for differences"
    return None


def measure(search: Search, round: Round, model: Model, base: Point) -> np.ndarray | None:
    """The next differences; None once the model has its slopes.

    An arm that fails is tried on the other side, and one that changes nothing is widened.
    """
    arms, edge = round.get(_Arms), round.get(Edge)
    if arms is None:
        sides = np.where(edge.normal > 0, -1, 1) if edge else np.ones(search.k, dtype=int)
        round.put(arms := _Arms(sides, np.zeros(search.k, dtype=bool), [[] for _ in range(search.k)]))
        return _points(search, model, base, arms, list(range(search.k)))
    first = len(round.results) - len(arms.axes)
    again = []
    model.spacing = model.spacing.copy()
    for axis in sorted(set(arms.axes)):
        own = [first + i for i, other in enumerate(arms.axes) if other == axis]
        rows = [i for i in own if round.results[i].objective < np.inf and round.points[i, axis] != base.x[axis]]
        if rows:
            arms.kept[axis] = rows
        is_blind = round.results[(rows or own)[0]].objective == base.objective and not search.discrete[axis]
        if is_blind and model.spacing[axis] < WIDEST:
            model.spacing[axis] = min(model.spacing[axis] * WIDENING, WIDEST)
            again.append(axis)
        elif not (rows or arms.turned[axis] or model.central):
            arms.sides[axis], arms.turned[axis] = -arms.sides[axis], True
            again.append(axis)
    if again:
        return _points(search, model, base, arms, again)
    model.slopes = _slopes(search, round, base, arms.kept)
    return None


def _points(search: Search, model: Model, base: Point, arms: _Arms, axes: list[int]) -> np.ndarray:
    x, width, spacing = base.x, likely_width(search.width, search.scale), model.spacing
    # A fine spacing is a share of the parameter's own size, if that is less than the box.
    size = np.minimum(np.maximum(np.abs(x), (0.01 + 10 * spacing) * width), width)
    lengths = np.maximum(spacing * size, 8 * np.spacing(np.abs(x)))
    moves = np.diag(np.where(search.discrete, np.ceil(lengths), lengths) * arms.sides)[axes]
    points, arms.axes = [], []
    for axis, move, ahead, back in zip(axes, moves, search.allows(x + moves), search.allows(x - moves)):
        both = (model.central or search.discrete[axis]) and ahead and back
        sides = [1, -1] if both else [-1 if back and not ahead else 1]
        points += [x + side * move for side in sides]
        arms.axes += [axis] * len(sides)
    return np.array(points)


def _slopes(search: Search, round: Round, base: Point, kept: list[list[int]]) -> Slopes:
    pairs = [[*(round.results[row] for row in rows), base, base][:2] for rows in kept]
    moves = np.array([one.x - other.x for one, other in pairs]) / likely_width(search.width, search.scale)
    lengths = np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
    rises = np.array([_outputs(one) - _outputs(other) for one, other in pairs]) / lengths
    if np.count_nonzero(moves) == np.count_nonzero(np.diag(moves)):
        slopes = np.sign(np.diag(moves))[:, None] * rises
    else:  # a constraint has bent some arms
        slopes = np.linalg.pinv(moves / lengths, rcond=1e-4) @ rises
    gradient, *limits = np.nan_to_num(slopes).T.copy()
    reach = np.diag(moves) * [len(rows) == 1 for rows in kept]
    return Slopes(base, gradient, np.array(limits) if limits else None, reach)


def _outputs(point: Point) -> np.ndarray:
    return np.append(point.objective, () if point.constraints is None else point.constraints)
