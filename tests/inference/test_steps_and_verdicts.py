"""Fits whose steps cannot be guessed from a value or a box, and what is said of their convergence."""

import contextlib
import zlib

import attrs
import numpy as np
import pytest
from everyday_fits import oral_dose
from scipy import optimize, signal
from support import crossed

import stochopt as so

T = np.linspace(0, 4, 20)
DECAY = 2.5 * np.exp(-1.3 * T) + 0.3 + np.random.default_rng(1).normal(0, 0.05, 20)
DECAY_FIT, DECAY_ERRORS = np.array([2.5265, 1.2863, 0.2916]), np.array([0.0250, 0.0290, 0.0122])
W = np.linspace(1000, 1010, 101)
PEAK_FIT, NO_BOUNDS = [5.0039, 1005.0002, 0.7968], [(None, None)] * 3


def decay(x):
    a, k, c = (x[name] for name in "akc") if isinstance(x, dict) else x
    with np.errstate(all="ignore"):
        return a * np.exp(-k * T) + c


def peak(x):
    with np.errstate(all="ignore"):
        return x[0] * np.exp(-(((W - x[1]) / x[2]) ** 2) / 2)


PEAK = peak([5, 1005, 0.8]) + np.random.default_rng(1).normal(0, 0.05, 101)


def chance(x):
    return np.random.default_rng(zlib.crc32(np.asarray(x).tobytes()))


# Steps


@pytest.mark.parametrize("space", [NO_BOUNDS, [(0, 100), (0, 2000), (0, 100)]])
def test_a_peak_far_from_zero_is_found_soon_and_the_study_stops(space):
    fit = so.calibrate(peak, space, PEAK, x0=[4, 1004.5, 1], seed=1)
    assert np.abs(fit.x) == pytest.approx(PEAK_FIT, abs=3e-4) and fit.rmse == pytest.approx(0.0423, abs=1e-4)
    assert next(trial.id for trial in fit.trials if trial.value < 1.01 * fit.fun) < 25
    assert fit.converged and fit.nfev < 70 and "found no better fit" in fit.message


def test_the_peak_is_found_from_its_sum_of_squares_alone():
    result = so.minimize(lambda x: np.sum((peak(x) - PEAK) ** 2), NO_BOUNDS, x0=[4, 1004.5, 1], seed=1)
    assert result.fun == pytest.approx(0.1804, abs=1e-4)


@crossed(digits=[17, 5], bounds=[(0, None), (None, None), (0, 1e9)], start=[1e-8, 1e-12, 0])
def test_a_start_at_or_near_zero_says_nothing_of_the_step(start, bounds, digits):
    def model(x):
        return [float(f"{value:.{digits}g}") for value in decay(x)]

    fit = so.calibrate(model, {"a": (0, 10), "k": (0, 10), "c": bounds}, DECAY, x0={"a": 1, "k": 1, "c": start}, seed=1)
    assert fit.converged and list(fit.x.values()) == pytest.approx(DECAY_FIT, abs=2e-3)
    assert list(fit.stderr.values()) == pytest.approx(DECAY_ERRORS, rel=0.02)


@pytest.mark.parametrize(("model", "data", "start"), [(decay, DECAY, [0, 1, 0]), (peak, PEAK, [0, 1004.5, 1])])
def test_parameters_that_are_silent_while_an_amplitude_is_zero_are_measured_later(model, data, start):
    fit = so.calibrate(model, NO_BOUNDS, data, x0=start, stop="converged", seed=1)
    assert fit.x == pytest.approx(DECAY_FIT if model is decay else PEAK_FIT, abs=2e-3)


def test_a_stated_scale_sizes_the_first_probe():
    space = [(None, None), so.Real(None, None, scale=0.5), (None, None)]
    fit = so.calibrate(peak, space, PEAK, x0=[4, 1004.5, 1], stop="converged", seed=1)
    assert max(abs(trial.x[1] - 1004.5) for trial in fit.trials) < 1 and fit.x == pytest.approx(PEAK_FIT, abs=3e-4)


def test_a_method_that_measures_no_steps_still_gets_true_error_bars():
    def rough(x):
        return peak(x) + 1e-4 * chance(x).normal(size=101) + 1000

    fit = so.calibrate(rough, NO_BOUNDS, PEAK + 1000, x0=PEAK_FIT, method="random", budget=200, seed=1)
    assert fit.stderr == pytest.approx(so.calibrate(peak, NO_BOUNDS, PEAK, x0=PEAK_FIT, seed=1).stderr, rel=0.05)


