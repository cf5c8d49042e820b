"""Repeats, to measure noise."""

import attrs
import numpy as np

from ...composition import as_course, named, provisions
from ...protocols import CourseShape, Round, Search


@attrs.frozen
class Replicated:
    """Any course, and then one of its points once more, if the round has paid for all its seeds."""

    course: CourseShape = attrs.field(default=named("seed"), converter=as_course)

    @property
    def provides(self) -> tuple[str, ...]:
        return (*provisions(self.course), "repeat")

    @property
    def needs(self) -> tuple[str, ...]:
        return ("noise level", *getattr(self.course, "needs", ()))

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if "repeat" in round.notes:
            return None
        points = self.course.extend(search, round)
        if points is not None or len(round.results) < len(round.seeds):
            return points
        # Not the best itself, whose luck would pass for noise.
        round.notes["repeat"] = row = round.order()[len(round.results) // 3]
        return round.points[row : row + 1]
