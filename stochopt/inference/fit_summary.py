"""A `Fit` as tables of text, for the terminal, a notebook and the report."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..calibration.misfit import Misfit
from ..core import abridging
from ..core.formatting import Table, error_text, figure, interval, rounded, without_empty_columns
from ..engine.result import Summary, basis_of
from .field_text import field_table, share_text, text_maps
from .member_figures import MemberFigures, member_figures

if TYPE_CHECKING:
    from .fit import Fit

Scores = Mapping[str, Any]  # an entry of `Fit.series` or of `Fit.validation`

_SERIES_SHOWN = 20
_CRITERION_DIGITS = 6  # enough to tell two fits of the same observations apart
_NOISE_TITLES = {"sigma": "estimated sigma", "relative_sigma": "relative sigma", "autocorrelation": "autocorrelation"}


def fit_summary(
    fit: "Fit", misfit: Misfit, spreads: np.ndarray, ends: list[tuple[Any, Any]], plain: Summary
) -> Summary:
    """What a fit shows in place of a `plain` result, whose JSON it has completed.

    `ends` are those of each parameter's 95% interval.
    """
    fitted, held_out = scores_in(plain)
    members = member_figures(basis_of(fit)) if fit.ensemble else None
    fields = members.fields if members else []
    return plain._replace(
        table=_parameter_table(fit, spreads, ends, members),
        fields=field_table(fields),
        maps=text_maps(fields),
        facts=_facts(fit, misfit, plain),
        notes=[fit.message, *(f"Warning: {warning}" for warning in fit.warnings)],
        details=_short_series_table(fit, misfit, fitted),
        validation=_short_validation_table(held_out),
    )


def scores_in(summary: Summary) -> tuple[Mapping[str, Scores], Mapping[str, Scores]]:
    """A fit's `series` and `validation`, which take too long to be worked out again for each table."""
    return summary.json["series"], summary.json["validation"]


def with_members(summary: Summary, count: int, chi_square: float) -> Summary:
    """`chi_square` is the members' median, for each observation."""
    *facts, runs = summary.facts.items()
    facts += [("members", str(count)), ("median chi-square / n", figure(chi_square, 3)), runs]
    return summary._replace(facts=dict(facts), json=summary.json | {"members": count, "chi_square": chi_square})


def _parameter_table(
    fit: "Fit", spreads: np.ndarray, ends: list[tuple[Any, Any]], members: MemberFigures | None
) -> Table:
    """Fields that have members get a table of their own."""
    basis = basis_of(fit)
    space, values = basis.setting.space, basis.by_name()
    rows = [["parameter", "value", "unit", "std. error", "95% interval", "spread kept", "moved by", "note"]]
    if basis.point is None:
        return without_empty_columns(rows)
    names = members.listed_names() if members else abridging.listed_names(space)
    learnt = _learnt_cells(members) if members else {}
    places = {name: place for place, name in enumerate(space.names)}
    for name, text in abridging.value_texts(space, basis.point, names).items():
        note, bars = _note_on(fit, name), ["", ""]
        spread = float(spreads[places[name]]) if name in places else math.nan
        if math.isfinite(spread) and note in ("", "derived"):
            text = rounded(values[name], spread)
            bars = [error_text(spread), interval(values[name], spread, *ends[places[name]])]
        rows.append([name, text, abridging.unit_of(space, name), *bars, *learnt.get(name, ["", ""]), note])
    shown_apart = len(space.fields) if members else 0
    rows += abridging.rest_row(len(space.entries) - len(names) - shown_apart, len(rows[0]))
    return without_empty_columns(rows)


def _learnt_cells(members: MemberFigures) -> dict[str, list[str]]:
    """Where only some parameters are listed, the figures for which they were chosen."""
    if not abridging.are_too_many(members.space):
        return {}
    return {
        name: [share_text(members.kept[axis]), f"{members.moved[axis]:+.1f} prior sd"]
        for name, axis in members.listed_axes().items()
        if math.isfinite(members.moved[axis])
    }


