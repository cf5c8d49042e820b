"""A trial: a point that was asked for, and what came of it."""

import abc
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.abridging import in_one_line
from ..core.checks import as_constraints, as_number, as_vector
from ..core.errors import InvalidType, InvalidValue, counted
from ..core.formatting import visible
from ..core.limits import OBSERVATIONS
from ..core.space import Space
from ..storage.runs import RunResult, seed_of_run
from ..storage.schema import Scores
from .request import Request

PENDING, DONE, FAILED, SUPERSEDED = "pending", "done", "failed", "superseded"
SEARCH, ANSWER = "search", "answer"  # two purposes of a trial; a follow-up task names its own


class Setting(NamedTuple):
    """What all the trials of a study share."""

    space: Space
    seed: int
    noisy: bool
    sign: float  # of the value, which with several objectives is the first of them
    objectives: Mapping[str, float]  # each one's sign, by its name; empty if there is one value
    largest_seed: int
    model_takes_seed: bool

    @classmethod
    def of(cls, request: Request, space: Space) -> "Setting":
        if isinstance(request.direction, str):
            sign, objectives = sign_of(request.direction), {}
        else:
            objectives = {name: sign_of(direction) for name, direction in request.direction}
            sign = next(iter(objectives.values()))
        takes_seed = "seed" in request.fingerprint.placeholders and "seed" not in space.names
        return cls(space, request.seed, request.noisy, sign, objectives, request.largest_seed, takes_seed)

    @property
    def seed_for_predictions(self) -> int:
        """Their runs share one, so that a noisy model's noise cancels in their differences."""
        return seed_of_run(self.seed, 0 if self.noisy else None, self.largest_seed)


def sign_of(direction: str) -> float:
    return 1.0 if direction == "minimize" else -1.0


class Outcome(NamedTuple):
    """A checked result, or the reason for a failure."""

    value: float | None
    residuals: np.ndarray | None = None
    predictions: np.ndarray | None = None
    constraints: np.ndarray | None = None
    reason: str | None = None
    objectives: np.ndarray | None = None
    results: tuple[RunResult, ...] = ()  # of the runs behind it, where they hold more than the fields above
    is_partial: bool = False  # it is of one experiment, and has no value


class SetAside(NamedTuple):
    """A trial that a revision has set aside, as it was."""

    space: Space
    point: np.ndarray
    value: float | None
    revision: int  # the last under which it counted


def failure(reason: object) -> Outcome:
    text = visible(str(reason).encode(errors="replace").decode())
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


def checked_objectives(values: Any, names: Mapping[str, float], constraints: Any = None) -> Outcome:
    """From numbers in the objectives' order."""
    if isinstance(values, float) and math.isnan(values):
        return failure("the value is nan")
    objectives = as_vector(values, "The objectives")
    if len(objectives) != len(names):
        raise InvalidValue(f"This study has {len(names)} objectives, but was told {counted(len(objectives), 'value')}.")
    if not np.isfinite(objectives).all():
        return failure("an objective is not finite")
    outcome = checked_outcome(float(objectives[0]), None, constraints)
    return outcome if outcome.value is None else outcome._replace(objectives=objectives)


class Trial(abc.ABC):
    """A point handed out, and later its result.

    status: "pending", "done", "failed", or "superseded" if a revision has set it aside.
    value: None unless it is "done". reason: why it failed. violation: how far it is from meeting the constraints.
    purpose: "search", "answer" (to value an estimate), "error bars", "profile", "posterior" or "sensitivity".
    origin: where the point came from: "method", "uniform" (an independent uniform seed), "start", "spare" (for an
        idle worker), "scout" (tried until a first run works), "closing", "added", or "follow-up" (beyond the budget).
    """

    __slots__ = ("id", "status", "value", "reason", "origin", "purpose", "round", "holder", "violation")
    id: int
    status: str
    value: float | None
    reason: str | None
    origin: str
    purpose: str
    round: int | None
    holder: str | None
    violation: float

    @property
    @abc.abstractmethod
    def x(self) -> Any:
        """A fresh copy of the point, in the form that the objective receives."""

    @property
    @abc.abstractmethod
    def seed(self) -> int:
        """For a stochastic simulator: the same for all trials, or fresh for each in a noisy study."""

    @property
    @abc.abstractmethod
    def residuals(self) -> np.ndarray | None:
        """The residuals that were told, or that a calibration worked out."""

    @property
    @abc.abstractmethod
    def predictions(self) -> np.ndarray | None:
        """In a calibration, the prediction for each observation."""

    @property
    @abc.abstractmethod
    def objectives(self) -> np.ndarray | None:
        """In a study of several objectives, their values. `value` is then the first of them."""

    @property
    @abc.abstractmethod
    def constraints(self) -> np.ndarray | None:
        """The constraints' values that were told with the result."""

    def __repr__(self) -> str:
        done = f"value={self.value!r}" if self.objectives is None else f"objectives={self.objectives.tolist()}"
        result = {DONE: done, FAILED: f"failed: {self.reason}"}
        return f"Trial(id={self.id}, x={self._x_text()}, {result.get(self.status, self.status)})"

    def _x_text(self) -> str:
        return repr(self.x)


