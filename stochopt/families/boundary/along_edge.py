"""Follows the edge of a region where runs fail, as if it were a constraint."""

import attrs
import numpy as np

from ...core.composition import as_course, named
from ...core.protocols import CourseShape, Round, Search
from ...core.scales import likely_width
from ..wrapper import Wrapper
from .messages import Edge, Steps, Surveyed
from .survey import Survey

_REMEMBERED = 5  # rounds
_FAILURES = 3  # among those, before an edge is a likelier cause than chance
_REACHES = 1e-7, 0.1  # of a survey
_CLOSE = 0.03  # a longer step that fails may only have been too bold
_BEYOND = (1.5, 2.0, 3.0)  # times a step that failed: past an edge these fail too, and by chance they hardly all do
_FINER = 0.1  # steps this much shorter than the edge was measured for need it measured again


@attrs.define
class _Watch:
    edge: Edge | None = None
    failures: list[int] = attrs.Factory(list)  # in each recent round
    survey: Survey | None = None


@attrs.frozen
class AlongEdge(Wrapper):
    """A model's course. When its steps keep failing, bisections measure the edge, and it then steps along it."""

    course: CourseShape = attrs.field(default=named("model-step"), converter=as_course)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        watch = search.state(self, _Watch)
        if watch.survey is None:
            if watch.edge:
                round.put(watch.edge)
            points = self.course.extend(search, round)
            if points is not None or (steps := round.get(Steps)) is None:
                return points
            watch.survey = _called_for(search, round, steps, watch)
        if watch.survey and (points := watch.survey.next_points(search, round)) is None:
            watch.edge, watch.survey, watch.failures = watch.survey.edge, None, []
            if watch.edge:
                round.put(Surveyed())
        return points


def _called_for(search: Search, round: Round, steps: Steps, watch: _Watch) -> Survey | None:
    edge = watch.edge
    unit = edge.unit if edge else likely_width(search.width, search.scale)
    moves = (round.points[steps.rows] - steps.origin) / unit * ~search.discrete
    lengths = np.linalg.norm(moves, axis=1)
    failed = np.array([round.results[row].objective == np.inf for row in steps.rows]) & (lengths > 0)
    watch.failures = [*watch.failures, min(int(failed.sum()), 2)][-_REMEMBERED:]
    row = np.where(failed, lengths, np.inf).argmin() if failed.any() else lengths.argmax()
    reach = float(np.clip(lengths[row], *_REACHES))
    beyond = [steps.origin + factor * moves[row] * unit for factor in _BEYOND if failed.any()]
    if edge and (failed.any() or (steps.on_edge and reach < _FINER * edge.reach)):
        return Survey(steps.origin, unit, reach, edge.seen_from(steps.origin)[0], edge, beyond[:1])
    if failed.any() and sum(watch.failures) >= _FAILURES and lengths[row] < _CLOSE:
        return Survey(steps.origin, unit, reach, moves[row], None, beyond)
    return None
