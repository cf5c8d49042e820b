"""Predictions from a fit's error bars: the quantity's slopes carry the parameters' covariance over to it.

A value with the gradient g has the variance g' C g, for the covariance C. To that are added the simulator's own scatter
and, if it is asked for, the noise of a new measurement. The thresholds are rules of thumb, unless a reason is given.
"""

from typing import NamedTuple

import numpy as np

from ..calibration.measurement import Measurement
from ..core import checks
from ..core.errors import InvalidValue, RunFailed, StochoptError, listing
from ..engine.domain import Domain
from ..engine.trial import StudyTrial
from ..numerics.arrays import TINY
from ..numerics.digits import last_digit
from ..numerics.steps import STEP_OF_A_SCALE
from .error_bars import ErrorBars
from .prediction import Columns, Prediction, prediction_of, stacked, subject
from .quantities import Quantity
from .slopes import points_of
from .uncertainty import DISCRETE, NEGLIGIBLE, ON_A_BOUND, Uncertainty, Variance, quantiles_of

_ROUND_OFF = 1e-15  # of a value
_SHORTEST = 1e-6  # of a parameter's scale: an exact fit has no standard errors to move by
_NOTICEABLE = 0.1  # of it: a smaller error adds less than 1% to the variance
_CURVED = 0.3  # of it, as the bend over one standard error: the interval's ends are then off by more than one
_CLOSE = 0.3  # standard errors from the answer, within which a smooth quantity is straight
_SCATTER_PLACES = np.array([0.03, -0.03, 0.06, -0.06])  # standard errors along a line
_BLURRED = 3 * _NOTICEABLE  # of a prediction's standard error: the stored trials cannot give a slope that errs more
_LIKE_SIZE = 10  # times a value: a larger one may have too many digits to show how it was rounded
_NO_VARIANCE = 1e-14  # an eigenvalue of the correlation matrix: a smaller one is only rounding
_NO_RANK = 1e-10  # of the largest singular value of the probes' moves
_SHARES = 0.5 ** np.arange(8)  # of a move, which are tried in turn until it has room on both sides


class _Local(NamedTuple):
    """A quantity near the answer. Each array has an entry, or a row, for each of its values."""

    values: np.ndarray
    gradients: np.ndarray
    scatter: Variance  # of the simulator's own output between close points
    bend: np.ndarray  # the largest departure from a straight line over one standard error, where that was seen


