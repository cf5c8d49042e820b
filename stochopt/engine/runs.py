"""A study's runs as its present problem sees them: which of them a trial rests on, and what they come to."""

import collections
import json
from collections.abc import Sequence

import attrs
import numpy as np

from ..core.conditions import Conditions
from ..core.errors import RunFailed
from ..core.space import Space
from ..storage.database import Database
from ..storage.memory import MemoryStore
from ..storage.runs import Call, Run, RunResult, run_key
from .request import Request, Revisions
from .run_keys import RunKeys, Values, is_same_value
from .scoring import Lacking, Scoring
from .trial import Outcome, Setting, StudyTrial, failure


@attrs.define
class Evidence:
    """What a trial's stored runs give, by experiment."""

    parts: dict[str, Outcome] = attrs.Factory(dict)
    lacking: dict[str, str] = attrs.Factory(dict)  # why each must still be run
    failure: str | None = None
    is_borrowed: bool = False  # some experiment was run only for another trial at the same point


class Runs:
    def __init__(
        self,
        store: Database | MemoryStore,
        request: Request,
        setting: Setting,
        scoring: Scoring,
        revisions: Revisions | None,
    ) -> None:
        """`revisions` are needed only once the problem has been revised."""
        self._store, self._model, self._setting, self._scoring = store, request.model, setting, scoring
        self._revisions = revisions
        spaces = [revisions.space_at(each) for each in revisions.changes_of("space")] if revisions else []
        self.keys = RunKeys(request, setting.space, scoring.experiments, spaces)
        self._sharing = collections.Counter(conditions.key for conditions in scoring.experiments.values())
        self._no_conditions = Conditions({}, setting.space, "")

    def conditions_of(self, experiment: str) -> Conditions:
        return self._scoring.experiments[experiment] if experiment else self._no_conditions

    @property
    def _revision(self) -> int:
        return self._store.revision if isinstance(self._store, Database) else 1

    def _values(self, trial: StudyTrial, conditions: Conditions) -> Values:
        """What the model sees in that run."""
        values = self._setting.space.by_name(trial.point)
        if trial.first_key is not None and self._revisions:
            # Another of the parameters may now follow from an equality, which rounds it in its last digit.
            first = self._revisions.space_at(trial.revision).by_name(np.frombuffer(trial.first_key))
            values |= {
                name: first[name] for name in first.keys() & values.keys() if is_same_value(first[name], values[name])
            }
        return conditions.added_to(values) if conditions.key else values

    # The runs of trials

    def add(self, trial: StudyTrial, result: RunResult, is_told: bool) -> None:
        self._store.add_run(self.run_of(trial, result, is_told))

    def run_of(self, trial: StudyTrial, result: RunResult, is_told: bool) -> Run:
        conditions = self.conditions_of(result.experiment)
        point = None if trial.first_key is None else trial.key
        seed, has_twin = trial.seed, self._sharing[conditions.key] > 1
        call = Call(self._revision, self._model, point, conditions.key, seed, is_told, has_twin)
        return Run(self.keys.todays(self._values(trial, conditions), seed, trial.repeat), trial.id, call, result)

    def add_late(self, trial: StudyTrial, results: Sequence[RunResult]) -> bool:
        """Of a trial that was pending when a revision set it aside. They are runs of the problem that it was asked in.

        False if that cannot be relied on: the user may have run today's simulator, or today's experiment.
        """
        assert trial.set_aside and self._revisions
        space, point, _, revision = trial.set_aside
        then = self._revisions.request_at(revision)
        inputs = then.experiments or {"": ""}
        if not self.keys.is_same_model(then.model) or any(each.experiment not in inputs for each in results):
            return False
        for result in results:
            conditions = Conditions(json.loads(inputs[result.experiment] or "{}"), space, "an experiment")
            key = run_key(then.model, _values_at(space, point, conditions), trial.seed, trial.repeat)
            call = Call(revision, then.model, point.tobytes(), conditions.key, trial.seed, is_told=True, has_twin=True)
            self._store.add_run(Run(key, trial.id, call, result))
        return True

    def of(self, trial: StudyTrial, conditions: Conditions) -> list[Run]:
        """All that have the key of this trial under these conditions: its own first, and then the newest."""
        keys = self.keys.all(self._values(trial, conditions), trial.seed, trial.repeat)
        found = [run for key in keys for run in self._store.runs_under(key)]
        return sorted(found, key=lambda run: run.trial != trial.id)

    def of_experiment(self, trial: StudyTrial, experiment: str) -> list[Run]:
        conditions = self.conditions_of(experiment)
        runs = self.of(trial, conditions)
        if self._scoring.is_read_by_settings(experiment):
            return runs
        # A user who tells results may treat two experiments differently by their names alone.
        has_twin = self._sharing[conditions.key] > 1
        return [
            run
            for run in runs
            if run.result.experiment == experiment or not (run.call.is_told and (has_twin or run.call.has_twin))
        ]

    def is_any_for(self, runs: Sequence[Run], observations: str | None) -> bool:
        """Was any of these runs made while the study had the observations with this label?"""
        if not isinstance(self._store, Database):
            return bool(runs)
        revisions = Revisions(self._store)
        return any(revisions.request_at(run.call.revision).observations == observations for run in runs)

    def evidence(self, trial: StudyTrial, forgiven: int = 0) -> Evidence:
        """The failures of other trials below the id `forgiven` do not count: their cause may be mended."""
        evidence = Evidence()
        for experiment in self._scoring.required:
            runs = self.of_experiment(trial, experiment)
            evidence.is_borrowed |= self._needs_anothers(trial, experiment, runs)
            try:
                evidence.parts[experiment] = self._part(trial, experiment, runs, forgiven)
            except Lacking as lack:
                evidence.lacking[experiment] = str(lack)
            except RunFailed as error:
                evidence.failure = evidence.failure or str(error)
        return evidence

    def _needs_anothers(self, trial: StudyTrial, experiment: str, runs: list[Run]) -> bool:
        own = [run for run in runs if run.trial in (trial.id, None)]
        if len(own) == len(runs):
            return False
        try:
            self._part(trial, experiment, own, forgiven=0)
        except Lacking:
            return True
        except RunFailed:
            pass  # its own failure stands
        return False

    def _part(self, trial: StudyTrial, experiment: str, runs: list[Run], forgiven: int) -> Outcome:
        failed = [
            run
            for run in runs
            if run.result.failure is not None
            and (run.trial == trial.id or (run.trial is not None and run.trial >= forgiven))
            and self._scoring.still_wants(experiment, run.result.wanted)
        ]
        if failed and failed[0].trial == trial.id:  # a later attempt that worked is a trial of its own
            runs = [run for run in runs if run.trial == trial.id]
        try:
            return self._scoring.read_stored(experiment, trial.point, [run.result for run in runs])
        except Lacking:
            if failed:
                raise RunFailed(failed[0].result.failure) from None
            raise

    def outcome(self, trial: StudyTrial, evidence: Evidence) -> Outcome | None:
        """None while a run is lacking."""
        if evidence.failure is not None:
            return failure(evidence.failure)
        return None if evidence.lacking else self._scoring.combined(trial.point, evidence.parts)

    # The runs for predictions. `model` is the digest of a simulator other than the study's.

    def add_at(self, point: np.ndarray, conditions: Conditions, result: RunResult, model: str | None) -> None:
        number, seed = model or self._model, self._setting.seed_for_predictions
        call = Call(self._revision, number, point.tobytes(), conditions.key, seed)
        values = _values_at(self._setting.space, point, conditions)
        self._store.add_run(Run(run_key(number, values, seed, None), None, call, result))

    def at(self, point: np.ndarray, conditions: Conditions, model: str | None) -> Sequence[Run]:
        values, seed = _values_at(self._setting.space, point, conditions), self._setting.seed_for_predictions
        keys = [run_key(model, values, seed, None)] if model else self.keys.all(values, seed, None)
        return [run for key in keys for run in self._store.runs_under(key)]


def _values_at(space: Space, point: np.ndarray, conditions: Conditions) -> Values:
    values = space.by_name(point)
    return conditions.added_to(values) if conditions.key else values
