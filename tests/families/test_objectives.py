"""Several objectives."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import long_but

import stochopt as so

BOTH = ["minimize", "minimize"]


def concave(x):
    return [x[0], (1 + 4 * np.sum((x[1:] - 0.4) ** 2)) - x[0] ** 2]


@pytest.mark.parametrize(("method", "budget"), [pytest.param("auto", 80, marks=pytest.mark.long), ("nsga-ii", 1500)])
def test_a_concave_front_is_covered(method, budget):
    result = so.pareto(concave, [(0, 1)] * 3, BOTH, method=method, budget=budget, seed=1)
    assert 0.31 < result.hypervolume([1, 1]) <= 1 / 3


@pytest.mark.parametrize("method", long_but(["auto", "nsga-ii"], quick=["nsga-ii"]))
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
