"""Error bars from the runs already made. docs/how-to/error-bars.md gives the formulas."""

import numpy as np

from ..calibration.fitted_noise import FittedNoise
from ..calibration.misfit import Misfit
from ..calibration.noise import Whitened
from ..core.errors import listing
from ..core.space import Space
from ..numerics.steps import STEP_OF_A_SCALE
from . import cautions
from .slopes import CLEAR_EFFECT, ERRATIC, Slopes, on_bounds
from .uncertainty import INVOLVED, Share, Uncertainty

_AT_ONCE = 0.1  # of a step
_STATIONARY = 0.25  # in chi-square, for each direction: a step that promises less is within half a standard error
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


def estimate(
    misfit: Misfit, point: np.ndarray, predictions: np.ndarray, slopes: Slopes | None, scales: np.ndarray
) -> Uncertainty:
    space = misfit.space
    result = Uncertainty(np.full((space.k, space.k), np.nan), slopes=slopes, scales=scales)
    names, held = np.array(space.free, dtype=object), _held(misfit, point, predictions, slopes)
    result.flags = dict.fromkeys(names[space.discrete], "discrete") | dict.fromkeys(names[held], "on a bound")
    if not misfit.has_error_bars:
        result.warnings.append("This criterion has no error bars: the least-squares formula would be wrong for it.")
    elif slopes is None and not space.discrete.all():
        result.warnings.append("There are no error bars, since no runs were left for derivatives. Raise the budget.")
    elif slopes is not None:
        _fill_in(result, misfit, point, predictions, ~(held | space.discrete))
        if result.whole is not None and held.any():
            result.inward = _inward_moves(result, misfit, point, predictions, held)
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
    jitters = (slopes.noise or 0) > max(3 * slopes.rounding, ERRATIC * float(np.linalg.norm(residuals)))
    jitters &= (slopes.noise or 0) > 1e-9 * float(np.linalg.norm((data.values / data.sigma)[data.used]))
    hidden = "erratic" if jitters and slopes.are_probed else None if slopes.are_probed else "not measured"
    effects = np.linalg.norm(slopes.residuals, axis=0)
    silent = slopes.measured & (effects <= CLEAR_EFFECT * np.linalg.norm(slopes.doubt, axis=0)) & ~misfit.space.discrete
    _withhold(result, misfit, np.flatnonzero(silent & (wanted | (hidden is None))), "undetermined", hidden)
    live = np.flatnonzero(wanted & ~silent)
    if len(live):
        result.blind = np.eye(misfit.space.k)[wanted & silent]
        _solve(result, misfit, point, predictions, live, hidden)


def _solve(
    result: Uncertainty,
    misfit: Misfit,
    point: np.ndarray,
    predictions: np.ndarray,
    live: np.ndarray,
    hidden: str | None,
) -> None:
    assert result.slopes and result.blind is not None
    fit = misfit.linearised(point, predictions, result.slopes.predictions, result.slopes.residuals, live)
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
    if len(walls := _walls_at(misfit.space, point, step=-solver @ (left.T @ scores))):
        _, strengths, directions = np.linalg.svd(
            walls @ solver / np.linalg.norm(walls @ solver + 1e-300, axis=1)[:, None]
        )
        along = directions[np.count_nonzero(strengths > 1e-8) :].T
        left, solver = left @ along, solver @ along
        result.rests_on_a_constraint = True
        result.warnings.append("The fit rests on a constraint, and the error bars take it to stay there.")
    rank = left.shape[1]
    if fit.variances is None and n <= rank:
        result.warnings.append(f"{n} observations cannot show the noise as well as fit {rank} parameters. Give sigma.")
        return
    if starved := [each.group.parts[0].name for each in fit.sources if each.is_starved]:
        result.warnings.append(
            f"{listing(starved)} has too few observations to show its noise as well as the fit. Give sigma."
        )
        return
    pooled = 1.0 if fit.variances is not None else float(scores[:n] @ scores[:n]) / (n - rank)
    result.noise = FittedNoise(misfit.noise, predictions, fit.sources, pooled)
    result.shares = _shares(fit, n, left @ solver.T, pooled, rank)
    usual = pooled if fit.variances is None else fit.variances.mean()
    result.is_stationary = bool(np.sum((left.T @ scores) ** 2) <= _STATIONARY * usual * rank) or cautions.is_exact(
        misfit, predictions
    )
    result.whole = np.sum([share.covariance for share in result.shares], axis=0)
    kept = np.ix_(live[~tangled], live[~tangled])
    result.covariance[kept] = result.whole[kept]
    result.warnings += [] if cautions.is_exact(misfit, predictions) else cautions.of_fit(misfit, fit, n - rank)
    result.warnings += cautions.of_bars(misfit.space, result.covariance)


def _shares(fit: Whitened, n: int, influences: np.ndarray, pooled: float, rank: int) -> list[Share]:
    """The covariance, in parts. `influences` has a row for each score: how far it moves each parameter."""
    if fit.sources:
        roots = [
            each.group.covariance_root(influences[each.group.rows], each.level.correlation) for each in fit.sources
        ]
        shares = [Share(root.T @ root, source.freedom) for root, source in zip(roots, fit.sources)]
        return [*shares, Share(influences[n:].T @ influences[n:], np.inf)] if len(influences) > n else shares
    if fit.variances is not None:
        return [Share(influences.T * fit.variances @ influences, np.inf)]
    huber_correction = 1 + rank / n * fit.curvature.var() / max(fit.curvature.mean(), 1e-3) ** 2
    variances = np.append(np.full(n, pooled * huber_correction**2), np.ones(len(influences) - n))
    return [Share(influences.T * variances @ influences, n - rank)]


def _inward_moves(
    result: Uncertainty, misfit: Misfit, point: np.ndarray, predictions: np.ndarray, held: np.ndarray
) -> dict[str, np.ndarray]:
    """For each parameter on a bound, the move off it that costs 1 in chi-square, but at most a step."""
    space, slopes = misfit.space, result.slopes
    assert slopes and result.noise and result.whole is not None and result.scales is not None
    fit = misfit.linearised(point, predictions, slopes.predictions, slopes.residuals, np.arange(space.k))
    variances = result.noise.pooled_variance if fit.variances is None else fit.variances[:, None]
    jacobian = fit.jacobian * result.scales / np.sqrt(variances + 1e-300)
    live, moves = np.diag(result.whole) > 0, {}
    for axis in np.flatnonzero(held):
        move = np.eye(space.k)[axis] * (1 if point[axis] - space.low[axis] < space.high[axis] - point[axis] else -1)
        move[live] = -np.linalg.lstsq(jacobian[:, live], jacobian @ move)[0]
        length = min(1 / (np.linalg.norm(jacobian @ move) + 1e-300), STEP_OF_A_SCALE / np.abs(move).max())
        moves[space.free[axis]] = length * move * result.scales
    return moves


def _walls_at(space: Space, point: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The slopes of the linear inequalities that the point lies on, or that its `step` downhill meets at once."""
    forms = np.reshape(space.relations.straight, (-1, space.k + 1))
    terms = forms * np.append(point, 1)
    nearness = np.maximum(1e-8 * np.abs(terms).sum(axis=1), _AT_ONCE * forms[:, :-1] @ step)
    return forms[-terms.sum(axis=1) <= nearness, :-1]
