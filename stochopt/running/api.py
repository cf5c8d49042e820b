"""`minimize` and `maximize`: a study and a loop in one call."""

import inspect
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypedDict, Unpack

from ..core.errors import unknown
from ..engine.result import Result
from ..engine.study import Study, engine_of
from ..engine.tasks import Briefing, Task, TaskSource, TaskState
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


def _refuse_unknown(options: Iterable[str], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            raise unknown("keyword", name, known)


def solve(function: Callable[..., Any], make_study: Callable[..., Study], options: Any) -> Any:
    _refuse_unknown(options, Options.__annotations__)
    of_loop = inspect.signature(Loop).parameters
    loop = Loop(function, **{name: value for name, value in options.items() if name in of_loop})
    study = make_study(workers=loop.workers, **{n: value for n, value in options.items() if n not in of_loop})
    if study.budget is None:
        engine_of(study).ensure_an_end()
    loop.run(study)
    return study.result()


def follow_up(
    function: Callable[..., Any], study: Study, task: Task, briefing: Briefing, options: Any
) -> None:
    """Make a task's runs in the study, beyond its budget."""
    _refuse_unknown(options, Options.__annotations__)
    of_loop = inspect.signature(Loop).parameters
    options = {"progress": False} | options
    loop = Loop(function, **{name: options[name] for name in options if name in of_loop})
    loop.run(study, TaskSource(task, TaskState(briefing), "follow-up", engine_of(study).context))


def minimize(f: Callable[..., Any], space: Any, **options: Unpack[Options]) -> Result:
    """Find the lowest value of `f` over `space`: a list of (low, high), or a dict of parameters.

    Keywords: method, budget, seed, x0, stop, path, noisy, constraints, workers, executor, vectorized,
    timeout, on_error, callback and progress.
    """
    return solve(f, lambda **settings: Study(space, direction="minimize", **settings), options)


def maximize(f: Callable[..., Any], space: Any, **options: Unpack[Options]) -> Result:
    """Find the highest value of `f`. The keywords are those of `minimize`."""
    return solve(f, lambda **settings: Study(space, direction="maximize", **settings), options)
