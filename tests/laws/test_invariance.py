"""The law of invariance: how a problem is written down changes neither its answer nor its error bars."""

import numpy as np
import pytest
from everyday_fits import FAMILIES, Problem
from support import long_but

import stochopt as so

SINGLE_MINIMUM = [name for name, family in FAMILIES.items() if not family.has_several_minima]


@pytest.mark.parametrize("seed", long_but(range(30), quick=range(8)))
def test_a_fit_maps_along_with_its_units_origins_order_names_and_bounds(seed):
    rng = np.random.default_rng([22, seed])
    problem = Problem(SINGLE_MINIMUM[seed % len(SINGLE_MINIMUM)], 2000 + seed)
    k, half = problem.k, len(problem.observed) // 2
    plain = so.calibrate(problem, problem.bounds, problem.observed, x0=problem.start, sigma=problem.sigma, seed=seed)

    # Each parameter gets other units, and perhaps another sign, a distant origin and wider bounds.
    factors = 10 ** rng.uniform(-9, 9, k) * rng.choice([1, 1, -1], k)
    origins = problem.errors * 10 ** rng.uniform(0, 5, k) * rng.choice([0, 1, -1], k)
    margins = np.ptp(problem.bounds) * rng.choice([0, 0, 1e3, np.inf], k)
    lows, highs = np.sort((problem.bounds.T + [-margins, margins] + origins) * factors, axis=0)
    names = [f"p{number}" for number in rng.permutation(k)]
    space = {names[axis]: (lows[axis], highs[axis]) for axis in rng.permutation(k)}
    unit, zero = 10 ** rng.uniform(-9, 9), problem.sigma * rng.choice([0, 1e4])

    def as_series(values):
        values = (values + zero) * unit
        return {"late": values[half:], "early": values[:half]}

    def model(x):
        return as_series(problem(np.array([x[name] for name in names]) / factors - origins))

    start = dict(zip(names, (problem.start + origins) * factors))
    fit = so.calibrate(model, space, as_series(problem.observed), x0=start, sigma=problem.sigma * unit, seed=seed + 1)

    # Wider bounds may hold a mirror image of the fit, such as a negative width.
    answers = [np.array([x[name] for name in names]) / factors - origins for x in [fit.x, *fit.alternatives]]
    assert fit.converged and plain.converged
    assert fit.fun == pytest.approx(plain.fun, abs=0.01)
    assert np.abs((np.array(answers) - plain.x) / plain.stderr).max(axis=1).min() < (1 if fit.alternatives else 0.1)
    assert np.array([fit.stderr[name] for name in names]) / np.abs(factors) == pytest.approx(plain.stderr, rel=0.03)
