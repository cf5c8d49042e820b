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


@attrs.frozen(repr=False, eq=False, kw_only=True)
class EnsembleFit(Fit):
    """Its intervals come from the members. Nothing is k x k, unless `covariance` or `correlation` is read."""

    _runs: MemberRuns | None  # None while there are no members
    _posterior: MembersPosterior | None
    _chi_square: float  # the members' median, for each observation

    @property
    def ensemble(self) -> Posterior | None:
        return self._posterior

    def member_runs(self, *, prior: bool = False) -> list[tuple[Trial, NamedOutputs]]:
        if self._runs is None:
            return []
        engine = engine_of(self._link.study(self._basis))
        found: list[tuple[Trial, NamedOutputs]] = []
        with engine.step(write=False):
            for trial in self._runs.prior_draws if prior else self._runs.members:
                experiments = engine.scoring.required
                runs = [run for name in experiments for run in engine.ledger.runs.of_experiment(trial, name)]
                found.append((trial, named_outputs([output for run in runs for output in run.result.outputs])))
        return found

    def _members(self, what: str) -> MembersPosterior:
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
        space, values = self._basis.setting.space, self._basis.by_name()
        ends = np.full((2, len(space.names)), np.nan) if self._posterior is None else self._posterior._ends(level)
        moving = {*space.free, *space.computed}
        return [
            (low, high) if name in moving else (values.get(name, math.nan),) * 2
            for name, low, high in zip(space.names, *ends.tolist())
        ]

    def _penalised(self, penalty: float) -> None:
        """A count of the parameters says nothing of a fit that a prior holds."""

    @property
    def _has_band(self) -> bool:
        return self._runs is not None

    def _flat_band(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        self._members("band")
        assert self._runs
        columns = ensembles.columns_over(self._runs.predictions, as_probability(level, "level"))
        return columns.low, columns.high

    def _share_held(self, part: Part) -> float:
        noise = self._uncertainty.noise
        if not (self._runs and self._scored and noise):
            return math.nan
        return ensembles.share_held(self._runs, self._scored.data, part, noise, validation.HELD_LEVEL)

    def _predicted(self, quantity: Quantity, level: float, measurement: bool | float | str) -> Prediction:
        return self._members("predictions")._predicted(quantity, level, measurement, None)

    def _cost_of(self, quantity: Quantity) -> int:
        return quantity.cost(self._members("predictions")._points)

    def _summary(self) -> Summary:
        summary = super()._summary()
        return with_members(summary, len(self._runs.members), self._chi_square) if self._runs else summary

    def sample(self, model: Callable[..., Any], budget: int | None = None, **options: Any) -> Posterior:
        if options.get("exact"):
            raise InvalidValue("An ensemble's posterior is its members, so it has no exact one. Raise the budget.")
        return self._members("posterior")

    def profile(self, *arguments: Any, **options: Any) -> Any:
        raise InvalidValue("An ensemble has no profiles. Its intervals come from its members, and allow for curvature.")


def ensemble_fit(result: Result, engine: Engine, scoring: ByMisfit, reader: HeldOutReader, link: StudyLink) -> Fit:
    misfit, basis = scoring.misfit, basis_of(result)
    warnings = observation_warnings.of_observations(misfit)
    uncertainty = Uncertainty(np.empty((0, 0)), warnings=warnings)
    answer = basis.runs[0] if basis.runs else None
    predictions = answer.predictions if answer else None
    scored, runs, posterior, chi_square, is_converged = None, None, None, math.nan, False
    if answer and predictions is not None:
        scored = validation.scored_at([answer], predictions, uncertainty, reader)
        found = basis.findings.find(Members)
        if found and len(found.ids) >= FEWEST_MEMBERS:
            runs = _runs_of(found, basis.trials, reader)
            noise = scoring.noise_of_an_ensemble(is_stated_by_weights=not found.noise_factors)
            uncertainty.noise = noise.fitted(found.noise_factors, predictions)
            chi_square, doubts = ensembles.checked(found, runs, misfit, noise)
            warnings += doubts
            posterior = _posterior_of(runs, result, link, uncertainty, doubts)
            is_converged = not doubts and not engine.ledger.pending and engine.context.left <= 0
        else:
            warnings.append(_NO_MEMBERS)
        warnings += warnings_of_outputs(engine.ledger, scoring, answer, predictions)
        warnings += validation.warnings_of(scored, answer, reader)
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


def _runs_of(found: Members, trials: list[StudyTrial], reader: HeldOutReader) -> MemberRuns:
    members, draws = [trials[id] for id in found.ids], [trials[id] for id in found.prior_ids]
    shape = (-1, len(reader.data.values))
    of_members, of_draws = (np.reshape(list(map(reader.predictions, each)), shape) for each in (members, draws))
    return MemberRuns(members, of_members, draws, of_draws)


def _posterior_of(
    runs: MemberRuns, result: Result, link: StudyLink, uncertainty: Uncertainty, doubts: list[str]
) -> MembersPosterior:
    space = link.misfit.space
    points = ensembles.points_of(runs.members, space)
    return MembersPosterior(
        samples=space.numbers(points),
        names=list(space.names),
        nfev=0,
        reliable=not doubts,
        warnings=list(doubts),
        points=points,
        frame=None,
        basis=basis_of(result),
        link=link,
        uncertainty=uncertainty,
    )


def member_runs_of(fit: Fit) -> MemberRuns | None:
    """None unless it is the fit of an ensemble that has members."""
    return fit._runs if isinstance(fit, EnsembleFit) else None


def chi_square_of(fit: EnsembleFit) -> float:
    """The members' median, for each observation."""
    return fit._chi_square
