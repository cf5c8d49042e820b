import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, needs_ngspice, python, script

import stochopt as so
from stochopt.simulator.outputs import Output
from stochopt.simulator.templates import Template

SPACE = {"a": (0, 1)}


def printing(text, **options):
    return so.Simulator(script("import sys; sys.stdout.write(sys.argv[1])", text), **options)


def test_each_run_has_a_fresh_folder_and_the_users_files_are_untouched():
    home = Path("mes études")
    home.mkdir()
    (home / "in.tpl").write_text("{{débit max}}")
    (home / "data set.txt").write_text("2")
    (home / "model.py").write_text(
        "import os; assert sorted(os.listdir()) == ['data set.txt', 'in', 'model.py']\n"
        "print(float(open('in').read()) * float(open('data set.txt').read()))\n"
        "open('data set.txt', 'w'); open('junk', 'w')"
    )
    before = {path: path.read_bytes() for path in home.iterdir()}
    simulator = so.Simulator(
        [sys.executable, "-IS", "model.py"], templates={"in": "in.tpl"}, files=["data set.txt"], folder=home
    )
    result = so.minimize(simulator, {"débit max": (0, 1)}, workers=4, budget=12)
    assert [trial.value for trial in result.trials] == [2 * trial.x["débit max"] for trial in result.trials]
    assert {path: path.read_bytes() for path in home.iterdir()} == before and not list(Path().glob("stochopt-run-*"))
    shutil.rmtree(home)
    assert pickle.loads(pickle.dumps(simulator))({"débit max": 4}) == 8


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("open('out', 'w').write('1\\n2\\n'); sys.exit(1)", "exit code 1"),
        ("pass", "wrote no out"),
        ("open('out', 'w').write('1\\n')", "2 observations but 1 prediction"),
        ("open('out', 'w').write('1\\nnan\\n')", "row 2 is nan"),
        ("open('out', 'w').write('1\\n******\\n')", "out, line 2: '******' overflowed"),
        ("open('out', 'w').write('1\\n2\\n'); print('run aborted')", "printed 'aborted'"),
    ],
)
def test_a_bad_run_is_a_failed_trial_whose_folder_is_kept(code, cause):
    Path("out").write_text("1\n2\n")  # an old output, among the copied files
    command = script(f"import sys; print('last words', file=sys.stderr); {code}", "{{a}}")
    simulator = so.Simulator(
        command, files=["out"], output={"file": "out", "column": 1}, failure_patterns=["abort\\w+"]
    )
    fit = so.calibrate(simulator, SPACE, [1, 2], budget=1, path="study.db")
    assert cause in fit.message and "last words" in fit.message and not fit.success
    (kept,) = Path("study.failed").iterdir()
    assert (kept / "stochopt-stderr.txt").read_text() == "last words\n" and str(kept) in fit.message


def test_at_most_twenty_folders_are_kept():
    result = so.minimize(so.Simulator(script("exit", "{{a}}")), SPACE, path="study.db", workers=2)
    assert (result.nfailed, len(os.listdir("study.failed"))) == (25, 20)


def test_accepted_exit_codes():
    assert so.Simulator(script("print(2); raise SystemExit(1)"), exit_codes=[0, 1])({}) == 2


def test_stdin_is_closed():
    assert so.Simulator(script("import sys; print(len(sys.stdin.read()))"), timeout=30)({}) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.long
