"""Kiefer and Wolfowitz (1952), and Rachdi and Fort's S²Dyn."""

import math

import numpy as np
import pytest
from scipy import stats
from support import long_but, points

import stochopt as so

MINIMUM = -0.2480056
PAPER = {"gain": so.Gain(0.1, pace=0.05), "spacing": so.Gain(0.1, power=0.4, pace=0.05)}


def wavy(x):
    return x[..., 0] ** 2 + np.sin(6 * x[..., 0])


def decay(first, time_constant, side, steps):
    """sigma = first * exp(-t / time_constant) in the paper's units, with t = 1 + 0.05 i."""
    ends = [first * math.exp(-t / time_constant) / side for t in (1, 1 + 0.05 * steps)]
    return so.smoothing.Exponential(*ends, rounds=steps)


def test_the_minimum_is_not_the_printed_one():
    result = so.minimize(wavy, [(-4, 4)], seed=1)
    assert (result.x[0], result.fun) == pytest.approx((MINIMUM, -0.9350703), abs=1e-7)


@pytest.mark.parametrize(("steps", "error", "runs"), [(20, 0.32, 200), (200, 0.22, 40), (2000, 0.14, 6)])
@pytest.mark.long
def test_kiefer_wolfowitz_errors(steps, error, runs):
    rng = np.random.default_rng(steps)
    options = {
        "method": so.method("kiefer-wolfowitz", gain=so.Gain(1), spacing=so.Gain(1, power=1 / 3)),
        "budget": 2 * steps + 2,
    }
    ends = [
        so.maximize(lambda x: rng.normal() - (x[0] - 2) ** 2, [(-5, 5)], x0=[0], **options).x[0] for _ in range(runs)
    ]
    low, high = np.sqrt(stats.chi2.interval(0.998, runs)) / runs**0.5
    assert low * (error - 0.01) < np.sqrt(np.mean((np.array(ends) - 2) ** 2)) < high * (error + 0.01)


def test_the_recursion_and_its_rule_at_a_bound():
    method = so.method("kiefer-wolfowitz", gain=so.Gain(0.1), spacing=so.Gain(1, power=1 / 3))
    result = so.maximize(lambda x: -((x[0] - 2) ** 2), [(-5, 5)], method=method, x0=[4.5], budget=6)
    z, c = 4 + 0.1 * (-9 + 1) / 1, 2 ** (-1 / 3)  # 2.7, from 4.5 moved in to 4
    assert points(result)[1:5, 0] == pytest.approx([5, 3, z + c, z - c])


@pytest.mark.parametrize(("time_constant", "share"), [(None, 0.46), (2, 0.79), (30, 0.998)])
@pytest.mark.long
def test_figure_4(time_constant, share):
    schedule = decay(1, time_constant, 8, 4000) if time_constant else "none"
    options = {"method": so.method("s2dyn", schedule=schedule, **PAPER), "budget": 8002, "vectorized": True}
    ends = [
        so.minimize(wavy, [(-4, 4)], x0=[x], seed=seed, **options).x[0] for seed, x in enumerate(np.linspace(-3, 3, 5))
    ]
    hits = int(np.sum(np.abs(np.array(ends) - MINIMUM) < 0.01))
    assert stats.binomtest(hits, 5, share).pvalue > 0.01 if time_constant else hits < 5


@pytest.mark.long
def test_a_schedule_that_is_still_high_at_the_end_misses():
    options = {"method": so.method("s2dyn", schedule=so.smoothing.Constant(0.125), **PAPER), "budget": 4000}
    assert (
        np.median([abs(so.minimize(wavy, [(-4, 4)], seed=seed, **options).x[0] - MINIMUM) for seed in range(3)]) > 0.05
    )


@pytest.mark.long
def test_rosenbrock():
    gains = {"gain": so.Gain(1, 0.6, offset=1000, pace=0.05), "spacing": so.Gain(0.01, 0.4, pace=0.05)}
    with pytest.warns(UserWarning, match="not guaranteed"):
        method = so.method("s2dyn", schedule=decay(0.1, 100, 10, 66000), **gains)
    result = so.minimize(
        lambda x: (x[:, 0] - 1) ** 2 + 100 * (x[:, 1] - x[:, 0] ** 2) ** 2,
        [(-5, 5)] * 2,
        method=method,
        x0=[-1.2, 1],
        budget=4 * 66000 + 2,
        seed=1,
        vectorized=True,
    )
    assert result.fun < 1e-8


@pytest.mark.parametrize("method", ["s2dyn", "s2seq"])
@pytest.mark.long
def test_the_defaults_find_the_global_minimum(method):
    starts = enumerate(np.linspace(-3.5, 3.5, 5))
    ends = [
        so.minimize(wavy, [(-4, 4)], method=method, x0=[x], budget=8000, seed=s, vectorized=True).x[0]
        for s, x in starts
    ]
    assert np.mean(np.abs(np.array(ends) - MINIMUM) < 0.01) >= 0.8


