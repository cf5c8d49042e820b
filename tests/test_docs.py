"""Runs every code block of the README and the manual, a page at a time, and every example."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, built_in

import stochopt as so
from stochopt.core.registry import KINDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r'^(?:<!-- (not run|not shown): (.+) -->\n)?```(\w*)(?: title="(.+)")?\n((?s:.*?))^```$', re.MULTILINE
)
NUMERAL = re.compile(r"-?\d+\.?\d*(?:e[+-]\d+)?")

ADVICE = re.compile(r"(?<=runs is spent\.) .*")


def name(path):
    return path.relative_to(ROOT).as_posix()


def is_like(shown, printed):
    """The same words and about the same decimals. Counts of runs, and so the advice, differ between processors."""
    shown, printed = (ADVICE.sub("", line) for line in (shown, printed))
    if NUMERAL.sub("#", shown).split() != NUMERAL.sub("#", printed).split():
        return False
    pairs = zip(NUMERAL.findall(shown), NUMERAL.findall(printed))
    return all(float(a) == pytest.approx(float(b), rel=0.15, abs=0.03) for a, b in pairs if "." in a)


def run_in_bash(code, environment):
    if not shutil.which("bash"):
        pytest.skip("bash is not installed")
    done = subprocess.run(["bash", "-ec", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_code_runs_as_printed(page, capsys):
    """A block with a title is a file to write, and a text block is the output of the block above it.

    `pip install` puts a package in this test's own folder.
    """
    site = os.path.abspath("site")
    environment = os.environ | {
        "PIP_TARGET": site,
        "PYTHONPATH": site,
        "PIP_NO_INDEX": "1",
        "PIP_NO_DEPS": "1",
    }
    environment |= {
        "PIP_NO_BUILD_ISOLATION": "0",
        "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"],
    }
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == text.count("```")
    for remark, words, language, title, code in blocks:
        if remark == "not run":
            continue
        if remark == "not shown":
            exec(words, namespace)
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(compile(code, name(page), "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = run_in_bash(code, environment)
        else:
            assert language == "text" and code, f"a {language} block is neither run nor marked as not run"
            for shown in filter(None, code.splitlines()):
                assert shown == "..." or any(is_like(shown, line) for line in printed.splitlines()), printed


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists() and "plugins/" not in target] == []


@pytest.mark.parametrize("example", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=name)
@pytest.mark.long
def test_an_example_draws_its_picture(example, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example))
    assert Path(example.stem + ".png").stat().st_size > 10_000


def test_the_manual_names_everything_that_is_registered_or_public():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [name for kind in KINDS for name in built_in(kind)] + [kind.hook for kind in KINDS.values()]
    names += so.__all__ + so.analysis.__all__ + so.combinators.__all__
    assert [name for name in names if not re.search(rf"[`.\"]{re.escape(name)}\b", manual)] == []
