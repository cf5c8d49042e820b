"""A Gaussian process that stands in for a simulator (Rasmussen and Williams 2006, chapters 2 and 5).

All the outputs share one kernel, which has a length for each axis. A linear trend and the outputs' size are
estimated along with it, by restricted maximum likelihood.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .designs import squared_distances
from .triangles import inverse_of_lower

_LOG_LENGTHS = math.log(0.01), math.log(300.0)  # in units of the points' spread
_LEAST_NOISE = 1e-11
_BLOCK = 2**18  # kernel entries worked out at once, so that they stay in the cache


class Kernel(NamedTuple):
    logs: np.ndarray  # of each axis's length, and last of the noise's share of the variance
    is_smooth: bool = False  # the squared exponential, and not Matérn's of order 5/2

    @classmethod
    def first(cls, k: int, length: float = 1.0, is_smooth: bool = False) -> "Kernel":
        return cls(np.append(np.full(k, math.log(length * math.sqrt(k))), math.log(1e-4)), is_smooth)

    def scaled(self, x: np.ndarray) -> np.ndarray:
        return x * np.exp(-self.logs[:-1])

    def of(self, squares: np.ndarray) -> np.ndarray:
        """The correlations at these squared distances."""
        if self.is_smooth:
            return np.exp(-squares / 2)
        r = np.sqrt(5 * squares)
        return (1 + r + r * r / 3) * np.exp(-r)

    def fall(self, squares: np.ndarray) -> np.ndarray:
        """-2 times their derivative with respect to the squared distance."""
        if self.is_smooth:
            return np.exp(-squares / 2)
        r = np.sqrt(5 * squares)
        return 5 / 3 * (1 + r) * np.exp(-r)


def _factor(correlations: np.ndarray, noise: float) -> np.ndarray:
    """Cholesky's, with more noise if rounding has left the matrix short of positive definite."""
    try:
        return np.linalg.cholesky(correlations + noise * np.eye(len(correlations)))
    except np.linalg.LinAlgError:
        if not noise <= 1:
            raise
        return _factor(correlations, 100 * noise)


