"""Parameters, and the map between what an objective receives and a row of floats."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from . import limits
from .checks import as_flag, as_number, as_positive, as_whole
from .errors import InvalidType, InvalidValue, brief, listing, unknown


def _no_low(bound: float | None) -> float:
    return -math.inf if bound is None else bound


def _no_high(bound: float | None) -> float:
    return math.inf if bound is None else bound


@attrs.frozen
class Real:
    """A real number from `low` to `high`, searched on a log scale if `log`. Equal bounds fix it.

    A bound of None or infinity is no bound. The parameter then needs a start other than 0, or a `scale`:
    the size of a change that matters. On a log scale that is a share, so 0.1 means about 10%.
    """

    low: float = attrs.field(converter=_no_low)
    high: float = attrs.field(converter=_no_high)
    log: bool = False
    scale: float | None = attrs.field(default=None, kw_only=True)

    def _checked(self, name: str) -> "Real":
        low, high = (as_number(bound, f"A bound of {name}") for bound in (self.low, self.high))
        _check_order(name, low, high)
        if math.isnan(high - low) or (math.isinf(high - low) and math.isfinite(low) and math.isfinite(high)):
            raise InvalidValue(f"The bounds of {name} cannot be [{low}, {high}]. For no bound, give None.")
        if as_flag(self.log, f"log of {name}") and (-math.inf < low <= 0 or high <= 0):
            raise InvalidValue(
                f"{name} is on a log scale, so its bounds must be above zero, not {high if math.isinf(low) else low}. "
                "For no lower bound, give None."
            )
        scale = None if self.scale is None else as_positive(self.scale, f"The scale of {name}")
        return Real(low, high, bool(self.log), scale=scale)

    def _encode(self, value: Any, name: str) -> float:
        number = as_number(value, name)
        if math.isinf(number) or (self.log and number <= 0 and self.low < 0):
            raise InvalidValue(f"{name} is {number}, but must be finite{' and above zero' * self.log}.")
        return _inside(self, number, name)

    def _decode(self, number: float) -> float:
        return number


@attrs.frozen
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def _checked(self, name: str) -> "Integer":
        low, high = (as_whole(b, f"A bound of {name}", -(2**50), 2**50) for b in (self.low, self.high))
        _check_order(name, low, high)
        return Integer(low, high)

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
            if not (choice is None or isinstance(choice, str | int | float)) or choice != choice:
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


Parameter = Real | Integer | Choice


def _check_order(name: str, low: float, high: float) -> None:
    if low > high:
        raise InvalidValue(f"The bounds of {name} are reversed: [{low}, {high}]. Write [{high}, {low}].")


def _inside(parameter: Real | Integer, number: float, name: str) -> float:
    if not parameter.low <= number <= parameter.high:
        raise InvalidValue(f"{name} is {number}, outside its bounds [{parameter.low}, {parameter.high}].")
    return number


def _parameter(given: Any, name: str, may_be_fixed: bool) -> Parameter:
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, list | tuple) and len(given) == 2:
        given = Real(*given)
    elif may_be_fixed and isinstance(given, float):
        given = Real(given, given)
    elif may_be_fixed and isinstance(given, str | int):
        given = Choice([given])
    if not isinstance(given, Parameter):
        raise InvalidType(f"{name} must be (low, high), a Real, an Integer or a Choice, not {brief(given)}.")
    return given._checked(name)


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, and a scale that was not given must not make an older study look different."""
    return {
        name: None if value in (-math.inf, math.inf) else value
        for name, value in fields.items()
        if value is not None
    }


