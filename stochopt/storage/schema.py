"""The tables of the present format, which docs/reference/database.md describes."""

from typing import NamedTuple

APPLICATION_ID = 0x53744F70  # "StOp"
FORMAT = 3
PRESENT = -1  # in place of a problem's number, for the findings that hold now

TABLES = {
    # Facts. Rows are added, and never changed.
    "trials": """id INTEGER PRIMARY KEY, point BLOB NOT NULL, origin TEXT NOT NULL, round INTEGER,
        purpose TEXT NOT NULL, revision INTEGER NOT NULL""",
    "runs": """id INTEGER PRIMARY KEY, key BLOB NOT NULL, trial INTEGER, revision INTEGER NOT NULL, model NOT NULL,
        point BLOB, conditions TEXT NOT NULL, seed INTEGER NOT NULL, is_told INTEGER NOT NULL,
        has_twin INTEGER NOT NULL, failed INTEGER NOT NULL, json TEXT NOT NULL, arrays BLOB NOT NULL""",
    "request": "name TEXT NOT NULL, revision INTEGER NOT NULL, json TEXT NOT NULL, PRIMARY KEY (name, revision)",
    "observations": "revision INTEGER PRIMARY KEY, json TEXT NOT NULL, arrays BLOB NOT NULL",
    # What follows from them for the present problem. `value` has no type, because SQLite would store a REAL -0.0 as 0.
    "results": """change INTEGER PRIMARY KEY, id INTEGER NOT NULL, revision INTEGER NOT NULL, status TEXT NOT NULL,
        holder TEXT, value, violation REAL NOT NULL, constraints BLOB, reason TEXT, size INTEGER, objectives BLOB,
        point BLOB, began REAL, ended REAL""",
    "scores": "id INTEGER PRIMARY KEY, residuals BLOB, predictions BLOB",
    "findings": """problem INTEGER NOT NULL, name TEXT NOT NULL, json TEXT NOT NULL, arrays BLOB NOT NULL,
        PRIMARY KEY (problem, name)""",
    "checkpoint": "id INTEGER PRIMARY KEY, method TEXT NOT NULL, json TEXT NOT NULL, arrays BLOB NOT NULL",
    "counters": "request INTEGER NOT NULL, findings INTEGER NOT NULL, checkpoint INTEGER NOT NULL",
}
AFTER_THE_TABLES = (
    "CREATE INDEX runs_by_key ON runs (key)",
    "INSERT INTO counters VALUES (0, 0, 0)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)

Scores = tuple[bytes | None, bytes | None]  # a trial's residuals and predictions


class TrialRow(NamedTuple):
    """A point that was asked for."""

    id: int
    point: bytes  # in the space of its revision
    origin: str
    round: int | None
    purpose: str
    revision: int  # of the request, when it was asked for


class ResultRow(NamedTuple):
    """What a trial comes to under the request of `revision`. One that is set aside keeps its last such row."""

    revision: int
    status: str
    holder: str | None = None
    value: float | None = None
    violation: float = 0.0
    constraints: bytes | None = None
    reason: str | None = None
    size: int | None = None  # how many residuals
    objectives: bytes | None = None
    point: bytes | None = None  # in the space of that revision; None if it is the same as when it was asked for
    began: float | None = None  # when it was last handed out, in seconds since 1970
    ended: float | None = None  # when its result came


class Row(NamedTuple):
    trial: TrialRow
    result: ResultRow

    @property
    def point(self) -> bytes:
        """In the space of the result's revision."""
        return self.trial.point if self.result.point is None else self.result.point


class SettingRow(NamedTuple):
    """One setting of the request, from this revision on."""

    name: str
    revision: int
    json: str


class Checkpoint(NamedTuple):
    """A search's state, which is decoded only for the revision of the method that saved it."""

    method: str
    json: str
    arrays: bytes
