"""Makes calls here or on an executor, and lets no interrupt lose a result."""

import contextlib
import importlib.util
import logging
import pickle
import time
from collections.abc import Iterator, Mapping
from concurrent import futures
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core import registry
from ..core.errors import InvalidType, InvalidValue, RunFailed, Signalled, StochoptError, brief
from .interrupts import Interrupts
from .jobs import Job, Raised

log = logging.getLogger("stochopt")
_LARGEST_BATCH = 4096  # for a vectorized objective
_GRACE = 1.5  # seconds: when a whole job is ended, its programs may get the signal so much sooner than we do


class Call(NamedTuple):
    job: Job
    arguments: tuple[Any, ...]
    tag: Any  # the feed's own


class Feed(Protocol):
    """Where calls come from, and where their outputs go."""

    def calls(self, count: int, may_fill: bool) -> list[Call]:
        """At most so many. `may_fill` says that workers would otherwise stand idle."""

    def finish(self, outputs: list[tuple[Call, Any]]) -> None:
        """Keep them all, before raising what any of them holds."""

    def wait(self) -> bool:
        """With nothing under way: is it worth asking again?"""


class Runner:
    """`is_external` says that the calls start programs, which signals reach."""

    def __init__(self, executor: Any, workers: int, vectorized: bool, is_external: bool, timeout: float | None) -> None:
        self._executor, self._workers, self._vectorized = executor, workers, vectorized
        self._is_external, self._timeout = is_external, timeout
        self.interrupts = Interrupts()
        self._flying: dict[futures.Future[Any], Call] = {}
        self._again: list[Call] = []
        self._repeated: list[Any] = []
        self._kinds_of_failure: set[str] = set()

    def run(self, feed: Feed, cancel: contextlib.AbstractContextManager[Any]) -> None:
        """`cancel` ends the programs that are still running when it is left."""
        with self._started() as executor, cancel:
            try:
                if executor is None:
                    self._in_turn(feed)
                else:
                    self._side_by_side(feed, executor)
            finally:
                for future in self._flying:
                    future.cancel()

    @contextlib.contextmanager
    def _started(self) -> Iterator[futures.Executor | None]:
        wanted = self._executor
        if wanted is None and not self._vectorized and (self._workers > 1 or (self._timeout and not self._is_external)):
            wanted = "threads" if self._is_external or not importlib.util.find_spec("loky") else "processes"
            if wanted == "threads" and not self._is_external:
                log.warning("The objective runs in threads. For processes, `pip install loky`.")
        if not isinstance(wanted, str | Mapping):
            yield wanted
            return
        name, settings = registry.name_and_settings(wanted, "executor")
        request = {"name": name, "workers": self._workers} | settings
        executor = self.interrupts.allowed_in(registry.resolve, "executor", request)
        try:
            yield executor
        finally:
            executor.shutdown(wait=self._is_external or not self._flying, cancel_futures=True)

    def _calls(self, feed: Feed, count: int, may_fill: bool) -> list[Call]:
        if not self._again:
            return feed.calls(count, may_fill)
        calls, self._again = self._again[:count], self._again[count:]
        return calls

    def _in_turn(self, feed: Feed) -> None:
        size = _LARGEST_BATCH if self._vectorized else 1
        allowed_in = self.interrupts.allowed_in
        while (calls := self._calls(feed, size, False)) or feed.wait():
            if calls and self._vectorized:
                for job in {id(call.job): call.job for call in calls}.values():
                    alike = [call for call in calls if call.job is job]
                    feed.finish(list(zip(alike, self._all_at_once(job, alike))))
            elif calls and self._is_external:
                self._finish(feed, [(calls[0], allowed_in(calls[0].job, *calls[0].arguments))])
            elif calls:
                feed.finish([(calls[0], allowed_in(calls[0].job, *calls[0].arguments))])

    def _all_at_once(self, job: Job, calls: list[Call]) -> Any:
        rows = [call.arguments[0] for call in calls]
        batch = (
            {n: np.array([row[n] for row in rows]) for n in rows[0]} if isinstance(rows[0], dict) else np.array(rows)
        )
        outputs = self.interrupts.allowed_in(job, batch)
        if isinstance(outputs, Raised):
            return [outputs] * len(calls)
        if not hasattr(outputs, "__len__") or np.ndim(outputs) == 0 or len(outputs) != len(calls):
            raise InvalidValue(f"A vectorized objective got {len(calls)} points, but returned {brief(outputs)}.")
        return outputs

    def _side_by_side(self, feed: Feed, executor: futures.Executor) -> None:
        error: BaseException | None = None
        while True:
            try:
                idle = 0 if error else self._workers - len(self._flying)
                for call in self._calls(feed, idle, True) if idle else ():
                    self._flying[executor.submit(call.job, *call.arguments)] = call
            except StochoptError as raised:  # let the runs under way finish first
                error = raised
            if not self._flying:
                if error or not (self._again or feed.wait()):
                    break
                continue
            try:
                self.interrupts.allowed_in(_wait_for_one, list(self._flying))
            finally:  # results that came just before an interrupt are paid for too
                try:
                    self._finish(feed, self._landed())
                except Exception as raised:
                    error = error or raised
        if error:
            raise error

    def _landed(self) -> list[tuple[Call, Any]]:
        done = [future for future in self._flying if future.done()]
        return [(self._flying.pop(future), _output_of(future)) for future in done]

    def _finish(self, feed: Feed, outputs: list[tuple[Call, Any]]) -> None:
        """A failure is booked only once it is clear that no signal to the whole job was its cause."""
        suspects = [pair for pair in outputs if self._is_suspect(pair[1])]
        feed.finish([pair for pair in outputs if not any(pair is suspect for suspect in suspects)])
        deadline = time.monotonic() + _GRACE
        while suspects and not self.interrupts.is_received and time.monotonic() < deadline:
            time.sleep(min(_GRACE, 0.02))
            landed = self._landed()
            suspects += [pair for pair in landed if isinstance(pair[1], Raised)]
            feed.finish([pair for pair in landed if not isinstance(pair[1], Raised)])
        if not suspects or self.interrupts.is_received:
            return
        booked = []
        for call, output in suspects:
            self._kinds_of_failure.add(_kind(output))
            if isinstance(output.error, Signalled) and call.tag not in self._repeated:
                self._repeated.append(call.tag)
                self._again.append(call)
            else:
                booked.append((call, output))
        feed.finish(booked)

    def _is_suspect(self, output: Any) -> bool:
        """A kind of failure that has proved to be the model's own is not waited on again."""
        if not (isinstance(output, Raised) and isinstance(output.error, RunFailed)):
            return False
        if not (self._is_external or output.is_the_workers) or str(output.error).startswith("timed out"):
            return False
        return (
            self.interrupts.is_received
            or isinstance(output.error, Signalled)
            or _kind(output) not in self._kinds_of_failure
        )


def _kind(output: Raised) -> str:
    return " ".join(str(output.error).split()[:3])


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
        return Raised(error if isinstance(error, RunFailed) else RunFailed(f"the worker failed: {error!r}"), True)
