"""The derivatives behind error bars, and how far they can be trusted, from stored trials alone.

Shapes are in k free parameters and m residuals. A parameter's *effect* is the norm of the residuals' slopes with
respect to it. The thresholds here are rules of thumb.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from ..calibration.misfit import Misfit
from ..core.errors import RunFailed
from ..engine.context import Context
from ..engine.findings import Change, Finding
from ..engine.trial import StudyTrial
from ..numerics import local_model
from ..numerics.arrays import ROOT_OF_TINY, TINY
from ..numerics.digits import last_digit
from .differences import parabola_weights, slope_solver, spanned_axes
from .frame import LOG_SPAN, Frame, on_bounds

ROUNDOFF = 1e-14  # of the outputs' size: the least roughness that floating point allows
SURE = 0.1  # a slope that is known to this share of itself needs no second probe
CLEAR_EFFECT = 2.5  # an effect counts only if it is this many times the error in its measurement
BEYOND_ROUGHNESS = 3  # times a roughness: a larger change is not explained by it

_ERRATIC = 0.1  # of the residuals' norm: jumps this large, and not the data, are what hides a parameter
_KINKED = 0.3  # of a line's change: a smooth simulator bends far less over a probe, so this is a jump or a kink
_VISIBLE = 0.01  # of a typical residual: a smaller jump does not matter
_MOST_ONE_SIDED_ERROR = 0.1  # of a line's change
_SIGHT = 100.0  # scales: a trial farther off says nothing of the slopes here
_TRIALS_FOR_DIGITS = 4  # enough to tell short numerals from chance
_LEAST_SHARE = 1e-3  # in the metric of nearness, so that no parameter is ignored altogether


@attrs.frozen
class Stencil(Finding):
    """Which trials give the derivatives at the answer, by their ids."""

    stored_name = "Stencil"
    answer: int  # the best trial when it was recorded
    base: int
    lines: list[list[int]]  # each holds one or two trials on a line through the base
    noise: float | None  # the norm of the residuals' roughness, where it was measured
    log: list[int]  # the axes on whose log scale the lines are straight
    reused: list[int] = attrs.Factory(list)  # trials of the search, whose regression gives the other directions

    def after(self, change: Change) -> Self | None:
        """The roughness is in the residuals' units. If those have no one factor, it must be measured again."""
        if not change.keeps_runs:
            return None
        if self.noise is None or change.residual_factor is None:
            return attrs.evolve(self, noise=None)
        return attrs.evolve(self, noise=self.noise * change.residual_factor)

    def recorded_at(self, best: StudyTrial) -> "Stencil":
        return attrs.evolve(self, answer=best.id)


class Slopes(NamedTuple):
    """Derivatives with respect to the free parameters, in the user's units. A roughness is a norm of residuals."""

    trials: list[StudyTrial]  # the base, and then the n that they come from
    weights: np.ndarray  # (k, n): any output's slopes are these times its changes from the base
    residuals: np.ndarray  # (m, k)
    predictions: np.ndarray  # (observations, k)
    error: np.ndarray  # (any, k): the error in residuals @ move is expected to have the norm of error @ move
    measured: np.ndarray  # (k,): false where no trial moved the parameter by itself
    measured_roughness: float | None  # None if no probes have measured it
    rounding: float  # that part of the roughness which the predictions' last digit explains
    fitted_roughness: float  # what a regression makes of it, where it was not measured
    are_probed: bool  # they come from a stencil, and not from whatever trials lay nearby
    jump: float = 0.0  # the norm of the largest jump that a probe has crossed

    @property
    def apparent_roughness(self) -> float:
        """The roughness as far as it shows without being measured."""
        return max(self.rounding, self.fitted_roughness)

    @property
    def effects(self) -> np.ndarray:
        """Each parameter's effect (k,)."""
        return np.linalg.norm(self.residuals, axis=0)

    @property
    def least_clear_effects(self) -> np.ndarray:
        """For each parameter (k,), the effect up to which the error in its slopes may be all there is."""
        return CLEAR_EFFECT * np.linalg.norm(self.error, axis=0)

    def is_rough_beside(self, residuals: np.ndarray) -> bool:
        """Do the outputs jump by a fair share of these residuals, and by more than their last digit explains?"""
        least = max(BEYOND_ROUGHNESS * self.rounding, _ERRATIC * float(np.linalg.norm(residuals)))
        return (self.measured_roughness or 0) > least

    def is_erratic_beside(self, best: StudyTrial) -> bool:
        """Do the outputs jump so much that some parameter's slope is lost?"""
        assert best.residuals is not None
        effects = self.effects
        is_lost = self.measured & (effects > 0) & (effects <= self.least_clear_effects)
        return self.is_rough_beside(best.residuals) and bool(is_lost.any())

    def are_sure(self, share: float = SURE) -> bool:
        """Is the slope along every principal direction known to this share of itself?"""
        effects = self.effects
        axes = self.measured & (effects > 0)
        if not (axes.any() and np.isfinite(effects).all()):
            return False
        _, singular, right = np.linalg.svd(self.residuals[:, axes] / effects[axes], full_matrices=False)
        errors = np.linalg.norm(self.error[:, axes] / effects[axes] @ right.T, axis=0)
        return bool((errors <= share * singular).all())


