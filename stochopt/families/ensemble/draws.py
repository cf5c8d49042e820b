"""The seeds of an ensemble: they choose whose turn it is, and begin each member at a draw from the prior."""

from typing import NamedTuple

import attrs
import numpy as np

from ...core import checks
from ...core.errors import InvalidValue
from ...core.protocols import Search
from ...core.records import Outdated
from ...numerics import smoother_plan
from ...numerics.smoother_runs import FOLDS
from .roster import MOVE, Batch, Member, NoiseLevel, Roster, digest_of, roster_of

_FEWEST_ROUNDS_FOR_WORKERS = 4  # members are added for idle workers only while each still gets so many runs
# A member waits until this share of the others has caught up, or its step would rest on too few runs.
_CAUGHT_UP = 0.5


class _Turn(NamedTuple):
    """The member that runs next, and where."""

    member: int
    point: np.ndarray  # (k,), in standard coordinates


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
        _ = search.noise, search.prior  # reading them raises an error for settings that an ensemble cannot honour
        if search.noisy:
            raise InvalidValue(
                "An ensemble cannot honour noisy=True. Leave that out, and include the simulator's scatter in sigma."
            )

    def draw(self, search: Search) -> np.ndarray:
        """The next member's point, as an array (1, k). The array is empty while every member must wait for runs."""
        roster = roster_of(search)
        if roster.prior != search.prior.digest:
            raise Outdated("The prior has changed.")
        while len(roster.members) < (self.members or _planned_members(search, len(roster.members))):
            roster.members.append(roster.new_member())

        turn = _next_draw(roster, search) or _next_move(roster, search)
        if turn is None:
            if any(member.under_way for member in roster.members):
                return np.empty((0, search.k))
            turn = _extra_draw(roster, search)

        point = search.prior.to_search(np.clip(turn.point, *search.prior.bounds))
        member = roster.members[turn.member]
        member.started += 1
        member.under_way = digest_of(point)
        return point[None]


def _planned_members(search: Search, so_far: int) -> int:
    """How many members the budget and the workers call for. It is never fewer than there are `so_far`."""
    budget = max(search.budget or smoother_plan.DEFAULT_BUDGET, smoother_plan.LEAST_BUDGET)
    for_the_workers = min(search.workers, budget // _FEWEST_ROUNDS_FOR_WORKERS)
    return max(smoother_plan.plan(budget, so_far).members, for_the_workers)


def _idle_members(roster: Roster) -> list[int]:
    """The numbers of the members that wait for a run: those with the fewest runs first, and then a fold at a time."""
    idle = [number for number, member in enumerate(roster.members) if not (member.under_way or member.has_settled)]
    return sorted(idle, key=lambda number: (roster.members[number].started, number % FOLDS, number))


def _next_draw(roster: Roster, search: Search) -> _Turn | None:
    """The turn of a member that has yet to run at its draw, if there is one."""
    for number in _idle_members(roster):
        member = roster.members[number]
        if member.is_at_its_draw and not member.started:
            return _Turn(number, roster.draw_of(number, search))
    return None


def _extra_draw(roster: Roster, search: Search) -> _Turn:
    """Add a member that runs at its draw, because the runs so far are too few or too wild to learn from."""
    number = len(roster.members)
    roster.members.append(roster.new_member(at_its_draw=True))
    return _Turn(number, roster.draw_of(number, search))


def _next_move(roster: Roster, search: Search) -> _Turn | None:
    """The turn of the next member in the present batch, or in a new one. Gives None if no member can move yet."""
    batch = roster.batch
    if batch is None or roster.sent == len(batch.members):
        batch = _new_batch(roster, search)
        if batch is None:
            return None
        roster.batch, roster.sent = batch, 0
    points = search.cache[MOVE](batch)
    turn = _Turn(batch.members[roster.sent], points[roster.sent])
    roster.sent += 1
    roster.members[turn.member].is_at_its_draw = False
    return turn


def _new_batch(roster: Roster, search: Search) -> Batch | None:
    """The members that move next. Gives None if none is ready, or if the compass has too few runs to learn from."""
    members = _ready_to_move(roster)
    if not members:
        return None
    draws = [roster.members[number].draw for number in members]
    batch = Batch(members, draws, len(roster.run_ids), NoiseLevel.of(search))
    points = search.cache[MOVE](batch)
    if points is None:
        return None
    return batch


def _ready_to_move(roster: Roster) -> list[int]:
    """The idle members of one fold that have had the fewest runs. There are none until the others have caught up."""
    members = roster.members
    idle = _idle_members(roster)
    if not idle:
        return []
    fewest_runs = members[idle[0]].started
    has_caught_up = [_runs_ended(member) >= fewest_runs for member in members if not member.has_settled]
    if np.mean(has_caught_up) < _CAUGHT_UP:
        return []
    fold = idle[0] % FOLDS
    return [number for number in idle if members[number].started == fewest_runs and number % FOLDS == fold]


def _runs_ended(member: Member) -> int:
    if member.under_way:
        return member.started - 1
    return member.started
