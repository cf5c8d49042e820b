"""The law of the ensemble: for a linear model its members are draws from the closed form's posterior.

It draws the kind of prior, scalars beside the field, the noise, experiments, held-out rows, failures and workers.
As a script it takes a range of draws.
"""

import random
import sys
import zlib

import numpy as np
import pytest
from scipy import linalg, spatial
from support import long_but

import stochopt as so

CELLS, ROWS, BUDGET = 12, 16, 600


class Problem:
    """Its unknowns are the cells, or their logarithms, and then two scalars: a plain one, and one on a log scale."""

    def __init__(self, seed):
        dice, rng = random.Random(seed), np.random.default_rng(seed)
        self.seed, self.is_log = seed, dice.random() < 0.5
        field, mean, covariance = self._field(dice, rng)
        self.space = {"a": (-4, 8), "K": field, "fixed": 1.0, "b": so.Real(1, np.exp(4), log=True)}
        self.space["twice"] = so.Derived("2 * K[3]")
        self.settings, of_a = dice.choice(
            [({}, (2, 3)), ({"x0": {"a": 1}}, (1, 3)), ({"priors": {"a": (3, 0.5)}}, (3, 0.5))]
        )
        if "priors" in self.settings:
            self.space["a"] = so.Real(None, None, scale=1e-3)
        self.mean = np.append(mean, [of_a[0], 2.0])
        self.prior = linalg.block_diag(covariance, of_a[1] ** 2, 1.0)

        self.design = rng.normal(size=(ROWS, CELLS + 2))
        self.sigma = dice.choice([np.full(ROWS, 0.5), rng.uniform(0.2, 1, ROWS)])
        self.correlation, self.relative = dice.choice([(None, None), (0.6, None), (None, 0.15)])
        self.of_a_cell = not self.is_log and dice.random() < 0.5
        if self.of_a_cell:
            self.settings["priors"] = self.settings.get("priors", {}) | {"K[5]": (self.mean[5] + 0.3, 0.1)}
        self.has_experiments, self.has_held_out = dice.random() < 0.3, dice.random() < 0.4
        self.failures, self.workers = dice.choice([0, 0, 0.1]), dice.choice([1, 1, 7])
        truth = self.mean + 0.3 * np.sqrt(np.diag(self.prior)) * rng.normal(size=CELLS + 2)  # well inside the bounds
        self.values = self.design @ truth + self._spreads(truth) * rng.normal(size=ROWS)

    def _spreads(self, unknowns):
        return np.hypot(self.sigma, (self.relative or 0) * self.design @ unknowns)

    def _field(self, dice, rng):
        points, mean, std = rng.uniform(0, 10, (CELLS, 2)), rng.uniform(-1, 1, CELLS), rng.uniform(0.3, 0.6, CELLS)
        distances = spatial.distance.cdist(points / [4, 8], points / [4, 8])
        kind = dice.choice(["exponential", "gaussian", "independent", "covariance", "draws"])
        correlation = {"gaussian": np.exp(-(distances**2)), "independent": np.eye(CELLS)}.get(kind, np.exp(-distances))
        covariance, natural = np.outer(std, std) * correlation, np.exp if self.is_log else np.array
        if kind == "draws":
            draws = rng.multivariate_normal(mean, covariance, 40)
            return so.Field(draws=natural(draws), log=self.is_log), draws.mean(axis=0), np.cov(draws.T)
        settings = {"independent": {"std": std, "length": 0}, "covariance": {"covariance": covariance}}
        stated = settings.get(kind, {"std": std, "length": [4, 8], "kind": kind})
        return so.Field(points, mean=natural(mean), log=self.is_log, **stated), mean, covariance

    def unknowns(self, x):
        return np.append(np.log(x["K"]) if self.is_log else x["K"], [x["a"], np.log(x["b"])])

    def model(self, x):
        if zlib.crc32(x["K"].tobytes()) % 1000 < 1000 * self.failures:
            raise so.RunFailed("by chance")
        halves = np.split(self.design @ self.unknowns(x), 2)
        return halves[x["half"]] if self.has_experiments else dict(zip("uv", halves))

    def calibrated(self):
        observed = {
            name: so.Series(
                values, sigma=sigma, relative_sigma=self.relative, autocorrelation=self.correlation, validation=held
            )
            for name, values, sigma, held in zip(
                "uv", np.split(self.values, 2), np.split(self.sigma, 2), [False, self.has_held_out]
            )
        }
        experiments = {"u": {"half": 0}, "v": {"half": 1}} if self.has_experiments else None
        study = so.Calibration(
            self.space, observed, experiments=experiments, budget=BUDGET, seed=self.seed, **self.settings
        )
        running, dice = [], random.Random(self.seed)
        while not study.done:  # the runs end in any order
            running += study.ask(self.workers - len(running))
            trial = running.pop(dice.randrange(len(running)))
            try:
                outputs = {name: self.model(x) for name, x in study.jobs(trial).items()}
                study.tell(trial, outputs or self.model(trial.x))
            except so.RunFailed:
                study.fail(trial)
        return study.result()

    def posterior(self):
        """Relative errors are taken at its own mean, which is found by iterating."""
        prior = self.mean, self.prior
        if self.of_a_cell:
            prior = updated(*prior, np.eye(CELLS + 2)[[5]], [self.mean[5] + 0.3], [[0.1**2]])
        lags = np.abs(np.subtract.outer(*[np.arange(ROWS // 2)] * 2))
        correlation = linalg.block_diag(*[(self.correlation or 0) ** lags] * 2)
        rows, mean = slice(ROWS // 2 if self.has_held_out else ROWS), self.mean
        for _ in range(10):
            noise = np.outer(self._spreads(mean), self._spreads(mean)) * correlation
            mean, covariance = updated(*prior, self.design[rows], self.values[rows], noise[rows, rows])
        return mean, covariance


def updated(mean, covariance, design, values, noise):
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + noise)
    return mean + gain @ (values - design @ mean), covariance - gain @ design @ covariance


def obeys(seed):
    problem = Problem(seed)
    fit, (mean, covariance) = problem.calibrated(), problem.posterior()
    post, std = fit.ensemble, np.sqrt(np.diag(covariance))
    members = np.array([problem.unknowns({"a": row[0], "K": row[1:-3], "b": row[-2]}) for row in post.samples])
    count = len(members)
    assert fit.nfev == BUDGET and count > 60 and post.names[1] == "K[0]" and post.reliable
    # Each limit is about four standard errors of so many independent draws.
    assert np.abs((members.mean(axis=0) - mean) / std).max() < 4.2 / np.sqrt(count)
    assert np.abs(np.log(members.std(axis=0) / std)).max() < 3 / np.sqrt(count)
    assert fit.stderr["twice"] == pytest.approx(2 * fit.stderr["K"][3]) and fit.stderr["fixed"] == 0

    # The predictions are what the data constrain, so they show an error in the members' correlations.
    spreads = np.sqrt(np.sum(problem.design @ covariance * problem.design, axis=1))
    low, high = fit.band(0.6827)
    assert np.abs((low + high) / 2 - problem.design @ mean).max() < (5 / np.sqrt(count) * spreads).max()
    assert np.mean((high - low) / 2 / spreads) == pytest.approx(1, abs=0.2)
    forecast = fit.predict(lambda x: problem.unknowns(x).sum())
    assert forecast.stderr == pytest.approx(np.sqrt(covariance.sum()), rel=3 / np.sqrt(count))
    if problem.has_held_out:
        assert fit.validation["v"]["held"] >= 0.75


@pytest.mark.parametrize("seed", long_but(range(10), quick=[0]))
def test_the_members_are_draws_from_the_closed_form(seed):
    obeys(seed)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        try:
            obeys(seed)
        except (Exception, pytest.fail.Exception) as error:
            line = error.__traceback__.tb_next.tb_lineno
            print(seed, f"line {line}", repr(error)[:200], flush=True)
