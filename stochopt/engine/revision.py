"""Revising: a new request is added, and each trial's result is worked out again from its runs. No fact changes."""

import datetime
import hashlib
import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from ..core.errors import InvalidValue, listing
from ..core.records import Lasting, Records
from ..core.space import Space
from ..storage.database import Database
from ..storage.schema import ResultRow, Row
from .changes import differences, redefined_parameters
from .constraints import violation
from .findings import Change, findings_after, findings_on_return
from .ledger import ConstraintValues, SearchFindings, trial_of
from .members import Members
from .placing import Placing
from .problem import Problem
from .request import Request, Revisions
from .run_keys import Values
from .runs import Evidence, Runs
from .same_models import with_users_word
from .trial import DONE, FAILED, PENDING, SUPERSEDED, Outcome, Setting, StudyTrial, as_bytes, sign_of

_SAME_FACTOR = 1e-9  # relative; far above the rounding of a sum of squares, and far below any change that matters
_LEADING_SHARE = 0.1  # of the trials: a small edit only reorders the best among themselves (a rule of thumb)


class _Fate(NamedTuple):
    """What a revision did to some runs, as the words that follow "1 of the runs" and "2 of the runs"."""

    of_one: str
    of_several: str
    reason: str = ""

    def because(self, reason: str | None) -> "_Fate":
        """A failure's further lines are of that run alone, such as where its folder is kept."""
        return self._replace(reason=(reason or "").partition("\n")[0].rstrip("."))


def _sentences(fates: Iterable[_Fate]) -> list[str]:
    """One for each fate, the commonest first, however many reasons its runs have."""
    by_fate: dict[_Fate, list[str]] = {}
    for fate in fates:
        by_fate.setdefault(fate.because(None), []).append(fate.reason)
    sentences = []
    for fate, reasons in sorted(by_fate.items(), key=lambda entry: -len(entry[1])):
        words = f"{len(reasons)} of the runs {fate.of_one if len(reasons) == 1 else fate.of_several}"
        if len(set(reasons)) > 1:
            words += f". The first reason: {reasons[0]}"
        elif reasons[0]:
            words += f": {reasons[0]}"
        sentences.append(f"{words}.")
    return sentences


_KEPT = _Fate("is kept", "are kept")
_BACK = _Fate("that were set aside counts again", "that were set aside count again")
_MENDED = _Fate("that had failed now gives a result", "that had failed now give a result")
_NOW_FAILED = _Fate("now counts as a failure", "now count as failures")
_FAILED_ASIDE = _Fate(
    "had failed, and no longer counts against the budget", "had failed, and no longer count against the budget"
)
_PENDING_ASIDE = _Fate("was still pending, and is set aside", "were still pending, and are set aside")
_STILL_PENDING = _Fate(
    "is still pending, and what is told for it must suit the revised problem",
    "are still pending, and what is told for them must suit the revised problem",
)
_RULED_OUT = _Fate(
    "is now ruled out as an answer, but still informs the search",
    "are now ruled out as answers, but still inform the search",
)
_OTHER_MODEL = _Fate("came from another simulator, and is set aside", "came from another simulator, and are set aside")
_OTHER_VALUES = _Fate(
    "had parameter values that are now ruled out, and is set aside",
    "had parameter values that are now ruled out, and are set aside",
)
_TO_RUN_AGAIN = _Fate("is set aside, and would have to be run again", "are set aside, and would have to be run again")
_DUPLICATE = _Fate(
    "is set aside, and another run at its point counts instead",
    "are set aside, and another run at their point counts instead",
)
_TO_COMPLETE = _Fate(
    "will be completed, by running only the experiments that it lacks",
    "will be completed, by running only the experiments that they lack",
)


@attrs.frozen
class _Tally(Lasting):
    """It is shelved with a problem's findings, which hold again only if the trials come to the same results."""

    stored_name = "Tally"
    digest: str


class _Revised(NamedTuple):
    """One trial under the new problem."""

    result: ResultRow
    fate: _Fate | None = None  # for the account, unless nothing of note has happened to it
    completion: ResultRow | None = None  # as a pending trial, if it has some of its experiments and lacks others


