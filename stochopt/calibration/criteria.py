"""Criteria: how far predictions are from observations.

`Criterion`, `RobustCriterion` and `CountCriterion` are the protocols that one of your own may follow.
"""

import functools
import math
from typing import Any

import attrs
import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, RunFailed
from .traits import CountCriterion, Criterion, RobustCriterion

__all__ = [
    "Absolute",
    "BestOrderStatistic",
    "Binomial",
    "Bounded",
    "Cauchy",
    "CountCriterion",
    "Criterion",
    "Huber",
    "KernelLikelihood",
    "KlingGupta",
    "LeastSquares",
    "LogResiduals",
    "NashSutcliffe",
    "Poisson",
    "RobustCriterion",
    "Weighted",
]
Array = np.ndarray


@attrs.frozen
class LeastSquares:
    """The sum of ((predicted - observed) / sigma)²."""

    error_bars = True

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        return (predicted - observed) / sigma


def _as_matrix(given: Any) -> tuple[tuple[float, ...], ...] | None:
    if given is None:
        return None
    flat = checks.as_vector(given, "The covariance")
    size = math.isqrt(len(flat))
    if size**2 != len(flat) or np.ndim(given) != 2:
        raise InvalidValue("The covariance must be a square matrix. For a variance each, give sigma.")
    return tuple(map(tuple, flat.reshape(size, size).tolist()))


@attrs.frozen(slots=False)
class Weighted:
    """Least squares with each observation's sigma and weight, or with the errors' whole `covariance`."""

    covariance: tuple[tuple[float, ...], ...] | None = attrs.field(default=None, converter=_as_matrix)
    error_bars = True

    @property
    def states_noise(self) -> bool:
        return self.covariance is not None

    def check_sigma(self, is_given: bool, weights: Array) -> None:
        if is_given and not np.allclose(np.diag(np.array(self.covariance)), 1):
            raise InvalidValue(
                "The covariance already holds each observation's variance, so sigma would count it twice. "
                "Leave sigma out, or give the matrix of correlations."
            )
        if np.ptp(weights) > 0:
            raise InvalidValue("Weights that differ have no meaning beside a covariance. Put them into the matrix.")

    @functools.cached_property
    def _whiten(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(np.array(self.covariance)))

    def prepare(self, observed: Array) -> None:
        if self.covariance is None:
            return
        matrix = np.array(self.covariance)
        if len(matrix) != len(observed):
            raise InvalidValue(f"The covariance has {len(matrix)} rows for {len(observed)} observations in use.")
        if not (np.isfinite(matrix).all() and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0):
            raise InvalidValue("The covariance must be symmetric and positive definite.")

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        errors = (predicted - observed) / sigma
        return errors if self.covariance is None else self._whiten @ errors


@attrs.frozen
class Absolute:
    """The sum of |predicted - observed| / sigma."""

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        z = (predicted - observed) / sigma
        return np.copysign(np.sqrt(np.abs(z)), z)


@attrs.frozen
class Cauchy:
    """The sum of log(1 + z²), with z = (predicted - observed) / sigma: the Cauchy likelihood."""

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        z = (predicted - observed) / sigma
        return np.copysign(np.sqrt(np.log1p(z * z)), z)

    def influence(self, z: Array) -> tuple[Array, Array]:
        """The first and second derivatives of half the loss."""
        return z / (1 + z * z), (1 - z * z) / (1 + z * z) ** 2


@attrs.frozen
class Huber:
    """Squares up to `delta` sigmas, and linear beyond. Give sigma, or delta is in the observations' units."""

    delta: float = attrs.field(default=1.345, validator=checks.positive)

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        z = (predicted - observed) / sigma
        core = np.minimum(np.abs(z), self.delta)
        return np.copysign(np.sqrt(core * (2 * np.abs(z) - core)), z)

    def influence(self, z: Array) -> tuple[Array, Array]:
        return np.clip(z, -self.delta, self.delta), (np.abs(z) <= self.delta).astype(float)


