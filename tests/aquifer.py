"""An aquifer with a log conductivity in each of 32 x 32 cells, whose truth is drawn from the prior.

Water flows steadily from a head of 5 along the left edge to 0 along the right one. The other edges are closed.
Forty heads are measured. The forecasts are 25 other heads once a new well pumps.
"""

from functools import cache

import numpy as np
from scipy.linalg import solveh_banded

SIDE = 32
LENGTH = 10  # of the correlation, in cells
FALL = 5.0
SIGMA = 0.05
WELL, PUMPING = (16, 20), 2.0

POINTS = np.array([(row, column) for row in range(SIDE) for column in range(SIDE)], dtype=float)
FORECAST_CELLS = np.array([row * SIDE + column for row in range(4, SIDE, 6) for column in range(3, SIDE, 6)])
MEASURED_CELLS = np.random.default_rng(0).choice(np.setdiff1d(np.arange(SIDE**2), FORECAST_CELLS), 40, replace=False)


@cache
def correlation():
    return np.exp(-np.linalg.norm(POINTS[:, None] - POINTS, axis=2) / LENGTH)


@cache
def _root():
    return np.linalg.cholesky(correlation())


def draw(rng, count):
    """Fields (count, cells) from the prior, which has a mean of 0 and a standard deviation of 1."""
    return rng.standard_normal((count, SIDE**2)) @ _root().T


def all_heads(log_conductivity, pumping=0.0):
    """The head in each cell, by finite volumes, with the harmonic mean of the conductivities on each face."""
    conductivity = np.exp(log_conductivity).reshape(SIDE, SIDE)
    right, below = np.zeros((2, SIDE, SIDE))
    right[:, :-1] = 2 / (1 / conductivity[:, :-1] + 1 / conductivity[:, 1:])
    below[:-1] = 2 / (1 / conductivity[:-1] + 1 / conductivity[1:])
    diagonal = right + below + np.roll(right, 1, axis=1) + np.roll(below, 1, axis=0)
    diagonal[:, [0, -1]] += 2 * conductivity[:, [0, -1]]  # the fixed heads are half a cell away

    inflow = np.zeros((SIDE, SIDE))
    inflow[:, 0] = 2 * conductivity[:, 0] * FALL
    inflow[WELL] -= pumping

    bands = np.zeros((SIDE + 1, SIDE**2))
    bands[0], bands[1], bands[SIDE] = diagonal.ravel(), -right.ravel(), -below.ravel()
    return solveh_banded(bands, inflow.ravel(), lower=True)


def heads(log_conductivity):
    return all_heads(log_conductivity)[MEASURED_CELLS]


def forecasts(log_conductivity):
    return all_heads(log_conductivity, PUMPING)[FORECAST_CELLS]


def truth_and_data(seed):
    rng = np.random.default_rng([seed, 1])
    truth = draw(rng, 1)[0]
    return truth, heads(truth) + SIGMA * rng.standard_normal(len(MEASURED_CELLS))


def crps(members, truth):
    """The mean over the columns of E|X - truth| - E|X - X'| / 2, with X and X' drawn from the members."""
    count = len(members)
    weights = (2 * np.arange(count) + 1 - count) / count**2  # the second term, from the sorted values
    return np.mean(np.abs(members - truth).mean(axis=0) - weights @ np.sort(members, axis=0))


def share_held(members, truth, rule="weibull"):
    """The share of the columns whose 90% interval holds the truth.

    A further draw falls below the i-th of n members with the chance i / (n + 1), which is Weibull's rule. NumPy's
    plain rule, "linear", holds only 0.9 (n - 1) / (n + 1) of the draws: 86% with 40 members.
    """
    low, high = np.quantile(members, [0.05, 0.95], axis=0, method=rule)
    return np.mean((low <= truth) & (truth <= high))
