"""Kim's grids, laid over the region that is left. The numbers in brackets are Kim's."""

import math

import attrs
import numpy as np

from ...core import checks, limits
from ...core.errors import InvalidValue
from ...core.protocols import Round, Search

GOLDEN = (math.sqrt(5) - 1) / 2
_SAME_POINT = 1e-5  # of the region's side: far above rounding, and far below a grid's spacing


def _as_ratio(ratio: object, what: str) -> None:
    if not 0.5 < checks.as_number(ratio, what) < 1:
        raise InvalidValue(f"{what} must lie between 0.5 and 1, not {ratio}.")


def _ticks(search: Search, round: Round, shares: np.ndarray) -> np.ndarray:
    """(n + 2, k): the ends of the region, once it is centred on the seed, and the n places between them.

    `shares` of a side give those places. They are (n,), or (n, k) if they differ between the axes.
    """
    side = search.region_high - search.region_low
    low = np.clip(round.seeds[0] - side / 2, search.low, search.high - side)
    inner = np.broadcast_to(shares.reshape(len(shares), -1), (len(shares), search.k))
    return low + np.vstack([np.zeros(search.k), inner, np.ones(search.k)]) * side


def _keep_survivor(search: Search, points: np.ndarray) -> np.ndarray:
    """Rounding would move the last round's survivor by a hair, and it would be paid for twice."""
    if search.last is not None and search.last.results:
        side = search.region_high - search.region_low
        for earlier in (search.last.best.x, search.last.points[0]):
            points[(np.abs(points - earlier) <= _SAME_POINT * side).all(axis=1)] = earlier
    return points


@attrs.frozen
class Grid:
    """n points on each axis: evenly spaced (2.1), or two at `ratio` and 1 - `ratio` (2.23).

    With `n=None`, as many as the budget allows. With `epsilon`, two at that distance from the middle (2.9).
    """

    n: int | None = attrs.field(default=None, validator=checks.whole(2))
    ratio: float | None = attrs.field(default=None, validator=checks.setting(_as_ratio))
    epsilon: float | None = attrs.field(default=None, validator=checks.positive)
    provides = ("cells",)
    is_dense = True

    def __attrs_post_init__(self) -> None:
        if self.ratio is not None and self.n not in (None, 2):
            raise InvalidValue(f"A ratio places two points on each axis, so n cannot be {self.n}.")

    def _count(self, search: Search) -> int:
        """The points on each axis."""
        if self.ratio or self.epsilon:
            return 2
        if self.n:
            return int(self.n)
        runs = min(search.horizon, limits.POINTS_IN_A_BATCH)
        return max(2, int(runs ** (1 / search.k) + 1e-9))  # an exact root may have been rounded down

    def _shares(self, search: Search, n: int) -> np.ndarray:
        """Where those points lie, as shares of the region's side."""
        if self.epsilon:  # the region cannot shrink below twice epsilon
            from_the_middle = np.minimum(self.epsilon / (search.region_high - search.region_low), 0.5)
            return 0.5 + np.outer([-1, 1], from_the_middle)
        if self.ratio:
            return np.array([1 - self.ratio, self.ratio])
        return np.arange(1, n + 1) / (n + 1)

    def prepare(self, search: Search) -> None:
        n = self._count(search)
        if n**search.k > min(search.budget or math.inf, limits.POINTS_IN_A_BATCH):
            room = f"the budget is {search.budget}" if search.budget else f"the limit is {limits.POINTS_IN_A_BATCH}"
            raise InvalidValue(
                f"One round of this grid needs {n}^{search.k} = {n**search.k} runs, but {room}. "
                f"Raise the budget, or use the method 'sigs', which needs {search.k + 1} a round."
            )

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches:
            return None
        n = self._count(search)
        ticks = _ticks(search, round, self._shares(search, n))
        axes = np.arange(search.k)
        below = np.indices([n] * search.k).reshape(search.k, -1).T  # for each point and axis, the tick below it
        round.notes["cells"] = ticks[below, axes], ticks[below + 2, axes]  # a cell reaches to the point's neighbours
        return _keep_survivor(search, ticks[below + 1, axes])


@attrs.frozen
class StarTicks:
    """The region's two ends and the two points between them: four rows, with a column for each axis."""

    ticks: np.ndarray


@attrs.frozen
class Star:
    """One corner of the two-point grid, and its neighbour along each axis: k + 1 points (2.36)."""

    ratio: float = attrs.field(default=GOLDEN, validator=checks.setting(_as_ratio))
    provides = (StarTicks,)
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches:
            return None
        ticks = _ticks(search, round, np.array([1 - self.ratio, self.ratio]))
        round.put(StarTicks(ticks))
        is_raised = np.eye(search.k + 1, search.k, -1)  # no axis in the first row, and then each in turn
        return _keep_survivor(search, np.where(is_raised, ticks[2], ticks[1]))
