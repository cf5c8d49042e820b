"""The compass of an ensemble. `numerics/smoother.py` has its mathematics."""

import functools
import math

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics import smoother, smoother_checks
from ...numerics.smoother_noise import estimate_noise
from ...numerics.smoother_runs import FOLDS, NO_MEMBER, NO_RUN, Ensemble, Prior, Runs, progress_of
from ...numerics.smoother_slopes import LEAST_MEMBERS, usable_rows
from .roster import MOVE, Batch, NoiseLevel, Roster, roster_of
from .tables import Tables

# A member is *stranded* if it fits far worse than the rest, and is then left out. If more than this share of the
# members are, the others can no longer stand for the whole posterior.
_MOST_STRANDED = 0.25


@attrs.frozen
class Smoother:
    """Moves each member of an ensemble towards a draw from the posterior, by slopes learnt from the others' runs."""

    needs = ("members",)
    provides = ("moves of members",)

    def attach(self, search: Search) -> None:
        search.cache[MOVE] = functools.partial(_next_points, search)

    def update(self, search: Search, round: Round) -> None:
        roster = roster_of(search)
        _record_run(round, roster, search)
        if search.best is None:
            return
        search.centre = search.best.x
        is_spent = search.budget is not None and search.spent >= search.budget
        has_ended = is_spent and not any(member.under_way for member in roster.members)
        # An assessment reads every run, so it is made only once for each fold's worth of runs.
        fold_size = math.ceil(len(roster.members) / FOLDS)
        is_due = len(roster.run_ids) % fold_size == 0
        lacks_noise_factors = len(search.noise_factors) < len(search.noise.estimated)
        if has_ended or is_due or lacks_noise_factors:
            _assess(search, roster, has_ended)


def _record_run(round: Round, roster: Roster, search: Search) -> None:
    """Enter the round's run in the roster, under the member that made it."""
    number = roster.member_at(round.seeds[0])
    run = round.results[0]
    if number is None:
        return
    member = roster.members[number]
    member.under_way = ""
    has_worked = run.residuals is not None and not run.violation
    if has_worked:
        member.has_result = True

    repeats_own_run = (run.id, number) in zip(roster.run_ids, roster.owners)
    if has_worked and repeats_own_run:
        member.has_settled = True
        roster.members.append(roster.new_member())  # the newcomer gets the runs that the settled one does not need
        return

    roster.run_ids.append(run.id)
    if not member.has_result:  # its first run failed, so its draw is replaced, as if the prior ruled that out
        roster.owners.append(NO_MEMBER)
        roster.members[number] = roster.new_member()
        return
    roster.owners.append(number)
    if member.is_at_its_draw:
        search.prior_runs.append(run.id)


def _tables(search: Search) -> Tables:
    if Tables not in search.cache:
        search.cache[Tables] = Tables(search, roster_of(search))
    return search.cache[Tables]


def _next_points(search: Search, batch: Batch) -> np.ndarray | None:
    """The next points of the batch's members, (members, k) in standard coordinates.

    Gives None if the runs are too few to learn from. The latest batch's points are cached, since each member asks.
    """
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


def _assess(search: Search, roster: Roster, has_ended: bool) -> None:
    """Bring the search's `noise_factors`, `members` and `warnings` up to date with the runs."""
    tables = _tables(search)
    run_count = len(roster.run_ids)
    runs = tables.runs(run_count, NoiseLevel.of(search))
    usable_members = set(runs.members[usable_rows(runs)].tolist()) - {NO_MEMBER}
    if len(usable_members) < LEAST_MEMBERS:
        return

    if search.noise.estimated and (has_ended or _is_noise_due(roster)):
        search.noise_factors = _noise_factors(search, tables, run_count)
        roster.noise_runs = run_count
        runs = tables.runs(run_count, NoiseLevel.of(search))

    ensemble = tables.ensemble()
    rows = _rows_of_members(runs, ensemble, roster, search.prior_runs)
    # Draws from the prior differ widely in their fit, so no member counts as stranded while some are still draws.
    have_all_moved = not any(roster.run_ids[row] in search.prior_runs for row in rows)
    is_stranded = smoother_checks.stranded(runs.whitened(rows)) & have_all_moved
    search.members = sorted(roster.run_ids[row] for row in rows[~is_stranded])
    search.warnings = _warnings(runs, ensemble, tables.prior, is_stranded) if has_ended else []


def _is_noise_due(roster: Roster) -> bool:
    """The noise is estimated each time until some member moves, and then once for each ensemble's worth of runs."""
    if roster.batch is None:
        return True
    runs_since_estimate = len(roster.run_ids) - roster.noise_runs
    return runs_since_estimate >= len(roster.members)


def _rows_of_members(runs: Runs, ensemble: Ensemble, roster: Roster, prior_runs: list[int]) -> np.ndarray:
    """The row, in `runs`, of each member's last accepted run. A member that has none is left out.

    A member that never left its draw, as when all its steps failed, knows nothing of the observations. It is left out
    too, once half of the members have moved.
    """
    rows = progress_of(runs, ensemble).rows
    rows = rows[rows != NO_RUN]
    trial_ids = np.array(roster.run_ids)[rows]
    has_moved = ~np.isin(trial_ids, prior_runs)
    if has_moved.sum() >= len(rows) / 2:
        return rows[has_moved]
    return rows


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


def _noise_factors(search: Search, tables: Tables, run_count: int) -> list[float]:
    """A new estimate of the noise factor for each group in `search.noise.estimated`."""
    without_factors = attrs.evolve(NoiseLevel.of(search), factors=[])
    runs = tables.runs(run_count, without_factors)
    estimated = search.noise.estimated
    # The residuals whose noise is known form one more group, whose factor is not used.
    group_of_residual = np.full(runs.residuals.shape[1], len(estimated))
    for group, indices in enumerate(estimated):
        group_of_residual[indices] = group
    factor_of_residual = estimate_noise(runs, tables.prior, group_of_residual)
    return [float(factor_of_residual[indices[0]]) for indices in estimated]
