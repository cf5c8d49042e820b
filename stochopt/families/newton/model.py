"""What the quasi-Newton course and compass know. Steps and slopes are in shares of the likely box."""

import attrs
import numpy as np

from ...core.protocols import Point, Round, Search

FINEST, WIDEST = 1e-7, 0.03  # of the differences: the root of rounding, and what a slope can still mean
WIDENING = 100.0


@attrs.frozen
class Slopes:
    base: Point
    gradient: np.ndarray
    limits: np.ndarray | None  # the constraints' slopes
    reach: np.ndarray  # of each one-sided difference


@attrs.define
class Model:
    """Each round works on a copy of the last one's."""

    spacing: np.ndarray  # of the differences
    base: Point | None = None
    slopes: Slopes | None = None
    hessian: np.ndarray | None = None
    is_smooth: bool = False  # a test has shown it
    central: bool = False
    hold_integers: bool = False
    penalty: float = 0.0
    gained: float = np.inf  # by the last step

    def widen(self) -> bool:
        """Take the simulator to be rougher than it was thought. False if no wider spacing is left."""
        narrowest = self.spacing.min()
        self.spacing = np.maximum(self.spacing, min(narrowest * WIDENING, WIDEST))
        return bool(narrowest < WIDEST)


@attrs.define
class Line:
    """A round's line search."""

    start: Slopes
    direction: np.ndarray
    slope: float  # of the merit along it
    promised: float
    multipliers: np.ndarray
    on_edge: bool
    lengths: list[float] = attrs.Factory(list)  # one for each of the round's first points


def model_of(search: Search, round: Round) -> Model:
    """If the last model does not describe the seed, the seed's run becomes the base."""
    model = round.get(Model)
    if model is None:
        last = search.last.get(Model) if search.last else None
        model = attrs.evolve(last) if last else Model(np.full(search.k, WIDEST if search.noisy else FINEST))
        if model.base and (model.base.x != round.seeds[0]).any():
            model.base = model.slopes = None
        round.put(model)
    if model.base is None and round.results and round.results[0].objective < np.inf:
        model.base = round.results[0]
    return model
