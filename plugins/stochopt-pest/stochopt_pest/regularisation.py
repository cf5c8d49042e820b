"""Regularisation mode: the two sums of squares, and the choice of the weight factor between them.

Each term has a weighted residual, weight * (prediction - target). The squares of those in groups whose names begin
with "regul" add up to the regularisation objective R(x), and the others to the measurement objective M(x). For a
weight factor f, the search finds the x(f) at which M(x) + f² R(x) is least. This is Tikhonov regularisation.

A larger f gives up some fit for a smaller R, so M(x(f)) never falls as f grows. The aim is the f at which
M(x(f)) = PHIMLIM: the most regular parameters that still fit that well. To find x(f) costs a descent, so
`FactorSearch` takes its next f from a linear model of the stored runs, which `tradeoff.py` solves at no cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import stochopt as so

from .control import Target
from .parameters import Parameter
from .terms import Term
from .tradeoff import Tradeoff, nearest

TOLERANCE = 0.01  # of PHIMLIM: tighter than PHIMACCEPT usually is, and clear of most models' rounding
# The least changes in the factor's logarithm that are worth a revision.
_LEAST_CHANGE = TOLERANCE / 4  # at a descent's end: M grows with at most the factor's fourth power
_LEAST_EARLY_CHANGE = 0.2  # in mid-descent, where the linear model is no surer than this
_FACTOR_DIGITS = 6  # few enough to show the factor in full


class Objectives(NamedTuple):
    measurement: float
    regularisation: float  # without the weight factor


@dataclass(frozen=True)
class Regularisation:
    target: Target
    parameters: list[Parameter]  # the adjustable ones
    groups: dict[str, list[Term]]  # in the order of a trial's predictions

    @cached_property
    def _terms(self) -> list[Term]:
        return [term for terms in self.groups.values() for term in terms]

    @cached_property
    def _is_regularisation(self) -> np.ndarray:
        return np.array([term.is_regularisation for term in self._terms])

    def _residuals(self, predictions: np.ndarray) -> np.ndarray:
        """The weighted residuals, without the weight factor. The last axis runs over the terms."""
        targets = np.array([term.target for term in self._terms])
        weights = np.array([term.weight for term in self._terms])
        return weights * (predictions - targets)

    def objectives(self, fit: so.Fit) -> Objectives:
        assert fit.predictions is not None
        squares = self._residuals(fit.predictions) ** 2
        return Objectives(
            measurement=float(squares[~self._is_regularisation].sum()),
            regularisation=float(squares[self._is_regularisation].sum()),
        )

    def is_met(self, measurement: float) -> bool:
        return abs(measurement - self.target.phimlim) <= TOLERANCE * self.target.phimlim

    def describe(self, fit: so.Fit) -> str:
        """Two sentences for the end of the fit's message, on how the two objectives stand."""
        measurement, regularisation = self.objectives(fit)
        phimlim = self.target.phimlim
        if self.is_met(measurement):
            verdict = f"meets PHIMLIM = {phimlim:g}."
        else:
            side = "above" if measurement > phimlim else "below"
            verdict = (
                f"is {side} PHIMLIM = {phimlim:g}. If `stochopt run` "
                "has finished within its budget, it found no weight factor that comes nearer."
            )
        return (
            f"The measurement objective, {measurement:.6g}, {verdict} "
            f"The regularisation objective is {regularisation:.6g} before its weight factor."
        )

    def tradeoff(self, trials: Sequence[so.Trial]) -> Tradeoff | None:
        """The linear model about the best trial. None until there are the k + 1 that slopes take."""
        done = [trial for trial in trials if trial.status == "done"]
        if len(done) <= len(self.parameters):
            return None
        points = self._transformed([self._coordinates(trial) for trial in done])
        best = int(np.argmin(np.array([trial.value for trial in done])))
        rows = nearest(points, best)
        residuals = self._residuals(np.array([done[row].predictions for row in rows]))
        return Tradeoff(points[rows], residuals, self._is_regularisation, self._bounds())

    def _coordinates(self, trial: so.Trial) -> list[float]:
        x = trial.x
        return [x[parameter.name] for parameter in self.parameters]

    def _bounds(self) -> np.ndarray:
        low = [parameter.low for parameter in self.parameters]
        high = [parameter.high for parameter in self.parameters]
        return self._transformed([low, high])

    def _transformed(self, rows: list[list[float]]) -> np.ndarray:
        """The rows as an array, with log parameters as logarithms, in which prior information is usually linear."""
        points = np.array(rows)
        is_log = [parameter.transform == "log" for parameter in self.parameters]
        points[:, is_log] = np.log10(points[:, is_log])
        return points


