"""The report: one self-contained HTML page, which fetches nothing and is complete without its script."""

import datetime
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path

from .. import __version__
from ..core import abridging
from ..core.errors import counted
from ..core.formatting import show
from ..core.parameters import Choice, Derived
from ..core.space import Space
from ..engine.front import Front
from ..engine.members import Members
from ..engine.request import Request
from ..engine.result import Result, Summary, basis_of, summary_of
from ..engine.trial import StudyTrial
from ..inference.analyses import Analysed
from ..inference.fit import Fit
from ..inference.influence import ROWS_IN_A_REPORT, Influences
from ..inference.prediction import Prediction
from . import charts, fits, series
from .markup import page, paragraph, picture, pictures, section, table, text

_MOST_PANELS = 12
_MOST_CAUSES = 20
_BEST_RUNS = 5
_MOST_FILES = 400
_MOST_RUNS = 600  # in a picture


def write_report(result: Result, path: str | os.PathLike[str], title: str = "stochopt report") -> None:
    """Write a `result`, finished or not, to `path` as one HTML page with this `title`. It works offline, and prints."""
    write(result, Path(path), title, {}, {})


def write(
    result: Result, path: Path, title: str, predictions: Mapping[str, Prediction | str], record: Mapping[str, str]
) -> None:
    path.write_text(html_of(result, title, predictions, record), encoding="utf-8", errors="replace")


def html_of(
    result: Result,
    title: str,
    predictions: Mapping[str, Prediction | str],
    record: Mapping[str, str],
    *,
    top: str = "",
    live_script: str = "",
) -> str:
    """A prediction that is a text says why there is none. `record` adds to what is needed to repeat the study.

    The other two are trusted. `top` is HTML that comes first in the body, in which no script will run. `live_script`
    is JavaScript that may fetch from the page's own server, and call `stochopt.enhance(root)` on what it swaps in.
    """
    summary = summary_of(result)
    of_fit = fits.sections(result, summary, predictions) if isinstance(result, Fit) and result.x is not None else ""
    parts = [
        _verdict(result, summary),
        _parameters(result, summary),
        of_fit,
        _influences(result),
        _analyses(result),
        _front(result) if isinstance(result, Front) else _search(result),
        _failures(result),
    ]
    return page(title, "".join([*parts, _record(result, record)]), top, live_script)


def _analyses(result: Result) -> str:
    """Those of plugins."""
    sections = (basis_of(result).findings.find(Analysed) or Analysed()).sections.values()
    return "".join(
        section(
            title, "", table(rows[: ROWS_IN_A_REPORT + 1]) + "".join(paragraph(each, "warning") for each in warnings)
        )
        for title, rows, warnings in sections
    )


def _verdict(result: Result, summary: Summary) -> str:
    message, *warnings = summary.notes
    if not result.success:
        message = f"No usable answer. {message}"
    html = paragraph(message, "good" if result.converged else "warning")
    facts = dict(summary.facts)
    if isinstance(result, Fit):
        html += series.how_well(result, summary)
    elif isinstance(result.direction, str):
        facts["direction"] = result.direction
    else:
        facts["directions"] = ", ".join(result.direction)
    html += "".join(paragraph(warning, "warning") for warning in warnings)
    return html + table([list(facts), list(facts.values())])


def _allowed(space: Space, name: str) -> str:
    about = space.parameters.get(name)
    if about is None:  # a field, or the row that counts the rest
        return ""
    if isinstance(about, Derived):
        return f"= {about.formula}"
    if about.low == about.high:
        return ""
    if isinstance(about, Choice):
        return ", ".join(map(str, about.choices))
    return f"{about.low:g} to {about.high:g}"


def _parameters(result: Result, summary: Summary) -> str:
    space = basis_of(result).setting.space
    titles, *rows = summary.table
    if not rows:
        return ""
    body = table([[*titles, "bounds"], *([*row, _allowed(space, row[0])] for row in rows)])
    if "moved by" in titles:
        body += paragraph("These are the parameters that the observations have narrowed or moved most.")
    if space.constraints:
        body += paragraph(f"Constraints: {'; '.join(space.constraints)}.")
    return section("Parameters", "", body)


def _influences(result: Result) -> str:
    found = basis_of(result).findings.find(Influences)
    if found is None:
        return ""
    rows = found.rows[: ROWS_IN_A_REPORT + 1]
    note = "How much each parameter matters to each output, as all of them vary over their bounds."
    if rows[0][0] != "output":
        note += " The output's name was not stored. Measure the sensitivity again to have it."
    if len(rows) < len(found.rows):
        note += f" The first {ROWS_IN_A_REPORT} rows are shown."
    return section("Sensitivity", note, table(rows) + "".join(paragraph(w, "warning") for w in found.warnings))


