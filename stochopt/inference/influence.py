"""Global sensitivity: which parameters matter, over their whole ranges."""

import functools
import itertools
import os
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..core.errors import InvalidValue, counted, listing
from ..core.formatting import for_notebook, text_table
from ..core.space import Space
from ..engine.findings import Finding
from ..engine.keywords import Keywords, stored_request
from ..engine.study import Study, engine_of, study_for
from ..running.api import naming_unknown_keywords
from ..running.loop import Loop
from .influence_methods import Measured, by_morris, by_sobol
from .influence_runs import Cube, ReadOutputs, Sample, planned_runs, refuse_too_many, refuse_vast
from .survey import AllOutputs, labelled_outputs

ROWS_IN_A_REPORT = 400
_MANY_FAILURES = 0.05  # of the runs: fewer leave gaps that are little wider than the usual ones

# The title of each measure's column.
_SOBOL_TITLES = {
    "first": "first order",
    "first_intervals": "95% interval",
    "total": "total",
    "total_intervals": "95% interval",
}
_MORRIS_TITLES = {"mu_star": "mean effect", "sigma": "its spread"}


@attrs.frozen
class Influences(Finding):
    """The latest sensitivity table, for the report."""

    stored_name = "Influences"
    rows: list[list[str]]  # titles first. The first column names the output, unless release 1.1 stored only one.
    warnings: list[str]


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Sensitivity:
    """Each measure has the form of x: a number for each parameter, or an array if there are several outputs.

    first, total: Sobol's indices: the share of the variance that a parameter causes by itself, and with the others.
    first_intervals, total_intervals: (low, high) at 95%, which include the emulator's error.
    mu_star, sigma: Morris's: the mean size of the change over a parameter's range, and how much that change varies.
    outputs: their labels, or their numbers. nfev, nfailed: the runs that it rests on. warnings: what may be off.
    The other method's measures are None.
    """

    first: Any = None
    total: Any = None
    first_intervals: Any = None
    total_intervals: Any = None
    mu_star: Any = None
    sigma: Any = None
    outputs: list[str]
    nfev: int
    nfailed: int
    warnings: list[str]
    _rows: list[list[str]]

    def _notes(self) -> list[str]:
        runs = f"From {self.nfev} runs, of which {self.nfailed} failed."
        return [runs, *(f"Warning: {warning}" for warning in self.warnings)]

    def __repr__(self) -> str:
        return "\n".join([text_table(self._rows), "", *self._notes()])

    def _repr_html_(self) -> str:
        return for_notebook([self._rows], self._notes())


def measure(
    study: Study, loop: Loop, budget: int | None, method: str, read: ReadOutputs, names: Callable[[], list[str]]
) -> Sensitivity:
    """Make the runs in a study, and note the table there for the report.

    `read` gives a trial's outputs, and `names` their names if the outputs do not bring their own.
    """
    engine = engine_of(study)
    space = engine.space
    refuse_vast(space, method)
    sample = Sample(study, loop, Cube(engine.context), planned_runs(space.k, method, budget), read)
    refuse_too_many(sample.budget, len(names()), "outputs")
    by_method = by_morris if method == "morris" else by_sobol
    found = by_method(sample, np.random.default_rng(engine.request.seed))

    output_count = found.outputs.values.shape[1]
    own_labels = found.outputs.labels or names()
    labels = own_labels or [str(place + 1) for place in range(output_count)]
    if output_count == 1 and not own_labels:
        stored_rows = _table(space, ["the objective"], found.measures)
        shown_rows = [row[1:] for row in stored_rows]
    else:
        stored_rows = shown_rows = _table(space, labels, found.measures)
    warnings = _warnings(sample, found, labels)
    # The titles, the report's rows, and one more to show that the table goes on.
    engine.note(Influences(stored_rows[: ROWS_IN_A_REPORT + 2], warnings))
    return Sensitivity(
        **{name: _shaped(space, array) for name, array in found.measures.items()},
        outputs=labels,
        nfev=len(sample.trials),
        nfailed=sample.nfailed,
        warnings=warnings,
        rows=shown_rows,
    )


