"""The Gaussian process, and several objectives."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, spatial, stats

import stochopt as so
from stochopt.numerics import emulator
from stochopt.numerics.distributions import log_expected_excess
from stochopt.numerics.fronts import hypervolume

BOTH = ["minimize", "minimize"]


def branin(x):
    return (
        (x[1] - 5.1 * x[0] ** 2 / 4 / np.pi**2 + 5 * x[0] / np.pi - 6) ** 2
        + 10 * (1 - 1 / 8 / np.pi) * np.cos(x[0])
        + 10
    )


@pytest.mark.parametrize("is_smooth", [False, True])
def test_the_emulators_gradient_and_left_out_errors(is_smooth):
    x = np.random.default_rng(0).normal(size=(15, 2))
    y, kernel = (
        np.column_stack([np.sin(2 * x[:, 0]), x.prod(axis=1)]),
        emulator.Kernel(np.log([0.8, 1.5, 0.01]), is_smooth),
    )
    model = emulator.Emulator(x, y, kernel, has_trend=True)
    slopes = optimize.approx_fprime(
        kernel.logs, lambda logs: emulator.Emulator(x, y, kernel._replace(logs=logs), True).evidence, 1e-6
    )
    assert model.gradient() == pytest.approx(slopes, abs=1e-3)
    assert model.errors_left_out()[0] == pytest.approx(
        y[0] - emulator.Emulator(x[1:], y[1:], kernel, True).mean(x[:1])[0]
    )


def test_the_expected_excess_is_the_normals():
    z = np.linspace(-6, 12, 37)
    assert log_expected_excess(z) == pytest.approx(np.log(stats.norm.pdf(z) + z * stats.norm.cdf(z)), abs=1e-3)


def test_branin_in_forty_runs():
    assert so.minimize(branin, [(-5, 10), (0, 15)], method="gaussian-process", budget=40, seed=1).fun < 0.397887 + 0.02


def test_eight_trials_at_once_are_distinct_and_useful():
    study = so.Study([(-5, 10), (0, 15)], method="gaussian-process", seed=1)
    for _ in range(5):
        trials = study.ask(8)
        assert len(trials) == 8 and spatial.distance.pdist([t.x for t in trials]).min() > 1e-3
        for trial in trials:
            study.tell(trial, branin(trial.x))
    assert study.result().fun < 0.5


def test_it_takes_integers_choices_constraints_and_failures():
    def f(x):
        value = (x["a"] - 2) ** 2 + abs(x["n"] - 3) + {"p": 2, "q": 0, "r": 1}[x["c"]]
        return np.nan if x["a"] < -3 else (value, [x["a"] - 1])

    space = {"a": (-5, 5), "n": so.Integer(0, 6), "c": so.Choice(list("pqr"))}
    result = so.minimize(f, space, method="gaussian-process", budget=50, seed=1)
    assert result.x == {"a": pytest.approx(1, abs=0.1), "n": 3, "c": "q"} and result.nfailed < 10


def test_under_noise_the_answer_is_the_models():
    rng = np.random.default_rng(1)
    result = so.minimize(
        lambda x: (x[0] - 1) ** 2 + rng.normal(0, 0.3),
        [(-3, 3)],
        method="gaussian-process",
        noisy=True,
        budget=60,
        seed=1,
    )
    assert result.x[0] == pytest.approx(1, abs=0.3)


@given(
    st.integers(2, 4).flatmap(
        lambda m: st.lists(st.lists(st.integers(0, 5), min_size=m, max_size=m), min_size=1, max_size=8)
    )
)
def test_the_hypervolume_counts_the_dominated_cells(rows):
    cells = np.indices([5] * len(rows[0])).reshape(len(rows[0]), -1).T
    assert (
        hypervolume(np.array(rows, float), np.full(len(rows[0]), 5.0))
        == (cells[:, None] >= rows).all(axis=2).any(axis=1).sum()
    )


def concave(x):
    return [x[0], (1 + 4 * np.sum((x[1:] - 0.4) ** 2)) - x[0] ** 2]


@pytest.mark.parametrize(("method", "budget"), [("auto", 80), ("nsga-ii", 1500)])
def test_a_concave_front_is_covered(method, budget):
    result = so.pareto(concave, [(0, 1)] * 3, BOTH, method=method, budget=budget, seed=1)
    assert 0.31 < result.hypervolume([1, 1]) <= 1 / 3


@pytest.mark.parametrize("method", ["auto", "nsga-ii"])
def test_a_front_with_a_maximum_constraints_and_failures_resumes_exactly(method):
    def f(x):
        return [np.nan, 0] if x[1] > 0.8 else ([x[0], -concave(x)[1]], [0.3 - x[0]])

    options = {"method": method, "seed": 1, "budget": 60}
    whole = so.pareto(f, [(0, 1)] * 2, ["minimize", "maximize"], **options)
    so.pareto(
        f,
        [(0, 1)] * 2,
        ["minimize", "maximize"],
        path="study.db",
        callback=lambda trial: trial.id == 44,
        **options,
    )
    resumed = so.pareto(f, [(0, 1)] * 2, ["minimize", "maximize"], path="study.db", **options)
    front = np.array([trial.objectives for trial in whole.front])
    assert np.array_equal(front, [trial.objectives for trial in resumed.front])
    assert front[0, 0] >= 0.3 and (np.diff(front, axis=0) > 0).all() and len(front) > 5


def test_what_needs_one_value_is_refused_by_name():
    with pytest.raises(so.ComponentError, match="'cma-es' needs one value"):
        so.Study([(0, 1)], direction=BOTH, method="cma-es")
    study = so.Study([(0, 1)], direction=BOTH)
    with pytest.raises(so.InvalidValue, match="2 objectives, but was told 3"):
        study.tell(trial := study.ask(), [1, 2, 3])
    assert trial.status == "pending"


def test_objectives_in_a_study_file(cli):
    Path("study.toml").write_text("""budget = 12
        [parameters]
        a = [0, 2]
        [simulator]
        command = ["{{python}}", "-I", "-S", "-c", "print('drag', {{a}} ** 2, 'lift', {{a}})"]
        [[objectives]]
        name = "drag"
        output = { pattern = 'drag (\\S+)' }
        [[objectives]]
        name = "lift"
        direction = "maximize"
        output = { pattern = 'lift (\\S+)' }""")
    front = json.loads(cli("run", "study.toml", "--json", "--workers", 2)[1])["front"]
    assert len(front) == 12 and all(each["objectives"] == [each["x"]["a"] ** 2, each["x"]["a"]] for each in front)
    assert cli("export", "study.toml", "front.csv", "--front")[0] == cli("report", "study.toml", "report.html")[0] == 0
    assert (
        Path("front.csv").read_text().startswith("id,status,drag,lift,a,")
        and "The front" in Path("report.html").read_text()
    )


def test_the_emulator_is_the_same_for_a_tight_cluster_far_from_the_origin():
    x = np.random.default_rng(1).random((40, 2))
    y, kernel = np.sin(3 * x[:, :1]) + x[:, 1:], emulator.Kernel(np.log([2, 2, 1e-11]))
    near, far = (emulator.Emulator(x + shift, y, kernel).mean(np.array([[0.5, 0.5]]) + shift) for shift in (0, 1e7))
    assert far == pytest.approx(near, abs=1e-5) and near == pytest.approx(np.sin(1.5) + 0.5, abs=5e-3)
