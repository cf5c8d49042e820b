import pytest

from stochopt.numerics.smoother_plan import LEAST_BUDGET, plan


def test_a_plan_keeps_to_its_budget_and_spends_nearly_all():
    for budget in range(LEAST_BUDGET, 10_001):
        members, rounds = plan(budget)
        assert budget - rounds < members * rounds <= budget
        assert members > rounds >= 3


def test_a_larger_budget_takes_no_member_and_no_round_away():
    before = plan(20)
    for budget in range(21, 3000):
        after = plan(budget, before.members)
        assert after.members >= before.members and after.rounds >= before.rounds
        assert after.members * after.rounds <= budget
        before = after
    assert before.members >= plan(2999).members


def test_too_small_a_budget_is_refused():
    with pytest.raises(ValueError, match="at least 15 runs, and this one is 14"):
        plan(14)
