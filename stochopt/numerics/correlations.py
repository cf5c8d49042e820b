"""The correlation C = L Lᵀ of a Gaussian prior over many cells, used without building C.

Shapes: k cells and n vectors, one to a row. The variances are 1, except that a cell which a user's covariance or
draws hold constant has a row of zeros.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import convolution
from .arrays import squared_norms
from .neighbours import squared_gaps
from .vecchia import NeighbourCounts, Vecchia

MOST_EXACT_CELLS = 2000  # a dense factor of this many takes 32 MB

# Neighbours that keep the error of the exponential correlation to about 0.02, found by trial.
_NEIGHBOURS_IN_A_PLANE = NeighbourCounts(fine=30, coarse=16)
_NEIGHBOURS_IN_SPACE = NeighbourCounts(fine=44, coarse=28)
_NUGGET = 1e-10  # keeps the regressions solvable where points all but coincide
_GAUSSIAN_NUGGET = 1e-3  # keeps regressions with so smooth a kernel from amplifying each other's errors
_FARTHEST = 1e150  # of a coordinate, beyond which squared distances overflow
_NEGLIGIBLE_VARIANCE = 1e-10  # left unexplained, at which a pivoted factor is complete
_SAFE_PIVOT = 1e-6  # the least conditional variance with which a factor without pivoting is kept
_NEARLY_LARGEST = 0.99  # of the largest variance left: any cell with this much may be the pivot
_PRINTED_ROUNDING = 5e-6  # the largest relative error of a number that was printed with six digits


class Correlation(Protocol):
    @property
    def size(self) -> int:
        """The number of cells, k."""

    @property
    def rank(self) -> int:
        """How many standard normals make one draw. It may be less or more than k."""

    def colour(self, normals: np.ndarray) -> np.ndarray:
        """The draws (n, k) that standard normals (n, rank) make: normals Lᵀ."""

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        """vectors C, from (n, k) to (n, k)."""


class Scaled(NamedTuple):
    """A covariance, as standard deviations and a correlation."""

    std: np.ndarray
    correlation: Correlation


class Sampled(NamedTuple):
    """The moments of some draws."""

    mean: np.ndarray
    std: np.ndarray
    correlation: Correlation


def independent(size: int) -> Correlation:
    """Cells that have no correlation."""
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(f"the number of cells must be a whole number of at least 1, not {size!r}")
    return _Independent(int(size))


def geostatistical(points: ArrayLike, kind: str) -> Correlation:
    """The correlation exp(-d) or exp(-d²) of points (k, d) that are in units of the correlation lengths.

    It is exact for up to `MOST_EXACT_CELLS` distinct points, and approximate for more.
    """
    if not isinstance(kind, str) or kind not in _KERNELS:
        raise ValueError(f"the kind of correlation must be 'exponential' or 'gaussian', not {kind!r}")
    table = _finite_table(points, "the points", "a row for each cell and a column for each coordinate")
    if np.abs(table).max() > _FARTHEST:
        raise ValueError(f"the points must lie within {_FARTHEST:g} correlation lengths of the origin")

    distinct, which = np.unique(table, axis=0, return_inverse=True)
    if len(distinct) == len(table):
        return _of_distinct_points(table, kind)
    return _Repeated(_of_distinct_points(distinct, kind), which.ravel())


def from_covariance(covariance: ArrayLike) -> Scaled:
    """Splits a covariance matrix, which may be singular and may have been rounded to six digits."""
    matrix = _finite_table(covariance, "the covariance", "a row and a column for each cell")
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the covariance must be square, not {matrix.shape[0]} by {matrix.shape[1]}")
    variances = np.diag(matrix)
    if variances.min() < 0:
        raise ValueError(f"the covariance gives cell {variances.argmin()} a negative variance, {variances.min():g}")
    std = np.sqrt(variances)
    _check_pairs(matrix, std)

    varies = std > 0
    correlation = matrix[np.ix_(varies, varies)] / np.outer(std[varies], std[varies])
    correlation = (correlation + correlation.T) / 2
    lower = _plain_cholesky(correlation)
    if lower is not None and varies.all():
        return Scaled(std, _Dense(lower))
    if lower is None:
        lower = _pivoted_cholesky(_without_negative_eigenvalues(correlation))
    factor = np.zeros((len(std), lower.shape[1]))  # a constant cell keeps a row of zeros
    factor[varies] = lower
    return Scaled(std, _Dense(factor))


def from_draws(draws: ArrayLike) -> Sampled:
    """The sample moments of draws (n, k), with n - 1 as the divisor. The correlation's rank is n."""
    table = _finite_table(draws, "the draws", "a row for each draw and a column for each cell")
    if len(table) < 2:
        raise ValueError("at least 2 draws are needed to give a spread, but there is 1")
    # Measured from the first draw, a constant column is exactly zero, and a large mean costs no digits.
    shifted = table - table[0]
    mean_shift = shifted.mean(axis=0)
    anomalies = (shifted - mean_shift).T
    norms = np.sqrt(squared_norms(anomalies))
    if not np.isfinite(norms).all():
        raise ValueError("the draws are too large for their variance to be worked out")
    anomalies[norms > 0] /= norms[norms > 0, None]
    return Sampled(table[0] + mean_shift, norms / np.sqrt(len(table) - 1), _Dense(anomalies))


