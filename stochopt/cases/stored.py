"""Opens the stored study of a study file, only to read it. `note` is told where the two differ."""

import contextlib
from collections.abc import Callable
from pathlib import Path

import attrs

from ..core.errors import InvalidValue, StochoptError
from ..engine.study import Study
from ..storage.database import ForReading
from .case import AS_STORED, Case

Note = Callable[[str], None]


def read_case(file: str, note: Note) -> Case:
    """A study file that no longer reads must not lock away the runs that were paid for."""
    try:
        return Case.read(file)
    except StochoptError as error:
        if not (Path(file).is_file() and Path(file).with_suffix(".db").is_file()):
            raise
        note(f"{error} What follows is the state of the stored problem.")
        return Case(path=file, space=None)


def read_study(case: Case, database: ForReading, note: Note) -> Study:
    """It is never written to. Reading mixes nothing, so it works after any edit."""
    if case.space is not None:
        try:
            return case.study(path=database, **AS_STORED)
        except InvalidValue as difference:
            with contextlib.suppress(InvalidValue):  # a change to the simulator alone alters nothing that is stored
                return attrs.evolve(case, simulator=None, inputs={}).study(path=database, **AS_STORED)
            note(f"{difference} What follows is the state of the stored problem.")
    from ..inference.study import Calibration

    try:
        return Calibration.open(database)
    except InvalidValue:  # it has no observations, or its criterion is not installed
        return Study.open(database)
