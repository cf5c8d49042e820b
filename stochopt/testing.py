"""Checks for the authors of components and methods.

In one call: `check(MySeeds())`. As pytest parameters:

    @pytest.mark.parametrize("case", cases(MySeeds()), ids=str)
    def test_conforms(case):
        case()
"""

import tempfile
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from .core import registry
from .core.composition import Method, Recipe, as_recipe, declared
from .core.errors import ComponentError, InvalidType, StochoptError, brief
from .core.memory import components
from .engine.study import Study
from .engine.trial import Trial

__all__ = ["CheckFailed", "cases", "check"]

_BUDGET = 120
_HOSTS = ("zigzag", "igs", "sigs", "s2dyn", "cma-es", "noisy-cma-es", "quasi-newton", "gauss-newton", "nsga-ii")
_KINDS = ("seeds", "course", "compass", "smoothing", "stop")


class CheckFailed(StochoptError, AssertionError):
    """A component or method failed a check. The message says what to change."""


class _Bench:
    """A bowl in a box, told as residuals to a method that takes them."""

    def __init__(self, recipe: Recipe, box: Any = ((-2, 3), (-2, 3)), size: float = 1.0, **settings: Any) -> None:
        self.low, self.high = np.array(box, dtype=float).T
        self.size = size
        self.settings = {"space": box, "method": recipe, "budget": _BUDGET, "seed": 3} | settings
        methods = [part for _, part in components(recipe) if isinstance(part, Method)]
        self.takes_residuals = any("residuals" in declared(m.course, "takes") for m in methods[:1])
        self.fails: Callable[[np.ndarray], Any] = lambda shares: False
        self.reopen()

    def reopen(self) -> None:
        self.study = Study(**self.settings)

    def shares(self, trial: Trial) -> np.ndarray:
        return (trial.x - self.low) / (self.high - self.low)

    def tell(self, trial: Trial) -> None:
        z = self.shares(trial) - 0.6875
        residuals = np.append(z + 2 * z**3, 0.01) * self.size
        if self.fails(self.shares(trial)):
            self.study.fail(trial, "outside the region that works")
        elif self.takes_residuals:
            self.study.tell(trial, residuals=residuals)
        else:
            self.study.tell(trial, residuals @ residuals)

    def run(self, runs: int = _BUDGET) -> np.ndarray:
        """Gives every point so far, in shares of the box."""
        for _ in range(runs):
            if not self.study.done:
                self.tell(self.study.ask())
        return np.array([self.shares(trial) for trial in self.study.trials])

    def best(self) -> float:
        return min((t.value for t in self.study.trials if t.value is not None), default=np.inf) / self.size**2


def _require(holds: Any, advice: str) -> None:
    if not holds:
        raise CheckFailed(advice)


def _shapes(recipe: Recipe) -> None:
    bench = _Bench(recipe, [(-2, 3)] * 3, budget=2 * _BUDGET)
    bench.run(60)
    _require(
        any(trial.round for trial in bench.study.trials) or "already known" not in bench.study.result().message,
        "Its first round never ended. Return None from `extend` once round.batches says that the points have been run.",
    )


def _one_dimension(recipe: Recipe) -> None:
    _Bench(recipe, [(-2, 3)]).run(40)


def _determinism(recipe: Recipe) -> None:
    _require(
        np.array_equal(_Bench(recipe).run(60), _Bench(recipe).run(60)),
        "One seed gave two different runs. Draw only from search.rng, and keep state in "
        "search.state(self, Record), not on the component.",
    )


def _exact_resume(recipe: Recipe) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        stored = _Bench(recipe, path=Path(folder, "study.db"))
        for runs in (1, 3, 7, 12, 17):
            points = stored.run(runs)
            _Bench(recipe, seed=4).run(3)  # state that lives on the component is disturbed by this
            stored.reopen()
    _require(
        np.array_equal(points, _Bench(recipe).run(40)),
        "A reopened study proposed other points than an unbroken one. Keep all state in search.state or search.memory, "
        "and do not change in place an array that the search or a round also holds.",
    )


def _failures(recipe: Recipe) -> None:
    bench = _Bench(recipe)
    bench.fails = lambda shares: shares[0] < 0.55 or int(shares.sum() * 1e4) % 7 == 0
    bench.run()
    _require(bench.study.result().success, "It found no point that works. A failed run's value is infinite.")


def _extreme_scales(recipe: Recipe) -> None:
    # Powers of two rescale exactly, so a method whose sizes are relative does just as well.
    usual = _Bench(recipe, [(0, 1), (0, 1)])
    extreme = _Bench(recipe, [(0, 2.0**-40), (0, 2.0**24)], size=2.0**-30)
    gap = np.abs(usual.run(12)[:8] - extreme.run(12)[:8]).max()
    usual.run()
    extreme.run()
    _require(
        gap < 1e-3 and extreme.best() <= 10 * usual.best(),
        "It behaves differently with parameters near 1e-12 and 1e7 and values near 1e-18. Make every size a "
        "share of search.width, and every tolerance relative.",
    )


