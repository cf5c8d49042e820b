import zlib

import numpy as np
import pytest
from nist_problems import MODELS, load
from scipy import optimize, stats
from support import ROOT, long_but, needs_shared

import stochopt as so
from stochopt.demo import cell
from stochopt.numerics.digits import last_digit
from stochopt.numerics.distributions import two_sided_quantile

T = np.linspace(0, 4, 25)
NOISE = np.random.default_rng(3).normal(0, 0.05, 25)
SPACE = [(0.5, 8), (0.2, 4)]


def decay(x):
    return x[0] * np.exp(-x[1] * T)


OBSERVED = decay([2.5, 1.3]) + NOISE


def scipy_fit(sigma=None):
    options = {
        "sigma": sigma and np.full(25, sigma),
        "absolute_sigma": bool(sigma),
        "xtol": 1e-14,
        "ftol": 1e-14,
    }
    return optimize.curve_fit(lambda _, *x: decay(x), T, OBSERVED, [2, 1], **options)


@needs_shared
@pytest.mark.parametrize("name", [name for name in MODELS if name != "Lanczos1"])
def test_nists_certified_standard_errors(name):
    problem = load(name)
    fit = so.calibrate(problem.predict, problem.box, problem.y, x0=problem.starts[1], stop="converged", seed=1)
    order = np.argsort(fit.x), np.argsort(problem.certified)  # some models' terms can change places
    assert fit.stderr[order[0]] == pytest.approx(problem.stderr[order[1]], rel=0.01)


@pytest.mark.parametrize("freedom", [1, 2, 6, 30, 4000, 10**5, np.inf])
def test_students_t_is_scipys(freedom):
    for level in (0.5, 0.95, 0.9999):
        assert two_sided_quantile(level, freedom) == pytest.approx(stats.t.ppf((1 + level) / 2, freedom), rel=1e-6)


@pytest.mark.parametrize("sigma", long_but([None, 0.05], quick=[None]))
@pytest.mark.parametrize(("method", "budget"), [("auto", 300), ("auto", 18), ("cma-es", 700)])
def test_covariance_and_intervals_are_scipys(sigma, method, budget):
    best, covariance = scipy_fit(sigma)
    fit = so.calibrate(decay, SPACE, OBSERVED, sigma=sigma, method=method, budget=budget, seed=1)
    half = (stats.t(23) if sigma is None else stats.norm).ppf(0.95) * np.sqrt(np.diag(covariance))
    assert fit.covariance == pytest.approx(covariance, rel=0.03 if budget < 20 else 1e-4)
    assert fit.intervals(0.9) == pytest.approx(np.column_stack([best - half, best + half]), rel=2e-3)
    assert fit.nfev <= budget
    assert ["roughness was measured" in warning for warning in fit.warnings] == [True] * (budget == 18)


@pytest.mark.parametrize("budget", long_but([*range(30, 44), *range(45, 100, 11)], quick=[30, 35, 40, 56]))
def test_error_bars_are_sharp_wherever_the_budget_cuts_the_search(budget):
    fit = so.calibrate(decay, [so.Real(0.01, 100, log=True), (0.2, 4)], OBSERVED, seed=1, budget=budget)
    assert fit.stderr == pytest.approx(np.sqrt(np.diag(scipy_fit()[1])), rel=1e-4)


def test_a_log_parameter_has_its_error_in_its_own_units():
    fit = so.calibrate(
        lambda x: decay([x["a"], x["b"]]),
        {"a": so.Real(0.01, 100, log=True), "b": (0.2, 4), "c": 3.0},
        OBSERVED,
        seed=1,
    )
    assert list(fit.stderr.values()) == pytest.approx([*np.sqrt(np.diag(scipy_fit()[1])), 0], rel=1e-4)
    assert np.prod(fit.intervals()["a"]) == pytest.approx(fit.x["a"] ** 2) and fit.intervals()["c"] == (3, 3)


def test_an_unused_parameter_is_undetermined():
    fit = so.calibrate(
        lambda x: x["a"] * np.arange(3) + x["b"], dict.fromkeys("abc", (-5, 5)), [1, 3, 5], sigma=1, seed=1
    )
    assert fit.stderr == {
        "a": pytest.approx(0.707, abs=1e-3),
        "b": pytest.approx(0.913, abs=1e-3),
        "c": np.inf,
    }
    assert fit.flags == {"c": "undetermined"} and "Undetermined" in repr(fit)


