import contextlib
import pickle

import numpy as np
import pytest
from support import METHODS, bowl, for_each_method, solve, sphere, tell

import stochopt as so

BOX = [(-2, 3)] * 2
every_method = for_each_method()


@every_method
def test_asking_without_telling_gives_a_point_or_waiting(method):
    study = so.Study(BOX, method=method, budget=400, seed=1)
    ids = [trial.id for trial in study.ask(300)]
    if method in ("auto", "random"):
        assert len(ids) == 300
    elif len(ids) < 300:
        with pytest.raises(so.Waiting) as waiting:
            study.ask()
        assert waiting.value.pending == ids == [trial.id for trial in study.pending]


def test_a_spent_budget_is_finished_but_not_done_until_told():
    study = so.Study(BOX, budget=2)
    trials = study.ask(5)
    assert (len(trials), study.ask(1), study.done) == (2, [], False)
    with pytest.raises(so.Finished, match="0, 1 are still pending"):
        study.ask()
    for trial in trials:
        study.tell(trial.id, 1.0)
    assert study.done


@every_method
def test_the_order_of_tells_changes_nothing(method):
    histories = []
    for direction in (1, -1):
        study = so.Study(BOX, method=method, budget=200, seed=1)
        for _ in range(8):
            for trial in study.ask(6)[::direction]:
                tell(study, trial, bowl(trial.x), method)
        assert all(trial.value == pytest.approx(np.sum(bowl(trial.x) ** 2)) for trial in study.trials)
        histories.append([list(trial.x) for trial in study.trials])
    assert histories[0] == histories[1]


@pytest.mark.parametrize("path", [None, "study.db"])
def test_a_repeat_is_harmless_and_a_conflict_is_refused(path):
    study = so.Study(BOX, path=path)
    trial = study.ask()
    study.tell(trial, 1.5)
    study.tell(trial, 1.5)
    for conflict in (lambda: study.tell(trial, 0.2), lambda: study.fail(trial, "oops")):
        with pytest.raises(ValueError, match="already told 1.5"):
            conflict()
    assert (study.result().nfev, study.result().fun, trial.value) == (1, 1.5, 1.5)


@pytest.mark.parametrize("value", ["1.5", None, 1 + 2j, [1.5], np.ones(2), True, np.array([1j])])
def test_what_is_no_number_is_refused(value):
    study = so.Study(BOX)
    trial = study.ask()
    with pytest.raises(TypeError, match="one real number"):
        study.tell(trial, value)
    assert study.pending == [trial]


@pytest.mark.parametrize("value", [np.float32(1.5), np.array([1.5]), np.array(1.5), np.array([[1.5]])])
def test_numpy_numbers_are_numbers(value):
    study = so.Study(BOX)
    study.tell(study.ask(), value)
    assert type(study.result().fun) is float and study.result().fun == 1.5


def test_unknown_and_foreign_trials_are_refused():
    study = so.Study(BOX)
    study.ask()
    for stranger in (7, -1, so.Study(BOX, x0=[0, 0]).ask()):
        with pytest.raises(ValueError, match="never handed out|another study"):
            study.tell(stranger, 1.0)
    assert len(study.pending) == 1


def test_residuals_and_constraints_keep_their_count():
    study = so.Study(BOX)
    first, second = study.ask(2)
    study.tell(first, residuals=[3, 4], constraints=[-1])
    with pytest.raises(ValueError, match="had 2 residuals; this one has 3"):
        study.tell(second, residuals=[1, 2, 3], constraints=[-1])
    with pytest.raises(ValueError, match="had 1 constraint; this one has 0"):
        study.tell(second, residuals=[1, 2])
    assert (first.value, second.status) == (25, "pending")


@for_each_method([method for method in METHODS if method != "axis-sweep"])
def test_the_search_moves_on_with_six_of_ten(method):
    study = so.Study(BOX, method=method, budget=400, seed=2)
    for count in range(10):
        trial = study.pending[0] if study.pending else study.ask(10 - count)[0]
        study.fail(trial, "crashed") if count in (1, 4, 5, 8) else tell(study, trial, bowl(trial.x), method)
    assert (study.result().nfailed, study.result().success) == (4, True)
    assert study.ask(1)


@every_method
def test_an_added_result_can_be_best_and_is_not_run_again(method):
    known = solve(method, bowl, BOX, budget=100).trials[2].x
    study = so.Study(BOX, method=method, budget=100, seed=1)
    told = {"residuals": [0.0, 0.0]} if method == "gauss-newton" else {"value": 0.0}
    study.add(known, **told)
    while not study.done:
        trial = study.ask()
        assert list(trial.x) != list(known)
        tell(study, trial, bowl(trial.x) + 1e-3, method)
    assert study.trials[0].origin == "added" and study.result().nfev <= 100
    if method not in ("kiefer-wolfowitz", "spsa", "s2dyn", "s2seq"):  # these answer with their last iterate
        assert study.result().fun == 0


@pytest.mark.parametrize("when", [0, 3, 40, 100])
@pytest.mark.parametrize("as_residuals", [False, True])
def test_an_added_result_guides_auto(when, as_residuals):
    def needle(x):
        return x - [2.5, -1.5] if np.abs(x - [2.5, -1.5]).max() < 0.02 else np.append(x[0], 1 + x[1] ** 2)

    def told(x):
        return {"residuals": needle(x)} if as_residuals else {"value": np.sum(needle(x) ** 2)}

    study, hint = so.Study(BOX, budget=300, seed=1, stop=so.stopping.Target(1e-9)), np.array([2.51, -1.51])
    while not study.done:
        if len(study.trials) == when:
            study.add(hint, **told(hint))
        trial = study.ask()
        study.tell(trial, **told(trial.x))
    assert study.result().fun < 1e-8


def test_a_reoffered_trial_costs_no_more_budget():
    study = so.Study(BOX, budget=1)
    trial = study.ask()
    study.reoffer(trial)
    assert study.ask() is trial
    study.tell(trial, 1.0)
    assert study.done and study.result().nfev == 1


def test_gauss_newton_says_that_it_needs_residuals():
    with pytest.raises(ValueError, match="needs residuals") as error:
        so.minimize(sphere, BOX, method="gauss-newton")
    assert error.value.result.nfev == 1


def test_trials_and_results_can_be_sent_to_other_processes():
    study = so.Study(BOX, path="study.db")
    study.tell(study.ask(), residuals=[1, 2])
    assert list(pickle.loads(pickle.dumps(study.result())).trials[0].residuals) == [1, 2]


def test_large_residuals_spill_to_disk_and_read_back(monkeypatch):
    monkeypatch.setattr("stochopt.storage.memory._BYTES_IN_MEMORY", 100)
    study = so.Study(BOX, method="gauss-newton", budget=20)
    with contextlib.suppress(so.Finished):
        while trial := study.ask():
            study.tell(trial, residuals=np.tile(bowl(trial.x), 3))
    assert study.result().fun < 1e-20
    assert all(np.array_equal(t.residuals, np.tile(bowl(t.x), 3)) for t in study.trials)


@pytest.mark.parametrize("method", ["random", "auto"])
def test_a_thousand_trials_can_be_out_at_once(method):
    study = so.Study(BOX, method=method, seed=1)
    for trial in study.ask(1000):
        study.tell(trial, sphere(trial.x))
    assert len(study.ask(5)) == 5
