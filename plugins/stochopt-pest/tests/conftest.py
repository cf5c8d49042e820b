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
