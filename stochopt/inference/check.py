"""The closing task that checks a claim of convergence, with the slopes that were measured for the error bars.

They promise a gain: that of a Gauss-Newton move. If it is a real one, the move is run. Slopes promise too much where
the fit rests against something that they cannot see, such as a jump, and only a run can tell.

Gains are in the units of the criterion's value. The thresholds are rules of thumb.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..calibration.misfit import Misfit
from ..core.errors import RunFailed
from ..engine import convergence
from ..engine.context import Context
from ..engine.tasks import Steps, TaskStart
from ..engine.trial import FAILED, StudyTrial
from .differences import HALF_THE_DIGITS
from .error_bars import are_slopes_wanted
from .frame import Frame, nearer_the_top, on_bounds
from .probing import has_steps
from .slopes import CLEAR_EFFECT, Slopes, at_answer, points_of

_REAL_GAIN = 0.01  # in chi-square: the answer would move by a tenth of a standard error
_FLOAT_GAIN = 1e-9  # of the value: a search cannot be asked for more digits, however small the stated sigma
_BEYOND_ERRORS = 3.0  # times the gain that the errors in the slopes would promise at a true minimum
_NUDGE = 1e-5  # of the residuals
_SHARES = 0.5 ** np.arange(8)  # of the move, to find how much of it the bounds and constraints allow
_TRIES = (1.0, 0.3, 0.1, 0.03)  # shares of the move that are run in turn, since a valley may bend away from it


class _Promise(NamedTuple):
    move: np.ndarray  # as far as it is allowed
    gain: float  # of that move, less what the errors in the slopes may add
    least: float  # a smaller gain is too small to matter, or is lost in the roughness
    is_minimum: bool  # every direction has a sure slope, and none leads down


class ConvergenceCheck:
    purpose = "error bars"

    def __init__(self, misfit: Misfit) -> None:
        self._misfit = misfit

    def cost(self, context: Context) -> int:
        return len(_TRIES) if are_slopes_wanted(context) else 0

    def is_due(self, context: Context, left: float) -> bool:
        return False  # it takes only what the error bars leave

    def steps(self, context: Context, task_start: TaskStart) -> Steps[None]:
        ledger = context.ledger
        if ledger.setting.noisy or ledger.standing.estimate is not None or not are_slopes_wanted(context):
            return
        (best,) = yield task_start.answer[None]
        if best is None or best.value is None or best.violation or best.predictions is None:
            return
        slopes = at_answer(self._misfit, context, best, task_start.known)
        if slopes is not None and (slopes.are_probed or slopes.are_sure()):
            yield from _judge(slopes, best, self._misfit, context, task_start)


def _judge(slopes: Slopes, best: StudyTrial, misfit: Misfit, context: Context, task_start: TaskStart) -> Steps[None]:
    """Withdraw, confirm or dispute the claim of convergence, or leave it as it stands."""
    ledger = context.ledger
    if slopes.is_erratic_beside(best):
        convergence.withdraw(ledger)
        return
    promise = _promise_of(slopes, best, context, ledger.trials[: task_start.known])
    if promise.gain <= promise.least and misfit.noise.estimates_an_autocorrelation:
        promise = _promise_of_a_plain_fit(slopes, best, misfit, promise)
    if promise.is_minimum and slopes.are_probed and not best.setting.space.discrete.any():
        convergence.confirm(ledger)
    if promise.gain <= promise.least or not convergence.is_claimed(ledger):
        return
    # A search that does not go by slopes keeps its own answer, which the move would replace.
    may_run = has_steps(context) and task_start.allowance > 0 and not task_start.hurried
    if may_run:
        is_kept = yield from _is_kept(promise, best, task_start.allowance)
        if not is_kept:
            return
    convergence.dispute(ledger)


def _gain_at(share: float, gain: float) -> float:
    """What a share of a move gains, on a parabola whose lowest point is the whole move."""
    return gain * share * (2 - share)


def _is_kept(promise: _Promise, best: StudyTrial, allowance: int) -> Steps[bool]:
    """Does a run gain? If the runs end before that is settled, the promise stands."""
    assert best.value is not None
    frame = Frame.around(best.point, best.setting.space)
    shares = [share for share in _TRIES if _gain_at(share, promise.gain) > promise.least]
    for share in shares[:allowance]:
        (trial,) = yield frame.points(share * promise.move[None])
        if trial is None or trial.value is None or trial.violation:
            continue
        if trial.value < best.value - promise.least:
            return True
    return len(shares) > allowance


def _promise_of(slopes: Slopes, best: StudyTrial, context: Context, trials: Sequence[StudyTrial]) -> _Promise:
    """The Gauss-Newton move along the directions that have a clear slope, and what it would gain."""
    assert best.value is not None
    effects = slopes.effects
    residuals, jacobian = _weighed(slopes, best, context)
    movable = _free_to_move(best, gradient=residuals @ jacobian)
    live = movable & slopes.measured & (effects > slopes.least_clear_effects)
    move = np.zeros(len(live))
    if not live.any():
        return _Promise(move, gain=0.0, least=0.0, is_minimum=not movable.any())

    # The principal directions of the fit, and the error of the slope along each.
    norms = np.linalg.norm(jacobian[:, live], axis=0)
    left, singular, right = np.linalg.svd(jacobian[:, live] / norms, full_matrices=False)
    errors = np.linalg.norm(slopes.error[:, live] / effects[live] @ right.T, axis=0)
    errors = np.hypot(errors, HALF_THE_DIGITS)
    seen = singular > CLEAR_EFFECT * errors

    # The move removes the part of the residuals that lies along those directions.
    removable = left[:, seen].T @ residuals
    move[live] = -(removable / singular[seen]) @ right[seen] / norms
    gain = float(removable @ removable)

    variance = float(residuals @ residuals) / len(residuals)
    spurious_gain = variance * float(np.sum((errors[seen] / singular[seen]) ** 2))  # promised at a true minimum
    real_gain = max(_REAL_GAIN * context.ledger.scoring.chi_square(best), _FLOAT_GAIN * best.value)
    # Roughness of norm e moves a sum of n squares by about 2 e sqrt(variance), and no search can see past that.
    roughness = slopes.measured_roughness or slopes.apparent_roughness
    weighed_roughness = roughness * norms.sum() / effects[live].sum()
    jitter_of_value = 2 * weighed_roughness * math.sqrt(variance)

    share = _allowed_share(move, best, context, trials)
    return _Promise(
        move=share * move,
        gain=_gain_at(share, gain) - _BEYOND_ERRORS * spurious_gain,
        least=real_gain + jitter_of_value,
        is_minimum=max(gain, spurious_gain) <= real_gain and seen.sum() == movable.sum(),
    )


def _promise_of_a_plain_fit(slopes: Slopes, best: StudyTrial, misfit: Misfit, local: _Promise) -> _Promise:
    """The move to the fit that ignores the autocorrelation, if that promises more than the `local` one.

    An autocorrelation near 1 can absorb an error that is common to all the rows. The value is then flat in whatever
    would remove that error, until it has nearly gone. So the slopes of the value show nothing, but the residuals' do.
    """
    assert best.value is not None and best.residuals is not None and best.predictions is not None
    space, effects = misfit.space, slopes.effects
    live = slopes.measured & (effects > slopes.least_clear_effects) & ~space.discrete
    move = np.zeros(space.k)
    in_effects = np.linalg.lstsq(slopes.residuals[:, live] / effects[live], best.residuals, rcond=None)[0]
    move[live] = -in_effects / effects[live]
    target = np.clip(best.point + move, space.low, space.high)
    try:
        value = misfit.outcome(target, best.predictions + slopes.predictions @ (target - best.point)).value
    except RunFailed:  # the criterion cannot take those predictions
        return local
    move = Frame.around(best.point, space).moves(target[None])[0]
    if value is None or best.value - value <= local.least or not np.isfinite(move).all():
        return local
    return _Promise(move, best.value - value, local.least, is_minimum=False)


def _weighed(slopes: Slopes, best: StudyTrial, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """The residuals (m,) whose sum of squares changes as the value does, and their Jacobian (m, k).

    The weights may depend on the predictions, so the slopes come from a short move of each parameter.
    """
    assert best.residuals is not None
    effects = slopes.effects
    wanted_change = _NUDGE * (np.linalg.norm(best.residuals) or 1.0)
    lengths = wanted_change / np.where(effects > 0, effects, 1.0)
    nudged = best.residuals + (slopes.residuals * lengths).T
    rows = context.ledger.scoring.weighed(np.vstack([best.residuals, nudged]))
    return rows[0], (rows[1:] - rows[0]).T / lengths


def _free_to_move(best: StudyTrial, gradient: np.ndarray) -> np.ndarray:
    """The real parameters, but for those that the fit presses against a bound."""
    space = best.setting.space
    falls_outward = np.where(nearer_the_top(space, best.point), gradient <= 0, gradient >= 0)
    is_pressed = on_bounds(space, best.point) & falls_outward
    return ~space.discrete & ~is_pressed


def _allowed_share(move: np.ndarray, best: StudyTrial, context: Context, trials: Sequence[StudyTrial]) -> float:
    """How much of the move can be taken. None of it, if a run has failed or broken a constraint on the way."""
    frame = Frame.around(best.point, best.setting.space)
    barred = [trial for trial in trials if trial.status == FAILED or trial.violation]
    if barred:
        is_within_reach = (np.abs(frame.moves(points_of(barred))) <= np.abs(move)).all(axis=1)
        if is_within_reach.any():
            return 0.0
    allowed = context.whole_domain(best.point).allows(frame.points(np.outer(_SHARES, move)))
    return float(_SHARES[allowed].max(initial=0.0))
