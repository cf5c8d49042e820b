import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from building import build_room, build_tank
from room import write, write_tables


@pytest.fixture(scope="session")
def built_room(tmp_path_factory):
    if not shutil.which("omc"):
        pytest.skip("OpenModelica's omc is not on the PATH")
    return build_room(tmp_path_factory.mktemp("room"))


@pytest.fixture(scope="session")
def built_tank(tmp_path_factory):
    if os.name != "posix" or not shutil.which("cc"):
        pytest.skip("there is no POSIX C compiler, cc, on the PATH")
    return build_tank(tmp_path_factory.mktemp("tank"))


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def room(built_room, tmp_path):
    write_tables(tmp_path)
    return Path(shutil.copy(built_room, tmp_path))


@pytest.fixture
def tank(built_tank, tmp_path):
    """With levels that were measured where k is 0.7."""
    times = np.linspace(0, 4, 21)
    levels = 2 * np.exp(-0.7 * times) + np.random.default_rng(2).normal(0, 0.01, len(times))
    write(tmp_path / "levels.csv", time=times, level=levels)
    return Path(shutil.copy(built_tank, tmp_path))


@pytest.fixture
def temporary(tmp_path):
    """The temporary directory of the processes that `python` starts."""
    (tmp_path / "temporary").mkdir()
    return tmp_path / "temporary"


@pytest.fixture
def python(temporary):
    """Runs Python with these arguments, and gives what it printed."""

    def run(*arguments, status=0):
        environment = os.environ | {"TMPDIR": str(temporary)}
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=environment)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture
def stochopt(python):
    return lambda *arguments: python("-m", "stochopt", *arguments)


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """A study that is given no seed gets the same one each time that its test runs."""
    monkeypatch.setattr("stochopt.engine.problem._fresh_seed", itertools.count(1).__next__)
