"""What the user asked for, and the refusal to mix its results with those of a different problem."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs

from ..core.errors import InvalidValue, listing


class DifferentProblem(InvalidValue):
    """The stored trials belong to another problem than the one that was given."""


@attrs.frozen(kw_only=True)
class Request:
    """A study's settings as plain data, under the names that the database gives them."""

    space: dict[str, Any]
    seed: int
    budget: int | None = None
    start: list[float | None] | None = None
    direction: str = "minimize"
    noisy: bool = False
    workers: int = 1
    constraints: int = 0  # how many functions
    method: Any = attrs.Factory(lambda: {"request": {"name": "auto"}})
    stop: list[Any] = attrs.Factory(list)
    inputs: dict[str, str] = attrs.Factory(dict)  # fingerprints of whatever else gives values their meaning
    observations: str | None = None  # a digest of those that are stored


def refuse_changes(old: Request, new: Request, statuses: Sequence[str], path: Path | None) -> None:
    """`statuses` are the stored trials'. Inputs may change while no run has given a result."""
    if not statuses:
        return
    changes = _space_changes(old.space, new.space)
    if "done" in statuses:
        changes += [f"{name} changed" for name, mark in old.inputs.items() if new.inputs[name] != mark]
    for name in ("direction", "noisy", "seed", "constraints"):
        if getattr(old, name) != getattr(new, name):
            what = "the number of constraints" if name == "constraints" else name
            changes.append(f"{what} was {getattr(old, name)} and is now {getattr(new, name)}")
    if changes:
        raise DifferentProblem(
            f"{path} holds {len(statuses)} trials of a different problem: {listing(changes)}. Undo the change "
            f"to go on, or move {path.name if path else 'it'} away to start afresh."
        )


def _space_changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    before, after = ({entry["name"]: _words(entry) for entry in each["parameters"]} for each in (old, new))
    changes = [f"parameter {name!r} is gone" for name in before if name not in after]
    for name, words in after.items():
        if name not in before:
            changes.append(f"parameter {name!r} is new")
        elif words != before[name]:
            changes.append(f"parameter {name!r} was {before[name]} and is now {words}")
    return changes or (["the parameters' order changed"] if list(before) != list(after) else [])


def _words(entry: dict[str, Any]) -> str:
    if entry["kind"] == "Choice":
        return f"one of {list(entry['choices'])}"
    scale = "integer " if entry["kind"] == "Integer" else "log " if entry["log"] else ""
    return f"{scale}[{entry['low']}, {entry['high']}]"
