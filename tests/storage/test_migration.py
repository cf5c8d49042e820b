"""Every study of formats 1 and 2 can be revised, and a migration is all or nothing."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import attrs
import numpy as np
import pytest
from storage.stored_studies import summary
from storage.studies_of_1_1 import logged_runs, opened
from support import long_but, needs_posix

import stochopt as so
from stochopt.storage import codec

FIXTURES = Path(__file__).parent / "fixtures"
NAMES_IN_FORMAT_1 = json.loads((FIXTURES / "format-1" / "expected.json").read_text())
STUDIES = [f"format-1/{name}" for name in NAMES_IN_FORMAT_1]
STUDIES += sorted(f"format-2/{file.stem}" for file in (FIXTURES / "format-2").glob("*.db"))


@pytest.fixture(autouse=True)
def run_log(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("RUN_LOG", str(tmp_path_factory.mktemp("log") / "runs.log"))


def copy(study):
    folder, name = study.split("/")
    for file in (FIXTURES / folder).iterdir():
        if file.stem in (name, "decay", "commented") and file.is_file():
            shutil.copy(file, ".")
    return name


def open_with(name, more_constraints=(), **settings):
    if Path(f"{name}.toml").exists():
        case = so.Case.read(f"{name}.toml")
        return attrs.evolve(case, settings=case.settings | {"constraints": list(more_constraints)}).study(**settings)
    kind = so.Calibration if has_observations(name) else so.Study
    return kind.open(f"{name}.db", **settings, **({"constraints": more_constraints} if more_constraints else {}))


def has_observations(name):
    with closing(sqlite3.connect(f"{name}.db")) as db:
        return bool(db.execute("SELECT 1 FROM observations").fetchone())


def trials_of(study):
    """To twelve digits, since a later release may round a value differently."""
    text = json.dumps(summary(study.result())["trials"], default=np.ndarray.tolist)
    return json.loads(text, parse_float=lambda digits: f"{float(digits):.12g}")


@pytest.mark.parametrize(
    "study", long_but(STUDIES, quick=[study for study in STUDIES if not study.startswith("format-1")])
)
def test_a_revision_finds_the_runs_of_every_trial(study, caplog):
    """A constraint that every point meets changes nothing, but each result is worked out again."""
    name = copy(study)
    before = trials_of(open_with(name))
    formulas = ["k <= a"] if name == "revised" else []
    assert trials_of(open_with(name, [*formulas, lambda x: -1], revise=True)) == before
    assert "The study is revised" in caplog.text and logged_runs() == []


@needs_posix
@pytest.mark.parametrize("statement", long_but([5, 25, 45, 60, 80, 100], quick=[45]))
def test_a_migration_from_format_2_that_is_killed_leaves_a_file_that_opens(statement):
    name = copy("format-2/experiments")
    before = trials_of(opened(name))
    dying = """
import itertools, os, sys, stochopt as so
from stochopt.engine.study import engine_of
study, count = so.Study.open(sys.argv[1]), itertools.count()
db = engine_of(study).database._db
db.execute("PRAGMA cache_size = 1")  # so that changed pages reach the file before the commit
db.set_trace_callback(lambda sql: next(count) == int(sys.argv[2]) and os.kill(os.getpid(), 9))
study.ask(0)
"""
    assert subprocess.run([sys.executable, "-c", dying, f"{name}.db", str(statement)]).returncode == -9
    assert trials_of(opened(name)) == before
    opened(name).ask(0)
    assert trials_of(opened(name)) == before


def test_a_result_that_release_1_1_rescued_enters_the_study():
    name = copy("format-2/offered")
    with closing(sqlite3.connect(f"{name}.db")) as db:
        id, point = db.execute("SELECT id, point FROM trials WHERE status = 'pending'").fetchone()
    text, arrays = codec.encode([([], id, point, 1.25, None, None, None, None, None, False, None)])
    Path(f"{name}.db-unsaved").mkdir()
    Path(f"{name}.db-unsaved/a.results").write_bytes(text.encode() + b"\n" + arrays)
    assert so.Study.open(f"{name}.db").trials[id].value == 1.25
