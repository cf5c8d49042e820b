"""The files that go into each run's folder. They are read once, so that they can travel to a worker."""

import filecmp
import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..core import limits
from ..core.errors import InvalidValue
from ..tables.text import read_bytes
from . import process
from .own_files import is_no_input, is_study_file
from .templates import Template

Writer = Callable[[dict[str, Any]], bytes]


class Inputs:
    """`templates` maps each file to write to its template's path, or to a function that gives its bytes."""

    def __init__(self, base: Path, templates: Mapping[str, str | Writer]) -> None:
        self.base, self._room = base, limits.INPUT_BYTES
        self.writers = {name: source for name, source in templates.items() if callable(source)}
        self.templates = {
            name: Template(self._read(Path(source)), source)
            for name, source in templates.items()
            if not callable(source)
        }
        self.targets = sorted(templates)
        self._listed: list[str] = []
        self._files: dict[str, tuple[bytes | None, int]] = {}  # contents (None for a folder) and mode

    def _read(self, path: Path) -> bytes:
        if (self.base / path).is_file() and (self.base / path).stat().st_size > self._room:
            raise InvalidValue(
                f"With {path}, the simulator's files pass the limit of {limits.INPUT_BYTES // 2**20} MB. "
                "Let the program read large, unchanging files from an absolute path."
            )
        data = read_bytes(self.base / path, self._room)
        self._room -= len(data)
        return data

    def gather(self, listed: list[str], named: list[Path], outputs: list[str]) -> None:
        """Take in the listed files, folders and globs, and those of the `named` paths that are files here."""
        self._listed = listed
        written = {*self.targets, *outputs}  # an old output among the inputs would pass for a new one
        named = [path for path in named if not _is_outside(path) and os.path.isfile(self.base / path)]
        paths = [found for entry in listed for found in self._expanded(entry)]
        sources: dict[str, Path] = {}
        for path in paths + named:
            target = Path(path.name) if _is_outside(path) else path
            for source in _walk(self.base / path):
                name = (target / source.relative_to(self.base / path)).as_posix()
                if source.is_dir():
                    self._files[name] = None, 0
                elif name not in written and name not in self._files:
                    self._files[name] = self._read(source), source.stat().st_mode & 0o777 | 0o600
                    sources[name] = source
                elif name in sources and path in paths:
                    _require_the_same(sources[name], source, name)

    def _expanded(self, entry: str) -> list[Path]:
        if os.path.lexists(self.base / entry) or not re.search(r"[*?[]", entry):
            return [Path(entry)]
        found = [Path(name) for name in sorted(glob.glob(entry, root_dir=self.base, recursive=True))]
        if not found:
            raise InvalidValue(f"No file in {self.base} matches {entry!r}.")
        return [path for path in found if not any(is_no_input(self.base / p) for p in [path, *path.parents[:-1]])]

    def would_gather(self, path: Path) -> bool:
        """Is this new file or folder among those that are listed, or within one of them?"""
        places = {(self.base / found).resolve() for entry in self._listed for found in self._expanded(entry)}
        return not places.isdisjoint([path.resolve(), *path.resolve().parents])

    def has(self, name: str) -> bool:
        """Will a run's folder hold this file or folder?"""
        return any(f"{other}/".startswith(f"{name}/") for other in [*self.targets, *self._files])

    def render(self, values: dict[str, Any], fillings: dict[str, Any]) -> dict[str, bytes]:
        """Functions get the parameters' `values`, and templates the `fillings` that include them."""
        rendered = {name: template.render(fillings) for name, template in self.templates.items()}
        return rendered | {name: write(values) for name, write in self.writers.items()}

    def lay_out(self, folder: Path, rendered: dict[str, bytes]) -> None:
        contents = self._files | {name: (data, 0o755) for name, data in rendered.items()}
        # A process that forks while another thread writes an executable makes it "busy".
        with process.no_forks():
            for name, (data, mode) in contents.items():
                (folder / name if data is None else (folder / name).parent).mkdir(parents=True, exist_ok=True)
                if data is not None:
                    (folder / name).write_bytes(data)
                    (folder / name).chmod(mode)

    def sources(self) -> list[Path]:
        """The user's own files."""
        return [self.base / name for name in [*(t.source for t in self.templates.values()), *self._files]]

    def digests(self) -> dict[str, str]:
        """Of the files that are copied in."""
        contents = {name: data for name, (data, _) in self._files.items() if data is not None}
        return {name: digest(data) for name, data in contents.items() if not is_study_file(name, data)}


def _require_the_same(first: Path, second: Path, name: str) -> None:
    if not filecmp.cmp(first, second, shallow=False):
        raise InvalidValue(
            f"Both {first} and {second} would be copied into a run's folder as {name}. "
            "Rename one, or list the folders that hold them."
        )


def _is_outside(path: Path) -> bool:
    return bool(path.anchor) or ".." in path.parts


def _walk(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Links are followed, but not round in a circle."""
    yield path
    if path.is_dir() and path.resolve() not in above:
        for inner in sorted(path.iterdir()):
            if not is_no_input(inner):
                yield from _walk(inner, above | {path.resolve()})


def digest(data: bytes) -> str:
    """The same for a file that was only saved again with other line ends."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()
