"""The surrogate's compass."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Point, Round, Search
from ..boundary.messages import Surveyed
from ..boundary.walls import behind, merit
from .messages import FIRST_RADIUS, Plan, Trust

_LEAST_RADIUS = 1e-12
_GOOD, _FAIR, _DISASTROUS = 0.5, 0.1, -30.0  # a step's gain, as a share of what the model promised
_AFTER_A_MISS = 0.85  # of the radius: the miss itself has mended the model, so it is little cause for retreat
_AFTER_A_CRASH = 0.7
_IDLE_ROUNDS = 8  # by then the radius has shrunk as far as the roughness, or the digits of the input, allow
_CALM_ROUNDS = 2  # one may be the model's mistake
_HIDDEN, _DROWNED = 0.3, 0.1  # of the roughness: a gain that cannot be seen in a round, and in a whole window
_WINDOW = 1.2  # renewals of the model, over which the pace is measured
_NEGLIGIBLE = 1e-4  # of the value: a roughness below this is not worth a search among its bumps
_SHOWN = 0.5  # of the roughness that the model believes in: a short step must change the outputs by this much
_HOPELESS, _TOO_SLOW = 0.1, 0.3  # of the gap to the best fit: what the model promises, and what a window gains
_NEARLY_NEGLIGIBLE = 1000  # times a negligible gain, which makes it a third of a standard error
_NOTHING_THAT_MATTERS = "the model promises no gain that matters"
_HIDDEN_BY_ROUGHNESS = "the simulator's roughness hides any further gain"
_BY_CHANCE = 2.0  # a few values may by chance jump this many times less than the roughness
_MOST_CRASHED_TESTS = 3
_JOINED = 0.3  # of a step: a better run this close lies on the same path


@attrs.define
class _Trail:
    """The base's merit after each recent round, and the runs spent by then."""

    merits: list[float] = attrs.Factory(list)
    spent: list[int] = attrs.Factory(list)
    calm: int = 0  # rounds in a row in which the model saw nothing left to gain
    first: float | None = None
    crashed_tests: int = 0  # of the roughness
    most_roughness: float = np.inf  # in the outputs' norm, as short steps have shown
    idle: int = 0  # rounds in a row that found nothing new to run
    last: tuple[int, int] = (-1, -1)  # the runs spent and the base, after the last round


@attrs.frozen
class TrustRegion:
    """Accept a step that gains, and trust the model as far as it has earned.

    It converges when less than `tolerance` of the value may be left to gain, or less than the roughness hides.
    It gives up when the runs that renew its model gain less than `pace` of the value.
    """

    tolerance: float = attrs.field(default=1e-12, validator=checks.positive)
    pace: float = attrs.field(default=0.0, validator=checks.between(0, 1))
    needs = ("model steps",)
    provides = ("trust radius",)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        plan = round.get(Plan)
        if plan is None:  # the seed failed
            search.centre = search.best.x
            if search.best.violation == np.inf:
                round.notes["finished"] = "the constraints have no value here"
            return
        # A saturated probe may fit better only because it has moved a feature out of sight, where nothing has a slope.
        results = [result for row, result in enumerate(round.results) if row not in plan.saturated]
        base = min([plan.base, *results], key=lambda point: merit(point, plan.penalty))
        if any(round.results[row].id == search.best.id for row in plan.saturated):
            search.best = base
        trust = _judged(plan, round, base)
        trail = search.state(self, _Trail)
        is_shown_rough = bool(plan.tested_roughness) and _short_step_is_rough(search, round, plan, trail)
        round.put(trust := attrs.evolve(trust, most_roughness=trail.most_roughness))
        search.centre, search.step = base.x, trust.radius * float((plan.unit / search.width).max())
        if is_shown_rough:
            search.converged, search.rough = _HIDDEN_BY_ROUGHNESS, _is_rough(plan)
            return
        if (elsewhere := _better_place(search, plan, trust)) is not None:
            search.centre, trail.calm = elsewhere.x, 0
            if elsewhere is search.lead:
                far = float(np.linalg.norm((elsewhere.x - base.x) / plan.unit))
                round.put(Trust(base, max(trust.radius, min(far, FIRST_RADIUS)), None, plan.penalty))
                trail.merits, trail.spent = [], []
            elif elsewhere.value <= search.record:
                search.best, round.notes["finished"] = elsewhere, "it has reached the best fit again"
            return
        search.converged = self._convergence(search, plan, trust, trail)
        search.rough = _is_rough(plan)
        if not search.converged and (reason := self._reason_to_leave(search, round, plan, trust, trail)):
            round.notes["finished"] = reason
        # What passes for roughness may be only the model's own error.
        if search.converged == _HIDDEN_BY_ROUGHNESS and not (search.noisy or behind(search)):
            search.converged = None
            round.notes.pop("finished", None)
            round.put(attrs.evolve(trust, doubts_roughness=True))

    def _convergence(self, search: Search, plan: Plan, trust: Trust, trail: _Trail) -> str | None:
        base = trust.base
        trail.first = abs(base.objective) if trail.first is None else trail.first
        if base.violation:
            return None
        if base.residuals is not None and base.objective <= 1e-28 * trail.first:
            return "the fit is exact"
        enough = max(self.tolerance * abs(base.objective), search.negligible)
        gained = merit(plan.base, plan.penalty) - base.objective
        if not plan.explores:
            is_calm = max(plan.possible, gained) <= max(enough, _lost_in_roughness(search, plan, _HIDDEN))
            trail.calm = trail.calm + 1 if is_calm else 0
        if trail.calm and plan.possible <= search.negligible:  # the study's closing runs will check this
            return _NOTHING_THAT_MATTERS
        if trail.calm >= _CALM_ROUNDS:
            if plan.possible <= enough:
                return "the model promises no further gain"
            return _HIDDEN_BY_ROUGHNESS
        trail.idle, trail.last = (trail.idle + 1) * (trail.last == (search.spent, base.id)), (search.spent, base.id)
        return "no step gains, however short" if trust.radius < _LEAST_RADIUS or trail.idle >= _IDLE_ROUNDS else None

    def _reason_to_leave(self, search: Search, round: Round, plan: Plan, trust: Trust, trail: _Trail) -> str | None:
        level, gap = merit(trust.base, plan.penalty), behind(search)
        if trust.radius < _LEAST_RADIUS:
            return "no step gains, however short"
        if plan.steps and max(plan.possible, merit(plan.base, plan.penalty) - level) < _HOPELESS * gap:
            return "it will not overtake the best fit"
        if round.get(Surveyed):  # whose runs were not meant to gain
            trail.merits, trail.spent = [], []
        since = search.spent - _WINDOW * plan.patience * search.workers**0.5
        trail.merits, trail.spent = [*trail.merits, level], [*trail.spent, search.spent]
        while len(trail.spent) > 1 and trail.spent[1] <= since:
            del trail.merits[0], trail.spent[0]
        if trail.spent[0] > since or trust.base.violation:
            return None
        gain = abs(trail.merits[0] - level)
        if gap > 1e-3 * abs(level) * (trust.base.residuals is not None) and gain < _TOO_SLOW * gap:
            return "it will not overtake the best fit"
        if gain < _lost_in_roughness(search, plan, _DROWNED) and not search.noisy:
            search.converged = _HIDDEN_BY_ROUGHNESS
        if gain >= self.pace * abs(level):
            return None
        if max(gain, plan.possible) < _NEARLY_NEGLIGIBLE * search.negligible:  # as along the edge of a jump
            search.converged = _NOTHING_THAT_MATTERS
        return "the fit only crawls"


