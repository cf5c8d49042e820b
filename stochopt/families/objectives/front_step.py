"""The thrifty search for a front: local emulators of every objective, and the point that adds most to it.

Most rounds refine the front around one of its points, the parent. The others explore: they look for parts of the front
that no run is near. The procedure is our own, and its constants were found by trial.
"""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics import emulator, fronts
from ...numerics.arrays import TINY
from ...numerics.designs import farthest, squared_distances
from ..bayesian.features import Feasibility, Features, Warp

_EXPLORING_SHARE = 0.2  # of the rounds
_END_SHARE = 0.25  # of the parents are an end of the front

# The emulators.
_BASE_RUNS, _RUNS_PER_AXIS, _MOST_RUNS = 40, 6, 150
_MOST_FAR_RUNS = 1000  # to choose among, so that a round's cost does not grow with the study
_PRIOR = emulator.KernelPrior(length=2.0, spread=1.0, most_nugget=0.1)
_KERNEL_ITERATIONS = 3  # in a round: each goes on from the last round's kernel
_OPTIMISM, _EXPLORING_OPTIMISM = 0.3, 1.0  # standard deviations by which a prediction is taken to beat its mean
_NOT_ZERO = 1e-9  # added to a length that will be divided by

# The options.
_AROUND_THE_PARENT, _ALONG_CHORDS, _ALONG_AXES = 300, 150, 400
_CHORD_SHARES = (-0.3, 0.7)  # of the way from the parent to another point of the front
_LONGEST_REACH = 0.3  # of the box

# The hypervolume.
_RAYS = 600  # directions over which a gain is averaged
_BEYOND = 0.5  # of the front's extent: how far behind its ends the reference lies
_SMALL_FRONT = 5  # points, below which a front's own extent says little


@attrs.define
class _LastKernels:
    logs: dict[str, np.ndarray] = attrs.Factory(dict)  # by the objective's number


@attrs.frozen
class FrontStep:
    """Emulates the objectives around one point of the front, and runs the point that would add most hypervolume."""

    takes = ("objectives",)
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches:
            return None
        history = search.history
        if not len(history.ids) + len(history.pending):
            return round.seeds[:1]
        features = Features(search)
        objectives = history.objectives
        is_feasible = np.isfinite(objectives[:, 0])
        has_a_result = is_feasible.any() or (search.best is not None and search.best.objective < np.inf)
        if len(objectives) < search.k + 3 or not has_a_result:
            return features.unvisited()
        return self._best_option(search, features, objectives, is_feasible)

    def _best_option(
        self, search: Search, features: Features, objectives: np.ndarray, is_feasible: np.ndarray
    ) -> np.ndarray:
        """(1, k). `objectives` has a row for each of the history's runs."""
        history = search.history
        front = np.flatnonzero(is_feasible)[fronts.undominated(objectives[is_feasible])]
        parent = search.centre
        if len(front):
            parent = history.x[front[_parent(objectives[front], search.rng)]]
        explores = search.rng.random() < _EXPLORING_SHARE

        places = features.of(history.x)
        distances = squared_distances(features.of(parent[None]), places)[0]
        rows = _rows_for_the_emulators(search, places, distances, explores)
        # The emulators' places are divided by this, which gives their runs a spread of about 1.
        spread = float(np.sqrt(np.mean(distances[rows]) / places.shape[1])) + _NOT_ZERO
        if explores:
            options = features.fresh(_along_axes(search, features, parent))
        else:
            options = features.fresh(_around(search, features, parent, history.x[front], spread))

        feasibility = Feasibility(search, history.ids[rows], places[rows] / spread)
        log_chances = feasibility.log_chance(features.of(options) / spread)
        rows = rows[is_feasible[rows]]
        if len(rows) < 3:
            return options[[log_chances.argmax()]]

        asked = features.of(np.vstack([history.pending, options])) / spread
        optimism = _EXPLORING_OPTIMISM if explores else _OPTIMISM
        predicted = self._predicted(search, places[rows] / spread, objectives[rows], asked, optimism)
        of_pending, of_options = np.split(predicted, [len(history.pending)])
        coming_front = np.vstack([objectives[front], of_pending])
        extent = _extent(coming_front, objectives[is_feasible], explores)
        gains = _hypervolume_gains(coming_front, of_options, extent, search.rng)
        # A small chance shrinks a gain, and adds to a shortfall.
        worth = np.where(gains > 0, gains * np.exp(log_chances), gains + log_chances)
        return options[[worth.argmax()]]

    def _predicted(
        self, search: Search, places: np.ndarray, objectives: np.ndarray, asked: np.ndarray, optimism: float
    ) -> np.ndarray:
        """(asked, objectives): the lower confidence bound of each, from its own emulator of the runs at `places`."""
        last = search.state(self, _LastKernels)
        first_logs = emulator.Kernel.first(places.shape[1], _PRIOR.length).logs
        columns = []
        for number, values in enumerate(objectives.T):
            warp = Warp.of(values)
            start = emulator.Kernel(last.logs.get(str(number), first_logs))
            model = emulator.fitted(places, warp(values)[:, None], start, steps=_KERNEL_ITERATIONS, prior=_PRIOR)
            last.logs[str(number)] = model.kernel.logs
            mean, deviation = model.mean_and_deviation(asked)
            columns.append(warp.undone(mean[:, 0] - optimism * deviation))
        return np.transpose(columns)


