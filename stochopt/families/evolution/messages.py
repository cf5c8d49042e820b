"""What the courses of this family tell their compasses."""

import attrs
import numpy as np


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Screening:
    """A generation of which only some have been run."""

    candidates: np.ndarray
    scores: np.ndarray  # the model's values for them
    paid: list[int] = attrs.Factory(list)  # the candidates that were run, in the order of the round's points
    newest: int = 0  # how many of those are in the latest batch

    @property
    def is_complete(self) -> bool:
        return len(self.paid) == len(self.candidates)


@attrs.frozen
class Repeat:
    """The round's last point is this earlier one again."""

    row: int