def _out_of_order(recipe: Recipe) -> None:
    runs = []
    for direction in (1, -1):
        bench = _Bench(recipe, budget=2 * _BUDGET, workers=4)
        for _ in range(12):
            for trial in bench.study.ask(5)[::direction]:
                bench.tell(trial)
        runs.append(bench.run(0))
    _require(
        np.array_equal(runs[0], runs[1]),
        "The order of the tells changed the points. Use only the search and the round.",
    )


def _added_results(recipe: Recipe) -> None:
    """The history then holds trials that the method never proposed, a failure among them."""
    bench = _Bench(recipe)
    for runs, x in ((0, [-1.0, 2.5]), (5, [1.4, 1.4]), (9, [-1.9, 2.8])):
        bench.run(runs)
        value = np.nan if runs == 9 else 1.0
        bench.study.add(x, value, residuals=[value, 0, 0] if bench.takes_residuals else None)
    bench.run(20)


def _pending_points(recipe: Recipe) -> None:
    bench = _Bench(recipe, budget=2 * _BUDGET, workers=4)
    bench.run(8)
    for trial in bench.study.ask(4)[1:]:
        bench.tell(trial)
    asked = [*bench.study.ask(4), *bench.study.pending]
    _require(all(np.isfinite(trial.x).all() for trial in asked), "A point was not finite while others were pending.")


def _several_objectives(recipe: Recipe) -> None:
    """Only of a method that says that it takes them."""
    if any("objectives" in declared(part, "takes") for _, part in components(recipe)):
        study = Study([(-2, 3)] * 2, method=recipe, direction=["minimize", "maximize"], budget=60, seed=3)
        while not study.done:
            trial = study.ask()
            study.tell(trial, [trial.x @ trial.x, -np.sum((trial.x - 1) ** 2)])
        _require(len(getattr(study.result(), "front", ())) > 1, "It found no trade-off between two objectives.")


_CHECKS: dict[Callable[[Recipe], None], str] = {
    _shapes: "It must run on a plain problem first: see docs/reference/plugins.md.",
    _one_dimension: "Mind k = 1: keep both axes of every array.",
    _determinism: "Draw only from search.rng.",
    _exact_resume: "Keep only arrays, numbers, texts, lists and dicts in search.state and search.memory.",
    _failures: "A failed run's value is infinite: rank with round.order(), or test with np.isfinite.",
    _extreme_scales: "Make every size a share of search.width.",
    _out_of_order: "Use only the search and the round.",
    _added_results: "search.history also holds added results and failures, whose values are infinite.",
    _pending_points: "history.ids leaves out the trials that are under way, so an id is not a row.",
    _several_objectives: "Read history.objectives, which has a column for each, all to be minimised.",
}


@attrs.frozen
class _Case:
    check: Callable[[Recipe], None]
    recipe: Recipe
    subject: str

    def __str__(self) -> str:
        return f"{self.subject}-{self.check.__name__.strip('_')}"

    def __call__(self) -> None:
        try:
            self.check(self.recipe)
        except CheckFailed as failure:
            raise CheckFailed(f"{self}: {failure}") from None
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).rstrip('.')}{_place_of(error)}."
            raise CheckFailed(f"{self}: {cause} {_CHECKS[self.check]}") from error


def _place_of(error: Exception) -> str:
    """The last line on the way to it that is the component's own."""
    ours = [Path(__file__).parent, Path(np.__file__).parent]
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not any(map(Path(frame.filename).is_relative_to, ours))]
    return f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""


def _method_around(component: Any) -> Recipe:
    """The plainest method in which the component works: the built-ins supply what it needs."""
    kind = next((kind for kind in _KINDS if hasattr(component, registry.KINDS[kind].duty[0])), None)
    if kind is None or isinstance(component, type):
        raise InvalidType(f"{brief(component)} is not a method, or an instance of one of the five kinds of component.")
    hosts: list[Any] = [Method(seeds="gaussian", compass="biased-step", smoothing="exponential")]
    hosts = [as_recipe("s2dyn")] if kind == "smoothing" else hosts
    hosts += map(as_recipe, _HOSTS)
    for host in hosts:
        try:
            return attrs.evolve(host, **{kind: component})
        except ComponentError:
            continue
    raise InvalidType(f"No built-in provides what {type(component).__name__} needs. Pass a whole Method.")


def cases(*subjects: Any) -> list[Callable[[], None]]:
    """A named function for each check of each subject: a component, a method, or a method's name."""
    found: list[Callable[[], None]] = []
    for subject in subjects:
        is_method = isinstance(subject, str | dict) or hasattr(subject, "next_stage")
        recipe = as_recipe(subject) if is_method else _method_around(subject)
        name = subject if isinstance(subject, str) else type(subject).__name__
        found += [_Case(each, recipe, name) for each in _CHECKS]
    return found


def check(*subjects: Any) -> None:
    """Run every check, and raise CheckFailed with all that went wrong."""
    failures = []
    for case in cases(*subjects):
        try:
            case()
        except CheckFailed as failure:
            failures.append(str(failure))
            if str(case).endswith("-shapes"):  # it does not run at all, and the other checks would only echo that
                break
    _require(not failures, "\n".join(failures))
