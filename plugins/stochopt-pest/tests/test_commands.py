"""The `stochopt` command on a control file, and the README's examples."""

import re
import sys
from pathlib import Path

import pytest
from cases import COMMAND, OBSERVED, edit, result_of, shell

import stochopt as so

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")


def examples(language):
    blocks = re.findall(r"^(.*)\n```(\w*)\n((?s:.*?))^```", README, re.M)
    assert {kind for _, kind, _ in blocks} == {"sh", "python"}
    return [code for above, kind, code in blocks if kind == language and not above.startswith("<!-- not run: ")]


def test_the_readme(pst):
    (commands,), (python,) = examples("sh"), examples("python")
    done = shell(pst.parent, commands)
    assert "Note: PEST's own solver tuning is set aside" in done.stderr
    assert re.search(r"^y3 +2\.355", done.stdout, re.M)
    assert "rate" in (pst.parent / "report.html").read_text(encoding="utf-8")
    (pst.parent.parent / "example.py").write_text(python)
    size, rate = re.findall(r"': ([\d.]+)", shell(pst.parent, f'"{sys.executable}" ../example.py').stdout)[:2]
    assert (float(size), float(rate)) == pytest.approx((2, 0.4))


def test_what_the_analyses_write_into_the_folder_is_no_input(pst):
    edit(pst, f"y5 {OBSERVED[5]!r} 1.0", f"y5 {OBSERVED[5]!r} 0.0")
    edit(pst, f"y4 {OBSERVED[4]!r} 1.0", f"y4 {OBSERVED[4] + 0.1!r} 1.0")
    edit(pst, "", "++forecasts(y5)\n")
    fit = so.Case.read(pst).run(budget=25)
    commands = [
        "export case.pst fit.csv --fit",
        "best case.pst calibrated",
        "predict case.pst > predicted.txt",
        "predict case.pst --json > predicted.json",
        "sample case.pst --budget 6 --csv draws.csv > sampled.txt",
    ]
    shell(pst.parent, " && ".join(f"stochopt {command}" for command in commands))
    assert so.Case.read(pst).run().x == fit.x


def test_resuming_after_logs_exports_and_tuning(pst):
    for budget in (4, 8):
        shell(
            pst.parent,
            f"""
            echo begun with {budget} > all.txt && stochopt run case.pst --budget {budget} >> all.txt 2>&1
            stochopt status case.pst > status.txt
            stochopt export case.pst trials.csv
            echo stochopt run case.pst --budget {budget} > job.sh
            """,
        )
        for name in ("notes.log", "report.html", "case.rec"):
            (pst.parent / name).write_text(str(budget))
        edit(pst, "", f"++max_run_fail({budget}) # tuning\n")
    rows = (pst.parent / "trials.csv").read_text().splitlines()[1:]
    result = result_of(pst.parent, "stochopt run case.pst --budget 40 --workers 2")
    assert result["x"] == pytest.approx({"size": 2, "rate": 0.4})
    assert result_of(pst.parent, "stochopt status case.pst") == result
    assert len(rows) == 8
    kept = so.Case.read(pst).stored_study().result().trials[:8]
    assert [trial.value for trial in kept] == [float(row.split(",")[2]) for row in rows]


def test_a_missing_program_is_refused_before_any_run(pst):
    edit(pst, COMMAND, "no-such-model model.in")
    assert "'no-such-model' was not found" in shell(pst.parent, "stochopt run case.pst", status=2).stderr
    assert not pst.with_suffix(".db").exists()


def test_the_plugin_is_found_without_loading_its_parsers(tmp_path):
    code = "import sys, stochopt; stochopt.methods(); print([m for m in sys.modules if 'stochopt_pest' in m])"
    assert shell(tmp_path, f'"{sys.executable}" -c "{code}"').stdout == "['stochopt_pest']\n"
