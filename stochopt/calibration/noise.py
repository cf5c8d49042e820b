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
from .traits import Traits

_REFINEMENTS = 3  # of the noise levels, each of which moves the others a little
_NO_SLOPE = 1e-8  # of the largest singular value: half the digits of a float
_NUDGE = 1e-6  # of a prediction, for the slope of its own residual
_LEAST_CURVATURE = 1e-3  # of a robust loss, as nearly all the residuals may lie in its straight tails


class Source(NamedTuple):
    """A group's errors, in a linearised fit."""

    group: Group
    level: Level
    freedom: float  # of the estimates in that level
    is_starved: bool = False  # the fit leaves fewer spare observations than that level has estimates


class Whitened(NamedTuple):
    """A fit's errors and their slopes, on the scale on which they are independent. The priors' rows come last."""

    jacobian: np.ndarray
    scores: np.ndarray
    variances: np.ndarray | None  # of the scores; None if they have one size, which is yet to be estimated
    sources: list[Source] = []
    curvature: np.ndarray = np.ones(1)  # of a robust loss


class NoiseModel:
    def __init__(
        self, traits: Traits, data: Observations, spans: list[np.ndarray], errors: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """`spans` are the observations of each call of the criterion. `errors` gives their residuals, with weights."""
        self.traits, self.data, self.errors = traits, data, errors
        self.spans, self.rows = spans, np.concatenate(spans)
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
        means, places = np.zeros(len(data.values)), np.zeros(len(data.values), dtype=int)
        for rows in self.spans:
            means[rows] = data.values[rows].mean()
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
        data, shift = self.data, np.abs(self.data.values[self.rows]).max() or 1.0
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
        """A positive value that rises with the deviance, and the residuals in each group's unit."""
        if not self.groups:
            return float(residuals @ residuals), residuals
        deviance, size = self._likeliest(residuals)[1], len(residuals)
        value = size * math.exp(deviance / size) if deviance < 0 else size + deviance
        return value, residuals / self._units(size)

    def _units(self, size: int) -> np.ndarray:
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
        """Stored residuals under the first row's levels. Near it, their sums of squares change as the value does."""
        if not self.groups:
            return rows
        size = rows.shape[1]
        rows = rows * self._units(size)
        levels, deviance = self._likeliest(rows[0])
        further = []
        for group, level in zip(self.groups, levels):
            errors = rows[:, group.rows]
            spreads = np.array([group.spreads(row, level) for row in errors]) if level.relative else level.sigma
            rows[:, group.rows] = group.decorrelated((errors / spreads).T, level.correlation).T
            if isinstance(spreads, np.ndarray):  # the square of this changes as the logarithm of the variance does
                further.append(np.sqrt(group.emphasis) * (1 + np.log(spreads / spreads[0])))
        return np.hstack([rows, *further]) * math.exp(min(deviance, 0) / size / 2)

    # For error bars

    def steepness(self, predictions: np.ndarray) -> np.ndarray:
        """Of each error, with respect to its own prediction."""
        sizes = np.where(predictions, np.abs(predictions), np.nanmax(np.abs(self.data.values)) or 1)
        nudges = self.inward(predictions) * _NUDGE * sizes
        return (self.errors(predictions + nudges) - self.errors(predictions)) / nudges[self.rows]

    def inward(self, predictions: np.ndarray) -> np.ndarray:
        """The side to which each prediction can move, even at an end of what the criterion allows, such as 1."""
        # Every criterion allows the observations' mean, so the side that faces it is safe.
        middle = np.mean(self.data.values[self.rows])
        return np.where(predictions > middle, -1.0, 1.0) if self.data.paired else np.ones(len(predictions))

    def whitened(self, predictions: np.ndarray, changes: np.ndarray, slopes: np.ndarray, priors: Whitened) -> Whitened:
        """`changes` and `slopes` are the derivatives of the predictions and of the stored residuals."""
        traits, data, rows = self.traits, self.data, self.rows
        errors, weights = self.errors(predictions), data.weight[rows]
        if traits.influence:
            scores, curvature = traits.influence(((predictions - data.values) / data.sigma)[rows])
            bend = math.sqrt(max(curvature.mean(), _LEAST_CURVATURE))
            jacobian = changes[rows] * (np.sqrt(weights) / data.sigma[rows] * bend)[:, None]
            own = Whitened(jacobian, scores * np.sqrt(weights) / bend, None, [], curvature)
        elif traits.variance:  # Fisher's information, and Pearson's residuals
            factors = np.sqrt(weights / traits.variance(predictions[rows], data.sigma[rows]))
            own = Whitened(changes[rows] * factors[:, None], (predictions - data.values)[rows] * factors, weights)
        elif self.groups:
            own = Whitened(slopes[: len(errors)] * self._units(len(errors))[:, None], errors, self.variances())
        elif self.is_pooled:
            own = Whitened(slopes[: len(errors)], errors, None)
        else:
            variances = self.variances() if len(errors) == len(rows) else np.full(len(errors), weights.mean())
            own = Whitened(slopes[: len(errors)], errors, variances)
        joined = own._replace(
            jacobian=np.vstack([own.jacobian, priors.jacobian]),
            scores=np.append(own.scores, priors.scores),
            variances=None if own.variances is None else np.append(own.variances, np.ones(len(priors.scores))),
        )
        return self._by_restricted_levels(joined) if self.groups else joined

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
        sources = [
            Source(group, level, group.freedom(level, absorbed), len(group.rows) - absorbed < group.estimates - 0.5)
            for group, level, absorbed in zip(self.groups, levels, self._absorbed_freedoms(white))
        ]
        return white._replace(sources=sources)

    def _under(self, plain: Whitened, levels: list[Level]) -> Whitened:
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
        variances = np.append(self.variances(), np.ones(int(has_priors)))
        if np.ptp(variances) <= _NUDGE * variances.max():
            return None
        return (
            "This fit weighs some observations, or a prior, more than their stated errors call for. Its error bars "
            "allow for that. Otherwise, put the weights into the sigmas."
        )

    @property
    def estimated_count(self) -> int:
        """How many numbers that describe the noise are estimated."""
        return int(self.is_pooled) + sum(group.estimates for group in self.groups)


def _has_levels(part: Part) -> bool:
    table = part.member.data
    return bool(isinstance(table.sigma, str) or table.estimated or table.relative_sigma) or (
        table.autocorrelation is not None
    )
