"""From `init` to the analyses after a fit, on a straight line whose answers are in any textbook."""

import csv
import json
import os
import re
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import STOCHOPT, script

T, Y = np.arange(6.0), np.array([1.1, 2.9, 5.2, 6.8, 9.1, 11.0])
DESIGN = np.column_stack([T, np.ones(6)])
ANSWER, COVARIANCE = np.linalg.lstsq(DESIGN, Y, rcond=None)[0], 0.2**2 * np.linalg.inv(DESIGN.T @ DESIGN)
LINE = script("a, b = map(float, open('line.in')); print('t y'); [print(t, a * t + b) for t in range(11)]")
STUDY = f"""seed = 1
stop = "converged"
[parameters]
a = {{ low = 0, high = 5, unit = "m/s" }}
b = [-5, 5]
[simulator]
command = {json.dumps(LINE)}
templates = {{ "line.in" = "line.in.tpl" }}
output = {{ column = "y" }}
[observations]
file = "measured.csv"
column = "y"
key = "t"
sigma = 0.2
[[predictions]]
name = "later"
key = "t"
at = [10]
"""


@pytest.fixture(autouse=True)
def files(in_own_folder):
    Path("line.in.tpl").write_text("{{a}}\n{{b}}\n")
    Path("measured.csv").write_text("A made-up line\nt,y\n" + "".join(f"{t},{y}\n" for t, y in zip(T, Y)))
    Path("study.toml").write_text(STUDY)


@pytest.fixture
def after_the_fit(cli):
    assert cli("run", "study.toml")[0] == 0

    def as_json(command, *flags):
        status, out, said = cli(command, "study.toml", "--json", *flags)
        assert status == 0, said
        return json.loads(out)

    return as_json


def test_init_fills_in_what_the_files_say_and_overwrites_nothing(cli):
    assert cli("init", "line.in.tpl", "--observations", "measured.csv")[0] == 2
    assert Path("study.toml").read_text() == STUDY
    assert cli("init", "line.in.tpl", "--observations", "measured.csv", "--output", "new.toml")[0] == 0
    written = tomllib.loads(text := Path("new.toml").read_text())
    assert list(written["parameters"]) == ["a", "b"] and written["simulator"]["templates"] == {"line.in": "line.in.tpl"}
    assert written["observations"] == {"file": "measured.csv", "column": "y", "key": "t"}
    text = text.replace('["./my-program", "line.in"]', json.dumps(LINE)).replace('file = "output.csv", ', "")
    Path("new.toml").write_text(text)
    assert cli("check", "new.toml")[0] == 0


def test_init_needs_no_files_and_knows_a_long_table(cli):
    Path("wells.csv").write_text("well,day,head µ\nA,1,2.5\nA,2,2.6\nB,1,3.5\nB,2,3.1\n", encoding="utf-8")
    assert cli("init", "--output", "bare.toml")[0] == cli("init", "wells.csv", "--output", "long.toml")[0] == 0
    assert "observations" not in tomllib.loads(Path("bare.toml").read_text())
    found = tomllib.loads(Path("long.toml").read_text(encoding="utf-8"))["observations"]
    assert (found["by"], found["key"], found["column"]) == ("well", "day", "head µ")


def test_init_takes_several_tables_and_numbers_for_labels(cli):
    Path("nodes.csv").write_text("node,hour,pressure,sd\n10,0,1.5,0.1\n10,1,1.7,0.1\n11,0,2.5,0.1\n")
    assert cli("init", "--observations", "nodes.csv", "--observations", "measured.csv", "--output", "two.toml")[0] == 0
    nodes, line = tomllib.loads(Path("two.toml").read_text())["observations"]
    assert (nodes["by"], nodes["key"], nodes["output"]) == ("node", "hour", {"column": "pressure"})
    assert (line["file"], line["column"]) == ("measured.csv", "y")


def test_an_output_as_pandas_writes_it_may_have_numbers_for_names(cli):
    code = "a, b = open('line.in').read().split(); print(f',10,11\\n0,{a},{b}\\n1,3,4')"
    Path("measured.csv").write_text("node,t,y\n10,0,1\n10,1,3\n11,0,2\n")
    study = STUDY.split("[[predictions]]")[0].replace(json.dumps(LINE), json.dumps(script(code))) + 'by = "node"\n'
    Path("study.toml").write_text(study.replace('{ column = "y" }', "{ key_column = 1 }"))
    assert json.loads(cli("run", "study.toml", "--json")[1])["x"] == pytest.approx({"a": 1, "b": 2})


