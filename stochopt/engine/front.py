"""The result of a study with several objectives."""

import math
from typing import Any

import attrs
import numpy as np

from ..core import abridging, checks
from ..core.errors import InvalidValue, counted
from ..core.formatting import show
from ..numerics import fronts
from ..numerics.arrays import TINY
from .result import Result, Summary, basis_of, fields_of
from .trial import StudyTrial, Trial

_SHOWN = 12  # of the front's trials


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Front(Result):
    """A `Result` whose `front` lists the trials that no other betters in every objective, from the best in the first.

    `x` is a compromise among them: the one that is nearest to the best in all. `fun` is NaN.
    """

    front: list[Trial]

    @property
    def direction(self) -> list[str]:
        """Of each objective."""
        return ["minimize" if sign > 0 else "maximize" for sign in self._basis.setting.objectives.values()]

    def hypervolume(self, reference: Any) -> float:
        """The volume that the front dominates, up to a `reference`: the worst value of interest in each objective."""
        signs = np.array(list(self._basis.setting.objectives.values()))
        corner = checks.as_vector(reference, "The reference")
        if len(corner) != len(signs) or not np.isfinite(corner).all():
            raise InvalidValue(f"The reference must be {len(signs)} finite numbers, one for each objective.")
        return fronts.hypervolume(_objectives(self._trials(), len(signs)) * signs, corner * signs)

    def _trials(self) -> list[StudyTrial]:
        return [self._basis.trials[trial.id] for trial in self.front]

    def _summary(self) -> Summary:
        plain, setting = super()._summary(), self._basis.setting
        trials = self._trials()
        objectives = _objectives(trials, len(setting.objectives)).tolist()
        evenly_spaced = np.linspace(0, len(trials) - 1, min(len(trials), _SHOWN))
        names, rows = abridging.listed_names(setting.space), []
        for place in np.unique(evenly_spaced.round().astype(int)):
            parameters = abridging.value_texts(setting.space, trials[place].point, names).values()
            rows.append([str(trials[place].id), *map(show, objectives[place]), *parameters])
        front = [{"id": trial.id, "x": trial.x, "objectives": values} for trial, values in zip(trials, objectives)]
        return plain._replace(
            table=[["parameter", "a compromise"], *plain.table[1:]],
            facts={"front": f"{counted(len(trials), 'trial')}, {len(rows)} shown", "runs": plain.facts["runs"]},
            json=plain.json | {"front": front},
            details=[["trial", *setting.objectives, *names], *rows] if rows else [],
        )


def _objectives(trials: list[StudyTrial], count: int) -> np.ndarray:
    """As they were told: a row of `count` for each trial."""
    return np.frombuffer(b"".join(trial.told_objectives or b"" for trial in trials)).reshape(-1, count)


def _nearest_to_ideal(values: np.ndarray) -> int:
    """The row of a front (n, objectives) that is nearest to the least of each column, in shares of their ranges."""
    shares = (values - values.min(axis=0)) / (np.ptp(values, axis=0) + TINY)
    return int(np.linalg.norm(shares, axis=1).argmin())


def with_front(result: Result) -> Front:
    basis = basis_of(result)
    signs = list(basis.setting.objectives.values())
    feasible = [trial for trial in basis.trials if trial.value is not None and not trial.violation]
    values = _objectives(feasible, len(signs)) * signs
    rows = fronts.undominated(values)
    front: list[Trial] = [feasible[row] for row in rows]
    fields = fields_of(result)
    fields |= {"fun": math.nan, "fun_stderr": None, "converged": False}
    if front:
        compromise = feasible[rows[_nearest_to_ideal(values[rows])]]
        fields |= {"x": compromise.x, "basis": basis._replace(point=compromise.point, runs=[compromise])}
    return Front(**fields, front=front)
