"""Runs every code block of the README and the manual, a page at a time, and every example.

The build of the site checks the links.
"""

import re
import runpy
import sys
from pathlib import Path

import pytest
from manual import Reader, blocks_in, pages_of
from support import ROOT, built_in, long_but

import stochopt as so
from stochopt.core.registry import KINDS

PAGES = pages_of(ROOT)
# These pages start many processes. The quick suite follows each up to the block that has these words.
FIRST_SLOW_BLOCK = {
    "docs/tutorials/ask-and-tell.md": "while trial=",
    "docs/tutorials/plugin.md": "python -m pytest",
}
# These take seconds each, and are left to the long suite.
SLOW_PAGES = [
    "calibrate",
    "experiments",
    "objectives",
    "other-tools",
    "posterior",
    "revise",
    "sensitivity",
    "stochastic-approximation",
]
NUMERAL = re.compile(r"-?\d+\.?\d*(?:e[+-]\d+)?")

ADVICE = re.compile(r"(?<=runs is spent\.) .*|(?<=\d runs\.) .*")


def name(path):
    return path.relative_to(ROOT).as_posix()


def is_like(shown, printed):
    """The same words and about the same decimals. Counts of runs, and so the advice, differ between processors."""
    shown, printed = (ADVICE.sub("", line) for line in (shown, printed))
    if NUMERAL.sub("#", shown).split() != NUMERAL.sub("#", printed).split():
        return False
    pairs = zip(NUMERAL.findall(shown), NUMERAL.findall(printed))
    return all(float(a) == pytest.approx(float(b), rel=0.15, abs=0.03) for a, b in pairs if "." in a)


@pytest.mark.parametrize("page", long_but(PAGES, quick=[p for p in PAGES if p.stem not in SLOW_PAGES]), ids=name)
def test_the_code_runs_as_printed(page):
    blocks = blocks_in(page.read_text(encoding="utf-8"))
    if name(page) in FIRST_SLOW_BLOCK:
        blocks = blocks[: [FIRST_SLOW_BLOCK[name(page)] in block.code for block in blocks].index(True)]
    follow(page, blocks)


@pytest.mark.long
@pytest.mark.parametrize("page", [ROOT / page for page in FIRST_SLOW_BLOCK], ids=name)
def test_a_slow_page_runs_to_its_end(page):
    follow(page, blocks_in(page.read_text(encoding="utf-8")))


def follow(page, blocks):
    """A block with a title is a file to write, and a text block is the output of the code above it."""
    reader, printed = Reader(name(page)), ""
    for block in blocks:
        if block.is_output:
            assert block.code
            for shown in filter(None, block.code.splitlines()):
                assert shown == "..." or any(is_like(shown, line) for line in printed.splitlines()), printed
        elif block.title:
            reader.run(block)
        else:
            printed = reader.run(block)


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


def test_the_walk_through_the_architecture_names_real_modules_once():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    walk = text[text.index("## One `stochopt run`") : text.index("## Where to add")]
    modules = re.findall(r"`(\w+/\w+)`", walk)
    assert len(modules) == len(set(modules)) > 30
    assert [module for module in modules if not (ROOT / "stochopt" / f"{module}.py").exists()] == []
