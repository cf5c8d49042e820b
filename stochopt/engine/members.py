"""The members of an ensemble, which give a calibration its intervals."""

from collections.abc import Container
from typing import Self

import attrs

from ..core.protocols import Search
from .findings import Change, Finding


@attrs.frozen
class Members(Finding):
    """As `Search` has them."""

    stored_name = "Members"
    ids: list[int]
    prior_ids: list[int]
    noise_factors: list[float]
    warnings: list[str]
    prior: str  # the digest of the prior that they were drawn under
    runs: int  # that their ensemble has made

    @classmethod
    def of(cls, search: Search, prior: str) -> Self:
        ids, prior_ids = list(search.members), list(search.prior_runs)
        return cls(ids, prior_ids, list(search.noise_factors), list(search.warnings), prior, search.spent)

    def gives_way_to(self, later: Self) -> bool:
        """A new ensemble learns from the runs of the old one too, so half as many of its own make it as good."""
        return 2 * later.runs >= self.runs

    def after(self, change: Change) -> Self | None:
        """They were drawn for one size of the errors, so even a common factor on those makes them untrue."""
        return self if change.keeps_search and change.residual_factor == 1 else None

    def on_return(self, done: Container[int]) -> Self | None:
        return self if all(id in done for id in [*self.ids, *self.prior_ids]) else None