class Space:
    """The parameters of a study. A *point* holds the free ones as floats, a choice as its index."""

    def __init__(self, given: Any) -> None:
        self.named = isinstance(given, Mapping)
        if isinstance(given, str) or not isinstance(given, Mapping | Sequence | np.ndarray):
            raise InvalidType(f"The space must be a list of (low, high) or a dict, not {brief(given)}.")
        if not 0 < len(given) <= limits.PARAMETERS:
            raise InvalidValue(f"A study needs 1 to {limits.PARAMETERS} parameters, not {len(given)}.")
        entries = given if isinstance(given, Mapping) else {f"x[{i}]": p for i, p in enumerate(given)}
        for name in entries:
            if not isinstance(name, str) or not name.strip() or set(name) & set("{}:"):
                raise InvalidValue(f"A parameter's name is text without braces or a colon, not {name!r}.")
        self.parameters = {
            name: _parameter(entry, f"parameter {name!r}", self.named) for name, entry in entries.items()
        }
        self.names = list(self.parameters)
        self.free = [name for name, p in self.parameters.items() if p.low < p.high]
        free = [self.parameters[name] for name in self.free]
        self.k = len(free)
        self.low = np.array([p.low for p in free], dtype=float)
        self.high = np.array([p.high for p in free], dtype=float)
        self.log = np.array([isinstance(p, Real) and p.log for p in free], dtype=bool)
        self.low[self.log & (self.low < 0)] = 0.0
        self.scale = np.array(
            [p.scale if isinstance(p, Real) else None for p in free], dtype=float
        )  # NaN if none
        self.discrete = np.array([not isinstance(p, Real) for p in free], dtype=bool)
        self.choice_axes = [axis for axis, p in enumerate(free) if isinstance(p, Choice)]
        self.size = math.prod(p.high - p.low + 1 for p in free) if self.discrete.all() else math.inf
        self._all_real = all(isinstance(p, Real) for p in self.parameters.values())
        self._plain = self._all_real and not self.named and self.k == len(self.names)

    def log_axes(self, span: float | None) -> np.ndarray:
        """The log parameters, and with `span` each real one that keeps its sign over more than that factor."""
        if not span:
            return self.log
        small, large = np.sort(np.abs([self.low, self.high]), axis=0)
        return self.log | (((self.low > 0) | (self.high < 0)) & (large / span > small) & ~self.discrete)

    def by_name(self, point: np.ndarray) -> dict[str, Any]:
        free = dict(zip(self.free, point.tolist()))
        return {name: p._decode(free.get(name, p.low)) for name, p in self.parameters.items()}

    def value_of(self, name: str, number: float) -> Any:
        """What a parameter's entry in a point stands for."""
        return self.parameters[name]._decode(number)

    def decode(self, point: np.ndarray) -> Any:
        """A new x, in the form that the objective receives."""
        if self._plain:
            return point.copy()
        values = self.by_name(point)
        if self.named:
            return values
        return np.array(list(values.values()), dtype=float if self._all_real else object)

    def encode(self, x: Any, what: str, partial: bool = False) -> np.ndarray:
        """The point of an x. With `partial`, a free parameter that is left out becomes NaN."""
        if not isinstance(x, Mapping):
            values = np.atleast_1d(np.asarray(x, dtype=object))
            if values.shape != (len(self.names),):
                raise InvalidValue(f"{what} must hold {len(self.names)} values, not {brief(x)}.")
            x = dict(zip(self.names, values))
        numbers = {}
        for name, value in x.items():
            if name not in self.parameters:
                raise unknown(f"parameter in {what}:", name, self.names)
            numbers[name] = self.parameters[name]._encode(value, f"In {what}, {name!r}")
        missing = [name for name in self.free if name not in numbers]
        if missing and not partial:
            raise InvalidValue(f"{what} has no value for {listing(missing)}.")
        return np.array([numbers.get(name, math.nan) for name in self.free], dtype=float) + 0.0

    def shaped(self, entries: Sequence[Any]) -> Any:
        """One entry for each parameter, in the form of x."""
        return dict(zip(self.names, entries)) if self.named else np.array(entries)

    def describe(self) -> dict[str, Any]:
        kinds = [
            {"name": name, "kind": type(p).__name__} | _stated(attrs.asdict(p))
            for name, p in self.parameters.items()
        ]
        return json.loads(json.dumps({"named": self.named, "parameters": kinds}))  # as it reads back

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Space":
        kinds = {kind.__name__: kind for kind in (Real, Integer, Choice)}
        entries = [dict(entry) for entry in description["parameters"]]
        parameters = {entry.pop("name"): entry for entry in entries}
        built = {name: kinds[entry.pop("kind")](**entry) for name, entry in parameters.items()}
        return cls(built if description["named"] else list(built.values()))
