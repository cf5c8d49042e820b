"""Takes the next trial from the first of its sources that has one."""

import logging
from collections.abc import Sequence

import numpy as np

from ..core.composition import Recipe
from ..core.errors import counted
from ..core.protocols import StoppingRule
from ..core.records import Outdated, Records
from .closing import Closing, SavedClosing
from .context import Context, TrialSource
from .fallbacks import DesignState, FixedPoint, InitialDesign, SavedSpares, Spares
from .phase import Phase, StoppedBy
from .rounds import RoundLoop
from .rules import Rules, RulesState
from .stages import Progress, Stages
from .tasks import ClosingTask
from .trial import StudyTrial

log = logging.getLogger("stochopt")


class Scheduler:
    def __init__(
        self, recipe: Recipe, rules: tuple[StoppingRule, ...], tasks: Sequence[ClosingTask], context: Context
    ) -> None:
        self._context = context
        self._ledger = context.ledger
        self.rules = Rules(rules, context)
        self.stages = Stages(recipe, self.rules, context)
        self._spares = Spares(self.stages, context)
        self._design = InitialDesign(self.stages, context)
        self._closing = Closing(self.stages, tasks, context)
        self.stages.must_make_way = self._closing.is_due
        self._sources: list[TrialSource] = [self.stages, self._spares, self._design, self._closing]
        if context.constraints.space.k == 0:
            self._sources = [FixedPoint(context)]
        self._source: TrialSource | RoundLoop | None = None  # whose point is ready
        self._clear_until: float = 0  # until so many runs are spent, only the stage's rounds need be asked
        self.notice: str | None = None  # to be given when the search next moves

    def ready(self, spare: bool) -> bool:
        """Work on until there is a point to `take`. False if values must come first, or all is done."""
        rounds = self.stages.rounds if self._ledger.spent < self._clear_until else None
        if rounds and rounds.has_next():
            return True
        with np.errstate(all="ignore"):  # failed runs are infinite, and components may compute with them
            try:
                return (rounds is not None and rounds.ready()) or self._choose(spare)
            except Outdated:
                self.drop_checkpoint()
                return self._choose(spare)

    def _choose(self, spare: bool) -> bool:
        """Ask each source in turn, and move the study to the phase that follows."""
        self._clear_until = 0
        self._source = next((source for source in self._sources if source.ready(spare)), None)
        if self._closing.has_sent_back:
            self._search_again()
            return self._choose(spare)
        if self.notice and (self._source or self.stages.rounds):
            log.warning(self.notice)
            self.notice = None
        if self._source is self.stages:
            self._source = self.stages.rounds
            self._closing.call_off()
            if self._ledger.best and not self.rules.rules:
                self._clear_until = self._ledger.spent + self._context.left - self._closing.reserve
        return self._source is not None

    def _search_again(self) -> None:
        """The closing runs promise a real gain, so the recipe begins again from the best of them."""
        self._closing.call_off()
        self.stages.begin_afresh()
        self._spares.rounds = None
        self.rules.check_again()

    def take(self) -> StudyTrial:
        assert self._source
        return self._source.take()

    def catch_up(self) -> bool:
        """After a tell, so that a result has its error bars and its verdict though nobody asks again.

        True if it did anything.
        """
        with np.errstate(all="ignore"):
            if self._context.left <= 0:
                self._choose(spare=False)
                return True
            is_under_way = self._closing.catch_up()
        if self._closing.has_sent_back:
            self._search_again()
        return is_under_way

    def adjust(self) -> None:
        """Follow a change in the budget or the workers."""
        self._clear_until = 0
        for rounds in (self.stages.rounds, self._spares.rounds, self._closing.rounds):
            if rounds:
                rounds.search.workers = self._context.workers
        self.stages.follow_budget()

    def halt(self, reason: str) -> None:
        self._ledger.lifecycle.stop(StoppedBy.PAUSE, reason)
        self._clear_until = 0

    def resume(self) -> None:
        """Try the user's rules afresh, and begin again if nothing has worked: the cause may be mended."""
        ledger, lifecycle = self._ledger, self._ledger.lifecycle
        if self.stages.follow_prior():
            log.warning("The prior has changed, so further runs go to a new ensemble. It learns from the stored runs.")
            self.drop_checkpoint(is_news=False)
        has_same_budget = lifecycle.budget == self._context.budget
        is_closing = lifecycle.phase == Phase.CLOSING and has_same_budget
        # A rule that has lost its memory with the checkpoint could not come to its verdict again.
        can_try_again = self.stages.rounds is not None and not is_closing
        if can_try_again or lifecycle.stopped_by == StoppedBy.PAUSE or not has_same_budget:
            self.lift_halt()
        if ledger.best is None and ledger.finished and not ledger.pending:
            ledger.start_over(forgiven=len(ledger.trials))
            self.drop_checkpoint()
            self.stages.progress = Progress()
            self.notice = None

    def lift_halt(self) -> None:
        if self._ledger.lifecycle.is_halted:
            self._ledger.lifecycle.search_on()
        self.rules.check_again()

    def review(self) -> None:
        """Bring the standing up to date with the search."""
        if self._ledger.lifecycle.is_searching:
            self.stages.review()
        self._ledger.standing.nearest_miss = self._context.constraints.nearest_miss

    # The checkpoint

    def drop_checkpoint(self, is_news: bool = True) -> None:
        """Begin the recipe again from the stored trials. With `is_news`, warn of that when the search next moves."""
        self.stages.begin_afresh()
        self.rules.state = RulesState()
        self._design.state = DesignState()
        self._spares.rounds = None
        self._closing.restore(None)
        self._clear_until = 0
        if self._ledger.spent and is_news:
            self.notice = (
                "The method's code has changed since this study last ran. It goes on from the "
                f"{counted(len(self._ledger.trials), 'stored trial')}."
            )

    def save(self) -> Records:
        state = Records()
        for record in (self.stages.save(), self.rules.state, self._design.state, self._closing.save()):
            state.put(record)
        if spares := self._spares.save():
            state.put(spares)
        return state

    def restore(self, state: Records) -> None:
        self.stages.restore(state.own(Progress))
        self.rules.state = state.own(RulesState)
        self._design.state = state.own(DesignState)
        self._closing.restore(state.find(SavedClosing))
        self._spares.restore(state.find(SavedSpares))
        self._clear_until = 0
        self.notice = None
