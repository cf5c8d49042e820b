"""`Fit`: a calibration's result."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..calibration.misfit import Misfit
from ..core.checks import as_probability
from ..core.errors import InvalidValue
from ..core.formatting import show
from ..engine.result import Result, Summary
from ..numerics.distributions import two_sided_quantile
from .covariance import Uncertainty, correlation_of
from .home import Home
from .profile import Profile


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Fit(Result):
    """A result with error bars, in the user's own units. Matrices follow the order of the parameters.

    A standard error is 0 for a fixed parameter, infinite where the data say nothing, and NaN where
    there is no formula. `flags` and `warnings` say why.
    """

    rmse: float
    predictions: np.ndarray | None  # one for each row of each series, end to end
    _uncertainty: Uncertainty
    _home: Home

    @property
    def nobserved(self) -> int:
        return int(self._home.misfit.observations.used.sum())

    @property
    def nmissing(self) -> int:
        return self._home.misfit.observations.missing

    @property
    def flags(self) -> dict[str, str]:
        """By parameter: "undetermined", "inseparable", "on a bound", "discrete", "erratic" or "not measured"."""
        return dict(self._uncertainty.flags)

    @property
    def warnings(self) -> list[str]:
        return list(self._uncertainty.warnings)

    @property
    def covariance(self) -> np.ndarray:
        space = self._basis.setting.space
        free = [space.names.index(name) for name in space.free]
        matrix = np.zeros((len(space.names), len(space.names)))
        matrix[np.ix_(free, free)] = self._uncertainty.covariance
        return matrix

    @property
    def correlation(self) -> np.ndarray:
        return correlation_of(self.covariance)

    @property
    def stderr(self) -> Any:
        return self._basis.setting.space.shaped(np.sqrt(np.diag(self.covariance)).tolist())

    def _quantile(self, level: float) -> float:
        return two_sided_quantile(as_probability(level, "level"), self._uncertainty.freedom)

    def _ends(self, level: float) -> list[tuple[Any, Any]]:
        space, values = self._basis.setting.space, self._basis.by_name()
        halves = self._quantile(level) * np.sqrt(np.diag(self.covariance))
        ends = []
        for name, half in zip(space.names, halves.tolist()):
            value = values.get(name, math.nan)
            if not isinstance(value, float) or half == 0:
                ends.append((value, value) if half == 0 else (math.nan, math.nan))
            elif getattr(space.parameters[name], "log", False) and not math.isnan(half):
                factor = math.exp(half / value) if half < 700 * value else math.inf
                ends.append((value / factor, value * factor))
            else:
                ends.append((value - half, value + half))
        return ends

    def intervals(self, level: float = 0.95) -> Any:
        """(low, high) for each parameter, by Student's t if the noise was estimated; a log one stays positive."""
        return self._basis.setting.space.shaped(self._ends(level))

    def band(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper confidence limits of `predictions`. A new measurement would scatter more."""
        slopes, covariance = self._uncertainty.slopes, self._uncertainty.whole
        if slopes is None or covariance is None or self.predictions is None:
            raise InvalidValue(f"This fit has no error bars, so it has no band. {' '.join(self.warnings)}")
        variances = (slopes.predictions @ covariance * slopes.predictions).sum(axis=1)
        half = self._quantile(level) * np.sqrt(np.maximum(variances, 0))
        return self.predictions - half, self.predictions + half

    def profile(self, model: Callable[..., Any], level: float = 0.95, parameters: Any = None) -> Profile:
        """Plan profile-likelihood intervals. Nothing runs until `.run()`; `.cost` is the most it will spend."""
        return Profile(self._basis, self._home, self._uncertainty, model, self._quantile(level), parameters)

    def _table(self) -> list[list[str]]:
        rows = [["parameter", "value", "std. error", "95% interval", "note"]]
        spreads = np.sqrt(np.diag(self.covariance))
        for (name, value), spread, (low, high) in zip(
            self._basis.by_name().items(), spreads, self._ends(0.95)
        ):
            note = self.flags.get(name, "" if name in self._basis.setting.space.free else "fixed")
            bars = ["", ""]
            if math.isfinite(spread) and not note:
                digits = 3 + max(0, min(9, math.floor(math.log10(abs(value) / spread + 1)))) if spread else 8
                bars = [f"{spread:.3g}", f"{low:.{digits}g} to {high:.{digits}g}"]
            rows.append([name, show(value), *bars, note])
        return [[cell for cell, *below in zip(row, *rows[1:]) if any(below)] for row in rows]

    def _summary(self) -> Summary:
        plain = super()._summary()
        facts = {} if math.isnan(self.rmse) else {"RMSE": f"{self.rmse:.6e}"}
        if self.success and (efficiency := self._home.misfit.efficiency(self.fun)):
            facts[efficiency[0]] = f"{efficiency[1]:.4f}"
        missing = f", and {self.nmissing} missing" if self.nmissing else ""
        facts |= {"criterion": plain.facts["value"], "observations": f"{self.nobserved}{missing}"}
        names = ("rmse", "stderr", "flags", "warnings", "nobserved", "nmissing")
        return Summary(
            self._table(),
            facts | {"runs": plain.facts["runs"]},
            [self.message, *(f"Warning: {warning}" for warning in self.warnings)],
            plain.json | {name: getattr(self, name) for name in names} | {"intervals": self.intervals()},
        )


def misfit_of(fit: Fit) -> Misfit:
    return fit._home.misfit


def has_band(fit: Fit) -> bool:
    return fit._uncertainty.whole is not None
