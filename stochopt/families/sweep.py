"""A global search along each axis, for objectives that are a sum of one term for each parameter."""

import attrs
import numpy as np

from ..core import checks
from ..core.protocols import Point, Round, Search

_MOST_WHOLE_VALUES = 12  # of an integer that are all tried; a wider one is tried at doubling distances
_CONVEX_PATIENCE = 3  # turns without a gain: a convex term hides no other minimum
_LOYAL_TURNS = 4  # enough for a parabola on each axis, before a point from elsewhere may restart the sweep


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _Sweep:
    """The objective as a sum of terms: for each axis, the places tried and the term's rise above the base."""

    base: int | None = None  # a trial's id
    places: list[np.ndarray] = attrs.Factory(list)
    rises: list[np.ndarray] = attrs.Factory(list)
    turn: int = 0
    gained: int = 0  # the last turn that did


@attrs.frozen
class _Base:
    """The best point when the round began."""

    point: Point


@attrs.frozen
class AxisSweep:
    """One new point on each axis through the best point, then all their gains together.

    It begins with a four-point test, and finishes when the gains do not add up, or after `patience`
    rounds without one. With `discrete`, it tries the other values of each integer and choice instead.
    """

    patience: int = attrs.field(default=60, validator=checks.whole())
    discrete: bool = attrs.field(default=False, validator=checks.flag)
    revision = 1

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if search.best is None:
            return None if round.batches else round.seeds[:1]
        if self.discrete:
            return _other_values(search, round)
        sweep = search.state(self, _Sweep)
        if sweep.base is None:
            return self._test(search, round, sweep)
        if round.batches == 0:
            base = search.history.point(sweep.base)
            if search.best.rank < base.rank and sweep.turn >= _LOYAL_TURNS:
                base = _begin_again(search, sweep)
            # The places hold the base as it was proposed, which a log scale may have rounded on its way back.
            x = np.array([places[np.abs(places - own).argmin()] for places, own in zip(sweep.places, base.x)])
            round.put(_Base(base._replace(x=x)))
            sweep.turn += 1
            axes = zip(sweep.places, sweep.rises, search.low, search.high, search.discrete)
            return np.where(np.eye(search.k), [_next_place(*axis, sweep.turn) for axis in axes], x)
        began = round.get(_Base)
        assert began
        base = began.point
        rises = round.values[: search.k] - base.value
        gains = rises < 0
        if round.batches == 1 and gains.sum() > 1:
            return np.where(gains, np.diag(round.points), base.x)[None]
        self._learn(round, sweep, base, rises)
        return None

    def _test(self, search: Search, round: Round, sweep: _Sweep) -> np.ndarray | None:
        assert search.best
        if round.batches == 0:
            round.put(_Base(base := search.best))
            far = search.low + search.width * search.rng.uniform(0.2, 0.8, search.k)
            half = search.rng.permutation(search.k) % 2 == 0
            return np.array([np.where(half, far, base.x), np.where(half, base.x, far), far])
        if began := round.get(_Base):
            one, other, both = round.values - began.point.value
            if np.isinf(round.values).any() and search.rounds < 2:
                return None  # a failed run proves nothing, so test again
            if not _adds_up(both, np.array([one, other]), search.best.value):
                round.notes["finished"] = "the parameters interact"
            _begin_again(search, sweep)
        return None

    def _learn(self, round: Round, sweep: _Sweep, base: Point, rises: np.ndarray) -> None:
        best = min([base, *round.results], key=lambda point: point.rank)
        sweep.base, drop = best.id, best.value - base.value
        if not _adds_up(drop, np.minimum(rises, 0), base.value):
            round.notes["finished"] = "the parameters interact"
        for axis, (place, rise) in enumerate(zip(np.diag(round.points), rises)):
            if place not in sweep.places[axis]:
                at = np.searchsorted(sweep.places[axis], place)
                sweep.places[axis] = np.insert(sweep.places[axis], at, place)
                sweep.rises[axis] = np.insert(sweep.rises[axis], at, rise) - min(rise, 0)
        if drop < -1e-10 * abs(base.value):
            sweep.gained = sweep.turn
        if sweep.turn >= _LOYAL_TURNS and any(map(_is_at_an_edge, sweep.rises)):
            round.notes["finished"] = "a constraint or a failing region ties the parameters together"
        is_convex = sweep.turn > _LOYAL_TURNS and all(map(_is_convex, sweep.places, sweep.rises))
        if sweep.turn - sweep.gained >= min(self.patience, _CONVEX_PATIENCE if is_convex else np.inf):
            round.notes["finished"] = "no axis gains any more"


