"""The noise model: what the criterion, the sigmas, the weights and the autocorrelation say of the errors.

It is resolved once for a calibration, and every analysis asks it. There are three cases:

- every error's size is *stated*, by a sigma or by the criterion. A weight then only adds emphasis;
- some table has none, so that all the errors are *pooled* in one level. A weight is then a precision;
- the errors fall into *groups*, each with levels of its own that are given or estimated.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidValue, RunFailed
from .groups import Absorbed, Group, Level
from .observations import Observations, Part
from .series import ESTIMATE
from .traits import Traits

_REFINEMENTS = 3  # of the noise levels, each of which moves the others a little
_NO_SLOPE = 1e-8  # of the largest singular value: half the digits of a float
_EQUAL = 1e-6  # variances that differ by less than this share count as equal
_NUDGE = 1e-6  # of a prediction, for the slope of its own residual
LEAST_CURVATURE = 1e-3  # of a robust loss, as nearly all the residuals may lie in its straight tails


class GroupEstimate(NamedTuple):
    """What a linearised fit has estimated of one group's errors. Each is a *source* of the fit's uncertainty."""

    group: Group
    level: Level
    freedom: float  # of the estimates in that level
    is_starved: bool = False  # the fit leaves fewer spare observations than that level has estimates


class Whitened(NamedTuple):
    """A fit's errors and their slopes, on the scale on which they are independent. The priors' rows come last."""

    jacobian: np.ndarray  # (scores, parameters)
    scores: np.ndarray  # the errors on that scale
    variances: np.ndarray | None  # of the scores; None if they have one size, which is yet to be estimated
    sources: list[GroupEstimate] = []
    curvature: np.ndarray = np.ones(1)  # of a robust loss

    def row_variances(self, pooled_variance: float) -> np.ndarray | float:
        """The scores' variances as a column, to scale the Jacobian by; or the pooled one, if they have no others."""
        if self.variances is None:
            return pooled_variance
        return self.variances[:, None]

    def with_priors(self, priors: "Whitened") -> "Whitened":
        """Followed by the priors' rows, whose variances are 1."""
        variances = self.variances
        if variances is not None:
            variances = np.append(variances, np.ones(len(priors.scores)))
        return self._replace(
            jacobian=np.vstack([self.jacobian, priors.jacobian]),
            scores=np.append(self.scores, priors.scores),
            variances=variances,
        )


