"""All of a study's trials, with the counts and indexes that keep each step's cost flat."""

import functools
import tempfile
import weakref
from collections.abc import Collection, Iterable
from typing import IO, Any

import numpy as np

from ..core.errors import InvalidValue
from ..storage.database import Database
from .trial import DONE, FAILED, PENDING, Outcome, Outputs, Setting, Trial

_OUTPUTS_IN_MEMORY = 128 * 2**20  # bytes; a study without a path spills the rest to a temporary file


class Ledger:
    def __init__(self, setting: Setting, database: Database | None) -> None:
        self.setting = setting
        self.database = database
        self.trials: list[Trial] = []
        self.changed: dict[int, Trial] = {}  # not yet written
        self.passed_over: set[int] = set()  # pending trials that the search does not wait for
        self._held_bytes = 0
        self._spill: IO[bytes] | None = None
        self._reset_counts()

    def _reset_counts(self) -> None:
        self.index: dict[bytes, int] = {}
        self.pending: dict[int, Trial] = {}
        self.offered: dict[int, Trial] = {}  # pending, and held by nobody
        self.best: Trial | None = None
        self._best_rank: tuple[float, ...] = (np.inf, np.inf)
        self.spent = 0  # trials that count against the budget
        self.nfailed = 0
        self.nfinished = 0
        self.nresiduals: int | None = None
        self.nconstraints: int | None = None
        self.forgiven = 0  # trials below this id failed before a fresh attempt

    @property
    def awaited(self) -> Collection[int]:
        return self.pending.keys() - self.passed_over if self.passed_over else self.pending

    def known(self, key: bytes) -> int | None:
        """The trial that makes running this point again pointless."""
        id = self.index.get(key)
        if id is None or self.setting.noisy:
            return None
        trial = self.trials[id]
        if trial.status == FAILED and id < self.forgiven:
            return None
        lacks_residuals = (
            self.nresiduals and trial.origin == "added" and trial.status == DONE and not trial._size
        )
        return None if lacks_residuals else id

    def issue(self, key: bytes, origin: str, round: int | None = None) -> Trial:
        trial = Trial(len(self.trials), key, self.setting, origin, round)
        self.trials.append(trial)
        self._enter(trial)
        self.changed[trial.id] = trial
        return trial

    def _enter(self, trial: Trial) -> None:
        self.index[trial._key] = trial.id
        self.pending[trial.id] = trial
        self.spent += trial.origin != "added"

    def hand(self, trial: Trial, holder: str | None) -> None:
        """Record who holds a pending trial. With None, it is offered again."""
        trial.holder = holder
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
            raise InvalidValue(f"Earlier trials had {self.nresiduals} residuals; this one has {size or 0}.")
        count = 0 if outcome.constraints is None else len(outcome.constraints)
        if self.nconstraints is not None and count != self.nconstraints:
            raise InvalidValue(f"Earlier trials had {self.nconstraints} constraints; this one has {count}.")

    def finish(self, trial: Trial, outcome: Outcome, violation: float = 0.0) -> None:
        value, residuals, predictions, constraints, trial.reason = outcome
        if residuals is not None or predictions is not None:
            trial._size = None if residuals is None else len(residuals)
            self._keep(trial, (_bytes(residuals), _bytes(predictions)))
        if constraints is not None:
            trial._constraints = constraints.tobytes()
            violation += float(np.maximum(constraints, 0).sum())
        trial.value, trial.violation, trial.holder = value, violation, None
        trial.status = FAILED if value is None else DONE
        self.changed[trial.id] = trial
        self._count(trial)

    def _count(self, trial: Trial) -> None:
        del self.pending[trial.id]
        self.offered.pop(trial.id, None)
        self.nfinished += 1
        if trial.value is None:
            self.nfailed += trial.origin != "added"
            return
        self.nresiduals = self.nresiduals or trial._size
        self.nconstraints = len(trial._constraints or b"") // 8
        rank = (trial.violation, trial.value * self.setting.sign, trial.id)
        if rank < self._best_rank:
            self.best, self._best_rank = trial, rank

    def _keep(self, trial: Trial, outputs: Outputs) -> None:
        self._held_bytes += sum(len(part or b"") for part in outputs)
        if self.database:
            self.database.write_outputs(trial.id, *outputs)
            trial._outputs = self.database.read_outputs
        elif self._held_bytes <= _OUTPUTS_IN_MEMORY:
            trial._outputs = outputs
        else:
            if self._spill is None:
                self._spill = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the ledger
                weakref.finalize(self, self._spill.close)
            offset = self._spill.seek(0, 2)
            sizes = [self._spill.write(part or b"") for part in outputs]
            trial._outputs = functools.partial(self._read_spill, offset, sizes)

    def _read_spill(self, offset: int, sizes: list[int], id: int) -> Outputs:
        assert self._spill
        self._spill.seek(offset)
        return self._spill.read(sizes[0]) or None, self._spill.read(sizes[1]) or None

    def unwritten_rows(self) -> list[tuple[Any, ...]]:
        return [
            (t.id, t._key, t.origin, t.round, t.status, t.holder, t.value, t.violation)
            + (t._constraints, t.reason, t._size)
            for t in self.changed.values()
        ]

    def load(self, rows: Iterable[Any], afresh: bool) -> None:
        """Take in rows from the database, in order of id. Trials that a caller holds stay current."""
        assert self.database
        reader, earlier = self.database.read_outputs, self.trials
        if afresh:
            self.trials, self.changed = [], {}
            self._reset_counts()
        for id, key, origin, round, status, holder, value, violation, constraints, reason, size, _ in rows:
            if id == len(self.trials):
                reusable = afresh and id < len(earlier) and earlier[id]._key == key
                self.trials.append(earlier[id] if reusable else Trial(id, key, self.setting, origin, round))
                self._enter(self.trials[id])
            trial = self.trials[id]
            trial.status, trial.holder, trial.value, trial.violation = status, holder, value, violation
            trial._constraints, trial.reason, trial._size, trial._outputs = constraints, reason, size, reader
            if status != PENDING:
                self._count(trial)
            elif holder is None:
                self.offered[id] = trial
            else:
                self.offered.pop(id, None)


def _bytes(array: np.ndarray | None) -> bytes | None:
    return None if array is None else array.tobytes()
