"""A study's trials as calls to make, and their outputs as its results."""

import collections
import errno
import itertools
import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from ..core.errors import InvalidValue, MachineFault, RunFailed, StochoptError
from ..engine.context import TrialSource
from ..engine.operations import Engine
from ..engine.trial import PENDING, Outcome, StudyTrial
from .drivers import Driver, Work
from .interrupts import Interrupts
from .jobs import ModelJob, Raised
from .runner import JobCall
from .wrong_settings import WrongSettingWatch

log = logging.getLogger("stochopt")
_SPARE_SHARE = 1 / 3  # of the budget, at most, goes to points that only fill idle workers


class TrialFeed:
    """`after` is called with the trials that have just finished."""

    def __init__(
        self,
        engine: Engine,
        task: TrialSource | None,
        holder: str,
        driver: Driver,
        works: Mapping[str, Work],
        skips_errors: bool,
        interrupts: Interrupts,
        after: Callable[[list[StudyTrial]], None],
    ) -> None:
        self._engine, self._task, self._holder = engine, task, holder
        self._driver, self._works = driver, works
        self._skips_errors, self._interrupts, self._after = skips_errors, interrupts, after
        self._queue: collections.deque[JobCall] = collections.deque()
        self._runs_in_a_trial = len(engine.scoring.required)
        self._is_finishing = False  # the search has ended, and the queue holds runs for finished trials
        self._tried_late: set[tuple[StudyTrial, str]] = set()
        self._wrong_settings = WrongSettingWatch(engine)
        spent = sum(trial.origin == "spare" for trial in engine.ledger.trials)
        self._spares_left = _SPARE_SHARE * (engine.context.budget or math.inf) - spent

    def calls(self, count: int, may_fill: bool) -> list[JobCall]:
        if not self._is_finishing:
            self._drop_needless_calls(count)
            self._fill_queue(count, may_fill)
        return [self._queue.popleft() for _ in range(min(count, len(self._queue)))]

    def _fill_queue(self, count: int, may_fill: bool) -> None:
        queue, runs_in_a_trial = self._queue, self._runs_in_a_trial
        has_new_trials = False
        while len(queue) < count:
            if not self._enqueue(math.ceil((count - len(queue)) / runs_in_a_trial), spare=False):
                break
            has_new_trials = True
            if runs_in_a_trial == 1:  # then the engine has given all that it has
                break
        # Spare points start only beside the method's own: started later, they would delay its next batch.
        if may_fill and has_new_trials:
            idle = int(min((count - len(queue)) // runs_in_a_trial, self._spares_left))
            if idle > 0:
                self._spares_left -= self._enqueue(idle, spare=True)

    def _drop_needless_calls(self, count: int) -> None:
        """Those of a trial that has failed in another of its experiments, if any is among the next `count`."""
        if any(call.tag[0].status != PENDING for call in itertools.islice(self._queue, count)):
            self._queue = collections.deque(call for call in self._queue if call.tag[0].status == PENDING)

    def _enqueue(self, count: int, spare: bool) -> int:
        """Gives the number of trials."""
        engine = self._engine
        trials = engine.hand_out(count, self._holder, spare, self._task)
        for trial in trials:
            for name in engine.missing(trial) if engine.scoring.experiments else [""]:
                self._queue.append(self._call(trial, name))
        return len(trials)

    def _call(self, trial: StudyTrial, experiment: str) -> JobCall:
        engine = self._engine
        seed = trial.seed if self._driver.takes_seed else 0
        arguments = self._driver.arguments(engine.space, trial.point, engine.scoring.experiments.get(experiment), seed)
        return JobCall(self._works[experiment].job, arguments, (trial, experiment))

    def _enqueue_late_runs(self) -> bool:
        """False if there are none."""
        if self._task is not None:
            return False
        self._is_finishing = True
        untried = [each for each in self._engine.late_runs() if each not in self._tried_late]
        self._tried_late.update(untried)
        self._queue = collections.deque(self._call(*each) for each in untried)
        return bool(self._queue)

    def wait(self) -> bool:
        engine = self._engine
        engine.take_back()
        if ids := engine.pass_over():
            log.warning("Going on without the trials that were handed out by ask and are still pending: %s.", ids)
        elif self._is_finishing or not engine.ledger.awaited:
            return self._enqueue_late_runs()
        elif not engine.ledger.offered:
            self._interrupts.allowed_in(time.sleep, 0.1)
        return True

    def finish(self, outputs: list[tuple[JobCall, Any]]) -> None:
        outcomes = []
        errors: list[BaseException] = []
        for call, output in outputs:
            trial, experiment = call.tag
            try:
                outcomes.append((trial, self._outcome(trial, experiment, output)))
            except (Exception, SystemExit) as error:
                errors.append(error)
        if self._is_finishing:
            self._engine.record_late(outcomes)
        elif outcomes:
            were_pending = {trial.id: trial for trial, _ in outcomes if trial.status == PENDING}
            errors += self._engine.record_all(outcomes)
            self._after([trial for trial in were_pending.values() if trial.status != PENDING])
            if self._task is None:
                self._wrong_settings.halt_if_sure()
        if errors:
            raise errors[0]

    def _outcome(self, trial: StudyTrial, experiment: str, output: Any) -> Outcome:
        work, scoring = self._works[experiment], self._engine.scoring
        if isinstance(output, StochoptError):  # the executor's fault, which says nothing of the point
            raise output
        try:
            if isinstance(output, Raised):
                raise output.error
            return scoring.outcome(trial.point, work.read(output) if work.read else output)
        except RunFailed as error:
            self._wrong_settings.note(trial, error)
            return scoring.failed(experiment, str(error), error)
        except Exception as error:
            if self._is_a_failed_run(error, work):
                self._wrong_settings.note(trial, error)
                return scoring.failed(experiment, f"{type(error).__name__}: {error}", error)
            does_not_match = isinstance(error, InvalidValue) and work.read and not isinstance(output, Raised)
            if does_not_match and self._engine.ledger.best:  # others did, so the model may have stopped early
                raise InvalidValue(
                    f"{error} If the model may stop early, pass on_error='skip' to count such a run as failed; or give "
                    "the Series keys, and return (keys, values)."
                ) from None
            raise

    def _is_a_failed_run(self, error: Exception, work: Work) -> bool:
        is_disk_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        if is_disk_full or isinstance(error, MachineFault):
            return False
        return self._skips_errors or (work.is_read_in_the_job and isinstance(error, StochoptError))


class ListFeed:
    """Calls that are all known at the start."""

    def __init__(
        self, job: ModelJob, arguments: list[tuple[Any, ...]], keep: Callable[[int, Any], None], skips_errors: bool
    ) -> None:
        self._queue = collections.deque(JobCall(job, each, place) for place, each in enumerate(arguments))
        self._keep, self._skips_errors = keep, skips_errors

    def calls(self, count: int, may_fill: bool) -> list[JobCall]:
        return [self._queue.popleft() for _ in range(min(count, len(self._queue)))]

    def wait(self) -> bool:
        return False

    def finish(self, outputs: list[tuple[JobCall, Any]]) -> None:
        errors = []
        for call, output in outputs:
            error = output.error if isinstance(output, Raised) else output
            if not isinstance(output, Raised | StochoptError):
                self._keep(call.tag, output)
            elif isinstance(error, RunFailed) or (self._skips_errors and not isinstance(error, StochoptError)):
                self._keep(call.tag, RunFailed(str(error)))
            else:
                errors.append(error)
        if errors:
            raise errors[0]
