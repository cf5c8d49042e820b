import gc
import itertools
import os
import shutil
from pathlib import Path

# Set before NumPy loads: the tests' matrices are small, and several processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The modules and the thousands of tests live to the end, so the garbage collector need not visit them again."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("stochopt.storage.database._SYNCHRONOUS", "OFF")  # no test cuts the power
    monkeypatch.setattr("stochopt.running.runner._GRACE", 0.0)  # signals are tested on a process of its own


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """A study that is given no seed gets the same one each time that its test runs."""
    monkeypatch.setattr("stochopt.engine.problem._fresh_seed", itertools.count(1).__next__)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and gives its exit status, stdout and stderr."""
    from stochopt.cli import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    environment = {name: value for name, value in os.environ.items() if name != "TMPDIR"}  # too long for its socket
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), env=environment)


@pytest.fixture
def opened(browser):
    """Opens a file. The test fails if the page then logs an error, opens a dialog or asks for anything."""
    events, addresses, pages = [], [], []

    def open_page(path, width=1400, may_log=False, **options):
        page = browser.new_page(viewport={"width": width, "height": 1600}, **options)
        for event in ["pageerror", "dialog", "request"] + ([] if may_log else ["console"]):
            page.on(event, lambda happened: events.append(getattr(happened, "url", happened)))
        addresses.append(Path(path).absolute().as_uri())
        pages.append(page)
        page.goto(addresses[-1])
        return page

    yield open_page
    for page in pages:
        page.close()
    assert events == addresses
