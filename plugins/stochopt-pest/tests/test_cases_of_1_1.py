"""Cases that release 1.1 stored open whole, and go on."""

import json
import os
import shutil
from pathlib import Path

import pytest
from cases import edit, needs_sh
from cases_of_1_1 import BUDGETS, FIXTURES, portable_environment, reading

import stochopt as so

pytestmark = [needs_sh, pytest.mark.parametrize("name", BUDGETS)]


@pytest.fixture(autouse=True)
def in_a_copy(name, tmp_path, monkeypatch):
    for variable, value in portable_environment(tmp_path).items():
        monkeypatch.setenv(variable, value)
    monkeypatch.chdir(shutil.copytree(FIXTURES / name, tmp_path / "case"))


def runs_made():
    return len(Path(os.environ["RUN_LOG"]).read_text().splitlines())


def files_here():
    return {file.name: file.read_bytes() for file in Path().iterdir()}


def stored(name):
    return json.loads((FIXTURES / f"{name}.json").read_text())


def assert_as_stored(fit, name):
    found, expected = reading(fit), stored(name)
    assert found.pop("stderr") == pytest.approx(expected.pop("stderr"), rel=1e-6)
    assert found == expected


def test_it_opens_whole_with_no_run_and_no_write(name):
    before = files_here()
    assert_as_stored(so.Case.read("case.pst").stored_study().result(), name)
    assert files_here() == before
    assert runs_made() == 0


def test_it_stays_finished_and_writes_the_same_parameters(name):
    parameters = Path("case.par").read_text()
    Path("case.par").unlink()
    assert_as_stored(so.Case.read("case.pst").run(), name)
    assert Path("case.par").read_text() == parameters
    assert runs_made() == 0


def test_it_goes_on_from_its_runs_after_a_revision(name):
    expected = stored(name)
    edit(Path("case.pst"), "y2 2.86", "y2 2.89")
    with pytest.raises(so.InvalidValue):
        so.Case.read("case.pst").run()
    fit = so.Case.read("case.pst").run(budget=expected["nfev"] + 30, revise=True)
    kept = [[trial.x, trial.status] for trial in fit.trials[: expected["nfev"]]]
    assert kept == [[x, status] for x, status, *_ in expected["trials"]]
    assert runs_made() == fit.nfev - expected["nfev"] > 0
    assert fit.predictions[1] > expected["predictions"][1]


def test_it_takes_a_larger_budget_and_repeats_no_run(name):
    expected = stored(name)
    fit = so.Case.read("case.pst").run(budget=BUDGETS[name] + 12)
    assert reading(fit)["trials"][: expected["nfev"]] == expected["trials"]
    assert runs_made() == fit.nfev - expected["nfev"]
    assert fit.x == pytest.approx(expected["x"], rel=1e-3)
