"""A `method` for scipy.optimize.minimize."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.checks import as_positive
from ..core.composition import as_recipe, as_rules
from ..core.errors import InvalidValue
from ..core.parameters import Real
from ..engine.trial import Trial
from ..families.stopping import Stall
from ..running.api import minimize
from .scipy_constraints import converted

_STALL_RUNS = 50  # times k + 1: so long a search must have gained less than `tol`
_OUR_OPTIONS = inspect.signature(minimize).parameters.keys() - {"f", "space", "method"}


def scipy_method(method: Any = "auto") -> Callable[..., Any]:
    """For `scipy.optimize.minimize(f, x0, method=scipy_method(), bounds=..., options={"budget": 600})`.

    method: a name from `methods()`, or a `Method`.

    The options are the keywords of `stochopt.minimize`; `maxfev` and `maxiter` also set the budget. `tol`
    stops a search that has long gained less than that share of the value. Derivatives are not used.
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
        from scipy.optimize import OptimizeResult, OptimizeWarning

        budgets = [options.pop(name, None) for name in ("budget", "maxfev", "maxiter")]
        options["budget"] = next((budget for budget in budgets if budget is not None), None)
        options.setdefault("progress", bool(options.pop("disp", False)))
        if unknown := [name for name in options if name not in _OUR_OPTIONS]:
            warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3)
            options = {name: value for name, value in options.items() if name not in unknown}
        if tol:
            stall = Stall(_STALL_RUNS * (len(x0) + 1), as_positive(tol, "tol"))
            options["stop"] = [*as_rules(options.get("stop")), stall]
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        space, x0 = _space(bounds, np.asarray(x0, dtype=float))
        watcher = _Watcher(callback, OptimizeResult)
        result = minimize(
            lambda x: fun(x, *args),
            space,
            method=recipe,
            x0=x0,
            constraints=[own for each in listed if each is not None for own in converted(each, x0)],
            callback=watcher,
            **options,
        )
        return OptimizeResult(
            x=x0 if result.x is None else result.x,
            fun=result.fun,
            success=result.success and not watcher.stopped,
            status=99 if watcher.stopped else int(not result.success),  # 99 is SciPy's own code for it
            message=result.message,
            nfev=result.nfev,
            nit=watcher.gains,
        )

    return solver


class _Watcher:
    """Each new best point counts as an iteration, and goes to SciPy's kind of callback."""

    def __init__(self, callback: Callable[..., Any] | None, record: Callable[..., Any]) -> None:
        self.callback, self.record = callback, record
        self.best, self.gains, self.stopped = math.inf, 0, False
        try:
            self.wants_record = callback and list(inspect.signature(callback).parameters) == ["intermediate_result"]
        except ValueError:
            self.wants_record = False

    def __call__(self, trial: Trial) -> bool:
        if trial.value is not None and trial.value < self.best and not self.stopped:
            self.best, self.gains = trial.value, self.gains + 1
            try:
                if self.callback and self.wants_record:
                    self.callback(intermediate_result=self.record(x=trial.x, fun=trial.value))
                elif self.callback:
                    self.callback(trial.x)
            except StopIteration:
                self.stopped = True
        return self.stopped


def _space(bounds: Any, x0: np.ndarray) -> tuple[list[Real], np.ndarray]:
    """As SciPy's own methods do, it moves a start into the bounds, and takes 1 for the scale of an open start at 0."""
    if hasattr(bounds, "lb"):
        bounds = zip(np.broadcast_to(bounds.lb, len(x0)), np.broadcast_to(bounds.ub, len(x0)))
    space = [Real(None, None)] if bounds is None else [Real(*pair) for pair in bounds]
    space = space * len(x0) if len(space) == 1 else space
    if len(space) != len(x0):
        raise InvalidValue(f"There are {len(space)} bounds for the {len(x0)} numbers of x0.")
    start = np.clip(x0, [each.low for each in space], [each.high for each in space])
    is_open = [not value and math.isinf(each.high - each.low) for each, value in zip(space, start)]
    return [Real(each.low, each.high, scale=1.0 if is_so else None) for each, is_so in zip(space, is_open)], start
