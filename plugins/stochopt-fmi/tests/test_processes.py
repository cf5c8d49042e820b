"""Crashes, hangs, workers that share no disk, and temporary folders."""

import json
import pickle
import signal
import time
from pathlib import Path

import pytest
from room import write
from stochopt_fmi import FMU

CRASH, HANG, PRINT = 1, 2, 5
STUDY = """
seed = 1
budget = 10
[parameters]
k = {{ low = 0.1, high = 3, start = 2.9 }}
limit = 2.89
fault = {fault}
[simulator]
model = {{ name = "fmu", file = "Tank.fmu" }}
{timeout}
[observations]
file = "levels.csv"
column = "level"
key = "time"
"""
RUN = """
import json, stochopt as so
fit = so.Case.read("study.toml").run()
print(json.dumps({"k": fit.x["k"], "failed": [trial.reason for trial in fit.trials if trial.value is None]}))
"""


def wait_until_empty(folder):
    """The keeper of a folder removes it just after its owner has ended."""
    for _ in range(600):
        if not any(folder.iterdir()):
            return
        time.sleep(0.1)
    pytest.fail(f"{list(folder.iterdir())} were left behind")


@pytest.mark.parametrize(
    ("fault", "timeout", "reason"), [(CRASH, "", "died"), (HANG, "timeout = 5", "timed out")], ids=["crash", "hang"]
)
def test_a_fault_fails_only_its_trial_and_leaves_no_folder(tank, python, temporary, fault, timeout, reason):
    Path("study.toml").write_text(STUDY.format(fault=fault, timeout=timeout))
    outcome = json.loads(python("-c", RUN))
    assert [reason in failure for failure in outcome["failed"]] == [True, True]  # the start, and its one retry
    assert outcome["k"] == pytest.approx(0.7, rel=0.1)
    wait_until_empty(temporary)


def test_what_the_fmu_prints_stays_out_of_the_json(tank, python):
    Path("study.toml").write_text(STUDY.format(fault=PRINT, timeout=""))
    assert json.loads(python("-u", "-m", "stochopt", "run", "study.toml", "--json"))["nfev"] > 0


def test_a_worker_needs_no_files_unpacks_once_and_may_be_killed(tank, python, temporary):
    write("inflow.csv", time=[0, 4], inflow=[2, 2])
    Path("model.pickle").write_bytes(pickle.dumps(FMU(tank, inputs="inflow.csv")))
    tank.unlink()
    Path("inflow.csv").unlink()
    worker = """
import os, pathlib, pickle, signal, tempfile
stamps = set()
for _ in range(3):
    level = pickle.loads(pathlib.Path("model.pickle").read_bytes())({})["level"][-1]
    stamps |= {(file, file.stat().st_mtime_ns) for file in pathlib.Path(tempfile.gettempdir()).rglob("*.xml")}
print(round(level, 4), len(stamps), flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert python("-c", worker, status=-signal.SIGKILL).split() == ["2.0", "1"]
    wait_until_empty(temporary)


def test_loading_the_plugin_does_not_import_fmpy(python):
    assert python("-c", "import sys, stochopt_fmi; print('fmpy' in sys.modules)").strip() == "False"