def _front(result: Front) -> str:
    pairs = itertools.islice(itertools.combinations(range(len(result.direction)), 2), _MOST_PANELS)
    drawn = pictures([picture(charts.front(result, *pair), "The front") for pair in pairs])
    note = "No other run betters any of these in every objective. `stochopt export --front` writes them all."
    return section("The front", note, drawn + table(summary_of(result).details))


def _search(result: Result) -> str:
    space = basis_of(result).setting.space
    if not result.nfailed and all(trial.value is None for trial in result.trials):
        return ""
    drawn = [picture(charts.convergence(result), "Values against runs", _MOST_RUNS)]
    failures = " A red tick is a failed run." if result.nfailed else ""
    if basis_of(result).findings.find(Members):
        note = "The members should level off near the noise. If they still fall at the right, more runs will help."
        return section("The search", note + failures, pictures(drawn)) + _best_runs(result)
    free = set(space.free)
    names = [name for name in abridging.ordinary_names(space) if name in free]
    for name in names[:_MOST_PANELS]:
        drawn.append(picture(charts.points(result, name), f"Values against {name}", _MOST_RUNS))
    note = "If the best value is still improving at the right, more runs are likely to help." + failures
    if len(names) > _MOST_PANELS:
        note += f" The first {_MOST_PANELS} of {len(names)} parameters are shown."
    return section("The search", note, pictures(drawn, small=True)) + _best_runs(result)


def _best_runs(result: Result) -> str:
    basis = basis_of(result)
    space, sign = basis.setting.space, basis.setting.sign
    ranks = sorted((trial.violation, trial.value * sign, trial.id) for trial in basis.trials if trial.value is not None)
    names = list(space.entries)[:_MOST_PANELS]
    rows = [["trial", "value", *names]]
    for _, _, id in ranks[:_BEST_RUNS]:
        trial = basis.trials[id]
        parameters = abridging.value_texts(space, trial.point, names).values()
        rows.append([str(id), show(trial.value), *parameters])
    return section("Best runs", "", table(rows))


def _cause_of(trial: StudyTrial) -> str:
    """The first line of a failure's reason, without its numbers but for an exit code."""
    first_line = (trial.reason or "").partition("\n")[0]
    return re.sub(r"(?<!code )\b[\d.e+-]*\d", "", first_line)


def _failures(result: Result) -> str:
    """An example of each cause, the commonest first."""
    groups: dict[str, list[StudyTrial]] = {}
    for trial in basis_of(result).trials:
        if trial.status == "failed":
            groups.setdefault(_cause_of(trial), []).append(trial)
    html = "" if groups else "<p>No run failed.</p>"
    for trials in sorted(groups.values(), key=len, reverse=True)[:_MOST_CAUSES]:
        first = trials[0]
        where = abridging.in_one_line(basis_of(result).setting.space, first.point)
        html += f"<p><b>{len(trials)} failed like trial {first.id}</b>, at {text(where)}:</p>"
        html += f"<pre>{text(first.reason or '')}</pre>"
    rest = len(groups) - _MOST_CAUSES
    if rest > 0:
        html += paragraph(f"`stochopt export` also lists {counted(rest, 'other cause')}.")
    return section("Failures", "", html)


def _record(result: Result, given: Mapping[str, str]) -> str:
    request = basis_of(result).request
    record = {"date": str(datetime.date.today()), "version": f"stochopt {__version__}", **given}
    record |= {"method": _method_in_words(request), "seed": str(request.seed), "budget": str(request.budget or "none")}
    if isinstance(result, Fit):
        record |= fits.record(result)
    rows = [[what, value] for what, value in record.items()]
    rows += _digests(request)[:_MOST_FILES]
    rows += [[f"revision {number}", entry] for number, entry in enumerate(request.revisions, 1)]
    if not request.revisions:
        rows.append(["revisions", "none"])
    return section("To repeat this study", "", table([["what", "as it was"], *rows]))


def _method_in_words(request: Request) -> str:
    """With its settings, if it was asked for by name."""
    if "request" not in request.method:
        return request.method.get("name", "code")
    asked = request.method["request"]
    settings = [f"{name} = {value}" for name, value in asked.items() if name != "name"]
    return ", ".join([asked.get("name", "code"), *settings])


def _digests(request: Request) -> list[list[str]]:
    """A row for each file on which the model depends."""
    model = request.fingerprint
    digests = {f"the template of {name}": digest for name, digest in model.templates.items()}
    digests |= {f"the file {name}": digest for name, digest in (model.files | model.outside_files).items()}
    digests |= {f"the program {name}": digest for name, digest in model.programs.items()}
    digests |= model.inputs | model.declared
    return [[name, f"SHA-256 {digest[:16]}"] for name, digest in digests.items()]
