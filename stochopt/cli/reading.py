"""Commands that only read a study."""

from pathlib import Path

from ..cases.case import Case, program_in
from ..cases.reporting import free_predictions, origins, record_of, title_of
from ..cases.stored import read_case, read_study
from ..core.errors import InvalidValue
from ..engine.activity import activity
from ..engine.study import Study, engine_of
from ..storage.database import ForReading
from ..storage.holders import loops_of
from .printing import print_result, say


def _note(text: str) -> None:
    say(f"Note: {text}")


def case_for_reading(file: str) -> Case:
    return read_case(file, _note)


def for_reading(case: Case) -> Study:
    if not case.database.exists():
        return case.stored_study()
    return read_study(case, ForReading(case.database), _note)


def stored_or_empty(case: Case) -> Study:
    return for_reading(case) if case.database.exists() else case.study(path=None)


def status(file: str, as_json: bool) -> int:
    case = case_for_reading(file)
    study = stored_or_empty(case)
    result, engine, loops = study.result(), engine_of(study), loops_of(case.database)
    exit_status = print_result(result, as_json, loops.is_running)
    if not as_json and (words := activity(engine.ledger, engine.context.budget, loops)):
        print(words, flush=True)
    return exit_status


def target_of(case: Case, name: str, suffixes: tuple[str, ...]) -> Path:
    """Only an earlier file of the same kind is overwritten."""
    path = Path(name)
    if path.suffix.lower() in (".xlsx", ".xls", ".pdf", ".db"):
        raise InvalidValue(f"This command does not write {path.suffix} files. End the name with {suffixes[0]}.")
    if path.is_file() and path.stat().st_size:
        from ..simulator.own_files import is_no_input

        inputs = [origin.file for origin in origins(case.observed)]
        if program := program_in(case):
            inputs += program.inputs.sources()
        is_input = any(each.exists() and path.samefile(each) for each in inputs) or (
            case.space is None and not is_no_input(path)
        )
        if path.suffix.lower() not in suffixes or is_input:
            raise InvalidValue(
                f"{name} is an input of the study or another kind of file, so stochopt will not overwrite it. "
                f"Choose another name, ending in {suffixes[0]}."
            )
    return path


def claim_output(case: Case, path: Path) -> None:
    """For a file or folder that nothing in it shows to be ours. The simulator must not take it for an input."""
    from ..simulator.own_files import claim

    program = program_in(case)
    if program and program.inputs.would_gather(path):
        claim(path)


def report(file: str, target: str) -> int:
    from ..report import page

    case = case_for_reading(file)
    study = stored_or_empty(case)
    result = study.result()
    path = target_of(case, target, (".html", ".htm"))
    page.write(result, path, title_of(case), free_predictions(case, study, result), record_of(case))
    say(f"Wrote {target}.")
    return 0
