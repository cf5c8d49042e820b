"""The surrogate's compass: where the next round begins, and when the descent is over."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Point, Round, Search
from ..boundary.messages import EdgeMeasured
from ..descents import gap_to_record, merit
from ..messages import ModelSteps, TrustRadius
from .messages import FIRST_RADIUS, ModelPlan, TrustState
from .radius import next_trust

# Convergence.
_EXACT = 1e-28  # of the first sum of squares: the residuals have lost 14 digits, and what is left is rounding
_LEAST_RADIUS = 1e-12
_CALM_ROUNDS = 2  # one may be the model's mistake
_IDLE_ROUNDS = 8  # by then the radius has shrunk as far as the roughness, or the digits of the input, allow
_NEARLY_NEGLIGIBLE = 1000  # times a negligible gain, which makes it a third of a standard error

# Roughness.
_LOST_IN_A_ROUND, _LOST_IN_A_WINDOW = 0.3, 0.1  # of the roughness: a gain that cannot be seen
_NOTABLE_ROUGHNESS = 1e-4  # of the value: less than this is not worth a search among its bumps
_CONFIRMING_JUMP = 0.5  # of the roughness that the model believes in: a test must change the outputs by this much
_BY_CHANCE = 2.0  # a few values may by chance jump this many times less than the roughness
_MOST_CRASHED_TESTS = 3

# Giving up.
_WINDOW = 1.2  # renewals of the model, over which the pace is measured
_HOPELESS, _TOO_SLOW = 0.1, 0.3  # of the gap to the best fit: what the model promises, and what a window gains
_SAME_FIT = 1e-3  # of a sum of squares: a restart this close to the best fit is not behind it
_SAME_PATH = 0.3  # of the radius, or of twice the last move if that is less: a better run so close is on the same path

_NOTHING_THAT_MATTERS = "the model promises no gain that matters"
_HIDDEN_BY_ROUGHNESS = "the simulator's roughness hides any further gain"
_NO_MOVE_GAINS = "no step gains, however short"
_WILL_NOT_OVERTAKE = "it will not overtake the best fit"


@attrs.define
class _DescentLog:
    merits: list[float] = attrs.Factory(list)  # of the base, after each round of the window
    spent: list[int] = attrs.Factory(list)  # the runs made by each of those
    first_value: float | None = None  # its size
    calm_rounds: int = 0  # in a row, in which the model saw nothing left to gain
    idle_rounds: int = 0  # in a row, that found nothing new to run
    last_place: tuple[int, int] = (-1, -1)  # the runs made and the base's id, after the last round
    crashed_tests: int = 0  # of the roughness
    most_roughness: float = np.inf  # in the outputs' norm, as such tests have shown

    def clear_window(self) -> None:
        self.merits, self.spent = [], []

    def gain_over(self, runs: float, level: float, spent: int) -> float | None:
        """Note this round's merit, and give the gain in the last `runs` runs. Gives None until there are as many."""
        self.merits.append(level)
        self.spent.append(spent)
        since = spent - runs
        while len(self.spent) > 1 and self.spent[1] <= since:
            del self.merits[0], self.spent[0]
        if self.spent[0] > since:
            return None
        return abs(self.merits[0] - level)

    def count_idle(self, spent: int, base: Point) -> None:
        if self.last_place == (spent, base.id):
            self.idle_rounds += 1
        else:
            self.idle_rounds = 0
        self.last_place = (spent, base.id)


