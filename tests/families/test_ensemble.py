"""The method `ensemble` in the engine. The law in tests/laws/test_ensemble.py holds it to the closed form."""

import json
import pickle
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import long_but, script

import stochopt as so

CELLS = 30
DESIGN = np.random.default_rng(0).normal(size=(6, CELLS))
VALUES = DESIGN @ np.sin(np.arange(CELLS) / 5)


def field(**changes):
    return so.Field(np.arange(CELLS), **{"mean": 0, "std": 1, "length": 8} | changes)


def model(x):
    return DESIGN @ x["K"]


def calibrated(function=model, space=None, observed=VALUES, **settings):
    settings = {"sigma": 0.3, "seed": 1, "budget": 100} | settings
    return so.calibrate(function, space or {"K": field()}, observed, **settings)


def cells(fit):
    return np.array([trial.x["K"] for trial in fit.trials])


@pytest.mark.long
def test_it_takes_400_runs_without_a_budget_and_none_for_error_bars():
    fit = calibrated(budget=None)
    assert fit.nfev == len(fit.trials) == 400 and {trial.purpose for trial in fit.trials} == {"search"}
    assert fit.converged and fit.warnings == [] and fit.aic is None
    assert fit.fun == min(trial.value for trial in fit.trials) and fit.x["K"].shape == (CELLS,)
    assert fit.sample(model) is fit.ensemble and fit.ensemble.samples.shape[1] == CELLS
    assert fit.covariance == pytest.approx(np.cov(fit.ensemble.samples.T))
    assert pickle.loads(pickle.dumps(fit)).stderr["K"].tolist() == fit.stderr["K"].tolist()


def test_other_methods_have_no_ensemble():
    assert so.calibrate(lambda x: [x[0], 2 * x[0]], [(0, 5)], [1, 2.1], seed=1).ensemble is None


@pytest.mark.long
def test_the_members_approach_the_closed_form_as_the_budget_grows():
    design = DESIGN[:, :3]
    covariance = np.linalg.inv(np.eye(3) + design.T @ design / 0.3**2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))

    def error(budget, seed):
        space = {"K": so.Field(3, mean=0, std=1)}
        fit = calibrated(lambda x: design @ x["K"], space, design @ [1, 0, -1], budget=budget, seed=seed)
        white = (fit.ensemble.samples - covariance @ design.T @ design @ [1, 0, -1] / 0.3**2) @ whiten.T
        return np.linalg.norm(white.mean(axis=0)) + np.linalg.norm(np.cov(white.T) - np.eye(3))

    assert error(2000, seed=1) < 0.4 < np.mean([error(60, seed) for seed in range(3)])


