"""What follows from an ensemble's members: intervals, predictions, and the warnings of its own checks."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..calibration.ensemble_noise import EnsembleNoise
from ..calibration.fitted_noise import FittedNoise
from ..calibration.held_out_noise import measurements_of
from ..calibration.matching import label_of
from ..calibration.measurement import Measurement
from ..calibration.misfit import Misfit
from ..calibration.observations import Observations, Part
from ..core import checks
from ..core.ensembles import typical_of
from ..core.errors import InvalidValue, RunFailed, listing
from ..core.space import Space
from ..engine.members import Members
from ..engine.trial import StudyTrial
from ..numerics import smoother_checks
from ..numerics.distributions import two_sided_quantile
from ..numerics.sample_intervals import interval_of_a_draw
from .posterior import Posterior
from .prediction import Columns, Prediction, prediction_of, stacked, subject
from .quantities import Quantity

FEWEST_MEMBERS = 2  # that have a spread
_ENOUGH_MEMBERS = 20  # with fewer, a standard deviation is uncertain by more than a sixth
_OBSERVATIONS_NAMED = 5


class MemberRuns(NamedTuple):
    """The trials of an ensemble. The predictions have a row for each trial, and a column for each observation."""

    members: list[StudyTrial]
    predictions: np.ndarray
    prior_draws: list[StudyTrial]
    prior_predictions: np.ndarray


def points_of(trials: Sequence[StudyTrial], space: Space) -> np.ndarray:
    return np.reshape([trial.point for trial in trials], (len(trials), space.k))


def parameter_ends(samples: np.ndarray, space: Space, level: float) -> np.ndarray:
    """The ends (2, parameters) of the intervals. They keep within the bounds, and above 0 on a log scale."""
    free = set(space.free)
    is_free = np.array([name in free for name in space.names])
    is_log = np.zeros(len(is_free), dtype=bool)
    is_log[is_free] = space.log
    on_own_scale = samples.copy()
    on_own_scale[:, is_log] = np.log(samples[:, is_log])
    ends = interval_of_a_draw(on_own_scale, checks.as_probability(level, "level"))
    ends[:, is_log] = np.exp(ends[:, is_log])
    ends[:, is_free] = np.clip(ends[:, is_free], space.low, space.high)
    return ends


@attrs.frozen(repr=False, eq=False, kw_only=True)
class MembersPosterior(Posterior):
    """One whose draws are an ensemble's members. Each is a run, so nothing is emulated."""

    def _ends(self, level: float) -> np.ndarray:
        return parameter_ends(self.samples, self._link.misfit.space, level)

    def _predicted(
        self, quantity: Quantity, level: float, measurement: bool | float | str, budget: int | None
    ) -> Prediction:
        noise = self._uncertainty.noise
        assert noise
        points = self._points if budget is None else self._points[: checks.as_whole(budget, "budget", FEWEST_MEMBERS)]
        found = over_members(quantity, points, checks.as_probability(level, "level"), noise.measurement(measurement))
        if self.reliable:
            return found
        return attrs.evolve(found, warnings=["The ensemble that it comes from failed its own test.", *found.warnings])


# Predictions


def over_members(quantity: Quantity, points: np.ndarray, level: float, measurement: Measurement | None) -> Prediction:
    """The quantity's median, standard deviation and interval over the members at these points."""
    found = quantity.values(points)
    failures = [each for each in found if isinstance(each, RunFailed)]
    if 2 * len(failures) >= len(found):
        raise InvalidValue(f"Most of the runs for the prediction failed. The first: {failures[0]}")
    values = stacked(found)
    values = np.where(np.isfinite(values), values, np.nan)
    warnings = list(measurement.warnings) if measurement else []
    lacking = np.isnan(values).sum(axis=0)
    if lacking.any():
        warnings.append(
            f"{subject(quantity, lacking > 0)} has no value at up to {lacking.max()} of the {len(values)} members. "
            "The interval is of the others."
        )
    return prediction_of(quantity, level, columns_over(values, level, measurement), warnings)


