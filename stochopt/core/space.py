"""The map between what an objective receives and a row of floats."""

import json
import math
from collections.abc import Mapping, Sequence
from numbers import Real as RealNumber
from typing import Any, NamedTuple

import attrs
import numpy as np

from . import checks, formulas, limits, linear
from .errors import InvalidType, InvalidValue, brief, counted, listing, unknown
from .fields import Cells, Field, field_from
from .parameters import Bounded, Choice, Derived, Integer, Parameter, Real, as_parameter
from .relations import Relations

_SAME = 1e-9  # of a value's size: a given value this close to what its formula says agrees with it
_SAME_NEAR_ZERO = 1e-12  # the same as a difference. Both are rules of thumb.
_NUDGE = 1e-5  # of a value's size, for a central difference: about the cube root of a float's precision


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    """A parameter's settings, as a study stores them."""
    stated = {}
    for name, value in fields.items():
        if value is None:  # a scale that was not given must not make an older study look different
            continue
        stated[name] = None if value in (-math.inf, math.inf) else value  # JSON has no infinity
    return stated


def _described(entry: Parameter | Cells) -> dict[str, Any]:
    if isinstance(entry, Cells):
        return {"kind": "Field", **entry.description}
    return {"kind": type(entry).__name__} | _stated(attrs.asdict(entry))


def _entries_of(given: object) -> dict[str, Parameter | Cells]:
    """The checked parameters and fields, by name. Those of a list are named x[0], x[1] and so on."""
    if isinstance(given, str) or not isinstance(given, Mapping | Sequence | np.ndarray):
        raise InvalidType(f"The space must be a list of (low, high) or a dict, not {brief(given)}.")
    _check_count(len(given))
    is_named = isinstance(given, Mapping)
    entries = given if isinstance(given, Mapping) else {f"x[{i}]": entry for i, entry in enumerate(given)}
    checked: dict[str, Parameter | Cells] = {}
    for name, entry in entries.items():
        if not isinstance(name, str) or not name.strip() or set(name) & set("{}:"):
            raise InvalidValue(f"A parameter's name is text without braces or a colon, not {name!r}.")
        if not isinstance(entry, Field | Cells):
            checked[name] = as_parameter(entry, f"parameter {name!r}", may_be_fixed=is_named)
        elif not is_named:
            raise InvalidType('A Field needs a name, so the space must be a dict, such as {"K": field}.')
        else:
            checked[name] = Cells(entry, f"field {name!r}") if isinstance(entry, Field) else entry
    return checked


def _check_count(count: int) -> None:
    if not 0 < count <= limits.PARAMETERS:
        raise InvalidValue(f"A study needs 1 to {limits.PARAMETERS} parameters, not {count}.")


def cell_names(field: str, count: int) -> list[str]:
    return [f"{field}[{cell}]" for cell in range(count)]


def _with_cells_apart(entries: Mapping[str, Parameter | Cells]) -> dict[str, Parameter]:
    """Each cell of a field K is a parameter of its own: K[0], K[1] and so on."""
    _check_count(sum(entry.count if isinstance(entry, Cells) else 1 for entry in entries.values()))
    parameters: dict[str, Parameter] = {}
    for name, entry in entries.items():
        if not isinstance(entry, Cells):
            parameters[name] = entry
            continue
        cells = dict(zip(cell_names(name, entry.count), entry.as_parameters()))
        if clashes := cells.keys() & entries.keys():
            raise InvalidValue(f"{min(clashes)!r} names both a parameter and a cell of the field {name!r}.")
        parameters |= cells
    return parameters


class PlacedField(NamedTuple):
    cells: Cells
    places: slice  # where its cells are among the space's `names`
    axes: slice  # where they are in a point


def _stated_scale(about: Bounded) -> float:
    if isinstance(about, Real) and about.scale is not None:
        return about.scale
    return math.nan


def _as_float(value: object) -> float:
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else math.nan


