"""Seed distributions: where does this round begin?"""

import math

import attrs
import numpy as np

from ..core import checks
from ..core.composition import as_seeds, declared, named
from ..core.protocols import Search, SeedDistribution
from ..core.scales import best_known, likely_width, unvisited
from ..numerics.designs import primes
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
    "Redraw",
    "RegionMiddle",
    "Scatter",
    "Uniform",
]


@attrs.frozen
class Uniform:
    """Independent and uniform over the box."""

    n: int = attrs.field(default=1, validator=checks.whole())
    provides = ("uniform",)

    def draw(self, search: Search) -> np.ndarray:
        return search.low + search.width * search.rng.random((self.n, search.k))


@attrs.define
class _Sequence:
    drawn: int = 0
    offset: np.ndarray | None = None


@attrs.frozen
class Halton:
    """Halton's sequence, which covers the box evenly. With `shift`, each seed gives a different one."""

    n: int = attrs.field(default=1, validator=checks.whole())
    shift: bool = attrs.field(default=True, validator=checks.flag)

    def draw(self, search: Search) -> np.ndarray:
        sequence = search.state(self, _Sequence)
        if sequence.offset is None:
            sequence.offset = search.rng.random(search.k) * self.shift
        bases = primes(search.k)
        digits = np.arange(1, self.n + 1)[:, None] + sequence.drawn + 0 * bases
        sequence.drawn += self.n
        shares, weight = np.zeros(digits.shape), np.ones(search.k)
        while digits.any():
            weight = weight / bases
            shares += digits % bases * weight
            digits //= bases
        return search.low + search.width * ((shares + sequence.offset) % 1)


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
        return Uniform(len(seeds)).draw(search) if search.rng.random() < self.uniform else seeds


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
        return search.centre + 0.1 * search.width * z / np.linalg.norm(z)


def _gaussian(search: Search, z: np.ndarray, first_step: float) -> np.ndarray:
    if search.shape is not None:
        z = z @ search.shape.T
    seeds = search.centre + (search.step or first_step) * search.width * z
    return seeds if search.bias is None else seeds + search.bias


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
        size = self.size or max(int(self.factor * (4 + int(3 * math.log(search.k)))), search.workers)
        # A population is of no use unless it gets some dozens of generations.
        most = max(size, min(search.horizon // 30, 256 * size))
        size = int(min(size * self.growth ** min(search.restarts, 20), most))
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
        fresh, best = unvisited(search, 1), best_known(search)
        if search.restarts % 2:
            return fresh
        lots = search.rng.random(search.k)
        redrawn = (lots < self.share) | (lots == lots.min()) | (best <= search.low) | (best >= search.high)
        return np.where(redrawn, fresh, best)
