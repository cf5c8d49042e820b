"""What is known of a fit's errors, and what follows for anything that depends on its parameters."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..calibration.noise import Level
from ..numerics.distributions import two_sided_quantile
from .slopes import Slopes

INVOLVED = 0.02  # something takes part in a direction if it has this share of it


class Share(NamedTuple):
    """The part of the covariance that rests on one estimate of a noise level."""

    covariance: np.ndarray
    freedom: float


@attrs.define
class Uncertainty:
    """Over the free parameters. A variance is infinite if the data say nothing, and NaN if there is no formula."""

    covariance: np.ndarray
    noise_variance: float = 1.0
    slopes: Slopes | None = None
    scales: np.ndarray | None = None  # the size of a change that matters in each parameter
    whole: np.ndarray | None = None  # with the combinations of inseparable parameters, for predictions
    blind: np.ndarray | None = None  # rows: the directions in which the data say nothing
    shares: list[Share] = attrs.Factory(list)
    levels: dict[str, Level] = attrs.Factory(dict)
    flags: dict[str, str] = attrs.Factory(dict)
    warnings: list[str] = attrs.Factory(list)

    def variances(self, gradients: np.ndarray) -> np.ndarray:
        """Of quantities with these gradients, a row for each."""
        if self.whole is None or self.blind is None:
            return np.where(gradients.any(axis=1), np.nan, 0.0)
        variances = np.maximum(np.sum(gradients @ self.whole * gradients, axis=1), 0)
        is_blind = np.abs(gradients @ self.blind.T) > INVOLVED * np.abs(gradients) @ np.abs(self.blind.T)
        is_lost = any(flag in ("erratic", "not measured") for flag in self.flags.values())
        return np.where(is_blind.any(axis=1), np.nan if is_lost else np.inf, variances)

    def quantiles(self, level: float, gradients: np.ndarray) -> np.ndarray:
        """Student's, with Satterthwaite's (1946) degrees of freedom where several noise levels were estimated."""
        if len(self.shares) < 2:
            freedom = self.shares[0].freedom if self.shares else math.inf
            return np.full(len(gradients), two_sided_quantile(level, freedom))
        parts = np.array([np.sum(gradients @ share.covariance * gradients, axis=1) for share in self.shares])
        doubts = [1 / share.freedom for share in self.shares] @ (parts / (parts.sum(axis=0) + 1e-300)) ** 2
        distinct, places = np.unique(np.round(doubts, 3), return_inverse=True)
        freedoms = [max(1, round(1 / doubt)) if doubt else math.inf for doubt in distinct.tolist()]
        return np.array([two_sided_quantile(level, freedom) for freedom in freedoms])[places]
