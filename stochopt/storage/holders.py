"""Tells a live loop from a dead one.

A loop locks a small file beside the study. The system drops the lock however the process ends, which a
process id cannot promise after a reboot or on another machine. SQLite does the locking, portably.
"""

import contextlib
import glob
import os
import re
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..core.errors import StorageError
from . import locks

_NAME = re.compile(r"loop-\d+-[0-9a-f]{8}")
_POLL_SECONDS = 0.1  # short beside a run, and long beside the test of a lock
_FIRST_LOCK_SECONDS = 10.0  # for which a new loop waits, if another process is testing its lock just then


class Loops(NamedTuple):
    """What runs a study at one instant."""

    alive: dict[str, float]  # when each began, by its name
    killed: list[str]  # they have ended without removing their files
    is_predicting: bool  # runs for a prediction are under way, and those are no trials

    @property
    def is_running(self) -> bool:
        return bool(self.alive) or self.is_predicting


def _lock(file: Path, timeout: float = 0) -> sqlite3.Connection:
    connection = locks.connect(file, timeout)
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


@contextlib.contextmanager
def holding(study: Path | None) -> Iterator[str]:
    """Gives a loop its name, which counts as alive until the block ends."""
    name = f"loop-{os.getpid()}-{os.urandom(4).hex()}"
    if study is None:
        yield name
        return
    study = study.resolve()  # another loop may reach it through a link
    file = Path(f"{study}-{name}")
    try:
        connection = _lock(file, _FIRST_LOCK_SECONDS)
    except sqlite3.Error as error:
        raise _cannot_write(study, error) from None
    try:
        yield name
    finally:
        connection.close()
        _remove(file)
        _clear_away(study)


@contextlib.contextmanager
def turn_to_predict(study: Path | None) -> Iterator[None]:
    """Wait while another process makes runs for a prediction, since they may be the ones that this one needs."""
    if study is None:
        yield
        return
    file = Path(f"{study.resolve()}-predicting")
    connection = None
    while connection is None:
        try:
            connection = _lock(file)
        except sqlite3.Error as error:
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise _cannot_write(study, error) from None
            time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        connection.close()
        _remove(file)


def _cannot_write(study: Path, error: sqlite3.Error) -> StorageError:
    return StorageError(f"Cannot write beside {study}: {error}. Check the space and permissions.")


def _clear_away(study: Path) -> None:
    """The files of loops that died between trials. A very new one may be about to be locked."""
    with contextlib.suppress(OSError):
        for name, file in _files_of_loops(study).items():
            if time.time() - file.stat().st_mtime > 2:
                has_died(study, name)


def _files_of_loops(study: Path) -> dict[str, Path]:
    files = study.parent.glob(f"{glob.escape(study.name)}-loop-*")
    by_name = {file.name.removeprefix(f"{study.name}-"): file for file in files}
    return {name: file for name, file in by_name.items() if _NAME.fullmatch(name)}


def _is_locked(connection: sqlite3.Connection) -> bool:
    """It closes the connection. The test only reads, so two tests at once do not take each other for a loop."""
    with contextlib.closing(connection):
        try:
            connection.execute("PRAGMA user_version")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise
            return True
    return False


def loops_of(study: Path) -> Loops:
    """It creates no file, and removes none."""
    study = study.resolve()
    alive, killed, is_predicting = {}, [], False
    for name, file in _files_of_loops(study).items():
        with contextlib.suppress(OSError, sqlite3.Error):  # it has just ended
            if _is_locked(locks.connect_to_read(file)):
                alive[name] = file.stat().st_mtime
            elif file.exists():
                killed.append(name)
    with contextlib.suppress(sqlite3.Error):  # there is no such file
        is_predicting = _is_locked(locks.connect_to_read(Path(f"{study}-predicting")))
    return Loops(alive, killed, is_predicting)


def has_died(study: Path, holder: str) -> bool:
    """True if the holder was a loop that no longer runs. Its lock file is then removed."""
    if not _NAME.fullmatch(holder):
        return False
    file = Path(f"{study.resolve()}-{holder}")
    try:
        if _is_locked(locks.connect(file, timeout=0)):
            return False
    except sqlite3.Error:
        return False
    _remove(file)
    return True


def _remove(file: Path) -> None:
    with contextlib.suppress(OSError):  # Windows refuses while another process is testing its lock
        file.unlink()
