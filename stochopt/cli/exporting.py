"""Commands that take a study's results elsewhere."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..cases.case import program_in
from ..core.errors import InvalidValue, counted
from ..core.formatting import csv_cell
from ..engine.result import basis_of
from ..engine.study import Study, engine_of
from ..inference.export_tables import Cells, observation_rows, trial_rows
from ..storage.database import ForReading
from .printing import say
from .reading import case_for_reading, claim_output, for_reading, stored_or_empty, target_of


def export(file: str, target: str, fit: bool, front: bool) -> int:
    case = case_for_reading(file)
    rows: Iterable[Cells]
    if fit:
        rows = observation_rows(stored_or_empty(case).result())
    elif case.database.exists():
        rows = trial_rows(Study.open(ForReading(case.database)).result(), front)
    else:
        rows = trial_rows(stored_or_empty(case).result(), front)
    with target_of(case, target, (".csv",)).open("w", newline="", encoding="utf-8") as stream:
        writer, lines = csv.writer(stream), 0
        for row in rows:
            writer.writerow(map(csv_cell, row))
            lines += 1
    what = "observation" if fit else "trial"
    say(f"Wrote {counted(lines - 1, what)} to {target}.")
    return 0


def best(file: str, folder: str) -> int:
    """Write the simulator's input files for the answer, in a folder for each experiment."""
    case, target = case_for_reading(file), Path(folder)
    study = for_reading(case)
    basis = basis_of(study.result())
    program = program_in(case)
    if program is None and case.simulator:
        raise InvalidValue(f"The model of {file} has no input files to write. `stochopt status` gives the answer.")
    if program is None or not basis.runs or basis.point is None:
        raise InvalidValue(f"{file} needs a [simulator], and a run that gave a result.")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InvalidValue(f"{folder} is not empty, and nothing is overwritten. Choose a new folder.")
    outermost = _outermost_new_folder(target)
    seed = basis.runs[0].seed  # of the first trial at the answer

    def write(values: dict[str, Any], place: Path) -> None:
        place.mkdir(parents=True, exist_ok=True)
        command = program.write_inputs(values, seed, place)
        say(f"Wrote the input files to {place}. The command is: {command}")

    experiments = engine_of(study).scoring.experiments
    if not experiments:
        write(basis.setting.space.grouped(basis.by_name()), target)
    for number, (name, conditions) in enumerate(experiments.items(), 1):
        write(conditions.x_at(basis.point), _folder_of_experiment(target, name, number))
    claim_output(case, outermost)
    return 0


def _outermost_new_folder(target: Path) -> Path:
    """The first folder that must be made on the way to the target, or else the target itself."""
    for parent in reversed(target.parents):
        if not parent.exists():
            return parent
    return target


def _folder_of_experiment(target: Path, name: str, number: int) -> Path:
    """Its name in safe characters, followed by its number if that leaves nothing, or another's name."""
    safe = "".join(letter if letter.isalnum() or letter in " -_+" else "_" for letter in name).strip()
    if safe and not (target / safe).exists():
        return target / safe
    return target / f"{safe} {number}".strip()
