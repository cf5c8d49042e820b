"""Follows the edge of a region where runs fail, as if it were a constraint."""

from typing import Any

import attrs
import numpy as np

from ...core.composition import as_course, named
from ...core.protocols import CourseShape, Round, Search
from ..wrapper import Wrapper
from . import local

_FINENESS = 32  # how much better than its first guess each crossing is found
_MOST_BATCHES = 45
Survey = dict[str, Any]


@attrs.frozen
class AlongEdge(Wrapper):
    """A model's course. When its steps keep failing, a round of bisections measures the edge.

    The rays run along one axis: one through the base, one beside it for each other axis, which give the
    edge's normal, and one on the far side, which gives its curvature. Heights are in shares of the box.
    """

    course: CourseShape = attrs.field(default=named("model-step"), converter=as_course)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        memory, model = search.memory(self), local.working_model(search, round)
        if memory.get("survey") and model["base"] is not None:
            points = _survey(search, round, memory["survey"], model)
            memory["survey"] = None if points is None else memory["survey"]
            return points
        points = self.course.extend(search, round)
        if points is None and "steps" in round.notes:
            memory["survey"] = _plan_survey(search, round, memory, model["edge"])
        return points


def _plan_survey(search: Search, round: Round, memory: dict[str, Any], edge: Any) -> Survey | None:
    """What this round's steps call for."""
    steps, start = [round.results[row] for row in round.notes["steps"]], round.notes["from"]
    moves = [(step.x - start) / search.width * ~search.discrete for step in steps]
    failed = [move for move, step in zip(moves, steps) if step.objective == np.inf and move.any()]
    recent = memory["recent"] = [*memory.get("recent", []), min(len(failed), 2)][-4:]
    move = min(failed, key=np.linalg.norm) if failed else max(moves, key=np.linalg.norm)
    reach = float(np.clip(np.linalg.norm(move), 1e-7, 0.1))
    # A search that has become finer needs a finer edge.
    if edge and (failed or (round.notes.get("on edge") and reach < 0.1 * edge["reach"])):
        return {"reach": reach, "doubt": edge["doubt"]}
    return {"reach": reach, "doubt": 1.0, "toward": move} if failed and sum(recent) >= 3 else None


def _survey(search: Search, round: Round, survey: Survey, model: local.Model) -> np.ndarray | None:
    x = model["base"].x
    if "toward" in survey and round.batches == 0:  # which axis crosses the edge?
        signs = np.sign(survey["toward"])
        return x + np.diag(signs * search.width * 2 * np.linalg.norm(signs) * survey["reach"])[signs != 0]
    if "rays" not in survey and not _lay_out(search, round, survey, model):
        return None
    heights = _bisect(survey, round)
    if heights is None and "gap" not in survey:
        gap = survey["gap"] = survey["rays"]["inside"][0]
        slopes = survey["normal"] / (survey["normal"] @ survey["along"])
        _cast(survey, survey["beside"], gap - survey["beside"] @ slopes, survey["error"])
        heights = _bisect(survey, round)
    if heights is None:
        model["edge"] = _edge(search, survey, model)
    elif round.batches < _MOST_BATCHES and np.abs(heights).max() < 1:
        origins = survey["rays"]["origins"][survey["rays"]["active"]]
        return x + (origins + np.outer(heights, survey["along"])) * search.width
    else:  # a ray found no edge
        model["edge"] = None
    return None


def _lay_out(search: Search, round: Round, survey: Survey, model: local.Model) -> bool:
    """Choose the rays' axis and origins, and cast the first. False if no axis crosses an edge."""
    x, unit, spacing = model["base"].x, np.eye(search.k), 0.3 * survey["reach"]
    if "toward" in survey:
        normal = survey["toward"].copy()
        normal[normal != 0] *= [point.objective == np.inf for point in round.results]
    else:
        normal = local.edge_at_base(search, model)[0]
    axis = np.abs(normal).argmax()
    along = unit[axis] * np.sign(normal[axis])
    inward = np.where(x < search.low + search.width / 2, spacing, -spacing)
    beside = (unit * inward)[~search.discrete & (np.arange(search.k) != axis)]
    far_side = -beside[:1]
    survey.update(along=along, normal=along if "toward" in survey else normal, sides=len(beside))
    survey["beside"] = np.vstack([beside, far_side[search.allows(x + far_side * search.width)]])
    survey["error"] = survey["doubt"] * spacing  # how far a crossing may be from where it is expected
    _cast(survey, np.zeros((1, search.k)), np.array([3 * survey["error"]]), 3 * survey["error"], inside=0.0)
    return bool(along.any())


def _cast(
    survey: Survey, origins: np.ndarray, guesses: np.ndarray, stride: float, inside: float = -np.inf
) -> None:
    count = len(origins)
    survey["rays"] = {
        "origins": origins,
        "next": guesses,
        "active": np.zeros(count, dtype=bool),
        "stride": stride,
    }
    survey["rays"].update(inside=np.full(count, inside), outside=np.full(count, np.inf))


def _bisect(survey: Survey, round: Round) -> np.ndarray | None:
    """The next height on each ray that is not yet pinned down: galloping to a bracket, then halving it."""
    rays = survey["rays"]
    inside, outside, active = rays["inside"], rays["outside"], np.flatnonzero(rays["active"])
    if len(active):
        worked = np.array([point.objective < np.inf for point in round.results[-len(active) :]])
        inside[active[worked]] = rays["next"][active[worked]]
        outside[active[~worked]] = rays["next"][active[~worked]]
        stride, rays["stride"] = rays["stride"], 2 * rays["stride"]
        middle = np.where(inside == -np.inf, outside - stride, (inside + outside) / 2)
        rays["next"] = np.where(outside == np.inf, inside + stride, middle)
    rays["active"] = outside - inside > max(survey["error"] / _FINENESS, 1e-14)
    return rays["next"][rays["active"]] if rays["active"].any() else None


def _edge(search: Search, survey: Survey, model: local.Model) -> dict[str, Any]:
    count, spacing = survey["sides"], 0.3 * survey["reach"]
    drops, beside = survey["gap"] - survey["rays"]["inside"], survey["beside"]
    normal = survey["along"] + drops[:count] @ beside[:count] / spacing**2
    length, curvature = np.linalg.norm(normal), model["edge"]["curvature"] if model["edge"] else 0.0
    if len(drops) > count:  # keep the last curvature, as far as this measurement allows
        scale = spacing**2 * length * (1 + (drops[0] / spacing) ** 2)
        found, slack = (drops[0] + drops[-1]) / scale, 2 * survey["error"] / _FINENESS / scale
        curvature = max(0.0, float(np.clip(curvature, found - slack, found + slack)))
    doubt = float(np.clip(np.abs(normal / length - survey["normal"]).max(), survey["doubt"] / 16, 1))
    place = model["base"].x + survey["gap"] * survey["along"] * search.width
    return {
        "normal": normal / length,
        "place": place,
        "curvature": curvature,
        "doubt": doubt,
        "reach": survey["reach"],
    }
