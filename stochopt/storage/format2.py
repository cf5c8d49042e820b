"""Reads the records of a study of format 2 in today's terms. Its tables are today's."""

from typing import Any

from ..core.records import Records, Saved

_STILL_STANDING = ("estimate", "nearest_miss", "region", "start", "forgiven")
_NEW_FIELDS: dict[str, dict[str, Any]] = {
    "Convergence": {"is_coarse": False, "disputed": None},
    "Stencil": {"reused": []},
    "Sampled": {"table": []},
    "Data": {"relative_sigma": None, "estimated": (), "drifts_by_lines": False},
}


def upgraded(findings: Records) -> Records:
    """Findings, or observations."""
    new = Records({name: _with_new_fields(record) for name, record in findings.items()})
    if standing := findings.get("Standing"):
        new["Standing"] = Saved("Standing", {name: standing.fields[name] for name in _STILL_STANDING})
        new["Lifecycle"] = Saved("Lifecycle", _lifecycle(standing.fields))
    return new


def _with_new_fields(value: Any) -> Any:
    if type(value) is Saved:
        fields = {name: _with_new_fields(field) for name, field in value.fields.items()}
        return Saved(value.name, _NEW_FIELDS.get(value.name, {}) | fields)
    return [_with_new_fields(item) for item in value] if type(value) is list else value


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
