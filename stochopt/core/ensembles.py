"""What an ensemble method knows of a calibration beyond its runs: the prior, and the observations' noise."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import attrs
import numpy as np

from .fields import Field
from .space import Space


class Prior(Protocol):
    """The normal prior of all the k free parameters.

    A parameter's *standard* coordinate is its value minus its prior mean, divided by its prior standard deviation.
    """

    @property
    def bounds(self) -> np.ndarray:
        """The low and the high bounds, as an array (2, k) in standard coordinates."""

    @property
    def blocks(self) -> np.ndarray:
        """The number of each parameter's block, (k,). The cells of a field share a block, as does a group."""

    @property
    def digest(self) -> str:
        """A hash of the prior, which changes when the prior does."""

    def draw(self, number: int, rng: np.random.Generator) -> np.ndarray:
        """One draw (k,), in standard coordinates. If the user gave draws, it is the one with this `number`."""

    def correlate(self, vectors: np.ndarray, without: Sequence[int] = ()) -> np.ndarray:
        """The product of `vectors` (n, k) with the prior's correlation matrix.

        Where the correlation is estimated from the user's own draws, those with the numbers `without` are left out.
        """

    def to_standard(self, z: np.ndarray) -> np.ndarray:
        """Convert a point from the search's coordinates to standard coordinates."""

    def to_search(self, standard: np.ndarray) -> np.ndarray:
        """The inverse of `to_standard`."""


class Noise(Protocol):
    """The errors of the observations."""

    @property
    def estimated(self) -> list[np.ndarray]:
        """For each group of observations whose noise level must be estimated, its indices in the whitened residuals."""

    @property
    def is_relative(self) -> bool:
        """Do some errors grow with the simulated value?"""

    def whitened(self, residuals: np.ndarray, typical: np.ndarray | None = None) -> np.ndarray:
        """A trial's residuals as independent errors of variance 1. An `estimated` group still lacks its noise factor.

        A relative error is a share of a simulated value. The fit with the `typical` residuals gives those values.
        Without it, the observed values stand in for them.
        """


@attrs.frozen(kw_only=True)
class EnsembleSetup:
    """What a case's own files say for the method "ensemble", and for no other.

    priors: for a tuple of ordinary parameters' names, their joint prior, as a `Field` with a cell for each. Its
        numbers for a log parameter are natural logarithms.
    groups: by a parameter's name, the name of its kind. Parameters of one kind are taken to matter about equally.
    weights_state_the_noise: an observation without a sigma has the variance 1 / weight, which is then not estimated.
    """

    priors: Mapping[tuple[str, ...], Field] = attrs.Factory(dict)
    groups: Mapping[str, str] = attrs.Factory(dict)
    weights_state_the_noise: bool = False


def ordinary_axes(space: Space) -> dict[str, int]:
    """The axis of each free parameter that is not a cell of a field, by its name."""
    is_cell = np.zeros(space.k, dtype=bool)
    for field in space.fields.values():
        is_cell[field.axes] = True
    return {space.free[axis]: axis for axis in np.flatnonzero(~is_cell).tolist()}


def typical_of(residuals: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """The median residual of each observation, for `Noise.whitened`. Gives None if no run has residuals."""
    rows = [row for row in residuals if row is not None]
    return np.median(rows, axis=0) if rows else None
