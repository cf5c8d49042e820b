"""Draws from a density that is known up to a factor, by sequential Monte Carlo (Del Moral and others 2006).

A population of particles moves from a first guess to the target through the tempered densities
guess^(1 - exponent) target^exponent, as the exponent rises from 0 to 1. That weighs separate modes rightly.

Points are rows (count, k), in coordinates in which the target's spread is about 1. Unless a comment gives a source,
the constants were found by trial.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .designs import farthest, squared_distances

LogDensity = Callable[[np.ndarray], np.ndarray]

# The first guess.
_FREEDOM = 4  # of Student's t, whose heavy tails must cover the target's
_SPREAD = 1.5  # and so it is a little wider than the target too
_DEPTH = 10.0  # a point whose log density is this much, plus k, below the best is no sign of a mode
_MOST_OTHER_CENTRES = 30
_CENTRES_APART = 3.0

# The tempering.
_EFFECTIVE_SHARE = 0.6  # of the particles: the effective sample size that each rise of the exponent must leave
_SHORTER_RISE = 0.7  # the factor by which a rise is cut until it does
_MOST_RISES = 30

# The Metropolis moves.
_OPTIMAL_SCALE = 2.38  # over √(2 k): the best multiple of a difference, for a normal target (ter Braak 2006)
_LOG_SCALE_RANGE = (-2, 0.5)  # around that, since the target may be far from normal
_HOPPING_SHARE = 0.1  # of the moves take a whole difference, which hops between modes
_JITTER = 1e-6  # parts particles that resampling has made equal


class Guess(NamedTuple):
    """An equal mixture of Student's t distributions, one around each of the centres."""

    centres: np.ndarray
    spread: float

    @classmethod
    def around(cls, x: np.ndarray, logs: np.ndarray) -> "Guess":
        """Around the best of the points `x`, whose log densities are `logs`, and around likely ones far from it."""
        best = int(np.nanargmax(logs))
        likely = np.flatnonzero(logs > np.nanmax(logs) - _DEPTH - x.shape[1])
        others = likely[farthest(x[likely], x[[best]], _MOST_OTHER_CENTRES, least=_CENTRES_APART)]
        return cls(x[[best, *others]], _SPREAD)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        normal = rng.standard_normal((count, self.centres.shape[1]))
        student = normal / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return self.centres[np.arange(count) % len(self.centres)] + self.spread * student

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """For each point, up to a constant."""
        bases = 1 + squared_distances(x, self.centres) / (_FREEDOM * self.spread**2)
        power = -(_FREEDOM + x.shape[1]) / 2
        nearest = bases.min(axis=1)  # its term is taken out of the sum, which then cannot underflow
        return power * np.log(nearest) + np.log(np.sum((bases / nearest[:, None]) ** power, axis=1))


def sampled(target: LogDensity, guess: Guess, count: int, sweeps: int, rng: np.random.Generator) -> np.ndarray | None:
    """`count` draws, after `sweeps` moves of each under the target itself. None if the guess hardly meets it."""
    x = guess.draw(count, rng)
    logs = target(x)
    if np.isfinite(logs).sum() <= 2 * x.shape[1]:
        return None
    exponent = 0.0
    for rises_left in range(_MOST_RISES, 0, -1):
        log_ratios = np.nan_to_num(logs - guess.log_density(x), nan=-np.inf, neginf=-np.inf)
        rise = 1 - exponent
        if rises_left > 1:
            rise = _longest_rise(log_ratios, rise)
        exponent += rise
        rows = _resampled(np.exp(rise * (log_ratios - log_ratios.max())), rng)
        is_at_the_target = exponent > 1 - 1e-9
        moves = sweeps if is_at_the_target else max(2, sweeps // 8)
        x, logs = _moved(x[rows], logs[rows], target, guess, exponent, moves, rng)
        if is_at_the_target:
            break
    return x


def _longest_rise(log_ratios: np.ndarray, most: float) -> float:
    """Of the exponent, that leaves the weights w a large enough effective sample size, (Σ w)² / Σ w²."""
    log_ratios = log_ratios[np.isfinite(log_ratios)] - log_ratios.max()
    rise = most
    weights = np.exp(rise * log_ratios)
    while weights.sum() ** 2 < _EFFECTIVE_SHARE * len(weights) * (weights @ weights):
        rise *= _SHORTER_RISE
        weights = np.exp(rise * log_ratios)
    return rise


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: as many rows as there are weights, each in proportion to its own, in random order."""
    count = len(weights)
    rows = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + rng.random()) / count)
    return rng.permutation(np.minimum(rows, count - 1))


def _moved(
    x: np.ndarray,
    logs: np.ndarray,
    target: LogDensity,
    guess: Guess,
    exponent: float,
    sweeps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The particles and their log target densities, after Metropolis moves under the tempered density.

    Each move is a multiple of the difference between two other particles (ter Braak 2006).
    """
    count, k = x.shape
    for _ in range(sweeps):
        multiples = _OPTIMAL_SCALE / (2 * k) ** 0.5 * np.exp(rng.uniform(*_LOG_SCALE_RANGE, (count, 1)))
        multiples[rng.random(count) < _HOPPING_SHARE] = 1.0
        differences = x[rng.permutation(count)] - x[rng.permutation(count)]
        proposed = x + multiples * differences + _JITTER * rng.standard_normal(x.shape)
        proposed_logs = target(proposed)
        with np.errstate(invalid="ignore"):  # both densities may be zero
            log_acceptance = exponent * (proposed_logs - logs)
            if exponent != 1:  # most moves are made under the target alone
                log_acceptance += (1 - exponent) * (guess.log_density(proposed) - guess.log_density(x))
            is_accepted = np.log(rng.random(count)) < log_acceptance
        x = np.where(is_accepted[:, None], proposed, x)
        logs = np.where(is_accepted, proposed_logs, logs)
    return x, logs
