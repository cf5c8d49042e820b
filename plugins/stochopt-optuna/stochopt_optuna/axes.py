"""The map between an Optuna parameter and the number that stochopt searches."""

import math
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

import stochopt as so

_RANGE_CHANGES = 3  # from this many on, a range depends on other parameters; fewer are the user's edits
_MOST_STEPS = 2**50  # the largest bound that stochopt's Integer takes


@dataclass(frozen=True)
class Axis:
    """`distribution` is None when the range moves from trial to trial."""

    distribution: Any

    @property
    def is_share(self) -> bool:
        """Is it searched as a share of its range, from 0 to 1? stochopt has no log-scaled or vast integer."""
        given = self.distribution
        if given is None:
            return True
        if _is_even_grid(given):
            return _count(given) > _MOST_STEPS
        return isinstance(given, IntDistribution) and given.log

    def parameter(self) -> so.Real | so.Integer | so.Choice:
        given = self.distribution
        if self.is_share:
            return so.Real(0, 1)
        if isinstance(given, CategoricalDistribution):
            return so.Choice(range(_count(given)))  # by index, since choices may be equal or NaN
        if given.step:
            return so.Integer(0, _count(given) - 1)
        return so.Real(given.low, given.high, given.log)

    def value(self, number: float, distribution: Any) -> Any:
        """Optuna's value for a number that stochopt has proposed. `distribution` is the one that the trial asks for."""
        if self.is_share:
            return at_share(distribution, number)
        return _nth(distribution, int(number)) if _is_even_grid(distribution) else float(number)

    def number(self, value: Any, distribution: Any) -> float:
        """The inverse of `value`, for a value that a trial drew from `distribution`."""
        given = self.distribution or distribution
        if self.is_share:
            return _share_of(given, value)
        return _index(given, value) if _is_even_grid(given) else value

    def middle(self) -> float:
        given = self.distribution
        return 0.5 if self.is_share else self.number(at_share(given, 0.5), given)


class SeenSpace:
    """Every parameter of the trials so far, with its latest range."""

    def __init__(self) -> None:
        self._latest: dict[str, BaseDistribution] = {}
        self._changes: dict[str, int] = {}

    def update(self, distributions: dict[str, BaseDistribution]) -> None:
        for name, given in distributions.items():
            if name in self._latest and self._latest[name] != given:
                self._changes[name] = self._changes.get(name, 0) + 1
            self._latest[name] = given

    def axes(self) -> dict[str, Axis]:
        moving = {name for name, changes in self._changes.items() if changes >= _RANGE_CHANGES}
        return {
            name: Axis(None if name in moving else given)
            for name, given in sorted(self._latest.items())
            if name in moving or not given.single()
        }


def at_share(given: Any, share: float) -> Any:
    """The value that lies `share` of the way through a distribution, on its own scale."""
    if _is_even_grid(given):
        return _nth(given, min(int(share * _count(given)), _count(given) - 1))
    low, high = _ends(given)
    value = low * (1 - share) + high * share
    if given.log:
        value = math.exp(value)
    if given.step:
        value = round(value)
    return min(max(value, given.low), given.high)


def _share_of(given: Any, value: Any) -> float:
    """The inverse of `at_share`. A value of a grid stands in the middle of its share."""
    if _is_even_grid(given):
        return (_index(given, value) + 0.5) / _count(given)
    low, high = _ends(given)
    if low >= high:
        return 0.5
    place = math.log(value) if given.log else value
    return (place - low) / (high - low)


def _ends(given: Any) -> tuple[float, float]:
    """Of a range, on its own scale."""
    margin = 0.5 if given.step else 0  # gives the first and last integers their full share
    low, high = given.low - margin, given.high + margin
    return (math.log(low), math.log(high)) if given.log else (low, high)


def _is_even_grid(given: Any) -> bool:
    return isinstance(given, CategoricalDistribution) or bool(given.step and not given.log)


def _count(given: Any) -> int:
    return len(given.choices) if isinstance(given, CategoricalDistribution) else _index(given, given.high) + 1


def _nth(given: Any, index: int) -> Any:
    if isinstance(given, CategoricalDistribution):
        return given.choices[index]
    return min(given.low + index * given.step, given.high)


def _index(given: Any, value: Any) -> int:
    if isinstance(given, CategoricalDistribution):
        return int(given.to_internal_repr(value))
    steps = (value - given.low) / given.step
    if not math.isclose(steps, round(steps), abs_tol=1e-6):
        raise ValueError(f"{value} is not on a step of {given}.")
    return round(steps)
