"""Follows the edge of a region where runs fail, as if it were a constraint."""

from typing import Any

import attrs
import numpy as np

from ...composition import as_course, named, provisions
from ...protocols import CourseShape, Round, Search
from .. import local

_FINENESS = 32  # how much better than its first guess each crossing is found
_MOST_BATCHES = 45


@attrs.frozen
class AlongEdge:
    """A model's course. When its steps keep failing, a round of bisections measures the edge as a plane.

    The rays run along one axis: one through the base, and one beside it for each other axis.
    """

    course: CourseShape = attrs.field(default=named("model-step"), converter=as_course)

    @property
    def provides(self) -> tuple[str, ...]:
        return provisions(self.course)

    @property
    def needs(self) -> tuple[str, ...]:
        return getattr(self.course, "needs", ())

    @property
    def takes(self) -> tuple[str, ...]:
        return getattr(self.course, "takes", ())

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        memory, model = search.memory(self), local.working_model(search, round)
        if memory.get("survey") and model["base"] is not None:
            return _survey(search, round, memory, model)
        points = self.course.extend(search, round)
        if points is None and "steps" in round.notes:
            _review(search, round, memory, model)
        return points


def _review(search: Search, round: Round, memory: dict[str, Any], model: local.Model) -> None:
    """Decide from this round's steps whether the next round is a survey."""
    steps, start = [round.results[row] for row in round.notes["steps"]], round.notes["from"]
    moves = [(step.x - start) / search.width * ~search.discrete for step in steps]
    failed = [move for move, step in zip(moves, steps) if step.objective == np.inf and move.any()]
    recent = memory["recent"] = [*memory.get("recent", []), min(len(failed), 2)][-4:]
    memory["survey"] = None
    if model["edge"] is not None and (failed or round.notes.get("on edge")):
        reach = min(map(np.linalg.norm, failed)) if failed else max(map(np.linalg.norm, moves))
        if failed or reach < 0.1 * model["edge"]["reach"]:  # a finer search needs a finer plane
            memory["survey"] = {"reach": max(reach, 1e-7), "normal": model["edge"]["normal"]}
    elif failed and sum(recent) >= 3:
        shortest = min(failed, key=np.linalg.norm)
        memory["survey"] = {"reach": max(np.linalg.norm(shortest), 1e-7), "toward": shortest}
    else:
        model["edge"] = None


def _survey(search: Search, round: Round, memory: dict[str, Any], model: local.Model) -> np.ndarray | None:
    survey, x = memory["survey"], model["base"].x
    if "normal" not in survey:  # find an axis that crosses the edge
        toward, axes = survey["toward"], np.flatnonzero(survey["toward"])
        if round.batches == 0:
            return x + np.diag(np.sign(toward) * search.width * 2 * len(axes) ** 0.5 * survey["reach"])[axes]
        crossing = [axis for axis, point in zip(axes, round.results) if point.objective == np.inf]
        if not crossing:
            memory["survey"] = None
            return None
        axis = max(crossing, key=lambda axis: abs(toward[axis]))
        survey["normal"], memory["doubt"] = np.eye(search.k)[axis] * np.sign(toward[axis]), 1.0
    normal, doubt = survey["normal"], memory["doubt"]
    axis = int(np.abs(normal).argmax())
    along = np.eye(search.k)[axis] * np.sign(normal[axis])
    others = np.flatnonzero(~search.discrete & (along == 0))
    sides = np.where(x < search.low + search.width / 2, 1, -1)[others] * 0.3 * min(survey["reach"], 0.1)
    unit = doubt * 0.3 * min(survey["reach"], 0.1)  # how far a crossing may be from where it is expected
    if "rays" not in survey:
        survey["rays"] = _rays(np.zeros((1, search.k)), np.array([3 * unit]), 3 * unit, inside=0.0)
    for _ in range(2):
        rays = survey["rays"]
        heights = _bisect(rays, round, unit / _FINENESS)
        if heights is not None:
            origins = rays["origins"][rays["active"]]
            if round.batches < _MOST_BATCHES and np.abs(heights).max() < 1:
                return x + (origins + np.outer(heights, along)) * search.width
            break
        if "gap" in survey or not len(others):
            _set_plane(memory, model, search, along, others, sides)
            return None
        survey["gap"] = rays["inside"][0]
        expected = survey["gap"] - sides * normal[others] / abs(normal[axis])
        survey["rays"] = _rays(np.eye(search.k)[others] * sides[:, None], expected, unit)
    memory["survey"], model["edge"] = None, None  # a ray found no edge
    return None


def _rays(origins: np.ndarray, guesses: np.ndarray, stride: float, inside: float = -np.inf) -> dict[str, Any]:
    count = len(origins)
    rays = {"origins": origins, "next": guesses, "active": np.zeros(count, dtype=bool), "stride": stride}
    return rays | {"inside": np.full(count, inside), "outside": np.full(count, np.inf)}


def _bisect(rays: dict[str, Any], round: Round, precision: float) -> np.ndarray | None:
    """The next height on each ray that is not yet pinned down: galloping to a bracket, then halving it."""
    inside, outside, active = rays["inside"], rays["outside"], np.flatnonzero(rays["active"])
    if len(active):
        worked = np.array([point.objective < np.inf for point in round.results[-len(active) :]])
        inside[active[worked]], outside[active[~worked]] = (
            rays["next"][active[worked]],
            rays["next"][active[~worked]],
        )
        stride, rays["stride"] = rays["stride"], 2 * rays["stride"]
        middle = np.where(inside == -np.inf, outside - stride, (inside + outside) / 2)
        rays["next"] = np.where(outside == np.inf, inside + stride, middle)
    rays["active"] = outside - inside > max(precision, 1e-14)
    return rays["next"][rays["active"]] if rays["active"].any() else None


def _set_plane(
    memory: dict[str, Any],
    model: local.Model,
    search: Search,
    along: np.ndarray,
    others: np.ndarray,
    sides: np.ndarray,
) -> None:
    survey, normal = memory["survey"], along.copy()
    heights = survey["rays"]["inside"]
    gap = survey.get("gap", heights[0])
    normal[others] = (gap - heights[: len(others)]) / sides
    normal /= np.linalg.norm(normal)
    place, earlier = model["base"].x + gap * along * search.width, model["edge"]
    turn, curvature = normal - survey["normal"], earlier["curvature"] if earlier else 0.0
    if earlier and np.linalg.norm(way := (place - earlier["place"]) / search.width) > 0.3 * survey["reach"]:
        curvature = max(0.0, turn @ way / (way @ way))
    doubt = memory["doubt"] = float(np.clip(np.abs(turn).max(), memory["doubt"] / 16, 1))
    model["edge"] = {
        "normal": normal,
        "place": place,
        "curvature": curvature,
        "doubt": doubt,
        "reach": survey["reach"],
    }
    memory["survey"] = None
