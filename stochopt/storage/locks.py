"""Connecting to SQLite, and waiting for its locks in a way that can be seen and stopped."""

import contextlib
import errno
import logging
import os
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core.errors import StorageError

log = logging.getLogger("stochopt")
NO_LOCKS = "STOCHOPT_NO_LOCKS"
_SPELL = 0.25  # seconds of SQLite's own waiting, which is deaf to signals
_LONG = 2.0  # seconds: longer than any of our own transactions should take
_PATIENCE = 600.0


def connect(path: Path, timeout: float = _SPELL) -> sqlite3.Connection:
    target = f"{_uri(path)}?nolock=1" if os.environ.get(NO_LOCKS) else path
    return sqlite3.connect(
        target, timeout=timeout, isolation_level=None, check_same_thread=False, uri=isinstance(target, str)
    )


def connect_to_read(path: Path, without_locks: bool = False) -> sqlite3.Connection:
    """It never creates the file, writes to it, or waits. `without_locks`, it may read a commit that is half done."""
    target = f"{_uri(path)}?mode=ro"
    if without_locks or os.environ.get(NO_LOCKS):
        target += "&immutable=1"
    return sqlite3.connect(target, timeout=0, isolation_level=None, uri=True)


def _uri(path: Path) -> str:
    """SQLite takes no host in a URI, so the server of a Windows share goes into its path."""
    uri = path.absolute().as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def patiently(action: Callable[[], Any], path: Path, check: Callable[[], None]) -> Any:
    """Try until the lock is free. In a long wait `check` is called, and may raise to end it."""
    began, is_said = time.monotonic(), False
    while True:
        try:
            return action()
        except sqlite3.OperationalError as error:
            name, waited = getattr(error, "sqlite_errorname", ""), time.monotonic() - began
            if "LOCK" in name or (name.startswith("SQLITE_BUSY") and waited > _LONG and not is_said):
                _require_locks(path)
            if not name.startswith("SQLITE_BUSY") or waited > _PATIENCE:
                raise
        if waited > _LONG:
            check()
            if not is_said:
                log.warning("Waiting for another program, such as a database viewer, to release %s.", path)
            is_said = True


def _require_locks(path: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=path.resolve().parent) as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL):
                raise StorageError(
                    f"Cannot use {path}: its file system has no locks ({error.strerror}). Keep the study on another "
                    f"disk. Or, if only one process at a time will open it, set the environment variable {NO_LOCKS}=1."
                ) from None