def test_an_output_whose_key_has_another_name_gets_a_hint(cli):
    Path("study.toml").write_text(STUDY.replace("print('t y')", "print('time y')"))
    assert "key_column" in "".join(cli("check", "study.toml")[1:])


def test_a_study_gains_an_experiment_and_keeps_its_runs(after_the_fit, cli, caplog):
    Path("line.in.tpl").write_text("{{a}}\n{{b}}\n{{lift}}\n")
    Path("raised.csv").write_text("t,y\n" + "".join(f"{t},{y + 2}\n" for t, y in zip(T, Y)))
    study = STUDY.split("[observations]")[0].replace("[simulator]", "lift = 0\n[simulator]")
    study = study.replace("a, b = ", "a, b, lift = ").replace("t + b", "t + b + lift")
    for name, inputs in {"measured": "", "raised": "inputs = { lift = 2 }"}.items():
        study += f'[[experiments]]\nname = "{name}"\n{inputs}\n'
        study += f'observations = {{ file = "{name}.csv", column = "y", key = "t", sigma = 0.2 }}\n'
    Path("study.toml").write_text(study)
    assert "--keep-runs" in cli("run", "study.toml")[2]
    after = after_the_fit("run", "--keep-runs")
    assert [after["x"]["a"], after["x"]["b"]] == pytest.approx(ANSWER)
    assert after["stderr"]["a"] == pytest.approx(np.sqrt(COVARIANCE[0, 0] / 2))
    assert "will be completed, by running only the experiments that they lack" in caplog.text


@pytest.mark.parametrize("about", ["[-5, 5]", "{ start = 0 }", "{ start = 1e-12 }"])
def test_check_moves_a_parameter_near_zero_far_enough_to_show_its_effect(cli, about):
    code = "a, b = map(float, open('line.in')); print('t y')\nfor t in range(11): print(t, f'{a + b * t + 9:.6g}')"
    study = STUDY.replace(json.dumps(LINE), json.dumps(script(code)))
    Path("study.toml").write_text(re.sub(r"^a = .*$", f"a = {about}", study, flags=re.MULTILINE))
    status, out, _ = cli("check", "study.toml", "--each")
    assert status == 0 and all(line.endswith("of their size") for line in out.splitlines()[-2:])


def test_check_accounts_for_every_line_and_moves_each_parameter(cli):
    # It ignores c, and reads no more than 12 characters of d, so that a long numeral loses its exponent.
    code = "a, b, c, d = open('line.in'); print('t y')\n"
    code += "for t in range(11): print(t, float(a) * t + float(b) + float(d[:12]))"
    Path("line.in.tpl").write_text("{{a}}\n{{b}}\n{{c}}\n{{d}}\n")
    more = "c = [0, 1]\nd = { low = 0, high = 1, start = 9.95e-9 }\n[simulator]"
    Path("study.toml").write_text(
        STUDY.replace(json.dumps(LINE), json.dumps(script(code))).replace("[simulator]", more)
    )
    status, out, _ = cli("check", "study.toml", "--each")
    assert status == 0 and "the header on line 2; 6 rows of data, from line 3 to 8" in out and "line 1." in out
    verdicts = {line.split()[0]: line for line in out.splitlines()[-6:-2]}
    assert "changes nothing" in verdicts["c"] and "erratic" in verdicts["d"] and verdicts["a"].endswith("size")
    assert not Path("study.db").exists()


def test_predict_costs_no_run(after_the_fit):
    found, row = after_the_fit("predict"), np.array([10, 1])
    later, spread = found["predictions"]["later"], np.sqrt(row @ COVARIANCE @ row)
    assert found["nfev"] == 0 and later["value"] == pytest.approx([row @ ANSWER])
    assert later["high"] == pytest.approx([row @ ANSWER + 1.959964 * spread])
    measured = after_the_fit("predict", "--measurement")["predictions"]["later"]
    assert measured["stderr"] == pytest.approx([np.hypot(spread, 0.2)])


@pytest.mark.long
def test_sample_sensitivity_and_their_place_in_the_report(after_the_fit, cli):
    found = after_the_fit("sample", "--budget", 24, "--csv", "draws.csv")
    draws = np.genfromtxt("draws.csv", delimiter=",", names=True)
    assert found["reliable"] and [draws["a"].std(), draws["b"].std()] == pytest.approx(
        np.diag(COVARIANCE) ** 0.5, rel=0.07
    )
    shares = after_the_fit("sensitivity", "--of", "predictions", "--budget", 16)["first"]
    assert shares == pytest.approx({"a": 50**2 / (50**2 + 10**2), "b": 10**2 / (50**2 + 10**2)}, abs=0.01)
    assert cli("report", "study.toml", "report.html")[0] == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Posterior", "Sensitivity", "later", "m/s"))