@pytest.mark.parametrize("digits", [17, 5])
def test_a_product_is_inseparable_and_the_rest_keeps_its_error(digits):
    def model(x):
        return [float(f"{y:.{digits}g}") for y in x["a"] * x["b"] * T + x["c"]]

    fit = so.calibrate(model, dict.fromkeys("abc", (0.5, 4)), 2 * T + 1 + NOISE, seed=1)
    line = stats.linregress(T, 2 * T + 1 + NOISE)
    assert fit.flags == {"a": "inseparable", "b": "inseparable"}
    assert fit.stderr == {"a": np.inf, "b": np.inf, "c": pytest.approx(line.intercept_stderr, rel=0.01)}


def test_an_optimum_on_a_bound_is_flagged():
    fit = so.calibrate(decay, [(0.5, 2.4), (0.2, 4)], OBSERVED, seed=1)
    assert fit.flags == {"x[0]": "on a bound"} and np.isnan(fit.stderr[0]) and 0 < fit.stderr[1] < 0.1


def test_a_close_correlation_is_a_warning_that_keeps_its_error_bars():
    far = T + 270
    fit = so.calibrate(lambda x: x[0] * far + x[1], [(-9, 9), (-900, 900)], 2 * T + NOISE, seed=1)
    line = stats.linregress(far, 2 * T + NOISE)
    assert fit.correlation[0, 1] < -0.99999 and "Highly correlated" in fit.warnings[0] and not fit.flags
    assert fit.stderr == pytest.approx([line.stderr, line.intercept_stderr], rel=1e-4)


