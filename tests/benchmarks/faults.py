"""Injects faults into a running calibration of an external program, at random instants.

They are SIGKILL, a signal to the whole process tree, a full disk, and a lock that another program holds. After each,
no committed result may be lost or run again, at most one run for each worker may be made again, and no run may be
booked as failed. Full disks are small tmpfs mounts, which need Linux and root.
"""

import harness  # isort: skip
import collections
import contextlib
import multiprocessing
import os
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import stochopt as so

OBSERVED = [1.0, 0.6, 0.4, 0.2]
FAULTS_IN_A_STUDY = 25
# It logs its start, and writes its output in two parts, so that a fault can come between them.
MODEL = """echo "$1 $2" >> "$3"
awk -v a="$1" -v b="$2" 'BEGIN { for (t = 0; t < 2; t++) printf "%.17g\\n", a * exp(-b * t) }' > out
sleep 0.02
awk -v a="$1" -v b="$2" 'BEGIN { for (t = 2; t < 4; t++) printf "%.17g\\n", a * exp(-b * t) }' >> out
exit 0
"""


def sitting(folder, workers, report):
    """Runs until a fault ends it, and reports each result once it is committed."""
    os.setsid()
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup it would be ignored, and end nothing
    tempfile.tempdir = str(folder / "scratch")
    model = so.Simulator(["sh", "-c", MODEL, "sh", "{{a}}", "{{b}}", f"{folder}/starts.log"], output={"file": "out"})
    with contextlib.suppress(so.StochoptError, KeyboardInterrupt):
        so.calibrate(
            model,
            {"a": (0.1, 5), "b": (0.1, 5)},
            OBSERVED,
            budget=10**6,
            seed=1,
            path=folder / "disk" / "study.db",
            workers=workers,
            progress=False,
            callback=lambda trial: report.send((trial.id, trial.value)),
        )


def descendants(pid):
    with contextlib.suppress(OSError):
        for file in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, file.read_text().split()):
                yield from [child, *descendants(child)]


def kill(process, folder, rng):
    process.kill()


def signal_the_tree(process, folder, rng):
    """The programs get it first, as at a job's time limit."""
    number = rng.choice([signal.SIGTERM, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
    for pid in list(descendants(process.pid)):
        with contextlib.suppress(OSError):
            os.kill(pid, number)
    time.sleep(rng.random() ** 3)
    os.kill(process.pid, number)


def fill_a_disk(process, folder, rng):
    fillers = [folder / disk / "filler" for disk in rng.choice([["scratch"], ["disk"], ["scratch", "disk"]])]
    while process.is_alive():
        for filler in fillers:
            with contextlib.suppress(OSError), filler.open("ab", buffering=0) as stream:
                while stream.write(bytes(2**20)):
                    pass
        process.join(0.05)
    for filler in fillers:
        filler.unlink()


def hold_the_lock(process, folder, rng):
    with contextlib.closing(sqlite3.connect(folder / "disk" / "study.db", timeout=60, isolation_level=None)) as viewer:
        viewer.execute(rng.choice(["BEGIN", "BEGIN IMMEDIATE"])).execute("SELECT * FROM trials").fetchall()
        time.sleep(rng.uniform(0, 0.4))
        os.kill(process.pid, rng.choice([signal.SIGTERM, signal.SIGKILL]))
        process.join(rng.choice([0.1, 10]))


@contextlib.contextmanager
def small_disks(folder):
    with contextlib.ExitStack() as stack:
        for disk in (folder / "scratch", folder / "disk"):
            disk.mkdir()
            subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], check=True)
            stack.callback(subprocess.run, ["umount", "--lazy", disk], check=True)
        yield


def suffer(folder, rng, counts):
    told, log = {}, folder / "starts.log"
    log.touch()
    for _ in range(FAULTS_IN_A_STUDY):
        fault, workers = rng.choice([kill, signal_the_tree, fill_a_disk, hold_the_lock]), rng.choice([1, 3])
        path = folder / "disk" / "study.db"
        done = {tuple(t.x.values()) for t in so.Study.open(path).trials if t.status == "done"} if told else set()
        log.write_text("")
        heard, report = multiprocessing.Pipe(duplex=False)
        process = multiprocessing.get_context("fork").Process(target=sitting, args=(folder, workers, report))
        process.start()
        assert heard.poll(60), "the study does not go on"
        time.sleep(rng.uniform(0, 0.1))
        fault(process, folder, rng)
        process.join(60)
        assert not process.is_alive(), f"it hangs after {fault.__name__}"
        while heard.poll():
            told.update([heard.recv()])
        trials = so.Study.open(path).trials
        started = [tuple(map(float, line.split())) for line in log.read_text().splitlines()]
        kept = {tuple(t.x.values()) for t in trials if t.status == "done"}
        counts[fault.__name__] += 1
        counts["lost"] += sum(id >= len(trials) or trials[id].value != value for id, value in told.items())
        counts["repeated"] += sum(point in done for point in started)
        counts["more than one for each worker to make again"] += len(set(started) - kept) > workers
    counts["told"] += len(told)
    counts["booked as failed"] += sum(trial.status == "failed" for trial in trials)
    for trial in trials:
        if trial.status == "failed":
            print(trial.id, trial.reason)


def main():
    faults, rng = 100 if harness.arguments(__doc__, []).parse_args().quick else 2000, random.Random(1)
    counts = collections.Counter()
    for _ in range(faults // FAULTS_IN_A_STUDY):
        with tempfile.TemporaryDirectory() as folder, small_disks(Path(folder)):
            tempfile.tempdir = f"{folder}/scratch"  # where a result waits that the database could not take
            try:
                suffer(Path(folder), rng, counts)
            finally:
                tempfile.tempdir = None
    print(", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in counts.items()))


if __name__ == "__main__":
    main()
