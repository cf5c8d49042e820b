"""Drives the ensemble smoother's functions a round at a time, without the engine, and gives them a linear problem."""

import numpy as np

from stochopt.numerics.smoother import next_points
from stochopt.numerics.smoother_noise import estimate_noise
from stochopt.numerics.smoother_plan import plan
from stochopt.numerics.smoother_runs import Ensemble, Prior, Runs, progress_of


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


class Linear:
    """Observations of k parameters whose truth is drawn from the prior. Each varies by about `signal` under it."""

    def __init__(self, k, m, signal=3.0, length=0.0, sigma=1.0, seed=0):
        self.rng = np.random.default_rng(seed)
        self.correlation = np.eye(k)
        if length:
            self.correlation = np.exp(-np.abs(np.arange(k)[:, None] - np.arange(k)) / length)
        self.prior = Prior(lambda rows: rows @ self.correlation, np.zeros(k, int))
        self.matrix = self.rng.standard_normal((m, k)) * signal / np.sqrt(k)
        self.truth = self.draw(1)[0]
        self.data = self.matrix @ self.truth + sigma * self.rng.standard_normal(m)

    def draw(self, count):
        return self.rng.standard_normal((count, len(self.correlation))) @ np.linalg.cholesky(self.correlation).T

    def ensemble(self, count):
        return Ensemble(self.draw(count), self.rng.standard_normal((count, len(self.data))))

    def residuals(self, point):
        return self.matrix @ point - self.data

    def solve(self, budget, groups=None):
        members, rounds = plan(budget)
        ensemble = self.ensemble(members)
        return smooth(self.residuals, ensemble, self.prior, rounds, groups=groups), ensemble

    def posterior(self):
        """The mean and the covariance, in closed form."""
        covariance = np.linalg.inv(np.linalg.inv(self.correlation) + self.matrix.T @ self.matrix)
        return covariance @ self.matrix.T @ self.data, covariance

    def exact_members(self, ensemble):
        """The posterior draws that these prior draws and perturbations stand for."""
        pulls = ensemble.draws @ np.linalg.inv(self.correlation) + (self.data - ensemble.perturbations) @ self.matrix
        return pulls @ self.posterior()[1]

    def errors(self, runs, ensemble):
        """Each member's distance from its exact place, in the posterior's standard deviations."""
        differences = members_of(runs, ensemble) - self.exact_members(ensemble)
        whitened = np.linalg.solve(np.linalg.cholesky(self.posterior()[1]), differences.T)
        return np.sqrt(np.mean(whitened**2, axis=0))
