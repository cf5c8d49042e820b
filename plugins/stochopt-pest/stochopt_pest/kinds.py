"""Sorts parameters into a few kinds. An ensemble learns from its runs how much each kind matters."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from .parameters import Parameter

_MOST_KINDS = 24  # that stochopt tells apart. It would join any more by the alphabet alone.


def kinds_of(parameters: Sequence[Parameter], template_of: Mapping[str, str]) -> dict[str, str]:
    """By each parameter's name: its group, or if the groups tell nothing its template, or else its name's stem."""
    groups = {parameter.name: parameter.group for parameter in parameters}
    if len(parameters) <= _MOST_KINDS:
        return groups if len(set(groups.values())) > 1 else {}  # without a kind, each is one of its own
    templates = {name: template_of.get(name, "") for name in groups}
    for labels in (groups, templates, {name: name for name in groups}):
        kinds = _with_numbered_ones_joined(labels)
        count = len(set(kinds.values()))
        if 1 < count <= max(_MOST_KINDS, len(parameters) // 2):  # neither one for all, nor about one for each
            return kinds
    return {}


def _with_numbered_ones_joined(labels: Mapping[str, str]) -> dict[str, str]:
    """While there are too many, the longest series such as well_1, well_2 and so on becomes one kind."""
    stems = {label: re.sub(r"\d+", "#", label) for label in sorted(set(labels.values()))}
    count, joined = len(stems), set()
    for stem, length in Counter(stems.values()).most_common():
        if count <= _MOST_KINDS:
            break
        joined.add(stem)
        count -= length - 1
    return {name: stems[label] if stems[label] in joined else label for name, label in labels.items()}
