"""`Field`: an array of parameters with a prior."""

import base64
import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..numerics import correlations
from ..numerics.correlations import Correlation
from . import checks, limits
from .errors import InvalidType, InvalidValue, brief, unknown
from .parameters import Real

_KINDS = ("exponential", "gaussian")
_UNCORRELATED = 1000.0  # correlation lengths, at which any correlation is exactly 0 in floating point


@attrs.frozen(eq=False, repr=False)
class Field:
    """An array of real parameters, such as a conductivity in each cell, with a normal prior. x holds it as an array.

    points: the cells' coordinates, a row for each; or just the number of cells.
    mean, std: of the prior, as one number or one for each cell.
    length: over which cells are correlated, as one number or one for each coordinate. 0 makes them independent.
    kind: of the correlation at a distance d: "exponential" is exp(-d / length), and "gaussian" exp(-(d / length)²).
    log: True makes the logarithm normal. `mean` is then the median, and `std` that of the natural logarithm.
    covariance: a matrix, in place of `std` and `length`. With `log`, it is that of the natural logarithms.
    draws: a row for each of your own draws, in place of all the above. The ensemble begins with them.
    low, high: bounds, as one number or one for each cell.
    unit: is shown beside its values.

    >>> Field([[0, 0], [0, 50], [50, 0]], mean=10, std=1.2, length=300, log=True)
    <Field of 3 cells>
    """

    points: Any = None
    mean: Any = attrs.field(default=None, kw_only=True)
    std: Any = attrs.field(default=None, kw_only=True)
    length: Any = attrs.field(default=None, kw_only=True)
    kind: str = attrs.field(default="exponential", kw_only=True)
    log: bool = attrs.field(default=False, kw_only=True)
    covariance: Any = attrs.field(default=None, kw_only=True)
    draws: Any = attrs.field(default=None, kw_only=True)
    low: Any = attrs.field(default=None, kw_only=True)
    high: Any = attrs.field(default=None, kw_only=True)
    unit: str | None = attrs.field(default=None, kw_only=True)

    def __repr__(self) -> str:
        try:
            return f"<Field of {Cells(self, 'a field').count} cells>"
        except (InvalidType, InvalidValue):
            return "<Field that is not valid>"


class NormalPrior(NamedTuple):
    """The prior of some cells, on the scale on which it is normal: the logarithm, for a log field."""

    mean: np.ndarray
    std: np.ndarray
    correlation: Correlation
    draws: np.ndarray | None = None  # the user's own


