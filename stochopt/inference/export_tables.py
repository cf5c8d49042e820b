"""A result's trials, and a fit's observations, as rows of cells. The first row holds the titles."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ..calibration.matching import label_of
from ..calibration.observations import Observations, Part
from ..core.errors import InvalidValue
from ..core.space import Space
from ..engine.front import Front
from ..engine.result import Result, basis_of
from ..engine.trial import StudyTrial
from .ensemble_fit import member_runs_of
from .ensembles import columns_over
from .fit import Fit, as_scored, scored_of

Cells = list[object]  # None is an empty cell


def trial_rows(result: Result, only_front: bool) -> Iterator[Cells]:
    """A row for each trial, or for each on the front of several objectives. Each is made when it is asked for."""
    basis = basis_of(result)
    space, objectives = basis.setting.space, list(basis.setting.objectives)
    trials = basis.trials
    # A trial that was set aside may have parameters that a revision has removed.
    earlier_spaces = dict.fromkeys(trial.set_aside.space for trial in trials if trial.set_aside)
    names = list(dict.fromkeys(name for each in (space, *earlier_spaces) for name in each.names))
    if only_front:
        if not objectives:
            raise InvalidValue("Only a study with several [[objectives]] has a front.")
        front = result.front if isinstance(result, Front) else []
        trials = [trials[each.id] for each in front]
    rows = (_trial_row(trial, space, names, len(objectives)) for trial in trials)
    return itertools.chain([_trial_titles(names, objectives)], rows)


def _trial_titles(names: list[str], objectives: list[str]) -> Cells:
    """A title that is also a parameter's name gets a prefix."""

    def distinct(prefix: str, *titles: str) -> list[str]:
        return [f"{prefix}:{title}" if title in names else title for title in titles]

    values = distinct("objective", *objectives) or distinct("trial", "value")
    return [*distinct("trial", "id", "status"), *values, *names, *distinct("trial", "violation", "origin", "reason")]


def _trial_row(trial: StudyTrial, space: Space, names: list[str], objective_count: int) -> Cells:
    """A trial that a revision set aside has the parameters and the value that it had."""
    if trial.set_aside:
        x, value = trial.set_aside.space.by_name(trial.set_aside.point), trial.set_aside.value
    else:
        x, value = space.by_name(trial.point), trial.value
    if trial.objectives is not None:
        values = trial.objectives.tolist()
    elif objective_count:
        values = [None] * objective_count
    else:
        values = [value]
    return [trial.id, trial.status, *values, *map(x.get, names), trial.violation, trial.origin, trial.reason]


def observation_rows(fit: Result) -> list[Cells]:
    """A row for each observation, beside the answer's prediction, and the 95% band of an ensemble's members."""
    scored = scored_of(fit) if isinstance(fit, Fit) else None
    if not isinstance(fit, Fit) or scored is None or np.isnan(fit.rmse):
        raise InvalidValue("--fit needs a calibration in which a run has given a prediction for each observation.")
    data, predictions, estimates = scored.data, scored.predictions, as_scored(fit, fit.series)
    titles: Cells = ["series", "key", "observed", "simulated", "residual", "sigma", "weight", "used", "unit"]
    has_validation = bool(data.held_out.any())
    rows = [[*titles, "held_out"] if has_validation else titles]
    band = np.empty((len(data.values), 0))
    if runs := member_runs_of(fit):
        columns = columns_over(runs.predictions, 0.95)
        band = np.column_stack([columns.low, columns.high])
        rows[0] += ["low_95", "high_95"]
    held_out = _held_out_keys(data)
    for part in data.scored_parts:
        sigmas = _sigmas_of(part, data, estimates.get(part.name, {}), predictions)
        for place, row in enumerate(part.rows.tolist()):
            is_left_out = not (data.used[row] or data.held_out[row])
            if is_left_out and not data.weight[row] and (part.name, _key_of(part, place)) in held_out:
                continue  # a case holds it out in a table of its own, which gives its row
            observed, simulated = data.values[row], predictions[row]
            numbers = (observed, simulated, observed - simulated, sigmas[place], data.weight[row])
            cells = [None if np.isnan(number) else float(number) for number in numbers]
            rows.append([part.name, _key_of(part, place), *cells, int(data.used[row]), part.member.data.unit])
            if has_validation:
                rows[-1].append(int(data.held_out[row]))
            rows[-1] += [None if np.isnan(end) else end for end in band[row].tolist()]
    return rows


def _held_out_keys(data: Observations) -> set[tuple[str, float | str]]:
    """The series and the key of each row in a case's held-out tables."""
    parts = [part for part in data.scored_parts if part.member.title and part.keys is not None]
    return {(part.name, _key_of(part, place)) for part in parts for place in range(len(part.rows))}


def _sigmas_of(part: Part, data: Observations, estimates: Mapping[str, float], predictions: np.ndarray) -> np.ndarray:
    """The standard deviation of each of a series' observations, given or estimated. NaN if it is neither."""
    if part.has_sigma:
        sigmas = data.sigma[part.rows]
    else:
        sigmas = np.full(len(part.rows), estimates.get("sigma", np.nan))
    relative = estimates.get("relative_sigma", part.member.data.relative_sigma)
    if not relative:
        return sigmas
    if isinstance(relative, str):  # it was to be estimated, but the fit has no error bars
        return np.full(len(part.rows), np.nan)
    return np.hypot(np.nan_to_num(sigmas), relative * predictions[part.rows])


def _key_of(part: Part, place: int) -> float | str:
    """A number stays one. A series without keys counts its rows from 1."""
    if part.keys is None:
        return place + 1
    key = part.keys[place]
    return key if isinstance(key, int | float) else label_of(key)
