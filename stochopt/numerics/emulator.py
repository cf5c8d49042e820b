"""A Gaussian process that stands in for a simulator (Rasmussen and Williams 2006, chapters 2 and 5).

All the outputs share one kernel, which has a length for each axis. A linear trend and the outputs' size are
estimated along with it, by restricted maximum likelihood.

Shapes: n runs, k inputs and m outputs. The points `x` (n, k) should have a spread of about 1, and `y` is (n, m).
"""

import math
from typing import NamedTuple

import numpy as np

from .arrays import TINY, inverse_of_lower
from .designs import squared_distances

_SHORTEST_LOG_LENGTH, _LONGEST_LOG_LENGTH = math.log(0.01), math.log(300.0)  # in units of the points' spread
# The nugget is the share of the variance that is roughness or noise.
_LEAST_NUGGET = 1e-11  # leaves the factorisation a few digits
_FIRST_NUGGET = 1e-4
_LEAST_UNEXPLAINED = 1e-14  # of the variance: what rounding leaves at a point that has been run
_RANK_TOLERANCE = 1e-10  # of the largest singular value, below which a term of the trend repeats the others
_BLOCK = 2**15  # kernel entries worked out at once, so that they stay in the cache and their memory is used again

# The search for the likeliest kernel. These were found by trial.
_BACKTRACKING = (1, 0.3, 0.1, 0.02)  # shares of a move, tried in turn
_MOST_NUGGET_MOVE = 4  # in its logarithm, where a length may move by 1
_SMALL_GAIN, _SMALL_SLOPE = 0.005, 0.5  # of the log posterior: with both, the search ends


class Kernel(NamedTuple):
    """How the correlation of two points falls with their distance r, measured in each axis's length."""

    logs: np.ndarray  # (k + 1,): the logarithm of each axis's length, and last of the nugget
    is_smooth: bool = False  # the squared exponential, and not Matérn's of order 5/2

    @classmethod
    def first(cls, k: int, length: float = 1.0, is_smooth: bool = False) -> "Kernel":
        """A first guess. Its lengths are `length` √k, since the distances between points grow as √k."""
        log_lengths = np.full(k, math.log(length * math.sqrt(k)))
        return cls(np.append(log_lengths, math.log(_FIRST_NUGGET)), is_smooth)

    @property
    def nugget(self) -> float:
        return math.exp(self.logs[-1])

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """The points, with each axis in units of its length."""
        return x * np.exp(-self.logs[:-1])

    def correlation(self, squares: np.ndarray) -> np.ndarray:
        """At these values of r²."""
        if self.is_smooth:
            return np.exp(-squares / 2)
        r = np.sqrt(5 * squares)
        return (1 + r + r * r / 3) * np.exp(-r)

    def decay_rate(self, squares: np.ndarray) -> np.ndarray:
        """-2 times the correlation's derivative with respect to r², at these values of r²."""
        if self.is_smooth:
            return np.exp(-squares / 2)
        r = np.sqrt(5 * squares)
        return 5 / 3 * (1 + r) * np.exp(-r)


def _cholesky(correlations: np.ndarray, nugget: float) -> np.ndarray:
    """The lower factor, with a larger nugget if rounding has left the matrix short of positive definite."""
    try:
        return np.linalg.cholesky(correlations + nugget * np.eye(len(correlations)))
    except np.linalg.LinAlgError:
        if not nugget <= 1:  # NaN too
            raise
        return _cholesky(correlations, 100 * nugget)


