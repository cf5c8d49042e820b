"""What follows from an ensemble's members: intervals, predictions, and the warnings of its own checks."""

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
_ROUNDING = 1e-12  # of a bound, on the way through a logarithm and back
_MOST_ON_A_BOUND = 0.8  # of the members. Half are, by chance, where the prior is centred on a bound.
_MOST_NAMED = 5


class MemberRuns(NamedTuple):
    """The trials of an ensemble. The predictions have a row for each trial, and a column for each observation."""

    members: list[StudyTrial]
    predictions: np.ndarray
    prior_draws: list[StudyTrial]
    prior_predictions: np.ndarray


def points_of(trials: Sequence[StudyTrial], space: Space) -> np.ndarray:
    """The trials' points, as an array (trials, k)."""
    return np.reshape([trial.point for trial in trials], (len(trials), space.k))


def parameter_ends(samples: np.ndarray, space: Space, level: float) -> np.ndarray:
    """The ends (2, parameters) of the intervals, from `samples` with a column for each of the space's `names`.

    The ends keep within the bounds, and above 0 on a log scale.
    """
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
    """A posterior whose draws are an ensemble's members. Each is a run, so nothing is emulated."""

    def _ends(self, level: float) -> np.ndarray:
        return parameter_ends(self.samples, self._link.misfit.space, level)

    def _predicted(
        self, quantity: Quantity, level: float, measurement: bool | float | str, budget: int | None
    ) -> Prediction:
        noise = self._uncertainty.noise
        assert noise
        points = self._points
        if budget is not None:
            points = points[: checks.as_whole(budget, "budget", FEWEST_MEMBERS)]
        level = checks.as_probability(level, "level")
        prediction = over_members(quantity, points, level, noise.measurement(measurement, quantity.measurand))
        if self.reliable:
            return prediction
        warnings = ["The ensemble that it comes from failed its own test.", *prediction.warnings]
        return attrs.evolve(prediction, warnings=warnings)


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
    """The median, standard deviation and interval of n quantities, from the members' values (members, n).

    A value is NaN where a member has none. With a `measurement`, the figures are those of a new measurement.
    """
    noiseless = _statistics(values, level)
    if measurement is None:
        return noiseless
    low, high = _ends_of_measurements(noiseless, level, measurement)
    stderr = np.hypot(noiseless.stderr, measurement.stderr(noiseless.value))
    return Columns(noiseless.value, stderr, np.minimum(low, noiseless.low), np.maximum(high, noiseless.high))


def _statistics(values: np.ndarray, level: float) -> Columns:
    """The figures of each quantity, over the members that have a value for it. They are NaN if too few have one."""
    statistics = np.full((len(Columns._fields), values.shape[1]), np.nan)
    has_value = ~np.isnan(values)
    is_complete = has_value.all(axis=0)
    statistics[:, is_complete] = _statistics_of_complete(values[:, is_complete], level)
    has_enough = has_value.sum(axis=0) >= FEWEST_MEMBERS
    for quantity in np.flatnonzero(has_enough & ~is_complete):
        present = values[has_value[:, quantity], quantity]
        statistics[:, [quantity]] = _statistics_of_complete(present[:, None], level)
    return Columns(*statistics)


def _statistics_of_complete(values: np.ndarray, level: float) -> np.ndarray:
    """The median, standard deviation, low end and high end, as an array (4, n), of values that hold no NaN."""
    return np.vstack([np.median(values, axis=0), values.std(axis=0, ddof=1), interval_of_a_draw(values, level)])


def _ends_of_measurements(noiseless: Columns, level: float, measurement: Measurement) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high ends of the members' intervals, widened by the noise of a new measurement.

    The members may lie further to one side. So each end is widened by itself, as the end of a normal interval.
    """
    median = noiseless.value
    quantiles = np.full(len(median), two_sided_quantile(level, np.inf))
    std_below = (median - noiseless.low) / quantiles
    std_above = (noiseless.high - median) / quantiles
    low, _ = measurement.interval(median, std_below, level, quantiles)
    _, high = measurement.interval(median, std_above, level, quantiles)
    return low, high


def share_held(runs: MemberRuns, data: Observations, part: Part, noise: FittedNoise, level: float) -> float:
    """Of a series' held-out observations, the share within the interval of a new measurement. NaN if it has none."""
    is_held: list[bool] = []
    for rows, measurement in measurements_of(part, data, noise):
        _, _, low, high = columns_over(runs.predictions[:, rows], level, measurement)
        observed = data.values[rows]
        is_within = (low <= observed) & (observed <= high)
        has_interval = ~np.isnan(low + high)
        is_held += is_within[has_interval].tolist()
    return float(np.mean(is_held)) if is_held else np.nan


