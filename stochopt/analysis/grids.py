"""What a grid search costs, and how fast it converges (Kim, chapter 2)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.composition import Method, Recipe, as_recipe
from ..core.errors import InvalidValue
from ..families.compasses import BestCell, EachAxis
from ..families.grids.courses import GOLDEN, Grid, Star

MethodLike = Recipe | str | Mapping[str, object]  # a method, its name, or a table of a name and settings


def grid_effort(k: int, n: int) -> float:
    """Runs for each e-fold shrinking of every side, with n points on each of k axes (2.6)."""
    return checks.as_whole(n, "n", 2) ** checks.as_whole(k, "k", 1, 300) / math.log((n + 1) / 2)


def best_grid_size(k: int) -> int:
    """The n of least effort (section 2.2)."""
    return min(range(2, 10), key=lambda n: grid_effort(k, n))


class _GridRound(NamedTuple):
    points: int
    ratio: float  # the share of each side that it leaves
    reused: int  # how many of its points the next round has too: 0 or 1

    @property
    def log_shrinkage_per_run(self) -> float:
        return math.log(self.ratio) / (self.points - self.reused)


def _round_of(method: MethodLike, k: int) -> _GridRound:
    recipe = as_recipe(method)
    k = checks.as_whole(k, "k", 1)
    if isinstance(recipe, Method):
        course, compass = recipe.course, recipe.compass
        if isinstance(course, Star) and isinstance(compass, EachAxis):
            return _GridRound(k + 1, course.ratio, reused=0)
        if isinstance(course, Grid) and isinstance(compass, BestCell) and (course.n or course.ratio):
            n = course.n or 2
            ratio = course.ratio or 2 / (n + 1)
            best_is_on_next_grid = n % 2 == 1 or math.isclose(ratio, GOLDEN)
            return _GridRound(n**k, ratio, reused=int(best_is_on_next_grid))
    raise InvalidValue("The cost is known only for a grid of a given size that shrinks, such as 'igs' or 'sigs'.")


class Efficiency(NamedTuple):
    factor: float  # by which each side ends smaller, for each two runs (2.19, 2.25)
    speed: float  # the ratio of the runs that the other needs to those that it needs (2.29)


def relative_efficiency(method: MethodLike, other: MethodLike, k: int = 1) -> Efficiency:
    """How much better one grid `method` is than the `other`, with `k` parameters."""
    own = _round_of(method, k).log_shrinkage_per_run
    others = _round_of(other, k).log_shrinkage_per_run
    return Efficiency(math.exp(2 * (others - own)), own / others)


def grid_cost(method: MethodLike, k: int, *, rounds: int | None = None, shrink: float | None = None) -> int:
    """The runs that a grid `method` needs in `k` dimensions: for `rounds`, or to `shrink` each side to that share.

    For a star it is an upper bound, since a point is reused only in some rounds.
    """
    points, ratio, reused = _round_of(method, k)
    if (rounds is None) == (shrink is None):
        raise InvalidValue("Give either rounds or shrink.")
    if rounds is None:
        rounds = math.floor(math.log(checks.as_probability(shrink, "shrink")) / math.log(ratio)) + 1
    rounds = checks.as_whole(rounds, "rounds", 1)
    return rounds * points - (rounds - 1) * reused  # (2.30)


class ConvergenceRate(NamedTuple):
    order: float
    ratio: float


def convergence(errors: ArrayLike) -> ConvergenceRate:
    """p and β in e[i+1] = β e[i]^p (2.37), fitted to the later half of a sequence of distances to its limit."""
    sizes = np.abs(checks.as_vector(errors, "The errors"))
    is_before_any_zero = np.logical_and.accumulate((sizes > 0) & np.isfinite(sizes))
    logs = np.log(sizes[is_before_any_zero])
    logs = logs[-max(3, len(logs) // 2) :]
    if len(logs) < 3 or np.ptp(logs[:-1]) == 0:
        raise InvalidValue("The order of convergence needs three or more errors that are above zero and differ.")
    order, intercept = np.polyfit(logs[:-1], logs[1:], 1)
    return ConvergenceRate(float(order), float(np.exp(intercept)))
