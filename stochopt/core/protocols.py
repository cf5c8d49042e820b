"""The five kinds of component, and the two records that they share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from .ensembles import Noise, Prior
from .memory import Memories
from .records import Record, Records


class Point(NamedTuple):
    """An evaluated point."""

    x: np.ndarray
    value: float  # infinite if it breaks a constraint
    objective: float  # the value whatever the constraints say
    violation: float
    residuals: np.ndarray | None
    constraints: np.ndarray | None
    id: int

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: constraints come first."""
        return self.violation, self.objective


class History(Protocol):
    """Every trial of the study, in the search's own coordinates and sign. It is read-only, and never saved.

    That includes earlier stages' trials, added results and idle workers' runs. Remember ids, not copies.
    """

    @property
    def ids(self) -> np.ndarray:
        """The ids of the finished trials, in order."""

    @property
    def x(self) -> np.ndarray:
        """Their points, a row for each."""

    @property
    def values(self) -> np.ndarray:
        """Their values: infinite where a run failed or broke a constraint."""

    @property
    def pending(self) -> np.ndarray:
        """The points that are under way, a row for each."""

    @property
    def objectives(self) -> np.ndarray:
        """Their objectives, a column for each, all to be minimised. A row is infinite where `values` is."""

    def at(self, ids: Sequence[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the values of these trials."""

    def residuals(self, ids: Sequence[int] | np.ndarray) -> np.ndarray | None:
        """A row for each of these trials, NaN where it has none. None if no residuals were told.

        Where the noise is estimated with the fit, all are weighed by that of the first.
        """

    def point(self, id: int) -> Point:
        """Everything that is known of one trial."""


_NOTHING = np.empty(0)


@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class Round:
    """One round's seeds, and a row for each point that the course has paid for so far.

    `points` are the points as evaluated: inside the bounds and constraints, with integers rounded.
    `values` is infinite where the run failed or broke a constraint.
    """

    seeds: np.ndarray
    points: np.ndarray = _NOTHING
    values: np.ndarray = _NOTHING
    results: list[Point] = attrs.Factory(list)  # everything known of each point
    batches: int = 0  # how many batches have their values
    notes: dict[str, Any] = attrs.Factory(dict)  # messages by name; `put` and `get` pass them by type
    _records: Records = attrs.Factory(Records)
    is_uniform: bool = False  # its seeds are independent and uniform over the box

    def put(self, record: object) -> None:
        """Leave a record for the rest of this round, in place of any other of its type."""
        self._records.put(record)

    def get(self, kind: type[Record]) -> Record | None:
        """The record of this type that was put, if one was."""
        return self._records.find(kind)

    def order(self) -> list[int]:
        """The points' indexes, best first."""
        ranks = [(result.violation, result.objective) for result in self.results]
        return sorted(range(len(ranks)), key=ranks.__getitem__)

    @property
    def best(self) -> Point:
        return self.results[self.order()[0]]

    @property
    def residuals(self) -> np.ndarray | None:
        """A row for each point, NaN where it failed; None when no residuals were told."""
        told = [result.residuals for result in self.results]
        size = next((len(row) for row in told if row is not None), None)
        if size is None:
            return None
        return np.array([np.full(size, np.nan) if row is None else row for row in told])


@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class Search:
    """Where a search stands. The compass writes it and the other components read it.

    Positions are in the user's units (the logarithm for a log parameter), and values are minimised.
    `step`, `shape` and `sigma` are shares of each side of the box.
    """

    # The problem.
    low: np.ndarray
    high: np.ndarray
    width: np.ndarray
    bounds: np.ndarray  # two rows: `low` and `high` as the user gave them, infinite where those were invented
    scale: np.ndarray  # the size of a change that matters. A course that has measured it may set a new array.
    discrete: np.ndarray  # true for an axis that is rounded to whole numbers
    choices: np.ndarray  # true for such an axis whose numbers stand for choices, and so have no order
    noisy: bool
    workers: int
    sign: float  # -1 if the user maximises: value * sign is what they see
    allows: Callable[[np.ndarray], np.ndarray]  # which rows meet the cheap constraints; costs no run
    rng: np.random.Generator
    history: History
    _memories: Memories
    # Kept by the compass.
    centre: np.ndarray
    region_low: np.ndarray
    region_high: np.ndarray
    step: float | None = None  # None until a compass sets it
    shape: np.ndarray | None = None  # a step is step * width * (shape @ z)
    bias: np.ndarray | None = None
    model: dict[str, Any] | None = None  # a local model, such as a Jacobian or a quadratic
    estimate: np.ndarray | None = None  # the answer under noise, if it is not the centre
    converged: str | None = None  # why the compass has nowhere left to go
    rough: bool = False  # roughness or a kink, and not a smooth minimum, has ended it
    # Kept by the engine.
    sigma: float = 0.0
    best: Point | None = None
    record: float = float("inf")  # the whole study's best value, which a restart has to beat
    negligible: float = 0.0  # a gain that is not worth a run, in a calibration that ends when it has converged
    lead: Point | None = None  # a new best from outside this search, such as an added result
    last: Round | None = None
    rounds: int = 0
    spent: int = 0
    budget: int | None = None
    restarts: int = 0
    elapsed: float = 0.0  # seconds since the study was opened
    # Kept by the compass of an ensemble. The study's intervals then come from these trials.
    members: list[int] = attrs.Factory(list)  # the id of each member's latest trial
    prior_runs: list[int] = attrs.Factory(list)  # the ids of the trials that are draws of the prior
    noise_factors: list[float] = attrs.Factory(list)  # one for each of `noise.estimated`
    warnings: list[str] = attrs.Factory(list)  # reasons to doubt the members
    cache: dict[Any, Any] = attrs.Factory(dict)  # for what a component can work out again. It is never saved.
    _prior: Callable[[], Prior] | None = None
    _noise: Callable[[], Noise] | None = None

    @property
    def prior(self) -> Prior:
        """Of the parameters. It raises `InvalidValue` if they have none, so read it in `prepare`."""
        assert self._prior
        return self._prior()

    @property
    def noise(self) -> Noise:
        """Of the observations. It raises `InvalidValue` if the study has no noise level."""
        assert self._noise
        return self._noise()

    @property
    def k(self) -> int:
        return len(self.low)

    @property
    def horizon(self) -> int:
        """The runs to plan for: the budget, or 1000 for each parameter when there is none."""
        return self.budget or 1000 * self.k

    @property
    def progress(self) -> float:
        """From 0 to 1 over the horizon. It stays at 1 if the budget grows later."""
        return min(1.0, self.spent / self.horizon)

    def state(self, component: object, kind: type[Record]) -> Record:
        """The component's own record of this type, made on first use and saved with the study.

        `kind` is an attrs class or a dataclass whose fields all have defaults. They may hold numeric
        arrays, numbers, texts, lists, dicts, and the records that their annotations name.
        """
        return self._memories.of(component).records.own(kind)

    def memory(self, component: object) -> dict[str, Any]:
        """The component's own dict, saved with the study: arrays, numbers, texts, lists and dicts."""
        return self._memories.of(component).loose


class SmoothingSchedule(Protocol):
    """The component of a `Method` that says how much to blur the objective in each round."""

    def sigma(self, search: Search) -> float:
        """How much blur, now, as a share of each side of the box?"""


class SeedDistribution(Protocol):
    """The component of a `Method` that draws the points from which a round begins."""

    def draw(self, search: Search) -> np.ndarray:
        """Where does this round begin? An (n, k) array. With `overlap`, n = 0 waits for an earlier round."""


class CourseShape(Protocol):
    """The component of a `Method` that chooses the points to run, from the round's seeds."""

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        """Which points do we pay for? An (m, k) array. Called after each batch until it gives None."""


class CompassRule(Protocol):
    """The component of a `Method` that learns from a round, and moves the `Search`."""

    def update(self, search: Search, round: Round) -> None:
        """What did we learn; where to next? `search.best` is set, and includes this round."""


class Pause(str):
    """A reason to stop that lies outside the search, such as the clock. Running the study again goes on."""


class StoppingRule(Protocol):
    """The component of a `Method`, or of a study, that ends the search."""

    def check(self, search: Search) -> str | None:
        """Are we done, and why?"""
