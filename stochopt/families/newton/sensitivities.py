"""Central differences at the seed."""

import attrs
import numpy as np

from ...core.protocols import Round, Search

_SPACING = 1e-4  # of each side of the box: fine enough for a slope, and wide enough for six printed digits


@attrs.frozen
class Sensitivities:
    """The seed, and a short step to each side of it along each axis. Error bars can use these runs."""

    takes = ("residuals",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        arms = np.diag(np.where(search.discrete, 1, _SPACING * search.width))
        return None if round.batches else round.seeds[0] + np.vstack([np.zeros(search.k), arms, -arms])
