"""The memory and the time of our own work for very many parameters. It may be given the name of one case."""

import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import stochopt as so

RUNS, OBSERVATIONS = 300, 50


def problem(name):
    """A model that costs next to nothing: each observation is the mean of a band of cells."""
    rng = np.random.default_rng(1)
    if name == "scattered":
        points = rng.uniform(0, 1000, (20_000, 2))
        space = {"K": so.Field(points[np.argsort(points[:, 0])], mean=10, std=1, length=200, log=True)}
    elif name == "independent":
        space = {"K": so.Field(100_000, mean=10, std=1, log=True)}
    else:
        space = [so.Real(1, 100, log=True)] * 100_000

    def model(x):
        return np.log(x["K"] if isinstance(x, dict) else x).reshape(OBSERVATIONS, -1).mean(axis=1)

    noise = 0.02 if name == "scattered" else 0.01
    return model, space, so.Series(np.log(10) + 2 * noise * rng.normal(size=OBSERVATIONS), sigma=noise)


def measure(name):
    import resource

    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "study.db"), time.process_time()
        fit = so.calibrate(*problem(name), budget=RUNS, seed=1, path=path, progress=False)
        fit.intervals()
        seconds = (time.process_time() - start) / RUNS
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        (checkpoint,) = sqlite3.connect(path).execute("SELECT length(json) + length(arrays) FROM checkpoint").fetchone()
        stored = path.stat().st_size
    print(f"| {name} | {seconds:.2f} s | {megabytes:.0f} MB | {checkpoint / 1e6:.1f} MB | {stored / 1e6:.0f} MB |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        print("| Cells | CPU time for a run | Peak memory | Checkpoint | Study |\n|---|---|---|---|---|", flush=True)
        for name in ("scattered", "independent", "plain"):
            subprocess.run([sys.executable, __file__, name], check=True)
