"""The update of active CMA-ES. Equation numbers are those of Hansen's tutorial (2016)."""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from .messages import Screening


class _Rates(NamedTuple):
    weights: np.ndarray
    parents: int
    mass: float  # mu_eff
    step_path: float  # c_sigma
    damping: float  # d_sigma
    path: float  # c_c
    rank_one: float  # c_1
    rank_mu: float  # c_mu
    expected_length: float


@functools.cache
def _rates(k: int, size: int, active: bool) -> _Rates:
    """Equations 49 to 58."""
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = raw[: size // 2], raw[size // 2 :]
    mass, bad_mass = good.sum() ** 2 / (good @ good), bad.sum() ** 2 / (bad @ bad)
    rank_one = 2 / ((k + 1.3) ** 2 + mass)
    rank_mu = min(1 - rank_one, 2 * (0.25 + mass - 2 + 1 / mass) / ((k + 2) ** 2 + mass))
    negative = min(1 + rank_one / rank_mu, 1 + 2 * bad_mass / (mass + 2), (1 - rank_one - rank_mu) / (k * rank_mu))
    step_path = (mass + 2) / (k + mass + 5)
    return _Rates(
        weights=np.concatenate([good / good.sum(), active * negative * bad / -bad.sum()]),
        parents=len(good),
        mass=mass,
        step_path=step_path,
        damping=1 + 2 * max(0, math.sqrt((mass - 1) / (k + 1)) - 1) + step_path,
        path=(4 + mass / k) / (k + 4 + 2 * mass / k),
        rank_one=rank_one,
        rank_mu=rank_mu,
        expected_length=math.sqrt(k) * (1 - 1 / (4 * k) + 1 / (21 * k * k)),
    )


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Strategy:
    """What CMA-ES learns, beside the search's step and shape."""

    covariance: np.ndarray = np.empty(0)
    whiten: np.ndarray = np.empty(0)
    path: np.ndarray = np.empty(0)
    step_path: np.ndarray = np.empty(0)
    generation: int = 0
    decomposed: int = 0  # the generation in which the shape was last worked out
    lengths: tuple[float, float] | None = None  # of the shape's shortest and longest axes
    levels: list[float] = attrs.Factory(list)  # the best value of each recent generation
    spent: int = -1  # the runs made by the last of them


@attrs.frozen
class Recombination:
    """Move to the weighted mean of the better half, and adapt the step and the shape.

    If `active`, the worse half shrinks the shape. It converges when the values differ by less than
    `tolerance` of their size.
    """

    active: bool = attrs.field(default=True, validator=checks.flag)
    tolerance: float = attrs.field(default=1e-13, validator=checks.positive)
    needs = ("population",)
    provides = ("scores",)

    def update(self, search: Search, round: Round) -> None:
        strategy = search.state(self, Strategy)
        assert search.best
        if not strategy.path.size:
            strategy.covariance, strategy.whiten = np.eye(search.k), np.eye(search.k)
            strategy.path, strategy.step_path = np.zeros(search.k), np.zeros(search.k)
        step = search.step = search.step or 0.2
        candidates = _ranked(search, round, strategy.whiten / (step * search.width))
        if len(candidates) >= 2 and round.best.objective < math.inf:
            self._adapt(search, strategy, (candidates - search.centre) / (step * search.width))
            search.converged = self._ending(search, round, strategy)
        else:  # nothing to rank: draw nearer to a point that works
            search.centre, search.step = (search.centre + search.best.x) / 2, 0.8 * step
        if search.lead:
            search.centre = search.lead.x

    def _adapt(self, search: Search, strategy: Strategy, y: np.ndarray) -> None:
        k, step = search.k, search.step or 0.2
        rates = _rates(k, len(y), self.active)
        z = y @ strategy.whiten.T
        squares = np.einsum("ij,ij->i", z, z) + 1e-300
        # A point that was not drawn from the Gaussian may be far too long (Hansen 2011).
        longest = math.sqrt(k) + 2 * k / (k + 2) + 1
        if squares.max() > longest**2:
            shrink = np.minimum(1, longest / np.sqrt(squares))
            y, z, squares = y * shrink[:, None], z * shrink[:, None], squares * shrink**2
        parents = rates.weights[: rates.parents]
        shift = parents @ y[: rates.parents]
        search.centre = search.centre + step * search.width * shift  # 42
        generation = strategy.generation = strategy.generation + 1

        c = rates.step_path
        kick = math.sqrt(c * (2 - c) * rates.mass) * (parents @ z[: rates.parents])
        step_path = strategy.step_path = (1 - c) * strategy.step_path + kick  # 43
        length = math.sqrt(step_path @ step_path) / rates.expected_length
        search.step = step * math.exp(min(1.0, c / rates.damping * (length - 1)))  # 44
        steady = length / math.sqrt(1 - (1 - c) ** (2 * generation)) < 1.4 + 2 / (k + 1)

        c = rates.path
        path = strategy.path = (1 - c) * strategy.path + steady * math.sqrt(c * (2 - c) * rates.mass) * shift  # 45
        weights = rates.weights.copy()
        weights[rates.parents :] *= k / squares[rates.parents :]  # 46
        kept = 1 + rates.rank_one * ((not steady) * c * (2 - c) - 1) - rates.rank_mu * rates.weights.sum()
        covariance = kept * strategy.covariance + (rates.rank_mu * weights * y.T) @ y
        covariance += rates.rank_one * path * path[:, None]  # 47
        strategy.covariance = covariance
        if generation - strategy.decomposed >= 0.5 / (k * (rates.rank_one + rates.rank_mu)):
            self._decompose(search, strategy)

    def _decompose(self, search: Search, strategy: Strategy) -> None:
        covariance, step = strategy.covariance, search.step or 0.2
        if search.discrete.any():  # an integer must keep a chance of changing
            least = search.discrete * (0.4 / (1 + 0.4 * math.log(search.k)) / (step * search.width)) ** 2
            covariance += np.diag(np.maximum(least - np.diag(covariance), 0))
        variances, axes = np.linalg.eigh(covariance)
        lengths = np.sqrt(np.maximum(variances, 1e-15 * variances[-1]))
        search.shape, strategy.whiten = axes * lengths, (axes / lengths) @ axes.T
        search.step = min(step, 1 / lengths[-1])
        strategy.decomposed = strategy.generation
        strategy.lengths = (float(lengths[0]), float(lengths[-1]))

    def _ending(self, search: Search, round: Round, strategy: Strategy) -> str | None:
        if search.noisy or strategy.lengths is None:
            return None
        levels, (shortest, longest) = strategy.levels, strategy.lengths
        if search.spent == strategy.spent:  # only known points, which say nothing of the spread
            return None
        strategy.spent = search.spent
        levels.append(float(round.values.min()))
        window = 10 + math.ceil(30 * search.k / len(round.seeds))
        del levels[: -4 * window]
        if (search.step or 0) * longest < 1e-14 or longest > 3e7 * shortest:
            return "the step fell to machine precision"
        recent = levels[-window // 2 :]
        if len(levels) >= window // 2:  # a restart that is far behind the best needs few digits
            low = min(recent)
            if max(recent) - low <= max(self.tolerance * abs(low), 0.01 * (low - search.record)):
                return "the values no longer change"
        if len(levels) == 4 * window and strategy.generation % 10 == 0:
            early, late = sorted(levels[:window]), sorted(levels[-window:])
            if late[window // 2] >= early[window // 2] and late[0] >= early[0]:
                return "the search has stagnated"
        return None


def _ranked(search: Search, round: Round, whiten: np.ndarray) -> np.ndarray:
    """The candidates, best first. One that the engine had to move ranks lower the farther it was moved."""
    generation = round.get(Screening)
    by_model = generation is not None and not generation.is_complete
    if generation and by_model:
        candidates, scores = generation.candidates, generation.scores
        placed = np.minimum(np.maximum(candidates, search.low), search.high)
    else:
        drawn = round.seeds if len(round.seeds) == len(round.points) else round.points
        candidates = generation.candidates[generation.paid] if generation else drawn
        scores, placed = round.values, round.points
    moved = candidates - placed
    if scores.max() < math.inf and not moved.any():
        return candidates[scores.argsort(kind="stable")]
    order = scores.argsort(kind="stable") if by_model else np.array(round.order())
    distances = np.square((moved * ~search.discrete) @ whiten.T).sum(axis=1)[order]
    places = np.arange(len(order)) + 0.3 * len(order) * distances / search.k + 1e9 * (scores[order] == math.inf)
    return candidates[order[places.argsort(kind="stable")]]
