"""`Posterior`: draws of the parameters, given the observations."""

import contextlib
import csv
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..calibration.fitted_noise import FittedNoise
from ..calibration.misfit import Misfit
from ..calibration.noise import GroupEstimate
from ..core import abridging, checks
from ..core.errors import InvalidValue
from ..core.formatting import Table, csv_cell, error_text, for_notebook, interval, rounded, text_table
from ..engine.findings import Finding
from ..engine.result import ResultData
from ..engine.study import engine_of
from ..engine.tasks import TaskStart
from ..running.api import follow_up
from ..running.loop import Loop
from .exact_sampling import ExactSampling
from .field_text import field_table, text_maps
from .likelihood import Coordinates, Likelihood
from .member_figures import member_figures
from .posterior_prediction import PosteriorDraws, over_draws
from .prediction import Prediction
from .quantities import Quantity
from .sampling import Sampling, own_trials
from .study_link import StudyLink
from .uncertainty import Uncertainty

_RUNS_FOR_EACH = 30  # times k + 1
_PREDICTION_RUNS_FOR_EACH = 10  # times k + 1
_EXACT_RUNS, _FEWEST_EXACT_RUNS = 200_000, 2000
_KEPT = 1000  # draws, for the report


@attrs.frozen
class Sampled(Finding):
    """The latest posterior, for the report."""

    stored_name = "Sampled"
    never_changes = True
    points: np.ndarray
    nfev: int
    reliable: bool
    warnings: list[str]
    table: list[list[str]] = attrs.Factory(list)  # of all the draws, of which `points` are a few


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Posterior:
    """`samples` has a row for each draw, and a column for each of the parameters' `names`.

    `nfev` counts the runs that it rests on, beyond the fit's. `reliable` is false if it failed its own test, and
    `warnings` then say what to do.
    """

    samples: np.ndarray
    names: list[str]
    nfev: int
    reliable: bool
    warnings: list[str]
    _points: np.ndarray
    _frame: Coordinates | None  # in which its predictions are emulated
    _basis: ResultData
    _link: StudyLink
    _uncertainty: Uncertainty

    def intervals(self, level: float = 0.95) -> Any:
        """(low, high) for each parameter, around the middle share `level` of the draws. It has the form of x."""
        return self._link.misfit.space.shaped([tuple(pair) for pair in self._ends(level).T.tolist()])

    def _ends(self, level: float) -> np.ndarray:
        tail = (1 - checks.as_probability(level, "level")) / 2
        return np.quantile(self.samples, [tail, 1 - tail], axis=0)

    def predict(
        self,
        f: Callable[..., Any] | str,
        level: float = 0.95,
        *,
        measurement: bool | float | str = False,
        budget: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        timeout: float | None = None,
    ) -> Prediction:
        """The median and the interval of `f(x)` over the draws. `Fit.predict` explains the other arguments.

        f is run at `budget` of the draws, by default 10 (k + 1), and emulated at the rest.
        """
        quantity = Quantity.of(f, self._link, self._basis, workers=workers, executor=executor, timeout=timeout)
        return self._predicted(quantity, level, measurement, budget)

    def _predicted(
        self, quantity: Quantity, level: float, measurement: bool | float | str, budget: int | None
    ) -> Prediction:
        return _emulated(self, quantity, level, measurement, budget)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the draws to `path`, with a named column for each parameter that varies, as corner and ArviZ take."""
        varying = np.ptp(self.samples, axis=0) > 0
        with open(path, "w", newline="", encoding="utf-8") as stream:
            header = [csv_cell(name) for name, varies in zip(self.names, varying) if varies]
            writer = csv.writer(stream)
            writer.writerow(header)
            writer.writerows(draw[varying].tolist() for draw in self.samples)

    def __repr__(self) -> str:
        return text_of(self, 0.95)

    def _repr_html_(self) -> str:
        shown = _shown(self, 0.95)
        return for_notebook(shown.tables, shown.notes, shown.maps)


class _Shown(NamedTuple):
    tables: list[Table]
    maps: list[str]
    notes: list[str]


def _shown(post: Posterior, level: float) -> _Shown:
    members = member_figures(post._basis) if post._frame is None else None
    if members is None:
        table = table_of(post.names, post.samples, level)
        return _Shown([table], [], _notes_on(post, f"{len(post.samples)} draws from {post.nfev} runs."))
    names, fields = members.listed_names(), members.fields
    places = [post.names.index(name) for name in names]
    table = table_of(names, post.samples[:, places], level, post._ends(level)[:, places])
    table += abridging.rest_row(len(members.space.entries) - len(fields) - len(names), len(table[0]))
    tables = [each for each in (table, field_table(fields)) if len(each) > 1]
    return _Shown(tables, text_maps(fields), _notes_on(post, f"An ensemble of {len(post.samples)} members."))


def _notes_on(post: Posterior, origin: str) -> list[str]:
    outcome = "passed" if post.reliable else "FAILED"
    verdict = f"{origin} It {outcome} its own test."
    return [verdict, *(f"Warning: {warning}" for warning in post.warnings)]


def text_of(post: Posterior, level: float) -> str:
    shown = _shown(post, checks.as_probability(level, "level"))
    return "\n\n".join([*map(text_table, shown.tables), *shown.maps, "\n".join(shown.notes)])


def _emulated(
    post: Posterior, quantity: Quantity, level: float, measurement: bool | float | str, budget: int | None
) -> Prediction:
    assert post._frame
    if budget is None:
        runs = _PREDICTION_RUNS_FOR_EACH * (post._frame.k + 1)
    else:
        runs = checks.as_whole(budget, "budget", 2)
    uncertainty = post._uncertainty
    assert uncertainty.noise
    draws = PosteriorDraws(post._points, post._frame.of, [share.freedom for share in uncertainty.shares])
    with np.errstate(all="ignore"):
        found = over_draws(quantity, draws, runs, level, uncertainty.noise.measurement(measurement, quantity.measurand))
    if post.reliable:
        return found
    return attrs.evolve(found, warnings=["The posterior that it comes from failed its own test.", *found.warnings])


def stored_predictions(post: Posterior, quantities: dict[str, Quantity], level: float) -> dict[str, Prediction]:
    """Those that the posterior's own runs give."""
    found = {}
    for name, quantity in quantities.items():
        with contextlib.suppress(InvalidValue):
            found[name] = post._predicted(quantity, level, False, None)
    return found


