"""Follows the edge of a region where runs fail, as if it were a constraint. The constants were found by trial."""

import attrs
import numpy as np

from ...core.composition import as_course, named
from ...core.protocols import CourseShape, Round, Search
from ...core.scales import likely_width
from ..wrapper import Wrapper
from .messages import DownhillMoves, Edge, EdgeMeasured
from .survey import EdgeSurvey

_REMEMBERED_ROUNDS = 5
_SUSPICIOUS_FAILURES = 3  # among those rounds, before an edge is a likelier cause than chance
_MOST_FAILURES_IN_A_ROUND = 2  # that count, so that one round of many workers is not enough
_SHORTEST_REACH, _LONGEST_REACH = 1e-7, 0.1  # of a survey, in units
_SHORT_MOVE = 0.03  # in units: a longer move that fails may only have been too bold
_FARTHER = (1.5, 2.0, 3.0)  # times a move that failed: past an edge these fail too, and by chance they hardly all do
_MUCH_SHORTER = 0.1  # moves this much shorter than the edge was measured for need it measured again


@attrs.define
class _EdgeState:
    edge: Edge | None = None
    failures: list[int] = attrs.Factory(list)  # in each recent round
    survey: EdgeSurvey | None = None  # the one under way


@attrs.frozen
class AlongEdge(Wrapper):
    """A model's course. When its steps keep failing, bisections measure the edge, and it then steps along it."""

    course: CourseShape = attrs.field(default=named("model-step"), converter=as_course)
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        state = search.state(self, _EdgeState)
        if state.survey is None:
            if state.edge is not None:
                round.put(state.edge)
            points = self.course.extend(search, round)
            if points is not None:
                return points
            # The inner course has ended its round. If its moves failed, the round goes on with a survey.
            state.survey = _survey_if_needed(search, round, state)
            if state.survey is None:
                return None

        points = state.survey.next_points(search, round)
        if points is None:
            state.edge = state.survey.edge
            state.survey = None
            state.failures = []
            if state.edge is not None:
                round.put(EdgeMeasured())
        return points


def _survey_if_needed(search: Search, round: Round, state: _EdgeState) -> EdgeSurvey | None:
    """Count the round's failures, and plan a survey if they point to a new edge, or to an error in the known one."""
    downhill = round.get(DownhillMoves)
    if downhill is None:
        return None
    edge, origin = state.edge, downhill.origin
    unit = edge.unit if edge else likely_width(search.width, search.scale)
    moves = (round.points[downhill.rows] - origin) / unit * ~search.discrete
    lengths = np.linalg.norm(moves, axis=1)
    failed = np.array([round.results[row].objective == np.inf for row in downhill.rows]) & (lengths > 0)
    state.failures = [*state.failures, min(int(failed.sum()), _MOST_FAILURES_IN_A_ROUND)][-_REMEMBERED_ROUNDS:]

    if not failed.any():
        reach = _reach(lengths.max())
        if edge is not None and downhill.on_edge and reach < _MUCH_SHORTER * edge.reach:
            return EdgeSurvey(origin, unit, reach, edge.seen_from(origin)[0], edge, must_fail=[])
        return None

    shortest = np.where(failed, lengths, np.inf).argmin()
    reach = _reach(lengths[shortest])
    farther = [origin + factor * moves[shortest] * unit for factor in _FARTHER]
    if edge is not None:
        return EdgeSurvey(origin, unit, reach, edge.seen_from(origin)[0], edge, must_fail=farther[:1])
    if sum(state.failures) >= _SUSPICIOUS_FAILURES and lengths[shortest] < _SHORT_MOVE:
        return EdgeSurvey(origin, unit, reach, moves[shortest], None, must_fail=farther)
    return None


def _reach(length: float) -> float:
    return float(np.clip(length, _SHORTEST_REACH, _LONGEST_REACH))
