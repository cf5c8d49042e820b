"""Predictions, the posterior and sensitivity, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import stochopt as so

T = np.linspace(0, 4, 12)
DESIGN = np.column_stack([np.ones(12), T])
OBSERVED = DESIGN @ [1, 2] + np.random.default_rng(1).normal(0, 0.3, 12)
BEST, SQUARES = np.linalg.lstsq(DESIGN, OBSERVED, rcond=None)[:2]
COVARIANCE = SQUARES[0] / 10 * np.linalg.inv(DESIGN.T @ DESIGN)
LATER = np.array([[1, 6], [1, 9]])


def line(x):
    return DESIGN @ x


@pytest.fixture
def fit():
    return so.calibrate(line, [(-9, 9)] * 2, OBSERVED, seed=1, path="study.db")


@pytest.mark.parametrize("measurement", [False, True])
def test_a_prediction_is_the_textbooks(fit, measurement):
    p = fit.predict(lambda x: LATER @ x, level=0.9, measurement=measurement)
    spread = np.sqrt(np.diag(LATER @ COVARIANCE @ LATER.T) + measurement * SQUARES[0] / 10)
    assert p.value == pytest.approx(LATER @ BEST) and p.stderr == pytest.approx(spread, rel=1e-5) and p.nfev == 5
    assert np.array([p.low, p.high]) == pytest.approx(np.array(stats.t.interval(0.9, 10, LATER @ BEST, spread)))
    assert isinstance(fit.predict(lambda x: x[0] + x[1]).value, float)


def test_a_stored_output_costs_no_run(fit):
    assert fit.predict(line).nfev == 0 and fit.predict(line).high == pytest.approx(fit.band()[1])
    other = so.calibrate(lambda x: {"y": line(x), "later": LATER @ x}, [(-9, 9)] * 2, {"y": OBSERVED}, seed=1).predict(
        "later"
    )
    assert other.nfev == 0 and other.stderr == pytest.approx(fit.predict(lambda x: LATER @ x).stderr, rel=1e-4)


def test_a_prediction_is_open_only_if_it_needs_what_the_data_leave_open():
    fit = so.calibrate(lambda x: x[0] + x[1] * x[2] * T, [(0.5, 4)] * 3, OBSERVED, seed=1)
    assert fit.predict(lambda x: [x[1] * x[2], x[1]]).stderr == pytest.approx(
        [COVARIANCE[1, 1] ** 0.5, np.inf], rel=0.01
    )


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"exact": True, "budget": 30_000}])
def test_the_posterior_of_a_line_is_students(fit, options):
    post = fit.sample(line, **options)
    spread = np.sqrt(np.diag(COVARIANCE))
    exact = np.transpose(stats.t.interval(0.95, 10, BEST, spread))
    assert post.reliable and np.abs((post.intervals(0.95) - exact).T / spread).max() < 0.35
    p, linear = post.predict(lambda x: LATER[0] @ x), fit.predict(lambda x: LATER[0] @ x)
    assert [p.low, p.high] == pytest.approx([linear.low, linear.high], abs=0.35 * linear.stderr)


@pytest.mark.long
def test_a_posterior_survives_a_kill_and_a_repeat_costs_nothing(fit):
    calls = []

    def dying(x):
        calls.append(x)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return line(x)

    with pytest.raises(KeyboardInterrupt):
        fit.sample(dying, 50)
    for _ in range(2):
        post = so.Calibration.open("study.db").result().sample(dying, 50)
        assert post.reliable and post.nfev == 50 and len(calls) == 51
    post.to_csv("draws.csv")
    assert np.array_equal(np.loadtxt("draws.csv", delimiter=",", skiprows=1), post.samples)


def test_a_posterior_respects_bounds_priors_and_constraints():
    mean = OBSERVED.mean()
    space, options = (
        {"a": (mean - 0.1, 9), "b": (-9, 9)},
        {"sigma": 12**0.5, "priors": {"b": (1, 0.5)}, "seed": 1},
    )
    fit = so.calibrate(lambda x: np.full(12, x["a"]), space, OBSERVED, constraints=["b >= 0.8"], **options)
    ends = fit.sample(lambda x: np.full(12, x["a"]), 50).intervals(0.9)
    assert ends["a"] == pytest.approx(stats.truncnorm(-0.1, 9 - mean, mean).interval(0.9), abs=0.15)
    assert ends["b"] == pytest.approx(stats.truncnorm(-0.4, 16, 1, 0.5).interval(0.9), abs=0.08)


@pytest.mark.long
def test_two_modes_are_found():
    def even(x):
        return x[0] + x[1] ** 2 * T

    post = so.calibrate(even, [(-3, 3)] * 2, OBSERVED, x0=[1, 1], stop="converged", seed=1).sample(even)
    assert np.mean(post.samples[:, 1] > 0) == pytest.approx(0.5, abs=0.15) and "2 separate modes" in post.warnings[-1]


@pytest.mark.long
def test_a_model_that_cannot_be_emulated_fails_the_test():
    def rippled(x):
        return line(x) + 0.3 * np.sin(300 * x[0] * T + 500 * x[1])

    post = so.calibrate(rippled, [(-9, 9)] * 2, OBSERVED, sigma=0.3, budget=60, seed=1).sample(rippled, 24)
    assert not post.reliable and "Raise the budget" in post.warnings[0]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_posterior_at_the_edge_of_failing_runs_is_right_or_says_so(seed):
    spread = 0.3 * np.sqrt(np.linalg.inv(DESIGN.T @ DESIGN)[0, 0])
    edge = BEST[0] + 0.3 * spread
    truth = stats.truncnorm(-np.inf, 0.3, BEST[0], spread)

    def fragile(x):
        return line(x) if x[0] <= edge else T * np.nan

    def error_of(post):
        return np.abs(np.subtract(post.intervals()[0], truth.interval(0.95))).max() / truth.std()

    post = so.calibrate(fragile, [(-9, 9)] * 2, OBSERVED, sigma=0.3, seed=seed).sample(fragile)
    assert error_of(post) < 0.3 or (not post.reliable and "where the runs fail" in post.warnings[-1])
    bounded = so.calibrate(fragile, [(-9, edge), (-9, 9)], OBSERVED, sigma=0.3, seed=seed).sample(fragile)
    assert bounded.reliable and error_of(bounded) < 0.3


@pytest.mark.long
def test_runs_that_fail_by_chance_leave_a_posterior_reliable():
    rng = np.random.default_rng(1)

    def flaky(x):
        return T * np.nan if rng.random() < 0.15 else line(x)

    assert so.calibrate(flaky, [(-9, 9)] * 2, OBSERVED, sigma=0.3, seed=1).sample(flaky).reliable


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def test_ishigamis_indices():
    found = so.sensitivity(ishigami, [(-np.pi, np.pi)] * 3, budget=300, seed=1)
    for name, exact in {"first": [0.3139, 0.4424, 0], "total": [0.5576, 0.4424, 0.2437]}.items():
        low, high = getattr(found, f"{name}_intervals").T
        assert getattr(found, name) == pytest.approx(exact, abs=0.03) and (low <= exact).all() and (exact <= high).all()


def test_sensitivity_bears_failures_takes_several_outputs_and_reuses_its_runs():
    calls = []

    def f(x):
        calls.append(x)
        return [3 * x["a"] + x["b"], x["b"]] if len(calls) % 6 else [np.nan, 0]

    for _ in range(2):
        found = so.sensitivity(f, {"a": (0, 1), "b": (0, 1), "c": 2.0}, budget=40, path="study.db")
    assert np.array(list(found.total.values())) == pytest.approx(np.array([[0.9, 0], [0.1, 1], [0, 0]]), abs=0.02)
    assert (len(calls), found.nfailed) == (40, 6)


def test_morris_ranks_many_parameters():
    slopes = np.arange(30.0)
    found = so.sensitivity(lambda x: slopes @ x + 9 * x[0] * x[1], [(0, 1)] * 30, method="morris", seed=1)
    assert found.mu_star[2:] == pytest.approx(slopes[2:]) and np.flatnonzero(found.sigma > 1e-9).tolist() == [
        0,
        1,
    ]


def test_a_fit_gives_the_sensitivity_of_each_observation(fit):
    assert fit.sensitivity(line, 30, of="observations").first[1] == pytest.approx(T**2 / (1 + T**2), abs=0.02)


def test_morris_sees_an_effect_that_is_periodic():
    found = so.sensitivity(lambda x: np.sin(x[0]) ** 2 + 0.01 * x[1], [(-np.pi, np.pi)] * 2, method="morris", seed=1)
    assert found.mu_star[0] > 5 * found.mu_star[1] == pytest.approx(5 * 0.01 * 2 * np.pi)