def test_memory_stays_flat_under_gigabytes_of_output():
    chatty = script("import os\nfor _ in range(2000): os.write(1, b'x' * 10**6 + b'\\n')\nprint('drag = 4.5')")
    code = f"import stochopt as so; print(so.Simulator({chatty!r}, output={{'pattern': r'drag = (\\S+)'}})({{}}))"
    drag, peak = python(code + "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])").split()
    assert float(drag) == 4.5 and int(peak) < 250_000


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["no-such-program", "{{a}}"], "'no-such-program' was not found"),
        (script("", "{{a}}", "{{aa}}"), "'aa'. Did you mean 'a'"),
        (script(""), "No template or argument uses 'a'"),
        (script("", "{{a:3.3f}}"), "'a' = 0.000 is too wide"),
        (script("", "{{a:q}}"), "no format for 'a'"),
    ],
)
def test_mistakes_are_found_before_any_budget_is_spent(command, words):
    with pytest.raises(ValueError, match=words):
        so.minimize(so.Simulator(command), SPACE, path="study.db")
    assert so.Study.open("study.db").trials == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"command": "model in.txt"}, r"list of arguments.*\['model', 'in.txt'\]"),
        ({"command": "model 'open quote"}, "list of arguments"),
        ({"command": "model \\"}, "list of arguments"),
        ({"templates": {"../x": "t"}}, "inside the run's own folder"),
        ({"templates": {"x": "absent.tpl"}}, "no file .*absent.tpl"),
        ({"output": {"colum": 2}}, "Did you mean 'column'"),
        ({"output": {"column": 0}}, "number from 1"),
        ({"output": {"pattern": "("}}, "not a regular expression"),
    ],
)
def test_bad_settings(options, words):
    with pytest.raises(so.StochoptError, match=words):
        so.Simulator(**{"command": ["model"]} | options)


