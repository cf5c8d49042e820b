"""The level of the noise, from an ensemble's runs, when it is known only up to a factor for each group of rows.

The residuals of a fit say little of it, since many parameters can fit the noise too. But the truth is a draw from the
prior, so in the linear model of the runs the residuals d at the prior's mean are a draw from

    N(0, J C Jᵀ + E + diag(s²)),

where E is the linear model's error. The factors s maximise that marginal likelihood.
"""

import numpy as np

from .smoother_runs import Prior, Runs
from .smoother_slopes import learn_slopes, usable_rows

# The slopes are learnt as if the noise were this share of the residuals, so that no direction is dropped as too weak.
_TRIAL_NOISE = 1e-4
_LEAST_NOISE = 1e-7  # of the residuals: what a Gram matrix of them can resolve
_MOST_UPDATES, _SETTLED = 100, 1e-3
_ROWS_AT_ONCE = 4096


def estimate_noise(runs: Runs, prior: Prior, groups: np.ndarray) -> np.ndarray:
    """The factor for each row (m,), to be used as `Runs.noise`. Rows with the same integer in `groups` (m,) share one.

    It calls `correlate` once, and does not depend on the factors that `runs` already has.
    """
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    units = _typical_residuals(runs, groups, counts)[groups] * _TRIAL_NOISE
    runs = runs._replace(noise=units)
    slopes = learn_slopes(runs, usable_rows(runs), prior.blocks)

    # Write d = U root z + noise, with z standard normal.
    at_prior_mean = slopes.residuals - slopes.basis @ (slopes.jacobian @ slopes.centre)
    variances, vectors = np.linalg.eigh(prior.correlate(slopes.jacobian) @ slopes.jacobian.T + slopes.error)
    root = vectors * np.sqrt(np.maximum(variances, 0))
    grams = np.array([root.T @ _gram_of_rows(slopes.basis, groups == g) @ root for g in range(len(counts))])

    largest, least = _TRIAL_NOISE**-2, (_LEAST_NOISE / _TRIAL_NOISE) ** 2
    squares = np.full(len(counts), largest)
    for _ in range(_MOST_UPDATES):
        covariance = np.linalg.inv(np.eye(len(root)) + np.tensordot(1 / squares, grams, 1))  # of z, given d
        z = covariance @ root.T @ (slopes.basis.T @ (at_prior_mean / squares[groups]))
        left_over = np.bincount(groups, (at_prior_mean - slopes.basis @ (root @ z)) ** 2)
        freedom = counts - np.tensordot(grams, covariance, 2) / squares
        # MacKay's update is left_over / freedom. Adding s² multiplies the likelihood by s, which is a flat prior on s.
        # Where the parameters could explain everything, s then stays as large as the data allow, and does not go to 0.
        updated = np.clip((left_over + squares) / np.maximum(freedom, _SETTLED), least, largest)
        is_settled = np.allclose(updated, squares, rtol=_SETTLED, atol=0)
        squares = np.sqrt(updated * squares)  # half the update, since the whole may swing to and fro
        if is_settled:
            break
    return units * np.sqrt(squares)[groups]


def _typical_residuals(runs: Runs, groups: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each group's root mean square residual in the members' first runs. The noise can be no larger."""
    rows = usable_rows(runs._replace(noise=1.0))
    if len(rows) == 0:
        raise ValueError("The noise cannot be estimated, since no run has succeeded.")
    _, first = np.unique(runs.members[rows], return_index=True)
    squares = np.mean([np.bincount(groups, runs.residuals[row] ** 2) for row in rows[first]], axis=0)
    return np.sqrt(np.where(squares > 0, squares / counts, 1.0))


def _gram_of_rows(basis: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(is_wanted)
    gram = np.zeros((basis.shape[1], basis.shape[1]))
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = basis[rows[first : first + _ROWS_AT_ONCE]]
        gram += part.T @ part
    return gram
