"""The members of an ensemble, which give a calibration its intervals."""

from collections.abc import Container
from typing import Self

import attrs

from ..core.protocols import Search
from ..core.records import Records
from .findings import Change, Finding


@attrs.frozen
class Members(Finding):
    """The trials that are an ensemble's members, with what its compass concluded. They are copied from the `Search`."""

    stored_name = "Members"
    ids: list[int]  # of each member's latest trial
    prior_ids: list[int]  # of the trials that are draws from the prior
    noise_factors: list[float]  # one for each group of observations whose noise level is estimated
    warnings: list[str]  # reasons to doubt the members
    prior: str  # the digest of the prior that they were drawn under
    runs: int  # how many runs their ensemble has made

    @classmethod
    def of(cls, search: Search, prior: str) -> Self:
        return cls(
            ids=list(search.members),
            prior_ids=list(search.prior_runs),
            noise_factors=list(search.noise_factors),
            warnings=list(search.warnings),
            prior=prior,
            runs=search.spent,
        )

    def gives_way_to(self, later: Self) -> bool:
        """Should the `later` members replace these?

        A new ensemble learns from the runs of the old one too, so half as many runs of its own make it as good.
        """
        return 2 * later.runs >= self.runs

    def after(self, change: Change) -> Self | None:
        """The members were drawn for one size of the errors, so even a common factor on the residuals outdates them."""
        if change.keeps_search and change.residual_factor == 1:
            return self
        return None

    def on_return(self, done: Container[int]) -> Self | None:
        return self if all(id in done for id in [*self.ids, *self.prior_ids]) else None


@attrs.frozen
class FormerMembers(Finding):
    """The members from before the prior last changed with no revision, in case that change is undone."""

    stored_name = "FormerMembers"
    members: Members

    def after(self, change: Change) -> Self | None:
        return self if self.members.after(change) else None


def follow_prior(findings: Records, prior: str) -> bool:
    """Set aside the members of another prior than this digest's, and bring back its own. True if it did either."""
    present, former = findings.find(Members), findings.find(FormerMembers)
    is_outdated = present is not None and present.prior != prior
    is_back = former is not None and former.members.prior == prior
    if is_outdated:
        findings.discard(Members)
    if former and is_back:
        findings.discard(FormerMembers)
        findings.put(former.members)
    if present and is_outdated and present.ids:
        findings.put(FormerMembers(present))
    return is_outdated or is_back
