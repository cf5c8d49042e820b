"""Starts and ends a cluster on this machine.

It has a process of its own, host.py. Started from ours, its workers would import the user's script again
and receive the terminal's Ctrl-C.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import stochopt as so

PATIENCE = 120  # seconds; imports are slow on a network file system


@contextlib.contextmanager
def cluster(workers: int) -> Iterator[str]:
    """Gives the scheduler's address, once every worker is ready."""
    with tempfile.TemporaryDirectory(prefix="stochopt-dask-", ignore_cleanup_errors=True) as folder:
        script = str(Path(__file__).with_name("host.py"))
        command = [sys.executable, "-P", script, folder, str(workers), *map(str, sys.path)]
        host = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        try:
            yield _await_address(host, Path(folder, "address"))
        finally:
            host.communicate(b"\n")  # closing the pipe is not enough while a fork of ours holds it too


def _await_address(host: subprocess.Popen[bytes], file: Path) -> str:
    deadline = time.monotonic() + PATIENCE
    while not file.exists():
        if host.poll() is not None:
            raise so.StochoptError("The local Dask cluster failed to start. It wrote the cause to stderr.")
        if time.monotonic() > deadline:
            raise so.StochoptError(f"The local Dask cluster was not ready after {PATIENCE} s.")
        time.sleep(0.05)
    return file.read_text()
