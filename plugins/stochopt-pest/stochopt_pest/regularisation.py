"""Regularisation mode: the two sums of squares, and the choice of the weight factor between them."""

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
_LEAST_CHANGE = TOLERANCE / 4  # of the factor: the objective grows with at most its fourth power
_LEAST_EARLY_CHANGE = 0.2  # in mid-descent, where the linear model is no surer than this


@dataclass(frozen=True)
class Regularisation:
    target: Target
    parameters: list[Parameter]  # the adjustable ones
    groups: dict[str, list[Term]]  # in the order of a run's predictions

    @cached_property
    def _terms(self) -> list[Term]:
        return [term for terms in self.groups.values() for term in terms]

    @cached_property
    def _is_penalty(self) -> np.ndarray:
        return np.array([term.is_regularisation for term in self._terms])

    def _residuals(self, predictions: np.ndarray) -> np.ndarray:
        targets, weights = np.array([(term.target, term.weight) for term in self._terms]).T
        return weights * (predictions - targets)

    def sums(self, predictions: np.ndarray) -> tuple[float, float]:
        """The measurement objective, and the regularisation objective without its factor."""
        squares = self._residuals(predictions) ** 2
        return float(squares[~self._is_penalty].sum()), float(squares[self._is_penalty].sum())

    def account(self, predictions: np.ndarray) -> str:
        (measured, penalty), phimlim = self.sums(predictions), self.target.phimlim
        verdict = f"meets PHIMLIM = {phimlim:g}."
        if not self.is_met(measured):
            verdict = (
                f"is {'above' if measured > phimlim else 'below'} PHIMLIM = {phimlim:g}. If `stochopt run` "
                "has finished within its budget, it found no weight factor that comes nearer."
            )
        return (
            f"The measurement objective, {measured:.6g}, {verdict} "
            f"The regularisation objective is {penalty:.6g} before its weight factor."
        )

    def is_met(self, measured: float) -> bool:
        return abs(measured - self.target.phimlim) <= TOLERANCE * self.target.phimlim

    def tradeoff(self, trials: Sequence[so.Trial]) -> Tradeoff | None:
        """About the best run. None while the runs are too few for slopes."""
        done = [trial for trial in trials if trial.status == "done"]
        if len(done) <= len(self.parameters):
            return None
        points = self._transformed([[x[p.name] for p in self.parameters] for x in (t.x for t in done)])
        rows = nearest(points, int(np.argmin(np.array([trial.value for trial in done]))))
        residuals = self._residuals(np.array([done[row].predictions for row in rows]))
        bounds = self._transformed([[p.low for p in self.parameters], [p.high for p in self.parameters]])
        return Tradeoff(points[rows], residuals, self._is_penalty, bounds)

    def _transformed(self, values: list[list[float]]) -> np.ndarray:
        points, is_log = np.array(values), [p.transform == "log" for p in self.parameters]
        points[:, is_log] = np.log10(points[:, is_log])
        return points


class _Ending(NamedTuple):
    """Of a descent."""

    factor: float
    measured: float


class FactorSearch:
    """Follows the linear model, within the bracket that finished descents have set."""

    def __init__(self, problem: Regularisation) -> None:
        self._problem, self._target = problem, problem.target
        self._endings: list[_Ending] = []

    def after(self, fit: so.Fit, factor: float, has_ended: bool) -> float:
        """The factor to go on with. It is the present one if that will do, or if none would do better."""
        assert fit.predictions is not None
        measured = self._problem.sums(fit.predictions)[0]
        if has_ended and self._problem.is_met(measured):
            return factor
        if has_ended:
            self._endings.append(_Ending(factor, measured))
        proposed = (has_ended and self._interpolated()) or self._modelled(fit, factor, measured, has_ended)
        low = max((end.factor for end in self._endings if end.measured < self._target.phimlim), default=0.0)
        high = min((end.factor for end in self._endings if end.measured > self._target.phimlim), default=math.inf)
        if not low < proposed < high:
            proposed = math.sqrt(low * high) if has_ended and 0 < low < high < math.inf else factor
        if abs(math.log(proposed / factor)) <= (_LEAST_CHANGE if has_ended else _LEAST_EARLY_CHANGE):
            return factor
        return float(f"{proposed:.6g}")  # it is shown in full

    def _interpolated(self) -> float | None:
        """If the last two descents lie on either side. They show the bends that a linear model leaves out."""
        pair = sorted(self._endings[-2:], key=lambda end: end.measured)
        if not 0 < pair[0].measured < self._target.phimlim < pair[-1].measured:
            return None
        factors, objectives = np.log(pair).T
        return math.exp(np.interp(math.log(self._target.phimlim), objectives, factors))

    def _modelled(self, fit: so.Fit, factor: float, measured: float, has_ended: bool) -> float:
        if (model := self._problem.tradeoff(fit.trials)) is None:
            return factor
        # At a descent's end the model's error at this factor is known, and is taken to hold at the next.
        target, expected = self._target, model.measured(factor)
        wanted = target.phimlim * (expected / measured if has_ended and measured else 1)
        aim = model.attainable(wanted, target.wfmin, target.wfmax)
        is_near = abs(expected - aim) <= TOLERANCE * aim
        return factor if is_near else model.factor_for(aim, target.wfmin, target.wfmax)
