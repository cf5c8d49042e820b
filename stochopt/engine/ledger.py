"""All of a study's trials, with the counts and indexes that keep each step's cost flat."""

import time
from collections.abc import Collection, Iterable
from typing import Self

import attrs
import numpy as np

from ..core.errors import InvalidValue, counted
from ..core.records import Records
from ..core.space import Space
from ..storage.database import Database
from ..storage.memory import MemoryStore
from ..storage.schema import ResultRow, Row, Scores, TrialRow
from .findings import Change, Finding
from .model import ModelDescription
from .phase import Lifecycle
from .request import Request, Revisions
from .runs import Runs
from .scoring import Scoring
from .trial import ANSWER, DONE, FAILED, PENDING, SEARCH, SUPERSEDED, Outcome, SetAside, Setting, StudyTrial, as_bytes


@attrs.define(on_setattr=attrs.setters.NO_OP)
class SearchFindings(Finding):
    """What the search has concluded. It outlives the method's checkpoint."""

    stored_name = "Standing"
    estimate: bytes | None = None  # the answer, where it is not the point with the best value
    nearest_miss: tuple[float, bytes] | None = None  # the violation and the point, if none meets the constraints
    region: bytes | None = None  # the two corners of what a grid search has left
    start: bytes | None = None  # where to begin, after a revision has ruled out the best run
    forgiven: int = 0  # trials below this id failed before a fresh attempt

    def after(self, change: Change) -> Self | None:
        """An estimate stays the answer, unless the trials now point elsewhere. Under noise, the best trial is luck."""
        if change.keeps_search:
            return self
        if self.estimate is not None and change.keeps_leader and change.allows(np.frombuffer(self.estimate)):
            return type(self)(estimate=self.estimate)
        return None


@attrs.frozen
class ConstraintValues(Finding):
    """At the best trial of a search that has ended. They show whether a constraint's code has changed since."""

    stored_name = "ConstraintValues"
    point: np.ndarray
    values: np.ndarray


