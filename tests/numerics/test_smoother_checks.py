import numpy as np
import pytest
from smoothing import Linear, extended

from stochopt.numerics.smoother_checks import check_spread, misfit_of_members, out_of_reach, stranded
from stochopt.numerics.smoother_runs import progress_of


def check_misfit(runs, ensemble):
    return misfit_of_members(runs.whitened(progress_of(runs, ensemble).rows))


@pytest.mark.parametrize("problem", [Linear(1, 1), Linear(3, 20, signal=3000), Linear(300, 20, length=30)])
def test_a_sound_ensemble_raises_no_alarm(problem):
    runs, ensemble = problem.solve(150)
    spread = check_spread(runs, ensemble, problem.prior)
    assert not spread.has_collapsed
    assert spread.due == pytest.approx(np.sqrt(np.diag(problem.posterior()[1]).mean()), rel=0.15)
    assert not check_misfit(runs, ensemble).is_poor
    assert len(out_of_reach(runs.residuals[: len(ensemble.draws)])) == 0


def test_the_collapse_of_a_plain_ensemble_smoother_is_noticed():
    problem = Linear(500, 20, signal=30)
    ensemble = problem.ensemble(30)
    runs = extended(None, problem.residuals, ensemble.draws, np.arange(30))
    x, y = runs.points - runs.points.mean(axis=0), runs.residuals - runs.residuals.mean(axis=0)
    gain = np.linalg.solve(y.T @ y + 29 * np.eye(20), y.T @ x)
    moved = runs.points - (runs.residuals + ensemble.perturbations) @ gain
    spread = check_spread(extended(runs, problem.residuals, moved, np.arange(30)), ensemble, problem.prior)
    assert spread.has_collapsed
    assert spread.kept == pytest.approx(np.sqrt(1 - 20 / 29), rel=0.1)  # each observation takes one of 29 directions


def test_a_sigma_that_is_three_times_too_small_gives_a_poor_fit():
    misfit = check_misfit(*Linear(3, 200, sigma=3).solve(40))
    assert misfit.is_poor
    assert misfit.median == pytest.approx(9, rel=0.25)


def test_only_observations_far_beyond_the_priors_runs_are_out_of_reach():
    rng = np.random.default_rng(0)
    spreads = np.append([5, 5, 0, 0], np.full(2000, 5))
    observed = np.append([40, -40, 10, 2], rng.normal(0, np.sqrt(26), 2000))
    assert out_of_reach(spreads * rng.standard_normal((40, 2004)) - observed).tolist() == [0, 1, 2]


@pytest.mark.parametrize("count", [1, 4, 300])
def test_only_a_member_that_fits_far_worse_than_the_rest_is_stranded(count):
    residuals = np.random.default_rng(0).normal(size=(500, count))
    residuals[7] = 8
    assert np.flatnonzero(stranded(residuals)).tolist() == [7]