def cost(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> int:
    """The new runs that a prediction takes, but for the few that measure a scatter if the others hint at one."""
    if _from_stored(quantity, answer, uncertainty):
        return 0
    points = [*_probes(quantity, answer, uncertainty), *_neighbours(quantity, answer).values()]
    return quantity.cost(np.unique(points, axis=0))


def linear(
    quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty, level: float, measurement: Measurement | None
) -> Prediction:
    """The quantity at the answer, with the interval of its true value, or of a new `measurement` of it."""
    level = checks.as_probability(level, "level")
    stored = _from_stored(quantity, answer, uncertainty)
    local = stored or _from_probes(quantity, answer, uncertainty)
    values, gradients = local.values, local.gradients
    variances = uncertainty.parts(gradients)
    if local.scatter.values.any():
        variances.append(local.scatter)

    # The standard error of the true value: from what the data determine, unless it depends on something else too.
    determined = np.sqrt(uncertainty.seen_variances(gradients) + local.scatter.values)
    is_open = uncertainty.are_blind(gradients, np.maximum(NEGLIGIBLE * determined, _float_error(values)))
    stderr = np.where(is_open, uncertainty.unknown_variance**0.5, determined)
    warnings = _warnings(quantity, local, determined, is_open, uncertainty)
    warnings += _of_whole_numbers(quantity, answer, values, may_run=stored is None)

    if measurement is None:
        quantiles = quantiles_of(level, variances)
        columns = Columns(values, stderr, values - quantiles * stderr, values + quantiles * stderr)
    else:
        noise = measurement.stderr(values)
        quantiles = quantiles_of(level, with_measurement(variances, noise, measurement))
        low, high = measurement.interval(values, stderr, level, quantiles)
        columns = Columns(values, np.hypot(stderr, noise), low, high)
        warnings += measurement.warnings
        is_outside = np.isfinite(values) & np.isnan(noise)
        if is_outside.any():
            warnings.append(
                f"{subject(quantity, is_outside)} lies outside what the criterion allows for a measurement."
            )

    for name, move in uncertainty.inward.items():
        shift = gradients @ move
        matters = np.abs(shift) > np.maximum(_NOTICEABLE * columns.stderr, _float_error(values))
        if matters.any():
            columns = _widened(columns, np.where(matters, shift, 0.0), quantiles)
            warnings.append(
                f"{subject(quantity, matters)} depends on {name}, which rests on a bound. The interval is one-sided "
                "in that respect, and only a guide. The posterior gives a better one."
            )

    is_flat = columns.stderr == 0
    if not warnings and is_flat.any() and np.any(uncertainty.whole):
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
        point = answer.copy()
        point[axis] += 1 if answer[axis] < space.high[axis] else -1
        found[space.free[axis]] = _placed(quantity, point[None], answer)[0]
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


def with_measurement(parts: list[Variance], stderr: np.ndarray, measurement: Measurement) -> list[Variance]:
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
        flagged = listing(name for name, flag in uncertainty.flags.items() if flag not in (ON_A_BOUND, DISCRETE))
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


def _no_scatter(count: int) -> Variance:
    return Variance(np.zeros(count), np.inf)


# From the stored trials


def _from_stored(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> _Local | None:
    """From the same trials as the error bars. None if they lack the quantity, or new runs would show it far better."""
    slopes = uncertainty.slopes
    assert slopes
    stored = [quantity.stored(trial) for trial in slopes.trials]
    if any(values is None for values in stored):
        return None
    values = np.array(stored)
    at_base = values[0]
    # A value that these trials leave unchanged is constant here, or is printed too short. The other trials tell which.
    is_level = _are_level(values)
    elsewhere = _stored_elsewhere(quantity, uncertainty, at_base) if is_level.any() else []
    never_changes = is_level & _are_level(np.array([at_base, *elsewhere])) & (len(elsewhere) > 0)
    changes = np.where(never_changes, 0.0, values[1:] - at_base)
    gradients = (slopes.weights @ changes).T
    stderr = np.sqrt(uncertainty.seen_variances(gradients))

    # Those trials are spaced for the fitted outputs. Another may change less over them than its last digit does.
    scatter = _scatter_nearby(quantity, uncertainty, at_base, gradients)
    round_off = _ROUND_OFF * np.abs(at_base)
    roughness = np.maximum(np.sqrt(scatter.values), round_off)
    if not last_digit(points_of(slopes.trials)).any():  # round inputs may give round outputs
        roughness = np.maximum(roughness, _last_digit_of(values, elsewhere) / 12**0.5)
    roughness[never_changes] = 0.0
    # The standard error that the roughness alone would feign, through the slopes.
    blur = roughness * np.sqrt(uncertainty.seen_variances(slopes.weights.T).sum())
    is_blurred = blur > _BLURRED * stderr
    if quantity.loop and (is_blurred & (blur > roughness)).any():
        return None

    is_constant = (roughness <= round_off) & ~(stderr > 0)
    is_coarse = is_blurred & ~is_constant
    is_noticeable = is_coarse | ((scatter.values > 0) & (roughness > _NOTICEABLE * stderr))
    spread = np.where(is_coarse, np.maximum(blur, roughness), roughness)
    variances = spread**2 * is_noticeable  # 0 where it is not, but NaN stays NaN
    at_answer = _at_answer(quantity, answer, slopes.trials[0], at_base, gradients)
    return _Local(at_answer, gradients, Variance(variances, scatter.freedom), bend=np.zeros(len(stderr)))


def _at_answer(
    quantity: Quantity, answer: np.ndarray, base: StudyTrial, at_base: np.ndarray, gradients: np.ndarray
) -> np.ndarray:
    """A trial close to the slopes' base may have proved better, and be the answer."""
    if np.array_equal(answer, base.point):
        return at_base
    best = quantity.engine.ledger.best
    if best is not None and np.array_equal(answer, best.point) and (own := quantity.stored(best)) is not None:
        return own
    return np.asarray(at_base + np.nan_to_num(gradients) @ (answer - base.point))


def _are_level(rows: np.ndarray) -> np.ndarray:
    """For each column: is it the same in all the rows, but for a float's rounding?"""
    return np.asarray(np.ptp(rows, axis=0) <= _ROUND_OFF * np.abs(rows[0]))


def _stored_elsewhere(quantity: Quantity, uncertainty: Uncertainty, at_base: np.ndarray) -> list[np.ndarray]:
    """The quantity in all the study's trials, if those move each parameter by its standard error. Else in none."""
    assert uncertainty.slopes and uncertainty.whole is not None
    base = uncertainty.slopes.trials[0]
    rows, reach = [], np.zeros(len(base.point))
    for trial in quantity.engine.ledger.finished:
        try:
            own = quantity.stored(trial) if trial.size else None
        except StochoptError:  # far from the fit, an output may be of no use
            continue
        if own is not None and own.shape == at_base.shape and np.array_equal(np.isfinite(own), np.isfinite(at_base)):
            rows.append(own)
            reach = np.maximum(reach, np.abs(trial.point - base.point))
    return rows if (reach >= np.sqrt(np.diag(uncertainty.whole))).all() else []


def _last_digit_of(values: np.ndarray, elsewhere: list[np.ndarray]) -> np.ndarray:
    """For the first row of `values`. A round number, such as a limit, is exact if other trials have more digits."""
    largest = _LIKE_SIZE * np.abs(np.nan_to_num(values[0])).max()
    of_like_size = [row for row in elsewhere if np.abs(np.nan_to_num(row)).max() <= largest]
    return last_digit(np.array([*values, *of_like_size]))


def _scatter_nearby(quantity: Quantity, uncertainty: Uncertainty, value: np.ndarray, gradients: np.ndarray) -> Variance:
    """What the slopes leave unexplained in the error bars' trials that lie close to the answer."""
    assert uncertainty.slopes and uncertainty.whole is not None
    base = uncertainty.slopes.trials[0]
    reach = _CLOSE * np.sqrt(np.diag(uncertainty.whole))
    levelled = []  # each trial's values, carried back to the base along the slopes
    for trial in quantity.engine.ledger.finished:
        if not trial.size or trial.purpose != ErrorBars.purpose:
            continue
        move = trial.point - base.point
        if (np.abs(move) <= reach).all() and (own := quantity.stored(trial)) is not None:
            levelled.append(own - gradients @ move)
    if len(levelled) < 2:
        return _no_scatter(len(value))
    return Variance(np.nan_to_num(np.var([value, *levelled], axis=0, ddof=1)), len(levelled))


# From new runs


def _moves(uncertainty: Uncertainty) -> list[np.ndarray]:
    """One standard error along each principal direction, and a step along each direction that the data leave open."""
    whole, blind, scales = uncertainty.whole, uncertainty.blind, uncertainty.scales
    assert whole is not None and blind is not None and scales is not None
    stderr = np.sqrt(np.diag(whole)) + TINY
    variances, axes = np.linalg.eigh(whole / stderr / stderr[:, None])  # of the correlations, which have no units
    principal = (axes * np.sqrt(np.abs(variances))).T * stderr
    moves = []
    for move in principal[variances > _NO_VARIANCE]:
        in_scales = np.abs(move / scales).max()
        moves.append(move * max(1.0, _SHORTEST / in_scales))
    for move in blind:
        in_scales = np.abs(move / scales).max()
        moves.append(STEP_OF_A_SCALE * move / in_scales)
    return moves[: len(scales)]


def _probes(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> np.ndarray:
    """The answer, and then a pair of points for each direction. Off a bound, the answer is one of the pair."""
    domain = quantity.engine.context.whole_domain(answer)
    pairs = [_pair_along(move, answer, domain) for move in _moves(uncertainty)]
    pairs += [np.array([answer + move, answer]) for move in uncertainty.inward.values()]
    return np.vstack([answer, *(_placed(quantity, pair, answer) for pair in pairs)])


def _pair_along(move: np.ndarray, answer: np.ndarray, domain: Domain) -> np.ndarray:
    """A point on each side of the answer: nearer if that gives both room, and otherwise at the whole move."""
    for share in _SHARES:
        pair = answer + np.outer([share, -share], move)
        if domain.allows(pair).all():
            return pair
    return answer + np.array([move, -move])


def _placed(quantity: Quantity, points: np.ndarray, answer: np.ndarray) -> np.ndarray:
    """The points as they will be run. The answer stands in for one that cannot be."""
    keys = quantity.engine.context.whole_domain(answer).place(points, answer)[1]
    return np.array([answer if key is None else np.frombuffer(key) for key in keys])


def _values_at(quantity: Quantity, points: np.ndarray) -> np.ndarray:
    """A row for each point, of which the first is the answer. It is NaN where the run failed."""
    distinct, firsts, places = np.unique(points, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(firsts)  # the answer's run comes first, as it fixes the keys
    found = quantity.values(distinct[order])
    if isinstance(found[0], RunFailed):
        raise InvalidValue(f"The run for the prediction failed: {found[0]}")
    rows = stacked(found)
    rows = np.where(np.isfinite(rows), rows, np.nan)
    row_of_distinct = np.argsort(order)
    return rows[row_of_distinct[places.ravel()]]


def _from_probes(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> _Local:
    points = _probes(quantity, answer, uncertainty)
    values = _values_at(quantity, points)
    gradients = _gradients(points, values)
    stderr = np.sqrt(uncertainty.seen_variances(gradients))
    # What is left on the two sides of the answer is a bend, or the simulator's scatter. Closer runs tell which.
    assert uncertainty.blind is not None
    principal_count = max(len(_moves(uncertainty)) - len(uncertainty.blind), 0)
    principal = slice(1, 1 + 2 * principal_count)  # the pairs along the principal directions
    moves = points - answer
    unexplained = (values - values[0] - moves @ gradients.T)[principal]
    bend = np.abs(np.nan_to_num(unexplained)).max(axis=0, initial=0)
    bend[bend < _float_error(np.nanmax(np.abs(values), axis=0, initial=0))] = 0
    if not (bend > _NOTICEABLE * stderr).any():
        return _Local(values[0], gradients, _no_scatter(len(bend)), bend)

    scatter = _scatter_on_a_line(quantity, answer, moves[principal][::2].mean(axis=0), values[0])
    is_scatter = (scatter.values > (_NOTICEABLE * bend) ** 2) & (bend > 0)
    scatter = scatter._replace(values=np.where(is_scatter, scatter.values, 0.0))
    return _Local(values[0], gradients, scatter, np.where(is_scatter, 0.0, bend))


def _gradients(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A gradient for each column of values, by differences over the pairs of `_probes`.

    Where one of a pair has no value, the answer stands in for it. Where both lack one, the gradient is NaN.
    """
    gradients = np.full((values.shape[1], points.shape[1]), np.nan)
    # Columns that are missing at the same points are solved together.
    patterns, pattern_of_column = np.unique(np.isnan(values), axis=1, return_inverse=True)
    for pattern, is_missing in enumerate(patterns.T):
        if is_missing[0] or (is_missing[1::2] & is_missing[2::2]).any():
            continue
        columns = pattern_of_column.ravel() == pattern
        rows = np.where(is_missing, 0, np.arange(len(points)))
        ahead, behind = rows[1::2], rows[2::2]
        moves = points[ahead] - points[behind]
        changes = (values[ahead] - values[behind])[:, columns]
        sizes = np.abs(moves).max(axis=0, initial=0)
        sizes[sizes == 0] = np.inf  # a parameter that never moved gets a slope of 0
        gradients[columns] = (np.linalg.pinv(moves / sizes, rcond=_NO_RANK) @ changes).T / sizes
    return gradients


def _scatter_on_a_line(quantity: Quantity, answer: np.ndarray, move: np.ndarray, value: np.ndarray) -> Variance:
    """The variance about a straight line, of the answer's `value` and a few runs that lie very close to it."""
    points = _placed(quantity, answer + np.outer(_SCATTER_PLACES, move), answer)
    places, found = [0.0], [np.zeros(len(value))]
    for place, values in zip(_SCATTER_PLACES, quantity.values(points)):
        if isinstance(values, np.ndarray) and values.shape == value.shape:
            places.append(place)
            found.append(values - value)
    freedom = len(places) - 2
    if freedom < 1:
        return _no_scatter(len(value))
    line = np.vander(places, 2)
    changes = np.nan_to_num(found, posinf=0, neginf=0)
    unexplained = changes - line @ np.linalg.lstsq(line, changes, rcond=None)[0]
    return Variance(np.sum(unexplained**2, axis=0) / freedom, freedom)
