"""How one problem differs from another, and the refusal to mix their results."""

from pathlib import Path
from typing import Any

from ..core.descriptions import digest
from ..core.errors import InvalidValue, counted, listing
from ..core.fingerprints import changed_parts
from .request import Request


def differences(old: Request, new: Request, has_results: bool = True) -> list[str]:
    """In words. Until a run has given a result, the model and the observations may change freely."""
    changes = _space_changes(old.space, new.space)
    if has_results:
        changes += _scoring_changes(old, new) + _model_changes(old, new) + _output_changes(old, new)
    for name in ("direction", "noisy", "seed", "constraints"):
        if getattr(old, name) != getattr(new, name):
            what = "the number of constraints" if name == "constraints" else name
            changes.append(f"{what} was {getattr(old, name)} and is now {getattr(new, name)}")
    return changes


def refusal(changes: list[str], is_another_model: bool, trials: int, path: Path | None) -> InvalidValue:
    message = (
        f"{path} holds {counted(trials, 'trial')} of a different problem: {listing(changes)}. Undo the change, "
        "or accept it with `stochopt run --revise` or revise=True, which keeps the runs that still apply."
    )
    if is_another_model:
        message += " If the change to the simulator alters no result, use --keep-runs instead."
    return InvalidValue(f"{message} To start afresh, move {path.name if path else 'it'} away.")


def _model_changes(old: Request, new: Request) -> list[str]:
    if old.model == new.model:
        return []
    return old.fingerprint.changes_to(new.fingerprint) or ["the model's inputs changed"]


def _scoring_changes(old: Request, new: Request) -> list[str]:
    if old.scoring and new.scoring:
        # Releases 1.0 and 1.1 stored what rescoring depends on among the model's inputs.
        as_inputs = {} if old.scoring.rescoring else old.fingerprint.inputs
        return old.scoring.changes_to(new.scoring) + changed_parts("{}", as_inputs, new.scoring.rescoring)
    if old.scoring:
        return ["the observations are gone"]
    return ["the observations are new"] if new.scoring else []


def _output_changes(old: Request, new: Request) -> list[str]:
    """They are compared in order, since a name decides nothing."""
    if old.outputs_of_release_1_0:  # which the new request drops if its outputs agree with it
        has_changed = bool(new.outputs_of_release_1_0) and knows_outputs(new) and old.outputs != new.outputs
    elif list(old.experiments.values()) != list(new.experiments.values()):
        has_changed = False  # the experiments' own change says enough
    else:
        has_changed = knows_outputs(old) and _in_order(old) != _in_order(new)
    return ["the output changed"] if has_changed else []


def knows_outputs(request: Request) -> bool:
    return any(settings is not None for settings in _in_order(request))


def _in_order(request: Request) -> list[str | None]:
    """Several series that a function reads, or that are told, count as one."""
    settings = [each for series in request.outputs.values() for each in series.values()]
    return settings if any(settings) else settings[:1]


def _space_changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    before, after = _parameters_in_words(old), _parameters_in_words(new)
    changes = [f"parameter {name!r} is gone" for name in before if name not in after]
    for name, words in after.items():
        if name not in before:
            changes.append(f"parameter {name!r} is new")
        elif words != before[name]:
            changes.append(f"parameter {name!r} was {before[name]} and is now {words}")
    was, now = old.get("constraints", []), new.get("constraints", [])
    if list(map(_without_blanks, was)) != list(map(_without_blanks, now)):
        changes.append(f"the constraints were {was} and are now {now}")
    if not changes and list(before) != list(after):
        changes.append("the parameters' order changed")
    return changes


def redefined_parameters(old: Request, new: Request) -> set[str]:
    """Those that are gone or new, or have other bounds, another fixed value or another formula."""
    before, after = _parameters_in_words(old.space), _parameters_in_words(new.space)
    return {name for name in before | after if before.get(name) != after.get(name)}


def _parameters_in_words(space: dict[str, Any]) -> dict[str, str]:
    return {entry["name"]: _words(entry) for entry in space["parameters"]}


def _words(entry: dict[str, Any]) -> str:
    if entry["kind"] == "Choice":
        first, *others = entry["choices"]
        return f"one of {[first, *others]}" if others else f"fixed at {first!r}"
    if entry["kind"] == "Field":
        prior = digest([entry["correlation"], entry["log"], entry["arrays"]])
        return f"a field of {entry['cells']} cells (its prior and bounds have the digest {prior[:8]})"
    if entry["kind"] == "Derived":
        return _without_blanks(entry["formula"])
    if entry["low"] is not None and entry["low"] == entry["high"]:
        return f"fixed at {entry['low']}"
    bounds = f"[{entry['low']}, {entry['high']}]"
    if entry["kind"] == "Integer":
        return f"integer {bounds}"
    return f"log {bounds}" if entry["log"] else bounds


def _without_blanks(formula: str) -> str:
    return "".join(formula.split())
