"""The message that says where a study stands, and whether more runs are likely to help."""

from .convergence import Convergence, has_converged, is_exact, is_settled
from .ledger import Ledger

_RECENT = 0.25  # of the runs: a gain within this last share means that the search is still improving
_COUNTS = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")


def status(ledger: Ledger, budget: int | None) -> str:
    ending, found = _ending(ledger, budget), ledger.findings.find(Convergence)
    if ledger.best is None or ledger.setting.noisy or ledger.setting.objectives:  # convergence means nothing here
        return ending
    if found is None:  # as after a revision
        return ending + " To search on, raise it." * (budget is not None and ledger.spent >= budget)
    if not has_converged(ledger):
        return ending if ending.startswith("Not finished") else f"{ending} {_outlook(ledger)}"
    verdict = f"Converged at run {found.at}. {_support(ledger, found)}"
    if (
        ledger.standing.self_ended
        and ledger.standing.closed
        and budget == ledger.standing.closed_at
        and is_settled(ledger)
    ):
        return f"{verdict} {ledger.nfev} runs in all."
    return f"{ending} {verdict}"


def _ending(ledger: Ledger, budget: int | None) -> str:
    standing = ledger.standing
    if ledger.pending:
        return f"Not finished: {len(ledger.pending)} pending."
    if reason := standing.halted or standing.reason:
        return f"Stopped: {reason}."
    if budget is None or (ledger.spent < budget and not (standing.closed and standing.closed_at == budget)):
        return "Not finished."
    unspent = f", but for {budget - ledger.spent} that the error bars did not need" * (ledger.spent < budget)
    return f"Stopped: the budget of {budget} runs is spent{unspent}."


def _outlook(ledger: Ledger) -> str:
    assert ledger.best
    if ledger.standing.reason:
        return "It has not converged, and this method has no more to try."
    if ledger.best.id + 1 >= (1 - _RECENT) * len(ledger.trials):
        return "It has not converged, and was still improving, so more runs are likely to help."
    return f"It has not converged, but nothing has improved on run {ledger.best.id + 1}, so more runs may not help."


def _support(ledger: Ledger, found: Convergence) -> str:
    if is_exact(ledger):
        return "The fit is exact, so more runs will not help."
    count = _COUNTS[found.agreeing] if found.agreeing < len(_COUNTS) else found.agreeing
    same = f"{count} more start{'s' * (found.agreeing != 1)} reached the same {'fit' if ledger.nresiduals else 'value'}"
    if is_settled(ledger):
        return f"{same}, so more runs are unlikely to help."
    if found.others:
        return f"{same} and {found.others} ended elsewhere, so more runs might find a better one."
    return "More runs would help only if there is a better optimum elsewhere."
