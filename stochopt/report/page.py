"""One self-contained HTML page: no script, and nothing fetched."""

import base64
import io
import logging
import os
import re
import warnings
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

from ..core.errors import InvalidValue, MissingExtra, import_extra
from ..core.formatting import html_table, show
from ..engine.result import Result, basis_of, summary_of
from ..engine.trial import Run
from ..inference.fit import Fit, misfit_of
from . import plots

_MOST_PANELS = 12
_MOST_ROWS = 20
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 64rem;
       margin: 0 auto; padding: 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin: 2rem 0 .3rem; border-bottom: 1px solid #ddd }
p { margin: .4rem 0 }
.scroll { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #eee; white-space: nowrap }
.warning { background: #fff5e0; border-left: 4px solid #d98a00; padding: .4rem .8rem }
.note { color: #555 }
.pictures { display: grid; gap: .5rem; grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr)) }
.small { grid-template-columns: repeat(auto-fill, minmax(min(100%, 18rem), 1fr)) }
img { width: 100% }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f6f6f6; padding: .5rem; margin-top: 0 }
@media (max-width: 30rem) {
  table { font-size: .8rem }
  th, td { padding-right: .6rem; white-space: normal; vertical-align: top }
}
"""


def write_report(result: Result, path: str | os.PathLike[str], title: str = "stochopt report") -> None:
    """Write the page for a result, finished or not. Without matplotlib it holds the tables alone."""
    try:
        pictures = _picture_sections(result)
    except MissingExtra as error:
        logging.getLogger("stochopt").warning("The report has no pictures. %s", error)
        pictures = f'<p class="note">{escape(str(error))}</p>'
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">
<title>{escape(title)}</title><style>{_STYLE}</style></head>
<body><h1>{escape(title)}</h1>{_answer(result)}{pictures}{_best_runs(result)}{_failures(result)}</body></html>
"""
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def _table(rows: list[list[str]]) -> str:
    return f'<div class="scroll">{html_table(rows)}</div>'


def _answer(result: Result) -> str:
    table, facts, (status, *cautions), _ = summary_of(result)
    html = f'<p class="{"note" if result.success else "warning"}">{escape(status)}</p>'
    if result.x is not None:
        html += f"<h2>The answer</h2>{_table(table)}"
    html += "".join(f'<p class="warning">{escape(caution)}</p>' for caution in cautions)
    facts = facts | ({} if isinstance(result, Fit) else {"direction": result.direction})
    return html + _table([list(facts), list(facts.values())])


def _picture(draw: Callable[..., Any], result: Result, words: str, small: bool = False, **which: str) -> str:
    figure = import_extra("matplotlib.figure", "plots", "Drawing").Figure(
        (3.6, 2.6) if small else (5.2, 3.5), layout="constrained"
    )
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a letter that the font lacks is no reason for alarm
        try:
            draw(result, figure.subplots(), **which)
        except InvalidValue:  # this result has nothing of the kind to show
            return ""
        figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    return f'<img alt="{escape(words)}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'


def _section(title: str, note: str, pictures: list[str], style: str = "") -> str:
    body = "".join(pictures)
    return body and f'<h2>{title}</h2><p class="note">{note}</p><div class="pictures {style}">{body}</div>'


def _picture_sections(result: Result) -> str:
    if not result.nfev and result.x is None:
        return ""
    series = list(misfit_of(result).observations.series) if isinstance(result, Fit) else []
    free = basis_of(result).setting.space.free

    def cut(names: list[str], most: int) -> str:
        return f" The first {most} of {len(names)} are shown." if len(names) > most else ""

    fits = [
        _picture(draw, result, f"{words} of {name}", series=name)
        for name in series[: _MOST_PANELS // 2]
        for draw, words in ((plots.fit, "The fit"), (plots.residuals, "The residuals"))
    ]
    tried = [
        _picture(plots.points, result, f"Values against {n}", True, parameter=n) for n in free[:_MOST_PANELS]
    ]
    return "".join(
        [
            _section(
                "Fit and residuals",
                "If the model fits, the residuals scatter about zero with no pattern."
                + cut(series, _MOST_PANELS // 2),
                fits,
            ),
            _section(
                "Convergence",
                "If the best value is still improving at the right, raise the budget and run again.",
                [_picture(plots.convergence, result, "Values against runs")],
            ),
            _section(
                "Correlations",
                "Near 1 or -1, a change in one parameter can be made up for by the other.",
                [_picture(plots.correlations, result, "Correlations between parameters")],
            ),
            _section(
                "Points tried",
                "The line marks the answer, and a red tick a failed run." + cut(free, _MOST_PANELS),
                tried,
                "small",
            ),
        ]
    )


def _best_runs(result: Result) -> str:
    space, sign = basis_of(result).setting.space, basis_of(result).setting.sign
    done = [(t.violation, t.value * sign, t.id) for t in result.trials if t.value is not None]
    best = [basis_of(result).trials[id] for *_, id in sorted(done)[:5]]
    rows = [[str(t.id), show(t.value), *map(show, space.by_name(t.point).values())] for t in best]
    return f"<h2>Best runs</h2>{_table([['trial', 'value', *space.names], *rows])}" if rows else ""


def _failures(result: Result) -> str:
    """Grouped by their first line, whatever numbers it holds."""
    groups: dict[str, list[Run]] = {}
    for trial in basis_of(result).trials:
        if trial.status == "failed":
            groups.setdefault(
                re.sub(r"(?<!code )\b[\d.e+-]*\d", "", (trial.reason or "").partition("\n")[0]), []
            ).append(trial)
    html = "<h2>Failures</h2>" + ("" if groups else "<p>No run failed.</p>")
    for trials in sorted(groups.values(), key=len, reverse=True)[:_MOST_ROWS]:
        first = trials[0]
        values = basis_of(result).setting.space.by_name(first.point)
        where = ", ".join(f"{name} = {show(value)}" for name, value in list(values.items())[:_MOST_PANELS])
        html += f"<p><b>{len(trials)} failed like trial {first.id}</b>, at {escape(where)}:</p>"
        html += f"<pre>{escape(first.reason or '')}</pre>"
    rest = len(groups) - _MOST_ROWS
    return html + (
        f"<p>There are {rest} other causes, which <code>stochopt export</code> lists.</p>" if rest > 0 else ""
    )
