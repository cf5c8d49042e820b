import numpy as np
import pytest

from stochopt.numerics.sparse import SparseRows


@pytest.mark.parametrize("width", [0, 3, 5000])  # the last leaves room for less than a row in a block
def test_products_agree_with_the_dense_matrix(width):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(30, 50)) * (rng.random((30, 50)) < 0.3)
    sparse = SparseRows.from_lengths((matrix != 0).sum(axis=1), matrix.nonzero()[1], matrix[matrix != 0])
    right, left = rng.normal(size=(50, width)), rng.normal(size=(30, width))
    assert np.allclose(sparse.times(right), matrix @ right)
    assert np.allclose(sparse.times(right, range(7, 19)), matrix[7:19] @ right)
    assert np.allclose(sparse.transposed().times(left), matrix.T @ left)
