"""The message that says where a study stands, what was checked, and whether more runs are likely to help."""

from ..core.errors import counted
from .convergence import CONVERGED, Convergence, Verdict
from .ledger import Ledger
from .members import Members
from .phase import StoppedBy
from .trial import SEARCH

_RECENT = 0.25  # of the runs: a gain within this last share means that the search is still improving (a rule of thumb)
_FEW_NOISY_RUNS = 10  # too few to find where a revision has moved the optimum (a rule of thumb)
_COUNTS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def status(ledger: Ledger, budget: int | None, verdict: Verdict) -> str:
    ending = _ending(ledger, budget)
    if ledger.best is None or ledger.setting.objectives:  # convergence means nothing here
        return ending
    if ledger.setting.noisy:  # nor here
        return _when_noisy(ledger, budget, ending)
    if members := ledger.findings.find(Members):
        return f"{ending} The ensemble has {len(members.ids)} members."
    if ledger.findings.find(Convergence) is None:  # as after a revision
        is_spent = budget is not None and ledger.spent >= budget
        return f"{ending} To search further, raise the budget." if is_spent else ending
    if verdict.converged:
        return _when_converged(ledger, budget, verdict, ending)
    return _when_not_converged(ledger, verdict, ending)


def has_ended(ledger: Ledger, budget: int | None) -> bool:
    """Has the study itself, whatever follow-up runs are pending?"""
    if any(trial.is_budgeted for trial in ledger.pending.values()):
        return False
    is_spent = budget is not None and ledger.spent >= budget
    return is_spent or bool(ledger.lifecycle.reason) or ledger.lifecycle.has_closed(budget)


def _when_noisy(ledger: Ledger, budget: int | None, ending: str) -> str:
    if has_ended(ledger, budget) and _is_revised_but_hardly_searched(ledger):
        return f"{ending} The problem has hardly been searched since it was revised, so raise the budget."
    return ending


def _is_revised_but_hardly_searched(ledger: Ledger) -> bool:
    searched = [trial for trial in ledger.finished if trial.purpose == SEARCH]
    own_runs = sum(trial.problem == ledger.problem for trial in searched)
    if own_runs == len(searched):
        return False
    if own_runs == 0:  # a revision that changes nothing for the search leaves its finding in place
        return ledger.findings.find(Convergence) is None
    return own_runs < _FEW_NOISY_RUNS


def _when_converged(ledger: Ledger, budget: int | None, verdict: Verdict, ending: str) -> str:
    noun = "fit" if ledger.nresiduals else "value"
    # Added results are not counted as runs, and they may be all that the search needed.
    when = f"after {counted(verdict.at, 'run')}" if verdict.at else "without a new run"
    finding = f"Converged {when}. {_support(verdict, noun)}"
    if ledger.lifecycle.ends_itself and ledger.lifecycle.has_closed(budget) and verdict.is_settled:
        return f"{finding} {counted(ledger.nfev, 'run')} in all."
    if ledger.lifecycle.reason == CONVERGED and not ledger.pending:
        return f"{finding} {counted(ledger.nfev, 'run')} in all."
    return f"{ending} {finding}"


def _when_not_converged(ledger: Ledger, verdict: Verdict, ending: str) -> str:
    lifecycle = ledger.lifecycle
    # The reason for the stop may be a claim of convergence that has since fallen. Then it is not repeated.
    rule_was_misled = lifecycle.reason == CONVERGED
    method_was_misled = verdict.is_disputed and lifecycle.stopped_by == StoppedBy.METHOD
    if (rule_was_misled or method_was_misled) and not ledger.pending:
        ending = f"Stopped after {counted(ledger.spent, 'run')}."
    if ending.startswith("Not finished"):
        return ending
    return f"{ending} {_outlook(ledger, verdict)}"


def _ending(ledger: Ledger, budget: int | None) -> str:
    if ledger.pending:
        return f"Not finished: {len(ledger.pending)} pending."
    if ledger.lifecycle.reason:
        return f"Stopped: {ledger.lifecycle.reason}."
    if budget is not None and ledger.spent >= budget:
        return f"Stopped: the budget of {counted(budget, 'run')} is spent."
    if ledger.lifecycle.has_closed(budget) and ledger.lifecycle.ends_itself:
        return f"Stopped after {counted(ledger.spent, 'run')}."
    if budget is not None and ledger.lifecycle.has_closed(budget):
        return f"Stopped after {ledger.spent} of the budget's {budget} runs."
    return "Not finished."


def _outlook(ledger: Ledger, verdict: Verdict) -> str:
    assert ledger.best
    if verdict.is_disputed and ledger.lifecycle.stopped_by == StoppedBy.METHOD:
        return "It has not converged: the slopes at the answer promise a better fit, which the default method may find."
    if verdict.is_disputed:
        return "It has not converged: the slopes at the answer promise a better fit, so more runs are likely to help."
    if ledger.lifecycle.stopped_by == StoppedBy.METHOD:
        return "It has not converged, and this method has no more to try."
    if ledger.best.id + 1 >= (1 - _RECENT) * len(ledger.trials):
        return "It has not converged, and was still improving, so more runs are likely to help."
    return f"It has not converged, but nothing has improved on run {ledger.best.id + 1}, so more runs may not help."


def _support(verdict: Verdict, noun: str) -> str:
    if verdict.is_exact:
        return "The fit is exact, so more runs will not help."
    if not verdict.starts:
        return f"No other start was tried, so there may be a better {noun} elsewhere."
    starts = "start" if verdict.starts == 1 else "starts"
    tried = f"{_in_words(verdict.starts).capitalize()} other {starts} found no better {noun}"
    if verdict.is_settled:
        return f"{tried}, so more runs are unlikely to help."
    return f"{tried}, but further starts might."


def _in_words(count: int) -> str:
    return _COUNTS[count] if count < len(_COUNTS) else str(count)
