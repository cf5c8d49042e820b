"""The master method's courses (de Carvalho): the seed, and points on a line through it."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...core import checks
from ...core.composition import as_course, declared
from ...core.errors import InvalidType, InvalidValue, brief
from ...core.protocols import CourseShape, Round, Search


@attrs.frozen
class SeedAlone:
    """The seeds and nothing more."""

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        return None if round.batches else round.seeds


@attrs.define
class Reflection:
    to_beat: tuple[float, float]  # the best rank before the round
    was_tried: bool = False


@attrs.frozen
class Mirror:
    """The seeds; then, if none is better, their mirror images in the centre."""

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches == 0:
            if search.best is None:
                return search.centre[None]
            round.put(Reflection(search.best.rank))
            return round.seeds
        reflection = round.get(Reflection)
        if round.batches == 1 and reflection and round.best.rank >= reflection.to_beat:
            reflection.was_tried = True
            return 2 * search.centre - round.seeds
        return None


def _reach(search: Search, origins: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest t that keep each origin + t * direction in the box."""
    moving = directions != 0
    ends = np.stack([search.low - origins, search.high - origins]) / np.where(moving, directions, 1)
    least = np.where(moving, ends.min(axis=0), -1e300).max(axis=1, keepdims=True)
    return least, np.where(moving, ends.max(axis=0), 1e300).min(axis=1, keepdims=True)


@attrs.frozen
class Chord:
    """A uniform point on the box's chord through the centre and the seed."""

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches:
            return None
        if search.best is None:
            return search.centre[None]
        directions = round.seeds - search.centre
        least, greatest = _reach(search, search.centre[None], directions)
        return search.centre + (least + (greatest - least) * search.rng.random(least.shape)) * directions


def _as_length(c: Any, what: str) -> None:
    if c != "random":
        checks.as_whole(c, f'{what}, if not "random",', 1)


def _as_weights(weights: Any) -> Any:
    if callable(weights):
        return weights
    pair = checks.as_vector(weights, "Line's weights")
    if len(pair) != 2 or not (np.isfinite(pair).all() and pair[0] < pair[1]):
        raise InvalidValue(f"Line's weights must be (low, high) or a function, not {brief(weights)}.")
    return tuple(pair.tolist())


@attrs.frozen
class _Opening:
    """The round began with no best point to aim at."""


@attrs.frozen
class Line:
    """The seed z and c - 1 points a θ + (1 - a) z (Theorem 4.1).

    `c="random"` draws it from 1..k each round. The weights a are uniform on the part of `weights` that
    keeps the point in the box, or come from a function `weights(search, n)`. θ is the `anchor`:
    the "incumbent", or the best of the "previous" course.
    """

    c: int | str = attrs.field(default=4, validator=checks.setting(_as_length))
    weights: tuple[float, float] | Callable[[Search, int], Any] = attrs.field(default=(0, 1), converter=_as_weights)
    anchor: str = attrs.field(default="incumbent", validator=checks.one_of("incumbent", "previous"))

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.batches == 0 and search.best is None:
            round.put(_Opening())
            return np.vstack([round.seeds[0], search.centre])
        if round.batches == 0:
            previous = self.anchor == "previous" and search.last and search.last.results and search.last.best
            anchor = previous.x if previous else search.centre
            return np.concatenate([round.seeds, self._between(search, round.seeds, anchor)])
        if (
            round.batches == 1 and round.get(_Opening) is not None
        ):  # of two points, the better is θ and the worse the seed
            better, worse = round.points[round.order()]
            return self._between(search, worse[None], better)
        return None

    def _between(self, search: Search, seeds: np.ndarray, anchor: np.ndarray) -> np.ndarray:
        n = int(search.rng.integers(search.k)) if isinstance(self.c, str) else int(self.c) - 1
        directions = anchor - seeds
        if callable(self.weights):
            weights = np.reshape(self.weights(search, n), (1, n))
        else:
            low, high = self.weights
            if low < 0 or high > 1:
                least, greatest = _reach(search, seeds, directions)
                low, high = np.clip(low, least, greatest), np.clip(high, least, greatest)
            weights = search.rng.random((len(seeds), n))
            if self.weights != (0, 1):
                weights = low + (high - low) * weights
        return (seeds[:, None] + weights[:, :, None] * directions[:, None]).reshape(-1, search.k)


def _as_courses(given: Any) -> tuple[CourseShape, ...]:
    if not isinstance(given, list | tuple) or not given:
        raise InvalidType(f"Alternate needs a list of one or more courses, not {brief(given)}.")
    return tuple(as_course(course) for course in given)


@attrs.define
class _Turns:
    taken: list[int] = attrs.Factory(list)  # by each Alternate, the outermost first, since one may hold another
    depth: int = 0


@attrs.frozen
class Alternate:
    """A different one of `courses` each round: in turn, or at `random`."""

    courses: tuple[CourseShape, ...] = attrs.field(default=("line", "mirror"), converter=_as_courses)
    random: bool = attrs.field(default=False, validator=checks.flag)

    @property
    def provides(self) -> tuple[str | type, ...]:
        return tuple(set.intersection(*(set(declared(course, "provides")) for course in self.courses)))

    @property
    def needs(self) -> tuple[str | type, ...]:
        return tuple(need for course in self.courses for need in declared(course, "needs"))

    @property
    def takes(self) -> tuple[str | type, ...]:
        return tuple(told for course in self.courses for told in declared(course, "takes"))

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        count, turns = len(self.courses), round.get(_Turns) or _Turns()
        round.put(turns)
        if turns.depth == len(turns.taken):
            turns.taken.append(int(search.rng.integers(count)) if self.random else search.rounds % count)
        turns.depth += 1
        points = self.courses[turns.taken[turns.depth - 1]].extend(search, round)
        turns.depth -= 1
        return points
