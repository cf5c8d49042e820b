from stochopt_pest.kinds import kinds_of
from stochopt_pest.parameters import Parameter

NAMES = [f"{stem}_{number}" for stem in ("hk", "ss") for number in range(30)]


def kinds(names, groups, templates=()):
    """The names of each kind, sorted."""
    parameters = [Parameter(None, name, "none", 0, -1, 1, 1, 0, group) for name, group in zip(names, groups)]
    found = kinds_of(parameters, dict(zip(names, templates)))
    return sorted([name for name in names if found[name] == kind] for kind in set(found.values()))


def test_few_parameters_in_one_group_are_each_left_alone():
    assert kinds(NAMES[:5], ["all"] * 5) == []


def test_only_the_longest_series_of_groups_is_joined():
    groups = ["layer1"] * 15 + ["layer2"] * 15 + [f"well_{number}" for number in range(30)]
    assert kinds(NAMES, groups) == sorted([NAMES[:15], NAMES[15:30], NAMES[30:]])


def test_groups_that_tell_nothing_give_way_to_templates_and_then_to_names():
    one_for_each = ["x" * length for length in range(1, 61)]
    for groups in (["all"] * 60, one_for_each):
        assert kinds(NAMES, groups, ["a.tpl"] * 10 + ["b.tpl"] * 50) == sorted([NAMES[:10], NAMES[10:]])
        assert kinds(NAMES, groups, ["a.tpl"] * 60) == [NAMES[:30], NAMES[30:]]
