"""Seed distributions: where does this round begin?"""

import math

import attrs
import numpy as np

from ..core import checks
from ..core.composition import as_seeds, declared, named
from ..core.protocols import Search, SeedDistribution
from ..core.scales import best_known, likely_width, unvisited
from ..numerics.designs import halton
from .ensemble.draws import PriorDraws
from .objectives.nsga import Offspring

__all__ = [
    "Blurred",
    "Centre",
    "Direction",
    "Gaussian",
    "Halton",
    "LatinHypercube",
    "Mixture",
    "Offspring",
    "Population",
    "PriorDraws",
    "Redraw",
    "RegionMiddle",
    "Scatter",
    "Uniform",
]

_DIRECTION_LENGTH = 0.1  # of the box: any length would do, since a chord uses only the direction
# Limits on a population that grows at each restart.
_FEWEST_GENERATIONS = 30  # that the budget must allow: a population is of no use unless it gets some dozens
_MOST_GROWTH = 256
_MOST_GROWING_RESTARTS = 20


@attrs.frozen
class Uniform:
    """Independent and uniform over the box."""

    n: int = attrs.field(default=1, validator=checks.whole())
    provides = ("uniform",)

    def draw(self, search: Search) -> np.ndarray:
        return search.low + search.width * search.rng.random((self.n, search.k))


@attrs.define
class _HaltonState:
    drawn: int = 0
    offset: np.ndarray | None = None


@attrs.frozen
class Halton:
    """Halton's sequence, which covers the box evenly. With `shift`, each seed gives a different one."""

    n: int = attrs.field(default=1, validator=checks.whole())
    shift: bool = attrs.field(default=True, validator=checks.flag)

    def draw(self, search: Search) -> np.ndarray:
        state = search.state(self, _HaltonState)
        if state.offset is None:
            drawn = search.rng.random(search.k)  # in any case, so that `shift` changes no later draw
            state.offset = drawn if self.shift else np.zeros(search.k)
        shares = halton(state.drawn + 1, self.n, search.k)
        state.drawn += self.n
        return search.low + search.width * ((shares + state.offset) % 1)


@attrs.frozen
class LatinHypercube:
    """n seeds a round, one in each of n slices of every axis."""

    n: int = attrs.field(default=10, validator=checks.whole())

    def draw(self, search: Search) -> np.ndarray:
        slices = search.rng.random((self.n, search.k)).argsort(axis=0)
        return search.low + search.width * (slices + search.rng.random(slices.shape)) / self.n


@attrs.frozen
class Mixture:
    """Any seeds, with a share of rounds `uniform` over the box, so that no region is ruled out."""

    seeds: SeedDistribution = attrs.field(default=named("gaussian"), converter=as_seeds)
    uniform: float = attrs.field(default=0.1, validator=checks.between(0, 1))

    @property
    def provides(self) -> tuple[str | type, ...]:
        return tuple(name for name in declared(self.seeds, "provides") if name != "uniform")

    def draw(self, search: Search) -> np.ndarray:
        seeds = self.seeds.draw(search)
        if search.rng.random() < self.uniform:
            return Uniform(len(seeds)).draw(search)
        return seeds


@attrs.frozen
class Centre:
    """The search's centre."""

    def draw(self, search: Search) -> np.ndarray:
        return search.centre[None].copy()


@attrs.frozen
class RegionMiddle:
    """The middle of the region that is left."""

    def draw(self, search: Search) -> np.ndarray:
        return (search.region_low + (search.region_high - search.region_low) / 2)[None]


@attrs.frozen
class Blurred:
    """The centre minus N(0, sigma²), where the smoothing schedule gives sigma."""

    def draw(self, search: Search) -> np.ndarray:
        return search.centre - search.sigma * search.width * search.rng.standard_normal((1, search.k))


@attrs.frozen
class Direction:
    """A point a short way from the centre, in a uniform direction."""

    def draw(self, search: Search) -> np.ndarray:
        z = search.rng.standard_normal((1, search.k))
        return search.centre + _DIRECTION_LENGTH * search.width * z / np.linalg.norm(z)


def _gaussian(search: Search, z: np.ndarray, first_step: float) -> np.ndarray:
    """Seeds from standard normal draws z (n, k): centre + step × width × (shape @ z) + bias."""
    if search.shape is not None:
        z = z @ search.shape.T
    seeds = search.centre + (search.step or first_step) * search.width * z
    if search.bias is not None:
        seeds += search.bias
    return seeds


@attrs.frozen
class Gaussian:
    """Around the centre, with the search's step, shape and bias. `step` holds until a compass sets one."""

    n: int = attrs.field(default=1, validator=checks.whole())
    step: float = attrs.field(default=0.2, validator=checks.positive)

    def prepare(self, search: Search) -> None:
        search.step = search.step or self.step

    def draw(self, search: Search) -> np.ndarray:
        return _gaussian(search, search.rng.standard_normal((self.n, search.k)), self.step)


@attrs.frozen
class Population:
    """A Gaussian generation: `factor` (4 + 3 ln k) seeds or `size`, times `growth` at each restart."""

    size: int | None = attrs.field(default=None, validator=checks.whole(2))
    step: float = attrs.field(default=0.2, validator=checks.positive)
    factor: float = attrs.field(default=1.0, validator=checks.between(1))
    growth: float = attrs.field(default=2.0, validator=checks.between(1))
    provides = ("population",)

    def prepare(self, search: Search) -> None:
        search.step = search.step or self.step

    def draw(self, search: Search) -> np.ndarray:
        default_size = 4 + int(3 * math.log(search.k))  # Hansen's tutorial (2016), equation 48
        first_size = self.size or max(int(self.factor * default_size), search.workers)
        grown_size = first_size * self.growth ** min(search.restarts, _MOST_GROWING_RESTARTS)
        largest = max(first_size, min(search.horizon // _FEWEST_GENERATIONS, _MOST_GROWTH * first_size))
        size = int(min(grown_size, largest))
        return _gaussian(search, search.rng.standard_normal((size, search.k)), self.step)


@attrs.frozen
class Scatter:
    """Around the centre, at a distance that is log-uniform from `nearest` to `farthest` of the box."""

    nearest: float = attrs.field(default=1e-3, validator=checks.positive)
    farthest: float = attrs.field(default=0.3, validator=checks.positive)

    def draw(self, search: Search) -> np.ndarray:
        distance = self.nearest * (self.farthest / self.nearest) ** search.rng.random()
        width = likely_width(search.width, search.scale)
        return search.centre + distance * width * search.rng.standard_normal((1, search.k))


@attrs.frozen
class Redraw:
    """For restarts: by turns a point in a gap of the box, and the best point with a `share` of its axes drawn anew.

    A fit is often right in most of its parameters. Those that have run to a bound are always drawn anew.
    """

    share: float = attrs.field(default=0.4, validator=checks.between(0, 1))

    def draw(self, search: Search) -> np.ndarray:
        fresh = unvisited(search, 1)
        if search.restarts % 2 == 1:
            return fresh
        best = best_known(search)
        lots = search.rng.random(search.k)
        is_drawn = (lots < self.share) | (lots == lots.min())  # at least one
        is_at_a_bound = (best <= search.low) | (best >= search.high)
        return np.where(is_drawn | is_at_a_bound, fresh, best)
