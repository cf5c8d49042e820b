"""The update of active CMA-ES. Symbols and equation numbers are those of Hansen's tutorial (2016).

The mean m is the search's centre, σ is its step, and its shape is a root of the covariance C. A candidate x has
y = (x - m) / (σ width), which is drawn from N(0, C), and z = C^(-1/2) y. A constant with no source was found by trial.
"""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics.arrays import TINY, squared_norms
from .screened import Screening

_DEFAULT_STEP = 0.2  # of the box, if the seeds have set none
_AFTER_FAILURE = 0.8  # of the step, after a generation with nothing to rank
_LEAST_VARIANCE = 1e-15  # of the largest: smaller eigenvalues of C are rounding

# Ranking.
_REPAIR_PENALTY = 0.3  # of the population: the places lost by a candidate that was moved by the length of a usual draw
_FAILURE_PENALTY = 1e9  # places, which puts a candidate last

# Ending.
_SHORTEST_AXIS = 1e-14  # of the box
_MOST_ELONGATION = 3e7  # of the shape: just below what `_LEAST_VARIANCE` allows
_FAR_BEHIND = 0.01  # of a restart's gap to the best value: it needs no more digits than this
_STAGNATION_WINDOWS = 4


class _Rates(NamedTuple):
    weights: np.ndarray  # for each rank: the first mu sum to 1, and the others are negative or zero
    mu: int  # how many parents
    mu_eff: float  # how many they are worth, given their weights
    c_sigma: float  # the learning rate of the path for σ
    d_sigma: float  # the damping of σ
    c_c: float  # the learning rate of the path for C
    c_1: float  # that of the rank-one update
    c_mu: float  # that of the rank-mu update
    expected_length: float  # E|N(0, I)|


