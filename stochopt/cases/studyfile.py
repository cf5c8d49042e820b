"""Reads study.toml. docs/reference/study-file.md lists its keys."""

import inspect
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..core import checks, limits
from ..core.errors import InvalidType, InvalidValue, brief, unknown
from ..core.space import Choice, Integer, Real
from ..tables.text import decode, read_bytes
from .case import Case

SETTINGS = ("budget", "seed", "workers", "method", "stop", "noisy", "executor", "criterion")
TOP_KEYS = (*SETTINGS, "direction", "parameters", "simulator", "observations")
PARAMETER_KEYS = ("low", "high", "log", "integer", "choices", "start", "prior", "scale")
SIMULATOR_KEYS = ("command", "templates", "files", "output", "timeout", "exit_codes", "failure_patterns")


def read_toml(path: Path) -> Case:
    text = decode(read_bytes(path, limits.STUDY_FILE_BYTES), path.name, code_page="ascii")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidValue(f"{path.name} is not valid TOML: {error}.") from None
    if "\ufffd" in repr(document):  # in a comment, a letter from another code page does no harm
        raise InvalidValue(f"{path.name} has names or values that are not UTF-8. Save it as UTF-8.")
    _table(document, path.name, TOP_KEYS)
    space, start, priors = _parameters(_table(document.get("parameters", {}), "[parameters]"))
    settings = {name: document[name] for name in SETTINGS if name in document}
    settings |= {name: value for name, value in (("x0", start), ("priors", priors)) if value}
    settings = {"method": "auto", "stop": [], "noisy": False} | settings
    series = document.get("observations", [])
    series = [
        dict(_table(each, "[observations]")) for each in (series if isinstance(series, list) else [series])
    ]
    direction = document.get("direction", "minimize")
    if series and direction != "minimize":
        raise InvalidValue("A fit to [observations] is always minimised. Remove direction.")
    if not series and (priors or "criterion" in document):
        raise InvalidValue("criterion and prior need an [observations] table.")
    outputs = [entry.pop("output", None) for entry in series]
    observed = [_series(entry, path.parent) for entry in series]
    program = _table(document.get("simulator", {}), "[simulator]", SIMULATOR_KEYS)
    output = _output(program.get("output", {}), series, outputs) if program or any(outputs) else None
    return Case(
        path=path,
        space=space,
        simulator=_simulator({**program, "output": output}, path.parent)
        if program.keys() - {"output"}
        else None,
        output=output,
        observed=observed or None,
        direction=direction,
        settings=settings,
    )


def _table(given: Any, what: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InvalidType(f"{what} must be a table, not {brief(given)}.")
    for key in given:
        if keys is not None and key not in keys:
            if key in TOP_KEYS:
                raise InvalidValue(f"{key} does not belong in {what}. Move it above the first [table].")
            raise unknown(f"key in {what}:", key, keys)
    return given


def _parameters(table: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    space: dict[str, Any] = {}
    start: dict[str, Any] = {}
    priors: dict[str, Any] = {}
    for name, given in table.items():
        space[name] = _parameter(given, f"parameter {name!r}") if isinstance(given, Mapping) else given
        for key, found in (("start", start), ("prior", priors)):
            if isinstance(given, Mapping) and key in given:
                found[name] = given[key]
    return space, start, priors


def _parameter(given: Mapping[str, Any], what: str) -> Real | Integer | Choice:
    kind = _table(given, what, PARAMETER_KEYS).keys() - {"start", "prior"}
    log, integer = (checks.as_flag(given.get(key, False), f"{key} of {what}") for key in ("log", "integer"))
    if kind == {"choices"}:
        return Choice(given["choices"])
    if "choices" in kind:
        raise InvalidValue(f"The {what} has choices, so it takes no {', '.join(sorted(kind - {'choices'}))}.")
    if integer and ("scale" in kind or not {"low", "high"} <= kind):
        raise InvalidValue(f"The {what} is an integer, so it needs low and high, and takes no scale.")
    if integer and log:
        raise InvalidValue(f"The {what} cannot be both integer and log. Search its exponent as an integer.")
    if integer:
        return Integer(given["low"], given["high"])
    return Real(given.get("low"), given.get("high"), log, scale=given.get("scale"))


def _series(entry: Mapping[str, Any], folder: Path) -> Any:
    from ..calibration.observations import Series

    _table(entry, "[observations]", [*inspect.signature(Series.read).parameters, "output"])
    if not isinstance(entry.get("file"), str):
        raise InvalidValue('[observations] needs a file, such as file = "measured.csv".')
    return Series.read(**{**entry, "file": folder / entry["file"]})


def _simulator(table: Mapping[str, Any], folder: Path) -> Any:
    from ..simulator import Simulator

    if "command" not in table:
        raise InvalidValue('[simulator] needs a command, such as command = ["./model", "{{k}}"].')
    return Simulator(**table, folder=folder)


def _output(shared: Any, series: list[dict[str, Any]], outputs: list[Any]) -> Any:
    """One output for each series: the simulator's, with the series' own laid over it."""
    if isinstance(shared, list):
        if len(shared) != len(series) or any(outputs):
            raise InvalidValue(f"There are {len(shared)} outputs for {len(series)} series of observations.")
        shared, outputs = {}, shared
    elif len(series) > 1 and None in outputs:
        raise InvalidValue("With several [[observations]], give each its own output = { column = ... }.")
    shared = _table(shared, "output")
    specs = []
    for entry, own in zip(series, outputs):
        spec = {**shared, **_table(own or {}, "output")}
        if "key" in entry and "column" in spec:
            spec.setdefault("key_column", entry["key"])
        elif "key_column" in spec:
            raise InvalidValue("The output has a key_column, so [observations] needs a key to match it with.")
        specs.append(spec)
    return specs if len(specs) > 1 else specs[0] if specs else shared
