"""A population screened by a model of recent points (Hansen 2019)."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics import polynomials
from ...numerics.quadratic import Bowl, damped_step
from .messages import Screening

# A model that takes long to fit, and keeps being right, is kept for a few rounds.
_COSTLY_TERMS, _MOST_REUSES = 40, 4
# Past so many runs a parameter, runs are cheap enough to trade a few for fewer rounds and less time.
_LONG = 40


class _Frame(NamedTuple):
    """The coordinates of the model, in which the population is a unit Gaussian."""

    origin: np.ndarray
    spread: np.ndarray
    whiten: np.ndarray


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _Screen:
    ids: list[int] | None = None  # of the recent runs that gave a value
    frame: _Frame | None = None
    quadratic: polynomials.Quadratic | None = None
    level: float = 0.0  # its value at the origin
    reuses: int = _MOST_REUSES
    optimum: np.ndarray | None = None
    wary_until: int = 0  # the round before which every candidate is run


@attrs.frozen
class Screened:
    """The seeds in the model's order, until Kendall's tau between model and truth reaches `agreement`.

    The model is linear, then diagonal, then quadratic. Its optimum takes the first seed's place.
    """

    agreement: float = attrs.field(default=0.85, validator=checks.between(-1, 1))
    needs = ("population", "scores")

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        screen = search.state(self, _Screen)
        size = len(round.seeds)
        generation = round.get(Screening)
        if generation is None:
            candidates = round.seeds.copy()
            if screen.optimum is not None:
                candidates[0], screen.optimum = screen.optimum, None
            round.put(generation := Screening(candidates, _predict(search, screen, candidates)))
            least = size // 10 + (2 if search.restarts else min(2, search.spent // (_LONG * search.k)))
            return _pay(generation, max(least, search.workers, 4 if screen.ids is None else 1))
        new = [point.id for point in round.results[-generation.newest :] if point.value < math.inf]
        screen.ids = [*(screen.ids or ()), *new][-max(2 * polynomials.term_counts(search.k)[-1], size) :]
        if max(round.values.tolist()) == math.inf:  # the model knows nothing of failures and constraints
            screen.wary_until = search.rounds + 5
        wary = search.rounds < screen.wary_until
        if round.batches == 1 and len(round.values) < size and not wary and _was_right(round, generation, screen):
            return None
        tau = _refit(search, round, screen, *search.history.at(screen.ids))
        generation.scores = _predict(search, screen, generation.candidates)
        if not generation.is_complete and (tau < self.agreement or wary):
            more = max(math.ceil(len(generation.paid) / 2), search.workers)
            return _pay(generation, more if tau > 0.5 and not wary else size)
        screen.optimum = _optimum(search, screen)
        return None


def _pay(generation: Screening, count: int) -> np.ndarray:
    """The most promising candidates that have not been run."""
    chosen = [i for i in generation.scores.argsort(kind="stable").tolist() if i not in generation.paid][:count]
    generation.newest, generation.paid = len(chosen), generation.paid + chosen
    return generation.candidates[chosen]


def _was_right(round: Round, generation: Screening, screen: _Screen) -> bool:
    """Did a trusted model foretell the first values, to a small part of the population's spread?"""
    if screen.reuses >= _MOST_REUSES:
        return False
    screen.reuses += 1
    scores = generation.scores
    error = np.abs(scores[generation.paid] + screen.level - round.values).max()
    return bool(error < 0.3 * (scores.max() - scores.min()))


def _refit(search: Search, round: Round, screen: _Screen, points: np.ndarray, values: np.ndarray) -> float:
    """Fit the better points, the best weighing most. Gives the rank correlation on the latest."""
    counts = polynomials.term_counts(search.k)
    if len(values) < 3:
        return 0.0
    if round.batches == 1 or screen.frame is None:
        shape = np.eye(search.k) if search.shape is None else search.shape
        spread = (search.step or 1.0) * search.width[:, None] * shape
        screen.frame = _Frame(search.centre, spread, np.linalg.inv(spread).T)
    count = max([n for n in counts if 1.1 * n <= len(values)], default=counts[0])
    order = values.argsort(kind="stable")[: max(int(0.75 * len(values)), math.ceil(1.1 * count))]
    z = (points - screen.frame.origin) @ screen.frame.whiten
    weights = np.arange(len(order), 0, -1) * (19 / len(order)) + 1
    level, ridge = values[order[0]], 1e-13 if len(order) > count else 1e-6
    fit = polynomials.fit(polynomials.terms(z[order], count), values[order] - level, weights, ridge)
    quadratic = polynomials.Quadratic.of(fit, search.k)
    recent = max(15, min(int(1.2 * len(round.values)), int(0.75 * len(round.seeds))))
    tau = polynomials.kendall_tau(quadratic.at(z[-recent:]), values[-recent:])
    trusted = tau > 0.85 and count == counts[-1] >= _COSTLY_TERMS
    screen.quadratic = quadratic
    screen.level = float(level + fit[0])
    screen.reuses = 0 if trusted else _MOST_REUSES
    return tau


def _predict(search: Search, screen: _Screen, points: np.ndarray) -> np.ndarray:
    if screen.quadratic is None or screen.frame is None:
        return np.zeros(len(points))
    z = (np.minimum(np.maximum(points, search.low), search.high) - screen.frame.origin) @ screen.frame.whiten
    return screen.quadratic.at(z)


def _optimum(search: Search, screen: _Screen) -> np.ndarray | None:
    if screen.quadratic is None or screen.frame is None:
        return None
    gradient, hessian = screen.quadratic
    try:
        np.linalg.cholesky(hessian)
        z = -np.linalg.solve(hessian, gradient)
    except np.linalg.LinAlgError:  # it has no minimum, so go some way downhill
        z = -gradient * 2 * math.sqrt(search.k) / np.sqrt(gradient @ gradient)
    origin, spread, _ = screen.frame
    optimum = origin + spread @ z
    if ((optimum < search.low) | (optimum > search.high)).any():
        walls = np.vstack([spread, -spread]), np.concatenate([search.high - origin, origin - search.low])
        bowl = Bowl.of_hessian(gradient, hessian)
        step = damped_step(bowl, bowl.damping_for(float(np.linalg.norm(z))), *walls)
        optimum = np.clip(origin + spread @ (step.move if step else z), search.low, search.high)
    return None if math.isnan(optimum.sum()) else optimum
