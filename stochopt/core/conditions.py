"""The inputs that make one experiment differ from another."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from . import formulas
from .errors import InvalidType, InvalidValue, brief
from .parameters import Derived
from .space import Space


class Conditions:
    """Numbers, texts and formulas, which the model gets beside the parameters. Equal ones have the same `key`."""

    def __init__(self, inputs: object, space: Space, what: str) -> None:
        if not isinstance(inputs, Mapping):
            raise InvalidType(f"The inputs of {what} must be a table such as {{ supply = 6 }}, not {brief(inputs)}.")
        if inputs and not space.named:
            raise InvalidValue("The inputs of an experiment are added to x, so the space must be a dict.")
        self._space = space
        self._values: dict[str, Any] = {}
        self._formulas: dict[str, formulas.Node] = {}
        self.stated: dict[str, Any] = {}  # as a study file would give them
        for name, given in inputs.items():
            self._add(name, given, what)
        try:
            self.key = json.dumps(self.stated, sort_keys=True, default=_plain) if inputs else ""
        except (TypeError, ValueError):
            raise InvalidType(f"The inputs of {what} must be numbers, texts or lists, not {brief(inputs)}.") from None

    def _add(self, name: object, given: object, what: str) -> None:
        space = self._space
        if not isinstance(name, str) or name in space.fields or name in space.free or name in space.computed:
            raise InvalidValue(
                f"The input {name!r} of {what} needs a name that no fitted parameter has. Add a fixed parameter "
                "for the condition, such as a factor of 1, and give that another value here."
            )
        if isinstance(given, Derived):
            given = {"formula": given.formula}
        if isinstance(given, Mapping) and given.keys() == {"formula"} and isinstance(given["formula"], str):
            self._formulas[name] = space.relations.parse(given["formula"], f"The formula of {name!r} in {what},")
        else:
            self._values[name] = given
        self.stated[name] = given

    @property
    def uses(self) -> set[str]:
        """The parameters that its formulas name."""
        return set().union(*map(formulas.names_in, self._formulas.values()))

    def added_to(self, values: dict[str, Any]) -> dict[str, Any]:
        """What the model gets in this experiment, given the parameters' `values`."""
        values = values | self._values
        for name, node in self._space.relations.derived.items():  # an input may stand in for a fixed value
            values[name] = formulas.value_of(node, values)
        return values | {name: formulas.value_of(node, values) for name, node in self._formulas.items()}

    def x_at(self, point: np.ndarray) -> dict[str, Any]:
        """The x that the model gets at a point in this experiment, with each field as an array."""
        return self._space.grouped(self.added_to(self._space.by_name(point)))


class StatedPrediction(NamedTuple):
    """One of the [[predictions]]."""

    name: str
    output: dict[str, Any]
    at: Any  # the keys; None for all that the output has
    inputs: dict[str, Any]
    experiment: str | None  # whose runs give it too, if any do
    unit: str
    key_offset: Any = None  # as for observations
    is_returned: bool = False  # the model, or a case's `rescore`, gives it by its name, so it has no `output`


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError
