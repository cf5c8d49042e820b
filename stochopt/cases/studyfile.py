"""Reads study.toml. docs/reference/study-file.md lists its keys."""

import inspect
import json
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core import checks, limits, registry
from ..core.conditions import StatedPrediction
from ..core.descriptions import digest
from ..core.errors import InvalidType, InvalidValue, brief, unknown
from ..core.parameters import Choice, Derived, Integer, Parameter, Real
from ..tables.text import decode, read_bytes
from .case import Case
from .fields import FIELD_KEYS, field_of

if TYPE_CHECKING:
    from ..simulator.outputs import Output, OutputPlan

SETTINGS = ("budget", "seed", "workers", "method", "stop", "noisy", "executor", "criterion", "constraints")
TABLES = ("parameters", "simulator", "observations", "experiments", "predictions", "objectives")
TOP_KEYS = (*SETTINGS, "direction", "title", *TABLES)
PARAMETER_KEYS = ("low", "high", "log", "integer", "choices", "formula", "start", "prior", "scale", "unit")
SIMULATOR_KEYS = (
    *("command", "steps", "templates", "files", "output", "cwd", "stdin", "env"),
    *("timeout", "exit_codes", "failure_patterns", "model"),
)
_BESIDE_A_MODEL = ("model", "output", "timeout")
EXPERIMENT_KEYS = ("name", "inputs", "observations")
PREDICTION_KEYS = ("name", "output", "key", "at", "inputs", "unit", "key_offset")
OBJECTIVE_KEYS = ("name", "direction", "output")


def read_toml(path: Path) -> Case:
    document = _document(path)
    space, start, priors = _parameters(_table(document.get("parameters", {}), "[parameters]"), path.parent)
    experiments, tables = _experiments(document)
    objectives = _named(document, "objectives", OBJECTIVE_KEYS)
    _refuse_contradictions(document, has_observations=bool(tables), has_priors=bool(priors))
    observed = {name: [_series(entry, path.parent) for entry in entries] for name, entries in tables.items()}
    program = _table(document.get("simulator", {}), "[simulator]", SIMULATOR_KEYS)
    entries = _named(document, "predictions", PREDICTION_KEYS).values()
    predictions = [_prediction(entry, program, experiments, tables) for entry in entries]

    with_outputs = [program, *objectives.values(), *(entry for own in tables.values() for entry in own)]
    states_outputs = any("output" in entry for entry in with_outputs)
    plan = _plan(program, tables, objectives, predictions) if states_outputs or program or objectives else None
    own_plan = plan
    if plan and "model" in program and not states_outputs:  # what it returns is taken as it comes
        own_plan = plan._replace(by_experiment={name: [] for name in plan.by_experiment})

    settings: dict[str, Any] = {"method": "auto", "stop": [], "noisy": False, "constraints": []}
    settings |= {name: document[name] for name in SETTINGS if name in document}
    settings |= {
        name: given for name, given in (("x0", start), ("priors", priors), ("experiments", experiments)) if given
    }
    if "model" in program:  # an exception in a model is a failed run, as a program's exit code is
        settings |= {"on_error": "skip", "timeout": program.get("timeout")}
    return Case(
        path=path,
        space=space,
        simulator=_model(program, own_plan, path.parent),
        output=plan,
        observed=observed if experiments else observed.get(""),
        direction=_direction(document, objectives),
        settings=settings,
        title=checks.as_text(document.get("title", path.name), "title"),
        predictions=predictions,
    )


def _refuse_contradictions(document: Mapping[str, Any], has_observations: bool, has_priors: bool) -> None:
    has_objectives = bool(document.get("objectives"))
    if has_observations and (has_objectives or document.get("direction", "minimize") != "minimize"):
        raise InvalidValue("A fit to [observations] is always minimised. Remove direction and [[objectives]].")
    if not has_observations and (has_priors or "criterion" in document):
        raise InvalidValue("criterion and prior need an [observations] table.")
    if has_objectives and "direction" in document:
        raise InvalidValue("Each of the [[objectives]] has its own direction. Remove the one above them.")