@pytest.mark.long
@pytest.mark.parametrize("sigma", [0.3, "estimate"])
def test_a_study_that_is_reopened_at_every_step_makes_the_same_runs(sigma):
    def opened(path):
        return so.Calibration({"K": field()}, VALUES, sigma=sigma, seed=1, budget=45, path=path)

    def driven(study):
        running = []
        while not study().done:
            running += study().ask(3 - len(running))
            trial = running.pop(len(running) // 2)
            study().tell(trial.id, model(trial.x) if trial.id % 7 else np.full(6, np.nan))
        return study().result()

    in_memory = opened(None)
    whole, resumed = driven(lambda: in_memory), driven(lambda: opened("s.db"))
    assert cells(resumed).tolist() == cells(whole).tolist()
    assert so.Calibration.open("s.db").result().ensemble.samples.tolist() == whole.ensemble.samples.tolist()


@pytest.mark.long
def test_a_larger_budget_goes_on_from_the_stored_runs():
    first, later = calibrated(path="s.db", budget=60), calibrated(path="s.db", budget=240)
    assert cells(later)[:60].tolist() == cells(first).tolist() and later.nfev == 240
    assert len(later.ensemble.samples) > 2 * len(first.ensemble.samples) and later.converged
    assert max(trial.value for trial in later.trials[60:]) < np.median([trial.value for trial in first.trials[:15]])


@pytest.mark.parametrize(
    "change",
    [
        {"sigma": 0.15},
        pytest.param({"space": {"K": field(std=2)}}, marks=pytest.mark.long),
        pytest.param({"observed": VALUES + 1}, marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_after_a_revision_the_old_members_give_no_intervals(change):
    calibrated(path="s.db")
    revised = calibrated(path="s.db", revise=True, **change)
    assert revised.ensemble is None and np.isnan(revised.stderr["K"]).all() and "raise it" in revised.warnings[0]
    assert {trial.status for trial in revised.trials} == {"done"} and not revised.converged
    later = calibrated(path="s.db", budget=220, **change)
    assert later.converged and later.stderr["K"].mean() == pytest.approx(
        calibrated(**change).stderr["K"].mean(), rel=0.2
    )


@pytest.mark.long
def test_undoing_a_revision_brings_the_members_back_and_a_few_more_runs_do_not_lose_them():
    first = calibrated(path="s.db")
    calibrated(path="s.db", revise=True, observed=VALUES + 1, budget=105)
    for budget in (105, 112):
        undone = calibrated(path="s.db", revise=True, budget=budget)
        assert undone.nfev == budget and undone.ensemble.samples.tolist() == first.ensemble.samples.tolist()


def test_a_revised_ensemble_of_few_parameters_gives_no_error_bars_from_slopes():
    for shift in (0, 1):
        observed = DESIGN[:, :2] @ [1, 2] + shift
        fit = calibrated(
            lambda x: DESIGN[:, :2] @ x, [(0, 4)] * 2, observed, method="ensemble", path="s.db", revise=True
        )
    assert np.isnan(fit.stderr).all() and "none yet" in fit.warnings[0]


def of_one_level(observed, **settings):
    space = {"level": (0, 20)}
    return calibrated(lambda x: np.full(200, x["level"]), space, observed, method="ensemble", **settings)


@pytest.mark.long
def test_a_relative_sigma_does_not_favour_the_low_observations():
    values = 10 * (1 + 0.3 * np.random.default_rng(0).normal(size=200))
    fit = of_one_level(so.Series(values, relative_sigma=0.3), sigma=None)
    assert fit.ensemble.samples.mean() == pytest.approx(values.mean(), abs=0.15) and fit.converged
    assert fit.stderr["level"] == pytest.approx(3 / np.sqrt(200), rel=0.4)


@pytest.mark.long
def test_members_that_have_settled_leave_their_runs_to_new_ones():
    fit = of_one_level(np.random.default_rng(0).normal(10, 0.5, 200), sigma=0.5, budget=300)
    assert fit.nfev == 300 and fit.converged and len(fit.ensemble.samples) > 60
    assert fit.stderr["level"] == pytest.approx(0.5 / np.sqrt(200), rel=0.25)


@pytest.mark.long
def test_it_warns_of_sigmas_that_many_observations_show_to_be_too_small():
    fit = of_one_level(np.random.default_rng(0).normal(10, 0.5, 200), sigma=0.33)
    assert "fit poorly" in fit.warnings[0] and not fit.converged


@pytest.mark.long
def test_bounds_that_narrow_the_members_are_no_collapse():
    fit = calibrated(lambda x: [x[0] + x[1]], [(0, 1)] * 2, [1.7], sigma=0.02, method="ensemble", budget=400)
    assert fit.warnings == [] and fit.intervals()[0] == pytest.approx((0.7, 1), abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize("prior", [(3, 1), (0.5, 3)])
@pytest.mark.long
def test_a_stated_prior_is_cut_off_at_the_bounds_and_not_piled_up_on_them(prior):
    fit = calibrated(space={"K": field(), "c": (0, 1)}, priors={"c": prior}, budget=200)
    mean, std = prior
    cut_off = stats.truncnorm(-mean / std, (1 - mean) / std, mean, std)
    assert stats.kstest(fit.ensemble.samples[:, -1], cut_off.cdf).pvalue > 0.01


def test_it_warns_of_a_parameter_that_is_pinned_to_its_bound():
    fit = calibrated(lambda x: x["K"], {"K": so.Field(2, mean=0, std=1, high=0.5)}, [0, 1], sigma=0.2)
    assert [warning for warning in fit.warnings if "on a bound of K[1]," in warning]


def test_it_says_how_many_members_lack_a_held_out_prediction():
    of_the_answer = calibrated().x["K"][0]

    def dries_up(x):
        if x["late"] and x["K"][0] > of_the_answer:
            raise so.RunFailed("dry")
        return model(x)

    observed = {"early": so.Series(VALUES, sigma=0.3), "late": so.Series(VALUES, sigma=0.3, validation=True)}
    fit = calibrated(dries_up, None, observed, sigma=None, experiments={"early": {"late": 0}, "late": {"late": 1}})
    is_dry = fit.ensemble.samples[:, 0] > of_the_answer
    assert f"{is_dry.sum()} of the {len(is_dry)} members have no prediction" in fit.warnings[0]


def test_an_added_experiment_is_run_for_the_best_trial_alone():
    for names in (["early"], ["early", "late"]):
        experiments = {name: {"late": int(name == "late")} for name in names}
        study = so.Calibration(
            {"K": field()},
            dict.fromkeys(names, VALUES),
            sigma=0.3,
            experiments=experiments,
            budget=30,
            path="s.db",
            revise=True,
        )
        while names == ["early"] and not study.done:
            trial = study.ask()
            study.tell(trial, {"early": model(trial.x)})
    assert [trial.status for trial in study.result().trials].count("pending") == 1


@pytest.mark.long
def test_a_new_start_moves_the_prior_and_so_outdates_the_members():
    space = {"K": field(), "r": (0, 8)}
    calibrated(space=space, path="s.db")
    assert calibrated(space=space, path="s.db", x0={"r": 4}).ensemble is not None  # the middle, as before
    assert calibrated(space=space, path="s.db", x0={"r": 6}).ensemble is None
    assert calibrated(space=space, path="s.db", x0={"r": 4}).ensemble is not None  # undone
    later = calibrated(space=space, path="s.db", x0={"r": 6}, budget=300)
    assert np.median(later.ensemble.samples[:, -1]) == pytest.approx(6, abs=1)


def test_a_revision_of_what_is_held_out_keeps_the_members():
    def fitted(**more):
        observed = {"a": so.Series(VALUES, sigma=0.3), **more}
        return calibrated(
            lambda x: {"a": model(x), "b": x["K"][:3]}, None, observed, sigma=None, path="s.db", revise=True
        )

    before, after = fitted(), fitted(b=so.Series([0, 0.2, 9], sigma=0.1, validation=True))
    assert after.ensemble.samples.tolist() == before.ensemble.samples.tolist()
    assert after.validation["b"]["held"] == pytest.approx(2 / 3)
    assert after.warnings == before.warnings


def test_a_field_with_more_cells_has_none_of_the_old_runs():
    Path("k.tpl").write_text("{{K}}")
    total = so.Simulator(script("print(sum(map(float, open('k'))))"), templates={"k": "k.tpl"})
    for count in (2, 3):
        fit = calibrated(total, {"K": so.Field(count, mean=1, std=1)}, [2.0], budget=2, path="s.db", revise=True)
    assert [trial.status for trial in fit.trials] == ["superseded"] * 2 + ["done"] * 2


@pytest.mark.long
def test_it_keeps_to_bounds_and_bears_a_region_that_fails():
    def fragile(x):
        if x["K"][4] > 1.0 or not x["K"].any():
            raise so.RunFailed("it diverged")
        return model(x)

    fit = calibrated(fragile, {"K": field(low=-1.5, high=1.5)}, budget=200)
    assert fit.nfailed > 10 and np.abs(cells(fit)).max() == 1.5 and fit.warnings == []
    assert fit.ensemble.samples[:, 4].max() <= 1.0 and np.abs(fit.intervals(0.999)["K"]).max() == 1.5


def test_it_gives_up_if_nothing_works():
    fit = calibrated(lambda x: np.full(6, np.nan))
    assert not fit.success and fit.nfev == 25 and np.abs(cells(fit)).max() < 6


def test_it_fills_its_workers_and_goes_on_without_a_slow_run():
    study = so.Calibration({"K": field()}, VALUES, sigma=0.3, seed=1, budget=200, workers=12)
    *running, slow = study.ask(12)
    while running:
        trial = running.pop(0)
        study.tell(trial, model(trial.x))
        running += study.ask(1)
        assert len(running) == 11 or len(study.trials) == 200
    study.tell(slow, model(slow.x))
    assert study.done and study.result().converged


def test_it_waits_rather_than_hand_out_steps_that_rest_on_nothing():
    study = so.Calibration({"K": field()}, VALUES, sigma=0.3, seed=1, budget=200)
    assert len(study.ask(1000)) < 50
    with pytest.raises(so.Waiting):
        study.ask()


@pytest.mark.long
def test_the_checkpoint_holds_no_members():
    space = {"K": so.Field(5000, mean=0, std=1)}
    calibrated(lambda x: DESIGN @ x["K"][:CELLS], space, budget=150, path="s.db", callback=lambda trial: trial.id == 70)
    (size,) = sqlite3.connect("s.db").execute("SELECT length(arrays) + length(json) FROM checkpoint").fetchone()
    assert size < 7 * 5000 * 8


def test_it_begins_with_the_users_own_draws():
    draws = np.random.default_rng(1).choice([1.0, 100.0], (40, CELLS))
    fit = calibrated(lambda x: DESIGN @ np.log10(x["K"]), {"K": so.Field(draws=draws, log=True)}, budget=21)
    assert all(np.isclose(draws, run).all(axis=1).any() for run in cells(fit)[1:8])


@pytest.mark.long
def test_a_few_draws_of_the_users_own_do_not_collapse():
    rng = np.random.default_rng(3)
    design, draws = rng.normal(size=(25, 400)), rng.normal(size=(33, 400))
    observed = design @ rng.normal(size=400)
    fit = calibrated(lambda x: design @ x["K"], {"K": so.Field(draws=draws)}, observed, budget=200)
    assert fit.stderr["K"].mean() > 0.9  # 25 observations take a sixteenth of the variance of 400 cells


@pytest.mark.long
def test_wild_runs_among_very_few_members_are_no_error():
    def wild(x):
        return model(x) * (1e6 if x["K"][0] > 0.3 else 1)

    assert all(calibrated(wild, budget=15, seed=seed, sigma=None).nfev == 15 for seed in range(8))


@pytest.mark.parametrize("sigma", long_but(["estimate", None], quick=["estimate"]))
def test_it_estimates_the_noise(sigma):
    rng = np.random.default_rng(2)
    design = rng.normal(size=(200, CELLS))
    observed = 1000 * (design @ np.sin(np.arange(CELLS) / 5) + 0.5 * rng.normal(size=200))
    fit = calibrated(lambda x: 1000 * design @ x["K"], None, observed, sigma=sigma, budget=200)
    assert fit.predict(lambda x: 0 * x["K"][0], measurement=True).stderr == pytest.approx(500, rel=0.15)
    assert fit.warnings == []


def test_it_warns_of_observations_that_the_prior_cannot_reach_and_of_a_poor_fit():
    observed = so.Series([*VALUES, 50.0], keys=list("abcdefg"), sigma=0.3, name="head")
    fit = calibrated(lambda x: np.append(model(x), np.tanh(x["K"][0])), None, observed, sigma=None)
    poor, unreached = fit.warnings
    assert "fit poorly" in poor and "1 of the observations: head at g." in unreached
    assert not fit.converged and not fit.ensemble.reliable
    assert "failed its own test" in fit.predict(lambda x: x["K"][0]).warnings[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"space": {"K": field(), "solver": so.Choice(["a", "b"])}}, "choice 'solver'"),
        ({"space": {"K": field(), "n": so.Integer(1, 5)}}, "integer or choice 'n'"),
        ({"space": {"K": field(), "r": so.Real(0, None)}, "x0": {"r": 1}}, "needs a prior for 'r'"),
        ({"constraints": ["K[0] <= K[1]"]}, "no constraints"),
        ({"constraints": [lambda x: x["K"][0]]}, "cannot honour constraints"),
        ({"noisy": True}, "noisy"),
        ({"weights": np.full(6, 100)}, "cannot honour weights"),
        ({"observed": {"q": so.Series([0, 1, 2, 3, 4, 5], relative_sigma=0.1)}, "sigma": None}, "q has a value of 0"),
        ({"criterion": "kling-gupta", "sigma": None}, "needs a noise level"),
        ({"observed": so.Series(VALUES, sigma=1, autocorrelation="estimate"), "sigma": None}, "autocorrelation"),
        ({"method": "gauss-newton"}, "would ignore the prior of the field 'K'"),
        ({"space": [(0, 1)] * 1001, "method": "cma-es"}, "cannot work with 1001 parameters"),
    ],
)
def test_what_it_cannot_honour_is_refused_before_any_run(settings, cause):
    with pytest.raises(so.StochoptError, match=cause):
        calibrated(lambda x: pytest.fail("it ran"), **settings)


def test_joint_priors_that_share_a_parameter_are_refused():
    setup = so.EnsembleSetup(priors={("a",): so.Field(mean=[0], std=1), ("a", "b"): so.Field(mean=[0, 0], std=1)})
    space = {"a": (-5, 5), "b": (-5, 5)}
    case = so.Case(path="c.case", space=space, observed=so.Series([1.0], sigma=1), ensemble_setup=lambda: setup)
    with pytest.raises(so.InvalidValue, match="name 'a' more than once"):
        case.study(method="ensemble", path=None).ask()


def test_a_stated_prior_is_refused_for_a_parameter_that_the_case_gives_one():
    setup = so.EnsembleSetup(priors={("a",): so.Field(mean=[np.log(100)], std=0.1)})
    space = {"a": so.Real(1, 1000, log=True), "b": (-5, 5)}
    case = so.Case(path="c.case", space=space, observed=so.Series([1.0], sigma=1), ensemble_setup=lambda: setup)
    with pytest.raises(so.InvalidValue, match="already gives the ensemble a prior for 'a'"):
        case.study(method="ensemble", path=None, priors={"a": (300, 1)}).ask()
    trials = case.study(method="ensemble", path=None, seed=1, priors={"b": (3, 0.1)}).ask(10)
    assert all(trial.x == pytest.approx({"a": 100, "b": 3}, rel=0.5) for trial in trials)


def test_a_plain_objective_of_many_parameters_needs_another_method():
    with pytest.raises(so.InvalidValue, match="needs observations"):
        so.minimize(np.sum, [(0, 1)] * 1001, budget=3)
    assert so.minimize(np.sum, [(0, 1)] * 1001, budget=3, method="spsa").nfev == 3


@pytest.mark.long
def test_the_command_takes_the_method_for_a_few_parameters_too(cli):
    Path("m.py").write_text("def m(x):\n    return [x['a'], x['a'] + x['b']]\n")
    Path("y.csv").write_text("y\n1\n3\n")
    Path("s.toml").write_text(
        """seed = 1
        parameters = { a = [-10, 10], b = [-10, 10] }
        simulator = { model = { name = "python", function = "m.py:m" } }
        observations = { file = "y.csv", sigma = 0.1 }"""
    )
    fit = json.loads(cli("run", "s.toml", "--method", "ensemble", "--budget", 200, "--json")[1])
    assert "members" in fit["message"] and fit["stderr"] == pytest.approx({"a": 0.1, "b": 0.1414}, rel=0.3)
    assert json.loads(cli("status", "s.toml", "--json")[1])["stderr"] == fit["stderr"]
    assert json.loads(cli("run", "s.toml", "--json")[1])["stderr"] == fit["stderr"]  # no run is left for another
    again = json.loads(cli("run", "s.toml", "--budget", 240, "--json")[1])  # by the file's own method
    assert "members" not in again["message"] and again["stderr"] == pytest.approx({"a": 0.1, "b": 0.1414}, rel=0.01)
