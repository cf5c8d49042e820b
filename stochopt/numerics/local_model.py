"""A local model of a function's outputs, by Bayesian regression on nearby runs.

The change after a move s is J s + a quadratic and a cubic in s + a remainder that grows as |s|³ + roughness.
Part of the quadratic and the cubic may be a sum of one term for each axis, which far fewer runs determine.
J has a flat prior. All the outputs share one kernel, so one factorisation serves them all, and their pooled
marginal likelihood chooses among priors.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .triangles import inverse_of_lower

CUBIC_SIZES = (1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
ROUGH_LENGTHS = (1e-3, 0.03, 0.1, 0.3, 1.0, 3.0)
AXIAL_SHARES = (0.0, 0.7, 0.97, 0.998)
WARPS = (0.0, 0.03, 0.1, 0.3, 1.0, 3.0)
# What the polynomial leaves unexplained, as variances beside the cubic term's:
_HIGHER_TERMS = 0.1  # grows as |s|⁶
_KINKS = 0.01  # grows as |s|⁴, so that close runs need not fit one quadratic exactly
_SURPRISES = 0.3  # grows with a run's own change, so that one wild run does not bend the whole model
_VISIBLY_ROUGH = 0.1  # a shorter rough length says only that the runs are too far apart to show any
_JITTER = 1e-12  # keeps the kernel positive definite in floating point
_UNEXPLORED = 1e-9  # moves that reach so much less far in some direction say nothing of it
_LARGE = 200_000  # numbers, above which a QR factorisation takes longer than the rest of a step


class Prior(NamedTuple):
    metric: np.ndarray  # a move's length is the norm of move @ metric
    cubic: float  # the cubic's size beside the quadratic's, at the median move
    rough: float  # the length at which the quadratic sinks into the roughness, beside the shorter moves
    warp: float = 0.0  # a single output is compressed where it rises by more than its median change over this
    axial: float = 0.0  # the share of the bends' variance that is a sum of one term for each axis


def warped(changes: np.ndarray, warp: float) -> tuple[np.ndarray, float]:
    """The changes, with large rises put on a log scale; and the logarithm of the map's mean slope."""
    if not warp:
        return changes, 0.0
    rate = warp / (np.median(np.abs(changes)) + 1e-300)
    logs = np.log1p(rate * np.maximum(changes, 0))
    return np.minimum(changes, 0) + logs / rate, -float(logs.mean())


