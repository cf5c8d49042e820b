"""The checks of a method. A component is checked in the plainest method that it works in."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ..core import registry
from ..core.combinators import methods_in
from ..core.composition import Method, Recipe, as_recipe, declared, takes
from ..core.errors import ComponentError, InvalidType
from ..core.memory import components
from ..engine.study import Study
from ..engine.trial import Trial
from ..inference.study import Calibration
from .case import Check, require, scratch_folder

_BUDGET = 120
_SQUARE = ((-2, 3), (-2, 3))
_MINIMUM = 0.6875  # where the least value lies, as a share of each side of the box
_NOISE = 0.01  # the residuals' sigma, for a method that needs one
# The built-in methods in which a component is tried, in this order, until one provides what it needs.
_HOSTS = (
    "zigzag",
    "igs",
    "sigs",
    "s2dyn",
    "cma-es",
    "noisy-cma-es",
    "quasi-newton",
    "gauss-newton",
    "nsga-ii",
    "ensemble",
)
_KINDS = ("seeds", "course", "compass", "smoothing", "stop")


class _Bench:
    """A study of a smooth function with one minimum in a box.

    The study is told residuals if its method takes them, and otherwise their sum of squares.
    """

    def __init__(
        self, recipe: Recipe, box: Sequence[tuple[float, float]] = _SQUARE, size: float = 1.0, **settings: Any
    ) -> None:
        self.low, self.high = np.array(box, dtype=float).T
        self.size = size  # a factor on the residuals
        self.settings: dict[str, Any] = {"space": box, "method": recipe, "budget": _BUDGET, "seed": 3} | settings
        self.tells_residuals = _takes_residuals(recipe)
        self.is_ensemble = _takes_a_prior(recipe)  # which needs a calibration
        self.fails: Callable[[np.ndarray], bool] = lambda shares: False
        self.reopen()

    def reopen(self) -> None:
        self.study: Study
        if self.is_ensemble:
            self.study = Calibration(observed=np.zeros(len(self.low) + 1), sigma=_NOISE * self.size, **self.settings)
        else:
            self.study = Study(**self.settings)

    def shares(self, trial: Trial) -> np.ndarray:
        """The trial's x, with each side of the box running from 0 to 1."""
        return (trial.x - self.low) / (self.high - self.low)

    def tell(self, trial: Trial) -> None:
        offset = self.shares(trial) - _MINIMUM
        residuals = np.append(offset + 2 * offset**3, 0.01) * self.size
        if self.fails(self.shares(trial)):
            self.study.fail(trial, "outside the region that works")
        elif self.is_ensemble:
            self.study.tell(trial, residuals)
        elif self.tells_residuals:
            self.study.tell(trial, residuals=residuals)
        else:
            self.study.tell(trial, residuals @ residuals)

    def add(self, x: list[float], value: float) -> None:
        if self.is_ensemble:
            self.study.add(x, [value, 0, 0])
        else:
            self.study.add(x, value, residuals=[value, 0, 0] if self.tells_residuals else None)

    def run(self, runs: int = _BUDGET) -> np.ndarray:
        """Make this many more runs, unless the study ends. Gives the `points` of all its trials."""
        for _ in range(runs):
            if not self.study.done:
                self.tell(self.study.ask())
        return self.points()

    def points(self) -> np.ndarray:
        """The points of all the trials, (trials, k), as shares of the box."""
        return np.array([self.shares(trial) for trial in self.study.trials])

    def best(self) -> float:
        """The least value so far, as it would be with residuals of size 1."""
        values = [trial.value for trial in self.study.trials if trial.value is not None]
        unit = 1.0 if self.is_ensemble else self.size**2  # a calibration divides by its noise
        return min(values, default=np.inf) / unit


def _takes_a_prior(recipe: Recipe) -> bool:
    return any(takes(method, "prior") for method in methods_in(recipe, is_vast=False))


def _takes_residuals(recipe: Recipe) -> bool:
    """Does the recipe's first method need residuals?"""
    methods = methods_in(recipe, is_vast=False)
    return bool(methods) and "residuals" in declared(methods[0].course, "takes")


def _fails_here_and_there(shares: np.ndarray) -> bool:
    """Does a run fail here? It does in over half of the box, the middle included, and at one in seven other points."""
    is_in_failing_region = shares[0] < 0.55
    fails_as_if_by_chance = int(shares.sum() * 1e4) % 7 == 0
    return is_in_failing_region or fails_as_if_by_chance


def _shapes(recipe: Recipe) -> None:
    """The method must run on a plain problem, and its rounds must end."""
    round_counts: list[int] = []  # noted by a stopping rule that never stops
    bench = _Bench(recipe, [(-2, 3)] * 3, budget=2 * _BUDGET, stop=lambda search: round_counts.append(search.rounds))
    bench.run(60)
    # A round that never ends proposes the same points again and again, until the study stops for that reason.
    is_stuck = not any(round_counts) and "already known" in bench.study.result().message
    require(
        not is_stuck,
        "Its first round never ended. Return None from `extend` once round.batches says that the points have been run.",
    )


def _one_dimension(recipe: Recipe) -> None:
    _Bench(recipe, [(-2, 3)]).run(40)


def _determinism(recipe: Recipe) -> None:
    require(
        np.array_equal(_Bench(recipe).run(60), _Bench(recipe).run(60)),
        "One seed gave two different runs. Draw only from search.rng, and keep state in "
        "search.state(self, Record), not on the component.",
    )


