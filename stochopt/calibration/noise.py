"""Errors whose size is estimated with the fit, or that are alike in neighbouring observations.

Each table's errors are normal with one standard deviation, and follow a first-order autoregression. For each run,
the size and the correlation that are not given take their likeliest values.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidValue
from .observations import Member, Observations, Part
from .series import ESTIMATE

_MOST_CORRELATION = 0.999
# Of the data's spread: a floor, so that one series that fits exactly has a finite likelihood.
_EXACT = 1e-15


class Level(NamedTuple):
    """What is known of one table's errors."""

    sigma: float  # in units of any sigma that was given
    correlation: float


class Group:
    """One table's errors. `rows` are their places among all the residuals, each series in the order of its key."""

    def __init__(self, member: Member, parts: list[Part], data: Observations, places: np.ndarray) -> None:
        self.name, self.given = member.name, member.data.autocorrelation
        self.is_estimated = not isinstance(member.data.sigma, np.ndarray)
        rows, gaps = [], []
        for part in parts:
            is_timed = part.keys is not None and part.keys.dtype.kind != "U"
            times = np.asarray(part.keys).astype(float) if is_timed else np.arange(len(part.rows), dtype=float)
            order = np.argsort(times, kind="stable")
            order = order[data.used[part.rows[order]]]
            rows.append(places[part.rows[order]])
            gaps.append(np.diff(times[order], prepend=-np.inf))
        self.rows, steps = np.concatenate(rows), np.concatenate(gaps)
        if self.given is not None and not (steps.all() and np.isfinite(steps).any()):
            raise InvalidValue(f"An autocorrelation needs observations at different keys, which {self.name} lacks.")
        self._steps = steps / np.median(steps[np.isfinite(steps)]) if self.given is not None else steps

    def _links(self, correlation: float) -> np.ndarray:
        """Each error's correlation with the one before it."""
        sign = np.where(np.isfinite(self._steps) & (np.nan_to_num(self._steps).round() % 2 == 1), -1, 1)
        return abs(correlation) ** self._steps * (sign if correlation < 0 else 1)

    def whitened(self, errors: np.ndarray, correlation: float) -> np.ndarray:
        """Independent, and of the errors' own size (Prais and Winsten 1954). It takes columns of them too."""
        if not correlation:
            return errors
        links = self._links(correlation)
        return ((errors.T - links * np.roll(errors, 1, axis=0).T) / np.sqrt(1 - links**2)).T

    def log_volume(self, correlation: float) -> float:
        return float(np.log1p(-(self._links(correlation) ** 2)).sum()) if correlation else 0.0

    def deviance(self, errors: np.ndarray, correlation: float, lost: float = 0.0) -> float:
        """-2 log likelihood, but for a constant. The fit has used up `lost` degrees of freedom."""
        white, count = self.whitened(errors, correlation), len(errors) - lost
        squares = float(white @ white)
        spread = count * math.log(squares / count + 1e-300) if self.is_estimated else squares
        return spread + self.log_volume(correlation)

    def correlation(self, deviance: Callable[[float], float]) -> float:
        if self.given != ESTIMATE:
            return float(self.given or 0.0)
        return math.tanh(_minimum(lambda u: deviance(math.tanh(u)), math.atanh(_MOST_CORRELATION)))

    def level(self, errors: np.ndarray) -> Level:
        correlation = self.correlation(lambda each: self.deviance(errors, each))
        white = self.whitened(errors, correlation)
        return Level(math.sqrt(white @ white / len(white)) if self.is_estimated else 1.0, correlation)


def _minimum(f: Callable[[float], float], reach: float) -> float:
    """Within plus or minus the reach: a coarse grid, and then Newton's steps, so that it is smooth in the data."""
    grid = np.linspace(-reach, reach, 17)
    place = float(grid[np.argmin([f(u) for u in grid.tolist()])])
    spacing = float(grid[1] - grid[0])
    for _ in range(12):
        below, middle, above = (f(place + side * 1e-4) for side in (-1, 0, 1))
        bend = below - 2 * middle + above
        step = np.clip(1e-4 * (below - above) / 2 / max(bend, 1e-300), -spacing / 2, spacing / 2)
        place, last = float(np.clip(place + step, -reach, reach)), place
        if not abs(place - last) > 1e-9:
            break
    return place


class Noise:
    """`plain` gives the residuals of a run whose predictions are each series' mean, which sets the scale."""

    def __init__(self, data: Observations, places: np.ndarray, plain: np.ndarray) -> None:
        self.groups = [
            Group(member, [part for part in data.parts if part.member is member], data, places)
            for member in data.members
        ]
        self._usual = [float(np.mean(plain[group.rows] ** 2)) or 1.0 for group in self.groups]
        self._count = len(plain)

    @staticmethod
    def is_needed(data: Observations) -> bool:
        return any(isinstance(m.data.sigma, str) or m.data.autocorrelation is not None for m in data.members)

    def scored(self, residuals: np.ndarray) -> tuple[float, np.ndarray]:
        """A value that rises with the deviance, and the residuals in units of each table's own spread."""
        scaled = residuals.copy()
        for group, usual in zip(self.groups, self._usual):
            scaled[group.rows] /= math.sqrt(usual) if group.is_estimated else 1.0
        deviance, size = self._levels(scaled)[1], len(scaled)
        return size * math.exp(deviance / size) if deviance < 0 else size + deviance, scaled

    def _levels(self, scaled: np.ndarray) -> tuple[list[Level], float]:
        """And the deviance of all the residuals, with any priors'."""
        levels, deviance = [], float(scaled[self._count :] @ scaled[self._count :])
        for group in self.groups:
            sigma, correlation = group.level(scaled[group.rows])
            levels.append(Level(max(sigma, _EXACT), correlation))
            white = group.whitened(scaled[group.rows], correlation)
            spread = 2 * len(white) * math.log(levels[-1].sigma) if group.is_estimated else white @ white
            deviance += spread + group.log_volume(correlation)
        return levels, deviance

    def weighed(self, rows: np.ndarray) -> np.ndarray:
        """Scaled residuals under the first row's noise. Near it their sums of squares change as the value does."""
        levels, deviance = self._levels(rows[0])
        for group, (sigma, correlation) in zip(self.groups, levels):
            rows[:, group.rows] = group.whitened(rows[:, group.rows].T, correlation).T / sigma
        return rows * math.exp(min(deviance, 0) / rows.shape[1] / 2)
