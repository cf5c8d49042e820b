"""Compasses that shrink a region of uncertainty (Kim)."""

import attrs
import numpy as np

from ...core import checks
from ...core.errors import InvalidValue
from ...core.protocols import Round, Search
from .courses import StarTicks


def _move_to(search: Search, low: np.ndarray, high: np.ndarray) -> None:
    search.region_low = low
    search.region_high = high
    search.centre = low + (high - low) / 2
    if (high - low <= np.maximum(1e-15 * search.width, 8 * np.spacing(np.abs(low)))).all():
        search.converged = "the region shrank to machine precision"


@attrs.frozen
class BestCell:
    """Shrink to the cell around the grid's best point (2.24)."""

    needs = ("cells",)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        best = round.order()[0]
        if round.results[best].objective == np.inf:  # every run failed, so head for one that did not
            best = int(np.abs((round.points - search.best.x) / search.width).sum(axis=1).argmin())
        lows, highs = round.notes["cells"]
        # A tie keeps the cells of both (2.6), on each axis where that still leaves less.
        tied = [
            row
            for row, result in enumerate(round.results)
            if result.rank == round.results[best].rank and result.value < np.inf
        ]
        low, high = lows[[best, *tied]].min(axis=0), highs[[best, *tied]].max(axis=0)
        shrinks = high - low < 0.99 * (search.region_high - search.region_low)
        _move_to(search, np.where(shrinks, low, lows[best]), np.where(shrinks, high, highs[best]))


@attrs.frozen
class EachAxis:
    """Shrink each axis by its own comparison with the star's hub (Theorem 3)."""

    needs = (StarTicks,)

    def update(self, search: Search, round: Round) -> None:
        star = round.get(StarTicks)
        assert search.best and star
        ticks, (hub, *arms) = star.ticks, (result.rank for result in round.results)
        upward = np.array([arm < hub for arm in arms])
        both_failed = np.array([arm[1] == hub[1] == np.inf for arm in arms])
        upward |= both_failed & (search.best.x > (ticks[1] + ticks[2]) / 2)
        _move_to(search, np.where(upward, ticks[1], ticks[0]), np.where(upward, ticks[3], ticks[2]))


@attrs.define
class _Pieces:
    number: int | None = None  # of the sub-box that is being searched
    rank: tuple[float, float] | None = None  # of the best that has been, and what was left of its region
    region: tuple[np.ndarray, np.ndarray] | None = None


@attrs.frozen
class Piecewise:
    """Cut each axis into `pieces`, shrink in each sub-box in turn, then go on in the best (2.9)."""

    pieces: int = attrs.field(default=2, validator=checks.whole())
    needs = ("cells",)

    def prepare(self, search: Search) -> None:
        runs = (2 * self.pieces) ** search.k
        if runs > search.horizon:
            raise InvalidValue(
                f"One round in each of {self.pieces}^{search.k} sub-boxes needs {runs} runs or more, but the "
                f"budget is {search.horizon}. Raise the budget, or use fewer pieces or the method 'sigs'."
            )
        self._enter(search, 0)

    def _enter(self, search: Search, number: int) -> None:
        search.state(self, _Pieces).number = number
        side = search.width / self.pieces
        low = search.low + side * [number // self.pieces**axis % self.pieces for axis in range(search.k)]
        _move_to(search, low, low + side)

    def update(self, search: Search, round: Round) -> None:
        BestCell().update(search, round)
        pieces, count = search.state(self, _Pieces), self.pieces**search.k
        number = count if pieces.number is None else pieces.number
        if number == count or not (search.converged or search.progress >= (number + 1) / (count + 1)):
            return
        if pieces.rank is None or round.best.rank < pieces.rank:
            pieces.rank, pieces.region = round.best.rank, (search.region_low, search.region_high)
        search.converged = None
        self._enter(search, number + 1)
        if number + 1 == count and pieces.region:
            _move_to(search, *pieces.region)
