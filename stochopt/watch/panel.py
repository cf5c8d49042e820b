"""The panel at the top of the watched page. It is drawn for each request, since its times move on."""

from collections.abc import Sequence

from ..report.markup import paragraph, table, text
from .pace import Pace, pace_of, seconds_left
from .standing import ShownRun, Standing

_RUNS_SHOWN = 16  # under way: the longest first
_LONGEST_CAUSE = 400  # characters. The report's own section on failures has all of it.
_MINUTE, _HOUR, _DAY = 60, 3600, 86400


def panel(standing: Standing | None, notes: Sequence[str], now: float) -> str:
    parts = [paragraph(note, "warning") for note in notes]
    if standing:
        parts += [
            paragraph(standing.activity, "good" if standing.is_running else "idle"),
            _bar(standing),
            _facts(standing, now),
            _under_way(standing.under_way, now),
            _failures(standing.failures, now),
        ]
    return f'<section id="watch">{"".join(parts)}</section>'


def duration(seconds: float) -> str:
    """In its two largest units."""
    if seconds < 1:
        return "under 1 s"
    whole = round(seconds)
    if whole < _MINUTE:
        return f"{whole} s"
    if whole < _HOUR:
        return f"{whole // _MINUTE} min {whole % _MINUTE} s"
    if whole < _DAY:
        return f"{whole // _HOUR} h {whole % _HOUR // _MINUTE} min"
    return f"{whole // _DAY} d {whole % _DAY // _HOUR} h"


def _roughly(seconds: float) -> str:
    """An estimate does not deserve a second unit."""
    for length, unit in ((_DAY, "days"), (_HOUR, "hours"), (_MINUTE, "minutes")):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(2, seconds):.0f} seconds"


def _bar(standing: Standing) -> str:
    if not standing.budget:
        return ""
    return f'<progress aria-label="Runs done" max="{standing.budget}" value="{standing.done}"></progress>'


def _facts(standing: Standing, now: float) -> str:
    began = [run.began for run in standing.under_way if run.began]
    pace = pace_of(standing.finished, began, standing.workers, standing.since, now)
    facts = {"runs done": standing.runs, "budget": str(standing.budget or "none"), "best so far": standing.best}
    if pace:
        facts["a run takes"] = duration(pace.seconds)
        facts["time left"] = _time_left(standing, pace, began, now)
    items = [f"<div><dt>{name}</dt><dd>{text(words)}</dd></div>" for name, words in facts.items() if words]
    return f"<dl>{''.join(items)}</dl>"


def _time_left(standing: Standing, pace: Pace, began: list[float], now: float) -> str:
    if standing.limit is None:
        return ""
    not_begun = max(0, standing.limit - standing.done - len(began))
    seconds = seconds_left(pace, began, not_begun, now)
    if not seconds:
        return "unknown: the last runs are taking longer than the others"
    return f"{'at most' if standing.may_end_sooner else 'about'} {_roughly(seconds)}"


def _under_way(runs: list[ShownRun], now: float) -> str:
    if not runs:
        return ""
    rows = [["trial", "running for", "purpose", "parameters"]]
    for run in sorted(runs, key=lambda run: run.began or 0)[:_RUNS_SHOWN]:
        rows.append([str(run.id), duration(now - run.began) if run.began else "unknown", run.purpose, run.where])
    rest = paragraph(f"Not shown: {len(runs) - _RUNS_SHOWN} more under way.") if len(runs) > _RUNS_SHOWN else ""
    return f"<h3>Under way</h3>{table(rows)}{rest}"


def _failures(runs: list[ShownRun], now: float) -> str:
    if not runs:
        return ""
    html = "<h3>Recent failures</h3>"
    for run in runs:
        when = f", {duration(now - run.ended)} ago" if run.ended else ""
        cause = run.reason if len(run.reason) <= _LONGEST_CAUSE else f"{run.reason[:_LONGEST_CAUSE]} ..."
        html += f"<p><b>Trial {run.id}</b>{when}, at {text(run.where)}:</p><pre>{text(cause)}</pre>"
    return html
