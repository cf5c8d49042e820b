"""Studies that release 1.0 stored open whole, and go on."""

import gc
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from storage.stored_studies import decay, finish, summary
from support import crossed, long_but, needs_posix

import stochopt as so

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
FINISHED = [name for name in EXPECTED if not name.endswith("pending")]
each_study = pytest.mark.parametrize("name", EXPECTED)
ONE_OF_EACH_KIND = ["zigzag", "cma-es-pending", "auto", "noisy-pending", "stalled", "fit-pending", "fit-sigma"]


def copy(name, folder="."):
    for file in (f"{name}.toml", f"{name}.db", "decay.csv"):
        shutil.copy(FIXTURES / file, folder)
    return so.Case.read(Path(folder, f"{name}.toml"))


def query(path, sql):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(sql).fetchall()


def assert_as_stored(result, name):
    found, expected = summary(result), dict(EXPECTED[name])
    if name == "fit-huber-pending":  # release 1.0 had no error bars for it yet
        del found["stderr"], found["flags"], expected["stderr"], expected["flags"]
    assert (found.pop("stderr", None) or {}) == pytest.approx(expected.pop("stderr", None) or {}, rel=1e-9)
    assert found == expected


@crossed(name=EXPECTED, method=[None, "as in the file"])
def test_it_opens_whole_before_and_after_its_migration(name, method, caplog):
    case = copy(name)
    before = case.database.read_bytes()
    study = case.study() if method else case.study(method=None)
    assert_as_stored(study.result(), name)
    assert case.database.read_bytes() == before
    study.ask(0)  # any write migrates it
    assert query(case.database, "PRAGMA user_version") == [(3,)]
    assert_as_stored(study.result(), name)
    assert_as_stored(case.study().result(), name)
    assert not caplog.text


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_study_stays_finished(name, caplog):
    case = copy(name)
    assert so.Study.open(case.database).done and case.study().done and case.study().ask(5) == []
    run = so.calibrate if case.observed else so.maximize if case.direction == "maximize" else so.minimize
    assert_as_stored(
        run(
            pytest.fail,
            case.space,
            *[case.observed] * bool(case.observed),
            **case.settings,
            path=case.database,
        ),
        name,
    )
    assert not caplog.text


@pytest.mark.parametrize("name", long_but(EXPECTED, quick=ONE_OF_EACH_KIND))
def test_it_goes_on_when_its_budget_grows(name, caplog):
    case, stored = copy(name), EXPECTED[name]
    study = case.study(budget=case.settings["budget"] + 20)
    finish(name, study)
    result = study.result()
    assert [trial.x for trial in result.trials[: len(stored["trials"])]] == [row[0] for row in stored["trials"]]
    if name in ("fit-sigma", "stalled"):  # its method had ended, or its rule was met
        assert result.nfev == stored["nfev"]
    else:
        assert result.nfev > len(stored["trials"]) and caplog.text.count("code has changed") == 1
    if name.startswith("fit"):
        assert result.fun <= stored["fun"] and np.isfinite(list(result.stderr.values())).all()


def test_the_tree_of_auto_becomes_its_name():
    case = copy("fit")
    case.study().ask(0)
    assert query(case.database, "SELECT json FROM request WHERE name = 'method'") == [
        ('{"request": {"name": "auto"}}',)
    ]
    assert so.Calibration.open(case.database).result().stderr == pytest.approx(EXPECTED["fit"]["stderr"])
    assert {trial.purpose for trial in case.study().trials} == {"search", "error bars"}


def test_a_migrated_file_has_the_tables_of_a_new_one():
    def layout(path):
        tables = [name for (name,) in query(path, "SELECT name FROM sqlite_master ORDER BY name")]
        return {name: query(path, f"PRAGMA table_info({name})") for name in tables}

    copy("fit").study().ask(0)
    so.Study([(0, 1)], path="new.db")
    assert layout("fit.db") == layout("new.db")


