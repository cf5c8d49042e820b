"""One SQLite file for each study. docs/reference/database.md describes the format."""

import contextlib
import json
import os
import sqlite3
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..core.errors import StorageError
from . import codec

APPLICATION_ID = 0x53744F70  # "StOp"
FORMAT = 1
_SYNCHRONOUS = "EXTRA"  # the only mode in which a commit survives a power cut
_PATIENCE = 600  # seconds to wait for another process's transaction

_SCHEMA = (
    "CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL)",
    # `value` has no type, because SQLite would store a REAL -0.0 as 0.
    """CREATE TABLE trials (
        id INTEGER PRIMARY KEY, point BLOB NOT NULL, origin TEXT NOT NULL, round INTEGER,
        status TEXT NOT NULL, holder TEXT, value, violation REAL NOT NULL, constraints BLOB,
        reason TEXT, size INTEGER, revision INTEGER NOT NULL)""",
    "CREATE INDEX trials_by_revision ON trials (revision)",
    "CREATE TABLE outputs (id INTEGER PRIMARY KEY, residuals BLOB, predictions BLOB)",
    "CREATE TABLE revisions (trials INTEGER NOT NULL, settings INTEGER NOT NULL, state INTEGER NOT NULL)",
    "INSERT INTO revisions VALUES (0, 0, 0)",
    "CREATE TABLE state (id INTEGER PRIMARY KEY, json TEXT NOT NULL, arrays BLOB NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class Database:
    """Reads what others have written since this object last looked, and writes changes.

    It keeps the rollback journal, since WAL does not work on network file systems.
    """

    def __init__(self, path: str | os.PathLike[str], create: bool) -> None:
        self.path = Path(path).absolute()
        if not create and not self.path.exists():
            raise StorageError(f"There is no study at {self.path}.")
        if not self.path.parent.is_dir():
            raise StorageError(f"The folder {self.path.parent} does not exist. Create it first.")
        self.forget()
        with self._explained():
            self._db = sqlite3.connect(
                self.path, timeout=_PATIENCE, isolation_level=None, check_same_thread=False
            )
            weakref.finalize(self, self._db.close)
            self._db.execute(f"PRAGMA synchronous = {_SYNCHRONOUS}")
        with self.transaction(write=False):
            empty = self._check_format(may_be_empty=create)
        if empty:
            with self.transaction(write=True):
                for statement in _SCHEMA if self._check_format(may_be_empty=True) else ():
                    self._db.execute(statement)

    def _check_format(self, may_be_empty: bool) -> bool:
        """Refuse what is not ours. True if the file is empty."""
        owner, version, pages, page_size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count", "page_size")
        )
        size = self.path.stat().st_size
        if size == 0 and may_be_empty:
            return True
        if owner != APPLICATION_ID:
            raise StorageError(f"{self.path} is not a stochopt study. Choose another path.")
        if version > FORMAT:
            raise StorageError(
                f"{self.path} has format {version}, and this stochopt reads up to {FORMAT}. "
                "Upgrade stochopt to open this newer study."
            )
        if size < pages * page_size:
            raise StorageError(f"{self.path} is damaged: it was cut short. Restore it from a copy.")
        return False

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            remedy = {
                "SQLITE_NOTADB": "It is not a stochopt study: choose another path.",
                "SQLITE_CORRUPT": "It is damaged or cut short: restore it from a copy.",
                "SQLITE_BUSY": "Another process keeps it locked.",
            }.get(getattr(error, "sqlite_errorname", ""), "Check the free disk space and the permissions.")
            raise StorageError(f"Cannot use {self.path}: {error}. {remedy} It was left as it was.") from None

    @contextlib.contextmanager
    def transaction(self, write: bool) -> Iterator[None]:
        # A read transaction cannot wait for the right to write, so a writer takes it at once.
        with self._explained():
            try:
                self._db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield
                self._db.execute("COMMIT")
            except BaseException:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")
                raise

    def forget(self) -> None:
        """Make the next `news` bring everything."""
        self._seen = {"trials": 0, "settings": 0, "state": 0}

    def news(self) -> tuple[dict[str, Any] | None, list[Any], Any]:
        """The settings, the trials' rows and the state, each only if another has changed it."""
        seen = self._seen
        self._seen = now = dict(zip(seen, self._db.execute("SELECT * FROM revisions").fetchone()))
        settings, rows, state = None, [], None
        try:
            if now["settings"] != seen["settings"]:
                settings = self.settings()
            if now["trials"] != seen["trials"]:
                rows = self.rows(after=seen["trials"])
            if now["state"] != seen["state"]:
                state = codec.decode(*self._db.execute("SELECT json, arrays FROM state").fetchone())
        except (ValueError, KeyError, TypeError) as error:
            raise StorageError(f"{self.path} is damaged ({error}). Restore it from a copy.") from None
        return settings, rows, state

    def settings(self) -> dict[str, Any]:
        return {name: json.loads(text) for name, text in self._db.execute("SELECT * FROM settings")}

    def rows(self, after: int = 0) -> list[Any]:
        return sorted(self._db.execute("SELECT * FROM trials WHERE revision > ?", (after,)))

    def _revise(self, table: str) -> int:
        self._seen[table] += 1
        self._db.execute(f"UPDATE revisions SET {table} = ?", (self._seen[table],))
        return self._seen[table]

    def write_settings(self, settings: dict[str, Any]) -> None:
        self._revise("settings")
        rows = [(name, json.dumps(value)) for name, value in settings.items()]
        self._db.executemany("INSERT OR REPLACE INTO settings VALUES (?, ?)", rows)

    def write_trials(self, rows: Sequence[tuple[Any, ...]]) -> None:
        revision = self._revise("trials")
        self._db.executemany(
            "INSERT OR REPLACE INTO trials VALUES (?,?,?,?,?,?,?,?,?,?,?,?)",
            [(*row, revision) for row in rows],
        )

    def write_state(self, state: Any) -> None:
        self._revise("state")
        self._db.execute("INSERT OR REPLACE INTO state VALUES (0, ?, ?)", codec.encode(state))

    def write_outputs(self, id: int, residuals: bytes | None, predictions: bytes | None) -> None:
        self._db.execute("INSERT OR REPLACE INTO outputs VALUES (?, ?, ?)", (id, residuals, predictions))

    def read_outputs(self, id: int) -> tuple[bytes | None, bytes | None]:
        with self._explained():
            row = self._db.execute(
                "SELECT residuals, predictions FROM outputs WHERE id = ?", (id,)
            ).fetchone()
        return row or (None, None)
