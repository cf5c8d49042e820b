"""The closing task that makes the runs for error bars, and checks with them whether the fit has converged."""

import math

from ..calibration.misfit import Misfit
from ..engine import convergence
from ..engine.context import Context
from ..engine.tasks import Briefing, Steps
from ..engine.trial import Run
from . import slopes as derivatives
from .probing import ROUGHNESS_RUNS, Probes
from .promise import Promise, promise_of
from .slopes import Slopes, Stencil

_SMOOTH = 1e-7  # roughness below this share of the outputs' size leaves one pass of probes enough
_NEGLIGIBLE_GAIN = 1e-6  # of the misfit


class ErrorBars:
    purpose = "error bars"

    def __init__(self, misfit: Misfit) -> None:
        self._misfit, self._k = misfit, int((~misfit.space.discrete).sum())
        self._nearby: tuple[int, Slopes | None] = -1, None  # by how many trials were finished

    def cost(self, context: Context) -> int:
        """Two passes, each with its test of roughness."""
        return 2 * (2 * self._k + ROUGHNESS_RUNS) if self._k else 0

    def is_due(self, context: Context, left: float) -> bool:
        """Not while the search still gains so much that its runs are worth more than better error bars."""
        ledger, best, k = context.ledger, context.ledger.best, self._k
        assert best and best.value is not None
        one_pass = 2 * k + ROUGHNESS_RUNS
        if not 2 * k <= left <= min(self.cost(context), max(one_pass, (context.budget or 0) / 3)):
            return False
        if best.residuals is None or left > (context.budget or 0) / 2:
            return False
        if ledger.setting.noisy:
            return True
        earlier = ledger.finished[: -(k + 1 + context.workers)]
        gain = min((run.value for run in earlier if run.value is not None and not run.violation), default=math.inf)
        gain = 0.0 if convergence.has_converged(ledger) else gain - best.value
        if gain > best.value / len(best.residuals) or self._are_made(context, best):  # it moves by a standard error
            return False
        nearby = self._slopes_nearby(context, best)
        roughness = nearby.roughness if nearby else 0.0
        is_rough = roughness > _SMOOTH * derivatives.output_size(self._misfit, best)
        if left > (one_pass + 2 * k * is_rough) * ledger.spent / max(1, ledger.spent - ledger.nfailed):
            return False
        scatter = 2 * roughness * math.sqrt(best.value / len(best.residuals))
        return gain <= max(_NEGLIGIBLE_GAIN * best.value, 3 * scatter) or not (nearby and nearby.are_sure())

    def _slopes_nearby(self, context: Context, best: Run) -> Slopes | None:
        ledger = context.ledger
        if self._nearby[0] != len(ledger.finished):
            self._nearby = (len(ledger.finished), derivatives.from_neighbours(self._misfit, ledger.trials, best))
        return self._nearby[1]

    def _are_made(self, context: Context, answer: Run) -> bool:
        stencil = context.ledger.findings.find(Stencil)
        if stencil is None or stencil.noise is None or answer.setting.noisy:
            return False
        share = 0.1 if context.is_thrifty else 1e-3  # of a standard error, over which the slopes hardly change
        return derivatives.still_holds(stencil, context.ledger.trials, answer, share)

    def steps(self, context: Context, briefing: Briefing) -> Steps[None]:
        if self._k:
            yield from self._probe(context, briefing)
            self.check(context)

    def _probe(self, context: Context, briefing: Briefing) -> Steps[None]:
        ledger = context.ledger
        if briefing.allowance < self._k:
            return
        (base,) = yield briefing.answer[None]
        if base is None or base.predictions is None or self._are_made(context, base):
            return
        guess = derivatives.from_neighbours(self._misfit, ledger.trials[: briefing.known], base)
        allowance = briefing.allowance - (base.id >= briefing.known)
        if guess and (briefing.hurried or allowance < 2 * self._k):
            return
        stencil = yield from Probes(self._misfit, context, base, allowance).make(guess)
        assert ledger.best
        ledger.findings.put(stencil.recorded_at(ledger.best))

    def check(self, context: Context) -> None:
        """Confirm or dispute the claim of convergence, by the gain that the slopes at the best run promise."""
        ledger, best = context.ledger, context.ledger.best
        if best is None or best.violation or best.predictions is None or ledger.setting.noisy:
            return
        slopes = derivatives.at_answer(self._misfit, ledger.trials, best, ledger.findings.find(Stencil))
        if slopes is None or not (slopes.are_probed or slopes.are_sure()):
            return
        promise = promise_of(slopes, best, context)
        if promise is Promise.REAL_GAIN:
            convergence.dispute(ledger)
        elif promise is Promise.NOTHING and slopes.are_probed and not self._misfit.space.discrete.any():
            convergence.confirm(ledger)
