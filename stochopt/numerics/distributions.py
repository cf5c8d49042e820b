"""Quantiles for intervals."""

import math
from statistics import NormalDist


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
