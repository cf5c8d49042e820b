"""The quasi-Newton compass."""

import attrs
import numpy as np

from ... import checks
from ...protocols import Round, Search
from .. import local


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
        if search.lead and search.lead.value < local.merit(model["base"], model):
            model["base"], model["slopes"], search.converged = search.lead, None, None
        search.model, search.centre = model, model["base"].x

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
            hessian = np.eye(search.k) * FIRST * (curvature if curvature > 0 else usual)
        pushed = hessian @ move
        expected, found = move @ pushed, move @ change
        if found < 0.2 * expected and found <= DAMP * expected:
            blend = 0.8 * expected / (expected - found)
            change, found = blend * change + (1 - blend) * pushed, 0.2 * expected
        hessian = hessian + np.outer(change, change / found) - np.outer(pushed, pushed / expected)
        model["hessian"] = hessian if np.isfinite(hessian).all() else None
        search.step = float(np.clip(GROW * np.linalg.norm(move), 0.3 * (search.step or 0), 0.5))
        gained = local.merit(old["base"], model) - local.merit(base, model)
        behind = base.value - search.record if base.value < np.inf else 0.0
        small = gained <= max(self.tolerance * abs(base.objective), BEHIND * behind)
        memory["small"] = memory.get("small", 0) + 1 if small else 0
        if memory["small"] >= 2:
            search.converged = "the steps gain no more"

    def _recover(self, search: Search, round: Round, model: local.Model) -> None:
        """The line search found nothing, so the gradient is wrong, or there is nothing to find."""
        base, memory = model["base"], search.memory(self)
        promised = -round.notes["slope"]
        if (round.values == np.inf).all() and not base.violation and round.results[-1].objective == np.inf:
            round.notes["finished"] = "the runs fail just beyond this point"
        elif promised <= self.tolerance * abs(base.objective) or base.value > search.record + promised:
            search.converged = "the model promises no further gain"
        elif model.get("hessian") is not None and not model["central"]:
            model["central"] = True
        elif model.get("hessian") is None and local.widen(model):
            search.step = None
        else:
            round.notes["finished"] = "no step gains, however short"
        model["slopes"] = None


import os

FIRST = float(os.environ.get("FIRST", 0.1))
DAMP = float(os.environ.get("DAMP", 0.0))
GROW = float(os.environ.get("GROW", 3))
BEHIND = float(os.environ.get("BEHIND", 1e-3))