def columns_over(values: np.ndarray, level: float, measurement: Measurement | None = None) -> Columns:
    """From the members' values (members, n), which are NaN where a member has none."""
    columns = np.full((len(Columns._fields), values.shape[1]), np.nan)
    has_value = ~np.isnan(values)
    is_complete = has_value.all(axis=0)
    columns[:, is_complete] = _columns_of_complete(values[:, is_complete], level)
    for place in np.flatnonzero(~is_complete & (has_value.sum(axis=0) >= FEWEST_MEMBERS)):
        columns[:, [place]] = _columns_of_complete(values[has_value[:, place], place, None], level)
    true = Columns(*columns)
    if measurement is None:
        return true
    low, high = _ends_of_measurements(true, level, measurement)
    stderr = np.hypot(true.stderr, measurement.stderr(true.value))
    return Columns(true.value, stderr, np.minimum(low, true.low), np.maximum(high, true.high))


def _columns_of_complete(values: np.ndarray, level: float) -> np.ndarray:
    return np.vstack([np.median(values, axis=0), values.std(axis=0, ddof=1), interval_of_a_draw(values, level)])


def _ends_of_measurements(true: Columns, level: float, measurement: Measurement) -> tuple[np.ndarray, np.ndarray]:
    """The members may lie further to one side, so each end of their interval is widened by itself."""
    quantiles = np.full(len(true.value), two_sided_quantile(level, np.inf))
    low, _ = measurement.interval(true.value, (true.value - true.low) / quantiles, level, quantiles)
    _, high = measurement.interval(true.value, (true.high - true.value) / quantiles, level, quantiles)
    return low, high


def share_held(runs: MemberRuns, data: Observations, part: Part, noise: FittedNoise, level: float) -> float:
    """Of a series' held-out observations, the share within the interval of a new measurement. NaN if it has none."""
    is_held: list[bool] = []
    for rows, measurement in measurements_of(part, data, noise):
        _, _, low, high = columns_over(runs.predictions[:, rows], level, measurement)
        observed = data.values[rows]
        is_held += ((low <= observed) & (observed <= high))[~np.isnan(low + high)].tolist()
    return float(np.mean(is_held)) if is_held else np.nan


# Its own checks


class Checked(NamedTuple):
    chi_square: float  # the members' median, for each observation
    warnings: list[str]


def checked(found: Members, runs: MemberRuns, misfit: Misfit, noise: EnsembleNoise) -> Checked:
    typical = typical_of([trial.residuals for trial in runs.members if trial.id not in found.prior_ids])
    whitened = functools.partial(_whitened, noise, found.noise_factors, typical, len(misfit.rows))
    warnings = list(found.warnings)
    fit = smoother_checks.misfit_of_members(whitened(runs.members))
    if set(found.ids) & set(found.prior_ids):
        warnings.append("The members have not yet left their draws from the prior, so the intervals are the prior's.")
    elif fit.is_poor:
        warnings.append(
            f"The members fit poorly: their median chi-square is {fit.median:.3g} for each observation, where about 1 "
            "is due. Raise the budget. If that does not help, doubt the sigmas, the prior or the model."
        )
    if len(runs.members) < _ENOUGH_MEMBERS:
        warnings.append(f"With only {len(runs.members)} members the intervals are rough. Raise the budget.")
    far = smoother_checks.out_of_reach(whitened(runs.prior_draws)) if runs.prior_draws else np.zeros(0, int)
    if len(far):
        warnings.append(
            f"No draw from the prior comes near {len(far)} of the observations: "
            f"{listing(_names_of(misfit.rows[far], misfit.observations), _OBSERVATIONS_NAMED)}. "
            "The fit may be distorted to reach them. Widen the prior, or doubt those observations or the model."
        )
    return Checked(fit.median, warnings)


def _whitened(
    noise: EnsembleNoise, factors: list[float], typical: np.ndarray | None, count: int, trials: list[StudyTrial]
) -> np.ndarray:
    """A row for each trial, with its residuals in units of the noise, at the `count` observations."""
    rows = np.array([noise.whitened(trial.residuals, typical) for trial in trials if trial.residuals is not None])
    for group, factor in zip(noise.estimated, factors):
        rows[:, group] /= factor
    return rows[:, :count]


def _names_of(rows: np.ndarray, data: Observations) -> list[str]:
    names = []
    for part in data.parts:
        for place in np.flatnonzero(np.isin(part.rows, rows)):
            key = f"row {place + 1}" if part.keys is None else label_of(part.keys[place])
            names.append(f"{part.name} at {key}")
    return names