@pytest.mark.parametrize("rough", ["3 digits", "4 digits", "6 digits", "jitter"])
def test_a_rough_simulator_gets_the_same_error_bars(rough):
    def model(x):
        if rough == "jitter":
            return decay(x) + 1e-4 * np.random.default_rng(x.view(np.uint32)).normal(size=25)
        return [float(f"{y:.{rough[0]}g}") for y in decay(x)]

    fit = so.calibrate(model, SPACE, OBSERVED, seed=1)
    assert fit.stderr == pytest.approx(np.sqrt(np.diag(scipy_fit()[1])), rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("rough", ["4 digits", "6 digits", "jitter"])
def test_so_does_the_ill_conditioned_solar_cell(rough):
    volts, amperes = np.loadtxt(ROOT / "stochopt" / "demo" / "measured.csv", delimiter=",", skiprows=1).T
    box = [(0.1, 1), (1e-9, 1e-6), (0.001, 0.5), (1, 100), (1, 2)]

    def smooth(x):
        return np.array([cell.current(v, *x.tolist()) for v in volts.tolist()])

    def model(x):
        if rough == "jitter":
            return smooth(x) + 1e-6 * np.random.default_rng(x.view(np.uint32)).normal(size=26)
        return [float(f"{y:.{rough[0]}g}") for y in smooth(x)]

    exact = optimize.curve_fit(
        lambda _, *x: smooth(np.array(x)), volts, amperes, [0.7608, 3.107e-7, 0.0365, 52.9, 1.477]
    )
    for budget in (50, 65, 80, 110, 170):
        fit = so.calibrate(model, box, amperes, budget=budget, seed=1)
        doubted = fit.flags or any("too narrow" in warning for warning in fit.warnings)
        if not (doubted and budget < 80):
            assert fit.rmse < 7.8e-4 and fit.stderr == pytest.approx(np.sqrt(np.diag(exact[1])), rel=0.2)


@pytest.mark.parametrize(
    ("layout", "worth"),
    [(".3e", [1e-1, 1e-6, 1e-3]), (".2f", [0.01] * 3), (".0f", [1] * 3), (".17g", [0] * 3)],
)
def test_rounding_is_read_from_the_digits(layout, worth):
    exact = np.pi * np.array([[100, -0.001, 1], [70, 0.002, -3]])
    printed = np.vectorize(lambda value: float(format(value, layout)))(exact)
    assert last_digit(printed) == pytest.approx(worth)


def test_the_band_is_the_textbooks():
    fit = so.calibrate(lambda x: x[0] * T + x[1], [(-5, 5)] * 2, 2 * T + NOISE, seed=1)
    half = stats.t.ppf(0.975, 23) * np.sqrt(fit.fun / 23 * (1 / 25 + (T - 2) ** 2 / np.sum((T - 2) ** 2)))
    assert np.array(fit.band()) == pytest.approx(np.array([fit.predictions - half, fit.predictions + half]), abs=1e-7)


def test_a_profile_states_its_cost_and_finds_the_exact_limits():
    calls, observed = [], decay([2.5, 1.3]) + 8 * NOISE
    fit = so.calibrate(decay, SPACE, observed, seed=1, path="study.db")
    plan = fit.profile(lambda x: calls.append(x) or decay(x), parameters=["x[1]"])
    assert not calls and f"{plan.cost} runs" in repr(plan)

    def excess(rate):  # the amplitude is linear, so its best value has a closed form
        least = np.linalg.lstsq(np.exp(-rate * T)[:, None], observed, rcond=None)[1][0]
        return least - fit.fun * (1 + stats.t.ppf(0.975, 23) ** 2 / 23)

    exact = optimize.brentq(excess, 0.2, fit.x[1]), optimize.brentq(excess, fit.x[1], 4)
    assert plan.run()["x[1]"] == pytest.approx(exact, rel=2e-3)
    assert exact != pytest.approx(fit.intervals()[1], rel=0.02)
    spent = len(calls)
    plan.run()
    assert len(calls) == spent <= plan.cost


def test_a_model_that_does_not_fit_gets_warnings():
    text = " ".join(so.calibrate(lambda x: x[0] * T + x[1], [(-5, 5)] * 2, OBSERVED, sigma=0.05, seed=1).warnings)
    assert "times what sigma allows" in text and "misses a trend" in text


def test_no_error_bar_is_invented():
    for options, words in (
        ({"budget": 2}, "no runs were left"),
        ({"criterion": "absolute"}, "would be wrong"),
    ):
        fit = so.calibrate(decay, SPACE, OBSERVED, seed=1, **options)
        assert np.isnan(fit.stderr).all() and words in fit.warnings[0]
    fit = so.calibrate(lambda x: x, [(0, 1)] * 2, [0.2, 0.3], seed=1)
    assert np.isnan(fit.stderr).all() and "Give sigma" in fit.warnings[0]


def test_ask_and_tell_gives_the_same_fit():
    study = so.Calibration(SPACE, OBSERVED, budget=60, seed=1)
    while not study.done:
        trial = study.ask()
        study.tell(trial, decay(trial.x))
    assert repr(study.result()) == repr(so.calibrate(decay, SPACE, OBSERVED, budget=60, seed=1))


@pytest.mark.parametrize("factor", [2, 1e10, 2.65e16])
def test_a_derived_parameter_of_any_size_has_its_error_bar(factor):
    space = {"m": (0.3, 4), "A": so.Derived(f"{factor} * m")}
    fit = so.calibrate(lambda x: [x["m"]] * 3, space, [1.2, 1.3, 1.4], sigma=0.1)
    assert fit.stderr["A"] == pytest.approx(factor * 0.1 / np.sqrt(3))


@pytest.mark.parametrize("seed", range(8))
def test_a_bound_is_flagged_though_rounding_favours_a_point_just_inside(seed):
    t = np.linspace(0, 4, 20)
    observed = 80 + 2.5 * np.exp(-1.3 * t) + np.random.default_rng(1).normal(0, 0.05, 20)

    def model(x):
        return (80 + x["a"] * np.exp(-x["k"] * t)).astype(np.float32)

    fit = so.calibrate(model, {"a": (0, 5), "k": (0, 1)}, observed, seed=seed, stop="converged")
    assert fit.x["k"] == pytest.approx(1, abs=1e-3) and "bound" in fit.flags["k"]


@pytest.mark.parametrize(("jitter", "spread"), [(1e-4, [1e-9, 1e-9]), (1e-3, [1e-9, 1e-4]), (1e-6, [1e-8, 1e-10])])
def test_a_cluster_of_trials_that_differ_by_jitter_alone_does_not_pass_for_slopes(jitter, spread):
    def jittery(x):
        return decay(x) + jitter * np.random.default_rng(zlib.crc32(x.tobytes())).normal(size=len(T))

    best, covariance = optimize.curve_fit(lambda _, *x: decay(x), T, OBSERVED, [2, 1])
    study = so.Calibration(SPACE, OBSERVED, budget=100, stop="converged", seed=1)
    for x in best * (1 + spread * np.random.default_rng(0).normal(size=(30, 2))):
        study.add(x, jittery(x))
    while not study.done:
        trial = study.ask()
        study.tell(trial, jittery(trial.x))
    fit = study.result()
    assert fit.warnings == [] and fit.stderr == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.1)


def _told_in_batches(model, workers, seed):
    study = so.Calibration([(0, 5)] * 2, OBSERVED, workers=workers, budget=100, stop="converged", seed=seed)
    while trials := study.ask(workers):
        for trial in trials:
            study.tell(trial, model(trial.x))
    return study.result()


@pytest.mark.parametrize("workers", [1, 2, 3])
@pytest.mark.parametrize("decimals", [3, 4])
@pytest.mark.parametrize("seed", long_but(range(6), quick=range(2)))
def test_a_simulator_that_rounds_its_inputs_has_the_error_bars_of_one_that_does_not(decimals, workers, seed):
    _, covariance = optimize.curve_fit(lambda _, *x: decay(x), T, OBSERVED, [2.5, 1.3])
    fit = _told_in_batches(lambda x: decay(np.round(x, decimals)), workers, seed)
    assert fit.stderr == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.1)
