"""Whether the descent to the best point has ended by its own test, and how many other starts agree."""

import attrs
import numpy as np

from .ledger import Ledger
from .trial import SEARCH, Run

_SAME_VALUE = 1e-6  # of the value
_SAME_RESIDUALS = 0.1  # of their norm, which at a minimum is 1% of the value
_EXACT = 1e-8  # half the digits of a float
_AGREEING = 2  # further starts that must reach the best fit; and one more for each
_DISSENT = 4  # so many that end elsewhere, since those show that there are other minima


@attrs.define
class Convergence:
    """A finding, and part of the stored format."""

    best: int | None = None  # the trial at which a descent converged
    at: int = 0  # the runs made by then
    agreeing: int = 0  # later starts that reached the same fit
    others: int = 0  # starts that ended elsewhere


def _is_as_good(run: Run, best: Run, ledger: Ledger) -> bool:
    """Is it the best fit, for all practical purposes?"""
    if run.value is None or best.value is None or run.violation:
        return False
    firsts = (abs(each.value - best.value) for each in ledger.trials[: ledger.setting.space.k + 1] if each.value)
    if abs(run.value - best.value) <= max(_SAME_VALUE * abs(best.value), _EXACT**2 * min(firsts, default=0.0)):
        return True
    own, other = run.residuals, best.residuals
    return (
        own is not None
        and other is not None
        and bool(np.linalg.norm(own - other) <= _SAME_RESIDUALS * np.linalg.norm(other))
    )


def has_converged(ledger: Ledger) -> bool:
    """A run for error bars that is better by luck does not undo it."""
    found, best = ledger.findings.find(Convergence), ledger.best
    if found is None or found.best is None or best is None:
        return False
    return _is_as_good(ledger.trials[found.best], best, ledger) or (best.purpose != SEARCH and best.is_budgeted)


def is_exact(ledger: Ledger) -> bool:
    """Have the residuals vanished, beside those of the first runs?"""
    if ledger.best is None or ledger.best.residuals is None:
        return False
    first = [run.residuals for run in ledger.trials[: ledger.setting.space.k + 1] if run.size]
    least = min((np.linalg.norm(each) for each in first if each is not None), default=0.0)
    return bool(np.linalg.norm(ledger.best.residuals) <= _EXACT * least)


def is_settled(ledger: Ledger) -> bool:
    """Is the fit exact, or do several starts agree on it?"""
    found = ledger.findings.find(Convergence)
    if found is None or not has_converged(ledger):
        return False
    return found.agreeing >= _AGREEING + found.others // _DISSENT or is_exact(ledger)


def note_ending(ledger: Ledger, own: int | None, converged: bool, is_restart: bool) -> None:
    """A stage has ended with trial `own` as its best."""
    found = ledger.findings.own(Convergence)
    is_best = own is not None and ledger.best is not None and _is_as_good(ledger.trials[own], ledger.best, ledger)
    if is_best and has_converged(ledger):
        found.agreeing += is_restart
    elif is_best and converged:
        others = found.others + found.agreeing + (found.best is not None)
        ledger.findings.put(Convergence(own, ledger.nfev, 0, others))
    else:
        found.others += is_restart and not is_best