def table_of(names: list[str], samples: np.ndarray, level: float = 0.95, ends: np.ndarray | None = None) -> Table:
    """A row of titles, and one for each parameter that varies. The intervals' `ends` are by default quantiles."""
    if ends is None:
        ends = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], axis=0)
    rows = [["parameter", "median", "std. deviation", f"{100 * level:g}% interval"]]
    for name, column, (low, high) in zip(names, samples.T, ends.T.tolist()):
        if np.ptp(column) > 0:
            median, spread = float(np.median(column)), float(column.std())
            rows.append([name, rounded(median, spread), error_text(spread), interval(median, spread, low, high)])
    return rows


def default_budget(k: int, exact: bool) -> int:
    return _EXACT_RUNS if exact else _RUNS_FOR_EACH * (k + 1)


def _planned_runs(k: int, budget: int | None, exact: bool) -> int:
    if budget is None:
        return default_budget(k, exact)
    fewest = _FEWEST_EXACT_RUNS if exact else 1
    return checks.as_whole(budget, "budget", fewest)


def sample(
    basis: ResultData,
    link: StudyLink,
    predictions: np.ndarray | None,
    uncertainty: Uncertainty,
    loop: Loop,
    budget: int | None,
    exact: bool,
) -> Posterior:
    """Draw from a fit's posterior, and note the result in its study for the report."""
    misfit, space = link.misfit, link.misfit.space
    if objection := misfit.noise.why_no_likelihood(bool(misfit.priors)):
        raise InvalidValue(f"A posterior needs a likelihood. {objection}")
    if basis.point is None or predictions is None or uncertainty.slopes is None or space.discrete.all():
        raise InvalidValue(f"A posterior starts from a fit with error bars. {' '.join(uncertainty.warnings)}")
    uncertainty = attrs.evolve(uncertainty, noise=uncertainty.noise or _likeliest_noise(misfit, predictions))
    study = link.study(basis)
    frame = Coordinates(misfit, basis.point, predictions, uncertainty)
    engine = engine_of(study)
    likelihood = Likelihood(misfit, uncertainty, engine.constraints)
    runs = _planned_runs(frame.k, budget, exact)
    with np.errstate(all="ignore"):
        if exact:
            sampler = ExactSampling(misfit, basis, frame, likelihood, loop)
            drawn = sampler.draw(runs)
            nfev = sampler.nfev
        else:
            task = Sampling(frame, likelihood, runs)
            follow_up(loop, study, task, TaskStart(basis.point, len(study.trials), runs))
            assert task.drawn
            drawn = task.drawn
            nfev = len(own_trials(engine.ledger))

    is_reliable = not drawn.warnings
    warnings = list(drawn.warnings)
    if drawn.modes > 1:
        warnings.append(
            f"The posterior has {drawn.modes} separate modes, so an interval may span the gap between them."
        )
    if space.discrete.any():
        warnings.append("Integers and choices are held at the fit's values.")
    samples = space.numbers(drawn.points)
    table = table_of(space.names, samples)
    engine.note(Sampled(drawn.points[:_KEPT], nfev, is_reliable, list(warnings), table))
    return Posterior(
        samples=samples,
        names=list(space.names),
        nfev=nfev,
        reliable=is_reliable,
        warnings=warnings,
        points=drawn.points,
        frame=frame,
        basis=basis,
        link=link,
        uncertainty=uncertainty,
    )


def _likeliest_noise(misfit: Misfit, predictions: np.ndarray) -> FittedNoise:
    """For a fit without error bars, as when every parameter is on a bound."""
    noise, errors = misfit.noise, misfit.errors(predictions)
    sources = [GroupEstimate(group, group.level(errors[group.rows]), np.inf) for group in noise.groups]
    pooled_variance = float(np.mean(errors**2)) if noise.is_pooled else 1.0
    return FittedNoise(noise, predictions, sources, pooled_variance)
