"""The pieces of the report's HTML. Every text that goes through them stays text."""

import base64
import hashlib
from collections.abc import Sequence
from html import escape
from importlib import resources

from ..core.formatting import Table, html_table, visible
from .layers import Chart
from .svg import Panel
from .thinning import MOST_POINTS, THINNED, thinned
from .zooming import Packed


def text(words: str) -> str:
    return escape(visible(words))


def paragraph(words: str, style: str = "note") -> str:
    return f'<p class="{style}">{text(words)}</p>' if words else ""


def table(rows: Table, groups: Sequence[tuple[str, int]] = ()) -> str:
    """`groups` head the titles: each has a name, and a number of columns."""
    if len(rows) <= 1:
        return ""
    html = html_table(rows)
    if groups:
        cells = "".join(f'<th colspan="{count}">{text(name)}</th>' for name, count in groups)
        html = html.replace("<table>", f'<table class="grouped"><tr class="groups">{cells}</tr>', 1)
    return f'<div class="scroll">{html}</div>'


def picture(chart: Chart, caption: str, most: int = MOST_POINTS) -> str:
    return stack([chart], caption, most)


def stack(charts: Sequence[Chart], caption: str, most: int, data: Packed | None = None, is_wide: bool = False) -> str:
    """A figure of charts with one x axis, each with at most `most` points in a layer. With `data` it can be zoomed."""
    charts = [thinned(chart, most) for chart in charts]
    is_thinned = any(chart.is_thinned for chart in charts)
    panels = [Panel(chart, is_wide, is_low=number > 0) for number, chart in enumerate(charts)]
    attributes = f'style="--margin:{max(panel.margin for panel in panels)}px"'
    if is_wide:
        attributes += ' class="wide"'
    if data:
        attributes += f' data-series="{escape(data.json)}"'
    note = f'<p class="thinned">{THINNED}{_on_zooming(data)}</p>' if is_thinned or _is_cut(data) else ""
    return (
        f"<figure {attributes}><figcaption>{text(caption)}</figcaption>"
        f"{''.join(panel.html(caption) for panel in panels)}"
        f'<div class="across">{text(charts[0].xlabel)}</div>{note}</figure>'
    )


def _is_cut(data: Packed | None) -> bool:
    return data is not None and data.kept_count < data.whole_count


def _on_zooming(data: Packed | None) -> str:
    if data is None:
        return ""
    share = f"{data.kept_count:,} of the" if _is_cut(data) else "all"
    return f'<span class="if-zoomable"> Zooming shows {share} {data.whole_count:,} points.</span>'


def pictures(figures: list[str], small: bool = False) -> str:
    if not figures:
        return ""
    classes = "pictures small" if small else "pictures"
    return f'<div class="{classes}">{"".join(figures)}</div>'


def section(title: str, note: str, body: str) -> str:
    """Nothing, if it has no body."""
    if not body:
        return ""
    return f"<h2>{text(title)}</h2>{paragraph(note)}{body}"


def _file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _own_script() -> str:
    return "\n".join(['"use strict";', "{", *map(_file, ("axes.js", "shapes.js", "report.js", "maps.js")), "}"])


def _hash_of(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def page(title: str, body: str, top: str = "", live_script: str = "") -> str:
    """Its policy lets the browser run the page's own scripts and no other, and fetch nothing unless it is live."""
    scripts = [_own_script(), live_script] if live_script else [_own_script()]
    policy = f"default-src 'none'; script-src {' '.join(map(_hash_of, scripts))}; style-src 'unsafe-inline'; "
    policy += "img-src data:; base-uri 'none'; form-action 'none'"
    if live_script:
        policy += "; connect-src 'self'"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="stochopt">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">
<title>{text(title)}</title><style>{_file("report.css")}</style>
{"".join(f"<script>{script}</script>" for script in scripts)}</head>
<body>{top}<h1>{text(title)}</h1>{body}</body></html>
"""
