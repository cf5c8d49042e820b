"""Whether anything is running a stored study, in words."""

from ..core.errors import counted
from ..storage.holders import Loops
from .ledger import Ledger
from .status import has_ended
from .trial import StudyTrial


def under_way(ledger: Ledger, loops: Loops) -> list[StudyTrial]:
    """The pending trials that a live loop holds, or that `ask` has handed out."""
    return [trial for trial in ledger.pending.values() if trial.holder == "ask" or trial.holder in loops.alive]


def activity(ledger: Ledger, budget: int | None, loops: Loops) -> str:
    """Empty if the study has ended and nothing is pending."""
    holders = [trial.holder for trial in ledger.pending.values()]
    sentences = []
    if loops.alive:
        subject = "A loop is" if len(loops.alive) == 1 else f"{len(loops.alive)} loops are"
        held = sum(holder in loops.alive for holder in holders)
        sentences.append(f"{subject} running, with {counted(held, 'trial')} under way.")
    elif loops.is_predicting:
        sentences.append("Runs for a prediction are under way.")
    elif holders or not has_ended(ledger, budget):
        sentences.append(_without_a_loop(holders, loops))
    if asked := holders.count("ask"):
        sentences.append(f"It waits to be told the result of {counted(asked, 'trial')} from ask.")
    return " ".join(sentences)


def _without_a_loop(holders: list[str | None], loops: Loops) -> str:
    if not loops.killed:
        return "No loop is running."
    cut_off = counted(sum(holder in loops.killed for holder in holders), "trial")
    return f"No loop is running: the last one was killed, with {cut_off} under way. Run it again to resume."
