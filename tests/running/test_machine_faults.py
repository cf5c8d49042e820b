"""A fault of the machine spends no trial, teaches the search nothing, and loses no result."""

import errno
import itertools
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest
from support import needs_posix, script, sphere, wait_until

import stochopt as so
from stochopt.engine.study import engine_of

SPACE = {"a": (0, 1)}
OPTIONS = {"method": "random", "budget": 6, "seed": 1, "path": "study.db"}
SQUARE = "import os, sys; x = float(sys.argv[1])\nif os.path.exists(sys.argv[2]): %s\nprint(x * x)"


def simulator(fault):
    """It has the fault once the file `faulty` exists."""
    return so.Simulator(script(SQUARE % fault, "{{a}}", os.path.abspath("faulty")))


def after_two(action):
    count = itertools.count(1)
    return lambda trial: action() if next(count) == 2 else None


def assert_goes_on_as_if_unbroken(f, space=SPACE):
    stopped = so.Study.open("study.db").result()
    assert stopped.nfev >= 2 and stopped.nfailed == 0
    resumed, unbroken = (so.minimize(f, space, **OPTIONS | {"path": path}) for path in ("study.db", None))
    assert [t.value for t in resumed.trials] == [t.value for t in unbroken.trials]


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("words", ["No space left on device", "Disk quota exceeded"])
def test_a_program_that_complains_of_the_disk(words, workers):
    f = simulator(f"sys.exit('write error: {words}')")
    with pytest.raises(so.StochoptError, match=words):
        so.minimize(f, SPACE, **OPTIONS, workers=workers, callback=after_two(Path("faulty").touch))
    Path("faulty").unlink()
    assert_goes_on_as_if_unbroken(f)


def test_a_run_folder_that_cannot_be_made(monkeypatch):
    Path("scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", os.path.abspath("scratch"))
    with pytest.raises(so.StochoptError, match="Runs cannot be made in .*scratch"):
        so.minimize(simulator("pass"), SPACE, **OPTIONS, callback=after_two(Path("scratch").rmdir))
    Path("scratch").mkdir()
    assert_goes_on_as_if_unbroken(simulator("pass"))


@pytest.fixture
def small_disk():
    Path("disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", "disk"]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs Linux, and root")
    yield Path("disk").absolute()
    subprocess.run(["umount", "--lazy", "disk"], check=True)


def fill(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(2**21))


def test_a_full_disk_that_cuts_an_output_short_in_silence(small_disk, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(small_disk))
    code = "import sys\ntry: open('out', 'wb', 0).write(sys.argv[1].encode())\nexcept OSError: pass"
    f = so.Simulator(script(code, "{{a}}"), output={"file": "out"})
    with pytest.raises(so.StochoptError, match="No space left on device"):
        so.minimize(f, SPACE, **OPTIONS, callback=after_two(lambda: fill(small_disk)))
    (small_disk / "filler").unlink()
    assert_goes_on_as_if_unbroken(f)


def test_a_result_that_the_full_database_cannot_take_is_not_run_again(small_disk):
    def f(x):
        runs.append(x[0])
        if len(runs) == 3:
            fill(small_disk)
        return sphere(x)

    runs, options = [], OPTIONS | {"path": small_disk / "study.db"}
    with pytest.raises(so.StorageError, match="free disk space"):
        so.minimize(f, [(0, 1)], **options)
    (small_disk / "filler").unlink()
    assert so.minimize(f, [(0, 1)], **options).nfev == len(runs) == 6


def test_a_python_models_full_disk_is_not_skipped_as_a_failure():
    def f(x):
        if Path("faulty").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return sphere(x)

    with pytest.raises(OSError, match="No space"):
        so.minimize(f, [(0, 1)], **OPTIONS, on_error="skip", callback=after_two(Path("faulty").touch))
    Path("faulty").unlink()
    assert_goes_on_as_if_unbroken(f, [(0, 1)])


