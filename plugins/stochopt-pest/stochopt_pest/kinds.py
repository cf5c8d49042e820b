"""Sorts parameters into a few kinds. An ensemble learns from its runs how much each kind matters."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from .parameters import Parameter

_MOST_KINDS = 24  # that stochopt tells apart. It would join any more by the alphabet alone.


def kinds_of(parameters: Sequence[Parameter], template_of: Mapping[str, str]) -> dict[str, str]:
    """Each parameter's kind, by its name. The dict is empty if nothing sorts the parameters usefully.

    The kind is the parameter's group. Among many parameters whose groups tell nothing, it is the parameter's template,
    or else its name without the numbers.
    """
    groups = {parameter.name: parameter.group for parameter in parameters}
    if len(parameters) <= _MOST_KINDS:
        if len(set(groups.values())) > 1:
            return groups
        return {}  # stochopt then takes each parameter for a kind of its own

    templates = {name: template_of.get(name, "") for name in groups}
    own_names = {name: name for name in groups}
    for labels in (groups, templates, own_names):
        kinds = _with_numbered_ones_joined(labels)
        count = len(set(kinds.values()))
        if 1 < count <= max(_MOST_KINDS, len(parameters) // 2):  # neither one for all, nor about one for each
            return kinds
    return {}


def _with_numbered_ones_joined(labels: Mapping[str, str]) -> dict[str, str]:
    """The same labels, but with a series such as well_1, well_2 and so on replaced by its stem, well_#.

    The longest series are joined first, and only for as long as there are too many labels.
    """
    stem_of = {label: re.sub(r"\d+", "#", label) for label in sorted(set(labels.values()))}
    label_count = len(stem_of)
    joined_stems = set()
    for stem, length in Counter(stem_of.values()).most_common():
        if label_count <= _MOST_KINDS:
            break
        joined_stems.add(stem)
        label_count -= length - 1
    replacements = {label: stem for label, stem in stem_of.items() if stem in joined_stems}
    return {name: replacements.get(label, label) for name, label in labels.items()}
