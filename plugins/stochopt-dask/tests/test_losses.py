"""Joined clusters whose workers go, and clients that leave."""

import os
import signal
import sys
import time

import psutil
import pytest
import stochopt_dask
from distributed import LocalCluster
from stochopt_dask import workers

import stochopt as so

posix = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
STUDY = """
budget = 4
seed = 1
workers = 2
method = "random"
executor = {{ name = "dask", address = "{address}" }}
parameters.k = [0.0, 1.0]
simulator.command = ["{{{{python}}}}", "-S", "model.py", "{{{{k}}}}"]
"""
HANGS = "import os, time; open(os.path.join({folder!r}, str(os.getpid())), 'w').close(); time.sleep(600)"


@pytest.fixture
def empty():
    """A scheduler without workers."""
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", scheduler_kwargs=quiet
    ) as cluster:
        yield cluster


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupt_ends_the_runs_and_spares_the_workers(
    name, tmp_path, python, address, client, wait_until, wait_until_gone
):
    (pids := tmp_path / "pids").mkdir()
    (tmp_path / "model.py").write_text(HANGS.format(folder=str(pids)))
    (tmp_path / "study.toml").write_text(STUDY.format(address=address))
    before = client.run(os.getpid)
    command = python("-m", "stochopt", "run", "study.toml")
    wait_until(lambda: len(os.listdir(pids)) == 2)
    runs = [psutil.Process(int(pid)) for pid in os.listdir(pids)]
    folders = [run.cwd() for run in runs]
    os.killpg(command.pid, getattr(signal, name))
    assert "Traceback" not in command.communicate(timeout=60)[1]
    wait_until_gone(runs)
    wait_until(lambda: not any(map(os.path.exists, folders)))
    assert client.run(os.getpid) == before
    assert {trial.status for trial in so.Study.open(tmp_path / "study.db").trials} == {"pending"}


def test_cancelling_a_call_ends_it_and_no_other(address, client, tmp_path, wait_until):
    def wait(name):
        try:
            (tmp_path / f"{name} began").touch()
            while not (tmp_path / "go").exists():
                time.sleep(0.01)
            return name
        finally:
            (tmp_path / f"{name} ended").touch()

    with stochopt_dask.executor(address=address) as executor:
        doomed, spared = executor.submit(wait, "doomed"), executor.submit(wait, "spared")
        try:
            wait_until(lambda: len(list(tmp_path.glob("* began"))) == 2)
            doomed.cancel()
            wait_until((tmp_path / "doomed ended").exists)
        finally:
            (tmp_path / "go").touch()
        assert spared.result() == "spared"


def test_each_spell_of_work_without_workers_is_reported(empty, caplog, monkeypatch, wait_until):
    def warnings():
        return [r.levelname for r in caplog.records if r.name == "stochopt" and "no workers" in r.getMessage()]

    monkeypatch.setattr(workers, "_POLL", 0.02)
    with stochopt_dask.executor(address=empty.scheduler_address) as executor:
        for spell in (1, 2):
            call = executor.submit(lambda: time.sleep(0.2) or "done")
            wait_until(lambda spell=spell: len(warnings()) >= spell)
            empty.scale(1)
            assert call.result(60) == "done"
            empty.scale(0)
            wait_until(lambda: not empty.workers)
            assert warnings() == ["WARNING"] * spell


@posix
@pytest.mark.parametrize(("attempts", "reason"), [(3, None), (1, "more time or memory than a job has")])
def test_jobs_that_end_are_not_blamed_on_the_trial(attempts, reason, empty, tmp_path, python, monkeypatch):
    def f(x):
        with (tmp_path / "starts").open("a") as file:
            file.write("x")
        if (tmp_path / "starts").stat().st_size <= 2:
            os.killpg(0, signal.SIGTERM)  # the worker and its nanny, as at a job's wall time
            time.sleep(600)
        return 1.0

    monkeypatch.setattr(workers, "_RESTART", 2)
    monkeypatch.setattr("stochopt_dask.client._ATTEMPTS", attempts)
    here = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--nthreads", "1"
    for _ in range(3):  # a loss shows only when another worker takes up the task
        python("-m", "distributed.cli.dask_worker", empty.scheduler_address, *here)
    executor = {"name": "dask", "address": empty.scheduler_address}
    (trial,) = so.minimize(f, [(0, 1)], budget=1, seed=1, workers=1, executor=executor, progress=False).trials
    assert len((tmp_path / "starts").read_text()) == attempts
    assert trial.value == 1.0 if reason is None else reason in trial.reason
