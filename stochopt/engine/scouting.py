"""Until some run works there is nothing to learn from, so every method scouts in the same way."""

import attrs
import numpy as np

from .domain import Domain
from .ledger import Ledger

_BEGIN_AFTER = 5  # failures with no success
_GIVE_UP_AFTER = 10, 25  # a quarter of the budget, within these ends
_MOST_DRAWS = 500  # since cheap constraints may allow none of them


@attrs.define
class Scouts:
    drawn: int = 0
    waiting: bytes | None = None  # the next point to hand out

    def are_needed(self, ledger: Ledger) -> bool:
        return bool(self.drawn) or ledger.nfailed - ledger.forgiven >= _BEGIN_AFTER

    def ready(self, ledger: Ledger, domain: Domain, budget: int | None) -> bool:
        """Draw a uniform point that is new and allowed. False when it is time to give up."""
        patience = np.clip((budget or np.inf) / 4, *_GIVE_UP_AFTER)
        while self.waiting is None and ledger.spent - ledger.forgiven < patience and self.drawn < _MOST_DRAWS:
            self.drawn += 1
            rng = np.random.default_rng([ledger.setting.seed, 0, ledger.forgiven, self.drawn])
            key = domain.place(rng.uniform(domain.low, domain.high)[None], None)[1][0]
            self.waiting = key if key is not None and ledger.known(key) is None else None
        return self.waiting is not None
