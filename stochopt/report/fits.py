"""The report's sections on a calibration."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..calibration.series import Data
from ..core.descriptions import describe
from ..core.errors import listing
from ..core.formatting import show
from ..engine.result import Summary, basis_of
from ..inference.fit import Fit, misfit_of
from ..inference.member_figures import MemberFigures, member_figures
from ..inference.posterior import Sampled, table_of
from ..inference.prediction import Prediction, rows_of
from ..inference.profile import ProfileEnds, table_of_ends
from ..inference.refits import Refits
from . import charts, maps, series
from .charts import BINS, histogram, with_unit
from .layers import DATA, MODEL, PRIOR, Chart, Layer
from .markup import paragraph, picture, pictures, section, table
from .thinning import kept_rows

_MOST_PARAMETERS = 12  # in the table of correlations, and in pictures
_MOST_PAIRS = 20  # of correlated parameters, listed in place of a larger table
_MOST_ROWS = 50  # of one prediction


def sections(fit: Fit, summary: Summary, predictions: Mapping[str, Prediction | str]) -> str:
    parts = [_predictions(predictions), series.sections(fit, summary), _correlations(fit)]
    if members := member_figures(basis_of(fit)):
        return "".join([maps.fields_section(members), *parts, _prior_and_posterior(members)])
    return "".join([*parts, _profiles(fit), _posterior(fit)])


def _predictions(predictions: Mapping[str, Prediction | str]) -> str:
    rows, notes = [["prediction", "at", "value", "std. error", "95% interval"]], ""
    for name, each in predictions.items():
        if isinstance(each, str):
            notes += paragraph(f"{name}: {each}")
        else:
            own = rows_of(each)
            kept = kept_rows(np.arange(len(own)), [np.ravel(each.value)], _MOST_ROWS)
            rows += [[name, *own[place]] for place in kept]
            if len(kept) < len(own):
                notes += paragraph(f"{name}: {len(kept)} of its {len(own)} values are shown, with every extreme.")
    return section(
        "Predictions", "Each interval is that of the true value. A measurement would scatter more.", table(rows) + notes
    )


def _correlations(fit: Fit) -> str:
    space = basis_of(fit).setting.space
    with_bars, correlation = charts.correlations(fit)
    kept = [i for i, name in enumerate(with_bars) if name in space.free]
    names = [with_bars[i] for i in kept]
    matrix = correlation[np.ix_(kept, kept)]
    rows = _closest_pairs(names, matrix) if len(names) > _MOST_PARAMETERS else _lower_triangle(names, matrix)
    note = "Near 1 or -1, a change in one parameter can be made up for by the other."
    return section("Correlations", note, table(rows))


def _closest_pairs(names: list[str], matrix: np.ndarray) -> list[list[str]]:
    pairs = sorted(itertools.combinations(range(len(names)), 2), key=lambda pair: -abs(matrix[pair]))
    rows = [[f"{names[i]}, {names[j]}", f"{matrix[i, j]:.3f}"] for i, j in pairs[:_MOST_PAIRS]]
    return [["the closest pairs", "correlation"], *rows]


def _lower_triangle(names: list[str], matrix: np.ndarray) -> list[list[str]]:
    rows = [["", *names[:-1]]]
    for i in range(1, len(names)):
        cells = [f"{value:.3f}" for value in matrix[i, :i]]
        blanks = [""] * (len(names) - 1 - i)
        rows.append([names[i], *cells, *blanks])
    return rows


def _profiles(fit: Fit) -> str:
    basis = basis_of(fit)
    refits = basis.findings.find(Refits) or Refits()
    each = []
    for name in list(refits.ends)[:_MOST_PARAMETERS]:
        made = [
            (refit.value, basis.trials[refit.best].value)
            for refit in refits.made
            if refit.parameter == name and refit.best is not None
        ]
        x, y = np.array(sorted([*made, (basis.by_name()[name], fit.fun)]), dtype=float).T
        layers = [Layer("line", x, y, MODEL), Layer("dots", x, y, DATA)]
        chart = Chart(layers, with_unit(name, basis.setting.space.unit_of(name)), "criterion")
        each.append(picture(chart, f"The profile of {name}"))
    rows = table_of_ends(ProfileEnds(refits.ends, basis.by_name()))
    return section(
        "Profiles",
        "The best fit with one parameter held, and the intervals that follow.",
        table(rows) + pictures(each, small=True),
    )


def _posterior(fit: Fit) -> str:
    space, found = basis_of(fit).setting.space, basis_of(fit).findings.find(Sampled)
    if found is None:
        return ""
    samples = space.numbers(found.points)
    each: list[str] = []
    for name, column in zip(space.names, samples.T):
        if np.ptp(column) > 0 and len(each) < _MOST_PARAMETERS:
            layers = [
                histogram(column, np.histogram_bin_edges(column, BINS), MODEL),
                Layer("upright", np.array([basis_of(fit).by_name()[name]]), np.zeros(1), DATA),
            ]
            chart = Chart(layers, with_unit(name, space.unit_of(name)), "density")
            each.append(picture(chart, f"The posterior of {name}"))
    outcome = "passed" if found.reliable else "failed"
    note = f"From {found.nfev} further runs. It {outcome} its own test. The line marks the best fit."
    warnings = "".join(paragraph(warning, "warning") for warning in found.warnings)
    return section(
        "Posterior", note, warnings + table(found.table or table_of(space.names, samples)) + pictures(each, small=True)
    )


def _prior_and_posterior(members: MemberFigures) -> str:
    """Of an ensemble's ordinary parameters."""
    space, each = members.space, []
    bin_count = min(BINS, round(1.5 * np.sqrt(len(members.points))))  # so that few are empty
    for name, axis in list(members.listed_axes().items())[:_MOST_PARAMETERS]:
        is_log, layers = bool(space.log[axis]), []
        for points, colour, label in ((members.prior_points, PRIOR, "prior"), (members.points, MODEL, "posterior")):
            values = np.log(points[:, axis]) if is_log else points[:, axis]
            if len(values) and np.ptp(values) > 0:
                layer = histogram(values, np.histogram_bin_edges(values, bin_count), colour, label)
                layers.append(layer._replace(x=np.exp(layer.x)) if is_log else layer)
        if layers:
            chart = Chart(layers, with_unit(name, space.unit_of(name)), "density", xlog=is_log)
            each.append(picture(chart, f"The posterior of {name}"))
    return section("Posterior", "The members, beside their draws from the prior.", pictures(each, small=True))


