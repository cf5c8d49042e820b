"""Calibrates a copy of the Freyberg case of PEST++, and scores the ensemble from the files that the run leaves.

    python plugins/stochopt-pest/benchmarks/freyberg.py FOLDER [--budget 320] [--workers 2]

FOLDER holds freyberg.pst, and mf6 must be on the PATH.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from stochopt_pest.control import read_control

import stochopt as so

PRIOR_SPREAD = 0.5  # of a cell's log10: its bounds are two decades and four standard deviations apart


class Scores(NamedTuple):
    runs: int
    failed: int
    members: int
    best_phi: float
    mean_phi: float  # of the members
    spread: float  # the members' standard deviation of log10, averaged over the cells, over the prior's
    own_seconds: float  # of CPU for each run, without the model's own


def calibrate(source: Path, folder: Path, budget: int, workers: int) -> Scores:
    for file in source.iterdir():
        shutil.copyfile(file, folder / file.name)
    path = folder / "freyberg.pst"
    began = time.process_time()
    fit = so.Case.read(path).run(budget=budget, workers=workers)
    own_seconds = (time.process_time() - began) / fit.nfev

    last = max(int(file.name.split(".")[1]) for file in folder.glob("freyberg.*.par.csv"))
    parameters, simulated = (columns_of(folder / f"freyberg.{last}.{kind}.csv") for kind in ("par", "obs"))
    phi = sum((term.weight * (simulated[term.name] - term.target)) ** 2 for term in read_control(path).observations)
    cells = [values for name, values in parameters.items() if name.startswith(("npf", "sto"))]
    spread = np.log10(cells).std(axis=1, ddof=1).mean() / PRIOR_SPREAD
    return Scores(fit.nfev, fit.nfailed, len(phi), fit.fun, phi.mean(), spread, own_seconds)


def columns_of(path: Path) -> dict[str, np.ndarray]:
    header, *rows = path.read_text().splitlines()
    return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",").T))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--budget", type=int, default=320)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scores = calibrate(arguments.folder, Path(folder), arguments.budget, arguments.workers)
    print(f"{scores.runs} runs, of which {scores.failed} failed; {scores.members} members")
    print(f"best phi                    {scores.best_phi:.1f}")
    print(f"members' mean phi           {scores.mean_phi:.1f}")
    print(f"spread that the cells keep  {scores.spread:.3f}")
    print(f"own CPU time for each run   {scores.own_seconds:.3f} s")


if __name__ == "__main__":
    main()
