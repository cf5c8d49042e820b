"""A compass for noisy objectives. It is our own, and a constant that is not derived here was found by trial."""

import math

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics import polynomials
from ...numerics.arrays import squared_norms
from ...numerics.quadratic import ConvexQuadratic, minimum_in_radius
from .recombination import Recombination
from .replicated import Repeat
from .screened import box_constraints

# Keeping the population wide.
_REPEATS_KEPT = 15  # the noise may differ from place to place
_NOISE_OF_A_GAP = 0.886  # √π / 2, since two normal draws differ by 2 σ / √π on average
_LOW_QUANTILE, _HIGH_QUANTILE = 0.15, 0.8
_DEVIATIONS_BETWEEN = 1.8  # those quantiles of a normal distribution, roughly
_WIDENING = 1.1  # of the step, in a round
_WIDEST = 0.3  # of the box

# The regression.
_MOST_POINTS = 3000
_MOST_NUMBERS = 2_000_000  # of residuals
_EVERY, _ALWAYS_AFTER = 5, 0.8  # values are fitted once in so many rounds, and in each after this share of the budget
_WARY_ROUNDS = 10  # after a failure, in which the regression is not followed
_RECENT_SHARE = 0.15  # of the points: they say where the population is now
_BANDWIDTH = 1.5  # times their median squared distance: where a point's weight is a half
_POINTS_PER_TERM = 2
_RIDGE = 1e-10
_LEAST_CURVATURE = 0.2  # of the mean: a flatter direction would let noise carry the answer far


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _RegressionState:
    ids: list[int] = attrs.Factory(list)  # of the runs to regress on
    has_residuals: bool = False
    gaps: list[float] = attrs.Factory(list)  # between the values of repeated points
    is_held_wide: bool = False  # the noise has kept the population from shrinking
    wary_until: int = 0
    estimate: np.ndarray | None = None


@attrs.frozen
class Regression:
    """Recombination that keeps the population's values `contrast` times as spread as the noise.

    The answer is the minimum of a quadratic fitted to all the points nearby, or to their residuals.
    """

    contrast: float = attrs.field(default=2.5, validator=checks.positive)
    needs = ("population", Repeat)
    provides = ("scores", "noise level")
    _recombination: Recombination = attrs.field(factory=Recombination, init=False, repr=False)
    is_dense = True

    def update(self, search: Search, round: Round) -> None:
        state = search.state(self, _RegressionState)
        _remember(search, round, state)
        repeat = round.get(Repeat)
        if repeat is None:
            self._recombination.update(search, round)
        else:
            gap = abs(float(round.values[-1] - round.values[repeat.row]))
            if math.isfinite(gap):
                state.gaps = [*state.gaps, gap][-_REPEATS_KEPT:]
            generation = attrs.evolve(
                round, points=round.points[:-1], values=round.values[:-1], results=round.results[:-1]
            )
            earlier_step = search.step
            self._recombination.update(search, generation)
            self._keep_wide(search, state, generation.values, earlier_step)

        is_fit_due = state.has_residuals or search.progress > _ALWAYS_AFTER or search.rounds % _EVERY == 0
        if state.is_held_wide and is_fit_due:
            state.estimate = _estimate(search, state)
        search.estimate = state.estimate
        if state.estimate is not None and state.has_residuals:
            search.centre = state.estimate

    def _keep_wide(
        self, search: Search, state: _RegressionState, values: np.ndarray, earlier_step: float | None
    ) -> None:
        """Grow the step if the generation's values differ by too little more than the noise."""
        values = np.sort(values[np.isfinite(values)])
        if not (state.gaps and earlier_step) or len(values) <= 3:
            return
        noise = _NOISE_OF_A_GAP * np.mean(state.gaps)
        low, high = values[int(_LOW_QUANTILE * len(values))], values[int(_HIGH_QUANTILE * len(values))]
        if (high - low) / _DEVIATIONS_BETWEEN < self.contrast * noise:
            search.step = max(search.step or 0, earlier_step * _WIDENING)
            state.is_held_wide = True
        longest_axis = 1.0 if search.shape is None else np.linalg.norm(search.shape, axis=0).max()
        search.step = min(search.step or earlier_step, _WIDEST / longest_axis)


def _remember(search: Search, round: Round, state: _RegressionState) -> None:
    usable = [point for point in round.results if point.value < math.inf]
    if not usable:
        return
    residuals = usable[0].residuals
    state.has_residuals = residuals is not None
    numbers_per_run = 1 if residuals is None else len(residuals)
    most = max(3 * (search.k + 1), min(_MOST_POINTS, _MOST_NUMBERS // numbers_per_run))
    state.ids = [*state.ids, *(point.id for point in usable)][-most:]
    if len(usable) < len(round.results):
        state.wary_until = search.rounds + _WARY_ROUNDS


def _estimate(search: Search, state: _RegressionState) -> np.ndarray | None:
    """The minimum of a locally weighted regression; or the mean of the recent points, if that cannot be trusted."""
    points, values = search.history.at(state.ids)
    fewest = _POINTS_PER_TERM * (search.k + 1)
    if search.shape is None or len(points) < fewest:
        return None
    recent = max(fewest, int(_RECENT_SHARE * len(points)))
    origin = np.clip(points[-recent:].mean(axis=0), search.low, search.high)
    if search.rounds < state.wary_until:  # the model knows nothing of failures and constraints
        return origin

    spread = (search.step or 1) * search.width[:, None] * search.shape
    z = (points - origin) @ np.linalg.inv(spread).T  # in which the population is a unit Gaussian
    squares = squared_norms(z)
    squared_bandwidth = np.median(squares[-recent:]) * _BANDWIDTH
    weights = 1 / (1 + (squares / squared_bandwidth) ** 3)
    quadratic = _fitted_quadratic(z, values, search.history.residuals(state.ids), weights)
    if quadratic is None:
        return origin
    best = minimum_in_radius(quadratic, math.sqrt(squared_bandwidth), *box_constraints(search, origin, spread))
    if best is None or not np.isfinite(best.move).all():
        return origin
    return origin + spread @ best.move


def _fitted_quadratic(
    z: np.ndarray, values: np.ndarray, residuals: np.ndarray | None, weights: np.ndarray
) -> ConvexQuadratic | None:
    """The value as a function of z, with as many terms as the weighted points can carry. None if those are too few."""
    k = z.shape[1]
    effective_points = np.sum(weights**2) ** 2 / np.sum(weights**4)  # the fit squares the weights
    term_counts = [count for count in polynomials.term_counts(k) if _POINTS_PER_TERM * count <= effective_points]
    if not term_counts:
        return None
    design = polynomials.terms(z, term_counts[-1])
    if residuals is not None:
        coefficients = polynomials.fit(design, residuals - residuals[-1], weights, _RIDGE)
        return ConvexQuadratic.of_least_squares(coefficients[0] + residuals[-1], coefficients[1 : k + 1].T)
    if len(term_counts) == 1:  # a linear model of the value has no minimum
        return None
    coefficients = polynomials.fit(design, values - values[-1], weights, _RIDGE)
    quadratic = ConvexQuadratic.by_reflection(*polynomials.Quadratic.of(coefficients, k))
    curvatures = quadratic.curvatures
    return quadratic._replace(curvatures=np.maximum(curvatures, _LEAST_CURVATURE * curvatures.mean()))
