"""Keeps the page of one study, and builds it again only when it is asked for and the study has changed."""

import contextlib
import gc
import os
import threading
import time
from pathlib import Path
from typing import NamedTuple

from ..cases.reporting import free_predictions, origins, record_of, title_of
from ..cases.stored import read_case, read_study
from ..core.errors import StochoptError
from ..engine.study import engine_of
from ..report import markup
from ..report.page import html_of
from ..storage.copies import Version, copy_of, version_of
from ..storage.database import ForReading
from ..storage.holders import Loops, loops_of
from .page import Frame, frame_of, live_script
from .panel import duration, panel
from .standing import Standing, standing_of

_SHARE_OF_A_CORE = 0.1  # at most, goes to building the page
_NOTICEABLE = 5.0  # seconds: a page that is further behind the study says so

FileMark = tuple[int, int] | None  # its size and the time of its last change, if it exists


class Stamp(NamedTuple):
    """While it stays the same, so does the report."""

    database: Version | None
    loops: Loops
    files: dict[Path, FileMark]


class Built(NamedTuple):
    name: str  # no other build has it, even of another watcher
    frame: Frame
    standing: Standing | None
    notes: list[str]
    true_at: float  # when it was last known to be current, by the clock


class Watcher:
    """Several threads may ask it at once. One of them builds, and the others get the page as it was."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._database = Path(file).with_suffix(".db")
        self._inputs = [Path(file)]  # the files that were read when the study file last made sense
        self._is_unreadable = False  # true while the study file has an error
        self._building = threading.Lock()
        self._built: Built | None = None
        self._stamp: Stamp | None = None
        self._next_build = 0.0  # no page is built before this monotonic time

    def page(self, held: str | None = None) -> str:
        """Only the panel, if `held` names the report that the browser has, and that is current."""
        if self._building.acquire(blocking=self._built is None):
            try:
                self._catch_up()
            finally:
                self._building.release()
        built = self._built
        assert built
        notes = list(built.notes)
        if (age := time.time() - built.true_at) > _NOTICEABLE:
            notes.append(f"This is the study as it was {duration(age)} ago. A large one is read less often.")
        top = panel(built.standing, notes, built.true_at)
        return top if held == built.name else built.frame.around(top, built.name)

    def _catch_up(self) -> None:
        try:
            stamp = Stamp(version_of(self._database), loops_of(self._database), self._marks())
        except OSError as error:
            self._built, self._stamp = self._after_a_fault(error), None
            return
        if self._built and stamp == self._stamp:
            self._built = self._built._replace(true_at=time.time())
        elif time.monotonic() >= self._next_build:
            self._build_and_rest(stamp)

    def _marks(self) -> dict[Path, FileMark]:
        files = self._inputs
        if self._is_unreadable:  # the cause may lie in any file that it names
            with contextlib.suppress(OSError):
                files = [*files, *Path(self._file).parent.iterdir()]
        return {file: _mark_of(file) for file in files}

    def _build_and_rest(self, stamp: Stamp) -> None:
        began, spent_before = time.monotonic(), time.process_time()
        try:
            self._built = self._build(stamp)
        except Exception as error:  # a plugin's reader may raise anything at a file that is half edited
            self._built = self._after_a_fault(error)
        gc.collect()  # a study has cycles, and would keep its memory and its file
        # A file that has only now become known to matter is marked as it is now.
        self._stamp = stamp._replace(files={file: stamp.files.get(file, mark) for file, mark in self._marks().items()})
        self._next_build = began + (time.process_time() - spent_before) / _SHARE_OF_A_CORE

    def _build(self, stamp: Stamp) -> Built:
        notes: list[str] = []
        self._is_unreadable = True
        case = read_case(self._file, notes.append)
        if case.space is not None:
            self._is_unreadable = False
            self._inputs = [case.path, *(origin.file for origin in origins(case.observed))]
        with contextlib.ExitStack() as stack:
            if stamp.database is None:
                study = case.study(path=None)
            else:
                if copy := copy_of(self._database):
                    stack.callback(copy.close)
                study = read_study(case, ForReading(self._database, copy), notes.append)
            now = time.time()  # no run that was read began later
            result = study.result()
            predictions = free_predictions(case, study, result)
            report = html_of(result, title_of(case), predictions, record_of(case), live_script=live_script())
            standing = standing_of(engine_of(study), result, stamp.loops)
        return Built(_fresh_name(), frame_of(report), standing, notes, now)

    def _after_a_fault(self, error: Exception) -> Built:
        """The last report stays. The panel goes, since its times would run on."""
        cause = str(error) if isinstance(error, StochoptError) else f"{type(error).__name__}: {error}"
        notes = [f"The study cannot be read just now. {cause}"]
        if self._built:
            return self._built._replace(standing=None, notes=notes, true_at=time.time())
        empty = markup.page(Path(self._file).name, "", live_script=live_script())
        return Built(_fresh_name(), frame_of(empty), None, notes, time.time())


def _fresh_name() -> str:
    return os.urandom(8).hex()


def _mark_of(file: Path) -> FileMark:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
