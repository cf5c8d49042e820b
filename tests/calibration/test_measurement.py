"""The distribution of a new measurement, under each kind of criterion."""

import numpy as np
import pytest
from linear_fits import OwnLog
from noisy_curves import FOUR, mean
from scipy import stats
from support import long_but

import stochopt as so


@pytest.mark.parametrize("criterion", ["log", OwnLog(), so.criteria.LogResiduals(offset=1.0)], ids=repr)
def test_a_new_measurement_under_a_logarithm_is_lognormal(criterion):
    offset, observed = getattr(criterion, "offset", 0), np.array([9.0, 30, 12, 25])
    fit = so.calibrate(mean, [(1, 99)], observed, criterion=criterion, seed=1)
    logs = np.log(observed + offset)
    ends = np.exp(stats.t.interval(0.95, 3, logs.mean(), logs.std(ddof=1) * 1.25**0.5)) - offset
    p = fit.predict(lambda x: x[0], measurement=True)
    assert [p.low, p.high] == pytest.approx(ends, rel=0.01)
    assert p.stderr == pytest.approx((p.value + offset) * logs.std(ddof=1) * 1.25**0.5, rel=0.01)


def test_a_criterion_that_has_no_scale_refuses_a_new_measurement():
    class OfTheObservation:
        error_bars = True

        def residuals(self, observed, predicted, sigma):
            return (predicted - observed) / observed / sigma

    fit = so.calibrate(mean, [(0, 9)], FOUR, criterion=OfTheObservation(), seed=1)
    with pytest.raises(so.InvalidValue, match="does not say how a new measurement scatters"):
        fit.predict(lambda x: x[0], measurement=True)
    assert fit.aic is None and fit.predict(lambda x: x[0], measurement=0.5).stderr > 0.5


@pytest.mark.parametrize("is_sampled", long_but([False, True], quick=[False]))
def test_new_counts_are_values_that_can_occur(is_sampled):
    def many(x):
        return np.full(400, x[0])

    for criterion, counts, totals, law in [
        ("poisson", [2, 3] * 200, None, stats.poisson(2.5)),
        ("binomial", [9, 11] * 200, 20, stats.binom(20, 0.5)),
        ("binomial", [0, 1] * 200, 20, stats.binom(20, 0.025)),
    ]:
        fit = so.calibrate(
            many, [(0.001, 0.999 if totals else 9)], so.Series(counts, totals=totals), criterion=criterion, seed=1
        )
        p = (fit.sample(many) if is_sampled else fit).predict(lambda x: x[0], measurement=True)
        assert [p.low, p.high] == pytest.approx(np.array(law.interval(0.95)) / (totals or 1))


@pytest.mark.long
def test_a_new_measurement_from_a_posterior_of_four_values_is_students():
    p = so.calibrate(mean, [(-9, 9)], FOUR, seed=1).sample(mean).predict(lambda x: x[0], measurement=True)
    exact = stats.t.interval(0.95, 3, FOUR.mean(), FOUR.std(ddof=1) * 1.25**0.5)
    assert [p.low, p.high] == pytest.approx(exact, abs=0.05 * np.ptp(exact))
