"""Commands that follow a fit: predictions, the posterior, sensitivity and any other. Each states its cost first."""

import tomllib
from collections.abc import Callable
from typing import Any

import attrs

from ..cases.case import Case, loop_options, model_of, predictions_of
from ..core import checks
from ..core.errors import InvalidValue, brief, counted, listing
from ..core.formatting import text_table
from ..engine.keywords import Keywords
from ..engine.study import Study, engine_of
from ..inference import influence, posterior
from ..inference.analyses import PlannedAnalysis
from ..inference.built_in_analyses import PosteriorAnalysis, ProfileAnalysis, SensitivityAnalysis
from ..inference.case_analyses import cost_of_all, for_sensitivity, quantities_of
from ..inference.fit import Fit, analysed, misfit_of, outputs_of, predicted
from ..inference.prediction import Prediction, rows_of
from ..inference.sampling import own_trials
from ..inference.survey import value_or_outputs
from ..report.charts import with_unit
from ..running.loop import Loop
from ..tables import numbers
from .printing import print_either, say
from .reading import claim_output, for_reading, target_of


def _options(case: Case, flags: dict[str, Any]) -> dict[str, Any]:
    return loop_options(case) | {name: value for name, value in flags.items() if value is not None}


def _fit_and_model(case: Case, study: Study, what: str) -> tuple[Fit, Callable[..., Any]]:
    fit, model = study.result(), model_of(case)
    if not isinstance(fit, Fit) or model is None:
        raise InvalidValue(f"{what} needs a study with a simulator and observations, and {case.path} is not one.")
    return fit, model


def _as_text(case: Case, found: dict[str, Prediction], level: float) -> str:
    units = {stated.name: stated.unit for stated in predictions_of(case)}
    rows = [["prediction", "at", "value", "std. error", f"{100 * level:g}% interval"]]
    warnings = []
    for name, prediction in found.items():
        rows += [[with_unit(name, units[name]), *row] for row in rows_of(prediction)]
        warnings += [f"Warning: {name}: {warning}" for warning in prediction.warnings]
    return "\n".join([text_table(rows), *warnings])


def _as_data(case: Case, found: dict[str, Prediction]) -> dict[str, Any]:
    units = {stated.name: stated.unit for stated in predictions_of(case)}
    return {name: attrs.asdict(prediction) | {"unit": units[name]} for name, prediction in found.items()}


def predict(file: str, level: float, measurement: bool | str, as_json: bool, **flags: Any) -> int:
    case = Case.read(file)
    if not predictions_of(case):
        raise InvalidValue(f"{file} has no [[predictions]]. Add one, with a name and an output.")
    study = case.stored_study()
    fit, model = study.result(), model_of(case)
    if not isinstance(fit, Fit):
        raise InvalidValue(f"A prediction's interval comes from a fit, and {file} has no observations.")
    loop = Loop(model, Keywords.among(_options(case, flags))) if model else None
    quantities = quantities_of(predictions_of(case), study, loop)
    say(f"The predictions take {counted(cost_of_all(fit, quantities), 'new run')}.")

    noise: bool | str | float = measurement
    if isinstance(measurement, str):  # a standard deviation, or else a series' name
        noise = numbers.parse(measurement) or measurement
    units = sorted({stated.unit for stated in predictions_of(case)} - {""})
    if isinstance(noise, float) and len(units) > 1:
        say(f"Warning: One standard deviation is used for predictions in different units: {listing(units)}.")
    found = {name: predicted(fit, quantity, level, noise) for name, quantity in quantities.items()}
    data = {"predictions": _as_data(case, found), "nfev": sum(quantity.nfev for quantity in quantities.values())}
    print_either(data, _as_text(case, found, level), as_json)
    return 0


