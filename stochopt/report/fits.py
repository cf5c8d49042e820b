"""The report's sections on a calibration."""

from collections.abc import Mapping

import numpy as np

from ..calibration.observations import Part
from ..core.descriptions import describe
from ..core.errors import listing
from ..core.formatting import show
from ..engine.result import basis_of
from ..inference.fit import Fit, misfit_of, series_table
from ..inference.posterior import Sampled, table_of
from ..inference.prediction import Prediction, rows_of
from ..inference.refits import Refits
from .charts import DATA, MODEL, Chart, Layer, SeriesCharts, histogram, with_unit
from .markup import paragraph, picture, pictures, section, table

_POINTS = 40_000  # in all the series' pictures together
_WITH_RESIDUALS = 24  # series, beyond which each gets one small picture
_MOST_PARAMETERS = 12  # in the table of correlations, and in pictures
_MOST_ROWS = 50  # of one prediction


def how_well(fit: Fit) -> str:
    """Each series in its own units. Of many, the worst beside their own spread come first."""
    if np.isnan(fit.rmse):
        return ""
    data, (titles, *rows) = misfit_of(fit).observations, series_table(fit)
    spreads = [float(data.values[part.rows[data.used[part.rows]]].std()) for part in data.parts]
    shares = [about["rmse"] / spread if spread else np.nan for about, spread in zip(fit.series.values(), spreads)]
    rows = [[*row, "" if np.isnan(share) else f"{share:.1%}"] for row, share in zip(rows, shares)]
    titles = [*titles, "RMSE / spread of the data"]
    if len(rows) <= _WITH_RESIDUALS:
        return table([titles, *rows])
    worst = [rows[place] for place in np.argsort(-np.nan_to_num(shares))[:10]]
    return paragraph(f"The ten of {len(rows)} series that fit worst:") + table([titles, *worst])


def sections(fit: Fit, predictions: Mapping[str, Prediction | str]) -> str:
    return "".join([_predictions(predictions), _series(fit), _correlations(fit), _profiles(fit), _posterior(fit)])


