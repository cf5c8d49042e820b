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
from ..core.errors import InvalidType, InvalidValue, RunFailed, Signalled, StochoptError, brief, counted
from .interrupts import Interrupts
from .jobs import ModelJob, Raised

log = logging.getLogger("stochopt")
_LARGEST_BATCH = 4096  # for a vectorized objective
_GRACE = 1.5  # seconds: when a whole job is ended, its programs may get the signal so much sooner than we do
_GRACE_POLL = 0.02  # seconds between looks, during that time
_WAIT_SPELL = 0.2  # seconds

ExecutorRequest = futures.Executor | str | Mapping[str, Any] | None  # one that exists, a name, a table, or the default


class JobCall(NamedTuple):
    job: ModelJob
    arguments: tuple[Any, ...]
    tag: Any  # the feed's own


class Feed(Protocol):
    """Where calls come from, and where their outputs go."""

    def calls(self, count: int, may_fill: bool) -> list[JobCall]:
        """At most so many. `may_fill` says that workers would otherwise stand idle."""

    def finish(self, outputs: list[tuple[JobCall, Any]]) -> None:
        """Keep them all, before raising what any of them holds."""

    def wait(self) -> bool:
        """With nothing under way: is it worth asking again?"""


class Runner:
    """`is_external` says that the calls start programs, which signals reach."""

    def __init__(
        self, executor: ExecutorRequest, workers: int, vectorized: bool, is_external: bool, timeout: float | None
    ) -> None:
        self._executor = executor
        self._workers = workers
        self._vectorized = vectorized
        self._is_external = is_external
        self._timeout = timeout
        self.interrupts = Interrupts()
        self._under_way: dict[futures.Future[Any], JobCall] = {}
        self._again: list[JobCall] = []  # ended by a signal from outside, and to be made once more
        self._repeated: list[object] = []  # the tags of the calls that have had that second chance
        self._kinds_of_failure: set[str] = set()  # that have proved to be the model's own

    def run(self, feed: Feed, cancel: contextlib.AbstractContextManager[Any]) -> None:
        """`cancel` ends the programs that are still running when it is left."""
        with self._started() as executor, cancel:
            try:
                if executor is None:
                    self._in_turn(feed)
                else:
                    self._side_by_side(feed, executor)
            finally:
                for future in self._under_way:
                    future.cancel()

    @contextlib.contextmanager
    def _started(self) -> Iterator[futures.Executor | None]:
        """None if the calls are made in this thread. An executor that is started here is shut down here."""
        wanted = self._default_executor() if self._executor is None else self._executor
        if not isinstance(wanted, str | Mapping):
            yield wanted
            return
        name, settings = registry.name_and_settings(wanted, "executor")
        request = {"name": name, "workers": self._workers} | settings
        executor = self.interrupts.allowed_in(registry.resolve, "executor", request)
        try:
            yield executor
        finally:
            executor.shutdown(wait=self._is_external or not self._under_way, cancel_futures=True)

    def _default_executor(self) -> str | None:
        if self._vectorized:
            return None
        if self._is_external:  # a program is a process already, and keeps its own time limit
            return "threads" if self._workers > 1 else None
        if self._workers <= 1 and not self._timeout:
            return None
        if importlib.util.find_spec("loky"):
            return "processes"
        log.warning("The objective runs in threads, since loky is not installed. For processes, `pip install loky`.")
        return "threads"

    def _calls(self, feed: Feed, count: int, may_fill: bool) -> list[JobCall]:
        if not self._again:
            return feed.calls(count, may_fill)
        calls, self._again = self._again[:count], self._again[count:]
        return calls

    def _in_turn(self, feed: Feed) -> None:
        size = _LARGEST_BATCH if self._vectorized else 1
        while True:
            calls = self._calls(feed, size, may_fill=False)
            if not calls:
                if not feed.wait():
                    return
            elif self._vectorized:
                self._in_batches(feed, calls)
            else:
                call = calls[0]
                outputs = [(call, self.interrupts.allowed_in(call.job, *call.arguments))]
                if self._is_external:
                    self._finish(feed, outputs)
                else:
                    feed.finish(outputs)

    def _in_batches(self, feed: Feed, calls: list[JobCall]) -> None:
        """One batch for each job, since each experiment has its own."""
        jobs = {id(call.job): call.job for call in calls}
        for job in jobs.values():
            batch = [call for call in calls if call.job is job]
            feed.finish(list(zip(batch, self._all_at_once(job, batch))))

    def _all_at_once(self, job: ModelJob, calls: list[JobCall]) -> list[object]:
        """Call a vectorized objective once, and give an output for each call. If it raises, all share the error."""
        points = _stacked([call.arguments[0] for call in calls])
        outputs = self.interrupts.allowed_in(job, points)
        if isinstance(outputs, Raised):
            return [outputs] * len(calls)
        rows = _rows_of(outputs)
        if len(rows) != len(calls):
            raise InvalidValue(
                f"A vectorized objective got {counted(len(calls), 'point')}, but returned {brief(outputs)}. "
                "Return one result for each point."
            )
        return rows

    def _side_by_side(self, feed: Feed, executor: futures.Executor) -> None:
        error: BaseException | None = None
        while True:
            try:
                if not error:
                    self._fill_workers(feed, executor)
            except StochoptError as raised:  # let the runs under way finish first
                error = raised
            if not self._under_way:
                if error or not (self._again or feed.wait()):
                    break
                continue
            try:
                self.interrupts.allowed_in(_wait_for_one, list(self._under_way))
            finally:  # results that came just before an interrupt are paid for too
                try:
                    self._finish(feed, self._collect_finished())
                except Exception as raised:
                    error = error or raised
        if error:
            raise error

    def _fill_workers(self, feed: Feed, executor: futures.Executor) -> None:
        if idle := self._workers - len(self._under_way):
            for call in self._calls(feed, idle, may_fill=True):
                self._under_way[executor.submit(call.job, *call.arguments)] = call

    def _collect_finished(self) -> list[tuple[JobCall, Any]]:
        done = [future for future in self._under_way if future.done()]
        return [(self._under_way.pop(future), _output_of(future)) for future in done]

    def _finish(self, feed: Feed, outputs: list[tuple[JobCall, Any]]) -> None:
        """A failure is recorded only once it is clear that no signal to the whole job was its cause."""
        clear, suspects = [], []
        for call, output in outputs:
            if self._is_suspect(output):
                suspects.append((call, output))
            else:
                clear.append((call, output))
        feed.finish(clear)
        if suspects:
            suspects += self._wait_for_a_signal(feed)
            if not self.interrupts.is_received:
                self._record_or_repeat(feed, suspects)

    def _wait_for_a_signal(self, feed: Feed) -> list[tuple[JobCall, Raised]]:
        """Results that come meanwhile are recorded. Failures are returned, since they are suspect too."""
        failures = []
        deadline = time.monotonic() + _GRACE
        while not self.interrupts.is_received and time.monotonic() < deadline:
            time.sleep(min(_GRACE, _GRACE_POLL))
            finished = self._collect_finished()
            failures += [(call, output) for call, output in finished if isinstance(output, Raised)]
            feed.finish([(call, output) for call, output in finished if not isinstance(output, Raised)])
        return failures

    def _record_or_repeat(self, feed: Feed, failures: list[tuple[JobCall, Raised]]) -> None:
        """A run that was ended by a signal to it alone gets one more chance."""
        final = []
        for call, output in failures:
            self._kinds_of_failure.add(_kind(output))
            if isinstance(output.error, Signalled) and call.tag not in self._repeated:
                self._repeated.append(call.tag)
                self._again.append(call)
            else:
                final.append((call, output))
        feed.finish(final)

    def _is_suspect(self, output: object) -> bool:
        """Could a signal have caused this? A kind of failure that has proved to be the model's own is not waited on."""
        if not (isinstance(output, Raised) and isinstance(output.error, RunFailed)):
            return False
        signals_reach_it = self._is_external or output.is_the_workers
        if not signals_reach_it or str(output.error).startswith("timed out"):
            return False
        if self.interrupts.is_received or isinstance(output.error, Signalled):
            return True
        return _kind(output) not in self._kinds_of_failure