def _exact_resume(recipe: Recipe) -> None:
    with scratch_folder() as folder:
        stored = _Bench(recipe, path=folder / "study.db")
        for runs in (1, 3, 7, 12, 17):
            points = stored.run(runs)
            _Bench(recipe, seed=4).run(3)  # state that lives on the component is disturbed by this
            stored.reopen()
    require(
        np.array_equal(points, _Bench(recipe).run(40)),
        "A reopened study proposed other points than an unbroken one. Keep all state in search.state or search.memory, "
        "and do not change in place an array that the search or a round also holds.",
    )


def _failures(recipe: Recipe) -> None:
    bench = _Bench(recipe)
    bench.fails = _fails_here_and_there
    bench.run()
    require(bench.study.result().success, "It found no point that works. A failed run's value is infinite.")


def _residuals(recipe: Recipe) -> None:
    """Any method may be given a calibration. It then sees residuals on each point that did not fail."""
    bench = _Bench(recipe)
    bench.tells_residuals = True
    bench.run(20)
    bench.fails = _fails_here_and_there
    bench.run(20)


def _extreme_scales(recipe: Recipe) -> None:
    # Powers of two rescale exactly, so a method whose sizes are relative does just as well.
    usual = _Bench(recipe, [(0, 1), (0, 1)])
    extreme = _Bench(recipe, [(0, 2.0**-40), (0, 2.0**24)], size=2.0**-30)
    first_points, first_extreme_points = usual.run(12)[:8], extreme.run(12)[:8]
    begins_alike = np.abs(first_points - first_extreme_points).max() < 1e-3
    usual.run()
    extreme.run()
    ends_about_as_low = extreme.best() <= 10 * usual.best()
    require(
        begins_alike and ends_about_as_low,
        "It behaves differently with parameters near 1e-12 and 1e7 and values near 1e-18. Make every size a "
        "share of search.width, and every tolerance relative.",
    )


def _out_of_order(recipe: Recipe) -> None:
    """Each batch is told forwards in one study, and backwards in another."""
    runs = []
    for direction in (1, -1):
        bench = _Bench(recipe, budget=2 * _BUDGET, workers=4)
        for _ in range(12):
            for trial in bench.study.ask(5)[::direction]:
                bench.tell(trial)
        runs.append(bench.points())
    require(
        np.array_equal(runs[0], runs[1]),
        "The order of the tells changed the points. Use only the search and the round.",
    )


def _added_results(recipe: Recipe) -> None:
    """The method must bear trials that it never proposed, a failure among them."""
    bench = _Bench(recipe)
    for runs, x, value in ((0, [-1.0, 2.5], 1.0), (5, [1.4, 1.4], 1.0), (9, [-1.9, 2.8], np.nan)):
        bench.run(runs)
        bench.add(x, value)
    bench.run(20)


def _pending_points(recipe: Recipe) -> None:
    bench = _Bench(recipe, budget=2 * _BUDGET, workers=4)
    bench.run(8)
    for trial in bench.study.ask(4)[1:]:
        bench.tell(trial)
    asked = [*bench.study.ask(4), *bench.study.pending]
    require(all(np.isfinite(trial.x).all() for trial in asked), "A point was not finite while others were pending.")


def _several_objectives(recipe: Recipe) -> None:
    """A method that says that it takes several objectives must find a trade-off between two."""
    if any("objectives" in declared(part, "takes") for _, part in components(recipe)):
        study = Study([(-2, 3)] * 2, method=recipe, direction=["minimize", "maximize"], budget=60, seed=3)
        while not study.done:
            trial = study.ask()
            study.tell(trial, [trial.x @ trial.x, -np.sum((trial.x - 1) ** 2)])
        require(len(getattr(study.result(), "front", ())) > 1, "It found no trade-off between two objectives.")


CHECKS = [
    Check(_shapes, "It must run on a plain problem first: see docs/reference/plugins.md."),
    Check(_one_dimension, "Mind k = 1: keep both axes of every array."),
    Check(_determinism, "Draw only from search.rng."),
    Check(_exact_resume, "Keep only arrays, numbers, texts, lists and dicts in search.state and search.memory."),
    Check(_failures, "A failed run's value is infinite: rank with round.order(), or test with np.isfinite."),
    Check(_residuals, "In a calibration a point's residuals are an array, or None if it failed: test with `is None`."),
    Check(_extreme_scales, "Make every size a share of search.width."),
    Check(_out_of_order, "Use only the search and the round."),
    Check(_added_results, "search.history also holds added results and failures, whose values are infinite."),
    Check(_pending_points, "history.ids leaves out the trials that are under way, so an id is not a row."),
    Check(_several_objectives, "Read history.objectives, which has a column for each, all to be minimised."),
]


def is_method_or_component(subject: Any) -> bool:
    return _is_method(subject) or _kind_of(subject) is not None


def recipe_for(subject: Any) -> Recipe:
    if _is_method(subject):
        return as_recipe(subject)
    return _method_around(subject)


def _is_method(subject: Any) -> bool:
    return isinstance(subject, str | dict) or hasattr(subject, "next_stage")


def _kind_of(component: Any) -> str | None:
    for kind in _KINDS:
        if callable(getattr(component, registry.KINDS[kind].duty[0], None)):
            return kind
    return None


def _method_around(component: Any) -> Recipe:
    """The plainest method in which the component works: the built-ins supply what it needs."""
    kind = _kind_of(component)
    assert kind is not None
    plainest: Recipe = Method(seeds="gaussian", compass="biased-step", smoothing="exponential")
    if kind == "smoothing":  # a method whose seeds use the blur
        plainest = as_recipe("s2dyn")
    hosts: list[Any] = [plainest, *map(as_recipe, _HOSTS)]
    for host in hosts:
        try:
            return attrs.evolve(host, **{kind: component})
        except ComponentError:
            continue
    raise InvalidType(f"No built-in provides what {type(component).__name__} needs. Pass a whole Method.")
