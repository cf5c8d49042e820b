"""Sobol's and Morris's measures of how much each input matters.

The inputs fill the unit cube. One that has `steps` takes only so many values, and one with 0 steps is continuous.
"""

from typing import NamedTuple

import numpy as np

from .designs import scrambled_halton
from .emulator import Emulator

_REPEATS = 4  # independent integrations, whose scatter shows their error
_WORK = 3e7  # kernel entries in each
_STRIDES = 1 / 3, 2 / 3  # of a range. One fixed length would miss an effect that has that period.
NO_VARIANCE = 1e-20  # of an output that was scaled to a variance of 1: what rounding leaves of a constant


class Integral(NamedTuple):
    """One of Sobol's indices of an emulator, by input and output, and the standard error of its integration."""

    value: np.ndarray
    error: np.ndarray


class Integrals(NamedTuple):
    first: Integral
    total: Integral
    variance: np.ndarray  # of each output


def centred(units: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """With each discrete input in the middle of its value's share of the range."""
    levels = np.maximum(steps, 1)
    return np.where(steps > 0, (np.floor(units * levels) + 0.5) / levels, units)


def placed(units: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The emulator's coordinates of points in the unit cube, which have a spread of about 1."""
    return 4 * centred(units, steps) - 2


def sobol(model: Emulator, loadings: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> Integrals:
    """Of the outputs `model.mean(x) @ loadings`, which are never formed, since they may be many."""
    runs, k = model.x.shape
    count = int(np.clip(_WORK / (k + 2) / runs, 256, 4096))
    designs = [placed(scrambled_halton(count, 2 * k, rng), np.tile(steps, 2)) for _ in range(_REPEATS)]
    firsts, totals, variances = zip(*(_integrated(model, loadings, points) for points in designs))
    return Integrals(_averaged(np.array(firsts)), _averaged(np.array(totals)), np.mean(variances, axis=0))


def _averaged(repeats: np.ndarray) -> Integral:
    return Integral(np.clip(repeats.mean(axis=0), 0, 1), repeats.std(axis=0, ddof=1) / len(repeats) ** 0.5)


def _integrated(model: Emulator, loadings: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """By the estimators of Saltelli and others (2010), for the first order, and of Jansen (1999), for the total."""

    def mean_product(these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """For each output, the mean over the points of (these @ loadings) * (those @ loadings)."""
        return np.sum(loadings * (these.T @ those @ loadings), axis=0) / len(these)

    a, b = np.split(points, 2, axis=1)
    at_a, at_b = model.mean(a), model.mean(b)
    both = np.vstack([at_a, at_b])
    both -= both.mean(axis=0)
    variance = np.maximum(mean_product(both, both), NO_VARIANCE)
    first, total = [], []
    for axis in range(a.shape[1]):
        mixed = a.copy()
        mixed[:, axis] = b[:, axis]
        change = model.mean(mixed) - at_a
        first.append(mean_product(at_b - at_b.mean(axis=0), change) / variance)
        total.append(mean_product(change, change) / 2 / variance)
    return np.array(first), np.array(total), variance


def interval(index: Integral, missed: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The 95% interval of the model's own index, by input and output, with the two ends last.

    The emulator misses the share `missed` of each output's variance. That share may belong to any input. It may also
    resemble by chance what the emulator has found, and the more so, the fewer `runs` bear on it.
    """
    found = index.value * (1 - missed)
    by_chance = 4 * np.sqrt((found + missed) * (1 - found) * missed / runs)
    half = 3 * index.error + by_chance
    low = found - half - missed * np.sqrt(found)
    high = found + half + missed
    return np.clip(np.stack([low, high], axis=-1), 0, 1)


def trajectories(count: int, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Morris's (1991): paths of k + 1 points through the unit cube, each step along a new axis."""
    k, paths = len(steps), []
    for _ in range(count):
        start, order = rng.random(k), rng.permutation(k)
        end = (start + rng.uniform(*_STRIDES, k)) % 1
        start, end = centred(start, steps), centred(end, steps)
        next_value = centred((start + 1 / np.maximum(steps, 1)) % 1, steps)
        end = np.where(end == start, next_value, end)  # a step that keeps a discrete value would show nothing
        paths.append(np.where(order < np.arange(k + 1)[:, None], end, start))
    return np.array(paths)


def elementary_effects(paths: np.ndarray, outputs: np.ndarray, steps: np.ndarray, unordered: np.ndarray) -> np.ndarray:
    """By path, input and output: the change over the whole range, at the slope of that input's step.

    An input whose values are `unordered` has no slope, so its effect is the change itself.
    """
    moves, changes = np.diff(paths, axis=1), np.diff(outputs, axis=1)
    step_of_input = np.abs(moves).argmax(axis=1)
    ranges = np.where(steps > 1, 1 - 1 / np.maximum(steps, 1), 1)  # from the first value's middle to the last's
    shares = moves.sum(axis=1) / ranges
    shares = np.where(unordered, np.sign(shares), shares)
    return np.take_along_axis(changes, step_of_input[..., None], axis=1) / shares[..., None]
