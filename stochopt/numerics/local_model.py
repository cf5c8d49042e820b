"""A local model of a function's outputs, by Bayesian regression on nearby runs.

The change after a move s is J s + a quadratic in s + a remainder that grows as |s|³ + roughness. J has a
flat prior. All the outputs share one kernel, so one factorisation serves them all.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_JITTER = 1e-12  # keeps the kernel positive definite in floating point
_RIDGE = 1e-10  # keeps a slope finite in a direction that no run has explored


class Prior(NamedTuple):
    """Lengths are measured after multiplying each axis by `metric`."""

    metric: np.ndarray
    cubic: float  # the length at which the remainder is as large as the quadratic
    rough: float  # the length at which the roughness is


class LocalModel:
    def __init__(self, moves: np.ndarray, changes: np.ndarray, prior: Prior) -> None:
        """A row of `moves` and of `changes` for each run, from the base. LinAlgError if they defeat it."""
        (n, k), z = moves.shape, moves * prior.metric
        squares = np.einsum("ij,ij->i", z, z)
        unit = float(np.median(squares))
        z, squares, rough = z / math.sqrt(unit), squares / unit, (prior.rough**2 / unit) ** 2
        kernel = (z @ z.T) ** 2 + rough  # the base is rough too, which every change shares
        kernel.flat[:: n + 1] += squares**3 * unit / prior.cubic**2 + 1e-3 * squares**2 + rough
        scales = np.diag(kernel)[:, None] ** -0.5
        lower = np.linalg.cholesky(kernel * scales * scales.T + _JITTER * np.eye(n))
        self._whiten = np.linalg.inv(lower) * scales.T
        design = self._whiten @ z
        basis, triangle = np.linalg.qr(np.vstack([design, _RIDGE * np.abs(design).max() * np.eye(k)]))
        self._root = np.linalg.inv(triangle) * (prior.metric / math.sqrt(unit))[:, None]
        whitened = self._whiten @ changes
        left = whitened - basis[:n] @ (basis[:n].T @ whitened)
        self._variance = float(np.vdot(left, left)) / max(1, n - k) + 1e-300
        self.prior = prior
        self.noise = math.sqrt(rough * self._variance)  # the norm of the outputs' roughness
        self.slope_weights = self._root @ basis[:n].T @ self._whiten  # J is (these @ changes).T
        volume = np.log(np.diag(lower) / scales[:, 0]).sum() - np.log(np.abs(np.diag(self._root))).sum()
        self.evidence = -(n - k) / 2 * math.log(self._variance) - volume

    @property
    def doubt(self) -> np.ndarray:
        """The error in J v is expected to have the norm of doubt @ v."""
        return math.sqrt(self._variance) * self._root.T


def compressed(changes: np.ndarray) -> np.ndarray:
    """The same rows in a basis of their own span, which has no more columns than there are rows."""
    return changes if changes.shape[1] <= len(changes) else np.transpose(np.linalg.qr(changes.T, mode="r"))


def priors_to_try(moves: np.ndarray, metrics: Iterable[np.ndarray]) -> Iterable[Prior]:
    for metric in metrics:
        lengths = np.linalg.norm(moves * metric, axis=1)
        usual, near = np.quantile(lengths, [0.5, 0.25])
        for cubic, rough in itertools.product((0.3, 3, 30), (1e-3, 0.03, 0.3, 1, 3)):
            yield Prior(metric, cubic * usual, rough * near)


def likeliest(moves: np.ndarray, changes: np.ndarray, priors: Iterable[Prior]) -> LocalModel | None:
    best = None
    for prior in priors:
        try:
            model = LocalModel(moves, changes, prior)
        except np.linalg.LinAlgError:
            continue
        if math.isfinite(model.evidence) and (best is None or model.evidence > best.evidence):
            best = model
    return best
