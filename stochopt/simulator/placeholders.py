"""Checks that templates and parameters fit each other, before any run."""

import contextlib
import math
import sys
from collections.abc import Sequence

from ..core import formulas
from ..core.conditions import Conditions
from ..core.errors import InvalidValue, RunFailed, listing, unknown
from ..core.parameters import Choice, Derived
from ..core.space import Space
from .templates import Template


def check(templates: Sequence[Template], space: Space, experiments: Sequence[Conditions], may_be_unused: bool) -> None:
    used: set[str] = set()
    for conditions in experiments or [Conditions({}, space, "")]:
        known = {*space.names, *space.fields, *conditions.stated, "seed", "python"}
        own = {name if name in known else name.strip(): template for template in templates for name in template.names}
        for name in own.keys() - known:
            raise unknown(
                f"parameter in {own[name].source}:", name, [*space.entries, *conditions.stated, "seed", "python"]
            )
        used |= own.keys() | conditions.uses
        _try_extremes(templates, space, conditions)
    for name, node in space.relations.derived.items():
        used |= {name} | formulas.names_in(node)
    for name in used & space.fields.keys():
        used.update(space.names[space.fields[name].places])
    used |= space.relations.dependent.keys() | _in_equalities(space)
    unused = [name for name in [*space.names, *(n for c in experiments for n in c.stated)] if name not in used]
    for name, field in space.fields.items():
        if used.isdisjoint(space.names[field.places]):
            unused = [name]
    if unused and not may_be_unused:
        raise InvalidValue(
            f"No template or argument uses {listing(map(repr, dict.fromkeys(unused)))}. Write {{{{{unused[0]}}}}} "
            "where its value belongs, or remove the parameter."
        )
    for template in templates:
        template.warn_of_rounding(space)


def _in_equalities(space: Space) -> set[str]:
    forms = space.relations.dependent.values()
    return {name for axis, name in enumerate(space.free) if any(form[axis] for form in forms)}


def _try_extremes(templates: Sequence[Template], space: Space, conditions: Conditions) -> None:
    """Does each field hold its parameter at both bounds?"""
    for end in ("low", "high"):
        values = {}
        for name, about in space.parameters.items():
            if isinstance(about, Choice):
                values[name] = max(about.choices, key=lambda choice: len(str(choice)))
            else:
                value = 1.0 if isinstance(about, Derived) else getattr(about, end)
                values[name] = value if math.isfinite(value) else 1.0
        fillings = {"seed": 1, "python": sys.executable} | space.grouped(conditions.added_to(values))
        fillings |= dict.fromkeys(space.relations.derived, 1.0)  # whose extremes lie elsewhere
        for template in templates:
            with contextlib.suppress(RunFailed):  # a formula has no value there
                template.render(fillings)
