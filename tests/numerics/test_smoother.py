import tracemalloc

import aquifer
import numpy as np
import pytest
from scipy.optimize import least_squares, lsq_linear
from smoothing import Linear, extended, members_of, smooth

from stochopt.numerics.smoother import can_move, next_points
from stochopt.numerics.smoother_plan import plan
from stochopt.numerics.smoother_runs import FOLDS, Ensemble, Prior, Runs, fold_of, progress_of

long = pytest.mark.long


@pytest.mark.parametrize(
    ("problem", "budget"),
    [
        (Linear(3, 20), 20),
        (Linear(3, 20, signal=3000), 60),
        (Linear(30, 20, length=5), 200),
        (Linear(30, 60, signal=3000), 200),
        (Linear(2, 5000), 40),
        pytest.param(Linear(300, 10), 4000, marks=long),
    ],
)
def test_the_members_of_a_linear_model_are_exact_draws_from_its_posterior(problem, budget):
    assert problem.errors(*problem.solve(budget)).max() < 0.01


def test_the_mean_and_the_covariance_match_the_closed_form():
    problem = Linear(3, 20, length=2)
    ensemble = problem.ensemble(1000)
    members = members_of(smooth(problem.residuals, ensemble, problem.prior, rounds=2), ensemble)
    mean, covariance = problem.posterior()
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (members - mean).T)
    assert whitened.mean(axis=1) == pytest.approx(np.zeros(3), abs=0.1)
    assert np.cov(whitened) == pytest.approx(np.eye(3), abs=0.15)


@pytest.mark.parametrize(
    ("signal", "bend"),
    [(3, 0.1), pytest.param(3000, 0.1, marks=pytest.mark.long), pytest.param(300, 0.5, marks=pytest.mark.long)],
)
def test_the_members_of_a_curved_model_reach_their_own_minima(signal, bend):
    problem = Linear(3, 20, signal)

    def curved(x):
        return np.expm1(bend * x) / bend + bend * x * np.roll(x, 1) / 2

    def residuals(x):
        return problem.residuals(problem.truth + curved(x) - curved(problem.truth))

    ensemble = problem.ensemble(33)
    members = members_of(smooth(residuals, ensemble, problem.prior, rounds=6), ensemble)
    exact = np.array(
        [
            least_squares(lambda x, x0, e: np.append(residuals(x) + e, x - x0), problem.truth, args=pair).x
            for pair in zip(*ensemble)
        ]
    )
    assert np.abs((members - exact) / exact.std(axis=0)).max() < 0.2


@pytest.mark.parametrize(
    ("m", "signal"),
    [(40, 30), pytest.param(10, 30, marks=pytest.mark.long), pytest.param(40, 3, marks=pytest.mark.long)],
)
def test_many_independent_parameters_neither_collapse_nor_scatter(m, signal):
    problem = Linear(1000, m, signal)
    members = members_of(*problem.solve(200))
    assert 0.9 < members.var(axis=0, ddof=1).mean() < 2
    assert aquifer.share_held(members, problem.truth) > 0.87


