"""Runs methods side by side, over several seeds."""

import collections
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..core import checks
from ..core.composition import as_recipe
from ..core.errors import ComponentError, InvalidType, InvalidValue, brief, counted, import_extra, unknown
from ..core.formatting import for_notebook, text_table
from ..engine.result import Result, basis_of
from ..running.api import minimize
from .case import Case

_LATEST_RUNS = 10  # whose mean shows where a noisy search stands (a rule of thumb)

# Each has its least value, 0, at z = 0.
_STANDARD: dict[str, Callable[[np.ndarray], Any]] = {
    "sphere": lambda z: z @ z,
    "ellipsoid": lambda z: np.logspace(0, 4, len(z)) @ np.cumsum(z) ** 2,
    "rosenbrock": lambda z: 100 * np.sum((z[1:] + 1 - (z[:-1] + 1) ** 2) ** 2) + z @ z - z[-1] ** 2 * (len(z) > 1),
    "rastrigin": lambda z: np.sum(z * z + 20 * np.sin(np.pi * z) ** 2),
    "ackley": lambda z: (
        -20 * np.expm1(-0.2 * np.sqrt(np.mean(z * z))) + math.e - np.exp(np.mean(np.cos(2 * np.pi * z)))
    ),
}


@attrs.frozen(repr=False)
class Comparison:
    """`curves[problem][method]` holds the best value after each run, with a row for each seed.

    For a noisy study it holds the mean of the latest ten runs, and from the last run on the value of the answer.
    """

    curves: dict[str, dict[str, np.ndarray]]
    refusals: dict[tuple[str, str], str]  # by problem and method: why it could not run

    def _table(self) -> list[list[str]]:
        methods = list(next(iter(self.curves.values())))
        rows = [["problem", *methods]]
        for problem, curves in self.curves.items():
            ends = [np.sort(curves[method][:, -1]) for method in methods]
            rows.append([problem, *(f"{np.median(e):.3g} ({e[0]:.2g} to {e[-1]:.2g})" for e in ends)])
            for column, method in enumerate(methods, 1):
                rows[-1][column] = "refused" if (problem, method) in self.refusals else rows[-1][column]
        return rows

    def __repr__(self) -> str:
        seeds, budget = next(iter(next(iter(self.curves.values())).values())).shape
        title = f"The best value within {budget} runs: median (range) over {counted(seeds, 'seed')}"
        reasons = dict.fromkeys(f"{method}: {reason}" for (_, method), reason in self.refusals.items())
        return "\n".join([title, text_table(self._table()), *reasons])

    def _repr_html_(self) -> str:
        return for_notebook([self._table()])

    def plot(self, problem: str, ax: Any = None) -> Any:
        """The median over the seeds against the runs, with the range shaded."""
        if problem not in self.curves:
            raise unknown("problem", problem, self.curves)
        ax = ax or import_extra("matplotlib.pyplot", "plots", "Drawing").subplots()[1]
        for method, curve in self.curves[problem].items():
            runs = np.arange(1, curve.shape[1] + 1)
            (line,) = ax.plot(runs, np.median(curve, axis=0), label=method)
            ax.fill_between(runs, curve.min(axis=0), curve.max(axis=0), color=line.get_color(), alpha=0.15, lw=0)
        values = np.array(list(self.curves[problem].values()))
        if (values > 0).any() and not (values < 0).any():
            ax.set_yscale("log")
            ax.set_ylim(bottom=max(values[values > 0].min() / 2, 1e-14 * np.nanmax(values)))
        ax.set(xlabel="runs", ylabel="best value")
        ax.set_title(problem, parse_math=False)
        ax.legend()
        return ax

    def save_plot(self, path: str | os.PathLike[str]) -> None:
        """A panel for each problem."""
        columns = min(3, len(self.curves))
        rows = math.ceil(len(self.curves) / columns)
        figure = import_extra("matplotlib.figure", "plots", "Drawing").Figure(
            (4.5 * columns, 3.5 * rows), layout="constrained"
        )
        for number, problem in enumerate(self.curves, 1):
            self.plot(problem, figure.add_subplot(rows, columns, number))
        try:
            figure.savefig(path)
        except ValueError as error:
            raise InvalidValue(f"Cannot draw {path}: {error}.") from None