def _count_points(free: list[Bounded]) -> float:
    if any(isinstance(about, Real) for about in free):
        return math.inf
    return math.prod(about.high - about.low + 1 for about in free)


class Space:
    """The parameters of a study. A *point* holds the free ones as floats, a choice as its index.

    `constraints` are formulas. Each equality makes one parameter depend on the others, so that it is not free.
    `entries` are the parameters as they were given, and as x has them. In `parameters` and `names`, and in `by_name`,
    each cell of a field stands alone.
    """

    def __init__(self, given: object, constraints: Sequence[str] = ()) -> None:
        self.named = isinstance(given, Mapping)  # so x is a dict
        self.entries = _entries_of(given)
        self.parameters = _with_cells_apart(self.entries)
        self.names = list(self.parameters)
        self.constraints = list(constraints)
        has_fields = any(isinstance(entry, Cells) for entry in self.entries.values())
        if constraints and (has_fields or len(self.names) > limits.DENSE_PARAMETERS):
            raise InvalidValue(
                f"A study with a field, or with over {limits.DENSE_PARAMETERS} parameters, takes bounds but no "
                f"constraints, such as {brief(self.constraints[0])}."
            )
        self.relations = Relations(self.parameters, constraints)
        self.free = self.relations.free
        self.computed = [*self.relations.dependent, *self.relations.derived]

        # The axes of a point. Each array has the shape (k,).
        free = [self.relations.bounded[name] for name in self.free]
        self.k = len(free)
        self.low = np.array([about.low for about in free], dtype=float)
        self.high = np.array([about.high for about in free], dtype=float)
        self.log = np.array([isinstance(about, Real) and about.log for about in free], dtype=bool)
        self.low[self.log & (self.low < 0)] = 0.0  # on a log scale, that is no bound
        self.scale = np.array([_stated_scale(about) for about in free], dtype=float)  # NaN if none
        self.discrete = np.array([not isinstance(about, Real) for about in free], dtype=bool)
        self.is_choice = np.array([isinstance(about, Choice) for about in free], dtype=bool)
        self.choice_axes: list[int] = np.flatnonzero(self.is_choice).tolist()
        self.size = _count_points(free)

        self._all_real = all(isinstance(about, Real | Derived) for about in self.parameters.values())
        self._all_real_and_free = self._all_real and self.k == len(self.names)
        self.fields = {name: self._placed(name, each) for name, each in self.entries.items() if isinstance(each, Cells)}

    def _placed(self, name: str, cells: Cells) -> PlacedField:
        place, axis = self.names.index(f"{name}[0]"), self.free.index(f"{name}[0]")
        return PlacedField(cells, slice(place, place + cells.count), slice(axis, axis + cells.count))

    @property
    def is_vast(self) -> bool:
        """Has it a field, or too many parameters for a k x k matrix?"""
        return bool(self.fields) or self.k > limits.DENSE_PARAMETERS

    def start_with_fields(self, x0: np.ndarray | None) -> np.ndarray | None:
        """The start, with each cell that has none at the centre of its prior. `x0` is NaN where none was given."""
        if not self.fields:
            return x0
        start = np.full(self.k, np.nan) if x0 is None else x0.copy()
        for cells, _, axes in self.fields.values():
            start[axes] = np.where(np.isnan(start[axes]), cells.centre, start[axes])
        return start

    def with_constraints(self, constraints: Sequence[str]) -> "Space":
        if list(constraints) == self.constraints:
            return self
        return Space(self.entries if self.named else list(self.entries.values()), constraints)

    def log_axes(self, span: float | None) -> np.ndarray:
        """The log parameters, and with `span` each real one that keeps its sign over more than that factor."""
        if not span:
            return self.log
        small, large = np.sort(np.abs([self.low, self.high]), axis=0)
        keeps_sign = (self.low > 0) | (self.high < 0)
        return self.log | (keeps_sign & (large / span > small) & ~self.discrete)

    def by_name(self, point: np.ndarray) -> dict[str, Any]:
        """The value of every parameter at a point: the fixed, dependent and derived ones too."""
        numbers = dict(zip(self.free, point.tolist()))
        if self._all_real_and_free:
            return numbers
        numbers |= {name: linear.at(form, point) for name, form in self.relations.dependent.items()}
        values = {
            name: math.nan if isinstance(p, Derived) else p._decode(numbers.get(name, p.low))
            for name, p in self.parameters.items()
        }
        for name, node in self.relations.derived.items():
            values[name] = formulas.value_of(node, values)
        return values

    def excesses(self, point: np.ndarray) -> np.ndarray:
        """The inequalities' values, which are at most 0 where they are met."""
        straight, curved = self.relations.straight, self.relations.curved
        values = self.by_name(point) if curved else {}
        return np.array([linear.at(f, point) for f in straight] + [formulas.value_of(n, values) for n in curved])

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each parameter's value with respect to each free one: an array (parameters, k)."""
        slopes = np.array([[name == other for other in self.free] for name in self.names], dtype=float)
        if self.computed:
            rows = [self.names.index(name) for name in self.computed]
            for axis in np.flatnonzero(~self.discrete).tolist():
                slopes[rows, axis] = self._central_differences(point, axis)
        for name, form in self.relations.dependent.items():  # these are known exactly
            slopes[self.names.index(name)] = form[:-1]
        return slopes.reshape(len(self.names), self.k)

    def _central_differences(self, point: np.ndarray, axis: int) -> list[float]:
        """The slope of each computed parameter along one axis."""
        size = abs(point[axis])
        if size == 0:
            size = np.fmin(self.scale[axis], min(self.high[axis] - self.low[axis], 1))
        move = _NUDGE * size * np.eye(1, self.k, axis)[0]
        ahead, back = self.by_name(point + move), self.by_name(point - move)
        return [(ahead[name] - back[name]) / (2 * _NUDGE * size) for name in self.computed]

    def numbers(self, points: np.ndarray) -> np.ndarray:
        """Every parameter's value at each point. One that is no number is NaN."""
        if self._all_real_and_free:
            return np.array(points, dtype=float)
        rows = (self.by_name(point).values() for point in points)
        return np.array([np.array([_as_float(value) for value in row]) for row in rows])

    def unit_of(self, name: str) -> str:
        about = self.parameters[name]
        if isinstance(about, Choice):
            return ""
        return about.unit or ""

    def decode(self, point: np.ndarray) -> Any:
        """A new x, in the form that the objective receives."""
        if self._all_real_and_free and not self.named:
            return point.copy()
        values = self.by_name(point)
        if self.named:
            return self.grouped(values)
        return np.array(list(values.values()), dtype=float if self._all_real else object)

    def grouped(self, values: dict[str, Any]) -> dict[str, Any]:
        """Values by name, with each field's cells as one array. Other names than the parameters' are kept."""
        if not self.fields:
            return values
        inputs = {name: value for name, value in values.items() if name not in self.parameters}
        return self.shaped([values[name] for name in self.names]) | inputs

    def encode(self, x: Any, what: str, partial: bool = False) -> np.ndarray:
        """The point of an x. With `partial`, a free parameter that is left out becomes NaN."""
        values = self._as_mapping(x, what)
        numbers = {}
        for name, value in values.items():
            if name not in self.parameters:
                raise unknown(f"parameter in {what}:", name, self.names)
            if name in self.relations.bounded:
                numbers[name] = self.relations.bounded[name]._encode(value, f"In {what}, {name!r}")
        point = np.array([numbers.get(name, math.nan) for name in self.free], dtype=float) + 0.0
        if not partial:
            if missing := [name for name in self.free if name not in numbers]:
                raise InvalidValue(f"{what} has no value for {listing(missing)}.")
            self._check_computed(values, point, what)
        return point

    def point_near(self, x: Any, what: str) -> np.ndarray:
        """The point of an x, with its numbers clipped to their bounds. Its computed parameters are ignored."""
        values = {name: value for name, value in self._as_mapping(x, what).items() if name not in self.computed}
        for axis, name in enumerate(self.free):
            if isinstance(values.get(name), RealNumber) and axis not in self.choice_axes:
                clipped = float(np.clip(values[name], self.low[axis], self.high[axis]))
                values[name] = round(clipped) if self.discrete[axis] else clipped
        return self.encode(values, what)

    def _as_mapping(self, x: Any, what: str) -> Mapping[str, Any]:
        """An x as values by name. It may be a mapping, a pandas series of names, or a row of every parameter."""
        is_labelled = hasattr(x, "to_dict") and any(isinstance(label, str) for label in getattr(x, "index", ()))
        if is_labelled and (self.named or set(x.index) <= set(self.names)):
            x = x.to_dict()
        if isinstance(x, Mapping):
            return self._cells_apart(x, what)
        values = np.atleast_1d(np.asarray(x, dtype=object))
        if values.shape != (len(self.names),):
            raise InvalidValue(f"{what} must hold {counted(len(self.names), 'value')}, not {brief(x)}.")
        return dict(zip(self.names, values))

    def _cells_apart(self, x: Mapping[str, Any], what: str) -> Mapping[str, Any]:
        """An x with each field replaced by its cells. A field's value is an array, or one number for all its cells."""
        values = {name: value for name, value in x.items() if name not in self.fields}
        for name in self.fields.keys() & x.keys():
            cells, places, _ = self.fields[name]
            numbers = checks.as_vector(x[name], f"In {what}, {name!r}")
            if len(numbers) not in (1, cells.count):
                raise InvalidValue(f"In {what}, {name!r} has {counted(len(numbers), 'value')} for {cells.count} cells.")
            of_cells = dict(zip(self.names[places], np.broadcast_to(numbers, cells.count).tolist()))
            values = of_cells | values  # a cell that x names by itself keeps that value
        return values

    def _check_computed(self, values: Mapping[str, Any], point: np.ndarray, what: str) -> None:
        """A value that is given for a computed parameter must be what the formulas make it."""
        for name in self.computed:
            if name not in values:
                continue
            due = self.by_name(point)[name]
            if not math.isclose(due, values[name], rel_tol=_SAME, abs_tol=_SAME_NEAR_ZERO):
                raise InvalidValue(f"In {what}, {name!r} is {values[name]}, but the formulas make it {due}.")

    def shaped(self, entries: Sequence[Any]) -> Any:
        """Put one entry for each of the `names` into the form of x. A field's entries become an array.

        If the entries are pairs, such as intervals, a field gets a pair of arrays.
        """
        if not self.named:
            return np.array(entries)
        shaped, place = {}, 0
        for name in self.entries:
            if name in self.fields:
                places = self.fields[name].places
                cells = np.array(entries[places])
                shaped[name] = tuple(cells.T) if isinstance(entries[place], tuple) else cells
                place = places.stop
            else:
                shaped[name] = entries[place]
                place += 1
        return shaped

    def describe(self) -> dict[str, Any]:
        kinds = [{"name": name} | _described(entry) for name, entry in self.entries.items()]
        whole = {"named": self.named, "parameters": kinds}
        if self.constraints:
            whole["constraints"] = self.constraints
        return json.loads(json.dumps(whole))  # as it reads back

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Space":
        kinds = {kind.__name__: kind for kind in (Real, Integer, Choice, Derived)}
        parameters = {}
        for entry in description["parameters"]:
            settings = dict(entry)
            name, kind = settings.pop("name"), settings.pop("kind")
            parameters[name] = field_from(settings) if kind == "Field" else kinds[kind](**settings)
        given = parameters if description["named"] else list(parameters.values())
        return cls(given, description.get("constraints", ()))
