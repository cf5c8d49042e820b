"""One component of each kind. Settings are fields; what changes in a run lives in `search.memory`."""

import math

import attrs
import numpy as np
from attrs.validators import gt, lt

import stochopt as so


@attrs.frozen
class LevyFlight:
    """Steps from the centre whose lengths have a power-law tail; a smaller `tail` gives more long ones."""

    tail: float = attrs.field(default=1.5, validator=gt(0))

    def draw(self, search: so.Search) -> np.ndarray:
        direction = search.rng.standard_normal((1, search.k))
        # One flight in three is as wide as the blur, so that a small step does not end the exploring.
        scale = search.sigma if search.sigma and search.rng.random() < 1 / 3 else search.step or 0.1
        length = scale * search.rng.pareto(self.tail)
        return search.centre + length * search.width * direction / np.linalg.norm(direction)


@attrs.frozen
class Parabola:
    """The centre, the seed and its mirror image; then the lowest point of the parabola through them."""

    def extend(self, search: so.Search, round: so.Round) -> np.ndarray | None:
        move = round.seeds[0] - search.centre
        if round.batches == 0:  # a point that is already known, such as the centre, costs no run
            return search.centre + np.outer([-1, 0, 1], move)
        if round.batches == 1 and np.isfinite(round.values).all():  # a failed run's value is infinite
            behind, here, ahead = round.values
            if behind + ahead > 2 * here:
                return (search.centre + move * (behind - ahead) / (2 * (behind + ahead - 2 * here)))[None]
        return None


@attrs.frozen
class SuccessRate:
    """Move to the best point, and adapt the step until a share `rate` of the seeds are gains."""

    rate: float = attrs.field(default=0.2, validator=[gt(0), lt(1)])

    def update(self, search: so.Search, round: so.Round) -> None:
        assert search.best is not None
        memory = search.memory(self)
        at_seed = round.values[(round.points == round.seeds[0]).all(axis=1)]
        gained = bool((at_seed < memory.get("best", math.inf)).any())
        search.step = min(0.5, max(1e-15, (search.step or 0.1) * math.exp(gained - self.rate)))
        search.centre, memory["best"] = search.best.x, search.best.value


@attrs.frozen
class Cosine:
    """Half a cosine wave, from `start` down to zero over the budget."""

    start: float = attrs.field(default=0.3, validator=gt(0))

    def sigma(self, search: so.Search) -> float:
        return self.start * (1 + math.cos(math.pi * search.progress)) / 2


@attrs.frozen
class Patience:
    """The latest `share` of the runs, and at least `least` of them, have brought no gain."""

    share: float = attrs.field(default=0.5, validator=[gt(0), lt(1)])
    least: int = attrs.field(default=200, validator=gt(0))

    def check(self, search: so.Search) -> str | None:
        assert search.best is not None
        memory = search.memory(self)
        if memory.get("best") != search.best.id:
            memory.update(best=search.best.id, since=search.spent)
        idle = search.spent - memory["since"]
        return f"the last {idle} runs gained nothing" if idle >= max(self.least, self.share * search.spent) else None
