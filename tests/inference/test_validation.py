"""Held-out observations. The law in tests/laws/test_held_out.py holds their figures to the closed form."""

import collections
import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import stochopt as so

T = np.arange(1.0, 41.0)
NOISE = np.random.default_rng(3).normal(size=(2, len(T)))
SPACE = {"a": (0, 5), "b": (0, 1)}
EXPERIMENTS = {"low": {"load": 1.0}, "high": {"load": 3.0}}


def line(x):
    return x.get("load", 1) * x["a"] + x["b"] * T


def observed(load=1, **settings):
    return so.Series(line({"a": 2, "b": 0.3, "load": load}) + 0.2 * NOISE[int(load > 1)], keys=T, **settings)


def counting(calls, crashes_at=None):
    def model(x):
        calls[x["load"]] += 1
        if x["load"] == crashes_at:
            raise so.RunFailed("it diverged")
        return line(x)

    return model


@pytest.mark.parametrize(
    ("noise", "criterion"),
    [
        pytest.param({"sigma": "estimate", "autocorrelation": "estimate"}, "least-squares", marks=pytest.mark.long),
        ({"relative_sigma": "estimate"}, "least-squares"),
        ({}, "kling-gupta"),
        pytest.param({}, "nash-sutcliffe", marks=pytest.mark.long),
        ({"sigma": 0.2}, "huber"),
    ],
)
def test_held_out_values_change_nothing_of_the_fit(noise, criterion):
    values = observed().values
    fits = [
        so.calibrate(line, SPACE, series, criterion=criterion, seed=1, budget=40)
        for series in (
            so.Series(np.where(T > 25, np.nan, values), keys=T, **noise),
            so.Series(np.where(T > 25, 50 * values, values), keys=T, validation=(26, 40), **noise),
        )
    ]
    plain, validated = (repr((fit.x, fit.stderr, fit.series, fit.warnings, fit.aic, fit.nfev)) for fit in fits)
    assert plain == validated and fits[0].validation == {} and fits[1].validation["observed"]["n"] == 15


@pytest.mark.parametrize("kind", [pytest.param("poisson", marks=pytest.mark.long), "log", "weights", "relative"])
def test_about_95_in_100_new_measurements_are_held(kind):
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 800)
    truth, weights = 30 + 200 * t, np.where(t < 0.7, 1.0, 0.04)
    values, settings, criterion = {
        "poisson": (rng.poisson(truth), {}, "poisson"),
        "log": (truth * rng.lognormal(0, 0.4, len(t)), {}, "log"),
        "weights": (rng.normal(truth, weights**-0.5), {"weight": weights}, "least-squares"),
        "relative": (rng.normal(truth, 0.1 * truth), {"relative_sigma": "estimate"}, "least-squares"),
    }[kind]
    series = so.Series(values, validation=np.arange(len(t)) % 2 == 0, **settings)
    space = {"a": (1, 100), "b": (1, 500)}
    fit = so.calibrate(lambda x: x["a"] + x["b"] * t, space, series, criterion=criterion, seed=1, stop="converged")
    assert 0.92 <= fit.validation["observed"]["held"] <= 0.98


def test_a_model_that_stops_short_of_the_held_out_rows_is_fitted_and_warned_of():
    fit = so.calibrate(lambda x: (T[:30], line(x)[:30]), SPACE, observed(validation=(26, 40)), seed=1)
    assert fit.nfailed == 0 and fit.validation["observed"]["n"] == 5
    assert fit.warnings == [
        "10 of the 15 held-out observations of observed are not scored. The model's output does not reach 31, "
        "or is NaN there."
    ]


def test_a_held_out_experiment_is_run_only_around_the_answer_and_can_be_added_later():
    calls = collections.Counter()
    settings = {"seed": 1, "path": "s.db", "revise": True}
    alone = so.calibrate(counting(calls), SPACE, {"low": observed()}, experiments={"low": {"load": 1.0}}, **settings)
    both = {"low": observed(), "high": observed(3, validation=True)}
    for _ in range(2):
        fit = so.calibrate(counting(calls), SPACE, both, experiments=EXPERIMENTS, **settings)
        assert (fit.x, fit.stderr, list(fit.series)) == (alone.x, alone.stderr, ["low"])
        assert calls[1.0] == alone.nfev and 3 <= calls[3.0] <= 7
    expected = line(fit.x | {"load": 3})
    assert fit.predictions[len(T) :] == pytest.approx(expected) and (fit.band()[0][len(T) :] < expected).all()
    assert fit.validation["high"]["bias"] == pytest.approx(np.mean(expected - both["high"].values))
    assert pickle.loads(pickle.dumps(fit)).validation == so.Calibration.open("s.db").result().validation
    assert fit.sample(counting(calls), exact=True, budget=2000).intervals()["b"][0] < 0.3


def test_a_held_out_experiment_that_crashes_fails_no_trial():
    calls, both = collections.Counter(), {"low": observed(), "high": observed(3, validation=True)}
    for _ in range(2):
        fit = so.calibrate(counting(calls, crashes_at=3), SPACE, both, experiments=EXPERIMENTS, seed=1, path="s.db")
        assert fit.converged and fit.nfailed == 0 and fit.validation["high"]["n"] == 0 and calls[3.0] <= 2
    assert "Their run failed" in fit.warnings[0] and "in high: it diverged." in fit.warnings[0]
    mended = so.calibrate(counting(calls), SPACE, both, experiments=EXPERIMENTS, seed=1, path="s.db")
    assert mended.warnings == [] and mended.validation["high"]["held"] > 0.8 and mended.nfev == fit.nfev


