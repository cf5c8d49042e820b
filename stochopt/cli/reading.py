"""Commands that only read a study."""

import csv
import re
from pathlib import Path
from typing import Any

import attrs

from ..cases.case import Case
from ..core.errors import InvalidValue
from ..engine.request import DifferentProblem
from ..engine.result import Result, basis_of
from ..engine.study import Study
from ..storage.database import ForReading
from .printing import print_result, say


def for_reading(case: Case) -> Study:
    """The stored study, which is never written to. Reading mixes nothing, so it works after any edit."""
    if not case.database.exists():
        return case.stored_study()
    kept = dict.fromkeys(("budget", "workers", "method", "stop", "x0"))
    try:
        return attrs.evolve(case, simulator=None, inputs={}).study(path=ForReading(case.database), **kept)
    except DifferentProblem as difference:
        say(f"Note: {difference} What follows is of the stored problem.")
        return _as_stored(case.database)


def _as_stored(database: Path) -> Study:
    from ..inference.study import Calibration

    try:
        return Calibration.open(ForReading(database))
    except InvalidValue:  # it has no observations, or its criterion is not installed
        return Study.open(ForReading(database))


def stored_result(case: Case) -> Result:
    return (for_reading(case) if case.database.exists() else case.study(path=None)).result()


def status(file: str, as_json: bool) -> int:
    return print_result(stored_result(Case.read(file)), as_json)


def _target(case: Case, name: str, suffixes: tuple[str, ...]) -> Path:
    """Only an earlier file of the same kind is overwritten."""
    path = Path(name)
    if path.suffix.lower() in (".xlsx", ".xls", ".pdf", ".db"):
        raise InvalidValue(
            f"This command does not write {path.suffix} files. End the name with {suffixes[0]}."
        )
    if path.is_file() and path.stat().st_size:
        from ..calibration.observations import file_of
        from ..simulator import program_of

        series = case.observed if isinstance(case.observed, list) else [case.observed]
        inputs = [file_of(each) for each in series]
        inputs += program_of(case.simulator).inputs.sources() if case.simulator else []
        if path.suffix.lower() not in suffixes or any(f and f.exists() and path.samefile(f) for f in inputs):
            raise InvalidValue(
                f"{name} is not ours to overwrite. Choose another name, ending in {suffixes[0]}."
            )
    return path


def _cell(value: Any) -> Any:
    """A spreadsheet would take text that starts like a formula for one."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value) else value


def export(file: str, target: str) -> int:
    case = Case.read(file)
    # The trials can be had even after the study file has changed.
    result = Study.open(ForReading(case.database)).result() if case.database.exists() else stored_result(case)
    space = basis_of(result).setting.space
    own = ["id", "status", "value", "violation", "origin", "reason"]
    own = [f"trial:{name}" if name in space.names else name for name in own]
    with _target(case, target, (".csv",)).open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, [*own[:3], *space.names, *own[3:]]))
        for t in basis_of(result).trials:
            row = [
                t.id,
                t.status,
                t.value,
                *space.by_name(t.point).values(),
                t.violation,
                t.origin,
                t.reason,
            ]
            writer.writerow(map(_cell, row))
    say(f"Wrote {len(result.trials)} trials to {target}.")
    return 0


def report(file: str, target: str) -> int:
    from ..report.page import write_report

    case = Case.read(file)
    write_report(stored_result(case), _target(case, target, (".html", ".htm")), title=case.path.name)
    say(f"Wrote {target}.")
    return 0
