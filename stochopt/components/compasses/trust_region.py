"""Gauss-Newton's compass."""

import attrs
import numpy as np

from ... import checks
from ...protocols import Point, Round, Search
from .. import local
from ..courses.model_step import FIRST_RADIUS


@attrs.frozen
class TrustRegion:
    """Accept a step that gains, and trust the model as far as it has earned.

    Between fresh Jacobians it makes Broyden's update. When a fresh model fails on a short step, the
    simulator is rough, and the differences widen. It converges when the model promises less than
    `tolerance` of the value.
    """

    tolerance: float = attrs.field(default=1e-12, validator=checks.positive)
    needs = ("model steps",)
    provides = ("trust radius",)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        notes, model = round.notes, round.notes["model"]
        if "model steps" not in notes:  # the seed failed
            search.centre = search.best.x
            return
        base, fresh = model["base"], "sample" in notes
        steps = [point for point in round.results[notes["model steps"] :] if point.residuals is not None]
        best = min(steps, key=lambda point: local.merit(point, model), default=base)
        gained = local.merit(base, model) - local.merit(best, model)
        quality = gained / notes["promised"] if notes["promised"] > 0 else 0.0
        radius = search.step = search.step or FIRST_RADIUS
        length = notes["length"] if best is base else float(np.linalg.norm((best.x - base.x) / search.width))
        if quality > 0.6:
            search.step = min(max(radius, 2 * length), 2.0)
        elif quality < 0.1 and fresh:
            search.step = max(min(radius, length) * (0.5 if gained > 0 else 0.3), 1e-16)
        if gained > 0:
            model["base"] = best
        if self._is_spent(search, round, fresh, radius, quality):
            model["slopes"] = None
        elif gained > 0 and quality > 0.1 and gained > 0.05 * base.objective and search.workers < search.k:
            _broyden(search, model, base, best)
        elif gained > 0 or not fresh:
            model["slopes"] = None
        else:
            notes["keep"] = True
        model["fresh"] = notes["sample"] if notes.get("keep") else None
        self._follow_best(search, model)

    def _is_spent(self, search: Search, round: Round, fresh: bool, radius: float, quality: float) -> bool:
        """Has this Jacobian nothing more to give? If it was fresh, converge or widen the differences."""
        notes, model, memory = round.notes, round.notes["model"], search.memory(self)
        base = model["base"]
        behind = base.value > search.record * 1.001  # a restart that will not win needs few digits
        hope = notes["promised"] / (base.objective + 1e-300)
        interior = notes["length"] < 0.9 * radius
        if hope < (1e-4 if behind and interior else self.tolerance) or notes["length"] < 1e-15:
            if fresh and interior:
                search.converged = "the model promises no further gain"
            elif fresh:
                notes["finished"] = "no step gains, however short"
            return True
        if not fresh or quality > 0.1:
            memory["miss"] = None if quality > 0.1 else memory.get("miss")
            return False
        tried = round.results[notes["model steps"]]
        if tried.residuals is None:
            if notes["length"] < 1e-4:
                notes["finished"] = "the runs fail just beyond this point"
            return False
        # A smooth model's error falls with the square of the step. Roughness does not.
        move = (tried.x - base.x) / search.width
        miss = (
            float(np.linalg.norm(tried.residuals - base.residuals - model["slopes"] @ move)),
            notes["length"],
        )
        earlier, memory["miss"] = memory.get("miss"), miss
        if not earlier or miss[0] < earlier[0] * (miss[1] / earlier[1]) ** 1.4 or miss[1] > 0.03:
            return False
        memory["miss"] = None
        near = hope < 0.1
        if (near and not model["central"] and model["spacing"].min() > local.FINEST) or local.widen(model):
            model["central"] |= near
            search.step = max(search.step or 0, 30 * miss[1], 3 * float(model["spacing"].min()))
        else:
            notes["finished"] = "the simulator's roughness hides any further gain"
        return True

    def _follow_best(self, search: Search, model: local.Model) -> None:
        """Jump to a clearly better point that was no step: an integer's arm, or a result from outside."""
        best, base = search.best, model["base"]
        assert best
        elsewhere = search.lead or (best.x != base.x)[search.discrete].any()
        if (
            elsewhere
            and best.residuals is not None
            and best.value < local.merit(base, model)
            and not search.noisy
        ):
            model["base"], model["slopes"], model["fresh"], search.converged = best, None, None, None
        search.model, search.centre = model, model["base"].x


def _broyden(search: Search, model: local.Model, old: Point, new: Point) -> None:
    move = (new.x - old.x) / search.width
    for name, told in (("slopes", "residuals"), ("limits", "constraints")):
        if model[name] is not None:
            error = getattr(new, told) - getattr(old, told) - model[name] @ move
            model[name] = model[name] + np.outer(error, move / (move @ move))