def _short_step_is_rough(search: Search, round: Round, plan: Plan, trail: _Trail) -> bool:
    """Rough outputs jump, and rounded ones may not change at all. Smooth ones put a limit on the roughness."""
    results = [result for result in round.results if result.objective < np.inf]
    if not results:  # they crashed, which may be chance
        trail.crashed_tests += 1
        return trail.crashed_tests >= _MOST_CRASHED_TESTS
    rows = search.history.residuals([plan.base.id, *(result.id for result in results)])
    if rows is None:
        rows = np.array([[point.objective] for point in (plan.base, *results)])
    change = float(np.linalg.norm(rows - rows[0], axis=1).max())
    if not 0 < change < _SHOWN * plan.tested_roughness:
        return True
    trail.most_roughness = change * (1 if plan.base.residuals is not None else _BY_CHANCE)
    trail.calm, trail.merits, trail.spent = 0, [], []
    return False


def _lost_in_roughness(search: Search, plan: Plan, share: float) -> float:
    """The gain that is not worth seeking. Where the runs would be spent anyway, many of them can see a smaller one."""
    if _is_rough(plan) and not search.negligible:
        return share * plan.noise
    return plan.noise


def _is_rough(plan: Plan) -> bool:
    return plan.noise > _NEGLIGIBLE * abs(plan.base.objective)


def _judged(plan: Plan, round: Round, base: Point) -> Trust:
    radius, retreat = plan.radius, None
    if plan.explores:
        failed = all(point.objective == np.inf for point in round.results)
        radius *= _AFTER_A_CRASH if failed else 1
    elif not plan.steps:
        retreat = radius / 5
    elif round.get(Surveyed):  # the edge stopped the step, and not a fault of the model
        radius *= _AFTER_A_CRASH
    else:
        merits = [merit(round.results[row], plan.penalty) for row in plan.steps]
        best = int(np.argmin(merits))
        before = merit(plan.base, plan.penalty)
        quality = (before - merits[best]) / plan.promised[best]
        length = float(np.linalg.norm((round.points[plan.steps[best]] - plan.base.x) / plan.unit))
        if quality > _GOOD:
            radius = min(max(radius / 2, 2 * length), 1.0)
        elif quality > _FAIR:
            radius = max(radius / 2, length)
        else:
            disaster = quality < _DISASTROUS and (base.residuals is None or merits[best] > 100 * before)
            radius = (
                min(radius, length) / 2 if disaster else _AFTER_A_MISS * max(min(radius, 1.5 * length), 0.3 * radius)
            )
            radius = max(radius, plan.radius / 20)
            retreat = max(min(radius, 2 * length) / 2, radius / 10)
    least = min(plan.least_radius, plan.radius, 1.0) if plan.steps or plan.explores else 0.0
    return Trust(base, max(radius, least), retreat and max(retreat, least), plan.penalty)


def _better_place(search: Search, plan: Plan, trust: Trust) -> Point | None:
    """A lead from outside; or a better run close by, so that a known path is not walked again."""
    level = merit(trust.base, plan.penalty)
    if search.noisy:
        return None
    if search.lead and search.lead.value < level:
        return search.lead
    if not (behind(search) and trust.base is not plan.base):
        return None
    history = search.history
    reach = _JOINED * min(trust.radius, float(np.linalg.norm((trust.base.x - plan.base.x) / plan.unit)) * 2)
    x, row = trust.base.x, None
    while True:
        better = np.flatnonzero(history.values < level)
        better = better[np.linalg.norm((history.x[better] - x) / plan.unit, axis=1) <= reach]
        if not len(better):
            return None if row is None else history.point(int(history.ids[row]))
        row = better[history.values[better].argmin()]
        level, x = history.values[row], history.x[row]
