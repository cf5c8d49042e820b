"""The prior that a posterior is sampled under."""

import numpy as np
import pytest
from scipy import stats

import stochopt as so


@pytest.mark.long
def test_log_fractions_that_sum_to_one_have_one_posterior_in_any_order():
    def model(x):
        return [x["a"], x["b"], x["c"]]

    medians = []
    for order in ("abc", "cab"):
        space = {name: so.Real(0.01, 1, log=True) for name in order}
        fit = so.calibrate(model, space, [0.2, 0.3, 0.5], sigma=0.3, constraints=["a + b + c == 1"], seed=1)
        post = fit.sample(model)
        medians.append([np.median(post.samples[:, post.names.index(name)]) for name in "abc"])
    points = np.random.default_rng(1).dirichlet([1, 1, 1], 400_000)
    weights = (
        (points > 0.01).all(axis=1) * stats.norm.pdf(points, [0.2, 0.3, 0.5], 0.3).prod(axis=1) / points.prod(axis=1)
    )
    exact = np.quantile(points, 0.5, axis=0, weights=weights, method="inverted_cdf")
    assert np.abs(np.array(medians) - exact).max() < 0.04
