"""A global search along each axis, for objectives that are a sum of one term for each parameter.

A *place* is a position along one axis, and its *rise* is the value there above the base's. The constants were found by
trial.
"""

import attrs
import numpy as np

from ..core import checks
from ..core.protocols import Point, Round, Search
from ..numerics.arrays import TINY

# Whether the terms add up.
_TEST_SHARES = (0.2, 0.8)  # of the box: where the test's far point lies
_TEST_RETRIES = 2  # rounds in which a failed run makes the test begin again
_INTERACTION = 1e-5  # of the terms' sizes: a larger miss shows that the parameters interact
_ROUNDING = 1e-12  # of a value, or of a side of the box

# When to end.
_FIRST_SWEEPS = 4  # enough for a parabola on each axis. Until then it takes no point from elsewhere.
_LEAST_GAIN = 1e-10  # of the value
_CONVEX_PATIENCE = 3  # sweeps without a gain: a convex term hides no other minimum

# Where to look next.
_EARLY_SWEEPS = 8  # parabolas may choose every place before this sweep, and from then on two in three
_LEAST_PROMISE = 1e-13  # of the median rise: what a parabola must promise
_LOPSIDED = 5  # a bracket with one side this many times the other makes parabolas crawl
_TARGET_DEPTH = 3e-3  # of the median rise: how far below the best value the STEP rule aims
_MOST_WHOLE_VALUES = 12  # of an integer that are all tried; a wider one is tried at doubling distances

_INTERACTS = "the parameters interact"


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _Terms:
    """The objective as a sum of terms: for each axis, the places tried in ascending order, and their rises."""

    base: int | None = None  # a trial's id; None until the test has been made
    places: list[np.ndarray] = attrs.Factory(list)
    rises: list[np.ndarray] = attrs.Factory(list)
    sweeps: int = 0
    last_gain: int = 0  # the last sweep that gained

    def begin_at(self, base: Point) -> None:
        self.base = base.id
        self.places = [np.array([place]) for place in base.x]
        self.rises = [np.zeros(1) for _ in base.x]
        self.sweeps = self.last_gain = 0

    def add(self, axis: int, place: float, rise: float) -> None:
        """If the place is better than the base's, the base moves there, and the rises are measured from it."""
        if place not in self.places[axis]:
            at = np.searchsorted(self.places[axis], place)
            self.places[axis] = np.insert(self.places[axis], at, place)
            self.rises[axis] = np.insert(self.rises[axis], at, rise) - min(rise, 0)


@attrs.frozen
class _RoundBase:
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
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if search.best is None:  # run the seed, unless that has just failed
            return None if round.batches else round.seeds[:1]
        if self.discrete:
            return _other_whole_values(search, round, search.best)
        terms = search.state(self, _Terms)
        if terms.base is None:
            return _test_for_interaction(search, round, terms, search.best)
        if round.batches == 0:
            base = search.history.point(terms.base)
            if search.best.rank < base.rank and terms.sweeps >= _FIRST_SWEEPS:
                base = search.best
                terms.begin_at(base)
            return _sweep(search, round, terms, base)

        began = round.get(_RoundBase)
        assert began
        rises = round.values[: search.k] - began.point.value
        has_gained = rises < 0
        if round.batches == 1 and has_gained.sum() > 1:
            return np.where(has_gained, np.diag(round.points), began.point.x)[None]
        self._learn(round, terms, began.point, rises)
        return None

    def _learn(self, round: Round, terms: _Terms, base: Point, rises: np.ndarray) -> None:
        best = min([base, *round.results], key=lambda point: point.rank)
        change = best.value - base.value
        terms.base = best.id
        for axis, (place, rise) in enumerate(zip(np.diag(round.points), rises)):
            terms.add(axis, place, rise)
        if change < -_LEAST_GAIN * abs(base.value):
            terms.last_gain = terms.sweeps

        patience = self.patience
        if terms.sweeps > _FIRST_SWEEPS and all(map(_is_convex, terms.places, terms.rises)):
            patience = min(patience, _CONVEX_PATIENCE)
        if terms.sweeps - terms.last_gain >= patience:
            round.notes["finished"] = "no axis gains any more"
        elif terms.sweeps >= _FIRST_SWEEPS and any(map(_is_at_an_edge, terms.rises)):
            round.notes["finished"] = "a constraint or a failing region ties the parameters together"
        elif not _adds_up(change, np.minimum(rises, 0), base.value):
            round.notes["finished"] = _INTERACTS


def _test_for_interaction(search: Search, round: Round, terms: _Terms, best: Point) -> np.ndarray | None:
    """Move half the parameters, then the other half, then all. In a sum of terms the first two add up to the third."""
    if round.batches == 0:
        round.put(_RoundBase(best))
        far = search.low + search.width * search.rng.uniform(*_TEST_SHARES, search.k)
        half = search.rng.permutation(search.k) % 2 == 0
        return np.array([np.where(half, far, best.x), np.where(half, best.x, far), far])
    began = round.get(_RoundBase)
    if began is None:  # the round ran only the seed
        return None
    if np.isinf(round.values).any() and search.rounds < _TEST_RETRIES:  # a failed run proves nothing
        return None
    one, other, both = round.values - began.point.value
    if not _adds_up(both, np.array([one, other]), best.value):
        round.notes["finished"] = _INTERACTS
    terms.begin_at(best)
    return None


