"""The user's stopping rules, which see the whole study and not one stage."""

import time

import attrs

from ..core.composition import declared
from ..core.memory import Memories, Memory
from ..core.protocols import Pause, StoppingRule
from .context import Context
from .convergence import CONVERGED, has_converged
from .phase import StoppedBy
from .rounds import Rounds, checked_reason


@attrs.define(on_setattr=attrs.setters.NO_OP)
class RulesState:
    checked: int = 0  # results that the rules have seen
    memories: dict[str, Memory] = attrs.Factory(dict)


class Rules:
    def __init__(self, rules: tuple[StoppingRule, ...], context: Context) -> None:
        self.rules, self._context, self.state = rules, context, RulesState()
        self._memories = Memories(rules)
        context.stops_when_converged = any("convergence" in declared(rule, "takes") for rule in rules)
        self._opened = time.monotonic()

    def have_news(self) -> bool:
        return bool(self.rules) and self.state.checked != len(self._context.ledger.finished)

    def check(self, rounds: Rounds, earlier_rounds: int) -> None:
        ledger = self._context.ledger
        if ledger.best is None or ledger.lifecycle.is_halted:
            return
        self.state.checked = len(ledger.finished)
        self._memories.by_address = self.state.memories
        view = attrs.evolve(
            rounds.search,
            memories=self._memories,
            best=rounds.history.point(ledger.best.id),
            converged=CONVERGED if has_converged(ledger) else None,
            spent=ledger.spent,
            budget=self._context.budget,
            rounds=rounds.search.rounds + earlier_rounds,
            elapsed=time.monotonic() - self._opened,
        )
        for rule in self.rules:
            if reason := checked_reason(rule, view):
                ledger.lifecycle.stop(StoppedBy.PAUSE if isinstance(reason, Pause) else StoppedBy.RULE, str(reason))
                return
