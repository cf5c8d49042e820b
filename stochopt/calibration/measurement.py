"""The distribution of a new measurement, given the true value."""

from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

from .scale import Scale

_COUNT_DRAWS = 40_000  # they put the share in a tail of 2.5% right to about 0.1%
_AT_ONCE = 50  # values whose draws are held in memory


class Measurement(Protocol):
    @property
    def source(self) -> int | None:
        """The estimate of a noise level that it rests on, by its place among the fit's."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def stderr(self, values: np.ndarray) -> np.ndarray:
        """The standard deviation of a measurement of each of these true values, in their units."""

    def interval(self, values: np.ndarray, errors: np.ndarray, level: float, quantiles: np.ndarray) -> np.ndarray:
        """The lower and upper ends (2, n) for n true values, whose own standard errors are `errors`.

        `quantiles` are the half-widths at this `level`, in standard errors, for a measurement that is normal.
        """

    def draw(self, values: np.ndarray, inflation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One for each true value. `inflation` multiplies an estimated noise level."""


@attrs.frozen
class Normal:
    """On the criterion's scale, with the variance sigma² + (relative x value)²."""

    sigma: float | np.ndarray  # one for all the values, or one for each
    relative: float | np.ndarray = 0.0
    scale: Scale = attrs.Factory(Scale)
    source: int | None = None
    warnings: tuple[str, ...] = ()

    def _spread(self, values: np.ndarray) -> np.ndarray:
        return np.hypot(self.sigma, self.relative * values)

    def stderr(self, values: np.ndarray) -> np.ndarray:
        return self._spread(values) / self.scale.slope(values)

    def interval(self, values: np.ndarray, errors: np.ndarray, level: float, quantiles: np.ndarray) -> np.ndarray:
        half = quantiles * np.hypot(errors * self.scale.slope(values), self._spread(values))
        return np.array([self.scale.moved(values, -half), self.scale.moved(values, half)])

    def draw(self, values: np.ndarray, inflation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.scale.moved(values, inflation * self._spread(values) * rng.standard_normal(values.shape))


@attrs.frozen
class Count:
    """A count, or a share of successes. Its interval ends at values that can occur."""

    variance: Callable[[np.ndarray, np.ndarray], np.ndarray]
    sampler: Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray] | None
    sigma: float  # as the criterion is given it
    warnings: tuple[str, ...] = ()
    source: int | None = None

    def stderr(self, values: np.ndarray) -> np.ndarray:
        return np.where(values < 0, np.nan, np.sqrt(self.variance(values, np.full(values.shape, self.sigma))))

    def interval(self, values: np.ndarray, errors: np.ndarray, level: float, quantiles: np.ndarray) -> np.ndarray:
        """From draws of the true value, and then of a count. Its seed is fixed, so that the ends repeat."""
        ends = np.full((2, len(values)), np.nan)
        ends[:, np.isinf(errors)] = [[-np.inf], [np.inf]]
        known = np.flatnonzero(np.isfinite(values + errors))
        rng = np.random.default_rng(0)
        for columns in np.array_split(known, 1 + len(known) // _AT_ONCE):
            truths = values[columns] + errors[columns] * rng.standard_normal((_COUNT_DRAWS, 1))
            ends[:, columns] = ends_of(self.draw(truths, np.ones(1), rng), level)
        return ends

    def draw(self, values: np.ndarray, inflation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        values = np.maximum(values, 0)
        if self.sampler is None:
            return np.maximum(values + self.stderr(values) * rng.standard_normal(values.shape), 0)
        return np.asarray(self.sampler(values, np.full(values.shape, self.sigma), rng), dtype=float)


def ends_of(draws: np.ndarray, level: float) -> np.ndarray:
    """Of the middle share `level` of each column. Each is one of the draws, so a count stays a whole number."""
    tail = (1 - level) / 2
    return np.quantile(draws, [tail, 1 - tail], axis=0, method="inverted_cdf")
