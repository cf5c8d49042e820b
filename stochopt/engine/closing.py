"""The last source of trials: the recipe's closing method, the follow-up tasks, then runs at the answer."""

from collections.abc import Sequence

import attrs
import numpy as np

from .context import Context, Source
from .convergence import has_converged, is_settled
from .rounds import Rounds, SavedRounds
from .stages import Stages
from .tasks import Briefing, ClosingTask, TaskSource, TaskState
from .trial import ANSWER, Run


@attrs.frozen
class SavedClosing:
    method: SavedRounds | None
    tasks: list[TaskState]


class Closing:
    def __init__(self, stages: Stages, tasks: Sequence[ClosingTask], context: Context) -> None:
        self._stages = stages
        self._tasks = tasks
        self._context = context
        self._ledger = context.ledger
        self.rounds: Rounds | None = None  # of the closing method
        self._begun: list[TaskSource] = []
        self._source: Source | Rounds | None = None  # None for a run at the answer

    @property
    def reserve(self) -> int:
        """The most runs that it may claim."""
        stage = self._stages.stage
        own = stage.reserve if stage and stage.closing else 0
        return self._stages.repeats + own + sum(task.cost(self._context) for task in self._tasks)

    def is_due(self) -> bool:
        context, stage, standing = self._context, self._stages.stage, self._ledger.standing
        left, repeats = context.left - self._stages.repeats, self._stages.repeats
        if left <= 0 or (standing.closing and standing.closed_at == context.budget and not self._stages.rounds):
            return True
        if context.ends_itself and is_settled(self._ledger):
            return True
        if self._ledger.best is None or context.left > self.reserve:
            return False
        if standing.closing and standing.closed_at == context.budget:
            return True
        if stage and stage.closing:
            if left <= stage.reserve and stage.reserve + repeats <= (context.budget or 0) / 2:
                return True
            left -= stage.reserve
        return any(task.is_due(context, left) for task in self._tasks)

    def call_off(self) -> None:
        """The search goes on after all."""
        self._ledger.standing.closing = self._ledger.standing.closed = False
        self.rounds, self._begun = None, []

    def ready(self, spare: bool) -> bool:
        ledger, standing = self._ledger, self._ledger.standing
        if ledger.best is None or self._stages.is_waiting:
            return False
        if not standing.closing or standing.closed_at != self._context.budget:
            if ledger.awaited:
                return False
            self._begin()
        if not standing.closed:
            if self._method_is_ready() or (not self._method_waits and self._task_is_ready(spare)):
                return True
            if ledger.awaited:
                return False
            standing.closed = True
        self._source, estimate = None, standing.estimate
        if estimate is None or self._context.left <= 0 or ledger.known(estimate) is not None:
            return False
        return sum(run.key == estimate for run in ledger.answer_runs) < self._stages.repeats

    def catch_up(self) -> bool:
        """Let the task under way record what its runs have shown. False if there is none."""
        if self._ledger.standing.closed or not self._begun:
            return False
        self._begun[-1].ready(spare=False)
        return True

    def take(self) -> Run:
        if self._source:
            return self._source.take()
        assert self._ledger.standing.estimate
        return self._ledger.issue(self._ledger.standing.estimate, "closing", purpose=ANSWER)

    def _answer(self) -> np.ndarray:
        assert self._ledger.best
        return np.frombuffer(self._ledger.standing.estimate or self._ledger.best.key)

    def _begin(self) -> None:
        stages, standing, stage = self._stages, self._ledger.standing, self._stages.stage
        standing.self_ended = self._context.ends_itself
        if stages.rounds and not standing.closing:
            stages.rounds.catch_up()
            stages.review()
            left = self._context.left - stages.repeats
            if stage and stage.closing and not self.rounds and left > stages.rounds.search.k:
                self.rounds = stages.open(stage.closing, "closing", self._answer())
                self.rounds.search.budget = int(min(stage.reserve, left))
        standing.closing = True
        standing.closed_at = self._context.budget
        standing.closed = False
        self._begun = []

    @property
    def _method_waits(self) -> bool:
        return bool(self.rounds and not self.rounds.reason and self._ledger.awaited)

    def _method_is_ready(self) -> bool:
        self._source = self.rounds
        return self.rounds is not None and self._context.left > self._stages.repeats and self.rounds.ready()

    def _task_is_ready(self, spare: bool) -> bool:
        context, ledger = self._context, self._ledger
        for number, task in enumerate(self._tasks):
            if number == len(self._begun):
                if ledger.awaited:
                    return False
                allowance = int(min(task.cost(context), context.left - self._stages.repeats))
                hurried = bool(ledger.standing.halted) and (ledger.standing.paused or not has_converged(ledger))
                briefing = Briefing(self._answer(), len(ledger.trials), allowance, hurried)
                self._begun.append(TaskSource(task, TaskState(briefing), "closing", context))
            self._source = source = self._begun[number]
            if (is_ready := source.ready(spare)) or not source.is_done:
                return is_ready
        return False

    def save(self) -> SavedClosing:
        return SavedClosing(self.rounds.save() if self.rounds else None, [source.state for source in self._begun])

    def restore(self, saved: SavedClosing) -> None:
        method = self._stages.stage and self._stages.stage.closing
        self.rounds = Rounds.restore(method, saved.method, self._context) if method and saved.method else None
        self._begun = [
            TaskSource(task, state, "closing", self._context) for task, state in zip(self._tasks, saved.tasks)
        ]