class Ledger:
    def __init__(
        self, request: Request, space: Space, scoring: Scoring, model: ModelDescription, database: Database | None
    ) -> None:
        self.setting = Setting.of(request, space)
        self.problem = request.problem
        self.scoring = scoring
        self._database, self._memory = database, MemoryStore()
        self.revisions = Revisions(database) if database else None
        scoring.follow(request, model, self.revisions)
        self._revisions = self.revisions if request.revisions else None  # without any, all trials are of this problem
        self.runs = Runs(database or self._memory, request, self.setting, scoring, self._revisions)
        self.trials: list[StudyTrial] = []
        self.adopt(Records())
        self.changed: dict[int, StudyTrial] = {}  # not yet written
        self._written = 0  # so many of the trials are in the database
        self.passed_over: set[int] = set()  # pending trials that the search does not wait for
        self._reset_counts()

    def _reset_counts(self) -> None:
        self.index: dict[bytes, int] = {}
        self.pending: dict[int, StudyTrial] = {}
        self.offered: dict[int, StudyTrial] = {}  # pending, and held by nobody
        self.superseded: list[int] = []
        self.best: StudyTrial | None = None
        self._best_rank: tuple[float, ...] = (np.inf, np.inf)
        self.spent = 0  # trials that count against the budget
        self.nfailed = 0
        self.finished: list[StudyTrial] = []  # in the order in which their results came
        self.answer_runs: list[StudyTrial] = []
        self.nresiduals: int | None = None
        self.nconstraints: int | None = None

    def adopt(self, findings: Records) -> None:
        self.findings = findings  # what the search and the follow-up tasks have concluded
        self.standing, self.lifecycle = findings.own(SearchFindings), findings.own(Lifecycle)

    def start_over(self, forgiven: int) -> None:
        """Forget how the search ended. The trials below `forgiven` may be run again if they failed."""
        self.findings.put(SearchFindings(forgiven=forgiven))
        self.findings.put(Lifecycle())
        self.adopt(self.findings)

    def latest_attempt(self) -> list[StudyTrial]:
        """The trials that count against the budget, since the search last started over."""
        recent = self.trials[self.standing.forgiven :]
        return [trial for trial in recent if trial.is_budgeted and trial.status != SUPERSEDED]

    def recent_failures(self) -> int:
        """Those of the latest attempt."""
        if not self.standing.forgiven:
            return self.nfailed
        return sum(trial.status == FAILED for trial in self.latest_attempt())

    @property
    def awaited(self) -> Collection[int]:
        return self.pending.keys() - self.passed_over if self.passed_over else self.pending

    @property
    def nfev(self) -> int:
        """The finished runs that count against the budget."""
        return self.spent - sum(trial.is_budgeted for trial in self.pending.values())

    def known(self, key: bytes) -> int | None:
        """The trial that makes running this point again pointless."""
        id = self.index.get(key)
        if id is None or self.setting.noisy:
            return None
        trial = self.trials[id]
        if trial.status == FAILED and id < self.standing.forgiven:
            return None
        lacks_residuals = self.nresiduals and trial.origin == "added" and trial.status == DONE and not trial.size
        return None if lacks_residuals else id

    def issue(self, key: bytes, origin: str, round: int | None = None, purpose: str = SEARCH) -> StudyTrial:
        revision = self._database.revision if self._database else 1
        trial = StudyTrial(len(self.trials), key, self.setting, origin, round, purpose, revision)
        trial.problem = self.problem
        self.trials.append(trial)
        self._enter(trial)
        self.changed[trial.id] = trial
        return trial

    def _enter(self, trial: StudyTrial) -> None:
        self.index[trial.key] = trial.id
        self.pending[trial.id] = trial
        self.spent += trial.is_budgeted
        if trial.purpose == ANSWER:
            self.answer_runs.append(trial)

    def hand(self, trial: StudyTrial, holder: str | None) -> None:
        """Record who holds a pending trial. With None, it is offered again."""
        trial.holder = holder
        trial.began = time.time() if holder and self._database else None
        self.changed[trial.id] = trial
        if holder is None:
            self.offered[trial.id] = trial
        else:
            self.offered.pop(trial.id, None)

    def check(self, outcome: Outcome, added: bool = False) -> None:
        """Refuse a result whose form differs from the earlier ones."""
        if outcome.value is None:
            return
        size = None if outcome.residuals is None else len(outcome.residuals)
        if size and self.setting.sign < 0:
            raise InvalidValue("Residuals are minimised, but this study maximises. Tell a value.")
        if self.nresiduals and size != self.nresiduals and not (added and size is None):
            raise InvalidValue(
                f"Earlier trials had {counted(self.nresiduals, 'residual')}; this one has {size or 0}. "
                "Give the same number each time."
            )
        count = 0 if outcome.constraints is None else len(outcome.constraints)
        if self.nconstraints is not None and count != self.nconstraints:
            raise InvalidValue(
                f"Earlier trials had {counted(self.nconstraints, 'constraint')}; this one has {count}. "
                "Give the same number each time."
            )

    def finish(self, trial: StudyTrial, outcome: Outcome, violation: float = 0.0) -> None:
        value, residuals, predictions, constraints, trial.reason, objectives, _, _ = outcome
        trial.told_objectives = as_bytes(objectives)
        if residuals is not None or predictions is not None:
            trial.size = None if residuals is None else len(residuals)
            self._keep(trial, (as_bytes(residuals), as_bytes(predictions)))
        if constraints is not None:
            trial.told_constraints = constraints.tobytes()
            violation += float(np.maximum(constraints, 0).sum())
        trial.value, trial.violation, trial.holder = value, violation, None
        trial.ended = None if trial.began is None else time.time()
        trial.status = FAILED if value is None else DONE
        self.changed[trial.id] = trial
        self._count(trial)

    def _count(self, trial: StudyTrial) -> None:
        del self.pending[trial.id]
        self.offered.pop(trial.id, None)
        self.finished.append(trial)
        if trial.value is None:
            self.nfailed += trial.is_budgeted
            return
        self.nresiduals = self.nresiduals or trial.size
        self.nconstraints = len(trial.told_constraints or b"") // 8
        rank = (trial.violation, trial.value * self.setting.sign, trial.id)
        if rank < self._best_rank:
            self.best, self._best_rank = trial, rank

    def _keep(self, trial: StudyTrial, scores: Scores) -> None:
        if self._database:
            self._database.write_scores(trial.id, scores)
            trial.scores = self._database.read_scores
        else:
            trial.scores = self._memory.keep_scores(scores)

    # The database

    def write(self, database: Database) -> None:
        if new := self.trials[self._written :]:
            database.add_trials([TrialRow(t.id, t.key, t.origin, t.round, t.purpose, t.revision) for t in new])
            self._written = len(self.trials)
        database.write_results({id: _result_of(trial, database.revision) for id, trial in self.changed.items()})

    def load(self, rows: Iterable[Row], afresh: bool) -> None:
        """Take in rows from the database, in order of id. Trials that a caller holds stay current."""
        held = self.trials if afresh else []
        if afresh:
            self.trials, self.changed = [], {}
            self._reset_counts()
        for row in rows:
            id = row.trial.id
            if id == len(self.trials) and row.result.status == SUPERSEDED:
                self._set_aside(row)
            elif id == len(self.trials):
                is_held = id < len(held) and held[id].key == row.point
                self.trials.append(held[id] if is_held else self._trial_of(row.trial, row.point))
                self._enter(self.trials[id])
            if id in self.pending:  # a file of an older format is read whole each time
                self._update(self.trials[id], row.result)
        self._written = len(self.trials)

    def _trial_of(self, row: TrialRow, key: bytes) -> StudyTrial:
        return trial_of(row, key, self.setting, self._revisions.request_at(row.revision) if self._revisions else None)

    def _update(self, trial: StudyTrial, result: ResultRow) -> None:
        assert self._database
        trial.status = result.status
        trial.holder = result.holder
        trial.value = result.value
        trial.violation = result.violation
        trial.told_constraints = result.constraints
        trial.reason = result.reason
        trial.size = result.size
        trial.scores = self._database.read_scores
        trial.told_objectives = result.objectives
        trial.began, trial.ended = result.began, result.ended
        if result.status != PENDING:
            self._count(trial)
        elif result.holder is None:
            self.offered[trial.id] = trial
        else:
            self.offered.pop(trial.id, None)

    def _set_aside(self, row: Row) -> None:
        """It keeps its id, and has no place in the present space."""
        assert self._revisions
        trial = self._trial_of(row.trial, np.full(self.setting.space.k, np.nan).tobytes())
        trial.status = SUPERSEDED
        trial.reason = row.result.reason
        space = self._revisions.space_at(row.result.revision)
        trial.set_aside = SetAside(space, np.frombuffer(row.point), row.result.value, row.result.revision)
        trial.told_objectives = row.result.objectives
        self.trials.append(trial)
        self.superseded.append(trial.id)


def trial_of(row: TrialRow, key: bytes, setting: Setting, asked_under: Request | None) -> StudyTrial:
    """At the point `key` of the present space. `asked_under` is None if the problem was never revised."""
    trial = StudyTrial(row.id, key, setting, row.origin, row.round, row.purpose, row.revision)
    if asked_under:
        trial.problem = asked_under.problem
        trial.first_key = None if key == row.point else row.point
        # A model that takes a seed gets today's, so a run with another is not true of it. Any other keeps its runs.
        if not setting.model_takes_seed:
            trial.repeat = row.id if asked_under.noisy else None
    return trial


def _result_of(trial: StudyTrial, revision: int) -> ResultRow:
    return ResultRow(
        revision,
        trial.status,
        trial.holder,
        trial.value,
        trial.violation,
        trial.told_constraints,
        trial.reason,
        trial.size,
        trial.told_objectives,
        None if trial.first_key is None else trial.key,
        trial.began,
        trial.ended,
    )