@pytest.mark.parametrize("method", ["kiefer-wolfowitz", "spsa"])
@pytest.mark.parametrize("seed", long_but(range(3), quick=[0]))
def test_default_gains_scale_themselves(method, seed):
    def error(x_scale, y_scale, seed):
        rng = np.random.default_rng(seed)
        box, options = [(-5 * x_scale, 5 * x_scale)], {"method": method, "budget": 1000, "seed": seed}
        result = so.minimize(lambda x: y_scale * ((x[0] / x_scale - 2) ** 2 + rng.normal()), box, **options)
        return abs(result.x[0] / x_scale - 2)

    usual = error(1, 1, seed)
    assert usual < 0.2
    assert [error(100, 1, seed), error(1, 100, seed), error(100, 100, seed)] == pytest.approx([usual] * 3, abs=1e-6)


@pytest.mark.long
def test_averaging_beats_the_last_iterate_of_a_large_gain():
    rng = np.random.default_rng(1)

    def errors(average):
        method = so.method("spsa", gain=so.Gain(1, 0.8), spacing=so.Gain(2, 0.25), average=average)
        return [
            so.minimize(lambda x: x[0] ** 2 + rng.normal(), [(-5, 5)], method=method, budget=600, seed=seed).x[0]
            for seed in range(15)
        ]

    assert np.std(errors(0.8)) < 0.7 * np.std(errors(0))


@pytest.mark.parametrize(
    ("a", "c", "words"),
    [(1, 0, "must fall"), (1.2, 0.3, "must diverge"), (0.8, 0.1, "a c must"), (1, 0.6, r"\^2 must")],
)
def test_gains_that_break_a_condition_warn(a, c, words):
    with pytest.warns(UserWarning, match=words):
        so.method("kiefer-wolfowitz", gain={"power": a}, spacing={"power": c})


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ("none", [0, 0, 0]),
        (so.smoothing.Constant(0.3), [0.3, 0.3, 0.3]),
        (so.smoothing.Exponential(1, 0.01, rounds=10), [1, 0.1, 0.01]),
        (so.smoothing.Power(1, 1 / 121, rounds=10, power=2), [1, 1 / 36, 1 / 121]),
        (so.smoothing.Staircase([0.4, 0.2, 0], rounds=5), [0.4, 0.2, 0]),
    ],
)
def test_schedules(schedule, expected):
    seen = {}
    so.minimize(
        wavy,
        [(-4, 4)],
        method=so.Method(smoothing=schedule),
        x0=[0],
        budget=30,
        stop=lambda s: seen.setdefault(s.rounds - 1, s.sigma) and None,
    )
    assert [seen[0], seen[5], seen[10], seen[20]] == pytest.approx([*expected, expected[-1]])


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        ({"name": "exponential", "start": 0.1, "end": 0.2}, "must fall.*end below the start"),
        ({"name": "staircase", "levels": [0.1, 0.2]}, "must fall.*Sort"),
        ({"name": "exponential", "rounds": 5000}, "5000 rounds.*Raise the budget"),
        ({"name": "staircase", "rounds": 60}, "Raise the budget"),
        ({"name": "constant", "level": -1}, "level must be"),
    ],
)
def test_impossible_schedules_are_refused(schedule, words):
    with pytest.raises(ValueError, match=words):
        so.Study([(0, 1)], method=so.method("s2dyn", schedule=schedule), budget=100)


@pytest.mark.long
def test_the_kernel_criterion_recovers_location_and_spread():
    rng = np.random.default_rng(2)
    observed, inputs = rng.normal(2, 0.5, 200), stats.norm.ppf((np.arange(100) + 0.5) / 100)
    space = [(0, 5), (0.05, 3)]
    fit = so.calibrate(
        lambda x: x[0] + x[1] * inputs,
        space,
        observed,
        criterion="kernel",
        method="s2dyn",
        budget=3000,
        seed=1,
    )
    # The kernel adds a sixth to the variance, which the fit takes off the spread: hence 0.47 for 0.5.
    assert fit.x == pytest.approx([2.00, 0.47], abs=3 * 0.5 / 200**0.5)
    assert fit.x == pytest.approx([observed.mean(), observed.std() / (1 + 1.06**2 * 100**-0.4) ** 0.5], abs=0.03)

    class AsPrinted(so.criteria.KernelLikelihood):  # 1/b taken for a constant
        def value(self, observed, predicted, sigma):
            return super().value(observed, predicted, sigma) - len(observed) * np.log(predicted.std())

    assert so.calibrate(lambda x: x[0] + x[1] * inputs, space, observed, criterion=AsPrinted(), seed=1).x[1] == 3
