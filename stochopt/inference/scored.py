"""A study whose results are predictions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..calibration.misfit import Misfit
from ..engine.study import Study
from ..engine.trial import Outcome, Trial


class ScoredStudy(Study):
    def __init__(self, misfit: Misfit, space: Any, **settings: Any) -> None:
        self._misfit = misfit
        super().__init__(space, direction="minimize", **settings)

    def _inputs(self) -> dict[str, Any]:
        return self._misfit.fingerprints()

    def _reading(self) -> Callable[[Any], np.ndarray]:
        return self._misfit.observations.match

    def _outcome(self, trial: Trial, output: Any) -> Outcome:
        return self._misfit.outcome(self._misfit.space.encode(trial.x, "x"), output)