@attrs.frozen
class Bounded:
    """The sum of exp(-exp(-z²/2)) (Kim, 1.19). No outlier can add more than 1."""

    def value(self, observed: Array, predicted: Array, sigma: Array) -> float:
        return float(np.exp(-np.exp(-(((predicted - observed) / sigma) ** 2) / 2)).sum())

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        z = (predicted - observed) / sigma
        return np.copysign(np.sqrt(np.expm1(-np.expm1(-z * z / 2)) / math.e), z)  # each term less its least


@attrs.frozen
class LogResiduals:
    """Least squares on log(value + `offset`), for errors in proportion to the value. Sigma is relative."""

    offset: float = attrs.field(default=0.0, validator=checks.between())
    error_bars = True

    def prepare(self, observed: Array) -> None:
        if observed.min() + self.offset <= 0:
            raise InvalidValue(f"An observation is {observed.min()}, which has no logarithm. Give an offset.")

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        if predicted.min() + self.offset <= 0:
            raise RunFailed(f"a prediction is {predicted.min()}, which has no logarithm")
        return np.log((predicted + self.offset) / (observed + self.offset)) / sigma


def _deviance(observed: Array, expected: Array) -> Array:
    """2 (y log(y / m) - (y - m)), which is at least 0, and keeps its digits where y is close to m."""
    excess = (observed - expected) / expected
    exact = (1 + excess) * np.log1p(np.where(observed > 0, excess, 0)) - excess
    return 2 * expected * np.where(np.abs(excess) < 1e-4, excess**2 * (1 / 2 - excess / 6 + excess**2 / 12), exact)


_LEAST = 1e-300  # expected count or share, so that one that underflows to 0 is a poor fit and not a failure
_MOST_COUNT = 1e18  # that numpy can draw


def _log_factorial(counts: Array) -> Array:
    return np.array([math.lgamma(count + 1) for count in counts.tolist()])