# The slopes at an answer


def at_answer(misfit: Misfit, context: Context, answer: StudyTrial, known: int | None = None) -> Slopes | None:
    """From the stencil if it belongs to this answer and misses no direction; else from the trials nearby."""
    trials = context.ledger.trials
    stencil = context.ledger.findings.find(Stencil)
    probed = None
    if stencil and still_holds(stencil, trials, answer):
        probed = from_stencil(misfit, trials, stencil)
    wanted = ~(misfit.space.discrete | on_bounds(misfit.space, answer.point))
    if probed and probed.measured[wanted].all():
        return probed
    nearby = from_trials_in_sight(misfit, context, answer, known)
    if nearby and probed:
        return nearby._replace(measured_roughness=probed.measured_roughness)
    return nearby or probed


def still_holds(stencil: Stencil, trials: Sequence[StudyTrial], answer: StudyTrial, share: float = 1.0) -> bool:
    """Has the answer moved by less than this share of a standard error since the stencil was recorded?"""
    then, now = trials[stencil.answer].residuals, answer.residuals
    if then is None or now is None:
        return False
    if answer.setting.noisy:
        return True
    # A move of one standard error changes the residuals by a vector as long as one typical residual.
    allowed = max(share * np.linalg.norm(now) / len(now) ** 0.5, BEYOND_ROUGHNESS * (stencil.noise or 0))
    return bool(np.linalg.norm(now - then) <= allowed)


# Sizes


def scales_at(point: np.ndarray, context: Context) -> np.ndarray:
    """The size of a change that matters in each parameter, in the user's units: as measured, if a search has."""
    domain = context.domain_at(LOG_SPAN, point)
    return np.where(domain.log, np.minimum(domain.box.scale, 1) * np.abs(point), domain.box.scale)


def _effect_of(misfit: Misfit, trial: StudyTrial, changes: np.ndarray) -> float:
    """The norm of what these changes to the predictions do to the residuals. 0 if the criterion cannot take them."""
    assert trial.predictions is not None
    try:
        residuals = misfit.outcome(trial.point, trial.predictions + changes).residuals
    except RunFailed:
        return 0.0
    if residuals is None:
        return 0.0
    return float(np.linalg.norm(_straightened(misfit, trial, (residuals - trial.residuals)[None])))


def output_size(misfit: Misfit, trial: StudyTrial) -> float:
    """The norm of the predictions or of the residuals, whichever is larger, in the residuals' units."""
    assert trial.predictions is not None and trial.residuals is not None
    # A criterion may be curved, so the predictions' size is what a millionth of them does, times a million.
    nudges = 1e-6 * misfit.noise.inward(trial.predictions) * np.abs(trial.predictions)
    return max(1e6 * _effect_of(misfit, trial, nudges), float(np.linalg.norm(trial.residuals)))


