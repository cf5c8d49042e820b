"""`minimize` and `maximize`: a study and a loop in one call."""

import inspect
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

from ..core.errors import unknown
from ..engine.result import Result
from ..engine.study import Study
from ..engine.trial import Trial
from .loop import Loop


class Options(TypedDict, total=False):
    """The keywords that minimize, maximize and calibrate share. docs/reference/python.md explains them."""

    method: Any
    budget: int | None
    seed: int | None
    x0: Any
    stop: Any
    path: Any
    noisy: bool | None
    constraints: Any
    workers: int | None
    executor: Any
    vectorized: bool
    timeout: float | None
    on_error: str
    callback: Callable[[Trial], Any] | None
    progress: bool | None


def solve(function: Callable[..., Any], make_study: Callable[..., Study], options: Any) -> Any:
    for name in options:
        if name not in Options.__annotations__:
            raise unknown("keyword", name, Options.__annotations__)
    of_loop = inspect.signature(Loop).parameters
    loop = Loop(function, **{name: value for name, value in options.items() if name in of_loop})
    study = make_study(workers=loop.workers, **{n: value for n, value in options.items() if n not in of_loop})
    if study.budget is None:
        study._set_budget(100 * (study._constraints.space.k + 1))
    return loop.run(study)


def minimize(f: Callable[..., Any], space: Any, **options: Unpack[Options]) -> Result:
    """Find the lowest value of `f` over `space`: a list of (low, high), or a dict of parameters.

    Keywords: method, budget, seed, x0, stop, path, noisy, constraints, workers, executor, vectorized,
    timeout, on_error, callback and progress.
    """
    return solve(f, lambda **settings: Study(space, direction="minimize", **settings), options)


def maximize(f: Callable[..., Any], space: Any, **options: Unpack[Options]) -> Result:
    """Find the highest value of `f`. The keywords are those of `minimize`."""
    return solve(f, lambda **settings: Study(space, direction="maximize", **settings), options)
