"""The law of the closed form: every answer about a linear fit equals the textbook's, or is refused with its cause.

As a script it takes the number of draws, and counts the refusals by their cause.
"""

import collections
import sys

import numpy as np
import pytest
from linear_fits import ClosedForm, LinearFit
from support import long_but

import stochopt as so


class WithStoredOutputs(LinearFit):
    """Its model also returns a forecast and a round constant, which are stored with the runs."""

    def model(self, x):
        if self.has_experiments:
            return super().model(x)
        return super().model(x) | {"forecast": self.forecast @ self.vector(x), "constant": 2.5}


def is_near(ends, middle, half, share):
    return np.abs(np.subtract(ends, [middle - half, middle + half])).max() <= share * half


def check_answer(problem, fit, exact):
    errors = np.sqrt(np.diag(exact.covariance))
    real = slice(int(problem.has_integer), None)
    assert fit.converged and (np.abs(problem.vector(fit.x) - exact.x) <= 0.05 * errors + 1e-9).all()
    assert problem.vector(fit.stderr)[real] == pytest.approx(errors[real], rel=0.01)
    assert fit.stderr["twice"] == pytest.approx(2 * errors[-1], rel=0.01)
    share = 0.03 if exact.is_exact else 0.15
    assert is_near(fit.intervals()[problem.names[-1]], exact.x[-1], exact.half_width(np.eye(len(errors))[-1]), share)


def check_prediction(problem, fit, exact, predict, share):
    middle = problem.forecast @ exact.x
    p = predict(lambda x: problem.offset + problem.forecast @ problem.vector(x))
    assert is_near([p.low, p.high], problem.offset + middle, exact.half_width(problem.forecast), share)
    assert [warning for warning in p.warnings if not (problem.has_integer and "known exactly" in warning)] == []
    sigma = exact.measurement_sigma(0)

    def measured():
        return predict(lambda x: problem.link(problem.forecast @ problem.vector(x)), measurement="a")

    if sigma is None:
        with pytest.raises(so.InvalidValue, match="differ"):
            measured()
        return ["a new measurement: its table's sigmas differ"]
    p = measured()
    ends = np.log([p.low, p.high]) if problem.is_log else [p.low, p.high]
    assert is_near(ends, middle, exact.half_width(problem.forecast, sigma), share)
    return []


def check_stored_outputs(problem, fit, exact, share):
    p = fit.predict("forecast")
    assert is_near([p.low, p.high], problem.forecast @ exact.x, exact.half_width(problem.forecast), share)
    assert fit.predict("constant").stderr == 0


def check_likelihood(problem, fit, exact, with_posterior):
    if not exact.has_likelihood:
        for analysis in (fit.profile, fit.sample):
            with pytest.raises(so.InvalidValue, match="weigh"):
                analysis(problem.model)
        return ["profile and posterior: weights that differ, on top of a sigma"]
    name = problem.names[0 if problem.has_equality and not problem.has_integer else -1]
    axis = problem.names.index(name)
    middle, half = exact.x[axis], exact.half_width(np.eye(len(exact.x))[axis])
    if not problem.has_integer:  # which a profile fits anew, and the closed form holds
        ends = fit.profile(problem.model, parameters=name).run()[name]
        assert is_near(ends, middle, half, 0.04 if exact.is_exact else 0.15)
    if with_posterior:
        post = fit.sample(problem.model)
        assert post.reliable and is_near(post.intervals()[name], middle, half, 0.2 if exact.is_exact else 0.3)
        check_prediction(problem, fit, exact, post.predict, 0.2 if exact.is_exact else 0.3)
    return []


def refusals_of(seed, with_posterior):
    problem = WithStoredOutputs(seed)
    fit, exact = problem.calibrated(), ClosedForm(problem)
    check_answer(problem, fit, exact)
    refusals = check_prediction(problem, fit, exact, fit.predict, 0.04 if exact.is_exact else 0.15)
    if not problem.has_experiments:
        check_stored_outputs(problem, fit, exact, 0.04 if exact.is_exact else 0.15)
    return refusals + check_likelihood(problem, fit, exact, with_posterior)


@pytest.mark.parametrize("seed", long_but(range(40), quick=range(8)))
def test_every_answer_is_the_closed_form(seed):
    refusals_of(seed, with_posterior=seed % 8 == 0)


if __name__ == "__main__":
    counts = collections.Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            counts.update(refusals_of(seed, with_posterior=seed % 5 == 0) or ["nothing refused"])
        except (Exception, pytest.fail.Exception) as error:
            counts["DISAGREED"] += 1
            print(seed, repr(error)[:200], flush=True)
    print(*counts.most_common(), sep="\n")
