"""What is known of a fit's errors, and what follows for anything that depends on its parameters."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..calibration.fitted_noise import FittedNoise
from ..numerics.distributions import two_sided_quantile
from .slopes import Slopes

INVOLVED = 0.02  # something takes part in a direction if it has this share of it


class Share(NamedTuple):
    """The part of the covariance that rests on one estimate of a noise level."""

    covariance: np.ndarray
    freedom: float


class Variance(NamedTuple):
    """A part of some quantities' variances."""

    values: np.ndarray
    freedom: float  # of the estimate that it rests on


@attrs.define
class Uncertainty:
    """Over the free parameters. A variance is infinite if the data say nothing, and NaN if there is no formula."""

    covariance: np.ndarray
    noise: FittedNoise | None = None
    slopes: Slopes | None = None
    scales: np.ndarray | None = None  # the size of a change that matters in each parameter
    whole: np.ndarray | None = None  # with the combinations of inseparable parameters, for predictions
    blind: np.ndarray | None = None  # rows: the directions in which the data say nothing
    # By the name of each parameter on a bound: its move inward by a standard error, with the others fitted anew.
    inward: dict[str, np.ndarray] = attrs.Factory(dict)
    rests_on_a_constraint: bool = False
    is_stationary: bool = True  # the slopes promise no better fit nearby
    shares: list[Share] = attrs.Factory(list)  # in the order of the noise's sources
    flags: dict[str, str] = attrs.Factory(dict)
    warnings: list[str] = attrs.Factory(list)

    def variances(self, gradients: np.ndarray) -> np.ndarray:
        """Of quantities with these gradients, a row for each."""
        if self.whole is None:
            return np.where(gradients.any(axis=1), np.nan, 0.0)
        return np.where(self.are_blind(gradients), self.unknown_variance, self.seen_variances(gradients))

    def seen_variances(self, gradients: np.ndarray) -> np.ndarray:
        """From the directions that the data determine."""
        return np.maximum(np.sum(gradients @ self.whole * gradients, axis=1), 0)

    def are_blind(self, gradients: np.ndarray, negligible: np.ndarray | float = 0.0) -> np.ndarray:
        """Which depend on what the data leave open, by more than a `negligible` change over one scale of it?"""
        assert self.blind is not None and self.scales is not None
        moves = self.blind / np.abs(self.blind / self.scales).max(axis=1, keepdims=True, initial=1e-300)
        changes, gross = np.abs(gradients @ moves.T), np.abs(gradients) @ np.abs(moves.T)
        return np.asarray((changes > np.maximum(INVOLVED * gross, np.reshape(negligible, (-1, 1)))).any(axis=1))

    @property
    def unknown_variance(self) -> float:
        is_lost = any(flag in ("erratic", "not measured") for flag in self.flags.values())
        return np.nan if is_lost else np.inf

    def parts(self, gradients: np.ndarray) -> list[Variance]:
        """Of the variances of quantities with these gradients, one for each share."""
        return [Variance(np.sum(gradients @ each.covariance * gradients, axis=1), each.freedom) for each in self.shares]

    def quantiles(self, level: float, gradients: np.ndarray) -> np.ndarray:
        return quantiles_of(level, self.parts(gradients) or [Variance(np.ones(len(gradients)), math.inf)])


def quantiles_of(level: float, parts: list[Variance]) -> np.ndarray:
    """Student's, for sums of these variances, with Satterthwaite's (1946) degrees of freedom."""
    if len({part.freedom for part in parts}) == 1 and (len(parts) == 1 or parts[0].freedom == math.inf):
        return np.full(len(parts[0].values), two_sided_quantile(level, max(parts[0].freedom, 1)))
    values = np.nan_to_num([part.values for part in parts], posinf=0)
    shares = values / (values.sum(axis=0) + 1e-300)
    doubts = [1 / part.freedom for part in parts] @ shares**2
    # Few distinct freedoms, since each quantile takes a search.
    freedoms = np.where(doubts > 1e-4, np.maximum(np.round(1 / np.maximum(doubts, 1e-4)), 1), np.inf)
    distinct, places = np.unique(freedoms, return_inverse=True)
    return np.array([two_sided_quantile(level, freedom) for freedom in distinct.tolist()])[places]
