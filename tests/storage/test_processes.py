"""Real processes and real signals."""

import json
import shlex
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import STOCHOPT, crossed, is_running, needs_posix, sphere, wait_until

import stochopt as so
from stochopt.engine.study import engine_of

WORKER = """
import stochopt as so
study = so.Study([(0, 1)] * 2, method="random", budget=120, seed=1, path="study.db")
while trials := study.ask(1):
    study.tell(trials[0], trials[0].x.sum())
    print(trials[0].id)
"""
MODEL = """
import os, sys, time
log = sys.argv[2]
with open(log, "a") as out:
    print(os.getpid(), sys.argv[1], file=out)
if len(open(log).readlines()) > 6 and os.path.exists(log + ".hang"):
    time.sleep(600)
print((float(sys.argv[1]) - 0.3) ** 2)
"""


def test_four_processes_share_a_study_while_a_fifth_reads_it():
    workers = [subprocess.Popen([sys.executable, "-c", WORKER], stdout=subprocess.PIPE, text=True) for _ in range(4)]
    reader, counts = so.Study([(0, 1)] * 2, method="random", budget=120, seed=1, path="study.db"), []
    wait_until(lambda: counts.append(reader.result().nfev) or all(worker.poll() is not None for worker in workers))
    ids = [int(id) for worker in workers for id in worker.communicate()[0].split()]
    assert sorted(ids) == list(range(120)) and counts == sorted(counts)
    assert all(trial.value == trial.x.sum() for trial in reader.trials)


@needs_posix
@crossed(workers=[1, 2], name=["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_loses_nothing_and_leaves_nothing(name, workers, cli):
    log = Path("runs.log").absolute()
    log.touch()
    Path("runs.log.hang").touch()
    Path("model.py").write_text(MODEL)
    command = json.dumps([sys.executable, "-IS", "model.py", "{{a}}", str(log)])
    Path("study.toml").write_text(
        f'budget = 12\nmethod = "random"\n[parameters]\na = [0, 1]\n[simulator]\ncommand = {command}'
    )
    arguments = ["run", "study.toml", "--workers", str(workers)]
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        STOCHOPT + arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **restore
    ) as run:
        try:
            wait_until(lambda: Path("study.db").exists() and len(log.read_text().splitlines()) >= 6)
            study = so.Study.open("study.db")
            wait_until(
                lambda: len(study.pending) == workers and len(log.read_text().splitlines()) == len(study.trials) > 6
            )
            run.send_signal(getattr(signal, name))
            out, err = run.communicate(timeout=30)
        finally:
            run.kill()
    if name != "SIGKILL":
        assert run.returncode == 130 and "value" in out and "Traceback" not in err
    wait_until(lambda: not any(is_running(line.split()[0]) for line in log.read_text().splitlines()), 10)

    interrupted = [trial.x["a"] for trial in study.pending]
    Path("runs.log.hang").unlink()
    assert cli(*arguments)[0] == 0
    runs = [float(line.split()[1]) for line in log.read_text().splitlines()]
    assert sorted(runs) == sorted([trial.x["a"] for trial in study.trials] + interrupted)
    assert study.result().nfev == 12 and [path.name for path in Path().glob("study.db*")] == ["study.db"]


@needs_posix
@pytest.mark.parametrize("workers", [1, 2])
def test_a_signal_that_lands_on_another_thread_ends_the_loop(workers):
    def send():
        wait_until(Path("began").exists)
        signal.pthread_kill(threading.get_ident(), signal.SIGTERM)

    began, ended = (shlex.quote(str(Path(name).absolute())) for name in ("began", "ended"))
    script = f"sleep 0.3; touch {began}; sleep 20; touch {ended}; echo {{{{a}}}}"
    sender = threading.Thread(target=send)
    sender.start()
    with pytest.raises(KeyboardInterrupt):
        so.minimize(so.Simulator(["sh", "-c", script]), {"a": (0, 1)}, budget=4, workers=workers)
    sender.join()
    assert not Path("ended").exists()


def test_a_loop_leaves_a_living_loops_trial_alone():
    def outer(x):
        if not seen:
            seen.append(x)
            inner = so.Study.open("study.db")
            engine_of(inner).take_back()
            assert [trial.holder[:4] for trial in inner.pending] == ["loop"]
        return sphere(x)

    seen = []
    assert so.minimize(outer, [(0, 1)], budget=3, path="study.db").nfev == 3


@pytest.mark.parametrize("method", ["auto", "cma-es"])
def test_a_trial_from_ask_stays_pending_while_a_loop_goes_on(method, caplog):
    queued = so.Study([(-2, 3)] * 2, method=method, budget=100, seed=1, path="study.db").ask()
    result = so.minimize(sphere, [(-2, 3)] * 2, path="study.db")
    assert (result.nfev, result.trials[0].status) == (99, "pending") and result.fun < 0.1
    assert "still pending" in caplog.text
    so.Study.open("study.db").tell(queued, -1.0)
    assert so.Study.open("study.db").result().fun == -1
