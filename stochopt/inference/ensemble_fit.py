"""The `Fit` of an ensemble, or of a space that is too large for error bars from slopes."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..calibration import observation_warnings
from ..calibration.observations import Part
from ..calibration.scoring import ByMisfit
from ..core.checks import as_probability
from ..core.errors import InvalidValue
from ..engine.members import Members
from ..engine.operations import Engine
from ..engine.result import Result, Summary, basis_of, fields_of
from ..engine.study import engine_of
from ..engine.trial import StudyTrial, Trial
from ..storage.runs import NamedOutputs, named_outputs
from . import ensembles, validation
from .assessment import warnings_of_outputs
from .ensembles import FEWEST_MEMBERS, MemberRuns, MembersPosterior
from .fit import Fit
from .fit_summary import with_members
from .held_out import HeldOutReader
from .posterior import Posterior
from .prediction import Prediction
from .quantities import Quantity
from .study_link import StudyLink
from .uncertainty import Uncertainty

_NO_MEMBERS = (
    'There are no intervals, since they come from the members of the method "ensemble", and there are none yet. '
    "If the budget is spent, as it may be after a revision, raise it."
)
_MAY_HAVE_SEEN_HELD_OUT = (
    "The best point was found before the observations were revised. If those that are now held out were fitted then, "
    "its validation figures are too good. Judge by the share within the 95% interval, which comes from the members."
)


@attrs.frozen(repr=False, eq=False, kw_only=True)
class EnsembleFit(Fit):
    """Its intervals come from the members. Nothing is k x k, unless `covariance` or `correlation` is read."""

    _runs: MemberRuns | None  # None while there are no members
    _posterior: MembersPosterior | None
    _chi_square: float  # the median, over the members, of chi² divided by the number of observations

    @property
    def ensemble(self) -> Posterior | None:
        return self._posterior

    def member_runs(self, *, prior: bool = False) -> list[tuple[Trial, NamedOutputs]]:
        if self._runs is None:
            return []
        trials = self._runs.prior_draws if prior else self._runs.members
        engine = engine_of(self._link.study(self._basis))
        with engine.step(write=False):
            return [(trial, _outputs_of(trial, engine)) for trial in trials]

    def _required_posterior(self, what: str) -> MembersPosterior:
        """The members' posterior. If there are no members, the error says that the fit has no `what`."""
        if self._posterior is None:
            raise InvalidValue(f"This fit has no {what}. {_NO_MEMBERS}")
        return self._posterior

    @property
    def covariance(self) -> np.ndarray:
        count = len(self._basis.setting.space.names)
        if self._posterior is None:
            return np.full((count, count), np.nan)
        return np.cov(np.nan_to_num(self._posterior.samples), rowvar=False).reshape(count, count)

    def _spreads(self) -> np.ndarray:
        space = self._basis.setting.space
        if self._posterior is None:
            moving = {*space.free, *space.computed}
            return np.array([math.nan if name in moving else 0.0 for name in space.names])
        samples = np.nan_to_num(self._posterior.samples)
        return (samples - samples[0]).std(axis=0, ddof=1)  # exactly 0 for a parameter that is fixed

    def _ends(self, level: float) -> list[tuple[Any, Any]]:
        """The interval of each parameter. Both ends of a fixed parameter's are its value."""
        space, values = self._basis.setting.space, self._basis.by_name()
        if self._posterior is None:
            ends = np.full((2, len(space.names)), np.nan)
        else:
            ends = self._posterior._ends(level)
        moving = {*space.free, *space.computed}
        intervals = []
        for name, (low, high) in zip(space.names, ends.T.tolist()):
            if name not in moving:
                low = high = values.get(name, math.nan)
            intervals.append((low, high))
        return intervals

    def _penalised(self, penalty: float) -> None:
        """An ensemble has no AIC or BIC: a count of the parameters says nothing of a fit that a prior holds."""

    @property
    def _has_band(self) -> bool:
        return self._runs is not None

    def _flat_band(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        self._required_posterior("band")  # for its error, if there are no members
        assert self._runs
        columns = ensembles.columns_over(self._runs.predictions, as_probability(level, "level"))
        return columns.low, columns.high

    def _share_held(self, part: Part) -> float:
        noise = self._uncertainty.noise
        if not (self._runs and self._scored and noise):
            return math.nan
        return ensembles.share_held(self._runs, self._scored.data, part, noise, validation.HELD_LEVEL)

    def _predicted(self, quantity: Quantity, level: float, measurement: bool | float | str) -> Prediction:
        return self._required_posterior("predictions")._predicted(quantity, level, measurement, budget=None)

    def _cost_of(self, quantity: Quantity) -> int:
        return quantity.cost(self._required_posterior("predictions")._points)

    def _summary(self) -> Summary:
        summary = super()._summary()
        return with_members(summary, len(self._runs.members), self._chi_square) if self._runs else summary

    def sample(self, model: Callable[..., Any], budget: int | None = None, **options: Any) -> Posterior:
        if options.get("exact"):
            raise InvalidValue("An ensemble's posterior is its members, so it has no exact one. Raise the budget.")
        return self._required_posterior("posterior")

    def profile(self, *arguments: Any, **options: Any) -> Any:
        raise InvalidValue("An ensemble has no profiles. Its intervals come from its members, and allow for curvature.")


def ensemble_fit(result: Result, engine: Engine, scoring: ByMisfit, reader: HeldOutReader, link: StudyLink) -> Fit:
    """Make the study's `Fit`. It has intervals only if there are members, and has converged only if they are sound."""
    misfit, basis = scoring.misfit, basis_of(result)
    warnings = observation_warnings.of_observations(misfit)
    uncertainty = Uncertainty(np.empty((0, 0)), warnings=warnings)
    answer = basis.runs[0] if basis.runs else None
    predictions = answer.predictions if answer else None

    scored = runs = posterior = None
    chi_square = math.nan
    is_converged = False
    if answer and predictions is not None:
        scored = validation.scored_at([answer], predictions, uncertainty, reader)
        members = basis.findings.find(Members)
        if members and len(members.ids) >= FEWEST_MEMBERS:
            runs = _runs_of(members, basis.trials, reader)
            noise = scoring.noise_of_an_ensemble(is_stated_by_weights=not members.noise_factors)
            uncertainty.noise = noise.fitted(members.noise_factors, predictions)
            chi_square, warnings_of_members = ensembles.diagnose(members, runs, misfit, noise)
            warnings += warnings_of_members + ensembles.warnings_of_intervals(runs, reader.data, misfit.space)
            posterior = _posterior_of(runs, result, link, uncertainty, warnings_of_members)
            has_ended = not engine.ledger.pending and engine.context.left <= 0
            is_converged = has_ended and not warnings_of_members
        else:
            warnings.append(_NO_MEMBERS)
        warnings += warnings_of_outputs(engine.ledger, scoring, answer, predictions)
        warnings += validation.warnings_of(scored, answer, reader)
        if reader.data.held_out.any() and _was_fitted_to_other_observations(answer, scoring, engine):
            warnings.append(_MAY_HAVE_SEEN_HELD_OUT)
    return EnsembleFit(
        **fields_of(attrs.evolve(result, converged=is_converged)),
        rmse=misfit.rmse(predictions),
        alternatives=[],
        flat=predictions,
        scored=scored,
        uncertainty=uncertainty,
        link=link,
        runs=runs,
        posterior=posterior,
        chi_square=chi_square,
    )


def _was_fitted_to_other_observations(answer: StudyTrial, scoring: ByMisfit, engine: Engine) -> bool:
    """Many points fit alike, so the best of them keeps what it learned from observations that no longer count."""
    ledger = engine.ledger
    if ledger.revisions is None or answer.problem == ledger.problem:
        return False
    then, now = ledger.revisions.request_at(answer.revision).scoring, scoring.fingerprint()
    return then is not None and now is not None and then.observations != now.observations


def _outputs_of(trial: StudyTrial, engine: Engine) -> NamedOutputs:
    """The stored outputs of all the runs that the trial made, over its experiments."""
    runs = [run for name in engine.scoring.required for run in engine.ledger.runs.of_experiment(trial, name)]
    return named_outputs([output for run in runs for output in run.result.outputs])


def _runs_of(members: Members, trials: list[StudyTrial], reader: HeldOutReader) -> MemberRuns:
    def predictions_of(some: list[StudyTrial]) -> np.ndarray:
        return np.reshape([reader.predictions(trial) for trial in some], (-1, len(reader.data.values)))

    latest = [trials[id] for id in members.ids]
    prior_draws = [trials[id] for id in members.prior_ids]
    return MemberRuns(latest, predictions_of(latest), prior_draws, predictions_of(prior_draws))


def _posterior_of(
    runs: MemberRuns, result: Result, link: StudyLink, uncertainty: Uncertainty, warnings: list[str]
) -> MembersPosterior:
    space = link.misfit.space
    points = ensembles.points_of(runs.members, space)
    return MembersPosterior(
        samples=space.numbers(points),
        names=list(space.names),
        nfev=0,
        reliable=not warnings,
        warnings=list(warnings),
        points=points,
        frame=None,
        basis=basis_of(result),
        link=link,
        uncertainty=uncertainty,
    )


def member_runs_of(fit: Fit) -> MemberRuns | None:
    """The trials and predictions of a fit's ensemble. Gives None if it has no ensemble, or no members."""
    return fit._runs if isinstance(fit, EnsembleFit) else None
