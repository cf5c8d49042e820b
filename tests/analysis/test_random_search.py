import numpy as np
import pytest
from scipy import stats
from support import sphere

import stochopt as so


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.long
def test_de_haans_interval_covers_95_percent(k):
    runs, method = 120, so.Method(seeds=so.seeds.Uniform(300), stop="rounds")
    options = {"method": method, "budget": 300, "vectorized": True}
    results = (so.minimize(lambda x: (x * x).sum(axis=1), [(-1, 1)] * k, seed=seed, **options) for seed in range(runs))
    covered = sum(low < 0 < high for low, high in map(so.analysis.de_haan_interval, results))
    assert stats.binomtest(covered, runs, 0.95).pvalue > 0.001


def test_only_the_seeds_count_and_the_sign_is_the_users():
    result = so.maximize(lambda x: -sphere(x), [(-2, 3)] * 2, method="zigzag", x0=[3, 3], budget=401, seed=1)
    second, first = np.sort(so.analysis.zigzag_matrices(result).T[:, 0])[-2:]
    assert first < result.fun
    assert so.analysis.de_haan_interval(result, 0.9) == pytest.approx((first, first + (first - second) / (1 / 0.9 - 1)))


@pytest.mark.parametrize("method", ["igs", "cma-es", so.Method(seeds="halton"), so.Method(course="chord")])
def test_a_run_without_uniform_seeds_is_refused(method):
    with pytest.raises(ValueError, match="needs independent uniform seeds.*'random'"):
        so.analysis.de_haan_interval(so.minimize(sphere, [(-2, 3)] * 2, method=method, budget=50))


@pytest.mark.parametrize("method", ["random", "zigzag"])
@pytest.mark.long
def test_as_a_stopping_rule(method):
    result = so.minimize(sphere, [(-2, 3)] * 2, method=method, budget=90000, seed=1, stop=so.stopping.DeHaan(0.05))
    low, high = so.analysis.de_haan_interval(result)
    assert high - low < 0.05 and f"within {high - low:.3g}" in result.message


@pytest.mark.parametrize("method", ["igs", "auto"])
def test_the_rule_is_refused_without_such_seeds(method):
    with pytest.raises(ValueError, match="needs 'uniform'.*seeds='uniform'"):
        so.Study([(0, 1)], method=method, stop=so.stopping.DeHaan(0.1))


def test_veall_rejects_a_local_minimum_and_not_the_global_one():
    result = so.minimize(lambda x: x[0] ** 2 + np.sin(6 * x[0]), [(-4, 4)], method="random", budget=500, seed=1)
    assert so.analysis.veall_test(result, -0.4157).rejected
    assert so.analysis.veall_test(result, -0.9350703)[:2] == (False, True)
