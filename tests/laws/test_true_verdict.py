"""The law of the true verdict: if a fit says that it has converged, an independent polish gains less than 1."""

from pathlib import Path

import numpy as np
import pytest
from everyday_fits import BOXES, FAMILIES, Problem
from support import long_but

import stochopt as so
from stochopt.engine.result import summary_of
from stochopt.report import page


def drawn(seed):
    """A fit, and a mix of settings."""
    rng = np.random.default_rng([21, seed])

    def one_of(*options):
        return options[rng.integers(len(options))]

    problem = Problem(one_of(*FAMILIES), 1000 + seed, one_of(*BOXES), one_of("smooth", "smooth", "rough", "rounded"))
    settings = {
        "x0": problem.start,
        "sigma": one_of(None, problem.sigma, "estimate"),
        "budget": one_of(None, None, 3 * (problem.k + 1), 6 * (problem.k + 1), 15 * (problem.k + 1)),
        "stop": one_of(None, "converged"),
        "method": one_of("auto", "auto", "auto", "gauss-newton", "quasi-newton"),
        "seed": seed,
    }
    return problem, settings, one_of(1, 1, 3)


def fitted(problem, settings, workers):
    if workers == 1:
        return so.calibrate(problem, problem.bounds, problem.observed, **settings)
    settings = settings | {"budget": settings["budget"] or 20 * (problem.k + 1)}
    study = so.Calibration(problem.bounds, problem.observed, workers=workers, **settings)
    while trials := study.ask(workers):
        for trial in reversed(trials):
            study.tell(trial, problem(trial.x))
    return study.result()


@pytest.mark.parametrize("seed", long_but(range(40), quick=range(12)))
def test_converged_is_true_and_is_said_alike_everywhere(seed, tmp_path):
    problem, settings, workers = drawn(seed)
    fit = fitted(problem, settings, workers)
    if fit.converged:
        assert problem.chi_square(fit.x) - problem.polished(fit.x)[1] < 1
    assert summary_of(fit).json["converged"] == fit.converged == ("Converged after" in fit.message)
    assert ("has not converged" in repr(fit)) == (not fit.converged)
    assert fit.converged or "has converged" not in fit.message
    assert ('class="good"' in page._verdict(fit, summary_of(fit))) == fit.converged


# The parameters, with one setting left open; the constraint; and the settings that bind the fit and that do not.
BEHIND_A_CONSTRAINT = {
    "a formula": ('b = [0, 5]\nc = { formula = "%s" }', "c <= 3", "2 * b", "b"),
    "a formula behind one": ('b = [0, 5]\nc = { formula = "d" }\nd = { formula = "%s" }', "c <= 3", "2 * b", "b"),
    "a fixed value": ('b = [0, 5]\nc = { formula = "f * b" }\nf = %s', "c <= 3", "2", "1"),
    "a dependent parameter's bound": ("b = [0, 5]\nc = [%s, 50]", "b + c == 4", "2.5", "0"),
}


@pytest.mark.long
@pytest.mark.parametrize("what", BEHIND_A_CONSTRAINT)
def test_converged_is_true_after_a_revision_that_moves_a_constraint_without_rewording_it(what):
    parameters, constraint, binding, loose = BEHIND_A_CONSTRAINT[what]
    Path("seen.csv").write_text("y\n1.9\n2.1\n")
    for setting, best in ((binding, 1.5), (loose, 2), (binding, 1.5)):
        Path("study.toml").write_text(
            f'constraints = ["{constraint}"]\n[parameters]\n{parameters % setting}\n'
            '[simulator]\ncommand = ["{{python}}", "-S", "-c", "print(\'y\', {{b}}, {{b}}, sep=chr(10))"]\n'
            'output = { column = "y" }\n[observations]\nfile = "seen.csv"\ncolumn = "y"\nsigma = 0.1\n'
        )
        fit = so.Case.read("study.toml").run(revise=True)
        assert fit.converged and fit.x["b"] == pytest.approx(best, abs=1e-3)
