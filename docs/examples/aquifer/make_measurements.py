"""Draw a true aquifer from the prior in study.toml, run MODFLOW on it, and write what its wells would measure.

It writes cells.csv, heads.csv, the list of wells in model/aquifer.obs, and the truth in truth.csv.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SIDE, CELL = 30, 100.0  # cells along each side, and their width in m
MEDIAN, STD, LENGTH = 10.0, 1.0, 800.0  # of the conductivity
RECHARGE = 4e-4
WELLS, HELD_OUT, SIGMA = 36, 6, 0.1
FARM = (21, 26)  # its row and column

rng = np.random.default_rng(1)

# MODFLOW reads an array row by row, from the north-west corner.
rows, columns = np.divmod(np.arange(SIDE * SIDE), SIDE)
points = np.column_stack([columns + 0.5, SIDE - rows - 0.5]) * CELL
distances = np.linalg.norm(points[:, None] - points, axis=2)
conductivity = MEDIAN * np.exp(STD * np.linalg.cholesky(np.exp(-distances / LENGTH)) @ rng.normal(size=len(points)))
np.savetxt(HERE / "cells.csv", points, "%g", ",", header="x,y", comments="")
np.savetxt(HERE / "truth.csv", conductivity, "%.4g", header="K", comments="")

# One well in each block of 5 x 5 cells, and none in the river.
blocks = np.column_stack(np.divmod(np.arange(WELLS), 6))
wells = {f"W{number:02}": place for number, place in enumerate(5 * blocks + rng.integers(2, 6, (WELLS, 2)), 1)}
lines = [f"  {name} HEAD 1 {row} {column}" for name, (row, column) in (wells | {"FARM": FARM}).items()]
(HERE / "model/aquifer.obs").write_text("\n".join(["BEGIN continuous FILEOUT heads.csv", *lines, "END continuous\n"]))

with tempfile.TemporaryDirectory() as scratch:
    model = Path(shutil.copytree(HERE / "model", Path(scratch) / "model"))
    cells = "\n".join(f"{value:.4g}" for value in conductivity)
    (model / "aquifer.npf").write_text((HERE / "npf.tpl").read_text().replace("{{K}}", cells))
    (model / "aquifer.rch").write_text((HERE / "rch.tpl").read_text().replace("{{recharge}}", str(RECHARGE)))
    subprocess.run(["mf6"], cwd=model, check=True, capture_output=True)
    _, *heads, at_the_farm = np.loadtxt(model / "heads.csv", delimiter=",", skiprows=1)

measured = heads + rng.normal(0, SIGMA, WELLS)
uses = np.where(rng.permutation(WELLS) < HELD_OUT, "check", "fit")
lines = [f"{name},{head:.2f},{use}" for name, head, use in zip(wells, measured, uses)]
(HERE / "heads.csv").write_text("\n".join(["well,head,use", *lines, ""]))
print(f"The true head at the farm is {at_the_farm:.3f} m.")