def joined(blocks: Sequence[tuple[ArrayLike, Correlation]]) -> Correlation:
    """Independent blocks, each with the columns of the whole that its cells take. Their normals follow one another."""
    if not blocks:
        raise ValueError("there are no correlations to join")
    placed = [(np.array(columns), part) for columns, part in blocks]
    for number, (columns, part) in enumerate(placed):
        if columns.shape != (part.size,) or columns.dtype.kind not in "iu":
            raise ValueError(f"block {number} needs a whole column number for each of its {part.size} cells")
    taken = np.sort(np.concatenate([columns for columns, _ in placed]))
    if not np.array_equal(taken, np.arange(len(taken))):
        raise ValueError(f"the blocks must take each of the columns 0 to {len(taken) - 1} exactly once")
    return _Joined(placed)


class _Independent:
    def __init__(self, size: int) -> None:
        self.size = self.rank = size

    def colour(self, normals: np.ndarray) -> np.ndarray:
        return normals.astype(float)

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.astype(float)


class _Dense:
    """A factor L (k, rank) that is stored whole."""

    def __init__(self, factor: np.ndarray) -> None:
        self._factor = factor
        self.size, self.rank = factor.shape

    def colour(self, normals: np.ndarray) -> np.ndarray:
        return normals @ self._factor.T

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return self.colour(vectors @ self._factor)


class _Repeated:
    """Cells of which some share a point, and so a value. `which` gives each cell's index among the distinct points."""

    def __init__(self, distinct: Correlation, which: np.ndarray) -> None:
        self._distinct, self._which = distinct, which
        self.size, self.rank = len(which), distinct.rank

    def colour(self, normals: np.ndarray) -> np.ndarray:
        return self._distinct.colour(normals)[:, self._which]

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return self._distinct.correlate(self._sums(vectors))[:, self._which]

    def _sums(self, vectors: np.ndarray) -> np.ndarray:
        """Each vector, summed over the cells that share a point: from (n, k) to (n, distinct points)."""
        sums = np.empty((len(vectors), self._distinct.size))
        for row, vector in enumerate(vectors):
            sums[row] = np.bincount(self._which, vector)
        return sums


class _Joined:
    def __init__(self, blocks: list[tuple[np.ndarray, Correlation]]) -> None:
        self._blocks = blocks
        self.size = sum(part.size for _, part in blocks)
        self.rank = sum(part.rank for _, part in blocks)

    def colour(self, normals: np.ndarray) -> np.ndarray:
        draws = np.empty((len(normals), self.size))
        first = 0
        for columns, part in self._blocks:
            draws[:, columns] = part.colour(normals[:, first : first + part.rank])
            first += part.rank
        return draws

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        product = np.empty(vectors.shape)
        for columns, part in self._blocks:
            product[:, columns] = part.correlate(vectors[:, columns])
        return product


def _exponential(squared_distances: np.ndarray) -> np.ndarray:
    return np.exp(-np.sqrt(squared_distances))


def _gaussian(squared_distances: np.ndarray) -> np.ndarray:
    return np.exp(-squared_distances)


_KERNELS = {"exponential": _exponential, "gaussian": _gaussian}