@pytest.mark.parametrize("at_once", [False, True])
def test_by_ask_and_tell_a_held_out_experiment_is_among_the_jobs(at_once):
    both = {"high": observed(3, validation=True), "low": observed()}
    study = so.Calibration(SPACE, both, experiments=EXPERIMENTS, seed=1, budget=20)
    while not study.done:
        trial = study.ask()
        outputs = {name: line(x) for name, x in study.jobs(trial).items()}
        if at_once:
            study.tell(trial, outputs)
        else:
            for name, output in outputs.items():
                study.tell(trial, output, experiment=name)
        assert study.jobs(trial) == {}
    fit = study.result()
    errors = line(fit.x | {"load": 3}) - both["high"].values
    assert fit.validation["high"]["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2))) and fit.warnings == []


def test_years_that_are_added_for_validation_are_run_only_around_the_answer():
    calls, values = [], observed().values

    def fitted(count, **settings):
        def model(x):
            calls.append(count)
            return line(x)[:count]

        series = so.Series(values[:count], keys=T[:count], **settings)
        return so.calibrate(model, SPACE, series, seed=1, path="s.db", revise=True)

    first, second = fitted(25), fitted(40, validation=(26, 40))
    assert second.x == first.x and second.validation["observed"]["n"] == 15 and 0 < calls.count(40) <= 11


def test_no_share_is_held_where_the_noise_or_the_interval_is_unknown():
    both = {"head": observed(sigma="estimate"), "flow": observed(3, sigma="estimate", validation=True)}
    fit = so.calibrate(lambda x: {"head": line(x), "flow": line(x | {"load": 3})}, SPACE, both, seed=1)
    assert np.isnan(fit.validation["flow"]["held"])

    space = SPACE | {"late": (0, 5)}  # which acts only on rows that are held out
    fit = so.calibrate(lambda x: line(x) + x["late"] * (T > 30), space, observed(validation=(31, 40)), seed=1)
    assert np.isnan(fit.validation["observed"]["held"]) and np.isinf(fit.band()[1]).tolist() == (T > 30).tolist()


def test_a_held_out_output_that_does_not_match_is_named():
    both = {"low": observed(), "high": observed(3, validation=True)}
    fit = so.calibrate(lambda x: line(x)[: 40 if x["load"] == 1 else 7], SPACE, both, experiments=EXPERIMENTS, seed=1)
    assert "40 observations but 7 predictions" in fit.warnings[0]


def test_something_must_be_left_to_fit():
    with pytest.raises(so.InvalidValue, match="All the observations are held out"):
        so.calibrate(line, SPACE, observed(validation=True))


def test_the_commands_show_what_is_held_out(cli):
    Path("line.py").write_text("def line(x):\n    return {'t': [0, 9], 'y': [0, 9 * x['a']]}\n")
    Path("y.csv").write_text("t,y\n1,2.1\n2,3.9\n3,6.1\n4,9\n5,11\n6,-1\n")
    Path("s.toml").write_text(
        """seed = 1
        parameters = { a = [0, 5] }
        simulator = { model = { name = "python", function = "line.py:line" } }
        observations = { file = "y.csv", column = "y", key = "t", period = [1, 5], validation = [4, 5] }"""
    )
    assert "3 of 5 rows in use, 2 held out" in cli("check", "s.toml")[1]
    fit = json.loads(cli("run", "s.toml", "--json")[1])
    assert fit["validation"]["y"]["bias"] == pytest.approx(4.5 * fit["x"]["a"] - 10)
    cli("export", "s.toml", "fit.csv", "--fit")
    rows = csv.DictReader(Path("fit.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [(row["used"], row["held_out"]) for row in rows] == [("1", "0")] * 3 + [("0", "1")] * 2


def test_the_warning_of_rows_that_are_not_scored_names_their_series():
    Path("wells.csv").write_text("t,north,south\n" + "".join(f"{t},{2 + t / 3},{2 + t / 4}\n" for t in T))
    wells = so.Series.read("wells.csv", ["north", "south"], key="t", validation=(26, 40))
    fit = so.calibrate(lambda x: {"north": (T, line(x)), "south": (T[:30], line(x)[:30])}, SPACE, wells, seed=1)
    assert any("does not reach 31 for south," in warning for warning in fit.warnings)


def test_a_posterior_predicts_a_named_output_for_the_fitted_experiments():
    def model(x):
        return {"y": line(x), "first": line(x)[0]}

    both = {"low": {"y": observed(sigma=0.2)}, "high": {"y": observed(3, validation=True)}}
    post = so.calibrate(model, SPACE, both, experiments=EXPERIMENTS, seed=1).sample(model, budget=24)
    design = np.column_stack([np.ones(len(T)), T])
    first = design[0] @ np.linalg.lstsq(design, observed().values, rcond=None)[0]
    stderr = 0.2 * np.sqrt(design[0] @ np.linalg.inv(design.T @ design) @ design[0])
    found = post.predict("first")
    assert (found.value, found.stderr) == pytest.approx((first, stderr), abs=stderr / 10)
    assert "The prediction is of low alone." in found.warnings[0]
    with pytest.raises(so.InvalidValue, match="makes no runs of high"):
        post.predict("high: first")
