"""Ask and tell from any language."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..cases.case import Case, program_in
from ..core.errors import Finished, InvalidValue, Waiting, brief, listing
from ..engine.operations import Engine
from ..engine.study import Study, engine_of
from ..engine.trial import Outcome, Trial, failure
from ..tables import numbers
from .printing import print_json, say


def _line(study: Study, trial: Trial) -> dict[str, Any]:
    engine, line = engine_of(study), {"id": trial.id, "x": trial.x}
    if engine.request.noisy:
        line["seed"] = trial.seed
    if engine.scoring.experiments:
        line["experiments"] = engine.jobs(trial)
    return line


def ask(file: str, n: int) -> int:
    """With nothing to hand out, stdout stays empty and stderr says why."""
    study = Case.read(file).study()
    try:
        trials = study.ask(n)
        if n and not trials:
            trials = [study.ask()]  # which raises with the reason
    except (Waiting, Finished) as reason:
        say(str(reason))
        return 0
    for trial in trials:
        print_json(_line(study, trial))
    return 0


def _number(text: str) -> float:
    text = text.strip()
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return math.nan
    number = None if "," in text else numbers.parse(text)
    if number is None:
        raise InvalidValue(f"{brief(text)} is not a number. For a run that failed, use --failed REASON.")
    return number


def tell(
    file: str,
    id: int,
    values: list[str],
    output: str | None,
    failed: str | None,
    constraints: list[str] | None,
    experiment: str | None,
) -> int:
    if [bool(values), output is not None, failed is not None].count(True) != 1:
        raise InvalidValue("Give one of VALUE, --file OUTPUT and --failed REASON.")
    case = Case.read(file)
    study = case.stored_study()
    engine = engine_of(study)
    if failed is not None:
        engine.record(id, _failure(engine, failed.strip(), experiment))
        return 0
    _check_experiment(engine, experiment)
    trial: Trial = engine.find(id)
    result = _read(case, trial, Path(output), experiment) if output else _typed(case, engine, values)
    keywords: dict[str, Any] = {"constraints": [_number(value) for value in constraints] if constraints else None}

    is_late_result = trial.status == "failed" and not experiment and (output or np.isfinite(result).all())
    if is_late_result:
        trial = study.add(trial.x, result, **keywords)
        say(f"Trial {id} had failed, so this result is kept as trial {trial.id}.")
    elif experiment:
        study.tell(trial, result, **keywords | {"experiment": experiment})
    else:
        study.tell(trial, result, **keywords)
    if trial.reason:
        say(f"Trial {trial.id} counts as failed: {trial.reason}")
    return 0


def _failure(engine: Engine, reason: str, experiment: str | None) -> Outcome:
    """Of the one experiment, if it is named."""
    if experiment and experiment in engine.scoring.experiments:
        return engine.scoring.failed(experiment, reason)
    return failure(reason)


def _check_experiment(engine: Engine, experiment: str | None) -> None:
    names = engine.scoring.experiments
    if names and experiment not in names:
        raise InvalidValue(f"Say which experiment this is for, with --experiment: {listing(names)}.")
    if experiment is not None and not names:
        raise InvalidValue("This study has no experiments.")


def _typed(case: Case, engine: Engine, values: list[str]) -> float | np.ndarray:
    """The value, the objectives or the predictions."""
    told = [_number(value) for value in values]
    if case.observed is not None or engine.ledger.setting.objectives:
        return np.array(told)
    if len(told) > 1:
        raise InvalidValue(f"This study takes one value for a trial, not {len(told)}.")
    return told[0]


def _read(case: Case, trial: Trial, path: Path, experiment: str | None) -> Any:
    """As the simulator's own runs are read. An unreadable file leaves the trial pending."""
    from ..simulator import Simulator, program_of

    program = program_in(case) or program_of(Simulator(["-"], output=case.output))
    program = program.reading(experiment or "", None)
    x = trial.x
    values = x if isinstance(x, dict) else {f"x[{place}]": value for place, value in enumerate(x)}
    read = program.read_from(path, values)
    return program.objectives(read) if case.observed is None else read


def pending(file: str) -> int:
    from .reading import case_for_reading, for_reading

    study = for_reading(case_for_reading(file))
    for trial in study.pending:
        print_json(_line(study, trial) | {"holder": trial.holder})
    return 0


def reoffer(file: str, ids: list[int]) -> int:
    study = Case.read(file).stored_study()
    for id in ids:
        study.reoffer(id)
    return 0
