"""What the pictures of a field show: two maps for each of its sheets, or else a line with bands."""

from typing import NamedTuple

import numpy as np

from ..core.field_layouts import Line, Sheet
from ..inference.member_figures import FieldFigures, MemberFigures
from ..numerics.sample_intervals import interval_of_a_draw
from .charts import with_unit
from .layers import MODEL, PRIOR, Chart, Layer
from .png import OF_A_MEAN, OF_A_SPREAD, ColourScale

_LEVEL = 0.95


class Map(NamedTuple):
    """Its `image` and the ends of its colour scale are natural logarithms if it `is_log`."""

    title: str
    sheet: Sheet
    image: np.ndarray
    low: float
    high: float
    is_log: bool
    colours: ColourScale


def maps_of(field: FieldFigures, sheets: list[Sheet]) -> list[Map]:
    """The mean and then the spread, for each sheet. The sheets share their colour scales."""
    is_log, unit = field.cells.log, field.cells.unit or ""
    means = _on_one_scale(with_unit(field.mean_title, unit), field.mean, sheets, is_log, OF_A_MEAN)
    title = field.std_title if is_log else with_unit(field.std_title, unit)
    spreads = _on_one_scale(title, field.std, sheets, False, OF_A_SPREAD)
    spreads = [each._replace(low=0.0) for each in spreads]  # or the members' chance would fill the whole scale
    return [each for pair in zip(means, spreads) for each in pair]


def _on_one_scale(title: str, values: np.ndarray, sheets: list[Sheet], is_log: bool, colours: ColourScale) -> list[Map]:
    images = [sheet.image(values) for sheet in sheets]
    low, high = float(min(map(np.nanmin, images))), float(max(map(np.nanmax, images)))
    if np.isclose(low, high, rtol=1e-9, atol=0):  # a scale needs a width
        margin = abs(low) / 10 or 1.0
        low, high = low - margin, high + margin
    return [Map(title, sheet, image, low, high, is_log, colours) for sheet, image in zip(sheets, images)]


def along_a_line(field: FieldFigures, members: MemberFigures, line: Line) -> Chart:
    cells, axes = field.cells, members.space.fields[field.name].axes
    layers = []
    for points, colour, label in ((members.prior_points, PRIOR, "prior"), (members.points, MODEL, "posterior")):
        if len(points) > 1:
            values = np.log(points[:, axes]) if cells.log else points[:, axes]
            ends = np.clip(field.natural(interval_of_a_draw(values, _LEVEL)), cells.low, cells.high)
            layers.append(Layer("band", line.places, ends[:, line.cells], colour, f"{label}, 95%"))
    layers.append(Layer("line", line.places, field.natural(field.mean[line.cells]), MODEL, field.mean_title))
    return Chart(layers, line.label, with_unit(field.name, cells.unit or ""), ylog=cells.log, band_room=np.inf)
