"""The simulator's slopes near the ensemble, learnt from the runs of every round.

Nothing here is k x k or m x m. The points and the residuals are read a few columns at a time and never copied whole,
and the residuals are reduced to the q directions in which the runs differ.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .smoother_kernel import Regression, regress
from .smoother_runs import Runs

LEAST_MEMBERS = 3  # to learn from: two give a slope, and the third its error

# Only the latest runs are used. Three for each parameter settle the slopes, and the cost grows as their cube.
_RUNS_PER_PARAMETER, _SHORTEST_WINDOW, _LONGEST_WINDOW = 3, 300, 1000
_MOST_BLOCKS = 64  # each has a Gram matrix
_MOST_ENTRIES = 10**7  # 80 MB: the limit on the Gram matrices, on the slopes and on the basis
_COLUMNS_AT_ONCE = 2048

# A run is wild if its chi² is this many times the median of the first runs, which are draws from the prior. A linear
# model would have to be nearly seven standard deviations out. One wild run would swamp the regression.
_WILD, _FIRST_RUNS = 100, 20
_LEAST_VARIANCE = 1e-3  # of the noise's: a direction in which the runs differ less says nothing about the parameters
_RANK_TOLERANCE = 1e-14  # of a Gram matrix's largest eigenvalue, below which the others are rounding


class Slopes(NamedTuple):
    """A linear model of the whitened residuals: r(x) ≈ residuals + basis @ jacobian @ (x - centre)."""

    centre: np.ndarray  # (k,)
    residuals: np.ndarray  # (m,)
    basis: np.ndarray  # (m, q), with orthonormal columns
    jacobian: np.ndarray  # (q, k)
    error: np.ndarray  # (q, q): the covariance of its error for a member that it has not seen
    scales: np.ndarray  # (k,): the prior variance of the slopes along each parameter, up to a factor


def usable_rows(runs: Runs) -> np.ndarray:
    """The rows of the runs that may be learnt from: those that neither failed nor are wild."""
    misfits = runs.misfits()
    rows = np.flatnonzero(np.isfinite(misfits))
    if len(rows) == 0:
        return rows
    usual_misfit = np.median(misfits[rows[:_FIRST_RUNS]])
    return rows[misfits[rows] <= _WILD * usual_misfit]


def learn_slopes(runs: Runs, rows: np.ndarray, blocks: np.ndarray) -> Slopes:
    """The slopes that these usable runs show."""
    count = len(np.unique(runs.members[rows]))
    if count < LEAST_MEMBERS:
        raise ValueError(f"Slopes need the successful runs of at least {LEAST_MEMBERS} members, and there are {count}.")
    columns_of_blocks = _columns_of_blocks(blocks)
    rows = rows[-_window(len(blocks), len(columns_of_blocks)) :]
    centre, residuals = _centre(runs, rows)
    basis, outputs = _principal_directions(runs, rows)
    jacobian = np.zeros((basis.shape[1], len(blocks)))
    scales = np.ones(len(blocks))
    if len(jacobian) == 0:  # the runs' residuals do not differ in any direction
        return Slopes(centre, residuals, basis, jacobian, np.zeros((0, 0)), scales)

    # With X_b for the runs' moves from the centre within the block b, the regression needs only each X_b X_bᵀ.
    grams = np.zeros((len(columns_of_blocks), len(rows), len(rows)))
    for gram, columns in zip(grams, columns_of_blocks):
        for _, moves in _in_parts(runs.points, rows, columns, centre):
            gram += moves @ moves.T
    regression = regress(grams, outputs)

    # The slopes along the block b are scale_b dualsᵀ X_b.
    for scale, columns in zip(regression.scales, columns_of_blocks):
        scales[columns] = scale
        for part, moves in _in_parts(runs.points, rows, columns, centre):
            jacobian[:, part] = scale * regression.duals.T @ moves
    return Slopes(centre, residuals, basis, jacobian, _error(regression, runs.members[rows]), scales)


def _columns_of_blocks(blocks: np.ndarray) -> list[np.ndarray]:
    """The parameters in each block. If the blocks are too many, those of about the same size are pooled."""
    _, labels, sizes = np.unique(blocks, return_inverse=True, return_counts=True)
    if len(sizes) > _MOST_BLOCKS:
        labels = np.log2(sizes).astype(int)[labels]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _window(k: int, block_count: int) -> int:
    """How many of the latest runs are learnt from."""
    wanted = max(_SHORTEST_WINDOW, _RUNS_PER_PARAMETER * k)
    most_that_fit = math.isqrt(_MOST_ENTRIES // block_count)  # each block has a Gram matrix of runs by runs
    return min(wanted, _LONGEST_WINDOW, most_that_fit)


def _in_parts(
    matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, centre: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields the indices of a few of the columns at a time, with matrix - centre at those columns and these rows."""
    for first in range(0, len(columns), _COLUMNS_AT_ONCE):
        part = columns[first : first + _COLUMNS_AT_ONCE]
        yield part, matrix[np.ix_(rows, part)] - centre[part]


def _mean_of_rows(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The same as matrix[rows].mean(axis=0), without a copy of the rows."""
    total = np.zeros(matrix.shape[1])
    for row in rows:
        total += matrix[row]
    return total / len(rows)


def _centre(runs: Runs, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean point and residuals of the members' latest runs. The half that fit worse are left out as stragglers."""
    latest_of_member = dict(zip(runs.members[rows], rows))  # a later row replaces an earlier one
    latest = np.array(list(latest_of_member.values()))
    ranked = latest[np.argsort(runs.misfits()[latest], kind="stable")]
    better = ranked[: len(ranked) // 2 + 1]
    return _mean_of_rows(runs.points, better), _mean_of_rows(runs.residuals, better) / runs.noise


def _principal_directions(runs: Runs, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The basis (m, q) in which the runs' residuals differ, and their centred coordinates (n, q) in it.

    If the centred residuals are Y = V S Uᵀ, then Y Yᵀ = V S² Vᵀ. The basis is U = Yᵀ V / S, and the coordinates V S.
    """
    k, m = runs.points.shape[1], runs.residuals.shape[1]
    mean, noise = _mean_of_rows(runs.residuals, rows), np.broadcast_to(runs.noise, m)
    gram = np.zeros((len(rows), len(rows)))
    for part, values in _in_parts(runs.residuals, rows, np.arange(m), mean):
        values /= noise[part]
        gram += values @ values.T

    squares, vectors = np.linalg.eigh(gram)
    least = max(_LEAST_VARIANCE * len(rows), _RANK_TOLERANCE * squares[-1])
    largest_first = np.flatnonzero(squares > least)[::-1]
    most_directions = min(m, _MOST_ENTRIES // max(k, m))
    kept = largest_first[:most_directions]
    singular, vectors = np.sqrt(squares[kept]), vectors[:, kept]

    basis = np.empty((m, len(kept)))
    for part, values in _in_parts(runs.residuals, rows, np.arange(m), mean):
        basis[part] = (values / noise[part]).T @ (vectors / singular)
    return basis, vectors * singular


def _error(regression: Regression, members: np.ndarray) -> np.ndarray:
    """The covariance of the errors with which each member's latest run is predicted from the other members' runs."""
    rows_of_members = [np.flatnonzero(members == member) for member in np.unique(members)]
    errors = np.array([regression.errors_without(rows)[-1] for rows in rows_of_members])
    covariance = errors.T @ errors / len(errors)
    # There may be no more members than directions, so the sample's correlations are only half believed.
    return (covariance + np.diag(np.diag(covariance))) / 2
