"""The demo's files, saved with other encodings, separators and line endings, give the same fit."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import stochopt as so
from stochopt.demo import cell
from stochopt.simulator.outputs import Output

DEMO = ROOT / "stochopt" / "demo"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
MARKS = [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), (" ", ","), ("|", ".")]
ENDINGS = ["\n", "\r\n", "\r"]
MEASURED = (DEMO / "measured.csv").read_text()
VOLTAGES, CURRENTS = np.loadtxt(DEMO / "measured.csv", delimiter=",", skiprows=1).T


def saved(text, encoding, marks, ending):
    text = text.translate(str.maketrans(",.", "\0" + marks[1])).replace("\0", marks[0])
    return f"Cellule à 33 °C\n{text}".replace("\n", ending).encode(encoding)


def read(data):
    Path("saved.csv").write_bytes(data)
    return so.Series.read("saved.csv", "current_A", key="voltage_V")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_form_gives_the_same_numbers_as_observations_and_as_an_output(encoding):
    for marks, ending in itertools.product(MARKS, ENDINGS):
        data = saved(MEASURED, encoding, marks, ending)
        series = read(data)
        output = Output({"column": "current_A", "key_column": "voltage_V"}).parse(data, "cell.out")
        assert series.values.tolist() == output.values.tolist() == CURRENTS.tolist()
        assert series.keys.tolist() == output.keys[0].tolist() == VOLTAGES.tolist()


def test_and_so_the_same_fit():
    def model(x):
        return VOLTAGES, [cell.current(voltage, x["Iph"], 3.1e-7, x["Rs"], 52.9, 1.477) for voltage in VOLTAGES]

    def fit(data):
        return so.calibrate(model, {"Iph": (0.1, 1), "Rs": (0.001, 0.5)}, read(data), budget=30, seed=1).x

    assert fit(saved(MEASURED, "utf-16", (";", ","), "\r")) == fit(MEASURED.encode())


def test_commas_for_both_marks_are_refused_with_the_cause():
    with pytest.raises(so.InvalidValue, match="line 3, has 4 cells.*decimal comma"):
        read(saved(MEASURED, "utf-8", (",", ","), "\n"))


def run_demo(cli, folder, encoding, marks, ending):
    """The demo's program reads measured.csv for itself, so the observations are a copy of it."""
    shutil.copytree(DEMO, folder)
    study = (DEMO / "study.toml").read_text().replace('file = "measured.csv"', 'file = "saved.csv"')
    study = study.replace("budget = 100", "budget = 8")
    Path(folder, "study.toml").write_bytes(study.replace("\n", ending).encode(encoding))
    Path(folder, "cell.in.tpl").write_bytes((DEMO / "cell.in.tpl").read_text().replace("\n", ending).encode())
    Path(folder, "saved.csv").write_bytes(saved(MEASURED, encoding, marks, ending))
    status, out, err = cli("run", f"{folder}/study.toml", "--json")
    assert status == 0, err
    result = json.loads(out)
    return result["x"], result["rmse"]


@pytest.mark.long
def test_the_whole_demo(cli):
    clean = run_demo(cli, "clean", "utf-8", (",", "."), "\n")
    assert run_demo(cli, "windows", "utf-16", ("\t", ","), "\r\n") == clean
    assert run_demo(cli, "mac", "utf-8-sig", (";", ","), "\r") == clean
