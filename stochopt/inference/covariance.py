"""Error bars from the runs already made. docs/how-to/error-bars.md gives the formulas."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..calibration.misfit import Misfit
from ..core.errors import listing
from ..engine.trial import Trial
from ..numerics.digits import last_digit

_CLOSE_CORRELATION = 0.99
_ON_A_BOUND = 1e-9  # of the box, or of the bound if that is smaller


class Slopes(NamedTuple):
    """Derivatives with respect to the free parameters, in the user's units."""

    residuals: np.ndarray
    predictions: np.ndarray
    errors: np.ndarray  # relative, of each column: 1 or more where nothing could be seen
    measured: np.ndarray  # false where no run moved the parameter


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


def _rounding(misfit: Misfit, runs: list[Trial]) -> float:
    """The noise that the predictions' last digit puts in the residuals: 0 unless they are printed short."""
    if last_digit(np.array([run._point for run in runs])).any():  # round inputs may give round outputs
        return 0.0
    values = np.array([run.predictions for run in runs])
    blurred = misfit.outcome(runs[0]._point, values[0] + last_digit(values) / 12**0.5).residuals
    return 0.0 if blurred is None else float(np.linalg.norm(blurred - runs[0].residuals))


def _slopes(misfit: Misfit, runs: list[Trial], noise: float) -> Slopes:
    """Regression on the moves from the first run, which for a stencil is its differences."""
    space, x = misfit.space, runs[0]._point
    moves = np.array([run._point for run in runs])[1:] - x
    spans = np.linalg.norm(moves, axis=0)
    scale = np.where(spans > 0, spans, 1.0)
    # Arms that are even on a log scale are uneven here, so a square term keeps the slope second order.
    two_sided = (moves > 0).any(axis=0) & (moves < 0).any(axis=0) & (np.count_nonzero(moves) == len(moves))
    design = np.hstack([moves / scale, (moves / scale)[:, two_sided] ** 2])
    inverse = np.linalg.pinv(design, rcond=1e-6)[: space.k] / scale[:, None]
    residuals, predictions = (
        np.array([run.residuals for run in runs]),
        np.array([run.predictions for run in runs]),
    )
    of_residuals, of_predictions = ((inverse @ (rows[1:] - rows[0])).T for rows in (residuals, predictions))
    signal = np.linalg.norm(of_residuals, axis=0) * spans
    step = spans / np.maximum(np.abs(x), 0.1 * (space.high - space.low))
    curvature = np.minimum(np.where(two_sided, 0.02 * step**2, step), 0.1) + 1e-8
    errors = np.divide(noise, signal, out=np.ones(space.k), where=signal > 0)
    return Slopes(of_residuals, of_predictions, np.hypot(errors, curvature), spans > 0)


def estimate(
    misfit: Misfit, point: np.ndarray, predictions: np.ndarray, runs: list[Trial], noise: float | None
) -> Uncertainty:
    space, criterion = misfit.space, misfit.criterion
    result = Uncertainty(np.full((space.k, space.k), np.nan))
    names = np.array(space.free, dtype=object)
    on_bound = np.zeros(space.k, dtype=bool)
    for bound in (space.low, space.high):
        size = np.where(bound == 0, space.high - space.low, np.minimum(np.abs(bound), space.high - space.low))
        on_bound |= (np.abs(point - bound) <= _ON_A_BOUND * size) & ~space.discrete
    result.flags = dict.fromkeys(names[space.discrete], "discrete") | dict.fromkeys(
        names[on_bound], "on a bound"
    )
    if not (getattr(criterion, "error_bars", False) or hasattr(criterion, "influence")):
        result.warnings.append(
            "This criterion has no error bars: the least-squares formula would be wrong for it."
        )
    elif len(runs) < 2 and space.k:
        result.warnings.append(
            "There are no error bars, since no runs were left for derivatives. Raise the budget."
        )
    elif space.k:
        roughness = noise or _rounding(misfit, runs)
        result.slopes = _slopes(misfit, runs, roughness)
        _fill_in(result, misfit, point, predictions, ~(on_bound | space.discrete))
        if noise is None and not roughness:
            result.warnings.append(
                "The runs ended before the simulator's roughness was measured. If its output jitters, the error "
                "bars may be too narrow."
            )
    remedies = {
        "on a bound": "On a bound, so without an error bar: {}. Widen the bounds, or doubt the model.",
        "undetermined": "Undetermined, since no change in the predictions could be seen: {}.",
        "inseparable": "Inseparable, since the data fix only a combination of them: {}. Hold one fixed.",
        "not measured": "Without an error bar, since the runs around it failed: {}.",
    }
    for flag, remedy in remedies.items():
        if flagged := [name for name in space.free if result.flags.get(name) == flag]:
            result.warnings.append(remedy.format(listing(flagged)))
    if len(runs) <= space.k + 1 and {"undetermined", "inseparable"} & set(result.flags.values()):
        result.warnings.append("Only one-sided differences fitted in the budget. More runs may show more.")
    return result


def _fill_in(
    result: Uncertainty, misfit: Misfit, point: np.ndarray, predictions: np.ndarray, wanted: np.ndarray
) -> None:
    slopes, data, names = result.slopes, misfit.observations, np.array(misfit.space.free, dtype=object)
    assert slopes
    silent = slopes.measured & (slopes.errors > 0.4) & ~misfit.space.discrete
    result.flags |= dict.fromkeys(names[wanted & ~slopes.measured], "not measured") | dict.fromkeys(
        names[silent], "undetermined"
    )
    result.covariance[silent, silent] = np.inf
    live = np.flatnonzero(wanted & slopes.measured & ~silent)
    residuals = misfit.outcome(point, predictions).residuals
    if not len(live) or residuals is None:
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
    # A direction counts only if it stands clear of the differences' own error.
    seen = singular > 2.5 * np.linalg.norm(right * slopes.errors[live], axis=1)
    tangled = np.linalg.norm(right[~seen], axis=0) > 0.02
    result.flags |= dict.fromkeys(names[live[tangled]], "inseparable")
    result.covariance[live[tangled], live[tangled]] = np.inf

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
