"""A calibration's scoring: outputs are read, matched to the observations, and weighed."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..core.checks import as_constraints
from ..core.descriptions import digest
from ..core.errors import RunFailed, StochoptError, listing
from ..core.fingerprints import ScoringFingerprint
from ..core.records import Records
from ..engine.model import ModelDescription
from ..engine.request import Request, Revisions
from ..engine.scoring import Lacking, Scoring, stored_source
from ..engine.sources import WantedOutput, find_output
from ..engine.trial import Outcome, StudyTrial, failure
from ..storage.old_results import split_predictions
from ..storage.runs import Run, RunOutput, RunResult, Source, named_outputs
from ..tables.reading import Extras, Reading
from . import goodness, matching
from .ensemble_noise import EnsembleNoise
from .misfit import Misfit, StoredMisfit
from .observations import Member, Observations, Returned

_OF_THE_RUN = "returned"  # the attribute of an error that keeps the outputs which could not be matched


class Matched(NamedTuple):
    """What a model gave for one experiment."""

    experiment: str
    returned: Returned
    predictions: np.ndarray


def _matched(observations: Observations, fitted: Observations | None, experiment: str, output: Any) -> Matched:
    """`fitted` are those of the `observations` that are fitted, if any is."""
    output, extras = output if isinstance(output, Extras) else (output, {})
    returned = observations.read(output)._replace(extras=extras)
    try:
        predictions = fitted.predictions(returned.readings) if fitted else np.empty(0)
        return Matched(experiment, returned, predictions)
    except StochoptError as error:
        vars(error)[_OF_THE_RUN] = returned  # they may suit other observations, after a revision
        raise


class ByMisfit(Scoring):
    """Outputs are predictions, and their value is the misfit."""

    ends_itself = True

    def __init__(self, misfit: Misfit) -> None:
        self.misfit, self.experiments, self.priors = misfit, misfit.experiments, misfit.priors
        self._observed, self._fitted = misfit.returned.by_experiment, misfit.observations.by_experiment
        self._fingerprint = misfit.fingerprint()
        self.series = {name: [member.own_name for member in own.members] for name, own in self._observed.items()}

    def follow(self, request: Request, model: ModelDescription, revisions: Revisions | None) -> None:
        super().follow(request, model, revisions)
        self.rescore, self._revisions = model.rescore, revisions
        self.wanted = {
            experiment: list(map(_for_series, wanted, self._observed[experiment].members))
            for experiment, wanted in self.wanted.items()
        }

    @property
    def required(self) -> Sequence[str]:
        return list(self._fitted)

    def key_columns(self, experiment: str) -> list[list[str]]:
        return [list(member.data.observed.names) for member in self._observed[experiment].members]

    def observed_names(self, experiment: str) -> list[str]:
        return self._observed[experiment].names

    # Results as they come

    def reader(self, experiment: str) -> Callable[[Any], Matched]:
        return functools.partial(_matched, self._observed[experiment], self._fitted.get(experiment), experiment)

    def outcome(self, point: np.ndarray, output: Matched, constraints: Any = None) -> Outcome:
        result = RunResult(output.experiment, self._outputs(output.experiment, output.returned))
        if output.experiment:
            return Outcome(None, predictions=output.predictions, results=(result,), is_partial=True)
        return self.of_all(point, [Outcome(None, predictions=output.predictions, results=(result,))], constraints)

    def of_all(self, point: np.ndarray, parts: Sequence[Outcome], constraints: Any) -> Outcome:
        """From the part of every experiment, in their order."""
        predictions = [part.predictions for part in parts if part.predictions is not None]
        try:
            outcome = self.misfit.outcome(point, np.concatenate(predictions), constraints)
        except RunFailed as error:
            outcome = failure(error)
        told = None if constraints is None else as_constraints(constraints)
        results = [result._replace(constraints=told) for part in parts for result in part.results]
        return outcome._replace(results=tuple(results))

    def failed(self, experiment: str, reason: str, error: BaseException | None = None) -> Outcome:
        outcome = super().failed(experiment, reason)
        returned = vars(error).get(_OF_THE_RUN) if error else None
        if returned is None:
            return outcome
        return outcome._replace(results=(outcome.results[0]._replace(outputs=self._outputs(experiment, returned)),))

    def _outputs(self, experiment: str, returned: Returned) -> tuple[RunOutput, ...]:
        outputs = [RunOutput(Source(settings), reading) for settings, reading in returned.extras.items()]
        series = zip(
            self._observed[experiment].members, self.wanted[experiment], returned.is_picked, returned.by_column
        )
        for member, wanted, is_picked, by_column in series:
            source, reading = stored_source(wanted.source), returned.readings[member.name]
            if by_column and not source.settings:
                source = source._replace(name=member.data.column, column=member.data.column)
            if not is_picked and not source.settings:
                source = source._replace(column="", keys=())
            if returned.others is not None:
                source = source._replace(place=None)
            # A simulator's table is paired by position with any observations. A function's values were meant for these.
            has_own_keys = bool(reading.keys) and not reading.is_loose
            at = () if has_own_keys or returned.is_from_a_simulator else _keys_behind(reading, member)
            outputs.append(RunOutput(source, reading, at))
        outputs += [RunOutput(Source(name=name), reading) for name, reading in (returned.others or {}).items()]
        return tuple(outputs)

    def results_behind(self, outcome: Outcome, lacking: Sequence[str]) -> Sequence[RunResult]:
        if outcome.results or outcome.predictions is None:
            return super().results_behind(outcome, lacking)
        (observed,) = self._fitted.values()  # only a refit of release 1.0 comes without its outputs
        return [RunResult("", _at_observations(outcome.predictions, observed.members), None, outcome.constraints)]

    # Results from stored runs

    def read_stored(self, experiment: str, point: np.ndarray, results: Sequence[RunResult]) -> Outcome:
        results = [result for result in results if result.outputs]
        each = [self.outputs_of(result) for result in results]
        reason = f"they lack the experiment {experiment!r}" if experiment else "they had other values or another seed"
        # Several runs may have one key, if a later one read what an earlier one had not.
        for first, result in enumerate(results):
            outputs = [output for own in each[first:] + each[:first] for output in own]
            try:
                predictions = self._predictions(experiment, point, outputs)
            except StochoptError as error:
                reason = str(error).rstrip(".")
            else:
                return Outcome(None, predictions=predictions, constraints=result.constraints)
        raise Lacking(reason)

    def outputs_of(self, result: RunResult) -> Sequence[RunOutput]:
        """Release 1.0 kept only predictions, which are outputs wherever their keys can be known."""
        if not (result.outputs and result.outputs[0].joined_for):
            return result.outputs
        (joined,) = result.outputs
        members = self._members_with(joined.joined_for)
        sizes = [
            member.data.observed.values.size * (1 + np.iscomplexobj(member.data.observed.values)) for member in members
        ]
        fits = len(joined.reading.values) == sum(sizes) or not self.misfit.observations.paired
        return _at_observations(joined.reading.values, members) if members and fits else ()

    def keys_read(self, runs: Sequence[Run], experiment: str) -> list[tuple[np.ndarray, ...]]:
        """For each fitted series that is matched by keys: those of its output. None for any other."""
        outputs = [output for run in runs for output in run.result.outputs]
        keys = []
        for wanted, member in self._wanted_for_the_fit(experiment):
            found = find_output(wanted, outputs) if member.data.observed.keys else None
            keys.append(found.reading.keys if found and not found.reading.is_loose else ())
        return keys

    def _wanted_for_the_fit(self, experiment: str) -> list[tuple[WantedOutput, Member]]:
        fitted = self._fitted[experiment].slices
        pairs = zip(self.wanted[experiment], self._observed[experiment].members)
        return [(wanted, member) for wanted, member in pairs if member.name in fitted]

    def _members_with(self, fingerprint: str) -> list[Member]:
        """The observations that had this fingerprint; or today's, if predictions for them go by position alone."""
        members = self.misfit.observations.members
        if fingerprint == self._fingerprint.observations:
            return members
        stored = self._revisions and self._revisions.observations_with(fingerprint)
        if stored and (former := stored.find(StoredMisfit)):
            return former.restored_members()
        return [] if any(member.data.observed.keys for member in members) else members

    def _predictions(self, experiment: str, point: np.ndarray, outputs: list[RunOutput]) -> np.ndarray:
        observed = self._fitted.get(experiment)
        if observed is None:
            return np.empty(0)
        if self.rescore and outputs:
            return observed.predictions(self._observed[experiment].read(self.rescored(point, outputs)).readings)
        found = [find_output(wanted, outputs) for wanted, _ in self._wanted_for_the_fit(experiment)]
        if lacking := [member.name for member, output in zip(observed.members, found) if output is None]:
            raise Lacking(f"the output for {listing(lacking)} was never read in this way")
        pairs = zip(observed.members, filter(None, found))
        return observed.predictions({m.name: at_todays_keys(output, m, observed.used_in(m)) for m, output in pairs})

    def rescored(self, point: np.ndarray, outputs: Sequence[RunOutput]) -> Any:
        """What a case's `rescore` makes of a run's stored outputs."""
        assert self.rescore
        return self.rescore(named_outputs(outputs), self.misfit.space.grouped(self.misfit.space.by_name(point)))

    def combined(self, point: np.ndarray, parts: Mapping[str, Outcome]) -> Outcome:
        in_order = [parts[experiment] for experiment in self._fitted]
        constraints = next((part.constraints for part in in_order if part.constraints is not None), None)
        return self.of_all(point, in_order, constraints)

    # What the values mean

    def weighed(self, rows: np.ndarray) -> np.ndarray:
        return self.misfit.noise.weighed(rows)

    def chi_square(self, best: StudyTrial) -> float:
        if not (best.value and best.size):
            return 0.0
        return self.misfit.noise.chi_square_unit(best.value, best.size - self.misfit.space.k)

    def leaves_only_noise(self, best: StudyTrial) -> bool:
        predictions = best.predictions
        return predictions is not None and goodness.leaves_only_noise(self.misfit, predictions)

    def noise_of_an_ensemble(self, is_stated_by_weights: bool) -> EnsembleNoise:
        return EnsembleNoise(self.misfit, is_stated_by_weights)

    def fingerprint(self) -> ScoringFingerprint:
        return self._fingerprint

    def label(self) -> str:
        returned = self.misfit.returned
        titles = [(m.name, m.own_name, m.data.unit, m.data.observed.names) for m in returned.members]
        parts = [attrs.asdict(self._fingerprint), titles]
        if returned.held_out.any():
            parts += [returned.fingerprint(), returned.fingerprint_of_details(), returned.fingerprint_of_held_out()]
        return digest(parts)

    def observations(self) -> Records:
        return Records({StoredMisfit: self.misfit.stored()})

    @functools.cached_property
    def _is_least_squares(self) -> bool:
        return self.misfit.traits.error_bars and self.misfit.noise.takes_differences()

    def in_words(self, best: StudyTrial | None) -> str:
        rmse = self.misfit.rmse(best.predictions if best else None)
        is_minimised = self._is_least_squares and self.misfit.has_one_unit
        return f"best RMSE {rmse:.6g}" if is_minimised and not np.isnan(rmse) else super().in_words(best)