def _of_distinct_points(points: np.ndarray, kind: str) -> Correlation:
    """The exact correlation of a few points, or the approximation that suits this kernel and these many axes."""
    kernel = _KERNELS[kind]
    if len(points) <= MOST_EXACT_CELLS:
        matrix = kernel(squared_gaps(points, points))
        lower = _plain_cholesky(matrix)
        if lower is None:
            lower = _pivoted_cholesky(matrix)
        return _Dense(lower)

    points = points[:, np.ptp(points, axis=0) > 0]  # an axis along which nothing moves only costs time
    if kind == "exponential" and points.shape[1] <= 2:
        return Vecchia(points, kernel, _NEIGHBOURS_IN_A_PLANE, _NUGGET)
    if kind == "exponential":
        return Vecchia(points, kernel, _NEIGHBOURS_IN_SPACE, _NUGGET)
    if points.shape[1] <= convolution.MOST_AXES:
        return convolution.Convolution(points)
    return Vecchia(points, kernel, _NEIGHBOURS_IN_SPACE, _GAUSSIAN_NUGGET)


def _plain_cholesky(correlation: np.ndarray) -> np.ndarray | None:
    """The Cholesky factor, or None if the matrix is singular or nearly so."""
    try:
        lower = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return None
    if (np.diag(lower) ** 2 < _SAFE_PIVOT).any():
        return None
    return lower


def _pivoted_cholesky(correlation: np.ndarray) -> np.ndarray:
    """A factor (k, rank) of a semi-definite matrix. Each column explains the cell that has most variance left."""
    columns = np.empty(correlation.shape)
    left = np.diag(correlation).copy()
    rank = 0
    while rank < len(left) and left.max() > _NEGLIGIBLE_VARIANCE:
        # The first of those that are nearly the largest, so that rounding does not settle the ties of a grid.
        pivot = np.argmax(left >= _NEARLY_LARGEST * left.max())
        columns[rank] = (correlation[pivot] - columns[:rank, pivot] @ columns[:rank]) / np.sqrt(left[pivot])
        left -= columns[rank] ** 2
        rank += 1
    return columns[:rank].T.copy()


def _without_negative_eigenvalues(correlation: np.ndarray) -> np.ndarray:
    """A semi-definite correlation next to one that rounding has spoilt. Refuses what rounding cannot explain."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    # Relative errors move an eigenvalue by at most their largest row sum (Weyl, Gershgorin).
    # Errors in the sixth decimal of small entries add up as √k.
    tolerance = _PRINTED_ROUNDING * (np.abs(correlation).sum(axis=1).max() + np.sqrt(len(correlation)))
    if eigenvalues[0] < -tolerance:
        raise ValueError(
            "the covariance is not positive semi-definite: it gives some combination of cells a negative variance "
            f"(its correlation matrix has the eigenvalue {eigenvalues[0]:.3g}). If it was rounded, give more digits"
        )
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    root /= np.sqrt(squared_norms(root))[:, None]
    return root @ root.T


def _check_pairs(covariance: np.ndarray, std: np.ndarray) -> None:
    """Refuses a covariance in which one pair of cells shows a mistake, and names the pair."""
    largest = np.outer(std, std)
    slack = 2 * _PRINTED_ROUNDING * largest
    is_asymmetric = np.abs(covariance - covariance.T) > slack
    if is_asymmetric.any():
        row, column = np.argwhere(is_asymmetric)[0]
        raise ValueError(
            f"the covariance is not symmetric: entry [{row}, {column}] is {covariance[row, column]:g}, "
            f"but entry [{column}, {row}] is {covariance[column, row]:g}"
        )
    is_too_large = np.abs(covariance) > largest + slack
    if is_too_large.any():
        row, column = np.argwhere(is_too_large)[0]
        raise ValueError(
            f"the covariance is not positive semi-definite: entry [{row}, {column}] is {covariance[row, column]:g}, "
            f"but the standard deviations of these cells allow at most {largest[row, column]:g} in size"
        )


def _finite_table(values: ArrayLike, name: str, layout: str) -> np.ndarray:
    try:
        given = np.asarray(values)
        table = given.real.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a table of numbers, with {layout}") from None
    if np.iscomplexobj(given):
        raise ValueError(f"{name} must be real, not complex")
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"{name} must have {layout}, but the shape is {table.shape}")
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise ValueError(f"{name} must be finite, but entry [{row}, {column}] is {table[row, column]}")
    return table
