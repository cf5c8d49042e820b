"""Results that the database could not take. They wait in a file, and the next process to open the study enters them."""

import contextlib
import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import codec

log = logging.getLogger("stochopt")


def _places(study: Path) -> list[Path]:
    """Beside the study; or in the temporary folder, which may be on another disk."""
    real = study.resolve()
    private = f"stochopt-{hashlib.sha256(os.fsencode(real)).hexdigest()[:16]}-unsaved"
    return [Path(f"{real}-unsaved"), Path(tempfile.gettempdir(), private)]


def save(study: Path, results: list[tuple[Any, ...]]) -> None:
    text, arrays = codec.encode(results)
    for folder in _places(study):
        file = folder / os.urandom(8).hex()
        try:
            folder.mkdir(0o700, exist_ok=True)
            file.write_bytes(text.encode() + b"\n" + arrays)
            file.rename(file.with_suffix(".results"))
        except OSError:
            with contextlib.suppress(OSError):
                file.unlink()
        else:
            log.warning(
                "%d finished runs are kept in %s, and will enter the study when it is next run.", len(results), folder
            )
            return


def saved(study: Path) -> Iterator[tuple[Path, list[tuple[Any, ...]]]]:
    for folder in _places(study):
        is_ours = folder.is_dir() and (not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid())
        for file in sorted(folder.glob("*.results")) if is_ours else ():
            try:
                text, _, arrays = file.read_bytes().partition(b"\n")
                results = codec.decode(text.decode(), arrays)
            except (OSError, ValueError):  # another process has taken it, or the power failed as it was written
                continue
            yield file, results
        with contextlib.suppress(OSError):
            folder.rmdir()
