"""Error bars from the runs already made. docs/how-to/error-bars.md gives the formulas.

The fit is linearised and whitened, which gives a Jacobian J and *scores* whose errors are independent. Least squares
moves the k parameters by pinv(J) times those errors, so their covariance is pinv(J) V pinv(J)', with the scores'
variances on the diagonal of V. A parameter is *live* if it takes part: it is real, off its bounds, and has an effect.
"""

from typing import NamedTuple

import attrs
import numpy as np

from ..calibration.fitted_noise import FittedNoise
from ..calibration.misfit import Misfit
from ..calibration.noise import LEAST_CURVATURE, Whitened
from ..core.errors import counted, listing
from ..core.space import Space
from ..numerics.arrays import TINY
from ..numerics.steps import STEP_OF_A_SCALE
from . import fit_warnings
from .differences import HALF_THE_DIGITS, full_svd
from .frame import on_bounds
from .slopes import CLEAR_EFFECT, Slopes
from .uncertainty import (
    DISCRETE,
    ERRATIC,
    INSEPARABLE,
    INVOLVED,
    NOT_MEASURED,
    ON_A_BOUND,
    UNDETERMINED,
    Share,
    Uncertainty,
)

# These are rules of thumb.
_AT_ONCE = 0.1  # of the move downhill: a constraint that it meets within this share holds the fit
_STATIONARY = 0.25  # in chi-square, for each direction: a move that promises less is within half a standard error
_LUCK = 0.1  # of the gain that moves an answer by one standard error
_NUDGE = 1e-3  # of a standard error, for slopes
_FLOAT_JITTER = 1e-9  # of the observations: smaller jumps are a calculation's rounding, even beside an exact fit

_REMEDIES = {
    ON_A_BOUND: "On a bound, so without an error bar: {}. Widen the bounds and revise the study. "
    "If the bound is physical, the model may be wrong.",
    UNDETERMINED: "Undetermined, since no change in the predictions could be seen: {}. "
    "Hold each fixed, or add observations that depend on it.",
    INSEPARABLE: "Inseparable, since the data fix only a combination of them: {}. Hold one fixed.",
    ERRATIC: "The simulator is erratic here: its outputs jump between close points, which hides the effect "
    "of {}. Tighten its tolerances, or fix its random seed.",
    NOT_MEASURED: "Without an error bar, since the runs near the answer failed or are too few: {}.",
}


def estimate(
    misfit: Misfit,
    point: np.ndarray,
    predictions: np.ndarray,
    slopes: Slopes | None,
    scales: np.ndarray,
    advice: str | None,
) -> Uncertainty:
    """The covariance of the free parameters at a point, in the user's units, with its flags and warnings.

    `advice` says how to get runs that are lacking. It is None while the study has yet to make them.
    """
    space = misfit.space
    result = Uncertainty(np.full((space.k, space.k), np.nan), slopes=slopes, scales=scales)
    held = _held(misfit, point, predictions, slopes)
    result.flags |= {space.free[axis]: DISCRETE for axis in np.flatnonzero(space.discrete)}
    result.flags |= {space.free[axis]: ON_A_BOUND for axis in np.flatnonzero(held)}
    if not misfit.has_error_bars:
        result.warnings.append("This criterion has no error bars: the least-squares formula would be wrong for it.")
    elif slopes is not None:
        _Estimator(misfit, point, predictions, slopes, result).fill_in(held)
        if slopes.measured_roughness is None and not slopes.rounding:
            lack = "The runs ended before the simulator's roughness was measured."
            if not advice:
                lack = "The simulator's roughness has not been measured yet."
            result.warnings.append(f"{lack} If its output jitters, the error bars may be too narrow.")
    elif not space.discrete.all():
        lack = f"There are no error bars, since no runs were left for derivatives. {advice}"
        result.warnings.append(lack if advice else "There are no error bars yet. Their runs come as the study ends.")
    result.warnings += _remedies(space, result.flags, advice)
    return result


