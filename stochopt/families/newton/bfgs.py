"""The quasi-Newton compass."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Point, Round, Search
from ...core.scales import likely_width
from ..boundary.messages import Edge
from ..boundary.walls import behind, merit
from .model import Line, Model, Slopes

# BFGS soon corrects a curvature that is too small, and is slow to correct one that is too large.
_FIRST_CURVATURE = 1e-6
_HOPELESS = 1e-3  # a restart that gains this share of its gap in a round will not overtake
_ROUGH = 1e-6  # of the value: a promise this large that no step keeps shows roughness, not rounding
_NEAR_ZERO = 1e-8
_SHORTEST = 1e-9


@attrs.define
class _Progress:
    small_gains: int = 0  # in a row
    highest: float = -np.inf  # of the bases' values
    widened_at: int = -1  # a base's id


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
        model = round.get(Model)
        line = round.get(Line)
        progress = search.state(self, _Progress)
        if model is None or model.base is None:  # the seed failed
            search.centre = search.best.x
            return
        progress.highest = max(progress.highest, (line.start.base if line else model.base).objective)
        if line and model.slopes and model.base.id != line.start.base.id:
            self._learn(search, round, model, line, model.slopes)
        elif line:
            self._recover(search, round, model, line, progress)
        # A better point that was no step: a lead, or once the steps have ended, an integer's difference.
        best, is_over = search.best, model.hold_integers or search.converged
        elsewhere = search.lead or (is_over and (best.x != model.base.x)[search.discrete].any())
        if elsewhere and not search.noisy and best.value < merit(model.base, model.penalty):
            model.base, model.slopes, model.gained, search.converged = best, None, np.inf, None
        search.centre = model.base.x

    def _negligible(self, base: Point, progress: _Progress) -> float:
        """A value that falls to zero has no size of its own, so the way that it has come stands in."""
        return self.tolerance * max(abs(base.objective), _NEAR_ZERO * (progress.highest - base.objective))

    def _learn(self, search: Search, round: Round, model: Model, line: Line, new: Slopes) -> None:
        old, progress = line.start, search.state(self, _Progress)
        move = (new.base.x - old.base.x) / likely_width(search.width, search.scale)
        change = new.gradient - old.gradient
        if new.limits is not None:  # the curvature that matters is the Lagrangian's
            change = change + line.multipliers @ (new.limits - old.limits)
        hessian = model.hessian
        if hessian is None:
            curvature = move @ change / (move @ move)
            usual = np.linalg.norm(old.gradient) / np.linalg.norm(move)
            hessian = np.eye(search.k) * _FIRST_CURVATURE * (curvature if curvature > 0 else usual)
        model.hessian = _updated(hessian, move, change)
        search.step = float(np.clip(3 * np.linalg.norm(move), 0.3 * (search.step or 0), 0.5))
        gained = merit(old.base, model.penalty) - merit(new.base, model.penalty)
        model.gained = np.inf if round.get(Edge) else gained  # an edge cuts gains short, whatever the curvature
        is_small = gained <= max(self._negligible(new.base, progress), _HOPELESS * behind(search))
        progress.small_gains = progress.small_gains + 1 if is_small else 0
        if progress.small_gains >= 2:
            search.converged = "the steps gain no more"

    def _recover(self, search: Search, round: Round, model: Model, line: Line, progress: _Progress) -> None:
        """The line search found nothing, so the gradient is wrong, or there is nothing to find."""
        base = line.start.base
        if line.direction[search.discrete].any():
            model.hold_integers = True
            return
        if round.results[len(line.lengths) - 1].objective == np.inf:  # which says nothing of the gradient
            search.step = min(line.lengths) * float(np.linalg.norm(line.direction))
            if search.step < _SHORTEST:
                round.notes["finished"] = "the runs fail just beyond this point"
            return
        is_rough = line.promised > _ROUGH * abs(base.objective) and progress.widened_at != base.id
        if line.promised <= self._negligible(base, progress) or line.promised < behind(search):
            search.converged = "the model promises no further gain"
        elif model.hessian is not None and not model.central:
            model.central = True
        elif (model.hessian is None or is_rough) and model.widen():
            progress.widened_at, model.gained = base.id, np.inf
        else:
            round.notes["finished"] = "no step gains, however short"
        model.slopes = None


def _updated(hessian: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray | None:
    pushed = hessian @ move
    expected, found = move @ pushed, move @ change
    if found <= 0:  # Powell's damping, with his constants
        blend = 0.8 * expected / (expected - found)
        change, found = blend * change + (1 - blend) * pushed, 0.2 * expected
    hessian = hessian + np.outer(change, change / found) - np.outer(pushed, pushed / expected)
    return hessian if np.isfinite(hessian).all() else None
