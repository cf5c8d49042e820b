import numpy as np
import pytest
from scipy.spatial.distance import cdist

from stochopt.numerics import neighbours

RNG = np.random.default_rng(0)
LAYOUTS = {
    "scattered": RNG.random((700, 3)),
    "clustered": RNG.normal(size=(700, 2)) * 10.0 ** RNG.integers(-4, 3, size=(700, 1)),
    "far grid": RNG.permutation(np.indices((28, 25)).reshape(2, -1).T) + np.array([5e5, 6e6]),
    "line": RNG.random((700, 1)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_point_is_about_the_farthest_from_those_before(layout):
    points = LAYOUTS[layout]
    order = neighbours.coarse_to_fine(points)
    assert sorted(order) == list(range(len(points)))
    to_earlier = np.minimum.accumulate(cdist(points[order], points[order]))[:-1]
    assert np.all(np.diag(to_earlier, 1) >= 0.99 * to_earlier.max(axis=1))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("among", [range(100), range(100, 700)])
def test_the_neighbours_are_those_of_a_full_search(layout, among):
    points = LAYOUTS[layout]
    found = neighbours.earlier_neighbours(points, range(300, 700), among, 10)
    for query, row in enumerate(found, start=300):
        distances = cdist(points[[query]], points[among.start : min(query, among.stop)])[0]
        assert list(row) == sorted(among.start + np.argsort(distances, kind="stable")[:10])
