"""What a result needs from the search. It can be read without the method's code."""

import attrs
import numpy as np

from ..core.protocols import Sample
from .ledger import Ledger
from .rounds import Lane


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Findings:
    reason: str | None = None  # why the search ended before its budget
    halted: str | None = None  # which of the user's rules was met
    closed_at: int | None = None  # the budget under which the closing runs began
    answer: bytes | None = None  # the estimate, where the best value is not the answer
    answer_runs: list[int] = attrs.Factory(list)
    champion: tuple[float, bytes] | None = None  # the level and estimate of the best finished stage
    sample: Sample | None = None
    nearest_miss: tuple[float, bytes] | None = None

    def review(self, lane: Lane, has_ended: bool = False) -> None:
        """Bring them up to date with a stage's search."""
        if lane.sample is not None and lane.sample != self.sample:
            kept = _level(lane.ledger, self.sample.ids[:1]) if self.sample else np.inf
            if _level(lane.ledger, lane.sample.ids[:1]) <= kept or lane.search.noisy:
                self.sample = lane.sample
        contender = self._contender(lane) if lane.estimates else None
        self.answer = contender[1] if contender else None
        if has_ended:
            self.champion = contender

    def _contender(self, lane: Lane) -> tuple[float, bytes] | None:
        """This stage's estimate, unless it is a restart and an earlier stage ended at a lower level."""
        search, ledger = lane.search, lane.ledger
        key = lane.key_of(search.centre if search.estimate is None else search.estimate)
        if key is None or search.best is None:
            return self.champion
        recent = ledger.trials[-max(1, min(10, search.spent)) :]
        level = _level(ledger, [trial.id for trial in recent if not trial.violation])
        if self.champion and self.champion[0] < level and lane.terms.start is None:
            return self.champion
        return level, key


def _level(ledger: Ledger, ids: list[int]) -> float:
    values = [ledger.trials[id].value for id in ids]
    usable = [value * ledger.setting.sign for value in values if value is not None]
    return float(np.mean(usable)) if usable else np.inf
