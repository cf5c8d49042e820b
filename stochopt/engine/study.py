"""`Study`: ask for points, tell their results."""

import os
from collections.abc import Callable
from typing import Any, overload

import numpy as np

from ..core import checks
from ..core.errors import Finished, InvalidValue, StorageError, Waiting, listing
from ..core.space import Space
from ..storage import holders
from ..storage.database import Database
from .changes import refuse_changes
from .domain import violation
from .findings import Findings
from .result import Result, summarise
from .state import StudyState
from .trial import PENDING, Outcome, Trial, checked_outcome, failure


class Study(StudyState):
    """A search that hands out trials and takes their results, in any order.

    With a `path` every step is written to that file, which any number of processes may share. The same
    path reopens the study, and an argument that is left out then keeps its stored value. In a new study,
    `method` is "auto", `direction` is "minimize", `workers` is 1, and there is no budget.
    """

    @classmethod
    def open(cls, path: str | os.PathLike[str], **settings: Any) -> "Study":
        """Reopen a stored study. Pass its constraints and unregistered components again, to `ask`."""
        database = Database(path, create=False)
        with database.transaction(write=False):
            stored = database.settings()
        if not stored:
            raise StorageError(f"The study at {path} was never set up. Create it again.")
        return Study(Space.from_description(stored["space"]), path=path, **settings)

    # Asking

    @overload
    def ask(self, n: None = None) -> Trial: ...
    @overload
    def ask(self, n: int) -> list[Trial]: ...

    def ask(self, n: int | None = None) -> Trial | list[Trial]:
        """A trial, or a list of at most n. It never blocks: one trial may raise Waiting or Finished."""
        if n is not None:
            return self._hand_out(checks.as_whole(n, "n", 0), "ask")
        trials = self._hand_out(1, "ask")
        if trials:
            return trials[0]
        pending, budget = sorted(self._ledger.pending), self.budget
        if pending and (budget is None or self._ledger.spent < budget):
            raise Waiting(f"The method waits for the results of trials {listing(pending)}.", pending)
        if pending:
            raise Finished(f"The budget is handed out. Trials {listing(pending)} are still pending.")
        raise Finished(f"The study is finished. {self.result().message}")

    def _hand_out(self, n: int, holder: str, spare: bool = True) -> list[Trial]:
        trials: list[Trial] = []
        with self._step():
            ledger, planner = self._ledger, self._planner
            if planner is None:
                raise InvalidValue(self._missing)
            self._advanced = True
            try:
                while len(trials) < n and (ledger.offered or planner.ready(spare)):
                    trials.append(ledger.offered[min(ledger.offered)] if ledger.offered else planner.take())
                    ledger.hand(trials[-1], holder)
            except BaseException:
                for trial in trials:  # the caller will never see them
                    ledger.hand(trial, None)
                raise
        return trials

    @property
    def done(self) -> bool:
        """True when no trial is pending and there is none to hand out."""
        with self._step():
            ledger = self._ledger
            if ledger.pending or not ledger.trials and not self._constraints:
                return False
            if self._planner is None:
                spent = self.budget is not None and ledger.spent >= self.budget
                return spent or bool(self._findings.reason or self._findings.halted)
            self._advanced = True
            return not self._planner.ready(spare=False)

    # Telling

    def tell(
        self, trial: Trial | int, value: Any = None, *, residuals: Any = None, constraints: Any = None
    ) -> None:
        """Report a value, or residuals whose squares sum to it. NaN or infinity is a failure."""
        self._record(trial, checked_outcome(value, residuals, constraints))

    def fail(self, trial: Trial | int, reason: str = "no reason was given") -> None:
        """Report that a run gave no result. It still counts against the budget."""
        self._record(trial, failure(reason))

    def _record(self, given: Trial | int, outcome: Outcome) -> None:
        with self._step():
            self._finish(self._find(given), outcome)

    def _finish(self, trial: Trial, outcome: Outcome) -> None:
        if trial.status == PENDING:
            self._ledger.check(outcome)
            self._ledger.finish(trial, outcome)
        else:
            _refuse_conflict(trial, outcome)

    def add(self, x: Any, value: Any = None, *, residuals: Any = None, constraints: Any = None) -> Trial:
        """Enter a result that you already have. It costs no budget, and the point is not run again."""
        return self._add(x, checked_outcome(value, residuals, constraints))

    def _add(self, x: Any, outcome: Outcome) -> Trial:
        point = self._constraints.space.encode(x, "x")
        with self._step():
            ledger = self._ledger
            ledger.check(outcome, added=True)
            known = ledger.known(point.tobytes())
            trial = None if known is None else ledger.trials[known]
            if trial and trial.status != PENDING and (trial.value is not None or outcome.value is None):
                _refuse_conflict(trial, outcome)
                return trial
            miss = violation(self._constraints.at(point))
            if trial is None or trial.status != PENDING:
                trial = ledger.issue(point.tobytes(), "added")
            ledger.finish(trial, outcome, miss)
        return trial

    def reoffer(self, trial: Trial | int) -> None:
        """Let the next `ask` hand out a pending trial again. It costs no more budget."""
        with self._step():
            trial = self._find(trial)
            if trial.status != PENDING:
                raise InvalidValue(
                    f"Trial {trial.id} is {trial.status}, and only a pending one can be offered again."
                )
            self._ledger.hand(trial, None)

    def _find(self, given: Trial | int) -> Trial:
        trials = self._ledger.trials
        id = given.id if isinstance(given, Trial) else checks.as_whole(given, "A trial's id")
        if not 0 <= id < len(trials):
            issued = f"The ids so far are 0 to {len(trials) - 1}." if trials else "Ask for one first."
            raise InvalidValue(f"Trial {id} was never handed out. {issued}")
        if isinstance(given, Trial) and given._key != trials[id]._key:
            raise InvalidValue(f"This trial {id} belongs to another study. Use add() to enter its result.")
        return trials[id]

    # For loops

    def _record_all(self, outcomes: list[tuple[Trial, Outcome]]) -> list[InvalidValue]:
        """Gives the refusals, which do not undo the rest."""
        refusals = []
        with self._step():
            for trial, outcome in outcomes:
                try:
                    self._finish(self._ledger.trials[trial.id], outcome)
                except InvalidValue as refusal:
                    refusals.append(refusal)
        return refusals

    def _check_inputs(self, inputs: dict[str, Any]) -> None:
        """Compare the objective's fingerprints with the stored ones."""
        if self._database and self._settings["inputs"] | inputs != self._settings["inputs"]:
            with self._step():
                settings = self._settings | {"inputs": self._settings["inputs"] | inputs}
                refuse_changes(self._settings, settings, self._database.rows(), self.path)
                self._database.write_settings(settings)
                self._settings = settings

    def _resume(self) -> None:
        with self._step():
            if self._planner:
                self._advanced = True
                self._planner.resume()

    def _set_budget(self, budget: int) -> None:
        with self._step():
            self._settings = self._settings | {"budget": budget}
            if self._planner:
                self._planner.adjust(budget, self._settings["workers"])
                self._planner.validate()
            if self._database:
                self._database.write_settings(self._settings)

    def _take_back(self, holder: str | None = None) -> None:
        """Offer again the trials of this holder, and of loops that have died."""
        with self._step():
            pending = self._ledger.pending.values()
            names = {trial.holder for trial in pending if trial.holder}
            gone = {n for n in names if n == holder or (self.path and holders.has_died(self.path, n))}
            for trial in pending:
                if trial.holder in gone:
                    self._ledger.hand(trial, None)

    def _pass_over(self) -> list[int]:
        """Stop waiting for the trials that `ask` handed out. Their results still count when they come."""
        with self._step(write=False):
            ledger = self._ledger
            ids = [id for id in ledger.awaited if ledger.trials[id].holder == "ask"]
            ledger.passed_over.update(ids)
        return ids

    def _halt(self, reason: str) -> None:
        with self._step():
            if self._planner:
                self._advanced = True
                self._planner.halt(reason)

    def _reading(self) -> Callable[[Any], Any] | None:
        """What checks and arranges a model's output. None if the output is the value itself."""
        return None

    def _outcome(self, trial: Trial, output: Any) -> Outcome:
        """From what an objective returned: a value, or a value and its constraints."""
        if isinstance(output, tuple) and len(output) == 2 and np.ndim(output[1]) == 1:
            return checked_outcome(output[0], None, output[1])
        return checked_outcome(
            output if type(output) is float else checks.as_number(output, "The objective's result")
        )

    def _best_in_words(self) -> str:
        best = self._ledger.best
        return (
            "no result yet"
            if best is None
            else f"best {best.value:.7g}" + " (infeasible)" * bool(best.violation)
        )

    # Reading

    @property
    def budget(self) -> int | None:
        return self._settings["budget"]

    @property
    def pending(self) -> list[Trial]:
        with self._step(write=False):
            return list(self._ledger.pending.values())

    @property
    def trials(self) -> list[Trial]:
        with self._step(write=False):
            return list(self._ledger.trials)

    def result(self) -> Result:
        """The answer so far."""
        with self._step(write=False):
            return summarise(self._ledger, self._current_findings(), self.budget)

    def _current_findings(self) -> Findings:
        return self._planner.current_findings() if self._planner else self._findings

    def __repr__(self) -> str:
        return f"<Study of {len(self._ledger.trials)} trials, budget {self.budget}, path {self.path}>"


def _refuse_conflict(trial: Trial, outcome: Outcome) -> None:
    """Telling the same thing twice is harmless."""
    pairs = ((trial.residuals, outcome.residuals), (trial.constraints, outcome.constraints))
    if trial.value != outcome.value or not all(np.array_equal(*pair) for pair in pairs):  # type: ignore[arg-type]
        had, got = ("a failure" if value is None else value for value in (trial.value, outcome.value))
        raise InvalidValue(
            f"Trial {trial.id} was already told {had}, which conflicts with {got}; the first is kept. "
            "For a late result of a failed trial use add(), and for repeats use noisy=True."
        )
