"""The study's trials as components see them. Nothing is worked out until it is read."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.protocols import Point
from .constraints import violation
from .domain import Domain
from .ledger import Ledger
from .trial import StudyTrial


class LedgerHistory:
    """The `History` of one set of coordinates. Its arrays are indexed by id, and catch up when they are read."""

    def __init__(self, ledger: Ledger, domain: Domain) -> None:
        self._ledger = ledger
        self._domain = domain
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._log = self._ledger.finished  # the ledger starts a new list when it reads the file afresh
        self._x = np.empty((0, len(self._domain.low)))
        self._values = np.empty(0)
        self._placed = 0  # so many trials have their row in `_x`. With many parameters it is large, and seldom read.
        self._valued = 0  # so many of the log have their entry in `_values`

    def _catch_up(self) -> None:
        finished = self._ledger.finished
        if finished is not self._log:
            self._start_afresh()
        count = len(self._ledger.trials)
        if count > len(self._values):  # doubling keeps the cost of a trial constant
            self._values = np.concatenate([self._values, np.full(2 * count - len(self._values), np.nan)])
        sign = self._ledger.setting.sign
        for trial in finished[self._valued :]:
            if trial.value is None or trial.violation:
                self._values[trial.id] = math.inf
            else:
                self._values[trial.id] = trial.value * sign
        self._valued = len(finished)

    def _place_new_trials(self) -> None:
        self._catch_up()
        trials = self._ledger.trials
        if self._placed == len(trials):
            return
        if len(trials) > len(self._x):
            extra = 2 * len(trials) - len(self._x)
            self._x = np.concatenate([self._x, np.empty((extra, self._x.shape[1]))])
        new = trials[self._placed :]
        points = np.frombuffer(b"".join([trial.key for trial in new])).reshape(len(new), -1)
        self._x[self._placed : len(trials)] = self._domain.to_search(points)
        self._placed = len(trials)

    def _finished(self, array: np.ndarray) -> np.ndarray:
        """The rows of the finished trials, read-only. They are copied only if there are gaps."""
        has_gaps = self._ledger.pending or self._ledger.superseded
        view = array[self.ids] if has_gaps else array[: len(self._ledger.trials)]
        view.flags.writeable = False
        return view

    @property
    def ids(self) -> np.ndarray:
        ids = np.arange(len(self._ledger.trials))
        left_out = [*self._ledger.pending, *self._ledger.superseded]
        return np.delete(ids, left_out) if left_out else ids

    @property
    def x(self) -> np.ndarray:
        self._place_new_trials()
        return self._finished(self._x)

    @property
    def values(self) -> np.ndarray:
        self._catch_up()
        return self._finished(self._values)

    @property
    def pending(self) -> np.ndarray:
        return self.at(sorted(self._ledger.pending))[0]

    @property
    def objectives(self) -> np.ndarray:
        signs, values = list(self._ledger.setting.objectives.values()), self.values[:, None]
        if not signs:
            return values
        trials, blank = self._ledger.trials, bytes(8 * len(signs))
        told = np.frombuffer(b"".join([trials[id].told_objectives or blank for id in self.ids.tolist()]))
        return np.where(values < np.inf, told.reshape(-1, len(signs)) * signs, np.inf)

    def at(self, ids: Sequence[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._place_new_trials()
        rows = np.asarray(ids, dtype=np.intp)
        return self._x[: self._placed].take(rows, axis=0), self._values[: self._placed].take(rows)

    def residuals(self, ids: Sequence[int] | np.ndarray) -> np.ndarray | None:
        if not self._ledger.nresiduals:
            return None
        rows = np.empty((len(ids), self._ledger.nresiduals))
        for row, id in enumerate(np.asarray(ids, dtype=np.intp).tolist()):
            told = self._ledger.trials[id].residuals
            rows[row] = np.nan if told is None else told
        can_weigh_by_the_first = len(rows) and np.isfinite(rows[0, 0])
        return self._ledger.scoring.weighed(rows) if can_weigh_by_the_first else rows

    def point(self, id: int, z: np.ndarray | None = None) -> Point:
        """`z` is its place as a component proposed it. An id of -1 is a point that could not be run."""
        trial = self._ledger.trials[id] if id >= 0 else None
        if z is None:
            z = self._domain.to_search(self._ledger.trials[id].point)
        if trial is None or trial.value is None:
            return Point(z, math.inf, math.inf, math.inf, None, None, id)
        constraints = None if trial.told_constraints is None else trial.constraints
        if self._domain.constrained:
            constraints = self._with_cheap_constraints(trial, constraints)
        miss = trial.violation or 0.0
        if not miss and constraints is not None:
            miss = violation(constraints)
        objective = trial.value * trial.setting.sign
        value = math.inf if miss else objective
        return Point(z, value, objective, miss, trial.residuals, constraints, id)

    def _with_cheap_constraints(self, trial: StudyTrial, told: np.ndarray | None) -> np.ndarray:
        space = trial.setting.space
        cheap = self._domain.constraints.at(np.clip(trial.point, space.low, space.high))
        return cheap if told is None else np.concatenate([cheap, told])