def _direction(document: Mapping[str, Any], objectives: Mapping[str, Mapping[str, Any]]) -> Any:
    directions = {name: entry.get("direction", "minimize") for name, entry in objectives.items()}
    if len(directions) > 1:
        return directions
    return next(iter(directions.values()), document.get("direction", "minimize"))


def _document(path: Path) -> Mapping[str, Any]:
    text = decode(read_bytes(path, limits.STUDY_FILE_BYTES), path.name, code_page="ascii")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number, lines = re.search(r"at line (\d+)", str(error)), text.split("\n")
        line = f" That line is {brief(lines[int(number[1]) - 1])}." if number else ""
        raise InvalidValue(f"{path.name} is not valid TOML: {error}.{line}") from None
    if "\ufffd" in repr(document):  # in a comment, a letter from another code page does no harm
        raise InvalidValue(f"{path.name} has names or values that are not UTF-8. Save it as UTF-8.")
    return _table(document, path.name, TOP_KEYS)


def _table(given: Any, what: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InvalidType(f"{what} must be a table, not {brief(given)}.")
    for key in given:
        if keys is not None and key not in keys:
            if key in TOP_KEYS:
                raise InvalidValue(f"{key} does not belong in {what}. Move it above the first [table].")
            raise unknown(f"key in {what}:", key, keys)
    return given


def _tables(given: Any, what: str, keys: Collection[str] | None = None) -> list[Mapping[str, Any]]:
    return [_table(each, what, keys) for each in (given if isinstance(given, list) else [given])]


def _named(document: Mapping[str, Any], key: str, keys: Collection[str]) -> dict[str, Mapping[str, Any]]:
    entries = _tables(document.get(key, []), f"[[{key}]]", keys)
    named = {checks.as_text(entry.get("name"), f"The name of each of the [[{key}]]"): entry for entry in entries}
    if len(named) < len(entries):
        raise InvalidValue(f"Two of the [[{key}]] have the same name.")
    return named


class _Parameters(NamedTuple):
    """What [parameters] says, by each one's name."""

    space: dict[str, Any]
    start: dict[str, Any]
    priors: dict[str, Any]


def _parameters(table: Mapping[str, Any], folder: Path) -> _Parameters:
    stray = table.get("constraints")
    if isinstance(stray, list) and stray and isinstance(stray[0], str):
        raise InvalidValue("constraints does not belong in [parameters]. Move it above the first [table].")
    found = _Parameters({}, {}, {})
    for name, given in table.items():
        if not isinstance(given, Mapping):  # a pair of bounds, or a fixed value
            found.space[name] = given
            continue
        if "field" in given:
            found.space[name] = field_of(_table(given, f"field {name!r}", FIELD_KEYS), folder)
            continue
        found.space[name] = _parameter(given, f"parameter {name!r}")
        if "start" in given:
            found.start[name] = given["start"]
        if "prior" in given:
            found.priors[name] = given["prior"]
    return found


def _parameter(given: Mapping[str, Any], what: str) -> Parameter:
    kind = _table(given, what, PARAMETER_KEYS).keys() - {"start", "prior"}
    unit = given.get("unit")
    log, integer = (checks.as_flag(given.get(key, False), f"{key} of {what}") for key in ("log", "integer"))
    for key, allowed in {"choices": {"choices"}, "formula": {"formula", "unit"}}.items():
        if key in kind and kind - allowed:
            raise InvalidValue(f"The {what} has {key}, so it takes no {', '.join(sorted(kind - allowed))}.")
    if "choices" in kind or "formula" in kind:
        return Choice(given["choices"]) if "choices" in kind else Derived(given["formula"], unit=unit)
    if integer and ("scale" in kind or not {"low", "high"} <= kind):
        raise InvalidValue(f"The {what} is an integer, so it needs low and high, and takes no scale.")
    if integer and log:
        raise InvalidValue(f"The {what} cannot be both integer and log. Search its exponent as an integer.")
    if integer:
        return Integer(given["low"], given["high"], unit=unit)
    return Real(given.get("low"), given.get("high"), log, scale=given.get("scale"), unit=unit)


def _experiments(document: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, list[Mapping[str, Any]]]]:
    """Each one's inputs, and its tables of observations. A study with no experiments has one without a name."""
    named = _named(document, "experiments", EXPERIMENT_KEYS)
    if named and "observations" in document:
        raise InvalidValue("With [[experiments]], each has its own observations. Move [observations] into one.")
    if lacking := [name for name, entry in named.items() if not entry.get("observations")]:
        raise InvalidValue(f"The experiment {lacking[0]!r} has no observations.")
    owners = named or {"": document}
    tables = {
        name: _tables(owner["observations"], "[observations]")
        for name, owner in owners.items()
        if owner.get("observations", []) != []
    }
    return {name: entry.get("inputs", {}) for name, entry in named.items()}, tables


