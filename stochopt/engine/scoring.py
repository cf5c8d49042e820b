"""How a study turns what an objective returns into a result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..core.checks import as_number
from ..core.records import Records
from .tasks import ClosingTask
from .trial import Outcome, Run, checked_outcome


class Scoring:
    """An objective's value, taken as it comes. A calibration has its own kind."""

    tasks: Sequence[ClosingTask] = ()
    ends_itself = False  # may a loop that has no budget end when the fit is settled?
    read: Callable[[Any], Any] | None = None  # checks and arranges an output, perhaps in a worker

    def outcome(self, point: np.ndarray, output: Any) -> Outcome:
        """From a value, or from a value and its constraints."""
        if isinstance(output, tuple) and len(output) == 2 and np.ndim(output[1]) == 1:
            return checked_outcome(output[0], None, output[1])
        return checked_outcome(
            output if type(output) is float else as_number(output, "The objective's result")
        )

    def fingerprints(self) -> dict[str, str]:
        return {}

    def observations(self) -> Records | None:
        """What must be stored to score outputs again."""
        return None

    def in_words(self, best: Run | None) -> str:
        return (
            "no result yet"
            if best is None
            else f"best {best.value:.7g}" + " (infeasible)" * bool(best.violation)
        )
