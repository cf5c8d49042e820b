"""Sobol's and Morris's measures of how much each input matters."""

from typing import NamedTuple

import numpy as np

from .designs import scrambled_halton
from .emulator import Emulator

_REPEATS = 4  # independent integrations, whose scatter shows their error
_WORK = 3e7  # kernel entries in each
_STRIDES = 1 / 3, 2 / 3  # of a range. One fixed length would miss an effect that has that period.


class Indices(NamedTuple):
    """Each has an entry for each input and output: the estimate, and the two ends of its 95% interval."""

    first: np.ndarray
    total: np.ndarray
    unexplained: np.ndarray  # for each output, the share of its variance that the emulator misses


def sobol(model: Emulator, steps: np.ndarray, rng: np.random.Generator) -> Indices:
    """Of an emulator over the unit cube, centred and doubled. An input with `steps` takes only so many values."""
    k, runs = model.x.shape[1], len(model.x)
    count = int(np.clip(_WORK / (k + 2) / runs, 256, 4096))
    repeats = np.array(
        [_integrated(model, placed(scrambled_halton(count, 2 * k, rng), np.tile(steps, 2))) for _ in range(_REPEATS)]
    )
    (first, total, variance) = repeats.mean(axis=0)
    scatter = repeats.std(axis=0, ddof=1) / _REPEATS**0.5
    missed = np.mean(model.errors_left_out() ** 2, axis=0)
    share = missed / (variance[0] + missed + 1e-300)

    def with_interval(index: np.ndarray, error: np.ndarray, likely: float) -> np.ndarray:
        """What the emulator misses may belong to any input, and may by chance resemble what it has found."""
        index = np.clip(index, 0, 1) * (1 - share)
        half = 3 * error + 4 * np.sqrt((index + share) * (1 - index) * share / runs)
        return np.clip(
            [index + likely * share * index**0.5, index - half - share * index**0.5, index + half + share], 0, 1
        )

    return Indices(with_interval(first, scatter[0], 0.0), with_interval(total, scatter[1], 0.5), share)


def placed(units: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The emulator's coordinates of points in the unit cube."""
    return 4 * np.where(steps > 0, (np.floor(units * steps) + 0.5) / np.maximum(steps, 1), units) - 2


def _integrated(model: Emulator, points: np.ndarray) -> np.ndarray:
    """By the estimators of Saltelli and others (2010), for the first order, and of Jansen (1999)."""
    a, b = np.split(points, 2, axis=1)
    at_a, at_b = model.mean(a), model.mean(b)
    variance, middle = np.var([*at_a, *at_b], axis=0) + 1e-300, at_b.mean(axis=0)
    changes = [model.mean(np.where(np.arange(a.shape[1]) == axis, b, a)) - at_a for axis in range(a.shape[1])]
    first = [np.mean((at_b - middle) * change, axis=0) / variance for change in changes]
    total = [np.mean(change**2, axis=0) / 2 / variance for change in changes]
    return np.array([first, total, [variance] * len(first)])


def trajectories(count: int, k: int, rng: np.random.Generator) -> np.ndarray:
    """Morris's (1991): paths of k + 1 points through the unit cube, each step along a new axis."""
    paths = []
    for _ in range(count):
        start, order = rng.random(k), rng.permutation(k)
        end = (start + rng.uniform(*_STRIDES, k)) % 1
        paths.append(np.where(order < np.arange(k + 1)[:, None], end, start))
    return np.array(paths)


def elementary_effects(paths: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """By path, input and output: the change over the whole range, at the slope of that input's step."""
    moves, changes = np.diff(paths, axis=1), np.diff(outputs, axis=1)
    steps = np.abs(moves).argmax(axis=1)
    return np.take_along_axis(changes, steps[..., None], axis=1) / moves.sum(axis=1)[..., None]
