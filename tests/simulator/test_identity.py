"""Whatever can change a run's outcome is part of the problem, and the study's own files are not."""

import json
import os
import sys
from pathlib import Path

import pytest
from support import needs_posix

import stochopt as so

MODEL = "import sys\nfor t in (1, 2, 3): print(t * float(sys.argv[1]))\n"


def study(program="model.py", settings="", observations="", arguments=()):
    Path("case/data").mkdir(parents=True, exist_ok=True)
    Path("case/measured.csv").write_text("y\n2\n-99\n6\n")
    Path("case/data/a.txt").write_text("a")
    command = [sys.executable, "-IS", program] if program.endswith(".py") else [program]
    Path("case/study.toml").write_text(
        f"[parameters]\na = [0, 5]\n[simulator]\ncommand = {json.dumps([*command, '{{a}}', *arguments])}\n{settings}\n"
        f'[observations]\nfile = "measured.csv"\n{observations}'
    )


def run(cli, budget):
    return cli("run", "case/study.toml", "--budget", budget)


def assert_refused(cli, words):
    status, _, said = run(cli, 4)
    assert status == 2 and words in said and "--revise" in said
    assert json.loads(cli("status", "case/study.toml", "--json")[1])["nfev"] == 2
    assert cli("report", "case/study.toml", "r.html")[0] == cli("export", "case/study.toml", "t.csv")[0] == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda: Path("case/data/b.txt").write_text("b"), "data/b.txt is new"),
        (lambda: Path("case/data/a.txt").write_text("b"), "data/a.txt changed"),
        (lambda: Path("case/data/a.txt").unlink(), "data/a.txt is gone"),
        (
            lambda: study(settings='files = ["data"]', observations="missing = -99"),
            "the observations changed",
        ),
        (lambda: study(settings='files = ["data"]\nenv = { MODE = "fast" }'), "settings changed"),
        (lambda: study(settings='files = ["data"]\nexit_codes = [0, 1]'), "settings changed"),
        (lambda: Path("case/measured.csv").write_text("y\n2\n<4\n6\n"), None),
    ],
)
def test_a_change_is_refused_by_name_and_the_runs_can_still_be_read(change, words, cli):
    study(settings='files = ["data"]')
    Path("case/model.py").write_text(MODEL)
    assert run(cli, 2)[0] == 0
    change()
    if words:
        assert_refused(cli, words)
    else:
        assert run(cli, 4)[0] == 2 and json.loads(cli("status", "case/study.toml", "--json")[1])["nfev"] == 2


@pytest.mark.parametrize(
    "program",
    ["{here}/model.py", *(pytest.param(p, marks=needs_posix) for p in ("../model", "{here}/model", "model"))],
)
def test_an_edited_program_is_seen_wherever_it_lies(program, cli, monkeypatch):
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    study(program.format(here=os.getcwd()))
    file = Path(Path(program).name)
    file.write_text(f"#!{sys.executable} -IS\n{MODEL}")
    file.chmod(0o755)
    assert run(cli, 2)[0] == 0
    file.write_text(file.read_text().replace("t *", "2 * t *"))
    assert_refused(cli, "the program")


def test_an_outside_input_is_part_of_it_but_an_outside_log_is_not(cli):
    study(arguments=[os.path.abspath("mesh.dat"), os.path.abspath("runs.log")])
    Path("case/model.py").write_text(MODEL + "open(sys.argv[3], 'a').write('ran')")
    Path("mesh.dat").write_text("coarse")
    Path("runs.log").touch()
    assert run(cli, 1)[0] == run(cli, 2)[0] == 0
    Path("mesh.dat").write_text("fine")
    assert_refused(cli, "mesh.dat changed")


def test_the_whole_folder_may_be_copied_with_the_studys_own_files_in_it(cli):
    study(settings='files = ["."]')
    Path("case/model.py").write_text(MODEL + "sys.exit(float(sys.argv[1]) > 2.6)")
    for budget in (3, 5, 7):
        assert run(cli, budget)[0] == 0
        cli("report", "case/study.toml", "case/report.html")
        cli("export", "case/study.toml", "case/trials.csv")
        cli("export", "case/study.toml", "case/fit.csv", "--fit")
        Path("case/study.toml").write_text("# edited\n" + Path("case/study.toml").read_text())
    assert Path("case/study.failed").is_dir()


def test_two_listed_files_that_would_have_one_name_are_refused(tmp_path):
    paths = [tmp_path / folder / "weather.csv" for folder in ("north", "south")]
    for path in paths:
        path.parent.mkdir()
        path.write_text(path.parent.name)
    with pytest.raises(so.InvalidValue, match="into a run's folder as weather.csv"):
        so.Simulator([sys.executable, "-c", "print(1)"], files=list(map(str, paths)))


@pytest.mark.parametrize(("argument", "is_kept"), [("{{a}}", True), ("{{twice}}", False)])
def test_a_new_formula_keeps_the_runs_only_if_the_program_never_gets_its_value(argument, is_kept):
    def statuses(formula):
        simulator = so.Simulator([sys.executable, "-S", "-c", f"print({argument})"])
        space = {"a": (1, 2), "twice": so.Derived(formula)}
        return so.minimize(simulator, space, budget=3, seed=1, path="s.db", revise=True).trials

    statuses("2 * a")
    first = statuses("3 * a")[:3]
    assert [trial.status == "done" for trial in first] == [is_kept] * 3
    assert not is_kept or first[0].x["twice"] == 3 * first[0].x["a"]
    assert [trial.status for trial in statuses("2 * a")[:3]] == ["done"] * 3
