"""What the scheduler's sources share."""

import math
from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

from ..core.ensembles import EnsembleSetup, Noise, Prior
from ..core.errors import InvalidValue
from .box import Box, MeasuredScales, box_for
from .constraints import Constraints
from .domain import Domain, Rounding
from .history import LedgerHistory
from .ledger import Ledger
from .prior import StudyPrior
from .trial import StudyTrial

# A rule of thumb: a fit that would move by less than this share of a standard error is not worth another run.
_SETTLED = 0.01


class TrialSource(Protocol):
    """Somewhere that trials come from."""

    def ready(self, spare: bool) -> bool:
        """Work on until there is a point to `take`. `spare` says that a worker would otherwise stand idle."""

    def take(self) -> StudyTrial: ...


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Context:
    """The study as its sources see it: the trials, the budget, and the domain in which to propose points."""

    ledger: Ledger
    constraints: Constraints
    x0: np.ndarray | None  # NaN where the user gave no start
    rounding: Rounding
    ensemble_setup: Callable[[], EnsembleSetup] = EnsembleSetup
    budget: int | None = None
    ends_itself: bool = False  # when another start is unlikely to find a better fit
    stops_when_converged: bool = False  # by one of the user's rules
    goes_by_a_prior: bool = False  # every method of the recipe does, as an ensemble
    workers: int = 1
    _histories: dict[float | None, LedgerHistory] = attrs.Factory(dict)
    _priors: dict[float | None, Prior] = attrs.Factory(dict)
    _noise: Noise | None = None

    @property
    def left(self) -> float:
        """The runs that the budget still allows."""
        return math.inf if self.budget is None else self.budget - self.ledger.spent

    @property
    def is_thrifty(self) -> bool:
        """Does a run that is not made save anything? A budget is spent in any case."""
        return self.ends_itself or self.stops_when_converged

    def answer(self) -> np.ndarray:
        """The method's estimate if it has one, and otherwise the best point. Some run must have given a result."""
        assert self.ledger.best
        return np.frombuffer(self.ledger.standing.estimate or self.ledger.best.key)

    def negligible_gain(self) -> float:
        """A gain in the value that is not worth a run. It is 0 without a chi-square, or if the runs are spent anyway.

        A move of s standard errors changes the chi-square by s².
        """
        best = self.ledger.best
        if not self.is_thrifty or best is None or best.value is None or not best.size:
            return 0.0
        # Where the residuals are far below the stated sigma, they set the scale.
        mean_square = best.value / best.size
        return _SETTLED**2 * min(self.ledger.scoring.chi_square(best), mean_square)

    def domain(
        self,
        log_span: float | None,
        box: Box | None = None,
        start: np.ndarray | None = None,
        held: tuple[int, int] | None = None,
    ) -> Domain:
        """For a search that begins now. `Space.log_axes` explains `log_span`, and `Domain` the rest."""
        space, best = self.constraints.space, self.ledger.best
        log = space.log_axes(log_span)
        reached = best.point if best else start
        if reached is not None:
            reached = np.clip(reached, space.low, space.high)
        measured = self.ledger.findings.find(MeasuredScales)
        return Domain(self.constraints, self.rounding, log, self.x0, reached, box, start, held, measured)

    def domain_at(self, log_span: float | None, point: np.ndarray) -> Domain:
        """As it would be if this were the best point. So it stays the same while a task's runs come in."""
        space, measured = self.constraints.space, self.ledger.findings.find(MeasuredScales)
        return Domain(self.constraints, self.rounding, space.log_axes(log_span), self.x0, point, measured=measured)

    def whole_domain(self, around: np.ndarray) -> Domain:
        """In the user's own units, and with no bound invented."""
        space = self.constraints.space
        no_log_axes = np.zeros(space.k, dtype=bool)
        box = box_for(space, no_log_axes, to_search=np.array, x0=around, best=None)
        above_zero = np.maximum(space.low, np.finfo(float).tiny)
        real_low = np.where(space.log, above_zero, space.low)
        low = np.where(space.discrete, box.low, real_low)
        high = np.where(space.discrete, box.high, space.high)
        return Domain(self.constraints, self.rounding, no_log_axes, None, None, box._replace(low=low, high=high))

    def prior(self, log_span: float | None) -> Prior:
        if self.constraints or self.constraints.space.constraints:
            raise InvalidValue("An ensemble keeps to bounds, but cannot honour constraints. Remove them.")
        if log_span not in self._priors:
            stated = self.ledger.scoring.priors
            self._priors[log_span] = StudyPrior(self.domain(log_span), self.x0, stated, self.ensemble_setup())
        return self._priors[log_span]

    def noise(self) -> Noise:
        if self._noise is None:
            self._noise = self.ledger.scoring.noise_of_an_ensemble(self.ensemble_setup().weights_state_the_noise)
        return self._noise

    def history(self, log_span: float | None) -> LedgerHistory:
        """Searches in the same coordinates share one, so a new stage does not read every trial again."""
        if log_span not in self._histories:
            self._histories[log_span] = LedgerHistory(self.ledger, self.domain(log_span))
        return self._histories[log_span]