def _remedies(space: Space, flags: dict[str, str], advice: str | None) -> list[str]:
    warnings = []
    for flag, remedy in _REMEDIES.items():
        if flagged := [name for name in space.names if flags.get(name) == flag]:
            warning = remedy.format(listing(flagged))
            warnings.append(f"{warning} {advice}" if advice and flag == NOT_MEASURED else warning)
    return warnings


def _held(misfit: Misfit, point: np.ndarray, predictions: np.ndarray, slopes: Slopes | None) -> np.ndarray:
    """The parameters on a bound. A probe just inside one may have become the answer, by luck alone."""
    held = on_bounds(misfit.space, point)
    if slopes is None or not slopes.are_probed:
        return held
    base = slopes.trials[0]
    value = misfit.outcome(point, predictions).value
    if base.value is None or value is None:
        return held
    if base.value - value <= _LUCK * value / len(misfit.rows):
        held |= on_bounds(misfit.space, base.point)
    return held


class Solution(NamedTuple):
    """Linear least squares on n scores: their errors e move the parameters by solver @ left.T @ e."""

    left: np.ndarray  # (n, rank): orthonormal directions among the scores
    solver: np.ndarray  # (k, rank)
    tangled: np.ndarray  # for each live parameter: does it take part in a direction that has no clear slope?
    blind: np.ndarray  # (any, k): those directions


def solve(jacobian: np.ndarray, relative_error: np.ndarray, to_all_axes: np.ndarray) -> Solution:
    """Invert a Jacobian (n, live), leaving out the principal directions whose slope is lost in its own error.

    `relative_error` is `Slopes.error` for columns of norm 1. `to_all_axes` (live, k) holds rows of the identity.
    """
    norms = np.linalg.norm(jacobian, axis=0) + TINY
    left, singular, right = full_svd(jacobian / norms)
    # Half the digits are lost to floating point, whatever the runs show.
    errors = np.hypot(np.linalg.norm(relative_error @ right.T, axis=0), HALF_THE_DIGITS)
    seen = singular > CLEAR_EFFECT * errors
    tangled = np.linalg.norm(right[~seen], axis=0) > INVOLVED
    return Solution(
        left=left[:, seen],
        solver=to_all_axes.T @ (right[seen].T / singular[seen] / norms[:, None]),
        tangled=tangled,
        blind=np.where(tangled, right[~seen], 0.0) / norms @ to_all_axes,
    )


def along_constraints(solution: Solution, normals: np.ndarray) -> Solution:
    """The solution for moves that are perpendicular to these normals (constraints, k), and so keep to them."""
    crossings = normals @ solution.solver
    lengths = np.linalg.norm(crossings, axis=1, keepdims=True)  # 0 for a constraint that no determined move crosses
    _, strengths, directions = np.linalg.svd(crossings / (lengths + TINY))
    null_space = directions[np.count_nonzero(strengths > HALF_THE_DIGITS) :].T
    solver = solution.solver @ null_space
    # What is left of a parameter that the constraints hold still is rounding, which would look like a correlation.
    is_still = np.linalg.norm(solver, axis=1) <= HALF_THE_DIGITS * np.linalg.norm(solution.solver, axis=1)
    solver[is_still] = 0.0
    return solution._replace(left=solution.left @ null_space, solver=solver)


def shares_of(fit: Whitened, n: int, solution: Solution, pooled_variance: float) -> list[Share]:
    """The covariance, in a part for each estimate of a noise level. The scores after the first n are the priors'."""
    influences = solution.left @ solution.solver.T  # a row for each score: how far it moves each parameter
    rank = solution.left.shape[1]
    if fit.sources:
        shares = []
        for source in fit.sources:
            root = source.group.covariance_root(influences[source.group.rows], source.level.correlation)
            shares.append(Share(root.T @ root, source.freedom))
        if len(influences) > n:
            shares.append(Share(influences[n:].T @ influences[n:], np.inf))
        return shares
    if fit.variances is not None:
        return [Share(influences.T * fit.variances @ influences, np.inf)]
    # Huber's correction of a robust fit for a small sample. It is 1 for least squares, whose curvature is constant.
    correction = 1 + rank / n * fit.curvature.var() / max(fit.curvature.mean(), LEAST_CURVATURE) ** 2
    variances = np.append(np.full(n, pooled_variance * correction**2), np.ones(len(influences) - n))
    return [Share(influences.T * variances @ influences, n - rank)]


