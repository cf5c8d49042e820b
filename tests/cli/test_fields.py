"""The commands on a study file with a field."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import stochopt as so
from stochopt.cases.fields import field_of

STUDY = """
seed = 1
budget = 40
[parameters]
K = { field = 300, mean = 2, std = 0.5, high = 9 }
idle = { field = 5, mean = 1, std = 1 }
b = { low = 0, high = 1 }
[simulator]
model = { name = "python", function = "model.py:heads" }
[observations]
file = "heads.csv"
sigma = 0.3
"""


@pytest.fixture(autouse=True)
def study(in_own_folder):
    Path("study.toml").write_text(STUDY)
    Path("model.py").write_text("def heads(x):\n    return x['K'][[0, 100, 200]] + x['b']\n")
    Path("heads.csv").write_text("head\n2.1\n2.9\n2.4\n")


def test_check_runs_the_centre_of_the_prior_and_moves_each_field_as_a_whole(cli):
    status, out, said = cli("check", "study.toml", "--each")
    assert status == 0, said
    assert "K[" not in out and "K     300 cells, 2\n" in out
    moved = {line.split()[0]: line for line in out.partition("moved to")[2].splitlines()[1:4]}
    assert list(moved) == ["K", "idle", "b"]
    assert ["changes nothing" in line for line in moved.values()] == [False, True, False]


def test_check_refuses_to_move_hundreds_of_parameters(cli):
    many = "".join(f"p{number} = {{ low = 0, high = 1 }}\n" for number in range(200))
    Path("study.toml").write_text(STUDY.replace("[simulator]", many + "[simulator]"))
    status, _, said = cli("check", "study.toml", "--each")
    assert status == 2 and "203 runs" in said
    assert "and 189 more" in cli("check", "study.toml")[1]


def test_the_members_are_exported(cli):
    fit = json.loads(cli("run", "study.toml", "--json")[1])
    assert len(fit["x"]["K"]) == len(fit["stderr"]["K"]) == len(fit["intervals"]["K"][0]) == 300
    _, out, said = cli("sample", "study.toml", "--csv", "members.csv", "--json")
    members = np.loadtxt("members.csv", delimiter=",", skiprows=1)
    assert "0 new runs" in said and members.shape == (fit["members"], 306)
    assert json.loads(out)["median"]["K"] == pytest.approx(np.median(members[:, :300], axis=0))

    cli("export", "study.toml", "fit.csv", "--fit")
    rows = list(csv.DictReader(Path("fit.csv").read_text().splitlines()))
    for row, heads in zip(rows, (members[:, [0, 100, 200]] + members[:, -1:]).T, strict=True):
        # With so few members, 95% reaches beyond the outermost ones, equally at both ends.
        beyond = heads.min() - float(row["low_95"])
        assert 0 < beyond < heads.std() and float(row["high_95"]) - heads.max() == pytest.approx(beyond)
    assert "Wrote 40 trials" in cli("export", "study.toml", "trials.csv")[2]

    for command, cause in (("sensitivity", "cells of the field K, idle"), ("profile", "no profiles")):
        status, _, said = cli(command, "study.toml")
        assert status == 2 and cause in said


def cells_of(table, **entry):
    Path("cells.csv").write_text(table)
    return field_of({"field": 3} | entry, Path())


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("id,east,north\n1,0,5\n2,7,5\n3,9,2\n", "Say which"),
        ("x,y,K\n0,5,1.5\n7,5,2.5\n9,2,0.5\n", "Say which"),
        ("0,1\n0.5,5.0\n7.0,5.0\n9.0,2.0\n", "header that pandas writes"),
        ("0\n0.0\n7.0\n9.0\n", "header that pandas writes"),
    ],
)
def test_what_may_not_be_a_coordinate_is_not_taken_for_one(table, cause):
    with pytest.raises(so.InvalidValue, match=cause):
        cells_of(table, field="cells.csv", mean=0, std=1, length=2)


def test_columns_says_which_are_the_coordinates():
    table = "name,y,x\na,5,0\nb,5,7\nc,2,9\n"
    field = cells_of(table, field="cells.csv", columns=["x", "y"], mean=0, std=1, length=2)
    assert np.array_equal(field.points, [[0, 5], [7, 5], [9, 2]])


def test_draws_are_read_without_the_header_that_pandas_writes_and_only_in_order():
    rows = "0.5,1.5,2.5\n1.5,0.5,3.5\n"
    assert np.array_equal(cells_of("0,1,2\n" + rows, draws="cells.csv").draws, [[0.5, 1.5, 2.5], [1.5, 0.5, 3.5]])
    with pytest.raises(so.InvalidValue, match="order of the cells"):
        cells_of("K[0],K[10],K[2]\n" + rows, draws="cells.csv")
