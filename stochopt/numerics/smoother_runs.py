"""What the ensemble smoother is given, and where each of its members stands.

Shapes, in all the smoother's files: k parameters, m observations, n runs and N members. Points are standardised, so
that the prior has a mean of 0 and its covariance is a correlation C. Residuals are (simulated - observed) / sigma.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A member is moved by slopes that were learnt from the other folds. Ten folds do only a little better than five, and
# each costs a regression and a product with C in every round.
FOLDS = 5
NO_MEMBER = -1  # the owner of a run that is only there to be learnt from
NO_RUN = -1  # the row of a member that has no accepted run


class Prior(NamedTuple):
    """The parameters' prior, in standardised coordinates."""

    correlate: Callable[[np.ndarray], np.ndarray]  # V -> V @ C, for V (rows, k). It may return V, but not change it.
    blocks: np.ndarray  # (k,) integers: the same for parameters of one kind, such as a field or a PEST group
    low: np.ndarray | float = -np.inf
    high: np.ndarray | float = np.inf


class Ensemble(NamedTuple):
    """Each member's own random numbers: a draw from the prior, and a perturbation of the observations.

    They must not be centred: that makes each member a combination of the others, which its fold should know nothing of.
    """

    draws: np.ndarray  # (N, k), from the prior
    perturbations: np.ndarray  # (N, m), standard normal


class Runs(NamedTuple):
    """The runs that have ended, from the first that was asked for to the last."""

    points: np.ndarray  # (n, k), as they were run
    residuals: np.ndarray  # (n, m). A row that is not finite is a run that failed.
    members: np.ndarray  # (n,) integers: the member that each run belongs to
    noise: np.ndarray | float = 1.0  # (m,): factors that the residuals must still be divided by

    def whitened(self, rows: np.ndarray | int) -> np.ndarray:
        """The residuals of these runs, in units of the noise."""
        return self.residuals[rows] / self.noise

    def misfits(self) -> np.ndarray:
        """Each run's chi², which is not finite if it failed."""
        return np.array([_sum_of_squares(self.whitened(row)) for row in range(len(self.members))])


class Progress(NamedTuple):
    """Where each member stands. Each array is (N,)."""

    rows: np.ndarray  # its last accepted run, which is the member as it stands; NO_RUN if it has none
    misfits: np.ndarray  # that run's chi² against the member's perturbed observations; inf if it has none
    accepted: np.ndarray  # how many of its runs were accepted
    setbacks: np.ndarray  # how many have failed or been rejected since the last accepted one


def fold_of(members: np.ndarray) -> np.ndarray:
    """The fold of each of these members. Adding members changes nobody's fold, and `NO_MEMBER` has none."""
    return np.where(members == NO_MEMBER, NO_MEMBER, members % FOLDS)


def misfit_tolerance(runs: Runs) -> float:
    """How far chi² may rise without a member's being much worse.

    A member is not meant to minimise chi², since its prior draw pulls on it too. That pull costs about 1 in each
    direction that the parameters can fit, and there are at most min(k, m) of them. Twice that allows for chance.
    """
    return 2.0 * min(runs.points.shape[1], runs.residuals.shape[1])


def progress_of(runs: Runs, ensemble: Ensemble) -> Progress:
    """Goes through the runs in order, and accepts each that neither failed nor is much worse than its member's best."""
    count = len(ensemble.draws)
    progress = Progress(
        rows=np.full(count, NO_RUN),
        misfits=np.full(count, np.inf),
        accepted=np.zeros(count, int),
        setbacks=np.zeros(count, int),
    )
    best = np.full(count, np.inf)
    tolerance = misfit_tolerance(runs)
    for row, member in enumerate(runs.members):
        if member == NO_MEMBER:
            continue
        misfit = _sum_of_squares(runs.whitened(row) + ensemble.perturbations[member])
        if np.isfinite(misfit) and misfit <= best[member] + tolerance:
            best[member] = min(best[member], misfit)
            progress.rows[member] = row
            progress.misfits[member] = misfit
            progress.accepted[member] += 1
            progress.setbacks[member] = 0
        else:
            progress.setbacks[member] += 1
    return progress


def _sum_of_squares(values: np.ndarray) -> float:
    with np.errstate(over="ignore", invalid="ignore"):  # a run that overflows counts as failed
        return float(values @ values)