def rounding_of(misfit: Misfit, trials: Sequence[StudyTrial]) -> float:
    """The roughness that the predictions' last digit puts in the residuals: 0 unless they are printed short."""
    trials = trials[:_TRIALS_FOR_DIGITS]
    if last_digit(points_of(trials)).any():  # round inputs may give round outputs
        return 0.0
    values = np.array([trial.predictions for trial in trials])
    # An error that is spread evenly over one digit has a standard deviation of 1 / sqrt(12) digits.
    blur = misfit.noise.inward(values[0]) * last_digit(values) / 12**0.5
    return _effect_of(misfit, trials[0], blur)


def points_of(trials: Sequence[StudyTrial]) -> np.ndarray:
    """A row for each trial."""
    return np.array([trial.point for trial in trials])


def residual_changes(misfit: Misfit, base: StudyTrial, trials: Sequence[StudyTrial]) -> np.ndarray:
    """A row for each trial: its residuals, less those of the base."""
    changes = np.array([trial.residuals for trial in trials])
    changes -= base.residuals
    return _straightened(misfit, base, changes)


def _straightened(misfit: Misfit, base: StudyTrial, changes: np.ndarray) -> np.ndarray:
    """These rows of changes in the residuals, in a form that has slopes at the base.

    The residual of a count that is certain rises as the root of the prediction's change, which would pass for a jump.
    Half its square rises in proportion.
    """
    assert base.predictions is not None
    certain = np.flatnonzero(misfit.noise.are_certain(base.predictions))
    changes[:, certain] *= np.abs(changes[:, certain]) / 2
    return changes


def _prediction_changes(base: StudyTrial, trials: Sequence[StudyTrial]) -> np.ndarray:
    changes = np.array([trial.predictions for trial in trials])
    changes -= base.predictions
    return changes


# From a stencil


class _Derivative(NamedTuple):
    """Along one move, as a weighted sum of some trials' changes from the base."""

    move: np.ndarray
    weights: np.ndarray
    error: float  # the norm of its error in the residuals, but for what the bend adds
    bend: float  # the norm of the residuals' bend over the move; NaN for a one-sided line


def from_stencil(
    misfit: Misfit, trials: Sequence[StudyTrial] | Mapping[int, StudyTrial], stencil: Stencil
) -> Slopes | None:
    """By weighted least squares on the derivative along each line, and on those that the reused trials give."""
    base = trials[stencil.base]
    reused = [trials[id] for id in stencil.reused]
    lines = [[trials[id] for id in line] for line in stencil.lines]
    used = [trial for line in lines for trial in line]
    if any(trial.predictions is None for trial in [base, *used, *reused]):
        return None

    frame = Frame(base.point, stencil.log)
    size = output_size(misfit, base)
    rounding = rounding_of(misfit, [base, *(line[0] for line in lines), *reused])
    roughness = max(stencil.noise or 0.0, rounding, ROUNDOFF * size, ROOT_OF_TINY)
    of_lines = [_along_line(misfit, base, line, frame, roughness) for line in lines]
    of_regression = []
    if nearby := from_neighbours(misfit, reused, base):
        of_regression = _along_own_axes(nearby)
        used += nearby.trials[1:]
    derivatives = of_lines + of_regression
    if not derivatives:
        return None

    weights = _weights_of_trials(of_lines, of_regression, len(used))
    changes = weights @ residual_changes(misfit, base, used)
    moves = np.array([each.move for each in derivatives])
    bends = np.array([each.bend for each in derivatives])
    from_roughness = np.array([each.error for each in derivatives])
    # What each move would change if its parameters' effects did not cancel.
    first_effects = np.linalg.norm(slope_solver(moves, from_roughness) @ changes, axis=1)
    gross = np.abs(moves) @ first_effects + from_roughness
    errors = np.hypot(from_roughness, _truncation_errors(gross, bends, size))
    solver = slope_solver(moves, errors)
    return Slopes(
        trials=[base, *used],
        weights=solver @ weights,
        residuals=(solver @ changes).T,
        predictions=(solver @ (weights @ _prediction_changes(base, used))).T,
        error=(solver * errors).T,
        measured=spanned_axes(moves),
        measured_roughness=stencil.noise,
        rounding=rounding,
        fitted_roughness=0.0,
        are_probed=True,
        jump=_largest_jump(base, gross, bends, roughness),
    )


