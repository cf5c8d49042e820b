"""Fits with wide or missing bounds, several minima, crashes and roughness."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize
from support import ROOT, long_but, points

import stochopt as so
from stochopt.demo import cell

T = np.linspace(0, 4, 20)
DATA = 2.5 * np.exp(-1.3 * T) + 0.3 + np.random.default_rng(1).normal(0, 0.05, 20)
START, BOX = [1, 1, 0.1], [(0, 10), (0, 5), (-1, 2)]


def decay(x):
    with np.errstate(all="ignore"):
        return x[0] * np.exp(-x[1] * T) + x[2]


BEST, COVARIANCE = optimize.curve_fit(lambda _, *x: decay(x), T, DATA, START)
STDERR = np.sqrt(np.diag(COVARIANCE))


def chance(x):
    """Random, but the same whenever the point is."""
    return np.random.default_rng(np.asarray(x, dtype=float).view(np.uint32))


@pytest.mark.parametrize(
    "bounds",
    long_but(
        [
            (0, 10),
            (0, 1e7),
            (-1e6, 1e6),
            (0, 1e9),
            (-1e10, 1e10),
            (-1e20, 1e20),
            (0, np.inf),
            (None, 50),
            (None, None),
        ],
        quick=[(0, 10), (-1e20, 1e20), (0, np.inf), (None, None)],
    ),
    ids=str,
)
def test_the_fit_and_its_errors_do_not_depend_on_the_bounds(bounds):
    fit = so.calibrate(decay, [bounds] * 3, DATA, x0=START, budget=80, seed=2)
    assert fit.x == pytest.approx(BEST, rel=1e-4) and fit.stderr == pytest.approx(STDERR, rel=1e-3)
    assert fit.converged and not fit.warnings


def test_a_scale_stands_in_for_a_start_and_for_bounds():
    fit = so.calibrate(lambda x: decay(x * 1e6), [so.Real(0, None, scale=1e-6)] * 3, DATA, seed=1)
    assert fit.x * 1e6 == pytest.approx(BEST, rel=1e-4) and fit.stderr * 1e6 == pytest.approx(STDERR, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "local-surrogate", "quasi-newton", "cma-es", "solis-wets"])
def test_an_optimum_far_beyond_the_invented_bounds_is_reached(method):
    goal = np.array([4000.0, -700.0])
    result = so.minimize(
        lambda x: np.sum((x - goal) ** 2),
        [(0, None), (None, None)],
        x0=[1, 1],
        method=method,
        budget=1500,
        seed=1,
    )
    assert result.x == pytest.approx(goal, rel=1e-3)


def test_with_no_bounds_start_or_scale_it_says_what_to_give():
    with pytest.raises(so.StochoptError, match="'k'.*both bounds.*start.*scale"):
        so.calibrate(decay, {"a": (0, 5), "k": (0, None)}, DATA, x0={"a": 1})


@pytest.mark.parametrize("seed", long_but(range(3), quick=[0]))
def test_a_fit_that_crawls_makes_way_for_restarts(seed):
    t = np.linspace(0, 6, 60)
    fit = so.calibrate(lambda x: np.sin(3 * x[0] * t), [(0, 10)], np.sin(24 * t), budget=300, seed=seed)
    assert fit.x[0] == pytest.approx(8)


@pytest.mark.parametrize("place", long_but([0.03, 0.3, 0.97], quick=[0.03]))
def test_a_narrow_peak_is_found_anywhere_in_its_range(place):
    t = np.linspace(0, 1, 200)

    def peak(x):
        return np.exp(-(((t - x[0]) / 0.01) ** 2))

    for seed in range(3):
        fit = so.calibrate(peak, [(0, 1)], peak([place]), budget=400, stop=so.stopping.Target(1e-9), seed=seed)
        assert fit.x[0] == pytest.approx(place, abs=1e-4)


def test_kling_gupta_leaves_a_start_that_predicts_a_constant():
    observed = 1 + 2 * T + np.random.default_rng(0).normal(0, 0.01, 20)
    fit = so.calibrate(lambda x: x[0] + x[1] * T, [(-5, 5)] * 2, observed, criterion="kling-gupta", seed=1)
    assert fit.x == pytest.approx([1, 2], abs=0.02)


def test_poor_added_results_far_away_do_not_change_the_first_runs():
    def first_runs(count):
        study = so.Calibration(BOX, DATA, x0=START, seed=1)
        for x in np.array([9, 4.5, 1.9]) - 0.1 * np.arange(count)[:, None]:
            study.add(x, decay(x))
        for _ in range(4):
            trial = study.ask()
            study.tell(trial, decay(trial.x))
        return points(study.result())[count:]

    assert first_runs(3) == pytest.approx(first_runs(2))


def test_added_results_nearby_save_the_first_probes():
    study = so.Calibration(BOX, DATA, seed=1)
    for x in BEST * (1 + 0.05 * np.random.default_rng(0).normal(size=(10, 3))):
        study.add(x, decay(x))
    for _ in range(3):
        trial = study.ask()
        study.tell(trial, decay(trial.x))
    assert study.result().x == pytest.approx(BEST, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_crashes_leave_right_errors_or_a_flag(seed):
    def crashing(x):
        return decay(x) * (np.nan if chance([*x, seed]).random() < 0.3 else 1)

    fit = so.calibrate(crashing, BOX, DATA, x0=START, budget=60 + 10 * seed, seed=seed)
    assert np.all(np.abs(fit.x - BEST) < STDERR) and fit.stderr == pytest.approx(STDERR, rel=0.05)
    assert fit.x == pytest.approx(BEST, rel=1e-3) or "has not converged" in fit.warnings[0]


def test_an_erratic_simulator_is_called_erratic():
    fit = so.calibrate(lambda x: decay(x) + chance(x).normal(0, 1, 20), BOX, DATA, x0=START, budget=150, seed=1)
    assert "erratic" in " ".join(fit.warnings) and "no change" not in " ".join(fit.warnings)


@pytest.mark.long
def test_jitter_leaves_the_errors_within_a_quarter_in_forty_runs():
    def errors(seed):
        start = BEST * np.random.default_rng(seed).uniform(0.4, 2, 3)
        jittery = lambda x: decay(x) + chance(x).normal(0, 1e-3, 20)  # noqa: E731
        return so.calibrate(jittery, BOX, DATA, x0=start, budget=40, seed=seed).stderr

    assert sum(errors(seed) == pytest.approx(STDERR, rel=0.25) for seed in range(20)) >= 18


@pytest.mark.parametrize("budget", long_but([110, 180, 260], quick=[110]))
def test_the_solar_cell_keeps_its_errors_under_jitter(budget):
    volts, amperes = np.loadtxt(ROOT / "stochopt" / "demo" / "measured.csv", delimiter=",", skiprows=1).T
    box = [(0.1, 1), (1e-9, 1e-6), (0.001, 0.5), (1, 100), (1, 2)]

    def smooth(x):
        return np.array([cell.current(v, *map(float, x)) for v in volts.tolist()])

    exact = optimize.curve_fit(lambda _, *x: smooth(x), volts, amperes, [0.7608, 3.107e-7, 0.0365, 52.9, 1.477])
    fit = so.calibrate(lambda x: smooth(x) + chance(x).normal(0, 1e-4, 26), box, amperes, budget=budget, seed=1)
    assert fit.stderr == pytest.approx(np.sqrt(np.diag(exact[1])), rel=0.25)


@pytest.mark.long
def test_memory_does_not_grow_with_the_runs(monkeypatch):
    monkeypatch.setattr("stochopt.storage.memory._BYTES_IN_MEMORY", 0)
    t = np.linspace(0, 4, 5000)
    observed = np.exp(-t) + np.random.default_rng(0).normal(0, 0.05, len(t))

    def peak(budget):
        tracemalloc.start()
        so.calibrate(lambda x: x[0] * np.exp(-x[1] * t), BOX[:2], observed, budget=budget, seed=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(240) < peak(60) + 20 * observed.nbytes


# Knowing when it is done


def test_a_calibration_ends_once_several_starts_agree():
    fit = so.calibrate(decay, BOX, DATA, x0=START, seed=1)
    assert fit.converged and fit.nfev < 200 and fit.stderr == pytest.approx(STDERR, rel=1e-3)
    assert "Converged after" in fit.message and "unlikely to help" in fit.message


def test_an_exact_fit_ends_at_once():
    fit = so.calibrate(decay, BOX, decay(BEST), x0=START, seed=1)
    assert fit.nfev < 60 and "The fit is exact" in fit.message


def test_with_no_agreement_it_ends_within_a_hundred_runs_for_each_parameter_and_one():
    assert so.calibrate(lambda x: chance(x).normal(size=20), [(0, 1)], DATA, seed=1).nfev <= 200


@pytest.mark.long
def test_a_given_or_stored_budget_is_used():
    so.calibrate(decay, BOX, DATA, budget=250, seed=1, path="study.db")
    assert so.calibrate(decay, BOX, DATA, path="study.db").nfev > 230


@pytest.mark.long
def test_an_ask_and_tell_study_never_ends_itself():
    study = so.Calibration(BOX, DATA, seed=1)
    for _ in range(420):
        trial = study.ask()
        study.tell(trial, decay(trial.x))
    assert not study.done and study.result().converged


def test_stopping_at_convergence_still_makes_the_error_bars():
    fit = so.calibrate(decay, BOX, DATA, x0=START, stop="converged", seed=1)
    assert fit.converged and fit.nfev < 45 and fit.stderr == pytest.approx(STDERR, rel=1e-3)


def test_a_search_that_is_cut_short_says_that_more_runs_would_help():
    fit = so.calibrate(decay, BOX, DATA, x0=[9, 4, 1], budget=7, seed=1)
    assert not fit.converged and "likely to help" in fit.message


@pytest.mark.parametrize("x0", [[1, 1, 0], [1, 0, 0]])
def test_a_start_of_zero_takes_no_scale_from_absurd_bounds(x0):
    with np.errstate(over="ignore"):
        fit = so.calibrate(decay, [(-1e10, 1e10)] * 3, DATA, x0=x0, budget=50, seed=1)
    assert fit.x == pytest.approx(BEST, rel=1e-3) and fit.stderr == pytest.approx(STDERR, rel=0.05)


def test_a_start_that_crashes_is_not_forgotten():
    fit = so.calibrate(
        lambda x: decay(x) * (np.nan if x.tolist() == START else 1), [(0, 1e7)] * 3, DATA, x0=START, budget=40, seed=1
    )
    assert fit.nfailed == 1 and fit.x == pytest.approx(BEST, rel=1e-3)


@pytest.mark.parametrize("digits", [3, 5])
@pytest.mark.parametrize("rounded", ["input", "output"])
def test_a_descent_converges_where_the_digits_run_out(rounded, digits):
    def short(values):
        return np.array([float(f"{value:.{digits}g}") for value in values])

    model = (lambda x: decay(short(x))) if rounded == "input" else lambda x: short(decay(x))
    fit = so.calibrate(model, BOX, DATA, x0=START, method="local-surrogate", seed=1)
    assert fit.converged and fit.x == pytest.approx(BEST, abs=0.01)


def test_a_start_that_was_handed_out_and_never_came_back_does_not_end_the_descent():
    so.Calibration(BOX, DATA, x0=START, method="local-surrogate", seed=1, path="study.db").ask()
    assert so.calibrate(decay, BOX, DATA, path="study.db").x == pytest.approx(BEST, rel=1e-3)
