"""A population screened by a model of recent points, after Hansen's (2019) lq-CMA-ES.

It departs from the paper in its details, and the constants here were settled by trial.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics import polynomials
from ...numerics.quadratic import ConvexQuadratic, minimum_with_damping

# How many candidates are run.
_WITHOUT_A_MODEL = 4  # in the first batch of all
_LONG_SEARCH = 40  # runs for each parameter: past that, runs are cheap enough to trade a few for fewer rounds
_MOST_EXTRA_RUNS = 2  # that are so traded, in each round's first batch
_USELESS_TAU = 0.5  # with a model that ranks no better, all the rest are run at once
_WARY_ROUNDS = 5  # after a failure, in which every candidate is run

# The fit.
_POINTS_PER_TERM = 1.1
_FITTED_SHARE = 0.75  # of the recent points: the better ones
_WEIGHT_RANGE = 19  # the best point weighs so much more than 1, and the worst about 1
_RIDGE, _RIDGE_WITHOUT_SPARE_POINTS = 1e-13, 1e-6
_FEWEST_FOR_TAU = 15  # points, on which the ranking is tested

# A model that takes long to fit, and keeps being right, is kept for a few rounds.
_COSTLY_TERMS, _TRUSTED_TAU, _MOST_REUSES = 40, 0.85, 4
_RIGHT = 0.3  # of the spread of its values over the population: the largest error that counts as right


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Screening:
    """Tells the compass of a generation of which only some have been run."""

    candidates: np.ndarray
    scores: np.ndarray  # the model's values for them
    paid: list[int] = attrs.Factory(list)  # the candidates that were run, in the order of the round's points
    newest: int = 0  # how many of those are in the latest batch

    @property
    def is_complete(self) -> bool:
        return len(self.paid) == len(self.candidates)

    def next_batch(self, count: int) -> np.ndarray:
        """The most promising candidates that have not been run, which now count as paid."""
        best_first = self.scores.argsort(kind="stable").tolist()
        chosen = [row for row in best_first if row not in self.paid][:count]
        self.newest = len(chosen)
        self.paid = self.paid + chosen
        return self.candidates[chosen]


class _PopulationFrame(NamedTuple):
    """The model's coordinates z, in which the population is a unit Gaussian: x = origin + spread @ z."""

    origin: np.ndarray
    spread: np.ndarray
    whiten: np.ndarray  # z = (x - origin) @ whiten


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _ScreeningModel:
    ids: list[int] | None = None  # of the recent runs that gave a value
    frame: _PopulationFrame | None = None
    quadratic: polynomials.Quadratic | None = None
    level: float = 0.0  # its value at the origin
    reuses_left: int = 0
    optimum: np.ndarray | None = None
    wary_until: int = 0  # the round before which every candidate is run


@attrs.frozen
class Screened:
    """The seeds in the model's order, until Kendall's tau between model and truth reaches `agreement`.

    The model is linear, then diagonal, then quadratic. Its optimum takes the first seed's place.
    """

    agreement: float = attrs.field(default=0.85, validator=checks.between(-1, 1))
    needs = ("population", "scores")
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        model = search.state(self, _ScreeningModel)
        screening = round.get(Screening)
        if screening is None:
            return _first_batch(search, round, model)

        size = len(round.seeds)
        ids = _remember(search, round, model, screening)
        is_wary = search.rounds < model.wary_until
        if model.reuses_left and round.batches == 1 and len(round.values) < size and not is_wary:
            model.reuses_left -= 1
            if _was_right(round, screening, model):
                return None

        tau = _refit(search, round, model, *search.history.at(ids))
        screening.scores = _predict(search, model, screening.candidates)
        if not screening.is_complete and (is_wary or tau < self.agreement):
            if is_wary or tau <= _USELESS_TAU:
                return screening.next_batch(size)
            half_as_many_again = math.ceil(len(screening.paid) / 2)
            return screening.next_batch(max(half_as_many_again, search.workers))
        model.optimum = _optimum(search, model)
        return None


