"""Gauss-Newton's course."""

import functools

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics.quadratic import Bowl, damped_step, trust_step
from . import local

FIRST_RADIUS = 0.6
_STRIDE = 0.01  # of the way from the last Jacobian
_OTHER_RADII = (0.4, 2.5, 0.15)  # tried beside the trusted one when workers are free


@attrs.frozen
class ModelStep:
    """Differences, unless the search has a Jacobian; the model's best step; and a correction if that fails."""

    provides = ("model steps",)
    needs = ("trust radius",)
    takes = ("residuals",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        notes, model = round.notes, local.working_model(search, round)
        if model["base"] is None or model["base"].residuals is None:
            return None if round.batches else round.seeds[:1]
        if model["slopes"] is None:
            # Differences far finer than the last move gain nothing, and lose a rough simulator's digits.
            if moved := _moved(search, model):
                model["stride"] = min(_STRIDE * moved, model["longest stride"])
            arms = local.measure(search, round, model, "residuals")
            if arms is not None:
                return arms
            model.update(anchor=model["base"], anchor_slopes=model["slopes"])
        if "model steps" not in notes:
            return self._steps(search, round, model)
        return None if "corrected" in notes else self._correction(search, round, model)

    def _steps(self, search: Search, round: Round, model: local.Model) -> np.ndarray:
        base, radius = model["base"], search.step or FIRST_RADIUS
        bowl = Bowl.of_jacobian(base.residuals, model["slopes"])
        steps, moves = [], []
        for reach in [radius] + [radius * factor for factor in _OTHER_RADII[: search.workers - 1]]:
            steps.append(local.constrained_step(search, round, functools.partial(trust_step, bowl, reach)))
            # Regaining the constraints may ask for more than the radius.
            share = min(1, 1.1 * reach / (np.linalg.norm(steps[-1].move) + 1e-300))
            moves.append(steps[-1].move * np.where(search.discrete, 1, share))
        local.raise_penalty(model, 2 * steps[0].multipliers)
        move = moves[0]
        promised = 2 * bowl.gain(move) + local.violation_removed(model, move)
        round.notes.update({"model steps": len(round.results), "promised": promised})
        round.notes["from"], round.notes["steps"] = base.x, [len(round.results)]
        round.notes.update(damping=steps[0].damping, length=float(np.linalg.norm(move)))
        if promised <= 1e-14 * base.objective:  # the round still needs a point, and this one costs nothing
            return base.x[None]
        return base.x + np.array(moves) * search.width

    def _correction(self, search: Search, round: Round, model: local.Model) -> np.ndarray | None:
        """A failed step shows how the residuals bend along it, so take it again around that bend."""
        notes, base = round.notes, model["base"]
        notes["corrected"] = True
        tried = round.results[notes["model steps"] :]
        gained = local.merit(base, model) - min(local.merit(point, model) for point in tried)
        if tried[0].residuals is None or gained > 0.1 * notes["promised"] or base.id != model["anchor"].id:
            return None
        move = (tried[0].x - base.x) / search.width
        bent = tried[0].residuals - model["slopes"] @ move
        bend = (
            0.0
            if base.constraints is None
            else tried[0].constraints - base.constraints - model["limits"] @ move
        )
        solve = functools.partial(damped_step, Bowl.of_jacobian(bent, model["slopes"]), notes["damping"])
        second = local.constrained_step(search, round, solve, bend).move
        hoped = local.merit(base, model) - np.sum((bent + model["slopes"] @ second) ** 2)
        if np.linalg.norm(second - move) > np.linalg.norm(move) or hoped < 0.2 * notes["promised"]:
            return None
        return (base.x + second * search.width)[None]


def _moved(search: Search, model: local.Model) -> float:
    """How far the base is from the last Jacobian's. A move along a narrow valley counts for less than its length."""
    base, anchor = model["base"], model.get("anchor")
    if anchor is None:  # a fit from a new start has far to go; one that takes up an earlier best has not
        return float(base.id <= search.k or base.value > search.record)
    steepest = np.linalg.norm(model["anchor_slopes"], axis=0).max() + 1e-300
    across = np.linalg.norm(base.residuals - anchor.residuals) / steepest
    return float(min(np.linalg.norm((base.x - anchor.x) / search.width), 5 * across))
