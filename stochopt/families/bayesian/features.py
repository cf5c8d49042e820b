"""The study's runs as an emulator sees them, and the points that it is asked about."""

import math
from typing import NamedTuple

import numpy as np

from ...core.protocols import Search
from ...core.scales import best_known, likely_width
from ...numerics import emulator
from ...numerics.designs import squared_distances
from ...numerics.distributions import log_normal_cdf

_MOST_CHOICES = 12  # of one parameter, beyond which they are taken to be in order


class Features:
    """Each real axis spans about -2 to 2. A choice gets an axis for each of its values."""

    def __init__(self, search: Search) -> None:
        self._search, self.width = search, likely_width(search.width, search.scale)
        is_cut = self.width < search.width
        self.low = np.where(
            is_cut, np.clip(best_known(search) - self.width / 2, search.low, search.high - self.width), search.low
        )
        self._unordered = search.choices & (search.width <= _MOST_CHOICES)

    def of(self, x: np.ndarray) -> np.ndarray:
        flags = [
            x[:, [axis]].round() == np.arange(round(self._search.width[axis]))
            for axis in np.flatnonzero(self._unordered)
        ]
        return np.hstack([(4 * (x - self.low) / self.width - 2)[:, ~self._unordered], *flags])

    def snapped(self, x: np.ndarray) -> np.ndarray:
        search = self._search
        inset = 0.01 * search.discrete
        x = np.clip(x, search.low + inset, search.high - inset)
        return np.where(search.discrete, np.rint(x), x)

    def anywhere(self, count: int) -> np.ndarray:
        return self.snapped(self.low + self.width * self._search.rng.random((count, self._search.k)))

    def near(self, centres: np.ndarray, count: int, shortest: float, longest: float) -> np.ndarray:
        """At distances that are even on a log scale, in shares of the box. Now and then a whole number jumps."""
        search, rng = self._search, self._search.rng
        lengths = np.exp(rng.uniform(math.log(shortest), math.log(longest), (count, 1)))
        moves = lengths * self.width * rng.standard_normal((count, search.k))
        jumps = search.discrete & (rng.random(moves.shape) < 0.3 / max(1, search.discrete.sum()))
        return self.snapped(
            np.where(jumps, self.anywhere(count), centres[rng.integers(len(centres), size=count)] + moves)
        )

    def fresh(self, options: np.ndarray) -> np.ndarray:
        """Those that the cheap constraints allow, and that are no repeat. All of them, if there are none."""
        search = self._search
        known = np.vstack([search.history.pending, search.history.x[-500:][: 0 if search.noisy else None]])
        is_new = squared_distances(self.of(options), self.of(known)).min(axis=1, initial=np.inf) > 1e-12
        kept = options[is_new & search.allows(options)]
        return kept if len(kept) else options

    def unvisited(self) -> np.ndarray:
        search, options = self._search, self.fresh(self.anywhere(16))
        known = self.of(np.vstack([search.history.x[-500:], search.history.pending]))
        inward = 1 - 0.3 * np.mean(self.of(options) ** 2, axis=1) / 4  # a corner is far from every run, and says little
        return options[[(squared_distances(self.of(options), known).min(axis=1, initial=1e9) * inward**6).argmax()]]


class Warp(NamedTuple):
    """A logarithm above the best value, so that poor runs do not hide the shape near good ones."""

    least: float
    usual: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Warp":
        rises = values - values.min()
        return cls(float(values.min()), float(np.median(rises) or rises.max() or 1.0))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.log1p((values - self.least) / self.usual)

    def undone(self, warped: np.ndarray) -> np.ndarray:
        return self.least + self.usual * np.expm1(warped)


class Feasibility:
    """The chance that a run works and meets the constraints, from the runs with these `ids`."""

    def __init__(self, search: Search, ids: np.ndarray, places: np.ndarray) -> None:
        self._models = []
        if np.isfinite(search.history.at(ids)[1]).all():
            return
        points = [search.history.point(id) for id in ids.tolist()]
        works = np.array([point.objective < np.inf and point.violation < np.inf for point in points])
        limits = [point.constraints for point, is_so in zip(points, works) if is_so and point.constraints is not None]
        labelled = [] if works.all() else [(places, np.where(works, -1.0, 1.0))]
        labelled += [(places[works], column) for column in np.transpose(limits) if column.max() > 0]
        first = emulator.Kernel.first(places.shape[1])
        self._models = [
            emulator.fitted(x, y[:, None], first, steps=5, prior=emulator.Prior(0.7, 1.0, 0.1))
            for x, y in labelled
            if len(x) > 2
        ]

    def log(self, places: np.ndarray) -> np.ndarray:
        total = np.zeros(len(places))
        for model in self._models:
            mean, doubt = model.mean_and_doubt(places)
            total += log_normal_cdf(-mean[:, 0] / doubt)
        return total