def test_inputs_past_the_limit_are_refused_unread():
    with open("huge", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(ValueError, match="limit of 1024 MB"):
        so.Simulator(["model"], files=["huge"])


def test_a_changed_template_is_refused():
    def run(text):
        Path("in.tpl").write_text(text)
        return so.minimize(
            so.Simulator(script("print(1)"), templates={"in": "in.tpl"}), SPACE, budget=1, path="study.db"
        )

    run("{{a}}")
    with pytest.raises(ValueError, match="the template of in changed"):
        run("2 * {{a}}")


def test_numerals_are_plain_and_arguments_stay_whole():
    log = Path("log").absolute()
    command = script(
        f"import sys, json; json.dump(sys.argv[1:], open({str(log)!r}, 'w')); print(0)",
        "{{a}}",
        "{{n}}",
        "{{c}}",
        "{{a:10.3e}}",
    )
    so.minimize(
        so.Simulator(command),
        {"a": (1, 2), "n": so.Integer(1, 4), "c": "a; rm x"},
        x0={"a": np.float64(1.0000001), "n": 4.0},
        budget=1,
    )
    assert json.loads(log.read_text()) == ["1.0000001", "4", "a; rm x", " 1.000e+00"]


@given(st.floats(-1e308, 1e308), st.binary().filter(lambda data: b"{" not in data))
def test_a_template_keeps_its_bytes_and_its_numbers(number, noise):
    rendered = Template(noise + b"\r\n\xe9|{{x}}", "t").render({"x": np.float64(number)})
    assert rendered.startswith(noise + b"\r\n\xe9|") and float(rendered.rpartition(b"|")[2]) == pytest.approx(
        number, rel=1e-12
    )


@given(st.text("{}:x0123456789.efd<^ ,%\0é", max_size=30))
def test_a_malformed_template_gives_a_result_or_our_error(text):
    try:
        assert len(Template(("{{x" + text + "}}").encode(), "t").render({"x": 1.5})) < 10**4
    except so.StochoptError as error:
        assert "t" in str(error)


@pytest.mark.parametrize("numerals", [("{{a:.3f}}", "%r"), pytest.param(("{{a}}", "%.4g"), marks=pytest.mark.long)])
@pytest.mark.long
def test_a_fit_converges_through_rounded_input_or_output(numerals):
    code = "import sys, math; a, b = map(float, sys.argv[1:]); "
    code += f"[print({numerals[1]!r} % (a * math.exp(-b * t / 4))) for t in range(12)]"
    simulator = so.Simulator(script(code, numerals[0], "{{b}}"))
    fit = so.calibrate(
        simulator, {"a": (1, 6), "b": (0.3, 2)}, 2.5 * np.exp(-1.3 * np.arange(12) / 4), budget=40, seed=1
    )
    assert list(fit.x.values()) == pytest.approx([2.5, 1.3], rel=1e-3)


@pytest.mark.parametrize("noisy", [False, True])
def test_the_seed_is_fixed_unless_the_study_is_noisy(noisy):
    simulator = so.Simulator(script("import sys; print(sys.argv[1])", "{{seed}}", "{{a}}"))
    result = so.minimize(simulator, SPACE, budget=4, noisy=noisy, seed=1)
    assert len({trial.value for trial in result.trials}) == (4 if noisy else 1)


@pytest.mark.parametrize(
    ("text", "output", "expected"),
    [
        ("2.5D+03 0.25-101 -11.50-22.50", {}, [2500, 2.5e-102, -11.5, -22.5]),
        ("Solver 2.1 starts\n  t   y\n 0.0 1.5D0\n 1.0-2.5D0\nDone in 3 s\n", {"column": "y"}, [1.5, -2.5]),
        ("Solver starts\n0 1.5\n1 2.5\n", {"column": 2}, [1.5, 2.5]),
        ("t,y\n0,1\n1,3\n", {"column": 2}, [1, 3]),
        ("drag = 0.5D1, lift = 2\n", {"pattern": r"drag = (\S+)"}, [5]),
        ('{"results": {"drag": [1, 2.5]}}', {"key": "results.drag"}, [1, 2.5]),
        ('{"runs": [{"y": 7}]}', {"key": "runs.0.y"}, [7]),
    ],
)
def test_reading_outputs(text, output, expected):
    assert np.ravel(printing(text, output=output)({})).tolist() == expected


def test_an_objective_is_a_patterns_last_match():
    simulator = printing("cost 9\ncost 4 at {{a}}\n", output={"pattern": r"cost (\S+)"})
    assert so.minimize(simulator, SPACE, budget=1).fun == 4


@given(
    st.binary(max_size=60) | st.text('0123456789.,;-+eD* \t\n"{}[]:y#', max_size=60).map(str.encode),
    st.sampled_from(
        [
            {},
            {"column": 2},
            {"column": "y"},
            {"column": 2, "key_column": 1},
            {"pattern": r"y(\S*)"},
            {"key": "y.0"},
        ]
    ),
)
def test_malformed_output_gives_a_result_or_our_error(data, output):
    try:
        assert Output(output).parse(data, "out").values.size
    except so.StochoptError as error:
        assert "out" in str(error)


@needs_ngspice
def test_the_solar_cell_through_ngspice_within_60_runs(cli):
    shutil.copytree(ROOT / "docs" / "examples" / "ngspice", "cell", ignore=shutil.ignore_patterns("*.db"))
    status, out, _ = cli("run", "cell/study.toml", "--json")
    result = json.loads(out)
    assert status == 0 and result["rmse"] <= 7.731e-4 and result["nfev"] <= 60
    assert list(result["x"].values()) == pytest.approx(
        [0.76078797, 3.1068463e-7, 0.03654694, 52.889787, 1.4772678], rel=1e-4
    )


@needs_ngspice
@pytest.mark.parametrize("fault", [{"n": 0}, {"Rs": -0.036547}])
def test_ngspices_silent_failures_are_failures(fault):
    case = so.Case.read(ROOT / "docs" / "examples" / "ngspice" / "study.toml")
    space = {"Iph": 0.76, "I0": 3e-7, "Rs": 0.036, "Rsh": 53.0, "n": 1.48} | fault
    assert so.calibrate(case.simulator, space, case.observed).nfailed == 1


def test_a_coarse_format_gets_a_warning(caplog):
    so.minimize(so.Simulator(script("print(1)", "{{a:.1f}}")), SPACE, budget=1)
    assert "leaves 'a' about 11 values" in caplog.text
