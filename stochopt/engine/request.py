"""What the user asked for, and the refusal to mix its results with those of a different problem."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from ..core.errors import InvalidValue, listing

# A fingerprint's name says what it is of, in the words of a message.
_OF_SCORING = ("the observations", "the criterion", "the priors", "the experiments", "the output")
_OF_A_SIMULATOR = ("the file ", "the template of ", "the output")
_UNCONFIRMED = "the outside file "  # a loop stores it once a run has left it unchanged
_COMMAND, _SETTINGS = "the command", "the simulator's settings"


class Model(NamedTuple):
    """What can be seen of whatever makes the runs."""

    marks: Mapping[str, str] = {}  # fingerprints
    rounding: Mapping[str, Callable[..., float]] = {}  # by parameter: a value as it is written, given its low and high


@attrs.frozen(kw_only=True)
class Request:
    """A study's settings as plain data, under the names that the database gives them."""

    space: dict[str, Any]
    seed: int
    budget: int | None = None
    start: list[float | None] | None = None
    direction: Any = "minimize"  # or a pair of a name and a direction for each objective
    noisy: bool = False
    workers: int = 1
    constraints: int = 0  # how many functions
    method: Any = attrs.Factory(lambda: {"request": {"name": "auto"}})
    stop: list[Any] = attrs.Factory(list)
    inputs: dict[str, str] = attrs.Factory(dict)  # fingerprints of whatever else gives values their meaning
    observations: str | None = None  # a digest of those that are stored
    revisions: list[str] = attrs.Factory(list)  # of the problem: the date of each, and what changed


def merged_marks(old: Mapping[str, str], new: Mapping[str, str]) -> dict[str, str]:
    """What cannot be seen now keeps its fingerprint, but a simulator states all of its own."""
    kept = {n: mark for n, mark in old.items() if not (_COMMAND in new and n.startswith(_OF_A_SIMULATOR))}
    return kept | {name: mark for name, mark in new.items() if name in old or not name.startswith(_UNCONFIRMED)}


def mark_changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    changes = [f"{name} changed" for name, mark in old.items() if new.get(name, mark) != mark]
    if _COMMAND in old and _COMMAND in new:
        changes += [f"{name} is new" for name in new if name.startswith("the file ") and name not in old]
    if _SETTINGS in old and _SETTINGS in new:  # release 1.0 had none, and took the study's own files for inputs
        changes += [f"{name} is gone" for name in old if name.startswith("the file ") and name not in new]
    return changes


def model_changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """Those after which a run would give other outputs."""
    return [change for change in mark_changes(old, new) if not change.startswith(_OF_SCORING)]


def differences(old: Request, new: Request, statuses: Sequence[str]) -> list[str]:
    """`statuses` are the stored trials'. Inputs may change while no run has given a result."""
    if not statuses:
        return []
    changes = _space_changes(old.space, new.space)
    if set(statuses) - {"pending", "failed"}:
        changes += mark_changes(old.inputs, new.inputs)
    for name in ("direction", "noisy", "seed", "constraints"):
        if getattr(old, name) != getattr(new, name):
            what = "the number of constraints" if name == "constraints" else name
            changes.append(f"{what} was {getattr(old, name)} and is now {getattr(new, name)}")
    return changes


def refuse_changes(old: Request, new: Request, statuses: Sequence[str], path: Path | None) -> None:
    if changes := differences(old, new, statuses):
        keep = " If the change to the simulator alters no result, use --keep-runs instead."
        keep *= bool(model_changes(old.inputs, new.inputs))
        raise InvalidValue(
            f"{path} holds {len(statuses)} trials of a different problem: {listing(changes)}. Undo the change, "
            f"or go on with the runs that are still true by `stochopt run --revise` or revise=True.{keep} To start "
            f"afresh, move {path.name if path else 'it'} away."
        )


def _space_changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    before, after = ({entry["name"]: _words(entry) for entry in each["parameters"]} for each in (old, new))
    changes = [f"parameter {name!r} is gone" for name in before if name not in after]
    for name, words in after.items():
        if name not in before:
            changes.append(f"parameter {name!r} is new")
        elif words != before[name]:
            changes.append(f"parameter {name!r} was {before[name]} and is now {words}")
    was, now = (["".join(text.split()) for text in each.get("constraints", [])] for each in (old, new))
    if was != now:
        changes.append(f"the constraints were {old.get('constraints', [])} and are now {new.get('constraints', [])}")
    return changes or (["the parameters' order changed"] if list(before) != list(after) else [])


def _words(entry: dict[str, Any]) -> str:
    if entry["kind"] == "Choice":
        return f"one of {list(entry['choices'])}"
    if entry["kind"] == "Derived":
        return "".join(entry["formula"].split())
    if entry["low"] == entry["high"]:
        return f"fixed at {entry['low']}"
    scale = "integer " if entry["kind"] == "Integer" else "log " if entry["log"] else ""
    return f"{scale}[{entry['low']}, {entry['high']}]"
