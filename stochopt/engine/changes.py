"""Refuses to mix results with those of a different problem."""

from pathlib import Path
from typing import Any

from ..core.errors import InvalidValue, listing


def refuse_changes(old: dict[str, Any], new: dict[str, Any], rows: list[Any], path: Path | None) -> None:
    """`rows` are the stored trials. Inputs may change while no run has given a result."""
    changes = _space_changes(old["space"], new["space"]) if rows else []
    if any(row[4] == "done" for row in rows):
        changes += [f"{name} changed" for name, mark in old["inputs"].items() if new["inputs"][name] != mark]
    if rows:
        for name in ("direction", "noisy", "seed", "constraints"):
            if old[name] != new[name]:
                what = "the number of constraints" if name == "constraints" else name
                changes.append(f"{what} was {old[name]} and is now {new[name]}")
    if changes:
        raise InvalidValue(
            f"{path} holds {len(rows)} trials of a different problem: {listing(changes)}. Undo the change to "
            f"go on, or move {path.name if path else 'it'} away to start afresh."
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
