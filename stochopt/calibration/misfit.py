"""From predictions to the number that a calibration minimises."""

import json
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ..core import checks, registry
from ..core.descriptions import describe, rebuild
from ..core.errors import InvalidType, InvalidValue, brief, unknown
from ..core.space import Real, Space
from ..engine.trial import Outcome, checked_outcome
from .criteria import efficiency_of
from .observations import Observations, StoredSeries, restored


@attrs.frozen
class StoredMisfit:
    """What a study keeps of its observations and of how they are weighed. This is part of the stored format."""

    series: list[StoredSeries]
    criterion: Any
    priors: dict[str, list[float]]


class Misfit:
    """The criterion over all the series, plus a squared residual for each prior."""

    def __init__(
        self, space: Space, observed: Any, sigma: Any, weights: Any, criterion: Any, priors: Any
    ) -> None:
        self.space = space
        self.criterion = registry.resolve("criterion", criterion)
        self.observations = data = Observations(
            observed, sigma, weights, getattr(self.criterion, "paired", True)
        )
        self.has_residuals = hasattr(self.criterion, "residuals")
        self.noise_is_known = data.sigma_is_known and not getattr(self.criterion, "relative", False)
        self._rows = [rows.start + np.flatnonzero(data.used[rows]) for rows in data.slices]
        if not data.paired and len(self._rows) > 1:
            raise InvalidValue("A criterion for unpaired outputs takes one series of observations.")
        for rows in self._rows if hasattr(self.criterion, "prepare") else ():
            self.criterion.prepare(data.values[rows])
        self._set_priors({} if priors is None else priors)

    def _set_priors(self, priors: Any) -> None:
        if not isinstance(priors, Mapping):
            raise InvalidType(
                f"priors must map a parameter to its (mean, standard deviation), not {brief(priors)}."
            )
        self.priors: dict[int, tuple[float, float]] = {}  # by the parameter's place in a point
        space = self.space
        for given, prior in priors.items():
            name = f"x[{given}]" if isinstance(given, int) else given
            if name not in space.free or not isinstance(space.parameters[name], Real):
                raise unknown("free real parameter in priors:", name, space.free)
            pair = checks.as_vector(prior, f"The prior of {name!r}")
            if len(pair) != 2 or not (np.isfinite(pair).all() and pair[1] > 0):
                raise InvalidValue(
                    f"The prior of {name!r} must be (mean, standard deviation > 0), not {prior}."
                )
            self.priors[space.free.index(name)] = pair[0], pair[1]
        if self.priors and not self.noise_is_known and self.observations.paired:
            raise InvalidValue(
                "Priors are weighed against the observations' noise, so give every series a sigma."
            )

    def outcome(self, point: np.ndarray, predictions: np.ndarray, constraints: Any = None) -> Outcome:
        data, criterion = self.observations, self.criterion
        prior = np.array([(point[axis] - mean) / spread for axis, (mean, spread) in self.priors.items()])
        value, residuals = float(prior @ prior), []
        with np.errstate(all="ignore"):  # an overflow is a failed trial
            for rows in self._rows:
                given = data.values[rows], predictions[rows] if data.paired else predictions, data.sigma[rows]
                weights = data.weight[rows]
                if self.has_residuals:
                    own = checks.as_vector(criterion.residuals(*given), "A criterion's residuals")
                    residuals.append(own * np.sqrt(weights if len(own) == len(rows) else weights.mean()))
                    value += residuals[-1] @ residuals[-1] - (
                        weights.mean() * (own @ own) if hasattr(criterion, "value") else 0
                    )
                if hasattr(criterion, "value"):
                    value += weights.mean() * checks.as_number(criterion.value(*given), "A criterion's value")
        outcome = checked_outcome(
            value, np.concatenate([*residuals, prior]) if residuals else None, constraints
        )
        return outcome if outcome.value is None else outcome._replace(predictions=predictions)

    def rmse(self, predictions: np.ndarray | None) -> float:
        data = self.observations
        if predictions is None or not getattr(self.criterion, "comparable", data.paired):
            return math.nan
        return float(np.sqrt(np.mean((predictions - data.values)[data.used] ** 2)))

    @property
    def has_error_bars(self) -> bool:
        return bool(getattr(self.criterion, "error_bars", False)) or hasattr(self.criterion, "influence")

    def efficiency(self, value: float) -> tuple[str, float] | None:
        """The name and figure by which hydrologists know this value, if they know one."""
        data = self.observations
        alone = len(data.series) == 1 and not self.priors and (data.weight == 1).all()
        return efficiency_of(self.criterion, value) if alone else None

    def stored(self) -> StoredMisfit:
        priors = {self.space.free[axis]: [float(n) for n in prior] for axis, prior in self.priors.items()}
        return StoredMisfit(self.observations.stored(), describe(self.criterion), priors)

    @classmethod
    def restored(cls, space: Space, stored: StoredMisfit) -> "Misfit":
        observed = {series.name: restored(series) for series in stored.series}
        return cls(space, observed, None, None, rebuild(stored.criterion), stored.priors)

    def fingerprints(self) -> dict[str, str]:
        return {
            "the observations": self.observations.fingerprint(),
            "the criterion": json.dumps(describe(self.criterion)),
            "the priors": json.dumps(sorted(self.priors.items())),
        }
