"""The law of held-out observations: a fit is that of the fitted rows alone, however the others are kept from it.

Each problem is a straight line, given once as people have it (more rows than are wanted, a model whose keys are
shifted, a formula of its columns) and worked out once by hand. As a script it takes a range of draws.
"""

import random
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from revisable_studies import as_toml
from scipy import stats
from support import long_but

import stochopt as so

DAYS, PERIOD, WARMUP = 60, (5, 54), 3
MODEL = """\
import numpy as np

def simulate(x):
    with open(__file__ + ".calls", "a") as calls:
        calls.write("%s\\n" % x.get("gain", 1))
    days = np.arange(-3.0, 64.0)
    return {{"t": {keys}, "base": np.full(len(days), x["a"]), "rise": x.get("gain", 1) * x["b"] * days / 8,
            "y": x["a"] + x.get("gain", 1) * x["b"] * days}}
"""
AS_KEYS = {
    "numbers": "{} * 0.5",
    "dates": "np.datetime64('2020-02-01') + ({}).astype(int)",
    "digits": "np.array([float(str(day).replace('-', '')) for day in np.datetime64('2020-02-01') + ({}).astype(int)])",
}


def key_of(day, kind):
    date = str(np.datetime64("2020-02-01") + np.timedelta64(day, "D"))
    return {"numbers": day * 0.5, "dates": date, "digits": int(date.replace("-", ""))}[kind]


class Problem:
    def __init__(self, seed, folder):
        dice, rng = random.Random(seed), np.random.default_rng(seed)
        self.folder, self.kind = folder, dice.choice(list(AS_KEYS))
        self.way = dice.choice(["range", "range", "table", "experiment"])  # in which rows are held out
        self.sigma = dice.choice([None, 0.4, "estimate"])
        self.shift, self.has_formula = dice.choice([0, 1, -2]), dice.random() < 0.5
        self.has_max_gap, self.workers = dice.random() < 0.5, dice.choice([1, 1, 1, 2])
        self.first_held_out = dice.randint(25, 40)
        self.days = np.arange(DAYS)
        self.gains = np.where((self.days >= self.first_held_out) & (self.way == "experiment"), 2.0, 1.0)
        scatter = np.where(self.days >= self.first_held_out, 0.8, 0.4)  # so that some fall outside their intervals
        self.values = 3 + self.gains * 0.2 * self.days + scatter * rng.normal(size=DAYS)
        self.values[: PERIOD[0] + WARMUP] = self.values[PERIOD[1] + 1 :] = 1000  # they would ruin any fit
        self.values[dice.choice([20, 45])] = np.nan

    def rows(self, first, last):
        return (self.days >= first) & (self.days <= last) & ~np.isnan(self.values)

    def table(self, first, last, **more):
        entry = {"file": "observed.csv", "column": "y", "key": "t", "name": "y"}
        entry["period"] = [key_of(first, self.kind), key_of(last, self.kind)]
        entry["output"] = {"formula": "base + 8 * rise"} if self.has_formula else {"column": "y"}
        if self.shift:
            entry["key_offset"] = -0.5 * self.shift if self.kind == "numbers" else f"{-self.shift} days"
        if self.has_max_gap:
            entry["max_gap"] = 0
        if self.sigma is not None:
            entry["sigma"] = self.sigma
        return entry | more

    def run(self, **changes):
        keys = AS_KEYS[self.kind].format(f"(days + {self.shift})")
        (self.folder / "line.py").write_text(MODEL.format(keys=keys))
        rows = [f"{key_of(day, self.kind)},{value!r}" for day, value in zip(range(DAYS), self.values.tolist())]
        (self.folder / "observed.csv").write_text("\n".join(["t,y", *rows]))
        study = {"seed": 1, "stop": "converged", "workers": self.workers, "executor": "threads"}
        study["parameters"] = {"a": [-10, 10], "b": [-2, 2]}
        study["simulator"] = {"model": {"name": "python", "function": "line.py:simulate"}}
        fitted = self.table(PERIOD[0], self.first_held_out - 1, warmup=WARMUP)
        held_out = self.table(self.first_held_out, PERIOD[1], validation=True, name="later")
        if self.way == "range":
            study["observations"] = self.table(*PERIOD, warmup=WARMUP, validation=held_out["period"])
        elif self.way == "table":
            study["observations"] = [held_out, fitted]
        else:
            study["experiments"] = [
                {"name": "later", "inputs": {"gain": 2.0}, "observations": held_out},
                {"name": "y", "inputs": {"gain": 1.0}, "observations": fitted},
            ]
        (self.folder / "study.toml").write_text("".join(f"{key} = {as_toml(part)}\n" for key, part in study.items()))
        return so.Case.read(self.folder / "study.toml").run(progress=False, **changes)

    def calls(self):
        """The gain of each."""
        return [float(line) for line in (self.folder / "line.py.calls").read_text().split()]