def sample(
    file: str, budget: int | None, exact: bool, level: float, target: str | None, as_json: bool, **flags: Any
) -> int:
    case = Case.read(file)
    study = case.stored_study()
    path = target_of(case, target, (".csv",)) if target else None
    fit, model = _fit_and_model(case, study, "A posterior")
    checks.as_probability(level, "--level")
    analysis = PosteriorAnalysis(budget, exact)
    made = 0 if exact else sum(trial.status != "pending" for trial in own_trials(engine_of(study).ledger))
    if fit.ensemble:
        say("The posterior is the ensemble's members, and takes 0 new runs.")
    else:
        say(f"The posterior takes at most {counted(max(0, analysis.cost(fit) - made), 'new run')}.")

    post = fit.sample(model, budget, exact=exact, progress=True, **_options(case, flags))
    if path:
        post.to_csv(path)
        claim_output(case, path)
    found = {}
    if not exact:
        found = posterior.stored_predictions(post, quantities_of(predictions_of(case), study, None), level)
    if left_out := [stated.name for stated in predictions_of(case) if stated.name not in found]:
        say(f"The posterior's runs do not give {listing(left_out)}. Use `stochopt predict` for those.")
    text = posterior.text_of(post, level)
    if found:
        text += f"\n\n{_as_text(case, found, level)}"
    print_either({**analysis.json(post, level), "predictions": _as_data(case, found)}, text, as_json)
    return 0


def sensitivity(file: str, budget: int | None, method: str, of: str | None, as_json: bool, **flags: Any) -> int:
    case = Case.read(file)
    model = model_of(case)
    if model is None:
        raise InvalidValue(f"{file} has no [simulator] to run.")
    study = case.stored_study() if case.database.exists() else case.study()
    influence.refuse_vast(engine_of(study).space, method)
    read, names = _subject(case, study, of)
    cost = influence.planned_runs(engine_of(study).space.k, method, budget)
    say(f"This takes at most {cost} runs, beyond the budget.")
    loop = Loop(model, Keywords.among(_options(case, flags) | {"progress": True}))
    found = influence.measure(study, loop, budget, method, read, names)
    print_either(SensitivityAnalysis().json(found), found, as_json)
    return 0


def _subject(case: Case, study: Study, of: str | None) -> tuple[Callable[..., Any], Callable[[], list[str]]]:
    """How to read it from a trial, and the names of its values."""
    stated, result = predictions_of(case), study.result()
    if of == "predictions":
        from_own_runs = [each for each in stated if each.experiment is not None]
        if not from_own_runs:
            raise InvalidValue(
                "This needs [[predictions]] that are read from the study's own runs, with no inputs of their own."
            )
        if left_out := [each.name for each in stated if each.experiment is None]:
            say(f"Predictions with inputs of their own are left out: {listing(left_out)}.")
        return for_sensitivity(quantities_of(from_own_runs, study, None))
    if isinstance(result, Fit):
        return outputs_of(misfit_of(result), of or "misfit")
    return value_or_outputs, lambda: list(engine_of(study).ledger.setting.objectives)


def profile(file: str, spend: bool, level: float, as_json: bool, **flags: Any) -> int:
    case = Case.read(file)
    fit, model = _fit_and_model(case, case.stored_study() if spend else for_reading(case), "A profile")
    plan = fit.profile(model, level)
    if not spend:
        print_either({"cost": plan.cost}, f"{plan} Add --run to spend them.", as_json)
        return 0
    say(repr(plan))
    ends = plan.run(**_options(case, flags))
    print_either({"intervals": ends, "nfev": plan.nfev}, ProfileAnalysis().text(ends), as_json)
    return 0


def analyse(file: str, name: str, settings: list[str], as_json: bool, **flags: Any) -> int:
    case = Case.read(file)
    fit, model = _fit_and_model(case, case.stored_study(), "An analysis")
    plan = PlannedAnalysis(name, fit, model, dict(map(_setting, settings)) | _options(case, flags))
    say(f"The analysis {name!r} takes at most {counted(plan.cost, 'run')}, beyond the budget.")
    result = analysed(fit, plan)
    print_either(plan.as_json(result), plan.as_text(result), as_json)
    return 0


def _setting(given: str) -> tuple[str, Any]:
    """Its value is read as in a study file, but a text needs no quotes."""
    key, sign, text = given.partition("=")
    if not (key.strip() and sign):
        raise InvalidValue(f"--set takes KEY=VALUE, such as level=0.9, not {brief(given)}.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text
