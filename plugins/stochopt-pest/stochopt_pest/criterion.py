"""The criteria of cases with prior information. A stored study names its own, so every command can load it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Regularised:
    """Least squares that says it is regularised. The factor itself acts through the series' weights.

    A study stores these two fields, and a resumed case reads its factor back from them.
    """

    factor: float
    phimlim: float
    error_bars = True

    def residuals(self, observed: np.ndarray, predicted: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return (predicted - observed) / sigma

    @property
    def remark(self) -> str:
        return (
            f"The fit is regularised, with a weight factor of {self.factor!r}, for PHIMLIM = {self.phimlim:g}. "
            "The error bars take the regularisation as data, so they show what it assumes as well as what the "
            "observations determine."
        )


@dataclass(frozen=True)
class MeasurementsOnly:
    """Least squares for an ensemble that leaves out a case's prior information. A resumed case knows it by this."""

    error_bars = True

    def residuals(self, observed: np.ndarray, predicted: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return (predicted - observed) / sigma
