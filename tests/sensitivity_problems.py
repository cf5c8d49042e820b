"""Functions whose Sobol indices are known without an emulator: in closed form, or by quadrature on a full grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    f: Callable
    box: list[tuple[float, float]]
    truth: np.ndarray  # the first-order indices, and then the totals


def on_a_grid(f, box, nodes=40):
    """By Gauss-Legendre quadrature of the definitions: Var(E[y | x_i]), and E[Var(y | all but x_i)]."""
    places, weights = np.polynomial.legendre.leggauss(nodes)
    axes = [low + (high - low) * (places + 1) / 2 for low, high in box]
    y = f(np.meshgrid(*axes, indexing="ij", sparse=True)) + np.zeros([nodes] * len(box))

    def mean(values, kept=0):
        while values.ndim > kept:
            values = values @ weights / 2
        return values

    y -= mean(y)
    variance = mean(y**2)
    first = [mean(mean(np.moveaxis(y, axis, 0), kept=1) ** 2) for axis in range(len(box))]
    rest = [mean(mean(np.moveaxis(y, axis, -1), kept=len(box) - 1) ** 2) for axis in range(len(box))]
    return Problem(f, box, np.append(first, variance - np.array(rest)) / variance)


def of_a_product(f, box, parts):
    """Of independent factors, each with a variance that is this multiple of its squared mean."""
    whole = np.prod(1 + parts) - 1
    return Problem(f, box, np.append(parts, parts * (1 + whole) / (1 + parts)) / whole)


def exponential(rates):
    rates = np.array(rates, dtype=float)
    return of_a_product(lambda x: np.exp(rates @ x), [(0, 1)] * len(rates), rates / 2 / np.tanh(rates / 2) - 1)


def powers(exponents):
    p = np.array(exponents, dtype=float)
    return of_a_product(lambda x: np.prod(x**p), [(0, 1)] * len(p), p**2 / (2 * p + 1))


A = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
USUAL = {
    "Ishigami": on_a_grid(
        lambda x: np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0]), [(-np.pi, np.pi)] * 3
    ),
    "g-function": of_a_product(
        lambda x: np.prod((np.abs(4 * x - 2) + A) / (1 + A)), [(0, 1)] * 8, 1 / 3 / (1 + A) ** 2
    ),
}
# The rule for the warning was chosen on these.
SKEWED_FOR_TUNING = {
    "exp(2ab + c)": on_a_grid(lambda x: np.exp(2 * x[0] * x[1] + x[2]), [(0, 2), (0, 2), (0, 1)]),
    "exponential, 4-D": exponential([4, 3, 2, 1]),
    "powers, 3-D": powers([5, 3, 1]),
    "ratio": on_a_grid(lambda x: x[0] / (0.02 + x[1] + 0.5 * x[2]), [(0, 1)] * 3, 80),
    "hinge": on_a_grid(lambda x: np.maximum(x[0] + x[1] + 0.5 * x[2] - 1.7, 0), [(0, 1)] * 3, 100),
}
SKEWED = {
    "exp(3ab + 2c)": on_a_grid(lambda x: np.exp(3 * x[0] * x[1] + 2 * x[2]), [(0, 2), (0, 2), (0, 1)]),
    "exponential, 2-D": exponential([6, 2]),
    "exponential, 6-D": exponential([5, 3, 2, 1, 0.5, 0.1]),
    "powers, 5-D": powers([4, 2, 1, 0.5, 0.1]),
    "corner peak": on_a_grid(lambda x: (1 + 2 * x[0] + x[1] + 0.5 * x[2]) ** -4.0, [(0, 1)] * 3),
    "beam": on_a_grid(lambda x: x[0] * x[1] ** 3 / (x[2] * x[3] ** 3), [(1, 2), (1, 3), (1, 2), (0.3, 1.5)], 24),
    "resonance": on_a_grid(lambda x: x[2] / np.hypot(1 - x[0] ** 2, x[1] * x[0]), [(0.3, 2), (0.05, 0.5), (1, 2)], 120),
}
