"""Quadratic regression, with as many terms as the points can carry."""

import functools
from typing import NamedTuple

import numpy as np

FULL_UP_TO = 24  # parameters; beyond that the cross terms cost more time than they save runs


@functools.cache
def _pairs(k: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The factors of each term, where 0 is the constant: the linear terms, the squares, the cross terms."""
    axes, (rows, columns) = np.arange(1, k + 1), np.triu_indices(k, 1)
    left = np.concatenate([np.zeros(k + 1, dtype=int), axes, rows + 1])
    return left[:count], np.concatenate([[0], axes, axes, columns + 1])[:count]


def term_counts(k: int) -> list[int]:
    """Of the linear, the diagonal and the full model."""
    return [k + 1, 2 * k + 1] + ([(k + 1) * (k + 2) // 2] if k <= FULL_UP_TO else [])


def terms(z: np.ndarray, count: int) -> np.ndarray:
    """A column for each point and a row for each term."""
    left, right = _pairs(z.shape[1], count)
    padded = np.ones((z.shape[1] + 1, len(z)))
    padded[1:] = z.T
    return padded[left] * padded[right]


def fit(design: np.ndarray, values: np.ndarray, weights: np.ndarray, ridge: float = 1e-13) -> np.ndarray:
    weighted = design * weights
    normal = weighted @ weighted.T
    diagonal = normal.reshape(-1)[:: len(normal) + 1]
    diagonal += ridge * diagonal + 1e-100
    try:
        return np.linalg.solve(normal, weighted @ (values.T * weights).T)
    except np.linalg.LinAlgError:
        return np.zeros((len(normal), *values.shape[1:]))


class Quadratic(NamedTuple):
    gradient: np.ndarray
    hessian: np.ndarray

    @classmethod
    def of(cls, coefficients: np.ndarray, k: int) -> "Quadratic":
        matrix = np.zeros((k + 1, k + 1))
        matrix[_pairs(k, len(coefficients))] = coefficients
        return cls(matrix[0, 1:], matrix[1:, 1:] + matrix[1:, 1:].T)

    def at(self, z: np.ndarray) -> np.ndarray:
        return ((z @ self.hessian / 2 + self.gradient) * z).sum(axis=1)


def kendall_tau(a: np.ndarray, b: np.ndarray) -> float:
    agreement = np.vdot(np.sign(a[:, None] - a), np.sign(b[:, None] - b))
    return float(agreement / max(1, len(a) * (len(a) - 1)))
