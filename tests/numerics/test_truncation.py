import numpy as np
import pytest
from scipy import stats

from stochopt.numerics.truncation import FURTHEST, Truncation


@pytest.mark.parametrize("ends", [(-1, 2), (-np.inf, -6), (5, 5.5), (-0.01, np.inf)])
def test_it_gives_the_quantiles_of_a_truncated_normal(ends):
    truncation = Truncation(*ends)
    for whole in (-4, -0.3, 0, 1.5, 4):
        inside = truncation.inside(whole)
        below, above = stats.norm.cdf(ends)
        assert inside == pytest.approx(stats.norm.ppf(below + stats.norm.cdf(whole) * (above - below)), abs=1e-8)
        assert truncation.whole(inside) == pytest.approx(whole, abs=1e-6)


def test_a_point_on_or_beyond_a_bound_stays_finite():
    assert [Truncation(-1, 2).whole(point) for point in (-3, -1, 2, 3)] == [-FURTHEST] * 2 + [FURTHEST] * 2
