"""Optuna's own tests for samplers. Those for several objectives do not apply."""

import pytest
from optuna.testing import pytest_samplers as suite
from stochopt_optuna import StochoptSampler


class TestConformance(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.SingleOnlySamplerTestCase
):
    @pytest.fixture(params=["auto", "cma-es"])  # one never waits for values, and one does
    def sampler(self, request):
        return lambda: StochoptSampler(request.param, seed=1)
