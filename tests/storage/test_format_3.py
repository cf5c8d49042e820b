"""Studies of format 3 open whole, and go on. Running this file as a script wrote the fixtures.

A released format's fixtures are never written again.
"""

import json
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import attrs
import numpy as np
import pytest
from storage import studies_of_1_1 as simulated
from storage import studies_of_1_2 as ensembles
from storage import test_format_2 as in_python

import stochopt as so
from stochopt.core.records import Records
from stochopt.engine.findings import Finding
from stochopt.storage.database import Database
from stochopt.storage.runs import Call, Run, RunOutput, RunResult, Source, run_key
from stochopt.storage.schema import ResultRow, TrialRow
from stochopt.tables.reading import Reading

FIXTURES = Path(__file__).parent / "fixtures" / "format-3"
IN_PYTHON = list(in_python.STORED)
SIMULATED = ["chain", "predicted"]
ENSEMBLES = ["field", "unfinished"]


@pytest.fixture(autouse=True)
def with_fixtures(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("RUN_LOG", str(tmp_path_factory.mktemp("log") / "runs.log"))
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)


def reading(name):
    study = in_python.opened(name) if name in IN_PYTHON else simulated.opened(name)
    return in_python.as_data(study.result())


@pytest.mark.parametrize("name", IN_PYTHON + SIMULATED)
def test_it_opens_whole_and_is_left_as_it_was(name):
    found, expected = reading(name), json.loads(Path(f"{name}.json").read_text())
    assert (found.pop("stderr") or {}) == pytest.approx(expected.pop("stderr") or {}, rel=1e-6)
    assert found == expected
    assert Path(f"{name}.db").read_bytes() == (FIXTURES / f"{name}.db").read_bytes()


@pytest.mark.parametrize("name", ENSEMBLES)
def test_an_ensemble_opens_whole(name):
    found, expected = ensembles.reading(name), json.loads(Path(f"{name}.json").read_text())
    assert found["facts"] == expected["facts"]
    assert found["figures"] == pytest.approx(expected["figures"], rel=1e-6)


def test_an_unfinished_ensemble_goes_on_from_its_stored_runs():
    before = ensembles.reading("unfinished")["facts"]
    assert before[-1][0] == "pending"
    fit = so.Case.read("unfinished.toml").run()
    after = ensembles.reading("unfinished")["facts"]
    assert fit.nfev == ensembles.BUDGET - 1  # the pending trial is left to whoever asked for it
    assert after[: len(before)] == before


@pytest.mark.parametrize("name", SIMULATED)
def test_its_runs_are_found_by_their_keys(name):
    before = simulated.opened(name).result()
    simulated.edit(f"{name}.toml", 'key = "t"\nsigma', 'key = "t"\nweight = 0.25\nsigma')
    after = so.Case.read(f"{name}.toml").study(revise=True).result()
    assert (after.nfev, after.x, 4 * after.fun) == (before.nfev, before.x, pytest.approx(before.fun))


def test_its_predictions_cost_no_run(cli):
    assert json.loads(cli("predict", "predicted.toml", "--json")[1])["nfev"] == 0


def test_a_revision_changes_no_fact():
    def facts():
        with closing(sqlite3.connect("chain.db")) as db:
            return [
                set(db.execute(f"SELECT * FROM {table}")) for table in ("trials", "runs", "request", "observations")
            ]

    before = facts()
    simulated.edit("chain.toml", "a = [0, 2.8]", "a = 2")
    so.Case.read("chain.toml").study(revise=True)
    after = facts()
    assert after[:2] == before[:2] and after[2] > before[2] and after[3] == before[3]


def test_it_holds_a_run_of_100_000_parameters_once():
    point = np.random.default_rng(1).normal(size=100_000)
    key = run_key(0, {f"K[{i}]": value for i, value in enumerate(point.tolist())}, 1, None)
    result = RunResult(outputs=(RunOutput(Source(name="heads"), Reading(np.arange(5.0))),))
    database = Database("large.db", create=True)
    with database.transaction(write=True):
        database.add_trials([TrialRow(0, point.tobytes(), "method", 0, "search", 1)])
        database.write_results({0: ResultRow(1, "done", value=1.0)})
        database.add_run(Run(key, 0, Call(1, 0, None, "", 1), result))
    database = Database("large.db", create=False)
    with database.transaction(write=False):
        assert database.news().rows[0].point == point.tobytes()
        assert database.runs_under(key)[0].result.outputs[0].reading.values.tolist() == [0, 1, 2, 3, 4]
    assert Path("large.db").stat().st_size < 1.1 * point.nbytes


def test_a_finding_keeps_its_name_and_gets_defaults_for_new_fields():
    @attrs.frozen
    class Stencil(Finding):
        stored_name = "a plugin: stencil"
        width: float

    @attrs.frozen
    class Renamed(Finding):
        stored_name = "a plugin: stencil"
        width: float
        depth: list[int] = attrs.Factory(list)

    database = Database("analysed.db", create=False)
    with database.transaction(write=True):
        findings = database.news().findings
        database.write_findings(Records(findings | {Stencil: Stencil(2.5)}))
    so.Calibration.open("analysed.db", budget=500, stop=[]).ask()
    database.forget()
    with database.transaction(write=False):
        findings = database.news().findings
    assert findings.find(Renamed) == Renamed(2.5, []) and "Stencil" in findings


def store():
    os.environ["RUN_LOG"] = os.path.join(tempfile.mkdtemp(), "runs.log")
    FIXTURES.mkdir()
    os.chdir(FIXTURES)
    for file, text in simulated.SHARED_FILES.items():
        Path(file).write_text(text)
    for name in IN_PYTHON:
        in_python.STORED[name](f"{name}.db")
    for name in SIMULATED:
        simulated.STORERS[name]()
    for name in IN_PYTHON + SIMULATED:
        Path(f"{name}.json").write_text(json.dumps(reading(name)) + "\n")
    ensembles.store()
    for name in ENSEMBLES:
        Path(f"{name}.json").write_text(json.dumps(ensembles.reading(name)) + "\n")


if __name__ == "__main__":
    store()
