"""Global sensitivity: which parameters matter, over their whole ranges."""

import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, listing, unknown
from ..core.formatting import text_table
from ..core.space import Space
from ..engine.context import Context
from ..engine.scoring import Scoring
from ..engine.study import Study, engine_of, with_model
from ..engine.tasks import Briefing, Steps
from ..engine.trial import Outcome, Run, checked_outcome, failure
from ..numerics import emulator, indices
from ..numerics.designs import farthest, scrambled_halton
from ..running.api import follow_up, model_of, naming_unknown_keywords
from ..running.loop import Loop
from ..tables.reading import Reading, reading_of

_RUNS_FOR_EACH = {"sobol": 30, "morris": 10}  # times k + 1
_MOST_RUNS = 1000  # in the emulator
_POOR = 0.2  # of the variance: an emulator that misses more gets a warning
_OWN_KERNELS = 4  # outputs, up to which each gets an emulator of its own


@attrs.frozen
class Influences:
    """The latest sensitivity table, for the report. It is a finding, and part of the stored format."""

    rows: list[list[str]]
    warnings: list[str]


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Sensitivity:
    """Each measure has the form of x: a number for each parameter, or an array if there are several outputs.

    first, total: Sobol's indices: the share of the variance that a parameter causes by itself, and with the others.
    first_intervals, total_intervals: (low, high) at 95%, which include the emulator's error.
    mu_star, sigma: Morris's: the mean size of the change over a parameter's range, and how much that change varies.
    outputs: their names. nfev, nfailed: the runs that it rests on. warnings: what to doubt.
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

    def __repr__(self) -> str:
        runs = f"From {self.nfev} runs, of which {self.nfailed} failed."
        return "\n".join([text_table(self._rows), "", runs, *(f"Warning: {warning}" for warning in self.warnings)])


@attrs.define
class _Design:
    points: np.ndarray
    runs: list[Run | None] = attrs.Factory(list)
    purpose: str = "sensitivity"

    def steps(self, context: Context, briefing: Briefing) -> Steps[None]:
        self.runs = yield self.points


class _Cube:
    """The unit cube, laid over the bounds on each parameter's own scale."""

    def __init__(self, context: Context) -> None:
        space = context.constraints.space
        if open_ended := [
            n
            for n, w, log, low in zip(space.free, space.high - space.low, space.log, space.low)
            if w == np.inf or (log and not low)
        ]:
            raise InvalidValue(f"Sensitivity is measured over the bounds, so give both for {listing(open_ended)}.")
        if context.constraints or not space.k:
            raise InvalidValue("Sensitivity needs free parameters that vary independently, so it takes no constraints.")
        self._domain = context.domain(None)
        self.steps = (space.high - space.low + 1) * space.discrete

    def points(self, units: np.ndarray) -> np.ndarray:
        return self._domain.to_points(self._domain.low + self._domain.width * units)

    def units(self, runs: Sequence[Run]) -> np.ndarray:
        points = np.reshape([run.point for run in runs], (-1, len(self.steps)))
        return (self._domain.to_search(points) - self._domain.low) / self._domain.width


def default_budget(k: int, method: str) -> int:
    if method not in _RUNS_FOR_EACH:
        raise unknown("method of sensitivity:", method, _RUNS_FOR_EACH)
    return _RUNS_FOR_EACH[method] * (k + 1)


