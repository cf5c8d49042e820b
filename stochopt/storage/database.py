"""One SQLite file for each study. docs/reference/database.md describes the format."""

import contextlib
import json
import math
import os
import sqlite3
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import StorageError
from ..core.records import Lasting, Records, Saved, stored_name
from . import codec, format1, format2, locks, runs, schema
from .old_study import OldStudy
from .runs import Call, Run
from .schema import APPLICATION_ID, FORMAT, PRESENT, Checkpoint, ResultRow, Row, Scores, SettingRow, TrialRow

_SYNCHRONOUS = "EXTRA"  # the only mode in which a commit survives a power cut

_COUNTERS = ("results", "request", "findings", "checkpoint")
_OLD_FORMATS = {1: format1, 2: format2}
_READ_COUNTERS = "SELECT (SELECT coalesce(max(change), 0) FROM results), * FROM counters"
_CHANGED_ROWS = f"""SELECT change, trials.*, {", ".join(f"results.{name}" for name in ResultRow._fields)}
    FROM results JOIN trials USING (id) WHERE change > ?"""
_ADD_RESULT = f"INSERT INTO results VALUES (?, ?{', ?' * len(ResultRow._fields)})"


class ForReading(os.PathLike[str]):
    """The path of a study that is opened only to be read: what differs in its settings is not written.

    A `copy` of it is read in place of the file. Whoever made that closes it.
    """

    def __init__(self, path: Path, copy: sqlite3.Connection | None = None) -> None:
        self._path = path
        self.copy = copy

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
        self._old: OldStudy | None = None  # what a file of an older format holds
        self._old_counters: tuple[int, ...] = ()
        self.while_waiting: Callable[[], None] = lambda: None  # it may raise, to end a long wait for a lock
        self.forget()
        with self._explained():
            if isinstance(path, ForReading) and path.copy:
                self._db = path.copy
            else:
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
            before = self._format, self._old, self._old_counters
            try:
                self._patiently("BEGIN IMMEDIATE" if write else "BEGIN")
                if not write:
                    self._patiently("PRAGMA user_version")  # the first read takes the lock
                if self._format != FORMAT:
                    self._bring_up_to_date(write)
                yield
                self._patiently("COMMIT")
            except BaseException:
                self._format, self._old, self._old_counters = before
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")
                raise

    def _bring_up_to_date(self, write: bool) -> None:
        self._format = self._find_format()
        if self._format in _OLD_FORMATS:
            self._read_old_format()
        elif self._old:  # another process has migrated it
            self._old = None
            self.forget()
        if self._format == FORMAT or not write:
            return
        if self._old:
            self._migrate(self._old)
        else:
            self._create_tables()
        self._format = FORMAT

    def _read_old_format(self) -> None:
        """Whole, and again whenever an older release has written to it."""
        reader = _OLD_FORMATS[self._format]
        counters = (self._format, *reader.counters(self._db))
        if counters != self._old_counters:
            with self._undamaged():
                self._old, self._old_counters = OldStudy(reader.contents(self._db)), counters
            self.forget()

    def _create_tables(self) -> None:
        for name, columns in schema.TABLES.items():
            self._db.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")
        for statement in schema.AFTER_THE_TABLES:
            self._db.execute(statement)

    def _migrate(self, old: OldStudy) -> None:
        self._db.execute(f"CREATE TABLE runs ({schema.TABLES['runs']})")
        with self._undamaged():
            for run in old.runs():
                self.add_run(run)
        for statement in _OLD_FORMATS[self._format].CLEARING:
            self._db.execute(statement)
        self._create_tables()
        self.forget()
        self._db.executemany("INSERT INTO request VALUES (?, ?, ?)", old.settings)
        self._db.execute("UPDATE counters SET request = ?", (old.revision,))
        for revision, observations in old.observations.items():
            self._db.execute("INSERT INTO observations VALUES (?, ?, ?)", (revision, *codec.encode(observations)))
        self.add_trials([row.trial for row in old.rows])
        self.write_results({row.trial.id: row.result for row in old.rows})
        self.write_findings(old.findings)
        self._old, self._old_counters = None, ()
        self.forget()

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
        self._has_given_old_news = False
        self._last_run_seen = 0
        self._changes: dict[int, int] = {}  # the row of each trial's result
        self._small_findings: tuple[str, bytes] | None = None  # all in one, as they were last written
        self._findings: dict[str, _StoredFinding] = {}

    @property
    def is_current(self) -> bool:
        """False until a migration is committed."""
        return self._format == FORMAT

    @property
    def revision(self) -> int:
        """Of the request."""
        return self._old.revision if self._old else self._seen["request"]

    def news(self) -> News:
        with self._undamaged():
            if self._old:
                return self._old_news(self._old)
            return self._news() if self._format else News()

    def _old_news(self, old: OldStudy) -> News:
        if self._has_given_old_news:
            return News()
        self._has_given_old_news = True
        return News(self.request() or None, old.rows, Records(old.findings))

    def _news(self) -> News:
        seen = self._seen
        self._seen = dict(zip(_COUNTERS, self._db.execute(_READ_COUNTERS).fetchone()))
        changed = {name for name in _COUNTERS if self._seen[name] != seen[name]}
        if not changed:
            return News()
        rows = self._rows_changed_after(seen["results"])
        saved = self._db.execute("SELECT method, json, arrays FROM checkpoint WHERE ?", ("checkpoint" in changed,))
        return News(
            self.request() if "request" in changed else None,
            rows,
            self._present_findings() if "findings" in changed else None,
            next(map(Checkpoint._make, saved.fetchall()), None),
        )

    def _rows_changed_after(self, last_seen: int) -> list[Row]:
        """In order of id."""
        rows, width = [], len(TrialRow._fields)
        for change, *cells in self._db.execute(_CHANGED_ROWS, (last_seen,)):
            rows.append(Row(TrialRow._make(cells[:width]), ResultRow._make(cells[width:])))
            self._changes[rows[-1].trial.id] = change
        return sorted(rows, key=lambda row: row.trial.id)

    def _present_findings(self) -> Records:
        self._findings, self._small_findings = self._findings_of(PRESENT), None
        return Records({name: stored.record for name, stored in self._findings.items()})

    def _findings_of(self, problem: int) -> dict[str, "_StoredFinding"]:
        rows = self._db.execute("SELECT name, json, arrays FROM findings WHERE problem = ?", (problem,))
        return {name: _StoredFinding(codec.decode(text, arrays)[name], (text, arrays)) for name, text, arrays in rows}

    def shelved_findings(self, problem: int) -> Records:
        """As they were when a revision left this problem."""
        with self._undamaged():
            return Records({name: stored.record for name, stored in self._findings_of(problem).items()})

    def settings(self) -> list[SettingRow]:
        """Every value that each setting has had, the earliest first."""
        with self._reading():
            if self._old:
                return self._old.settings
            rows = self._db.execute("SELECT * FROM request ORDER BY revision") if self._format else ()
            return list(map(SettingRow._make, rows))

    def request(self) -> dict[str, Any]:
        """The settings as they are."""
        with self._undamaged():
            if self._old:
                return {row.name: json.loads(row.json) for row in self._old.settings}
            latest = "SELECT name, json, max(revision) FROM request GROUP BY name"
            rows = self._db.execute(latest) if self._format else ()
            return {name: json.loads(text) for name, text, _ in rows}

    def observations(self, revision: float = math.inf) -> Records | None:
        """As they were at this revision, or as they are."""
        with self._reading():
            if self._old:
                return self._old.observations_at(revision)
            query = "SELECT json, arrays FROM observations WHERE revision <= ? ORDER BY revision DESC LIMIT 1"
            row = self._db.execute(query, (revision,)).fetchone() if self._format else None
            return codec.decode(*row) if row else None

    def read_scores(self, id: int) -> Scores:
        with self._explained():
            # Another process may have migrated the file since our last transaction.
            is_format_1 = self._format == 1 and self._patiently("PRAGMA user_version")[0][0] == 1
            query = f"SELECT residuals, predictions FROM {'outputs' if is_format_1 else 'scores'} WHERE id = ?"
            return next(iter(self._patiently(query, id)), (None, None))

    def runs_under(self, key: bytes) -> list[Run]:
        """The newest first."""
        with self._reading():
            if self._old:
                return self._old.runs_by_key.get(key, [])
            query = f"SELECT trial, {', '.join(Call._fields)}, json, arrays FROM runs WHERE key = ? ORDER BY id DESC"
            return [
                Run(key, trial, Call._make(call), runs.decode(text, arrays))
                for trial, *call, text, arrays in self._db.execute(query, (key,))
            ]

    def has_a_result(self) -> bool:
        """Has any run not failed?"""
        if self._old:
            return self._old.has_a_result
        return bool(self._db.execute("SELECT 1 FROM runs WHERE NOT failed LIMIT 1").fetchone())

    def trials_with_new_runs(self) -> list[int]:
        """Since this was last asked, and but for those that this object has added."""
        if self._old:
            return []
        rows = self._db.execute(
            "SELECT id, trial FROM runs WHERE id > ? ORDER BY id", (self._last_run_seen,)
        ).fetchall()
        self._last_run_seen = rows[-1][0] if rows else self._last_run_seen
        return [trial for _, trial in rows if trial is not None]

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Within the transaction that is under way, or else in one of its own."""
        with contextlib.nullcontext() if self._db.in_transaction else self.transaction(write=False), self._undamaged():
            yield

    # Writing

    def _count(self, name: str) -> int:
        self._db.execute(f"UPDATE counters SET {name} = {name} + 1")
        self._seen[name] += 1
        return self._seen[name]

    def write_request(self, request: dict[str, Any]) -> None:
        """The settings that differ make a new revision, and the earlier ones stay."""
        stored, revision = self.request(), self._count("request")
        rows = [(n, revision, json.dumps(v)) for n, v in request.items() if n not in stored or _differ(stored[n], v)]
        self._db.executemany("INSERT INTO request VALUES (?, ?, ?)", rows)

    def write_observations(self, observations: Records) -> None:
        self._db.execute("INSERT INTO observations VALUES (?, ?, ?)", (self.revision, *codec.encode(observations)))

    def add_trials(self, rows: Iterable[TrialRow]) -> None:
        self._db.executemany("INSERT INTO trials VALUES (?, ?, ?, ?, ?, ?)", rows)

    def add_run(self, run: Run) -> None:
        values = (run.key, run.trial, *run.call, run.result.failure is not None, *runs.encode(run.result))
        id = self._db.execute(f"INSERT INTO runs VALUES (NULL{', ?' * len(values)})", values).lastrowid
        if id == self._last_run_seen + 1:
            self._last_run_seen += 1

    def write_results(self, results: Mapping[int, ResultRow]) -> None:
        """Each goes to the end of the table, where other processes find it with no need for an index."""
        outdated = [(self._changes[id],) for id in results if id in self._changes]
        for id, result in results.items():
            self._changes[id] = self._seen["results"] = self._seen["results"] + 1
            self._db.execute(_ADD_RESULT, (self._changes[id], id, *result))
        if outdated:
            self._db.executemany("DELETE FROM results WHERE change = ?", outdated)

    def write_scores(self, id: int, scores: Scores) -> None:
        self._db.execute("INSERT OR REPLACE INTO scores VALUES (?, ?, ?)", (id, *scores))

    def write_findings(self, findings: Records) -> None:
        """Those that have changed, which after most steps is none."""
        small = Records({key: record for key, record in findings.items() if not self._is_as_stored(key, record)})
        together = codec.encode(small)
        if together == self._small_findings and len(findings) == len(self._findings):
            return
        self._small_findings = together
        before, self._findings = self._findings, {}
        changed = []
        for key, record in findings.items():
            name = _name_of(key)
            stored = before.get(name)
            if stored is None or key in small:
                encoded = codec.encode(Records({key: record}))
                if not stored or stored.encoded != encoded:
                    changed.append((PRESENT, name, *encoded))
                stored = _StoredFinding(record, encoded)
            self._findings[name] = stored
        gone = [(PRESENT, name) for name in before.keys() - self._findings.keys()]
        if changed or gone:
            self._count("findings")
            self._db.executemany("INSERT OR REPLACE INTO findings VALUES (?, ?, ?, ?)", changed)
            self._db.executemany("DELETE FROM findings WHERE problem = ? AND name = ?", gone)

    def _is_as_stored(self, key: type | str, record: object) -> bool:
        """Is that certain without a look at its fields?"""
        never_changes = isinstance(record, Saved) or (isinstance(record, Lasting) and record.never_changes)
        stored = self._findings.get(_name_of(key)) if never_changes else None
        return stored is not None and stored.record is record

    def shelve_findings(self, problem: int, findings: Records) -> None:
        """Keep them under the number of the problem that they belong to, in case a revision returns to it."""
        rows = [(problem, _name_of(key), *codec.encode(Records({key: record}))) for key, record in findings.items()]
        self._db.execute("DELETE FROM findings WHERE problem = ?", (problem,))
        self._db.executemany("INSERT INTO findings VALUES (?, ?, ?, ?)", rows)

    def drop_checkpoint(self) -> None:
        self._count("checkpoint")
        self._db.execute("DELETE FROM checkpoint")

    def write_checkpoint(self, method: str, state: Records) -> None:
        self._count("checkpoint")
        self._db.execute("INSERT OR REPLACE INTO checkpoint VALUES (0, ?, ?, ?)", (method, *codec.encode(state)))


class _StoredFinding(NamedTuple):
    record: object
    encoded: tuple[str, bytes]  # as the file has it


def _name_of(key: type | str) -> str:
    return key if isinstance(key, str) else stored_name(key)


def _differ(stored: Any, new: Any) -> bool:
    """The order of a dict's keys counts too."""
    return json.dumps(stored) != json.dumps(new)
