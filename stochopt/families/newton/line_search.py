"""The quasi-Newton course."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Point, Round, Search
from ...core.scales import likely_width
from ...numerics.quadratic import ConvexQuadratic
from ..boundary.messages import DownhillMoves, Edge
from ..boundary.region import FeasibleMove, FeasibleRegion, LinearConstraints
from ..descents import merit, updated_penalty
from ..messages import Curvature, Secant
from .differences import take_differences, test_smoothness
from .model import Linearisation, NewtonModel, SearchLine, last_hessian, model_of
from .outcome import close_round

# The direction.
_FIRST_RADIUS = 0.2
_NO_RADIUS = 1e30  # stands for an infinite one
_BEYOND_THE_BOX = 10.0  # a radius that leaves it to the bounds to limit a move
_MOST_LENGTHENINGS = 4

# The lengths along it.
_MOST_BATCHES = 8
_LARGEST_BATCH = 8
_OTHER_LENGTHS = (0.5, 2.0, 0.2, 5.0, 0.06, 15.0, 0.015)  # tried beside the full move when workers are free
_LEAST_BACKTRACK, _MOST_BACKTRACK = 0.1, 0.5  # the share that is kept of a length that gained nothing
_FURTHER_BACKTRACK = 0.4  # for each further worker
_FUTILE = 1e-3  # of the differences' spacing: the gradient says nothing of a shorter move
_WORTH_A_TRY = 0.05  # of the gain so far, over k: another try costs one run, and a new gradient costs k
_SAME_LENGTH = 0.02  # of the best length
_LONGEST_EXTRAPOLATION = 6  # times the best length
_SAFEGUARD = 0.9  # of the way to the next length that was tried: the farthest that a parabola is followed


@attrs.frozen
class LineSearch:
    """Parabolic steps along the quadratic model's direction, then differences at the best of them.

    When a line search fails, the differences become central, and then wider.
    With `smooth_only`, three runs first test for roughness, and the method ends if they find it.
    """

    smooth_only: bool = attrs.field(default=False, validator=checks.flag)
    revision = 2
    provides = (Secant,)
    needs = (Curvature,)
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        model = model_of(search, round)
        if model.base is None:  # run the seed, unless that has just failed
            return None if round.batches else round.seeds[:1]
        points = self._next_points(search, round, model, model.base)
        if points is None:
            close_round(search, round, model, model.base)
        return points

    def _next_points(self, search: Search, round: Round, model: NewtonModel, base: Point) -> np.ndarray | None:
        if self.smooth_only and not model.is_smooth:
            points = test_smoothness(search, round, model, base)
            if not model.is_smooth:
                return points
        if model.linear is None:
            return take_differences(search, round, model, base)
        return _along_the_line(search, round, model, base, model.linear)


def _along_the_line(
    search: Search, round: Round, model: NewtonModel, base: Point, linear: Linearisation
) -> np.ndarray | None:
    """The line search's next points. When it has ended with a gain, the first differences at the new base."""
    region = FeasibleRegion(search, base.x, likely_width(search.width, search.scale), round.get(Edge))
    line = round.get(SearchLine)
    if line is not None:
        lengths = _next_lengths(search, round, model, line, region)
    else:
        line = _new_line(search, model, linear, region)
        round.put(line)
        if line.slope < 0:
            lengths = [1.0, *_OTHER_LENGTHS[: search.workers - 1]]
        else:  # with no way down the round still needs a point, and the base costs nothing
            lengths = [0.0]
    if lengths:
        line.lengths += lengths
        round.put(DownhillMoves(base.x, list(range(len(line.lengths))), line.on_edge))
        return region.points(np.outer(lengths, line.direction))

    best = min([base, *round.results], key=lambda point: merit(point, model.penalty))
    if best is base:
        return None
    model.base, model.linear = best, None
    return take_differences(search, round, model, best)


def _new_line(search: Search, model: NewtonModel, linear: Linearisation, region: FeasibleRegion) -> SearchLine:
    """Towards the minimum of the quadratic model under the linearised constraints. It updates the model's penalty."""
    base, gradient, hessian = linear.base, linear.gradient, last_hessian(search)
    radius = search.step or _FIRST_RADIUS
    if hessian is None:  # steepest descent, as far as the radius
        hessian = np.eye(search.k) * (np.linalg.norm(gradient) / radius or 1.0)
    else:  # a one-sided difference is off by half its length times the curvature
        gradient = gradient - linear.one_sided_moves * np.diag(hessian) / 2 * ~search.discrete
    constraints = None
    if linear.constraint_slopes is not None and base.constraints is not None:
        constraints = LinearConstraints(base.constraints, linear.constraint_slopes)

    best, share = _cautious_move(model, region, constraints, ConvexQuadratic.by_reflection(gradient, hessian), radius)
    model.penalty = updated_penalty(model.penalty, best.multipliers)
    slope = float(gradient @ best.move)
    if constraints is not None and base.violation:
        violation_left = np.maximum(constraints.values + constraints.slopes @ best.move, 0).sum()
        slope -= model.penalty * (base.violation - violation_left)
    return SearchLine(linear, best.move, slope, -slope / share, best.multipliers, best.on_edge)


