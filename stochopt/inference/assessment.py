"""What a calibration's stored runs say of its answer: the error bars, other answers, and every warning."""

from typing import NamedTuple

import numpy as np

from ..calibration import observation_warnings
from ..calibration.gaps import warning_of_gaps
from ..calibration.scoring import ByMisfit
from ..engine.ledger import Ledger
from ..engine.operations import Engine
from ..engine.phase import StoppedBy
from ..engine.result import Result, basis_of
from ..engine.status import has_ended
from ..engine.trial import StudyTrial
from . import alternatives, validation
from .covariance import estimate
from .fit_warnings import BLOCKED, NOT_CONVERGED
from .held_out import HeldOutReader
from .slopes import at_answer, scales_at
from .uncertainty import Uncertainty

_TRIALS_FOR_GAPS = 20  # enough to show which rows the runs usually have, and few enough to read at each result


class Assessment(NamedTuple):
    predictions: np.ndarray | None  # at the answer; None if no run has given any
    uncertainty: Uncertainty  # with all the warnings
    alternatives: list[np.ndarray]
    scored: validation.Scored | None = None


def assess(result: Result, engine: Engine, scoring: ByMisfit, reader: HeldOutReader) -> Assessment:
    misfit, basis = scoring.misfit, basis_of(result)
    of_observations = observation_warnings.of_observations(misfit)
    each_trials = [trial.predictions for trial in basis.runs if trial.predictions is not None]
    if basis.point is None or not each_trials:
        unknown = Uncertainty(np.full((misfit.space.k, misfit.space.k), np.nan))
        unknown.warnings[:0] = of_observations
        return Assessment(None, unknown, [])

    # Under noise several trials value the answer. Samples that are not paired with the observations have no mean.
    predictions = np.mean(each_trials, axis=0) if misfit.observations.paired else each_trials[0]
    answer, scales = basis.runs[0], scales_at(basis.point, engine.context)
    slopes = at_answer(misfit, engine.context, answer) if misfit.has_error_bars else None
    uncertainty = estimate(misfit, basis.point, predictions, slopes, scales, _how_to_get_more_runs(engine))
    uncertainty.warnings[:0] = [*of_observations, *_of_convergence(result, uncertainty)]

    stderr = np.sqrt(np.diag(uncertainty.covariance))
    others = alternatives.find(engine.ledger, basis.point, stderr, scales)
    if others:
        uncertainty.warnings.append(alternatives.warning(misfit.space, basis.point, stderr, others))
    uncertainty.warnings += warnings_of_outputs(engine.ledger, scoring, answer, predictions)

    valued = [trial for trial in basis.runs if trial.value is not None]
    scored = validation.scored_at(valued, predictions, uncertainty, reader)
    if misfit.observations.paired:
        uncertainty.warnings += validation.warnings_of(scored, answer, reader)
    return Assessment(predictions, uncertainty, others, scored)


def warnings_of_outputs(ledger: Ledger, scoring: ByMisfit, answer: StudyTrial, predictions: np.ndarray) -> list[str]:
    """Those of how the answer's outputs were matched to the observations."""
    warnings = observation_warnings.of_pairing(scoring.misfit, predictions)
    for experiment in scoring.required:
        warnings += _of_gaps(ledger, scoring, experiment, answer)
    return warnings


def _how_to_get_more_runs(engine: Engine) -> str | None:
    ledger, limit = engine.ledger, engine.context.budget
    if not has_ended(ledger, limit):
        return None
    is_spent = limit is not None and ledger.spent >= limit
    if ledger.lifecycle.stopped_by == StoppedBy.PAUSE and not is_spent:
        return "Run it again to go on."
    if engine.request.budget is None:
        return f"Run it again, with a budget of more than {ledger.spent}."
    return "Raise the budget and run again."


def _of_convergence(result: Result, uncertainty: Uncertainty) -> list[str]:
    has_error_bars, is_noisy = uncertainty.whole is not None, basis_of(result).setting.noisy
    if has_error_bars and not (result.converged or is_noisy):
        return [NOT_CONVERGED]
    if uncertainty.is_stationary:
        return []
    return [BLOCKED if result.converged else NOT_CONVERGED]


def _of_gaps(ledger: Ledger, scoring: ByMisfit, experiment: str, answer: StudyTrial) -> list[str]:
    """For each of its series that is matched by keys, from the answer's run and the latest others."""

    def keys_of(trial: StudyTrial) -> list[tuple[np.ndarray, ...]]:
        return scoring.keys_read(ledger.runs.of_experiment(trial, experiment), experiment)

    if not any(keys_of(answer)):
        return []
    latest = [trial for trial in ledger.finished if trial.value is not None][-_TRIALS_FOR_GAPS:]
    keys_by_trial = {trial.id: keys_of(trial) for trial in [*latest, answer]}
    warnings = []
    for place, member in enumerate(scoring.misfit.observations.by_experiment[experiment].members):
        own = {id: keys[place] for id, keys in keys_by_trial.items() if keys[place]}
        if answer.id in own and (warning := warning_of_gaps(member.name, own, best=answer.id)):
            warnings.append(warning)
    return warnings
