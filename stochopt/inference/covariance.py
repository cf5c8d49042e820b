"""Error bars from the runs already made. docs/how-to/error-bars.md gives the formulas."""

import math

import attrs
import numpy as np

from ..calibration.misfit import Misfit
from ..core.errors import listing
from .slopes import Slopes, on_bounds

_CLOSE_CORRELATION = 0.99
_CLEAR = 2.5  # an effect counts only if it is this many times the error in its measurement
_INVOLVED = 0.02  # a parameter takes part in a direction if it has this share of it
_ERRATIC = 0.1  # of the residuals' norm: jumps this large, and not the data, are what hides a parameter
_REMEDIES = {
    "on a bound": "On a bound, so without an error bar: {}. Widen the bounds, or doubt the model.",
    "undetermined": "Undetermined, since no change in the predictions could be seen: {}.",
    "inseparable": "Inseparable, since the data fix only a combination of them: {}. Hold one fixed.",
    "erratic": "The simulator is erratic here: its outputs jump between close points, which hides the effect "
    "of {}. Tighten its tolerances, or fix its random seed.",
    "not measured": "Without an error bar, since the runs near the answer failed or are too few: {}. "
    "Raise the budget and run again.",
}


@attrs.define
class Uncertainty:
    """Over the free parameters. A variance is infinite if the data say nothing, and NaN if there is no formula."""

    covariance: np.ndarray
    freedom: float = math.inf
    noise_variance: float = 1.0
    slopes: Slopes | None = None
    whole: np.ndarray | None = None  # with the combinations of inseparable parameters, for predictions
    flags: dict[str, str] = attrs.Factory(dict)
    warnings: list[str] = attrs.Factory(list)


def estimate(
    misfit: Misfit, point: np.ndarray, predictions: np.ndarray, slopes: Slopes | None
) -> Uncertainty:
    space = misfit.space
    result = Uncertainty(np.full((space.k, space.k), np.nan), slopes=slopes)
    names, held = np.array(space.free, dtype=object), on_bounds(space, point)
    result.flags = dict.fromkeys(names[space.discrete], "discrete") | dict.fromkeys(names[held], "on a bound")
    if not misfit.has_error_bars:
        result.warnings.append(
            "This criterion has no error bars: the least-squares formula would be wrong for it."
        )
    elif slopes is None and not space.discrete.all():
        result.warnings.append(
            "There are no error bars, since no runs were left for derivatives. Raise the budget."
        )
    elif slopes is not None:
        _fill_in(result, misfit, point, predictions, ~(held | space.discrete))
        if slopes.noise is None and not slopes.rounding:
            result.warnings.append(
                "The runs ended before the simulator's roughness was measured. If its output jitters, the error "
                "bars may be too narrow."
            )
    for flag, remedy in _REMEDIES.items():
        if flagged := [name for name in space.free if result.flags.get(name) == flag]:
            result.warnings.append(remedy.format(listing(flagged)))
    return result


def _withhold(result: Uncertainty, misfit: Misfit, axes: np.ndarray, flag: str, hidden: str | None) -> None:
    """`flag` blames the data. If the fault lies with the runs instead, `hidden` says how."""
    result.flags |= {misfit.space.free[axis]: hidden or flag for axis in axes}
    result.covariance[axes, axes] = np.nan if hidden else np.inf


