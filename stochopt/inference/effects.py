"""What each parameter does to the outputs near one run, as `stochopt check --each` shows it."""

import math
from typing import NamedTuple

import numpy as np

from ..core.space import Space
from ..engine.trial import StudyTrial
from ..numerics.batches import Batches, side_by_side
from ..numerics.steps import Direction, Probe, lengthened, shortened
from .survey import value_or_outputs

# These are rules of thumb.
_FIRST_MOVE = 0.03 / math.pi  # of a parameter's scale: about 1%, in a numeral that fills every digit
_ROUNDING = 1e-9  # of the outputs' size: a smaller change may be only the rounding of a float
_WANTED = 0.01  # of that size: the response that a lengthened move aims at
_SATURATED = 0.3  # of that size: so large a response to so short a move needs a second look
_JUMP = 0.03  # of a response: if a tenth of the move gives less than this, the outputs jump on the way


class Effect(NamedTuple):
    trial: StudyTrial  # with the parameter moved by its step
    share: float | None  # of the outputs' size, by which they changed; None if the run failed
    is_erratic: bool = False  # they jump, rather than change in proportion to a short move


def effects(base: StudyTrial, scales: np.ndarray) -> Batches[StudyTrial, list[Effect]]:
    """The effect of each of the `movable`. It yields points, and is sent their trials."""
    return side_by_side(_effect(base, axes, scales[axes]) for axes in movable(base.setting.space).values())


def movable(space: Space) -> dict[str, slice]:
    """By name, the axes of each free parameter. A field moves as a whole."""
    axes = {name: slice(axis, axis + 1) for axis, name in enumerate(space.free)}
    axes |= {name: field.axes for name, field in space.fields.items()}
    return {name: axes[name] for name in space.entries if name in axes}


class _Prober:
    """Moves one parameter or field away from the base, and remembers the trial at each length.

    A field's length is that of the cell with the largest scale. The others move in proportion to theirs.
    """

    def __init__(self, base: StudyTrial, axes: slice, scales: np.ndarray) -> None:
        self._base = base
        self._axes = axes
        self._scale = float(scales.max())
        self._shares = scales / self._scale if len(scales) > 1 else np.ones(1)
        self.outputs = np.nan_to_num(value_or_outputs(base))
        self.trials: dict[float, StudyTrial] = {}

    def direction(self) -> Direction[StudyTrial]:
        """How this parameter is first probed: upward, unless there is no room. A whole number keeps its step of 1."""
        space, axes = self._base.setting.space, self._axes
        lowest_move = ((space.low[axes] - self._base.point[axes]) / self._shares).min()
        highest_move = ((space.high[axes] - self._base.point[axes]) / self._shares).max()
        is_discrete = bool(space.discrete[axes].any())
        length = 1.0 if is_discrete else _FIRST_MOVE * self._scale
        if length > highest_move:
            length = -length
        return Direction(self.probe, length, (lowest_move, highest_move), is_fixed=is_discrete)

    def probe(self, length: float) -> Batches[StudyTrial, Probe]:
        point = self._base.point.copy()
        space, axes = self._base.setting.space, self._axes
        point[axes] = np.clip(point[axes] + length * self._shares, space.low[axes], space.high[axes])
        (trial,) = yield point[None]
        self.trials[length] = trial
        if trial.value is None or value_or_outputs(trial).shape != self.outputs.shape:
            return Probe.of(length, None)
        return Probe.of(length, np.nan_to_num(value_or_outputs(trial)) - self.outputs)


def _effect(base: StudyTrial, axes: slice, scales: np.ndarray) -> Batches[StudyTrial, Effect]:
    prober = _Prober(base, axes, scales)
    direction = prober.direction()
    first = yield from prober.probe(direction.first)
    if first.change is None:
        return Effect(prober.trials[first.length], None)

    size = float(np.linalg.norm(prober.outputs)) or first.response or 1.0
    step = yield from lengthened(direction, first, _ROUNDING * size, _WANTED * size)
    if step is None:
        longest = max(prober.trials, key=abs)
        return Effect(prober.trials[longest], 0.0)

    if step.response > _SATURATED * size and prober.outputs.any() and not direction.is_fixed:
        tenth = yield from prober.probe(step.length / 10)
        shorter = yield from shortened(direction, [tenth, step], roughness=0.0)
        if shorter is None or tenth.response < _JUMP * step.response:
            return Effect(prober.trials[step.length], step.response / size, is_erratic=True)
        step = shorter
    return Effect(prober.trials[step.length], step.response / size)