@needs_posix
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("death", ["os.kill(os.getpid(), 15)", "sys.exit(1)"], ids=["killed", "it exits tidily"])
def test_a_signal_that_reaches_the_simulator_first(death, workers, monkeypatch):
    def send():
        wait_until(Path("died").exists)
        time.sleep(0.3)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("stochopt.running.runner._GRACE", 30)
    f, sender = simulator(f"open({os.path.abspath('died')!r}, 'w'); {death}"), threading.Thread(target=send)
    sender.start()
    with pytest.raises(KeyboardInterrupt):
        so.minimize(f, SPACE, **OPTIONS, workers=workers, callback=after_two(Path("faulty").touch))
    sender.join()
    Path("faulty").unlink()
    assert_goes_on_as_if_unbroken(f)


@needs_posix
def test_a_run_that_is_killed_from_outside_gets_one_more_try():
    once = simulator("os.remove(sys.argv[2]); os.kill(os.getpid(), 15)")
    assert so.minimize(once, SPACE, **OPTIONS, callback=after_two(Path("faulty").touch)).nfailed == 0
    Path("faulty").touch()
    assert "signal 15" in so.minimize(simulator("os.kill(os.getpid(), 15)"), SPACE, budget=1).message


def test_a_wait_for_a_viewers_lock_is_announced_can_be_stopped_and_keeps_the_result(monkeypatch, caplog):
    def f(x):
        runs.append(x[0])
        if len(runs) == 3:
            viewer.execute("BEGIN").execute("SELECT * FROM trials").fetchall()
            sender.start()
        return sphere(x)

    def send():
        wait_until(lambda: "Waiting for another program" in caplog.text)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("stochopt.storage.locks._LONG", 0.1)
    runs, sender = [], threading.Thread(target=send)
    so.Study([(0, 1)], **OPTIONS)
    with (
        closing(sqlite3.connect("study.db", isolation_level=None)) as viewer,
        pytest.raises(KeyboardInterrupt),
    ):
        so.minimize(f, [(0, 1)], **OPTIONS)
    sender.join()
    assert so.minimize(f, [(0, 1)], **OPTIONS).nfev == len(runs) == 6


@needs_posix
def test_a_loop_that_comes_through_a_link_leaves_the_first_loops_trial_alone():
    def f(x):
        other = so.Study.open("link.db")
        engine_of(other).take_back()
        holders.extend(trial.holder for trial in other.pending)
        return sphere(x)

    holders = []
    Path("link.db").symlink_to("study.db")
    so.minimize(f, [(0, 1)], **OPTIONS)
    assert len(holders) == 6 and None not in holders


@needs_posix
def test_a_file_system_without_locks_is_named_with_a_way_on(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    class Lockless(sqlite3.Connection):
        def execute(self, statement, *values):
            if statement.startswith("BEGIN"):
                error = sqlite3.OperationalError("disk I/O error")
                error.sqlite_errorname = "SQLITE_IOERR_LOCK"
                raise error
            return super().execute(statement, *values)

    def connect(target, *arguments, real=sqlite3.connect, **options):
        return real(target, *arguments, **options, factory=sqlite3.Connection if "nolock" in str(target) else Lockless)

    monkeypatch.setattr("fcntl.lockf", refuse)
    monkeypatch.setattr("sqlite3.connect", connect)
    with pytest.raises(so.StorageError, match="has no locks.*STOCHOPT_NO_LOCKS=1"):
        so.minimize(sphere, [(0, 1)], **OPTIONS)
    monkeypatch.setenv("STOCHOPT_NO_LOCKS", "1")
    assert so.minimize(sphere, [(0, 1)], **OPTIONS).nfev == 6


def test_a_lock_file_that_cannot_be_removed_does_no_harm(monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "The file is being used by another process")

    monkeypatch.setattr(Path, "unlink", refuse)
    assert so.minimize(sphere, [(0, 1)], **OPTIONS).nfev == 6
