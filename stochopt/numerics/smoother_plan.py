"""How the ensemble smoother divides a budget into members and rounds."""

import math
from typing import NamedTuple

from .smoother_runs import FOLDS

DEFAULT_BUDGET = 400
_LEAST_ROUNDS = 3  # the prior's draws, a step, and a correction of it
LEAST_BUDGET = _LEAST_ROUNDS * FOLDS
# With a budget of 2^b runs there are b - 2 rounds: 6 for 200 runs, and 11 for 10,000. Each round cuts the misfit by
# a factor, but the sampling error falls only as the root of the members, so most of a larger budget goes to them.
_DOUBLINGS_WITHOUT_A_ROUND = 2


class Plan(NamedTuple):
    members: int
    rounds: int  # the runs that each member gets, with its first and any that fail


def plan(budget: int = DEFAULT_BUDGET, members_so_far: int = 0) -> Plan:
    """The members and rounds for a budget that includes the runs already made. No member is ever dropped."""
    if budget < LEAST_BUDGET:
        raise ValueError(f"An ensemble needs a budget of at least {LEAST_BUDGET} runs, and this one is {budget}.")
    rounds = max(_LEAST_ROUNDS, round(math.log2(budget)) - _DOUBLINGS_WITHOUT_A_ROUND)
    if budget // rounds >= members_so_far:
        return Plan(budget // rounds, rounds)
    return Plan(members_so_far, budget // members_so_far)
