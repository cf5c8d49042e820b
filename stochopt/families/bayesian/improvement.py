"""The course of `gaussian-process`."""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics import emulator
from ...numerics.designs import farthest
from ...numerics.distributions import log_expected_excess
from .features import Feasibility, Features, Warp

_MOST_RUNS = 150  # in the model: the best half of these, and the rest spread out
_REACHES = ((0.01, 0.3), (0.003, 0.05), (0.0005, 0.01))  # of the candidates around the best ones, in turn
_LENGTH, _SPREAD = 0.7, 0.8  # the prior of the length scales, which few runs cannot settle


@attrs.define
class _Learned:
    logs: np.ndarray | None = None


@attrs.frozen
class ExpectedImprovement:
    """Runs the point that a Gaussian process expects to gain most, counting the points that are under way."""

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        history, features = search.history, Features(search)
        if round.batches:
            return None
        if not len(history.ids) + len(history.pending):
            return round.seeds[:1]
        rows = _chosen(features.of(history.x), history.values)
        if len(rows) < search.k + 2:
            return features.unvisited()
        places = features.of(history.x[rows])
        allowed = np.isfinite(values := history.values[rows])
        true = values if allowed.all() else np.array([history.point(id).objective for id in history.ids[rows].tolist()])
        feasibility = Feasibility(search, history.ids[rows], places)
        model = None
        works = np.isfinite(true)
        if allowed.any() and works.sum() > 2 and np.ptp(true[works]):
            model = self._model(search, places[works], Warp.of(true[works])(true[works]))
            levels = model.mean(places[allowed])[:, 0]
            pending = features.of(history.pending[-_MOST_RUNS:])
            search.estimate = history.x[rows[allowed][levels.argmin()]].copy() if search.noisy else None
            best = min(levels.min(), model.mean(pending).min(initial=np.inf))
            if len(settled := np.vstack([pending, places[~works]])):  # nothing is to be learned there
                model = model.expecting(settled)
        elif allowed.all() or len(history.pending):
            return features.unvisited()

        def worth(options: np.ndarray) -> np.ndarray:
            if model is None:
                return feasibility.log(features.of(options))
            mean, doubt = model.mean_and_doubt(features.of(options))
            return (
                np.log(doubt) + log_expected_excess((best - mean[:, 0]) / doubt) + feasibility.log(features.of(options))
            )

        leaders = history.x[rows[np.argsort(values)[:3]]]
        options = np.vstack([features.anywhere(400), leaders])
        for reach in _REACHES:
            options = features.fresh(np.vstack([options, features.near(leaders, 200, *reach)]))
            options = leaders = options[np.argsort(-worth(options))[:4]]
        return options[:1]

    def _model(self, search: Search, places: np.ndarray, warped: np.ndarray) -> emulator.Emulator:
        learned = search.state(self, _Learned)
        first = emulator.Kernel.first(places.shape[1], _LENGTH)
        start = first if learned.logs is None else first._replace(logs=learned.logs)
        prior = emulator.Prior(_LENGTH, _SPREAD, 1.0 if search.noisy else 1e-3)
        model = emulator.fitted(places, warped[:, None], start, steps=8, prior=prior)
        learned.logs = model.kernel.logs
        return model


def _chosen(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    if len(order) <= _MOST_RUNS:
        return order
    best, others = order[: _MOST_RUNS // 2], order[_MOST_RUNS // 2 :: 1 + len(order) // 2000]
    return np.append(best, others[farthest(places[others], places[best], _MOST_RUNS // 2)])
