import csv
import json
import os
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import python, script

import stochopt as so

BY_HAND = """budget = 6
seed = 1
[parameters]
k = { low = 1e-6, high = 1e-2, log = true, start = 3e-4 }
n = { low = 1, high = 8, integer = true }
"""
LINE = script(
    "import sys; print('t y'); [print(t, float(sys.argv[1]) * t + float(sys.argv[2])) for t in (0, 1.5, 4)]",
    "{{a}}",
    "{{b}}",
)
FIT = f"""budget = 12
seed = 1
[parameters]
a = [-5, 5]
b = [-5, 5]
[simulator]
command = {json.dumps(LINE)}
output = {{ column = "y" }}
[observations]
file = "measured.csv"
column = "y"
key = "t"
sigma = 1
"""


def write(text, name="study.toml"):
    Path("measured.csv").write_text("t,y\n0,1\n1,3\n2,5\n")
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


@pytest.mark.long
def test_the_demo(cli):
    status, out, err = cli("demo", "my example")
    assert status == 0 and "best RMSE" in err
    quoted = '"my example\\study.toml"' if os.name == "nt" else "'my example/study.toml'"
    assert "std. error" in out and "0.0007730" in out and f"stochopt report {quoted}" in out.splitlines()[-1]
    stored = json.loads(cli("status", "my example/study.toml", "--json")[1])
    assert stored["rmse"] <= 7.731e-4 and stored["success"] and stored["stderr"]["Rsh"] == pytest.approx(3.95, abs=0.01)
    shutil.copytree("my example", "moved")
    assert json.loads(cli("run", "moved/study.toml", "--json")[1]) == stored
    Path("moved/study.toml").write_text("# mine")
    assert cli("demo", "moved")[0] == 2 and Path("moved/study.toml").read_text() == "# mine"


@pytest.mark.parametrize(
    "saved",
    [
        FIT,
        FIT.replace("\n", "\r\n").encode("utf-8-sig"),
        FIT.encode("utf-16"),
        ("# é\n" + FIT).encode("cp1252"),
    ],
)
def test_a_calibration_by_key_however_the_file_was_saved(cli, saved):
    result = json.loads(cli("run", write(saved), "--json")[1])
    assert result["x"] == pytest.approx({"a": 2, "b": 1}) and result["stderr"] == pytest.approx(
        {"a": 0.707, "b": 0.913}, abs=1e-3
    )


def test_check_runs_once_and_stores_nothing(cli):
    status, out, _ = cli("check", write(FIT.replace("a = [-5, 5]", "a = { low = -5, high = 5, start = 3 }")))
    assert status == 0 and re.search(r"^2 +5 +6\.00000", out, re.M)
    assert not Path("study.db").exists()
    status, out, _ = cli("check", write(FIT.replace('{ column = "y" }', '{ column = "z" }')))
    assert status == 1 and "Unknown column of stdout: 'z'" in out


def test_several_series(cli):
    second = '[[observations]]\nfile = "measured.csv"\ncolumn = "t"\noutput = { column = 2 }\nweight = 1e-12\n'
    text = FIT.replace("[observations]", '[[observations]]\noutput = { column = "y" }') + second
    result = json.loads(cli("run", write(text), "--json")[1])
    assert result["nobserved"] == 6 and result["x"] == pytest.approx({"a": 2, "b": 1})


def test_profile_states_the_cost_before_it_spends(cli):
    cli("run", write(FIT))
    assert "at most 384 runs" in cli("profile", "study.toml")[1] and not Path("study.profile").exists()
    low, high = map(float, cli("profile", "study.toml", "--run")[1].splitlines()[1].split()[1:])
    assert (low, high) == pytest.approx((2 - 1.96 * 0.7071, 2 + 1.96 * 0.7071), abs=5e-3)


def test_ask_tell_pending_and_reoffer(cli):
    study = write(BY_HAND)
    trials = [json.loads(line) for line in cli("ask", study, "-n", 9)[1].splitlines()]
    assert trials[0] == {"id": 0, "x": {"k": 3e-4, "n": 4}} and len(trials) == 6
    Path("out.txt").write_text("2.5D+00\n")
    for arguments in (
        [3, "-1.5e-3"],
        [3, "-1.5e-3"],
        [0, "--file", "out.txt"],
        [1, "--failed", "node lost"],
        [2, "nan"],
    ):
        assert cli("tell", study, *arguments)[0] == 0
    for arguments in ([3, "0.2"], [9, "1"], [4, "abc"], [4, "1,5"], [4], [4, "--file", "absent"]):
        assert cli("tell", study, *arguments)[0] == 2
    assert [json.loads(line)["id"] for line in cli("pending", study)[1].splitlines()] == [4, 5]
    assert cli("ask", study)[:2] == (0, "")
    cli("reoffer", study, 5)
    assert json.loads(cli("ask", study)[1]) == trials[5]
    status = json.loads(cli("status", study, "--json")[1])
    assert (status["fun"], status["x"], status["nfev"], status["nfailed"]) == (-1.5e-3, trials[3]["x"], 4, 2)


