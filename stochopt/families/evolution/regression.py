"""A compass for noisy objectives."""

import math
from typing import Any

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics import polynomials
from ...numerics.quadratic import Bowl, trust_step
from .recombination import Recombination

_MOST_POINTS = 3000
_MOST_NUMBERS = 2_000_000  # of remembered residuals


@attrs.frozen
class Regression:
    """Recombination that keeps the population's values `contrast` times as spread as the noise.

    The answer is the minimum of a quadratic fitted to all the points nearby, or to their residuals.
    """

    contrast: float = attrs.field(default=2.5, validator=checks.positive)
    needs = ("population", "repeat")
    provides = ("scores", "noise level")

    def update(self, search: Search, round: Round) -> None:
        memory, step = search.memory(self), search.step
        self._remember(search, round, memory)
        if "repeat" in round.notes:
            gap = round.values[-1] - round.values[round.notes["repeat"]]
            memory["gaps"] = [*memory.get("gaps", []), *([abs(float(gap))] if math.isfinite(gap) else [])][
                -15:
            ]
            round = attrs.evolve(
                round, points=round.points[:-1], values=round.values[:-1], results=round.results[:-1]
            )
        Recombination().update(search, round)
        values = np.sort(round.values[np.isfinite(round.values)])
        if "repeat" in round.notes and memory["gaps"] and len(values) > 3 and step:
            noise = 0.886 * np.mean(memory["gaps"])  # E|a - b| = 2 sigma / sqrt(pi)
            spread = (values[int(0.8 * len(values))] - values[int(0.15 * len(values))]) / 1.8
            if spread < self.contrast * noise:
                search.step = max(search.step or 0, step * 1.1)
                memory["held"] = memory.get("held", 0) + 1
            reach = 1.0 if search.shape is None else np.linalg.norm(search.shape, axis=0).max()
            search.step = min(search.step or step, 0.3 / reach)
        search.estimate = None
        if memory.get("held") and (
            search.progress > 0.8 or search.rounds % 5 == 0 or memory["told"].ndim > 1
        ):
            memory["estimate"] = self._estimate(search, memory)
        search.estimate = memory.get("estimate")
        if search.estimate is not None and memory["told"].ndim > 1:
            search.centre = search.estimate

    def _remember(self, search: Search, round: Round, memory: dict[str, Any]) -> None:
        usable = [point for point in round.results if point.value < math.inf]
        if not usable:
            return
        told = np.array([point.value if point.residuals is None else point.residuals for point in usable])
        most = max(3 * (search.k + 1), min(_MOST_POINTS, _MOST_NUMBERS // told[0].size))
        for name, new in (("points", np.array([point.x for point in usable])), ("told", told)):
            memory[name] = (np.concatenate([memory[name], new]) if name in memory else new)[-most:]
        if len(usable) < len(round.results):
            memory["edge"] = search.rounds

    def _estimate(self, search: Search, memory: dict[str, Any]) -> np.ndarray | None:
        k, points, told = search.k, memory["points"], memory["told"]
        if search.shape is None or len(points) < 2 * (k + 1):
            return None
        spread = (search.step or 1) * search.width[:, None] * search.shape
        whiten = np.linalg.inv(spread).T
        recent = points[-max(2 * (k + 1), int(0.15 * len(points))) :]
        origin = np.clip(recent.mean(axis=0), search.low, search.high)
        if (
            search.rounds - memory.get("edge", -99) < 10
        ):  # the model knows nothing of failures and constraints
            return origin
        z = (points - origin) @ whiten
        distances = np.einsum("ij,ij->i", z, z)
        scale = np.median(distances[-len(recent) :]) * 1.5
        weights = 1 / (1 + (distances / scale) ** 3)
        effective = np.sum(weights**2) ** 2 / np.sum(weights**4)
        counts = [n for n in polynomials.term_counts(k) if 2 * n <= effective]
        if len(counts) < 1 + (told.ndim == 1):
            return origin
        fit = polynomials.fit(polynomials.terms(z, counts[-1]), told - told[-1], weights, 1e-10)
        if told.ndim > 1:
            bowl = Bowl.of_jacobian(fit[0] + told[-1], fit[1 : k + 1].T)
        else:
            bowl = Bowl.of_hessian(*polynomials.Quadratic.of(fit, k))
            bowl = bowl._replace(curvatures=np.maximum(bowl.curvatures, 0.2 * bowl.curvatures.mean()))
        walls = np.vstack([spread, -spread]), np.concatenate([search.high - origin, origin - search.low])
        found = trust_step(bowl, math.sqrt(scale), *walls)
        return origin + spread @ found.move if found and np.isfinite(found.move).all() else origin
