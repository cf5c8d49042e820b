"""`Calibration`: a study that is told predictions."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..calibration.misfit import Misfit, StoredMisfit, all_members
from ..calibration.observations import Member, case_tables
from ..calibration.scoring import ByMisfit
from ..core.errors import InvalidValue, RunFailed, brief, listing, unknown
from ..core.records import Records
from ..core.space import Space
from ..engine.keywords import Keywords
from ..engine.model import ModelDescription
from ..engine.operations import Engine
from ..engine.result import fields_of
from ..engine.study import Study, engine_for, stored_space
from ..engine.trial import Outcome, Trial, failure
from ..storage.database import Database
from .assessment import assess
from .check import ConvergenceCheck
from .error_bars import ErrorBars
from .fit import Fit
from .held_out import runs_for_validation
from .study_link import StudyLink


class Calibration(Study):
    """A study that is told predictions, and whose result is a `Fit`.

    `calibrate` explains `observed`, `sigma`, `weights`, `criterion`, `priors` and `experiments`, and `Study` the rest.

    >>> study = Calibration({"slope": (0, 5)}, [2.1, 3.9, 6.0], budget=20, seed=1)
    >>> while not study.done:
    ...     trial = study.ask()
    ...     study.tell(trial, [trial.x["slope"] * t for t in (1, 2, 3)])
    >>> round(study.result().x["slope"], 3)
    1.993
    """

    _describe_fit: Callable[[Fit], str] | None = None  # as `Case` explains it
    _case_tables: Sequence[Member] = ()  # from a case's `held_out`

    def __init__(
        self,
        space: Any,
        observed: Any,
        *,
        sigma: Any = None,
        weights: Any = None,
        criterion: Any = "least-squares",
        priors: Mapping[Any, tuple[float, float]] | None = None,
        experiments: Mapping[str, Mapping[str, Any]] | None = None,
        method: Any = None,
        budget: int | None = None,
        seed: int | None = None,
        x0: Any = None,
        stop: Any = None,
        path: str | os.PathLike[str] | None = None,
        noisy: bool | None = None,
        constraints: Sequence[str | Callable[[Any], Any]] | None = None,
        workers: int | None = None,
        revise: bool | str = False,
    ) -> None:
        arguments = dict(locals())
        keywords = Keywords.among(arguments)
        self._engine = _engine_for(
            misfit_for(keywords.space_of(space), observed, arguments), keywords, ModelDescription()
        )

    @property
    def _by_misfit(self) -> ByMisfit:
        assert isinstance(self._engine.scoring, ByMisfit)
        return self._engine.scoring

    @property
    def _misfit(self) -> Misfit:
        return self._by_misfit.misfit

    @property
    def criterion(self) -> object:
        """The criterion itself, with its settings, even if it was given by name or the study was reopened."""
        return self._misfit.criterion

    @classmethod
    def open(cls, path: str | os.PathLike[str], **settings: Any) -> "Calibration":
        """Reopen a stored calibration, with the observations that it holds. `settings` are keywords of `Study`."""
        keywords, database = Keywords(path=path, **settings), Database(path, create=False)
        space = keywords.space_of(stored_space(database))
        with database.transaction(write=False):
            stored = (database.observations() or Records()).find(StoredMisfit)
        if stored is None:
            raise InvalidValue(f"{path} holds no observations. Reopen it with Calibration(space, observed, path=...).")
        return calibration_for(Misfit.restored(space, stored), keywords)

    def jobs(self, trial: Trial | int) -> dict[str, dict[str, Any]]:
        """The experiments that a trial still needs, each with its x: the parameters and that experiment's inputs."""
        return self._engine.jobs(trial)

    def _score(self, point: np.ndarray, predictions: Any, constraints: Any, experiment: str | None) -> Outcome:
        scoring, names = self._by_misfit, self._misfit.experiments
        if experiment is not None and experiment not in names:
            raise unknown("experiment", experiment, names)
        if experiment is not None and constraints is not None:
            raise InvalidValue("Constraints belong to a whole trial. Tell them with all its experiments at once.")
        if experiment or not names:
            return self._score_one(point, predictions, constraints, experiment or "")
        required = scoring.required
        if not isinstance(predictions, Mapping) or not set(required) <= predictions.keys() <= names.keys():
            raise InvalidValue(
                f"Say which experiment this is for, or give a dict with all of {listing(names)}, "
                f"not {brief(predictions)}."
            )
        parts = {name: self._score_one(point, predictions[name], None, name) for name in names if name in predictions}
        if reason := next((parts[name].reason for name in required if parts[name].reason), None):
            return failure(reason)._replace(results=tuple(run for part in parts.values() for run in part.results))
        return scoring.of_all(point, list(parts.values()), constraints)

    def _score_one(self, point: np.ndarray, predictions: Any, constraints: Any, experiment: str) -> Outcome:
        scoring = self._by_misfit
        try:
            return scoring.outcome(point, scoring.reader(experiment)(predictions), constraints)
        except RunFailed as error:
            return scoring.failed(experiment, str(error), error)

    def tell(  # type: ignore[override]
        self, trial: Trial | int, predictions: Any, *, constraints: Any = None, experiment: str | None = None
    ) -> None:
        """Report the model's `predictions` for a `trial`, or for one `experiment` of it.

        A NaN for an observation in use is a failure. `constraints` are the simulator's own, met where at most 0.
        """
        with self._engine.step(write=False):
            found = self._engine.find(trial)
        # A trial that a revision has set aside has no point today, and only its outputs are kept.
        point = np.clip(1.0, self._misfit.space.low, self._misfit.space.high) if found.set_aside else found.point
        self._engine.record(trial, self._score(point, predictions, constraints, experiment))

    def add(self, x: Any, predictions: Any, *, constraints: Any = None) -> Trial:  # type: ignore[override]
        """Enter the `predictions`, and any `constraints`, that you already have for a point `x`. It costs no budget."""
        point = self._misfit.space.encode(x, "x")
        return self._engine.add(point, self._score(point, predictions, constraints, None))

    def result(self) -> Fit:
        """The best fit so far, with its error bars."""
        engine, misfit = self._engine, self._misfit
        with engine.lock, np.errstate(all="ignore"):
            result = super().result()
            predictions, uncertainty, others, scored = assess(result, engine, self._by_misfit, self._case_tables)
        fit = Fit(
            **fields_of(result),
            rmse=misfit.rmse(predictions),
            alternatives=[misfit.space.decode(point) for point in others],
            flat=predictions,
            scored=scored,
            uncertainty=uncertainty,
            link=StudyLink(misfit, engine.constraints.functions, self.path, calibration_for, self),
        )
        if self._describe_fit is None or predictions is None:
            return fit
        return attrs.evolve(fit, message=f"{fit.message} {self._describe_fit(fit)}")


