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
from ..numerics.arrays import TINY
from .observations import Observations, Part
from .series import ESTIMATE

_MOST_CORRELATION = 0.999  # whitening divides by sqrt(1 - correlation²)
_MOST_MIX = 14.0  # the logarithm of the ratio of the absolute and the relative error, beyond which one is nothing
_EXACT = 1e-15  # of the data's spread: a floor, so that one series that fits exactly has a finite likelihood
# Of its observation. A simulated value counts as at least this large, or a poor start could not cross 0 on its way.
_LEAST_SIMULATED = 0.25
_MOST_ABOVE_OWN = 2.0  # so that this floor stays below a good fit in a sharp dip
_TURNS = 4  # between the autocorrelation and the mix, each of which moves the other a little
_LEAST_COUNT = 1e-9  # in place of no spare observations, where their number divides
_LEAST_OBSERVED = 1e-6  # of the observations' size, in place of 0, where an observation divides

# For `_minimum`, whose argument is of order 1. They are rules of thumb.
_GRID_POINTS = 17
_NEWTON_ITERATIONS = 20
_NUDGE = 1e-4  # for central differences
_SETTLED = 1e-7  # a shorter move ends the search
_TRUSTED = 1e-3  # a shorter move is taken without a test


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
        sequences = [sequence for part in parts for sequence in data.sequences(part)]
        self.observations = np.concatenate([rows for rows, _ in sequences])
        self.rows = places[self.observations]

        # What the user said of the noise. Each is a number, or ESTIMATE.
        self.given_correlation = table.autocorrelation
        self.given_relative = table.relative_sigma or 0.0
        self.given_sigma = _given_sigma(parts[0])
        levels = [level for level in (self.given_sigma, self.given_relative) if level]
        self.estimated_levels = levels.count(ESTIMATE)
        self.estimates = self.estimated_levels + int(self.given_correlation == ESTIMATE)
        self.is_scale_free = self.estimated_levels == len(levels)
        self._has_mix = len(levels) == 2 and self.estimated_levels > 0

        # With no level given, nothing tells a weight from a precision. Otherwise it only adds emphasis.
        weights = data.weight[self.observations]
        self.emphasis = np.ones(len(weights)) if self.is_scale_free else weights
        self._root_weights = np.sqrt(weights)
        self._lags = self._lags_between(sequences)
        self._observed = (data.values / data.sigma)[self.observations]
        self.has_a_zero = not self._observed.all()
        self._size = _size_of(self._observed)
        self._least_simulated = _LEAST_SIMULATED * self._sizes_nearby()
        # Stored residuals are in this unit, so that the search does not depend on the observations' own.
        self.unit = 1.0 if parts[0].has_sigma else _size_of(plain[self.rows])

    def _sizes_nearby(self) -> np.ndarray:
        """How large the observations are at each row.

        A spread in proportion to a row's own observation would cancel that observation's noise. An autocorrelation
        could then explain all that is left, and a simulation near 0 would look like the best fit. So there the size
        is that of the row's neighbours.
        """
        own = np.abs(self._observed)
        if self.given_correlation is None:
            return own
        return np.minimum(np.minimum(np.roll(own, 1), np.roll(own, -1)), _MOST_ABOVE_OWN * own)

    def _lags_between(self, sequences: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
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
        links = abs(correlation) ** self._lags
        if correlation < 0:
            is_odd = np.where(np.isfinite(self._lags), self._lags, 0).round() % 2 == 1
            links[is_odd] *= -1
        return links

    def decorrelated(self, errors: np.ndarray, correlation: float) -> np.ndarray:
        """Independent errors of the same size, by the Prais-Winsten transform. It takes columns of errors too.

        Each is (error - link x the error before it) / sqrt(1 - link²). A series' first error has a link of 0.
        """
        if not correlation:
            return errors
        links = self._links(correlation)
        previous = np.roll(errors, 1, axis=0)
        return ((errors.T - links * previous.T) / np.sqrt(1 - links**2)).T

    def log_volume(self, correlation: float) -> float:
        """The logarithm of the determinant of the errors' correlations."""
        if not correlation:
            return 0.0
        return float(np.log1p(-(self._links(correlation) ** 2)).sum())

    def spreads(self, errors: np.ndarray, level: Level) -> np.ndarray:
        """The standard deviation of each of these errors, but for its emphasis."""
        if not level.relative:
            return np.full(len(errors), level.sigma)
        simulated = np.abs(self._observed + errors / self._root_weights)
        simulated = np.maximum(simulated, self._least_simulated)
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
        # W' has only two diagonals, so its inverse is applied by substitution from the last row.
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
        return float(self.given_relative) * np.maximum(np.abs(self._observed), _LEAST_OBSERVED * self._size)

    def level(self, errors: np.ndarray, absorbed: Absorbed | None = None) -> Level:
        """The likeliest level for these errors. With `absorbed`, by restricted maximum likelihood."""
        shape = self._likeliest_shape(errors, absorbed)
        if not self.is_scale_free:
            return shape
        white = self.whitened(errors, shape)
        count = _spare_count(errors, absorbed)
        least = _EXACT * self.unit if shape.sigma else _EXACT  # a relative level alone has no unit
        scale = max(math.sqrt(white @ white / max(count, _LEAST_COUNT)), least)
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

        turns = _TURNS if self._has_mix and estimates_correlation else 1
        for _ in range(turns):
            if self._has_mix:
                mix = _minimum(at_mix, _MOST_MIX)
            if estimates_correlation:
                correlation = math.tanh(_minimum(at_correlation, math.atanh(_MOST_CORRELATION)))
        return self._shape(mix, correlation)

    def _shape(self, mix: float, correlation: float) -> Level:
        """The levels, but for a common factor if the group is scale-free."""
        if not self._has_mix:
            return Level(_number_or_one(self.given_sigma), correlation, _number_or_one(self.given_relative))
        if self.given_relative == ESTIMATE:
            return Level(1.0, correlation, math.exp(mix) / self._size)
        relative = float(self.given_relative)
        return Level(math.exp(mix) * relative * self._size, correlation, relative)

    def _profiled(self, errors: np.ndarray, shape: Level, absorbed: Absorbed | None) -> float:
        """The deviance at the likeliest scale, for an emphasis of 1."""
        spreads = self.spreads(errors, shape)
        white = self.decorrelated(errors / spreads, shape.correlation)
        usual = float(self.emphasis.mean())
        deviance = 2 * float(self.emphasis @ np.log(spreads)) / usual + self.log_volume(shape.correlation)
        count = _spare_count(errors, absorbed)
        if self.is_scale_free:
            deviance += count * math.log(float(white @ white) / max(count, _LEAST_COUNT) + TINY)
        else:
            deviance += float(white @ white) / usual
        if absorbed:  # the restricted likelihood adds log det(J'J), for the whitened slopes J
            columns = absorbed.slopes / (np.linalg.norm(absorbed.slopes, axis=0) + TINY) / spreads[:, None]
            singular = np.linalg.svd(self.decorrelated(columns, shape.correlation), compute_uv=False)
            deviance += 2 * float(np.log(singular[: round(absorbed.freedom)] + TINY).sum())
        return deviance

    def freedom(self, level: Level, absorbed: float) -> float:
        """The degrees of freedom of a variance that rests on this group's estimates."""
        count = len(self.rows)
        inverse_freedom = self.estimated_levels / max(count - absorbed, _LEAST_COUNT)
        if self.given_correlation == ESTIMATE:  # a standard error goes as 1 / (1 - correlation), itself an estimate
            inverse_freedom += 2 * (1 + level.correlation) / (1 - level.correlation) / count
        return 1 / inverse_freedom if inverse_freedom else math.inf


def _given_sigma(part: Part) -> float | str:
    """The absolute error, in units of the observations' own sigma: 1 if they have one, 0 for none, or ESTIMATE."""
    table = part.member.data
    if part.has_sigma:
        return 1.0
    if table.sigma is None and table.relative_sigma:
        return 0.0
    return ESTIMATE


def _number_or_one(given: float | str) -> float:
    return 1.0 if given == ESTIMATE else float(given)


def _size_of(values: np.ndarray) -> float:
    """Their root mean square, or 1 if all are 0."""
    return float(np.sqrt(np.mean(values**2))) or 1.0


def _spare_count(errors: np.ndarray, absorbed: Absorbed | None) -> float:
    """The degrees of freedom that the fit leaves them."""
    if absorbed is None:
        return len(errors)
    return len(errors) - absorbed.freedom


def _minimum(f: Callable[[float], float], reach: float) -> float:
    """Where f is least, within ±reach: by a coarse grid, and then Newton's method, so that it is smooth in the data."""
    grid = np.linspace(-reach, reach, _GRID_POINTS)
    place = float(grid[np.argmin([f(u) for u in grid.tolist()])])
    longest = float(grid[1] - grid[0]) / 2
    for _ in range(_NEWTON_ITERATIONS):
        below, middle, above = f(place - _NUDGE), f(place), f(place + _NUDGE)
        bend = below - 2 * middle + above
        newton = _NUDGE * (below - above) / 2 / max(bend, TINY)  # where f is concave, this is a long way downhill
        move = float(np.clip(newton, -longest, longest))
        target = float(np.clip(place + move, -reach, reach))
        if not math.isfinite(target):
            return place
        if abs(target - place) <= _SETTLED:
            return target
        if abs(move) <= _TRUSTED or f(target) < middle:
            place = target
        else:
            longest = abs(move) / 3
    return place
