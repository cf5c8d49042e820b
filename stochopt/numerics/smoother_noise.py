"""The level of the noise, from an ensemble's runs, when it is known only up to a factor for each group of rows.

The residuals of a fit say little of it, since many parameters can fit the noise too. But the truth is a draw from the
prior, so in the linear model of the runs the residuals d at the prior's mean are a draw from

    N(0, J C Jᵀ + E + diag(s²)),

where E is the linear model's error. The factors s maximise that marginal likelihood.
"""

from typing import NamedTuple

import numpy as np

from .smoother_runs import Prior, Runs
from .smoother_slopes import learn_slopes, usable_rows

# The slopes are learnt as if the noise were this share of the residuals, so that no direction is dropped as too weak.
_TRIAL_NOISE = 1e-4
_LEAST_NOISE = 1e-7  # of the residuals: what a Gram matrix of them can resolve
_MOST_UPDATES = 100
_SETTLED = 1e-3  # the updates end when no variance changes by more than this share
_LEAST_FREEDOM = 1e-3  # keeps the update finite for a group whose every degree of freedom the parameters use up
_ROWS_AT_ONCE = 4096  # so that the basis is never copied whole


class _LinearModel(NamedTuple):
    """The residuals at the prior's mean, as d = basis @ root @ z + noise, where z (q,) is standard normal."""

    residuals: np.ndarray  # (m,): d
    basis: np.ndarray  # (m, q)
    root: np.ndarray  # (q, q): a square root of J C Jᵀ + E


def estimate_noise(runs: Runs, prior: Prior, groups: np.ndarray) -> np.ndarray:
    """The factor for each row (m,), to be used as `Runs.noise`. Rows with the same integer in `groups` (m,) share one.

    It calls `correlate` once, and does not depend on the factors that `runs` already has.
    """
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    units = _typical_residuals(runs, groups, counts)[groups] * _TRIAL_NOISE
    model = _linear_model(runs._replace(noise=units), prior)
    variances = _likeliest_variances(model, groups, counts)
    return units * np.sqrt(variances)[groups]


def _linear_model(runs: Runs, prior: Prior) -> _LinearModel:
    slopes = learn_slopes(runs, usable_rows(runs), prior.blocks)
    at_prior_mean = slopes.residuals - slopes.basis @ (slopes.jacobian @ slopes.centre)
    covariance = prior.correlate(slopes.jacobian) @ slopes.jacobian.T + slopes.error
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return _LinearModel(at_prior_mean, slopes.basis, root=vectors * np.sqrt(np.maximum(eigenvalues, 0)))


def _likeliest_variances(model: _LinearModel, groups: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each group's s², in units of the trial noise. `groups` numbers them from 0, and `counts` has their sizes."""
    residuals, basis, root = model
    grams = np.array([root.T @ _gram_of_rows(basis, groups == group) @ root for group in range(len(counts))])

    largest = _TRIAL_NOISE**-2  # the noise is then all of the residuals
    least = (_LEAST_NOISE / _TRIAL_NOISE) ** 2
    variances = np.full(len(counts), largest)
    for _ in range(_MOST_UPDATES):
        # The covariance and the mean of z, given d.
        covariance = np.linalg.inv(np.eye(len(root)) + np.tensordot(1 / variances, grams, 1))
        z = covariance @ root.T @ (basis.T @ (residuals / variances[groups]))
        # Each group's sum of squares that z does not explain, and the degrees of freedom that z does not use up.
        left_over = np.bincount(groups, (residuals - basis @ (root @ z)) ** 2)
        freedom = counts - np.tensordot(grams, covariance, 2) / variances
        # MacKay's update is left_over / freedom. Adding s² multiplies the likelihood by s, which is a flat prior on s.
        # Where the parameters could explain everything, s then stays as large as the data allow, and does not go to 0.
        updated = np.clip((left_over + variances) / np.maximum(freedom, _LEAST_FREEDOM), least, largest)
        is_settled = np.allclose(updated, variances, rtol=_SETTLED, atol=0)
        variances = np.sqrt(updated * variances)  # half the update, since the whole may swing to and fro
        if is_settled:
            break
    return variances


def _typical_residuals(runs: Runs, groups: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each group's root mean square residual in the members' first runs. The noise can be no larger."""
    rows = usable_rows(runs._replace(noise=1.0))
    if len(rows) == 0:
        raise ValueError("The noise cannot be estimated, since no run has succeeded.")
    _, first_of_each_member = np.unique(runs.members[rows], return_index=True)
    sums_of_squares = [np.bincount(groups, runs.residuals[row] ** 2) for row in rows[first_of_each_member]]
    mean_sums = np.mean(sums_of_squares, axis=0)
    return np.sqrt(np.where(mean_sums > 0, mean_sums / counts, 1.0))


def _gram_of_rows(basis: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
    """Bᵀ B, (q, q), where B holds the wanted rows of the basis."""
    rows = np.flatnonzero(is_wanted)
    gram = np.zeros((basis.shape[1], basis.shape[1]))
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = basis[rows[first : first + _ROWS_AT_ONCE]]
        gram += part.T @ part
    return gram
