"""Sends SIGKILL to a running study at random instants. No told result may be lost, or run again."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import stochopt as so

# Each line goes out in one unbuffered write: "run x" before a run, and "told id value" once it is stored.
SITTING = """
import os, sys, stochopt as so
def f(x):
    os.write(1, f"run {x.tobytes().hex()}\\n".encode())
    return float((x[0] - x[1] ** 2) ** 2 + abs(x).sum() ** 0.5)
def told(trial):
    os.write(1, f"told {trial.id} {trial.value!r}\\n".encode())
options = {"workers": 3, "executor": "threads"} if sys.argv[2] == "parallel" else {}
so.minimize(f, [(-2, 3)] * 4, budget=10**6, seed=1, path=sys.argv[1], callback=told, progress=False, **options)
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    kills, rng = parser.parse_args().kills, random.Random(1)
    told, stored, lost, repeated, in_commit = {}, {}, set(), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.db")
        for _ in range(kills):
            command = [sys.executable, "-c", SITTING, path, rng.choice(["serial", "parallel"])]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sitting:
                lines = [sitting.stdout.readline()]
                time.sleep(rng.uniform(0, 0.15))
                sitting.kill()
                lines += sitting.stdout.readlines()
            assert sitting.returncode == -9, "the study ended by itself"
            in_commit += Path(f"{path}-journal").exists()
            words = [line.split() for line in lines]
            repeated += sum(word[0] == "run" and word[1] in stored for word in words)
            told |= {int(word[1]): float(word[2]) for word in words if word[0] == "told"}
            trials = so.Study.open(path).trials
            stored = {trial.x.tobytes().hex() for trial in trials if trial.status == "done"}
            lost |= {id for id, value in told.items() if id >= len(trials) or trials[id].value != value}
    print(f"{kills} kills, {in_commit} of them in a commit: {len(told)} told, {len(lost)} lost, {repeated} run again")
    sys.exit(bool(lost or repeated))


if __name__ == "__main__":
    main()