def _cautious_move(
    model: NewtonModel,
    region: FeasibleRegion,
    constraints: LinearConstraints | None,
    quadratic: ConvexQuadratic,
    radius: float,
) -> tuple[FeasibleMove, float]:
    """The model's move, cut to the radius or to what repeats the last gain (Fletcher 1987), and the share kept.

    Unexplored directions look far too flat, so the full move may be far too long. It is cut by raising all the
    curvatures before the bounds apply, or they would bend it to a corner.
    """
    gradient = quadratic.axes @ quadratic.slopes

    def allowed_multiple(move: np.ndarray) -> float:
        return np.fmin(radius / np.linalg.norm(move), 2 * model.last_gain / np.abs(gradient @ move))

    share = allowed_multiple(quadratic.damped_minimum(quadratic.damping_for(_NO_RADIUS)))
    if not 0 < share < 1:
        share = 1.0
    for _ in range(_MOST_LENGTHENINGS):
        stiffer = quadratic._replace(curvatures=quadratic.curvatures / share)
        best = region.best_move(stiffer, _BEYOND_THE_BOX, constraints, model.hold_integers)
        larger_share = min(1.0, share * allowed_multiple(best.move))  # active constraints may have left room
        if not larger_share > 2 * share:
            break
        share = larger_share
    return best, share


def _next_lengths(
    search: Search, round: Round, model: NewtonModel, line: SearchLine, region: FeasibleRegion
) -> list[float]:
    """The lengths to try next: none if the line search is over."""
    if round.batches >= _MOST_BATCHES or not line.slope < 0:
        return []
    level = merit(line.start.base, model.penalty)
    tried = sorted(zip(line.lengths, (merit(point, model.penalty) - level for point in round.results)))
    lengths, rises = (np.array(column) for column in zip((0.0, 0.0), *tried))  # the base comes first
    best = int(rises.argmin())
    count = min(search.workers, _LARGEST_BATCH)

    if best == 0:
        return _backtracked(model, line, *tried[0], count)
    if line.direction[search.discrete].any():  # only the planned length fits
        return []
    if search.workers > 1:  # another batch takes as long as the next gradient, so only a longer move is worth it
        if best < len(tried):
            return []
        return [float(lengths[best]) * 2**doublings for doublings in range(1, count + 1)]

    vertex, lowest_rise = _parabola(lengths, rises, best, line.slope)
    gains_little = rises[best] - lowest_rise < -rises[best] * _WORTH_A_TRY / search.k
    if gains_little or np.abs(lengths - vertex).min() < _SAME_LENGTH * lengths[best]:
        return []
    if round.get(Edge) and vertex > 1 and not region.allows(vertex * line.direction[None])[0]:
        return []
    return [float(vertex)]


def _backtracked(model: NewtonModel, line: SearchLine, length: float, rise: float, count: int) -> list[float]:
    """Lengths below the shortest so far, which gave this rise. The first is the vertex of a parabola with the slope."""
    vertex = -line.slope * length**2 / (2 * (rise - line.slope * length))
    shorter = np.clip(vertex, _LEAST_BACKTRACK * length, _MOST_BACKTRACK * length)
    if shorter * np.abs(line.direction).max() < _FUTILE * model.spacing.min():
        return []
    return [float(shorter) * _FURTHER_BACKTRACK**cuts for cuts in range(count)]


def _parabola(lengths: np.ndarray, rises: np.ndarray, best: int, first_slope: float) -> tuple[float, float]:
    """The length and rise at the lowest safe point of a parabola through the best length and two more facts.

    The lengths ascend from 0, where the merit has `first_slope`. With no parabola, it gives the best length.
    """
    length, rise = lengths[best], rises[best]
    is_longest = best == len(lengths) - 1
    if not is_longest and rises[best + 1] == np.inf:
        return length, rise

    # The parabola is rise + slope × shift + curvature × shift², where the shift is from the best length.
    if is_longest and best == 1:
        curvature = (rise - first_slope * length) / length**2
        slope = first_slope + 2 * curvature * length
    else:
        others = [best - 1, best - 2] if is_longest else [best - 1, best + 1]
        gaps = lengths[others] - length
        chords = (rises[others] - rise) / gaps
        curvature = (chords[1] - chords[0]) / (gaps[1] - gaps[0])
        slope = chords[0] - curvature * gaps[0]

    low = lengths[best - 1]
    high = _LONGEST_EXTRAPOLATION * length if is_longest else lengths[best + 1]
    to_vertex = -slope / (2 * curvature) if curvature > 0 else np.inf
    shift = np.clip(to_vertex, _SAFEGUARD * (low - length), _SAFEGUARD * (high - length))
    lowest_rise = rise + slope * shift + curvature * shift**2
    if not np.isfinite(lowest_rise):
        return length, rise
    return length + shift, lowest_rise
