"""The compass of an ensemble. `numerics/smoother.py` has its mathematics."""

import functools
import math

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics import smoother, smoother_checks
from ...numerics.smoother_noise import estimate_noise
from ...numerics.smoother_runs import FOLDS, NO_MEMBER, Ensemble, Prior, Runs, progress_of
from ...numerics.smoother_slopes import LEAST_MEMBERS, usable_rows
from .roster import MOVE, Batch, NoiseLevel, Roster, roster_of
from .tables import Tables

_MOST_STRANDED = 0.25  # of the members. The rest of a larger loss can no longer stand for the whole posterior.


@attrs.frozen
class Smoother:
    """Moves each member of an ensemble towards a draw from the posterior, by slopes learnt from the others' runs."""

    needs = ("members",)
    provides = ("moves of members",)

    def attach(self, search: Search) -> None:
        search.cache[MOVE] = functools.partial(_moved, search)

    def update(self, search: Search, round: Round) -> None:
        roster = roster_of(search)
        _enter(round, roster, search)
        if search.best is None:
            return
        search.centre = search.best.x
        is_spent = search.budget is not None and search.spent >= search.budget
        has_ended = is_spent and not any(member.under_way for member in roster.members)
        # Taking stock reads every run, so it is done once for each fold's worth of them.
        is_due = len(roster.run_ids) % math.ceil(len(roster.members) / FOLDS) == 0
        if has_ended or is_due or len(search.noise_factors) < len(search.noise.estimated):
            _take_stock(search, roster, has_ended)


def _enter(round: Round, roster: Roster, search: Search) -> None:
    """Book the round's run to its member. A draw that fails is replaced, as if the prior ruled it out."""
    number, run = roster.member_at(round.seeds[0]), round.results[0]
    if number is None:
        return
    member, has_worked = roster.members[number], run.residuals is not None and not run.violation
    member.under_way = ""
    member.has_result |= has_worked
    if (run.id, number) in zip(roster.run_ids, roster.owners) and has_worked:
        member.has_settled = True
        roster.members.append(roster.new_member())  # who gets the runs that it does not need
        return
    roster.run_ids.append(run.id)
    roster.owners.append(number if member.has_result else NO_MEMBER)
    if not member.has_result:
        roster.members[number] = roster.new_member()
    elif member.is_at_its_draw:
        search.prior_runs.append(run.id)


def _tables(search: Search) -> Tables:
    if Tables not in search.cache:
        search.cache[Tables] = Tables(search, roster_of(search))
    return search.cache[Tables]


def _moved(search: Search, batch: Batch) -> np.ndarray | None:
    """The next point of each of its members, in standard coordinates. None if the runs are too few to learn from."""
    known_batch, points = search.cache.get(Batch, (None, None))
    if known_batch is batch:
        return points
    if search.best is None:
        return None
    tables = _tables(search)
    runs = tables.runs(batch.runs, batch.noise)
    if not smoother.can_move(runs, batch.members[0]):
        return None
    # As with the slopes, a member's own draw must have no part in the correlations that move it.
    correlate = functools.partial(search.prior.correlate, without=batch.draws)
    prior = tables.prior._replace(correlate=correlate)
    points = smoother.next_points(runs, tables.ensemble(), prior, np.array(batch.members))
    search.cache[Batch] = batch, points
    return points


def _take_stock(search: Search, roster: Roster, has_ended: bool) -> None:
    """Estimate the noise if that is due, and say which runs are the members."""
    tables, count = _tables(search), len(roster.run_ids)
    runs = tables.runs(count, NoiseLevel.of(search))
    if len(set(runs.members[usable_rows(runs)].tolist()) - {NO_MEMBER}) < LEAST_MEMBERS:
        return
    is_noise_due = has_ended or roster.batch is None or count - roster.noise_runs >= len(roster.members)
    if search.noise.estimated and is_noise_due:
        search.noise_factors, roster.noise_runs = _noise_factors(search, tables, count), count

    runs, ensemble = tables.runs(count, NoiseLevel.of(search)), tables.ensemble()
    rows = _rows_of_members(runs, ensemble, roster, search.prior_runs)
    has_moved = not any(roster.run_ids[row] in search.prior_runs for row in rows)
    is_stranded = smoother_checks.stranded(runs.whitened(rows)) & has_moved
    search.members = sorted(roster.run_ids[row] for row in rows[~is_stranded])
    search.warnings = _warnings(runs, ensemble, tables.prior, is_stranded) if has_ended else []


def _rows_of_members(runs: Runs, ensemble: Ensemble, roster: Roster, prior_runs: list[int]) -> np.ndarray:
    """The run at which each member stands.

    One that never left its draw, as when all its steps failed, knows nothing of the observations. It is left out once
    most of the others have moved.
    """
    rows = progress_of(runs, ensemble).rows
    rows = rows[rows >= 0]
    has_moved = ~np.isin(np.array(roster.run_ids)[rows], prior_runs)
    return rows[has_moved] if 2 * has_moved.sum() >= len(rows) else rows


def _warnings(runs: Runs, ensemble: Ensemble, prior: Prior, is_stranded: np.ndarray) -> list[str]:
    warnings = []
    if is_stranded.mean() > _MOST_STRANDED:
        warnings.append(
            f"{is_stranded.sum()} of the {len(is_stranded)} members fit far worse than the rest, and are left out. "
            "So the intervals may miss a part of what fits. Raise the budget."
        )
    spread = smoother_checks.check_spread(runs, ensemble, prior)
    if spread.has_collapsed:
        warnings.append(
            f"The ensemble has collapsed: its members keep {spread.kept:.0%} of the prior's spread, where the "
            f"observations would leave {spread.due:.0%}. So its intervals are too narrow. Raise the budget."
        )
    return warnings


def _noise_factors(search: Search, tables: Tables, count: int) -> list[float]:
    runs, estimated = tables.runs(count, attrs.evolve(NoiseLevel.of(search), factors=[])), search.noise.estimated
    groups = np.full(runs.residuals.shape[1], len(estimated))
    for number, rows in enumerate(estimated):
        groups[rows] = number
    factors = estimate_noise(runs, tables.prior, groups)
    return [float(factors[rows[0]]) for rows in estimated]