def _series(entry: Mapping[str, Any], folder: Path) -> Any:
    from ..calibration.series import Series

    _table(entry, "[observations]", [*inspect.signature(Series.read).parameters, "output"])
    if not isinstance(entry.get("file"), str):
        raise InvalidValue('[observations] needs a file, such as file = "measured.csv".')
    return Series.read(
        **{name: value for name, value in entry.items() if name != "output"} | {"file": folder / entry["file"]}
    )


def _model(program: Mapping[str, Any], plan: "OutputPlan | None", folder: Path) -> Callable[..., Any] | None:
    """A [simulator] that names no model is the model "simulator", with the table's other keys as its settings."""
    if not program.keys() - {"output"}:
        return None
    if "model" in program:
        return _named_model(program, plan, folder)
    if not {"command", "steps"} & program.keys():
        raise InvalidValue('[simulator] needs a command, such as command = ["./model", "{{k}}"], or a model.')
    return registry.factory("model", "simulator")(**{**program, "output": plan}, folder=folder)


def _named_model(program: Mapping[str, Any], plan: "OutputPlan | None", folder: Path) -> Callable[..., Any]:
    from ..simulator import Simulator
    from ..simulator.columns import NamedModel

    for key in program.keys() - _BESIDE_A_MODEL:
        raise InvalidValue(f"[simulator] has a model, so it takes no {key}. A model's settings go into its own table.")
    if not isinstance(program["model"], str | Mapping):
        raise InvalidType('model must be a table such as { name = "python", function = "cell.py:simulate" }.')
    name, settings = registry.name_and_settings(program["model"], "model")
    takes = inspect.signature(registry.factory("model", name)).parameters
    given: dict[str, Any] = {"folder": folder.absolute()} if "folder" in takes else {}
    if name == "simulator":
        given["output"] = plan if plan and plan.reads_series else settings.get("output")
    model = registry.resolve("model", {"name": name, **settings, **given})
    if isinstance(model, Simulator):  # which reads its own outputs
        return model
    for output in plan.everything if plan else ():
        for key in output.given.keys() - {"column", "formula", "key_column", "by", "where", "missing"}:
            raise InvalidValue(
                f"The model {name!r} returns its outputs, so they are read by column, and take no {key}."
            )
    stated = json.dumps({"name": name, **settings}, sort_keys=True, default=str)
    description = ", ".join([name, *(f"{key} = {value}" for key, value in settings.items())])
    return NamedModel(model, plan, digest(stated), description)


