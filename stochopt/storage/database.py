"""One SQLite file for each study. docs/reference/database.md describes the format."""

import contextlib
import json
import math
import os
import sqlite3
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import StorageError
from ..core.records import Records
from . import codec, format2, locks, schema
from .format1 import Format1
from .schema import APPLICATION_ID, FORMAT, Checkpoint, Row

_SYNCHRONOUS = "EXTRA"  # the only mode in which a commit survives a power cut

_COUNTERS = ("trials", "request", "findings", "checkpoint")
_COLUMNS = ", ".join(Row._fields)


class ForReading(os.PathLike[str]):
    """The path of a study that is opened only to be read: what differs in its settings is not written."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __fspath__(self) -> str:
        return os.fspath(self._path)


class News(NamedTuple):
    """What other processes have written. A part that they left alone is None or empty."""

    request: dict[str, Any] | None = None
    rows: Sequence[Row] = ()
    findings: Records | None = None
    checkpoint: Checkpoint | None = None


class Database:
    """Reads what others have written since this object last looked, and writes changes.

    It keeps the rollback journal, since WAL does not work on network file systems. A file of an older
    format is read as it is, and migrated within the first transaction that writes.
    """

    def __init__(self, path: str | os.PathLike[str], create: bool) -> None:
        self.path = Path(path).absolute()
        if not create and not self.path.exists():
            raise StorageError(f"There is no study at {self.path}.")
        if not self.path.parent.is_dir():
            raise StorageError(f"The folder {self.path.parent} does not exist. Create it first.")
        self._format = 0  # of an empty file
        self.while_waiting: Callable[[], None] = lambda: None  # it may raise, to end a long wait for a lock
        self.forget()
        with self._explained():
            self._db = locks.connect(self.path)
            weakref.finalize(self, self._db.close)
            self._patiently(f"PRAGMA synchronous = {_SYNCHRONOUS}")
            self._patiently("PRAGMA fullfsync = ON")  # without which macOS leaves a commit in the drive's cache
        with self.transaction(write=False):
            pass  # which refuses a file that is not ours

    def _patiently(self, statement: str, *values: Any) -> list[Any]:
        return locks.patiently(lambda: self._db.execute(statement, values).fetchall(), self.path, self.while_waiting)

    def _find_format(self) -> int:
        """Refuse what is not ours."""
        owner, version, pages, page_size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count", "page_size")
        )
        size = self.path.stat().st_size
        if size == 0:
            return 0
        if owner != APPLICATION_ID:
            raise StorageError(f"{self.path} is not a stochopt study. Choose another path.")
        if version > FORMAT:
            raise StorageError(
                f"{self.path} has format {version}, and this stochopt reads up to {FORMAT}. "
                "Upgrade stochopt to open this newer study."
            )
        if size < pages * page_size:
            raise StorageError(f"{self.path} is damaged: it was cut short. Restore it from a copy.")
        return version

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            remedy = {
                "SQLITE_NOTADB": "It is not a stochopt study: choose another path.",
                "SQLITE_CORRUPT": "It is damaged or cut short: restore it from a copy.",
                "SQLITE_BUSY": "Another process keeps it locked.",
                "SQLITE_FULL": "Make some free disk space, and run again.",
                "SQLITE_READONLY": "It, or its folder, is read-only.",
            }.get(getattr(error, "sqlite_errorname", ""), "Check the free disk space and the permissions.")
            raise StorageError(f"Cannot use {self.path}: {error}. {remedy} It was left as it was.") from None

    @contextlib.contextmanager
    def transaction(self, write: bool) -> Iterator[None]:
        # A read transaction cannot wait for the right to write, so a writer takes it at once.
        with self._explained():
            before = self._format
            try:
                self._patiently("BEGIN IMMEDIATE" if write else "BEGIN")
                if not write:
                    self._patiently("PRAGMA user_version")  # the first read takes the lock
                if self._format != FORMAT:
                    self._bring_up_to_date(write)
                yield
                self._patiently("COMMIT")
            except BaseException:
                self._format = before
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")
                raise

    def _bring_up_to_date(self, write: bool) -> None:
        self._format = self._find_format()
        if self._format == FORMAT or not write:
            return
        if self._format == 0:
            for statement in (*schema.TRIALS, *schema.THE_REST):
                self._db.execute(statement)
        elif self._format == 2:
            self._migrate_format_2()
        else:
            with self._undamaged():
                old = Format1(self._db)
            old.migrate(self._db)
            if old.request:
                self.forget()
                self.write_request(old.request)
                self.write_findings(old.findings)
            self.forget()
        self._format = FORMAT

    def _migrate_format_2(self) -> None:
        for table in ("findings", "observations"):
            for row, *stored in self._db.execute(f"SELECT rowid, json, arrays FROM {table}").fetchall():
                with self._undamaged():
                    records = codec.encode(format2.upgraded(codec.decode(*stored)))
                self._db.execute(f"UPDATE {table} SET json = ?, arrays = ? WHERE rowid = ?", (*records, row))
        self._db.execute(f"PRAGMA user_version = {FORMAT}")

    @contextlib.contextmanager
    def _undamaged(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError) as error:
            raise StorageError(f"{self.path} is damaged ({error}). Restore it from a copy.") from None

    # Reading

    def forget(self) -> None:
        """Make the next `news` bring everything."""
        self._seen = dict.fromkeys(_COUNTERS, 0)
        self._seen_of_format_1: tuple[int, ...] | None = None
        self._findings: tuple[str, bytes] | None = None  # as the file has them

    @property
    def is_current(self) -> bool:
        """False until a migration is committed."""
        return self._format == FORMAT

    @property
    def revision(self) -> int:
        """Of the request."""
        return self._seen["request"]

    def news(self) -> News:
        with self._undamaged():
            if self._format == 1:
                return self._old_news()
            return self._news() if self._format else News()

    def _news(self) -> News:
        seen = self._seen
        self._seen = dict(zip(_COUNTERS, self._db.execute("SELECT * FROM counters").fetchone()))
        changed = {name for name in _COUNTERS if self._seen[name] != seen[name]}
        if not changed:
            return News()
        if "findings" in changed:
            self._findings = self._db.execute("SELECT json, arrays FROM findings").fetchone()
        rows = self._db.execute(f"SELECT {_COLUMNS} FROM trials WHERE change > ?", (seen["trials"],))
        saved = self._db.execute("SELECT method, json, arrays FROM checkpoint WHERE ?", ("checkpoint" in changed,))
        findings = codec.decode(*self._findings) if self._findings and "findings" in changed else None
        return News(
            self._request() if "request" in changed else None,
            sorted(map(Row._make, rows)),
            format2.upgraded(findings) if findings and self._format == 2 else findings,
            next(map(Checkpoint._make, saved.fetchall()), None),
        )

    def _old_news(self) -> News:
        counters = self._db.execute("SELECT * FROM revisions").fetchone()
        if counters == self._seen_of_format_1:
            return News()
        self._seen_of_format_1, old = counters, Format1(self._db)
        return News(old.request or None, old.rows, old.findings)

    def _request(self, revision: float = math.inf) -> dict[str, Any]:
        latest = self._db.execute(
            "SELECT name, json, max(revision) FROM request WHERE revision <= ? GROUP BY name", (revision,)
        )
        return {name: json.loads(text) for name, text, _ in latest}

    def request(self, revision: float = math.inf) -> dict[str, Any]:
        """The settings as they were at this revision, or as they are."""
        with self._undamaged():
            if self._format == 1:
                return Format1(self._db).request
            return self._request(revision) if self._format else {}

    def observations(self, revision: float = math.inf) -> Records | None:
        if self._format < 2:
            return None
        query = "SELECT json, arrays FROM observations WHERE revision <= ? ORDER BY revision DESC LIMIT 1"
        row = self._db.execute(query, (revision,)).fetchone()
        if row is None:
            return None
        with self._undamaged():
            return format2.upgraded(codec.decode(*row)) if self._format == 2 else codec.decode(*row)

    def read_scores(self, id: int) -> tuple[bytes | None, bytes | None]:
        """A trial's residuals and predictions."""
        with self._explained():
            # Another process may have migrated the file since our last transaction.
            is_old = self._format < 2 and self._patiently("PRAGMA user_version")[0][0] == 1
            query = f"SELECT residuals, predictions FROM {'outputs' if is_old else 'scores'} WHERE id = ?"
            return next(iter(self._patiently(query, id)), (None, None))

    def read_outputs(self, id: int) -> dict[str, dict[str, Any]]:
        if self._format < 2:
            return {}
        with self._explained(), self._undamaged():
            rows = self._patiently("SELECT conditions, json, arrays FROM outputs WHERE id = ?", id)
            return {conditions: codec.decode(text, arrays) for conditions, text, arrays in rows}

    # Writing

    def _count(self, name: str) -> int:
        self._db.execute(f"UPDATE counters SET {name} = {name} + 1")
        self._seen[name] += 1
        return self._seen[name]

    def write_request(self, request: dict[str, Any]) -> None:
        """The settings that differ make a new revision, and the earlier ones stay."""
        stored, revision = self._request(), self._count("request")
        rows = [(n, revision, json.dumps(v)) for n, v in request.items() if n not in stored or stored[n] != v]
        self._db.executemany("INSERT INTO request VALUES (?, ?, ?)", rows)

    def write_observations(self, observations: Records) -> None:
        self._db.execute("INSERT INTO observations VALUES (?, ?, ?)", (self.revision, *codec.encode(observations)))

    def write_trials(self, rows: Sequence[Row]) -> None:
        change = self._count("trials")
        self._db.executemany(
            f"INSERT OR REPLACE INTO trials ({_COLUMNS}, change) VALUES ({'?,' * len(Row._fields)}?)",
            [(*row, change) for row in rows],
        )

    def write_scores(self, id: int, residuals: bytes | None, predictions: bytes | None) -> None:
        self._db.execute("INSERT OR REPLACE INTO scores VALUES (?, ?, ?)", (id, residuals, predictions))

    def write_outputs(self, id: int, outputs: dict[str, dict[str, Any]]) -> None:
        """Beside those that the trial has."""
        stored = self.read_outputs(id)
        rows = [(id, key, *codec.encode(stored.get(key, {}) | read)) for key, read in outputs.items()]
        self._db.executemany("INSERT OR REPLACE INTO outputs VALUES (?, ?, ?, ?)", rows)

    def write_findings(self, findings: Records) -> None:
        if (encoded := codec.encode(findings)) != self._findings:
            self._count("findings")
            self._db.execute("INSERT OR REPLACE INTO findings VALUES (0, ?, ?)", encoded)
            self._findings = encoded

    def drop_checkpoint(self) -> None:
        self._count("checkpoint")
        self._db.execute("DELETE FROM checkpoint")

    def write_checkpoint(self, method: str, state: Records) -> None:
        self._count("checkpoint")
        self._db.execute("INSERT OR REPLACE INTO checkpoint VALUES (0, ?, ?, ?)", (method, *codec.encode(state)))
