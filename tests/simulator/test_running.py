"""Where and how a program is started, and what its input files hold."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import needs_posix, needs_windows, script

import stochopt as so
from stochopt.simulator.numerals import as_written, numeral

SPACE = {"a": (0, 1)}


def test_steps_share_a_folder_a_working_directory_an_input_and_an_environment():
    Path("answers.tpl").write_text("{{a}}")
    first = "import os, sys; open('mesh', 'w').write(str(float(sys.stdin.read()) + float(os.environ['SHIFT'])))"
    second = "import sys; open('../out', 'w').write(str(float(open('mesh').read()) * float(input())))"
    simulator = so.Simulator(
        steps=[script(first), script(second)],
        templates={"answers": "answers.tpl"},
        cwd="model",
        stdin="answers",
        env={"SHIFT": "{{b}}"},
        output={"file": "out"},
    )
    assert simulator({"a": 3.0, "b": 4.0}) == (3 + 4) * 3


def test_one_time_out_covers_all_the_steps():
    nap = script("import time; time.sleep(0.4)")
    with pytest.raises(so.RunFailed, match="timed out after 1 s in step"):
        so.Simulator(steps=[nap] * 3, timeout=1)({})


def test_a_failure_names_its_step_and_shows_both_streams():
    failing = script("import sys; print('no convergence'); sys.exit('see above')")
    with pytest.raises(
        so.RunFailed, match=r"(?s)code 1 in step 2.*stdout ends: no convergence.*stderr ends: see above"
    ):
        so.Simulator(steps=[script(""), failing, script("print(1)")])({})


@pytest.mark.parametrize(("sign", "remedy"), [("<", "stdin"), (">", "output"), ("|", "steps")])
def test_a_shells_sign_gets_a_hint_but_only_in_a_run_that_fails(sign, remedy):
    assert so.Simulator(script("print(1)", sign, "x"))({}) == 1
    with pytest.raises(so.RunFailed, match=f"No shell runs the command.*Use {remedy}"):
        so.Simulator(script("", sign, "x"))({})


def test_a_glob_is_expanded_but_a_name_that_exists_is_not():
    Path("weather").mkdir()
    for name in ("weather/a.csv", "weather/b.csv", "weather/c.txt", "run[1].dat", "run1.dat"):
        Path(name).touch()
    check = "import os; print(int((sorted(os.listdir()), sorted(os.listdir('weather'))) == %r))"
    expected = ["run[1].dat", "weather"], ["a.csv", "b.csv"]
    assert so.Simulator(script(check % (expected,)), files=["weather/*.csv", "run[1].dat"])({}) == 1
    with pytest.raises(so.InvalidValue, match="No file .* matches"):
        so.Simulator(script(""), files=["*.nc"])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32", "utf-8-sig", "cp1252"])
def test_a_template_is_filled_in_its_own_encoding(encoding):
    mark = "\ufeff" * encoding.endswith("-be")
    Path("in.tpl").write_bytes(f"{mark}é = {{{{a}}}}\r\n".encode(encoding))
    simulator = so.Simulator(script(""), templates={"in": "in.tpl"}, output=lambda run, x: [*(run / "in").read_bytes()])
    assert bytes(simulator({"a": 0.5})) == f"{mark}é = 0.5\r\n".encode(encoding)


@given(st.floats(-1e308, 1e308))
def test_a_plain_numeral_has_at_most_twenty_characters_and_thirteen_digits(value):
    assert len(text := numeral(value, "")) <= 20
    assert float(text) == pytest.approx(value, rel=1e-12)


@given(st.floats(-1e50, 1e50), st.integers(9, 24))
def test_a_bare_width_is_filled_with_as_many_digits_as_fit(value, width):
    text = numeral(value, str(width))
    fitting = [other for digits in range(17) if len(other := f"{value:.{digits}e}") <= width]
    assert len(text) == width and abs(float(text) - value) <= abs(float(fitting[-1]) - value)


@given(st.floats(1e-30, 1e30), st.floats(1.01, 10), st.sampled_from(["", "10", ".3e"]), st.booleans())
def test_a_written_value_stays_within_its_bounds(low, factor, spec, at_top):
    written = as_written([spec], low * factor if at_top else low, low, low * factor)
    assert low <= written <= low * factor and float(numeral(written, spec)) == written


@pytest.mark.parametrize("placeholder", ["{{rho}}", "{{rho:10}}"])
def test_the_stored_point_is_the_one_that_the_program_saw(placeholder):
    echo = so.Simulator(script("import sys; print(sys.argv[1][:20])", placeholder))
    result = so.minimize(echo, {"rho": (1e-9 / 3, 1e-8 / 3)}, method="random", budget=6)
    assert [trial.value for trial in result.trials] == [trial.x["rho"] for trial in result.trials]


@needs_posix
def test_a_batch_file_is_refused_with_what_to_do():
    Path("solver.bat").write_text("@echo 1")
    with pytest.raises(so.InvalidValue, match="runs only on Windows"):
        so.minimize(so.Simulator(["solver.bat", "{{a}}"]), SPACE)


def batch_file(folder, code):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "solver.py").write_text(code)
    Path(folder, "solver.bat").write_text(f'@"{sys.executable}" -I -S "%~dp0solver.py" %*\n')


@needs_windows
@pytest.mark.parametrize("is_on_the_path", [True, False])
def test_a_batch_file_is_found_without_its_ending(is_on_the_path, monkeypatch):
    batch_file("mes outils é", "import sys; print(2 * float(sys.argv[1]))")
    if is_on_the_path:
        monkeypatch.setenv("PATH", os.path.abspath("mes outils é"), prepend=os.pathsep)
    simulator = so.Simulator(["solver", "{{a}}"], folder="." if is_on_the_path else "mes outils é")
    result = so.minimize(simulator, SPACE, budget=2)
    assert [trial.value for trial in result.trials] == [2 * trial.x["a"] for trial in result.trials]


@needs_windows
def test_text_stays_one_argument_through_cmd():
    texts = ["two words", "a&echo>made", "x|y", "^!(é)", "", "a,b=c;d", "end here\\", "-1.5e+3"]
    batch_file("tools", f"import sys; assert sys.argv[1:] == {texts!a}, ascii(sys.argv); print(1)")
    assert so.Simulator([os.path.abspath("tools/solver.bat"), *texts])({}) == 1
    for text in ('say "no"', "%OS%", "100%", "two\nlines"):
        with pytest.raises(so.RunFailed, match="a batch file cannot be given"):
            so.Simulator([os.path.abspath("tools/solver.bat"), text])({})