def _along_line(
    misfit: Misfit, base: StudyTrial, line: list[StudyTrial], frame: Frame, roughness: float
) -> _Derivative:
    """By a parabola through the base."""
    moves = frame.moves(points_of(line))
    slope_weights, bend_weights = parabola_weights(moves)
    # The base's roughness is in every change, so it enters with the sum of the weights.
    error = roughness * float(np.hypot(np.linalg.norm(slope_weights), slope_weights.sum()))
    bend = np.nan
    if bend_weights.any():
        bend = float(np.linalg.norm(bend_weights @ residual_changes(misfit, base, line)))
    return _Derivative(slope_weights @ moves, slope_weights, error, bend)


def _along_own_axes(nearby: Slopes) -> list[_Derivative]:
    """A regression's slopes, along the directions in which their errors are independent."""
    effects = nearby.effects
    of_unit_effect = np.diag(1 / np.where(effects > 0, effects, np.inf))
    axes = of_unit_effect[nearby.measured & (effects > 0)]
    _, errors, rotation = np.linalg.svd(nearby.error @ axes.T, full_matrices=False)
    return [_Derivative(move, move @ nearby.weights, error, 0.0) for move, error in zip(rotation @ axes, errors)]


def _weights_of_trials(of_lines: list[_Derivative], of_regression: list[_Derivative], count: int) -> np.ndarray:
    """The weight of each trial's change in each derivative, as a matrix (derivatives, count).

    Each line has trials of its own. The regression's trials come last, and all its derivatives share them.
    """
    weights = np.zeros((len(of_lines) + len(of_regression), count))
    first = 0
    for row, derivative in enumerate(of_lines):
        end = first + len(derivative.weights)
        weights[row, first:end] = derivative.weights
        first = end
    for row, derivative in enumerate(of_regression, start=len(of_lines)):
        weights[row, first:] = derivative.weights
    return weights


def _truncation_errors(gross: np.ndarray, bends: np.ndarray, size: float) -> np.ndarray:
    """For each derivative, the first term of the Taylor series that it leaves out.

    The terms are taken to fall by a constant ratio. A parabola has seen the first and the second, `gross` and the bend,
    which give the third. A one-sided line has only the outputs' `size` and the first, which give the second.
    """
    second_term = gross * np.minimum(gross / (size + TINY), _MOST_ONE_SIDED_ERROR)
    third_term = np.square(bends) / gross
    return np.where(np.isnan(bends), second_term, third_term)


def _largest_jump(base: StudyTrial, gross: np.ndarray, bends: np.ndarray, roughness: float) -> float:
    """The largest of the bends that are too large for a smooth simulator, or 0."""
    assert base.residuals is not None
    typical_residual = float(np.sqrt(np.mean(base.residuals**2)))
    least = max(_VISIBLE * typical_residual, CLEAR_EFFECT * roughness)
    is_jump = bends > np.maximum(_KINKED * gross, least)
    return float(bends[is_jump].max(initial=0.0))


# From the trials that lie nearby


class _Regression(NamedTuple):
    """A local model of the residuals, over the real parameters."""

    model: local_model.LocalModel
    trials: list[StudyTrial]
    moves: np.ndarray  # a row for each of those
    slopes: np.ndarray  # (real parameters, m)


def from_trials_in_sight(misfit: Misfit, context: Context, base: StudyTrial, known: int | None = None) -> Slopes | None:
    """From the first `known` trials, but for those whose probes saturated or that lie as far away."""
    trials = [trial for trial in context.ledger.trials[:known] if trial.size]
    if not trials:
        return None
    moves = Frame.around(base.point, misfit.space).moves(points_of(trials))
    is_in_sight = (np.abs(moves) <= _SIGHT * scales_at(base.point, context)).all(axis=1)
    return from_neighbours(misfit, list(itertools.compress(trials, is_in_sight)), base)


