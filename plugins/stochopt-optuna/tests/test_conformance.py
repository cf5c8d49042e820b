"""Optuna's own tests for samplers."""

import pytest
from optuna.testing import pytest_samplers as suite
from stochopt_optuna import StochoptSampler


class TestConformance(suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase):
    @pytest.fixture(params=["auto", "cma-es"])  # one never waits for values, and one does
    def sampler(self, request):
        return lambda: StochoptSampler(request.param, seed=1)
