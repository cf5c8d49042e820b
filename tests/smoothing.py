"""Drives the ensemble smoother's functions a round at a time, without the engine."""

import numpy as np

from stochopt.numerics.smoother import next_points
from stochopt.numerics.smoother_noise import estimate_noise
from stochopt.numerics.smoother_runs import Runs, progress_of


def extended(runs, residuals, points, members):
    """The runs, or None, with those of these points after them."""
    new = Runs(points, np.array([residuals(point) for point in points]), members)
    if runs is None:
        return new
    return Runs(*(np.concatenate(pair) for pair in zip(runs[:3], new[:3])), runs.noise)


def smooth(residuals, ensemble, prior, rounds, runs=None, groups=None):
    """The runs once each member has had `rounds` of them. With `groups`, the noise is estimated after each round."""
    everyone = np.arange(len(ensemble.draws))
    if runs is None:
        runs = extended(None, residuals, np.clip(ensemble.draws, prior.low, prior.high), everyone)
    while True:
        if groups is not None:
            runs = runs._replace(noise=estimate_noise(runs, prior, groups))
        due = everyone[np.bincount(runs.members, minlength=len(everyone)) < rounds]
        if len(due) == 0:
            return runs
        runs = extended(runs, residuals, next_points(runs, ensemble, prior, due), due)


def members_of(runs, ensemble):
    rows = progress_of(runs, ensemble).rows
    return runs.points[rows[rows >= 0]]
