"""Where a study stands: all that the top of the watched page needs, taken from it at one instant."""

from typing import NamedTuple

from ..core.abridging import in_one_line
from ..engine.activity import activity, under_way
from ..engine.operations import Engine
from ..engine.phase import Phase
from ..engine.result import Result, runs_in_words
from ..engine.status import has_ended
from ..engine.trial import FAILED, StudyTrial
from ..storage.holders import Loops
from .pace import Span

_PARAMETERS_SHOWN = 6  # of a run: more would not fit in a line
_FAILURES_SHOWN = 5
_SPANS_KEPT = 5000  # the latest, which is more than the pace of a thousand workers needs


class ShownRun(NamedTuple):
    id: int
    purpose: str
    where: str
    began: float | None  # older formats have no times
    ended: float | None
    reason: str


class Standing(NamedTuple):
    activity: str  # what is running it
    is_running: bool
    runs: str  # how many are done, and how many of those failed
    done: int  # of the budget
    budget: int | None
    limit: int | None  # on the runs of the search, while that goes on: the budget, or a loop's own limit
    may_end_sooner: bool
    best: str
    under_way: list[ShownRun]
    failures: list[ShownRun]  # the latest first
    finished: list[Span]
    workers: int
    since: float  # when the latest live loop began, or 0


def standing_of(engine: Engine, result: Result, loops: Loops) -> Standing:
    ledger, budget = engine.ledger, engine.request.budget
    running = under_way(ledger, loops)
    finished = sorted(ledger.finished, key=lambda trial: (trial.ended or 0, trial.id))
    failures = [trial for trial in finished if trial.status == FAILED]
    spans = [Span(trial.began, trial.ended) for trial in finished[-_SPANS_KEPT:] if trial.began and trial.ended]
    return Standing(
        activity=_activity(engine, loops),
        is_running=loops.is_running,
        runs=runs_in_words(result),
        done=ledger.nfev,
        budget=budget,
        limit=_limit(engine, loops, running),
        may_end_sooner=_may_end_sooner(engine),
        best=_best(engine, result),
        under_way=[_shown(trial) for trial in running],
        failures=[_shown(trial) for trial in reversed(failures[-_FAILURES_SHOWN:])],
        finished=spans,
        workers=max(engine.request.workers, len(running)),
        since=max(loops.alive.values(), default=0.0),
    )


def _activity(engine: Engine, loops: Loops) -> str:
    if not (engine.ledger.trials or loops.is_running):
        return "The study has not begun."
    return activity(engine.ledger, engine.context.budget, loops) or "The study has ended."


def _limit(engine: Engine, loops: Loops, running: list[StudyTrial]) -> int | None:
    """None if nothing says how many runs are to come, as in a follow-up analysis."""
    ledger = engine.ledger
    if has_ended(ledger, engine.context.budget) or any(trial.origin == "follow-up" for trial in running):
        return None
    if loops.alive:
        return engine.request.budget or engine.default_budget
    is_driven_by_ask = not loops.killed and all(trial.holder == "ask" for trial in ledger.pending.values())
    return engine.request.budget if is_driven_by_ask else None


def _may_end_sooner(engine: Engine) -> bool:
    """Only `auto` is known to spend all its budget, and only if no rule stops it and the points cannot run out."""
    request = engine.request
    is_auto = request.method.get("request", {}).get("name") == "auto"
    is_closing = engine.ledger.lifecycle.phase != Phase.SEARCHING
    has_few_points = bool(engine.space.discrete.all())
    return request.budget is None or not is_auto or bool(request.stop) or is_closing or has_few_points


def _best(engine: Engine, result: Result) -> str:
    """Under noise the best run is luck, and with several objectives there is none. The report has their answers."""
    ledger = engine.ledger
    if ledger.best is None or not result.success or ledger.setting.noisy or ledger.setting.objectives:
        return ""
    return f"{engine.scoring.in_words(ledger.best).removeprefix('best ')}, in trial {ledger.best.id}"


def _shown(trial: StudyTrial) -> ShownRun:
    where = in_one_line(trial.setting.space, trial.point, _PARAMETERS_SHOWN)
    return ShownRun(trial.id, trial.purpose, where, trial.began, trial.ended, trial.reason or "")
