"""Reads a study of format 1 in today's terms, and migrates it.

Format 1 kept what a result needs inside the search's state. That part becomes findings; the rest is dropped.
"""

import json
import sqlite3
from typing import Any

import numpy as np

from ..core.descriptions import digest
from ..core.records import Records, Saved
from . import codec, format2, schema
from .schema import Row

# Format 1 stored a method as the tree of components that its name then stood for. These are their digests.
_NAMES = {
    "34adc2f57871": "annealing", "3450fa791e1e": "auto", "6923cdefb48d": "axis-sweep",
    "615e90f26dea": "cma-es", "1d3640771a1e": "dichotomous", "74f3b1cfd3cf": "gauss-newton",
    "bc17c2201b9d": "igs", "6bb1e6afc6d9": "grid", "4ec50b729b5d": "hit-and-run",
    "6d2e241253d7": "iterated-grid", "cab37fd48d3b": "kiefer-wolfowitz", "68368084483c": "noisy-cma-es",
    "35cf9227fb6d": "piecewise-igs", "0cbbf89b154d": "quasi-newton", "deef4fac92b7": "random",
    "64dd1ce0b008": "s2dyn", "d0ca6819bc51": "s2seq", "fbc8f22729d4": "sigs", "1129a984ae51": "solis-wets",
    "16a105e3a7f4": "spsa", "9b33211956a7": "three-point", "a08b1cfc62a6": "zigzag",
}  # fmt: skip
_PAUSES = ("the callback asked", "the time limit")


class Format1:
    """Everything but the outputs, which stay where they are."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.request = {name: json.loads(text) for name, text in db.execute("SELECT * FROM settings")}
        self.rows = [
            Row._make((*row[:-1], "search", 1, None)) for row in db.execute("SELECT * FROM trials ORDER BY id")
        ]
        self.findings = Records()
        if not self.request:
            return
        calibrates = _ends_with_error_bars(self.request)
        method = self.request["method"]
        self.request["method"] = _named(method["settings"]["method"] if calibrates and "name" in method else method)
        stored = db.execute("SELECT json, arrays FROM state").fetchone()
        if stored:
            state = codec.decode(stored[0], stored[1], legacy={"Sample": dict, "Point": dict, "Round": dict})
            self._read_findings(state, calibrates)
            self.findings = format2.upgraded(self.findings)

    def _read_findings(self, state: dict[str, Any], calibrates: bool) -> None:
        old, closing = state["findings"], state["lanes"].get("closing")
        repeats = set(old["answer_runs"])
        for row in self.rows:
            if row.origin == "closing" and (row.id in repeats or calibrates):
                self.rows[row.id] = row._replace(purpose="answer" if row.id in repeats else "error bars")
        halted, is_closing = old["halted"], state["plan"]["closing"]
        is_spent = sum(row.origin != "added" for row in self.rows) >= (self.request["budget"] or np.inf)
        standing = {name: old[name] for name in ("reason", "halted", "closed_at", "nearest_miss")} | {
            "paused": bool(halted) and (halted.startswith(_PAUSES) or '"code"' in json.dumps(self.request["stop"])),
            "closing": is_closing,
            "closed": is_closing and (is_spent or closing is None or bool(closing["reason"])),
            "self_ended": False,
            "estimate": old["answer"],
            "start": None,
            "region": None,
            "forgiven": state["forgiven"],
        }
        self.findings["Standing"] = Saved("Standing", standing)
        if old["sample"] and calibrates:
            self.findings["Stencil"] = Saved("Stencil", self._stencil(old["sample"]["ids"], old["sample"]["noise"]))

    def _stencil(self, ids: list[int], noise: float | None) -> dict[str, Any]:
        """The arms along one axis make a line. If a constraint bent any arm, each is a line by itself."""
        base, *arms = ids
        moved = [
            np.flatnonzero(np.frombuffer(self.rows[id].point) != np.frombuffer(self.rows[base].point)) for id in arms
        ]
        along_axes = all(len(axes) == 1 for axes in moved)
        lines: dict[int, list[int]] = {}
        for id, axes in zip(arms, moved):
            lines.setdefault(int(axes[0]) if along_axes else id, []).append(id)
        best = min((row.violation, row.value, row.id) for row in self.rows if row.value is not None)[-1]
        return {"answer": best, "base": base, "lines": list(lines.values()), "noise": noise, "log": []}

    def migrate(self, db: sqlite3.Connection) -> None:
        """Change the tables, within the caller's transaction. The caller then writes request and findings."""
        for statement in (
            *(f"DROP TABLE {table}" for table in ("settings", "state", "revisions")),
            "DROP INDEX trials_by_revision",
            "ALTER TABLE outputs RENAME TO scores",
            "ALTER TABLE trials RENAME COLUMN revision TO change",
            "ALTER TABLE trials ADD COLUMN purpose TEXT NOT NULL DEFAULT 'search'",
            "ALTER TABLE trials ADD COLUMN revision INTEGER NOT NULL DEFAULT 1",
            "ALTER TABLE trials ADD COLUMN objectives BLOB",
            *schema.THE_REST,
            "UPDATE counters SET trials = (SELECT coalesce(max(change), 0) FROM trials)",
        ):
            db.execute(statement)
        purposes = [(row.purpose, row.id) for row in self.rows if row.purpose != "search"]
        db.executemany("UPDATE trials SET purpose = ? WHERE id = ?", purposes)


def _ends_with_error_bars(request: dict[str, Any]) -> bool:
    """A calibration wrapped its method in a last one that took differences."""
    method = request["method"]
    wrapped = method.get("name") == "Finish" and '"sensitivities"' in json.dumps(method["settings"]["closing"])
    return "the criterion" in request["inputs"] and (wrapped or "request" in method)


def _named(tree: Any) -> Any:
    if isinstance(tree, list):
        return [_named(item) for item in tree]
    if not isinstance(tree, dict) or tree.get("kind") != "recipe":
        return tree
    if digest(tree) in _NAMES:
        return {"request": {"name": _NAMES[digest(tree)]}}
    return tree | {"settings": {name: _named(value) for name, value in tree["settings"].items()}}
