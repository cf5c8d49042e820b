"""de Carvalho, "A generalization of the Solis-Wets method"."""

import numpy as np
import pytest
from scipy import special, stats
from support import ROOT, points, sphere

import stochopt as so

FLIGHTS = np.loadtxt(ROOT / "docs" / "examples" / "challenger.csv", delimiter=",", skiprows=2).T
CHALLENGER = [(0, 30), (-1, 1)]


def styblinski_tang(x):
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def challenger(theta):
    logit = theta[..., :1] + theta[..., 1:] * FLIGHTS[0]
    return np.sum(np.logaddexp(0, logit) - FLIGHTS[1] * logit, axis=-1)


class Scripted:
    def __init__(self, *seeds):
        self.seeds = seeds

    def draw(self, search):
        return np.array([self.seeds[search.rounds]])


def test_example_4_1():
    alpha = [[2 / 3, 1 / 3], [-1, -1 / 3], [-2, -1]]
    line = so.courses.Line(c=3, weights=lambda search, n: alpha[search.rounds], anchor="previous")
    method = so.Method(seeds=Scripted([-4, 1], [0, 0], [2, 0]), course=line)
    result = so.minimize(styblinski_tang, [(-5, 5)] * 2, method=method, x0=[-1, 4], budget=10)
    matrices = so.analysis.zigzag_matrices(result, anchor="previous")
    assert pytest.approx(np.array([[-15, -53, -58], [0, -53, -10.1235], [-19, 10, -24]]), abs=5e-5) == matrices.T
    assert pytest.approx(np.array([[-4, 1, -2, 3, -3, 2], [0, 0, 3, -2, 1, -2 / 3], [2, 0, 0, 4, 1, 2]])) == matrices.Z
    assert matrices.alpha == pytest.approx(np.array(alpha))
    with pytest.raises(ValueError, match="Round 3 is not on a line"):
        so.analysis.zigzag_matrices(result, anchor="incumbent")


def test_styblinski_tang():
    result = so.minimize(styblinski_tang, [(-5, 5)] * 2, budget=300, seed=1)
    assert result.fun == pytest.approx(-78.33233, abs=5e-6)
    assert result.x == pytest.approx([-2.903534] * 2, abs=5e-6)


def test_the_challenger_fit_and_its_standard_errors():
    fit = so.calibrate(
        lambda x: special.expit(x[0] + x[1] * FLIGHTS[0]),
        CHALLENGER,
        FLIGHTS[1],
        criterion="binomial",
        budget=60,
        seed=1,
    )
    assert fit.x == pytest.approx([15.042902, -0.232163], rel=1e-4)
    assert fit.stderr == pytest.approx([7.378636, 0.108237], rel=1e-4)


@pytest.mark.parametrize(("c", "spread"), [(2, 0.015), (4, 0.0065)])
@pytest.mark.long
def test_table_1(c, spread):
    runs, method = 12, so.method("zigzag", c=c)
    options = {"method": method, "budget": 1000 * c + 1, "vectorized": True}
    fits = np.array([so.minimize(challenger, CHALLENGER, seed=seed, **options).x for seed in range(runs)])
    # The slopes have heavy tails, so the sampling error of their spread comes from their own kurtosis.
    error = np.sqrt((stats.kurtosis(fits[:, 1]) + 2) / 4 * (1 / runs + 1 / 200))
    assert abs(np.log(fits[:, 1].std(ddof=1) / spread)) < 3 * error
    assert (np.abs(fits.mean(axis=0) - [15.042902, -0.232163]) < [0.05, 0.001] + 3 * stats.sem(fits)).all()


def test_it_starts_from_two_points_with_the_better_as_incumbent():
    result = so.minimize(sphere, [(-2, 3)] * 2, method="zigzag", budget=41, seed=1)
    matrices = so.analysis.zigzag_matrices(result)
    assert matrices.T[0, 0] == max(trial.value for trial in result.trials[:2])
    assert matrices.Z.shape == (10, 8) and ((matrices.alpha > 0) & (matrices.alpha < 1)).all()


def test_weights_outside_the_unit_interval_stay_on_the_line():
    result = so.minimize(sphere, [(-2, 3)] * 2, method=so.method("zigzag", weights=(-1, 2)), budget=201, seed=1)
    alpha = so.analysis.zigzag_matrices(result).alpha
    assert -1 <= alpha.min() < 0 and 1 < alpha.max() <= 2


