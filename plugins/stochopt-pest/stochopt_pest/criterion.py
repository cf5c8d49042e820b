"""The criterion of a regularised case. A stored study names it, so every command can load it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

_FACTOR = re.compile(r"The fit is regularised\b.*? weight factor of (\S+),")


@dataclass(frozen=True)
class Regularised:
    """Least squares that says it is regularised. The factor itself acts through the series' weights."""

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


def factor_in(warnings: Iterable[str]) -> float | None:
    """The weight factor that a fit's warnings state."""
    return next((float(match[1]) for warning in warnings if (match := _FACTOR.match(warning))), None)
