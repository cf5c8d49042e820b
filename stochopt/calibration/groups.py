"""Errors that share their noise levels and their autocorrelation: those of one table, or of one of its series.

Here an *error* is a criterion's residual, times the root of its weight. Before that weight, its standard deviation is
sqrt(sigma² + (relative x simulated)²). Neighbouring errors follow a first-order autoregression.

Where there are both kinds of error and one is estimated, their *mix* is the logarithm of their ratio. A *shape* is a
level whose common factor may still be missing, since that factor has a closed form.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidValue, RunFailed
from .observations import Observations, Part
from .series import ESTIMATE

_MOST_CORRELATION = 0.999
_MOST_MIX = 14.0  # the logarithm of the ratio of the absolute and the relative error, beyond which one is nothing
_EXACT = 1e-15  # of the data's spread: a floor, so that one series that fits exactly has a finite likelihood
# Of its observation. A simulated value counts as at least this large, or a poor start could not cross 0 on its way.
_LEAST_SIMULATED = 0.25
_TURNS = 4  # between the autocorrelation and the mix, each of which moves the other a little


class Level(NamedTuple):
    """What is known of one group's errors."""

    sigma: float  # in units of any sigma that was given
    correlation: float = 0.0
    relative: float = 0.0


class Absorbed(NamedTuple):
    """The part of a group's errors that the fitted parameters can take up, and so hide."""

    slopes: np.ndarray  # of the errors: a column for each parameter
    freedom: float  # the degrees of freedom that they use up


