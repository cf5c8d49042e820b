"""Compasses that move to one of the points they have seen."""

import math

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from .courses import Reflection


@attrs.frozen
class Greedy:
    """Move to the best point so far."""

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        search.centre = search.best.x


@attrs.define
class _Streak:
    length: int = 0  # of gains in a row, or if negative of rounds without one


@attrs.frozen
class BiasedStep:
    """Greedy, with the step and bias of Solis and Wets (1981).

    The step doubles after `successes` gains in a row, and halves after `failures` rounds without one.
    """

    successes: int = attrs.field(default=5, validator=checks.whole())
    failures: int = attrs.field(default=3, validator=checks.whole())

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        state, reflection = search.state(self, _Streak), round.get(Reflection)
        move = search.best.x - search.centre
        bias = np.zeros(search.k) if search.bias is None else search.bias
        streak, step = state.length, search.step or 0.2
        if move.any():
            search.bias = (1 if reflection and reflection.was_tried else 0.2) * bias + 0.4 * move
            streak = max(streak, 0) + 1
        elif search.rounds:
            search.bias = bias / 2
            streak = min(streak, 0) - 1
        if streak in (self.successes, -self.failures):
            step, streak = min(2 * step, 1.0) if streak > 0 else step / 2, 0
        search.centre, search.step, state.length = search.best.x, step, streak
        if step < 1e-15:
            search.converged = "the step fell to machine precision"


@attrs.define
class _Chain:
    level: float = math.inf  # the value at the centre
    changes: list[float] = attrs.Factory(list)  # in value, over the first rounds


@attrs.frozen
class Metropolis:
    """Accept a worse point with probability exp(-rise / T).

    If `sigma` is the "temperature", T is sigma times `scale`, and the step adapts until a third of the
    moves are accepted. If it is the "step", T is sigma² times `scale`. By default `scale` is the mean
    change in value over the first rounds.
    """

    sigma: str = attrs.field(default="temperature", validator=checks.one_of("temperature", "step"))
    scale: float | None = attrs.field(default=None, validator=checks.positive)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        chain, candidate = search.state(self, _Chain), search.lead or round.best
        level = chain.level
        if level == math.inf:
            candidate = search.best
        rise, changes = candidate.value - level, chain.changes
        if math.isfinite(rise) and rise and len(changes) < 20:
            changes.append(abs(rise))
        scale = self.scale or sum(changes) / max(1, len(changes))
        temperature = scale * search.sigma ** (2 if self.sigma == "step" else 1)
        accepted = level == math.inf or rise <= -temperature * math.log1p(-search.rng.random())
        if accepted:
            search.centre, chain.level = candidate.x, candidate.value
        adapted = min(0.5, (search.step or 0.2) * math.exp(0.1 * (accepted - 1 / 3)))
        search.step = max(1e-15, search.sigma if self.sigma == "step" else adapted)
