import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import sphere

import stochopt as so
from stochopt import analysis

samples = st.lists(st.integers(-9, 9), min_size=2, max_size=14).map(np.array)


def test_the_best_grid_size():
    assert [analysis.best_grid_size(k) for k in (1, 2, 3, 10)] == [3, 2, 2, 2]
    assert (analysis.grid_effort(1, 3), analysis.grid_effort(2, 2)) == pytest.approx((4.328085, 9.865214), abs=1e-6)


def test_the_order_and_ratio_of_convergence():
    sides = {}
    so.minimize(
        sphere,
        [(0, 1)],
        method="igs",
        budget=30,
        stop=lambda s: sides.update({s.rounds: s.region_high - s.region_low}),
    )
    assert analysis.convergence(list(sides.values())) == pytest.approx((1, 0.618034), rel=1e-5)
    assert analysis.convergence([0.5 ** (2**i) for i in range(8)]) == pytest.approx((2, 1))


@given(samples)
def test_the_envelope_is_the_biconjugate(y):
    x = np.arange(len(y)) ** 1.5
    slopes = np.array([(y[j] - y[i]) / (x[j] - x[i]) for i, j in itertools.combinations(range(len(y)), 2)])
    conjugate = (np.outer(slopes, x) - y).max(axis=1)
    assert analysis.convex_envelope(x, y) == pytest.approx((np.outer(x, slopes) - conjugate).max(axis=1), abs=1e-9)


@given(samples)
def test_delta_is_the_widest_hump(y):
    triples = itertools.combinations(range(len(y)), 3)
    widest = max((min(j - i, k - j) for i, j, k in triples if y[i] <= y[j] >= y[k]), default=0)
    assert analysis.delta_unimodality(np.arange(len(y)), y) == widest


def test_the_discrete_measure():
    assert analysis.discrete_unimodality(lambda x: abs(x - 0.3), 0, 1, most=50) == 1 - 1 / 50
    # Three points on [0, 1] see 0, 1, 0.
    assert analysis.discrete_unimodality(lambda x: float(0.4 < x < 0.6), 0, 1) == 1 - 1 / 2


@pytest.mark.parametrize("outer", [lambda z: z * z, lambda z: np.sin(3 * z) + 0.2 * z * z])
def test_mccormicks_bound_is_convex_and_nowhere_above(outer):
    def inner(x):
        return np.exp(x[0]) + x[1]

    bound = analysis.mccormick_bound(outer, inner, lambda x: 1 + (np.e - 1) * x[0] + x[1], (-1, np.e + 1))
    ends = np.random.default_rng(1).uniform([0, -2], [1, 1], (500, 2, 2))
    assert all(bound(a) <= outer(inner(a)) for a, _ in ends)
    assert all(bound((a + b) / 2) <= (bound(a) + bound(b)) / 2 + 1e-12 for a, b in ends)
    assert bound([1, 1]) == pytest.approx(outer(np.e + 1), abs=1e-3)  # it is tight at this corner


@pytest.mark.parametrize("sigma", [0, 0.2, 1])
def test_the_smoothed_function_has_the_closed_form(sigma):
    blurred = analysis.smoothed(lambda x: x**2 + np.sin(6 * x), sigma)
    for x in (-1.3, 0.4):
        assert blurred(x) == pytest.approx(x**2 + np.sin(6 * x) * np.exp(-18 * sigma**2) + sigma**2)
    assert analysis.smoothed(sphere, sigma, 4000)([1.3, 0.3]) == pytest.approx(1 + 2 * sigma**2, rel=0.05)
