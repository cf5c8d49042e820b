"""What a study is made of, and how it stays in step with its database."""

import contextlib
import json
import logging
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks, limits
from ..core.composition import Recipe, as_recipe, as_rules
from ..core.descriptions import describe, rebuild
from ..core.errors import InvalidType, InvalidValue, StochoptError, StorageError, brief, listing, unknown
from ..core.space import Space
from ..storage.database import Database
from .changes import refuse_changes
from .domain import Constraints
from .findings import Findings
from .ledger import Ledger
from .planner import Planner
from .trial import Setting

log = logging.getLogger("stochopt")
_DEFAULTS = {"budget": None, "direction": "minimize", "noisy": False, "workers": 1, "start": None}


class StudyState:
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
        self._recipe: Recipe | None = None if method is None else self._complete(as_recipe(method))
        self._rules = None if stop is None else as_rules(stop)
        self._constraints = Constraints(_as_functions(constraints), space)
        given = {
            "space": space.describe(),
            "budget": None if budget is None else checks.as_whole(budget, "budget", 1),
            "seed": None if seed is None else checks.as_whole(seed, "seed", 0),
            "start": None if start is None else [None if np.isnan(v) else v for v in start.tolist()],
            "direction": direction,
            "noisy": None if noisy is None else checks.as_flag(noisy, "noisy"),
            "workers": None if workers is None else checks.as_whole(workers, "workers", 1, limits.WORKERS),
            "constraints": None if constraints is None else len(self._constraints.functions),
            "method": describe(self._recipe) if path is not None else None,
            "stop": describe(self._rules) if path is not None else None,
            "inputs": self._inputs(),
        }
        if path is not None and isinstance(method, str | Mapping) and '"code"' in _json(given["method"]):
            given["method"] = {"request": method} if '"code"' not in _json(method) else given["method"]
        if path is not None and not isinstance(path, str | os.PathLike):
            raise InvalidType(f"path must name a file, not {brief(path)}.")
        self._lock = threading.RLock()
        self._settings: dict[str, Any] = {}
        self._database = None if path is None else Database(path, create=True)
        self._stale = False  # memory may differ from the file, so the next step reads it all
        self._advanced = False  # this step may have moved the search, so its state must be written
        self._open({name: value for name, value in given.items() if value is not None})

    def _inputs(self) -> dict[str, Any] | None:
        """Fingerprints of whatever else gives the values their meaning."""
        return None

    # Opening

    def _open(self, given: dict[str, Any]) -> None:
        if self._database is None:
            self._set_up({}, given, [], None)
            return
        with self._database.transaction(write=False):
            stored, rows, state = self._database.news()
        if stored and all(stored.get(name) == value for name, value in given.items()):
            self._set_up(stored, given, rows, state)  # nothing to write, so a reader never waits
            return
        with self._database.transaction(write=True):
            self._database.forget()
            stored, rows, state = self._database.news()
            self._set_up(stored or {}, given, rows, state)
            self._database.write_settings(self._settings)
            if self._planner:
                self._database.write_state(self._planner.save())

    def _set_up(self, stored: dict[str, Any], given: dict[str, Any], rows: list[Any], state: Any) -> None:
        fresh = _DEFAULTS | {
            "seed": _fresh_seed(),
            "constraints": 0,
            "stop": [],
            "inputs": {},
        }
        settings: dict[str, Any] = fresh | stored | given
        settings["inputs"] = stored.get("inputs", {}) | given.get("inputs", {})
        if stored:
            refuse_changes(stored, settings, rows, self.path)
        if "method" not in settings and self._recipe is None:
            self._recipe = self._complete(as_recipe("auto"))
            settings["method"] = describe(self._recipe) if self._database else None
        sign = 1.0 if settings["direction"] == "minimize" else -1.0
        self._ledger = Ledger(
            Setting(self._constraints.space, settings["seed"], settings["noisy"], sign), self._database
        )
        self._settings, self._findings = settings, Findings()
        self._planner = self._make_planner()
        if stored and state:
            if stored["method"] != settings["method"] and rows:
                log.warning(
                    "The method has changed. It starts from the best of the %d stored trials.", len(rows)
                )
            if stored["method"] != settings["method"] or not rows:
                state = None
            elif stored["stop"] != settings["stop"]:
                state["plan"]["rules"], state["plan"]["checked"], state["findings"]["halted"] = {}, -1, None
        self._take_in(None, rows, state)
        if self._planner and not state:
            self._planner.validate()

    def _complete(self, recipe: Recipe) -> Recipe:
        return recipe

    def _make_planner(self) -> Planner | None:
        settings = self._settings
        try:
            if len(self._constraints.functions) != settings["constraints"]:
                raise InvalidValue(f"It has {settings['constraints']} constraints.")
            if self._recipe is None:
                method = settings["method"]
                self._recipe = (
                    self._complete(as_recipe(method["request"])) if "request" in method else rebuild(method)
                )
            if self._rules is None:
                self._rules = tuple(rebuild(settings["stop"]))
        except StochoptError as error:
            self._missing = (
                f"This study needs code that is never stored. {error} It can be read and told as it is; "
                "to ask, reopen it with the same method=, stop= and constraints=."
            )
            return None
        start = None if settings["start"] is None else np.array(settings["start"], dtype=float)
        return Planner(self._recipe, self._rules, self._ledger, self._constraints, start)

    # Staying in step with the database

    def _take_in(self, settings: dict[str, Any] | None, rows: list[Any], state: Any) -> None:
        if settings:
            changed = [
                n
                for n in settings
                if settings[n] != self._settings[n] and n not in ("budget", "workers", "inputs")
            ]
            if changed:
                raise StorageError(f"Another process changed this study's {listing(changed)}. Reopen it.")
            self._settings = settings
        if rows or self._stale:
            self._ledger.load(rows, afresh=self._stale)
        if self._planner:
            self._planner.adjust(self._settings["budget"], self._settings["workers"])
            if state:
                self._planner.restore(state)
        elif state:
            self._findings = Findings(**state["findings"])
        self._stale = False

    def _step(self, write: bool = True) -> contextlib.AbstractContextManager[Any]:
        return self._lock if self._database is None else self._transaction(self._database, write)

    @contextlib.contextmanager
    def _transaction(self, database: Database, write: bool) -> Iterator[None]:
        """All of a step is stored, or none of it; and then memory is read again from the file."""
        with self._lock:
            self._advanced, in_step = False, False
            try:
                with database.transaction(write):
                    self._take_in(*database.news())
                    in_step = True
                    yield
                    in_step = False
                    if self._ledger.changed:
                        database.write_trials(self._ledger.unwritten_rows())
                    if self._advanced and self._planner:
                        database.write_state(self._planner.save())
                self._ledger.changed.clear()
            except BaseException as error:
                refused = in_step and isinstance(error, InvalidValue | InvalidType)
                if not refused or self._advanced or self._ledger.changed:
                    self._stale = True
                    database.forget()
                raise

    @property
    def path(self) -> Path | None:
        return None if self._database is None else self._database.path


def _json(thing: Any) -> str:
    return json.dumps(thing, default=lambda _: {"code": None})


def _as_functions(constraints: Any) -> list[Callable[[Any], Any]]:
    functions = [] if constraints is None else [constraints] if callable(constraints) else constraints
    if not isinstance(functions, list | tuple) or not all(map(callable, functions)):
        raise InvalidType(f"constraints must be a list of functions of x, not {brief(constraints)}.")
    return list(functions)


def _fresh_seed() -> int:
    return int.from_bytes(os.urandom(4))
