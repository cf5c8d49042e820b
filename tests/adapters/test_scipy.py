import numpy as np
import pytest
from scipy import optimize

import stochopt as so

OURS = {"method": so.scipy_method("auto"), "options": {"budget": 600, "seed": 1}}
BOX = [(-2, 2)] * 2


@pytest.mark.parametrize("bounds", [BOX, optimize.Bounds(-2, 2)])
def test_rosenbrock_with_args(bounds):
    result = optimize.minimize(
        lambda x, shift: optimize.rosen(x - shift), [-1.2, 1], args=(0.5,), bounds=bounds, **OURS
    )
    assert isinstance(result, optimize.OptimizeResult) and result.x == pytest.approx([1.5, 1.5], abs=1e-5)
    assert (result.success, result.status, result.nfev) == (True, 0, 600) and 0 < result.nit < 600


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (1,)},
        [optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 1)],
        optimize.LinearConstraint([[1, 1], [1, -1]], [-1, 0.3], [1, np.inf]),
    ],
)
def test_inequality_constraints_agree_with_slsqp(constraint):
    problem = {"fun": optimize.rosen, "x0": [0.4, 0], "bounds": BOX, "constraints": constraint}
    assert optimize.minimize(**problem, **OURS).x == pytest.approx(
        optimize.minimize(**problem, method="SLSQP", tol=1e-12).x, abs=1e-4
    )


def test_both_kinds_of_callback():
    seen = []

    def modern(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    result = optimize.minimize(optimize.rosen, [-1.2, 1], bounds=BOX, callback=seen.append, **OURS)
    assert len(seen) == result.nit and np.array_equal(seen[-1], result.x)
    result = optimize.minimize(optimize.rosen, [-1.2, 1], bounds=BOX, callback=modern, **OURS)
    assert (result.status, result.success) == (99, False) and result.fun < 1 and result.nfev < 600


def test_tol_stops_early():
    assert optimize.minimize(lambda x: 1 + x @ x, [1, 1], bounds=BOX, tol=1e-6, **OURS).nfev < 200


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({}, "Give both bounds"),
        ({"bounds": [(0, None)] * 2}, "Give both bounds"),
        ({"bounds": BOX, "constraints": {"type": "eq", "fun": sum}}, "Equality"),
    ],
)
def test_what_it_cannot_do_is_refused(problem, words):
    with pytest.raises(ValueError, match=words):
        optimize.minimize(optimize.rosen, [0, 0], **problem, **OURS)