def _warnings(sample: Sample, found: Measured, labels: list[str]) -> list[str]:
    warnings = list(found.outputs.warnings)
    for text, concerns in found.warnings:
        if not concerns.any():
            continue
        if len(labels) > 1:
            text += f" The outputs concerned: {listing(itertools.compress(labels, concerns))}."
        warnings.append(text)
    if sample.nfailed > _MANY_FAILURES * len(sample.trials):
        warnings.append(
            f"{counted(sample.nfailed, 'run')} failed. "
            "The measures take the outputs there to be like those of the runs nearby. "
            f"The first failure: {sample.first_failure.splitlines()[0]}"
        )
    missing = np.sum(~np.isfinite(found.outputs.values), axis=0)
    if missing.any():
        counts = listing(f"{label} in {count}" for label, count in zip(labels, missing) if count)
        warnings.append(
            f"Values are missing from some of the {len(sample.readings)} runs that gave a result: {counts}. "
            "Each output's measures rest on the runs that have it, and are NaN if those are too few."
        )
    return warnings


def _shaped(space: Space, by_axis: np.ndarray) -> Any:
    """A measure (free parameters, outputs, ...) in the form of x. A fixed or derived parameter has no influence."""
    if by_axis.shape[1] == 1:  # a single output needs no axis
        by_axis = by_axis[:, 0]
    whole = np.zeros((len(space.names), *by_axis.shape[1:]))
    whole[[space.names.index(name) for name in space.free]] = by_axis
    return space.shaped(whole.tolist() if whole.ndim == 1 else list(whole))


def _table(space: Space, labels: list[str], measures: dict[str, np.ndarray]) -> list[list[str]]:
    """A row of titles, and one for each output and parameter."""
    if "first" in measures:
        titles, number_format = _SOBOL_TITLES, ".3f"
    else:
        titles, number_format = _MORRIS_TITLES, ".3g"

    def cell(number_or_interval: np.ndarray) -> str:
        return " to ".join(format(number, number_format) for number in np.ravel(number_or_interval))

    rows = [["output", "parameter", *titles.values()]]
    for place, label in enumerate(labels):
        for axis, name in enumerate(space.free):
            rows.append([label, name, *(cell(measures[kind][axis, place]) for kind in titles)])
    return rows


@naming_unknown_keywords
def sensitivity(
    f: Callable[..., Any],
    space: Any,
    *,
    budget: int | None = None,
    method: str = "sobol",
    seed: int | None = None,
    path: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    vectorized: bool = False,
    timeout: float | None = None,
    on_error: str = "raise",
    progress: bool | None = None,
) -> Sensitivity:
    """Measure how much each parameter matters, as all vary evenly over their bounds. Gives a `Sensitivity`.

    f: a function from x to a number, an array, a dict, (keys, values) or a pandas object; or a `Simulator`. Labels
        name the outputs. NaN is a failed run.
    space: a list of (low, high), or a dict of parameters by name.
    budget: the runs to make. By default 30 (k + 1) for Sobol's indices, and 10 (k + 1) for Morris's screening.
    method: "sobol", through an emulator; or "morris", which only ranks the parameters, and suits many of them.
    `minimize` explains seed, path, workers, executor, vectorized, timeout, on_error and progress.

    >>> found = sensitivity(lambda x: 3 * x["a"] + x["b"], {"a": (0, 1), "b": (0, 1)}, budget=30, seed=1)
    >>> {name: round(share, 2) for name, share in found.first.items()}
    {'a': 0.9, 'b': 0.1}
    """
    loop = Loop(f, Keywords.among(locals()))
    if stored_request(path).get("scoring"):
        raise InvalidValue(f"{path} holds a calibration. Use its fit's `sensitivity`, or another path.")
    study = study_for(space, Keywords(seed=seed, path=path), loop.driver.seen(), AllOutputs())
    objectives = list(engine_of(study).ledger.setting.objectives)
    return measure(study, loop, budget, method, functools.partial(labelled_outputs, study), lambda: objectives)
