"""Results that the database could not take. They wait in a file, and the next process to open the study enters them."""

import contextlib
import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from . import codec, runs
from .runs import Call, Run

log = logging.getLogger("stochopt")


class Rescued(NamedTuple):
    point: bytes  # of the run's trial, as that was asked for
    run: Run


class RescueFile(NamedTuple):
    path: Path
    rescued: list[Rescued]
    of_release_1_1: list[tuple[Any, ...]]  # which kept each trial's outcome, and not its runs


def _places(study: Path) -> list[Path]:
    """Beside the study; or in the temporary folder, which may be on another disk."""
    real = study.resolve()
    private = f"stochopt-{hashlib.sha256(os.fsencode(real)).hexdigest()[:16]}-unsaved"
    return [Path(f"{real}-unsaved"), Path(tempfile.gettempdir(), private)]


def save(study: Path, results: list[Rescued]) -> None:
    rows = [[point, run.key, run.trial, list(run.call), *runs.encode(run.result)] for point, run in results]
    text, arrays = codec.encode({"runs": rows})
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
            runs_are = "1 finished run is" if len(results) == 1 else f"{len(results)} finished runs are"
            log.warning("%s kept in %s, and will enter the study when it is next run.", runs_are, folder)
            return


def saved(study: Path) -> Iterator[RescueFile]:
    for folder in _places(study):
        is_ours = folder.is_dir() and (not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid())
        for file in sorted(folder.glob("*.results")) if is_ours else ():
            try:
                text, _, arrays = file.read_bytes().partition(b"\n")
                results = codec.decode(text.decode(), arrays)
            except (OSError, ValueError):  # another process has taken it, or the power failed as it was written
                continue
            if isinstance(results, list):
                yield RescueFile(file, [], results)
            else:
                yield RescueFile(file, [_rescued(*row) for row in results["runs"]], [])
        with contextlib.suppress(OSError):
            folder.rmdir()


def _rescued(point: bytes, key: bytes, trial: int, call: list[Any], text: str, arrays: bytes) -> Rescued:
    return Rescued(point, Run(key, trial, Call(*call), runs.decode(text, arrays)))
