"""The charts of any study: the course of its search, and its front. `series_charts` has those of a fit's series."""

import numpy as np

from ..core.errors import InvalidValue, unknown
from ..core.parameters import Choice
from ..engine.front import Front
from ..engine.members import Members
from ..engine.result import Result, basis_of
from ..engine.trial import Trial
from ..inference.ensemble_fit import EnsembleFit
from ..inference.fit import Fit
from ..inference.member_figures import member_figures
from .layers import DATA, FAILED, MODEL, PRIOR, Chart, Layer

# These are chosen by eye.
_DECADES = 100.0  # runs' values that span this factor get a log axis
_LOG_SPAN = 50.0  # a parameter whose bounds span this factor gets one too
BINS = 25  # of a histogram
_AROUND_THE_FRONT = 1.5  # of its extent, from its mean: runs beyond that are left out


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def histogram(values: np.ndarray, bins: np.ndarray, colour: str, label: str = "") -> Layer:
    density = np.histogram(values, bins, density=True)[0]
    return Layer("steps", np.append(bins[0], bins), np.concatenate([[0], density, [0]]), colour, label)


def _values(result: Result) -> np.ndarray:
    """Of each trial. NaN where it has none, or broke a constraint."""
    return np.array([None if trial.violation else trial.value for trial in result.trials], dtype=float)


def _of_values(result: Result, places: np.ndarray, xlabel: str) -> Chart:
    """Each run's value against its place, and a tick along the foot for each failure."""
    values = _values(result)
    failed = np.flatnonzero([trial.status == "failed" for trial in result.trials])
    good = np.flatnonzero(np.isfinite(values))
    layers = [Layer("dots", places[good], values[good], DATA, "run")]
    if len(failed):
        layers.append(Layer("ticks", places[failed], np.zeros(len(failed)), FAILED, "failed"))
    is_log = bool(len(good) and values[good].min() >= 0 and values[good].max() > _DECADES * values[good].min())
    return Chart(layers, xlabel, "criterion" if isinstance(result, Fit) else "value", ylog=is_log)


def convergence(result: Result) -> Chart:
    runs, sign = np.arange(1, len(result.trials) + 1), basis_of(result).setting.sign
    chart = _of_values(result, runs, "run")
    if members := basis_of(result).findings.find(Members):
        return _of_an_ensemble(chart, members)
    best = sign * np.fmin.accumulate(sign * _values(result))
    corners = np.flatnonzero((np.diff(best, prepend=np.nan) != 0) | (runs == len(runs)))
    return chart._replace(layers=[*chart.layers, Layer("steps", runs[corners], best[corners], MODEL, "best so far")])


def _of_an_ensemble(chart: Chart, members: Members) -> Chart:
    """Its runs by their part. An ensemble does not seek the best value, so that gets no line."""
    runs, *failures = chart.layers
    is_member = np.isin(runs.x - 1, members.ids)
    is_draw = np.isin(runs.x - 1, members.prior_ids) & ~is_member
    parts = [(is_draw, PRIOR, "draw from the prior"), (~is_draw & ~is_member, DATA, "on the way")]
    parts.append((is_member, MODEL, "member"))
    layers = [Layer("dots", runs.x[own], runs.y[own], colour, label) for own, colour, label in parts if own.any()]
    return chart._replace(layers=layers + failures)


def correlations(result: Result) -> tuple[list[str], np.ndarray]:
    """The names of the parameters that have error bars, and their matrix. Of an ensemble, only the listed ones."""
    names, matrix = [], np.empty((0, 0))
    if isinstance(result, EnsembleFit):
        members = member_figures(basis_of(result))
        if members and (axes := members.listed_axes()):
            with np.errstate(all="ignore"):
                matrix = np.atleast_2d(np.corrcoef(members.points[:, list(axes.values())], rowvar=False))
            names = list(axes)
    elif isinstance(result, Fit):
        names, matrix = basis_of(result).setting.space.names, result.correlation
    kept = np.flatnonzero(np.isfinite(np.diag(matrix)))
    return [names[place] for place in kept], matrix[np.ix_(kept, kept)]


def points(result: Result, parameter: str | None) -> Chart:
    basis = basis_of(result)
    space = basis.setting.space
    name = next(iter(space.free), None) if parameter is None else parameter
    if name not in space.free:
        raise unknown("free parameter", name, space.free)
    axis, about = space.free.index(name), space.parameters[name]
    places = np.array([trial.point[axis] for trial in basis.trials])
    chart = _of_values(result, places, with_unit(name, space.unit_of(name)))
    if basis.point is not None:
        chart.layers.append(Layer("upright", basis.point[[axis]], np.zeros(1), MODEL))
    if isinstance(about, Choice):
        return chart._replace(xticks=[str(choice) for choice in about.choices])
    return chart._replace(xlog=bool(space.log_axes(_LOG_SPAN)[axis] and space.high[axis] > 0))


def front(result: Result, across: int = 0, up: int = 1) -> Chart:
    if not isinstance(result, Front):
        raise InvalidValue("This plot needs a study with several objectives.")
    names = list(basis_of(result).setting.objectives)

    def places_of(trials: list[Trial]) -> np.ndarray:
        return np.array([trial.objectives for trial in trials]).reshape(-1, len(names))[:, [across, up]]

    runs = places_of([trial for trial in result.trials if trial.value is not None and not trial.violation])
    best = places_of(result.front)
    if len(best) > 1:  # poor runs far behind the front would shrink it to a dot
        is_near = np.abs(runs - best.mean(axis=0)) <= _AROUND_THE_FRONT * np.ptp(best, axis=0)
        runs = runs[is_near.all(axis=1)]
    layers = [
        Layer("dots", runs[:, 0], runs[:, 1], "#aaaaaa", "run"),
        Layer("dots", best[:, 0], best[:, 1], MODEL, "front"),
    ]
    return Chart(layers, names[across], names[up])
