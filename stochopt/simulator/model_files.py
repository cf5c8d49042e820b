"""The files that a Python model reads where they lie. One that is edited during a study would mix two models' runs."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..core.errors import MachineFault
from .inputs import Inputs, digest


class ModelFile(NamedTuple):
    """As it was when the model was fingerprinted."""

    name: str  # from the model's folder
    path: Path
    digest: str
    stamp: tuple[int, int] | None  # while it stays the same, the file need not be read again

    @classmethod
    def of(cls, name: str, path: Path, digest: str) -> "ModelFile":
        return cls(name, path, digest, _stamp(path))

    @property
    def has_changed(self) -> bool:
        if _stamp(self.path) == self.stamp:
            return False
        try:
            return digest(self.path.read_bytes()) != self.digest
        except OSError:
            return True


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def listed_files(entries: Iterable[str], folder: Path) -> Iterator[ModelFile]:
    """From files, folders and globs. They keep their paths, so two of one name in different places both count."""
    by_base: dict[Path, list[str]] = {}
    for entry in entries:
        base = _way_out(Path(entry))
        by_base.setdefault(base, []).append(str(Path(entry).relative_to(base)))
    for base, within in by_base.items():
        inputs = Inputs(folder / base, {})
        inputs.gather(within, [], [])
        for name, mark in inputs.digests().items():
            yield ModelFile.of((base / name).as_posix(), folder / base / name, mark)


def _way_out(path: Path) -> Path:
    """The part that leads out of the folder: up to the last "..", or else the root of an absolute path."""
    for parent in [path, *path.parents]:
        if parent.name == "..":
            return parent
    return Path(path.anchor)


def require_unchanged(files: Iterable[ModelFile]) -> None:
    for file in files:
        if file.has_changed:
            raise MachineFault(
                f"Stopped, since the file {file.name} changed while the study ran. Every earlier run is kept."
            )