# The ensemble's own checks


class Diagnosis(NamedTuple):
    chi_square: float  # the median, over the members, of chi² divided by the number of observations
    warnings: list[str]


def diagnose(members: Members, runs: MemberRuns, misfit: Misfit, noise: EnsembleNoise) -> Diagnosis:
    """How well the members fit, and every reason to doubt them."""
    typical = typical_of([trial.residuals for trial in runs.members if trial.id not in members.prior_ids])

    def whitened(trials: list[StudyTrial]) -> np.ndarray:
        """The trials' residuals in units of the noise, as an array (trials, fitted observations)."""
        rows = np.array([noise.whitened(trial.residuals, typical) for trial in trials if trial.residuals is not None])
        for group, factor in zip(noise.estimated, members.noise_factors):
            rows[:, group] /= factor
        return rows[:, : len(misfit.rows)]  # any further residuals are those of priors

    warnings = list(members.warnings)
    fit = smoother_checks.misfit_of_members(whitened(runs.members))
    if set(members.ids) & set(members.prior_ids):
        warnings.append("The members have not yet left their draws from the prior, so the intervals are the prior's.")
    elif fit.is_poor:
        warnings.append(
            f"The members fit poorly: their median chi-square is {fit.median:.3g} for each observation, where about 1 "
            "is due. Raise the budget. If that does not help, doubt the sigmas, the prior or the model."
        )
    if len(runs.members) < _ENOUGH_MEMBERS:
        warnings.append(f"With only {len(runs.members)} members the intervals are rough. Raise the budget.")
    if runs.prior_draws:
        out_of_reach = smoother_checks.out_of_reach(whitened(runs.prior_draws))
        if len(out_of_reach):
            warnings.append(_warning_of_unreached(misfit.rows[out_of_reach], misfit.observations))
    return Diagnosis(fit.median, warnings)


def _warning_of_unreached(rows: np.ndarray, data: Observations) -> str:
    return (
        f"No draw from the prior comes near {len(rows)} of the observations: "
        f"{listing(_names_of(rows, data), _MOST_NAMED)}. "
        "The fit may be distorted to reach them. Widen the prior, or doubt those observations or the model."
    )


def warnings_of_intervals(runs: MemberRuns, data: Observations, space: Space) -> list[str]:
    """Of single intervals that are not to be trusted, though the ensemble as a whole may be sound."""
    warnings = []
    # A row that no member reaches is not scored, and has a warning of its own.
    is_lacking = np.isnan(runs.predictions[:, data.held_out])
    lacking = is_lacking[:, ~is_lacking.all(axis=0)].any(axis=1).sum()
    if lacking:
        warnings.append(
            f"{lacking} of the {len(runs.members)} members have no prediction for some held-out observations, since "
            "those runs have failed or are still to be made. The share within the 95% interval is of the others."
        )
    points = points_of(runs.members, space)
    shares = [np.isclose(points, bound, rtol=_ROUNDING, atol=0).mean(axis=0) for bound in (space.low, space.high)]
    if pinned := [space.free[axis] for axis in np.flatnonzero(np.max(shares, axis=0) > _MOST_ON_A_BOUND)]:
        warnings.append(
            f"Nearly all the members lie on a bound of {listing(pinned, _MOST_NAMED)}, so the interval there "
            "is too narrow. Widen that bound if you can."
        )
    return warnings


def _names_of(rows: np.ndarray, data: Observations) -> list[str]:
    """A name for each of these observations, such as "head at row 3"."""
    names = []
    for part in data.parts:
        for place in np.flatnonzero(np.isin(part.rows, rows)):
            key = f"row {place + 1}" if part.keys is None else label_of(part.keys[place])
            names.append(f"{part.name} at {key}")
    return names