def _engine_for(misfit: Misfit, keywords: Keywords, model: ModelDescription) -> Engine:
    scoring = ByMisfit(misfit)
    scoring.tasks = [ErrorBars(misfit), ConvergenceCheck(misfit)] if misfit.has_error_bars else []
    if misfit.returned.held_out.any():
        scoring.late_runs = functools.partial(runs_for_validation, scoring)
    return engine_for(misfit.space, attrs.evolve(keywords, direction="minimize"), scoring, model)


def calibration_for(
    misfit: Misfit,
    keywords: Keywords,
    model: ModelDescription | None = None,
    describe_fit: Callable[[Fit], str] | None = None,
    held_out: Mapping[str, Any] | None = None,
) -> Calibration:
    """One that may know from the start what makes its runs."""
    study = Calibration._in_front_of(_engine_for(misfit, keywords, model or ModelDescription()))
    study._describe_fit = describe_fit
    study._case_tables = case_tables(held_out or {})
    return study


def misfit_for(space: Space, observed: Any, arguments: Mapping[str, Any]) -> Misfit:
    """From those `arguments` of `calibrate` that say how the observations are weighed."""
    experiments = arguments.get("experiments")
    members = all_members(observed, experiments, arguments.get("sigma"), arguments.get("weights"))
    return Misfit(space, members, arguments.get("criterion", "least-squares"), arguments.get("priors"), experiments)


def misfit_in(study: Calibration) -> Misfit:
    return study._misfit
