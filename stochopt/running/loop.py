"""Ask, evaluate, tell: until the study is done."""

import contextlib
import importlib.util
import logging
import os
import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from typing import Any

import numpy as np

from ..core import checks, registry
from ..core.errors import InvalidType, InvalidValue, RunFailed, StochoptError, brief, unknown
from ..engine.context import Source
from ..engine.study import Study, engine_of
from ..engine.trial import Outcome, Run, Trial, failure
from ..simulator import Simulator, program_of, with_program
from ..storage.holders import holding
from .interrupts import Interrupts
from .jobs import Job, Raised
from .progress import Progress

log = logging.getLogger("stochopt")
_LARGEST_BATCH = 4096  # for a vectorized objective
_SPARE_SHARE = 1 / 3  # of the budget, at most, goes to points that only fill idle workers


class Loop:
    """Checks its options when it is built, which is before the study touches any file."""

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        workers: int | None = None,
        executor: Any = None,
        vectorized: bool = False,
        timeout: float | None = None,
        on_error: str = "raise",
        callback: Callable[[Trial], Any] | None = None,
        progress: bool | None = None,
    ) -> None:
        for name, given in (
            ("The objective", function),
            ("callback", print if callback is None else callback),
        ):
            if not callable(given):
                raise InvalidType(f"{name} must be a function, not {brief(given)}.")
        if on_error not in ("raise", "skip"):
            raise unknown("value of on_error:", on_error, ("raise", "skip"))
        self.is_simulator = isinstance(function, Simulator)
        if checks.as_flag(vectorized, "vectorized") and (executor is not None or self.is_simulator):
            raise InvalidValue(
                "vectorized=True calls a Python function here, so it takes no executor or Simulator."
            )
        if isinstance(executor, str | Mapping):
            registry.factory("executor", registry.name_and_settings(executor, "executor")[0])
        elif executor is not None:
            registry.resolve("executor", executor)
        if workers is None and executor is not None:
            workers = getattr(executor, "_max_workers", None) or os.cpu_count()
        self.function, self.executor, self.vectorized = function, executor, vectorized
        self.workers = 1 if workers is None else checks.as_whole(workers, "workers", 1)
        self.timeout = None if timeout is None else checks.as_positive(timeout, "timeout")
        self.skips, self.callback, self.shows_progress = on_error == "skip", callback, progress

    def run(self, study: Study, task: Source | None = None) -> None:
        """Make the study's own trials, or a follow-up task's.

        An exception passes on with the result so far as its attribute `result`.
        """
        self.engine = engine = engine_of(study)
        self.space, self.task, function = engine.space, task, self.function
        if isinstance(function, Simulator):
            program = program_of(function)
            program.check(self.space, here=self.executor is None)
            engine.check_inputs(program.fingerprints())
            program = program.for_loop(engine.scoring.read or program.one_number, self.timeout, study.path)
            function = with_program(function, program)
        self.reading = None if self.is_simulator else engine.scoring.read
        self.job = Job(function, None if self.is_simulator else self.timeout)
        if task is None:
            engine.resume()
        self.progress = None if self.shows_progress is False else Progress(engine, bool(self.shows_progress))
        self.flying: dict[futures.Future[Any], Run] = {}
        try:
            with Interrupts() as self.interrupts, holding(study.path) as self.name, self._tidying():
                engine.take_back()
                with self._executor() as executor:
                    self._in_turn() if executor is None else self._side_by_side(executor)
        except BaseException as error:
            with contextlib.suppress(StochoptError):
                vars(error).setdefault("result", study.result())
                best = engine.scoring.in_words(engine.ledger.best)
                error.add_note(f"stochopt kept the runs so far in this exception's `result`: {best}.")
            raise

    def _hand_out(self, n: int, spare: bool = False) -> list[Run]:
        return self.engine.hand_out(n, self.name, spare, self.task)

    @contextlib.contextmanager
    def _tidying(self) -> Iterator[None]:
        try:
            yield
        finally:
            if self.progress:
                self.progress.close()
            with contextlib.suppress(StochoptError):  # failing that, the next loop takes them back
                self.engine.take_back(self.name)
            self.engine.ledger.passed_over.clear()

    @contextlib.contextmanager
    def _executor(self) -> Iterator[futures.Executor | None]:
        wanted = self.executor
        if wanted is None and not self.vectorized and (self.workers > 1 or self.job.timeout):
            wanted = "threads" if self.is_simulator or not importlib.util.find_spec("loky") else "processes"
            if wanted == "threads" and not self.is_simulator:
                log.warning("The objective runs in threads. For processes, `pip install loky`.")
        ours = isinstance(wanted, str | Mapping)
        if ours:
            name, settings = registry.name_and_settings(wanted, "executor")
            request = {"name": name, "workers": self.workers} | settings
            wanted = self.interrupts.allowed_in(registry.resolve, "executor", request)
        try:
            yield wanted
        finally:
            for future in self.flying:
                future.cancel()
            if isinstance(self.job.function, Simulator):
                program_of(self.job.function).cancel()
            if ours:
                wanted.shutdown(wait=self.is_simulator or not self.flying, cancel_futures=True)

    def _arguments(self, trial: Run) -> tuple[Any, ...]:
        return (self.space.by_name(trial.point), trial.seed) if self.is_simulator else (trial.x,)

    def _in_turn(self) -> None:
        size = _LARGEST_BATCH if self.vectorized else 1
        while (trials := self._hand_out(size)) or self._wait_for_others():
            if trials and self.vectorized:
                self._tell(list(zip(trials, self._call_with_all(trials))))
            elif trials:
                self._tell([(trials[0], self.interrupts.allowed_in(self.job, *self._arguments(trials[0])))])

    def _call_with_all(self, trials: list[Run]) -> Any:
        rows = [trial.x for trial in trials]
        batch = (
            {n: np.array([row[n] for row in rows]) for n in self.space.names}
            if self.space.named
            else np.array(rows)
        )
        outputs = self.interrupts.allowed_in(self.job, batch)
        if isinstance(outputs, Raised):
            return [outputs] * len(trials)
        if not hasattr(outputs, "__len__") or np.ndim(outputs) == 0 or len(outputs) != len(trials):
            raise InvalidValue(
                f"A vectorized objective got {len(trials)} points, but returned {brief(outputs)}."
            )
        return outputs

    def _side_by_side(self, executor: futures.Executor) -> None:
        allowance = _SPARE_SHARE * (self.engine.context.budget or np.inf) - sum(
            t.origin == "spare" for t in self.engine.ledger.trials
        )
        error: BaseException | None = None
        while True:
            idle = 0 if error else self.workers - len(self.flying)
            trials = self._hand_out(idle) if idle else []
            # Spare points start only beside the method's own: started later, they would delay its next batch.
            if trials and len(trials) < idle and allowance >= 1:
                spares = self._hand_out(int(min(idle - len(trials), allowance)), spare=True)
                trials, allowance = trials + spares, allowance - len(spares)
            for trial in trials:
                self.flying[executor.submit(self.job, *self._arguments(trial))] = trial
            if not self.flying:
                if error or not self._wait_for_others():
                    break
                continue
            try:
                self.interrupts.allowed_in(_wait_for_one, list(self.flying))
            finally:  # results that came just before an interrupt are paid for too
                done = sorted((f for f in self.flying if f.done()), key=lambda f: self.flying[f].id)
                try:
                    self._tell([(self.flying.pop(future), _output_of(future)) for future in done])
                except Exception as raised:  # let the runs under way finish first
                    error = error or raised
        if error:
            raise error

    def _wait_for_others(self) -> bool:
        """With nothing of our own under way: is it worth asking again?"""
        engine = self.engine
        engine.take_back()
        if ids := engine.pass_over():
            log.warning(
                "Going on without trials %s, which were handed out by ask and are still pending.", ids
            )
        elif not engine.ledger.awaited:
            return False
        elif not engine.ledger.offered:
            self.interrupts.allowed_in(time.sleep, 0.1)
        return True

    def _tell(self, outputs: list[tuple[Run, Any]]) -> None:
        """In one step of the study. One output's error is raised only after the others are kept."""
        outcomes = []
        errors: list[BaseException] = []
        for trial, output in outputs:
            try:
                outcomes.append((trial, self._outcome(trial, output)))
            except (Exception, SystemExit) as error:
                errors.append(error)
        errors += self.engine.record_all(outcomes)
        if self.progress:
            self.progress.update()
        for trial, _ in outcomes:
            if self.callback and trial.status != "pending" and self.callback(trial) is True:
                self.engine.halt("the callback asked to stop")
        if errors:
            raise errors[0]

    def _outcome(self, trial: Run, output: Any) -> Outcome:
        if isinstance(output, StochoptError):  # the executor's fault, which says nothing of the point
            raise output
        try:
            if isinstance(output, Raised):
                raise output.error
            return self.engine.scoring.outcome(trial.point, self.reading(output) if self.reading else output)
        except RunFailed as error:
            return failure(error)
        except Exception as error:
            if not (self.skips or (self.is_simulator and isinstance(error, StochoptError))):
                raise
            return failure(f"{type(error).__name__}: {error}")


def _wait_for_one(flying: list[futures.Future[Any]]) -> None:
    """Waits in short spells: a signal that lands on another thread does not wake this one."""
    while not futures.wait(flying, 0.2, futures.FIRST_COMPLETED).done:
        pass


def _output_of(future: futures.Future[Any]) -> Any:
    try:
        return future.result()
    except (futures.BrokenExecutor, futures.CancelledError) as error:
        return StochoptError(f"The executor stopped working ({error!r}). Its trials will be offered again.")
    except (pickle.PickleError, TypeError, AttributeError, ImportError) as error:
        return InvalidType(f"The objective cannot be sent to the workers: {error}")
    except Exception as error:
        return Raised(error if isinstance(error, RunFailed) else RunFailed(f"the worker failed: {error!r}"))
