"""The seeds of an ensemble: they choose whose turn it is, and begin each member at a draw from the prior."""

import attrs
import numpy as np

from ...core import checks
from ...core.errors import InvalidValue
from ...core.protocols import Search
from ...core.records import Outdated
from ...numerics import smoother_plan
from ...numerics.smoother_runs import FOLDS
from .roster import MOVE, Batch, NoiseLevel, Roster, mark_of, roster_of

_FEWEST_ROUNDS_FOR_WORKERS = 4  # members are added for idle workers only while each still gets so many runs
# A member waits until this share of the others has caught up, or its step would rest on too few runs.
_CAUGHT_UP = 0.5


@attrs.frozen
class PriorDraws:
    """One member of an ensemble: at a draw from the prior, and later where the compass has moved it.

    members: how many. By default that follows from the budget.
    """

    members: int | None = attrs.field(default=None, validator=checks.whole(FOLDS))
    takes = ("prior",)
    needs = ("moves of members",)
    provides = ("members",)
    default_budget = smoother_plan.DEFAULT_BUDGET

    def prepare(self, search: Search) -> None:
        _ = search.noise, search.prior  # which refuse what an ensemble cannot honour
        if search.noisy:
            raise InvalidValue(
                "An ensemble cannot honour noisy=True. Leave that out, and include the simulator's scatter in sigma."
            )

    def draw(self, search: Search) -> np.ndarray:
        roster = roster_of(search)
        if roster.prior != search.prior.digest:
            raise Outdated("The prior has changed.")
        while len(roster.members) < (self.members or _planned_members(search, len(roster.members))):
            roster.members.append(roster.new_member())
        turn = _next_draw(roster, search) or _next_move(roster, search)
        if turn is None and any(member.under_way for member in roster.members):
            return np.empty((0, search.k))
        if turn is None:  # the runs so far are too few to learn from, or too wild
            roster.members.append(roster.new_member(at_its_draw=True))
            turn = len(roster.members) - 1, roster.draw_of(-1, search)
        number, standard = turn
        point = search.prior.to_search(np.clip(standard, *search.prior.bounds))
        roster.members[number].started += 1
        roster.members[number].under_way = mark_of(point)
        return point[None]


def _planned_members(search: Search, so_far: int) -> int:
    budget = max(search.budget or smoother_plan.DEFAULT_BUDGET, smoother_plan.LEAST_BUDGET)
    for_the_workers = min(search.workers, budget // _FEWEST_ROUNDS_FOR_WORKERS)
    return max(smoother_plan.plan(budget, so_far).members, for_the_workers)


def _in_turn(roster: Roster) -> list[int]:
    """The members that wait for a run: those with the fewest runs first, and then a fold at a time."""
    idle = [number for number, member in enumerate(roster.members) if not (member.under_way or member.has_settled)]
    return sorted(idle, key=lambda number: (roster.members[number].started, number % FOLDS, number))


def _next_draw(roster: Roster, search: Search) -> tuple[int, np.ndarray] | None:
    """A member that has yet to run at its draw."""
    for number in _in_turn(roster):
        member = roster.members[number]
        if member.is_at_its_draw and not member.started:
            return number, roster.draw_of(number, search)
    return None


def _next_move(roster: Roster, search: Search) -> tuple[int, np.ndarray] | None:
    """The next member of the present batch, or of a new one, with its new point. None if no member can move yet."""
    batch = roster.batch
    if batch is None or roster.sent == len(batch.members):
        batch = _new_batch(roster, search)
        if batch is None:
            return None
        roster.batch, roster.sent = batch, 0
    points = search.cache[MOVE](batch)
    number, point = batch.members[roster.sent], points[roster.sent]
    roster.sent += 1
    roster.members[number].is_at_its_draw = False
    return number, point


def _new_batch(roster: Roster, search: Search) -> Batch | None:
    """None if no member is ready, or if the runs are too few for the compass to learn from."""
    members = _ready_to_move(roster)
    if not members:
        return None
    draws = [roster.members[number].draw for number in members]
    batch = Batch(members, draws, len(roster.run_ids), NoiseLevel.of(search))
    return None if search.cache[MOVE](batch) is None else batch


def _ready_to_move(roster: Roster) -> list[int]:
    """Those of one fold that have had the fewest runs."""
    idle, members = _in_turn(roster), roster.members
    if not idle:
        return []
    started, fold = members[idle[0]].started, idle[0] % FOLDS
    ended = np.array([member.started - bool(member.under_way) for member in members if not member.has_settled])
    if np.mean(ended >= started) < _CAUGHT_UP:
        return []
    return [number for number in idle if members[number].started == started and number % FOLDS == fold]
