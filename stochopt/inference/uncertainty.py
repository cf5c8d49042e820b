"""What is known of a fit's errors, and what follows for anything that depends on its parameters."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..calibration.fitted_noise import FittedNoise
from ..numerics.arrays import TINY
from ..numerics.distributions import two_sided_quantile
from .slopes import Slopes

INVOLVED = 0.02  # something takes part in a direction if it has this share of it: a rule of thumb
NEGLIGIBLE = 0.01  # of a prediction's standard error
_FLOAT_ERROR = 1e-13  # of a value: what a calculation of some length may lose
_NORMAL_ENOUGH = 1e-4  # 1 / freedom, below which Student's quantile is taken to be the normal one

# The flags, which say why a parameter has no error bar.
DISCRETE = "discrete"
ON_A_BOUND = "on a bound"
UNDETERMINED = "undetermined"
INSEPARABLE = "inseparable"
ERRATIC = "erratic"
NOT_MEASURED = "not measured"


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
    """Over the k free parameters. A variance is infinite if the data say nothing, and NaN if there is no formula.

    The methods take the `gradients` (n, k) of n quantities, and give a number for each quantity.
    """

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
        """Their variances, which are not finite where they depend on what the fit leaves open."""
        if self.whole is None:
            return np.where(gradients.any(axis=1), np.nan, 0.0)
        return np.where(self.are_blind(gradients), self.unknown_variance, self.seen_variances(gradients))

    def stderr_of_predictions(self, values: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Infinite or NaN for one that depends, more than negligibly, on what the fit leaves open."""
        seen = np.sqrt(self.seen_variances(gradients))
        negligible = np.maximum(NEGLIGIBLE * seen, _FLOAT_ERROR * np.abs(values))
        return np.where(self.are_blind(gradients, negligible), self.unknown_variance, seen)

    def seen_variances(self, gradients: np.ndarray) -> np.ndarray:
        """Their variances from the directions that the data determine: g' C g for each gradient g."""
        return np.maximum(np.sum(gradients @ self.whole * gradients, axis=1), 0)

    def are_blind(self, gradients: np.ndarray, negligible: np.ndarray | float = 0.0) -> np.ndarray:
        """Which depend on what the data leave open, by more than a `negligible` change over one scale of it?"""
        assert self.blind is not None and self.scales is not None
        lengths_in_scales = np.abs(self.blind / self.scales).max(axis=1, keepdims=True, initial=TINY)
        moves = self.blind / lengths_in_scales
        changes = np.abs(gradients @ moves.T)
        gross = np.abs(gradients) @ np.abs(moves.T)  # the changes if no parameter's effect cancelled another's
        least = np.maximum(INVOLVED * gross, np.reshape(negligible, (-1, 1)))
        return np.asarray((changes > least).any(axis=1))

    @property
    def unknown_variance(self) -> float:
        """The variance of a quantity that depends on what the fit leaves open."""
        is_lost = any(flag in (ERRATIC, NOT_MEASURED) for flag in self.flags.values())
        return np.nan if is_lost else np.inf

    def parts(self, gradients: np.ndarray) -> list[Variance]:
        """Their variances, in a part for each share."""
        return [Variance(np.sum(gradients @ each.covariance * gradients, axis=1), each.freedom) for each in self.shares]

    def quantiles(self, level: float, gradients: np.ndarray) -> np.ndarray:
        """The half-widths of their intervals at this level, in standard errors."""
        parts = self.parts(gradients) or [Variance(np.ones(len(gradients)), math.inf)]
        return quantiles_of(level, parts)


def quantiles_of(level: float, parts: list[Variance]) -> np.ndarray:
    """Student's two-sided quantile for each quantity, whose variance is the sum of these parts.

    The degrees of freedom are Satterthwaite's: 1 / freedom is the sum over the parts of share² / freedom.
    """
    if len(parts) == 1 or all(part.freedom == math.inf for part in parts):
        return np.full(len(parts[0].values), two_sided_quantile(level, max(parts[0].freedom, 1)))
    values = np.nan_to_num([part.values for part in parts], posinf=0)
    shares = values / (values.sum(axis=0) + TINY)
    inverse_freedoms = [1 / part.freedom for part in parts] @ shares**2
    # Rounding leaves few distinct freedoms, which matters since each quantile takes a search.
    rounded = np.maximum(np.round(1 / np.maximum(inverse_freedoms, _NORMAL_ENOUGH)), 1)
    freedoms = np.where(inverse_freedoms > _NORMAL_ENOUGH, rounded, np.inf)
    distinct, places = np.unique(freedoms, return_inverse=True)
    return np.array([two_sided_quantile(level, freedom) for freedom in distinct.tolist()])[places]
