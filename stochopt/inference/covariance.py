"""Error bars from the runs already made. docs/how-to/error-bars.md gives the formulas."""

import numpy as np

from ..calibration.misfit import Misfit
from ..core.errors import listing
from ..core.space import Space
from . import cautions
from .linearised import Linearised, linearised
from .slopes import CLEAR_EFFECT, Slopes, on_bounds
from .uncertainty import INVOLVED, Share, Uncertainty

_ERRATIC = 0.1  # of the residuals' norm: jumps this large, and not the data, are what hides a parameter
_LUCK = 0.1  # of the gain that moves an answer by one standard error
_REMEDIES = {
    "on a bound": "On a bound, so without an error bar: {}. Widen the bounds and revise the study, or doubt the model.",
    "undetermined": "Undetermined, since no change in the predictions could be seen: {}.",
    "inseparable": "Inseparable, since the data fix only a combination of them: {}. Hold one fixed.",
    "erratic": "The simulator is erratic here: its outputs jump between close points, which hides the effect "
    "of {}. Tighten its tolerances, or fix its random seed.",
    "not measured": "Without an error bar, since the runs near the answer failed or are too few: {}. "
    "Raise the budget and run again.",
}


def estimate(misfit: Misfit, point: np.ndarray, predictions: np.ndarray, slopes: Slopes | None) -> Uncertainty:
    space = misfit.space
    result = Uncertainty(np.full((space.k, space.k), np.nan), slopes=slopes)
    names, held = np.array(space.free, dtype=object), _held(misfit, point, predictions, slopes)
    result.flags = dict.fromkeys(names[space.discrete], "discrete") | dict.fromkeys(names[held], "on a bound")
    if not misfit.has_error_bars:
        result.warnings.append("This criterion has no error bars: the least-squares formula would be wrong for it.")
    elif slopes is None and not space.discrete.all():
        result.warnings.append("There are no error bars, since no runs were left for derivatives. Raise the budget.")
    elif slopes is not None:
        _fill_in(result, misfit, point, predictions, ~(held | space.discrete))
        if slopes.noise is None and not slopes.rounding:
            result.warnings.append(
                "The runs ended before the simulator's roughness was measured. If its output jitters, the error "
                "bars may be too narrow."
            )
    for flag, remedy in _REMEDIES.items():
        if flagged := [name for name in space.names if result.flags.get(name) == flag]:
            result.warnings.append(remedy.format(listing(flagged)))
    return result


def _held(misfit: Misfit, point: np.ndarray, predictions: np.ndarray, slopes: Slopes | None) -> np.ndarray:
    """The parameters on a bound. A probe just inside one may have become the answer, by luck alone."""
    held = on_bounds(misfit.space, point)
    if slopes and slopes.are_probed:
        base, value = slopes.runs[0], misfit.outcome(point, predictions).value
        if base.value is not None and value is not None and base.value - value <= _LUCK * value / len(misfit.rows):
            held |= on_bounds(misfit.space, base.point)
    return held


def _withhold(result: Uncertainty, misfit: Misfit, axes: np.ndarray, flag: str, hidden: str | None) -> None:
    """`flag` blames the data. If the fault lies with the runs instead, `hidden` says how."""
    result.flags |= {misfit.space.free[axis]: hidden or flag for axis in axes}
    result.covariance[axes, axes] = np.nan if hidden else np.inf


def _fill_in(
    result: Uncertainty, misfit: Misfit, point: np.ndarray, predictions: np.ndarray, wanted: np.ndarray
) -> None:
    slopes = result.slopes
    data = misfit.observations
    residuals = misfit.outcome(point, predictions).residuals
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
    silent = slopes.measured & (effects <= CLEAR_EFFECT * np.linalg.norm(slopes.doubt, axis=0)) & ~misfit.space.discrete
    _withhold(result, misfit, np.flatnonzero(silent & (wanted | (hidden is None))), "undetermined", hidden)
    live = np.flatnonzero(wanted & ~silent)
    if len(live):
        result.blind = np.eye(misfit.space.k)[wanted & silent]
        _solve(result, misfit, point, linearised(misfit, point, predictions, slopes, live), live, hidden)


def _solve(
    result: Uncertainty, misfit: Misfit, point: np.ndarray, fit: Linearised, live: np.ndarray, hidden: str | None
) -> None:
    assert result.slopes and result.blind is not None
    jacobian, scores, n = fit.jacobian, fit.scores, len(fit.scores) - len(misfit.priors)
    norms = np.linalg.norm(jacobian, axis=0) + 1e-300
    effects = np.linalg.norm(result.slopes.residuals[:, live], axis=0)
    padded = np.vstack([jacobian / norms, np.zeros((max(0, len(live) - len(jacobian)), len(live)))])
    left, singular, right = np.linalg.svd(padded, full_matrices=False)
    # Half the digits are lost to floating point, whatever the runs show.
    seen = singular > CLEAR_EFFECT * np.hypot(
        np.linalg.norm(result.slopes.doubt[:, live] / effects @ right.T, axis=0), 1e-8
    )
    tangled = np.linalg.norm(right[~seen], axis=0) > INVOLVED
    _withhold(result, misfit, live[tangled], "inseparable", hidden)
    spread = np.eye(misfit.space.k)[live]
    result.blind = np.vstack([result.blind, right[~seen] * tangled / norms @ spread])
    # The parameters' errors are `solver` times the observations' errors along the directions `left`.
    left = left[: len(jacobian), seen]
    solver = spread.T @ (right[seen].T / singular[seen] / norms[:, None])
    if len(walls := _walls_at(misfit.space, point)):
        _, strengths, directions = np.linalg.svd(
            walls @ solver / np.linalg.norm(walls @ solver + 1e-300, axis=1)[:, None]
        )
        along = directions[np.count_nonzero(strengths > 1e-8) :].T
        left, solver = left @ along, solver @ along
        result.warnings.append("The fit rests on a constraint, and the error bars take it to stay there.")
    rank = left.shape[1]
    variances, freedom = fit.variances, np.inf
    if variances is None and n <= rank:
        result.warnings.append(f"{n} observations cannot show the noise as well as fit {rank} parameters. Give sigma.")
        return
    if variances is None:
        huber_correction = 1 + rank / n * fit.curvature.var() / max(fit.curvature.mean(), 1e-3) ** 2
        freedom, result.noise_variance = n - rank, scores[:n] @ scores[:n] / (n - rank)
        variances = np.append(np.full(n, result.noise_variance * huber_correction**2), np.ones(len(scores) - n))

    def covariance(rows: np.ndarray | slice) -> np.ndarray:
        return solver @ (left[rows].T * variances[rows] @ left[rows]) @ solver.T

    result.whole, result.levels = covariance(slice(None)), fit.levels
    result.shares = [Share(result.whole, freedom)]
    if fit.sources:
        result.shares = [Share(covariance(source.rows), source.freedom) for source in fit.sources]
        result.shares.append(Share(covariance(slice(n, None)), np.inf))
    kept = np.ix_(live[~tangled], live[~tangled])
    result.covariance[kept] = result.whole[kept]
    result.warnings += cautions.of_fit(misfit, fit, n - rank) + cautions.of_bars(misfit.space, result.covariance)


def _walls_at(space: Space, point: np.ndarray) -> np.ndarray:
    """The slopes of the linear inequalities that the point lies on."""
    forms = np.reshape(space.relations.straight, (-1, space.k + 1))
    terms = forms * np.append(point, 1)
    return forms[terms.sum(axis=1) >= -1e-8 * np.abs(terms).sum(axis=1), :-1]
