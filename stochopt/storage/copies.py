"""Copies a study into memory, so that it can be read at leisure while a loop writes to it.

With the rollback journal, any reader's lock holds up a commit. So the file is read with no lock, and the copy
counts only if no commit overlapped the reading.
"""

import contextlib
import shutil
import sqlite3
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from . import locks

LARGEST_COPY = 2**29  # bytes: a larger study would take too much memory, and is read in place
_COUNTER = slice(24, 28)  # of SQLite's header: each commit raises it
_PATIENCE = 1.0  # seconds in which to find a pause between commits
_RETRY_SECONDS = 0.02  # about the length of a commit


class Version(NamedTuple):
    """It differs after any commit, and if the file is replaced."""

    counter: bytes
    inode: int
    size: int
    modified: int


def version_of(path: Path) -> Version | None:
    """None if there is no study yet.

    On POSIX, closing the file drops this process's locks on it. So this is not for a process that writes to it.
    """
    try:
        with path.open("rb", buffering=0) as file:
            header = file.read(_COUNTER.stop)
        status = path.stat()
    except FileNotFoundError:
        return None
    return Version(header[_COUNTER], status.st_ino, status.st_size, status.st_mtime_ns) if header else None


def copy_of(path: Path) -> sqlite3.Connection | None:
    """None if the study must be read in place: it is too large, or so damaged that opening it should say why."""
    path = path.resolve()  # the journal lies beside the file, and not beside a link to it
    if path.stat().st_size > LARGEST_COPY:
        return None
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        if copy := _between_commits(path):
            return copy
        time.sleep(_RETRY_SECONDS)
    # Either a loop's runs take no time, so that it never pauses, or it was killed within a commit.
    try:
        return _under_a_lock(path)
    except sqlite3.Error as error:
        return _rolled_back(path) if error.sqlite_errorname == "SQLITE_READONLY_ROLLBACK" else None


def _journal_of(path: Path) -> Path:
    return Path(f"{path}-journal")


def _between_commits(path: Path) -> sqlite3.Connection | None:
    """A commit changes the file only while its journal exists. One that began and ended meanwhile left a version."""
    before = version_of(path)
    if _journal_of(path).exists():
        return None
    try:
        with contextlib.closing(locks.connect_to_read(path, without_locks=True)) as source:
            copy = _in_memory(source)
    except sqlite3.Error:
        return None
    if _journal_of(path).exists() or version_of(path) != before:
        copy.close()
        return None
    return copy


def _under_a_lock(path: Path) -> sqlite3.Connection:
    """It is held only while the bytes are copied."""
    with contextlib.closing(locks.connect_to_read(path)) as source:
        source.execute("BEGIN")
        locks.patiently(lambda: _take_lock(source), path, check=lambda: None)
        return _in_memory(source)


def _take_lock(source: sqlite3.Connection) -> None:
    time.sleep(_RETRY_SECONDS / 10)  # the connection itself never waits
    source.execute("PRAGMA user_version")


def _rolled_back(path: Path) -> sqlite3.Connection | None:
    """SQLite undoes the broken commit in a scratch folder, so that the study's own files stay as they are."""
    before = version_of(path)
    with contextlib.suppress(OSError, sqlite3.Error), tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "study.db")
        shutil.copyfile(_journal_of(path), _journal_of(scratch))
        shutil.copyfile(path, scratch)
        if version_of(path) == before:  # or else a new loop has undone it already
            with contextlib.closing(locks.connect(scratch)) as source:
                return _in_memory(source)
    return None


def _in_memory(source: sqlite3.Connection) -> sqlite3.Connection:
    copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    try:
        source.backup(copy)
    except BaseException:
        copy.close()
        raise
    return copy
