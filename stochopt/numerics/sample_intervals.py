"""Intervals from a small sample."""

import math

import numpy as np

from .distributions import two_sided_quantile


def interval_of_a_draw(samples: np.ndarray, level: float) -> np.ndarray:
    """For each column of n independent draws, the ends (2, columns) that hold one more draw with this probability.

    The sorted draws cut any distribution into n + 1 parts that are equally likely, which is Weibull's rule for
    quantiles. A level above (n - 1) / (n + 1) lies beyond the outermost draws, so there Student's prediction interval
    of a normal sample extends them.
    """
    count, tail = len(samples), (1 - level) / 2
    ends = np.quantile(samples, [tail, 1 - tail], axis=0, method="weibull")
    if tail * (count + 1) >= 1:
        return ends
    reached = (count - 1) / (count + 1)
    further = two_sided_quantile(level, count - 1) - two_sided_quantile(reached, count - 1)
    extension = further * math.sqrt(1 + 1 / count) * samples.std(axis=0, ddof=1)
    return ends + np.array([-extension, extension])
