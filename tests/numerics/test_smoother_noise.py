import aquifer
import numpy as np
import pytest
from smoothing import Linear, extended, smooth

from stochopt.numerics.smoother_noise import estimate_noise
from stochopt.numerics.smoother_runs import Ensemble, Prior


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_each_groups_noise_is_found_in_any_unit(unit):
    groups = np.repeat([7, 3], 200)
    sigma = np.where(groups == 7, 0.01, 2.0)
    problem = Linear(5, 400, sigma=sigma)
    runs = extended(None, lambda x: unit * problem.residuals(x), problem.draw(20), np.arange(20))
    assert estimate_noise(runs, problem.prior, groups) == pytest.approx(unit * sigma, rel=0.15)


def test_few_parameters_leave_the_classical_estimate():
    problem = Linear(4, 30, signal=100, sigma=0.3)
    runs, _ = problem.solve(60, groups=np.zeros(30, int))
    squares = np.linalg.lstsq(problem.matrix, problem.data, rcond=None)[1][0]
    assert runs.noise[0] == pytest.approx(np.sqrt(squares / (30 - 4 - 1)), rel=0.01)  # the flat prior costs one more


def test_the_noise_is_found_when_parameters_outnumber_observations():
    problem = Linear(200, 80, signal=3, length=100, sigma=1.5)
    runs, _ = problem.solve(150, groups=np.zeros(80, int))
    assert runs.noise[0] == pytest.approx(1.5, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_noise_that_the_data_cannot_show_does_not_go_to_zero(seed):
    problem = Linear(20, 5, signal=10, seed=seed)
    runs = extended(None, problem.residuals, problem.draw(40), np.arange(40))
    assert 1 < estimate_noise(runs, problem.prior, np.zeros(5, int))[0] < 20


def test_exact_data_and_a_group_of_one_row_give_finite_noise():
    problem = Linear(3, 20, sigma=0)
    runs, _ = problem.solve(40, groups=(np.arange(20) == 0).astype(int))
    assert np.isfinite(runs.noise).all()
    assert 0 < runs.noise[1] < 1e-4


@pytest.mark.long
def test_the_aquifers_noise_is_found():
    prior = Prior(lambda rows: rows @ aquifer.correlation(), np.zeros(aquifer.SIDE**2, int))
    ratios = []
    for seed in range(200, 208):
        _, data = aquifer.truth_and_data(seed)
        rng = np.random.default_rng(seed)
        ensemble = Ensemble(aquifer.draw(rng, 33), rng.standard_normal((33, 40)))
        runs = smooth(lambda x, data=data: aquifer.heads(x) - data, ensemble, prior, 6, groups=np.zeros(40, int))
        ratios.append(runs.noise[0] / aquifer.SIGMA)
    assert np.median(ratios) == pytest.approx(1, abs=0.25)
    assert min(ratios) > 0.5 and max(ratios) < 2
