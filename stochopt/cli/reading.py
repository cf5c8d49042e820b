"""Commands that only read a study."""

import csv
import os
import re
from pathlib import Path
from typing import Any

from ..case import Case
from ..engine.result import Result
from ..engine.study import Study
from ..errors import InvalidValue
from .printing import print_result, say


def stored_result(case: Case) -> Result:
    return (case.stored_study() if case.database.exists() else case.study(path=None)).result()


def status(file: str, as_json: bool) -> int:
    return print_result(stored_result(Case.read(file)), as_json)


def _target(case: Case, name: str) -> Path:
    if os.path.exists(name):
        series = case.observed if isinstance(case.observed, list) else [case.observed]
        inputs = [case.path, case.database, *(getattr(each, "_file", None) for each in series)]
        if any(path and os.path.exists(path) and os.path.samefile(name, path) for path in inputs):
            raise InvalidValue(f"{name} belongs to the study, and would be overwritten. Choose another name.")
    return Path(name)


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
    with _target(case, target).open("w", newline="", encoding="utf-8") as stream:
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
    write_report(stored_result(case), _target(case, target), title=case.path.name)
    say(f"Wrote {target}.")
    return 0
