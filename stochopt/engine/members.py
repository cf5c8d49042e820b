"""The members of an ensemble, which give a calibration its intervals."""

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

    @classmethod
    def of(cls, search: Search, prior: str) -> Self:
        return cls(
            list(search.members), list(search.prior_runs), list(search.noise_factors), list(search.warnings), prior
        )

    def after(self, change: Change) -> Self | None:
        """They were drawn for one size of the errors, so even a common factor on those makes them untrue."""
        return self if change.keeps_search and change.residual_factor == 1 else None
