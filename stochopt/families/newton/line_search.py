"""The quasi-Newton course."""

import functools

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics.quadratic import Bowl, Step, trust_step
from . import local

FIRST_RADIUS = 0.2
_MOST_TRIES = 8
_OTHER_LENGTHS = (0.5, 2.0, 0.2, 5.0, 0.06, 15.0, 0.015)  # tried beside the full step when workers are free


@attrs.frozen
class LineSearch:
    """Parabolic steps along the quadratic model's direction, then differences at the best of them."""

    provides = ("secant",)
    needs = ("hessian",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        notes, model = round.notes, local.working_model(search, round)
        if model["base"] is None:
            return None if round.batches else round.seeds[:1]
        if "ahead" in notes:
            self._arrive(round, model)
        if model["slopes"] is None:
            return local.measure(search, round, model, "objective")
        lengths = (
            self._next_lengths(search, round, model) if round.batches else self._aim(search, round, model)
        )
        base, best = (
            model["base"],
            min(round.results, key=lambda p: local.merit(p, model), default=model["base"]),
        )
        gains = local.merit(best, model) < local.merit(base, model)
        points = base.x + np.outer(lengths, notes["direction"] * search.width)
        # With workers to spare, a vertex inside the bracket goes out together with its differences.
        hasty = gains and search.workers > 1 and lengths and lengths[0] < max(notes["lengths"])
        if lengths and not (hasty and search.allows(points[0])[0]):
            notes["lengths"] += lengths
            notes["from"], notes["steps"] = base.x, list(range(len(notes["lengths"])))
            return points
        if not gains:
            return None
        notes["secant"] = dict(model)
        model["base"], model["slopes"] = best._replace(x=points[0]) if lengths else best, None
        arms = local.measure(search, round, model, "objective")
        if lengths and arms is not None:
            notes["ahead"] = len(round.results), best
            return np.vstack([points[0], arms])
        return arms

    def _arrive(self, round: Round, model: local.Model) -> None:
        """Take the vertex as the base. If it failed or lost ground, measure again at the best step."""
        row, fallback = round.notes.pop("ahead")
        model["base"] = round.results[row]
        if not local.merit(model["base"], model) < local.merit(round.notes["secant"]["base"], model):
            model["base"] = fallback
            del round.notes["arms"]

    def _aim(self, search: Search, round: Round, model: local.Model) -> list[float]:
        gradient, radius = model["slopes"][0], search.step or FIRST_RADIUS
        hessian = model.get("hessian")
        if hessian is None:
            hessian = np.eye(search.k) * (np.linalg.norm(gradient) / radius or 1.0)
        else:  # a one-sided difference is off by half its length times the curvature
            gradient = gradient - model["reach"] * np.diag(hessian) / 2 * ~search.discrete
        step, share = _likely_step(search, round, Bowl.of_hessian(gradient, hessian), radius)
        local.raise_penalty(model, step.multipliers)
        slope = gradient @ step.move - local.violation_removed(model, step.move)
        round.notes.update(direction=step.move, slope=float(slope), multipliers=step.multipliers, lengths=[])
        round.notes["promised"] = float(-slope / share)
        if not slope < 0:  # the round still needs a point, and this one costs nothing
            return [0.0]
        return [1.0, *_OTHER_LENGTHS[: search.workers - 1]]

    def _next_lengths(self, search: Search, round: Round, model: local.Model) -> list[float]:
        notes, base = round.notes, model["base"]
        slope, level = notes["slope"], local.merit(base, model)
        tried = sorted(zip(notes["lengths"], (local.merit(point, model) - level for point in round.results)))
        lengths, rises = (np.array(column) for column in zip((0.0, 0.0), *tried))
        best = int(rises.argmin())
        if round.batches >= _MOST_TRIES or not slope < 0:
            return []
        if best == 0:
            length, rise = tried[0]
            shorter = np.clip(-slope * length**2 / (2 * (rise - slope * length)), 0.1 * length, 0.5 * length)
            if shorter * np.abs(notes["direction"]).max() < 1e-3 * model["spacing"].min():
                return []
            return [float(shorter) * 0.4**i for i in range(min(search.workers, 8))]
        length, rise = lengths[best], rises[best]
        if notes["direction"][search.discrete].any():  # only the planned length fits
            return []
        if search.workers > 1 and best == len(tried):
            return [float(length) * 2**i for i in range(1, min(search.workers, 8) + 1)]
        vertex, depth = _parabola(lengths, rises, best, slope)
        # Another try costs one run, and a new gradient costs k.
        if rise - depth < -rise * 0.05 / search.k or np.abs(lengths - vertex).min() < 0.02 * length:
            return []
        if model["edge"] and vertex > 1:
            normal, gap = local.edge_at_base(search, model)
            move = vertex * notes["direction"]
            if normal @ move + model["edge"]["curvature"] * move @ move / 2 > gap:
                return []
        return [float(vertex)]


def _likely_step(search: Search, round: Round, bowl: Bowl, radius: float) -> tuple[Step, float]:
    """The model's step, cut to the radius or to what repeats the last gain (Fletcher 1987), and the share kept.

    Unexplored directions look far too flat. Cutting comes first, or the bounds would bend it to a corner.
    """
    gradient, gained = bowl.axes @ bowl.slopes, round.notes["model"].get("gained", np.inf)

    def stretch(move: np.ndarray) -> float:
        return np.fmin(radius / np.linalg.norm(move), 2 * gained / np.abs(gradient @ move))

    share = stretch(bowl.axes @ (bowl.slopes / (bowl.curvatures + bowl.damping_for(1e30))))
    share = share if 0 < share < 1 else 1.0
    for _ in range(4):
        cut = bowl._replace(curvatures=bowl.curvatures / share)
        step = local.constrained_step(search, round, functools.partial(trust_step, cut, 10.0))
        longer = min(1.0, share * stretch(step.move))  # active constraints may have left room
        if not longer > 2 * share:
            break
        share = longer
    return step, share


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
    shift = np.clip(
        -tilt / (2 * curvature) if curvature > 0 else np.inf, 0.9 * (low - length), 0.9 * (high - length)
    )
    depth = rise + tilt * shift + curvature * shift**2
    return (length + shift, depth) if np.isfinite(depth) else (length, rise)