def test_blocks_find_a_few_strong_parameters_among_thousands():
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((20, 3000)) * np.where(np.arange(3000) < 10, 3, 0.02)
    data = matrix @ rng.standard_normal(3000) + rng.standard_normal(20)
    ensemble = Ensemble(rng.standard_normal((30, 3000)), rng.standard_normal((30, 20)))

    def misfit_and_spread(blocks):
        members = members_of(smooth(lambda x: matrix @ x - data, ensemble, Prior(lambda v: v, blocks), 4), ensemble)
        return np.mean((members @ matrix.T - data) ** 2), members[:, 10:].std(axis=0, ddof=1).mean()

    misfit, spread = misfit_and_spread((np.arange(3000) + 990) // 1000)
    assert misfit < 3
    assert spread == pytest.approx(1, abs=0.03)
    assert misfit_and_spread(np.zeros(3000, int))[0] > 3 * misfit


@long
def test_the_aquifers_intervals_hold():
    prior = Prior(lambda rows: rows @ aquifer.correlation(), np.zeros(aquifer.SIDE**2, int))
    count, rounds = plan(200)
    held, misfits = [], []
    for seed in range(200, 208):
        truth, data = aquifer.truth_and_data(seed)
        rng = np.random.default_rng(seed)
        ensemble = Ensemble(aquifer.draw(rng, count), rng.standard_normal((count, len(data))))
        runs = smooth(lambda x, data=data: (aquifer.heads(x) - data) / aquifer.SIGMA, ensemble, prior, rounds)
        held.append(aquifer.share_held(members_of(runs, ensemble), truth))
        misfits.append(np.median(runs.misfits()[progress_of(runs, ensemble).rows]) / len(data))
    assert 0.85 < np.mean(held) < 0.95
    assert np.mean(misfits) < 3


def test_free_parameters_make_up_for_those_at_a_bound():
    problem = Linear(6, 4)
    prior = problem.prior._replace(low=np.full(6, -0.7), high=np.full(6, 0.7))
    ensemble = problem.ensemble(20)
    runs = smooth(problem.residuals, ensemble, prior, rounds=3)
    assert np.abs(runs.points).max() <= 0.7

    stacked = np.vstack([problem.matrix, np.eye(6)])
    exact = [lsq_linear(stacked, np.append(problem.data - e, x0), (-0.7, 0.7)).x for x0, e in zip(*ensemble)]
    clipped = np.clip(problem.exact_members(ensemble), -0.7, 0.7)
    assert np.abs(members_of(runs, ensemble) - exact).mean() < 0.25 * np.abs(clipped - exact).mean()


def test_a_prior_of_low_rank_keeps_the_members_in_its_span():
    problem = Linear(200, 10)
    root = problem.draw(8) / np.sqrt(8)
    ensemble = Ensemble(problem.rng.standard_normal((25, 8)) @ root, problem.rng.standard_normal((25, 10)))
    runs = smooth(problem.residuals, ensemble, problem.prior._replace(correlate=lambda v: v @ root.T @ root), 4)

    cross = problem.matrix @ root.T @ root
    gain = np.linalg.solve(cross @ problem.matrix.T + np.eye(10), cross)
    exact = ensemble.draws - (ensemble.draws @ problem.matrix.T - problem.data + ensemble.perturbations) @ gain
    assert members_of(runs, ensemble) == pytest.approx(exact, abs=0.01)


def first_round(problem, count=20):
    ensemble = problem.ensemble(count)
    return extended(None, problem.residuals, ensemble.draws, np.arange(count)), ensemble


def test_a_fold_moves_alone_as_it_does_with_the_rest_and_nothing_given_is_changed():
    problem = Linear(50, 10, length=5)
    runs, ensemble = first_round(problem)
    for array in (*runs[:3], *ensemble):
        array.flags.writeable = False
    everyone = np.arange(20)
    fold = everyone[fold_of(everyone) == 2]
    together = next_points(runs, ensemble, problem.prior, everyone)
    assert np.array_equal(next_points(runs, ensemble, problem.prior, fold), together[fold])


def test_a_member_is_not_moved_by_the_runs_of_its_own_fold():
    problem = Linear(50, 10, length=5)
    runs, ensemble = first_round(problem)

    def step_after_changing(member):
        residuals = runs.residuals.copy()
        residuals[member] *= 1.1
        return next_points(runs._replace(residuals=residuals), ensemble, problem.prior, np.array([0]))

    assert np.array_equal(step_after_changing(FOLDS), step_after_changing(2 * FOLDS))
    assert not np.allclose(step_after_changing(FOLDS), step_after_changing(1))


@pytest.mark.parametrize("outcome", [np.nan, np.inf, 1e200, 1e6, 20.0])
def test_a_run_that_fails_or_is_much_worse_is_retried_with_half_the_step(outcome):
    problem = Linear(3, 20)
    runs, ensemble = first_round(problem)
    member = np.argsort(runs.misfits())[10:11]
    start = runs.points[member]
    first = tried = next_points(runs, ensemble, problem.prior, member)
    for share in (0.5, 0.25):
        runs = extended(runs, lambda x: np.full(20, outcome), tried, member)
        tried = next_points(runs, ensemble, problem.prior, member)
        assert tried - start == pytest.approx(share * (first - start))


def test_a_member_whose_first_run_is_wild_recovers_and_does_not_mislead_the_others():
    problem = Linear(3, 20)
    runs, ensemble = first_round(problem)
    runs.residuals[7] = 1e12
    assert problem.errors(smooth(problem.residuals, ensemble, problem.prior, 2, runs), ensemble).max() < 0.01


@pytest.mark.long
def test_members_move_in_any_order_while_a_fifth_of_the_runs_fail():
    problem = Linear(10, 20, signal=30)
    runs, ensemble = first_round(problem)

    def unreliable(point):
        if problem.rng.random() < 0.2:
            return np.full(20, np.nan)
        return problem.residuals(point)

    for _ in range(40):
        members = problem.rng.choice(20, 4, replace=False)
        runs = extended(runs, unreliable, next_points(runs, ensemble, problem.prior, members), members)
    assert np.median(problem.errors(runs, ensemble)) < 0.01


def test_new_members_start_from_what_has_been_learnt():
    problem = Linear(10, 20, signal=30)
    runs, old = problem.solve(100)
    ensemble = Ensemble(*map(np.concatenate, zip(old, problem.ensemble(10))))
    runs = smooth(problem.residuals, ensemble, problem.prior, 1, runs)
    assert len(runs.members) == 110
    assert problem.errors(runs, ensemble).max() < 0.01


def test_a_model_that_ignores_its_parameters_leaves_the_prior():
    problem = Linear(4, 3, signal=0)
    runs, ensemble = problem.solve(30)
    assert np.array_equal(members_of(runs, ensemble), ensemble.draws)


def test_a_member_cannot_move_until_three_of_other_folds_have_run():
    problem = Linear(3, 5)
    runs, ensemble = first_round(problem, count=4)
    assert can_move(runs, 0)
    runs.residuals[3] = np.nan
    assert not can_move(runs, 0)
    with pytest.raises(ValueError, match="at least 3 members, and there are 2"):
        next_points(runs, ensemble, problem.prior, np.array([0]))


@pytest.mark.parametrize(("k", "m"), [(50_000, 5), (5, 50_000)])
def test_a_step_needs_little_more_memory_than_the_runs_and_one_product_with_the_prior(k, m):
    rng = np.random.default_rng(0)
    ensemble = Ensemble(rng.standard_normal((50, k)), rng.standard_normal((50, m)))
    runs = Runs(ensemble.draws, ensemble.draws[:, :5] @ rng.standard_normal((5, m)), np.arange(50))
    products = []
    prior = Prior(lambda rows: products.append(len(rows)) or rows, np.arange(k))

    tracemalloc.start()
    next_points(runs, ensemble, prior, np.arange(0, 50, FOLDS))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < runs.points.nbytes + runs.residuals.nbytes
    assert products == [5]