def _rows_of(outputs: Any) -> list[object]:
    """What a vectorized objective returned, point by point. Empty if it is no sequence."""
    if isinstance(outputs, list | tuple):  # its entries may be ragged, as a value beside its constraints is
        return list(outputs)
    if not hasattr(outputs, "__len__") or np.ndim(outputs) == 0:
        return []
    if hasattr(outputs, "iterrows"):  # a pandas table, over which a loop would give the columns' names
        if len(outputs.columns) == 1:
            return list(outputs.to_numpy())
        return [row for _, row in outputs.iterrows()]  # with their labels, which may name objectives
    return list(outputs)


def _stacked(rows: list[Any]) -> np.ndarray | dict[str, np.ndarray]:
    """Several x as a vectorized objective gets them: an array (n, k), or a column (n,) for each name."""
    if isinstance(rows[0], dict):
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return np.array(rows)


def _kind(output: Raised) -> str:
    """Failures whose messages begin with the same three words count as one kind."""
    return " ".join(str(output.error).split()[:3])


def _wait_for_one(under_way: list[futures.Future[Any]]) -> None:
    """Waits in short spells: a signal that lands on another thread does not wake this one."""
    while not futures.wait(under_way, _WAIT_SPELL, futures.FIRST_COMPLETED).done:
        pass


def _output_of(future: futures.Future[Any]) -> Any:
    try:
        return future.result()
    except (futures.BrokenExecutor, futures.CancelledError) as error:
        return StochoptError(f"The executor stopped working ({error!r}). Its trials will be offered again.")
    except (pickle.PickleError, TypeError, AttributeError, ImportError) as error:
        return InvalidType(f"The objective cannot be sent to the workers: {error}")
    except RunFailed as error:
        return Raised(error, is_the_workers=True)
    except Exception as error:
        return Raised(RunFailed(f"the worker failed: {error!r}"), is_the_workers=True)
