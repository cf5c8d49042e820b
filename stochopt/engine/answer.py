"""Which point is a study's answer, which trials give its value, and what the message says of it."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import TINY
from .ledger import Ledger
from .trial import DONE, FAILED, StudyTrial

# For the provisional value of an estimate under noise. These are rules of thumb.
_RECENT_TRIALS = 200  # among which its neighbours are sought
_NEIGHBOURS = 5  # whose values are averaged

_INFEASIBLE = "No point met the constraints. x is the least violating one, and is infeasible by {:.3g}."
_ONE_RUN = "The value is provisional: it is that of the best single run, which may have been lucky."


class ChosenAnswer(NamedTuple):
    point: np.ndarray | None  # None if there is none
    trials: list[StudyTrial]  # the mean of their values is its value
    message: str


def choose_answer(ledger: Ledger, budget: int | None, status: str) -> ChosenAnswer:
    """`status` says where the study stands. It is the message, unless there is worse to say."""
    best = ledger.best
    if best is None:
        return _without_a_result(ledger, budget, status)
    if best.violation:
        return ChosenAnswer(best.point, [best], _INFEASIBLE.format(best.violation))
    estimate = ledger.standing.estimate
    if estimate is None:
        is_luck = ledger.setting.noisy and not ledger.setting.objectives and len(ledger.finished) > 1
        return ChosenAnswer(best.point, [best], f"{status} {_ONE_RUN}" if is_luck else status)

    own_trials = _trials_at(estimate, ledger)
    usable = _usable(own_trials)
    if usable and 2 * len(usable) >= len(own_trials):
        return ChosenAnswer(np.frombuffer(estimate), usable, status)
    if not ledger.setting.noisy:
        return ChosenAnswer(best.point, [best], status)

    point = np.frombuffer(estimate)
    neighbours = _nearest_trials(point, ledger)
    if any(trial.status == FAILED or trial.violation for trial in own_trials):  # so the estimate is no answer
        point = neighbours[0].point
    return ChosenAnswer(point, neighbours, f"{status} The value is provisional: the mean of the runs nearest to x.")


def _without_a_result(ledger: Ledger, budget: int | None, status: str) -> ChosenAnswer:
    if ledger.nfailed:
        latest_attempt = ledger.trials[ledger.standing.forgiven :]
        first = next(trial for trial in latest_attempt + ledger.trials if trial.status == FAILED)
        message = f"No run gave a result: {ledger.nfailed} failed. The first failure: {first.reason}"
        if budget is not None and ledger.spent >= budget:
            message += "\nThe budget is spent, so raise it before you try again."
        return ChosenAnswer(None, [], message)
    if ledger.standing.nearest_miss and not ledger.pending:
        violation, key = ledger.standing.nearest_miss
        return ChosenAnswer(np.frombuffer(key), [], _INFEASIBLE.format(violation) + " It was not evaluated.")
    return ChosenAnswer(None, [], status)


def _trials_at(estimate: bytes, ledger: Ledger) -> list[StudyTrial]:
    """Those that value the estimate. None does while the search goes on."""
    if ledger.lifecycle.is_searching:
        return []
    known = ledger.known(estimate)
    if known is not None:
        return [ledger.trials[known]]
    return [trial for trial in ledger.answer_runs if trial.key == estimate]


def _usable(trials: list[StudyTrial]) -> list[StudyTrial]:
    return [trial for trial in trials if trial.status == DONE and not trial.violation]


def _nearest_trials(point: np.ndarray, ledger: Ledger) -> list[StudyTrial]:
    """A few recent ones, nearest first. A distance is in shares of the range, or without bounds, of the value."""
    width = ledger.setting.space.high - ledger.setting.space.low
    unit = np.where(np.isinf(width), np.abs(point) + TINY, width)
    recent = _usable(ledger.trials)[-_RECENT_TRIALS:]
    recent.sort(key=lambda trial: np.linalg.norm((trial.point - point) / unit))
    return recent[:_NEIGHBOURS]
