"""SciPy's constraints, which are met between two limits, as ours."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core.errors import InvalidType, InvalidValue, brief

Function = Callable[[np.ndarray], np.ndarray]
_STRAIGHT = 1e-9  # of its terms' size: a function that is this near to a plane is taken for one (a rule of thumb)
_TESTS = 8  # random points at which that is checked


def converted(given: Any, x0: np.ndarray) -> list[str | Function]:
    """A formula for each equality, and one function for the inequalities."""
    function, limits = _parts(given)
    at_start = function(x0)
    if at_start.dtype == bool:  # as numbers, True and False would both meet an 'ineq'
        raise InvalidType("A constraint gave True or False. Return a number, which an 'ineq' keeps at 0 or more.")
    low, high = (np.broadcast_to(np.asarray(end, dtype=float), at_start.shape) for end in limits)
    equal = low == high
    kept = np.isfinite(np.append(low, high)) & ~np.tile(equal, 2)  # the limits that are inequalities

    def excess(x: np.ndarray) -> np.ndarray:
        values = function(x)
        return np.append(low - values, values - high)[kept]

    constraints: list[str | Function] = []
    if equal.any():
        constraints += _as_formulas(lambda x: (function(x) - low)[equal], x0)
    if kept.any():
        constraints.append(excess)
    return constraints


def _parts(given: Any) -> tuple[Function, tuple[Any, Any]]:
    """The function and the two limits of a LinearConstraint, a NonlinearConstraint or a dict."""
    if hasattr(given, "A"):  # a LinearConstraint
        return lambda x: np.ravel(given.A @ x), (given.lb, given.ub)
    if not isinstance(given, Mapping):  # a NonlinearConstraint
        return lambda x: np.ravel(given.fun(x)), (given.lb, given.ub)
    if "type" not in given or "fun" not in given:
        raise InvalidValue(f"A constraint needs a 'type', 'ineq' or 'eq', and a 'fun', but has {list(given)}.")
    kind = str(given["type"]).lower()  # as SciPy reads it
    if kind not in ("eq", "ineq"):
        raise InvalidValue(f"A constraint's 'type' must be 'ineq' or 'eq', not {brief(given['type'])}.")
    high = np.inf if kind == "ineq" else 0
    return lambda x: np.ravel(given["fun"](x, *given.get("args", ()))), (0, high)


def _as_formulas(function: Function, x0: np.ndarray) -> list[str]:
    """Finds each equality's coefficients from its values, and tests them on both sides of the start and of zero."""
    sizes = 2 ** np.ceil(np.log2(np.where(x0, np.abs(x0), 1)))  # which keeps round coefficients round
    with np.errstate(all="ignore"):
        constants = function(0 * x0)
        slopes = np.column_stack([function(move) - constants for move in np.diag(sizes)]) / sizes
        tests = x0 + sizes * np.random.default_rng(0).uniform(-3, 3, (_TESTS, len(x0)))
        errors = np.abs([function(x) - constants - slopes @ x for x in tests])
    if not (errors <= _STRAIGHT * (np.abs(constants) + np.abs(slopes) @ sizes)).all():
        raise InvalidValue("An equality constraint must be linear. Eliminate a parameter, or allow a band.")
    return [_equation(row, constant) for row, constant in zip(slopes.tolist(), constants.tolist())]


def _equation(slopes: list[float], constant: float) -> str:
    terms = [f"{slope!r} * x[{i}]" for i, slope in enumerate(slopes) if slope]
    return " + ".join([*terms, repr(constant)]) + " == 0"