def test_a_prediction_probes_a_distant_parameter_by_its_step():
    fit = so.calibrate(peak, NO_BOUNDS, peak([5, 1005, 0.8]), x0=[4, 1004.5, 1], sigma=0.05, seed=1)
    assert fit.predict(lambda x: np.tanh(x[1] - 1005)).stderr == pytest.approx(fit.stderr[1], rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("whole", [so.Integer(0, 5), so.Choice([1, 2, 3, 4])])
@pytest.mark.parametrize("order", ["akc", "kac", "kca"])
@pytest.mark.parametrize("budget", [None, 200])
def test_a_whole_number_may_stand_anywhere_in_the_list(whole, order, budget):
    kinds = {"a": whole, "k": (0, 10), "c": (-1, 1)}
    fit = so.calibrate(decay, {name: kinds[name] for name in order}, DECAY, budget=budget, seed=1)
    (k, _), covariance = optimize.curve_fit(lambda t, k, c: decay([3, k, c]), T, DECAY)
    assert fit.x["a"] == 3 and fit.x["k"] == pytest.approx(k, abs=2e-3)
    assert fit.stderr["k"] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.01)
    assert fit.predict(lambda x: 2 * x["k"]).stderr == pytest.approx(2 * fit.stderr["k"])


@crossed(budget=[None, 150], gap=[-1e-3, 0, 1e-7, 1e-6, 1e-5, 1e-4])
def test_a_small_jump_beside_the_answer_leaves_the_error_bars_whole(gap, budget):
    edge = optimize.least_squares(lambda x: decay(x) - DECAY, DECAY_FIT, xtol=1e-14, ftol=1e-14).x[1] + gap

    def model(x):
        return decay(x) + 0.004 * (x[1] > edge) * np.sign(decay(DECAY_FIT) - DECAY)

    fit = so.calibrate(model, [(0, 10), (0, 10), (-1, 1)], DECAY, x0=[1, 1, 0], budget=budget, seed=1)
    assert not fit.flags and fit.stderr == pytest.approx(DECAY_ERRORS, rel=0.2)
    assert np.isfinite(fit.predict(lambda x: x[0] + x[2]).stderr)


# Verdicts


@attrs.frozen
class Hasty:
    """A compass that claims convergence wherever it stands."""

    def update(self, search, round):
        search.converged = "it says so"


def hasty_then_thorough():
    hasty = so.Method(seeds="centre", compass=Hasty())
    return so.combinators.Sequence([so.combinators.Choose("statistical", "gauss-newton", hasty)])


def test_a_false_claim_sends_the_search_on_from_the_error_bar_runs():
    fit = so.calibrate(decay, NO_BOUNDS, DECAY, x0=[2.4, 1.2, 0.3], method=hasty_then_thorough(), stop="converged")
    origins = [trial.origin for trial in fit.trials]
    assert origins[1] == "closing" and "method" in origins[2:]
    assert fit.converged and fit.x == pytest.approx(DECAY_FIT, abs=1e-3)


def test_a_false_claim_with_no_runs_left_has_not_converged(tmp_path):
    settings = {"x0": [2.4, 1.2, 0.3], "method": so.Method(seeds="centre", compass=Hasty()), "path": tmp_path / "s.db"}
    fit = so.calibrate(decay, NO_BOUNDS, DECAY, budget=11, **settings)
    assert not fit.converged and "promise a better fit" in fit.message and "has not converged" in fit.warnings[0]
    assert not so.Study.open(tmp_path / "s.db").result().converged


def test_a_method_that_repeats_its_false_claim_is_not_believed():
    fit = so.calibrate(decay, NO_BOUNDS, DECAY, x0=[2.4, 1.2, 0.3], method=so.Method(seeds="centre", compass=Hasty()))
    assert not fit.converged and fit.nfev < 50


RAIN = np.random.default_rng(2).exponential(4, 2192) * (np.random.default_rng(3).random(2192) < 0.4)


def runoff(x):
    """A loss, a power law, and a quick and a slow store."""
    gain, loss, power, split, quick, slow, base = x
    wet = gain * np.logaddexp(0, RAIN - loss) ** power
    stores = [signal.lfilter([1 / days], [1, 1 / days - 1], wet) for days in (quick, slow)]
    return split * stores[0] + (1 - split) * stores[1] + base


