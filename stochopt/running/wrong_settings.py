"""Stops a search whose first runs all end well, but lack the same column. More runs would only cost more."""

import logging

from ..core.errors import NotInOutput, WrongOutputSetting
from ..engine.operations import Engine
from ..engine.trial import StudyTrial

log = logging.getLogger("stochopt")
_ENOUGH_TRIALS = 3  # one or two may be a start at which the program writes something else


class WrongSettingWatch:
    """Watches the failures of one loop."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._first_id = len(engine.ledger.trials)
        self._trials_by_cause: dict[str, set[int]] = {}
        self._is_over = False

    def note(self, trial: StudyTrial, error: BaseException) -> None:
        """Of a run that failed."""
        if isinstance(error, WrongOutputSetting):
            cause = error.cause
        elif isinstance(error, NotInOutput):
            cause = str(error)
        else:
            return
        self._trials_by_cause.setdefault(cause, set()).add(trial.id)

    def halt_if_sure(self) -> None:
        ledger = self._engine.ledger
        if self._is_over or ledger.best is not None:
            return
        # Trials that failed otherwise, say by a crash, do not speak against it. A run that worked would.
        for cause, trials in self._trials_by_cause.items():
            if len(trials) < _ENOUGH_TRIALS or self._was_shown_before(cause):
                continue
            self._is_over = True
            log.warning(
                "Stopping early, since %d runs lack the same part of their output, and none has worked. Mend `output`. "
                "If the program writes that part only for some values, run the study again: it then tries more.",
                len(trials),
            )
            self._engine.halt("the output lacks what is to be read")
            return

    def _was_shown_before(self, cause: str) -> bool:
        """Whoever has seen this cause, and runs the study again as it is, holds that it depends on the point."""
        earlier = self._engine.ledger.trials[: self._first_id]
        return sum(cause in (trial.reason or "") for trial in earlier) >= _ENOUGH_TRIALS
