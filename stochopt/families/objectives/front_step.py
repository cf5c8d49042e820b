"""The thrifty search for a front: local emulators of every objective, and the step that adds most to it."""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics import emulator, fronts
from ...numerics.designs import farthest, squared_distances
from ..bayesian.features import Feasibility, Features, Warp

_NEIGHBOURS = 40, 6  # runs in an emulator: so many, and so many more for each parameter
_MOST_NEIGHBOURS = 150
_MOST_CANDIDATES = 1000  # far runs to choose among, so that a step's cost does not grow with the study
_RAYS = 600  # directions over which a gain in hypervolume is averaged
_BOLD_SHARE = 0.2  # of the steps look for parts of the front that no run is near
_BOLD_HOPE = 1.0  # as `_HOPE`, for those steps
_BEYOND = 0.5  # of the front's extent: how far behind its ends the reference lies
_HOPE = 0.3  # standard deviations by which a prediction is taken to be better than its mean


@attrs.define
class _Learned:
    logs: dict[str, np.ndarray] = attrs.Factory(dict)  # each objective's kernel


@attrs.frozen
class FrontStep:
    """Emulates the objectives around one point of the front, and runs the point that would add most hypervolume."""

    takes = ("objectives",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        history, features, rng = search.history, Features(search), search.rng
        if round.batches:
            return None
        if not len(history.ids) + len(history.pending):
            return round.seeds[:1]
        objectives, places = history.objectives, features.of(history.x)
        works = np.isfinite(objectives[:, 0])
        if len(works) < search.k + 3 or not (works.any() or (search.best and search.best.objective < np.inf)):
            return features.unvisited()
        front = np.flatnonzero(works)[fronts.undominated(objectives[works])]
        parent = history.x[_parent(front, objectives, search)] if len(front) else search.centre
        distances = squared_distances(features.of(parent[None]), places)[0]
        rows = np.argsort(distances)[: min(_NEIGHBOURS[0] + _NEIGHBOURS[1] * search.k, _MOST_NEIGHBOURS)]
        is_bold = rng.random() < _BOLD_SHARE
        if is_bold:  # the front may have parts that no run is near
            others = rng.permutation(np.argsort(distances)[len(rows) // 2 :])[:_MOST_CANDIDATES]
            rows = rows[: len(rows) // 2]
            rows = np.append(rows, others[farthest(places[others], places[rows], len(rows))])
        spread = float(np.sqrt(np.mean(distances[rows]) / places.shape[1])) + 1e-9
        options = features.fresh(
            _along_axes(search, features, parent)
            if is_bold
            else _options(search, features, parent, history.x[front], spread)
        )
        feasibility = Feasibility(search, history.ids[rows], places[rows] / spread)
        chances, rows = feasibility.log(features.of(options) / spread), rows[works[rows]]
        if len(rows) < 3:
            return options[[chances.argmax()]]
        asked = features.of(np.vstack([history.pending, options])) / spread
        hoped = [
            self._hoped(search, str(n), places[rows] / spread, column, asked, _BOLD_HOPE if is_bold else _HOPE)
            for n, column in enumerate(objectives[rows].T)
        ]
        under_way, expected = np.split(np.transpose(hoped), [len(history.pending)])
        gains = _gains(np.vstack([objectives[front], under_way]), expected, objectives[works], is_bold, rng)
        return options[[np.where(gains > 0, gains * np.exp(chances), gains + chances).argmax()]]

    def _hoped(
        self, search: Search, name: str, places: np.ndarray, values: np.ndarray, asked: np.ndarray, hope: float
    ) -> np.ndarray:
        learned = search.state(self, _Learned)
        warp = Warp.of(values)
        first = emulator.Kernel.first(places.shape[1], 2.0)
        start = first._replace(logs=learned.logs.get(name, first.logs))
        prior = emulator.Prior(2.0, 1.0, 0.1)
        model = emulator.fitted(places, warp(values)[:, None], start, steps=3, prior=prior)
        learned.logs[name] = model.kernel.logs
        mean, doubt = model.mean_and_doubt(asked)
        return warp.undone(mean[:, 0] - hope * doubt)


def _parent(front: np.ndarray, objectives: np.ndarray, search: Search) -> int:
    """By turns an end of the front, and the roomier of two points on it."""
    rng = search.rng
    if rng.random() < 0.25:
        return int(front[objectives[front, rng.integers(objectives.shape[1])].argmin()])
    pair = rng.integers(len(front), size=2)
    return int(front[pair[fronts.crowding(objectives[front])[pair].argmax()]])


def _options(search: Search, features: Features, parent: np.ndarray, front: np.ndarray, spread: float) -> np.ndarray:
    """Around the parent, and around its chords to other points of the front."""
    others = front[search.rng.integers(len(front), size=150)] if len(front) else parent[None]
    between = parent + search.rng.uniform(-0.3, 0.7, (len(others), 1)) * (others - parent)
    reach = min(spread / 4, 0.3)  # in shares of the box
    return np.vstack(
        [features.near(parent[None], 300, reach / 20, reach), features.near(between, 150, reach / 100, reach / 2)]
    )


def _along_axes(search: Search, features: Features, parent: np.ndarray) -> np.ndarray:
    """The parent with one parameter drawn anew."""
    axes = search.rng.integers(search.k, size=(400, 1))
    return np.where(np.arange(search.k) == axes, features.anywhere(len(axes)), parent)


def _gains(
    front: np.ndarray, expected: np.ndarray, seen: np.ndarray, is_bold: bool, rng: np.random.Generator
) -> np.ndarray:
    """In hypervolume; or, below zero, how far a point falls short of the front."""
    best = front.min(axis=0)
    least = (
        np.quantile(seen, 0.9, axis=0) - best if is_bold else 0.1 * (np.median(seen, axis=0) - best) * (len(front) < 5)
    )
    extent = np.maximum(np.ptp(front, axis=0), least) + 1e-300
    rays = np.abs(rng.standard_normal((_RAYS, len(best)))) + 1e-9
    reference = np.full(len(best), 1 + _BEYOND)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    had = fronts.reaches((front - best) / extent, reference, rays).max(axis=0)
    changes = fronts.reaches((expected - best) / extent, reference, rays) - had
    gains = np.maximum(changes, 0).mean(axis=1)
    return np.where(gains > 0, gains, changes.max(axis=1))
