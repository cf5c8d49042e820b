import numpy as np
import pytest

from stochopt.numerics.smoother_kernel import regress
from stochopt.numerics.smoother_leaks import has_leak, without_leak
from stochopt.numerics.smoother_runs import Runs
from stochopt.numerics.smoother_slopes import Slopes, learn_slopes


def test_the_slopes_of_a_linear_model_are_its_matrix_in_units_of_the_noise():
    rng = np.random.default_rng(0)
    points, matrix, noise = rng.standard_normal((30, 8)), rng.standard_normal((3000, 8)), rng.uniform(1, 5, 3000)
    slopes = learn_slopes(Runs(points, points @ matrix.T + 7, np.arange(30), noise), np.arange(30), np.arange(8) // 2)
    assert slopes.basis @ slopes.jacobian == pytest.approx(matrix / noise[:, None], abs=1e-6)
    assert slopes.residuals == pytest.approx((matrix @ slopes.centre + 7) / noise)


def test_the_error_of_the_slopes_is_that_on_fresh_points():
    rng = np.random.default_rng(0)
    points, matrix = rng.standard_normal((150, 300)), rng.standard_normal((5, 300))
    slopes = learn_slopes(Runs(points, points @ matrix.T, np.arange(150)), np.arange(150), np.zeros(300, int))
    assert np.trace(slopes.error) == pytest.approx(np.sum((matrix - slopes.basis @ slopes.jacobian) ** 2), rel=0.25)


def test_the_regression_finds_each_blocks_scale():
    rng = np.random.default_rng(0)
    blocks = [rng.standard_normal((120, size)) for size in (10, 40, 500)]
    outputs = sum(x @ rng.normal(0, size, (x.shape[1], 20)) for x, size in zip(blocks, (1, 0.3, 0.05)))
    scales = regress(np.array([x @ x.T for x in blocks]), outputs - outputs.mean(axis=0)).scales
    assert np.sqrt(scales / scales[0]) == pytest.approx([1, 0.3, 0.05], rel=0.3)


def test_slopes_that_were_fitted_to_a_folds_draws_are_noticed_and_forgotten():
    rng = np.random.default_rng(0)
    draws, matrix = rng.standard_normal((30, 500)), rng.standard_normal((10, 500))
    own, others = draws[:6], draws[6:]

    def fitted_to(points):
        return Slopes(None, None, None, matrix @ np.linalg.pinv(points) @ points, None, np.ones(500))

    def leaks(slopes):
        return has_leak(slopes, slopes.jacobian @ slopes.jacobian.T + np.eye(10), own)

    assert leaks(fitted_to(draws))
    assert not leaks(fitted_to(others))
    assert not leaks(fitted_to(np.eye(500)))
    assert without_leak(fitted_to(draws), own, others).jacobian == pytest.approx(fitted_to(others).jacobian)
