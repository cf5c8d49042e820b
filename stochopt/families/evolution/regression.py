"""A compass for noisy objectives."""

import math

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics import polynomials
from ...numerics.quadratic import Bowl, trust_step
from .messages import Repeat
from .recombination import Recombination

_MOST_POINTS = 3000
_MOST_NUMBERS = 2_000_000  # of residuals in one regression


_REPEATS_KEPT = 15  # the noise may differ from place to place
_WARY_ROUNDS = 10  # after a failure, in which the regression is not followed


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _Sample:
    ids: list[int] = attrs.Factory(list)  # of the runs to regress on
    has_residuals: bool = False
    gaps: list[float] = attrs.Factory(list)  # between the values of repeated points
    is_held_wide: bool = False  # the noise has kept the population from shrinking
    wary_until: int = 0
    estimate: np.ndarray | None = None


@attrs.frozen
class Regression:
    """Recombination that keeps the population's values `contrast` times as spread as the noise.

    The answer is the minimum of a quadratic fitted to all the points nearby, or to their residuals.
    """

    contrast: float = attrs.field(default=2.5, validator=checks.positive)
    needs = ("population", Repeat)
    provides = ("scores", "noise level")
    _recombination: Recombination = attrs.field(factory=Recombination, init=False, repr=False)

    def update(self, search: Search, round: Round) -> None:
        sample, step, repeat = search.state(self, _Sample), search.step, round.get(Repeat)
        self._remember(search, round, sample)
        if repeat:
            gap = abs(float(round.values[-1] - round.values[repeat.row]))
            sample.gaps = [*sample.gaps, *[gap] * math.isfinite(gap)][-_REPEATS_KEPT:]
            round = attrs.evolve(round, points=round.points[:-1], values=round.values[:-1], results=round.results[:-1])
        self._recombination.update(search, round)
        values = np.sort(round.values[np.isfinite(round.values)])
        if repeat and sample.gaps and len(values) > 3 and step:
            noise = 0.886 * np.mean(sample.gaps)  # E|a - b| = 2 sigma / sqrt(pi)
            spread = (values[int(0.8 * len(values))] - values[int(0.15 * len(values))]) / 1.8
            if spread < self.contrast * noise:
                search.step = max(search.step or 0, step * 1.1)
                sample.is_held_wide = True
            reach = 1.0 if search.shape is None else np.linalg.norm(search.shape, axis=0).max()
            search.step = min(search.step or step, 0.3 / reach)
        if sample.is_held_wide and (search.progress > 0.8 or search.rounds % 5 == 0 or sample.has_residuals):
            sample.estimate = self._estimate(search, sample)
        search.estimate = sample.estimate
        if search.estimate is not None and sample.has_residuals:
            search.centre = search.estimate

    def _remember(self, search: Search, round: Round, sample: _Sample) -> None:
        usable = [point for point in round.results if point.value < math.inf]
        if not usable:
            return
        told = usable[0].residuals
        most = max(3 * (search.k + 1), min(_MOST_POINTS, _MOST_NUMBERS // (1 if told is None else len(told))))
        sample.ids = [*sample.ids, *(point.id for point in usable)][-most:]
        sample.has_residuals = told is not None
        if len(usable) < len(round.results):
            sample.wary_until = search.rounds + _WARY_ROUNDS

    def _estimate(self, search: Search, sample: _Sample) -> np.ndarray | None:
        k, (points, values) = search.k, search.history.at(sample.ids)
        if search.shape is None or len(points) < 2 * (k + 1):
            return None
        spread = (search.step or 1) * search.width[:, None] * search.shape
        whiten = np.linalg.inv(spread).T
        recent = points[-max(2 * (k + 1), int(0.15 * len(points))) :]
        origin = np.clip(recent.mean(axis=0), search.low, search.high)
        if search.rounds < sample.wary_until:  # the model knows nothing of failures and constraints
            return origin
        residuals = search.history.residuals(sample.ids)
        told = values if residuals is None else residuals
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
