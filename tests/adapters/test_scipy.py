import warnings

import numpy as np
import pytest
from scipy import optimize

import stochopt as so

OURS = {"method": so.scipy_method("auto"), "options": {"budget": 600, "seed": 1}}
BRIEF = OURS | {"options": {"budget": 150, "seed": 1}}  # for constraints, under which a proposal is slow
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
    assert optimize.minimize(**problem, **BRIEF).x == pytest.approx(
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


def test_a_tol_of_zero_never_stops_early():
    assert optimize.minimize(lambda x: 1 + x @ x, [1, 1], bounds=BOX, tol=0, **OURS).nfev == 600


@pytest.mark.parametrize("bounds", [None, [(0, None)] * 2, optimize.Bounds(-np.inf, np.inf)])
def test_it_needs_neither_bounds_nor_a_start_away_from_zero(bounds):
    assert optimize.minimize(optimize.rosen, [0, 0], bounds=bounds, **OURS).x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "eq", "fun": lambda x, total: x[0] + 2 * x[1] + 0.3 * x[2] - total, "args": (1,)},
        optimize.LinearConstraint([[1, 2, 0.3], [1, 0, 0]], [1, 0], [1, 0.2]),
        optimize.NonlinearConstraint(lambda x: [x[0] + 2 * x[1] + 0.3 * x[2], x @ x], [1, 0], [1, 0.3]),
    ],
)
def test_linear_equalities_hold_in_every_run_and_agree_with_slsqp(constraint):
    def f(x):
        sums.append(x @ [1, 2, 0.3])
        return optimize.rosen(x)

    sums, problem = [], {"x0": [0.1, 0, 0], "bounds": [(-2, 2)] * 3, "constraints": constraint}
    found = optimize.minimize(f, **problem, **BRIEF)
    assert sums == pytest.approx([1] * found.nfev, abs=1e-12)
    with warnings.catch_warnings(action="ignore"):  # SLSQP would rather have the two kinds apart
        reference = optimize.minimize(optimize.rosen, **problem, method="SLSQP", tol=1e-12)
    assert found.x == pytest.approx(reference.x, abs=1e-4)


@pytest.mark.parametrize("curve", [lambda x: x @ x - 1, lambda x: abs(x).sum() - 1, lambda x: x[0] * x[1]])
def test_a_curved_equality_is_refused(curve):
    with pytest.raises(ValueError, match="must be linear"):
        optimize.minimize(optimize.rosen, [1, 0.5], constraints={"type": "eq", "fun": curve}, **OURS)


def test_an_unknown_option_gets_scipys_warning():
    with pytest.warns(optimize.OptimizeWarning, match="Unknown solver options: ftol"):
        options = {"ftol": 1e-3, "maxiter": None, "maxfev": 30}
        assert optimize.minimize(optimize.rosen, [0, 0], method=so.scipy_method(), options=options).nfev == 30


@pytest.mark.parametrize(
    "options", [{"maxiter": 5}, {"maxiter": 5.0, "maxfev": np.inf}, {"maxfev": 12}, {"maxfev": 1e1}]
)
def test_a_limit_that_cuts_the_search_short_ends_it_as_it_ends_nelder_mead(options):
    ours = optimize.minimize(optimize.rosen, [-1.2, 1], method=so.scipy_method(), options=options | {"seed": 1})
    theirs = optimize.minimize(optimize.rosen, [-1.2, 1], method="Nelder-Mead", options=options)
    assert (ours.status, ours.success) == (theirs.status, False) and ours.message.startswith(theirs.message)
    count = "nit" if "maxiter" in options else "nfev"
    assert ours[count] == theirs[count] and ours.fun < optimize.rosen([-1.2, 1])


@pytest.mark.parametrize("options", [{"maxfev": np.inf}, {"maxiter": np.inf}, {"maxfev": 3e2}, {"maxiter": 250}])
def test_a_limit_that_is_not_in_the_way_is_a_success(options):
    found = optimize.minimize(lambda x: 1 + x @ x, [1, 2], method=so.scipy_method(), options=options)
    assert (found.status, found.success) == (0, True) and found.x == pytest.approx([0, 0], abs=1e-4)


def test_the_tightest_limit_holds_and_a_bad_one_is_named():
    def solved(**options):
        return optimize.minimize(optimize.rosen, [-1.2, 1], method=so.scipy_method(), options=options)

    assert solved(budget=9, maxfev=20).nfev == solved(budget=20, maxfev=9).nfev == 9
    assert (solved(maxiter=0).nit, solved(maxiter=0).nfev, solved(maxiter=2, budget=100).nit) == (0, 1, 2)
    for bad in (-1, np.nan, "5"):
        with pytest.raises(ValueError, match="maxiter must be a number"):
            solved(maxiter=bad)


@pytest.mark.parametrize("kind", ["EQ", "Ineq"])
def test_a_constraints_type_may_be_in_capitals(kind):
    problem = {"fun": lambda x: x @ x, "x0": [1, 0], "constraints": {"type": kind, "fun": lambda x: x.sum() - 1}}
    assert optimize.minimize(**problem, **BRIEF).x == pytest.approx(optimize.minimize(**problem).x, abs=1e-4)
    with pytest.raises(ValueError, match="'type' must be 'ineq' or 'eq', not 'equal'"):
        optimize.minimize(**problem | {"constraints": {"type": "equal", "fun": sum}}, **BRIEF)


def test_basinhopping_may_start_it_outside_the_bounds():
    def f(x):
        assert -1 <= x[0] <= 1
        return np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0]

    local = {"method": so.scipy_method("local-surrogate"), "bounds": [(-1, 1)], "options": {"seed": 1}}
    found = optimize.basinhopping(f, [1.0], niter=20, stepsize=1.5, minimizer_kwargs=local, seed=1)
    assert found.x[0] == pytest.approx(-0.1951, abs=1e-4)  # the example in SciPy's manual


def test_a_constraint_that_gives_true_or_false_is_refused():
    constraint = {"type": "ineq", "fun": lambda x: x.sum() < 1}
    with pytest.raises(so.InvalidType, match="True or False"):
        optimize.minimize(optimize.rosen, [0, 0], constraints=constraint, **BRIEF)