def _note_on(fit: "Fit", name: str) -> str:
    space = basis_of(fit).setting.space
    if name in fit.flags:
        return fit.flags[name]
    if name in space.fields or name in space.free:
        return ""
    if name in space.computed:
        return "derived"
    return "fixed"


def _facts(fit: "Fit", misfit: Misfit, plain: Summary) -> dict[str, str]:
    facts = {}
    if misfit.has_one_unit and not math.isnan(fit.rmse):
        unit = misfit.observations.members[0].data.unit
        facts["RMSE"] = f"{figure(fit.rmse)} {unit}".rstrip()
    if fit.success and (efficiency := misfit.efficiency(fit.fun)):
        name, value = efficiency
        facts[name] = f"{value:.4f}"
    if fit.fun_stderr is not None:
        facts["criterion"] = plain.facts["value"]
    elif not math.isnan(fit.fun):
        facts["criterion"] = figure(fit.fun, _CRITERION_DIGITS)
    facts["observations"] = str(fit.nobserved)
    if fit.nmissing:
        facts["observations"] += f", and {fit.nmissing} missing"
    facts["runs"] = plain.facts["runs"]
    return facts


def _short_series_table(fit: "Fit", misfit: Misfit, fitted: Mapping[str, Scores]) -> Table:
    """It is empty if it would add nothing to the facts."""
    says_more = len(misfit.observations.parts) > 1 or misfit.noise.groups
    if not says_more or math.isnan(fit.rmse):
        return []
    rows = [["series", "observations", "RMSE", "unit", *_NOISE_TITLES.values()]]
    for name, scores in fitted.items():
        rows.append([name, str(scores["n"]), figure(scores["rmse"]), scores["unit"], *_noise_cells(scores)])
    return _shortened(without_empty_columns(rows))


def _short_validation_table(held_out: Mapping[str, Scores]) -> Table:
    rows = [["validation", "observations", "RMSE", "bias", "NSE", "KGE", "within 95%", "unit"]]
    for name, scores in held_out.items():
        rows.append([name, *score_cells(scores), held_cell(scores), scores["unit"]])
    return _shortened(without_empty_columns(rows)) if len(rows) > 1 else []


def _shortened(table: Table) -> Table:
    titles, *rows = table
    left_out = len(rows) - _SERIES_SHOWN
    if left_out > 1:
        blanks = [""] * (len(titles) - 1)
        rows[_SERIES_SHOWN:] = [[f"and {left_out} more", *blanks]]
    return [titles, *rows]


def _noise_cells(scores: Scores) -> list[str]:
    return [figure(scores[key], 3) if key in scores else "" for key in _NOISE_TITLES]


def noise_columns(series: list[Scores]) -> Table:
    """What was estimated of each series' noise. It has no columns if nothing was."""
    return without_empty_columns([list(_NOISE_TITLES.values()), *map(_noise_cells, series)])


def score_cells(scores: Scores) -> list[str]:
    """The count, RMSE, bias, NSE and KGE. A figure that is undefined is left blank."""
    count, rmse = scores["n"], scores["rmse"]
    if math.isnan(rmse):
        return [str(count), "", "", "", ""]
    bias = rounded(scores["bias"], rmse / 10, may_vanish=True)  # to the third digit of the RMSE
    return [str(count), figure(rmse), bias, *(_efficiency_cell(scores[key]) for key in ("nse", "kge"))]


def _efficiency_cell(value: float) -> str:
    """An efficiency is at most 1, and has no lower limit."""
    if math.isnan(value):
        return ""
    return f"{value:.3f}" if value > -1 else figure(value, 3)


def held_cell(scores: Scores) -> str:
    return "" if math.isnan(scores["held"]) else f"{scores['held']:.0%}"
