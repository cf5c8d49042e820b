"""Numbers and tables as text and as HTML."""

import html
import re
from typing import Any


def show(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def text_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: list[list[str]]) -> str:
    def text(cell: str) -> str:  # a narrow page would break 3.1e-07 at its minus
        return re.sub(
            r"-?\d(\.\d+)?e-\d+", r'<span style="white-space: nowrap">\g<0></span>', html.escape(cell)
        )

    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in row) + "</tr>"

    return f"<table>{line(rows[0], 'th')}{''.join(line(row, 'td') for row in rows[1:])}</table>"