class StudyTrial(Trial):
    """A trial as the engine sees it. What this adds is no part of the public surface."""

    __slots__ = (
        *("key", "setting", "told_constraints", "size", "scores", "set_aside", "told_objectives"),
        *("revision", "problem", "first_key", "repeat", "began", "ended"),
    )

    def __init__(
        self, id: int, key: bytes, setting: Setting, origin: str, round: int | None, purpose: str, revision: int
    ) -> None:
        self.id, self.origin, self.round, self.purpose = id, origin, round, purpose
        self.status, self.violation = PENDING, 0.0
        self.value = self.reason = self.holder = None
        self.key = key  # the point's bytes: no caller can change them, and they index duplicates
        self.setting = setting
        self.revision, self.problem = revision, 0  # of the request, when it was asked for
        self.first_key: bytes | None = None  # its point at that time, if a revision has changed the axes
        self.repeat = id if setting.noisy else None  # tells its runs from others at the same point
        self.told_constraints: bytes | None = None
        self.size: int | None = None  # how many residuals
        self.scores: Scores | Callable[[int], Scores] = (None, None)
        self.set_aside: SetAside | None = None
        self.told_objectives: bytes | None = None
        # By the clock, in a stored study. They only show its progress, and no result depends on them.
        self.began: float | None = None
        self.ended: float | None = None

    @property
    def point(self) -> np.ndarray:
        return np.frombuffer(self.key)

    def was_at(self, key: bytes) -> bool:
        """Was this its point before a revision?"""
        return key == self.first_key or (self.set_aside is not None and key == self.set_aside.point.tobytes())

    @property
    def is_budgeted(self) -> bool:
        return self.origin not in ("added", "follow-up")

    @property
    def x(self) -> Any:
        if self.set_aside:
            return self.set_aside.space.decode(self.set_aside.point)
        return self.setting.space.decode(np.frombuffer(self.key))

    def _x_text(self) -> str:
        space, point = self.setting.space, self.point
        if self.set_aside:
            space, point = self.set_aside.space, self.set_aside.point
        return f"<{in_one_line(space, point)}>" if space.is_vast else repr(self.x)

    @property
    def seed(self) -> int:
        return seed_of_run(self.setting.seed, self.repeat, self.setting.largest_seed)

    @property
    def residuals(self) -> np.ndarray | None:
        return None if self.size is None else _array(self._stored()[0])

    @property
    def predictions(self) -> np.ndarray | None:
        return _array(self._stored()[1]) if self.status == DONE else None

    @property
    def constraints(self) -> np.ndarray | None:
        return _array(self.told_constraints)

    @property
    def objectives(self) -> np.ndarray | None:
        return _array(self.told_objectives)

    def _stored(self) -> Scores:
        return self.scores(self.id) if callable(self.scores) else self.scores

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        # A copy sent to another process cannot reach our database.
        names = (*Trial.__slots__, *StudyTrial.__slots__)
        return None, {name: getattr(self, name) for name in names} | {"scores": self._stored()}


def as_bytes(array: np.ndarray | None) -> bytes | None:
    return None if array is None else array.tobytes()


def _array(data: bytes | None) -> np.ndarray | None:
    return None if data is None else np.frombuffer(data)
