"""A failure names the file and the line, and shows stdout only where that may explain it."""

import pytest
from support import script

import stochopt as so

TABLE = {"file": "out.csv", "column": "y", "key_column": "t"}


def reason(text, output, ending=""):
    code = f"import sys; print('a banner'); print('a complaint', file=sys.stderr); open('out.csv', 'w').write({text!r})"
    simulator = so.Simulator(script(code + ending, "{{a}}"), output=output)
    return so.calibrate(simulator, {"a": (0, 1)}, so.Series([1, 2, 3], keys=[1, 2, 3]), budget=1).trials[0].reason


def cites_a_line(folder, x):
    raise so.RunFailed("out.csv, line 7: there is no marker")


@pytest.mark.parametrize(
    "text, output, cause",
    [
        ("t,y\n1,2\n2,abc\n3,4", TABLE, "out.csv, line 3: 'abc' is not a number"),
        ("t,y\n1,2\n2,3,4,5\n3,4", TABLE, "out.csv, line 3, has 4 cells"),
        ("t,z,w\n1,2,3", TABLE, "Unknown column of out.csv"),
        ('{"y":\n x}', {"file": "out.csv", "key": "y"}, "out.csv is not JSON: Expecting value: line 2"),
        ("\ny=abc", {"file": "out.csv", "pattern": r"y=(\S+)"}, "out.csv, line 2: 'abc'"),
        ("", {"pattern": r"a (\w+)"}, "stdout, line 1: 'banner'"),
        ("", cites_a_line, "out.csv, line 7"),
    ],
)
def test_an_output_that_is_not_understood_comes_without_stdout(text, output, cause):
    found = reason(text, output)
    assert found.startswith(cause) and "a banner" not in found and "a complaint" in found and "?." not in found


@pytest.mark.parametrize(
    "text, output, cause",
    [
        ("", TABLE, "out.csv holds no numbers"),
        ("t,y\n1,2", TABLE | {"file": "other.csv"}, "the program wrote no other.csv"),
        ("t,y\n1,2\n2,3", TABLE, "but not 3. The output was read from out.csv"),
        ("t,y\n1,2\n2,nan\n3,4", TABLE, "at 2 is nan. The output was read from out.csv"),
        ("", {"pattern": r"y=(\S+)"}, "nothing in stdout matches"),
    ],
)
def test_an_output_that_is_missing_or_cut_short_comes_with_stdout(text, output, cause):
    found = reason(text, output)
    assert cause in found and "Its stdout ends: a banner" in found


def test_a_crash_comes_with_stdout_and_blames_no_file():
    found = reason("t,y\n1,abc", TABLE, "; sys.exit(3)")
    assert found.startswith("exit code 3. Its stdout ends: a banner") and "out.csv" not in found
