"""`Study`: ask for points, tell their results."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, overload

from ..core import checks, limits
from ..core.errors import Finished, StorageError, Waiting, counted, listing
from ..core.space import Space
from ..storage.database import Database
from .keywords import Keywords
from .model import ModelDescription
from .opening import open_study
from .operations import Engine
from .result import Result
from .scoring import Scoring
from .trial import Trial, failure


class Study:
    """A search that hands out trials and takes their results, in any order.

    space: a list of (low, high), or a dict of parameters by name. x has the same form.
    method: a name from `methods()`, or a `Method`. By default "auto".
    budget: the most trials to hand out. By default there is no limit.
    seed: makes the search repeatable.
    x0: the first point. A dict may leave parameters out.
    stop: a stopping rule, such as "converged", or a list of them.
    path: a file that keeps every step, and that several processes may share. The same path reopens the study, and
        an argument that is left out then keeps its stored value.
    direction: "minimize", which is the default, or "maximize". For several objectives, a list of them, or a
        dict by their names.
    noisy: True if the same point may give different values.
    constraints: formulas such as "a + b <= 1", and functions of x that are at most 0 where they are met.
    workers: how many trials will be run at once.
    revise: True accepts a problem that differs from the stored one, and keeps the runs that are still true of it.
        "keep" also keeps those of a simulator that has changed.

    >>> study = Study({"a": (-5, 5)}, budget=20, seed=1)
    >>> while not study.done:
    ...     trial = study.ask()
    ...     study.tell(trial, (trial.x["a"] - 2) ** 2)
    >>> round(study.result().x["a"], 6)
    2.0
    """

    def __init__(
        self,
        space: Any,
        *,
        method: Any = None,
        budget: int | None = None,
        seed: int | None = None,
        x0: Any = None,
        stop: Any = None,
        path: str | os.PathLike[str] | None = None,
        direction: str | Sequence[str] | Mapping[str, str] | None = None,
        noisy: bool | None = None,
        constraints: Sequence[str | Callable[[Any], Any]] | None = None,
        workers: int | None = None,
        revise: bool | str = False,
    ) -> None:
        keywords = Keywords.among(locals())
        self._engine = engine_for(keywords.space_of(space), keywords, Scoring(), ModelDescription())

    @classmethod
    def _in_front_of(cls, engine: Engine) -> Self:
        study = cls.__new__(cls)
        study._engine = engine
        return study

    @classmethod
    def open(cls, path: str | os.PathLike[str], **settings: Any) -> "Study":
        """Reopen the study at `path`. `settings` are keywords of `Study`.

        To `ask`, it needs again any constraints that are functions, and any components that are not registered.
        """
        return Study(stored_space(Database(path, create=False)), path=path, **settings)

    # Asking

    @overload
    def ask(self, n: None = None) -> Trial: ...
    @overload
    def ask(self, n: int) -> list[Trial]: ...

    def ask(self, n: int | None = None) -> Trial | list[Trial]:
        """A trial, or a list of at most n. It never blocks: one trial may raise Waiting or Finished."""
        engine = self._engine
        if n is not None:
            return list(
                engine.hand_out(checks.as_whole(n, "n, the number of trials,", 0, limits.POINTS_IN_A_BATCH), "ask")
            )
        trials = engine.hand_out(1, "ask")
        if trials:
            return trials[0]
        pending = sorted(engine.ledger.pending)
        trials_are = "Trial {} is" if len(pending) == 1 else "Trials {} are"
        still_pending = f"{trials_are.format(listing(pending))} still pending."
        if pending and engine.context.left > 0:
            raise Waiting(f"The method waits for results before it can propose more. {still_pending}", pending)
        if pending:
            raise Finished(f"The whole budget is handed out. {still_pending}")
        raise Finished(f"The study is finished. {engine.result().message}")

    @property
    def done(self) -> bool:
        """True when no trial is pending and there is none to hand out."""
        return self._engine.is_done()

    # Telling

    def tell(self, trial: Trial | int, value: Any = None, *, residuals: Any = None, constraints: Any = None) -> None:
        """Report the result of a `trial`, or of its id. NaN or infinity is a failure.

        value: a number, or a list of them for several objectives.
        residuals: numbers whose squares sum to the value, which may then be left out. They save many runs.
        constraints: the simulator's own, which are met where they are at most 0.
        """
        self._engine.record(trial, self._engine.scoring.told(value, residuals, constraints))

    def fail(self, trial: Trial | int, reason: str = "no reason was given") -> None:
        """Report that a `trial` gave no result, for this `reason`. It still counts against the budget."""
        self._engine.record(trial, failure(reason))

    def add(self, x: Any, value: Any = None, *, residuals: Any = None, constraints: Any = None) -> Trial:
        """Enter the result that you already have for a point `x`. It costs no budget, and the point is not run again.

        `value`, `residuals` and `constraints` are as for `tell`. Gives the new `Trial`.
        """
        outcome = self._engine.scoring.told(value, residuals, constraints)
        return self._engine.add(self._engine.space.encode(x, "x"), outcome)

    def reoffer(self, trial: Trial | int) -> None:
        """Let the next `ask` hand out a pending trial again. It costs no more budget."""
        self._engine.reoffer(trial)

    # Reading

    @property
    def budget(self) -> int | None:
        return self._engine.request.budget

    @property
    def path(self) -> Path | None:
        return self._engine.path

    @property
    def pending(self) -> list[Trial]:
        with self._engine.step(write=False):
            return list(self._engine.ledger.pending.values())

    @property
    def trials(self) -> list[Trial]:
        with self._engine.step(write=False):
            return list(self._engine.ledger.trials)

    def result(self) -> Result:
        """The answer so far."""
        return self._engine.result()

    def __repr__(self) -> str:
        return f"<Study of {counted(len(self._engine.ledger.trials), 'trial')}, budget {self.budget}, path {self.path}>"


def engine_of(study: Study) -> Engine:
    """For the rest of stochopt, which needs more of a study than users are promised."""
    return study._engine


def stored_space(database: Database) -> Space:
    with database.transaction(write=False):
        request = database.request()
    if not request:
        raise StorageError(f"The study at {database.path} was never set up. Create it again.")
    return Space.from_description(request["space"])


def engine_for(space: Space, keywords: Keywords, scoring: Scoring, model: ModelDescription) -> Engine:
    return open_study(keywords.problem(space, scoring, model), keywords.path, keywords.revise)


def study_for(space: Any, keywords: Keywords, model: ModelDescription, scoring: Scoring | None = None) -> Study:
    """A study that knows from the start what makes its runs."""
    return Study._in_front_of(engine_for(keywords.space_of(space), keywords, scoring or Scoring(), model))