def compare(methods: Any, problems: Any = None, *, budget: int = 400, seeds: int = 5, dimension: int = 4) -> Comparison:
    """Run each method on each problem, for `budget` runs, and so many times as there are `seeds`. Nothing is stored.

    `methods` is a list, or a dict by label. `problems` is a list or dict of standard names ("sphere",
    "ellipsoid", "rosenbrock", "rastrigin", "ackley"), pairs (f, space), and cases. A standard problem has
    `dimension` parameters, and its optimum moves with the seed.
    """
    budget = checks.as_whole(budget, "budget", 1)
    seeds = checks.as_whole(seeds, "seeds", 1)
    recipes = {label: as_recipe(method) for label, method in _labelled(methods, "method").items()}
    given = _labelled(list(_STANDARD) if problems is None else problems, "problem")
    runners = {name: _runner(problem, checks.as_whole(dimension, "dimension", 1)) for name, problem in given.items()}
    curves = {name: {label: np.full((seeds, budget), np.nan) for label in recipes} for name in runners}
    refusals = {}
    for name, run in runners.items():
        for label, recipe in recipes.items():
            try:
                for seed in range(seeds):
                    curves[name][label][seed] = _curve(
                        run(method=recipe, budget=budget, seed=seed, progress=False), budget
                    )
            except (ComponentError, InvalidValue) as error:
                refusals[name, label] = str(error)
    return Comparison(curves, refusals)


def _labelled(given: Any, noun: str) -> dict[str, Any]:
    given = [given] if isinstance(given, str) else given
    if not isinstance(given, Mapping | Sequence) or not given:
        raise InvalidType(f"Give a list or a dict of one or more {noun}s, not {brief(given)}.")
    if isinstance(given, Mapping):
        return {str(label): item for label, item in given.items()}
    return {
        item if isinstance(item, str) else str(item.path) if isinstance(item, Case) else f"{noun} {number}": item
        for number, item in enumerate(given, 1)
    }


def _runner(problem: Any, k: int) -> Callable[..., Result]:
    def standard(seed: int, **options: Any) -> Result:
        optimum = np.random.default_rng([seed, k, 1]).uniform(-3, 3, k)
        return minimize(lambda x: _STANDARD[problem](x - optimum), [(-5, 5)] * k, seed=seed, **options)

    if isinstance(problem, Case):
        if not isinstance(problem.direction, str) and len(problem.direction) > 1:
            raise InvalidValue(f"{problem.path} has several objectives, but methods are compared by one value.")
        return lambda **options: attrs.evolve(problem, finish=None).run(path=None, **options)
    if isinstance(problem, tuple | list) and len(problem) == 2 and callable(problem[0]):
        return lambda **options: minimize(problem[0], problem[1], **options)
    if not isinstance(problem, str) or problem not in _STANDARD:
        raise unknown("problem", problem, _STANDARD)
    return standard


def _curve(result: Result, budget: int) -> np.ndarray:
    values, setting = np.full(budget, np.nan), basis_of(result).setting
    values[: len(result.trials)] = [None if trial.violation else trial.value for trial in result.trials]
    if setting.noisy and result.success:
        return _noisy_curve(values, result)
    return setting.sign * np.fmin.accumulate(setting.sign * values)


def _noisy_curve(values: np.ndarray, result: Result) -> np.ndarray:
    """The best run is only the luckiest. So this is the mean of the latest runs, and in the end the answer's value."""
    curve = np.full(len(values), result.fun)
    latest: collections.deque[float] = collections.deque(maxlen=_LATEST_RUNS)
    for run, value in enumerate(values[: len(result.trials) - 1]):
        if not math.isnan(value):
            latest.append(value)
        curve[run] = np.mean(latest) if latest else math.nan
    return curve