@attrs.frozen
class TrustRegion:
    """Accept a step that gains, and trust the model as far as it has earned.

    It converges when less than `tolerance` of the value may be left to gain, or less than the roughness hides.
    It gives up when the runs that renew its model gain less than `pace` of the value.
    """

    tolerance: float = attrs.field(default=1e-12, validator=checks.positive)
    pace: float = attrs.field(default=0.0, validator=checks.between(0, 1))
    needs = (ModelSteps,)
    provides = (TrustRadius,)

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        plan = ModelPlan.read(search, round)
        if plan is None:  # the seed failed
            search.centre = search.best.x
            if search.best.violation == np.inf:
                round.notes["finished"] = "the constraints have no value here"
            return

        log = search.state(self, _DescentLog)
        base = _next_base(search, round, plan)
        was_a_test = bool(plan.details.tested_roughness)
        is_roughness_confirmed = was_a_test and _test_confirms_roughness(search, round, plan, log)
        trust = attrs.evolve(next_trust(plan, round, base), most_roughness=log.most_roughness)
        trust.put_on(round)
        search.centre = base.x
        search.step = trust.radius * float((plan.unit / search.width).max())

        if is_roughness_confirmed:
            search.converged = _HIDDEN_BY_ROUGHNESS
            search.rough = _is_notably_rough(plan)
            return
        shortcut = _shortcut(search, plan, trust)
        if shortcut is not None:
            _jump_to(shortcut, search, round, plan, trust, log)
        else:
            self._end_if_due(search, round, plan, trust, log)

    def _end_if_due(self, search: Search, round: Round, plan: ModelPlan, trust: TrustState, log: _DescentLog) -> None:
        converged = self._convergence(search, plan, trust, log)
        abandoned = None
        if converged is None:
            converged, abandoned = self._lack_of_progress(search, round, plan, trust, log)
        search.rough = _is_notably_rough(plan)
        # What passes for roughness may be only the model's own error. That is worth a test, if this is the best fit.
        if converged == _HIDDEN_BY_ROUGHNESS and not (search.noisy or gap_to_record(search)):
            search.converged = None
            round.notes.pop("finished", None)
            attrs.evolve(trust, must_test_roughness=True).put_on(round)
            return
        search.converged = converged
        if abandoned is not None:
            round.notes["finished"] = abandoned

    def _convergence(self, search: Search, plan: ModelPlan, trust: TrustState, log: _DescentLog) -> str | None:
        """Why the model has nothing left to offer, if that is so."""
        base = trust.base
        if log.first_value is None:
            log.first_value = abs(base.objective)
        if base.violation:
            return None
        if base.residuals is not None and base.objective <= _EXACT * log.first_value:
            return "the fit is exact"

        small_gain = max(self.tolerance * abs(base.objective), search.negligible)
        if not plan.explores:
            gained = merit(plan.base, plan.penalty) - base.objective
            not_worth_seeking = max(small_gain, _lost_in_roughness(search, plan, _LOST_IN_A_ROUND))
            if max(plan.possible_gain, gained) <= not_worth_seeking:
                log.calm_rounds += 1
            else:
                log.calm_rounds = 0
        if log.calm_rounds and plan.possible_gain <= search.negligible:  # the study's closing runs will check this
            return _NOTHING_THAT_MATTERS
        if log.calm_rounds >= _CALM_ROUNDS:
            if plan.possible_gain <= small_gain:
                return "the model promises no further gain"
            return _HIDDEN_BY_ROUGHNESS

        log.count_idle(search.spent, base)
        if trust.radius < _LEAST_RADIUS or log.idle_rounds >= _IDLE_ROUNDS:
            return _NO_MOVE_GAINS
        return None

    def _lack_of_progress(
        self, search: Search, round: Round, plan: ModelPlan, trust: TrustState, log: _DescentLog
    ) -> tuple[str | None, str | None]:
        """Judge by the recent gains. Gives why it has converged, and why it is abandoned: either may be None."""
        if trust.radius < _LEAST_RADIUS:
            return None, _NO_MOVE_GAINS
        level = merit(trust.base, plan.penalty)
        gap = gap_to_record(search)
        gained = merit(plan.base, plan.penalty) - level
        if plan.rows and max(plan.possible_gain, gained) < _HOPELESS * gap:
            return None, _WILL_NOT_OVERTAKE

        if round.get(EdgeMeasured):  # whose runs were not meant to gain
            log.clear_window()
        window = _WINDOW * plan.details.model_runs * search.workers**0.5  # work done side by side takes more runs
        recent_gain = log.gain_over(window, level, search.spent)
        if recent_gain is None or trust.base.violation:
            return None, None
        least_gap = 0.0 if trust.base.residuals is None else _SAME_FIT * abs(level)
        if gap > least_gap and recent_gain < _TOO_SLOW * gap:
            return None, _WILL_NOT_OVERTAKE

        converged = None
        if recent_gain < _lost_in_roughness(search, plan, _LOST_IN_A_WINDOW) and not search.noisy:
            converged = _HIDDEN_BY_ROUGHNESS
        if recent_gain >= self.pace * abs(level):
            return converged, None
        if max(recent_gain, plan.possible_gain) < _NEARLY_NEGLIGIBLE * search.negligible:  # as along the edge of a jump
            converged = _NOTHING_THAT_MATTERS
        return converged, "the fit only crawls, gaining too little with each run"


