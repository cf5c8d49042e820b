"""Commands that run a study."""

from pathlib import Path
from typing import Any

from ..cases.case import Case
from ..demo import write_demo
from ..engine.result import Result
from ..simulator.steps import as_typed
from ..storage.holders import loops_of
from .printing import print_result, say


def run(file: str, as_json: bool = False, keep_runs: bool = False, **flags: Any) -> int:
    case = Case.read(file)
    for note in case.notes:
        say(f"Note: {note}")
    changes = {name: value for name, value in flags.items() if value is not None} | (
        {"revise": "keep"} if keep_runs else {}
    )

    def show(result: Result) -> int:
        return print_result(result, as_json, loops_of(case.database).is_running)  # another loop may go on

    if case.simulator is None and "revise" in changes:  # a study that is driven by ask and tell
        return show(case.study(**changes).result())
    try:
        return show(case.run(progress=True, **changes))
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "result"):
            show(interrupt.result)
        say("Interrupted. Every finished run is kept, and the same command resumes.")
        raise


def demo(folder: str) -> int:
    study = write_demo(Path(folder))
    say(f"Fitting a measured solar cell. To start a study of your own, copy and edit {study}.")
    status = run(str(study))
    print("\nFor pictures:", as_typed(["stochopt", "report", str(study), str(study.with_name("report.html"))]))
    return status
