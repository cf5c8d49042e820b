"""`Prediction`: a value that was not measured, with its interval."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..core.errors import InvalidValue, RunFailed, listing
from ..core.formatting import Table, error_text, for_notebook, interval, rounded, text_table
from .quantities import Quantity

_KEYS_SHOWN = 5


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Prediction:
    """A `value`, its `stderr`, and the interval from `low` to `high` at the `level`: numbers, or arrays of them.

    The standard error is infinite where the prediction depends on something that the data leave open. `keys` are the
    times or labels of the values, if they have any. `nfev` counts the runs that it cost, and `warnings` say where
    it may mislead.
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    level: float
    keys: list[str] | None
    nfev: int
    warnings: list[str]

    def _table(self) -> Table:
        rows = [["key", "value", "std. error", f"{100 * self.level:g}% interval"], *rows_of(self)]
        if not np.ndim(self.value):  # a single number has no key
            rows = [row[1:] for row in rows]
        return rows

    def _notes(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        return "\n".join([text_table(self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        return for_notebook([self._table()], self._notes())


def rows_of(prediction: Prediction) -> list[list[str]]:
    """The texts of its table: for each value its key, itself, its standard error and its interval."""
    numbers = (prediction.value, prediction.stderr, prediction.low, prediction.high)
    rows = list(zip(*(np.ravel(column).tolist() for column in numbers)))
    if prediction.keys:
        keys = prediction.keys
    elif len(rows) > 1:
        keys = [str(place + 1) for place in range(len(rows))]
    else:
        keys = [""]
    return [
        [key, rounded(value, stderr), error_text(stderr), interval(value, stderr, low, high)]
        for key, (value, stderr, low, high) in zip(keys, rows)
    ]


class Columns(NamedTuple):
    """A prediction's numbers, as flat arrays."""

    value: np.ndarray
    stderr: np.ndarray
    low: np.ndarray
    high: np.ndarray


def prediction_of(quantity: Quantity, level: float, columns: Columns, warnings: list[str]) -> Prediction:
    """In the quantity's own shape."""
    value, stderr, low, high = (_shaped(column, quantity.shape) for column in columns)
    keys = quantity.labels if quantity.keys else None
    return Prediction(
        value=value, stderr=stderr, low=low, high=high, level=level, keys=keys, nfev=quantity.nfev, warnings=warnings
    )


def _shaped(column: np.ndarray, shape: tuple[int, ...] | None) -> float | np.ndarray:
    if shape is None:
        return column.ravel()
    if shape == ():
        return float(column[0])
    return column.reshape(shape)


def stacked(found: Sequence[np.ndarray | RunFailed]) -> np.ndarray:
    """A row of values for each run, which is NaN if it failed. At least one must have given a result."""
    shapes = {each.shape for each in found if not isinstance(each, RunFailed)}
    if len(shapes) > 1:
        raise InvalidValue("The prediction has another number of values in each run. Give it keys.")
    missing = np.full(shapes.pop(), np.nan)
    return np.array([missing if isinstance(each, RunFailed) else each for each in found])


def subject(quantity: Quantity, which: np.ndarray) -> str:
    """How a warning begins that is about these of the quantity's values."""
    if which.all():
        return "The prediction"
    labels = [quantity.labels[place] for place in np.flatnonzero(which)]
    return f"The prediction at {listing(labels, _KEYS_SHOWN)}"
