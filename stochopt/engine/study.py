"""`Study`: ask for points, tell their results."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np

from ..core import checks, limits
from ..core.composition import as_recipe, as_rules
from ..core.errors import Finished, InvalidType, StorageError, Waiting, brief, listing, unknown
from ..core.space import Space
from ..storage.database import Database
from .domain import Constraints
from .operations import Engine
from .result import Result
from .scoring import Scoring
from .trial import Trial, checked_outcome, failure


class Study:
    """A search that hands out trials and takes their results, in any order.

    With a `path` every step is written to that file, which any number of processes may share. The same
    path reopens the study, and an argument that is left out then keeps its stored value. In a new study,
    `method` is "auto", `direction` is "minimize", `workers` is 1, and there is no budget.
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
        direction: str | None = None,
        noisy: bool | None = None,
        constraints: Sequence[Callable[[Any], Any]] | None = None,
        workers: int | None = None,
    ) -> None:
        space = space if isinstance(space, Space) else Space(space)
        start = None if x0 is None else space.encode(x0, "x0", partial=True)
        if direction not in (None, "minimize", "maximize"):
            raise unknown("direction", direction, ("minimize", "maximize"))
        if path is not None and not isinstance(path, str | os.PathLike):
            raise InvalidType(f"path must name a file, not {brief(path)}.")
        functions, scoring = _as_functions(constraints), self._scoring()
        given = {
            "space": space.describe(),
            "budget": None if budget is None else checks.as_whole(budget, "budget", 1),
            "seed": None if seed is None else checks.as_whole(seed, "seed", 0),
            "start": None if start is None else [None if np.isnan(v) else v for v in start.tolist()],
            "direction": direction,
            "noisy": None if noisy is None else checks.as_flag(noisy, "noisy"),
            "workers": None if workers is None else checks.as_whole(workers, "workers", 1, limits.WORKERS),
            "constraints": None if constraints is None else len(functions),
            "inputs": scoring.fingerprints(),
        }
        self._engine = Engine(
            {name: value for name, value in given.items() if value is not None},
            None if method is None else as_recipe(method),
            None if stop is None else as_rules(stop),
            Constraints(functions, space),
            scoring,
            path,
        )

    def _scoring(self) -> Scoring:
        return Scoring()

    @classmethod
    def open(cls, path: str | os.PathLike[str], **settings: Any) -> "Study":
        """Reopen a stored study. Pass its constraints and unregistered components again, to `ask`."""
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
            return list(engine.hand_out(checks.as_whole(n, "n", 0), "ask"))
        trials = engine.hand_out(1, "ask")
        if trials:
            return trials[0]
        pending = sorted(engine.ledger.pending)
        if pending and engine.context.left > 0:
            raise Waiting(f"The method waits for the results of trials {listing(pending)}.", pending)
        if pending:
            raise Finished(f"The budget is handed out. Trials {listing(pending)} are still pending.")
        raise Finished(f"The study is finished. {engine.result().message}")

    @property
    def done(self) -> bool:
        """True when no trial is pending and there is none to hand out."""
        return self._engine.is_done()

    # Telling

    def tell(
        self, trial: Trial | int, value: Any = None, *, residuals: Any = None, constraints: Any = None
    ) -> None:
        """Report a value, or residuals whose squares sum to it. NaN or infinity is a failure."""
        self._engine.record(trial, checked_outcome(value, residuals, constraints))

    def fail(self, trial: Trial | int, reason: str = "no reason was given") -> None:
        """Report that a run gave no result. It still counts against the budget."""
        self._engine.record(trial, failure(reason))

    def add(self, x: Any, value: Any = None, *, residuals: Any = None, constraints: Any = None) -> Trial:
        """Enter a result that you already have. It costs no budget, and the point is not run again."""
        outcome = checked_outcome(value, residuals, constraints)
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
        return f"<Study of {len(self._engine.ledger.trials)} trials, budget {self.budget}, path {self.path}>"


def engine_of(study: Study) -> Engine:
    """For the rest of stochopt, which needs more of a study than users are promised."""
    return study._engine


def stored_space(database: Database) -> Space:
    with database.transaction(write=False):
        request = database.request()
    if not request:
        raise StorageError(f"The study at {database.path} was never set up. Create it again.")
    return Space.from_description(request["space"])


def _as_functions(constraints: Any) -> list[Callable[[Any], Any]]:
    functions = [] if constraints is None else [constraints] if callable(constraints) else constraints
    if not isinstance(functions, list | tuple) or not all(map(callable, functions)):
        raise InvalidType(f"constraints must be a list of functions of x, not {brief(constraints)}.")
    return list(functions)
