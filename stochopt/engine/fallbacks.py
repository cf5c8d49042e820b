"""The sources that step in when the method has no point to give."""

import attrs
import numpy as np

from ..core.records import Lasting
from .box import Box
from .context import Context
from .phase import StoppedBy
from .rounds import RoundLoop, SavedRounds
from .stages import Stages
from .trial import StudyTrial

# These are rules of thumb.
_GIVE_UP_AFTER = 10, 25  # failures: a quarter of the budget, within these ends
_RETRY_REACH = 1e-6  # in scales: a new point, but for any purpose the start itself
_FIRST_REACH = 0.1  # in scales, around a start that has failed twice
_GROWTH = 3.0  # of that reach, with each draw
_MOST_GROWTHS = 100  # so that it stays finite
_MOST_DRAWS = 500  # since cheap constraints may allow none of them


@attrs.frozen
class SavedSpares:
    rounds: SavedRounds


class Spares:
    """Points for idle workers, from the stage's filler, while the method waits for values."""

    def __init__(self, stages: Stages, context: Context) -> None:
        self._stages = stages
        self._context = context
        self.rounds: RoundLoop | None = None

    def ready(self, spare: bool) -> bool:
        stage = self._stages.stage
        if not (spare and self._stages.is_waiting):
            return False
        if stage is None or stage.filler is None:
            return False
        if self.rounds is None or self.rounds.reason or self.rounds.method is not stage.filler:
            self.rounds = self._stages.open(stage.filler, "spare", None)
            self.rounds.known_best = -1  # so that the study's best point comes to it as news
        return self.rounds.ready()

    def take(self) -> StudyTrial:
        assert self.rounds
        return self.rounds.take()

    def save(self) -> SavedSpares | None:
        """None unless its search is that of the present stage's filler."""
        stage = self._stages.stage
        if self.rounds and stage and self.rounds.method is stage.filler:
            return SavedSpares(self.rounds.save())
        return None

    def restore(self, saved: SavedSpares | None) -> None:
        stage = self._stages.stage
        self.rounds = None
        if saved and stage and stage.filler:
            self.rounds = RoundLoop.restore(stage.filler, saved.rounds, self._context)


@attrs.define(on_setattr=attrs.setters.NO_OP)
class DesignState(Lasting):
    """What the initial design keeps in the checkpoint."""

    stored_name = "Draws"
    count: int = 0  # of the points drawn
    waiting: bytes | None = None  # the next point to hand out


class InitialDesign:
    """Random points, for every method alike: until some run works there is nothing to learn from."""

    def __init__(self, stages: Stages, context: Context) -> None:
        self._stages = stages
        self._context = context
        self.state = DesignState()

    def ready(self, spare: bool) -> bool:
        context, ledger, progress = self._context, self._context.ledger, self._stages.progress
        if not self._stages.has_only_failed or ledger.lifecycle.stopped_by or context.left <= 0:
            return False
        if ledger.awaited and not (spare or progress.abandoned):
            return False
        progress.abandoned = True
        if self._draw():
            return True
        if not ledger.awaited:
            ledger.lifecycle.stop(StoppedBy.METHOD, "no run gave a result")
        return False

    def _draw(self) -> bool:
        """Find a point that is new and allowed. False when it is time to give up."""
        ledger, state, stage = self._context.ledger, self.state, self._stages.stage
        domain = self._context.domain(stage.log_span if stage else None)
        forgiven = ledger.standing.forgiven
        most_runs = np.clip((self._context.budget or np.inf) / 4, *_GIVE_UP_AFTER)
        spent = len(ledger.latest_attempt())
        while state.waiting is None and spent < most_runs and state.count < _MOST_DRAWS:
            state.count += 1
            rng = np.random.default_rng([ledger.setting.seed, 0, forgiven, state.count])
            z = rng.uniform(*self._region(domain.box))
            _, (key,) = domain.place(z[None], anchor=None)
            if key is not None and ledger.known(key) is None:
                state.waiting = key
        return state.waiting is not None

    def _region(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The user's start may have failed by chance, and may be the only hint of where a narrow optimum lies.

        So the first draw is right beside it. After that, two draws in three stay near it, at growing distances.
        """
        after_the_retry = self.state.count - 1
        if self._context.x0 is None:
            return box.low, box.high
        if after_the_retry == 0:
            reach = box.scale * _RETRY_REACH
        elif after_the_retry % 3 == 0:
            return box.low, box.high
        else:
            reach = box.scale * _FIRST_REACH * _GROWTH ** min(after_the_retry - 1, _MOST_GROWTHS)
        return np.maximum(box.low, box.start - reach), np.minimum(box.high, box.start + reach)

    def take(self) -> StudyTrial:
        key = self.state.waiting
        assert key
        self.state.waiting = None
        return self._context.ledger.issue(key, "scout")


class FixedPoint:
    """The one run of a study whose parameters are all fixed."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def ready(self, spare: bool) -> bool:
        context = self._context
        was_asked = bool(context.ledger.index)
        if not was_asked and (context.constraints.at(np.empty(0)) <= 0).all():
            return True
        context.ledger.lifecycle.stop(StoppedBy.METHOD, "every parameter is fixed")
        return False

    def take(self) -> StudyTrial:
        return self._context.ledger.issue(b"", "method")
