"""Studies that release 1.1 stored open whole, and go on.

That release wrote the fixtures, by running this file as a script. A released format's fixtures are never written again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from storage.stored_studies import MEASURED, TIMES, decay, summary

import stochopt as so

FIXTURES = Path(__file__).parent / "fixtures" / "format-2"
SPACE = {"a": (0, 10), "k": so.Real(0.01, None, log=True, unit="1/s"), "c": (-1, 1), "half": so.Derived("log(2) / k")}
START = {"a": 1, "k": 1}
DOSES = {"low": {"dose": 1}, "high": {"dose": 2}}
MIXED = {"a": (0, 1), "n": so.Integer(1, 4), "kind": so.Choice(["flat", "steep"])}


def dosed(x):
    return TIMES, x["dose"] * decay(x)


def two_goals(x):
    return [x["a"] + x["n"], np.nan if x["a"] > 0.9 else x["a"] * x["n"] * len(x["kind"])]


def analysed(path):
    def model(x):
        return {"y": decay(x), "peak": x["a"] + x["c"]}

    options = {"x0": START, "sigma": 0.05, "stop": "converged", "seed": 1, "path": path}
    fit = so.calibrate(model, SPACE | {"k": (0.1, 3)}, {"y": MEASURED}, **options)
    fit.sample(model, budget=30)
    fit.sensitivity(model, budget=12)
    fit.profile(model, parameters="k").run()


def revised(path):
    """It ends with one experiment of a trial told, and the other not."""
    observed = {name: so.Series(x["dose"] * MEASURED, keys=TIMES, sigma="estimate") for name, x in DOSES.items()}
    options = {"experiments": DOSES, "x0": START, "seed": 1, "path": path}
    so.calibrate(dosed, SPACE, observed, budget=6, **options)
    study = so.Calibration(SPACE | {"c": 0.0}, observed, budget=50, constraints=["k <= a"], revise=True, **options)
    for names in [DOSES] * 9 + [["low"]]:
        trial = study.ask()
        for name in names:
            study.tell(trial, dosed(study.jobs(trial)[name]), experiment=name)


def front(path):
    so.pareto(two_goals, MIXED, {"cost": "minimize", "gain": "maximize"}, budget=20, seed=1, path=path)


def noisy(path):
    rng = np.random.default_rng(1)
    so.maximize(lambda x: rng.normal() - x @ x, [(-2, 3)] * 2, noisy=True, budget=60, seed=1, path=path)


STORED = {store.__name__: store for store in (analysed, revised, front, noisy)}


def opened(name, folder=".", **settings):
    return (so.Calibration if name in ("analysed", "revised") else so.Study).open(
        Path(folder, f"{name}.db"), **settings
    )


def as_data(result):
    extras = {"front": [[trial.id, *trial.objectives] for trial in getattr(result, "front", ())]}
    return json.loads(json.dumps(summary(result) | extras, default=np.ndarray.tolist).replace("NaN", "null"))


@pytest.mark.parametrize("name", STORED)
def test_it_opens_whole_and_is_left_as_it_was(name):
    shutil.copy(FIXTURES / f"{name}.db", ".")
    found, expected = as_data(opened(name).result()), json.loads((FIXTURES / f"{name}.json").read_text())
    assert (found.pop("stderr") or {}) == pytest.approx(expected.pop("stderr") or {}, rel=1e-6)
    assert found == expected and Path(f"{name}.db").read_bytes() == (FIXTURES / f"{name}.db").read_bytes()


@pytest.mark.parametrize("name", ["front", "noisy"])
def test_it_goes_on_when_its_budget_grows(name):
    shutil.copy(FIXTURES / f"{name}.db", ".")
    study = opened(name, budget=100)
    assert study.ask().id == len(study.trials) - 1 >= 20


def test_a_half_told_trial_needs_only_its_other_experiment():
    shutil.copy(FIXTURES / "revised.db", ".")
    study = opened("revised")
    (trial,) = study.pending
    assert list(study.jobs(trial)) == ["high"] and "superseded" in {trial.status for trial in study.trials}
    study.tell(trial, dosed(study.jobs(trial)["high"]), experiment="high")
    assert trial.status == "done" and study.ask().x["c"] == 0


def test_what_followed_the_fit_is_still_there():
    shutil.copy(FIXTURES / "analysed.db", ".")
    fit = opened("analysed").result()
    assert fit.predict("peak").value == pytest.approx(fit.x["a"] + fit.x["c"])
    so.write_report(fit, "report.html")
    assert all(title in Path("report.html").read_text(encoding="utf-8") for title in ("Posterior", "Sensitivity"))


if __name__ == "__main__":
    FIXTURES.mkdir()
    for name, store in STORED.items():
        store(FIXTURES / f"{name}.db")
        (FIXTURES / f"{name}.json").write_text(json.dumps(as_data(opened(name, FIXTURES).result())) + "\n")
