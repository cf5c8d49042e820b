"""Runs on a cluster that is already there."""

import os
import random
import signal
import sys
import threading
import time

import psutil
import pytest
import stochopt_dask

import stochopt as so

BOX = [(-5, 5)] * 2


def test_trials_run_side_by_side_and_the_cluster_is_left_clean(joined, client, tmp_path):
    def meet(x):
        (tmp_path / str(os.getpid())).touch()
        while len(os.listdir(tmp_path)) < 2:
            time.sleep(0.01)
        return os.getpid()

    result = so.minimize(meet, BOX, method="random", budget=6, timeout=30, **joined)
    assert {trial.value for trial in result.trials} == set(client.run(os.getpid).values())
    kept = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.task_metadata)
    assert {shelf for name, shelf in kept.items() if name.startswith("stochopt")} == {None}


@pytest.mark.parametrize("plain", [False, True])
def test_noisy_repeats_stay_apart(joined, client, plain):
    options = joined | ({"executor": client.get_executor(pure=False)} if plain else {})
    result = so.minimize(lambda x: random.random(), {"n": so.Integer(0, 1)}, noisy=True, budget=12, **options)
    assert len({trial.value for trial in result.trials}) == result.nfev == 12


@pytest.mark.parametrize("plain", [False, True])
def test_a_simulators_inputs_travel(joined, client, tmp_path, plain):
    (tmp_path / "model.tpl").write_text("print({{k}} + len(open('mesh.dat').read()))")
    (tmp_path / "mesh.dat").write_text("x" * 1000)
    model = so.Simulator(
        ["{{python}}", "model.py"], templates={"model.py": "model.tpl"}, files=["mesh.dat"], folder=tmp_path
    )
    for original in tmp_path.iterdir():
        original.unlink()
    options = joined | ({"executor": client.get_executor(pure=False)} if plain else {})
    result = so.minimize(model, {"k": (0, 1)}, budget=4, **options)
    assert [trial.value for trial in result.trials] == [trial.x["k"] + 1000 for trial in result.trials]
    assert result.nfev == 4


def test_a_large_objective_is_sent_once_and_loaded_once_by_each_worker(joined, tmp_path):
    sent, loads = [], tmp_path / "loads"

    def load(data):
        with loads.open("a") as file:
            print(os.getpid(), file=file)
        return lambda x: len(data)

    class Large:
        def __call__(self, x):
            raise AssertionError("only the loaded copy is called")

        def __reduce__(self):
            sent.append(True)
            return load, (bytes(20_000_000),)

    result = so.minimize(Large(), BOX, method="random", budget=10, **joined)
    workers = loads.read_text().split()
    assert (result.fun, result.nfev, len(sent)) == (20_000_000, 10, 1)
    assert len(workers) == len(set(workers))


def test_a_simulators_time_out_ends_its_process(joined, tmp_path):
    program = f"import os, time; open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); time.sleep(600)"
    model = so.Simulator([sys.executable, "-S", "-c", program, "{{k}}"], timeout=1)
    result = so.minimize(model, {"k": (0, 1)}, budget=1, path=tmp_path / "run.db", **joined)
    assert "timed out" in result.trials[0].reason
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_a_time_out_spares_a_worker_that_is_not_ours(joined, client):
    before = client.run(os.getpid)
    result = so.minimize(lambda x: time.sleep(600), BOX, budget=1, timeout=0.1, **joined)
    assert "timed out" in result.trials[0].reason
    assert client.run(os.getpid) == before


def test_the_objectives_exception_comes_home(joined):
    with pytest.raises(ZeroDivisionError):
        so.minimize(lambda x: 1 // 0, BOX, budget=4, **joined)
    assert so.minimize(lambda x: 1 // 0, BOX, budget=4, on_error="skip", **joined).nfailed == 4


def test_an_objective_that_cannot_travel_is_refused(joined):
    lock = threading.Lock()
    with pytest.raises(so.InvalidType, match="cannot be sent.*lock"):
        so.minimize(lambda x: lock.locked(), BOX, budget=4, **joined)


def test_a_module_that_the_workers_lack_is_named(joined, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def f(x): return 0.0")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(so.StochoptError, match="only_here"):
        so.minimize(__import__("only_here").f, BOX, budget=4, **joined)


def test_it_is_an_ordinary_executor(address):
    with stochopt_dask.executor(address=address) as executor:
        assert list(executor.map(abs, [-1, -2])) == [1, 2]
        assert isinstance(executor.submit(int, "x").exception(), ValueError)
        last = executor.submit(dict, key=(len, "abc"))  # Dask itself would take both for its own
    assert last.result() == {"key": (len, "abc")}
    with pytest.raises(RuntimeError, match="shut down"):
        executor.submit(abs, 1)


def test_a_worker_killed_in_mid_run_costs_nothing(joined, tmp_path, wait_until):
    mark = tmp_path / "victim"

    def f(x):
        try:
            mark.symlink_to(str(os.getpid()))
        except FileExistsError:
            return float(x @ x)
        time.sleep(600)

    def kill():
        wait_until(mark.is_symlink)
        os.kill(int(os.readlink(mark)), signal.SIGKILL)

    killer = threading.Thread(target=kill)
    killer.start()
    result = so.minimize(f, BOX, method="random", budget=8, **joined)
    killer.join()
    assert (result.nfev, result.nfailed) == (8, 0)


def test_a_fatal_point_costs_only_its_own_trial(joined, tmp_path):
    def f(x):
        with (tmp_path / "starts").open("a") as file:
            print(x["n"], file=file)
        return os._exit(1) if x["n"] == 3 else x["n"]

    # More trials than workers, so that others wait on the worker that dies.
    result = so.minimize(f, {"n": so.Integer(0, 7)}, method="random", budget=8, **joined | {"workers": 8})
    (failed,) = (trial for trial in result.trials if trial.status == "failed")
    assert failed.x == {"n": 3} and "worker died" in failed.reason
    assert sorted((tmp_path / "starts").read_text().split()) == list("012334567")