def test_a_long_series_has_one_verdict_and_keeps_every_warning():
    truth = [0.5, 2, 1.2, 0.6, 2.5, 40, 0.2]
    flows = runoff(truth) + signal.lfilter([0.2], [1, -0.69], np.random.default_rng(4).normal(size=2192))
    space = [(0.1, 1), (0, 8), (0.8, 2), (0.1, 0.9), (1, 8), (15, 120), (0, 1)]
    least = 2 * optimize.least_squares(lambda x: runoff(x) - flows, truth, x_scale="jac").cost
    fits = [so.calibrate(runoff, space, flows, budget=budget, seed=1) for budget in (20, 30, 45, None)]
    for fit in fits:
        assert fit.converged == ("has not converged" not in repr(fit))
        assert not fit.converged or fit.fun < least * (1 + 0.1 / 2192)
        assert any("are alike" in warning for warning in fit.warnings)
    assert fits[-1].converged and not fits[0].converged


def test_a_rough_local_minimum_is_left_without_a_search_among_its_bumps():
    def wave(x):
        return x[0] * np.sin(x[1] * T) + 3e-3 * chance(x).normal(size=20)

    data = np.sin(5 * T) + np.random.default_rng(1).normal(0, 0.05, 20)
    fit = so.calibrate(wave, [(0.1, 2), (1, 7)], data, x0=[1, 3], seed=1)
    assert next(trial.id for trial in fit.trials[1:] if trial.origin == "start") < 40
    assert fit.x == pytest.approx([1, 5], abs=0.05)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_rates_that_can_be_swapped_are_both_reported(noise):
    hours = np.geomspace(0.25, 24, 14)
    data = oral_dose(hours, 10, 1.1, 0.2) + np.random.default_rng(1).normal(0, noise, 14)
    space = {"V": (0.5, 30), "ka": (0.05, 3), "ke": (0.04, 3)}
    fit = so.calibrate(lambda x: oral_dose(hours, *x.values()), space, data, budget=200, seed=1)
    (other,) = fit.alternatives
    mirrored = [fit.x["V"] * fit.x["ke"] / fit.x["ka"], fit.x["ke"], fit.x["ka"]]
    assert list(other.values()) == pytest.approx(mirrored, rel=0.01)
    assert any("alternatives" in warning and "V = " in warning for warning in fit.warnings)


def test_a_single_minimum_has_no_alternatives():
    assert so.calibrate(decay, [(0, 10), (0, 10), (-1, 1)], DECAY, budget=300, seed=1).alternatives == []


# Spending


def test_a_line_needs_only_two_runs_for_its_error_bars():
    design = np.vander(T, 4)
    fit = so.calibrate(lambda x: design @ x, [(-5, 5)] * 4, DECAY, sigma=0.05, seed=1)
    assert fit.covariance == pytest.approx(0.05**2 * np.linalg.inv(design.T @ design), rel=1e-4)
    assert sum(trial.origin == "closing" for trial in fit.trials) == 2


