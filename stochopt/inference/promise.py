"""What the slopes at a fit promise: the gain of a Gauss-Newton step, set against the doubt about that gain."""

import enum
import math

import numpy as np

from ..engine.context import Context
from ..engine.trial import Run
from .slopes import CLEAR_EFFECT, Frame, Slopes, on_bounds

_REAL_GAIN = 0.01  # in chi-square: the answer would move by a tenth of a standard error
_FLOAT_GAIN = 1e-9  # of the value: a search cannot be asked for more digits, however small the stated sigma
_BEYOND_DOUBT = 3.0  # times the gain that the errors in the slopes would promise at a true minimum
_SHARES = 0.5 ** np.arange(8)  # of the step, to find how much of it the bounds and constraints allow


class Promise(enum.Enum):
    NOTHING = enum.auto()
    REAL_GAIN = enum.auto()
    UNCLEAR = enum.auto()  # roughness, a constraint or a direction without a slope hides the answer


def promise_of(slopes: Slopes, best: Run, context: Context) -> Promise:
    ledger = context.ledger
    assert best.residuals is not None and best.value is not None
    rows = ledger.yardstick.weighed(np.vstack([best.residuals, slopes.residuals.T]))
    residuals, jacobian = rows[0], rows[1:].T
    effects = np.linalg.norm(slopes.residuals, axis=0)
    movable = _free_to_move(best, gradient=residuals @ jacobian)
    live = movable & slopes.measured & (effects > CLEAR_EFFECT * np.linalg.norm(slopes.doubt, axis=0))
    if not live.any():
        return Promise.UNCLEAR if movable.any() else Promise.NOTHING

    # The principal directions of the fit, and the relative error of the slope along each.
    norms = np.linalg.norm(jacobian[:, live], axis=0)
    left, singular, right = np.linalg.svd(jacobian[:, live] / norms, full_matrices=False)
    doubts = np.hypot(np.linalg.norm(slopes.doubt[:, live] / effects[live] @ right.T, axis=0), 1e-8)
    seen = singular > CLEAR_EFFECT * doubts
    along = left[:, seen].T @ residuals
    step = np.zeros(len(live))
    step[live] = -(along / singular[seen]) @ right[seen] / norms
    gain = float(along @ along)

    variance = float(residuals @ residuals) / len(residuals)
    spurious = variance * float(np.sum((doubts[seen] / singular[seen]) ** 2))
    # Roughness of norm e moves a sum of n squares by about 2 e sqrt(variance), and no search can see past that.
    roughness = (slopes.noise or slopes.roughness) * norms.sum() / effects[live].sum()
    jitter = 2 * roughness * math.sqrt(variance)
    real = max(_REAL_GAIN * ledger.yardstick.chi_square(best), _FLOAT_GAIN * best.value)
    if gain <= real and seen.sum() == movable.sum() and spurious <= real:
        return Promise.NOTHING
    share = _allowed_share(step, best, context)
    if gain * share * (2 - share) > real + _BEYOND_DOUBT * spurious + jitter:  # the parabola at that share
        return Promise.REAL_GAIN
    return Promise.UNCLEAR


def _free_to_move(best: Run, gradient: np.ndarray) -> np.ndarray:
    """The real parameters, but for those that the fit presses against a bound."""
    space = best.setting.space
    is_at_the_top = space.high - best.point < best.point - space.low
    is_pressed = on_bounds(space, best.point) & np.where(is_at_the_top, gradient <= 0, gradient >= 0)
    return ~space.discrete & ~is_pressed


def _allowed_share(step: np.ndarray, best: Run, context: Context) -> float:
    """How much of the step can be taken. None of it, if a run has failed or broken a constraint on the way."""
    frame = Frame.around(best.point, best.setting.space)
    barred = [run.point for run in context.ledger.finished if run.value is None or run.violation]
    if barred and (np.abs(frame.moves(np.array(barred))) <= np.abs(step)).all(axis=1).any():
        return 0.0
    allowed = context.whole_domain(best.point).allows(frame.points(np.outer(_SHARES, step)))
    return float(_SHARES[allowed].max(initial=0.0))
