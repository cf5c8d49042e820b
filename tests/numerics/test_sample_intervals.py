import numpy as np
import pytest

from stochopt.numerics.sample_intervals import interval_of_a_draw


@pytest.mark.parametrize(("count", "level"), [(20, 0.9), (20, 0.99), (8, 0.95), (60, 0.5), (33, 0.95)])
def test_it_holds_one_more_draw_as_often_as_its_level_says(count, level):
    *samples, other = np.random.default_rng(0).normal(size=(count + 1, 40_000))
    low, high = interval_of_a_draw(np.array(samples), level)
    assert np.mean((other < low) | (other > high)) == pytest.approx(1 - level, rel=0.2)
