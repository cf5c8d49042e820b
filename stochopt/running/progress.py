"""Runs done, failures, the best so far and the time left, on stderr."""

import datetime
import sys
import time
from typing import TYPE_CHECKING

from ..core.errors import counted
from ..engine.operations import Engine

if TYPE_CHECKING:
    from tqdm import tqdm

_QUIET_FOR = 10.0  # seconds before progress that nobody asked for appears
_BAR_INTERVAL = 0.1  # seconds
_LINE_INTERVAL = 0.5, 60.0  # seconds: a fifth of the time so far, within these ends


class ProgressDisplay:
    """A tqdm bar on a terminal, and otherwise lines at growing intervals."""

    def __init__(self, engine: Engine, asked: bool, is_the_search: bool) -> None:
        self._engine = engine
        self._is_the_search = is_the_search  # and not a follow-up task, whose runs are beyond the budget
        self._began = time.monotonic()
        self._due = self._began + (0 if asked else _QUIET_FOR)
        self._before = self._done()
        self._shown: int | None = None
        self._bar: tqdm | None = None

    def _done(self) -> int:
        ledger = self._engine.ledger
        return ledger.nfev if self._is_the_search else len(ledger.finished)

    def _failed(self) -> int:
        """Among those that are done."""
        ledger = self._engine.ledger
        return ledger.nfailed if self._is_the_search else sum(trial.value is None for trial in ledger.finished)

    def update(self) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._show(now)
            self._due = now + self._interval(now)

    def _interval(self, now: float) -> float:
        if self._bar is not None:
            return _BAR_INTERVAL
        shortest, longest = _LINE_INTERVAL
        return min(longest, max(shortest, (now - self._began) / 5))

    def _show(self, now: float) -> None:
        done = self._done()
        context = self._engine.context
        budget = context.budget if self._is_the_search and not context.ends_itself else None
        if self._shown is None and sys.stderr.isatty():
            self._bar = _bar(budget)
        words = [f"{done} of {budget} runs" if budget else counted(done, "run"), f"{self._failed()} failed"]
        words.append(self._engine.scoring.in_words(self._engine.ledger.best))
        if budget and self._before < done < budget:
            left = (now - self._began) / (done - self._before) * (budget - done)
            words.append(f"{datetime.timedelta(seconds=round(left))} left")
        if self._bar is None:
            print(", ".join(words), file=sys.stderr, flush=True)
        else:
            self._bar.n = done
            self._bar.set_description_str(", ".join(words))
        self._shown = done

    def close(self) -> None:
        if self._shown not in (None, self._done()):
            self._show(time.monotonic())
        if self._bar is not None:
            self._bar.close()


def _bar(budget: int | None) -> "tqdm | None":
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm(total=budget, bar_format="{bar:20} {desc}" if budget else "{desc}", file=sys.stderr)
