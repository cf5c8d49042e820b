import math

import pytest


@pytest.fixture(autouse=True)
def without_rests(monkeypatch):
    """So that the page is current at each request."""
    monkeypatch.setattr("stochopt.watch.watcher._SHARE_OF_A_CORE", math.inf)
