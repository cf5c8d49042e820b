"""Runs one program, with a time limit and bounded memory, and leaves no process behind."""

import atexit
import collections
import contextlib
import json
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..core.errors import RunFailed
from ..core.limits import STREAM_BYTES
from . import reaper, windows

_IS_WINDOWS = os.name == "nt"
_lock = threading.Lock()
_running: dict["_Tree", str] = {}  # and the group of runs that each is in
_cancelled: set[str] = set()
_watchers: dict[int, subprocess.Popen[bytes]] = {}  # by our own process id, which a fork changes


class Place(NamedTuple):
    """Where a run's programs start."""

    folder: Path
    cwd: Path
    stdin: Path | None
    env: dict[str, str]
    group: str  # of runs that are cancelled together


class Ending(NamedTuple):
    code: int
    timed_out: bool
    stdout: "Stream"
    stderr: "Stream"


class Stream(threading.Thread):
    """Drains a pipe, keeping its end and the first failure pattern seen."""

    def __init__(self, pipe: IO[bytes] | None, keep: int, patterns: Sequence[re.Pattern[str]]) -> None:
        super().__init__(daemon=True)
        self._pipe, self._keep, self._patterns = pipe, keep, patterns
        self._chunks: collections.deque[bytes] = collections.deque()
        self.is_cut = False
        self.match: str | None = None
        self.start()

    def run(self) -> None:
        assert self._pipe
        size, overlap = 0, b""
        with self._pipe:
            while chunk := os.read(self._pipe.fileno(), 2**16):
                if self._patterns and self.match is None:
                    text = (overlap + chunk).decode(errors="replace")
                    self.match = next((m[0] for p in self._patterns if (m := p.search(text))), None)
                    overlap = (overlap + chunk)[-1024:]
                self._chunks.append(chunk)
                size += len(chunk)
                while size - len(self._chunks[0]) > self._keep:
                    size, self.is_cut = size - len(self._chunks.popleft()), True

    def tail(self) -> bytes:
        return b"".join(list(self._chunks))


class _Tree:
    """A program, and everything that it starts."""

    def __init__(self, command: Sequence[str], place: Place, stdin: IO[bytes]) -> None:
        self.token, self._job = os.urandom(8).hex(), None
        environment = os.environ | place.env | {reaper.MARK: self.token, "PWD": str(place.cwd)}
        options: dict[str, Any] = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        options |= {"creationflags": windows.START_FLAGS} if _IS_WINDOWS else {"start_new_session": True}
        if _IS_WINDOWS and windows.is_batch_file(command[0]):
            command = windows.through_cmd(command)
        self.leader = subprocess.Popen(command, cwd=place.cwd, env=environment, **options)
        if _IS_WINDOWS:
            self._job = windows.Job(self.leader.pid, resume=True)

    def end(self, thoroughly: bool = True) -> None:
        """Only a thorough search finds descendants that have left the process group."""
        if self._job:
            self._job.end()
        else:
            reaper.kill_tree(self.leader.pid, self.token if thoroughly else None)


def run(command: Sequence[str], place: Place, timeout: float, patterns: Sequence[re.Pattern[str]]) -> Ending:
    with open(place.stdin or os.devnull, "rb") as stdin, _lock:
        if place.group in _cancelled:
            raise RunFailed("the run was cancelled")
        watcher, tree = _watcher(), _Tree(command, place, stdin)
        process, _running[tree] = tree.leader, place.group
        _notify(watcher, tree.token, process.pid, str(place.folder))
    try:
        streams = Stream(process.stdout, STREAM_BYTES, patterns), Stream(process.stderr, 2**16, patterns)
        timed_out = not _ends_within(process, timeout)
    finally:
        tree.end(thoroughly=process.poll() is None)
        process.wait()
        with _lock:
            del _running[tree]
            _notify(watcher, tree.token)
    for stream in streams:
        stream.join(1)
        if stream.is_alive():  # a descendant in another process group still holds the pipe
            tree.end()
            stream.join(5)
    return Ending(process.returncode, timed_out, *streams)


def _ends_within(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Waits in short spells: a signal that lands on another thread does not wake this one."""
    waiter = threading.Thread(target=process.wait, daemon=True)
    deadline = time.monotonic() + seconds
    waiter.start()
    while waiter.is_alive() and (left := deadline - time.monotonic()) > 0:
        waiter.join(min(left, 0.2))
    return not waiter.is_alive()


def cancel(group: str) -> None:
    """End this group's runs, and let no more of them start."""
    with _lock:
        _cancelled.add(group)
        doomed = [tree for tree, own in _running.items() if own == group]
    for tree in doomed:
        tree.end()


def is_cancelled(group: str) -> bool:
    return group in _cancelled


def no_forks() -> contextlib.AbstractContextManager[Any]:
    """No run starts during this block."""
    return _lock


def _watcher() -> subprocess.Popen[bytes]:
    if os.getpid() not in _watchers:
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = [sys.executable, "-I", "-S", reaper.__file__]
        watcher = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, start_new_session=True, **quiet)
        _watchers[os.getpid()] = watcher
        atexit.register(_dismiss, watcher)
    return _watchers[os.getpid()]


def _notify(watcher: subprocess.Popen[bytes], *fields: object) -> None:
    assert watcher.stdin
    with contextlib.suppress(OSError, ValueError):  # runs can do without their watcher
        watcher.stdin.write(f"{json.dumps(fields)}\n".encode())


def _dismiss(watcher: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(subprocess.TimeoutExpired, OSError, ValueError):
        watcher.communicate(timeout=2)