def test_telling_a_calibration_its_output_file(cli):
    study = write(FIT.replace(f"command = {json.dumps(LINE)}", ""))
    while line := cli("ask", study)[1]:
        trial = json.loads(line)
        Path("out").write_text("t,y\n" + "".join(f"{t},{trial['x']['a'] * t + trial['x']['b']}\n" for t in (0, 9)))
        assert cli("tell", study, trial["id"], "--file", "out")[0] == 0
    assert json.loads(cli("status", study, "--json")[1])["x"] == pytest.approx({"a": 2, "b": 1})


def test_export_is_exact_keeps_the_sign_and_keeps_text_as_text(cli):
    study = write('direction = "maximize"\n[parameters]\n"=1+1" = [-1, 1]\nvalue = { choices = ["@x", "-y"] }')
    numbers = [3e20, 1e-300, 0.1 + 0.2, -2.5]
    cli("ask", study, "-n", 5)
    for id, number in enumerate(numbers):
        cli("tell", study, id, repr(number))
    cli("tell", study, 4, "--failed", '=HYPERLINK("x")\nmore')
    assert cli("export", study, "trials.csv")[0] == 0
    with open("trials.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["trial:value"]) for row in rows[:4]] == numbers
    assert [float(row["'=1+1"]) for row in rows] == [trial.x["=1+1"] for trial in so.Study.open("study.db").trials]
    assert rows[4]["reason"] == '\'=HYPERLINK("x")\nmore' and {row["value"] for row in rows} <= {"'@x", "'-y"}
    assert json.loads(cli("status", study, "--json")[1])["fun"] == 3e20
    assert cli("export", study, "study.db")[0] == 2


def test_no_usable_result_is_status_1(cli):
    study = write(FIT.replace("import sys;", "import sys; sys.exit('no licence');").replace("12", "3"))
    assert cli("status", study)[0] == 1 and not Path("study.db").exists()
    status, out, _ = cli("run", study, "--json")
    assert status == 1 and json.loads(out)["x"] is None and "no licence" in json.loads(out)["message"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("budget", "budgte", "Did you mean 'budget'"),
        ("budget = 12", 'budget = "12"', "budget must be one real number"),
        ("budget = 12", "budget = 0", "at least 1"),
        ("budget = 12", "budget = ", "not valid TOML"),
        ("sigma = 1", "budget = 1", "Move it above"),
        ("sigma = 1", "sigma = 0", "measured.csv, line 2"),
        ("seed = 1", 'method = { name = "zigzag", cc = 2 }', "Did you mean 'c'"),
        ("seed = 1", 'method = { seeds = "halton", compass = "gradient-step" }', "'gradient-step'.*'seed'"),
        ("seed = 1", 'stop = [{ name = "target" }]', "missing a required argument: 'value'"),
        ("seed = 1", 'executor = "dusk"', "Unknown executor"),
        ("seed = 1", 'direction = "maximize"', "always minimised"),
        ("a = [-5, 5]", "a = [5, -5]", "'a' are reversed"),
        ("a = [-5, 5]", "a = { low = 1, hihg = 2 }", "Did you mean 'high'"),
        ("a = [-5, 5]", "a = { low = 1, high = 2, start = 3 }", "'a' is 3.0, outside"),
        ("measured.csv", "absent.csv", "no file absent.csv"),
        ("output =", "outputs =", "Did you mean 'output'"),
    ],
)
def test_bad_input_gets_a_sentence(cli, old, new, words):
    status, out, err = cli("run", write(FIT.replace(old, new)))
    assert (status, out) == (2, "") and re.search(words, err) and len(err.splitlines()) == 1