def _next_base(search: Search, round: Round, plan: ModelPlan) -> Point:
    """The point of least merit. It also takes the place of the search's best, if that is a saturated probe.

    Such a probe may fit better only because it has moved a feature out of sight, where nothing has a slope.
    """
    assert search.best
    trusted = [result for row, result in enumerate(round.results) if row not in plan.details.saturated_rows]
    base = min([plan.base, *trusted], key=lambda point: merit(point, plan.penalty))
    if any(round.results[row].id == search.best.id for row in plan.details.saturated_rows):
        search.best = base
    return base


def _test_confirms_roughness(search: Search, round: Round, plan: ModelPlan, log: _DescentLog) -> bool:
    """Does this round's short move show that the outputs are as rough as the model believes?

    Rough outputs jump, and rounded ones may not change at all. Smooth ones put a limit on the roughness.
    """
    results = [result for result in round.results if result.objective < np.inf]
    if not results:  # they crashed, which may be chance
        log.crashed_tests += 1
        return log.crashed_tests >= _MOST_CRASHED_TESTS
    points = [plan.base, *results]
    outputs = search.history.residuals([point.id for point in points])
    if outputs is None:
        outputs = np.array([[point.objective] for point in points])
    jump = float(np.linalg.norm(outputs - outputs[0], axis=1).max())
    is_smooth = 0 < jump < _CONFIRMING_JUMP * plan.details.tested_roughness
    if is_smooth:
        log.most_roughness = jump * _BY_CHANCE if plan.base.residuals is None else jump
        log.calm_rounds = 0
        log.clear_window()
    return not is_smooth


def _is_notably_rough(plan: ModelPlan) -> bool:
    return plan.details.roughness > _NOTABLE_ROUGHNESS * abs(plan.base.objective)


def _lost_in_roughness(search: Search, plan: ModelPlan, share: float) -> float:
    """The gain that is not worth seeking. Where the runs would be spent anyway, many of them can see a smaller one."""
    if _is_notably_rough(plan) and not search.negligible:
        return share * plan.details.roughness
    return plan.details.roughness


def _shortcut(search: Search, plan: ModelPlan, trust: TrustState) -> Point | None:
    """A better point that this descent did not find: a lead from outside, or the end of an earlier descent's path."""
    if search.noisy:
        return None
    level = merit(trust.base, plan.penalty)
    if search.lead and search.lead.value < level:
        return search.lead
    has_moved = trust.base is not plan.base
    if not (has_moved and gap_to_record(search)):
        return None

    # Hop from run to better run while they lie close together, so that a known path is not walked again.
    history = search.history
    last_move = float(np.linalg.norm((trust.base.x - plan.base.x) / plan.unit))
    reach = _SAME_PATH * min(trust.radius, last_move * 2)
    x, row = trust.base.x, None
    while True:
        better = np.flatnonzero(history.values < level)
        close = better[np.linalg.norm((history.x[better] - x) / plan.unit, axis=1) <= reach]
        if not len(close):
            break
        row = close[history.values[close].argmin()]
        level, x = history.values[row], history.x[row]
    if row is None:
        return None
    return history.point(int(history.ids[row]))


def _jump_to(point: Point, search: Search, round: Round, plan: ModelPlan, trust: TrustState, log: _DescentLog) -> None:
    search.centre = point.x
    log.calm_rounds = 0
    if point is search.lead:
        distance = float(np.linalg.norm((point.x - trust.base.x) / plan.unit))
        radius = max(trust.radius, min(distance, FIRST_RADIUS))
        TrustState(trust.base, radius).put_on(round)
        log.clear_window()
    elif point.value <= search.record:
        search.best = point
        round.notes["finished"] = "it has reached the best fit again"
