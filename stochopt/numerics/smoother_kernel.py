"""The regression behind the ensemble smoother's slopes, which sees the runs only through their Gram matrices.

With x measured from a centre, each output is a Gaussian process (Rasmussen and Williams 2006, chapters 2 and 5):

    y(x) = constant + slopes · x + curvature + remainder.

The slopes are independent, with one variance for each block of parameters. That gives the linear kernel
L = Σ_b scale_b X_b X_bᵀ. The curvature's kernel is L², entry by entry. The remainder is independent between runs.
One part of it grows as the distance squared, so that far runs count for little, and one part is the simulator's jitter.
The sizes of all these terms are those under which the runs are likeliest. That is how a few strong parameters are
found among thousands of weak ones.
"""

from typing import NamedTuple

import numpy as np

from .arrays import TINY, inverse_of_lower

# The sizes of the curvature, the far remainder and the jitter, where a typical run's linear term has the size 1.
_FIRST_SIZES = np.array([0.1, 0.05, 1e-3])
# With few runs of many parameters L is nearly diagonal, and the runs cannot tell it from the other terms. If those
# took everything, the slopes would be too small, and so the steps too long.
_LARGEST_SIZES = np.array([0.5, 0.2, 0.2])
_ROUNDING = 1e-10  # of the kernel's diagonal: leaves its inverse a few digits
_UPDATES = 6  # of the sizes; more change nothing that matters


class Regression(NamedTuple):
    """The slopes of the outputs along the block b are scales[b] * dualsᵀ X_b."""

    scales: np.ndarray  # (blocks,)
    precision: np.ndarray  # (n, n): the kernel's inverse, with the constant projected out
    duals: np.ndarray  # (n, outputs): precision @ outputs

    def errors_without(self, rows: np.ndarray) -> np.ndarray:
        """The errors with which the other runs predict these (Rasmussen and Williams, equation 5.12, for a set)."""
        return np.linalg.solve(self.precision[np.ix_(rows, rows)], self.duals[rows])


def regress(grams: np.ndarray, outputs: np.ndarray) -> Regression:
    """Fits centred, uncorrelated outputs (n, q), given each block's Gram matrix X_b X_bᵀ in a stack (blocks, n, n)."""
    block_count, n = grams.shape[:2]
    # A block's scale is its share of the linear term, times the unit that gives its Gram matrix a mean diagonal of 1.
    mean_diagonals = np.einsum("bii->b", grams) / n
    units = np.divide(1, mean_diagonals, out=np.zeros(block_count), where=mean_diagonals > 0)

    # The outputs share the kernel. The larger have more say in it, since the smallest are mostly curvature.
    weights = outputs.std(axis=0)
    weights /= weights.sum()
    # Before any run, each block is thought to explain an equal share, be it a scalar or a field. That belief counts
    # as much as one slope of one output, where the weights leave 1 / Σ weights² outputs in effect.
    belief = weights @ weights
    shares = np.full(block_count, 1 / block_count)
    sizes = _FIRST_SIZES

    for _ in range(_UPDATES):
        linear_kernel = np.tensordot(shares * units, grams, 1)
        root, terms = _root_of_precision(linear_kernel, sizes)
        precision = root.T @ root
        whitened = root @ outputs
        duals = root.T @ whitened
        variances = np.sum(whitened**2, axis=0) / (n - 1)
        # The weighted mean, over the outputs, of dual dualᵀ / variance. With the right kernel it is about `precision`.
        observed = (duals * (weights / variances)) @ duals.T

        # The likelihood is stationary in the size of a term T where tr(observed T) = tr(precision T). Multiplying
        # the size by their ratio is MacKay's update (1992, "Bayesian interpolation").
        explained = shares**2 * units * np.tensordot(grams, observed, 2)
        slopes_determined = shares * units * np.tensordot(grams, precision, 2)
        shares = (np.maximum(explained, 0) + belief / block_count) / (np.maximum(slopes_determined, 0) + belief)
        ratios = np.array([np.vdot(term, observed) / max(np.vdot(term, precision), TINY) for term in terms])

        # Only the proportions matter, since each output has a variance of its own.
        sizes = np.clip(sizes * ratios / shares.sum(), _ROUNDING, _LARGEST_SIZES)
        shares /= shares.sum()

    scales = shares * units
    root, _ = _root_of_precision(np.tensordot(scales, grams, 1), sizes)
    return Regression(scales, precision=root.T @ root, duals=root.T @ (root @ outputs))


def _root_of_precision(linear: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The R whose Rᵀ R is the precision, and the three terms that `sizes` multiply."""
    squared_distances = np.diag(linear)
    typical = np.median(squared_distances) or 1.0
    curvature = linear**2
    far_remainder = np.diag(squared_distances**2)
    jitter = typical * np.eye(len(linear))
    terms = [curvature, far_remainder, jitter]
    kernel = linear + np.diag(_ROUNDING * squared_distances)
    for size, term in zip(sizes, terms):
        kernel += size * term

    # A constant with a flat prior takes K⁻¹ to K⁻¹ - K⁻¹ 1 1ᵀ K⁻¹ / (1ᵀ K⁻¹ 1).
    root = inverse_of_lower(np.linalg.cholesky(kernel))
    whitened_ones = root.sum(axis=1)
    root -= np.outer(whitened_ones, whitened_ones @ root) / (whitened_ones @ whitened_ones)
    return root, terms