def _fill_in(
    result: Uncertainty, misfit: Misfit, point: np.ndarray, predictions: np.ndarray, wanted: np.ndarray
) -> None:
    slopes, data, residuals = result.slopes, misfit.observations, misfit.outcome(point, predictions).residuals
    assert slopes
    if residuals is None:
        return
    if not slopes.measured[wanted].all():  # the others' errors depend on the slope that is lost
        _withhold(result, misfit, np.flatnonzero(wanted), "", "not measured")
        return
    jitters = (slopes.noise or 0) > max(3 * slopes.rounding, _ERRATIC * float(np.linalg.norm(residuals)))
    jitters &= (slopes.noise or 0) > 1e-9 * float(np.linalg.norm((data.values / data.sigma)[data.used]))
    hidden = "erratic" if jitters and slopes.are_probed else None if slopes.are_probed else "not measured"
    effects = np.linalg.norm(slopes.residuals, axis=0)
    silent = (
        slopes.measured & (effects <= _CLEAR * np.linalg.norm(slopes.doubt, axis=0)) & ~misfit.space.discrete
    )
    _withhold(result, misfit, np.flatnonzero(silent & (wanted | (hidden is None))), "undetermined", hidden)
    live = np.flatnonzero(wanted & ~silent)
    if not len(live):
        return
    n = len(residuals) - len(misfit.priors)
    jacobian, scores, curvature = slopes.residuals[:, live].copy(), residuals.copy(), np.ones(n)
    weights = data.weight[data.used]
    if hasattr(misfit.criterion, "influence"):
        scores[:n], curvature = misfit.criterion.influence(
            ((predictions - data.values) / data.sigma)[data.used]
        )
        bend = math.sqrt(max(curvature.mean(), 1e-3))
        jacobian[:n] = (
            (slopes.predictions / data.sigma[:, None])[data.used][:, live] * np.sqrt(weights)[:, None] * bend
        )
        scores[:n] *= np.sqrt(weights) / bend

    norms = np.linalg.norm(jacobian, axis=0)
    padded = np.vstack([jacobian / norms, np.zeros((max(0, len(live) - len(jacobian)), len(live)))])
    left, singular, right = np.linalg.svd(padded, full_matrices=False)
    # Half the digits are lost to floating point, whatever the runs show.
    seen = singular > _CLEAR * np.hypot(
        np.linalg.norm(slopes.doubt[:, live] / effects[live] @ right.T, axis=0), 1e-8
    )
    tangled = np.linalg.norm(right[~seen], axis=0) > _INVOLVED
    _withhold(result, misfit, live[tangled], "inseparable", hidden)

    rank = int(seen.sum())
    variances = np.ones(len(jacobian))
    if misfit.noise_is_known and not hasattr(misfit.criterion, "influence"):
        variances[:n] = weights if n == len(weights) else 1
        _judge_fit(result, residuals[:n] / np.sqrt(variances[:n]), n - rank)
    elif n <= rank:
        result.warnings.append(
            f"{n} observations cannot show the noise as well as fit {rank} parameters. Give sigma."
        )
        return
    else:
        huber_correction = 1 + rank / n * curvature.var() / max(curvature.mean(), 1e-3) ** 2
        result.freedom, result.noise_variance = n - rank, scores[:n] @ scores[:n] / (n - rank)
        variances[:n] = result.noise_variance * huber_correction**2
    left = left[: len(jacobian), seen]
    solver = right[seen].T / singular[seen] / norms[:, None]
    covariance = solver @ (left.T * variances @ left) @ solver.T
    result.whole = np.zeros_like(result.covariance)
    result.whole[np.ix_(live, live)] = covariance
    result.covariance[np.ix_(live[~tangled], live[~tangled])] = covariance[np.ix_(~tangled, ~tangled)]

    exact = scores @ scores <= 1e-24 * np.sum((data.values / data.sigma)[data.used] ** 2)
    if np.sum((left.T @ scores) ** 2) > 0.25 * variances.mean() * rank and not exact:
        result.warnings.append(
            "The fit has not converged, or rests on a constraint, so the error bars are only a guide."
        )
    elif not exact:
        _judge_trend(result, misfit, residuals)
    _judge_bars(result, misfit)


def _judge_fit(result: Uncertainty, errors: np.ndarray, freedom: int) -> None:
    """A chi-square test at 0.1%, by Wilson and Hilferty's approximation."""
    if freedom > 0:
        ratio, spread = errors @ errors / freedom, 2 / (9 * freedom)
        if ratio ** (1 / 3) > 1 - spread + 3.09 * math.sqrt(spread):
            result.warnings.append(
                f"The residuals are {math.sqrt(ratio):.3g} times what sigma allows: the model does not fit, or "
                "sigma is too small. The error bars are then too narrow."
            )


def _judge_trend(result: Uncertainty, misfit: Misfit, residuals: np.ndarray) -> None:
    data = misfit.observations
    ends = np.cumsum([series.used.sum() for series in data.series.values()])
    for name, part in zip(data.series, np.split(residuals, ends)):
        correlation = part[1:] @ part[:-1] / (part @ part + 1e-300)
        if len(part) >= 10 and correlation > max(0.3, 3 / math.sqrt(len(part))):
            result.warnings.append(
                f"Neighbouring residuals of {name} are alike (correlation {correlation:.2f}): the model misses "
                "a trend. The error bars assume independent errors, so they are too narrow."
            )


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(np.isfinite(spread) & (spread > 0), spread, np.nan)
    return np.clip(covariance / spread / spread[:, None], -1, 1)


def _judge_bars(result: Uncertainty, misfit: Misfit) -> None:
    space, correlation = misfit.space, correlation_of(result.covariance)
    pairs = np.argwhere(np.triu(np.abs(np.nan_to_num(correlation)), 1) > _CLOSE_CORRELATION)
    if len(pairs):
        words = [f"{space.free[i]} and {space.free[j]} ({correlation[i, j]:.6g})" for i, j in pairs]
        result.warnings.append(
            f"Highly correlated, so each is known only with the other: {listing(words, 5)}."
        )
    spread = np.sqrt(np.diag(result.covariance))
    loose = [
        name for name, s, width in zip(space.free, spread, space.high - space.low) if width / 2 < s < np.inf
    ]
    if loose:
        result.warnings.append(
            f"Poorly determined, with an interval wider than the bounds: {listing(loose)}."
        )
