"""`Field`: its checks, its prior, and its place in x, in templates and in study files."""

from pathlib import Path

import numpy as np
import pytest
from support import script

import stochopt as so
from stochopt.core.fields import Cells

POINTS = np.array([[0, 0], [3, 0], [0, 4], [3, 4.0]])


def correlation(**settings):
    return Cells(so.Field(POINTS, mean=0, std=1, **settings), "field").prior.correlation.correlate(np.eye(4))[0]


def test_the_correlations_are_those_of_the_manual():
    assert correlation(length=2) == pytest.approx(np.exp(-np.array([0, 3, 4, 5]) / 2))
    assert correlation(length=[3, 8], kind="gaussian") == pytest.approx(np.exp(-np.array([0, 1, 0.25, 1.25])))
    assert correlation(length=[3, 0]) == pytest.approx([1, np.exp(-1), 0, 0])
    assert correlation(length=0).tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("points", "settings", "cause"),
    [
        (POINTS, {"mean": 1, "std": 1}, "needs a correlation length"),
        (POINTS, {"mean": 1, "length": 1}, "needs a std"),
        (POINTS, {"mean": 1, "std": 0, "length": 1}, "above zero"),
        (POINTS, {"mean": [1, 2], "std": 1, "length": 1}, "4 cells, but 2 numbers for its mean"),
        (POINTS, {"mean": 1, "std": 1, "length": [1, 2, 3]}, "2 coordinates, but 3 lengths"),
        (POINTS, {"mean": 1, "std": 1, "length": 1, "kind": "spherical"}, "kind"),
        (POINTS, {"mean": 0, "std": 1, "length": 1, "log": True}, "mean must be above zero"),
        (POINTS, {"mean": 5, "std": 1, "length": 1, "high": 2}, "outside its bounds"),
        (POINTS, {"mean": 0, "std": 1, "covariance": np.eye(4)}, "takes no std"),
        (POINTS, {"mean": 0, "covariance": np.eye(3)}, "4 points, but 3 columns"),
        (None, {"mean": 0, "covariance": [[1, 2], [2, 1]]}, "In the field 'K'"),
        (None, {"draws": [[1, 2], [3, np.nan]]}, "row 2 has a missing"),
        (None, {"mean": 0, "std": 1}, "needs its points"),
        (4, {"mean": 0, "std": 1, "length": 3}, "needs the coordinates"),
        (100_001, {"mean": 0, "std": 1}, "the limit is 100000"),
    ],
)
def test_a_field_that_is_not_clear_is_refused(points, settings, cause):
    with pytest.raises(so.StochoptError, match=cause):
        so.Calibration({"K": so.Field(points, **settings)}, [1.0], sigma=1)


def test_a_field_needs_a_name_of_its_own():
    field = so.Field(2, mean=0, std=1)
    with pytest.raises(so.InvalidType, match="must be a dict"):
        so.Calibration([field], [1.0])
    with pytest.raises(so.InvalidValue, match="names both"):
        so.Calibration({"K": field, "K[1]": (0, 1)}, [1.0])


def test_x_holds_an_array_and_begins_at_the_centre_of_the_prior():
    space = {"a": (0, 4), "K": so.Field(3, mean=[1, 10, 100], std=1, log=True), "c": "text"}
    study = so.Calibration(space, {"dry": [1.0]}, sigma=1, experiments={"dry": {"rain": 0}}, x0={"K[1]": 7})
    trial = study.ask()
    (x,) = study.jobs(trial).values()
    assert list(x) == ["a", "K", "c", "rain"] and x["a"] == 2 and x["K"].tolist() == [1, 7, 100]
    assert study.add({"a": 1, "K": [1, 2, 3]}, {"dry": [1.0]}).x["K"].tolist() == [1, 2, 3]
    with pytest.raises(so.InvalidValue, match="2 values for 3 cells"):
        study.add({"a": 1, "K": [1, 2]}, {"dry": [1.0]})


def test_a_template_writes_a_value_to_a_line_or_one_cell():
    Path("in.tpl").write_bytes(b"K\r\n{{K:.1f}}\r\nsecond {{ K[1] }}\r\n")
    echo = so.Simulator(script(""), templates={"in": "in.tpl"}, output=lambda folder, x: (folder / "in").read_bytes())
    assert echo({"K": np.array([1, 2.25, 3])}) == b"K\r\n1.0\r\n2.2\r\n3.0\r\nsecond 2.25\r\n"


@pytest.mark.parametrize(
    ("text", "cause"), [("{{a}}", "uses 'K'"), ("{{a}} {{K[0]}}", r"uses 'K\[1\]'"), ("{{K[2]}}", "Unknown")]
)
def test_a_cell_that_no_template_uses_is_refused(text, cause):
    with pytest.raises(so.InvalidValue, match=cause):
        so.calibrate(so.Simulator(script("", text)), {"K": so.Field(2, mean=0, std=1), "a": (0, 1)}, [1.0], sigma=1)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        (
            'field = "cells.csv", mean = 10, std = 1.2, length = 300, log = true',
            {"mean": 10, "std": 1.2, "length": 300},
        ),
        (
            'field = 3, mean = "mean.txt", std = 2, low = 0.5, log = true',
            {"points": 3, "mean": [1, 2, 3], "std": 2, "low": 0.5},
        ),
        ('field = "cells.csv", draws = "draws.csv", log = true', {"draws": [[1, 2, 3], [2, 5, 4]]}),
    ],
)
def test_a_study_files_field_is_the_same_as_pythons(entry, expected):
    Path("cells.csv").write_text("x;y\n0,5;0\n100;0\n0;250\n")
    Path("mean.txt").write_text("1\n2\n3\n")
    Path("draws.csv").write_text("a,b,c\n1,2,3\n2,5,4\n")
    Path("s.toml").write_text(
        f'seed = 1\nparameters.K = {{ {entry} }}\nobservations = {{ file = "mean.txt", sigma = 1 }}'
    )
    field = so.Field(**{"points": [[0.5, 0], [100, 0], [0, 250]]} | expected, log=True)
    from_python = so.Calibration({"K": field}, [1, 2, 3], sigma=1, seed=1).ask(4)
    from_the_file = so.Case.read("s.toml").study().ask(2) + so.Calibration.open("s.db").ask(2)
    assert [trial.x["K"].tolist() for trial in from_the_file] == [trial.x["K"].tolist() for trial in from_python]
