"""The report's section on an ensemble's fields. A map is a PNG inside SVG axes, with a colour bar under it."""

import base64
import json
import math
from html import escape

import numpy as np

from ..core.field_layouts import Line, layout_of
from ..inference.field_text import field_table
from ..inference.member_figures import MemberFigures
from .axes import ticks_between
from .field_charts import Map, along_a_line, maps_of
from .markup import paragraph, pictures, section, stack, table, text
from .png import data_url

_MOST_FIELDS = 12
_MOST_LAYERS = 3  # of one field
_LINE_POINTS = 2000  # of each layer of a field along a line
_READABLE_PIXELS = 1_000_000  # of all the maps, at 2.7 characters each. Those beyond cannot be read off.
_STEPS = 65534  # between the ends of a colour scale, in what is read off. The next number marks a blank.

# These are chosen by eye.
_MOST_ASPECT = 8  # a map that is longer than this is stretched, as a cross-section is
_STRETCHED_ASPECT = 3
_TICKS, _TICKS_IF_SHORT = 4, 2
_LETTER, _GAP, _LEAST_MARGIN = 7, 10, 40  # pixels


def fields_section(members: MemberFigures) -> str:
    fields = members.fields
    html, room = table(field_table(fields)), _READABLE_PIXELS
    for field in fields[:_MOST_FIELDS]:
        layout = layout_of(field.cells, _MOST_LAYERS)
        if isinstance(layout, Line):
            chart = along_a_line(field, members, layout)
            html += pictures([stack([chart], f"The field {field.name}", _LINE_POINTS, is_wide=True)])
            continue
        figures = []
        for each in maps_of(field, layout):
            room -= each.image.size
            figures.append(_figure(each, is_readable=room >= 0))
        html += f'<div class="pictures maps">{"".join(figures)}</div>'
    if len(fields) > _MOST_FIELDS:
        html += paragraph(f"The first {_MOST_FIELDS} of {len(fields)} fields are drawn.")
    chance = 1 / math.sqrt(2 * (len(members.points) - 1))  # the relative error of a normal sample's deviation
    note = (
        f"The mean and the spread of the {len(members.points)} members. The mean is smoother than any member, and than "
        'the truth. The "spread kept" is the share of the prior\'s standard deviation that is left. '
        f"With this many members, a cell's spread is uncertain by about {chance:.0%}."
    )
    return section("Fields", note, html)


def _figure(drawn: Map, is_readable: bool) -> str:
    sheet, aspect = drawn.sheet, drawn.sheet.raster.aspect
    left, right, bottom, top = sheet.raster.extent
    caption = ", ".join(filter(None, [drawn.title, sheet.caption]))
    across, up = sheet.labels
    if aspect > _MOST_ASPECT:
        up += f", stretched {aspect / _STRETCHED_ASPECT:,.0f} times"
        aspect = _STRETCHED_ASPECT
    elif aspect < 1 / _MOST_ASPECT:
        across += f", stretched {1 / aspect / _STRETCHED_ASPECT:,.0f} times"
        aspect = 1 / _STRETCHED_ASPECT
    ticks_across = ticks_between(left, right, False, _TICKS if aspect > 0.7 else _TICKS_IF_SHORT)
    ticks_up = ticks_between(bottom, top, False, _TICKS if aspect < 2 else _TICKS_IF_SHORT)
    margin = max([_LEAST_MARGIN, *(_LETTER * len(words) + _GAP for _, words in ticks_up)])
    shares = (drawn.image - drawn.low) / (drawn.high - drawn.low)
    data = f' data-map="{escape(_for_reading_off(drawn, shares))}"' if is_readable else ""
    return (
        f'<figure style="--margin:{margin}px;--aspect:{aspect:.4f}"{data}><figcaption>{text(caption)}</figcaption>'
        f'<div class="heading">{text(up)}</div><div class="frame"><div class="map">'
        f'<img alt="{text(caption)}" src="{data_url(shares, drawn.colours)}">'
        f'<svg><g class="ticks">{_marks_across(ticks_across)}{_marks_up(ticks_up)}</g></svg></div>'
        f'<div class="along">{text(across)}</div></div>{_colour_bar(drawn)}</figure>'
    )


def _marks_across(ticks: list[tuple[float, str]]) -> str:
    return "".join(
        f'<svg x="{share:.2%}" y="100%"><line y2="4"/><text y="16">{words}</text></svg>' for share, words in ticks
    )


def _marks_up(ticks: list[tuple[float, str]]) -> str:
    return "".join(
        f'<svg y="{1 - share:.2%}"><line x2="-4"/><text class="up" x="-6" y="4">{words}</text></svg>'
        for share, words in ticks
    )


def _colour_bar(drawn: Map) -> str:
    if drawn.is_log:
        ticks = _log_ticks(drawn.low / math.log(10), drawn.high / math.log(10))
    else:
        ticks = ticks_between(drawn.low, drawn.high, False, _TICKS + 1)
    bar = data_url(np.linspace(0, 1, 255)[None], drawn.colours)
    return (
        f'<div class="bar"><img alt="The colour scale" src="{bar}">'
        f'<svg><g class="ticks">{_marks_across(ticks)}</g></svg></div>'
    )


def _log_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Between two powers of ten. Over a decade or two they are at 1, 2 and 5, which is more than an axis gets."""
    if not 1 <= high - low <= 2:
        return ticks_between(low, high, True, _TICKS + 1)
    values = np.outer(10.0 ** np.arange(math.floor(low), high), [1, 2, 5]).ravel()
    shares = (np.log10(values) - low) / (high - low)
    return [(share, f"{value:g}") for share, value in zip(shares.tolist(), values.tolist()) if 0 <= share <= 1]


def _for_reading_off(drawn: Map, shares: np.ndarray) -> str:
    """As `maps.js` reads it."""
    steps = np.where(np.isnan(shares), _STEPS + 1, np.round(shares * _STEPS)).astype("<u2")
    data = {
        "shape": shares.shape,
        "extent": drawn.sheet.raster.extent,
        "labels": drawn.sheet.labels,
        "low": drawn.low,
        "step": (drawn.high - drawn.low) / _STEPS,
        "isLog": drawn.is_log,
        "steps": base64.b64encode(steps.tobytes()).decode(),
    }
    return json.dumps(data, separators=(",", ":"))
