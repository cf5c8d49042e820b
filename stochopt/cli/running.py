"""Commands that spend runs."""

import shlex
from pathlib import Path
from typing import Any

from ..cases.case import Case
from ..core.errors import InvalidValue
from ..core.formatting import show, text_table
from ..demo import write_demo
from ..inference.fit import Fit
from .printing import print_result, say
from .reading import for_reading


def run(file: str, as_json: bool = False, **flags: Any) -> int:
    case = Case.read(file)
    for note in case.notes:
        say(f"Note: {note}")
    changes = {name: value for name, value in flags.items() if value is not None}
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
    print(
        f"\nFor pictures: stochopt report {shlex.quote(str(study))} {shlex.quote(str(study.with_name('report.html')))}"
    )
    return status


def profile(file: str, spend: bool, level: float) -> int:
    case = Case.read(file)
    fit = (case.stored_study() if spend else for_reading(case)).result()
    if not isinstance(fit, Fit) or case.simulator is None:
        raise InvalidValue(
            f"A profile needs a study with a simulator and observations, and {file} is not one."
        )
    plan = fit.profile(case.simulator, level)
    if not spend:
        print(f"{plan} Add --run to spend them.")
        return 0
    say(repr(plan))
    ends = plan.run(
        **{name: case.settings[name] for name in ("workers", "executor") if name in case.settings}
    )
    print(
        text_table([["parameter", "low", "high"], *([name, *map(show, pair)] for name, pair in ends.items())])
    )
    return 0
