"""Profile-likelihood intervals, which hold where the model is too curved for the linear formula.

A *refit* holds one parameter and fits the others again. Its *root* is the square root of the rise in chi-square over
the best fit. An interval ends where the root reaches Student's quantile, the *goal*. For a linear model the root is
the distance in standard errors, so secant iterations on it need few refits.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..calibration.misfit import Misfit
from ..core.errors import InvalidValue, counted, unknown
from ..core.formatting import Table, for_notebook, rounded
from ..core.parameters import Real
from ..core.space import Space
from ..engine.context import Context
from ..engine.keywords import Keywords
from ..engine.result import ResultData
from ..engine.study import engine_of
from ..engine.tasks import Steps, TaskStart
from ..engine.trial import StudyTrial
from ..numerics.batches import side_by_side
from ..running.api import follow_up
from ..running.loop import Loop
from .descents import descent
from .fit_warnings import is_exact
from .old_profiles import take_in_old_refits
from .refits import Refit, Refits
from .study_link import StudyLink
from .uncertainty import Uncertainty

# These are rules of thumb.
_REFITS = 6  # for each end of each interval
_NO_NOISE = 1e-7  # of the observations: a search stops at an exact fit about here
_BETTER = 0.02  # in chi-square: a refit that gains so much shows that the fit had not converged
_CLOSE_ENOUGH = 0.01  # of the goal
_RUNS_FOR_EACH = 8  # free parameter, in one refit
_MOST_GROWTH = 4  # times the distance of the refit from which the next is extrapolated


class ProfileEnds(dict[str, tuple[float, float]]):
    """(low, high) by name. A notebook shows it as a table."""

    def __init__(self, ends: Mapping[str, Sequence[float]], best: Mapping[str, float] | None = None) -> None:
        super().__init__({name: (low, high) for name, (low, high) in dict(ends).items()})
        self._best = best or {}

    def _repr_html_(self) -> str:
        return for_notebook([table_of_ends(self)])


def table_of_ends(ends: ProfileEnds) -> Table:
    """An end lies about two standard errors from the best fit, which decides its digits."""
    rows = [["parameter", "low", "high"]]
    for name, pair in ends.items():
        best = ends._best.get(name, math.nan)
        rows.append([name, *(rounded(end, abs(end - best) / 2) for end in pair)])
    return rows


class Profile:
    """Holds each parameter ever farther off and fits the rest again, until the fit is significantly worse."""

    def __init__(
        self,
        basis: ResultData,
        link: StudyLink,
        uncertainty: Uncertainty,
        model: Callable[..., Any],
        level: float,
        parameters: str | Sequence[str] | None,
    ) -> None:
        misfit, space = link.misfit, link.misfit.space
        if objection := misfit.noise.why_no_likelihood(bool(misfit.priors)):
            raise InvalidValue(f"A profile needs a likelihood. {objection}")
        if uncertainty.whole is None:
            raise InvalidValue(f"A profile needs a fit with error bars. {' '.join(uncertainty.warnings)}")
        if basis.setting.noisy:
            raise InvalidValue("A profile needs runs that repeat, and these are noisy. Use sample().")
        self._names = _chosen(parameters, space)
        self._basis, self._link, self._model = basis, link, model
        self._task = _ProfileTask(basis.runs[0], self._names, misfit, uncertainty, level)
        self.cost = 2 * len(self._names) * _REFITS * self._task.runs_each
        self.nfev = 0

    def __repr__(self) -> str:
        return f"Profiling {counted(len(self._names), 'parameter')} costs at most {self.cost} runs, beyond the budget."

    def run(
        self,
        *,
        workers: int | None = None,
        executor: Any = None,
        timeout: float | None = None,
        on_error: str = "raise",
        vectorized: bool = False,
        callback: Callable[[Any], Any] | None = None,
        progress: bool | None = False,
    ) -> ProfileEnds:
        """Make the runs, which are kept in the fit's study. The keywords are those of `minimize`.

        Gives (low, high) by name. An end is infinite if the data allow the bound, and NaN if it was not found.
        """
        loop = Loop(self._model, Keywords.among(locals()))
        study = self._link.study(self._basis)
        engine = engine_of(study)
        take_in_old_refits(engine, self._task.purpose)
        follow_up(loop, study, self._task, TaskStart(self._task.best.point, len(study.trials), self.cost))
        self.nfev = sum(trial.purpose == self._task.purpose for trial in engine.ledger.trials)
        return ProfileEnds(self._task.ends, self._basis.by_name())


def _chosen(parameters: str | Sequence[str] | None, space: Space) -> list[str]:
    """The names of the parameters to profile: by default all that are free and real."""
    real = [name for name in space.free if isinstance(space.parameters[name], Real)]
    if parameters is None:
        return real
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    for name in names:
        if name not in real:
            raise unknown("free real parameter", name, real)
    return names


class _Rung(NamedTuple):
    """A refit, seen from the best fit."""

    distance: float
    root: float  # infinite if no run gave a result
    point: np.ndarray | None = None


@attrs.define
class _ProfileTask:
    best: StudyTrial
    names: list[str]
    misfit: Misfit
    uncertainty: Uncertainty
    level: float
    ends: dict[str, tuple[float, float]] = attrs.Factory(dict)
    purpose: str = "profile"

    @property
    def runs_each(self) -> int:
        k = self.best.setting.space.k
        return _RUNS_FOR_EACH * k if k > 1 else 1

    @property
    def _is_exact(self) -> bool:
        return self.best.predictions is not None and is_exact(self.misfit, self.best.predictions, _NO_NOISE)

    def steps(self, context: Context, task_start: TaskStart) -> Steps[None]:
        found = yield from side_by_side(self._end(context, name, side) for name in self.names for side in (-1, 1))
        self.ends = dict(zip(self.names, zip(found[::2], found[1::2])))
        context.ledger.findings.own(Refits).ends.update({name: list(ends) for name, ends in self.ends.items()})

    def _end(self, context: Context, name: str, side: int) -> Steps[float]:
        """The lower (side -1) or upper (+1) end of an interval, going on from any refits that the study holds."""
        space, best = self.best.setting.space, self.best.point
        axis = space.free.index(name)
        room = space.high[axis] - best[axis] if side > 0 else best[axis] - space.low[axis]
        if room <= 0:
            return side * math.inf
        if self.misfit.noise.estimated_count and self._is_exact:  # the noise is estimated as 0
            return float(best[axis])

        goal = float(self.uncertainty.quantiles(self.level, np.eye(space.k)[[axis]])[0])
        distance, drift = self._linear_guess(axis, side, goal, room)
        rungs = self._stored_rungs(context, name, side)
        for refits_left in range(_REFITS, -1, -1):
            if rungs:
                nearest = min(rungs, key=lambda rung: abs(rung.root - goal))
                distance, is_bracketed = _next_distance(rungs, goal, room)
                if not is_bracketed and max(rung.distance for rung in rungs) >= room:
                    return side * math.inf
                if abs(nearest.root - goal) < _CLOSE_ENOUGH * goal:
                    break
                if not refits_left:
                    if not is_bracketed:
                        return math.nan
                    break
                if nearest.point is not None:
                    drift = (nearest.point - best) / nearest.distance
            start = np.clip(best + distance * drift, space.low, space.high)
            refit = yield from self._refit(context, name, start)
            rungs.append(self._rung(context, refit, axis))
        return float(best[axis] + side * distance)

    def _linear_guess(self, axis: int, side: int, goal: float, room: float) -> tuple[float, np.ndarray]:
        """The distance to the end by the error bars, and how far all the parameters drift for each unit of it."""
        covariances = np.nan_to_num(self.uncertainty.covariance[axis], posinf=0)
        stderr = math.sqrt(covariances[axis])
        if stderr:
            return min(goal * stderr, room), side * covariances / covariances[axis]
        # Without an error bar, it moves alone: by a tenth of the room, or by its own size if that is less.
        size = abs(self.best.point[axis]) or room
        return min(room / 10, size), side * np.eye(len(covariances))[axis]

    def _stored_rungs(self, context: Context, name: str, side: int) -> list[_Rung]:
        axis = self.best.setting.space.free.index(name)
        return [
            self._rung(context, refit, axis)
            for refit in context.ledger.findings.own(Refits).made
            if refit.parameter == name and side * (refit.value - self.best.point[axis]) > 0
        ]

    def _rung(self, context: Context, refit: Refit, axis: int) -> _Rung:
        distance = abs(refit.value - self.best.point[axis])
        trial = None if refit.best is None else context.ledger.trials[refit.best]
        if trial is None or trial.value is None or self.best.value is None:
            return _Rung(distance, math.inf)
        unit = self.misfit.noise.chi_square_unit(self.best.value, len(self.misfit.rows) - len(trial.point))
        if trial.value < self.best.value - _BETTER * unit:
            raise InvalidValue(
                f"A better fit lies at {trial.x}, and is now the study's answer. Raise the budget and run again."
            )
        rise = np.sum(self._standardised(trial) ** 2) - np.sum(self._standardised(self.best) ** 2)
        return _Rung(distance, math.sqrt(max(0.0, rise)), trial.point)

    def _standardised(self, trial: StudyTrial) -> np.ndarray:
        """Its errors under the noise levels that the error bars rest on, so that the two agree on a linear model."""
        assert self.uncertainty.noise and trial.predictions is not None
        return np.concatenate(
            [*self.uncertainty.noise.blocks(trial.predictions), self.misfit.prior_residuals(trial.point)]
        )

    def _refit(self, context: Context, name: str, start: np.ndarray) -> Steps[Refit]:
        value = float(start[self.best.setting.space.free.index(name)])
        best = yield from descent(context, start, self.runs_each, held=name, errors_of=self._standardised)
        refit = Refit(name, value, best)
        context.ledger.findings.own(Refits).made.append(refit)
        return refit


def _next_distance(rungs: list[_Rung], goal: float, room: float) -> tuple[float, bool]:
    """Where the root should reach the goal, and whether a refit that gave a result lies beyond that."""
    ladder = sorted([_Rung(0.0, 0.0), *rungs], key=lambda rung: rung.distance)
    beyond = next((place for place, rung in enumerate(ladder) if rung.root >= goal), None)
    if beyond is None:
        near, far = ladder[-2:]
    else:
        near, far = ladder[beyond - 1], ladder[beyond]

    if near.root < far.root < math.inf:  # the secant
        share = (goal - near.root) / (far.root - near.root)
    elif beyond is None:  # the profile is flat so far, so go as far as is allowed
        share = math.inf
    else:  # the farther refit failed, so bisect
        share = 0.5
    distance = near.distance + share * (far.distance - near.distance)
    is_bracketed = beyond is not None and far.root < math.inf
    return min(distance, _MOST_GROWTH * far.distance, room), is_bracketed