class Revision:
    """From the stored request to the one that the problem makes. It is used within one transaction."""

    def __init__(self, database: Database, old: Request, new: Request, problem: Problem, is_same_model: bool) -> None:
        """`is_same_model` is the user's word that a change to the simulator alters no result."""
        self._database, self._revisions, self._old = database, Revisions(database), old
        self._constraints, self._scoring = problem.constraints, problem.scoring_for(new)
        self._new = new = with_users_word(old, new, problem.constraints.space) if is_same_model else new
        self._setting = Setting.of(new, problem.constraints.space)
        self._scoring.follow(new, problem.model, self._revisions)
        self._runs = Runs(database, new, self._setting, self._scoring, self._revisions)
        self._placing = Placing(problem.constraints, new.start, self._runs.keys.unseen)
        self._lacks_rescoring = bool(new.scoring and new.scoring.rescoring and not problem.model.rescore)
        self._residual_factors: list[float] = []
        self._borrowers: set[int] = set()  # trials that rest on a run of another

    # Changes that the requests do not show

    def unseen_changes(self, rows: list[Row]) -> list[str]:
        """A series that is renamed may now take another of the outputs that a function returns by name."""
        is_renamed = _names(self._old) != _names(self._new)
        has_results = any(row.result.status in (DONE, SUPERSEDED) for row in rows)  # those set aside may count again
        if is_renamed and has_results and any(map(self._has_another_value, rows)):
            return ["another of the model's outputs is now read"]
        return []

    def changes_of_constraints(self, rows: list[Row], findings: Records) -> list[str]:
        """Their code is not stored, but other values show a change."""
        if not self._constraints.functions:
            return []
        noted = findings.find(ConstraintValues)
        has_moved = noted is not None and not np.allclose(
            self._constraints.at(noted.point), noted.values, equal_nan=True, atol=0
        )
        done = [row for row in rows if row.result.status == DONE]
        return ["a constraint changed"] if has_moved or any(map(self._is_judged_otherwise, done)) else []

    def _has_another_value(self, row: Row) -> bool:
        point = self._placing.exactly(self._values(row))
        if point is None or row.result.status == PENDING:  # which has no value to compare, even with all its runs made
            return False
        trial = self._trial(row, point.tobytes())
        evidence = self._runs.evidence(trial)
        outcome = self._runs.outcome(trial, evidence)
        value = None if outcome is None else outcome.value
        if row.result.status != DONE:
            return value is not None and not evidence.is_borrowed
        return value is None or not math.isclose(value, row.result.value or 0.0, rel_tol=_SAME_FACTOR)

    def _is_judged_otherwise(self, row: Row) -> bool:
        miss = self._placing.violation(np.frombuffer(row.point)) + _told_violation(row.result.constraints)
        return bool(miss) != bool(row.result.violation)

    # Revising

    def apply(self, rows: list[Row], findings: Records, changes: list[str], are_seen: bool) -> str:
        """Gives an account of it. `are_seen` is false for changes that the requests do not show."""
        self._refuse_what_cannot_be_revised()
        database, old = self._database, self._old
        number = self._number_of_the_problem() if are_seen else len(old.revisions) + 1
        entry = f"{datetime.date.today()}: {listing(changes)}"
        database.write_request(attrs.evolve(self._new, revisions=[*old.revisions, entry], problem=number).as_stored())

        ranked = self._best_first(rows)
        revised = {row.trial.id: self._revised(row) for row in rows}
        incomplete = [row.trial.id for row in ranked if revised[row.trial.id].completion]
        for id in incomplete[: self._most_completions(findings)]:
            revised[id] = _Revised(revised[id].completion or revised[id].result, _TO_COMPLETE)
        revised |= self._without_duplicates(rows, revised)
        results = {id: each.result for id, each in revised.items()}
        database.write_results(results)
        self._revise_findings(findings, number, rows, ranked, results)

        fates = [each.fate for each in revised.values() if each.fate]
        if any(fate.because(None) == _TO_RUN_AGAIN for fate in fates):
            # A job that began before the revision may give outputs as unsuitable as those, and they may not show it.
            fates += [_STILL_PENDING for result in results.values() if result.status == PENDING and result.holder]
        return " ".join([f"The study is revised: {listing(changes)}.", *_sentences(fates), "Nothing was deleted."])

    def _most_completions(self, findings: Records) -> int:
        """As many trials as a first model of the search takes. An ensemble starts from its prior, and needs none."""
        space = self._constraints.space
        if space.is_vast or findings.find(Members) is not None:
            return 1  # so that there is an answer
        return 2 * space.k + 1

    def _refuse_what_cannot_be_revised(self) -> None:
        old, new = self._old, self._new
        if old.seed != new.seed:
            raise InvalidValue(f"A study's seed cannot be revised. Set it back to {old.seed}.")
        if len(_objectives(old)) != len(_objectives(new)):
            raise InvalidValue("The number of objectives cannot be revised. Start a new study.")
        if self._lacks_rescoring:
            raise InvalidValue(
                "Scoring this study's runs again needs its study file, such as a PEST control file. "
                "Revise it with `stochopt run STUDY --revise`."
            )

    def _number_of_the_problem(self) -> int:
        """That of an earlier one, if it is the same."""
        last_revisions = [revision - 1 for revision in self._revisions.changes_of("revisions")[1:]]
        for earlier in [self._old, *map(self._revisions.request_at, reversed(last_revisions))]:
            is_same_model = self._runs.keys.is_same_model(earlier.model)
            if is_same_model and not differences(earlier, attrs.evolve(self._new, model=earlier.model)):
                return earlier.problem
        return len(self._old.revisions) + 1

    def _best_first(self, rows: list[Row]) -> list[Row]:
        direction = self._old.direction
        sign = sign_of(direction if isinstance(direction, str) else direction[0][1])
        done = [row for row in rows if row.result.status == DONE]
        return sorted(done, key=lambda row: (row.result.violation, sign * (row.result.value or 0)))

    def _values(self, row: Row) -> Values:
        return self._revisions.space_at(row.result.revision).by_name(np.frombuffer(row.point))

    def _trial(self, row: Row, key: bytes) -> StudyTrial:
        return trial_of(row.trial, key, self._setting, self._revisions.request_at(row.trial.revision))

    def _revised(self, row: Row) -> _Revised:
        before = row.result
        values = self._values(row)
        point = self._placing.exactly(values)
        is_same_model = self._runs.keys.is_same_model(self._revisions.request_at(before.revision).model)
        if point is None:
            return self._set_aside(row, self._fate_without_a_point(values) if is_same_model else _OTHER_MODEL)

        trial, miss = self._trial(row, point.tobytes()), self._placing.violation(point)
        evidence = self._runs.evidence(trial, forgiven=trial.id)
        if evidence.is_borrowed:
            self._borrowers.add(trial.id)
        outcome = self._runs.outcome(trial, evidence)
        placed = ResultRow(self._database.revision, PENDING, point=None if trial.first_key is None else trial.key)
        if outcome is not None:
            placed = placed._replace(began=before.began, ended=before.ended)
        if outcome is not None and outcome.value is not None:
            return self._done(row, placed, outcome, miss)
        if outcome is not None and not miss:
            fate = _NOW_FAILED.because(outcome.reason) if before.status == DONE else None
            return _Revised(placed._replace(status=FAILED, reason=outcome.reason), fate)
        if not (is_same_model or evidence.parts):
            return self._set_aside(row, _OTHER_MODEL)
        if miss:
            return self._set_aside(row, _OTHER_VALUES)
        return self._lacking(row, placed, evidence, has_same_names=values.keys() == set(self._setting.space.names))

    def _fate_without_a_point(self, values: Values) -> _Fate:
        if name := self._placing.derived_otherwise(values):
            return _TO_RUN_AGAIN.because(f"the model now gets another value of {name!r}")
        return _OTHER_VALUES

    def _done(self, row: Row, placed: ResultRow, outcome: Outcome, miss: float) -> _Revised:
        id, constraints = row.trial.id, as_bytes(outcome.constraints)
        if outcome.residuals is not None and row.result.status == DONE:
            self._residual_factors.append(_factor(self._database.read_scores(id)[0], outcome.residuals))
        if outcome.residuals is not None or outcome.predictions is not None or row.result.size:
            self._database.write_scores(id, (as_bytes(outcome.residuals), as_bytes(outcome.predictions)))
        result = placed._replace(
            status=DONE,
            value=outcome.value,
            violation=miss + _told_violation(constraints),
            constraints=constraints,
            size=None if outcome.residuals is None else len(outcome.residuals),
            objectives=as_bytes(outcome.objectives),
        )
        if miss:
            return _Revised(result, _RULED_OUT)
        return _Revised(result, {SUPERSEDED: _BACK, FAILED: _MENDED}.get(row.result.status, _KEPT))

    def _lacking(self, row: Row, placed: ResultRow, evidence: Evidence, has_same_names: bool) -> _Revised:
        before = row.result
        was_pending = before.value is None and before.reason is None
        if was_pending and has_same_names and self._asks_the_same_of(before):
            return _Revised(placed._replace(holder=before.holder, began=before.began))
        reason = self._why_lacking(row, evidence) if has_same_names else "the model now gets other parameters"
        aside = self._set_aside(row, _TO_RUN_AGAIN.because(reason))
        return aside._replace(completion=placed if evidence.parts else None)

    def _why_lacking(self, row: Row, evidence: Evidence) -> str:
        name, reason = next(iter(evidence.lacking.items()))
        then, now = self._revisions.request_at(row.result.revision).experiments or {}, self._new.experiments or {}
        if name in then and name in now and then[name] != now[name]:
            return f"the experiment {name!r} now has other inputs"
        return reason

    def _asks_the_same_of(self, pending: ResultRow) -> bool:
        """Whoever holds it may be running it, with the inputs of that time."""
        then, now = self._revisions.request_at(pending.revision).experiments, self._new.experiments
        return bool(then) == bool(now) and all(then[name] == now[name] for name in then.keys() & now.keys())

    def _without_duplicates(self, rows: list[Row], revised: dict[int, _Revised]) -> dict[int, _Revised]:
        """A point that was asked for under two problems counts once, unless it was really run twice."""
        live = [row for row in rows if revised[row.trial.id].result.status != SUPERSEDED]
        live.sort(key=lambda row: (row.trial.id in self._borrowers, row.result.status == SUPERSEDED))
        points, aside = set(), {}
        for row in live:
            point = revised[row.trial.id].result.point or row.trial.point
            if point in points and row.trial.id in self._borrowers:
                aside[row.trial.id] = self._set_aside(row, _DUPLICATE)
            points.add(point)
        return aside

    def _set_aside(self, row: Row, fate: _Fate) -> _Revised:
        result = row.result._replace(status=SUPERSEDED, holder=None, objectives=self._reordered(row.result.objectives))
        return _Revised(result, {DONE: fate, FAILED: _FAILED_ASIDE, PENDING: _PENDING_ASIDE}.get(row.result.status))

    def _reordered(self, objectives: bytes | None) -> bytes | None:
        """Those that a trial had when it was set aside, in the order that their names now have."""
        old, new = _objectives(self._old), _objectives(self._new)
        if objectives is None or set(old) != set(new):
            return objectives
        return np.frombuffer(objectives)[[old.index(name) for name in new]].tobytes()

    # The findings

    def _revise_findings(
        self, findings: Records, problem: int, rows: list[Row], ranked: list[Row], results: dict[int, ResultRow]
    ) -> None:
        database = self._database
        shelved = Records(findings)
        shelved.put(_tally([row.result for row in rows]))
        database.shelve_findings(self._old.problem, shelved)
        kept = database.shelved_findings(problem)
        if kept.find(_Tally) == _tally(list(results.values())):
            del kept[_Tally]
            if problem == self._old.problem:
                return  # nothing has changed for the search, which goes on from its checkpoint
        else:
            returning = findings_on_return(kept, {id for id, result in results.items() if result.status == DONE})
            kept = findings_after(self._change(rows, ranked, results), findings)
            for finding in returning:
                kept.put(finding)
            if ranked and not _is_usable(results[ranked[0].trial.id]):
                kept.put(SearchFindings(start=as_bytes(self._placing.nearest(self._values(ranked[0])))))
        database.write_findings(kept)
        database.drop_checkpoint()

    def _change(self, rows: list[Row], ranked: list[Row], results: dict[int, ResultRow]) -> Change:
        old, new = self._old, self._new
        then, now = self._revisions.space_at(self._database.revision - 1), self._constraints.space
        kept = [results[row.trial.id] for row in ranked]
        if then.free != now.free or not ranked or any(result.status != DONE for result in kept):
            return Change()
        before, after = np.array([row.result.value for row in ranked]), np.array([result.value for result in kept])
        has_same_rules = (
            np.array_equal([then.low, then.high, then.log], [now.low, now.high, now.log])
            and (then.constraints, old.direction, old.noisy) == (now.constraints, new.direction, new.noisy)
            and old.constraints == new.constraints == 0
            # The same words are another constraint if a derived, fixed or dependent parameter behind them has changed.
            and now.relations.constrained.isdisjoint(redefined_parameters(old, new))
            and _field_priors(then) == _field_priors(now)
        )
        has_same_trials = all(row.result.status == results[row.trial.id].status for row in rows)
        is_scaled = len(ranked) > 1 and np.allclose(after * before[-1], before * after[-1], rtol=_SAME_FACTOR, atol=0)
        factors = self._residual_factors
        has_one_factor = bool(factors) and np.allclose(factors, factors[0], rtol=_SAME_FACTOR, atol=0)
        keeps_search = has_same_rules and has_same_trials and bool(is_scaled)
        factor = None
        if has_one_factor:
            factor = factors[0]
        elif keeps_search and before[-1]:
            factor = math.sqrt(after[-1] / before[-1])
        return Change(
            keeps_runs=True,
            keeps_search=keeps_search,
            residual_factor=factor,
            allows=lambda point: not self._placing.violation(point),
            keeps_leader=_keeps_leader(kept, self._setting.sign),
        )