def _parent(front: np.ndarray, rng: np.random.Generator) -> int:
    """A row of the front: sometimes one of its ends, and otherwise the less crowded of two."""
    if rng.random() < _END_SHARE:
        objective = rng.integers(front.shape[1])
        return int(front[:, objective].argmin())
    pair = rng.integers(len(front), size=2)
    return int(pair[fronts.crowding(front)[pair].argmax()])


def _rows_for_the_emulators(search: Search, places: np.ndarray, distances: np.ndarray, explores: bool) -> np.ndarray:
    """The runs nearest to the parent. To explore, half of them give way to runs that are spread far and wide."""
    nearest_first = np.argsort(distances)
    rows = nearest_first[: min(_BASE_RUNS + _RUNS_PER_AXIS * search.k, _MOST_RUNS)]
    if not explores:
        return rows
    half = len(rows) // 2
    near = rows[:half]
    far = search.rng.permutation(nearest_first[half:])[:_MOST_FAR_RUNS]
    return np.append(near, far[farthest(places[far], places[near], half)])


def _around(search: Search, features: Features, parent: np.ndarray, front: np.ndarray, spread: float) -> np.ndarray:
    """Options around the parent, and closer around its chords to other points of the front."""
    if len(front):
        others = front[search.rng.integers(len(front), size=_ALONG_CHORDS)]
    else:
        others = parent[None]
    on_chords = parent + search.rng.uniform(*_CHORD_SHARES, (len(others), 1)) * (others - parent)
    reach = min(spread / 4, _LONGEST_REACH)  # the box is 4 wide in the emulator's coordinates
    near_parent = features.near(parent[None], _AROUND_THE_PARENT, reach / 20, reach)
    near_chords = features.near(on_chords, _ALONG_CHORDS, reach / 100, reach / 2)
    return np.vstack([near_parent, near_chords])


def _along_axes(search: Search, features: Features, parent: np.ndarray) -> np.ndarray:
    """Options that are the parent with one parameter drawn anew."""
    axes = search.rng.integers(search.k, size=(_ALONG_AXES, 1))
    return np.where(np.arange(search.k) == axes, features.anywhere(_ALONG_AXES), parent)


def _extent(front: np.ndarray, seen: np.ndarray, explores: bool) -> np.ndarray:
    """The unit of each objective: the front's range, widened towards that of all the feasible runs `seen`."""
    extent = np.ptp(front, axis=0)
    best = front.min(axis=0)
    if explores:
        extent = np.maximum(extent, np.quantile(seen, 0.9, axis=0) - best)
    elif len(front) < _SMALL_FRONT:
        extent = np.maximum(extent, 0.1 * (np.median(seen, axis=0) - best))
    return extent + TINY


def _hypervolume_gains(
    front: np.ndarray, options: np.ndarray, extent: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each option's objectives: in proportion to the hypervolume that it adds, or below zero, its shortfall."""
    best = front.min(axis=0)
    rays = np.abs(rng.standard_normal((_RAYS, len(best)))) + _NOT_ZERO
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    reference = np.full(len(best), 1 + _BEYOND)
    of_front = fronts.volumes_along_rays((front - best) / extent, reference, rays).max(axis=0)
    changes = fronts.volumes_along_rays((options - best) / extent, reference, rays) - of_front
    gains = np.maximum(changes, 0).mean(axis=1)
    return np.where(gains > 0, gains, changes.max(axis=1))