def _first_batch(search: Search, round: Round, model: _ScreeningModel) -> np.ndarray:
    candidates = round.seeds.copy()
    if model.optimum is not None:
        candidates[0] = model.optimum
        model.optimum = None
    screening = Screening(candidates, _predict(search, model, candidates))
    round.put(screening)

    extra = _MOST_EXTRA_RUNS
    if not search.restarts:
        extra = min(extra, search.spent // (_LONG_SEARCH * search.k))
    fewest = _WITHOUT_A_MODEL if model.ids is None else 1
    return screening.next_batch(max(len(candidates) // 10 + extra, search.workers, fewest))


def _remember(search: Search, round: Round, model: _ScreeningModel, screening: Screening) -> list[int]:
    """Add the latest batch to the model's runs, and give the ids of those: at most two for each term."""
    new = [point.id for point in round.results[-screening.newest :] if point.value < math.inf]
    most = max(2 * polynomials.term_counts(search.k)[-1], len(round.seeds))
    model.ids = [*(model.ids or ()), *new][-most:]
    if math.inf in round.values.tolist():  # the model knows nothing of failures and constraints
        model.wary_until = search.rounds + _WARY_ROUNDS
    return model.ids


def _was_right(round: Round, screening: Screening, model: _ScreeningModel) -> bool:
    """Did the model foretell the first values, to a small part of the population's spread?"""
    scores = screening.scores
    error = np.abs(scores[screening.paid] + model.level - round.values).max()
    return bool(error < _RIGHT * (scores.max() - scores.min()))


def _refit(search: Search, round: Round, model: _ScreeningModel, points: np.ndarray, values: np.ndarray) -> float:
    """Fit the better points, the best weighing most. Gives Kendall's tau between model and truth on the latest."""
    if len(values) < 3:
        return 0.0
    if round.batches == 1 or model.frame is None:
        shape = np.eye(search.k) if search.shape is None else search.shape
        spread = (search.step or 1.0) * search.width[:, None] * shape
        model.frame = _PopulationFrame(search.centre, spread, np.linalg.inv(spread).T)
    z = (points - model.frame.origin) @ model.frame.whiten

    term_counts = polynomials.term_counts(search.k)
    terms = max([count for count in term_counts if _POINTS_PER_TERM * count <= len(values)], default=term_counts[0])
    fitted_count = max(int(_FITTED_SHARE * len(values)), math.ceil(_POINTS_PER_TERM * terms))
    rows = values.argsort(kind="stable")[:fitted_count]
    weights = np.arange(len(rows), 0, -1) * (_WEIGHT_RANGE / len(rows)) + 1
    ridge = _RIDGE if len(rows) > terms else _RIDGE_WITHOUT_SPARE_POINTS
    least = values[rows[0]]
    coefficients = polynomials.fit(polynomials.terms(z[rows], terms), values[rows] - least, weights, ridge)
    model.quadratic = polynomials.Quadratic.of(coefficients, search.k)
    model.level = float(least + coefficients[0])

    # The test takes a few more points than this round has run, but fewer than a population.
    latest = max(_FEWEST_FOR_TAU, min(int(1.2 * len(round.values)), int(0.75 * len(round.seeds))))
    tau = polynomials.kendall_tau(model.quadratic.at(z[-latest:]), values[-latest:])
    is_worth_keeping = tau > _TRUSTED_TAU and terms == term_counts[-1] and terms >= _COSTLY_TERMS
    model.reuses_left = _MOST_REUSES if is_worth_keeping else 0
    return tau


def _predict(search: Search, model: _ScreeningModel, points: np.ndarray) -> np.ndarray:
    """The model's values less its `level`, at the nearest places in the box. Zeros while there is no model."""
    if model.quadratic is None or model.frame is None:
        return np.zeros(len(points))
    inside = np.minimum(np.maximum(points, search.low), search.high)
    return model.quadratic.at((inside - model.frame.origin) @ model.frame.whiten)


def _optimum(search: Search, model: _ScreeningModel) -> np.ndarray | None:
    """The model's minimum within the box."""
    if model.quadratic is None or model.frame is None:
        return None
    gradient, hessian = model.quadratic
    try:
        np.linalg.cholesky(hessian)  # the quickest test of whether it is positive definite
        z = -np.linalg.solve(hessian, gradient)
    except np.linalg.LinAlgError:  # it has no minimum, so go downhill by twice the length of a usual draw
        z = -gradient * 2 * math.sqrt(search.k) / np.sqrt(gradient @ gradient)
    origin, spread, _ = model.frame
    optimum = origin + spread @ z
    if ((optimum < search.low) | (optimum > search.high)).any():
        quadratic = ConvexQuadratic.by_reflection(gradient, hessian)
        damping = quadratic.damping_for(float(np.linalg.norm(z)))
        within_box = minimum_with_damping(quadratic, damping, *box_constraints(search, origin, spread))
        if within_box is not None:
            z = within_box.move
        optimum = np.clip(origin + spread @ z, search.low, search.high)
    if math.isnan(optimum.sum()):
        return None
    return optimum


def box_constraints(search: Search, origin: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and bounds for which rows @ z <= bounds keeps origin + spread @ z in the box."""
    return np.vstack([spread, -spread]), np.concatenate([search.high - origin, origin - search.low])
