"""A `method` for scipy.optimize.minimize."""

import inspect
import math
import numbers
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.checks import as_positive, as_whole
from ..core.composition import as_recipe, as_rules
from ..core.errors import InvalidValue, brief, counted
from ..core.parameters import Real
from ..engine.result import Result
from ..engine.state import DEFAULT_RUNS
from ..engine.trial import Trial
from ..families.stopping import Stall
from ..running.api import minimize
from .scipy_constraints import converted

_STALL_RUNS = 50  # times k + 1: so long a search must have gained less than `tol` (a rule of thumb)
# The statuses of SciPy's Nelder-Mead and Powell.
_SUCCESS, _OUT_OF_RUNS, _OUT_OF_ITERATIONS, _STOPPED_BY_CALLBACK = 0, 1, 2, 99
_NO_ANSWER = 1
_OUR_OPTIONS = inspect.signature(minimize).parameters.keys() - {"f", "space", "method"}


def scipy_method(method: Any = "auto") -> Callable[..., Any]:
    """For `scipy.optimize.minimize(f, x0, method=scipy_method(), bounds=..., options={"budget": 600})`.

    method: a name from `methods()`, or a `Method`.

    The options are the keywords of `stochopt.minimize`. `maxfev` limits the runs and `maxiter` the new best points;
    a search that either of them cuts short is no success. `tol` stops a search that has long gained less than that
    share of the value. Derivatives are not used.
    """
    recipe = as_recipe(method)

    def solver(
        fun: Callable[..., Any],
        x0: np.ndarray,
        args: tuple[Any, ...] = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        tol: float | None = None,
        **options: Any,
    ) -> Any:
        from scipy.optimize import OptimizeResult

        maxfev, maxiter = _limit(options.pop("maxfev", None), "maxfev"), _limit(options.pop("maxiter", None), "maxiter")
        options = _as_our_options(options)
        options["budget"] = _budget(options.get("budget"), maxfev, maxiter, len(x0))
        if tol:
            stall = Stall(_STALL_RUNS * (len(x0) + 1), as_positive(tol, "tol"))
            options["stop"] = [*as_rules(options.get("stop")), stall]
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        space, x0 = _space(bounds, np.asarray(x0, dtype=float))
        watcher = _Watcher(callback, OptimizeResult, maxiter)
        result = minimize(
            lambda x: fun(x, *args),
            space,
            method=recipe,
            x0=x0,
            constraints=[own for each in listed if each is not None for own in converted(each, x0)],
            callback=watcher,
            **options,
        )
        status, message = _ending(result, watcher, maxfev)
        return OptimizeResult(
            x=x0 if result.x is None else result.x,
            fun=result.fun,
            success=status == _SUCCESS,
            status=status,
            message=message,
            nfev=result.nfev,
            nit=watcher.gains,
        )

    return solver


def _limit(given: object, name: str) -> int | None:
    """None for no limit. SciPy's methods take any number here, such as 1e4 or infinity."""
    if given is None or given == math.inf:
        return None
    if not isinstance(given, numbers.Real) or not float(given) >= 0:
        raise InvalidValue(f"{name} must be a number that is not negative, not {brief(given)}.")
    return math.ceil(float(given))


def _budget(budget: int | None, maxfev: int | None, maxiter: int | None, k: int) -> int | None:
    if maxfev is not None:
        runs = max(1, maxfev)  # the result needs the value of the start
        return runs if budget is None else min(runs, as_whole(budget, "budget", 1))
    if budget is None and maxiter is not None:  # each iteration takes a run at least
        return max(maxiter, DEFAULT_RUNS * (k + 1))
    return budget


def _ending(result: Result, watcher: "_Watcher", maxfev: int | None) -> tuple[int, str]:
    """The status and the message."""
    if watcher.is_stopped_by_callback:
        return _STOPPED_BY_CALLBACK, result.message
    if not result.success:
        return _NO_ANSWER, result.message
    if watcher.is_out_of_iterations and result.converged:
        return _SUCCESS, "Converged within the maximum number of iterations."
    if watcher.is_out_of_iterations:
        return _OUT_OF_ITERATIONS, "Maximum number of iterations has been exceeded."
    if maxfev is not None and result.nfev >= maxfev and not result.converged:
        return _OUT_OF_RUNS, f"Maximum number of function evaluations has been exceeded. {result.message}"
    return _SUCCESS, result.message


def _as_our_options(options: dict[str, Any]) -> dict[str, Any]:
    """SciPy's options as keywords of `minimize`. As in SciPy, an unknown one gives a warning."""
    from scipy.optimize import OptimizeWarning

    options.setdefault("progress", bool(options.pop("disp", False)))
    if unknown := [name for name in options if name not in _OUR_OPTIONS]:
        # The level is that of whoever called scipy.optimize.minimize.
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)
    return {name: value for name, value in options.items() if name in _OUR_OPTIONS}


class _Watcher:
    """Each new best point after the first counts as an iteration, and goes to SciPy's kind of callback."""

    def __init__(self, callback: Callable[..., object] | None, result_class: type, maxiter: int | None) -> None:
        self._callback = callback
        self._result_class = result_class
        self._wants_a_result = bool(callback and _takes_intermediate_result(callback))
        self._best = math.inf
        self._maxiter = math.inf if maxiter is None else maxiter
        self.gains = 0
        self.is_stopped_by_callback = False

    @property
    def is_out_of_iterations(self) -> bool:
        return self._best < math.inf and self.gains >= self._maxiter

    @property
    def _must_stop(self) -> bool:
        return self.is_stopped_by_callback or self.is_out_of_iterations

    def __call__(self, trial: Trial) -> bool:
        if trial.value is None or trial.value >= self._best or self._must_stop:
            return self._must_stop
        is_the_start = self._best == math.inf
        self._best = trial.value
        if not is_the_start:
            self.gains += 1
            try:
                self._call_back(trial)
            except StopIteration:
                self.is_stopped_by_callback = True
        return self._must_stop

    def _call_back(self, trial: Trial) -> None:
        if not self._callback:
            return
        if self._wants_a_result:
            self._callback(intermediate_result=self._result_class(x=trial.x, fun=trial.value))
        else:
            self._callback(trial.x)


def _takes_intermediate_result(callback: Callable[..., object]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # some built-in functions have no signature
        return False


def _space(bounds: Any, x0: np.ndarray) -> tuple[list[Real], np.ndarray]:
    """As SciPy's own methods do, it moves a start into the bounds, and takes 1 for the scale of an open start at 0."""
    ranges = _ranges(bounds, len(x0))
    start = np.clip(x0, [each.low for each in ranges], [each.high for each in ranges])
    space = []
    for each, value in zip(ranges, start):
        lacks_a_size = value == 0 and math.isinf(each.high - each.low)
        space.append(Real(each.low, each.high, scale=1.0 if lacks_a_size else None))
    return space, start


def _ranges(bounds: Any, k: int) -> list[Real]:
    """From None, SciPy's `Bounds`, or pairs. A single pair serves all k parameters."""
    if bounds is None:
        bounds = [(None, None)]
    elif hasattr(bounds, "lb"):
        bounds = zip(np.broadcast_to(bounds.lb, k), np.broadcast_to(bounds.ub, k))
    ranges = [Real(*pair) for pair in bounds]
    if len(ranges) == 1:
        return ranges * k
    if len(ranges) != k:
        raise InvalidValue(
            f"There are bounds for {counted(len(ranges), 'number')}, but x0 has {k}. Give a pair for each."
        )
    return ranges