class Emulator:
    """The Gaussian process with this kernel, given the outputs `y` at the points `x`.

    variance: the process's own, summed over the outputs.
    evidence: the restricted log likelihood for each output, up to a constant.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, kernel: Kernel, has_trend: bool = False) -> None:
        n, k = x.shape
        self.x = x
        self.kernel = kernel
        self._y = y
        self._has_trend = has_trend and n > 2 * (k + 1)  # with fewer runs it would leave the kernel too little
        self._middle = x.mean(axis=0)  # distances from far off would lose their digits
        self._scaled = kernel.scaled(x - self._middle)
        self._squares = squared_distances(self._scaled, self._scaled)
        lower = _cholesky(kernel.correlation(self._squares), kernel.nugget)
        self._whiten = inverse_of_lower(lower)

        # Generalised least squares gives the trend, and the kernel explains what that leaves.
        basis, singular, right = np.linalg.svd(self._whiten @ self._trend_terms(x), full_matrices=False)
        kept = singular > _RANK_TOLERANCE * singular[0]
        basis = basis[:, kept]
        white_outputs = self._whiten @ y
        along_basis = basis.T @ white_outputs
        unexplained = white_outputs - basis @ along_basis
        self._trend = right[kept].T / singular[kept] @ along_basis
        self._weights = self._whiten.T @ unexplained
        self._trend_directions = self._whiten.T @ basis

        freedom = max(1, n - int(kept.sum()))
        self.variance = float(np.sum(unexplained**2)) / freedom + TINY
        half_log_determinants = np.log(np.diag(lower)).sum() + np.log(singular[kept]).sum()
        self.evidence = -freedom / 2 * math.log(self.variance) - float(half_log_determinants)

    def _trend_terms(self, x: np.ndarray) -> np.ndarray:
        if self._has_trend:
            return np.column_stack([np.ones(len(x)), x])
        return np.ones((len(x), 1))

    def _precision(self) -> np.ndarray:
        """P (n, n): the inverse of the correlations K, with the trend projected out."""
        return self._whiten.T @ self._whiten - self._trend_directions @ self._trend_directions.T

    def _correlations_with_runs(self, x: np.ndarray) -> np.ndarray:
        return self.kernel.correlation(squared_distances(self.kernel.scaled(x - self._middle), self._scaled))

    def gradient(self) -> np.ndarray:
        """Of the evidence, with respect to the kernel's `logs`: each entry is trace((w w' / variance - P) dK) / 2."""
        by_correlation = self._weights @ self._weights.T / self.variance - self._precision()
        by_square = by_correlation * self.kernel.decay_rate(self._squares)
        z = self._scaled
        # For each axis, half the sum over all pairs of by_square[i, j] (z[i] - z[j])², without forming the pairs.
        by_length = by_square.sum(axis=1) @ z**2 - np.sum(z * (by_square @ z), axis=0)
        by_nugget = np.trace(by_correlation) * self.kernel.nugget / 2
        return np.append(by_length, by_nugget)

    def mean(self, x: np.ndarray) -> np.ndarray:
        """The predicted outputs, with a row for each point."""
        means = []
        for block in np.array_split(x, 1 + len(x) * len(self.x) // _BLOCK):
            means.append(self._correlations_with_runs(block) @ self._weights + self._trend_terms(block) @ self._trend)
        return np.vstack(means)

    def mean_and_deviation(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and for each point the norm of the error to be expected in it, taking the trend as known."""
        correlations = self._correlations_with_runs(x)
        mean = correlations @ self._weights + self._trend_terms(x) @ self._trend
        explained = np.sum((correlations @ self._whiten.T) ** 2, axis=1)
        return mean, np.sqrt(self.variance * np.maximum(1 - explained, _LEAST_UNEXPLAINED))

    def errors_left_out(self) -> np.ndarray:
        """(n, m): each run's outputs, less what the emulator of all the other runs predicts for them."""
        return self._weights / np.maximum(np.diag(self._precision()), TINY)[:, None]

    def believing(self, x: np.ndarray) -> "Emulator":
        """As if these points had been run and had given the mean, which changes only the deviation."""
        other = Emulator(np.vstack([self.x, x]), np.vstack([self._y, self.mean(x)]), self.kernel, self._has_trend)
        other.variance = self.variance
        return other


class KernelPrior(NamedTuple):
    """Each length is log-normal, and the nugget is log-uniform."""

    length: float = 1.0  # the median, as for `Kernel.first`
    spread: float = 3.0  # the standard deviation of the logarithm
    most_nugget: float = 3.0


_VAGUE = KernelPrior()


