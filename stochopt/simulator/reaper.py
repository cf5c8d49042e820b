"""Ends a run's whole process tree.

Run as a script, it watches over its parent's runs: when the parent dies, however it dies, its stdin
closes, and it ends the runs that are left. It uses the standard library alone, to start at once.
"""

import contextlib
import json
import os
import shutil
import signal
import sys

MARK = "STOCHOPT_RUN"  # in the environment, where it also finds descendants that left the process group


def kill_tree(pid: int, token: str | None) -> None:
    if sys.platform == "win32":  # where a job object ends it
        return
    with contextlib.suppress(OSError):
        os.killpg(pid, signal.SIGKILL)
    mark = f"{MARK}={token}".encode()
    for entry in filter(str.isdigit, os.listdir("/proc") if token and sys.platform == "linux" else ()):
        with contextlib.suppress(OSError), open(f"/proc/{entry}/environ", "rb") as environment:
            if mark in environment.read().split(b"\0"):
                os.kill(int(entry), signal.SIGKILL)


def main() -> None:
    """Each line is the JSON of [token, pid, folder] when a run starts, and of [token] when it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows sends Ctrl-C to the whole console
    running = {}
    for token, *run in map(json.loads, sys.stdin):
        running[token] = run
        if not run:
            del running[token]
    for token, (leader, folder) in running.items():
        kill_tree(leader, token)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