def _prediction(
    entry: Mapping[str, Any],
    program: Mapping[str, Any],
    experiments: Mapping[str, Any],
    tables: Mapping[str, list[Mapping[str, Any]]],
) -> StatedPrediction:
    """Its inputs are laid over those of the first experiment."""
    if "at" in entry and "key" not in entry:
        raise InvalidValue(f'The prediction {entry["name"]!r} has `at`, so it needs a key, such as key = "time".')
    shared = program.get("output", {})
    own = _laid_over(shared if isinstance(shared, Mapping) else {}, entry.get("output"))
    inputs = {**next(iter(experiments.values()), {}), **_table(entry.get("inputs", {}), "inputs")}
    experiment = next((name for name, other in (experiments or {"": {}}).items() if other == inputs), None)
    settings = own | ({"key_column": entry["key"]} if "key" in entry else {})
    offset = entry["key_offset"] if "key_offset" in entry else _offset_of_the_file(settings, shared, tables)
    return StatedPrediction(entry["name"], settings, entry.get("at"), inputs, experiment, entry.get("unit", ""), offset)


def _offset_of_the_file(output: Mapping[str, Any], shared: Any, tables: Mapping[str, list[Mapping[str, Any]]]) -> Any:
    """That of the observations which are matched to the same file as this output of a prediction."""
    if not isinstance(shared, Mapping) or "key_column" not in output:
        return None
    entries = [entry for own in tables.values() for entry in own]
    alike = [entry for entry in entries if _laid_over(shared, entry.get("output")).get("file") == output.get("file")]
    offsets = {entry.get("key_offset") for entry in alike}
    if len(offsets) > 1:
        raise InvalidValue("The observations' key_offsets differ, so give each of the [[predictions]] its own.")
    return offsets.pop() if offsets else None


def _laid_over(shared: Any, own: Any) -> dict[str, Any]:
    """An output's own way of reading, or its own file, replaces the simulator's."""
    from ..simulator.outputs import WAYS

    shared = _table(shared, "output")
    own = _table(own or {}, "output")
    return {name: value for name, value in shared.items() if not (name in WAYS and WAYS & own.keys())} | dict(own)


def _plan(
    program: Mapping[str, Any],
    tables: Mapping[str, list[Mapping[str, Any]]],
    objectives: Mapping[str, Mapping[str, Any]],
    predictions: list[StatedPrediction],
) -> "OutputPlan":
    from ..simulator.outputs import Output, OutputPlan

    shared = program.get("output", {})
    outputs = {name: _outputs(shared, entries) for name, entries in tables.items()}
    if not tables:
        outputs[""] = [Output(_laid_over(shared, entry.get("output"))) for entry in objectives.values() or [{}]]
    extras = {name: [Output(each.output) for each in predictions if each.experiment == name] for name in outputs}
    return OutputPlan(outputs, extras)


def _outputs(shared: Any, series: list[Mapping[str, Any]]) -> list["Output"]:
    """One for each series: the simulator's, with the series' own laid over it, and with the series' keys."""
    from ..simulator.outputs import WAYS, Output

    own, found = [entry.get("output") for entry in series], []
    if isinstance(shared, list):
        if len(shared) != len(series) or any(own):
            raise InvalidValue(f"There are {len(shared)} outputs for {len(series)} series of observations.")
        shared, own = {}, shared
    elif len(series) > 1 and None in own and WAYS & _table(shared, "output").keys():
        raise InvalidValue("With several [[observations]], give each its own output = { column = ... }.")
    for entry, given in zip(series, own):
        settings = _laid_over(shared, given)
        if "key_column" in settings and "key" not in entry:
            raise InvalidValue("The output has a key_column, so [observations] needs a key to match it with.")
        is_table = not {"pattern", "key"} & settings.keys()
        if is_table and ("by" in entry or isinstance(entry.get("column"), list)):
            settings.setdefault("by", entry.get("by", "series"))
        if is_table and "key" in entry and {"column", "formula", "by"} & settings.keys():
            settings.setdefault("key_column", entry["key"])
        column = entry.get("column")
        found.append(Output(settings, column if isinstance(column, str) else None, entry.get("key")))
    return found
