"""The tables of the present format, which docs/reference/database.md describes."""

from typing import NamedTuple

APPLICATION_ID = 0x53744F70  # "StOp"
FORMAT = 3

# `value` has no type, because SQLite would store a REAL -0.0 as 0.
TRIALS = (
    """CREATE TABLE trials (
        id INTEGER PRIMARY KEY, point BLOB NOT NULL, origin TEXT NOT NULL, round INTEGER,
        status TEXT NOT NULL, holder TEXT, value, violation REAL NOT NULL, constraints BLOB,
        reason TEXT, size INTEGER, change INTEGER NOT NULL,
        purpose TEXT NOT NULL DEFAULT 'search', revision INTEGER NOT NULL DEFAULT 1, objectives BLOB)""",
    "CREATE TABLE scores (id INTEGER PRIMARY KEY, residuals BLOB, predictions BLOB)",
)
THE_REST = (
    "CREATE INDEX trials_by_change ON trials (change)",
    """CREATE TABLE outputs (id INTEGER NOT NULL, conditions TEXT NOT NULL, json TEXT NOT NULL,
        arrays BLOB NOT NULL, PRIMARY KEY (id, conditions))""",
    "CREATE TABLE findings (id INTEGER PRIMARY KEY, json TEXT NOT NULL, arrays BLOB NOT NULL)",
    """CREATE TABLE request (name TEXT NOT NULL, revision INTEGER NOT NULL, json TEXT NOT NULL,
        PRIMARY KEY (name, revision))""",
    "CREATE TABLE observations (revision INTEGER PRIMARY KEY, json TEXT NOT NULL, arrays BLOB NOT NULL)",
    """CREATE TABLE checkpoint (id INTEGER PRIMARY KEY, method TEXT NOT NULL, json TEXT NOT NULL,
        arrays BLOB NOT NULL)""",
    """CREATE TABLE counters (trials INTEGER NOT NULL, request INTEGER NOT NULL, findings INTEGER NOT NULL,
        checkpoint INTEGER NOT NULL)""",
    "INSERT INTO counters VALUES (0, 0, 0, 0)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class Row(NamedTuple):
    """What the engine reads and writes of a trial."""

    id: int
    point: bytes
    origin: str
    round: int | None
    status: str
    holder: str | None
    value: float | None
    violation: float
    constraints: bytes | None
    reason: str | None
    size: int | None  # how many residuals
    purpose: str
    revision: int  # of the request, under which its point and its result hold
    objectives: bytes | None = None


class Checkpoint(NamedTuple):
    """A search's state, which is decoded only for the revision of the method that saved it."""

    method: str
    json: str
    arrays: bytes
