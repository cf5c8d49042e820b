"""Kim, "Iterated Grid Search Algorithm on Unimodal Criteria"."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import long_but, points, sphere

import stochopt as so
from stochopt.families.grids.courses import StarTicks

GOLDEN = (5**0.5 - 1) / 2
CAUCHY = [
    ([3.070262, 4.365707, 55.482076, 2.034943], 3.073728),
    ([1.653661, 3.003110, 20.040370, 4.245578, 2.657971, -2.901410], 2.748044),
    ([3.7782344, -63.6883914, 1.8148006, 0.9789462, -0.2013178, 2.3818271, 1.0139688, 0.9857537], 1.273712),
]
DESIGN, TARGET = np.array([[1, 2], [1.0001, 2], [1.0002, 2]]), np.array([2, 3, 4])
WIDE = [(0, 1e5), (-1e5, 0)]


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize(("method", "n"), [("igs", 2), ("three-point", 3)])
def test_the_survivor_is_never_recomputed(method, n, k):
    result = so.minimize(sphere, [(-2, 3)] * k, method=method, budget=1000, stop=so.stopping.Rounds(20))
    assert result.nfev == 20 * n**k + 1 - 20 == so.analysis.grid_cost(method, k, rounds=20)


@pytest.mark.parametrize("method", [so.method("igs", ratio=2 / 3), "dichotomous", "golden-section", "sigs"])
def test_the_cost_is_known_before_the_run(method):
    result = so.minimize(sphere, [(0, 1)] * 2, method=method, budget=1000, stop=so.stopping.SmallRegion(1e-3))
    cost = so.analysis.grid_cost(method, 2, shrink=1e-3)
    assert cost * (0.6 if method in ("sigs",) else 0.95) <= result.nfev <= cost
    assert result.x == pytest.approx([0.3, 0.3], abs=1e-3)


def test_the_first_points_are_the_papers():
    def first(method, n):
        return points(so.minimize(sphere, [(0, 1)], method=method, budget=n))[:, 0]

    assert first("golden-section", 2) == pytest.approx([1 - GOLDEN, GOLDEN])
    assert first("dichotomous", 2) == pytest.approx([0.49, 0.51])
    assert first("grid", 9) == pytest.approx(np.arange(1, 10) / 10)


def test_the_widest_side_decides_when_to_stop():
    result = so.minimize(
        lambda x: (x[0] - 0.3) ** 2 + (x[1] - 70) ** 2,
        [(0, 1), (0, 100)],
        method=so.method("igs", tolerance=0.01),
    )
    assert result.nfev == so.analysis.grid_cost("igs", 2, shrink=0.01 / 100)


def test_sigs_decides_each_axis_by_itself():
    centre = np.array([0.8, 0.9, 0.7])

    class SingleBest:  # step 2 as it is printed
        def update(self, search, round):
            ticks, upward = round.get(StarTicks).ticks, np.arange(1, 4) == round.order()[0]
            search.region_low, search.region_high = np.where(upward, ticks[1::2], ticks[::2])

    def miss(method):
        return np.abs(
            so.minimize(lambda x: np.sum((x - centre) ** 2), [(0, 1)] * 3, method=method, budget=160).x - centre
        ).max()

    assert miss("sigs") < 1e-6
    assert miss(so.Method(seeds="region-middle", course="star", compass=SingleBest())) > 0.05


def test_sigs_finds_a_30_dimensional_sphere():
    centre = np.random.default_rng(1).uniform(-4, 4, 30)
    result = so.minimize(lambda x: np.sum((x - centre) ** 2), [(-5, 5)] * 30, method="sigs", budget=775)
    assert np.linalg.norm(result.x - centre) < 1e-3


@pytest.mark.parametrize(("condition", "found"), [(1, 100), (3, 96), (10, 40), (100, 3)])
@pytest.mark.long
def test_igs_on_rotated_quadratics(condition, found):
    rng, hits = np.random.default_rng(condition), 0
    for _ in range(40):
        turn = stats.ortho_group.rvs(2, random_state=rng)
        matrix, centre = turn @ np.diag([1, condition]) @ turn.T, rng.uniform(-0.8, 0.8, 2)
        result = so.minimize(
            lambda x, m=matrix, c=centre: (x - c) @ m @ (x - c), [(-1, 1)] * 2, method="igs", budget=76
        )
        hits += np.abs(result.x - centre).max() < 1e-3
    assert stats.fisher_exact([[hits, 40 - hits], [found, 100 - found]]).pvalue > 0.001


@pytest.mark.parametrize(("ratio", "end"), [(2 / 3, [66670, -33337]), (GOLDEN, [76388, -38197])])
def test_igs_misses_the_ill_conditioned_regression(ratio, end):
    result = so.calibrate(lambda b: DESIGN @ b, WIDE, TARGET, method=so.method("igs", ratio=ratio), budget=600)
    assert result.x == pytest.approx(end, rel=2e-4)


def test_calibrate_gets_it_right():
    assert so.calibrate(lambda b: DESIGN @ b, WIDE, TARGET, seed=1).x == pytest.approx([10000, -4999], rel=1e-7)


@pytest.mark.parametrize(("sample", "estimate"), CAUCHY)
@pytest.mark.parametrize("method", long_but(["igs", "auto"], quick=["igs"]))
def test_the_cauchy_location(sample, estimate, method):
    fit = so.calibrate(
        lambda x: np.repeat(x, len(sample)), [(-10, 10)], sample, criterion="cauchy", method=method, seed=1, budget=200
    )
    assert fit.x[0] == pytest.approx(estimate, abs=2e-6)


@pytest.mark.long
def test_the_best_order_statistic_with_a_fresh_sample_at_each_call():
    rng, runs = np.random.default_rng(1), 120

    def model(x):
        return stats.norm._cdf((rng.normal(1, 2**0.5, 20) - x[0]) / 2**0.5)

    options = {
        "criterion": "best-order-statistic",
        "method": so.method("igs", ratio=2 / 3, tolerance=0.01),
        "noisy": True,
    }
    fits = [so.calibrate(model, [(-1, 3)], np.zeros(20), **options).x[0] for _ in range(runs)]
    assert np.mean(fits) == pytest.approx(1.01, abs=3 * 0.31 * (2 / runs) ** 0.5)
    assert np.std(fits) == pytest.approx(0.31, abs=3 * 0.31 * (1 / runs) ** 0.5)


def test_piecewise_igs_finds_what_igs_misses():
    def f(x):
        return min((x[0] - 1) ** 2, 30 * (x[0] - 9.3) ** 2 - 1)

    assert so.minimize(f, [(0, 10)], method="igs").x[0] == pytest.approx(1, abs=1e-6)
    exact = optimize.brute(f, [(0, 10)], Ns=200)
    assert so.minimize(f, [(0, 10)], method=so.method("piecewise-igs", pieces=4)).x == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("method", ["igs", "three-point", "piecewise-igs", "grid"])
def test_a_grid_too_large_is_refused_before_any_run(method):
    for start in (
        lambda: so.Study([(0, 1)] * 30, method=method, budget=1000),
        lambda: so.minimize(pytest.fail, [(0, 1)] * 30, method=method),
    ):
        with pytest.raises(ValueError, match=r"\^30 = \d+ runs.*'sigs'"):
            start()