def measure(
    study: Study,
    loop: Loop,
    budget: int | None,
    method: str,
    read: Callable[[Run], np.ndarray | None],
    names: Callable[[], list[str]],
) -> Sensitivity:
    """`read` gives a run's outputs, and `names` their names if they have any."""
    engine = engine_of(study)
    cube = _Cube(engine.context)
    space = engine.space
    rng = np.random.default_rng(engine.request.seed)
    usual = default_budget(space.k, method)
    runs = usual if budget is None else checks.as_whole(budget, "budget", 2 * (space.k + 1))
    paths = indices.trajectories(runs // (space.k + 1), space.k, rng) if method == "morris" else None
    design = _Design(cube.points(scrambled_halton(runs, space.k, rng) if paths is None else paths.reshape(-1, space.k)))
    follow_up(loop, study, design, Briefing(design.points[0], len(study.trials), runs))
    outputs = [read(run) if run and run.value is not None else None for run in design.runs]
    done = [(run, each) for run, each in zip(design.runs, outputs) if run and each is not None]
    if len(done) < space.k + 2:
        cause = next((run.reason for run in design.runs if run and run.reason), "its output was not stored")
        raise InvalidValue(f"Only {len(done)} of {len(outputs)} runs gave a result. The first failure: {cause}")
    if len({each.shape for _, each in done}) > 1:
        raise InvalidValue("The runs gave different numbers of outputs.")
    size, failed = len(done[0][1]), len(outputs) - len(done)
    labels = names() or [str(number + 1) for number in range(size)]
    if paths is None:
        made = {run.id for run, _ in done}
        others = [
            run for run in engine.ledger.finished if run.id not in made and run.value is not None and not run.violation
        ]
        spacing = 0.3 * len(done) ** (-1 / space.k)
        rows = farthest(cube.units(others), cube.units([run for run, _ in done]), len(done) // 4, least=spacing)
        done += [(others[row], each) for row in rows if (each := read(others[row])) is not None]
        measures, cautions = _sobol(cube, done[:_MOST_RUNS], rng)
    else:
        filled = [np.full(size, np.nan) if each is None else each for each in outputs]
        measures, cautions = _morris(paths, np.reshape(filled, (*paths.shape[:2], size))), []
    if failed > len(outputs) / 20:
        cautions.append(
            f"{failed} runs failed. The measures take the outputs there to be like those of the runs nearby."
        )
    table = _table(space, labels, measures)
    engine.note(Influences(table, cautions))
    shaped = {name: _shaped(space, array if size > 1 else array[:, 0]) for name, array in measures.items()}
    return Sensitivity(**shaped, outputs=labels, nfev=len(outputs), nfailed=failed, warnings=cautions, rows=table)


def _sobol(
    cube: _Cube, done: list[tuple[Run, np.ndarray]], rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], list[str]]:
    x = indices.placed(cube.units([run for run, _ in done]), cube.steps)
    y = np.nan_to_num([each for _, each in done])
    y = (y - y[0]) / (y.std(axis=0) + 1e-12 * np.abs(y).max(axis=0) + 1e-300)
    blocks = np.split(y, y.shape[1] if y.shape[1] <= _OWN_KERNELS else 1, axis=1)
    first, total, missed = (
        np.concatenate(each, axis=-1)
        for each in zip(*(indices.sobol(emulator.likeliest(x, b), cube.steps, rng) for b in blocks))
    )
    measures = {"first": first[0], "total": total[0]}
    measures |= {"first_intervals": np.moveaxis(first[1:], 0, -1), "total_intervals": np.moveaxis(total[1:], 0, -1)}
    caution = f"The emulator misses {missed.max():.0%} of the variance, so the intervals are wide. "
    caution += "Raise the budget, or narrow the bounds."
    return measures, [caution] * bool(missed.max() > _POOR)


def _morris(paths: np.ndarray, outputs: np.ndarray) -> dict[str, np.ndarray]:
    effects = indices.elementary_effects(paths, outputs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a parameter whose steps all failed gets NaN
        return {"mu_star": np.nanmean(np.abs(effects), axis=0), "sigma": np.nanstd(effects, axis=0, ddof=1)}


def _shaped(space: Space, by_axis: np.ndarray) -> Any:
    """A parameter that is fixed or derived has no influence of its own."""
    whole = np.zeros((len(space.names), *by_axis.shape[1:]))
    whole[[space.names.index(name) for name in space.free]] = by_axis
    return space.shaped(whole.tolist() if whole.ndim == 1 else list(whole))


def _table(space: Space, labels: list[str], measures: dict[str, np.ndarray]) -> list[list[str]]:
    titles = {
        "first": "first order",
        "first_intervals": "95% interval",
        "total": "total",
        "total_intervals": "95% interval",
    }
    titles = titles if "first" in measures else {"mu_star": "mean effect", "sigma": "its spread"}

    def cell(entry: np.ndarray) -> str:
        return (
            "{:.3f} to {:.3f}".format(*entry) if entry.ndim else format(entry, ".3f" if "first" in measures else ".3g")
        )

    rows = [["output", "parameter", *titles.values()]]
    for place, label in enumerate(labels):
        rows += [
            [label, name, *(cell(measures[m][axis, place]) for m in titles)] for axis, name in enumerate(space.free)
        ]
    return rows if len(labels) > 1 else [row[1:] for row in rows]


class _Outputs(Scoring):
    """A number, or an array of them, which is stored as the predictions beside its mean."""

    def reader(self, experiment: str) -> Callable[[Any], Any]:
        return _numbers

    def outcome(self, point: np.ndarray, output: Any) -> Outcome:
        if not np.isfinite(output).all():
            return failure("an output is not finite")
        return checked_outcome(float(output.mean()))._replace(predictions=output if len(output) > 1 else None)


def _numbers(output: Any) -> np.ndarray:
    several = output if isinstance(output, list) and all(isinstance(each, Reading) for each in output) else [output]
    return checks.as_vector(np.concatenate([reading_of(each, "The outputs").values for each in several]), "The outputs")


class _Survey(Study):
    def _scoring(self) -> Scoring:
        return _Outputs()


def value_or_outputs(run: Run) -> np.ndarray:
    return next(each for each in (run.predictions, run.objectives, np.array([run.value])) if each is not None)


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

    f: a function from x to a number or an array, or a `Simulator`. NaN is a failed run.
    space: a list of (low, high), or a dict of parameters by name.
    budget: the runs to make. By default 30 (k + 1) for Sobol's indices, and 10 (k + 1) for Morris's screening.
    method: "sobol", through an emulator; or "morris", which only ranks the parameters, and suits many of them.
    `minimize` explains seed, path, workers, executor, vectorized, timeout, on_error and progress.

    >>> found = sensitivity(lambda x: 3 * x["a"] + x["b"], {"a": (0, 1), "b": (0, 1)}, budget=30, seed=1)
    >>> {name: round(share, 2) for name, share in found.first.items()}
    {'a': 0.9, 'b': 0.1}
    """
    loop = Loop(
        f,
        workers=workers,
        executor=executor,
        vectorized=vectorized,
        timeout=timeout,
        on_error=on_error,
        progress=progress,
    )
    study = with_model(_Survey, model_of(f), space, seed=seed, path=path)
    if "the observations" in engine_of(study).request.inputs:
        raise InvalidValue(f"{path} holds a calibration. Use its fit's `sensitivity`, or another path.")
    return measure(study, loop, budget, method, value_or_outputs, list)
