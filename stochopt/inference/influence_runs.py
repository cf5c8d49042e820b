"""The runs behind a measurement of sensitivity: how many there are, where they lie, and what they gave."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ..core import checks, limits
from ..core.errors import InvalidValue, listing, unknown
from ..core.parameters import Choice
from ..core.space import Space
from ..engine.context import Context
from ..engine.study import Study
from ..engine.tasks import Steps, TaskStart
from ..engine.trial import StudyTrial
from ..running.api import follow_up
from ..running.loop import Loop
from ..tables.reading import Reading
from . import sobol

_RUNS_FOR_EACH = {"sobol": 30, "morris": 10}  # times k + 1

ReadOutputs = Callable[[StudyTrial], np.ndarray | Reading | None]  # None if the trial lacks them


def planned_runs(k: int, method: str, budget: int | None) -> int:
    """How many runs a measurement takes, for k parameters."""
    if method not in _RUNS_FOR_EACH:
        raise unknown("method of sensitivity:", method, _RUNS_FOR_EACH)
    if budget is None:
        runs = _RUNS_FOR_EACH[method] * (k + 1)
    else:
        runs = checks.as_whole(budget, "budget", 2 * (k + 1))
    if runs > limits.SENSITIVITY_RUNS:
        raise InvalidValue(f"The budget is {runs:,} runs; the limit for sensitivity is {limits.SENSITIVITY_RUNS:,}.")
    refuse_too_many(runs, k, "parameters")
    return runs


def refuse_vast(space: Space, method: str) -> None:
    if space.fields:
        raise InvalidValue(
            f"Sensitivity varies each parameter alone over its bounds, which means nothing for the cells of the field "
            f"{listing(space.fields)}. The fit's map of the spread shows which cells the observations inform."
        )
    if space.is_vast and method == "sobol":
        raise InvalidValue(
            f"Sobol's indices take at most {limits.DENSE_PARAMETERS:,} parameters, and this study has {space.k:,}."
        )


def refuse_too_many(runs: int, count: int, what: str) -> None:
    if runs * count > limits.SENSITIVITY_NUMBERS:
        raise InvalidValue(
            f"{runs:,} runs of {count:,} {what} are {runs * count:,} numbers; the limit for sensitivity is "
            f"{limits.SENSITIVITY_NUMBERS:,}. Lower the budget, or take fewer {what}."
        )


class Cube:
    """The unit cube, laid over the bounds on each parameter's own scale. Points in it are called `units`."""

    def __init__(self, context: Context) -> None:
        space = context.constraints.space
        widths = space.high - space.low
        is_open_ended = np.isinf(widths) | (space.log & (space.low == 0))
        if is_open_ended.any():
            names = [space.free[axis] for axis in np.flatnonzero(is_open_ended)]
            raise InvalidValue(f"Sensitivity is measured over the bounds, so give both for {listing(names)}.")
        if context.constraints or not space.k:
            raise InvalidValue("Sensitivity needs free parameters that vary independently, so it takes no constraints.")
        self._domain = context.domain(None)
        self.k = space.k
        self.levels = np.where(space.discrete, widths + 1, 0.0)  # how many values each parameter has; 0 if it is real
        self.unordered = np.array([isinstance(space.parameters[name], Choice) for name in space.free])

    def points(self, units: np.ndarray) -> np.ndarray:
        return self._domain.to_points(self._domain.low + self._domain.width * units)

    def units(self, trials: Sequence[StudyTrial]) -> np.ndarray:
        points = np.reshape([trial.point for trial in trials], (-1, self.k))
        return (self._domain.to_search(points) - self._domain.low) / self._domain.width


@attrs.define
class Design:
    """The follow-up task that runs a fixed set of points."""

    points: np.ndarray
    trials: list[StudyTrial | None] = attrs.Factory(list)
    purpose: str = "sensitivity"

    def steps(self, context: Context, task_start: TaskStart) -> Steps[None]:
        self.trials = yield self.points


@attrs.define
class Sample:
    """The trials that have been made for one measurement, and their outputs."""

    study: Study
    loop: Loop
    cube: Cube
    budget: int
    read: ReadOutputs
    trials: list[StudyTrial | None] = attrs.Factory(list)  # one for each point, in their order
    readings: dict[int, Reading] = attrs.Factory(dict)  # by that place, for those that gave a result

    def make(self, units: np.ndarray) -> None:
        """The first runs go ahead of the rest, so that too many outputs are refused before the budget is spent."""
        ahead = 0 if self.trials else self.loop.workers
        for batch in (units[:ahead], units[ahead:]):
            if len(batch):
                self._make(self.cube.points(batch))

    def _make(self, points: np.ndarray) -> None:
        design = Design(points)
        follow_up(self.loop, self.study, design, TaskStart(points[0], len(self.study.trials), len(points)))
        for trial in design.trials:
            if reading := self.reading_of(trial):
                refuse_too_many(self.budget, len(reading.values), "outputs")
                self.readings[len(self.trials)] = reading
            self.trials.append(trial)

    def reading_of(self, trial: StudyTrial | None) -> Reading | None:
        if trial is None or trial.value is None:
            return None
        found = self.read(trial)
        if isinstance(found, np.ndarray):
            return Reading(found)
        return found

    @property
    def done(self) -> list[StudyTrial]:
        """The trials that gave a result."""
        return [trial for place, trial in enumerate(self.trials) if trial and place in self.readings]

    @property
    def nfailed(self) -> int:
        return len(self.trials) - len(self.readings)

    @property
    def first_failure(self) -> str:
        return next((trial.reason for trial in self.trials if trial and trial.reason), "its output was not stored")

    def require_enough(self) -> None:
        if len(self.readings) < sobol.fewest_runs(self.cube.k):
            count = f"{len(self.readings)} of {len(self.trials)}"
            raise InvalidValue(f"Only {count} runs gave a result. The first failure: {self.first_failure}")