def _keeps_leader(results: list[ResultRow], sign: float) -> bool:
    """Was today's best among the best before? The `results` are today's, in the old problem's order of merit."""
    merits = [(result.violation, sign * (result.value or 0)) for result in results]
    former_place = merits.index(min(merits))
    return former_place <= _LEADING_SHARE * len(results)


def _factor(stored: bytes | None, residuals: np.ndarray) -> float:
    """By which the stored residuals have become these. NaN if there is no one factor."""
    old = np.frombuffer(stored or b"")
    if len(old) != len(residuals) or not old.any():
        return math.nan
    factor = float(np.linalg.norm(residuals) / np.linalg.norm(old))
    return factor if np.allclose(residuals, factor * old, rtol=_SAME_FACTOR, atol=0) else math.nan


def _tally(results: list[ResultRow]) -> _Tally:
    live = [(id, r.status, r.value, r.violation) for id, r in enumerate(results) if r.status != SUPERSEDED]
    return _Tally(hashlib.sha256(repr(live).encode()).hexdigest())


def _field_priors(space: Space) -> list[object]:
    return [{**field.cells.description, "unit": None} for field in space.fields.values()]


def _is_usable(result: ResultRow) -> bool:
    return result.status == DONE and not result.violation


def _told_violation(constraints: bytes | None) -> float:
    return violation(np.frombuffer(constraints or b""))


def _objectives(request: Request) -> list[str]:
    return [""] if isinstance(request.direction, str) else [name for name, _ in request.direction]


def _names(request: Request) -> list[list[str]]:
    """Of the series that go by their names, since no simulator's settings say how they are read."""
    return [[name for name, settings in series.items() if not settings] for series in request.outputs.values()]
