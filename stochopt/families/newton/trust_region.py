"""Gauss-Newton's compass."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Point, Round, Search
from ...numerics.secant import Bend
from . import local
from .model_step import FIRST_RADIUS

_REMEMBERED = 8  # points from which the secant update learns
_LONG_STRIDE = 1e-3  # differences this long may be what misleads the model
_FAST = 0.05  # a gain this share of the last one shows convergence, not crawling


@attrs.frozen
class TrustRegion:
    """Accept a step that gains, and trust the model as far as it has earned.

    Secant updates keep a Jacobian in use until a step fails. When a fresh one fails on short steps, the
    simulator is rough, and the differences widen. It converges when the model promises less than
    `tolerance` of the value, or when three Jacobians running each gain less than `pace` of it.
    """

    tolerance: float = attrs.field(default=1e-12, validator=checks.positive)
    pace: float = attrs.field(default=0.0, validator=checks.between(0, 1))
    needs = ("model steps",)
    provides = ("trust radius",)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        notes, model = round.notes, round.notes["model"]
        if "model steps" not in notes:  # the seed failed, or the round only measured
            search.model = model
            search.centre = (model["base"] if model["slopes"] is not None else search.best).x
            return
        base, radius = model["base"], search.step or FIRST_RADIUS
        fresh = base.id == model["anchor"].id
        steps = [point for point in round.results[notes["model steps"] :] if point.residuals is not None]
        best = min(steps, key=lambda point: local.merit(point, model), default=base)
        gained = local.merit(base, model) - local.merit(best, model)
        quality = gained / notes["promised"] if notes["promised"] > 0 else 0.0
        length = notes["length"] if gained <= 0 else float(np.linalg.norm((best.x - base.x) / search.width))
        search.step = radius
        if quality > 0.3:
            search.step = min(max(radius, 2 * length), 2.0)
        elif quality < 0.1 and fresh:
            search.step = max(min(radius, length) * (0.5 if gained > -100 * base.objective else 0.3), 1e-16)
        tame = [point for point in steps if point.objective < 100 * base.objective]
        model["seen"] = [*model.get("seen", []), *tame, *([base] if "sample" in notes else [])][-_REMEMBERED:]
        if gained > 0:
            model["base"] = best
        # With a worker for each column, a fresh Jacobian takes no longer than a step.
        worn = (gained > 0 and search.workers >= max(2, search.k)) or (
            quality < 0.01 and (gained > 0 or not fresh)
        )
        if self._is_spent(search, round, base, fresh, radius, quality) or worn:
            model["slopes"], model["seen"] = None, model["seen"][-2:]
        else:
            _update_slopes(search, model, base)
        if local.follow_best(search, model):
            search.step = max(search.step, 0.1)
            search.memory(self).clear()

    def _is_spent(
        self, search: Search, round: Round, base: Point, fresh: bool, radius: float, quality: float
    ) -> bool:
        """Has this Jacobian nothing more to give? If it was fresh, converge, or widen the differences."""
        notes, memory = round.notes, search.memory(self)
        hope = notes["promised"] / (base.objective + 1e-300)
        interior = notes["length"] < 0.9 * radius
        if "sample" in notes:
            search.converged = self._reason_to_leave(search, base, notes["promised"])
        if hope < self.tolerance or notes["length"] < 1e-15:
            if fresh and interior:
                search.converged = "the model promises no further gain"
            elif fresh:
                notes["finished"] = "no step gains, however short"
            return True
        if quality > 0.25:
            memory["miss"] = None
        return fresh and quality <= 0.25 and self._is_rough(search, round, base, hope)

    def _reason_to_leave(self, search: Search, base: Point, promised: float) -> str | None:
        """At each fresh Jacobian: would the runs be better spent elsewhere?"""
        memory, behind = search.memory(self), local.behind(search)
        gain = memory.get("level", np.inf) - base.value
        slow = _FAST * memory.get("gain", np.inf) < gain < self.pace * base.value
        memory.update(level=base.value, gain=gain, slow=memory.get("slow", 0) + 1 if slow else 0)
        if gain < 0.4 * behind and promised < behind and behind > 1e-3 * base.value:
            return "it will not overtake the best fit"
        return "the fit only crawls" if memory["slow"] >= 3 else None

    def _is_rough(self, search: Search, round: Round, base: Point, hope: float) -> bool:
        notes, model, memory = round.notes, round.notes["model"], search.memory(self)
        tried, length = round.results[notes["model steps"]], notes["length"]
        if tried.residuals is None:
            if length < 1e-9:
                notes["finished"] = "the runs fail just beyond this point"
            return False
        expected, found = (
            model["slopes"] @ ((tried.x - base.x) / search.width),
            tried.residuals - base.residuals,
        )
        error, excess = np.linalg.norm(found - expected), np.linalg.norm(expected) / np.linalg.norm(found)
        earlier, memory["miss"] = memory.get("miss"), (float(error), length)
        # Differences of pure noise promise far more change than comes. And a smooth model's error falls
        # with the square of the step, which roughness does not.
        is_noise = excess > 2 and length < 0.01 and found.any()
        if not (
            is_noise or (earlier and error > earlier[0] * (length / earlier[1]) ** 1.4 and length < 0.03)
        ):
            return False
        memory["miss"], near = None, hope < 0.1 and not is_noise
        if model["stride"] > max(_LONG_STRIDE, model["spacing"].min()) and not is_noise:
            model["longest stride"] = model["stride"] = model["stride"] / local.WIDENING
            search.step = max(search.step or 0.0, 3 * length)
            return True
        sharpen = near and not model["central"] and local.spacings(model).min() > local.FINEST
        if sharpen or local.widen(model, local.WIDENING * float(excess if is_noise else 1)):
            model["central"] |= bool(near)
            memory["slow"] = 0
            search.step = max(30 * length, 3 * float(local.spacings(model).min()), 0.1 * is_noise)
        else:
            notes["finished"] = "the simulator's roughness hides any further gain"
        return True


def _update_slopes(search: Search, model: local.Model, old: Point) -> None:
    anchor, base = model["anchor"], model["base"]
    seen = [point for point in model["seen"] if (point.x != anchor.x).any()]
    if not seen:
        return
    moves, offset = (
        (np.array([p.x for p in seen]) - anchor.x) / search.width,
        (base.x - anchor.x) / search.width,
    )
    departures = (
        np.array([point.residuals for point in seen]) - anchor.residuals - moves @ model["anchor_slopes"].T
    )
    bend = Bend.through(
        moves, departures, 0.03 * np.sum((moves - offset) ** 2, axis=1) / (search.step or 1) ** 2
    )
    model["slopes"] = model["anchor_slopes"] + bend.slopes(offset)
    if model["limits"] is not None and base is not old:  # Broyden's update
        move = (base.x - old.x) / search.width
        error = base.constraints - old.constraints - model["limits"] @ move
        model["limits"] = model["limits"] + np.outer(error, move / (move @ move + 1e-300))
