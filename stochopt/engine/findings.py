"""Findings: what the search and the follow-up tasks have concluded. Each says what a revision does to it."""

from collections.abc import Callable, Container
from typing import Any, NamedTuple, Self

import numpy as np

from ..core.records import Lasting, Records


class Change(NamedTuple):
    """What a revision has done to the trials that had a result."""

    keeps_runs: bool = False  # each still has one, at the same point of the same axes
    keeps_search: bool = False  # and all their values changed by one factor, within the same bounds and constraints
    residual_factor: float | None = None  # by which all their residuals changed, if it is one
    allows: Callable[[np.ndarray], bool] = lambda point: False  # is a point of the old axes allowed today?
    keeps_leader: bool = False  # the trial that is best today was among the best few before


class Finding(Lasting):
    """It is part of the stored format."""

    __slots__ = ()

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        _KINDS[cls.stored_name] = cls

    def after(self, change: Change) -> Self | None:
        """What still holds of it. By default nothing does."""
        return None

    def on_return(self, done: Container[int]) -> Self | None:
        """What holds of it when its own problem comes back, with more trials. Those with a result are `done`."""
        return None


_KINDS: dict[str, type[Finding]] = {}


def findings_after(change: Change, findings: Records) -> Records:
    """What still holds of these findings after a revision, as each one's `after` says.

    A stored finding whose class is not loaded cannot be asked, so it is left out.
    """
    kept = Records()
    for kind in _KINDS.values():
        finding = findings.find(kind)
        if finding is not None and (revised := finding.after(change)) is not None:
            kept.put(revised)
    return kept


def findings_on_return(shelved: Records, done: Container[int]) -> list[Finding]:
    found = [shelved.find(kind) for kind in _KINDS.values()]
    return [kept for finding in found if finding is not None and (kept := finding.on_return(done)) is not None]