VALUES = [
    "0",
    "-1",
    "1.5",
    "nan",
    "true",
    '""',
    '"x"',
    "[]",
    "[1]",
    '["x", 2]',
    "[[1]]",
    "{}",
    "{ name = 3 }",
    '{ name = "zigzag", c = [] }',
    "{ low = 1 }",
    "1979-05-27",
]
KEYS = {
    "seed = 1": ["budget", "seed", "workers", "method", "stop", "noisy", "criterion", "direction"],
    "b = [-5, 5]": [
        "b",
        "b.low",
        "b.choices",
        "b = { low = 0, high = 1, start",
        "b = { low = 0, high = 1, prior",
    ],
    'output = { column = "y" }': [
        "output",
        "output.key",
        "output.file",
        "files",
        "templates",
        "timeout",
        "exit_codes",
        "failure_patterns",
    ],
    "sigma = 1": [
        "sigma",
        "weight",
        "warmup",
        "missing",
        "decimal",
        "encoding",
        "sheet",
        "name",
        "output",
        "sigma_column",
        "date_format",
    ],
}


@settings(max_examples=400)
@given(
    st.sampled_from([(line, key) for line, keys in KEYS.items() for key in keys]),
    st.sampled_from(VALUES),
    st.integers(0, 2000),
)
@pytest.mark.long
def test_a_malformed_study_file_gives_a_study_or_our_error(place, value, cut):
    line, key = place
    text = FIT.replace(line, f"{key} = {value}" + " }" * ("{" in key)).removeprefix("budget = 12")
    try:
        assert so.Case.read(write(text[:cut])).study(path=None).ask().id == 0
    except so.StochoptError as error:
        assert str(error)


def test_list_shows_settings(cli):
    out = cli("list")[1]
    assert all(name in out for name in [*so.methods(), "halton", "c=4", "huber", "threads", ".toml"])


def test_compare(cli):
    status, out, _ = cli("compare", "random", "cma-es", "--problems", "sphere", "--seeds", 2, "--plot", "plot.png")
    random, cma = (float(word) for word in out.splitlines()[2].split()[1::4])
    assert status == 0 and cma < random / 100 and Path("plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_nothing_optional_or_posix_only_is_needed_at_import():
    code = """
import sys
import os, signal
for name in ("fcntl", "pwd", "grp", "resource", "termios", "scipy", "matplotlib", "loky", "tqdm", "openpyxl"):
    sys.modules[name] = None
import numpy, subprocess
for module, name in ((os, "killpg"), (os, "setsid"), (signal, "SIGKILL"), (signal, "SIGHUP")):
    vars(module).pop(name, None)
import stochopt as so, stochopt.cli.running, stochopt.cli.browsing
[getattr(so, name) for name in so.__all__]
result = so.minimize(sum, [(0, 1)], workers=2, budget=5)
so.write_report(result, "report.html")
open("data.xlsx", "wb").write(b"PK\\x03\\x04")
for feature in (lambda: so.plots.convergence(result),
                lambda: so.Series.read("data.xlsx"),
                lambda: so.minimize(sum, [(0, 1)], executor="processes")):
    try:
        feature()
    except so.MissingExtra as error:
        print(error)
"""
    assert [line.split("`")[1] for line in python(code).splitlines()] == [
        f"pip install {name}" for name in ("matplotlib", "openpyxl", "loky")
    ]
    assert "<svg" in Path("report.html").read_text()


def test_nothing_of_the_users_is_overwritten(cli):
    study = write(FIT.replace("[simulator]", '[simulator]\nfiles = ["rain.csv"]'))
    for name in ("rain.csv", "model.py", "measured.csv"):
        Path(name).write_text("t,y\n0,1\n")
    for name in ("rain.csv", "model.py", "measured.csv"):
        assert cli("export", study, name)[0] == cli("report", study, name)[0] == 2
        assert Path(name).read_text() == "t,y\n0,1\n"
    assert cli("export", study, "trials.csv")[0] == cli("export", study, "trials.csv")[0] == 0


def test_a_late_result_of_a_failed_trial_is_kept(cli):
    cli("ask", write(BY_HAND))
    cli("tell", "study.toml", 0, "--failed", "thought lost")
    assert cli("tell", "study.toml", 0, 2.5)[0] == 0
    assert json.loads(cli("status", "study.toml", "--json")[1])["fun"] == 2.5


def test_an_edited_simulator_stops_run_but_not_status(cli):
    cli("run", write(FIT), "--budget", 2)
    write(FIT.replace("import sys;", "import sys, os;"))
    status, _, err = cli("run", "study.toml")
    assert status == 2 and "the command changed" in err and cli("status", "study.toml")[0] == 0
