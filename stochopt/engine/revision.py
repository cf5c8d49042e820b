"""Carries a study's trials over to a changed problem. It deletes nothing, and is part of one transaction."""

import collections
import functools
import math
from typing import Any

import attrs
import numpy as np

from ..core import formulas
from ..core.errors import InvalidValue
from ..core.parameters import Choice, Integer
from ..core.records import Records
from ..core.space import Space
from ..storage.database import Database
from ..storage.schema import Row
from .domain import Constraints, violation
from .ledger import Standing
from .request import Request, model_changes
from .scoring import Earlier, Scoring
from .trial import DONE, FAILED, PENDING, SEARCH, SUPERSEDED, Outcome

_SAME = 1e-14  # of a value's size, which is what working it out from a formula may cost


@attrs.define(slots=False)
class Revision:
    """`same_model` is the user's word that a change to the simulator alters no result."""

    database: Database
    old: Request
    new: Request
    constraints: Constraints
    scoring: Scoring
    same_model: bool
    _fates: collections.Counter[str] = attrs.Factory(collections.Counter)
    _incomplete: list[tuple[Row, bytes]] = attrs.Factory(list)  # with their points in the new space

    def apply(self, rows: list[Row], findings: Records) -> str:
        """Rewrite the trials and the findings, and say what became of the runs."""
        if self.old.seed != self.new.seed:
            raise InvalidValue(f"A study's seed cannot be revised. Set it back to {self.old.seed}.")
        if len({len(d) if isinstance(d, list) else 1 for d in (self.old.direction, self.new.direction)}) > 1:
            raise InvalidValue("The number of objectives cannot be revised. Start a new study.")
        last, sign = self.database.revision, 1 if self.old.direction == "minimize" else -1
        self._problem = functools.cache(self._problem_at)
        live = [row._replace(revision=last) for row in rows if row.status != SUPERSEDED]
        ranked = sorted((r for r in live if r.value is not None), key=lambda r: (r.violation, sign * (r.value or 0)))
        start = self._nearest_allowed(self._values(ranked[0])) if ranked else None
        revised = {row.id: self._carried(row) for row in [*live, *(r for r in rows if r.status == SUPERSEDED)]}
        revised |= self._reopened(ranked)
        self.database.write_trials(list(revised.values()))
        is_kept = bool(ranked) and revised[ranked[0].id].status == DONE and not revised[ranked[0].id].violation
        kept = Records({Standing: Standing(start=None if is_kept or start is None else start.tobytes())})
        for name in self._findings_that_hold(ranked, revised) & findings.keys():
            kept[name] = findings[name]
        self.database.write_findings(kept)
        self.database.drop_checkpoint()
        return " ".join(f"{count} of the runs {fate}." for fate, count in self._fates.most_common())

    def _findings_that_hold(self, ranked: list[Row], revised: dict[int, Row]) -> set[str]:
        """The runs for derivatives, if all are kept; and the search's verdict, if every value only changed in scale."""
        old, new, now = Space.from_description(self.old.space), self.constraints.space, [revised[r.id] for r in ranked]
        if old.free != new.free or not ranked or any(row.status != DONE for row in now):
            return set()
        before, after = (np.array([row.value for row in rows]) for rows in (ranked, now))
        is_same_search = (
            np.array_equal([old.low, old.high], [new.low, new.high])
            and (old.constraints, self.old.direction, self.old.noisy)
            == (new.constraints, self.new.direction, self.new.noisy)
            and self.old.constraints == self.new.constraints == 0
            and len(ranked) > 1
            and np.allclose(after * before[-1], before * after[-1], rtol=1e-9, atol=0)
        )
        of_the_model = {"Stencil", "MeasuredScales"}
        return of_the_model | {"Standing", "Lifecycle", "Convergence"} if is_same_search else of_the_model

    def _problem_at(self, revision: int) -> tuple[Space, Earlier]:
        request = Request(**self.database.request(revision))
        return Space.from_description(request.space), Earlier(request.inputs, self.database.observations(revision))

    def _values(self, row: Row) -> dict[str, Any]:
        return self._problem(row.revision)[0].by_name(np.frombuffer(row.point))

    def _carried(self, row: Row) -> Row:
        """The row under the new problem, or else set aside as it is."""
        aside = row._replace(status=SUPERSEDED, holder=None)
        earlier = self._problem(row.revision)[1]
        if row.status == SUPERSEDED and row.value is None:
            return row
        if not self.same_model and model_changes(earlier.marks, self.new.inputs):
            return self._counted(aside, row, "came from another simulator, and are set aside")
        point = self._point(row)
        miss = math.inf if point is None else self._violation(point)
        if point is None or (row.value is None and miss):
            return self._counted(aside, row, "had parameter values that are now ruled out, and are set aside")
        moved = row._replace(point=point.tobytes(), revision=self.database.revision + 1)
        if row.value is None:
            return moved
        outcome = self.scoring.revised(point, self._stored(row), earlier)
        if outcome.outputs:
            self.database.write_outputs(row.id, outcome.outputs)
        if outcome.is_partial:
            self._incomplete += [(row, point.tobytes())] * (not miss)
            return self._counted(aside, row, f"are set aside, and would have to be run again: {outcome.reason}")
        if outcome.value is None:
            return self._counted(aside, row, f"are set aside, since they now count as failures: {outcome.reason}")
        self.database.write_scores(row.id, *(None if a is None else a.tobytes() for a in outcome[1:3]))
        miss += violation(np.frombuffer(row.constraints or b""))
        size = None if outcome.residuals is None else len(outcome.residuals)
        done = moved._replace(status=DONE, value=outcome.value, violation=miss, size=size)
        return self._counted(
            done, row, "are now ruled out as answers, but still inform the search" if miss else "are kept"
        )

    def _counted(self, new: Row, old: Row, fate: str) -> Row:
        self._fates.update([fate] if old.status not in (SUPERSEDED, FAILED) or new.status == DONE else [])
        return new

    def _stored(self, row: Row) -> Outcome:
        residuals, predictions = (None if b is None else np.frombuffer(b) for b in self.database.read_scores(row.id))
        return Outcome(row.value, residuals, predictions, outputs=self.database.read_outputs(row.id))

    def _reopened(self, ranked: list[Row]) -> dict[int, Row]:
        """Enough of the best trials to begin a model from are completed with the experiments that they lack."""
        points = {row.id: point for row, point in self._incomplete}
        reopened = {}
        experiments = self.scoring.experiments
        for row in [row for row in ranked if row.id in points][: 2 * self.constraints.space.k + 1]:
            if 0 < len(self.scoring.missing(self.database.read_outputs(row.id))) < len(experiments):
                blank = Row(
                    row.id, points[row.id], row.origin, None, PENDING, None, None, 0.0, None, None, None, SEARCH, 0
                )
                reopened[row.id] = blank._replace(revision=self.database.revision + 1)
        if reopened:
            self._fates["that are set aside will be completed, by running only the experiments that they lack"] = len(
                reopened
            )
        return reopened

    def _point(self, row: Row) -> np.ndarray | None:
        """In the new space, if the model would get the same values there. It may lie outside the bounds."""
        space, old = self.constraints.space, self._values(row)
        if old.keys() - space.parameters.keys() or not self._are_unseen(space.parameters.keys() - old.keys(), old):
            return None
        point = self._placed(old)
        if point is None or (point[space.log_axes(1.0)] * np.sign(space.high[space.log_axes(1.0)]) <= 0).any():
            return None
        new = space.by_name(point)
        return point if all(_is_same(value, new[name]) for name, value in old.items()) else None

    def _are_unseen(self, added: set[str], old: dict[str, Any]) -> bool:
        """An unchanged simulator has no place for a new parameter. A function may use any that no formula is for."""
        relations = self.constraints.space.relations
        in_formulas = [
            *map(formulas.names_in, relations.derived.values()),
            *(c.uses for c in self.scoring.experiments.values()),
        ]
        return "the command" in self.new.inputs or added <= set(relations.derived).union(*in_formulas)

    def _placed(self, values: dict[str, Any]) -> np.ndarray | None:
        """A new parameter is put at its start, or in the middle."""
        space, point = self.constraints.space, list[Any]()
        for axis, name in enumerate(space.free):
            about, start = space.parameters[name], self.new.start and self.new.start[axis]
            if name not in values:
                middle = np.nan_to_num(space.low[axis] / 2 + space.high[axis] / 2, posinf=1, neginf=-1)
                point.append(start if start is not None else round(middle) if space.discrete[axis] else middle)
            elif isinstance(about, Choice):
                point.append(about.choices.index(values[name]) if values[name] in about.choices else math.nan)
            else:
                is_fit = type(values[name]) in (int, float) and not (isinstance(about, Integer) and values[name] % 1)
                point.append(values[name] if is_fit else math.nan)
        return np.array(point, dtype=float) + 0.0 if np.isfinite(point).all() else None

    def _nearest_allowed(self, values: dict[str, Any]) -> np.ndarray | None:
        point, space = self._placed(values), self.constraints.space
        return None if point is None or (point[space.log] <= 0).any() else np.clip(point, space.low, space.high)

    def _violation(self, point: np.ndarray) -> float:
        """The user's functions are never called outside the bounds."""
        space = self.constraints.space
        outside = float(np.abs(point - np.clip(point, space.low, space.high)).sum())
        return outside or violation(self.constraints.at(point))


def _is_same(old: Any, new: Any) -> bool:
    are_numbers = isinstance(old, float) and isinstance(new, int | float)
    return math.isclose(old, new, rel_tol=_SAME) if are_numbers else bool(old == new)
