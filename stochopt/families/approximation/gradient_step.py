"""The step of stochastic approximation."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from .gains import Gain, as_gain

STEP = Gain(power=0.9, pace=0.25, share=0.15)
_FIRST_GRADIENTS = 25


@attrs.define
class _Descent:
    sizes: list[float] = attrs.Factory(list)  # of the first gradients
    usual: float = 1.0  # their median
    averaged: int = 0  # iterates in the estimate


@attrs.frozen
class GradientStep:
    """Step against the gradient by `gain`. The answer is the last iterate, never the luckiest value.

    With `average`, it is the mean of the iterates in that last share of the budget. A gain without a
    scale is divided by the median size of the first gradients, so the objective's size drops out, and no
    step is more than three times the usual one.
    """

    gain: Gain = attrs.field(default=STEP, converter=as_gain)
    average: float = attrs.field(default=0.0, validator=checks.between(0, 1))
    needs = ("gradient",)
    provides = ("estimate",)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        descent = search.state(self, _Descent)
        gradient = round.notes["gradient"]
        spacing = round.notes["spacing"]
        known = np.isfinite(gradient)
        slope = np.where(known, gradient, 0)
        if self.gain.scale is None:
            slope = slope * search.width
            sizes, size = descent.sizes, float(np.linalg.norm(slope))
            if size and len(sizes) < _FIRST_GRADIENTS:
                sizes.append(size)
                descent.usual = float(np.median(sizes))
            slope = slope / max(descent.usual, size / 3) * search.width
        inside = np.minimum(np.maximum(search.centre, search.low + spacing), search.high - spacing)
        centre = (inside if self.gain.scale else search.centre) - self.gain.at(search) * slope
        if not known.all():  # back away from a failed run
            away = np.sign(np.nan_to_num(np.where(known, 0, gradient))) * spacing / (1 + search.rounds) ** 0.5
            centre = search.best.x if np.isnan(gradient).all() else centre - away
        search.centre = np.minimum(np.maximum(centre, search.low), search.high)
        if self.average and search.progress >= 1 - self.average:
            descent.averaged += 1
            mean = search.centre if search.estimate is None else search.estimate
            search.estimate = mean + (search.centre - mean) / descent.averaged
