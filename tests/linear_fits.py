"""Linear fits with drawn combinations of features, and their closed forms from dense matrices."""

import attrs
import numpy as np
import pandas as pd
from scipy import linalg, stats

import stochopt as so


@attrs.frozen
class OwnSquares:
    """A plugin's criterion that is least squares."""

    error_bars = True

    def residuals(self, observed, predicted, sigma):
        return (observed - predicted) / sigma


@attrs.frozen
class OwnLog:
    """A plugin's criterion that is `log`."""

    error_bars = True

    def residuals(self, observed, predicted, sigma):
        return (np.log(predicted) - np.log(observed)) / sigma


class Table:
    """One or two series of one length, in one of the shapes in which people give them."""

    def __init__(self, fit, name):
        rng, one_of = fit.rng, fit.one_of
        self.name, self.shape = name, one_of("vector", "keyed", "grid", "frame", "by")
        self.length, self.width = int(rng.integers(12, 25)), 1 if self.shape in ("vector", "keyed") else 2
        size = self.length * self.width
        self.design = rng.normal(size=(size, len(fit.truth)))  # a row for each time and series, in that order
        self.noise = 10 ** rng.uniform(-2, -1)
        self.correlation = one_of(None, None, 0.6, -0.3) if fit.allows_levels else None
        self.weights = one_of(np.ones(size), np.ones(size), np.full(size, 50.0), rng.uniform(0.3, 3, size))
        self.series = np.tile(np.arange(self.width), self.length)
        self.sigmas, self.sigma = np.ones(size), one_of(*fit.sigma_kinds)
        if self.sigma == "by series" and self.shape not in ("frame", "by"):
            self.sigma = "rows"
        if self.sigma != "estimate" and self.sigma is not None:
            by_row = {"one": 1, "rows": rng.uniform(0.5, 2, size), "by series": 1 + 2.0 * self.series}
            self.sigmas = self.noise * by_row[self.sigma] * np.ones(size)
        self.is_stated = self.sigma not in (None, "estimate")
        self.is_used = np.arange(size) != one_of(-1, -1, 4)
        # A generator of its own, so that the other draws do not depend on this one.
        self.is_held_out = np.random.default_rng([fit.seed, size]).random(size) < 0.2 * (fit.seed % 3 == 1)
        self.is_held_out &= self.is_used
        self.is_used &= ~self.is_held_out
        errors = np.linalg.cholesky(self.correlations()) @ rng.normal(size=size)
        errors *= self.sigmas if self.is_stated else self.noise / np.sqrt(self.weights)
        self.values = self.design @ fit.truth + errors

    def correlations(self):
        times = np.repeat(np.arange(self.length), self.width)
        return (self.correlation or 0.0) ** np.abs(times[:, None] - times) * (self.series[:, None] == self.series)

    def shaped(self, numbers):
        if self.shape in ("vector", "keyed", "by"):
            return numbers
        grid = numbers.reshape(self.length, 2)
        return grid if self.shape == "grid" else pd.DataFrame(grid, columns=["u", "v"])

    def observed(self, link):
        sigma = {"one": self.noise, "rows": self.sigmas, "by series": {"v": 3 * self.noise, "u": self.noise}}
        settings = {"sigma": sigma.get(self.sigma, self.sigma), "weight": self.weights}
        settings |= {"keys": 0.5 * np.arange(self.length)} if self.shape == "keyed" else {}
        settings |= {"by": np.array(["u", "v"])[self.series]} if self.shape == "by" else {}
        values = self.shaped(np.where(self.is_used | self.is_held_out, link(self.values + self.is_held_out), np.nan))
        return so.Series(values, autocorrelation=self.correlation, validation=self.is_held_out, **settings)


class LinearFit:
    """Under a logarithmic criterion the model is the exponential of a linear one."""

    def __init__(self, seed):
        self.seed = seed
        self.rng = rng = np.random.default_rng([23, seed])
        one_of, k = self.one_of, int(rng.integers(2, 5))
        self.criterion = one_of(*["least-squares"] * 3, "weighted", "log", "nash-sutcliffe", OwnSquares(), OwnLog())
        self.is_log = self.criterion == "log" or isinstance(self.criterion, OwnLog)
        self.allows_levels = self.criterion != "nash-sutcliffe" and rng.random() < 0.6
        stated = ("one", "rows", "by series")
        self.sigma_kinds = one_of(stated, (None,), (*stated, "estimate") if self.allows_levels else stated)
        self.names, self.truth = [f"p{axis}" for axis in range(k)], rng.uniform(-0.5, 0.5, k)
        self.has_integer, self.has_equality = rng.random() < 0.2, k > 2 and rng.random() < 0.25
        if self.has_integer:
            self.truth[0] = 1
        self.tables = [Table(self, name) for name in "ab"[: one_of(1, 2)]]
        self.has_experiments = rng.random() < 0.25
        may_have_prior = self.criterion != "nash-sutcliffe" and self.sigma_kinds != (None,)
        self.prior = (self.truth[-1] + 0.02, 0.03) if may_have_prior and rng.random() < 0.3 else None
        self.forecast, self.offset = rng.normal(size=k), one_of(0, 0, 2459000.5)
        self.budget = one_of(None, None, 30 * (k + 1))

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def link(self, numbers):
        return np.exp(numbers) if self.is_log else numbers

    def vector(self, x):
        return np.array([x[name] for name in self.names], dtype=float)

    def model(self, x):
        outputs = {table.name: table.shaped(self.link(table.design @ self.vector(x))) for table in self.tables}
        return outputs[x["which"]] if self.has_experiments else outputs

    def calibrated(self):
        space = dict.fromkeys(self.names, (-3.0, 3.0)) | {"twice": so.Derived(f"2 * {self.names[-1]} + 1")}
        space |= {"p0": so.Integer(-1, 2)} if self.has_integer else {}
        one, other = self.names[-2:]
        return so.calibrate(
            self.model,
            space,
            {table.name: table.observed(self.link) for table in self.tables},
            criterion=self.criterion,
            priors={self.names[-1]: self.prior} if self.prior else None,
            constraints=[f"{one} + {other} == {self.truth[-2:].sum():.17f}"] if self.has_equality else None,
            experiments={table.name: {"which": table.name} for table in self.tables} if self.has_experiments else None,
            budget=self.budget,
            seed=self.seed,
            progress=False,
        )