def from_neighbours(misfit: Misfit, trials: Sequence[StudyTrial], base: StudyTrial) -> Slopes | None:
    """By regression on the trials that lie nearest, which costs no run."""
    space = misfit.space
    usable = [trial for trial in trials if trial.size and trial.key != base.key]
    if not usable or base.predictions is None:
        return None
    frame = Frame.around(base.point, space)
    moves = frame.moves(points_of(usable))
    alike = np.flatnonzero(~moves[:, space.discrete].any(axis=1))  # with the base's integers and choices
    real = ~space.discrete
    real_count = int(real.sum())
    if not 0 < real_count <= len(alike):
        return None
    regression = _regress(misfit, base, usable, moves[:, real], alike)
    if regression is None:
        return None
    if len(regression.trials) <= real_count + 1:  # too few to show their own error
        return _as_one_sided_probes(misfit, base, regression.trials, frame)
    if any(trial.predictions is None for trial in regression.trials):
        return None
    return _slopes_of(regression, misfit, base)


def _regress(
    misfit: Misfit, base: StudyTrial, trials: list[StudyTrial], moves: np.ndarray, rows: np.ndarray
) -> _Regression | None:
    """Fit a local model to the nearest of these `rows` of the trials and their moves.

    It does so twice. The first slopes show which trials are near in their effect, and which are so near that the
    roughness drowns their change.
    """
    lengths = np.abs(moves[rows])
    metric = 1 / (np.quantile(lengths, 0.75, axis=0) + _LEAST_SHARE * lengths.max(axis=0) + ROOT_OF_TINY)
    is_drowned = np.zeros(len(moves), dtype=bool)
    regression = None
    for _ in range(2):
        nearest = _nearest_rows(moves, rows, metric, is_drowned)
        neighbours = [trials[row] for row in nearest]
        changes = residual_changes(misfit, base, neighbours)
        priors = local_model.all_priors(np.diag(metric))
        model = local_model.likeliest(moves[nearest], local_model.compressed(changes), priors)
        if model is None:
            return None
        regression = _Regression(model, neighbours, moves[nearest], model.slope_weights @ changes)
        if model.is_rough:
            is_drowned = np.linalg.norm(moves * metric, axis=1) < model.rough_length
        effects = np.linalg.norm(regression.slopes, axis=1) / metric
        metric = metric * np.maximum(effects / (effects.max() + TINY), _LEAST_SHARE)
    return regression


def _nearest_rows(moves: np.ndarray, rows: np.ndarray, metric: np.ndarray, is_drowned: np.ndarray) -> np.ndarray:
    """Those of the `rows` to regress on: up to k drowned ones, which show the roughness, and then the nearest others.

    It takes 3k + 4, and more, up to about 12k, while their moves leave out a direction.
    """
    k = moves.shape[1]
    distances = np.linalg.norm(moves[rows] * metric, axis=1)
    by_distance = rows[np.argsort(distances, kind="stable")]
    order = np.concatenate([rows[is_drowned[rows]][:k], by_distance[~is_drowned[by_distance]]])
    count = 3 * k + 4
    while count < min(len(order), 12 * k) and not spanned_axes(moves[order[:count]]).all():
        count += k
    return order[:count]


def _as_one_sided_probes(misfit: Misfit, base: StudyTrial, trials: list[StudyTrial], frame: Frame) -> Slopes | None:
    stencil = Stencil(base.id, base.id, lines=[[trial.id] for trial in trials], noise=None, log=frame.log)
    slopes = from_stencil(misfit, {trial.id: trial for trial in [base, *trials]}, stencil)
    if slopes is None:
        return None
    return slopes._replace(are_probed=False)


def _slopes_of(regression: _Regression, misfit: Misfit, base: StudyTrial) -> Slopes:
    model, trials = regression.model, regression.trials
    to_all_axes = np.eye(misfit.space.k)[~misfit.space.discrete]  # an integer or a choice gets a slope of 0
    rounding = rounding_of(misfit, [base, *trials])
    least_roughness = max(rounding, ROUNDOFF * output_size(misfit, base))
    error = np.vstack([model.slope_error, least_roughness * model.slope_weights.T])
    return Slopes(
        trials=[base, *trials],
        weights=to_all_axes.T @ model.slope_weights,
        residuals=regression.slopes.T @ to_all_axes,
        predictions=(model.slope_weights @ _prediction_changes(base, trials)).T @ to_all_axes,
        error=error @ to_all_axes,
        measured=spanned_axes(regression.moves) @ to_all_axes > 0,
        measured_roughness=None,
        rounding=rounding,
        fitted_roughness=model.noise,
        are_probed=False,
    )
