"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002)."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics import fronts

_CROSSOVER, _MUTATION = (15.0, 20.0)  # the distribution indices: the larger, the nearer a child is to its parents


@attrs.frozen
class Parents:
    ids: list[int]  # the best first


@attrs.frozen
class Offspring:
    """`size` children of the last round's survivors, by tournaments, simulated binary crossover and mutation."""

    size: int = attrs.field(default=40, validator=checks.whole(2))
    needs = (Parents,)

    def draw(self, search: Search) -> np.ndarray:
        rng = search.rng
        shape = (self.size, search.k)
        parents = search.last.get(Parents) if search.last else None
        if not (parents and parents.ids):
            return search.low + search.width * rng.random(shape)
        winners = rng.integers(len(parents.ids), size=(2, self.size, 2)).min(axis=2)
        one, other = (search.history.at(np.take(parents.ids, each))[0] for each in winners)
        spread = _polynomial(rng, shape, _CROSSOVER, beyond_one=True) * rng.choice([-1, 1], shape)
        children = np.where(rng.random(shape) < 0.5, (one + other + spread * (one - other)) / 2, one)
        leaps = (1 - _polynomial(rng, shape, _MUTATION, beyond_one=False)) * rng.choice([-1, 1], shape) * search.width
        leaps = np.where(search.discrete, np.sign(leaps) * np.ceil(np.abs(leaps)), leaps)
        return children + leaps * (rng.random(shape) < min(0.5, 1 / search.k))


def _polynomial(rng: np.random.Generator, shape: tuple[int, int], index: float, beyond_one: bool) -> np.ndarray:
    """Numbers that crowd towards 1: from below, or from both sides."""
    return (1 - rng.random(shape)) ** ((rng.choice([-1, 1], shape) if beyond_one else 1) / (index + 1))


@attrs.frozen
class Crowding:
    """Keeps `size` survivors: front after front, the roomiest points of each first, and the infeasible last."""

    size: int = attrs.field(default=40, validator=checks.whole(2))
    provides = (Parents,)
    takes = ("objectives",)

    def update(self, search: Search, round: Round) -> None:
        history, earlier = search.history, search.last.get(Parents) if search.last else None
        ids = (
            np.unique([*earlier.ids, *(p.id for p in round.results if p.id >= 0)]).astype(int)
            if earlier
            else history.ids
        )
        objectives = history.objectives[np.searchsorted(history.ids, ids)]
        left, ranked = np.flatnonzero(np.isfinite(objectives[:, 0])), list[int]()
        others = sorted(np.delete(ids, left).tolist(), key=lambda id: history.point(id).rank)
        while len(left) and len(ranked) < self.size:
            front = left[fronts.undominated(objectives[left])]
            ranked += ids[front[np.argsort(-fronts.crowding(objectives[front]), kind="stable")]].tolist()
            left = np.setdiff1d(left, front)
        round.put(Parents([*ranked, *others][: self.size]))
