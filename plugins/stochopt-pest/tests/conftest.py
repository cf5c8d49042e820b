import itertools
import warnings

import pytest
from cases import write_case
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def pyemu():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its own, about pandas and optional packages
        import pyemu

        yield pyemu


@pytest.fixture
def pst(tmp_path):
    return write_case(tmp_path / "a café")


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """A study that is given no seed gets the same one each time that its test runs."""
    monkeypatch.setattr("stochopt.engine.problem._fresh_seed", itertools.count(1).__next__)