@attrs.define
class _Estimator:
    """Fills in the `result` for a fit that has slopes."""

    misfit: Misfit
    point: np.ndarray
    predictions: np.ndarray
    slopes: Slopes
    result: Uncertainty

    def fill_in(self, held: np.ndarray) -> None:
        space, slopes = self.misfit.space, self.slopes
        residuals = self.misfit.outcome(self.point, self.predictions).residuals
        if residuals is None:
            return
        wanted = ~(held | space.discrete)
        if not slopes.measured[wanted].all():  # the others' errors depend on the slope that is lost
            self._withhold(np.flatnonzero(wanted), NOT_MEASURED)
            return

        fault = self._fault_of_the_runs(residuals)
        silent = slopes.measured & (slopes.effects <= slopes.least_clear_effects) & ~space.discrete
        if fault:
            self._withhold(np.flatnonzero(silent & wanted), fault)
        else:  # a parameter without an effect is undetermined even if it lies on a bound
            self._withhold(np.flatnonzero(silent), UNDETERMINED)
        live = np.flatnonzero(wanted & ~silent)
        if not len(live):
            return

        fit = self._linearised(live)
        axes = np.eye(space.k)
        effects = np.linalg.norm(slopes.residuals[:, live], axis=0)
        solution = solve(fit.jacobian, slopes.error[:, live] / effects, axes[live])
        self._withhold(live[solution.tangled], fault or INSEPARABLE)
        self.result.blind = np.vstack([axes[wanted & silent], solution.blind])
        self._set_covariance(fit, self._within_constraints(solution, fit), live[~solution.tangled])
        if self.result.whole is not None and held.any():
            self.result.inward = self._inward_moves(held)

    def _linearised(self, axes: np.ndarray) -> Whitened:
        slopes = self.slopes
        return self.misfit.linearised(self.point, self.predictions, slopes.predictions, slopes.residuals, axes)

    def _fault_of_the_runs(self, residuals: np.ndarray) -> str | None:
        """The flag for a slope that cannot be seen, if the runs are to blame for that and not the data."""
        slopes, data = self.slopes, self.misfit.observations
        if not slopes.are_probed:
            return NOT_MEASURED
        float_jitter = _FLOAT_JITTER * float(np.linalg.norm((data.values / data.sigma)[data.used]))
        if slopes.is_rough_beside(residuals) and (slopes.measured_roughness or 0) > float_jitter:
            return ERRATIC
        return None

    def _withhold(self, axes: np.ndarray, flag: str) -> None:
        """Flag these parameters. Their variance is infinite if the data say nothing, and NaN if the runs do not."""
        self.result.flags |= {self.misfit.space.free[axis]: flag for axis in axes}
        self.result.covariance[axes, axes] = np.inf if flag in (UNDETERMINED, INSEPARABLE) else np.nan

    def _within_constraints(self, solution: Solution, fit: Whitened) -> Solution:
        downhill = -solution.solver @ (solution.left.T @ fit.scores)  # the Gauss-Newton move
        normals = _active_normals(self.misfit.space, self.point, downhill)
        if not len(normals):
            return solution
        self.result.rests_on_a_constraint = True
        self.result.warnings.append("The fit rests on a constraint, and the error bars take it to stay there.")
        return along_constraints(solution, normals)

    def _set_covariance(self, fit: Whitened, solution: Solution, separable: np.ndarray) -> None:
        """Estimate the noise, and from it the covariance. Only the `separable` axes get error bars."""
        misfit, result = self.misfit, self.result
        n = len(fit.scores) - len(misfit.priors)
        rank = solution.left.shape[1]
        if warning := _why_the_noise_is_unknown(fit, n, rank):
            result.warnings.append(warning)
            return
        if fit.variances is None:
            pooled_variance = float(fit.scores[:n] @ fit.scores[:n]) / (n - rank)
            usual_variance = pooled_variance
        else:
            pooled_variance = 1.0
            usual_variance = fit.variances.mean()
        result.noise = FittedNoise(misfit.noise, self.predictions, fit.sources, pooled_variance)
        result.shares = shares_of(fit, n, solution, pooled_variance)
        result.whole = np.sum([share.covariance for share in result.shares], axis=0)
        kept = np.ix_(separable, separable)
        result.covariance[kept] = result.whole[kept]

        if not fit_warnings.is_exact(misfit, self.predictions):
            if any(source.level.relative for source in fit.sources):
                promised_gain = self._gain_with_relative_errors(solution)
            else:
                promised_gain = np.sum((solution.left.T @ fit.scores) ** 2) / usual_variance
            result.is_stationary = bool(promised_gain <= _STATIONARY * rank)
            result.warnings += fit_warnings.of_residuals(misfit, fit, n - rank)
        result.warnings += fit_warnings.of_error_bars(misfit.space, result.covariance)

    def _gain_with_relative_errors(self, solution: Solution) -> float:
        """What a Gauss-Newton move promises, in chi-square. The variances move too, which the scores leave out."""
        noise, outcome = self.misfit.noise, self.misfit.outcome(self.point, self.predictions)
        assert outcome.value is not None and outcome.residuals is not None
        nudged = outcome.residuals + _NUDGE * (self.slopes.residuals @ solution.solver).T
        rows = noise.weighed(np.vstack([outcome.residuals, nudged]))
        residuals, changes = rows[0], rows[1:] - rows[0]
        directions, _ = np.linalg.qr(changes.T)
        return float(np.sum((directions.T @ residuals) ** 2)) / noise.chi_square_unit(outcome.value, len(residuals))

    def _inward_moves(self, held: np.ndarray) -> dict[str, np.ndarray]:
        """For each parameter on a bound, the move off it that costs 1 in chi-square, but at most a step."""
        space, result = self.misfit.space, self.result
        assert result.noise and result.whole is not None and result.scales is not None
        fit = self._linearised(np.arange(space.k))
        variances = fit.row_variances(result.noise.pooled_variance)
        jacobian = fit.jacobian * result.scales / np.sqrt(variances + TINY)  # for moves that are in scales
        live = np.diag(result.whole) > 0
        is_at_the_bottom = self.point - space.low < space.high - self.point
        moves = {}
        for axis in np.flatnonzero(held):
            move = np.zeros(space.k)
            move[axis] = 1 if is_at_the_bottom[axis] else -1
            # The others are fitted anew.
            move[live] = -np.linalg.lstsq(jacobian[:, live], jacobian @ move, rcond=None)[0]
            standard_error = 1 / (np.linalg.norm(jacobian @ move) + TINY)
            step = STEP_OF_A_SCALE / np.abs(move).max()
            moves[space.free[axis]] = min(standard_error, step) * move * result.scales
        return moves


def _why_the_noise_is_unknown(fit: Whitened, n: int, rank: int) -> str | None:
    if fit.variances is None and n <= rank:
        return (
            f"With {counted(n, 'observation')} for {counted(rank, 'parameter')}, "
            "none is left to estimate the noise. Give sigma."
        )
    if starved := [source.group.parts[0].name for source in fit.sources if source.is_starved]:
        return f"There are too few observations in {listing(starved)} to estimate the noise too. Give sigma."
    return None


def _active_normals(space: Space, point: np.ndarray, downhill: np.ndarray) -> np.ndarray:
    """The slopes of the linear inequalities that the point lies on, or that its move `downhill` meets at once."""
    forms = np.reshape(space.relations.straight, (-1, space.k + 1))  # each is met where form @ (point, 1) <= 0
    normals = forms[:, :-1]
    terms = forms * np.append(point, 1)
    slack = -terms.sum(axis=1)
    rounding = HALF_THE_DIGITS * np.abs(terms).sum(axis=1)
    return normals[slack <= np.maximum(rounding, _AT_ONCE * normals @ downhill)]
