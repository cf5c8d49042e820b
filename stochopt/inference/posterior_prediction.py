"""Predictions over a posterior's draws. The quantity is run at a few of them, and emulated at the rest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..calibration.measurement import Measurement, ends_of
from ..core import checks
from ..core.errors import InvalidValue, RunFailed, listing
from ..numerics import emulator
from ..numerics.arrays import TINY
from ..numerics.designs import farthest, squared_distances
from .prediction import Columns, Prediction, prediction_of, stacked, subject
from .quantities import Quantity
from .sampling import own_trials

# These are rules of thumb.
_HELD_OUT = 4  # one run in so many tests the emulator, before the last one learns from all
_LEAST_RUNS = 4  # with a value, for an emulator and its test
_MOST_ERROR = 0.15  # of the interval's nearer half, or of a far run's distance from the median
_FARTHEST = 6.0  # standard deviations: a stored run beyond this would only bend the emulator
_CANDIDATES = 20  # draws for each run, from which those that lie farthest apart are run
_ROUND_OFF = 1e-12  # of a value
_MEASUREMENTS = 100_000  # in all, to draw for the quantiles of new measurements, unless the values are very many


class PosteriorDraws(NamedTuple):
    points: np.ndarray
    place: Callable[[np.ndarray], np.ndarray]  # gives coordinates in which the error bars are a unit sphere
    freedoms: list[float]  # of each of the fit's estimates of a noise level


class _Emulated(NamedTuple):
    values: np.ndarray  # a row for each draw; NaN where the quantity has no value
    errors: np.ndarray  # for each value, as the test showed them: a share of the interval


def over_draws(
    quantity: Quantity, draws: PosteriorDraws, runs: int, level: float, measurement: Measurement | None
) -> Prediction:
    """The quantity's median, standard deviation and interval over the draws, from at most so many new `runs`."""
    level = checks.as_probability(level, "level")
    left_out = _leave_out_held_out_experiments(quantity)
    z = draws.place(draws.points)
    points = _design(quantity, draws, z, runs)
    found = quantity.values(points)
    failures = sum(isinstance(each, RunFailed) for each in found)
    if 2 * failures >= len(points):
        raise InvalidValue("Most of the runs for the prediction failed.")
    spread = z.std(axis=0)
    rng = np.random.default_rng(0)
    emulated = _emulated(draws.place(points) / spread, stacked(found), z / spread, rng)
    warnings = left_out + _warnings(quantity, emulated)
    if measurement:
        warnings += measurement.warnings

    columns = np.full((len(Columns._fields), emulated.values.shape[1]), np.nan)
    repeats = max(1, _MEASUREMENTS // emulated.values.size)  # new measurements for each draw
    for place, column in enumerate(emulated.values.T):
        has_value = np.isfinite(column)
        if not has_value.any():
            continue
        sample = column[has_value]
        median = np.median(sample)
        if measurement:
            inflation = _inflation(np.tile(z[has_value], (repeats, 1)), draws.freedoms, measurement.source, rng)
            sample = measurement.draw(np.tile(sample, repeats), inflation, rng)
            if np.isfinite(sample).any():
                sample = sample[np.isfinite(sample)]
        columns[:, place] = median, sample.std(), *ends_of(sample, level)
    return prediction_of(quantity, level, Columns(*columns), warnings)


def _leave_out_held_out_experiments(quantity: Quantity) -> list[str]:
    """A posterior does not run those, so an output that is asked for by name is of the others. Gives a warning."""
    fitted = quantity.engine.scoring.required
    held_out = [experiment for experiment in quantity.by_experiment if experiment not in fitted]
    if not held_out:
        return []
    cause = f"The posterior makes no runs of {listing(held_out)}, since nothing there is fitted."
    if len(held_out) == len(quantity.by_experiment):
        raise InvalidValue(f"{cause} Give a function in place of the name, or use the fit's `predict`.")
    for experiment in held_out:
        del quantity.by_experiment[experiment]
    return [f"{cause} The prediction is of {listing(list(quantity.by_experiment))} alone."]


def _design(quantity: Quantity, draws: PosteriorDraws, z: np.ndarray, runs: int) -> np.ndarray:
    """Where to take the quantity: at the posterior's own trials if they hold it, and else at draws far apart."""
    own = [trial for trial in own_trials(quantity.engine.ledger) if trial.size]
    points = np.reshape([trial.point for trial in own], (-1, draws.points.shape[1]))
    deviations = (draws.place(points) - z.mean(axis=0)) / z.std(axis=0)
    near = points[np.abs(deviations).max(axis=1) < _FARTHEST]
    is_enough = len(near) >= runs // 2 or (quantity.loop is None and len(near))
    if is_enough and not quantity.cost(near):
        return near
    return draws.points[[0, *farthest(z[: _CANDIDATES * runs], z[:1], runs - 1)]]


def _emulated(x: np.ndarray, values: np.ndarray, at: np.ndarray, rng: np.random.Generator) -> _Emulated:
    """From the runs' `values` (runs, n) at their coordinates `x`, the values `at` the draws' coordinates.

    Values that are missing in the same runs share an emulator. A draw has a value if its nearest run has one.
    """
    emulated = _Emulated(np.full((len(at), values.shape[1]), np.nan), np.zeros(values.shape[1]))
    nearest = squared_distances(at, x).argmin(axis=1)
    patterns, pattern_of_column = np.unique(np.isfinite(values), axis=1, return_inverse=True)
    for pattern, has_value in enumerate(patterns.T):
        rows = np.flatnonzero(has_value[nearest])
        columns = np.flatnonzero(pattern_of_column.ravel() == pattern)
        if not len(rows):
            continue
        if has_value.sum() < _LEAST_RUNS:  # each draw takes its nearest run's value, which nothing can test
            emulated.values[np.ix_(rows, columns)] = values[np.ix_(nearest[rows], columns)]
            emulated.errors[columns] = np.inf
            continue
        own = _on_the_better_scale(x[has_value], values[np.ix_(has_value, columns)], at[rows], rng)
        emulated.values[np.ix_(rows, columns)], emulated.errors[columns] = own
    return emulated


def _on_the_better_scale(x: np.ndarray, values: np.ndarray, at: np.ndarray, rng: np.random.Generator) -> _Emulated:
    """A quantity that keeps one sign may span decades. It is then its logarithm that can be emulated."""
    plain = _tested(x, values, at, lambda y: y, rng)
    has_one_sign = (values > 0).all(axis=0) | (values < 0).all(axis=0)
    columns = np.flatnonzero(has_one_sign & (plain.errors > _MOST_ERROR / 10))
    if len(columns):
        signs = np.sign(values[0, columns])
        logged = _tested(x, np.log(signs * values[:, columns]), at, lambda y: signs * np.exp(y), rng)
        is_better = logged.errors < plain.errors[columns]
        plain.values[:, columns[is_better]] = logged.values[:, is_better]
        plain.errors[columns[is_better]] = logged.errors[is_better]
    return plain


def _tested(
    x: np.ndarray, y: np.ndarray, at: np.ndarray, undo: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> _Emulated:
    """Emulate the runs' values `y`, at their points `x`, and give the quantity `at` the draws.

    `undo` turns such values back into the quantity. What the test shows the emulator to miss is added as scatter.
    """
    is_test = np.arange(len(x)) % _HELD_OUT == _HELD_OUT - 1
    sizes = y.std(axis=0) + TINY
    scaled = (y - y[0]) / sizes
    learned = emulator.likeliest(x[~is_test], scaled[~is_test], has_trend=True)
    guesses = y[0] + sizes * learned.mean(x[is_test])
    missed = np.sqrt(np.mean((guesses - y[is_test]) ** 2, axis=0))
    final = emulator.fitted(x, scaled, learned.kernel, has_trend=True, steps=10)
    values = undo(y[0] + sizes * final.mean(at) + missed * rng.standard_normal((len(at), 1)))

    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    truths = undo(y[is_test])
    # An error matters beside the interval's shorter half; but far out in a tail, beside that run's own distance.
    yardsticks = np.maximum(np.abs(truths - median), np.minimum(median - low, high - median))
    errors = np.abs(undo(guesses) - truths) / (yardsticks + _ROUND_OFF * np.abs(truths) + TINY)
    return _Emulated(values, np.nan_to_num(np.sqrt(np.mean(errors**2, axis=0)), nan=np.inf))


def _inflation(z: np.ndarray, freedoms: list[float], source: int | None, rng: np.random.Generator) -> np.ndarray:
    """For each draw, a noise level over its estimate, from the scaled inverse chi-square of Jeffreys's prior."""
    if source is None or not freedoms or freedoms[source] == np.inf:
        return np.ones(len(z))
    freedom = freedoms[source]
    if len(freedoms) > 1:
        return np.sqrt(freedom / rng.chisquare(freedom, len(z)))
    # With one level for all, a draw that fits worse goes with a larger noise.
    return np.sqrt((freedom + np.sum(z**2, axis=1)) / rng.chisquare(freedom + z.shape[1], len(z)))


def _warnings(quantity: Quantity, emulated: _Emulated) -> list[str]:
    warnings = []
    lacking = np.mean(np.isnan(emulated.values), axis=0)
    if lacking.any():
        warnings.append(
            f"{subject(quantity, lacking > 0)} has no value at about {max(lacking.max(), 0.01):.0%} of the draws. "
            "The interval is of the others."
        )
    if (failed := emulated.errors > _MOST_ERROR).any():
        warnings.append(
            f"{subject(quantity, failed)} comes from an emulator that failed its test on fresh runs. The interval "
            "includes its error, which may be the simulator's own scatter. Raise the budget."
        )
    return warnings
