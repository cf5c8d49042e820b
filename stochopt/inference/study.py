"""`Calibration` and `calibrate`."""

import functools
import os
from collections.abc import Callable
from typing import Any, Unpack

import attrs
import numpy as np

from ..calibration.misfit import Misfit
from ..core.composition import Recipe
from ..core.errors import InvalidValue, RunFailed
from ..core.space import Space
from ..engine.trial import Outcome, Trial, failure
from ..families.recipes import with_error_bars
from ..running.api import Options, solve
from .covariance import Uncertainty, estimate
from .fit import Fit
from .scored import ScoredStudy


class Calibration(ScoredStudy):
    """A study that is told predictions, and whose result is a `Fit`. The other keywords are `Study`'s."""

    def __init__(
        self,
        space: Any,
        observed: Any,
        *,
        sigma: Any = None,
        weights: Any = None,
        criterion: Any = "least-squares",
        priors: Any = None,
        **settings: Any,
    ) -> None:
        space = space if isinstance(space, Space) else Space(space)
        super().__init__(Misfit(space, observed, sigma, weights, criterion, priors), space, **settings)

    @classmethod
    def open(cls, path: str | os.PathLike[str], **settings: Any) -> "Calibration":
        raise InvalidValue("Observations are not stored. Reopen with Calibration(space, observed, path=...).")

    def _complete(self, recipe: Recipe) -> Recipe:
        criterion = self._misfit.criterion
        has_bars = getattr(criterion, "error_bars", False) or hasattr(criterion, "influence")
        return with_error_bars(recipe) if has_bars else recipe

    def _score(self, point: np.ndarray, predictions: Any, constraints: Any) -> Outcome:
        try:
            return self._misfit.outcome(point, self._misfit.observations.match(predictions), constraints)
        except RunFailed as error:
            return failure(error)

    def tell(self, trial: Trial | int, predictions: Any, *, constraints: Any = None) -> None:  # type: ignore[override]
        """Report what the model predicted. A NaN for an observation in use is a failure."""
        with self._step(write=False):
            point = self._find(trial)._point
        self._record(trial, self._score(point, predictions, constraints))

    def add(self, x: Any, predictions: Any, *, constraints: Any = None) -> Trial:  # type: ignore[override]
        """Enter predictions that you already have."""
        return self._add(x, self._score(self._misfit.space.encode(x, "x"), predictions, constraints))

    def _best_in_words(self) -> str:
        best = self._ledger.best
        rmse = self._misfit.rmse(best.predictions if best else None)
        return super()._best_in_words() if np.isnan(rmse) else f"best RMSE {rmse:.6g}"

    def result(self) -> Fit:
        with self._lock:
            result, sample, misfit = super().result(), self._current_findings().sample, self._misfit
            outputs = [run.predictions for run in result._runs if run.predictions is not None]
            predictions = (
                None
                if not outputs
                else np.mean(outputs, axis=0)
                if misfit.observations.paired
                else outputs[0]
            )
            runs = [result.trials[id] for id in sample.ids] if sample else []
            uncertainty = Uncertainty(np.full((misfit.space.k,) * 2, np.nan))
            if predictions is not None and result._point is not None:
                usable = runs if all(run.predictions is not None for run in runs) else []
                with np.errstate(all="ignore"):
                    uncertainty = estimate(
                        misfit, result._point, predictions, usable, sample and sample.noise
                    )
        return Fit(
            **{field.alias: getattr(result, field.name) for field in attrs.fields(type(result))},
            rmse=misfit.rmse(predictions),
            predictions=predictions,
            misfit=misfit,
            uncertainty=uncertainty,
            constraints=self._constraints.functions,
            path=self.path,
        )


def calibrate(
    model: Callable[..., Any],
    space: Any,
    observed: Any,
    *,
    sigma: Any = None,
    weights: Any = None,
    criterion: Any = "least-squares",
    priors: Any = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit `model(x)`, which returns predictions, to `observed`: numbers, a Series, or several.

    Without `sigma` the noise level is estimated from the residuals. `priors` maps a parameter to its
    (mean, standard deviation). The other keywords are those of `minimize`.
    """
    about = {"sigma": sigma, "weights": weights, "criterion": criterion, "priors": priors}
    return solve(model, functools.partial(Calibration, space, observed, **about), options)
