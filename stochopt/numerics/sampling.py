"""Draws from a density that is known up to a factor, by sequential Monte Carlo (Del Moral and others 2006).

A population moves from a first guess to the target through a ladder of blends. That weighs separate modes rightly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .designs import farthest, squared_distances

LogDensity = Callable[[np.ndarray], np.ndarray]
_KEPT = 0.6  # of the effective population, at each rung
_FREEDOM = 4  # of the first guess, whose heavy tails must cover the target's
_DEPTH = 10.0  # of log density, below which a point is no sign of a mode
_MOST_RUNGS = 30


class Guess(NamedTuple):
    """Student's t around each of the centres."""

    centres: np.ndarray
    spread: float

    @classmethod
    def around(cls, x: np.ndarray, logs: np.ndarray) -> "Guess":
        """Around the likely ones among some points, in coordinates in which the target's spread is about 1."""
        best = int(np.nanargmax(logs))
        likely = np.flatnonzero(logs > np.nanmax(logs) - _DEPTH - x.shape[1])
        return cls(x[[best, *likely[farthest(x[likely], x[[best]], 30, least=3.0)]]], 1.5)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        moves = rng.standard_normal((count, self.centres.shape[1])) / np.sqrt(
            rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
        )
        return self.centres[np.arange(count) % len(self.centres)] + self.spread * moves

    def log_density(self, x: np.ndarray) -> np.ndarray:
        bases = 1 + squared_distances(x, self.centres) / (_FREEDOM * self.spread**2)
        least, power = bases.min(axis=1), -(_FREEDOM + x.shape[1]) / 2  # the nearest centre's term cannot underflow
        return power * np.log(least) + np.log(np.sum((bases / least[:, None]) ** power, axis=1))


def sampled(target: LogDensity, guess: Guess, count: int, sweeps: int, rng: np.random.Generator) -> np.ndarray | None:
    """`count` draws, after `sweeps` moves of each on the last rung. None if the guess never meets the target."""
    x = guess.draw(count, rng)
    logs, blend = target(x), 0.0
    if np.isfinite(logs).sum() <= 2 * x.shape[1]:
        return None
    for rung in range(_MOST_RUNGS, 0, -1):
        ratios = np.nan_to_num(logs - guess.log_density(x), nan=-np.inf, neginf=-np.inf)
        rise = 1 - blend if rung == 1 else _rise(ratios, 1 - blend)
        weights = np.exp(rise * (ratios - ratios.max()))
        rows = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + rng.random()) / count)
        rows, blend = rng.permutation(np.minimum(rows, count - 1)), blend + rise
        is_last = blend > 1 - 1e-9
        x, logs = _moved(x[rows], logs[rows], target, guess, blend, sweeps if is_last else max(2, sweeps // 8), rng)
        if is_last:
            break
    return x


def _rise(ratios: np.ndarray, room: float) -> float:
    """The longest step up the ladder that leaves the weights even enough."""
    ratios = ratios[np.isfinite(ratios)] - ratios.max()
    while (weights := np.exp(room * ratios)).sum() ** 2 < _KEPT * len(ratios) * (weights @ weights):
        room *= 0.7
    return room


def _moved(
    x: np.ndarray,
    logs: np.ndarray,
    target: LogDensity,
    guess: Guess,
    blend: float,
    sweeps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Metropolis moves along the differences between other members (ter Braak 2006), of many lengths."""
    count, k = x.shape
    for _ in range(sweeps):
        lengths = 2.38 / (2 * k) ** 0.5 * np.exp(rng.uniform(-2, 0.5, (count, 1)))
        lengths[rng.random(count) < 0.1] = 1.0  # which hops between modes
        other = (
            x + lengths * (x[rng.permutation(count)] - x[rng.permutation(count)]) + 1e-6 * rng.standard_normal(x.shape)
        )
        others = target(other)
        with np.errstate(invalid="ignore"):
            gain = blend * (others - logs) + (1 - blend) * (guess.log_density(other) - guess.log_density(x))
            taken = np.log(rng.random(count)) < gain
        x, logs = np.where(taken[:, None], other, x), np.where(taken, others, logs)
    return x, logs
