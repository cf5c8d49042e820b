"""Wide, shrinking differences, for stochastic approximation."""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from .gains import Gain, as_gain

SPACING = Gain(power=0.2, pace=0.25, share=0.2)


@attrs.frozen
class _Perturbation:
    move: np.ndarray  # from the middle to the first point


def _place(search: Search, round: Round, spacing: Gain) -> tuple[np.ndarray, np.ndarray]:
    """The middle and half-width of the differences, moved inward until both ends are in the box."""
    unit = np.ones(search.k) if spacing.scale else search.width
    half = np.maximum(spacing.at(search) * unit, 0.5 * search.discrete)  # the two ends of an integer must differ
    half = np.minimum(half, search.width / 2)
    round.notes["spacing"] = half
    middle = np.minimum(np.maximum(round.seeds[0], search.low + half), search.high - half)
    return middle, half


@attrs.frozen
class CentralDifferences:
    """The seed, plus and minus `spacing` along each axis: 2 k points."""

    spacing: Gain = attrs.field(default=SPACING, converter=as_gain)
    provides = ("gradient",)
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches == 0:
            middle, half = _place(search, round, self.spacing)
            moves = np.diag(half)
            return np.concatenate([middle + moves, middle - moves])
        rises = round.values[: search.k] - round.values[search.k :]
        round.notes["gradient"] = rises / (2 * round.notes["spacing"])
        return None


@attrs.frozen
class SimultaneousPair:
    """Two points, with every axis moved at once by plus or minus `spacing` (Spall 1992)."""

    spacing: Gain = attrs.field(default=SPACING, converter=as_gain)
    provides = ("gradient",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches == 0:
            middle, half = _place(search, round, self.spacing)
            move = np.where(search.rng.random(search.k) < 0.5, half, -half)
            round.put(_Perturbation(move))
            return np.array([middle + move, middle - move])
        perturbation = round.get(_Perturbation)
        if perturbation is not None:
            round.notes["gradient"] = (round.values[0] - round.values[1]) / (2 * perturbation.move)
        return None