class Surface(NamedTuple):
    """The fitted outputs. With a = lines @ move, they change by offset + move @ slopes + (a² + cubic a³) @ bends."""

    offset: np.ndarray  # what smooths away the roughness of the base itself
    slopes: np.ndarray
    lines: np.ndarray
    bends: np.ndarray
    cubic: float

    def change(self, moves: np.ndarray) -> np.ndarray:
        along = moves @ self.lines.T
        return self.offset + moves @ self.slopes + (along * along * (1 + self.cubic * along)) @ self.bends

    def jacobian(self, move: np.ndarray) -> np.ndarray:
        along = self.lines @ move
        return (self.slopes + (self.lines.T * (along * (2 + 3 * self.cubic * along))) @ self.bends).T

    def hessian(self, move: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of this weighted sum of the outputs."""
        factors = (2 + 6 * self.cubic * (self.lines @ move)) * (self.bends @ weights)
        return (self.lines.T * factors) @ self.lines


class LocalModel(NamedTuple):
    """The regression under one prior. It is linear in the changes, so it serves any outputs of the same runs."""

    prior: Prior
    whiten: np.ndarray  # makes the kernel the identity
    basis: np.ndarray  # orthonormal, of the whitened linear terms
    root: np.ndarray  # turns that basis into slopes
    lines: np.ndarray
    axial: np.ndarray  # turns the runs' weights into the bends along the last lines, which lie on the axes
    rough: float  # the roughness's variance, in the kernel's units
    variance: float  # the kernel's unit, summed over the outputs
    rough_length: float  # in the metric

    @property
    def noise(self) -> float:
        """The norm of the outputs' roughness."""
        return math.sqrt(self.rough * self.variance)

    @property
    def is_rough(self) -> bool:
        return self.prior.rough >= _VISIBLY_ROUGH

    @property
    def slope_weights(self) -> np.ndarray:
        """J is (these @ changes).T."""
        return self.root @ self.basis.T @ self.whiten

    @property
    def doubt(self) -> np.ndarray:
        """The error in J v is expected to have the norm of doubt @ v."""
        return math.sqrt(self.variance) * self.root.T

    def surface(self, changes: np.ndarray) -> Surface:
        whitened = self.whiten @ changes
        linear = self.basis.T @ whitened
        weights = self.whiten.T @ (whitened - self.basis @ linear)
        offset = self.rough * weights.sum(axis=0)
        bends = np.vstack([(1 - self.prior.axial) * weights, self.axial @ weights])
        return Surface(offset, self.root @ linear, self.lines, bends, self.prior.cubic**2)


def likeliest(moves: np.ndarray, changes: np.ndarray, priors: Sequence[Prior]) -> LocalModel | None:
    """A row of `moves` and of `changes` for each run, from the base. None if the numbers defeat it."""
    n, span = len(moves), _span(moves)
    rank = span.shape[1]
    priors = priors if n > rank + 1 else priors[:1]  # too few runs to choose by
    metrics = np.array([prior.metric for prior in priors])
    places, stretches = moves @ metrics, np.linalg.norm(metrics, axis=2)
    kernels, usual, rough = _kernels(places, moves * stretches[:, None], np.sum(changes**2, axis=1), priors)
    scales = np.einsum("cii->ci", kernels)[..., None] ** -0.5
    try:
        lower = np.linalg.cholesky(kernels * scales * scales.transpose(0, 2, 1) + _JITTER * np.eye(n))
        outputs, slopes = zip(*(warped(changes, prior.warp) for prior in priors))
        columns = np.concatenate([np.broadcast_to(moves @ span, (len(priors), n, rank)), outputs], axis=2)
        whiten = inverse_of_lower(lower) * scales.transpose(0, 2, 1)
        whitened = whiten @ columns
        basis, triangle = np.linalg.qr(whitened[..., :rank])
        left = whitened[..., rank:] - basis @ (basis.transpose(0, 2, 1) @ whitened[..., rank:])
        variances = np.einsum("cij,cij->c", left, left) / max(1, n - rank) + 1e-300
        volumes = np.log(np.einsum("cii->ci", lower) / scales[..., 0]).sum(axis=1)
        volumes += np.log(np.abs(np.einsum("cii->ci", triangle))).sum(axis=1)
        evidence = (n - rank) * (np.array(slopes) - np.log(variances) / 2) - volumes
        best = int(np.argmax(np.where(np.isfinite(evidence), evidence, -np.inf)))
        root = span @ inverse_of_lower(triangle[best].T).T
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(evidence[best]):
        return None
    lines = places[best] @ priors[best].metric.T / usual[best]
    axial = np.empty((0, n))
    if share := priors[best].axial:
        # A pair of opposite lines gives an axis its own square and its own cube.
        axes = np.diag(stretches[best] / math.sqrt(usual[best]))
        along = axes @ moves.T
        lines = np.vstack([lines, axes, -axes])
        axial = share / 2 * np.vstack([along**2 + along**3, along**2 - along**3])
    length = rough[best] ** 0.25 * math.sqrt(usual[best])
    return LocalModel(priors[best], whiten[best], basis[best], root, lines, axial, rough[best], variances[best], length)


def _span(moves: np.ndarray) -> np.ndarray:
    """A basis of the directions that the moves explore, in which they are well conditioned."""
    sizes = np.abs(moves).max(axis=0)
    scaled = moves / np.where(sizes > 0, sizes, 1)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    with contextlib.suppress(np.linalg.LinAlgError):  # the quick way, while no direction is nearly lost
        lower = np.linalg.cholesky(scaled.T @ scaled)
        if np.abs(inverse := inverse_of_lower(lower)).max() < _UNEXPLORED**-0.5:
            return inverse.T / sizes[:, None]
    _, singular, right = np.linalg.svd(scaled, full_matrices=False)
    kept = singular > _UNEXPLORED * singular[0]
    if kept.sum() == len(sizes):
        return right.T / singular / sizes[:, None]
    return np.linalg.qr(right[kept].T * sizes[:, None])[0]  # so that the slope is 0 across the others


def _kernels(
    places: np.ndarray, on_axes: np.ndarray, sizes: np.ndarray, priors: Sequence[Prior]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each prior: the covariance of the changes, the median squared length, and the roughness's variance."""
    n, products = places.shape[1], places @ places.transpose(0, 2, 1)
    ordered = np.sort(np.einsum("cii->ci", products))
    usual = ordered[:, n // 2]
    products /= usual[:, None, None]
    squares = np.einsum("cii->ci", products)
    cubic = np.array([[prior.cubic**2] for prior in priors])
    rough = (np.array([prior.rough**2 for prior in priors]) * ordered[:, n // 4] / usual) ** 2
    kernels = products * products * (1 + cubic[..., None] * products)
    for kernel, prior, own, squared_length in zip(kernels, priors, on_axes, usual):
        if prior.axial:
            along = own / math.sqrt(squared_length)
            second, third = along * along, prior.cubic * along * along * along
            kernel += prior.axial * (second @ second.T + third @ third.T - kernel)
    kernels += rough[:, None, None]  # the base is rough too, which every change shares
    surprises = sizes / (np.sort(sizes)[n // 2] + 1e-300)
    remainder = cubic * (squares**2 * (_HIGHER_TERMS * squares + _KINKS) + _SURPRISES * surprises)
    np.einsum("cii->ci", kernels)[:] += remainder + rough[:, None]
    return kernels, usual, rough


def compressed(rows: np.ndarray) -> np.ndarray:
    """The same rows in a basis of their own span, if that makes them much shorter."""
    if rows.shape[1] <= 1.5 * len(rows):
        return rows
    if rows.size <= _LARGE:
        return np.transpose(np.linalg.qr(rows.T, mode="r"))
    products = rows @ rows.T  # this keeps only half the digits, which is still more than a step needs
    lengths = np.sqrt(np.diag(products))[:, None] + 1e-150
    sizes, axes = np.linalg.eigh(products / lengths / lengths.T)
    return lengths * axes * np.sqrt(np.maximum(sizes, 0))


def all_priors(metric: np.ndarray) -> list[Prior]:
    return [Prior(metric, cubic, rough) for cubic in (0.3, 0.03, 3.0) for rough in ROUGH_LENGTHS]