class Group:
    """`rows` are the group's places among all the residuals, each series in the order of its key."""

    def __init__(self, parts: list[Part], data: Observations, places: np.ndarray, plain: np.ndarray) -> None:
        """`places` gives each observation's residual. `plain` are the errors of predicting each series' mean."""
        table = parts[0].member.data
        self.parts = parts
        self.given_correlation, self.given_relative = table.autocorrelation, table.relative_sigma or 0.0
        self.given_sigma: float | str = 1.0  # in units of the observations' own
        if not parts[0].has_sigma:
            self.given_sigma = 0.0 if table.sigma is None and self.given_relative else ESTIMATE
        sequences = [sequence for part in parts for sequence in data.sequences(part)]
        self.observations = own = np.concatenate([rows for rows, _ in sequences])
        self.rows = places[own]
        self._steps = self._steps_between(sequences)
        self._root_weights, self._observed = np.sqrt(data.weight[own]), (data.values / data.sigma)[own]
        # With no level given, nothing tells a weight from a precision. Otherwise it only adds emphasis.
        levels = [level for level in (self.given_sigma, self.given_relative) if level]
        self.is_scale_free = all(level == ESTIMATE for level in levels)
        self.emphasis = np.ones(len(own)) if self.is_scale_free else data.weight[own]
        self.estimated_levels = levels.count(ESTIMATE)
        self.estimates = self.estimated_levels + int(self.given_correlation == ESTIMATE)
        self._has_mix = len(levels) == 2 and self.estimated_levels > 0
        self._size = float(np.sqrt(np.mean(self._observed**2))) or 1.0
        # Stored residuals are in this unit, so that the search does not depend on the observations' own.
        self.unit = 1.0 if parts[0].has_sigma else float(np.sqrt(np.mean(plain[self.rows] ** 2))) or 1.0

    def _steps_between(self, sequences: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """From each error back to the one before it, in usual spacings. It is infinite where a series begins."""
        gaps = np.concatenate([np.diff(times, prepend=-np.inf) for _, times in sequences])
        if self.given_correlation is None:
            return gaps
        if not (gaps.all() and np.isfinite(gaps).any()):
            name = self.parts[0].member.name
            raise InvalidValue(f"An autocorrelation needs observations at different keys, which {name} lacks.")
        return gaps / np.median(gaps[np.isfinite(gaps)])

    # Whitening

    def _links(self, correlation: float) -> np.ndarray:
        """Each error's correlation with the one before it."""
        links = abs(correlation) ** self._steps
        if correlation < 0:
            is_odd = np.where(np.isfinite(self._steps), self._steps, 0).round() % 2 == 1
            links[is_odd] *= -1
        return links

    def decorrelated(self, errors: np.ndarray, correlation: float) -> np.ndarray:
        """Independent, and of the errors' own size (Prais and Winsten 1954). It takes columns of them too."""
        if not correlation:
            return errors
        links = self._links(correlation)
        return ((errors.T - links * np.roll(errors, 1, axis=0).T) / np.sqrt(1 - links**2)).T

    def log_volume(self, correlation: float) -> float:
        """The logarithm of the determinant of the errors' correlations."""
        return float(np.log1p(-(self._links(correlation) ** 2)).sum()) if correlation else 0.0

    def spreads(self, errors: np.ndarray, level: Level) -> np.ndarray:
        """The standard deviation of each of these errors, but for its emphasis."""
        if not level.relative:
            return np.full(len(errors), level.sigma)
        simulated = np.abs(self._observed + errors / self._root_weights)
        simulated = np.maximum(simulated, _LEAST_SIMULATED * np.abs(self._observed))
        spreads = np.hypot(level.sigma, level.relative * simulated)
        if not spreads.all():
            raise RunFailed("a value is 0, so a relative_sigma alone gives it no error. Give a sigma too")
        return spreads

    def whitened(self, errors: np.ndarray, level: Level) -> np.ndarray:
        """Independent, with variances that are their emphasis."""
        return self.decorrelated(errors / self.spreads(errors, level), level.correlation)

    def covariance_root(self, columns: np.ndarray, correlation: float) -> np.ndarray:
        """A matrix R for which R'R is the covariance of columns' @ whitened errors.

        With the decorrelating matrix W and the emphasis E, that is R = inverse(W') sqrt(E) W' columns.
        """
        roots = np.sqrt(self.emphasis)[:, None]
        if not correlation or not np.ptp(roots):
            return roots * columns
        links = self._links(correlation)[:, None]
        scaled = columns / np.sqrt(1 - links**2)
        solved = roots * (scaled - np.roll(links * scaled, -1, axis=0))
        for row in reversed(range(len(solved) - 1)):
            solved[row] += links[row + 1] * solved[row + 1]
        return solved * np.sqrt(1 - links**2)

    # The likelihood

    def deviance(self, errors: np.ndarray, level: Level) -> float:
        """-2 log likelihood, with each error's emphasis, and but for a constant."""
        white, spreads = self.whitened(errors, level), self.spreads(errors, level)
        volume = self.log_volume(level.correlation)
        if self.is_scale_free:  # at its likeliest scale, the sum of squares is that constant
            return 2 * float(np.log(spreads / self.unit).sum()) + volume
        if self.given_correlation == ESTIMATE:
            volume *= float(self.emphasis.mean())
        return float(white @ white + 2 * self.emphasis @ np.log(spreads / self._least_spreads())) + volume

    def _least_spreads(self) -> np.ndarray | float:
        """About what the given levels alone come to. Beside them, the deviance of a fair fit is positive."""
        if self.given_sigma == 1:
            return 1.0
        return float(self.given_relative) * np.maximum(np.abs(self._observed), 1e-6 * self._size)

    def level(self, errors: np.ndarray, absorbed: Absorbed | None = None) -> Level:
        """The likeliest. With `absorbed`, by restricted maximum likelihood (Patterson and Thompson 1971)."""
        shape = self._likeliest_shape(errors, absorbed)
        if not self.is_scale_free:
            return shape
        white, count = self.whitened(errors, shape), len(errors) - (absorbed.freedom if absorbed else 0)
        least = _EXACT * (self.unit if shape.sigma else 1)
        scale = max(math.sqrt(white @ white / max(count, 1e-9)), least)
        return Level(scale * shape.sigma, shape.correlation, scale * shape.relative)

    def _likeliest_shape(self, errors: np.ndarray, absorbed: Absorbed | None) -> Level:
        """By searches along the mix and along the autocorrelation, in turn."""
        estimates_correlation = self.given_correlation == ESTIMATE
        mix = 0.0
        correlation = 0.0 if estimates_correlation else float(self.given_correlation or 0)

        def at_mix(other: float) -> float:
            return self._profiled(errors, self._shape(other, correlation), absorbed)

        def at_correlation(stretched: float) -> float:
            return self._profiled(errors, self._shape(mix, math.tanh(stretched)), absorbed)

        for _ in range(_TURNS if self._has_mix and estimates_correlation else 1):
            if self._has_mix:
                mix = _minimum(at_mix, _MOST_MIX)
            if estimates_correlation:
                correlation = math.tanh(_minimum(at_correlation, math.atanh(_MOST_CORRELATION)))
        return self._shape(mix, correlation)

    def _shape(self, mix: float, correlation: float) -> Level:
        """The levels, but for a common factor if the group is scale-free."""
        if not self._has_mix:
            sigma, relative = (1.0 if each == ESTIMATE else float(each) for each in self._given)
            return Level(sigma, correlation, relative)
        if self.given_relative == ESTIMATE:
            return Level(1.0, correlation, math.exp(mix) / self._size)
        relative = float(self.given_relative)
        return Level(math.exp(mix) * relative * self._size, correlation, relative)

    @property
    def _given(self) -> tuple[float | str, float | str]:
        return self.given_sigma, self.given_relative

    def _profiled(self, errors: np.ndarray, shape: Level, absorbed: Absorbed | None) -> float:
        """The deviance at the likeliest scale, for an emphasis of 1."""
        spreads = self.spreads(errors, shape)
        white, usual = self.decorrelated(errors / spreads, shape.correlation), float(self.emphasis.mean())
        deviance = 2 * float(self.emphasis @ np.log(spreads)) / usual + self.log_volume(shape.correlation)
        count = len(errors) - (absorbed.freedom if absorbed else 0)
        if self.is_scale_free:
            deviance += count * math.log(float(white @ white) / max(count, 1e-9) + 1e-300)
        else:
            deviance += float(white @ white) / usual
        if absorbed:
            columns = absorbed.slopes / (np.linalg.norm(absorbed.slopes, axis=0) + 1e-300) / spreads[:, None]
            singular = np.linalg.svd(self.decorrelated(columns, shape.correlation), compute_uv=False)
            deviance += 2 * float(np.log(singular[: round(absorbed.freedom)] + 1e-300).sum())
        return deviance

    def freedom(self, level: Level, absorbed: float) -> float:
        """The degrees of freedom of a variance that rests on this group's estimates."""
        count = len(self.rows)
        doubt = self.estimated_levels / max(count - absorbed, 1e-9)
        if self.given_correlation == ESTIMATE:  # a standard error goes as 1 / (1 - correlation), itself in doubt
            doubt += 2 * (1 + level.correlation) / (1 - level.correlation) / count
        return 1 / doubt if doubt else math.inf


def _minimum(f: Callable[[float], float], reach: float) -> float:
    """Within plus or minus the reach: a coarse grid, and then Newton's steps, so that it is smooth in the data."""
    grid = np.linspace(-reach, reach, 17)
    place = float(grid[np.argmin([f(u) for u in grid.tolist()])])
    longest = float(grid[1] - grid[0]) / 2
    for _ in range(20):
        below, middle, above = (f(place + side * 1e-4) for side in (-1, 0, 1))
        bend = below - 2 * middle + above
        step = float(np.clip(1e-4 * (below - above) / 2 / max(bend, 1e-300), -longest, longest))
        target = float(np.clip(place + step, -reach, reach))
        if not abs(target - place) > 1e-7:
            return target if math.isfinite(target) else place
        if abs(step) > 1e-3 and not f(target) < middle:
            longest = abs(step) / 3
        else:
            place = target
    return place
