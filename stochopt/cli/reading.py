"""Commands that only read a study."""

import csv
import re
from pathlib import Path
from typing import Any

import attrs

from ..cases.case import Case
from ..core.errors import InvalidValue
from ..engine.result import Result
from ..engine.study import Study
from .printing import print_result, say


def stored_result(case: Case) -> Result:
    """Reading mixes nothing, so it works after the simulator has been edited too."""
    unchecked = attrs.evolve(case, simulator=None, inputs={})
    return (unchecked.stored_study() if case.database.exists() else unchecked.study(path=None)).result()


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
        series = case.observed if isinstance(case.observed, list) else [case.observed]
        inputs = [getattr(each, "_file", None) for each in series]
        inputs += case.simulator._inputs.sources() if case.simulator else []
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
    result = Study.open(case.database).result() if case.database.exists() else stored_result(case)
    space = result._setting.space
    own = ["id", "status", "value", "violation", "origin", "reason"]
    own = [f"trial:{name}" if name in space.names else name for name in own]
    with _target(case, target, (".csv",)).open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, [*own[:3], *space.names, *own[3:]]))
        for t in result.trials:
            row = [
                t.id,
                t.status,
                t.value,
                *space.by_name(t._point).values(),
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
