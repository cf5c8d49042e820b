"""Join methods into recipes. A combinator only picks which method runs next, and on what terms."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from . import checks
from .composition import Method, Recipe, Situation, Stage, as_recipe, as_seeds, named
from .errors import InvalidType, InvalidValue, brief
from .memory import components
from .protocols import Search, SeedDistribution
from .scales import unvisited

Memory = dict[str, Any]  # a recipe's own, which is saved
_RUNS_FOR_EACH_TRY = 8  # of what is left: the tries must leave most of the runs to the search (a rule of thumb)


def _as_recipes(given: Iterable[Any]) -> tuple[Recipe, ...]:
    if not isinstance(given, list | tuple) or not given:
        raise InvalidType(f"Sequence needs a list of one or more methods, not {brief(given)}.")
    return tuple(as_recipe(item) for item in given)


def _as_optional(given: Any) -> Recipe | None:
    return None if given is None else as_recipe(given)


def _as_method(given: Any) -> Method:
    recipe = as_recipe(given)
    if not isinstance(recipe, Method):
        raise InvalidType(f"A single Method is needed here, not the combinator {type(recipe).__name__}.")
    return recipe


@attrs.frozen
class Sequence:
    """One after another, each from the best point so far."""

    methods: tuple[Recipe, ...] = attrs.field(converter=_as_recipes)

    def next_stage(self, situation: Situation, memory: Memory) -> Stage | None:
        for index in range(memory.get("index", 0), len(self.methods)):
            stage = self.methods[index].next_stage(situation, memory.setdefault("inner", {}))
            if stage:
                return stage
            memory.update(index=index + 1, inner={})
        return None


@attrs.frozen
class _RandomStarts:
    count: int
    seeds: SeedDistribution | None

    def draw(self, search: Search) -> np.ndarray:
        if self.seeds is None:
            return unvisited(search, self.count)
        return np.array([self.seeds.draw(search)[0] for _ in range(self.count)])


def _untuned_choice(situation: Situation, tuned: list[int]) -> tuple[int, int] | None:
    """The axis of a choice, and an index that is not yet among those `tuned`, to which it is added.

    A choice's value shows its worth only when the rest is tuned for it, so each gets a restart. Several choices have
    too many combinations for that, and do better left free.
    """
    if len(situation.choice_counts) != 1 or situation.best is None:
        return None
    axis, count = situation.choice_counts[0]
    tuned[:] = sorted({*tuned, int(situation.best[axis])})
    for index in range(count):
        if index not in tuned:
            tuned.append(index)
            return axis, index
    return None


@attrs.frozen
class Restart:
    """Start again from a random point whenever the method stops: `times` times, or for ever.

    With `tries`, from the best of `tries` (k + 1) random points. They fill the gaps that earlier runs left,
    unless `seeds` draws them.
    """

    method: Recipe = attrs.field(converter=as_recipe)
    times: int | None = attrs.field(default=None, validator=checks.whole(0))
    tries: float = attrs.field(default=0, validator=checks.between(0))
    seeds: SeedDistribution | None = attrs.field(default=None, converter=attrs.converters.optional(as_seeds))

    def next_stage(self, situation: Situation, memory: Memory) -> Stage | None:
        count = memory.get("count", 0)
        stage = self.method.next_stage(situation, memory.setdefault("inner", {}))
        if stage is None and count != self.times:
            count += 1
            memory.update(count=count, inner={})
            stage = self.method.next_stage(situation, memory["inner"])
            if stage and not situation.newly_added:  # a user's find is worth a search of its own
                stage = attrs.evolve(stage, start=self._starts(situation))
        if stage is None:
            return None
        if stage.start:  # an inner restart's too, so that no value has two turns
            stage = attrs.evolve(stage, held=_untuned_choice(situation, memory.setdefault("tuned", [])))
        return attrs.evolve(stage, restarts=stage.restarts + count)

    def _starts(self, situation: Situation) -> _RandomStarts:
        left = np.inf if situation.budget is None else situation.budget - situation.spent
        wanted = self.tries * (situation.k + 1)
        affordable = left / _RUNS_FOR_EACH_TRY
        return _RandomStarts(int(max(1, min(wanted, affordable))), self.seeds)


@attrs.frozen
class Choose:
    """`then` if the problem is as `when` says, else `otherwise`. None runs nothing."""

    when: str = attrs.field(
        validator=checks.one_of(
            "residuals",
            "noisy",
            "discrete",
            "choices",
            "stuck",
            "converged",
            "large",
            "rough",
            "few",
            "single",
            "several",
            "statistical",
            "started",
            "vast",
        )
    )
    then: Recipe | None = attrs.field(converter=_as_optional)
    otherwise: Recipe | None = attrs.field(default=None, converter=_as_optional)

    def next_stage(self, situation: Situation, memory: Memory) -> Stage | None:
        is_met = memory.setdefault("met", getattr(situation, self.when))  # decided once, for all its stages
        chosen = self.then if is_met else self.otherwise
        if not chosen:
            return None
        return chosen.next_stage(situation, memory.setdefault("inner", {}))


def methods_in(recipe: Recipe, is_vast: bool) -> list[Method]:
    """The recipe's methods that may run.

    Whether a space is vast is known before any run, unlike the other conditions. So the branch that it rules out is
    left out.
    """
    parts = [part for _, part in components(recipe)]
    choices_by_size = [part for part in parts if isinstance(part, Choose) and part.when == "vast"]
    ruled_out = [choice.otherwise if is_vast else choice.then for choice in choices_by_size]
    ids_ruled_out = {id(part) for _, part in components(ruled_out)}
    return [part for part in parts if isinstance(part, Method) and id(part) not in ids_ruled_out]


@attrs.frozen
class Limit:
    """Limit the runs of a method. It begins no new round once it has reached any of the limits that are given.

    per_parameter: so many runs for each parameter. With several workers this is multiplied by the square root of
        their number, since work done side by side takes more runs.
    of_budget: this share of the study's budget.
    of_spent: this share of the runs that were made before the method began.
    """

    method: Recipe = attrs.field(converter=as_recipe)
    per_parameter: float | None = attrs.field(default=None, validator=checks.positive)
    of_budget: float | None = attrs.field(default=None, validator=checks.positive)
    of_spent: float | None = attrs.field(default=None, validator=checks.positive)

    def next_stage(self, situation: Situation, memory: Memory) -> Stage | None:
        allowance = self._allowance(situation)
        if allowance is None:
            return self.method.next_stage(situation, memory.setdefault("inner", {}))
        until = memory.setdefault("until", situation.spent + allowance)
        left = until - situation.spent
        if left <= 0:
            return None
        stage = self.method.next_stage(situation, memory.setdefault("inner", {}))
        if stage is None:
            return None
        return attrs.evolve(stage, limit=min(left, stage.limit or left))

    def _allowance(self, situation: Situation) -> int | None:
        """The runs that the tightest limit allows. Gives None if no limit applies."""
        allowances = []
        if self.per_parameter:
            allowances.append(self.per_parameter * (situation.k * situation.workers**0.5))
        if self.of_budget and situation.budget is not None:
            allowances.append(self.of_budget * situation.budget)
        if self.of_spent:
            allowances.append(self.of_spent * situation.spent)
        return max(1, int(min(allowances))) if allowances else None


@attrs.frozen
class LogScale:
    """Search on a log scale each real range that keeps one sign and spans more than a factor of `span`."""

    method: Recipe = attrs.field(converter=as_recipe)
    span: float = attrs.field(default=10.0, validator=checks.between(1))

    def next_stage(self, situation: Situation, memory: Memory) -> Stage | None:
        stage = self.method.next_stage(situation, memory)
        return stage and attrs.evolve(stage, log_span=self.span)


@attrs.frozen
class Fill:
    """While the method waits for values, `filler` supplies spare points."""

    method: Recipe = attrs.field(converter=as_recipe)
    filler: Method = attrs.field(default=named("random"), converter=_as_method)

    def __attrs_post_init__(self) -> None:
        if not self.filler.overlap:
            raise InvalidValue("A filler must never wait. Build it with Method(..., overlap=True).")

    def next_stage(self, situation: Situation, memory: Memory) -> Stage | None:
        stage = self.method.next_stage(situation, memory)
        return stage and attrs.evolve(stage, filler=self.filler)


@attrs.frozen
class Finish:
    """Keep back `per_parameter` * k + `extra` runs for `closing`, which starts from the answer."""

    method: Recipe = attrs.field(converter=as_recipe)
    closing: Method = attrs.field(converter=_as_method)
    per_parameter: int = attrs.field(default=2, validator=checks.whole(0))
    extra: int = attrs.field(default=0, validator=checks.whole(0))

    def next_stage(self, situation: Situation, memory: Memory) -> Stage | None:
        stage = self.method.next_stage(situation, memory)
        reserve = self.per_parameter * situation.k + self.extra
        return stage and attrs.evolve(stage, closing=self.closing, reserve=reserve)
