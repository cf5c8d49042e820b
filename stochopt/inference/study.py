"""`Calibration` and `calibrate`."""

import functools
import os
from collections.abc import Callable
from typing import Any, Unpack

import attrs
import numpy as np

from ..calibration.misfit import Misfit, StoredMisfit
from ..calibration.observations import Matched
from ..core.errors import InvalidValue, RunFailed
from ..core.records import Records
from ..core.space import Space
from ..engine.result import basis_of
from ..engine.scoring import Scoring
from ..engine.study import Study, stored_space
from ..engine.trial import Outcome, Run, Trial, failure
from ..running.api import Options, solve
from ..storage.database import Database
from .covariance import Uncertainty, estimate
from .error_bars import ErrorBars
from .fit import Fit
from .home import Home
from .slopes import Stencil, at_answer


class _ByMisfit(Scoring):
    """Outputs are predictions, and their value is the misfit."""

    ends_itself = True

    def __init__(self, misfit: Misfit) -> None:
        self._misfit, self._fingerprints, self.read = misfit, misfit.fingerprints(), misfit.observations.match
        self.tasks = [ErrorBars(misfit)] if misfit.has_error_bars else []

    def outcome(self, point: np.ndarray, output: Matched, constraints: Any = None) -> Outcome:
        return self._misfit.outcome(point, output.predictions, constraints)._replace(as_read=output.as_read)

    def fingerprints(self) -> dict[str, str]:
        return self._fingerprints

    def observations(self) -> Records:
        return Records({StoredMisfit: self._misfit.stored()})

    def in_words(self, best: Run | None) -> str:
        rmse = self._misfit.rmse(best.predictions if best else None)
        return super().in_words(best) if np.isnan(rmse) else f"best RMSE {rmse:.6g}"


class Calibration(Study):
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
        self._set_up(Misfit(space, observed, sigma, weights, criterion, priors), settings)

    def _set_up(self, misfit: Misfit, settings: dict[str, Any]) -> None:
        self._misfit, self._by_misfit = misfit, _ByMisfit(misfit)
        super().__init__(misfit.space, direction="minimize", **settings)

    def _scoring(self) -> Scoring:
        return self._by_misfit

    @classmethod
    def open(cls, path: str | os.PathLike[str], **settings: Any) -> "Calibration":
        """Reopen a stored calibration, with the observations that it holds."""
        database = Database(path, create=False)
        space = stored_space(database)
        with database.transaction(write=False):
            stored = (database.observations() or Records()).find(StoredMisfit)
        if stored is None:
            raise InvalidValue(
                f"{path} holds no observations. Reopen it with Calibration(space, observed, path=...)."
            )
        return _calibration_of(Misfit.restored(space, stored), path=path, **settings)

    def _score(self, point: np.ndarray, predictions: Any, constraints: Any) -> Outcome:
        try:
            return self._by_misfit.outcome(point, self._misfit.observations.match(predictions), constraints)
        except RunFailed as error:
            return failure(error)

    def tell(self, trial: Trial | int, predictions: Any, *, constraints: Any = None) -> None:  # type: ignore[override]
        """Report what the model predicted. A NaN for an observation in use is a failure."""
        with self._engine.step(write=False):
            point = self._engine.find(trial).point
        self._engine.record(trial, self._score(point, predictions, constraints))

    def add(self, x: Any, predictions: Any, *, constraints: Any = None) -> Trial:  # type: ignore[override]
        """Enter predictions that you already have."""
        point = self._misfit.space.encode(x, "x")
        return self._engine.add(point, self._score(point, predictions, constraints))

    def result(self) -> Fit:
        """The best fit so far, with its error bars."""
        engine, misfit = self._engine, self._misfit
        with engine.lock, np.errstate(all="ignore"):
            result = super().result()
            _, trials, point, runs = basis_of(result)
            outputs = [run.predictions for run in runs if run.predictions is not None]
            predictions, uncertainty = None, Uncertainty(np.full((misfit.space.k,) * 2, np.nan))
            if outputs and point is not None:
                predictions = np.mean(outputs, axis=0) if misfit.observations.paired else outputs[0]
                stencil = engine.ledger.findings.find(Stencil)
                slopes = at_answer(misfit, trials, runs[0], stencil) if misfit.has_error_bars else None
                uncertainty = estimate(misfit, point, predictions, slopes)
        return Fit(
            **{field.alias: getattr(result, field.name) for field in attrs.fields(type(result))},
            rmse=misfit.rmse(predictions),
            predictions=predictions,
            uncertainty=uncertainty,
            home=Home(misfit, engine.constraints.functions, self.path, _calibration_of, self),
        )


def _calibration_of(misfit: Misfit, **settings: Any) -> Calibration:
    study = Calibration.__new__(Calibration)
    study._set_up(misfit, settings)
    return study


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
