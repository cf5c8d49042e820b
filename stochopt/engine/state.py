"""What a study is made of, and how it stays in step with its database."""

import contextlib
import datetime
import functools
import logging
import os
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ..core.composition import Recipe
from ..core.descriptions import describe, rebuild, revision_of
from ..core.errors import InvalidType, InvalidValue, StochoptError, StorageError, listing
from ..core.protocols import StoppingRule
from ..core.records import Outdated, Records
from ..core.space import Space
from ..storage import codec
from ..storage.database import Database, ForReading, News
from ..storage.schema import Checkpoint, Row
from .box import require_scales
from .context import Context
from .domain import Constraints, Rounding, violation
from .ledger import Ledger
from .request import Model, Request, differences, mark_changes, merged_marks, refuse_changes
from .revision import Revision
from .rules import RulesState
from .scheduler import Scheduler
from .scoring import ByObjectives, Scoring
from .trial import Setting

log = logging.getLogger("stochopt")
_ENGINE_REVISION = 2  # raise it when what the engine saves in a checkpoint changes its meaning
_DEFAULT_RUNS = 100  # times k + 1, for a loop that was given no budget
_FREE_TO_CHANGE = ("budget", "workers", "inputs", "observations")  # while another process has the study open


class StudyState:
    """`given` holds the fields of the request that the user gave; the others keep their stored values."""

    def __init__(
        self,
        given: dict[str, Any],
        recipe: Recipe | None,
        rules: tuple[StoppingRule, ...] | None,
        constraints: Constraints,
        scoring: Scoring,
        path: str | os.PathLike[str] | None,
        model: Model,
        revise: bool | str,
    ) -> None:
        self._model = model
        self.maker: object = None  # the function that a loop has run
        self._recipe = recipe
        self._rules = rules
        self.constraints = constraints
        self.scoring = scoring
        self.space = constraints.space
        self.lock = threading.RLock()
        self.database = None if path is None else Database(path, create=True)
        self.advanced = False  # this step may have moved the search, so its checkpoint must be written
        self.may_end_itself = False  # a loop is running it, with no budget and no rule
        self._stale = False  # memory may differ from the file, so the next step reads it all
        self._observations = scoring.label()
        if self.database is None:
            self._set_up(given, News())
            return
        with self.database.transaction(write=False):
            news = self.database.news()
        stored = news.request and Request(**news.request)
        if isinstance(path, ForReading) or (stored and not revise and self._is_as_stored(stored, given)):
            self._set_up(given, news)  # nothing to write, so a reader never waits
            if stored and not isinstance(path, ForReading):
                self.request: Request = stored
            self.adjust()
            return
        with self.database.transaction(write=True):
            self.database.forget()
            account = self._revise(self.database, given, revise == "keep") if revise else None
            self._set_up(given, self.database.news())
            self.database.write_request(attrs.asdict(self.request))
            self.advanced = True
            self._write(self.database)
        if account:
            log.warning(account)

    @property
    def path(self) -> Path | None:
        return None if self.database is None else self.database.path

    # Opening

    def _merged(self, stored: Request | None, given: dict[str, Any]) -> Request:
        if stored is None:
            seed = given["seed"] if "seed" in given else _fresh_seed()
            fresh: dict[str, Any] = {"inputs": merged_marks({}, given["inputs"]), "seed": seed}
            request = Request(**given | fresh)
        else:
            carried: dict[str, Any] = {"inputs": merged_marks(stored.inputs, given["inputs"])}
            if stored.start and "start" not in given and stored.space != given["space"]:
                starts = dict(zip(Space.from_description(stored.space).free, stored.start))
                carried["start"] = self._within_bounds([starts.get(name) for name in self.space.free])
            request = attrs.evolve(stored, **given | carried)
        if self.database and self._rules is not None:
            request = attrs.evolve(request, stop=describe(self._rules))
        if self.database and self._recipe is not None and not (stored and _is_same(stored.method, self._recipe)):
            request = attrs.evolve(request, method=describe(self._recipe, as_named=True))
        return request

    def _is_as_stored(self, stored: Request, given: dict[str, Any]) -> bool:
        """But for fingerprints that an older release did not take, which a loop adds."""
        merged = self._merged(stored, given)
        return attrs.evolve(merged, inputs=stored.inputs) == stored and not mark_changes(stored.inputs, merged.inputs)

    def _within_bounds(self, start: list[float | None]) -> Any:
        clipped = np.clip(np.array(start, dtype=float), self.space.low, self.space.high)
        return [None if np.isnan(value) else value for value in clipped.tolist()]

    def _revise(self, database: Database, given: dict[str, Any], same_model: bool) -> str | None:
        """Carry the trials over to the given problem, and say what that did. None if it is the stored one."""
        news = database.news()
        if not (news.request and news.rows):
            database.forget()
            return None
        old = Request(**news.request)
        new = self._merged(old, given)
        changes = differences(old, new, [row.status for row in news.rows]) or self._unseen_changes(news.rows)
        account = None
        if changes:
            self.scoring.marks = new.inputs
            revision = Revision(database, old, new, self.constraints, self.scoring, same_model)
            fates = revision.apply(list(news.rows), news.findings or Records())
            entry = f"{datetime.date.today()}: {listing(changes)}"
            database.write_request(attrs.asdict(attrs.evolve(new, revisions=[*old.revisions, entry])))
            account = f"The study is revised: {listing(changes)}. {fates} Nothing was deleted."
        database.forget()
        return account

    def _unseen_changes(self, rows: Sequence[Row]) -> list[str]:
        """A constraint's code is not stored, but a run that it now judges otherwise shows a change."""
        for row in rows if self.constraints.functions else ():
            point = np.frombuffer(row.point)
            told = violation(np.frombuffer(row.constraints or b""))
            is_inside = row.status == "done" and ((self.space.low <= point) & (point <= self.space.high)).all()
            if is_inside and bool(violation(self.constraints.at(point)) + told) != bool(row.violation):
                return ["a constraint changed"]
        return []

    def _set_up(self, given: dict[str, Any], news: News) -> None:
        stored = Request(**news.request) if news.request else None
        self.request = request = self._merged(stored, given)
        if stored:
            refuse_changes(stored, request, [row.status for row in news.rows], self.path)
        several = [] if isinstance(request.direction, str) else request.direction
        signs = {
            name: 1.0 if direction == "minimize" else -1.0 for name, direction in several or [("", request.direction)]
        }
        setting = Setting(self.space, request.seed, request.noisy, next(iter(signs.values())), signs if several else {})
        self.scoring = ByObjectives(signs) if several else self.scoring
        self.ledger = Ledger(setting, self.database, self.scoring)
        x0 = None if request.start is None else np.array(request.start, dtype=float)
        require_scales(self.space, x0)
        self.context = Context(self.ledger, self.constraints, x0, self._rounding())
        self.scheduler = scheduler = self._make_scheduler()
        self._take_in(news._replace(request=None) if news.rows else News(), is_whole=True)
        if stored and news.rows and stored.method != request.method:
            log.warning("The method has changed. It starts from the best of the %d stored trials.", len(news.rows))
            self.ledger.start_over(self.ledger.standing.forgiven)
            if scheduler:
                scheduler.drop_checkpoint()
                scheduler.notice = None
        elif stored and scheduler and stored.stop != request.stop:
            scheduler.rules.state = RulesState()
            scheduler.lift_halt()
        if scheduler and (not news.rows or (stored and stored.method != request.method)):
            scheduler.stages.validate()

    def _rounding(self) -> Rounding:
        space, ledger = self.space, self.ledger
        by_axis = {
            axis: functools.partial(self._model.rounding[name], low=space.low[axis], high=space.high[axis])
            for axis, name in enumerate(space.free)
            if name in self._model.rounding and not space.discrete[axis]
        }
        return Rounding(by_axis, lambda key: key in ledger.index)

    def _make_scheduler(self) -> Scheduler | None:
        request = self.request
        try:
            self.require_constraints()
            recipe = self._recipe or rebuild(request.method)
            rules = tuple(rebuild(request.stop)) if self._rules is None else self._rules
        except StochoptError as error:
            self.lacking = (
                f"This study needs code that is never stored. {error} It can be read and told as it is; "
                "to ask, reopen it with the same method=, stop= and constraints=."
            )
            return None
        self._revision = f"{_ENGINE_REVISION}-{revision_of(recipe)}" if self.database else ""
        return Scheduler(recipe, rules, self.scoring.tasks, self.context)

    def require_constraints(self) -> None:
        if len(self.constraints.functions) != self.request.constraints:
            raise InvalidValue(f"It has {self.request.constraints} constraints.")

    # Staying in step with the database

    def _take_in(self, news: News, is_whole: bool) -> None:
        if news.request:
            request, own = Request(**news.request), attrs.asdict(self.request)
            changed = [n for n, value in news.request.items() if value != own[n] and n not in _FREE_TO_CHANGE]
            changed = ["problem"] if "revisions" in changed else changed
            if changed:
                raise StorageError(f"Another process changed this study's {listing(changed)}. Reopen it.")
            self.request = request
        if news.rows or self._stale:
            self.ledger.load(news.rows, afresh=self._stale)
        if news.findings is not None or is_whole:
            self.ledger.adopt(news.findings or Records())
            self.constraints.nearest_miss = self.ledger.standing.nearest_miss
        self.adjust()
        if self.scheduler and (news.checkpoint or is_whole):
            self._restore(self.scheduler, news.checkpoint)
        self._stale = False

    def adjust(self) -> None:
        """Pass on the budget and the workers. A study that ends itself has a limit in place of a budget."""
        context, request = self.context, self.request
        context.ends_itself = request.budget is None and (self.may_end_itself or self.ledger.lifecycle.ends_itself)
        context.budget = self.default_budget if context.ends_itself else request.budget
        context.workers = max(1, request.workers // max(1, len(self.scoring.experiments)))
        self.scoring.marks = request.inputs
        if self.scheduler:
            self.scheduler.adjust()

    @property
    def default_budget(self) -> int:
        return _DEFAULT_RUNS * (self.space.k + 1)

    def _restore(self, scheduler: Scheduler, checkpoint: Checkpoint | None) -> None:
        if checkpoint and checkpoint.method == self._revision:
            with contextlib.suppress(Outdated):
                scheduler.restore(codec.decode(checkpoint.json, checkpoint.arrays))
                return
        scheduler.drop_checkpoint(is_news=checkpoint is not None or not self.request.revisions)

    def amend(self, **changes: Any) -> None:
        """Change the request, within a step."""
        self.request = attrs.evolve(self.request, **changes)
        if self.database:
            self.database.write_request(attrs.asdict(self.request))

    def step(self, write: bool = True) -> contextlib.AbstractContextManager[Any]:
        return self.lock if self.database is None else self._transaction(self.database, write)

    @contextlib.contextmanager
    def _transaction(self, database: Database, write: bool) -> Iterator[None]:
        """All of a step is stored, or none of it; and then memory is read again from the file."""
        with self.lock:
            self.advanced, in_step = False, False
            try:
                with database.transaction(write):
                    self._take_in(database.news(), is_whole=self._stale)
                    in_step = True
                    yield
                    in_step = False
                    if write:
                        self._write(database)
                self.ledger.changed.clear()
            except BaseException as error:
                refused = in_step and isinstance(error, InvalidValue | InvalidType) and database.is_current
                if not refused or self.advanced or self.ledger.changed:
                    self._stale = True
                    database.forget()
                raise

    def _write(self, database: Database) -> None:
        if self._observations not in (None, self.request.observations):
            self.amend(observations=self._observations)
            database.write_observations(self.scoring.observations() or Records())
        if self.ledger.changed:
            database.write_trials(self.ledger.unwritten_rows())
        if self.advanced:
            # An outdated checkpoint stays until the search has gone on without it, and said so.
            if self.scheduler and not self.scheduler.notice:
                self.scheduler.review()
                database.write_checkpoint(self._revision, self.scheduler.save())
            database.write_findings(self.ledger.findings)


def _is_same(stored: Any, recipe: Recipe) -> bool:
    """Is this the stored method, by its name or by what that stands for?"""
    if stored == describe(recipe, as_named=True):
        return True
    try:
        return describe(rebuild(stored)) == describe(recipe)
    except StochoptError:
        return stored == describe(recipe)


def _fresh_seed() -> int:
    return int.from_bytes(os.urandom(4))
