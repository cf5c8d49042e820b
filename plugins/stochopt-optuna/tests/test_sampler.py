import math
import pickle

import optuna
import pytest
from optuna.trial import TrialState
from stochopt_optuna import StochoptSampler

import stochopt as so


def point(trial):
    return trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)


def quadratic(trial):
    x, y = point(trial)
    return (x - 1) ** 2 + 10 * (y + 2) ** 2 + (x - 1) * (y + 2)


def valley(trial):
    x, y = trial.suggest_float("x", -2, 2), trial.suggest_float("y", -2, 2)
    return (1 - x) ** 2 + 5 * (y - x**2) ** 2


def new_study(direction="minimize", **settings):
    return optuna.create_study(direction=direction, sampler=StochoptSampler(**{"seed": 1} | settings))


def run(objective, trials, **settings):
    study = new_study(**settings)
    study.optimize(objective, n_trials=trials)
    return study


def points(study):
    return [tuple(trial.params.values()) for trial in study.trials]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("objective", [quadratic, valley])
def test_smooth_problems_are_solved_in_80_trials(objective, seed):
    assert run(objective, 80, seed=seed).best_value < 1e-5


def test_maximising_mirrors_minimising():
    assert points(run(lambda t: -quadratic(t), 30, direction="maximize")) == points(run(quadratic, 30))


def test_the_seed_decides_the_trials():
    assert points(run(quadratic, 20)) == points(run(quadratic, 20)) != points(run(quadratic, 20, seed=2))
    assert points(run(quadratic, 1, seed=None)) != points(run(quadratic, 1, seed=None))


def test_every_kind_of_parameter_is_searched():
    def objective(trial):
        return (
            math.log10(trial.suggest_float("rate: {log}", 1e-8, 1, log=True) / 1e-3) ** 2
            + (trial.suggest_float("stepped", -1, 1, step=0.25) - 0.75) ** 2
            + (trial.suggest_int("even", 0, 20, step=2) - 6) ** 2
            + math.log(trial.suggest_int("size", 1, 1000, log=True) / 12) ** 2
            + (trial.suggest_categorical("kind", ["a", None, math.nan, 2.5]) is not None)
            + trial.suggest_float("fixed", 0, 0)
        )

    expected = {"rate: {log}": 1e-3, "stepped": 0.75, "even": 6, "size": 12, "fixed": 0}
    best = run(objective, 300).best_params
    assert best.pop("kind") is None
    assert best == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("method", sorted(set(so.methods()) - {"ensemble", "gauss-newton", "nsga-ii"}))
def test_every_method_goes_on_past_its_budget(method):
    study = run(quadratic, 40, method=method, budget=25)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 40
    assert len(set(points(study))) > 35


def test_a_small_space_is_covered_before_any_repeat():
    study = run(lambda t: t.suggest_int("a", 0, 2) + t.suggest_int("b", 0, 2), 15)
    assert len(set(points(study)[:9])) == 9


def test_a_noisy_study_may_repeat_points():
    study = run(lambda t: t.suggest_int("a", 0, 30) + t.number % 3, 30, noisy=True)
    assert points(study).count((0,)) > 1


@pytest.mark.parametrize("mishap", ["raise", "prune", "infinity"])
def test_the_search_leaves_a_region_that_gives_no_value(mishap):
    def objective(trial):
        value = quadratic(trial)
        if trial.params["x"] > 0 and trial.number:
            return value
        if mishap == "infinity":
            return math.inf
        trial.report(-100, 0)  # it must not pass for a result
        raise optuna.TrialPruned if mishap == "prune" else KeyError

    study = new_study()
    study.optimize(objective, n_trials=80, catch=KeyError)
    assert study.best_value < 1e-5


def test_an_enqueued_guess_leads_the_search():
    def needle(trial):
        x, y = point(trial)
        return min(0.01, (x - 4) ** 2 + (y - 4) ** 2)

    study = run(needle, 1)
    study.enqueue_trial({"x": 4.05, "y": 3.95})
    study.optimize(needle, n_trials=40)
    assert study.best_value < 1e-5


def test_partly_enqueued_trials_do_not_mislead_the_method():
    plain, study = run(quadratic, 20), run(quadratic, 8)
    for x in (-4.9, 4.9):
        study.enqueue_trial({"x": x})
    study.optimize(quadratic, n_trials=14)
    assert [x for x, _ in points(study)[8:10]] == [-4.9, 4.9]
    assert points(study)[10] == points(plain)[8]  # the proposal that they displaced is still to be tried
    assert study.best_value < 1e-5


