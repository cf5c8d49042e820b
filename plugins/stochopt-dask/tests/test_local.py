"""Runs that start a cluster of their own."""

import json
import os
import signal
import stat
import sys
import time

import psutil
import pytest

import stochopt as so

STUDY = """
budget = 5
seed = 1
workers = 1
method = "random"
executor = {executor}
parameters.k = [0.0, 1.0]
simulator.command = ["{{{{python}}}}", "-S", "model.py", "{{{{k}}}}"]
"""
THIRD_RUN_HANGS = """
import os, sys, time
with open({runs!r}, "a") as file:
    file.write("x")
if os.path.getsize({runs!r}) == 3:
    open({hanging!r}, "w").close()
    time.sleep(600)
print(sys.argv[1])
"""


def test_a_cluster_keeps_to_loopback_replaces_a_stuck_worker_and_ends(tmp_path, wait_until_gone):
    ours, others, hosts = set(), set(psutil.Process().children(recursive=True)), set()

    def look(trial):
        for process in set(psutil.Process().children(recursive=True)) - others:
            ours.add(process)
            if trial.value is not None:
                hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")

    def f(x):
        if not (tmp_path / "stuck").exists():
            (tmp_path / "stuck").write_text(str(os.getpid()))
            time.sleep(600)
        return os.getpid()

    stuck, fresh = so.minimize(
        f, [(0, 1)], budget=2, seed=1, timeout=0.5, workers=1, executor="dask", callback=look, progress=False
    ).trials
    assert "timed out" in stuck.reason
    assert fresh.value not in (None, int((tmp_path / "stuck").read_text()))
    assert hosts == {"127.0.0.1"}
    wait_until_gone(ours)


def test_numpy_can_be_imported_since_nothing_waits_on_stdin(client):
    """The import hangs only on Windows, but its cause shows everywhere."""

    def look():
        return stat.S_ISFIFO(os.fstat(0).st_mode), int(__import__("numpy").ones(3).sum())

    assert {client.run_on_scheduler(look), *client.run(look).values()} == {(False, 3)}


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_signal_leaves_no_process_and_loses_no_result(
    name, status, tmp_path, python, address, wait_until, wait_until_gone
):
    runs, hanging, study = tmp_path / "runs", tmp_path / "hanging", tmp_path / "study.toml"
    (tmp_path / "model.py").write_text(THIRD_RUN_HANGS.format(runs=str(runs), hanging=str(hanging)))
    study.write_text(STUDY.format(executor='"dask"'))
    command = python("-m", "stochopt", "run", "study.toml")
    wait_until(hanging.exists)
    children = psutil.Process(command.pid).children(recursive=True)
    os.killpg(command.pid, getattr(signal, name))  # as a terminal does
    assert "Traceback" not in command.communicate(timeout=60)[1]
    assert command.returncode == status
    wait_until_gone(children)
    assert [t.status for t in so.Study.open(tmp_path / "study.db").trials] == ["done", "done", "pending"]

    if name == "SIGKILL":
        study.write_text(STUDY.format(executor=f'{{ name = "dask", address = "{address}" }}'))
        resumed = python("-m", "stochopt", "run", "study.toml", "--json").communicate(timeout=60)[0]
        assert (json.loads(resumed)["nfev"], len(runs.read_text())) == (5, 6)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_a_lost_scheduler_is_an_error_and_fails_no_trial(tmp_path):
    def f(x):
        if (tmp_path / "ran").exists():
            os.killpg(0, signal.SIGKILL)  # the cluster's own group
        (tmp_path / "ran").touch()
        return 1.0

    with pytest.raises(so.StochoptError, match="Dask at tcp://127.0.0.1") as caught:
        so.minimize(f, [(0, 1)], budget=5, seed=1, workers=1, executor="dask", progress=False)
    assert (caught.value.result.fun, caught.value.result.nfailed) == (1.0, 0)