@pytest.mark.long
def test_a_budget_that_is_given_later_buys_more_digits(tmp_path):
    best = optimize.least_squares(lambda x: decay(x) - DECAY, DECAY_FIT, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    settings = {"x0": [1, 1, 0], "path": tmp_path / "s.db", "seed": 1}
    first = so.calibrate(decay, [(0, 10), (0, 10), (-1, 1)], DECAY, **settings)
    later = so.calibrate(decay, [(0, 10), (0, 10), (-1, 1)], DECAY, budget=150, **settings)
    assert np.abs((first.x - best) / DECAY_ERRORS).max() < 0.03 and first.nfev <= 40
    assert np.abs((later.x - best) / DECAY_ERRORS).max() < 1e-4 and later.nfev > 130


# Combinations


def test_a_run_that_nearly_repeats_the_answer_does_not_hide_a_slope():
    t = np.linspace(0, 4, 9)
    observed = 0.3 + 0.6 * t + np.random.default_rng(1).normal(0, 0.05, 9)
    fit = so.calibrate(lambda x: x[0] + x[1] * t, [(0, 1)] * 2, observed, sigma=0.05, seed=1)
    design = np.vander(t, 2, increasing=True)
    assert fit.covariance == pytest.approx(0.05**2 * np.linalg.inv(design.T @ design), rel=1e-3)


def test_a_rounded_output_and_a_start_near_zero_leave_no_parameter_undetermined():
    design = np.vander(T, 3, increasing=True)
    observed = design @ [0.05, 0.5, -0.1] + np.random.default_rng(0).normal(0, 0.05, 20)
    space, start = [(-1, 1), (0, 2), (-1, 1)], [1e-12, 0.4, -0.09]
    fit = so.calibrate(lambda x: (design @ x).round(3), space, observed, sigma=0.05, x0=start, seed=0)
    assert fit.stderr == pytest.approx(0.05 * np.diag(np.linalg.inv(design.T @ design)) ** 0.5, rel=0.03)


def test_a_start_that_crashes_by_chance_is_not_lost():
    start = [4, 1004.5, 1]
    fit = so.calibrate(lambda x: peak(x) * (np.nan if list(x) == start else 1), NO_BOUNDS, PEAK, x0=start, seed=1)
    assert fit.trials[1].x == pytest.approx(start, rel=1e-5) and np.abs(fit.x) == pytest.approx(PEAK_FIT, abs=2e-3)


@pytest.mark.parametrize("salt", range(6))
def test_steps_are_measured_though_runs_crash_at_random(salt):
    def crashing(x):
        return peak(x) * (np.nan if chance([*x, salt]).random() < 1 / 7 else 1)

    fit = so.calibrate(crashing, NO_BOUNDS, PEAK, x0=[4, 1004.5 + 0.001 * salt, 1], seed=1)
    assert np.abs(fit.x) == pytest.approx(PEAK_FIT, abs=2e-3)


def test_a_phase_within_absurd_bounds_gets_a_step_of_its_own():
    def wave(x):
        return x[0] * np.cos(3 * T + x[1])

    data = wave([2, 0.3]) + np.random.default_rng(1).normal(0, 0.01, 20)
    for width in (1e4, 1e6, 1e8, 3e8):
        fit = so.calibrate(wave, [(0, 5), (-width, width)], data, x0=[1.5, 0], stop="converged", seed=1)
        assert fit.rmse < 0.012


def test_the_verdict_is_there_after_the_last_tell():
    study = so.Calibration(
        NO_BOUNDS, DECAY, x0=[2.4, 1.2, 0.3], method=so.Method(seeds="centre", compass=Hasty()), budget=11
    )
    for _ in range(11):
        trial = study.ask()
        study.tell(trial, decay(trial.x))
    assert not study.result().converged


@pytest.mark.long
def test_whole_numbers_that_fit_equally_well_are_alternatives():
    space = {"a": (0, 5), "n": so.Integer(-3, 3)}
    fit = so.calibrate(lambda x: decay([x["a"], 0.33 * x["n"] ** 2, 0.3]), space, DECAY, budget=100, seed=1)
    assert sorted(x["n"] for x in [fit.x, *fit.alternatives]) == [-2, 2]


@crossed(settings=[{}, {"stop": "converged"}, {"budget": 45}], digits=[3, 15])
@pytest.mark.long
def test_a_fit_that_is_stopped_at_any_run_resumes_with_the_same_trials(settings, digits, tmp_path):
    def model(x):
        return peak(x).round(digits)

    def interrupted(x):
        calls.append(x)
        if len(calls) % 3 == 0:
            raise KeyboardInterrupt
        return model(x)

    settings, calls, fit = settings | {"x0": [4, 1004.5, 1], "seed": 1}, [], None
    while fit is None:
        with contextlib.suppress(KeyboardInterrupt):
            fit = so.calibrate(interrupted, NO_BOUNDS, PEAK, path=tmp_path / "s.db", **settings)
    unbroken = so.calibrate(model, NO_BOUNDS, PEAK, **settings)
    assert np.array_equal([trial.x for trial in fit.trials], [trial.x for trial in unbroken.trials])


def test_convergence_on_added_results_is_not_said_to_take_0_runs():
    t = np.arange(6.0)
    observed = np.exp(-t / 2) + 0.01 * (-1) ** t

    def model(x):
        return x[0] * np.exp(-x[1] * t)

    study = so.Calibration([(0.5, 5), (0.2, 3)], observed, stop="converged", seed=1)
    for trial in so.calibrate(model, [(0.5, 5), (0.2, 3)], observed, seed=1).trials:
        study.add(trial.x, model(trial.x))
    while not study.done:
        trial = study.ask()
        study.tell(trial, model(trial.x))
    assert study.result().message.startswith("Converged without a new run.")