@functools.cache
def _rates(k: int, size: int, active: bool) -> _Rates:
    """The default settings for k parameters and a population of this size."""
    raw_weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # (49)
    mu = size // 2
    good, bad = raw_weights[:mu], raw_weights[mu:]
    mu_eff = good.sum() ** 2 / (good @ good)
    mu_eff_of_bad = bad.sum() ** 2 / (bad @ bad)
    c_1 = 2 / ((k + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, 2 * (0.25 + mu_eff - 2 + 1 / mu_eff) / ((k + 2) ** 2 + mu_eff))
    c_sigma = (mu_eff + 2) / (k + mu_eff + 5)  # (55)
    negative_sum = 0.0
    if active:
        negative_sum = min(
            1 + c_1 / c_mu,  # (50)
            1 + 2 * mu_eff_of_bad / (mu_eff + 2),  # (51)
            (1 - c_1 - c_mu) / (k * c_mu),  # (52), which keeps C positive definite
        )
    return _Rates(
        weights=np.concatenate([good / good.sum(), negative_sum * bad / -bad.sum()]),  # (53)
        mu=mu,
        mu_eff=mu_eff,
        c_sigma=c_sigma,
        d_sigma=1 + 2 * max(0, math.sqrt((mu_eff - 1) / (k + 1)) - 1) + c_sigma,  # (55)
        c_c=(4 + mu_eff / k) / (k + 4 + 2 * mu_eff / k),  # (56)
        c_1=c_1,
        c_mu=c_mu,
        expected_length=math.sqrt(k) * (1 - 1 / (4 * k) + 1 / (21 * k * k)),
    )


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _Strategy:
    """What CMA-ES learns, beside the search's centre, step and shape."""

    covariance: np.ndarray = np.empty(0)  # C
    whiten: np.ndarray = np.empty(0)  # C^(-1/2), as of the last decomposition
    covariance_path: np.ndarray = np.empty(0)  # p_c
    step_path: np.ndarray = np.empty(0)  # p_σ
    generation: int = 0
    decomposed_at: int = 0  # the generation in which the shape was last worked out
    axis_lengths: tuple[float, float] | None = None  # of the shape's shortest and longest axes
    best_values: list[float] = attrs.Factory(list)  # of each recent generation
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
    is_dense = True

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        strategy = search.state(self, _Strategy)
        if not strategy.covariance.size:
            strategy.covariance, strategy.whiten = np.eye(search.k), np.eye(search.k)
            strategy.covariance_path, strategy.step_path = np.zeros(search.k), np.zeros(search.k)
        step = search.step or _DEFAULT_STEP
        spread = step * search.width
        candidates = _ranked(search, round, strategy.whiten / spread)
        if len(candidates) >= 2 and round.best.objective < math.inf:
            self._adapt(search, strategy, step, (candidates - search.centre) / spread)
            search.converged = self._convergence(search, round, strategy)
        else:  # nothing to rank: draw nearer to a point that works
            search.centre = (search.centre + search.best.x) / 2
            search.step = _AFTER_FAILURE * step
        if search.lead:
            search.centre = search.lead.x

    def _adapt(self, search: Search, strategy: _Strategy, step: float, y: np.ndarray) -> None:
        """One generation's update, from the candidates y (size, k), which have the best first."""
        k = search.k
        weights, mu, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu, expected_length = _rates(k, len(y), self.active)
        y, z, z_squares = _within_usual_length(y, strategy.whiten)
        strategy.generation += 1

        # The mean.
        mean_y = weights[:mu] @ y[:mu]  # (41)
        search.centre = search.centre + step * search.width * mean_y

        # The step grows if the mean's recent moves add up to more than a random walk's would.
        mean_z = weights[:mu] @ z[:mu]
        step_path = (1 - c_sigma) * strategy.step_path + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * mean_z
        strategy.step_path = step_path
        relative_length = math.sqrt(step_path @ step_path) / expected_length
        search.step = step * math.exp(min(1.0, c_sigma / d_sigma * (relative_length - 1)))

        # While the step is growing fast, h_σ = 0 keeps C from growing too.
        unbiased_length = relative_length / math.sqrt(1 - (1 - c_sigma) ** (2 * strategy.generation))
        h_sigma = 1.0 if unbiased_length < 1.4 + 2 / (k + 1) else 0.0
        path = (1 - c_c) * strategy.covariance_path + h_sigma * math.sqrt(c_c * (2 - c_c) * mu_eff) * mean_y  # (45)
        strategy.covariance_path = path

        # The covariance.
        scaled_weights = weights.copy()
        scaled_weights[mu:] *= k / z_squares[mu:]  # (46)
        kept = 1 + c_1 * ((1 - h_sigma) * c_c * (2 - c_c) - 1) - c_mu * weights.sum()
        covariance = kept * strategy.covariance + (c_mu * scaled_weights * y.T) @ y  # (47)
        covariance += c_1 * path * path[:, None]
        strategy.covariance = covariance

        # A decomposition takes k³ operations, so it waits until C has changed enough.
        if strategy.generation - strategy.decomposed_at >= 0.5 / (k * (c_1 + c_mu)):
            _decompose(search, strategy)

    def _convergence(self, search: Search, round: Round, strategy: _Strategy) -> str | None:
        if search.noisy or strategy.axis_lengths is None:
            return None
        if search.spent == strategy.spent:  # only known points, which say nothing of the spread
            return None
        strategy.spent = search.spent
        window = 10 + math.ceil(30 * search.k / len(round.seeds))  # generations, as in the tutorial's stopping rules
        values = strategy.best_values
        values.append(float(round.values.min()))
        del values[: -_STAGNATION_WINDOWS * window]

        shortest, longest = strategy.axis_lengths
        if (search.step or 0) * longest < _SHORTEST_AXIS or longest > _MOST_ELONGATION * shortest:
            return "the step fell to machine precision"
        if len(values) >= window // 2:
            recent = values[-window // 2 :]
            lowest = min(recent)
            if max(recent) - lowest <= max(self.tolerance * abs(lowest), _FAR_BEHIND * (lowest - search.record)):
                return "the values no longer change"
        is_test_due = len(values) == _STAGNATION_WINDOWS * window and strategy.generation % 10 == 0
        if is_test_due and _is_no_better(values[-window:], values[:window]):
            return "the search has stagnated"
        return None


def _within_usual_length(y: np.ndarray, whiten: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """y, z and |z|². A candidate that was not drawn from the Gaussian may be far too long, and is cut (Hansen 2011)."""
    k = len(whiten)
    z = y @ whiten.T
    squares = squared_norms(z) + TINY
    longest = math.sqrt(k) + 2 * k / (k + 2) + 1
    if squares.max() > longest**2:
        shares = np.minimum(1, longest / np.sqrt(squares))
        return y * shares[:, None], z * shares[:, None], squares * shares**2
    return y, z, squares


def _decompose(search: Search, strategy: _Strategy) -> None:
    """Work out the search's shape, and its inverse, from the covariance."""
    step = search.step or _DEFAULT_STEP
    if search.discrete.any():  # an integer must keep a chance of changing: a smaller one if there are many parameters
        least_deviation = 0.4 / (1 + 0.4 * math.log(search.k))  # in whole numbers
        least_variances = search.discrete * (least_deviation / (step * search.width)) ** 2
        strategy.covariance += np.diag(np.maximum(least_variances - np.diag(strategy.covariance), 0))
    variances, axes = np.linalg.eigh(strategy.covariance)
    lengths = np.sqrt(np.maximum(variances, _LEAST_VARIANCE * variances[-1]))
    search.shape = axes * lengths
    search.step = min(step, 1 / lengths[-1])  # no wider than the box
    strategy.whiten = (axes / lengths) @ axes.T
    strategy.decomposed_at = strategy.generation
    strategy.axis_lengths = (float(lengths[0]), float(lengths[-1]))


def _is_no_better(late: list[float], early: list[float]) -> bool:
    """Has neither the median nor the least of these values fallen?"""
    late, early = sorted(late), sorted(early)
    middle = len(late) // 2
    return late[middle] >= early[middle] and late[0] >= early[0]


def _ranked(search: Search, round: Round, whiten: np.ndarray) -> np.ndarray:
    """The candidates as drawn, best first. One that the engine had to move ranks lower the farther it was moved."""
    screening = round.get(Screening)
    is_ranked_by_model = False
    scores, placed = round.values, round.points
    if screening is None:
        candidates = round.seeds if len(round.seeds) == len(round.points) else round.points
    elif screening.is_complete:
        candidates = screening.candidates[screening.paid]
    else:
        is_ranked_by_model = True
        candidates, scores = screening.candidates, screening.scores
        placed = np.minimum(np.maximum(candidates, search.low), search.high)

    repairs = candidates - placed
    if scores.max() < math.inf and not repairs.any():
        return candidates[scores.argsort(kind="stable")]
    if is_ranked_by_model:
        order = scores.argsort(kind="stable")
    else:
        order = np.array(round.order())  # which puts constraints first
    squared_repairs = np.square((repairs * ~search.discrete) @ whiten.T).sum(axis=1)[order]
    places = np.arange(len(order)) + _REPAIR_PENALTY * len(order) * squared_repairs / search.k
    places[scores[order] == math.inf] += _FAILURE_PENALTY
    return candidates[order[places.argsort(kind="stable")]]
