"""Gauss-Newton's course."""

import attrs
import numpy as np

from ...numerics.quadratic import Bowl, damped_step, trust_step
from ...protocols import Point, Round, Search
from .. import local

FIRST_RADIUS = 0.3
_OTHER_RADII = (0.4, 2.5, 0.15)  # tried beside the trusted one when workers are free


def _residuals(point: Point) -> np.ndarray | None:
    return point.residuals


@attrs.frozen
class ModelStep:
    """Differences, unless the search has a Jacobian; the model's best step; and a correction if that fails."""

    provides = ("model steps",)
    needs = ("trust radius",)
    takes = ("residuals",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        notes = round.notes
        model = notes["model"] = notes.get("model") or local.model_of(search)
        if round.batches == 0 and (model["base"] is None or (model["base"].x != round.seeds[0]).any()):
            model["base"] = model["slopes"] = None
            return round.seeds[:1]
        if model["base"] is None:
            if round.results[0].residuals is None:
                return None
            model["base"] = round.results[0]
        if model["slopes"] is None:
            arms = local.measure(search, round, model, _residuals)
            if arms is not None:
                return arms
        elif model.get("fresh"):  # a failed step left the last round's Jacobian as it was
            notes.setdefault("sample", model["fresh"])
        if "model steps" not in notes:
            return self._steps(search, round, model)
        return None if "corrected" in notes else self._correction(search, round, model)

    def _steps(self, search: Search, round: Round, model: local.Model) -> np.ndarray | None:
        base, radius = model["base"], search.step or FIRST_RADIUS
        bowl = Bowl.of_jacobian(base.residuals, model["slopes"])
        radii = [radius] + [radius * factor for factor in _OTHER_RADII[: search.workers - 1]]
        steps = [
            local.constrained_step(search, model, lambda *walls, r=r: trust_step(bowl, r, *walls))
            for r in radii
        ]
        local.raise_penalty(model, 2 * steps[0].multipliers)
        # Regaining the constraints may ask for more than the radius.
        moves = [
            step.move * min(1, 1.1 * r / (np.linalg.norm(step.move) + 1e-300))
            for step, r in zip(steps, radii)
        ]
        moves = [step.move if search.discrete.any() else move for step, move in zip(steps, moves)]
        promised = 2 * bowl.gain(moves[0]) + local.violation_removed(model, moves[0])
        round.notes.update(
            {"model steps": len(round.results), "promised": promised, "damping": steps[0].damping}
        )
        round.notes["length"] = float(np.linalg.norm(moves[0]))
        if promised <= 1e-14 * base.objective:  # the round still needs a point, and this one costs nothing
            return base.x[None]
        return base.x + np.array(moves) * search.width

    def _correction(self, search: Search, round: Round, model: local.Model) -> np.ndarray | None:
        """A failed step shows how the residuals bend along it, so take the same step around that bend."""
        notes, base = round.notes, model["base"]
        notes["corrected"] = True
        tried = round.results[notes["model steps"] :]
        gained = local.merit(base, model) - min(local.merit(point, model) for point in tried)
        if tried[0].residuals is None or gained > 0.5 * notes["promised"] or "sample" not in notes:
            return None
        move = (tried[0].x - base.x) / search.width
        bent = tried[0].residuals - model["slopes"] @ move
        bend = (
            0.0
            if base.constraints is None
            else tried[0].constraints - base.constraints - model["limits"] @ move
        )
        bowl = Bowl.of_jacobian(bent, model["slopes"])
        second = local.constrained_step(
            search, model, lambda *walls: damped_step(bowl, notes["damping"], *walls), bend
        )
        expected = bent + model["slopes"] @ second.move
        hoped = local.merit(base, model) - expected @ expected
        if np.linalg.norm(second.move - move) > np.linalg.norm(move) or hoped < max(
            1.5 * gained, 0.1 * notes["promised"]
        ):
            return None
        return (base.x + second.move * search.width)[None]