@pytest.mark.long
def test_sample_keeps_to_its_level_and_a_small_budget_and_the_report_agrees(after_the_fit, cli):
    status, out, _ = cli("sample", "study.toml", "--budget", 14, "--level", 0.5)
    assert status == 0 and "50% interval" in out and "95%" not in out and "later" in out
    low, high = after_the_fit("sample", "--budget", 14, "--level", 0.5)["intervals"]["a"]
    assert high - low == pytest.approx(2 * 0.6745 * COVARIANCE[0, 0] ** 0.5, rel=0.1)
    row = next(line for line in cli("sample", "study.toml", "--budget", 14)[1].splitlines() if line.startswith("a "))
    assert cli("report", "study.toml", "report.html")[0] == 0
    assert " ".join(row.split()[-3:]) in Path("report.html").read_text(encoding="utf-8")


def test_a_study_file_takes_a_relative_sigma_through_a_revision(after_the_fit, cli):
    before = after_the_fit("status")
    Path("study.toml").write_text(STUDY.replace("sigma = 0.2", 'sigma = 0.1\nrelative_sigma = "estimate"'))
    assert "--revise" in cli("run", "study.toml")[2]
    after = after_the_fit("run", "--revise")
    assert after["series"]["y"]["relative_sigma"] > 0 and after["aic"] != before["aic"] and after["converged"]
    assert after["nfev"] < before["nfev"] + 15 and cli("report", "study.toml", "report.html")[0] == 0


def test_sensitivity_refuses_a_huge_budget_before_it_states_a_cost(after_the_fit, cli):
    status, out, err = cli("sensitivity", "study.toml", "--budget", 10**9)
    assert status == 2 and "the limit for sensitivity" in err and "This takes" not in out + err


def test_sensitivity_counts_the_runs_that_do_not_reach_a_prediction(cli):
    code = "a, b = map(float, open('line.in')); print('t y')\n"
    code += "for t in range(7 if 1000 * a % 1 < 0.3 else 11): print(t, a * t + b)"
    Path("study.toml").write_text(STUDY.replace(json.dumps(LINE), json.dumps(script(code))))
    found = json.loads(cli("sensitivity", "study.toml", "--of", "predictions", "--budget", 24, "--json")[1])
    assert found["outputs"] == ["later 10"] and "Values are missing" in found["warnings"][-1]
    assert found["first"]["a"] == pytest.approx(50**2 / (50**2 + 10**2), abs=0.01)


def test_best_and_export_take_the_fit_elsewhere(after_the_fit, cli):
    assert cli("best", "study.toml", "calibrated")[0] == 0 and cli("best", "study.toml", "calibrated")[0] == 2
    assert np.loadtxt("calibrated/line.in").tolist() == list(after_the_fit("status")["x"].values())
    assert cli("export", "study.toml", "fit.csv", "--fit")[0] == 0
    with open("fit.csv", newline="") as stream:
        assert [float(row["residual"]) for row in csv.DictReader(stream)] == pytest.approx(
            Y - DESIGN @ ANSWER, abs=1e-6
        )


def test_too_many_trials_are_refused_before_any_is_made(cli):
    status, _, said = cli("ask", "study.toml", "-n", 1_000_001)
    assert status == 2 and "1000000" in said and cli("pending", "study.toml")[1] == ""


def test_control_characters_are_shown_as_text(cli):
    noisy = script(r"import sys; sys.exit('a\0b\x1b[2Jc')")
    Path("study.toml").write_text(STUDY.replace(json.dumps(LINE), json.dumps(noisy)))
    assert cli("run", "study.toml", "--budget", 1)[0] == 1
    for command, file in (("report", "report.html"), ("export", "trials.csv")):
        cli(command, "study.toml", file)
        text = Path(file).read_text(encoding="utf-8")
        assert r"a\x00b\x1b[2Jc" in text and not {"\0", "\x1b"} & set(text)


def test_accents_and_blanks_in_paths_and_a_console_that_is_not_utf_8():
    folder = Path("mes études")
    folder.mkdir()
    for name in ("line.in.tpl", "measured.csv"):
        Path(name).rename(folder / name)
    (folder / "étude.toml").write_text(STUDY.replace("m/s", "µΩ·流"), encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp437"} | dict.fromkeys(("TMPDIR", "TEMP"), str(folder.absolute()))
    done = subprocess.run(
        [*STOCHOPT, "run", folder / "étude.toml", "--budget", "2"], env=environment, capture_output=True
    )
    assert done.returncode == 0 and "µΩ·\\u6d41" in done.stdout.decode("cp437")