@crossed(name=["fit", "fit-pending", "noisy", "zigzag-pending"], migrated=[False, True])
def test_reading_never_writes(name, migrated, cli):
    commands = (
        ["status"],
        ["status", "--json"],
        ["pending"],
        ["export", "trials.csv"],
        ["report", "report.html"],
    )
    with tempfile.TemporaryDirectory(dir="/tmp" if os.name == "posix" else None, ignore_cleanup_errors=True) as folder:
        case = copy(name, folder)
        if migrated:
            case.study().ask(0)
        before = {file.name: file.read_bytes() for file in Path(folder).iterdir()}
        printed = [cli(verb, case.path, *rest) for verb, *rest in commands]
        assert [status for status, *_ in printed] == [0] * 5
        assert json.loads(printed[1][1]).get("stderr", {}) == pytest.approx(EXPECTED[name]["stderr"] or {}, rel=1e-9)
        assert {file.name: file.read_bytes() for file in Path(folder).iterdir()} == before
        if os.name == "posix":
            assert (
                in_a_read_only_folder(folder, lambda: [cli(verb, case.path, *rest) for verb, *rest in commands[:3]])
                == printed[:3]
            )


def in_a_read_only_folder(folder, action):
    user = os.geteuid()
    os.chmod(folder, 0o555)
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        assert not os.access(folder, os.W_OK, effective_ids=True)
        return action()
    finally:
        os.seteuid(user)
        os.chmod(folder, 0o755)


@needs_posix
@pytest.mark.parametrize("statement", long_but([3, 8, 14, 22, 36], quick=[14]))
def test_a_migration_that_is_killed_leaves_a_file_that_opens(statement):
    case = copy("fit-pending")
    dying = """
import itertools, os, sys, stochopt as so
from stochopt.engine.study import engine_of
study, count = so.Study.open(sys.argv[1]), itertools.count()
db = engine_of(study).database._db
db.execute("PRAGMA cache_size = 1")  # so that changed pages reach the file before the commit
db.set_trace_callback(lambda sql: next(count) == int(sys.argv[2]) + 8 and os.kill(os.getpid(), 9))
study.ask(0)
"""
    assert subprocess.run([sys.executable, "-c", dying, case.database, str(statement)]).returncode == -9
    assert_as_stored(case.study().result(), "fit-pending")
    assert query(case.database, "PRAGMA integrity_check") == [("ok",)]
    finish("fit", case.study())


def test_a_refused_change_does_not_migrate():
    case = copy("fit")
    before = case.database.read_bytes()
    with pytest.raises(ValueError, match="seed was 1"):
        case.study(seed=2)
    study = case.study()
    with pytest.raises(ValueError, match="never handed out"):
        study.fail(999)
    assert case.database.read_bytes() == before
    assert_as_stored(study.result(), "fit")


def test_a_reader_follows_a_migration_by_another_process():
    case = copy("fit-pending")
    reader, writer = case.study(), case.study()
    trial = reader.trials[0]
    finish("fit", writer)
    assert len(trial.predictions) == 20 and repr(reader.result()) == repr(writer.result())


def test_an_old_profile_costs_no_run():
    case = copy("fit")
    shutil.copytree(FIXTURES / "fit.profile", "fit.profile")
    expected = json.loads((FIXTURES / "profile.json").read_text())["k"]
    assert case.study().result().profile(pytest.fail, parameters="k").run()["k"] == pytest.approx(expected, rel=1e-4)
    gc.collect()  # Windows deletes no file that a study still has open
    shutil.rmtree("fit.profile")
    fit = case.study().result()
    assert fit.profile(pytest.fail, parameters="k").run()["k"] == pytest.approx(expected, rel=1e-4)
    assert fit.nfev == EXPECTED["fit"]["nfev"] and not Path("fit.profile").exists()
    assert fit.profile(decay, parameters="a").run()["a"] == pytest.approx(fit.intervals()["a"], rel=1e-3)
