"""Everything that can be done to a study, each in one step. `Study` and the loops are built on it."""

import logging
from typing import Any

import attrs
import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, StorageError
from ..storage import holders, rescue
from ..storage.old_results import OldProblem, OldResult
from ..storage.runs import Run
from .changes import differences, refusal
from .constraints import violation
from .context import TrialSource
from .front import with_front
from .model import ModelDescription
from .phase import StoppedBy
from .problem import with_fingerprints
from .result import Result, summarise
from .runs import Evidence
from .scoring import Lacking
from .state import StudyState
from .trial import DONE, PENDING, SEARCH, Outcome, StudyTrial, Trial, failure

log = logging.getLogger("stochopt")


class Engine(StudyState):
    # Asking

    def hand_out(self, n: int, holder: str, spare: bool = True, task: TrialSource | None = None) -> list[StudyTrial]:
        """At most n trials: those on offer, and then new ones from the search or from a follow-up task."""
        trials: list[StudyTrial] = []
        with self.step():
            ledger, source = self.ledger, task or self.scheduler
            if source is None:
                raise InvalidValue(self.lacking)
            self.advanced = True
            try:
                while len(trials) < n and (ledger.offered or source.ready(spare)):
                    trial = ledger.offered[min(ledger.offered)] if ledger.offered else source.take()
                    if self._may_have_runs(trial) and self._conclude_from_runs(trial):
                        continue
                    trials.append(trial)
                    ledger.hand(trial, holder)
            except BaseException:
                for trial in trials:  # the caller will never see them
                    ledger.hand(trial, None)
                raise
        return trials

    def _may_have_runs(self, trial: StudyTrial) -> bool:
        """Already: from an earlier problem, a failed trial or a prediction. The usual step is spared the lookup."""
        if self.scoring.experiments:
            return True
        is_usual = trial.purpose == SEARCH and not self.ledger.nfailed
        return self.database is not None and (bool(self.request.revisions) or not is_usual)

    def is_done(self) -> bool:
        with self.step(write=False):
            ledger, budget = self.ledger, self.context.budget
            if ledger.pending or not (ledger.trials or self.constraints):
                return False
            is_closed = ledger.lifecycle.has_closed(budget)
            if (budget is not None and ledger.spent >= budget) or (is_closed and ledger.standing.estimate is None):
                return True
            if self.scheduler is None:
                return is_closed or bool(ledger.lifecycle.stopped_by)
            if self.database is None:
                return not self.scheduler.ready(spare=False)
        with self.step():
            self.advanced = True
            return not (self.ledger.pending or self.scheduler.ready(spare=False))

    # Telling

    def find(self, given: Trial | int) -> StudyTrial:
        trials = self.ledger.trials
        id = given.id if isinstance(given, Trial) else checks.as_whole(given, "A trial's id")
        if not 0 <= id < len(trials):
            issued = f"The ids so far are 0 to {len(trials) - 1}." if trials else "Ask for one first."
            raise InvalidValue(f"Trial {id} was never handed out. {issued}")
        trial = trials[id]
        if isinstance(given, StudyTrial) and given.key != trial.key and not trial.was_at(given.key):
            raise InvalidValue(f"Trial {id} belongs to another study. Use add() to enter its result.")
        return trial

    def record(self, given: Trial | int, outcome: Outcome) -> None:
        with self.step():
            self.finish(self.find(given), outcome, is_told=True)

    def record_all(self, outcomes: list[tuple[StudyTrial, Outcome]]) -> list[InvalidValue]:
        """Gives the refusals, which do not undo the rest. What the database cannot take is kept beside it."""
        refusals = []
        try:
            with self.step():
                for trial, outcome in outcomes:
                    try:
                        self.finish(self.ledger.trials[trial.id], outcome)
                    except InvalidValue as refusal:
                        refusals.append(refusal)
        except (StorageError, KeyboardInterrupt):
            if self.path and outcomes:
                rescue.save(self.path, [run for trial, outcome in outcomes for run in self._rescued(trial, outcome)])
            raise
        return refusals

    def _rescued(self, trial: StudyTrial, outcome: Outcome) -> list[rescue.Rescued]:
        results = self.scoring.results_behind(outcome, lacking=[""])
        return [
            rescue.Rescued(trial.first_key or trial.key, self.ledger.runs.run_of(trial, each, False))
            for each in results
        ]

    def take_in_rescued(self) -> None:
        for file, rescued, of_release_1_1 in rescue.saved(self.path) if self.path else ():
            with self.step():
                assert self.database
                runs = [each.run for each in rescued if self._is_ours(each)]
                for run in runs + [run for each in of_release_1_1 for run in self._runs_of_release_1_1(*each)]:
                    self.database.add_run(run)
                self._evidence.clear()
                for trial in list(self.ledger.pending.values()):
                    if self._conclude_from_runs(trial):
                        self._catch_up_after(trial)
            file.unlink(missing_ok=True)

    def _is_ours(self, rescued: rescue.Rescued) -> bool:
        """The file may be left from another study at the same path."""
        id, trials = rescued.run.trial, self.ledger.trials
        return id is not None and id < len(trials) and rescued.point == (trials[id].first_key or trials[id].key)

    def _runs_of_release_1_1(self, revisions: list[str], id: int, key: bytes, *fields: Any) -> list[Run]:
        trial = self.ledger.pending.get(id)
        if not (self.database and trial and trial.key == key and revisions == self.request.revisions):
            return []
        value, residuals, predictions, constraints, reason, outputs, _, objectives = fields
        old = OldResult(value, residuals, predictions, constraints, reason, outputs or {}, objectives)
        problem = OldProblem(self.request.as_stored(), self.database.observations())
        return [self.ledger.runs.run_of(trial, result, is_told=False) for _, result in problem.results(old)]

    def missing(self, given: Trial | int) -> list[str]:
        """The experiments that a pending trial still needs."""
        with self.step(write=False):
            trial = self.find(given)
            return list(self._evidence_of(trial).lacking) if trial.status == PENDING else []

    def jobs(self, given: Trial | int) -> dict[str, dict[str, Any]]:
        """Those experiments, and then any that only check the answer, each with the x of its run."""
        names = [name for name in self.missing(given) if name]
        with self.step(write=False):
            optional = [name for name in self.scoring.experiments if name not in self.scoring.required]
            trial, runs = self.find(given), self.ledger.runs
            if trial.status in (PENDING, DONE):
                names += [name for name in optional if not runs.of_experiment(trial, name)]
        return {name: self.scoring.experiments[name].x_at(trial.point) for name in names}

    def _evidence_of(self, trial: StudyTrial) -> Evidence:
        if not self.scoring.experiments:
            return self.ledger.runs.evidence(trial, self.ledger.standing.forgiven)
        for id in self.database.trials_with_new_runs() if self.database else ():
            self._evidence.pop(id, None)
        if trial.id not in self._evidence:
            self._evidence[trial.id] = self.ledger.runs.evidence(trial, self.ledger.standing.forgiven)
        return self._evidence[trial.id]

    def _conclude_from_runs(self, trial: StudyTrial) -> bool:
        """Finish a pending trial, if the stored runs decide it."""
        outcome = self.ledger.runs.outcome(trial, self._evidence_of(trial))
        if outcome is None:
            return False
        try:
            self.ledger.check(outcome)
        except InvalidValue as error:  # nothing is left to run, so the trial cannot stay pending
            outcome = failure(error)
        self._evidence.pop(trial.id, None)
        self.ledger.finish(trial, outcome)
        return True

    def finish(self, trial: StudyTrial, outcome: Outcome, is_told: bool = False) -> None:
        """Within a step."""
        if trial.set_aside:
            self._keep_aside(trial, outcome)
        elif outcome.is_partial:
            self._finish_experiment(trial, outcome, is_told)
        elif trial.status == PENDING:
            self.ledger.check(outcome)
            self._store_runs(trial, outcome, is_told)
            self.ledger.finish(trial, outcome)
            self._catch_up_after(trial)
        else:
            _refuse_conflict(trial, outcome)

    def _keep_aside(self, trial: StudyTrial, outcome: Outcome) -> None:
        """The result of a run that was under way during a revision has been paid for too."""
        was_pending = trial.set_aside is not None and trial.set_aside.value is None and trial.reason is None
        results = self.scoring.results_behind(outcome, list(self.scoring.series))
        if not (was_pending and self.ledger.runs.add_late(trial, results)):
            raise InvalidValue(f"Trial {trial.id} was set aside by a revision. If its result still applies, use add().")
        log.warning("Trial %d was set aside by a revision. Its result is kept, in case that is undone.", trial.id)

    def _store_runs(self, trial: StudyTrial, outcome: Outcome, is_told: bool) -> None:
        """A study without a path is never revised, so it needs no second copy of a plain value."""
        if self.database or outcome.results:
            lacking = list(self._evidence_of(trial).lacking) if self.scoring.experiments else [""]
            for result in self.scoring.results_behind(outcome, lacking):
                self.ledger.runs.add(trial, result, is_told)
            self._evidence.pop(trial.id, None)

    def _finish_experiment(self, trial: StudyTrial, outcome: Outcome, is_told: bool) -> None:
        (result,) = outcome.results
        evidence = self._evidence_of(trial) if trial.status == PENDING else Evidence()
        is_news = result.experiment in evidence.lacking or result.failure is not None or trial.setting.noisy
        if not is_news and self._was_told(trial, outcome):
            return
        self.ledger.runs.add(trial, result, is_told)
        if result.experiment not in self.scoring.required:
            return
        if result.failure is None:
            evidence.parts[result.experiment] = outcome._replace(results=())
        evidence.lacking.pop(result.experiment, None)
        evidence.failure = evidence.failure or result.failure
        if trial.status == PENDING and self._conclude_from_runs(trial):
            self._catch_up_after(trial)

    def _was_told(self, trial: StudyTrial, outcome: Outcome) -> bool:
        """Telling the same thing twice is harmless, and telling something else is refused."""
        experiment = outcome.results[0].experiment
        runs = self.ledger.runs.of_experiment(trial, experiment)
        own = [run.result for run in runs if run.trial == trial.id and run.result.experiment == experiment]
        try:
            had = self.scoring.read_stored(experiment, trial.point, own).predictions
        except Lacking:
            return False
        assert had is not None and outcome.predictions is not None
        if not np.array_equal(had, outcome.predictions, equal_nan=True):
            raise InvalidValue(
                f"Trial {trial.id} was already told other outputs for this experiment; the first are kept."
            )
        return True

    def _catch_up_after(self, trial: StudyTrial) -> None:
        is_budget_spent = trial.is_budgeted and self.context.left <= 0
        may_close = trial.origin == "closing" or (is_budget_spent and self.scoring.tasks)
        if may_close and self.scheduler and not self.ledger.pending:
            self.advanced |= self.scheduler.catch_up()

    def add(self, point: np.ndarray, outcome: Outcome) -> StudyTrial:
        """A result for a point that is pending finishes that trial. One that has failed gets a new trial."""
        with self.step():
            ledger = self.ledger
            ledger.check(outcome, added=True)
            known = ledger.known(point.tobytes())
            trial = None if known is None else ledger.trials[known]
            if trial and trial.status != PENDING:
                mends_a_failure = trial.value is None and outcome.value is not None
                if not mends_a_failure:
                    _refuse_conflict(trial, outcome)
                    return trial
            miss = violation(self.constraints.at(point))
            if trial is None or trial.status != PENDING:
                trial = ledger.issue(point.tobytes(), "added")
            self._store_runs(trial, outcome, is_told=True)
            ledger.finish(trial, outcome, miss)
        return trial

    def reoffer(self, given: Trial | int) -> None:
        with self.step():
            trial = self.find(given)
            if trial.status != PENDING:
                raise InvalidValue(f"Trial {trial.id} is {trial.status}, and only a pending one can be offered again.")
            self.ledger.hand(trial, None)

    # For loops

    def late_runs(self) -> list[tuple[StudyTrial, str]]:
        """The experiments that finished trials should still be run for. None after the user has asked to stop."""
        with self.step(write=False):
            if self.scoring.late_runs is None or self.ledger.lifecycle.stopped_by == StoppedBy.PAUSE:
                return []
            return self.scoring.late_runs(self.context)

    def record_late(self, outcomes: list[tuple[StudyTrial, Outcome]]) -> None:
        """Their runs are stored, and the trials keep their results."""
        with self.step():
            for trial, outcome in outcomes:
                for result in outcome.results:
                    self.ledger.runs.add(trial, result, is_told=False)

    def require_model(self, model: ModelDescription) -> None:
        """Before a loop runs it: is this the study's model?"""
        if not self.database or with_fingerprints(self.request, self.scoring, model, will_run=True) == self.request:
            return
        with self.step():
            request = with_fingerprints(self.request, self.scoring, model, will_run=True)
            if changes := differences(self.request, request, self.database.has_a_result()):
                raise refusal(changes, request.model != self.request.model, len(self.ledger.trials), self.path)
            self.amend(request)
        self.scoring.follow(request, self.model, self.ledger.revisions)

    def watch_outside_files(self, digests: dict[str, str | None]) -> None:
        """A run has left these files unchanged, so they are inputs. One that it has written to comes with None."""
        with self.step():
            fingerprint = self.request.fingerprint
            files = {name: mark for name, mark in (fingerprint.outside_files | digests).items() if mark is not None}
            if files != fingerprint.outside_files:
                self.amend(self.request.with_fingerprint(attrs.evolve(fingerprint, outside_files=files)))

    def note(self, finding: object) -> None:
        with self.step():
            self.advanced = True
            self.ledger.findings.put(finding)

    def resume(self) -> None:
        with self.step():
            if self.scheduler:
                self.advanced = True
                self.scheduler.resume()

    def ensure_an_end(self) -> None:
        """For a loop with no budget. A calibration with no rule ends itself; anything else gets the default."""
        with self.step():
            has_rules = self.scheduler and self.scheduler.rules.rules
            if self.scoring.ends_itself and not (has_rules or self.budget_of_the_method):
                self.may_end_itself = True
            else:
                self.amend(attrs.evolve(self.request, budget=self.default_budget))
            self.adjust()
            if self.scheduler:
                self.scheduler.stages.validate()

    def halt(self, reason: str) -> None:
        with self.step():
            if self.scheduler:
                self.advanced = True
                self.scheduler.halt(reason)

    def take_back(self, holder: str | None = None) -> None:
        """Offer again the trials of this holder, and of loops that have died."""
        with self.step():
            pending = self.ledger.pending.values()
            names = {trial.holder for trial in pending if trial.holder}
            gone = {name for name in names if name == holder or (self.path and holders.has_died(self.path, name))}
            for trial in pending:
                if trial.holder in gone:
                    self.ledger.hand(trial, None)

    def pass_over(self) -> list[int]:
        """Stop waiting for the trials that `ask` handed out. Their results still count when they come."""
        with self.step(write=False):
            ids = [id for id in self.ledger.awaited if self.ledger.trials[id].holder == "ask"]
            self.ledger.passed_over.update(ids)
        return ids

    def result(self) -> Result:
        with self.step(write=False):
            if self.scheduler:
                self.scheduler.review()
            result = summarise(self.ledger, self.context.budget, self.request)
            return with_front(result) if self.ledger.setting.objectives else result


def _refuse_conflict(trial: StudyTrial, outcome: Outcome) -> None:
    """Telling the same thing twice is harmless."""
    pairs = (
        (trial.residuals, outcome.residuals),
        (trial.constraints, outcome.constraints),
        (trial.objectives, outcome.objectives),
    )
    if trial.value != outcome.value or not all(np.array_equal(*pair) for pair in pairs):  # type: ignore[arg-type]
        had, got = ("a failure" if value is None else value for value in (trial.value, outcome.value))
        raise InvalidValue(
            f"Trial {trial.id} was already told {had}, which conflicts with {got}; the first is kept. "
            "For a late result of a failed trial use add(), and for repeats use noisy=True."
        )
