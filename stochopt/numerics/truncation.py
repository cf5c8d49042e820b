"""A standard normal distribution that is cut off at two bounds, as the image of a whole one."""

import math
from statistics import NormalDist
from typing import NamedTuple

# Standard deviations. Beyond this a tail is lost in the rounding of the probability that it is added to.
FURTHEST = 8.0


def _mass_between(low: float, high: float) -> float:
    """Of the standard normal distribution. It is taken from the nearer tail, which keeps its digits."""
    if low + high > 0:
        low, high = -high, -low
    return (math.erfc(-high / math.sqrt(2)) - math.erfc(-low / math.sqrt(2))) / 2


def _deviate(below: float, above: float) -> float:
    """The point that has these two shares of the standard normal distribution to its sides."""
    distance = -NormalDist().inv_cdf(min(max(min(below, above), math.ulp(0)), 0.5))
    return -distance if below < above else distance


class Truncation(NamedTuple):
    """It maps each quantile of the whole distribution to the same quantile of what lies between the bounds."""

    low: float
    high: float

    def inside(self, whole: float) -> float:
        kept = _mass_between(self.low, self.high)
        below = _mass_between(-math.inf, self.low) + kept * _mass_between(-math.inf, whole)
        above = _mass_between(self.high, math.inf) + kept * _mass_between(whole, math.inf)
        return min(max(_deviate(below, above), self.low), self.high)

    def whole(self, inside: float) -> float:
        """The inverse of `inside`. A bound itself would lie infinitely far out, and is put at `FURTHEST`."""
        kept = _mass_between(self.low, self.high)
        whole = _deviate(_mass_between(self.low, inside) / kept, _mass_between(inside, self.high) / kept)
        return min(max(whole, -FURTHEST), FURTHEST)