class Emulator:
    """Of the outputs `y` at the points `x`, a row for each run. The points should have a spread of about 1."""

    def __init__(self, x: np.ndarray, y: np.ndarray, kernel: Kernel, has_trend: bool = False) -> None:
        self.x = x
        self.kernel = kernel
        self._has_trend = has_trend and len(x) > 2 * (x.shape[1] + 1)
        self._middle = x.mean(axis=0)  # distances from far off would lose their digits
        self._y, self._scaled, terms = y, kernel.scaled(x - self._middle), self._terms(x)
        self._squares = squared_distances(self._scaled, self._scaled)
        lower = _factor(kernel.of(self._squares), math.exp(kernel.logs[-1]))
        self._whiten = inverse_of_lower(lower)
        basis, singular, right = np.linalg.svd(self._whiten @ terms, full_matrices=False)
        kept, white = singular > 1e-10 * singular[0], self._whiten @ y
        basis, self._freedom = basis[:, kept], max(1, len(x) - int(kept.sum()))
        self._trend = right[kept].T / singular[kept] @ (basis.T @ white)
        left = white - basis @ (basis.T @ white)
        self._weights, self._across = self._whiten.T @ left, self._whiten.T @ basis
        self.variance = float(np.sum(left**2)) / self._freedom + 1e-300  # summed over the outputs
        volume = np.log(np.diag(lower)).sum() + np.log(singular[kept]).sum()
        self.evidence = -self._freedom / 2 * math.log(self.variance) - float(volume)

    def _terms(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(x)), x]) if self._has_trend else np.ones((len(x), 1))

    def _precision(self) -> np.ndarray:
        return self._whiten.T @ self._whiten - self._across @ self._across.T

    def gradient(self) -> np.ndarray:
        """Of the evidence, with respect to the kernel's logarithms."""
        pull = self._weights @ self._weights.T / self.variance - self._precision()
        links, z = pull * self.kernel.fall(self._squares), self._scaled
        lengths = links.sum(axis=1) @ z**2 - np.sum(z * (links @ z), axis=0)
        return np.append(lengths, np.trace(pull) * math.exp(self.kernel.logs[-1]) / 2)

    def _correlations(self, x: np.ndarray) -> np.ndarray:
        return self.kernel.of(squared_distances(self.kernel.scaled(x - self._middle), self._scaled))

    def mean(self, x: np.ndarray) -> np.ndarray:
        blocks = np.array_split(x, 1 + len(x) * len(self.x) // _BLOCK)
        return np.vstack(
            [self._correlations(block) @ self._weights + self._terms(block) @ self._trend for block in blocks]
        )

    def mean_and_doubt(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The doubt is the norm of the error that is to be expected in the mean."""
        correlations = self._correlations(x)
        unexplained = np.maximum(1 - np.sum((correlations @ self._whiten.T) ** 2, axis=1), 1e-14)
        return correlations @ self._weights + self._terms(x) @ self._trend, np.sqrt(self.variance * unexplained)

    def errors_left_out(self) -> np.ndarray:
        """For each run, its error under the emulator of all the others."""
        return self._weights / np.maximum(np.diag(self._precision()), 1e-300)[:, None]

    def expecting(self, x: np.ndarray) -> "Emulator":
        """As if these points had been run and had given the mean, which leaves only the doubt changed."""
        other = Emulator(np.vstack([self.x, x]), np.vstack([self._y, self.mean(x)]), self.kernel, self._has_trend)
        other.variance = self.variance
        return other


class Prior(NamedTuple):
    length: float = 1.0  # as for `Kernel.first`
    spread: float = 3.0  # of the lengths' logarithms
    most_noise: float = 3.0  # as a share of the variance


_VAGUE = Prior()


def fitted(
    x: np.ndarray, y: np.ndarray, start: Kernel, has_trend: bool = False, steps: int = 40, prior: Prior = _VAGUE
) -> Emulator:
    """With the likeliest kernel near `start`."""
    k, nuggets = x.shape[1], (math.log(_LEAST_NOISE), math.log(prior.most_noise))
    low, high = (np.append(np.full(k, length), nugget) for length, nugget in zip(_LOG_LENGTHS, nuggets))
    usual = Kernel.first(k, prior.length).logs
    precision = np.append(np.full(k, prior.spread**-2), 0.0)

    def scored(logs: np.ndarray) -> tuple[float, Emulator]:
        while True:
            try:
                emulator = Emulator(x, y, start._replace(logs=logs), has_trend)
                return emulator.evidence - precision @ (logs - usual) ** 2 / 2, emulator
            except np.linalg.LinAlgError:
                if not logs[-1] <= 0:  # NaN too
                    raise
                logs = np.append(logs[:-1], logs[-1] + 2)

    return _climbed(
        scored, lambda at: at.gradient() - precision * (at.kernel.logs - usual), start.logs, (low, high), steps
    )


def _climbed(
    scored: Callable[[np.ndarray], tuple[float, Emulator]],
    gradient: Callable[[Emulator], np.ndarray],
    start: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    steps: int,
) -> Emulator:
    """BFGS within a box."""
    (score, best), inverse = scored(np.clip(start, *box)), np.eye(len(start))
    slope = gradient(best) if steps else start
    for _ in range(steps):
        place = best.kernel.logs
        free = ~(((place <= box[0]) & (slope < 0)) | ((place >= box[1]) & (slope > 0)))
        move = inverse @ (slope * free) * free
        move /= max(1.0, np.abs(move[:-1]).max(), abs(move[-1]) / 4)
        tries = (scored(np.clip(place + share * move, *box)) for share in (1, 0.3, 0.1, 0.02))
        higher = next((pair for pair in tries if pair[0] > score), None)
        if higher is None:
            break
        gain, (score, best), earlier = higher[0] - score, higher, slope
        slope, moved = gradient(best), best.kernel.logs - place
        if gain < 0.005 and np.abs(slope * free).max() < 0.5:
            break
        if (bend := moved @ (earlier - slope)) > 0:
            turn = np.eye(len(start)) - np.outer(moved, earlier - slope) / bend
            inverse = turn @ inverse @ turn.T + np.outer(moved, moved) / bend
    return best


def likeliest(x: np.ndarray, y: np.ndarray, has_trend: bool = False) -> Emulator:
    """The better of a smooth kernel and a rougher one."""
    fits = [fitted(x, y, Kernel.first(x.shape[1], is_smooth=each), has_trend) for each in (False, True)]
    return max(fits, key=lambda emulator: emulator.evidence)
