"""Finds the code blocks of a manual, and runs them.

As a script it stores the blocks of a release's checkout, for every later release to run:

    python tests/manual.py . tests/manuals/1.1.md
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

BLOCK = re.compile(
    r'^(?:<!-- (not run|not shown): (.+) -->\n)?```(\w*)(?: title="(.+)")?\n((?s:.*?))^```$', re.MULTILINE
)
PAGE_HEADING = re.compile(r"^<!-- page: (.+) -->$", re.MULTILINE)

# A page's hidden set-up may use private names, which a stored manual must do without.
PUBLIC_SET_UP = {
    'import pathlib, stochopt.demo; stochopt.demo.write_demo(pathlib.Path("example"))': "stochopt demo example\n"
}


class Block(NamedTuple):
    language: str
    title: str  # of the file that the block is, if it is one
    code: str
    set_up: str = ""  # Python that runs first, and that the page does not show

    @property
    def is_output(self):
        return self.language == "text" and not self.title


def pages_of(root):
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def blocks_in(text):
    """All but those that are marked as not run."""
    found = BLOCK.findall(text)
    assert 2 * len(found) == text.count("```")
    return [
        Block(language, title, code, words) for remark, words, language, title, code in found if remark != "not run"
    ]


class Reader:
    """Follows one page, in the current folder. `pip install` puts a package in that folder too."""

    def __init__(self, page_name):
        self._page_name = page_name
        self._namespace = {"__name__": "__main__"}
        site = os.path.abspath("site")
        self._environment = os.environ | {
            "PIP_TARGET": site,
            "PIP_NO_INDEX": "1",
            "PIP_NO_DEPS": "1",
            "PIP_NO_BUILD_ISOLATION": "0",
            "PYTHONPATH": os.pathsep.join(filter(None, [site, os.environ.get("PYTHONPATH")])),
            "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"],
        }

    def run(self, block):
        """Gives what the block printed, or None if it is a file to write."""
        exec(block.set_up, self._namespace)
        if block.title:
            Path(block.title).parent.mkdir(exist_ok=True)
            Path(block.title).write_text(block.code, encoding="utf-8")
            return None
        if block.language == "python":
            return self._run_in_python(block.code)
        assert block.language == "sh", f"a {block.language} block is neither run nor marked as not run"
        return self._run_in_bash(block.code)

    def _run_in_python(self, code):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, self._page_name, "exec"), self._namespace)
        return printed.getvalue()

    def _run_in_bash(self, code):
        if not shutil.which("bash"):
            pytest.skip("bash is not installed")
        done = subprocess.run(["bash", "-ec", code], env=self._environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


def as_markdown(block):
    set_up = f"```sh\n{PUBLIC_SET_UP[block.set_up]}```\n" if block.set_up else ""
    title = f' title="{block.title}"' if block.title else ""
    return f"{set_up}```{block.language}{title}\n{block.code}```\n"


def store(root, target):
    """One file with every page's blocks, but for their printed output."""
    sections = []
    for page in pages_of(root):
        blocks = [block for block in blocks_in(page.read_text(encoding="utf-8")) if not block.is_output]
        if blocks:
            heading = f"<!-- page: {page.relative_to(root).as_posix()} -->\n"
            sections.append(heading + "".join(map(as_markdown, blocks)))
    with target.open("x", encoding="utf-8") as file:  # a released manual is never written again
        file.write("\n".join(sections))


def stored_pages(path):
    """Each page's blocks, by its name."""
    _, *parts = PAGE_HEADING.split(path.read_text(encoding="utf-8"))
    return {name: blocks_in(text) for name, text in zip(parts[::2], parts[1::2])}


if __name__ == "__main__":
    store(Path(sys.argv[1]), Path(sys.argv[2]))
