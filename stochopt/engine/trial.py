"""One run: a point, and what came of it."""

import math
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import as_constraints, as_number, as_vector
from ..core.errors import InvalidType, InvalidValue
from ..core.limits import OBSERVATIONS
from ..core.space import Space

PENDING, DONE, FAILED = "pending", "done", "failed"
Outputs = tuple[bytes | None, bytes | None]  # residuals and predictions


class Setting(NamedTuple):
    """What all the trials of a study share."""

    space: Space
    seed: int
    noisy: bool
    sign: float


class Outcome(NamedTuple):
    """A checked result, or the reason for a failure."""

    value: float | None
    residuals: np.ndarray | None = None
    predictions: np.ndarray | None = None
    constraints: np.ndarray | None = None
    reason: str | None = None


def failure(reason: object) -> Outcome:
    text = str(reason).encode(errors="replace").decode()
    return Outcome(None, reason=text if len(text) <= 4000 else f"{text[:2000]} ... {text[-2000:]}")


def checked_outcome(value: Any, residuals: Any = None, constraints: Any = None) -> Outcome:
    if residuals is not None:
        residuals = as_vector(residuals, "The residuals")
        if not 0 < len(residuals) <= 2 * OBSERVATIONS:
            raise InvalidValue(f"Tell 1 to {2 * OBSERVATIONS} residuals, not {len(residuals)}.")
        with np.errstate(all="ignore"):
            squares = float(residuals @ residuals)
        if not math.isfinite(squares):
            return failure("the residuals are not finite")
        value = squares if value is None else value
    elif value is None:
        raise InvalidType("The value must be one real number, not None. For a run that failed, use fail().")
    if type(value) is not float:
        value = float(value) if isinstance(value, float) else as_number(value, "The value")
    if constraints is not None:
        constraints = as_constraints(constraints)
        if not np.isfinite(constraints).all():
            return failure("a constraint is not finite")
    if not math.isfinite(value):
        return failure(f"the value is {value}")
    return Outcome(value, residuals, None, constraints)


class Trial:
    """A point handed out, and later its result.

    `status` is "pending", "done" or "failed"; `value` is None unless it is "done". `origin` is "method",
    "uniform" (an independent uniform seed), "start", "spare", "scout", "closing" or "added".
    """

    __slots__ = (
        *("id", "status", "value", "reason", "origin", "round", "holder", "violation"),
        *("_key", "_setting", "_constraints", "_size", "_outputs"),
    )

    def __init__(self, id: int, key: bytes, setting: Setting, origin: str, round: int | None) -> None:
        self.id = id
        self.status = PENDING
        self.value: float | None = None
        self.reason: str | None = None
        self.origin = origin
        self.round = round
        self.holder: str | None = None
        self.violation = 0.0
        self._key = key  # the point's bytes: no caller can change them, and they index duplicates
        self._setting = setting
        self._constraints: bytes | None = None
        self._size: int | None = None  # how many residuals
        self._outputs: Outputs | Callable[[int], Outputs] = (None, None)

    @property
    def x(self) -> Any:
        """A fresh copy, in the form that the objective receives."""
        return self._setting.space.decode(np.frombuffer(self._key))

    @property
    def seed(self) -> int:
        """For a stochastic simulator: the same for all trials, or fresh for each in a noisy study."""
        setting = self._setting
        return zlib.crc32(f"{setting.seed} {self.id if setting.noisy else ''}".encode()) % (2**31 - 1) + 1

    @property
    def residuals(self) -> np.ndarray | None:
        return None if self._size is None else _array(self._stored()[0])

    @property
    def predictions(self) -> np.ndarray | None:
        return _array(self._stored()[1]) if self.status == DONE else None

    @property
    def constraints(self) -> np.ndarray | None:
        return _array(self._constraints)

    @property
    def _point(self) -> np.ndarray:
        return np.frombuffer(self._key)

    def _stored(self) -> Outputs:
        return self._outputs(self.id) if callable(self._outputs) else self._outputs

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        # A copy sent to another process cannot reach our database.
        return None, {name: getattr(self, name) for name in self.__slots__} | {"_outputs": self._stored()}

    def __repr__(self) -> str:
        result = {PENDING: "pending", DONE: f"value={self.value!r}", FAILED: f"failed: {self.reason}"}
        return f"Trial(id={self.id}, x={self.x!r}, {result[self.status]})"


def _array(data: bytes | None) -> np.ndarray | None:
    return None if data is None else np.frombuffer(data)
