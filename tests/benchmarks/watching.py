"""How much `stochopt watch`, with a reader who asks every second, slows a study whose runs sleep for one second."""

import harness  # noqa: F401 - it limits the threads of NumPy, before that loads  # isort: skip
import argparse
import contextlib
import json
import re
import statistics
import subprocess
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import numpy as np
from support import STOCHOPT, script

MODEL = """
import math, sys, time
a, b, c = map(float, sys.argv[1:4])
time.sleep(1)
print("\\n".join(repr(a * math.exp(-b * i / int(sys.argv[4])) + c) for i in range(int(sys.argv[4]))))
"""
STUDIES = [(1, 30, 100), (4, 120, 2000)]  # workers, runs and observations


def write_study(folder, workers, runs, count):
    values = 2 * np.exp(-3 * np.arange(count) / count) + np.random.default_rng(1).normal(1, 0.05, count)
    np.savetxt(folder / "measured.csv", values, header="y", comments="")
    command = json.dumps(script(MODEL, "{{a}}", "{{b}}", "{{c}}", str(count)))
    # A population's runs do not depend on the order in which results come, so both studies do the same work.
    (folder / "study.toml").write_text(
        f'budget = {runs}\nworkers = {workers}\nseed = 1\nmethod = "cma-es"\n'
        f"[parameters]\na = [0, 5]\nb = [0, 5]\nc = [0, 5]\n[simulator]\ncommand = {command}\n"
        '[observations]\nfile = "measured.csv"\ncolumn = "y"\n'
    )


@contextlib.contextmanager
def watched(folder, reports):
    """It adds the name of each report that the reader gets."""
    opener, is_over = urllib.request.build_opener(urllib.request.ProxyHandler({})), threading.Event()

    def read():
        with opener.open(address) as response:
            reports.add(re.search(rb'data-name="(\w+)"', response.read())[1])

    def keep_reading():
        while not is_over.wait(1):
            read()

    command = [*STOCHOPT, "watch", "study.toml"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as watch:
        address = watch.stdout.readline().strip()
        reader = threading.Thread(target=keep_reading)
        reader.start()
        try:
            read()
            yield
        finally:
            is_over.set()
            reader.join()
            watch.terminate()


def seconds(study, reports=None):
    with tempfile.TemporaryDirectory() as name:
        write_study(Path(name), *study)
        with contextlib.nullcontext() if reports is None else watched(name, reports):
            began = time.perf_counter()
            subprocess.run([*STOCHOPT, "run", "study.toml"], cwd=name, check=True, capture_output=True)
            return time.perf_counter() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    for study in STUDIES:
        reports = set()
        pairs = [(seconds(study), seconds(study, reports)) for _ in range(repeats)]
        changes = sorted(100 * (with_it / without - 1) for without, with_it in pairs)
        print(
            "{} workers, {} runs, {} observations:".format(*study),
            f"{statistics.median(without for without, _ in pairs):.1f} s alone;",
            f"watched, {statistics.median(changes):+.1f}% ({changes[0]:+.1f} to {changes[-1]:+.1f}),",
            f"with {len(reports) / repeats:.0f} reports",
            flush=True,
        )
