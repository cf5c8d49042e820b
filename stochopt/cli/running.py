"""Commands that run a study."""

from pathlib import Path
from typing import Any

from ..cases.case import Case
from ..demo import write_demo
from ..simulator.steps import as_typed
from .printing import print_result, say


def run(file: str, as_json: bool = False, keep_runs: bool = False, **flags: Any) -> int:
    case = Case.read(file)
    for note in case.notes:
        say(f"Note: {note}")
    changes = {name: value for name, value in flags.items() if value is not None} | (
        {"revise": "keep"} if keep_runs else {}
    )
    if case.simulator is None and "revise" in changes:  # a study that is driven by ask and tell
        return print_result(case.study(**changes).result(), as_json)
    try:
        return print_result(case.run(progress=True, **changes), as_json)
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "result"):
            print_result(interrupt.result, as_json)
        say("Interrupted. Every finished run is kept, and the same command resumes.")
        raise


def demo(folder: str) -> int:
    study = write_demo(Path(folder))
    say(f"Fitting a measured solar cell. To start a study of your own, copy and edit {study}.")
    status = run(str(study))
    print("\nFor pictures:", as_typed(["stochopt", "report", str(study), str(study.with_name("report.html"))]))
    return status
