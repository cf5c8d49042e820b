"""Predictions from a fit's error bars: the quantity's slopes carry the parameters' covariance over to it."""

from typing import NamedTuple

import numpy as np

from ..calibration.measurement import Measurement
from ..core import checks
from ..core.errors import InvalidValue, RunFailed, listing
from ..numerics.digits import last_digit
from ..numerics.steps import STEP_OF_A_SCALE
from .prediction import Columns, Prediction, prediction_of, subject
from .quantities import Quantity
from .uncertainty import Uncertainty, Variance, quantiles_of

_ROUND_OFF = 1e-15  # of a value
_SHORTEST = 1e-6  # of a parameter's scale: an exact fit has no standard errors to move by
_NEGLIGIBLE = 0.01  # of a prediction's standard error
_NOTICEABLE = 0.1  # of it: a smaller error adds less than 1% to the variance
_CURVED = 0.3  # of it, as the bend over one standard error: the interval's ends are then off by more than one
_CLOSE = 0.3  # standard errors from the answer, within which a smooth quantity is straight
_SCATTER_PLACES = np.array([0.03, -0.03, 0.06, -0.06])  # standard errors along a line


class _Local(NamedTuple):
    """A quantity near the answer. Each array has an entry, or a row, for each of its values."""

    values: np.ndarray
    gradients: np.ndarray
    scatter: Variance  # of the simulator's own output between close points
    bend: np.ndarray  # the largest departure from a straight line over one standard error, where that was seen


