"""The quasi-Newton course."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...core.scales import likely_width
from ...numerics.quadratic import Bowl
from ..boundary.messages import Edge, Steps
from ..boundary.walls import Allowed, Limits, Walls, merit, raised
from .differences import measure, test_smoothness
from .model import Line, Model, Slopes, model_of

_FIRST_RADIUS = 0.2
_MOST_TRIES = 8
_OTHER_LENGTHS = (0.5, 2.0, 0.2, 5.0, 0.06, 15.0, 0.015)  # tried beside the full step when workers are free
_WORTH_A_TRY = 0.05  # of the gain so far, for each k: another try costs one run, and a new gradient costs k


@attrs.frozen
class LineSearch:
    """Parabolic steps along the quadratic model's direction, then differences at the best of them.

    With `smooth_only`, three runs first test for roughness, and the method ends if they find it.
    """

    smooth_only: bool = attrs.field(default=False, validator=checks.flag)
    revision = 1
    provides = ("secant",)
    needs = ("hessian",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        model = model_of(search, round)
        if model.base is None:
            return None if round.batches else round.seeds[:1]
        if self.smooth_only and not model.is_smooth:
            points = test_smoothness(search, round, model, model.base)
            if not model.is_smooth:
                return points
        if model.slopes is None:
            return measure(search, round, model, model.base)
        base, width = model.base, likely_width(search.width, search.scale)
        walls = Walls(search, base.x, width, round.get(Edge))
        if line := round.get(Line):
            lengths = _next_lengths(search, round, model, line, walls)
        else:
            round.put(line := _aim(search, model, model.slopes, walls))
            # With no way down the round still needs a point, and the base costs nothing.
            lengths = [1.0, *_OTHER_LENGTHS[: search.workers - 1]] if line.slope < 0 else [0.0]
        if lengths:
            line.lengths += lengths
            round.put(Steps(base.x, list(range(len(line.lengths))), line.on_edge))
            return walls.points(np.outer(lengths, line.direction))
        best = min([base, *round.results], key=lambda point: merit(point, model.penalty))
        if best is base:
            return None
        model.base, model.slopes = best, None
        return measure(search, round, model, best)


def _aim(search: Search, model: Model, slopes: Slopes, walls: Walls) -> Line:
    base = slopes.base
    gradient = slopes.gradient
    hessian = model.hessian
    radius = search.step or _FIRST_RADIUS
    if hessian is None:
        hessian = np.eye(search.k) * (np.linalg.norm(gradient) / radius or 1.0)
    else:  # a one-sided difference is off by half its length times the curvature
        gradient = gradient - slopes.reach * np.diag(hessian) / 2 * ~search.discrete
    limits = None if slopes.limits is None or base.constraints is None else Limits(base.constraints, slopes.limits)
    step, share = _likely_step(model, walls, limits, Bowl.of_hessian(gradient, hessian), radius)
    model.penalty = raised(model.penalty, step.multipliers)
    slope = float(gradient @ step.move)
    if limits and base.violation:
        slope -= model.penalty * (base.violation - np.maximum(limits.values + limits.slopes @ step.move, 0).sum())
    return Line(slopes, step.move, slope, -slope / share, step.multipliers, step.on_edge)


def _likely_step(model: Model, walls: Walls, limits: Limits | None, bowl: Bowl, radius: float) -> tuple[Allowed, float]:
    """The model's step, cut to the radius or to what repeats the last gain (Fletcher 1987), and the share kept.

    Unexplored directions look far too flat. Cutting comes first, or the bounds would bend it to a corner.
    """
    gradient = bowl.axes @ bowl.slopes

    def stretch(move: np.ndarray) -> float:
        return np.fmin(radius / np.linalg.norm(move), 2 * model.gained / np.abs(gradient @ move))

    share = stretch(bowl.axes @ (bowl.slopes / (bowl.curvatures + bowl.damping_for(1e30))))
    share = share if 0 < share < 1 else 1.0
    for _ in range(4):
        step = walls.step(bowl._replace(curvatures=bowl.curvatures / share), 10.0, limits, model.hold_integers)
        longer = min(1.0, share * stretch(step.move))  # active constraints may have left room
        if not longer > 2 * share:
            break
        share = longer
    return step, share


def _next_lengths(search: Search, round: Round, model: Model, line: Line, walls: Walls) -> list[float]:
    slope = line.slope
    level = merit(line.start.base, model.penalty)
    batch = min(search.workers, _MOST_TRIES)
    tried = sorted(zip(line.lengths, (merit(point, model.penalty) - level for point in round.results)))
    lengths, rises = (np.array(column) for column in zip((0.0, 0.0), *tried))
    best = int(rises.argmin())
    if round.batches >= _MOST_TRIES or not slope < 0:
        return []
    if best == 0:
        length, rise = tried[0]
        shorter = np.clip(-slope * length**2 / (2 * (rise - slope * length)), 0.1 * length, 0.5 * length)
        is_futile = shorter * np.abs(line.direction).max() < 1e-3 * model.spacing.min()
        return [] if is_futile else [float(shorter) * 0.4**i for i in range(batch)]
    length, rise = lengths[best], rises[best]
    if line.direction[search.discrete].any():  # only the planned length fits
        return []
    if search.workers > 1:  # another batch would take as long as the next gradient
        return [float(length) * 2**i for i in range(1, batch + 1)] if best == len(tried) else []
    vertex, depth = _parabola(lengths, rises, best, slope)
    if rise - depth < -rise * _WORTH_A_TRY / search.k or np.abs(lengths - vertex).min() < 0.02 * length:
        return []
    if round.get(Edge) and vertex > 1 and not walls.are_clear(vertex * line.direction[None])[0]:
        return []
    return [float(vertex)]


def _parabola(lengths: np.ndarray, rises: np.ndarray, best: int, slope: float) -> tuple[float, float]:
    """The lowest place and value, at a safe distance, of a parabola through the best length."""
    length, rise = lengths[best], rises[best]
    is_last = best == len(lengths) - 1
    low, high = lengths[best - 1], 6 * length if is_last else lengths[best + 1]
    if not is_last and rises[best + 1] == np.inf:
        return length, rise
    if is_last and best == 1:
        curvature = (rise - slope * length) / length**2
        tilt = slope + 2 * curvature * length
    else:
        others = [best - 1, best - 2 if is_last else best + 1]
        gaps = lengths[others] - length
        chords = (rises[others] - rise) / gaps
        curvature = (chords[1] - chords[0]) / (gaps[1] - gaps[0])
        tilt = chords[0] - curvature * gaps[0]
    shift = np.clip(-tilt / (2 * curvature) if curvature > 0 else np.inf, 0.9 * (low - length), 0.9 * (high - length))
    depth = rise + tilt * shift + curvature * shift**2
    return (length + shift, depth) if np.isfinite(depth) else (length, rise)
