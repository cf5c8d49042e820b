"""Measures the edge of a failing region by bisection.

The rays run along one axis: one through the origin, one beside it for each other axis, which give the
edge's normal, and one on the far side, which gives its curvature. Heights are multiples of the unit.
"""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from .messages import Edge

_SPACING = 0.3  # of the reach, between rays
_FINENESS = 32  # how much better than its first guess each crossing is found
_MOST_BATCHES = 45


@attrs.define
class Rays:
    """For each ray: the highest height that worked, the lowest that failed, and the one under trial."""

    origins: np.ndarray
    inside: np.ndarray
    outside: np.ndarray
    trying: np.ndarray
    active: np.ndarray
    stride: float

    @classmethod
    def cast(cls, origins: np.ndarray, guesses: np.ndarray, stride: float, inside: float = -np.inf) -> "Rays":
        count = len(origins)
        return cls(origins, np.full(count, inside), np.full(count, np.inf), guesses, np.zeros(count, bool), stride)

    def bisect(self, round: Round, precision: float) -> bool:
        """Gallop to a bracket, and then halve it. False once every crossing is pinned down."""
        inside, outside, active = self.inside, self.outside, np.flatnonzero(self.active)
        if len(active):
            worked = _worked(round, len(active))
            inside[active[worked]] = self.trying[active[worked]]
            outside[active[~worked]] = self.trying[active[~worked]]
            middle = np.where(inside == -np.inf, outside - self.stride, (inside + outside) / 2)
            self.trying = np.where(outside == np.inf, inside + self.stride, middle)
            self.stride *= 2
        self.active = outside - inside > max(precision, 1e-14)
        return bool(self.active.any())


@attrs.define
class Survey:
    origin: np.ndarray
    unit: np.ndarray
    reach: float
    normal: np.ndarray  # as far as it is known: at first, only a step that failed
    earlier: Edge | None
    beyond: list[np.ndarray]  # points that must fail too, if it is an edge and not chance
    is_testing: bool = False
    batches: int = 0
    rays: Rays | None = None
    gap: float | None = None  # from the origin to the edge
    edge: Edge | None = None  # the result

    @property
    def _along(self) -> np.ndarray:
        return np.sign(self.normal) * (np.arange(len(self.normal)) == np.abs(self.normal).argmax())

    @property
    def _doubt(self) -> float:
        return self.earlier.doubt if self.earlier else 1.0

    @property
    def _error(self) -> float:
        """How far a crossing may be from where it is expected."""
        return self._doubt * _SPACING * self.reach

    def next_points(self, search: Search, round: Round) -> np.ndarray | None:
        if self.is_testing and _worked(round, 1)[0]:
            return None
        self.is_testing = bool(self.beyond)
        if self.is_testing:
            return self.beyond.pop(0)[None]
        self.batches += 1
        if self.earlier is None and self.batches == 1:  # which axes cross the edge?
            signs = np.sign(self.normal)
            return self.origin + np.diag(signs * self.unit * 2 * np.linalg.norm(signs) * self.reach)[signs != 0]
        if self.rays is None:
            if self.earlier is None:
                self.normal[self.normal != 0] *= ~_worked(round, int(np.count_nonzero(self.normal)))
                self.normal = self._along
            if not self.normal.any():
                return None
            self.rays = Rays.cast(np.zeros((1, search.k)), np.array([3 * self._error]), 3 * self._error, 0.0)
        while not self.rays.bisect(round, self._error / _FINENESS):
            if self.gap is not None:
                self.edge = self._edge(search, self.rays, self.gap)
                return None
            self.gap, beside = float(self.rays.inside[0]), self._beside(search)
            guesses = self.gap - beside @ self.normal / (self.normal @ self._along)
            self.rays = Rays.cast(beside, guesses, self._error)
        heights = self.rays.trying[self.rays.active]
        if self.batches > _MOST_BATCHES or np.abs(heights).max() >= 1:  # a ray found no edge
            return None
        return self.origin + (self.rays.origins[self.rays.active] + np.outer(heights, self._along)) * self.unit

    def _beside(self, search: Search) -> np.ndarray:
        inward = np.where(self.origin < search.low + search.width / 2, 1, -1) * _SPACING * self.reach
        beside = np.diag(inward)[~search.discrete & (self._along == 0)]
        far_side = -beside[:1]
        return np.vstack([beside, far_side[search.allows(self.origin + far_side * self.unit)]])

    def _edge(self, search: Search, rays: Rays, gap: float) -> Edge:
        count = int((~search.discrete).sum()) - 1
        spacing = _SPACING * self.reach
        drops = gap - rays.inside
        normal = self._along + drops[:count] @ rays.origins[:count] / spacing**2
        length = np.linalg.norm(normal)
        curvature = self.earlier.curvature if self.earlier else 0.0
        if len(drops) > count:  # keep the last curvature, as far as this measurement allows
            scale = spacing**2 * length * (1 + (drops[0] / spacing) ** 2)
            found, slack = (drops[0] + drops[-1]) / scale, 2 * self._error / _FINENESS / scale
            curvature = max(0.0, float(np.clip(curvature, found - slack, found + slack)))
        doubt = float(np.clip(np.abs(normal / length - self.normal).max(), 2 * self._doubt / _FINENESS, 1))
        place = self.origin + gap * self._along * self.unit
        return Edge(place, normal / length, curvature, doubt, self.reach, self.unit)


def _worked(round: Round, count: int) -> np.ndarray:
    return np.array([point.objective < np.inf for point in round.results[-count:]])