def test_repeated_and_out_of_range_guesses_are_harmless():
    study = new_study()
    for x in (0, 0, 50):
        study.enqueue_trial({"x": x, "y": 0})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(lambda t: quadratic(t) + (t.number == 1), n_trials=80)
    assert study.best_value < 1e-5


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_wrapper_may_fix_a_parameter():
    study = optuna.create_study(sampler=optuna.samplers.PartialFixedSampler({"y": -2}, StochoptSampler(seed=1)))
    study.optimize(quadratic, n_trials=30)
    assert study.best_value < 1e-5


def test_conditional_parameters_are_searched():
    def objective(trial):
        if trial.suggest_categorical("branch", ["a", "b"]) == "a":
            return 1 + trial.suggest_float("u", -1, 1) ** 2
        return (trial.suggest_float("v", -1, 1) - 0.3) ** 2

    study = run(objective, 80)
    assert study.best_value < 1e-5
    assert len(set(points(study))) > 75


def test_an_edited_range_is_searched():
    study = run(lambda t: (t.suggest_float("x", 0, 10) - 25) ** 2, 15)
    study.optimize(lambda t: (t.suggest_float("x", 20, 90) - 25) ** 2, n_trials=30)
    assert study.best_value < 1e-5


def test_a_range_that_depends_on_another_parameter_is_searched():
    def objective(trial):
        x = trial.suggest_float("x", 1, 5)
        return (x - 3.3) ** 2 + (trial.suggest_float("y", 0, x) - 2) ** 2

    assert run(objective, 80).best_value < 1e-5


@pytest.mark.parametrize("method", ["auto", "quasi-newton"])
def test_trials_may_be_asked_in_batches_and_told_in_reverse(method):
    study = new_study(method=method)
    for _ in range(50):
        for trial, value in reversed([(t := study.ask(), quadratic(t)) for _ in range(4)]):
            study.tell(trial, value)
    assert study.best_value < 1e-5


def test_threads_share_one_search():
    study = new_study()
    study.optimize(quadratic, n_trials=120, n_jobs=3)
    assert len(set(points(study))) == 120
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials)


def test_hyperband_hides_no_result():
    def objective(trial):
        trial.should_prune()
        trial.report(0, 1)
        trial.should_prune()  # from now on the pruner has brackets
        return quadratic(trial)

    pruner = optuna.pruners.HyperbandPruner(max_resource=27)
    study = optuna.create_study(study_name="brackets", sampler=StochoptSampler(seed=1), pruner=pruner)
    study.optimize(objective, n_trials=30)
    assert points(study) == points(run(quadratic, 30))


def test_a_reloaded_study_goes_on_without_repeats(tmp_path):
    for trials in (10, 50):
        storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(tmp_path / "journal")))
        study = optuna.create_study(
            storage=storage, study_name="kept", load_if_exists=True, sampler=StochoptSampler(seed=1)
        )
        study.optimize(quadratic, n_trials=trials)
    assert len(set(points(study))) == 60
    assert study.best_value < 1e-5


def test_a_pickled_study_goes_on():
    study = pickle.loads(pickle.dumps(run(quadratic, 10, method=so.method("quasi-newton"))))
    study.optimize(quadratic, n_trials=50)
    assert study.best_value < 1e-5


@pytest.mark.parametrize("name", [None, "same"])
def test_a_sampler_can_serve_one_study_after_another(name):
    sampler = StochoptSampler(seed=1)
    for objective in (valley, quadratic):
        study = optuna.create_study(study_name=name, sampler=sampler)
        study.optimize(objective, n_trials=20)
    assert points(study) == points(run(quadratic, 20))


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"method": "cmaes"}, "Did you mean 'cma-es'"), ({"budget": 0}, "budget"), ({"seed": "1"}, "seed")],
)
def test_bad_settings_are_refused_at_once(settings, message):
    with pytest.raises(so.StochoptError, match=message):
        StochoptSampler(**settings)


@pytest.mark.parametrize(("method", "need"), [("gauss-newton", "needs residuals"), ("ensemble", "needs observations")])
def test_a_method_that_needs_more_than_a_value_says_so(method, need):
    with pytest.raises(so.StochoptError, match=need):
        run(quadratic, 10, method=method)


def test_an_integer_may_have_more_values_than_a_float_can_count():
    def objective(trial):
        return (trial.suggest_int("n", 0, 2**63 - 1) / 2**63 - 0.3) ** 2

    study = run(objective, 25)
    assert study.best_params["n"] == pytest.approx(0.3 * 2**63, rel=1e-3)
