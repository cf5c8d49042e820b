"""What a run of the master method shows (de Carvalho, sections 4.3 and 4.4)."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, unknown
from ..engine.result import Result, basis_of
from ..numerics.extremes import de_haan_width

_ENOUGH_SEEDS = 100  # as for the stopping rule: the interval holds only in the limit of many


def _two_best_seeds(result: Result) -> tuple[float, float, int]:
    """Their values as minimised, and the dimension."""
    setting = basis_of(result).setting
    if setting.noisy or setting.space.discrete.any():
        raise InvalidValue("de Haan's interval needs real parameters and no noise. Use a run that has both.")
    seeds = [
        t.value for t in basis_of(result).trials if t.origin == "uniform" and t.value is not None and not t.violation
    ]
    if len(seeds) < 2:
        raise InvalidValue(
            f"de Haan's interval needs independent uniform seeds, and this run evaluated {len(seeds)}. "
            "Run the method 'random' or 'zigzag', or any with seeds='uniform'."
        )
    first, second, *_ = sorted(value * setting.sign for value in seeds)
    return first, second, setting.space.k


def de_haan_interval(result: Result, level: float = 0.95) -> tuple[float, float]:
    """(low, high) for the global optimum's value, from the run's uniform seeds alone.

    It assumes a smooth optimum inside the box, and enough seeds to have sampled its basin.
    """
    first, second, k = _two_best_seeds(result)
    far = first - de_haan_width(second - first, k, checks.as_probability(level, "level"))
    return (far, first) if result.direction == "minimize" else (-first, -far)


class VeallTest(NamedTuple):
    rejected: bool  # a seed did better than the claim. That is certain, whatever the level.
    inside: bool  # the claim lies in an interval from enough seeds. That is no evidence that it is the optimum.
    interval: tuple[float, float]


def veall_test(result: Result, value: float, level: float = 0.95) -> VeallTest:
    """Compare another solver's best `value` with the uniform seeds of a `result`, and with their interval at `level`.

    Only a rejection proves anything: seeds that miss a narrow basin say nothing of it.
    """
    low, high = de_haan_interval(result, level)
    value = checks.as_number(value, "value")
    if not math.isfinite(value):
        raise InvalidValue(f"The value to test must be finite, not {value}.")
    are_enough = sum(trial.origin == "uniform" for trial in result.trials) >= _ENOUGH_SEEDS
    is_beaten = value > high if result.direction == "minimize" else value < low
    return VeallTest(is_beaten, are_enough and low <= value <= high, (low, high))


class Matrices(NamedTuple):
    Z: np.ndarray  # r by k c: each round's seed and course
    T: np.ndarray  # r by c: their values
    alpha: np.ndarray  # r by c - 1: each point's weight on the anchor


def zigzag_matrices(result: Result, anchor: str = "incumbent") -> Matrices:
    """Of a run whose course was a line with this `anchor`. A shorter course is padded with NaN."""
    if anchor not in ("incumbent", "previous"):
        raise unknown("anchor", anchor, ("incumbent", "previous"))
    space, sign = basis_of(result).setting.space, basis_of(result).setting.sign

    def rank(trial: object) -> tuple[float, float]:
        value = getattr(trial, "value", None)
        return (math.inf, math.inf) if value is None else (getattr(trial, "violation", 0.0), value * sign)

    def place(point: np.ndarray) -> np.ndarray:
        return np.where(space.log, np.log(np.where(space.log, point, 1)), point)

    in_rounds = [trial for trial in basis_of(result).trials if trial.round is not None]
    courses = [list(group) for _, group in itertools.groupby(in_rounds, lambda trial: trial.round)]
    theta = next((trial for trial in basis_of(result).trials if trial.origin == "start"), None)
    if theta is None and courses and len(courses[0]) > 1:  # it began with two points, of which θ is the better
        theta = min(courses[0][:2], key=rank)
        courses[0].remove(theta)
    if theta is None or not courses:
        raise InvalidValue("These matrices need a run of 'zigzag', or of another method with course='line'.")
    c = max(map(len, courses))
    points = np.full((len(courses), c, space.k), np.nan)
    values = np.full((len(courses), c), np.nan)
    weights = np.full((len(courses), c - 1), np.nan)
    with np.errstate(divide="ignore"):
        width = place(space.high) - place(space.low)
    spread = np.where(np.isfinite(width), width, np.ptp([place(t.point) for t in in_rounds], axis=0) + 1e-300)
    for row, course in enumerate(courses):
        n = len(course)
        points[row, :n] = [t.point for t in course]
        values[row, :n] = [t.value for t in course]
        line = (place(theta.point) - place(points[row, 0])) / spread
        moves = (place(points[row, 1:n]) - place(points[row, 0])) / spread
        weights[row, : n - 1] = moves @ line / (line @ line + 1e-300)
        if not np.allclose(np.outer(weights[row, : n - 1], line), moves, rtol=0, atol=1e-9):
            raise InvalidValue(
                f"Round {row + 1} is not on a line to the {anchor} point. Was it a zigzag with that anchor?"
            )
        theta = min([theta, *course] if anchor == "incumbent" else course, key=rank)
    return Matrices(points.reshape(len(courses), -1), values, weights)
