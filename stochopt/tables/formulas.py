"""A formula of a table's columns, worked out for each row."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from ..core import formulas
from ..core.errors import InvalidType, InvalidValue, brief, listing
from ..core.formulas import Chain, FunctionCall, Node
from .reading import Reading

_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
# NumPy's own names serve for the other functions that a formula may have.
_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "ln": np.log,
    "pow": np.power,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "hypot": lambda *parts: functools.reduce(np.hypot, parts),
    "min": lambda *parts: functools.reduce(np.minimum, parts),
    "max": lambda *parts: functools.reduce(np.maximum, parts),
}


class _AnyColumn:
    """The columns are not known until a run has been made. Unlike pi, `e` is a common name for one."""

    def __contains__(self, name: object) -> bool:
        return name != "pi"


class ColumnFormula:
    def __init__(self, text: object) -> None:
        if not isinstance(text, str):
            raise InvalidType(f'An output\'s formula must be a text such as "1000 * Q + baseflow", not {brief(text)}.')
        self._node = formulas.parse(text, _AnyColumn(), "The output's formula")
        self.columns = sorted(formulas.names_in(self._node))
        if not self.columns:
            raise InvalidValue(f"The output's formula {brief(text)} names no column.")

    def of(self, readings: Mapping[str, Reading]) -> Reading:
        """From a reading for each of its columns. A row in which it has no value gets NaN."""
        first, *others = (readings[name] for name in self.columns)
        if not all(_have_the_same_rows(first, other) for other in others):
            raise InvalidValue(f"A formula's columns must have the same rows, but {listing(self.columns)} differ.")
        with np.errstate(all="ignore"):
            values = _value(self._node, {name: readings[name].values for name in self.columns})
        return first._replace(values=np.where(np.isfinite(values), values, np.nan))


def _have_the_same_rows(one: Reading, other: Reading) -> bool:
    has_same_size = len(one.values) == len(other.values) and len(one.keys) == len(other.keys)
    return has_same_size and all(map(np.array_equal, one.keys, other.keys))


def _value(node: Node, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    if isinstance(node, Chain):
        total = _value(node.first, columns)
        for sign, operand in node.rest:
            total = _OPERATORS[sign](total, _value(operand, columns))
        return total
    if isinstance(node, FunctionCall):
        function = _FUNCTIONS.get(node.function) or getattr(np, node.function)
        return function(*(_value(argument, columns) for argument in node.arguments))
    return columns[node] if isinstance(node, str) else np.array(node)