class ClosedForm:
    """The weighted fit, with its sandwich covariance. A level that is estimated is found by maximum likelihood."""

    def __init__(self, fit):
        self._fit, k = fit, len(fit.truth)
        held = [np.eye(k)[0]] * fit.has_integer + [np.eye(k)[-2:].sum(axis=0)] * fit.has_equality
        self._free = linalg.null_space(np.reshape(held, (-1, k))) if held else np.eye(k)
        self._blocks = [self._whitened(table) for table in fit.tables]
        has_levels = any(table.sigma == "estimate" or table.correlation for table in fit.tables)
        unstated = [number for number, table in enumerate(fit.tables) if not table.is_stated]
        self._pools = [[number] for number in unstated] if has_levels else [unstated] * bool(unstated)
        self._levels = np.ones(len(fit.tables))
        for _ in range(100):
            self.x = self._solved()
            self._estimate_levels(restricted=False)
        for _ in range(20):
            self._estimate_levels(restricted=True)
        inverse = np.linalg.pinv(self._design())
        spreads = [spread for *_, spread in self._blocks] + [np.eye(1)] * bool(fit.prior)
        self.covariance = self._free @ inverse @ linalg.block_diag(*spreads) @ inverse.T @ self._free.T
        counts = [len(errors) for _, errors, _ in self._blocks]
        self.is_exact = not self._pools or (len(self._pools[0]) == len(counts) and not fit.prior)
        # A likelihood needs every squared residual to count as much as its variance says.
        variances = np.concatenate([np.diag(spread) for spread in spreads])
        self.has_likelihood = bool(np.ptp(variances) < 1e-9 * variances.max())

    def _whitened(self, table):
        """The design and the errors at the truth, and the covariance of those errors at a level of 1."""
        used = table.is_used
        factors = np.sqrt(table.weights) / table.sigmas
        if self._fit.criterion == "nash-sutcliffe":
            labels = table.series * (table.shape != "grid")
            for label in set(labels):
                rows = used & (labels == label)
                factors[labels == label] /= np.linalg.norm(
                    (table.values - table.values[rows].mean())[rows] / table.sigmas[rows]
                )
        table.factors = factors
        correlations = table.correlations()[np.ix_(used, used)]
        whiten = np.linalg.inv(np.linalg.cholesky(correlations)) * factors[used]
        spread = whiten @ (np.outer(table.sigmas, table.sigmas)[np.ix_(used, used)] * correlations) @ whiten.T
        errors = (table.values - table.design @ self._fit.truth)[used]
        return (
            whiten @ table.design[used] @ self._free,
            whiten @ errors,
            spread if table.is_stated else np.eye(used.sum()),
        )

    def _design(self):
        rows = [design / level for (design, *_), level in zip(self._blocks, self._levels)]
        return np.vstack(rows + ([self._free[-1:] / self._fit.prior[1]] if self._fit.prior else []))

    def _solved(self):
        targets = [errors / level for (_, errors, _), level in zip(self._blocks, self._levels)]
        if prior := self._fit.prior:
            targets.append([(prior[0] - self._fit.truth[-1]) / prior[1]])
        self._move = np.linalg.lstsq(self._design(), np.concatenate(targets), rcond=None)[0]
        return self._fit.truth + self._free @ self._move

    def _estimate_levels(self, restricted):
        self._ends, self._freedoms = np.cumsum([len(errors) for _, errors, _ in self._blocks]), []
        leverages = np.split(np.sum(np.linalg.qr(self._design())[0] ** 2, axis=1), self._ends)
        for pool in self._pools:
            left = np.concatenate([self._blocks[each][1] - self._blocks[each][0] @ self._move for each in pool])
            used_up = sum(leverages[each].sum() for each in pool) if restricted else 0
            self._freedoms.append(len(left) - used_up)
            self._levels[pool] = np.sqrt(left @ left / (len(left) - used_up))

    def stderr(self, gradient):
        return np.sqrt(max(gradient @ self.covariance @ gradient, 0))

    def half_width(self, gradient, sigma=0.0):
        """Of a 95% interval, with a measurement of the first table if `sigma` is given. By Satterthwaite's formula."""
        influences = np.split(gradient @ self._free @ np.linalg.pinv(self._design()), self._ends)
        variance, doubt = self.stderr(gradient) ** 2 + sigma**2, 0.0
        for pool, freedom in zip(self._pools, self._freedoms):
            share = sum(influences[each] @ influences[each] for each in pool) + sigma**2 * (0 in pool)
            doubt += (share / variance) ** 2 / freedom
        return stats.t.ppf(0.975, 1 / doubt if doubt else np.inf) * np.sqrt(variance)

    def measurement_sigma(self, number):
        """Of a table, on the scale of the criterion; None if it differs from row to row."""
        table = self._fit.tables[number]
        sigmas = (table.sigmas if table.is_stated else self._levels[number] / table.factors)[table.is_used]
        return sigmas[0] if np.ptp(sigmas) < 1e-9 * sigmas[0] else None
