"""The closing task that makes the runs for error bars."""

import math

from ..calibration.misfit import Misfit
from ..engine import convergence
from ..engine.context import Context
from ..engine.members import Members
from ..engine.tasks import Steps, TaskStart
from ..engine.trial import StudyTrial
from .probing import ROUGHNESS_RUNS, Probes, has_steps
from .slopes import BEYOND_ROUGHNESS, Slopes, Stencil, from_trials_in_sight, output_size, still_holds

# These are rules of thumb.
_SMOOTH = 1e-7  # roughness below this share of the outputs' size leaves one pass of probes enough
_SHORTENING_RUNS = 5  # for probes that prove too long
_NEGLIGIBLE_GAIN = 1e-6  # of the misfit
# Of a standard error: how far the answer may move before its slopes are measured again.
_STALE, _STALE_IF_THRIFTY = 1e-3, 0.1


def are_slopes_wanted(context: Context) -> bool:
    """Not where an ensemble gives the intervals, or where they would take a huge matrix."""
    is_an_ensemble = context.goes_by_a_prior or context.ledger.findings.find(Members) is not None
    return not (is_an_ensemble or context.constraints.space.is_vast)


class ErrorBars:
    purpose = "error bars"

    def __init__(self, misfit: Misfit) -> None:
        self._misfit = misfit
        self._k = int((~misfit.space.discrete).sum())
        self._one_pass = 2 * self._k + ROUGHNESS_RUNS  # central differences, and a test of roughness
        self._nearby: Slopes | None = None
        self._finished_at_nearby = -1  # how many trials were finished when those slopes were worked out

    def cost(self, context: Context) -> int:
        """The most runs that it asks for: two passes, and any steps that are still to be measured."""
        if not self._k or not are_slopes_wanted(context):
            return 0
        return 2 * self._one_pass + self._runs_for_steps(context)

    def _runs_for_steps(self, context: Context) -> int:
        """To measure them, if the search has not: two for each parameter, and a few to shorten a probe."""
        if has_steps(context):
            return 0
        return 2 * self._k + _SHORTENING_RUNS

    def is_due(self, context: Context, left: float) -> bool:
        """Should the search give up its last runs? Not while they are worth more to it than better error bars are."""
        ledger, best = context.ledger, context.ledger.best
        assert best and best.value is not None
        if not self._may_take(context, left) or best.residuals is None:
            return False
        if ledger.setting.noisy:
            return True
        gain = self._recent_gain(context, best.value)
        variance = best.value / len(best.residuals)  # a gain of this size moves the answer by a standard error
        if gain > variance or self._are_made(context, best):
            return False

        nearby = self._slopes_nearby(context, best)
        roughness = nearby.apparent_roughness if nearby else 0.0
        is_sure = nearby is not None and nearby.are_sure()
        needed = self._one_pass
        if roughness > _SMOOTH * output_size(self._misfit, best):
            needed += 2 * self._k  # a second pass
        if not is_sure:
            needed += self._runs_for_steps(context)
        needed_with_failures = needed * ledger.spent / max(1, ledger.spent - ledger.nfailed)
        if left > needed_with_failures:
            return False
        if not is_sure:
            return True
        # The search's own trials give fair slopes, so it goes on while it gains more than the roughness could.
        jitter_of_value = 2 * roughness * math.sqrt(variance)
        return gain <= max(_NEGLIGIBLE_GAIN * best.value, BEYOND_ROUGHNESS * jitter_of_value)

    def _may_take(self, context: Context, left: float) -> bool:
        """Are the runs that are left enough, and no more than a third of the budget, or half of it for one pass?"""
        budget = context.budget or 0
        most = min(self.cost(context), max(self._one_pass, budget / 3), budget / 2)
        return 2 * self._k <= left <= most

    def _recent_gain(self, context: Context, best_value: float) -> float:
        """By how much the value fell over about the search's last round."""
        ledger = context.ledger
        if convergence.has_converged(ledger):
            return 0.0
        earlier = ledger.finished[: -(self._k + 1 + context.workers)]
        values = (trial.value for trial in earlier if trial.value is not None and not trial.violation)
        return min(values, default=math.inf) - best_value

    def _slopes_nearby(self, context: Context, best: StudyTrial) -> Slopes | None:
        finished = len(context.ledger.finished)
        if finished != self._finished_at_nearby:
            self._nearby = from_trials_in_sight(self._misfit, context, best)
            self._finished_at_nearby = finished
        return self._nearby

    def _are_made(self, context: Context, answer: StudyTrial) -> bool:
        """Is there a whole stencil that still belongs to this answer?"""
        stencil = context.ledger.findings.find(Stencil)
        if stencil is None or stencil.noise is None or answer.setting.noisy:
            return False
        share = _STALE_IF_THRIFTY if context.is_thrifty else _STALE
        return still_holds(stencil, context.ledger.trials, answer, share)

    def steps(self, context: Context, task_start: TaskStart) -> Steps[None]:
        ledger = context.ledger
        if task_start.allowance < self._k or not self.cost(context):
            return
        (base,) = yield task_start.answer[None]
        if base is None or base.predictions is None or self._are_made(context, base):
            return
        guess = from_trials_in_sight(self._misfit, context, base, task_start.known)
        allowance = task_start.allowance
        if base.id >= task_start.known:  # the base itself took a new run
            allowance -= 1
        if guess and (task_start.hurried or allowance < 2 * self._k):
            return
        stencil = yield from Probes(self._misfit, context, base, allowance).make(guess)
        assert ledger.best
        ledger.findings.put(stencil.recorded_at(ledger.best))
