"""`Method`: one component of each kind. A recipe is a method, or methods joined by combinators."""

import contextlib
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from . import checks, registry
from .errors import ComponentError
from .protocols import CompassRule, CourseShape, Pause, Search, SeedDistribution, SmoothingSchedule, StoppingRule

# These are rules of thumb, which `Situation.large` and `Situation.few` explain.
_LARGE = 20
_FEW_RUNS = 25


class Situation(NamedTuple):
    """What combinators may know when they pick the next stage."""

    k: int
    spent: int
    budget: int | None
    workers: int
    noisy: bool
    residuals: bool  # residuals have been told
    discrete: bool  # some parameter is an integer or a choice
    choices: bool  # some parameter is a choice
    stuck: bool  # the last stage holds the best point, but its compass did not converge there
    rough: bool  # the last stage holds the best point, and roughness or a kink ended it
    objectives: int  # how many
    converged: bool  # a descent has converged at the best point
    best: np.ndarray | None  # the best point so far: the free parameters, a choice as its index
    newly_added: bool  # that point is an added result, from which no stage has started yet
    choice_counts: list[tuple[int, int]]  # the axis of each choice, and how many values it has
    statistical: bool = False  # it is a calibration whose fit has a chi-square, and so error bars
    started: bool = False  # the user has given a start
    vast: bool = False  # the space has a field, or more than 1,000 parameters

    @property
    def large(self) -> bool:
        """More than 20 parameters: a full quadratic in them takes hundreds of runs."""
        return self.k > _LARGE

    @property
    def single(self) -> bool:
        """There is one free parameter."""
        return self.k == 1

    @property
    def few(self) -> bool:
        """The budget is at most 25 (k + 1) runs: about one descent, with little left for a second."""
        return self.budget is not None and self.budget <= _FEW_RUNS * (self.k + 1)

    @property
    def several(self) -> bool:
        """There is more than one objective."""
        return self.objectives > 1


@attrs.frozen(kw_only=True)
class Stage:
    """One method's turn, with a search of its own."""

    method: "Method"
    start: SeedDistribution | None = None  # it starts from the best of these seeds, or else the best so far
    held: tuple[int, int] | None = None  # a choice's axis, and the index that it keeps
    limit: int | None = None  # it begins no round after so many runs
    restarts: int = 0
    log_span: float | None = None
    filler: "Method | None" = None  # supplies points for idle workers
    closing: "Method | None" = None  # runs last, from the answer
    reserve: int = 0  # the runs kept back for `closing`


class Recipe(Protocol):
    """A `Method`, or a combinator of them."""

    def next_stage(self, situation: Situation, memory: dict[str, Any]) -> Stage | None:
        """The stage to run now, or None at the end.

        `memory` is this recipe's own, and is saved. Give each inner recipe a dict of its own within it.
        The same situation and memory must give the same stage, because a reopened study asks again.
        """


@attrs.frozen
class FunctionRule:
    """A plain function of the search, as a stopping rule."""

    function: Callable[[Search], Any]

    def check(self, search: Search) -> str | None:
        verdict = self.function(search)
        if not verdict:
            return None
        return Pause(verdict if isinstance(verdict, str) else "a stopping rule was met")


def as_rules(given: Any) -> tuple[StoppingRule, ...]:
    """From None, one rule, or a list of them."""
    if given is None:
        return ()
    if isinstance(given, list | tuple):
        return tuple(_as_rule(rule) for rule in given)
    return (_as_rule(given),)


def _as_rule(given: Any) -> StoppingRule:
    is_plain_function = callable(given) and not hasattr(given, "check")
    return FunctionRule(given) if is_plain_function else registry.resolve("stop", given)


def named(name: str) -> Any:
    """A field's default, which its converter will look up."""
    return name


def as_seeds(given: Any) -> SeedDistribution:
    return registry.resolve("seeds", given)


def as_course(given: Any) -> CourseShape:
    return registry.resolve("course", given)


def _as_compass(given: Any) -> CompassRule:
    return registry.resolve("compass", given)


def _as_smoothing(given: Any) -> SmoothingSchedule | None:
    return None if given is None else registry.resolve("smoothing", given)


def label(kind: str, component: object) -> str:
    """How messages name a component: "the course shape 'line' (Line)"."""
    noun, class_name = registry.KINDS[kind].noun, type(component).__name__
    if name := registry.name_of(kind, component):
        return f"the {noun} {name!r} ({class_name})"
    return f"the {noun} {class_name}"


