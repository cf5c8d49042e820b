"""The report's sections on a calibration's series: their scores, and their pictures."""

import math
from collections.abc import Mapping

import numpy as np

from ..calibration.observations import Part
from ..core.abridging import range_text
from ..core.errors import listing
from ..core.formatting import Table, figure, show, without_empty_columns
from ..engine.result import Summary
from ..inference.fit import Fit, as_scored, scored_of
from ..inference.fit_summary import Scores, held_cell, noise_columns, score_cells, scores_in
from .markup import paragraph, picture, pictures, section, stack, table
from .series_charts import SeriesCharts
from .thinning import MOST_POINTS, fair_share
from .zooming import Zoomable, packed

# These keep a page under 10 MB. Each is for all the series together.
_DRAWN_POINTS = 50_000  # at about 50 characters each
_ZOOMABLE_CHARACTERS = 5_500_000

# These are chosen by eye.
_FEWEST_POINTS = 60  # of a series, however many there are
_POINTS_AGAINST = 1500  # in a picture of observed against simulated
_LONG = 150  # rows, from which on a series gets the page's whole width
_LONG_LABELS = 56  # characters in all, from which on a series of labels does too
_FEW_SERIES = 24  # beyond so many, each gets a picture without residuals, and the first table shows only the worst
_WORST = 10
_END_DIGITS = 4  # of an interval's ends, at least
_MOST_ROWS = 400  # of a table with a row for each series

_SCORE_TITLES = ["n", "RMSE", "bias", "NSE", "KGE"]
_ON_BANDS = "Grey holds 95% of the runs from the prior, and blue 95% of the members. The simulation is the best run."


def how_well(fit: Fit, summary: Summary) -> str:
    """Each series in its own units. Of many, those that fit worst beside their own spread."""
    scored = scored_of(fit)
    if scored is None or np.isnan(fit.rmse):
        return ""
    fitted, held_out = scores_in(summary)
    fitted = as_scored(fit, fitted)
    names = list(dict.fromkeys(part.name for part in scored.data.scored_parts))  # a case may hold out part of a series
    html = ""
    if len(names) > _FEW_SERIES:
        html = paragraph(f"The {_WORST} of {len(names)} series that fit worst:")
        names = sorted(names, key=lambda name: _worst_first(fitted.get(name), held_out.get(name)))[:_WORST]
    html += _score_table(names, fitted, held_out)
    note = "The bias is the mean of simulated - observed. The efficiencies NSE and KGE are 1 for a perfect fit."
    if held_out:
        note += " Validation scores observations that were not fitted."
    if any(held_cell(held_out[name]) for name in names if name in held_out):
        note += " Of those, about 95% should lie within the 95% interval of a new measurement."
    return html + paragraph(note, "note small")


def _worst_first(*periods: Scores | None) -> tuple[float, float]:
    """By the lower NSE of the two periods. Those without one, such as single values, follow by their RMSE."""
    known = [scores for scores in periods if scores]
    efficiencies = [scores["nse"] for scores in known if not math.isnan(scores["nse"])]
    return min(efficiencies, default=math.inf), -max(np.nan_to_num(scores["rmse"]) for scores in known)


def _score_table(names: list[str], fitted: Mapping[str, Scores], held_out: Mapping[str, Scores]) -> str:
    """Calibration and validation, side by side."""
    about = [["series", "unit"]]
    calibration = [_SCORE_TITLES]
    validation = [[*_SCORE_TITLES, "within 95%"]]
    for name in names:
        about.append([name, (fitted.get(name) or held_out[name])["unit"]])
        calibration.append(score_cells(fitted[name]) if name in fitted else [""] * len(calibration[0]))
        if name in held_out:
            validation.append([*score_cells(held_out[name]), held_cell(held_out[name])])
        else:
            validation.append([""] * len(validation[0]))
    about, calibration, validation = map(without_empty_columns, (about, calibration, validation))
    noise = noise_columns([fitted.get(name, {}) for name in names])
    if not validation[0]:
        return table(_side_by_side(about, calibration, noise))
    periods = [(name, block) for name, block in (("calibration", calibration), ("validation", validation)) if block[0]]
    groups = [("", len(about[0])), *((name, len(block[0])) for name, block in periods)]
    wide = table(_side_by_side(about, calibration, validation), groups)
    # A narrow screen has no room for both, and gets one under the other.
    narrow = "".join(_own_table(name, about, block) for name, block in periods)
    scores = f'<div class="unless-narrow">{wide}</div><div class="if-narrow">{narrow}</div>'
    return scores + _own_table("noise", about, noise)


def _own_table(title: str, about: Table, block: Table) -> str:
    """Of the series that have something in this block."""
    rows = [row for row, own in zip(_side_by_side(about, block), block) if any(own)]
    return table(rows, [(title, len(rows[0]))]) if rows else ""


def _side_by_side(*blocks: Table) -> Table:
    return [[cell for part in parts for cell in part] for parts in zip(*blocks)]


def sections(fit: Fit, summary: Summary) -> str:
    if scored_of(fit) is None:
        return ""
    charts = SeriesCharts(fit)
    if not charts.is_paired:
        drawn = [picture(charts.fit(part), f"The fit of {part.name}") for part in charts.parts]
        return section("Every series", "", pictures(drawn))
    single = [part for part in charts.parts if len(charts.scored_rows(part)) == 1]
    longer = [part for part in charts.parts if len(charts.scored_rows(part)) > 1]
    return (
        _every_series(fit, summary, charts, longer)
        + _single_values(charts, single)
        + _observed_against_simulated(charts)
    )


