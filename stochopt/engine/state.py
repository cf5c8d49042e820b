"""What a study is made of, and how it stays in step with its database."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ..core.descriptions import rebuild, revision_of
from ..core.errors import InvalidType, InvalidValue, StochoptError, StorageError, listing
from ..core.records import Outdated, Records
from ..storage import codec
from ..storage.database import Database, News
from ..storage.schema import Checkpoint
from .box import require_scales
from .changes import differences
from .context import Context
from .domain import Rounding
from .ledger import ConstraintValues, Ledger
from .problem import Problem, with_fingerprints
from .request import Request
from .rules import RulesState
from .runs import Evidence
from .scheduler import Scheduler

_ENGINE_REVISION = 3  # raise it when what the engine saves in a checkpoint changes its meaning
DEFAULT_RUNS = 100  # times k + 1, for a loop that was given no budget
_FIXED_WHILE_OPEN = ("start", "method", "stop")  # besides the problem itself


class StudyState:
    def __init__(self, problem: Problem, request: Request, database: Database | None) -> None:
        self.request, self.database = request, database
        self.model, self.constraints, self.space = problem.model, problem.constraints, problem.constraints.space
        self.scoring = problem.scoring_for(request)
        self.maker: object = None  # the function that a loop has run
        self.lock = threading.RLock()
        self.advanced = False  # this step may have moved the search, so its checkpoint must be written
        self.may_end_itself = False  # a loop is running it, with no budget and no rule
        self._stale = False  # memory may differ from the file, so the next step reads it all
        self._is_request_unwritten = False  # it has fingerprints that the stored one lacks
        self._evidence: dict[int, Evidence] = {}  # of pending trials, so that each experiment is looked up once
        self._observations = self.scoring.label() if database else None

        self.ledger = Ledger(request, self.space, self.scoring, problem.model, database)
        x0 = self.space.start_with_fields(None if request.start is None else np.array(request.start, dtype=float))
        require_scales(self.space, x0)
        self.context = Context(
            self.ledger, self.constraints, x0, self._rounding(), functools.cache(problem.model.ensemble_setup)
        )
        self.scheduler = self._make_scheduler(problem)

    @property
    def path(self) -> Path | None:
        return None if self.database is None else self.database.path

    def _rounding(self) -> Rounding:
        space, ledger = self.space, self.ledger
        by_axis = {
            axis: functools.partial(self.model.rounding[name], low=space.low[axis], high=space.high[axis])
            for axis, name in enumerate(space.free)
            if name in self.model.rounding and not space.discrete[axis]
        }
        return Rounding(by_axis, lambda key: key in ledger.index)

    def _make_scheduler(self, problem: Problem) -> Scheduler | None:
        try:
            self.require_constraints()
            recipe = problem.recipe or rebuild(self.request.method)
            rules = tuple(rebuild(self.request.stop)) if problem.rules is None else problem.rules
        except StochoptError as error:
            self.lacking = (
                f"This study needs code that is never stored. {error} It can be read and told as it is; "
                "to ask, reopen it with the same method=, stop= and constraints=."
            )
            return None
        self._method_revision = f"{_ENGINE_REVISION}-{revision_of(recipe)}" if self.database else ""
        return Scheduler(recipe, rules, self.scoring.tasks, self.context)

    def require_constraints(self) -> None:
        if len(self.constraints.functions) != self.request.constraints:
            raise InvalidValue(f"It has {self.request.constraints} constraints.")

    # As it is opened

    def load(self, news: News) -> None:
        """All that the file holds. A study without trials begins afresh."""
        self._is_request_unwritten = news.request is not None and news.request != self.request.as_stored()
        self._take_in(news._replace(request=None) if news.rows else News(), is_whole=True)

    def begin_with_new_method(self) -> None:
        self.ledger.start_over(self.ledger.standing.forgiven)
        if self.scheduler:
            self.scheduler.drop_checkpoint(is_news=False)
            self.scheduler.notice = None

    def begin_with_new_rules(self) -> None:
        if self.scheduler:
            self.scheduler.rules.state = RulesState()
            self.scheduler.lift_halt()

    def write_everything(self) -> None:
        """Within the transaction that has just stored the request."""
        assert self.database
        self.advanced, self._is_request_unwritten = True, False
        self._write(self.database)

    # Staying in step with the database

    def _take_in(self, news: News, is_whole: bool) -> None:
        if news.request:
            self._take_in_request(Request.from_stored(news.request))
        if news.rows or self._stale:
            self.ledger.load(news.rows, afresh=self._stale)
        if news.findings is not None or is_whole:
            self.ledger.adopt(news.findings or Records())
            self.constraints.nearest_miss = self.ledger.standing.nearest_miss
        self.adjust()
        if self.scheduler and (news.checkpoint or is_whole):
            self._restore(self.scheduler, news.checkpoint)
        self._stale = False

    def _take_in_request(self, stored: Request) -> None:
        own, theirs = self.request, with_fingerprints(stored, self.scoring, self.model)
        changed = [name for name in _FIXED_WHILE_OPEN if getattr(own, name) != getattr(stored, name)]
        if own.revisions != stored.revisions or differences(stored, theirs) or differences(own, theirs):
            changed = ["problem"]
        if changed:
            raise StorageError(f"Another process changed this study's {listing(changed)}. Reopen it.")
        self.request = theirs
        self._is_request_unwritten = theirs != stored

    def adjust(self) -> None:
        """Pass on the budget and the workers. A study that ends itself has a limit in place of a budget."""
        context, request = self.context, self.request
        budget = request.budget or self.budget_of_the_method
        context.ends_itself = budget is None and (self.may_end_itself or self.ledger.lifecycle.ends_itself)
        context.budget = self.default_budget if context.ends_itself else budget
        context.workers = max(1, request.workers // len(self.scoring.required))
        if self.scheduler:
            self.scheduler.adjust()

    @property
    def budget_of_the_method(self) -> int | None:
        return self.scheduler.stages.own_budget if self.scheduler else None

    @property
    def default_budget(self) -> int:
        return self.budget_of_the_method or DEFAULT_RUNS * (self.space.k + 1)

    def _restore(self, scheduler: Scheduler, checkpoint: Checkpoint | None) -> None:
        if checkpoint and checkpoint.method == self._method_revision:
            with contextlib.suppress(Outdated):
                scheduler.restore(codec.decode(checkpoint.json, checkpoint.arrays))
                return
        scheduler.drop_checkpoint(is_news=checkpoint is not None or not self.request.revisions)

    def amend(self, request: Request) -> None:
        """Replace the request, within a step."""
        self.request, self._is_request_unwritten = request, False
        if self.database:
            self.database.write_request(request.as_stored())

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
                self._evidence.clear()
                refused = in_step and isinstance(error, InvalidValue | InvalidType) and database.is_current
                if not refused or self.advanced or self.ledger.changed:
                    self._stale = True
                    database.forget()
                raise

    def _write(self, database: Database) -> None:
        if self._observations not in (None, self.request.observations):
            self.amend(attrs.evolve(self.request, observations=self._observations))
            database.write_observations(self.scoring.observations() or Records())
        if self._is_request_unwritten:
            self.amend(self.request)
        if self.ledger.changed:
            self.ledger.write(database)
        if self.advanced:
            # An outdated checkpoint stays until the search has gone on without it, and said so.
            if self.scheduler and not self.scheduler.notice:
                self.scheduler.review()
                database.write_checkpoint(self._method_revision, self.scheduler.save())
            self._note_constraints()
            database.write_findings(self.ledger.findings)

    def _note_constraints(self) -> None:
        ledger = self.ledger
        has_ended = ledger.lifecycle.stopped_by or not ledger.lifecycle.is_searching
        if self.constraints.functions and has_ended and ledger.best and not ledger.best.violation:
            noted = ledger.findings.find(ConstraintValues)
            if noted is None or noted.point.tobytes() != ledger.best.key:
                point = ledger.best.point
                ledger.findings.put(ConstraintValues(point, self.constraints.at(point)))