def _sweep(search: Search, round: Round, terms: _Terms, base: Point) -> np.ndarray:
    """(k, k): the base, with one axis moved to its next place in each row."""
    # The places hold the base as it was proposed, which a log scale may have rounded on its way back.
    x = np.array([places[np.abs(places - own).argmin()] for places, own in zip(terms.places, base.x)])
    round.put(_RoundBase(base._replace(x=x)))
    terms.sweeps += 1
    axes = zip(terms.places, terms.rises, search.low, search.high, search.discrete)
    return np.where(np.eye(search.k), [_next_place(*axis, terms.sweeps) for axis in axes], x)


def _adds_up(total: float, parts: np.ndarray, value: float) -> bool:
    tolerance = _INTERACTION * np.abs(parts).sum() + _ROUNDING * abs(value)
    return bool(abs(total - parts.sum()) <= tolerance < np.inf)


def _is_convex(places: np.ndarray, rises: np.ndarray) -> bool:
    """Does every rise lie below the chord between its neighbours, but for rounding?"""
    shares = np.diff(places)[:-1] / (places[2:] - places[:-2])
    chords = rises[:-2] + shares * (rises[2:] - rises[:-2])
    return bool((rises[1:-1] <= chords + _ROUNDING * rises.max()).all())


def _is_at_an_edge(rises: np.ndarray) -> bool:
    """Has the best place on this axis a neighbour with no value?"""
    best = int(rises.argmin())
    return bool(np.isinf(rises[max(best - 1, 0) : best + 2]).any())


def _next_place(places: np.ndarray, rises: np.ndarray, low: float, high: float, is_whole: bool, sweep: int) -> float:
    """First the axis's two ends. Then a parabola's vertex, if one promises a gain, or else the most promising gap."""
    resolution = 1.0 if is_whole else 0.0
    if sweep <= 2:
        for end in (low + resolution / 2, high - resolution / 2):
            if end not in places:
                return end
    if len(places) < 2:
        return low
    has_value = np.isfinite(rises)
    rises = np.where(has_value, rises, 2 * rises[has_value].max())
    median_rise = np.median(rises) + TINY
    if len(places) > 2 and (sweep < _EARLY_SWEEPS or sweep % 3 != 0):
        least_shift = max(resolution / 2, _ROUNDING * (high - low))
        may_rebalance = sweep > _EARLY_SWEEPS and sweep % 2 == 1
        place = _by_parabola(places, rises, least_shift, _LEAST_PROMISE * median_rise, may_rebalance)
        if place is not None:
            return place
    return _by_easiest_gap(places, rises + _TARGET_DEPTH * median_rise, resolution)


def _by_parabola(
    places: np.ndarray, rises: np.ndarray, least_shift: float, least_gain: float, may_rebalance: bool
) -> float | None:
    """The lowest vertex of the parabolas through three neighbours that bracket a minimum. None if none gains."""
    gaps = np.diff(places)
    slopes = np.diff(rises) / gaps
    curvatures = np.diff(slopes) / (gaps[:-1] + gaps[1:])
    shifts = -(slopes[:-1] + curvatures * gaps[:-1]) / (2 * curvatures)  # from each middle place to its vertex
    is_bracket = (slopes[:-1] < 0) & (slopes[1:] > 0) & (np.abs(shifts) > least_shift)
    vertex_rises = np.where(is_bracket, rises[1:-1] - curvatures * shifts**2, np.inf)
    if not vertex_rises.min() < -least_gain:
        return None
    best = vertex_rises.argmin()
    middle = places[best + 1]
    left, right = gaps[best : best + 2]
    if may_rebalance and max(left, right) > _LOPSIDED * min(left, right):
        return middle + np.sign(right - left) * np.sqrt(left * right)  # cut the long side
    return middle + shifts[best]


def _by_easiest_gap(places: np.ndarray, heights: np.ndarray, resolution: float) -> float:
    """The STEP rule (Langerman and others 1994): the middle of the gap in which a dip to the target is easiest.

    `heights` are the values above the target. A parabola that goes through both ends of a gap and touches the target
    has the curvature ((√h1 + √h2) / gap)², and the gap that needs the least is taken.
    """
    gaps = np.diff(places)
    roots = np.sqrt(heights)
    easiest = np.where(gaps > resolution, (roots[:-1] + roots[1:]) / gaps, np.inf).argmin()
    return places[easiest] + gaps[easiest] / 2


def _other_whole_values(search: Search, round: Round, best: Point) -> np.ndarray | None:
    """A batch for each discrete axis in turn, through the best point so far."""
    began = round.get(_RoundBase)
    if began is None:
        began = _RoundBase(best)
        round.put(began)
    axes = np.flatnonzero(search.discrete)
    if round.batches >= len(axes):
        if best.id == began.point.id:
            round.notes["finished"] = "no other whole value is better"
        return None
    axis = axes[round.batches]
    if search.width[axis] > _MOST_WHOLE_VALUES:
        distances = 2.0 ** np.arange(np.log2(search.width[axis]) - 1)
        places = best.x[axis] + np.outer(distances, [-1, 1]).ravel()
    else:
        places = np.arange(search.low[axis] + 0.5, search.high[axis])
    return np.where(np.arange(search.k) == axis, places[:, None], best.x)