class NoiseModel:
    def __init__(
        self, traits: Traits, data: Observations, spans: list[np.ndarray], errors: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """`spans` are the observations of each call of the criterion. `errors` gives their residuals, with weights."""
        self.traits = traits
        self.data = data
        self.errors = errors
        self.spans = spans
        self.rows = np.concatenate(spans)
        self._check_sigmas()
        self.groups = self._grouped() if any(_has_levels(part) for part in data.parts) else []
        if self.groups:
            self.is_stated = not any(group.estimated_levels for group in self.groups)
        else:
            self.is_stated = traits.states_noise or all(part.has_sigma for part in data.parts)

    def _check_sigmas(self) -> None:
        traits, data = self.traits, self.data
        if traits.states_noise and traits.check_sigma:
            traits.check_sigma(any(part.has_sigma for part in data.parts), data.weight[data.used])
        if any(member.data.totals is not None for member in data.members) and not traits.has_totals:
            raise InvalidValue('totals are for counts of successes. Add criterion = "binomial".')

    def _grouped(self) -> list[Group]:
        """A group for each table, and one apart for each series whose own sigma is to be estimated."""
        data = self.data
        self._require_normal_errors()
        means = np.zeros(len(data.values))
        for rows in self.spans:
            means[rows] = data.values[rows].mean()
        places = np.zeros(len(data.values), dtype=int)  # of each observation among the residuals
        places[self.rows] = np.arange(len(self.rows))
        together: dict[tuple[str, str | None], list[Part]] = {}
        for part in data.parts:
            own_level = part.label if part.label in part.member.data.estimated else None
            together.setdefault((part.member.name, own_level), []).append(part)
        errors_of_the_means = self.errors(means)  # which show how widely each group's observations vary
        return [Group(parts, data, places, errors_of_the_means) for parts in together.values()]

    def _require_normal_errors(self) -> None:
        traits = self.traits
        if not traits.error_bars or traits.relative or traits.states_noise:
            raise InvalidValue(
                'sigma = "estimate", relative_sigma and autocorrelation are for normal errors. '
                'Use the criterion "least-squares" or "log".'
            )
        if any(member.data.relative_sigma for member in self.data.members) and not self.takes_differences():
            raise InvalidValue(
                'relative_sigma needs the criterion "least-squares". Under "log", sigma is relative already.'
            )

    def takes_differences(self) -> bool:
        """Are the criterion's residuals (predicted - observed) / sigma?"""
        data = self.data
        shift = np.abs(data.values[self.rows]).max() or 1.0
        try:
            errors = self.errors(data.values + shift)
        except RunFailed:
            return False
        expected = (shift * np.sqrt(data.weight) / data.sigma)[self.rows]
        return errors.shape == expected.shape and bool(np.allclose(errors, expected, rtol=1e-9, atol=0))

    @functools.cached_property
    def is_on_a_curved_scale(self) -> bool:
        """As under `log`: are its errors normal, but not in the observations' own units?"""
        traits = self.traits
        if not traits.error_bars or traits.relative or traits.states_noise:
            return False
        try:
            if len(self.errors(self.data.values)) != len(self.rows):
                return False
            slopes = np.abs(self.steepness(self.data.values))
        except RunFailed:
            return True
        return not np.allclose(slopes, (np.sqrt(self.data.weight) / self.data.sigma)[self.rows], rtol=1e-3, atol=0)

    @property
    def can_weigh_priors(self) -> bool:
        return bool(self.groups) or (self.is_stated and not self.traits.relative)

    def variances(self) -> np.ndarray:
        """Of the whitened errors, if they are not pooled. They are 1 unless something weighs the errors unequally."""
        if self.groups:
            variances = np.ones(len(self.rows))
            for group in self.groups:
                variances[group.rows] = group.emphasis
            return variances
        if self.traits.relative:
            return (self.steepness(self.data.values) * self.data.sigma[self.rows]) ** 2
        return self.data.weight[self.rows]

    @property
    def is_pooled(self) -> bool:
        return not (self.groups or self.is_stated)

    def chi_square_unit(self, value: float, count: int) -> float:
        """The change in the value that is 1 in chi-square, near a fit with `count` spare residuals. 0 if none is."""
        if not self.traits.has_error_bars:
            return 0.0
        if self.is_pooled or self.traits.influence:  # a robust fit's error bars estimate the scale too
            return value / max(count, 1)
        if not self.groups:
            return float(self.variances().mean())
        least_emphasis = min(float(group.emphasis.mean()) for group in self.groups)
        return least_emphasis * min(1.0, value / len(self.rows))  # the second factor is the slope of `scored`

    # For the search

    def scored(self, residuals: np.ndarray) -> tuple[float, np.ndarray]:
        """A positive value that rises with the deviance, and the residuals in each group's unit.

        A deviance may be negative, but the search takes a value to be a sum of squares. So for n residuals the value
        is n + deviance, which below 0 goes over smoothly into n exp(deviance / n).
        """
        if not self.groups:
            return float(residuals @ residuals), residuals
        deviance, size = self._likeliest(residuals)[1], len(residuals)
        value = size * math.exp(deviance / size) if deviance < 0 else size + deviance
        return value, residuals / self._units(size)

    def _units(self, size: int) -> np.ndarray:
        """The unit of each of so many stored residuals."""
        units = np.ones(size)
        for group in self.groups:
            units[group.rows] = group.unit
        return units

    def _likeliest(self, residuals: np.ndarray) -> tuple[list[Level], float]:
        """Each group's level, and the deviance of all the residuals, with any priors'."""
        levels = [group.level(residuals[group.rows]) for group in self.groups]
        of_priors = residuals[len(self.rows) :]
        deviances = [group.deviance(residuals[group.rows], level) for group, level in zip(self.groups, levels)]
        return levels, float(of_priors @ of_priors) + sum(deviances)

    def weighed(self, rows: np.ndarray) -> np.ndarray:
        """Rows of stored residuals, weighed by the first row's levels.

        Near that row, their sums of squares change as the value does.
        A group with relative errors adds a column for each of its residuals, since their variances change too.
        """
        if not self.groups:
            return rows
        size = rows.shape[1]
        rows = rows * self._units(size)
        levels, deviance = self._likeliest(rows[0])
        of_variances = []
        for group, level in zip(self.groups, levels):
            errors = rows[:, group.rows]
            if level.relative:
                spreads = np.array([group.spreads(row, level) for row in errors])
                standardised = errors / spreads
                # The square of this changes as the logarithm of the variance does.
                of_variances.append(np.sqrt(group.emphasis) * (1 + np.log(spreads / spreads[0])))
            else:
                standardised = errors / level.sigma
            rows[:, group.rows] = group.decorrelated(standardised.T, level.correlation).T
        root_of_slope = math.exp(min(deviance, 0) / size / 2)  # of the value in `scored`, against the deviance
        return np.hstack([rows, *of_variances]) * root_of_slope

    # For error bars

    def steepness(self, predictions: np.ndarray) -> np.ndarray:
        """The slope of each error with respect to its own prediction, by a one-sided difference."""
        size_of_zero = np.abs(self.data.values[self.rows]).max() or 1
        sizes = np.where(predictions, np.abs(predictions), size_of_zero)
        nudges = self.inward(predictions) * _NUDGE * sizes
        return (self.errors(predictions + nudges) - self.errors(predictions)) / nudges[self.rows]

    def inward(self, predictions: np.ndarray) -> np.ndarray:
        """The side to which each prediction can move, even at an end of what the criterion allows, such as 1."""
        if not self.data.paired:
            return np.ones(len(predictions))
        # Every criterion allows the observations' mean, so the side that faces it is safe. But that of shares may be 1.
        middle = 0.5 if self.traits.has_totals else np.mean(self.data.values[self.rows])
        return np.where(predictions > middle, -1.0, 1.0)

    def are_certain(self, predictions: np.ndarray) -> np.ndarray:
        """For each of the `rows`: is it a count of 0 that is expected to be 0, or a share of 1 that is likewise?"""
        if not self.traits.variance:
            return np.zeros(len(self.rows), dtype=bool)
        observed = self.data.values[self.rows]
        ends = (0, 1) if self.traits.has_totals else (0,)
        return np.asarray(np.isin(observed, ends) & (predictions[self.rows] == observed))

    def whitened(self, predictions: np.ndarray, changes: np.ndarray, slopes: np.ndarray, priors: Whitened) -> Whitened:
        """The linearised fit. `changes` and `slopes` are the Jacobians of the predictions and the stored residuals."""
        if self.traits.influence:
            own = self._of_a_robust_loss(predictions, changes)
        elif self.traits.variance:
            own = self._of_counts(predictions, changes)
        else:
            own = self._of_normal_errors(predictions, slopes)
        if self.groups:
            return self._by_restricted_levels(own.with_priors(priors))
        return own.with_priors(priors)

    def _of_a_robust_loss(self, predictions: np.ndarray, changes: np.ndarray) -> Whitened:
        """Scaled so that least squares gives an M-estimator's covariance: mean(psi²) / mean(psi')² x inverse(J'J)."""
        data, rows = self.data, self.rows
        assert self.traits.influence
        psi, curvature = self.traits.influence(((predictions - data.values) / data.sigma)[rows])
        root_curvature = math.sqrt(max(curvature.mean(), LEAST_CURVATURE))
        root_weights = np.sqrt(data.weight[rows])
        jacobian = changes[rows] * (root_weights / data.sigma[rows] * root_curvature)[:, None]
        return Whitened(jacobian, psi * root_weights / root_curvature, None, curvature=curvature)

    def _of_counts(self, predictions: np.ndarray, changes: np.ndarray) -> Whitened:
        """Pearson's residuals, with the Jacobian J for which J'J is Fisher's information."""
        data, rows = self.data, self.rows
        assert self.traits.variance
        weights = data.weight[rows]
        factors = np.sqrt(weights / self.traits.variance(predictions[rows], data.sigma[rows]))
        # A count that is certain has no variance, by which the mere rounding in its slopes would be divided.
        factors[self.are_certain(predictions)] = 0.0
        return Whitened(changes[rows] * factors[:, None], (predictions - data.values)[rows] * factors, weights)

    def _of_normal_errors(self, predictions: np.ndarray, slopes: np.ndarray) -> Whitened:
        """The criterion's own residuals. Those of groups are still to be whitened by their levels."""
        errors = self.errors(predictions)
        jacobian = slopes[: len(errors)]
        if self.groups:
            return Whitened(jacobian * self._units(len(errors))[:, None], errors, self.variances())
        if self.is_pooled:
            return Whitened(jacobian, errors, None)
        if len(errors) == len(self.rows):
            return Whitened(jacobian, errors, self.variances())
        return Whitened(jacobian, errors, np.full(len(errors), self.data.weight[self.rows].mean()))

    def _by_restricted_levels(self, plain: Whitened) -> Whitened:
        """Whiten by levels that allow for the part of the errors which the fit has absorbed, and so hides.

        How much it absorbs of each group depends on the levels, so the two are worked out in turn.
        """
        levels = [group.level(plain.scores[group.rows]) for group in self.groups]
        for _ in range(_REFINEMENTS - 1):
            absorbed = self._absorbed_freedoms(self._under(plain, levels))
            levels = [
                group.level(plain.scores[group.rows], Absorbed(plain.jacobian[group.rows], freedom))
                for group, freedom in zip(self.groups, absorbed)
            ]
        white = self._under(plain, levels)
        sources = []
        for group, level, used_up in zip(self.groups, levels, self._absorbed_freedoms(white)):
            spare = len(group.rows) - used_up  # not a whole number, so it is compared to within a half
            is_starved = spare < group.estimates - 0.5
            sources.append(GroupEstimate(group, level, group.freedom(level, used_up), is_starved))
        return white._replace(sources=sources)

    def _under(self, plain: Whitened, levels: list[Level]) -> Whitened:
        """The errors and their slopes, whitened by these levels."""
        jacobian, scores = plain.jacobian.copy(), plain.scores.copy()
        for group, level in zip(self.groups, levels):
            errors, slopes = plain.scores[group.rows], plain.jacobian[group.rows]
            jacobian[group.rows] = group.decorrelated(slopes / group.spreads(errors, level)[:, None], level.correlation)
            scores[group.rows] = group.whitened(errors, level)
        return Whitened(jacobian, scores, plain.variances)

    def _absorbed_freedoms(self, white: Whitened) -> list[float]:
        """For each group, the sum of its rows' leverages. Together they come to the number of parameters."""
        norms = np.linalg.norm(white.jacobian, axis=0)
        left, singular, _ = np.linalg.svd(white.jacobian / np.where(norms > 0, norms, 1), full_matrices=False)
        leverages = np.sum(left[:, singular > _NO_SLOPE * singular[0]] ** 2, axis=1)
        return [float(leverages[group.rows].sum()) for group in self.groups]

    # For the analyses that need a likelihood

    def why_no_likelihood(self, has_priors: bool) -> str | None:
        """A sum of squares is a deviance only if each square counts as much as its variance says."""
        if not self.traits.error_bars:
            return 'The criterion must be "least-squares", "log", "poisson" or "binomial".'
        if self.is_pooled:
            return None
        variances = self.variances()
        if has_priors:
            variances = np.append(variances, 1.0)
        if np.ptp(variances) <= _EQUAL * variances.max():
            return None
        return (
            "This fit weighs some observations, or a prior, more than their stated errors call for. Its error bars "
            "allow for that. To make it a likelihood, put the weights into the sigmas."
        )

    @property
    def estimates_an_autocorrelation(self) -> bool:
        return any(group.given_correlation == ESTIMATE for group in self.groups)

    @property
    def estimated_count(self) -> int:
        """How many numbers that describe the noise are estimated."""
        return int(self.is_pooled) + sum(group.estimates for group in self.groups)


def _has_levels(part: Part) -> bool:
    """Does its table say more of its noise than a plain sigma does?"""
    table = part.member.data
    is_estimated = isinstance(table.sigma, str) or bool(table.estimated)
    return is_estimated or bool(table.relative_sigma) or table.autocorrelation is not None