def _for_series(wanted: WantedOutput, member: Member) -> WantedOutput:
    data = member.data
    source = wanted.source._replace(column=data.name, keys=data.observed.names)
    wanted = wanted._replace(other_name=data.column)
    is_several_columns = data.groups and data.observed.keys[0].dtype.kind == "U"
    return wanted._replace(
        source=source, may_move=False, labels=np.unique(data.observed.keys[0]).tolist() if is_several_columns else ()
    )


def _at_observations(predictions: np.ndarray, members: list[Member]) -> tuple[RunOutput, ...]:
    parts = split_predictions(predictions, [member.data.observed for member in members])
    return tuple(
        RunOutput(Source(name=member.own_name, place=place), Reading(values), member.data.observed.keys)
        for place, (member, values) in enumerate(zip(members, parts))
    )


def _keys_behind(reading: Reading, member: Member) -> tuple[np.ndarray, ...]:
    """Those of the observations that a function's values were meant for."""
    data = member.data
    if data.in_period is not None and matching.is_for_the_period(reading, data.in_period):
        return tuple(key[data.in_period] for key in data.observed.keys)
    return data.observed.keys


def at_todays_keys(output: RunOutput, member: Member, used: np.ndarray) -> Reading:
    """Values that were given for the observations of that time say nothing of other keys."""
    reading, then, now = output.reading, output.at, member.data.observed.keys
    if not (then and now) or (len(then) == len(now) and all(map(np.array_equal, then, now))):
        return reading
    is_one_for_each = len(reading.values) == len(then[0]) and not reading.is_wide
    if is_one_for_each and [key.dtype.kind for key in then] == [key.dtype.kind for key in now]:
        wanted = member.data.observed._replace(values=np.where(used, 0.0, np.nan))
        with contextlib.suppress(StochoptError):
            return Reading(matching.aligned(Reading(reading.values, then), wanted, "prediction"))
    raise Lacking(f"the output for {member.name} was given for other keys")