class Cells:
    """A field whose settings have been checked. `what` names it in messages."""

    def __init__(self, field: Field, what: str) -> None:
        self._what = what
        self.log = checks.as_flag(field.log, f"log of {what}")
        self.unit = None if field.unit is None else checks.as_text(field.unit, f"The unit of {what}")
        if field.kind not in _KINDS:
            raise unknown(f"kind of {what}:", field.kind, _KINDS)
        self._kind = field.kind
        self._refuse_contradictions(field)
        self._covariance = self._matrix(field.covariance, "covariance")
        self._draws = self._matrix(field.draws, "draws")
        is_a_count = field.points is not None and np.ndim(field.points) == 0
        self.points = None if is_a_count else self._matrix(field.points, "points")
        self.count = self._count(field)
        self._mean = self._for_each_cell(field.mean, "mean")
        self._std = self._for_each_cell(field.std, "std")
        self._low = self._for_each_cell(field.low, "low", may_be_infinite=True)
        self._high = self._for_each_cell(field.high, "high", may_be_infinite=True)
        self._lengths = self._checked_lengths(field)
        self._check_values()

    def _refuse_contradictions(self, field: Field) -> None:
        """A prior is stated in one of three ways: by draws, by a mean and a covariance, or by a mean and a std."""
        stated = [name for name in ("mean", "std", "length", "covariance", "draws") if getattr(field, name) is not None]
        if "draws" in stated:
            needed, allowed = ["draws"], ["draws"]
        elif "covariance" in stated:
            needed, allowed = ["mean"], ["covariance", "mean"]
        else:
            needed, allowed = ["mean", "std"], ["mean", "std", "length"]
        if extra := [name for name in stated if name not in allowed]:
            raise InvalidValue(f"The {self._what} has {allowed[0]}, so it takes no {extra[0]}.")
        if lacking := [name for name in needed if name not in stated]:
            raise InvalidValue(f"The {self._what} needs a {lacking[0]} for its prior.")

    def _matrix(self, given: Any, name: str) -> np.ndarray | None:
        """A setting as a matrix of finite floats, or None if it was not given. A flat list becomes one column."""
        if given is None:
            return None
        try:
            matrix = np.array(given, dtype=float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.ndim not in (1, 2) or not matrix.size:
            raise InvalidType(f"The {name} of the {self._what} must be a table of numbers, not {brief(given)}.")
        if not np.isfinite(matrix).all():
            row = np.argwhere(~np.isfinite(matrix))[0][0] + 1
            raise InvalidValue(f"In the {name} of the {self._what}, row {row} has a missing or infinite number.")
        return matrix.reshape(len(matrix), -1)

    def _count(self, field: Field) -> int:
        """The number of cells. The points give it, or else the covariance or the draws, or else the means."""
        matrix_name = "covariance" if self._draws is None else "draws"
        matrix = self._covariance if self._draws is None else self._draws  # a field never has both
        if self.points is not None:
            count = len(field.points)
        elif field.points is not None:
            count = checks.as_whole(field.points, f"The {self._what}", 1)
        elif matrix is not None:
            count = matrix.shape[1]
        elif np.ndim(field.mean) > 0:
            count = np.size(field.mean)
        else:
            raise InvalidValue(f"The {self._what} needs its points: their coordinates, or how many there are.")

        if matrix is not None and matrix.shape[1] != count:
            raise InvalidValue(
                f"The {self._what} has {count} points, but {matrix.shape[1]} columns in its {matrix_name}."
            )
        if count > limits.PARAMETERS:
            raise InvalidValue(f"The {self._what} has {count} cells; the limit is {limits.PARAMETERS}.")
        return count

    def _for_each_cell(self, given: Any, name: str, may_be_infinite: bool = False) -> np.ndarray | None:
        """A setting as a vector, with one number for all the cells or one for each. Gives None if it was not given."""
        if given is None:
            return None
        numbers = checks.as_vector(given, f"The {name} of the {self._what}")
        if len(numbers) not in (1, self.count):
            raise InvalidValue(f"The {self._what} has {self.count} cells, but {len(numbers)} numbers for its {name}.")
        if np.isnan(numbers).any() or (np.isinf(numbers).any() and not may_be_infinite):
            raise InvalidValue(f"The {name} of the {self._what} must be finite, not {brief(given)}.")
        return numbers

    def _checked_lengths(self, field: Field) -> np.ndarray | None:
        if field.length is None:
            if self.points is not None and field.std is not None:
                raise InvalidValue(f"The {self._what} needs a correlation length. 0 makes its cells independent.")
            return None
        lengths = checks.as_vector(field.length, f"The length of the {self._what}")
        if not (np.isfinite(lengths).all() and (lengths >= 0).all()):
            raise InvalidValue(f"The length of the {self._what} must be 0 or more, not {brief(field.length)}.")
        if lengths.any() and self.points is None:
            raise InvalidValue(f"The {self._what} has a length, so it needs the coordinates of its points.")
        if self.points is not None and len(lengths) not in (1, self.points.shape[1]):
            raise InvalidValue(f"The {self._what} has {self.points.shape[1]} coordinates, but {len(lengths)} lengths.")
        return lengths

    def _check_values(self) -> None:
        what = self._what
        # Some cells may be held constant by a std of 0, but not all.
        if self._std is not None and ((self._std < 0).any() or (self._std == 0).all()):
            raise InvalidValue(f"The std of the {what} must be above zero.")
        for name, values in (("mean", self._mean), ("draws", self._draws)):
            if values is None:
                continue
            if self.log and (values <= 0).any():
                raise InvalidValue(f"The {what} is on a log scale, so its {name} must be above zero.")
            if name == "mean" and ((values < self.low) | (values > self.high)).any():
                raise InvalidValue(f"The mean of the {what} lies outside its bounds.")
        if (self.low >= self.high).any():
            raise InvalidValue(f"The low bound of the {what} must lie below its high bound.")
        if self._covariance is not None or self._draws is not None:
            _ = self.prior  # setting it up checks the covariance or the draws

    @property
    def low(self) -> np.ndarray:
        low = np.broadcast_to(-np.inf if self._low is None else self._low, self.count)
        return np.where(self.log & (low <= 0), -np.inf, low)  # on a log scale, 0 is no bound

    @property
    def high(self) -> np.ndarray:
        return np.broadcast_to(np.inf if self._high is None else self._high, self.count)

    # The prior

    def _on_its_scale(self, values: np.ndarray) -> np.ndarray:
        return np.log(values) if self.log else values

    @functools.cached_property
    def prior(self) -> NormalPrior:
        """The cells' prior. It is set up only once, since that takes some seconds for a large field."""
        with self._naming_itself():
            if self._draws is not None:
                draws = self._on_its_scale(self._draws)
                return NormalPrior(*correlations.from_draws(draws), draws)
            assert self._mean is not None
            mean = np.broadcast_to(self._on_its_scale(self._mean), self.count)
            if self._covariance is not None:
                return NormalPrior(mean, *correlations.from_covariance(self._covariance))
            return NormalPrior(mean, self.spread, self._correlation_by_distance())

    @contextlib.contextmanager
    def _naming_itself(self) -> Iterator[None]:
        """Turn a ValueError from `correlations` into an error that names the field."""
        try:
            yield
        except ValueError as error:
            raise InvalidValue(f"In the {self._what}, {error}.") from None

    def _correlation_by_distance(self) -> Correlation:
        if self.points is None or self._lengths is None or not self._lengths.any():
            return correlations.independent(self.count)
        columns = []  # the coordinates, in units of their correlation lengths
        for coordinates, length in zip(self.points.T, np.broadcast_to(self._lengths, self.points.shape[1])):
            if length:
                columns.append((coordinates - coordinates.min()) / length)
            else:  # cells that differ in this coordinate are independent, as separate layers may be
                _, layer_of_cell = np.unique(coordinates, return_inverse=True)
                columns.append(_UNCORRELATED * layer_of_cell)
        return correlations.geostatistical(np.column_stack(columns), self._kind)

    @property
    def centre(self) -> np.ndarray:
        """Each cell's median under the prior, within the bounds."""
        if self._mean is not None:
            return np.broadcast_to(self._mean, self.count)
        return np.clip(np.exp(self.prior.mean) if self.log else self.prior.mean, self.low, self.high)

    @property
    def spread(self) -> np.ndarray:
        """Each cell's standard deviation under the prior, on the scale on which that is normal."""
        return self.prior.std if self._std is None else np.broadcast_to(self._std, self.count)

    def as_parameters(self) -> list[Real]:
        """A parameter for each cell. Cells with the same bounds and spread share one object."""

        @functools.cache
        def parameter(low: float, high: float, spread: float) -> Real:
            return Real(low, high, self.log, scale=spread or 1.0, unit=self.unit)

        return list(map(parameter, self.low.tolist(), self.high.tolist(), self.spread.tolist()))

    # As a study stores it

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        arrays = {
            "points": self.points,
            "mean": self._mean,
            "std": self._std,
            "length": self._lengths,
            "covariance": self._covariance,
            "draws": self._draws,
            "low": self._low,
            "high": self._high,
        }
        stored = {name: _stored(array) for name, array in arrays.items() if array is not None}
        return {"cells": self.count, "correlation": self._kind, "log": self.log, "unit": self.unit, "arrays": stored}


def field_from(description: Mapping[str, Any]) -> Field:
    """The field that a stored `Cells.description` describes."""
    arrays = {name: _restored(*stored) for name, stored in description["arrays"].items()}
    points = arrays.pop("points", description["cells"])  # without coordinates, it is the number of cells
    return Field(points, **arrays, kind=description["correlation"], log=description["log"], unit=description["unit"])


def _stored(array: np.ndarray) -> list[Any]:
    """An array as JSON can hold it: its shape, and its little-endian floats in base 64."""
    return [list(array.shape), base64.b64encode(array.astype("<f8").tobytes()).decode()]


def _restored(shape: list[int], text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)
