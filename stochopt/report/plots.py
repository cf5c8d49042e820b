"""Plots of a result, with matplotlib. Each draws on the axes `ax`, or on new ones, and returns them."""

from typing import Any

import numpy as np

from ..core.errors import InvalidValue, import_extra, unknown
from ..core.field_layouts import Line, layout_of
from ..core.formatting import visible
from ..engine.result import Result, basis_of
from ..inference.member_figures import member_figures
from . import charts
from .field_charts import Map, along_a_line, maps_of
from .layers import MARKERS, Chart, Layer
from .series_charts import SeriesCharts
from .thinning import THINNED, thinned

__all__ = ["convergence", "correlations", "field", "fit", "front", "points", "residuals"]

# These are chosen by eye.
_LONGEST_LABEL = 40  # characters
_MANY_DOTS = 200  # from which on they are drawn small
_MOST_NAMED = 30  # parameters whose names fit beside a matrix of correlations
_MOST_NUMBERED = 7  # parameters whose correlations fit inside it
_DARK = 0.6  # a correlation whose colour needs white text


def _axes(ax: Any) -> Any:
    return ax or import_extra("matplotlib.pyplot", "plots", "Drawing").subplots(layout="constrained")[1]


def _plain(text: Any) -> str:
    """Users' text, which matplotlib must not take for mathematics. A letter that its font lacks is spelt as a code."""
    fonts = import_extra("matplotlib.font_manager", "plots", "Drawing")
    text = visible(str(text))
    font = fonts.get_font(fonts.findfont(fonts.FontProperties()))
    text = "".join(c if c.isascii() or font.get_char_index(ord(c)) else f"U+{ord(c):04X} " for c in text).strip()
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 3] + "..."
    return text.replace("$", r"\$")


def _draw_layer(layer: Layer, ax: Any) -> None:
    kind, x, y, colour, label = layer
    style = {"color": colour, "label": label or None}
    if kind == "band":
        ax.fill_between(x, *y, alpha=0.25, linewidth=0, **style)
    elif kind == "ranges":
        ax.vlines(x, *y, alpha=0.4, linewidth=5 if len(x) < _MANY_DOTS else 1, **style)
    elif kind == "spans":
        for number, (first, last) in enumerate(x.reshape(-1, 2)):
            ax.axvspan(first, last, alpha=0.1, color=colour, label=None if number else label)
    elif kind in MARKERS:
        ax.plot(x, y, "o" if kind == "dots" else "s", markersize=4 if len(x) < _MANY_DOTS else 1.5, **style)
    elif kind == "ticks":
        ax.plot(x, y + 0.02, "|", transform=ax.get_xaxis_transform(), **style)
    elif kind == "line":
        ax.plot(x, y, linewidth=1.2, drawstyle="default", **style)
    elif kind == "steps":
        ax.plot(x, y, linewidth=1.2, drawstyle="steps-post", **style)
    elif kind == "upright":
        ax.axvline(x[0], linewidth=1, **style)
    else:
        ax.axhline(y[0], linewidth=1, **style)


def _draw(chart: Chart, ax: Any) -> Any:
    ax, chart = _axes(ax), thinned(chart)
    for layer in chart.layers:
        _draw_layer(layer, ax)
    ax.set(xlabel=_plain(chart.xlabel), ylabel=_plain(chart.ylabel), yscale="log" if chart.ylog else "linear")
    if chart.xlog:
        ax.set_xscale("log")
    if chart.xticks:
        ax.set_xticks(range(len(chart.xticks)), [_plain(text) for text in chart.xticks])
    if chart.layers[-1].x.dtype.kind == "M":
        dates = import_extra("matplotlib.dates", "plots", "Drawing")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    if sum(bool(layer.label) for layer in chart.layers) > 1:
        ax.legend()
    if chart.is_thinned:
        ax.text(0.99, 0.01, THINNED, transform=ax.transAxes, ha="right", va="bottom", size=7, color="#666666")
    return ax


def fit(result: Result, ax: Any = None, series: str | None = None) -> Any:
    """A fit's observations, its predictions and their 95% band, for the `series` of this name or else the first."""
    of_series = SeriesCharts(result)
    return _draw(of_series.fit(of_series.part(series)), ax)


def residuals(result: Result, ax: Any = None, series: str | None = None) -> Any:
    """Observed minus predicted, for one `series`. They should scatter about zero with no pattern."""
    of_series = SeriesCharts(result)
    return _draw(of_series.residuals(of_series.part(series)), ax)


def convergence(result: Result, ax: Any = None) -> Any:
    """Each run's value, and the best so far."""
    return _draw(charts.convergence(result), ax)


def points(result: Result, ax: Any = None, parameter: str | None = None) -> Any:
    """Each run's value against one `parameter`, by default the first. The line marks the answer."""
    return _draw(charts.points(result, parameter), ax)


def front(result: Result, ax: Any = None, objectives: tuple[int, int] = (0, 1)) -> Any:
    """The front and the runs behind it, in two of the `objectives`, counted from 0."""
    return _draw(charts.front(result, *objectives), ax)


def field(result: Result, ax: Any = None, name: str | None = None, *, spread: bool = False) -> Any:
    """A map of the members' mean, or of their `spread`, for the field of this `name` or else the first.

    Of several layers it shows the first. A field along a line, or without coordinates, is a curve with its bands.
    """
    members = member_figures(basis_of(result))
    if members is None or not members.space.fields:
        raise InvalidValue("This plot needs a calibration of a field, whose ensemble has members.")
    fields = {each.name: each for each in members.fields}
    if name is not None and name not in fields:
        raise unknown("field", name, fields)
    chosen = fields[name or next(iter(fields))]
    layout = layout_of(chosen.cells, most_layers=1)
    if isinstance(layout, Line):
        return _draw(along_a_line(chosen, members, layout), ax)
    of_mean, of_spread = maps_of(chosen, layout)
    return _draw_map(of_spread if spread else of_mean, _axes(ax))


def _draw_map(drawn: Map, ax: Any) -> Any:
    colors = import_extra("matplotlib.colors", "plots", "Drawing")
    image = ax.imshow(
        np.exp(drawn.image) if drawn.is_log else drawn.image,
        cmap=colors.LinearSegmentedColormap.from_list("stochopt", drawn.colours),
        norm=colors.LogNorm() if drawn.is_log else None,
        extent=drawn.sheet.raster.extent,
        origin="upper",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label=_plain(drawn.title))
    ax.set(xlabel=drawn.sheet.labels[0], ylabel=drawn.sheet.labels[1], title=drawn.sheet.caption)
    return ax


def correlations(result: Result, ax: Any = None) -> Any:
    """The correlations between the parameters that have error bars. The cells of a field are left out."""
    names, matrix = charts.correlations(result)
    if len(names) < 2:
        raise InvalidValue("Correlations need a calibration of two or more parameters with error bars.")
    ax = _axes(ax)
    ax.figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), ax=ax, label="correlation")
    if len(names) <= _MOST_NAMED:
        names = [_plain(name) for name in names]
        ax.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
        ax.set_yticks(range(len(names)), names)
    if len(names) <= _MOST_NUMBERED:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if abs(value) > _DARK else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", size=8, color=colour)
    return ax
