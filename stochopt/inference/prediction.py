"""`Prediction`: a value that was not measured, with its interval."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ..core.errors import listing
from ..core.formatting import interval, text_table
from .quantities import Quantity

_KEYS_SHOWN = 5


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Prediction:
    """A `value`, its `stderr`, and the interval from `low` to `high` at the `level`: numbers, or arrays of them.

    The standard error is infinite where the prediction depends on something that the data leave open. `keys` are the
    times or labels of the values, if they have any. `nfev` counts the runs that it cost, and `warnings` are reasons
    to doubt it.
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    level: float
    keys: list[str] | None
    nfev: int
    warnings: list[str]

    def __repr__(self) -> str:
        rows = [["key", "value", "std. error", f"{100 * self.level:g}% interval"], *rows_of(self)]
        table = text_table([row if np.ndim(self.value) else row[1:] for row in rows])
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])


def rows_of(p: Prediction) -> list[list[str]]:
    columns = [np.ravel(column).tolist() for column in (p.value, p.stderr, p.low, p.high)]
    count = len(columns[0])
    keys = p.keys or ([str(row + 1) for row in range(count)] if count > 1 else [""])
    return [[key, f"{row[0]:.6g}", f"{row[1]:.3g}", interval(*row)] for key, row in zip(keys, zip(*columns))]


class Columns(NamedTuple):
    """A prediction's numbers, as flat arrays."""

    value: np.ndarray
    stderr: np.ndarray
    low: np.ndarray
    high: np.ndarray


def prediction_of(quantity: Quantity, level: float, columns: Columns, warnings: list[str]) -> Prediction:
    """In the quantity's own shape."""
    shape = quantity.shape
    value, stderr, low, high = (float(each[0]) if shape == () else each.reshape(shape or -1) for each in columns)
    keys = quantity.labels if quantity.keys else None
    return Prediction(
        value=value, stderr=stderr, low=low, high=high, level=level, keys=keys, nfev=quantity.nfev, warnings=warnings
    )


def subject(quantity: Quantity, which: np.ndarray) -> str:
    """How a warning begins that is about these of the quantity's values."""
    if which.all():
        return "The prediction"
    labels = [quantity.labels[place] for place in np.flatnonzero(which)]
    return f"The prediction at {listing(labels, _KEYS_SHOWN)}"