def _every_series(fit: Fit, summary: Summary, charts: SeriesCharts, parts: list[Part]) -> str:
    is_many = len(parts) > _FEW_SERIES
    has_residuals = charts.is_comparable and not is_many
    each = [_zoomable(charts, part, has_residuals) for part in parts]
    most = fair_share([min(len(part.rows), MOST_POINTS) for part in parts], _DRAWN_POINTS)
    most = int(np.clip(most, _FEWEST_POINTS, MOST_POINTS))
    allowance = fair_share([series.size for series in each], _ZOOMABLE_CHARACTERS)
    scores = _scores_in_words(fit, summary) if is_many else {}
    drawn = []
    for part, series in zip(parts, each):
        caption = part.name + scores[part.name] if part.name in scores else f"The fit of {part.name}"
        is_wide = len(part.rows) >= _LONG or sum(map(len, series.charts[0].xticks or [])) >= _LONG_LABELS
        if part.member.title:
            caption = f"{part.name}, held out"
        drawn.append(stack(series.charts, caption, most, packed(series, allowance), is_wide))
    if not drawn:
        return ""
    notes = []
    if charts.has_members:
        notes.append(_ON_BANDS)
    elif charts.has_band:
        notes.append("The blue band holds the true curve at 95%.")
    if has_residuals:
        notes.append("If the model fits, the residuals scatter about zero with no pattern.")
    hint = paragraph("Point at a plot to read it, and drag across it to zoom.", "note if-zoomable")
    return section("Every series", " ".join(notes), hint + pictures(drawn, small=is_many))


def _zoomable(charts: SeriesCharts, part: Part, has_residuals: bool) -> Zoomable:
    panels = [charts.fit(part), charts.residuals(part)] if has_residuals else [charts.fit(part)]
    is_labelled = part.keys is not None and part.keys.dtype.kind == "U"
    return Zoomable(panels, part.keys if is_labelled else None)


def _scores_in_words(fit: Fit, summary: Summary) -> dict[str, str]:
    """For the captions, where the first table does not list every series."""
    words: dict[str, str] = {}
    fitted, held_out = scores_in(summary)
    for title, period in (("RMSE", as_scored(fit, fitted)), ("validation RMSE", held_out)):
        for name, scores in period.items():
            if not math.isnan(scores["rmse"]):
                words[name] = f"{words.get(name, '')}, {title} {figure(scores['rmse'], 3)} {scores['unit']}".rstrip()
    return words


def _single_values(charts: SeriesCharts, parts: list[Part]) -> str:
    """A series of one value makes no picture."""
    rows: Table = [["series", "observed", "simulated", "observed - simulated", "unit", "note"]]
    intervals: Table = [["prior, 95%", "posterior, 95%"]]
    for part in parts[:_MOST_ROWS]:
        observed, simulated, is_held_out = charts.values_at(charts.scored_rows(part)[0])
        cells = [show(observed), f"{simulated:.6g}", figure(observed - simulated, 2)]
        if math.isnan(simulated):
            cells[1:] = ["", ""]
        rows.append([part.name, *cells, part.member.data.unit, "held out" if is_held_out else ""])
        bands = charts.bands_at(charts.scored_rows(part)) if charts.has_members else np.full((2, 2), np.nan)
        intervals.append([range_text(band, _END_DIGITS) if np.isfinite(band).all() else "" for band in bands])
    rows = [[*row[:4], *ends, *row[4:]] for row, ends in zip(rows, intervals)]
    note, drawn = "", []
    if charts.has_members and charts.is_comparable:
        for group in list(_by_unit(parts).values())[:_FEW_SERIES]:
            caption = listing((part.name for part in group), 3)
            drawn.append(stack(charts.side_by_side(group), caption, MOST_POINTS, is_wide=len(group) > _WORST))
        note = _ON_BANDS
    if len(parts) > _MOST_ROWS:
        note += f" The first {_MOST_ROWS} of {len(parts)} are shown. `stochopt export --fit` writes them all."
    return section("Single values", note.strip(), pictures(drawn) + table(without_empty_columns(rows)))


def _by_unit(parts: list[Part]) -> dict[str, list[Part]]:
    """Those without a unit go by their table."""
    by_unit: dict[str, list[Part]] = {}
    for part in parts:
        by_unit.setdefault(part.member.data.unit or part.member.own_name, []).append(part)
    return by_unit


def _observed_against_simulated(charts: SeriesCharts) -> str:
    """A picture for each unit that has more than one value."""
    if not charts.is_comparable:
        return ""
    groups = [parts for parts in _by_unit(charts.parts).values() if len(charts.compared_rows(parts)) > 1]
    drawn = []
    for group in groups[:_FEW_SERIES]:
        drawn.append(picture(charts.against(group, _POINTS_AGAINST), listing((part.name for part in group), 3)))
    note = "A good fit lies along the line."
    if len(groups) > _FEW_SERIES:
        note += f" The first {_FEW_SERIES} of {len(groups)} are shown."
    return section("Observed against simulated", note, pictures(drawn, small=len(drawn) > 2))