class _Descent(NamedTuple):
    """A descent that has ended, and so gives a true value of M(x(f))."""

    factor: float
    measurement: float


class FactorSearch:
    """Solves M(x(f)) = PHIMLIM. It follows the linear model, within the bracket that finished descents have set."""

    def __init__(self, problem: Regularisation) -> None:
        self._problem = problem
        self._target = problem.target
        self._descents: list[_Descent] = []

    def next_factor(self, fit: so.Fit, factor: float, has_ended: bool) -> float:
        """The factor to go on with. It is the present one if that will do, or if none would do better.

        `has_ended` says whether the descent with the present factor is over, or has only paused.
        """
        measurement = self._problem.objectives(fit).measurement
        if has_ended:
            proposed = self._after_a_descent(fit, factor, measurement)
            least_change = _LEAST_CHANGE
        else:
            proposed = self._in_mid_descent(fit, factor)
            least_change = _LEAST_EARLY_CHANGE
        if abs(math.log(proposed / factor)) <= least_change:
            return factor
        return float(f"{proposed:.{_FACTOR_DIGITS}g}")

    def _in_mid_descent(self, fit: so.Fit, factor: float) -> float:
        proposed = self._modelled(fit, factor, true_measurement=None)
        low, high = self._bracket()
        return proposed if low < proposed < high else factor

    def _after_a_descent(self, fit: so.Fit, factor: float, measurement: float) -> float:
        if self._problem.is_met(measurement):
            return factor
        self._descents.append(_Descent(factor, measurement))
        proposed = self._interpolated() or self._modelled(fit, factor, measurement)
        low, high = self._bracket()
        if low < proposed < high:
            return proposed
        if 0 < low < high < math.inf:
            return math.sqrt(low * high)  # bisection, in the factor's logarithm
        return factor

    def _bracket(self) -> tuple[float, float]:
        """The largest factor that is known to be too small, and the smallest that is known to be too large."""
        phimlim = self._target.phimlim
        too_small = [descent.factor for descent in self._descents if descent.measurement < phimlim]
        too_large = [descent.factor for descent in self._descents if descent.measurement > phimlim]
        return max(too_small, default=0.0), min(too_large, default=math.inf)

    def _interpolated(self) -> float | None:
        """Where the line of log M against log f through the last two descents meets PHIMLIM.

        None unless they lie on either side of it. They show the bends that a linear model leaves out.
        """
        last_two = sorted(self._descents[-2:], key=lambda descent: descent.measurement)
        if not 0 < last_two[0].measurement < self._target.phimlim < last_two[-1].measurement:
            return None
        log_factors, log_measurements = np.log(last_two).T
        return math.exp(np.interp(math.log(self._target.phimlim), log_measurements, log_factors))

    def _modelled(self, fit: so.Fit, factor: float, true_measurement: float | None) -> float:
        """The factor at which the linear model comes nearest to PHIMLIM. `true_measurement` is M(x(f)), if known."""
        model = self._problem.tradeoff(fit.trials)
        if model is None:
            return factor
        expected = model.measurement_at(factor)
        wanted = self._target.phimlim
        if true_measurement:
            # The model is off by this ratio at the present factor, and is taken to be so at the next.
            wanted *= expected / true_measurement
        least, most = self._target.wfmin, self._target.wfmax
        aim = model.attainable(wanted, least, most)
        if abs(expected - aim) <= TOLERANCE * aim:
            return factor
        return model.factor_for(aim, least, most)