class _KernelPosterior:
    """The log posterior of a kernel's `logs`, and the box that they keep to."""

    def __init__(self, x: np.ndarray, y: np.ndarray, is_smooth: bool, has_trend: bool, prior: KernelPrior) -> None:
        k = x.shape[1]
        self._x, self._y = x, y
        self._is_smooth = is_smooth
        self._has_trend = has_trend
        self._prior_mean = Kernel.first(k, prior.length).logs
        self._prior_precision = np.append(np.full(k, prior.spread**-2), 0.0)
        self.low = np.append(np.full(k, _SHORTEST_LOG_LENGTH), math.log(_LEAST_NUGGET))
        self.high = np.append(np.full(k, _LONGEST_LOG_LENGTH), math.log(prior.most_nugget))

    def at(self, logs: np.ndarray) -> tuple[float, Emulator]:
        """Its value at the nearest place in the box, and the emulator. The nugget grows if the algebra fails."""
        logs = np.clip(logs, self.low, self.high)
        while True:
            try:
                emulator = Emulator(self._x, self._y, Kernel(logs, self._is_smooth), self._has_trend)
                return emulator.evidence - self._prior_precision @ (logs - self._prior_mean) ** 2 / 2, emulator
            except np.linalg.LinAlgError:
                if not logs[-1] <= 0:  # NaN too
                    raise
                logs = np.append(logs[:-1], logs[-1] + 2)

    def gradient(self, emulator: Emulator) -> np.ndarray:
        return emulator.gradient() - self._prior_precision * (emulator.kernel.logs - self._prior_mean)

    def first_above(self, score: float, logs: np.ndarray, move: np.ndarray) -> tuple[float, Emulator] | None:
        """A backtracking line search from `logs`. None if no share of the move beats the score."""
        for share in _BACKTRACKING:
            other_score, emulator = self.at(logs + share * move)
            if other_score > score:
                return other_score, emulator
        return None


def fitted(
    x: np.ndarray, y: np.ndarray, start: Kernel, has_trend: bool = False, steps: int = 40, prior: KernelPrior = _VAGUE
) -> Emulator:
    """The emulator with the likeliest kernel near `start`, after at most `steps` iterations of projected BFGS."""
    posterior = _KernelPosterior(x, y, start.is_smooth, has_trend, prior)
    score, best = posterior.at(start.logs)
    slope = posterior.gradient(best)
    inverse_hessian = np.eye(len(slope))
    for _ in range(steps):
        logs = best.kernel.logs
        is_pressed_to_a_side = ((logs <= posterior.low) & (slope < 0)) | ((logs >= posterior.high) & (slope > 0))
        free = ~is_pressed_to_a_side
        move = inverse_hessian @ (slope * free) * free
        move /= max(1.0, np.abs(move[:-1]).max(), abs(move[-1]) / _MOST_NUGGET_MOVE)
        higher = posterior.first_above(score, logs, move)
        if higher is None:
            break
        earlier_score, earlier_slope = score, slope
        score, best = higher
        slope = posterior.gradient(best)
        if score - earlier_score < _SMALL_GAIN and np.abs(slope * free).max() < _SMALL_SLOPE:
            break
        inverse_hessian = _bfgs_inverse(inverse_hessian, best.kernel.logs - logs, earlier_slope - slope)
    return best


def _bfgs_inverse(inverse: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update of an inverse Hessian, after which it maps the gradient's change to the move."""
    curvature = move @ change
    if not curvature > 0:  # the update would not be positive definite
        return inverse
    projection = np.eye(len(move)) - np.outer(move, change) / curvature
    return projection @ inverse @ projection.T + np.outer(move, move) / curvature


def likeliest(x: np.ndarray, y: np.ndarray, has_trend: bool = False) -> Emulator:
    """The better of the fits with Matérn's kernel and with the squared exponential."""
    fits = [fitted(x, y, Kernel.first(x.shape[1], is_smooth=is_smooth), has_trend) for is_smooth in (False, True)]
    return max(fits, key=lambda emulator: emulator.evidence)
