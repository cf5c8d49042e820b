"""Observations of weight zero are scored, unless they are forecasts."""

import csv
import json
import subprocess
import sys

import pytest
from cases import OBSERVED, edit

import stochopt as so


def test_observations_of_weight_zero_are_held_out(pst):
    edit(pst, "4 6 1 0 1", "4 6 1 0 2")
    edit(pst, "groups\nlevel\n", "groups\nlevel\nlate\n")
    for row, group in ((3, "level"), (4, "late"), (5, "late")):
        edit(pst, f"y{row} {OBSERVED[row]!r} 1.0 level", f"y{row} {OBSERVED[row] + row!r} 0.0 {group}")
    edit(pst, "", "++forecasts(Y5)\n")
    fit = so.Case.read(pst).run(budget=40)
    assert fit.nobserved == 3 and list(fit.series) == ["level"] and len(fit.predictions) == 4
    figures = {group: (about["n"], about["bias"]) for group, about in fit.validation.items()}
    assert figures == {"level": (1, pytest.approx(-3, abs=1e-3)), "late": (1, pytest.approx(-4, abs=1e-3))}
    assert fit.predict("y5").value == pytest.approx(OBSERVED[5], abs=1e-3)
    printed = subprocess.run([sys.executable, "-m", "stochopt", "predict", pst, "--json"], capture_output=True).stdout
    assert json.loads(printed)["predictions"]["y5"]["value"] == fit.predict("y5").value

    exported = pst.with_name("fit.csv")
    subprocess.run([sys.executable, "-m", "stochopt", "export", pst, exported, "--fit"], check=True)
    rows = csv.DictReader(exported.read_text(encoding="utf-8-sig").splitlines())
    assert [(row["key"], row["held_out"]) for row in rows] == [(f"y{row}", str(int(row > 2))) for row in range(5)]

    edit(pst, "++forecasts(Y5)", "")  # which is no change to the problem
    assert so.Case.read(pst).stored_study().result().validation["late"]["n"] == 2
