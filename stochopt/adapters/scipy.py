"""A `method` for scipy.optimize.minimize."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core.checks import as_positive
from ..core.composition import as_recipe, as_rules
from ..core.errors import InvalidValue
from ..engine.trial import Trial
from ..families.stopping import Stall
from ..running.api import minimize


def scipy_method(method: Any = "auto") -> Callable[..., Any]:
    """For `scipy.optimize.minimize(f, x0, method=scipy_method(), bounds=..., options={"budget": 600})`.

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
        from scipy.optimize import OptimizeResult

        for alias in ("maxfev", "maxiter"):
            if alias in options:
                options.setdefault("budget", options.pop(alias))
        options.setdefault("progress", bool(options.pop("disp", False)))
        if tol is not None:
            options["stop"] = [
                *as_rules(options.get("stop")),
                Stall(50 * (len(x0) + 1), as_positive(tol, "tol")),
            ]
        listed = (
            constraints
            if isinstance(constraints, list | tuple)
            else [constraints] * (constraints is not None)
        )
        watcher = _Watcher(callback, OptimizeResult)
        result = minimize(
            lambda x: fun(x, *args),
            _box(bounds, len(x0)),
            method=recipe,
            x0=x0,
            constraints=[_constraint(each) for each in listed],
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
            self.wants_record = callback and list(inspect.signature(callback).parameters) == [
                "intermediate_result"
            ]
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


def _box(bounds: Any, k: int) -> list[tuple[Any, Any]]:
    if hasattr(bounds, "lb"):
        bounds = zip(np.broadcast_to(bounds.lb, k), np.broadcast_to(bounds.ub, k))
    box = [(None, None)] if bounds is None else [tuple(pair) for pair in bounds]
    return box * k if len(box) == 1 else box


def _constraint(given: Any) -> Callable[[np.ndarray], np.ndarray]:
    """SciPy's constraints are met between two limits, and ours at or below zero."""
    if isinstance(given, Mapping):
        if given.get("type") not in ("eq", "ineq") or "fun" not in given:
            raise InvalidValue(f"A constraint needs 'type': 'ineq' and a 'fun', but has {list(given)}.")
        low, high = np.array(0.0), np.array(np.inf if given["type"] == "ineq" else 0.0)
    else:
        low, high = np.asarray(given.lb, dtype=float), np.asarray(given.ub, dtype=float)
    if (low == high).any():
        raise InvalidValue("Equality constraints are not supported. Eliminate a parameter, or allow a band.")

    def excess(x: np.ndarray) -> np.ndarray:
        if isinstance(given, Mapping):
            values = np.ravel(given["fun"](x, *given.get("args", ())))
        else:
            values = np.ravel(given.A @ x if hasattr(given, "A") else given.fun(x))
        ends = np.concatenate([np.broadcast_to(end, values.shape) for end in (low, high)])
        return np.concatenate([low - values, values - high])[np.isfinite(ends)]

    return excess
