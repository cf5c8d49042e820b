"""Quantiles for intervals."""

import functools
import math
from statistics import NormalDist

import numpy as np


def _incomplete_beta(a: float, b: float, x: float) -> float:
    """The regularised function, from its continued fraction (DLMF 8.17.22)."""
    if x <= 0 or x >= 1:
        return float(x >= 1)
    if x > (a + 1) / (a + b + 2):
        return 1 - _incomplete_beta(b, a, 1 - x)
    fraction = 1.0
    for m in range(300, 0, -1):
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1))
        fraction = 1 + odd / (1 + even / fraction)
    beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log1p(-x) - beta) / (a * fraction)


@functools.lru_cache
def two_sided_quantile(level: float, freedom: float = math.inf) -> float:
    """The t with P(|T| <= t) = level, for Student's T. It is normal when `freedom` is infinite."""
    z = NormalDist().inv_cdf((1 + level) / 2)
    if freedom > 5000:
        return z + (z**3 + z) / (4 * freedom)
    low, high = z, 1e17
    for _ in range(56):
        t = math.sqrt(low * high)
        outside = _incomplete_beta(freedom / 2, 0.5, freedom / (freedom + t * t))
        low, high = (t, high) if outside > 1 - level else (low, t)
    return low


_DEVIATES = np.linspace(-12, 8, 401)
_SHARES = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in _DEVIATES])
_EXCESSES = np.exp(-(_DEVIATES**2) / 2) / math.sqrt(2 * math.pi) + _DEVIATES * _SHARES


def _tabulated(z: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Its logarithm, which far below zero falls as the normal density's does."""
    return np.interp(z, _DEVIATES, np.log(table)) - (np.minimum(z, _DEVIATES[0]) ** 2 - _DEVIATES[0] ** 2) / 2


def log_normal_cdf(z: np.ndarray) -> np.ndarray:
    return _tabulated(z, _SHARES)


def log_expected_excess(z: np.ndarray) -> np.ndarray:
    """log E max(z + N(0, 1), 0), which keeps a slope where the excess itself underflows (Ament and others 2023)."""
    return np.where(z > _DEVIATES[-1], np.log(np.maximum(z, 1)), _tabulated(z, _EXCESSES))