@attrs.frozen
class Poisson:
    """The deviance of counts. The model predicts each count's expected value."""

    error_bars = True
    states_noise = True

    def check_sigma(self, is_given: bool, weights: Array) -> None:
        if is_given:
            raise InvalidValue("A count's variance follows from its expected value. Leave sigma out.")

    def prepare(self, observed: Array) -> None:
        if observed.min() < 0:
            raise InvalidValue(f"An observation is {observed.min()}, but a count cannot be negative.")

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        if predicted.min() < 0:
            raise RunFailed(f"a prediction is {predicted.min()}, but an expected count cannot be negative")
        return np.copysign(np.sqrt(_deviance(observed, np.maximum(predicted, _LEAST))), predicted - observed)

    def variance(self, predicted: Array, sigma: Array) -> Array:
        return np.maximum(predicted, _LEAST)

    def draw(self, predicted: Array, sigma: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(predicted, _MOST_COUNT)) + np.maximum(predicted - _MOST_COUNT, 0)

    def log_probability(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        return observed * np.log(np.maximum(predicted, _LEAST)) - predicted - _log_factorial(observed)


@attrs.frozen
class Binomial(Poisson):
    """The deviance of successes out of each series' `totals`, or out of 1. The model predicts their probability."""

    has_totals = True

    def prepare(self, observed: Array) -> None:
        if observed.min() < 0 or observed.max() > 1:
            raise InvalidValue("Without totals, each binomial observation is 0 or 1. Give totals or totals_column.")

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        if predicted.min() < 0 or predicted.max() > 1:
            raise RunFailed("a prediction lies outside 0 to 1, but the model must give the probability of a success")
        successes, failures = np.maximum(predicted, _LEAST), np.maximum(1 - predicted, _LEAST)
        deviance = _deviance(observed, successes) + _deviance(1 - observed, failures)
        return np.copysign(np.sqrt(deviance), predicted - observed) / sigma

    def variance(self, predicted: Array, sigma: Array) -> Array:
        # A probability that is rounded to 1 falls short of it by less than a float can show, and not by nothing.
        return np.maximum(predicted, _LEAST) * np.maximum(1 - predicted, np.finfo(float).eps) * sigma**2

    def draw(self, predicted: Array, sigma: Array, rng: np.random.Generator) -> Array:
        totals = np.maximum(np.rint(sigma**-2), 1)
        return rng.binomial(totals.astype(np.int64), np.minimum(predicted, 1)) / totals

    def log_probability(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        totals = sigma**-2
        successes, failures = totals * observed, totals * (1 - observed)
        ways = _log_factorial(totals) - _log_factorial(successes) - _log_factorial(failures)
        chances = np.log(np.maximum([predicted, 1 - predicted], _LEAST))
        return ways + successes * chances[0] + failures * chances[1]


def _require_spread(observed: Array, name: str) -> None:
    if np.ptp(observed) == 0:
        raise InvalidValue(f"{name} is undefined for observations that are all equal. Use least squares.")


@attrs.frozen
class NashSutcliffe:
    """1 - NSE: the squared errors over the observations' squared spread."""

    error_bars = True
    relative = True  # its residuals are not in sigmas

    def prepare(self, observed: Array) -> None:
        _require_spread(observed, "Nash-Sutcliffe efficiency")

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        return (predicted - observed) / sigma / np.linalg.norm((observed - observed.mean()) / sigma)


@attrs.frozen
class KlingGupta:
    """(1 - KGE)²: the errors in correlation, spread and mean (Gupta and others, 2009)."""

    ignores_sigma = True

    def prepare(self, observed: Array) -> None:
        _require_spread(observed, "Kling-Gupta efficiency")
        if observed.mean() == 0:
            raise InvalidValue("Kling-Gupta efficiency is undefined for a mean of zero. Use nash-sutcliffe.")

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        # 1 - r is second order near a perfect fit, so it is spread over the terms that sum to it.
        spread = predicted.std()
        apart = (predicted - predicted.mean()) / (spread or 1) - (observed - observed.mean()) / observed.std()
        lack = apart @ apart / (2 * len(observed)) if spread else 1.0
        shape = apart * lack / (np.linalg.norm(apart) or 1)
        return np.append(shape, [spread / observed.std() - 1, predicted.mean() / observed.mean() - 1])


def efficiency_of(criterion: object, value: float) -> tuple[str, float] | None:
    if isinstance(criterion, NashSutcliffe):
        return "NSE", 1 - value
    return ("KGE", 1 - math.sqrt(value)) if isinstance(criterion, KlingGupta) else None


@attrs.frozen
class BestOrderStatistic:
    """The sum of (F(x_(i)) - i / (n + 1))² (Kim, 1.18). The model returns F at each observation."""

    ignores_sigma = True
    comparable = False  # the predictions are probabilities, so there is no RMSE

    def residuals(self, observed: Array, predicted: Array, sigma: Array) -> Array:
        return np.sort(predicted) - np.arange(1, len(predicted) + 1) / (len(predicted) + 1)


@attrs.frozen
class KernelLikelihood:
    """Minus the log-likelihood of the observations under a kernel density of the model's outputs.

    The outputs are a sample of any size, made from random inputs that are the same in every run.
    """

    ignores_sigma = True
    paired = False
    comparable = False

    def value(self, observed: Array, predicted: Array, sigma: Array) -> float:
        bandwidth = 1.06 * len(predicted) ** -0.2 * predicted.std(ddof=1) if len(predicted) > 1 else 0
        if not bandwidth > 0:
            raise RunFailed("the outputs do not vary, so they have no density")
        total = len(observed) * math.log(len(predicted) * bandwidth * math.sqrt(2 * math.pi))
        for part in np.array_split(observed, 1 + len(observed) * len(predicted) // 2**20):
            exponents = ((predicted - part[:, None]) / bandwidth) ** 2 / 2
            least = exponents.min(axis=1)
            total += (least - np.log(np.exp(least[:, None] - exponents).sum(axis=1))).sum()
        return float(total)