def figures(observed, simulated):
    r, errors = stats.pearsonr(observed, simulated)[0], simulated - observed
    distance = np.linalg.norm([r - 1, simulated.std() / observed.std() - 1, simulated.mean() / observed.mean() - 1])
    return {
        "n": len(observed),
        "rmse": np.sqrt(np.mean(errors**2)),
        "bias": errors.mean(),
        "nse": 1 - np.sum(errors**2) / np.sum((observed - observed.mean()) ** 2),
        "kge": 1 - distance,
    }


def check(problem, fit):
    fitted = problem.rows(PERIOD[0] + WARMUP, problem.first_held_out - 1)
    held_out = problem.rows(problem.first_held_out, PERIOD[1])
    design, values = np.column_stack([np.ones(DAYS), problem.gains * problem.days]), problem.values
    exact, squares, *_ = np.linalg.lstsq(design[fitted], values[fitted], rcond=None)
    freedom = np.inf if problem.sigma == 0.4 else fitted.sum() - 2
    variance = 0.4**2 if problem.sigma == 0.4 else squares[0] / freedom
    covariance = variance * np.linalg.inv(design[fitted].T @ design[fitted])
    stderr, x = np.sqrt(np.diag(covariance)), np.array([fit.x["a"], fit.x["b"]])
    assert fit.converged and fit.nobserved == fitted.sum() and (np.abs(x - exact) < 0.05 * stderr).all()
    assert list(fit.stderr.values()) == pytest.approx(stderr, rel=0.01)

    simulated = design @ x
    (of_the_fit,), (of_validation,) = fit.series.values(), fit.validation.values()
    for found, rows in ((of_the_fit, fitted), (of_validation, held_out)):
        expected = figures(values[rows], simulated[rows])
        assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-9)
    spreads = np.sqrt(np.sum(design @ covariance * design, axis=1) + variance)
    distances = (np.abs(values - simulated) / (stats.t.ppf(0.975, freedom) * spreads))[held_out]
    assert np.mean(distances < 0.99) <= of_validation["held"] <= np.mean(distances < 1.01)


def obeys(seed, folder):
    problem = Problem(seed, folder)
    first = problem.run()
    check(problem, first)
    assert len(problem.calls()) - problem.calls().count(2.0) == len(first.trials)
    assert problem.calls().count(2.0) < len(first.trials)

    # Other held-out values, and another way to read the same numbers, change nothing and cost nothing.
    calls, problem.has_formula = problem.calls(), True
    problem.values[problem.first_held_out : PERIOD[1] + 1] += 0.3
    was_read_alike = "formula" in (folder / "study.toml").read_text()
    again = problem.run(revise=True)
    check(problem, again)
    if was_read_alike:
        assert again.x == first.x and again.stderr == first.stderr and problem.calls() == calls

    if problem.way != "experiment":
        problem.first_held_out += 6
        moved = problem.run(revise=True)
        check(problem, moved)
        assert [trial.status for trial in moved.trials[: len(again.trials)]] == [each.status for each in again.trials]


@pytest.mark.parametrize("seed", long_but(range(12), quick=range(4)))
def test_a_fit_is_that_of_its_fitted_rows_alone(seed, tmp_path):
    obeys(seed, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_an_ensemble_says_when_its_best_point_has_seen_the_held_out_rows(seed, tmp_path):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(8, 20))
    values = design @ rng.normal(size=20)

    def fitted(budget, **holding):
        observed = so.Series(values, keys=np.arange(8), sigma=0.1, name="y", **holding)
        space, settings = {"K": so.Field(20, mean=0, std=1)}, {"path": tmp_path / "study.db", "revise": True}
        return so.calibrate(lambda x: design @ x["K"], space, observed, budget=budget, seed=seed, **settings)

    fresh = fitted(100, validation=(4, 7))
    assert not any("too good" in warning for warning in fresh.warnings)
    assert not any("too good" in warning for warning in fitted(400).warnings)
    undone = fitted(400, validation=(4, 7))
    has_seen_them = undone.validation["y"]["rmse"] < fresh.validation["y"]["rmse"] / 4
    assert has_seen_them == any("too good" in warning for warning in undone.warnings)
    assert undone.validation["y"]["held"] == fresh.validation["y"]["held"]


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory() as folder:
            try:
                obeys(seed, Path(folder))
            except (Exception, pytest.fail.Exception) as error:
                print(seed, repr(error)[:300], flush=True)
