"""The kinds of parameter."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from .checks import as_flag, as_number, as_positive, as_text, as_whole
from .errors import InvalidType, InvalidValue, brief, unknown

_LARGEST_INTEGER = 2**50  # a point is a row of floats, which must hold each whole number and the halves between


def _no_low(bound: float | None) -> float:
    return -math.inf if bound is None else bound


def _no_high(bound: float | None) -> float:
    return math.inf if bound is None else bound


@attrs.frozen
class Real:
    """A real number from `low` to `high`. Equal bounds fix it.

    A bound of None or infinity is no bound. The parameter then needs a start, or a `scale`.
    `log` searches it on a log scale. `scale` is the size of a change that matters; on a log scale that is a
    share, so 0.1 means about 10%. `unit` is shown beside its values.

    >>> Real(0.1, 200, log=True, unit="m/d")
    Real(low=0.1, high=200, log=True, scale=None, unit='m/d')
    """

    low: float = attrs.field(converter=_no_low)
    high: float = attrs.field(converter=_no_high)
    log: bool = False
    scale: float | None = attrs.field(default=None, kw_only=True)
    unit: str | None = attrs.field(default=None, kw_only=True)

    def _checked(self, name: str) -> "Real":
        low, high = (as_number(bound, f"A bound of {name}") for bound in (self.low, self.high))
        _check_order(name, low, high)
        width_overflows = math.isinf(high - low) and math.isfinite(low) and math.isfinite(high)
        if math.isnan(high - low) or width_overflows:
            raise InvalidValue(f"The bounds of {name} cannot be [{low}, {high}]. For no bound, give None.")
        if as_flag(self.log, f"log of {name}") and (-math.inf < low <= 0 or high <= 0):
            wrong_bound = high if math.isinf(low) else low
            raise InvalidValue(
                f"{name} is on a log scale, so its bounds must be above zero, not {wrong_bound}. "
                "For no lower bound, give None."
            )
        scale = None if self.scale is None else as_positive(self.scale, f"The scale of {name}")
        return Real(low, high, bool(self.log), scale=scale, unit=_as_unit(self.unit, name))

    def _encode(self, value: Any, name: str) -> float:
        number = as_number(value, name)
        if math.isinf(number) or (self.log and number <= 0 and self.low < 0):
            wanted = "finite and above zero" if self.log else "finite"
            raise InvalidValue(f"{name} is {number}, but must be {wanted}.")
        return _inside(self, number, name)

    def _decode(self, number: float) -> float:
        return number


@attrs.frozen
class Integer:
    """A whole number from `low` to `high`, both included. `unit` is shown beside its values."""

    low: int
    high: int
    unit: str | None = attrs.field(default=None, kw_only=True)

    def _checked(self, name: str) -> "Integer":
        low = as_whole(self.low, f"A bound of {name}", -_LARGEST_INTEGER, _LARGEST_INTEGER)
        high = as_whole(self.high, f"A bound of {name}", -_LARGEST_INTEGER, _LARGEST_INTEGER)
        _check_order(name, low, high)
        return Integer(low, high, unit=_as_unit(self.unit, name))

    def _encode(self, value: Any, name: str) -> float:
        return _inside(self, as_whole(value, name), name)

    def _decode(self, number: float) -> int:
        return int(number)


def _as_choices(choices: Iterable[Any]) -> tuple[Any, ...]:
    if isinstance(choices, str | set | frozenset | Mapping) or not isinstance(choices, Iterable):
        raise InvalidType(f"Choice needs a list of choices, not {brief(choices)}.")
    return tuple(choice.item() if isinstance(choice, np.generic) else choice for choice in choices)


@attrs.frozen
class Choice:
    """One of `choices`: texts, numbers, booleans or None. Put similar ones side by side."""

    choices: tuple[Any, ...] = attrs.field(converter=_as_choices)
    low = 0

    @property
    def high(self) -> int:
        return len(self.choices) - 1

    def _checked(self, name: str) -> "Choice":
        for choice in self.choices:
            is_plain = choice is None or isinstance(choice, str | int | float)
            is_nan = isinstance(choice, float) and math.isnan(choice)
            if not is_plain or is_nan:
                raise InvalidType(
                    f"The choices of {name} must be texts, numbers, booleans or None, not {brief(choice)}. "
                    "Use names, and look the objects up in your objective."
                )
        if not self.choices or len(set(self.choices)) < len(self.choices):
            raise InvalidValue(f"{name} needs one or more distinct choices, not {brief(self.choices)}.")
        return self

    def _encode(self, value: Any, name: str) -> float:
        if np.ndim(value) or value not in self.choices:
            raise unknown(f"choice of {name}:", value, map(str, self.choices))
        return self.choices.index(value)

    def _decode(self, number: float) -> Any:
        return self.choices[int(number)]


@attrs.frozen
class Derived:
    """A value that follows from other parameters by a `formula`, such as "K1 / 8".

    It reaches the model and the templates like any other, and gets an error bar. `unit` is shown beside it.
    """

    formula: str
    unit: str | None = attrs.field(default=None, kw_only=True)

    def _checked(self, name: str) -> "Derived":
        return Derived(as_text(self.formula, f"The formula of {name}"), unit=_as_unit(self.unit, name))


Bounded = Real | Integer | Choice  # those that a search can move
Parameter = Bounded | Derived


def _as_unit(unit: Any, name: str) -> str | None:
    return None if unit is None else as_text(unit, f"The unit of {name}")


def _check_order(name: str, low: float, high: float) -> None:
    if low > high:
        raise InvalidValue(f"The bounds of {name} are reversed: [{low}, {high}]. Write [{high}, {low}].")


def _inside(parameter: Real | Integer, number: float, name: str) -> float:
    if not parameter.low <= number <= parameter.high:
        raise InvalidValue(f"{name} is {number}, outside its bounds [{parameter.low}, {parameter.high}].")
    return number


def as_parameter(given: Any, name: str, may_be_fixed: bool) -> Parameter:
    """A checked parameter from what the user gave. With `may_be_fixed`, a bare value is a fixed parameter."""
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, list | tuple) and len(given) == 2:
        given = Real(*given)
    elif may_be_fixed and isinstance(given, float):
        given = Real(given, given)
    elif may_be_fixed and isinstance(given, str | int):
        given = Choice([given])
    if not isinstance(given, Parameter):
        raise InvalidType(
            f"{name} must be (low, high), a Real, an Integer, a Choice, a Derived or a Field, not {brief(given)}."
        )
    return given._checked(name)
