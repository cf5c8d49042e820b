"""The keys under which a run may be stored that is true of today's problem.

A run of today's model with today's parameters has one key. An earlier run may have another, and still be the same
run: the user has said that its model is the same, or a parameter has been added that cannot have changed its result.
"""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..core import formulas
from ..core.conditions import Conditions
from ..core.errors import InvalidValue
from ..core.fingerprints import A_NAMED_MODEL
from ..core.space import Space
from ..storage.runs import run_key
from .request import Request

_SAME = 1e-14  # of a value's size, which is what working it out from a formula may cost

Values = dict[str, Any]


class _SameModel(NamedTuple):
    number: int
    constants: dict[str, Any]  # as `SameModels` has them, for every step from today's model to this one


class RunKeys:
    def __init__(
        self, request: Request, space: Space, experiments: Mapping[str, Conditions], earlier_spaces: list[Space]
    ) -> None:
        self._model, self._space = request.model, space
        self._models = list(_same_models(request))
        self._fingerprint = request.fingerprint
        self._in_experiments: set[str] = set().union(*(conditions.uses for conditions in experiments.values()))
        self.unseen: set[str] = set()  # derived parameters that never reach the model. A function gets them all.
        if self._fingerprint.placeholders and not self._fingerprint.has_functions:
            self.unseen = set(space.relations.derived) - set(self._fingerprint.placeholders)
        distinct = {self._outline(each): each for each in earlier_spaces}
        distinct.pop(self._outline(space), None)
        self._earlier = [(each, self._harmless_additions(each)) for each in distinct.values()]

    def _outline(self, space: Space) -> tuple[frozenset[str], str]:
        """What tells two spaces apart that give one run different keys: their names, and their unseen formulas."""
        return frozenset(space.names), repr([space.relations.derived.get(name) for name in sorted(self.unseen)])

    def is_same_model(self, number: int) -> bool:
        return any(model.number == number for model in self._models)

    def todays(self, values: Values, seed: int, repeat: int | None) -> bytes:
        return run_key(self._model, values, seed, repeat)

    def all(self, values: Values, seed: int, repeat: int | None) -> list[bytes]:
        """Today's first."""
        keys = []
        for model in self._models:
            constants = {name: self._value_of(stated, values) for name, stated in model.constants.items()}
            if all(is_same_value(constants[name], values[name]) for name in constants.keys() & values.keys()):
                keys += [run_key(model.number, seen, seed, repeat) for seen in self._as_seen(values, constants)]
        return list(dict.fromkeys(keys))

    def _value_of(self, stated: Any, values: Values) -> Any:
        if not isinstance(stated, dict):
            return stated
        try:
            return formulas.value_of(formulas.parse(stated["formula"], values, "A formula"), values)
        except InvalidValue:  # it names a parameter that is gone
            return math.nan

    def _as_seen(self, values: Values, constants: Values) -> Iterator[Values]:
        """These values, as a run would have seen them under each set of parameters that the study has had."""
        yield values
        if constants:  # they may be an experiment's inputs, which no space has
            yield {name: value for name, value in values.items() if name not in constants}
            yield constants | values
        for earlier, harmless in self._earlier:
            is_added = {name for name in harmless | constants.keys() if name not in earlier.parameters}
            seen = {name: value for name, value in values.items() if name not in is_added}
            seen |= {name: constants[name] for name in constants.keys() & earlier.parameters.keys() - values.keys()}
            for name, node in earlier.relations.derived.items():
                if (name not in seen or name in self.unseen) and formulas.names_in(node) <= seen.keys():
                    seen[name] = formulas.value_of(node, seen)
            yield seen

    def _harmless_additions(self, earlier: Space) -> set[str]:
        """The parameters that a run of that time lacked, and that would not have changed it."""
        derived = self._space.relations.derived
        added = set(self._space.names) - set(earlier.names) - set(self._fingerprint.placeholders)
        for name in self._space.fields.keys() & set(self._fingerprint.placeholders):
            added -= set(self._space.names[self._space.fields[name].places])
        if not self._fingerprint.has_functions:
            return added
        if self._fingerprint.command == A_NAMED_MODEL:  # it may set whatever it is given, as an FMU does
            return set()
        # A function may use any parameter, but it managed without these. They are there for the sake of a formula.
        behind_old_names = [formulas.names_in(node) for name, node in derived.items() if name in earlier.parameters]
        return added & set(derived).union(self._in_experiments, *behind_old_names)


def _same_models(request: Request) -> Iterator[_SameModel]:
    """Today's model, and all that the user's word links to it."""
    waiting, seen = [_SameModel(request.model, {})], set()
    while waiting:
        model = waiting.pop(0)
        if (mark := json.dumps(model, sort_keys=True)) in seen:
            continue
        seen.add(mark)
        yield model
        for link in request.same_models:
            agrees = all(model.constants.get(name, value) == value for name, value in link.constants.items())
            if agrees and model.number in (link.old, link.new):
                other = link.new if model.number == link.old else link.old
                waiting.append(_SameModel(other, model.constants | link.constants))


def is_same_value(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, int | float):
        return math.isclose(old, new, rel_tol=_SAME) or (math.isnan(old) and math.isnan(new))
    return bool(old == new)
