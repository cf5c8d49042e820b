"""Points that fill the unit cube evenly."""

import functools
import itertools
import math

import numpy as np


@functools.cache
def primes(count: int) -> np.ndarray:
    found = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    return np.array(list(itertools.islice(found, count)))


def scrambled_halton(count: int, k: int, rng: np.random.Generator) -> np.ndarray:
    """With each digit permuted at random (Owen 2017). A longer sequence from the same generator begins alike."""
    points = np.zeros((count, k))
    for axis, base in enumerate(primes(k).tolist()):
        digits, weight = np.arange(count), 1.0
        while weight > 1e-9:
            weight /= base
            points[:, axis] += rng.permutation(base)[digits % base] * weight
            digits //= base
    return points


def farthest(options: np.ndarray, known: np.ndarray, count: int, least: float = 0.0) -> list[int]:
    """Rows of the options, each as far as can be from the known points and from those before it, and beyond `least`."""
    gaps = squared_distances(options, known).min(axis=1, initial=np.inf)
    chosen = list[int]()
    while len(chosen) < count and len(gaps) and gaps.max() > least**2:
        chosen.append(row := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.sum((options - options[row]) ** 2, axis=1))
    return chosen


def squared_distances(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    squares = these @ (-2 * those.T)
    squares += np.sum(these**2, axis=1)[:, None]
    squares += np.sum(those**2, axis=1)
    return np.maximum(squares, 0, out=squares)