def cost(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> int:
    """In new runs, but for the few that measure a scatter if the others hint at one."""
    if _from_stored(quantity, uncertainty):
        return 0
    points = [*_probes(quantity, answer, uncertainty), *_neighbours(quantity, answer).values()]
    return quantity.cost(np.unique(points, axis=0))


def linear(
    quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty, level: float, measurement: Measurement | None
) -> Prediction:
    level = checks.as_probability(level, "level")
    stored = _from_stored(quantity, uncertainty)
    local = stored or _from_probes(quantity, answer, uncertainty)
    values, gradients = local.values, local.gradients
    variances = uncertainty.parts(gradients) + ([local.scatter] if local.scatter.values.any() else [])

    # The standard error of the true value: from what the data determine, unless it depends on something else too.
    determined = np.sqrt(uncertainty.seen_variances(gradients) + local.scatter.values)
    is_open = uncertainty.are_blind(gradients, np.maximum(_NEGLIGIBLE * determined, _float_error(values)))
    stderr = np.where(is_open, uncertainty.unknown_variance**0.5, determined)
    warnings = _warnings(quantity, local, determined, is_open, uncertainty)
    warnings += _of_whole_numbers(quantity, answer, values, may_run=stored is None)

    if measurement is None:
        quantiles = quantiles_of(level, variances)
        columns = Columns(values, stderr, values - quantiles * stderr, values + quantiles * stderr)
    else:
        scatter = measurement.stderr(values)
        quantiles = quantiles_of(level, _with_measurement(variances, scatter, measurement))
        columns = Columns(values, np.hypot(stderr, scatter), *measurement.interval(values, stderr, level, quantiles))
        warnings += measurement.warnings
        if (is_outside := np.isfinite(values) & np.isnan(scatter)).any():
            warnings.append(f"{subject(quantity, is_outside)} lies outside what the criterion takes to be measurable.")

    for name, move in uncertainty.inward.items():
        shift = gradients @ move
        if (matters := np.abs(shift) > np.maximum(_NOTICEABLE * columns.stderr, _float_error(values))).any():
            columns = _widened(columns, np.where(matters, shift, 0.0), quantiles)
            warnings.append(
                f"{subject(quantity, matters)} depends on {name}, which rests on a bound. The interval is one-sided "
                "in that respect, and only a guide. The posterior gives a better one."
            )
    if not warnings and (is_flat := columns.stderr == 0).any() and np.any(uncertainty.whole):
        warnings.append(
            f"{subject(quantity, is_flat)} does not change close to the fit. If it does so farther out, as at a "
            "threshold, take its interval from the posterior."
        )
    return prediction_of(quantity, level, columns, warnings)


def _float_error(values: np.ndarray) -> np.ndarray:
    """What a calculation of some length may lose of these values."""
    return 100 * _ROUND_OFF * np.abs(values)


def _widened(columns: Columns, shift: np.ndarray, quantiles: np.ndarray) -> Columns:
    """On one side only, since a parameter on a bound can only move inward. `shift` is for one standard error."""
    value, stderr, low, high = columns
    down, up = np.minimum(quantiles * shift, 0), np.maximum(quantiles * shift, 0)
    return Columns(
        value, np.hypot(stderr, shift), value - np.hypot(value - low, down), value + np.hypot(high - value, up)
    )


def _neighbours(quantity: Quantity, answer: np.ndarray) -> dict[str, np.ndarray]:
    """For each integer and choice, the answer with its next value."""
    space, found = quantity.engine.space, {}
    for axis in np.flatnonzero(space.discrete):
        move = np.eye(space.k)[axis] * (1 if answer[axis] < space.high[axis] else -1)
        found[space.free[axis]] = _placed(quantity, (answer + move)[None], answer)[0]
    return found


def _of_whole_numbers(quantity: Quantity, answer: np.ndarray, values: np.ndarray, may_run: bool) -> list[str]:
    """They have no error bars, so a prediction that depends on one is surer than it should be."""
    neighbours = _neighbours(quantity, answer)
    names = list(neighbours)
    if names and may_run:
        found = quantity.values(np.array(list(neighbours.values())))
        names = [
            name
            for name, each in zip(names, found)
            if isinstance(each, RunFailed) or not np.array_equal(each, values, equal_nan=True)
        ]
    return [f"The interval takes {listing(names)} to be known exactly, as fitted."] if names else []


def _with_measurement(parts: list[Variance], stderr: np.ndarray, measurement: Measurement) -> list[Variance]:
    """A measurement's error and the parameters' may rest on the same estimate of the noise."""
    if measurement.source is None:
        return [*parts, Variance(stderr**2, np.inf)]
    joined, shared = list(parts), parts[measurement.source]
    joined[measurement.source] = shared._replace(values=shared.values + stderr**2)
    return joined


def _warnings(
    quantity: Quantity, local: _Local, stderr: np.ndarray, is_blind: np.ndarray, uncertainty: Uncertainty
) -> list[str]:
    warnings = []
    if (lacks_value := ~np.isfinite(local.values)).any():
        warnings.append(f"{subject(quantity, lacks_value)} has no value at the fit.")
    if (lacks_slope := np.isnan(stderr) & ~lacks_value).any():
        warnings.append(
            f"{subject(quantity, lacks_slope)} has no interval, since the runs beside the fit gave no value."
        )
    if is_blind.any():
        flagged = listing(name for name, flag in uncertainty.flags.items() if flag not in ("on a bound", "discrete"))
        warnings.append(f"{subject(quantity, is_blind)} depends on what the fit leaves open: {flagged}.")
    if (scatters := local.scatter.values > 0).any():
        warnings.append(
            f"{subject(quantity, scatters)} scatters by up to {local.scatter.values.max() ** 0.5:.3g} between close "
            "points, by the simulator's own roughness or rounding. The interval includes this scatter."
        )
    if (is_curved := local.bend > _CURVED * stderr).any():
        warnings.append(
            f"{subject(quantity, is_curved)} is strongly curved across the error bars, so its interval is only "
            "a guide. Take it from the posterior."
        )
    if uncertainty.rests_on_a_constraint:
        warnings.append("The fit rests on a constraint, and the interval takes it to stay there.")
    return warnings


def _from_stored(quantity: Quantity, uncertainty: Uncertainty) -> _Local | None:
    """From the same runs as the error bars. None if they lack the quantity, or new runs would show it far better."""
    slopes = uncertainty.slopes
    assert slopes
    stored = [quantity.stored(run) for run in slopes.runs]
    if any(values is None for values in stored):
        return None
    values = np.array(stored)
    gradients = (slopes.weights @ (values[1:] - values[0])).T
    scatter = _scatter_nearby(quantity, uncertainty, values[0], gradients)
    # Those runs are spaced for the fitted outputs. Another may change less over them than its last digit does.
    digits = last_digit(values) / 12**0.5 * (not last_digit(np.array([run.point for run in slopes.runs])).any())
    roughness = np.maximum(np.maximum(np.sqrt(scatter.values), digits), _ROUND_OFF * np.abs(values[0]))
    blur = roughness * np.sqrt(uncertainty.seen_variances(slopes.weights.T).sum())
    stderr = np.sqrt(uncertainty.seen_variances(gradients))
    is_blurred = blur > 3 * _NOTICEABLE * stderr
    if quantity.loop and (is_blurred & (blur > roughness)).any():
        return None
    is_coarse = is_blurred & ((roughness > _ROUND_OFF * np.abs(values[0])) | (stderr > 0))
    variances = np.where(is_coarse, np.maximum(blur, roughness), roughness) ** 2
    is_noticeable = is_coarse | ((scatter.values > 0) & (roughness > _NOTICEABLE * stderr))
    return _Local(values[0], gradients, Variance(variances * is_noticeable, scatter.freedom), np.zeros(len(stderr)))


def _scatter_nearby(quantity: Quantity, uncertainty: Uncertainty, value: np.ndarray, gradients: np.ndarray) -> Variance:
    """What the slopes leave unexplained in the stored runs that lie close to the answer."""
    assert uncertainty.slopes and uncertainty.whole is not None
    base, sizes = uncertainty.slopes.runs[0], np.sqrt(np.diag(uncertainty.whole))
    close = [
        run
        for run in quantity.engine.ledger.finished
        if run.size and run.purpose == "error bars" and (np.abs(run.point - base.point) <= _CLOSE * sizes).all()
    ]
    left = [own - gradients @ (run.point - base.point) for run in close if (own := quantity.stored(run)) is not None]
    if len(left) < 2:
        return Variance(np.zeros(len(value)), np.inf)
    return Variance(np.nan_to_num(np.var([value, *left], axis=0, ddof=1)), len(left))


def _moves(uncertainty: Uncertainty) -> list[np.ndarray]:
    """One standard error along each principal direction, and a step along each direction that the data leave open."""
    whole, blind, scales = uncertainty.whole, uncertainty.blind, uncertainty.scales
    assert whole is not None and blind is not None and scales is not None
    sizes = np.sqrt(np.diag(whole)) + 1e-300
    variances, axes = np.linalg.eigh(whole / sizes / sizes[:, None])
    principal = ((axes * np.sqrt(np.abs(variances))).T * sizes)[variances > 1e-14]
    long_enough = [move * max(1.0, _SHORTEST / np.abs(move / scales).max()) for move in principal]
    return [*long_enough, *(STEP_OF_A_SCALE * move / np.abs(move / scales).max() for move in blind)][: len(scales)]


def _probes(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> np.ndarray:
    """The answer, and a pair of points for each direction: on both sides where there is room, and else inward."""
    domain, pairs = quantity.engine.context.whole_domain(answer), []
    for move in _moves(uncertainty):
        options = (answer + np.outer([share, -share], move) for share in 0.5 ** np.arange(8))
        pairs.append(next((pair for pair in options if domain.allows(pair).all()), answer + np.array([move, -move])))
    pairs += [np.array([answer + move, answer]) for move in uncertainty.inward.values()]
    return np.vstack([answer, *(_placed(quantity, pair, answer) for pair in pairs)])


def _placed(quantity: Quantity, points: np.ndarray, answer: np.ndarray) -> np.ndarray:
    """As they will be run. The answer stands in for one that cannot be."""
    keys = quantity.engine.context.whole_domain(answer).place(points, answer)[1]
    return np.array([answer if key is None else np.frombuffer(key) for key in keys])


def _values_at(quantity: Quantity, points: np.ndarray) -> np.ndarray:
    """A row for each point, of which the first is the answer. It is NaN where the run failed."""
    distinct, firsts, places = np.unique(points, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(firsts)  # the answer's run comes first, as it fixes the keys
    found = quantity.values(distinct[order])
    if isinstance(found[0], RunFailed):
        raise InvalidValue(f"The run for the prediction failed: {found[0]}")
    if any(not isinstance(each, RunFailed) and each.shape != found[0].shape for each in found):
        raise InvalidValue("The prediction has another number of values in each run. Give it keys.")
    rows = np.array([np.full(found[0].shape, np.nan) if isinstance(each, RunFailed) else each for each in found])
    return np.where(np.isfinite(rows), rows, np.nan)[np.argsort(order)[places.ravel()]]


def _from_probes(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> _Local:
    points = _probes(quantity, answer, uncertainty)
    values = _values_at(quantity, points)
    gradients = _gradients(points, values)
    stderr = np.sqrt(uncertainty.seen_variances(gradients))
    # What is left on the two sides of the answer is a bend, or the simulator's scatter. Closer runs tell which.
    assert uncertainty.blind is not None
    count = 2 * max(len(_moves(uncertainty)) - len(uncertainty.blind), 0)
    left = (values - values[0] - (points - answer) @ gradients.T)[1 : 1 + count]
    bend = np.abs(np.nan_to_num(left)).max(axis=0, initial=0)
    bend[bend < _float_error(np.nanmax(np.abs(values), axis=0, initial=0))] = 0
    scatter = Variance(np.zeros(len(bend)), np.inf)
    if (bend > _NOTICEABLE * stderr).any():
        scatter = _scatter_on_a_line(quantity, answer, (points[1 : 1 + count : 2] - answer).mean(axis=0), values[0])
        scatter = scatter._replace(values=scatter.values * (scatter.values > (_NOTICEABLE * bend) ** 2) * (bend > 0))
    return _Local(values[0], gradients, scatter, np.where(scatter.values > 0, 0.0, bend))


def _gradients(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By differences over each pair. Where one of a pair has no value, the answer stands in for it."""
    gradients = np.full((values.shape[1], points.shape[1]), np.nan)
    patterns, kinds = np.unique(np.isnan(values), axis=1, return_inverse=True)
    for kind, is_missing in enumerate(patterns.T):
        if is_missing[0] or (is_missing[1::2] & is_missing[2::2]).any():
            continue
        rows, columns = np.where(is_missing, 0, np.arange(len(points))), kinds.ravel() == kind
        moves = points[rows[1::2]] - points[rows[2::2]]
        changes = (values[rows[1::2]] - values[rows[2::2]])[:, columns]
        sizes = np.abs(moves).max(axis=0, initial=0)
        sizes[sizes == 0] = np.inf  # a parameter that never moved gets a slope of 0
        gradients[columns] = (np.linalg.pinv(moves / sizes, rcond=1e-10) @ changes).T / sizes
    return gradients


def _scatter_on_a_line(quantity: Quantity, answer: np.ndarray, move: np.ndarray, value: np.ndarray) -> Variance:
    """What a straight line leaves of a few runs that lie very close to the answer."""
    points = _placed(quantity, answer + np.outer(_SCATTER_PLACES, move), answer)
    runs = zip(_SCATTER_PLACES, quantity.values(points))
    found = [
        (place, each - value) for place, each in runs if isinstance(each, np.ndarray) and each.shape == value.shape
    ]
    if len(found) < 2:
        return Variance(np.zeros(len(value)), np.inf)
    line = np.vander([0.0, *(place for place, _ in found)], 2)
    changes = np.nan_to_num([np.zeros(len(value)), *(change for _, change in found)], posinf=0, neginf=0)
    left, freedom = changes - line @ np.linalg.lstsq(line, changes)[0], len(found) - 1
    return Variance(np.sum(left**2, axis=0) / freedom, freedom)