def _begin_again(search: Search, sweep: _Sweep) -> Point:
    assert search.best
    sweep.places = [np.array([x]) for x in search.best.x]
    sweep.rises = [np.zeros(1) for _ in range(search.k)]
    sweep.base, sweep.turn, sweep.gained = search.best.id, 0, 0
    return search.best


def _is_convex(places: np.ndarray, rises: np.ndarray) -> bool:
    """But for rounding, which decides the slope between places that nearly coincide."""
    shares = np.diff(places)[:-1] / (places[2:] - places[:-2])
    return bool((rises[1:-1] <= rises[:-2] + shares * (rises[2:] - rises[:-2]) + 1e-12 * rises.max()).all())


def _is_at_an_edge(rises: np.ndarray) -> bool:
    """Has the best place on this axis a neighbour with no value?"""
    best = int(rises.argmin())
    return bool(np.isinf(rises[max(best - 1, 0) : best + 2]).any())


def _adds_up(total: float, terms: np.ndarray, level: float) -> bool:
    return bool(abs(total - terms.sum()) <= 1e-5 * np.abs(terms).sum() + 1e-12 * abs(level) < np.inf)


def _next_place(places: np.ndarray, rises: np.ndarray, low: float, high: float, whole: bool, turn: int) -> float:
    """A parabola's vertex where one promises a gain; else the STEP rule (Langerman and others, 1994)."""
    for end in (low + 0.5 * whole, high - 0.5 * whole):
        if end not in places and turn <= 2:
            return end
    if len(places) < 2:
        return low
    usable = np.isfinite(rises)
    rises = np.where(usable, rises, 2 * rises[usable].max())
    gaps, usual = np.diff(places), np.median(rises) + 1e-300
    if (turn < 8 or turn % 3) and len(places) > 2:
        chords = np.diff(rises) / gaps
        curvatures = np.diff(chords) / (gaps[:-1] + gaps[1:])
        shifts = -(chords[:-1] + curvatures * gaps[:-1]) / (2 * curvatures)
        bracketed = (chords[:-1] < 0) & (chords[1:] > 0) & (np.abs(shifts) > max(0.5 * whole, 1e-12 * (high - low)))
        depths = np.where(bracketed, rises[1:-1] - curvatures * shifts**2, np.inf)
        if depths.min() < -1e-13 * usual:
            i = depths.argmin()
            left, right = gaps[i : i + 2]
            if turn > 8 and turn % 2 and max(left, right) > 5 * min(left, right):  # a far end makes parabolas crawl
                return places[i + 1] + np.sign(right - left) * np.sqrt(left * right)
            return places[i + 1] + shifts[i]
    # How sharply the function would have to bend within each gap to dip below the best.
    roots = np.sqrt(rises + 3e-3 * usual)
    easiest = np.where(gaps > whole, (roots[:-1] + roots[1:]) / gaps, np.inf).argmin()
    return places[easiest] + gaps[easiest] / 2


def _other_values(search: Search, round: Round) -> np.ndarray | None:
    """A batch for each discrete axis in turn, through the best point so far."""
    assert search.best
    axes, x = np.flatnonzero(search.discrete), search.best.x
    round.put(began := round.get(_Base) or _Base(search.best))
    if round.batches >= len(axes):
        if search.best.id == began.point.id:
            round.notes["finished"] = "no other whole value is better"
        return None
    axis = axes[round.batches]
    values = np.arange(search.low[axis] + 0.5, min(search.high[axis], search.low[axis] + _MOST_WHOLE_VALUES))
    if search.width[axis] > _MOST_WHOLE_VALUES:
        values = x[axis] + np.outer(2.0 ** np.arange(np.log2(search.width[axis]) - 1), [-1, 1]).ravel()
    return np.where(np.arange(search.k) == axis, values[:, None], x)