def _predictions(predictions: Mapping[str, Prediction | str]) -> str:
    rows, notes = [["prediction", "at", "value", "std. error", "95% interval"]], ""
    for name, each in predictions.items():
        if isinstance(each, str):
            notes += paragraph(f"{name}: {each}")
        else:
            own = rows_of(each)
            rows += [[name, *row] for row in own[:: 1 + (len(own) - 1) // _MOST_ROWS]]
    return section(
        "Predictions", "Each interval is that of the true value. A measurement would scatter more.", table(rows) + notes
    )


def _series(fit: Fit) -> str:
    if fit.predictions is None:
        return ""
    parts = misfit_of(fit).observations.parts
    charts = SeriesCharts(fit, int(np.clip(_POINTS / len(parts), 60, 1500)))
    is_many = len(parts) > _WITH_RESIDUALS
    each, units = [], dict[str, list[Part]]()
    for part, about in zip(parts, fit.series.values()):
        rmse = f", RMSE {about['rmse']:.3g} {about['unit']}" if is_many else ""
        each.append(picture(charts.fit(part), f"The fit of {part.name}{rmse}"))
        if charts.is_comparable:
            each += [] if is_many else [picture(charts.residuals(part), f"The residuals of {part.name}")]
            units.setdefault(part.member.data.unit or part.member.own_name, []).append(part)
    against = [
        picture(charts.against(own), listing((p.name for p in own), 3))
        for own in list(units.values())[:_WITH_RESIDUALS]
    ]
    note = "The shaded band holds the true curve at 95%. "
    note += "If the model fits, the residuals scatter about zero with no pattern."
    return section("Every series", note, pictures(each, is_many)) + section(
        "Observed against simulated", "A good fit lies along the line.", pictures(against, small=True)
    )


def _correlations(fit: Fit) -> str:
    space, matrix = basis_of(fit).setting.space, fit.correlation
    kept = [i for i, name in enumerate(space.names) if name in space.free and np.isfinite(matrix[i, i])]
    if len(kept) > _MOST_PARAMETERS:
        pairs = sorted(((i, j) for i in kept for j in kept if i < j), key=lambda pair: -abs(matrix[pair]))
        rows = [
            ["the closest pairs", "correlation"],
            *([f"{space.names[i]}, {space.names[j]}", f"{matrix[i, j]:.3f}"] for i, j in pairs[:20]),
        ]
    else:
        rows = [["", *(space.names[j] for j in kept[:-1])]]
        rows += [[space.names[i], *(f"{matrix[i, j]:.3f}" * (j < i) for j in kept[:-1])] for i in kept[1:]]
    return section(
        "Correlations", "Near 1 or -1, a change in one parameter can be made up for by the other.", table(rows)
    )


def _profiles(fit: Fit) -> str:
    basis = basis_of(fit)
    refits, each = basis.findings.find(Refits) or Refits(), []
    for name in list(refits.ends)[:_MOST_PARAMETERS]:
        made = [
            (refit.value, basis.trials[refit.best].value)
            for refit in refits.made
            if refit.parameter == name and refit.best is not None
        ]
        x, y = np.array(sorted([*made, (basis.by_name()[name], fit.fun)]), dtype=float).T
        layers = [Layer("line", x, y, MODEL), Layer("dots", x, y, DATA)]
        each.append(
            picture(
                Chart(layers, with_unit(name, basis.setting.space.unit_of(name)), "criterion"), f"The profile of {name}"
            )
        )
    rows = [["parameter", "low", "high"], *([name, *map(show, ends)] for name, ends in refits.ends.items())]
    return section(
        "Profiles",
        "The best fit with one parameter held, and the intervals that follow.",
        table(rows) + pictures(each, small=True),
    )


def _posterior(fit: Fit) -> str:
    space, found = basis_of(fit).setting.space, basis_of(fit).findings.find(Sampled)
    if found is None:
        return ""
    samples, each = space.numbers(found.points), list[str]()
    for name, column in zip(space.names, samples.T):
        if np.ptp(column) > 0 and len(each) < _MOST_PARAMETERS:
            layers = [
                histogram(column, np.histogram_bin_edges(column, 25), MODEL),
                Layer("upright", np.array([basis_of(fit).by_name()[name]]), np.zeros(1), DATA),
            ]
            each.append(
                picture(Chart(layers, with_unit(name, space.unit_of(name)), "density"), f"The posterior of {name}")
            )
    outcome = "passed" if found.reliable else "failed"
    note = f"From {found.nfev} further runs. It {outcome} its own test. The line marks the best fit."
    warnings = "".join(paragraph(warning, "warning") for warning in found.warnings)
    return section(
        "Posterior", note, warnings + table(found.table or table_of(space.names, samples)) + pictures(each, small=True)
    )


def record(fit: Fit) -> dict[str, str]:
    misfit, sigmas = misfit_of(fit), dict[str, list[str]]()
    criterion = describe(misfit.criterion)
    settings = [
        f"{name} = {value}" for name, value in criterion.get("settings", {}).items() if isinstance(value, int | float)
    ]
    for member in misfit.observations.members:
        sigma, link = member.data.sigma, member.data.autocorrelation
        words = "not given" if sigma is None else "estimated"
        if isinstance(sigma, np.ndarray):
            words = " to ".join(map(show, sorted({float(np.nanmin(sigma)), float(np.nanmax(sigma))})))
        if member.data.estimated:
            words = "by series"
        if relative := member.data.relative_sigma:
            words += f", relative_sigma {relative}"
        words += f", with the weight {member.data.weight.max():g}" * bool((member.data.weight != 1).any())
        sigmas.setdefault(words + f", autocorrelation {link}" * (link is not None), []).append(member.name)
    return (
        {"criterion": ", ".join([criterion.get("name") or criterion["code"], *settings])}
        | {f"sigma of {listing(names, 5)}": words for words, names in sigmas.items()}
        | {f"prior of {name}": f"{mean:g} +/- {spread:g}" for name, (mean, spread) in misfit.priors.items()}
        | {f"experiment {name}": conditions.key or "no inputs" for name, conditions in misfit.experiments.items()}
    )
