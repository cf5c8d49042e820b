"""The course of `gaussian-process`. Its constants were found by trial."""

from typing import NamedTuple

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics import emulator
from ...numerics.designs import farthest
from ...numerics.distributions import log_expected_excess
from .features import Feasibility, Features, Warp

_MOST_RUNS = 150  # in the model: the best half of these, and the rest spread out
_MOST_TO_SPREAD = 2000  # runs that the rest are chosen from, so that a round's cost does not grow with the study
_LENGTH, _SPREAD = 0.7, 0.8  # the prior of the length scales, which few runs cannot settle
_MOST_NUGGET, _MOST_NUGGET_WHEN_NOISY = 1e-3, 1.0
_KERNEL_ITERATIONS = 8  # in a round: each goes on from the last round's kernel

# The search for the best option: uniform points at first, and then ever closer ones around the leaders.
_UNIFORM_OPTIONS, _NEARBY_OPTIONS = 400, 200
_FIRST_LEADERS, _LEADERS = 3, 4  # the best runs, and later the best options
_DISTANCES = ((0.01, 0.3), (0.003, 0.05), (0.0005, 0.01))  # the shortest and longest, in shares of the box


@attrs.define
class _LastKernel:
    logs: np.ndarray | None = None


class _Improvement(NamedTuple):
    """A model of the warped value, and the level that a new run must get below."""

    model: emulator.Emulator
    to_beat: float

    def log_expected(self, places: np.ndarray) -> np.ndarray:
        """log E max(to_beat - value, 0), for a normal value with the model's mean and deviation."""
        mean, deviation = self.model.mean_and_deviation(places)
        return np.log(deviation) + log_expected_excess((self.to_beat - mean[:, 0]) / deviation)


@attrs.frozen
class ExpectedImprovement:
    """Runs the point that a Gaussian process expects to gain most, counting the points that are under way.

    The round's seeds compete with its own candidates.
    """

    revision = 1
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches:
            return None
        history = search.history
        if not len(history.ids) + len(history.pending):
            return round.seeds[:1]
        features = Features(search)
        seeds = features.snapped(round.seeds)
        rows = _rows_for_the_model(features.of(history.x), history.values)
        if len(rows) < search.k + 2:
            return features.unvisited(seeds)

        ids, x, values = history.ids[rows], history.x[rows], history.values[rows]
        improvement = self._improvement(search, features, ids, x, values)
        # With no model of the value, the search can only look for a run that is feasible, and one at a time.
        if improvement is None and (np.isfinite(values).all() or len(history.pending)):
            return features.unvisited(seeds)
        feasibility = Feasibility(search, ids, features.of(x))
        leaders = x[np.argsort(values)[:_FIRST_LEADERS]]
        return _best_option(features, leaders, seeds, improvement, feasibility)

    def _improvement(
        self, search: Search, features: Features, ids: np.ndarray, x: np.ndarray, values: np.ndarray
    ) -> _Improvement | None:
        """None if these runs are too few or too alike. Under noise it also sets the search's estimate."""
        is_feasible = np.isfinite(values)
        objectives = values
        if not is_feasible.all():  # a run that breaks a constraint still shows the objective
            objectives = np.array([search.history.point(id).objective for id in ids.tolist()])
        works = np.isfinite(objectives)
        objectives = objectives[works]
        if not is_feasible.any() or len(objectives) <= 2 or np.ptp(objectives) == 0:
            return None

        places = features.of(x)
        warp = Warp.of(objectives)
        model = self._fitted(search, places[works], warp(objectives))
        smoothed = model.mean(places[is_feasible])[:, 0]
        search.estimate = x[is_feasible][smoothed.argmin()].copy() if search.noisy else None
        pending = features.of(search.history.pending[-_MOST_RUNS:])
        to_beat = min(smoothed.min(), model.mean(pending).min(initial=np.inf))
        nothing_to_learn = np.vstack([pending, places[~works]])
        if len(nothing_to_learn):
            model = model.believing(nothing_to_learn)
        return _Improvement(model, to_beat)

    def _fitted(self, search: Search, places: np.ndarray, warped: np.ndarray) -> emulator.Emulator:
        last = search.state(self, _LastKernel)
        if last.logs is None:
            start = emulator.Kernel.first(places.shape[1], _LENGTH)
        else:
            start = emulator.Kernel(last.logs)
        prior = emulator.KernelPrior(_LENGTH, _SPREAD, _MOST_NUGGET_WHEN_NOISY if search.noisy else _MOST_NUGGET)
        model = emulator.fitted(places, warped[:, None], start, steps=_KERNEL_ITERATIONS, prior=prior)
        last.logs = model.kernel.logs
        return model


def _rows_for_the_model(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    if len(order) <= _MOST_RUNS:
        return order
    half = _MOST_RUNS // 2
    best = order[:half]
    others = order[half :: 1 + len(order) // _MOST_TO_SPREAD]
    return np.append(best, others[farthest(places[others], places[best], half)])


def _best_option(
    features: Features,
    leaders: np.ndarray,
    seeds: np.ndarray,
    improvement: _Improvement | None,
    feasibility: Feasibility,
) -> np.ndarray:
    """(1, k): about the point with the greatest product of expected improvement and chance of being feasible."""
    is_a_leader = (seeds[:, None] == leaders).all(axis=2).any(axis=1)  # as the centre is, which must not count twice
    options = np.vstack([features.anywhere(_UNIFORM_OPTIONS), leaders, seeds[~is_a_leader]])
    for shortest, longest in _DISTANCES:
        nearby = features.near(leaders, _NEARBY_OPTIONS, shortest, longest)
        options = features.fresh(np.vstack([options, nearby]))
        places = features.of(options)
        log_worth = feasibility.log_chance(places)
        if improvement is not None:
            log_worth += improvement.log_expected(places)
        options = leaders = options[np.argsort(-log_worth)[:_LEADERS]]
    return leaders[:1]