def test_a_random_course_length_is_uniform_from_1_to_k():
    result = so.minimize(sphere, [(-2, 3)] * 4, method=so.method("zigzag", c="random"), budget=2000, seed=1)
    lengths = np.isfinite(so.analysis.zigzag_matrices(result).T).sum(axis=1)
    assert stats.chisquare(np.bincount(lengths)[1:]).pvalue > 0.001 and lengths.max() == 4


def test_a_course_can_change_shape_from_round_to_round():
    course = so.courses.Alternate([so.courses.Line(c=5), "seed"])
    result = so.minimize(sphere, [(-2, 3)], method=so.Method(course=course), x0=[0], budget=13, seed=1)
    assert np.bincount([trial.round for trial in result.trials[1:]]).tolist() == [5, 1, 5, 1]


def test_solis_wets_follows_the_1981_rules():
    class Spy:
        log = []

        def check(self, search):
            self.log.append((search.centre.copy(), search.bias, search.step, search.last))

    so.minimize(sphere, [(-2, 3)] * 2, method="solis-wets", x0=[2.0, 2.0], budget=150, seed=3, stop=Spy())
    rounds = list({id(entry[3]): entry for entry in Spy.log if entry[3]}.values())
    x, bias, step, streak = rounds[0][0], rounds[0][1], 0.2, None
    seen = set()
    for centre, new_bias, new_step, round in rounds[1:]:
        d, bias = round.seeds[0] - x, np.zeros(2) if bias is None else bias
        case = "on" if sphere(x + d) < sphere(x) else "back" if sphere(x - d) < sphere(x) else "stay"
        if np.abs(np.array([x + d, x - d]) - 0.5).max() < 2.5:
            assert new_bias == pytest.approx(
                {"on": 0.2 * bias + 0.4 * d, "back": bias - 0.4 * d, "stay": bias / 2}[case]
            )
            seen.add(case)
        if new_step != step:
            assert new_step / step == (0.5 if case == "stay" else 2)
            assert streak is None or len(set(streak[-(2 if case == "stay" else 4) :] + [case == "stay"])) == 1
        x, bias, step, streak = centre, new_bias, new_step, (streak or []) + [case == "stay"]
    assert seen == {"on", "back", "stay"} and step < 0.01


def test_hit_and_run_is_uniform_on_its_chord():
    result = so.minimize(lambda x: float(x[0] != 0), [(-1, 4)], method="hit-and-run", x0=[0], budget=500, seed=1)
    assert stats.kstest(points(result)[1:, 0], stats.uniform(-1, 5).cdf).pvalue > 0.001


@pytest.mark.long
def test_metropolis_samples_the_boltzmann_distribution():
    centres = []
    method = so.Method(seeds="gaussian", compass=so.compasses.Metropolis(scale=1), smoothing=so.smoothing.Constant(0.5))
    so.minimize(
        lambda x: x[0] ** 2,
        [(-20, 20)],
        method=method,
        budget=6000,
        seed=1,
        stop=lambda s: centres.append(s.centre[0]),
    )
    assert np.var(centres[500:]) == pytest.approx(0.25, rel=0.15)  # exp(-x² / T) has variance T / 2


@pytest.mark.parametrize("sigma", ["temperature", "step"])
@pytest.mark.long
def test_annealing_leaves_a_local_minimum(sigma):
    options = {"method": so.method("annealing", sigma=sigma), "x0": [2.7, 2.7], "budget": 2000}
    found = [so.minimize(styblinski_tang, [(-5, 5)] * 2, seed=seed, **options).fun for seed in range(5)]
    assert sum(value < -78.3 for value in found) >= 2  # it starts in the worst of four basins


@pytest.mark.parametrize("course", ["seed", "chord", "line"])
@pytest.mark.parametrize("axis", [(-2, 3), so.Integer(0, 5)])
def test_a_search_that_never_left_its_start_has_not_converged(course, axis):
    method = so.Method(seeds="centre", course=course, compass="biased-step")
    result = so.minimize(lambda x: x @ x, [(-2, 3), axis], method=method, budget=50, seed=1)
    assert result.nfev == 1 and not result.converged and "already known" in result.message
