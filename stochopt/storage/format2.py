"""Reads the findings of a study of format 2 in today's terms. Its tables are today's."""

from typing import Any

from ..core.records import Records, Saved

_STILL_STANDING = ("estimate", "nearest_miss", "region", "start", "forgiven")
_NEW_FIELDS: dict[str, dict[str, Any]] = {
    "Convergence": {"is_coarse": False, "disputed": None},
    "Stencil": {"reused": []},
}


def upgraded(findings: Records) -> Records:
    new = Records(findings)
    if standing := findings.get("Standing"):
        new["Standing"] = Saved("Standing", {name: standing.fields[name] for name in _STILL_STANDING})
        new["Lifecycle"] = Saved("Lifecycle", _lifecycle(standing.fields))
    for name in _NEW_FIELDS.keys() & findings.keys():
        new[name] = Saved(name, findings[name].fields | _NEW_FIELDS[name])
    return new


def _lifecycle(flags: dict[str, Any]) -> dict[str, Any]:
    phase, stopped_by = "searching", None
    if flags["closing"]:
        phase = "closed" if flags["closed"] else "closing"
    if flags["halted"]:
        stopped_by = "pause" if flags["paused"] else "rule"
    elif flags["reason"]:
        stopped_by = "method"
    return {
        "phase": phase,
        "stopped_by": stopped_by,
        "reason": flags["halted"] or flags["reason"],
        "budget": flags["closed_at"],
        "ends_itself": flags["self_ended"],
    }
