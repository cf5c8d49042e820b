"""The quasi-Newton compass."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from . import local

# BFGS soon corrects a curvature that is too small, and is slow to correct one that is too large.
_FIRST_CURVATURE = 1e-6


@attrs.frozen
class Bfgs:
    """Learn the curvature from successive gradients, with Powell's (1978) damping.

    When a line search fails, the differences become central, and then wider. It converges when rounds gain
    less than `tolerance` of the value.
    """

    tolerance: float = attrs.field(default=1e-13, validator=checks.positive)
    needs = ("secant",)
    provides = ("hessian",)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        notes, model = round.notes, round.notes["model"]
        if model["base"] is None:  # the seed failed
            search.centre = search.best.x
            return
        if "secant" in notes:
            self._learn(search, round, notes["secant"], model)
        elif "lengths" in notes:
            self._recover(search, round, model)
        local.follow_best(search, model, arms=model["held"] or bool(search.converged))

    def _learn(self, search: Search, round: Round, old: local.Model, model: local.Model) -> None:
        memory, base = search.memory(self), model["base"]
        move = (base.x - old["base"].x) / search.width
        change = model["slopes"][0] - old["slopes"][0]
        if model["limits"] is not None:  # the curvature that matters is the Lagrangian's
            change = change + round.notes["multipliers"] @ (model["limits"] - old["limits"])
        hessian = model.get("hessian")
        if hessian is None:
            curvature = move @ change / (move @ move)
            usual = np.linalg.norm(old["slopes"]) / np.linalg.norm(move)
            hessian = np.eye(search.k) * _FIRST_CURVATURE * (curvature if curvature > 0 else usual)
        pushed = hessian @ move
        expected, found = move @ pushed, move @ change
        if found <= 0:
            blend = 0.8 * expected / (expected - found)
            change, found = blend * change + (1 - blend) * pushed, 0.2 * expected
        hessian = hessian + np.outer(change, change / found) - np.outer(pushed, pushed / expected)
        model["hessian"] = hessian if np.isfinite(hessian).all() else None
        search.step = float(np.clip(3 * np.linalg.norm(move), 0.3 * (search.step or 0), 0.5))
        gained = local.merit(old["base"], model) - local.merit(base, model)
        model["gained"] = (
            np.inf if model["edge"] else gained
        )  # an edge cuts gains short, whatever the curvature
        small = gained <= max(self.tolerance * abs(base.objective), 1e-3 * local.behind(search))
        memory["small"] = memory.get("small", 0) + 1 if small else 0
        if memory["small"] >= 2:
            search.converged = "the steps gain no more"

    def _recover(self, search: Search, round: Round, model: local.Model) -> None:
        """The line search found nothing, so the gradient is wrong, or there is nothing to find."""
        base, memory = model["base"], search.memory(self)
        promised = round.notes["promised"]
        if round.notes["direction"][search.discrete].any():
            model["held"] = True  # go on with the real parameters alone
            return
        if round.results[-1].objective == np.inf:  # every run failed, which says nothing of the gradient
            search.step = min(round.notes["lengths"]) * np.linalg.norm(round.notes["direction"])
            if search.step < 1e-9:
                round.notes["finished"] = "the runs fail just beyond this point"
            return
        if promised <= self.tolerance * abs(base.objective) or promised < local.behind(search):
            search.converged = "the model promises no further gain"
        elif model.get("hessian") is not None and not model["central"]:
            model["central"] = True
        elif (
            model.get("hessian") is None
            or (promised > 1e-6 * abs(base.objective) and memory.get("widened at") != base.id)
        ) and local.widen(model):
            memory["widened at"], model["gained"] = base.id, np.inf
        else:
            round.notes["finished"] = "no step gains, however short"
        model["slopes"] = None
