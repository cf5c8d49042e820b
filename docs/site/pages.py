"""MkDocs's hooks. The site mirrors the repository, so that a relative link means the same in both."""

import posixpath
import re
import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
sys.path[:0] = [str(HERE), str(ROOT)]  # the docstrings are this checkout's, whatever is installed

from docstrings import reference_pages  # noqa: E402

PAGES = ("README.md", "docs/**/*.md", "plugins/*/README.md")
LINK = re.compile(r"\[([^\]]+)\]\(([^)]+)\)")
TARGET = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")  # of a relative link, without its anchor
SHOWN_AS_THEY_ARE = (".md", ".png", ".svg")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = [path for pattern in PAGES for path in sorted(ROOT.glob(pattern))]
    linked = {path for page in pages for path in paths_linked_from(page)}
    examples = {path for path in linked if is_example(path)}
    copied = {*pages, *(path for path in linked if path.suffix != ".md" and path.is_file())}
    for example in sorted(examples):
        copied.update(files_of(example))
        uri, text = uri_of(example) + ".md", example_page(example)
        files.append(File.generated(config, uri, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    for path in sorted(copied):
        file = File(uri_of(path), str(ROOT), config.site_dir, config.use_directory_urls)
        if path.is_relative_to(ROOT / "docs" / "examples"):
            file.inclusion = InclusionLevel.NOT_IN_NAV
        files.append(file)

    docstring_entries = []
    for name, text in reference_pages().items():
        uri = f"docs/reference/docstrings/{name}.md"
        files.append(File.generated(config, uri, content=text))
        docstring_entries.append({name: uri})
    config.nav = [{"Overview": "README.md"}, *sections_of_readme(), {"Docstrings": docstring_entries}]
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """A browser would download an example and not show it, so its links lead to a page that does."""
    if page.file.generated_by:
        return markdown
    folder = (ROOT / page.file.src_uri).parent

    def redirected(target: re.Match[str]) -> str:
        if is_example((folder / target[0]).resolve()):
            return posixpath.normpath(target[0]) + ".md"
        return target[0]

    return TARGET.sub(redirected, markdown)


def sections_of_readme() -> list[dict[str, list[dict[str, str]]]]:
    """The menu is the README's table of pages, so a page that the table omits fails the build."""
    manual = (ROOT / "README.md").read_text(encoding="utf-8").split("\n## Manual\n")[1]
    sections = []
    for row in manual.splitlines():
        if row.startswith("|") and LINK.search(row):
            heading = row.split("|")[1].strip()
            sections.append({heading: [{title: uri} for title, uri in LINK.findall(row)]})
    return sections


def uri_of(path: Path) -> str:
    return path.relative_to(ROOT).as_posix()


def paths_linked_from(page: Path) -> list[Path]:
    paths = [(page.parent / target).resolve() for target in TARGET.findall(page.read_text(encoding="utf-8"))]
    return [path for path in paths if ROOT in path.parents]


def is_example(path: Path) -> bool:
    """Whether it is a folder or a file of the repository, other than a page or a picture."""
    return ROOT in path.parents and path.exists() and path.suffix not in SHOWN_AS_THEY_ARE


def files_of(example: Path) -> list[Path]:
    """What a reader needs to run it: for a study file, that is its whole folder."""
    if example.name == "study.toml":
        example = example.parent
    if example.is_file():
        return [example]
    found = sorted(path for path in example.rglob("*") if path.is_file())
    return [path for path in found if "__pycache__" not in path.parts and path.suffix != ".db"]


def example_page(example: Path) -> str:
    lines = [f"# {uri_of(example)}", ""]
    if example.is_file():
        lines += [f"````{example.suffix.lstrip('.')}", example.read_text(encoding="utf-8").rstrip(), "````", ""]
    lines += ["Download:", ""]
    for path in files_of(example):
        name = path.relative_to(example.parent).as_posix()
        lines.append(f"- [`{name}`]({name})")
    return "\n".join(lines)
