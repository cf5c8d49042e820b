"""What a fit says when its residuals, its constraints or too few observations limit its error bars."""

import numpy as np
import pytest
from noisy_curves import BOX, DESIGN, ERRORS, FOUR, T, line

import stochopt as so


@pytest.mark.parametrize("budget", [None, 80])
def test_a_fit_that_rests_on_an_inequality_keeps_to_it(budget):
    def fitted(constraint):
        space, observed = {"a": (-9, 9), "b": (-9, 9)}, line([1, 2]) + 0.1 * ERRORS
        return so.calibrate(
            lambda x: line([*x.values()]), space, observed, sigma=0.1, constraints=[constraint], budget=budget, seed=1
        )

    fit, along = fitted("a + b <= 2.9"), np.linalg.norm(DESIGN @ [1, -1])
    assert list(fit.stderr.values()) == pytest.approx([0.1 / along] * 2, rel=0.01)
    assert "rests on a constraint" in fit.predict(lambda x: x["a"]).warnings[0]
    assert "only a guide" in fitted("a * b <= 1.8").warnings[0]


def test_a_pair_of_keys_and_values_that_is_given_as_observations_is_pointed_out():
    fit = so.calibrate(lambda x: (T, line(x)), BOX, (T, line([1, 2]) + 0.1 * ERRORS), seed=1)
    assert any("probably keys" in warning for warning in fit.warnings)


@pytest.mark.parametrize(("count", "settings"), [(2, {"sigma": "estimate"}), (3, {"autocorrelation": "estimate"})])
def test_too_few_observations_give_no_noise_level(count, settings):
    fit = so.calibrate(lambda x: line(x)[:count], [(-99, 99)] * 2, so.Series(FOUR[:count], **settings), seed=1)
    assert np.isnan(fit.stderr).all() and "Give sigma" in " ".join(fit.warnings)


@pytest.mark.parametrize(
    "settings", [{}, {"autocorrelation": "estimate"}, {"sigma": "estimate", "relative_sigma": "estimate"}], ids=str
)
def test_exact_data_give_intervals_without_width(settings):
    fit = so.calibrate(line, BOX, so.Series(line([1, 2]), **settings), seed=1)
    assert np.ravel(fit.intervals()) == pytest.approx([1, 1, 2, 2], abs=1e-5)
    assert fit.profile(line).run()["x[1]"] == pytest.approx([2, 2], abs=1e-5)


def test_a_generous_sigma_gives_a_robust_fit_no_alternatives():
    fit = so.calibrate(line, BOX, line([1, 2]) + 0.1 * ERRORS, sigma=5, criterion="huber", seed=1)
    assert fit.alternatives == []


@pytest.mark.parametrize(
    ("bend", "autocorrelation", "warns"), [(5, "estimate", True), (0, "estimate", False), (5, 0.999, False)]
)
def test_an_autocorrelation_that_is_estimated_at_its_limit(bend, autocorrelation, warns):
    t = np.linspace(0, 1, 30)
    values = 1 + t + bend * t**2 + np.random.default_rng(1).normal(0, 0.02, len(t))
    series = so.Series(values, autocorrelation=autocorrelation)
    fit = so.calibrate(lambda x: x["a"] + x["b"] * t, {"a": (-9, 9), "b": (-9, 9)}, series, seed=1)
    assert any("estimated at its limit" in warning for warning in fit.warnings) == warns


def test_a_parameter_that_a_constraint_holds_still_has_no_error_and_no_correlation():
    space, observed = {"a": (-9, 9), "b": (-9, 9)}, line([1, 2]) + 0.1 * ERRORS
    fit = so.calibrate(lambda x: line([*x.values()]), space, observed, sigma=0.1, constraints=["b <= 1.9"], seed=1)
    assert fit.stderr == {"a": pytest.approx(0.1 / np.linalg.norm(DESIGN[:, 0]), rel=0.01), "b": 0}
    assert not any("correlated" in warning for warning in fit.warnings)