@attrs.frozen(kw_only=True)
class Method:
    """A search method. Each part is a component, a registered name, or a table of a name and settings.

    seeds: where each round begins. By default, at a uniform point.
    course: which points to run from there. By default, the seed alone.
    compass: what to learn from them, and where to go next. By default, to the best point.
    smoothing: how much to blur, round by round.
    stop: the rules that end it.
    overlap: True lets a round begin before earlier ones have their values, so the method never waits.

    >>> method = Method(seeds="halton", course={"name": "line", "c": 6}, compass="greedy")
    >>> minimize(lambda x: abs(x[0] - 1), [(-5, 5)], method=method, budget=200, seed=1).x.round(1).tolist()
    [1.0]
    """

    seeds: SeedDistribution = attrs.field(default=named("uniform"), converter=as_seeds)
    course: CourseShape = attrs.field(default=named("seed"), converter=as_course)
    compass: CompassRule = attrs.field(default=named("greedy"), converter=_as_compass)
    smoothing: SmoothingSchedule | None = attrs.field(default=None, converter=_as_smoothing)
    stop: tuple[StoppingRule, ...] = attrs.field(default=(), converter=as_rules)
    overlap: bool = attrs.field(default=False, validator=checks.flag)

    def __attrs_post_init__(self) -> None:
        self.check_needs(self.stop)

    def check_needs(self, rules: tuple[StoppingRule, ...]) -> None:
        """Refuse a part that `needs` something which no other part `provides`."""
        core = {"seeds": self.seeds, "course": self.course, "compass": self.compass}
        provided = {name for part in [*core.values(), self.smoothing] for name in declared(part, "provides")}
        for kind, part in [*core.items(), *(("stop", rule) for rule in rules)]:
            for need in declared(part, "needs"):
                if need not in provided:
                    others = " or ".join(label(other, core[other]) for other in core if other != kind)
                    wanted = need if isinstance(need, str) else need.__name__
                    raise ComponentError(
                        f"This method cannot work: {label(kind, part)} needs {wanted!r}, which does not "
                        f"come from {others}. {_providers(need)}"
                    )

    def next_stage(self, situation: Situation, memory: dict[str, Any]) -> Stage | None:
        if memory.get("started"):
            return None
        memory["started"] = True
        return Stage(method=self)


def declared(part: object, what: str) -> tuple[str | type, ...]:
    """The words and record types that a component `needs`, `provides` or `takes`."""
    words = getattr(part, what, ())
    return (words,) if isinstance(words, str | type) else tuple(words)


def takes(method: Method, word: str) -> bool:
    """Does one of the method's components list this word, such as "prior", in its `takes`?"""
    return any(word in declared(part, "takes") for part in (method.seeds, method.course, method.compass))


def _providers(need: str | type) -> str:
    """A sentence that names the registered components which provide this. Empty if none does."""
    names = []
    for kind in ("seeds", "course", "compass", "smoothing"):
        for name, entry in registry.registry().entries(kind).items():
            offered = getattr(entry.factory, "provides", ())  # a property, where it depends on the settings
            if isinstance(offered, tuple) and need in offered:
                names.append(f"{kind}={name!r}")
    return f"Use {' or '.join(names)}." if names else ""


_requests: dict[int, Mapping[str, Any]] = {}  # by the id of each living recipe that was built from one


def as_recipe(given: Any) -> Recipe:
    """A recipe from a registered name, a table of a name and settings, or a table of components."""
    if isinstance(given, Mapping) and "name" not in given:
        recipe = checks.call_with_settings(Method, given, "a method")
    else:
        recipe = registry.resolve("method", given)
    if isinstance(given, str | Mapping):
        with contextlib.suppress(TypeError):  # it allows no weak reference, so it goes unnamed
            weakref.finalize(recipe, _requests.pop, id(recipe), None)
            _requests[id(recipe)] = {"name": given} if isinstance(given, str) else dict(given)
    return recipe


def request_of(recipe: object) -> Mapping[str, Any] | None:
    """The name and settings from which this very recipe was built."""
    return _requests.get(id(recipe))


def method(name: str, /, **settings: Any) -> Recipe:
    """The registered method of this name, with settings changed."""
    return as_recipe({**settings, "name": name})


def methods() -> list[str]:
    """The names of all registered methods."""
    return sorted(registry.registry().entries("method"))


def parts(whole: Any) -> Iterator[Any]:
    """Everything in a recipe that the engine prepares. A wrapper that is no attrs class prepares its own."""
    if isinstance(whole, list | tuple):
        for item in whole:
            yield from parts(item)
    elif not (whole is None or isinstance(whole, str | int | float)):
        yield whole
        if attrs.has(type(whole)):
            yield from parts([getattr(whole, field.name) for field in attrs.fields(type(whole))])
