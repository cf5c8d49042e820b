"""Facts and the request outlive the method's code."""

import json
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import attrs
import numpy as np
import pytest
from storage.stored_studies import MEASURED, TIMES, decay, finish
from support import sphere

import stochopt as so
from stochopt.families import recipes
from stochopt.storage import runs

SPACE = {"a": (0, 10), "k": so.Real(0.01, 100, log=True), "c": (-1, 1)}
BOX = [(-2, 3)] * 2


def stored(sql):
    with closing(sqlite3.connect("study.db")) as db:
        return db.execute(sql).fetchall()


@pytest.fixture(params=["a declared revision", "a constant in the recipe"])
def change_auto(request, monkeypatch):
    def change():
        if request.param == "a declared revision":
            monkeypatch.setattr(so.compasses.Greedy, "revision", 99, raising=False)
        else:
            cma_es = recipes.cma_es
            monkeypatch.setattr(recipes, "cma_es", lambda **settings: cma_es(**settings | {"step": 0.123}))

    return change


def test_a_new_revision_keeps_trials_pending_ones_and_error_bars(change_auto, caplog):
    def reopen(**settings):
        return so.Calibration(SPACE, MEASURED, path="study.db", **settings)

    study = reopen(budget=60, seed=1)
    for _ in range(16):
        trial = study.ask()
        study.tell(trial, decay(trial.x))
    pending, before = study.ask(), study.result()
    change_auto()
    assert repr(reopen().result()) == repr(before) and [t.id for t in reopen().pending] == [pending.id]
    assert np.isfinite(list(before.stderr.values())).all() and not caplog.text
    reopen().tell(pending.id, decay(pending.x))
    following = reopen(method="auto").ask()
    assert following.x["k"] == pytest.approx(before.x["k"], rel=0.5)
    finish("fit", reopen())
    assert caplog.text.count("code has changed") == 1 and len(caplog.records) == 1
    assert list(reopen().result().stderr.values()) == pytest.approx([0.0250, 0.0290, 0.0122], rel=5e-3)


def test_a_finished_study_stays_finished_under_a_new_revision(change_auto, caplog):
    before = so.calibrate(decay, SPACE, MEASURED, budget=60, seed=1, path="study.db")
    change_auto()
    assert repr(so.calibrate(pytest.fail, SPACE, MEASURED, path="study.db")) == repr(before) and not caplog.text


def test_a_noisy_answer_outlives_its_method(change_auto):
    rng = np.random.default_rng(1)
    before = so.minimize(lambda x: sphere(x) + rng.normal(), BOX, noisy=True, budget=90, path="study.db")
    change_auto()
    assert repr(so.minimize(pytest.fail, BOX, path="study.db")) == repr(before)
    assert [trial.purpose for trial in before.trials[-6:]] == ["search"] + ["answer"] * 5


def test_a_new_revision_draws_new_points(monkeypatch):
    so.minimize(sphere, BOX, method="random", budget=300, path="study.db")
    monkeypatch.setattr(so.seeds.Uniform, "revision", 2, raising=False)
    assert so.minimize(sphere, BOX, budget=310, path="study.db").nfev == 310


def test_a_record_whose_fields_changed_drops_the_checkpoint(caplog):
    def method(field):
        Walk = attrs.make_class("Walk", {field: attrs.field(default=0)})

        class Counting:
            def draw(self, search):
                walk = search.state(self, Walk)
                setattr(walk, field, getattr(walk, field) + 1)
                return so.seeds.Uniform().draw(search)

        return so.Method(seeds=Counting())

    so.minimize(sphere, BOX, method=method("steps"), budget=5, path="study.db")
    assert so.minimize(sphere, BOX, method=method("moves"), budget=9, path="study.db").nfev == 9
    assert caplog.text.count("code has changed") == 1


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (None, {"name": "auto"}),
        ("zigzag", {"name": "zigzag"}),
        ({"name": "zigzag", "c": 3}, {"name": "zigzag", "c": 3}),
        (so.method("cma-es", screen=True), {"name": "cma-es", "screen": True}),
    ],
)
def test_a_method_is_stored_as_it_was_named(method, words):
    so.Study(BOX, method=method, path="study.db")
    assert json.loads(stored("SELECT json FROM request WHERE name = 'method'")[0][0]) == {"request": words}


def test_the_request_keeps_its_revisions_and_each_trial_knows_its_own():
    for budget in (3, 5):
        so.minimize(sphere, BOX, budget=budget, path="study.db")
    budgets = dict(stored("SELECT revision, json FROM request WHERE name = 'budget'"))
    assert [budgets[revision] for (revision,) in stored("SELECT revision FROM trials")] == ["3"] * 3 + ["5"] * 2


def test_observations_are_stored_and_outputs_are_kept_as_they_were_read():
    fine = np.linspace(0, 4, 41)

    def model(x):
        return {
            "level": (fine, x["a"] * np.exp(-x["k"] * fine) + x["c"]),
            "unobserved": [x["a"]],
            "log": "fine",
        }

    observed = {"level": so.Series(MEASURED, keys=TIMES, sigma=0.05, warmup=1)}
    fit = so.calibrate(model, SPACE, observed, budget=40, criterion="huber", priors={"c": (0, 1)}, path="study.db")
    assert repr(so.Calibration.open("study.db").result()) == repr(fit)
    result = runs.decode(*stored("SELECT json, arrays FROM runs WHERE trial = 7")[0])
    read = {output.source.name: output.reading for output in result.outputs}
    values, (keys,), *_ = read["level"]
    assert np.array_equal([keys, values], model(fit.trials[7].x)["level"]) and set(read) == {
        "level",
        "unobserved",
    }


@pytest.mark.parametrize("path", [None, pytest.param("study.db", marks=pytest.mark.long)])
def test_a_profile_runs_in_the_same_study_beyond_its_budget(path):
    study = so.Calibration(SPACE, MEASURED, budget=50, seed=1, path=path)
    finish("fit", study)
    fit, calls = study.result(), []

    def dies_once(x):
        calls.append(x)
        if len(calls) == 9:
            raise KeyboardInterrupt
        return decay(x)

    with pytest.raises(KeyboardInterrupt):
        fit.profile(dies_once).run()
    plan = study.result().profile(dies_once)
    ends = plan.run()
    made = [trial for trial in study.trials if trial.purpose == "profile"]
    assert len(made) == plan.nfev == len(calls) - 1 <= plan.cost
    assert repr(study.result()) == repr(fit) and study.done
    assert [file.name for file in Path().iterdir()] == [path] * bool(path)
    assert pickle.loads(pickle.dumps(fit)).profile(decay).run(workers=2, executor="threads")["k"] == pytest.approx(
        ends["k"]
    )