def record(fit: Fit) -> dict[str, str]:
    """What is needed to repeat a calibration, beyond what any study needs."""
    misfit = misfit_of(fit)
    entries = {"criterion": _criterion_in_words(misfit.criterion)}
    names_by_noise: dict[str, list[str]] = {}
    for member in misfit.observations.members:
        names_by_noise.setdefault(_noise_in_words(member.data), []).append(member.name)
    for words, names in names_by_noise.items():
        entries[f"sigma of {listing(names, 5)}"] = words
    for name, (mean, spread) in misfit.priors.items():
        entries[f"prior of {name}"] = f"{mean:g} +/- {spread:g}"
    for name, conditions in misfit.experiments.items():
        entries[f"experiment {name}"] = conditions.key or "no inputs"
    return entries


def _criterion_in_words(criterion: object) -> str:
    description = describe(criterion)
    settings = description.get("settings", {})
    numbers = [f"{name} = {value}" for name, value in settings.items() if isinstance(value, int | float)]
    return ", ".join([description.get("name") or description["code"], *numbers])


def _noise_in_words(data: Data) -> str:
    if data.estimated:
        words = "by series"
    elif data.sigma is None:
        words = "not given"
    elif isinstance(data.sigma, np.ndarray):
        ends = {float(np.nanmin(data.sigma)), float(np.nanmax(data.sigma))}
        words = " to ".join(map(show, sorted(ends)))
    else:
        words = "estimated"
    if data.relative_sigma:
        words += f", relative_sigma {data.relative_sigma}"
    if (data.weight != 1).any():
        words += f", with the weight {data.weight.max():g}"
    if data.autocorrelation is not None:
        words += f", autocorrelation {data.autocorrelation}"
    return words
