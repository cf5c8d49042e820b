"""What the scheduler's sources share."""

import math
from typing import Protocol

import attrs
import numpy as np

from .domain import Constraints, Domain
from .history import LedgerHistory
from .ledger import Ledger
from .trial import Run


class Source(Protocol):
    """Somewhere that trials come from."""

    def ready(self, spare: bool) -> bool:
        """Work on until there is a point to `take`. `spare` says that a worker would otherwise stand idle."""

    def take(self) -> Run: ...


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Context:
    ledger: Ledger
    constraints: Constraints
    budget: int | None = None
    workers: int = 1
    _histories: dict[float | None, LedgerHistory] = attrs.Factory(dict)

    @property
    def left(self) -> float:
        """The runs that the budget still allows."""
        return math.inf if self.budget is None else self.budget - self.ledger.spent

    def domain(
        self, log_span: float | None, start: np.ndarray | None = None, held: tuple[int, int] | None = None
    ) -> Domain:
        return Domain(self.constraints, self.constraints.space.log_axes(log_span), start, held)

    def history(self, log_span: float | None) -> LedgerHistory:
        """Searches in the same coordinates share one, so a new stage does not read every trial again."""
        if log_span not in self._histories:
            self._histories[log_span] = LedgerHistory(self.ledger, self.domain(log_span))
        return self._histories[log_span]
