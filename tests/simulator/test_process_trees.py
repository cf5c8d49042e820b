"""A time-out, an interrupt and the parent's death each end everything that a run has started."""

import contextlib
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import is_running, script, wait_until

import stochopt as so


def two_deep(leaves_the_group=False):
    """A command whose own child writes its id to the file `pid`, and hangs."""
    child = "import os, signal, time; signal.signal(15, signal.SIG_IGN); "
    child += f"open({str(Path('pid').absolute())!r}, 'w').write(str(os.getpid())); time.sleep(600)"
    return script(
        f"import subprocess; subprocess.run({script(child)!r}, start_new_session={leaves_the_group})", "{{a}}"
    )


def started():
    wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
    return Path("pid").read_text()


@contextlib.contextmanager
def parent(code):
    with subprocess.Popen(
        [sys.executable, "-c", f"import stochopt as so\n{code}"], stdin=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("leaves_the_group", [False, True] if sys.platform == "linux" else [False])
def test_a_time_out(leaves_the_group):
    for seconds in (1, 4, 16):  # a slow machine may not have started the child by then
        with pytest.raises(so.RunFailed, match=f"timed out after {seconds} s"):
            so.Simulator(two_deep(leaves_the_group), timeout=seconds)({"a": 1})
        if Path("pid").exists():
            break
    wait_until(lambda: not is_running(started()), 10)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt(workers):
    sender = threading.Thread(target=lambda: (started(), signal.raise_signal(signal.SIGTERM)))
    sender.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        so.minimize(so.Simulator(two_deep()), {"a": (0, 1)}, budget=1, workers=workers)
    sender.join()
    assert caught.value.result.nfailed == 0
    wait_until(lambda: not is_running(started()), 10)


def test_the_parents_death_ends_a_simulator():
    with parent(f"so.minimize(so.Simulator({two_deep()!r}), {{'a': (0, 1)}})"):
        assert is_running(pid := started())
    wait_until(lambda: not is_running(pid), 10)


def test_the_parents_death_ends_a_process_worker():
    hang = "def f(x):\n import os, pathlib, time; pathlib.Path('pid').write_text(str(os.getpid())); time.sleep(600)\n"
    with parent(hang + "so.minimize(f, [(0, 1)], budget=1, workers=1, executor='processes')"):
        assert is_running(pid := started())
    wait_until(lambda: not is_running(pid), 10)
