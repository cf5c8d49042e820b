import signal
import subprocess
import sys
import time

import psutil
import pytest


def _wait_until(condition):
    deadline = time.monotonic() + 60  # only so that a failure cannot hang the suite
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


@pytest.fixture
def wait_until():
    return _wait_until


@pytest.fixture
def wait_until_gone():
    def is_gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return lambda processes: _wait_until(lambda: all(map(is_gone, processes)))


@pytest.fixture
def python(tmp_path, monkeypatch):
    """Starts Python in the test's folder, as a shell would."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a killed run leaves its folder
    started = []

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        # A shell's background job passes on an ignored SIGINT.
        own = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
        options = pipes if sys.platform == "win32" else pipes | own
        started.append(subprocess.Popen([sys.executable, *arguments], cwd=tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def address():
    """A cluster of two workers, to join."""
    from stochopt_dask import local

    with local.cluster(2) as address:
        yield address


@pytest.fixture
def joined(address):
    return {"executor": {"name": "dask", "address": address}, "workers": 2, "seed": 1, "progress": False}


@pytest.fixture
def client(address):
    from distributed import Client

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client
