import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from stochopt.numerics import correlations

KINDS = ["exponential", "gaussian"]


def kernel(first, second, kind):
    return np.exp(-cdist(first, second, {"exponential": "euclidean", "gaussian": "sqeuclidean"}[kind]))


def matrix_of(correlation):
    return correlation.correlate(np.eye(correlation.size))


def layout(name, count=2100):
    """Points about 1 apart."""
    rng = np.random.default_rng(0)
    if name == "line":
        return np.arange(count)[:, None] * np.array([0.6, 0.8])
    if name == "far grid":
        return np.indices((50, count // 50)).reshape(2, -1).T + np.array([5e5, 6e6])
    if name == "layers":
        return np.indices((20, count // 100, 5)).reshape(3, -1).T * np.array([1.0, 1.0, 4.0])
    if name == "clusters":
        which = rng.integers(8, size=count)
        return 40 * rng.random((8, 2))[which] + rng.normal(size=(count, 2)) * np.logspace(-6, 1, 8)[which, None]
    axes = {"volume": 3, "four axes": 4}[name]
    return rng.random((count, axes)) * count ** (1 / axes)


def errors_of_some_rows(correlation, points, kind):
    """The largest error of the correlations, and of the variances."""
    cells = np.random.default_rng(1).choice(len(points), 40, replace=False)
    rows = correlation.correlate((cells[:, None] == np.arange(len(points))).astype(float))
    return np.abs(rows - kernel(points[cells], points, kind)).max(), np.abs(rows[range(40), cells] - 1).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [1e-6, 0.05, 1, 1e4, 1e14])
def test_few_cells_are_exact_even_if_some_coincide(kind, length):
    points = np.random.default_rng(0).random((150, 2)) / length
    points[10], points[11] = points[0], points[1] + 1e-13
    assert_allclose(matrix_of(correlations.geostatistical(points, kind)), kernel(points, points, kind), atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "length"),
    [("line", 30), ("far grid", 1e-7), ("far grid", 6), ("clusters", 0.7), ("clusters", 1e7), ("layers", 3)],
)
def test_many_cells_are_close_to_the_kernel(kind, name, length):
    points = layout(name) / length
    error, variance_error = errors_of_some_rows(correlations.geostatistical(points, kind), points, kind)
    assert error < 0.02
    assert variance_error < 0.003


def test_the_gaussian_kernel_is_roughly_met_with_four_axes():
    points = layout("four axes") / 3
    assert errors_of_some_rows(correlations.geostatistical(points, "gaussian"), points, "gaussian")[0] < 0.1


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_large_volume_is_accurate_in_little_memory(kind):
    points = layout("volume", 10_000) / 3
    tracemalloc.start()
    try:
        correlation = correlations.geostatistical(points, kind)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50e6  # the whole matrix would take 800 MB
    assert errors_of_some_rows(correlation, points, kind)[0] < 0.02


def test_lone_cells_need_one_normal_each():
    assert correlations.geostatistical(layout("volume") * 1e4, "gaussian").rank == 2100


def mixture():
    return correlations.joined(
        [([4, 0, 2], correlations.geostatistical([[0], [1], [0]], "gaussian")), ([3, 1], correlations.independent(2))]
    )


SMALL = {
    "independent": lambda: correlations.independent(5),
    "regular": lambda: correlations.geostatistical(layout("volume", 40), "exponential"),
    "singular": lambda: correlations.geostatistical(layout("line", 40) / 20, "gaussian"),
    "covariance": lambda: correlations.from_covariance([[4, 0, 2], [0, 0, 0], [2, 0, 1]]).correlation,
    "draws": lambda: correlations.from_draws(1e9 + np.random.default_rng(0).normal(size=(6, 20))).correlation,
    "joined": mixture,
}
LARGE = {
    "regressions": lambda: correlations.geostatistical(layout("far grid") / 5, "exponential"),
    "repeats": lambda: correlations.geostatistical(np.tile(layout("line"), (2, 1)), "exponential"),
    "convolution": lambda: correlations.geostatistical(layout("volume"), "gaussian"),
}


@pytest.mark.parametrize("name", SMALL)
def test_one_factor_is_behind_both_operations(name):
    correlation = SMALL[name]()
    factor = correlation.colour(np.eye(correlation.rank)).T
    assert_allclose(matrix_of(correlation), factor @ factor.T, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("name", ["regressions", "repeats"])
def test_the_regressions_draws_have_their_correlation(name):
    correlation = LARGE[name]()
    factor = correlation.colour(np.eye(correlation.rank)).T
    vectors = np.random.default_rng(0).normal(size=(3, correlation.size))
    assert_allclose(correlation.correlate(vectors), vectors @ factor @ factor.T, atol=1e-9)


def test_the_convolutions_draws_have_its_correlation():
    correlation = correlations.geostatistical(layout("clusters") / 2, "gaussian")
    factor = correlation.colour(np.eye(correlation.rank)).T
    vectors = np.random.default_rng(0).normal(size=(3, correlation.size))
    assert_allclose(correlation.correlate(vectors), vectors @ factor @ factor.T, atol=1e-9)
    assert_allclose((factor**2).sum(axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("name", ["singular", "regressions", "convolution"])
def test_the_same_input_gives_the_same_bits_and_is_left_alone(name):
    first, second = (SMALL | LARGE)[name](), (SMALL | LARGE)[name]()
    normals = np.random.default_rng(0).normal(size=(1, first.rank))
    normals.flags.writeable = False
    assert np.array_equal(first.colour(normals), second.colour(normals))
    assert first.colour(normals[:0]).shape == (0, first.size)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("digits", ["%.5e", "%.17e"])
def test_a_printed_covariance_of_mixed_units_is_recovered(kind, digits):
    points, std = layout("volume", 200) / 8, np.logspace(-8, 8, 200)
    std[3] = 0
    exact = kernel(points, points, kind) * np.outer(std > 0, std > 0)
    found = correlations.from_covariance(np.char.mod(digits, exact * np.outer(std, std)).astype(float))
    assert_allclose(found.std, std, rtol=1e-5)
    assert_allclose(matrix_of(found.correlation), exact, atol=1e-4)


def test_a_covariance_of_zeros_gives_draws_of_zeros():
    correlation = correlations.from_covariance(np.zeros((3, 3))).correlation
    assert np.array_equal(correlation.colour(np.ones((2, correlation.rank))), np.zeros((2, 3)))


def test_draws_give_their_sample_moments():
    draws = np.random.default_rng(0).lognormal(size=(7, 12))
    draws[:, 0] = 0.1
    mean, std, correlation = correlations.from_draws(draws)
    assert_allclose(mean, draws.mean(axis=0))
    assert (mean[0], std[0]) == (0.1, 0)
    assert_allclose(matrix_of(correlation) * np.outer(std, std), np.cov(draws.T), atol=1e-12)
    assert_allclose(np.diag(matrix_of(correlation))[1:], 1)


def test_joined_blocks_take_their_own_columns():
    expected = np.eye(5)
    expected[[4, 2], [2, 4]] = 1
    expected[[0, 0, 4, 2], [4, 2, 0, 0]] = np.exp(-1)
    assert_allclose(matrix_of(mixture()), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "arguments", "cause"),
    [
        (correlations.independent, [0], "at least 1"),
        (correlations.independent, [2.5], "whole number"),
        (correlations.geostatistical, [[[0]], "spherical"], "'exponential' or 'gaussian'"),
        (correlations.geostatistical, [[0, 1], "gaussian"], r"the shape is \(2,\)"),
        (correlations.geostatistical, [[[0], [np.nan]], "gaussian"], r"entry \[1, 0\] is nan"),
        (correlations.geostatistical, [[[0], [1, 2]], "gaussian"], "table of numbers"),
        (correlations.geostatistical, [[[0], [1e200]], "gaussian"], "must lie within"),
        (correlations.from_covariance, [[[1, 0]]], "square"),
        (correlations.from_covariance, [[[1j]]], "real"),
        (correlations.from_covariance, [[[np.inf]]], "finite"),
        (correlations.from_covariance, [[[1, 0], [0, -1]]], "cell 1 a negative variance"),
        (correlations.from_covariance, [[[1, 0.5], [0.501, 1]]], "not symmetric"),
        (correlations.from_covariance, [[[1, 0.1], [0.1, 0]]], "allow at most 0"),
        (correlations.from_covariance, [1.501 * np.eye(3) - 0.501], "eigenvalue -0.002"),
        (correlations.from_draws, [[[1, 2]]], "at least 2 draws"),
        (correlations.joined, [[]], "no correlations"),
        (correlations.joined, [[([0], correlations.independent(2))]], "each of its 2 cells"),
        (correlations.joined, [[([0, 2], correlations.independent(2))]], "exactly once"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        build(*arguments)
