"""What a study file adds to the report of its result."""

from typing import TYPE_CHECKING, Any

from ..engine.result import Result
from ..engine.study import Study
from ..simulator.steps import as_typed
from .case import Case, predictions_of, program_in

if TYPE_CHECKING:
    from ..inference.prediction import Prediction


def title_of(case: Case) -> str:
    return case.title or case.path.name


def origins(observed: Any) -> list[Any]:
    """Where each series was read from."""
    from ..calibration.series import origin_of

    if isinstance(observed, dict | list):
        return [
            origin
            for each in (observed.values() if isinstance(observed, dict) else observed)
            for origin in origins(each)
        ]
    return [origin] if (origin := origin_of(observed)) else []


def record_of(case: Case) -> dict[str, str]:
    """What is needed to repeat the study."""
    from ..simulator.columns import NamedModel

    record = {"study file": case.path.name, "run with": as_typed(["stochopt", "run", case.path.name])}
    if program := program_in(case):
        record["simulator"] = program.command
    elif isinstance(case.simulator, NamedModel):
        record["model"] = case.simulator.description
    if files := ", ".join(dict.fromkeys(origin.file.name for origin in origins(case.observed))):
        record["observations"] = files
    return record


def free_predictions(case: Case, study: Study, result: Result) -> "dict[str, Prediction | str]":
    """Those that take no new run."""
    from ..inference.case_analyses import without_new_runs
    from ..inference.fit import Fit
    from ..report.charts import with_unit

    if not isinstance(result, Fit):
        return {}
    return {with_unit(each.name, each.unit): without_new_runs(each, study, result) for each in predictions_of(case)}
