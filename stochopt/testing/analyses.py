"""The checks of an analysis. It follows a stored fit of a decay, with the parameters "a" and "k"."""

import contextlib
import copy
import html
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InvalidValue, RunFailed
from ..core.hookspecs import hookimpl
from ..core.registry import registry
from ..inference.analyses import PlannedAnalysis
from ..inference.api import calibrate
from ..inference.fit import Fit, analysed
from ..inference.study import Calibration
from ..report.page import write_report
from .case import Check, are_equal, require, scratch_folder

_NAME = "under-test"
_SPACE = {"a": (0.5, 5), "k": (0.1, 4)}
_TRUTH = {"a": 2.5, "k": 1.3}
_TIMES = np.linspace(0, 4, 12)
_SIGMA = 0.03


def _decay(x: dict[str, float]) -> np.ndarray:
    return x["a"] * np.exp(-x["k"] * _TIMES)


class _Model:
    """The decay, which notes each run that it finishes. It can be interrupted, and can fail."""

    def __init__(self, interrupted_after: int | None = None, fails: bool = False) -> None:
        self.points: list[tuple[float, ...]] = []
        self.was_interrupted = False
        self._interrupted_after = interrupted_after
        self._fails = fails

    def __call__(self, x: dict[str, float]) -> np.ndarray:
        if len(self.points) == self._interrupted_after:
            self.was_interrupted = True
            raise KeyboardInterrupt
        self.points.append(tuple(x.values()))
        if self._fails and len(self.points) % 3 == 1:
            raise RunFailed("the kit made this run fail")
        return _decay(x)


class _Plugin:
    def __init__(self, analysis: Any) -> None:
        self._analysis = analysis

    @hookimpl
    def stochopt_analyses(self) -> dict[str, Any]:
        return {_NAME: lambda: self._analysis}


class _AnalysisBench:
    """A finished fit in a folder of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        observed = _decay(_TRUTH) + np.random.default_rng(1).normal(0, _SIGMA, len(_TIMES))
        path = folder / "study.db"
        calibrate(_decay, _SPACE, observed, sigma=_SIGMA, x0=_TRUTH, method="gauss-newton", seed=3, path=path)
        self.fit = self.reopened()

    def reopened(self) -> Fit:
        return Calibration.open(self.folder / "study.db").result()

    def plan(self, model: _Model) -> PlannedAnalysis:
        return PlannedAnalysis(_NAME, self.fit, model, {"progress": False})

    def result(self, model: _Model) -> Any:
        return analysed(self.fit, self.plan(model))


@contextlib.contextmanager
def _bench_for(analysis: Any) -> Iterator[_AnalysisBench]:
    """A bench, with the analysis registered for as long as it is used, so that it is run just as a user's is."""
    plugin = _Plugin(analysis)
    registry().add(plugin, "stochopt.testing")
    try:
        with scratch_folder() as folder:
            yield _AnalysisBench(folder)
    finally:
        registry().remove(plugin)


def _stated_cost(analysis: Any) -> None:
    model = _Model()
    with _bench_for(analysis) as bench:
        cost = bench.plan(model).cost
        result = bench.result(model)
    require(result is not None, "It returned None. Return a record or a dict.")
    require(len(model.points) <= cost, f"It made {len(model.points)} runs, but cost(fit) gave {cost}. Give the most.")


def _interruption(analysis: Any) -> None:
    """An analysis that is interrupted halfway and begun again must make the same runs, and give the same result."""
    unbroken = _Model()
    with _bench_for(analysis) as bench:
        expected = bench.plan(unbroken).as_json(bench.result(unbroken))
    halfway = (len(unbroken.points) + 1) // 2
    before, after = _Model(interrupted_after=halfway), _Model()
    with _bench_for(analysis) as bench:
        try:
            bench.result(before)
        except KeyboardInterrupt:
            if not before.was_interrupted:  # the user has pressed Ctrl-C
                raise
        bench.fit = bench.reopened()
        found = bench.plan(after).as_json(bench.result(after))

    advice = "Seed its random numbers inside `run`, and keep no state on the analysis."
    require(
        set(before.points + after.points) == set(unbroken.points),
        f"After an interruption it asked for other points than an unbroken analysis. {advice}",
    )
    require(
        not set(before.points) & set(after.points),
        "After an interruption it made finished runs again. Make each run with evaluate([x]), not with its model.",
    )
    require(are_equal(found, expected), f"After an interruption it gave another result. {advice}")


def _text_json_and_report(analysis: Any) -> None:
    with _bench_for(analysis) as bench:
        plan = bench.plan(_Model())
        result = analysed(bench.fit, plan)
        write_report(bench.reopened(), bench.folder / "report.html")
        report = (bench.folder / "report.html").read_text(encoding="utf-8")
    json.dumps(plan.as_json(result))

    has_section = True
    if hasattr(analysis, "table"):
        rows = analysis.table(result)
        has_section = rows is not None
        if has_section:
            lengths = [len(row) for row in rows]
            require(
                len(set(lengths)) == 1 and not any(isinstance(row, str) for row in rows),
                f"Its table has rows of the lengths {lengths}. Give a header, and lists of as many cells.",
            )
    text = plan.as_text(result)
    require(isinstance(text, str) and text.strip(), "It prints nothing. Give rows from `table`, or words from `text`.")
    if has_section:
        title = getattr(analysis, "title", _NAME)
        is_shown = isinstance(title, str) and title in html.unescape(report)
        require(is_shown, "The report lacks its title. Make `title` a text, and not a method.")


def _fit_untouched(analysis: Any) -> None:
    with _bench_for(analysis) as bench:
        before = _facts(bench.fit)
        bench.result(_Model())
        for fit in (bench.fit, bench.reopened()):
            changed = [name for name, fact in _facts(fit).items() if not are_equal(fact, before[name])]
            require(
                not changed,
                f"It changed the fit's {' and '.join(changed)}. Work on copies, and make runs only with `evaluate`.",
            )


def _facts(fit: Fit) -> dict[str, Any]:
    """A copy of what an analysis must not change in the fit, by the words that a message uses."""
    facts = {"x": fit.x, "value": fit.fun, "count of runs": fit.nfev, "covariance": fit.covariance}
    return copy.deepcopy(facts | {"predictions": fit.predictions})


def _failed_runs(analysis: Any) -> None:
    with _bench_for(analysis) as bench, contextlib.suppress(InvalidValue, RunFailed):  # it may refuse to go on
        bench.result(_Model(fails=True))


CHECKS = [
    Check(_stated_cost, "It must run on a plain fit first, within its cost: see docs/reference/plugins.md."),
    Check(_interruption, "It is begun again after an interruption, so keep no state on the analysis."),
    Check(_text_json_and_report, "Its result, table and JSON must be numbers, texts, lists, dicts or records."),
    Check(_fit_untouched, "Work on copies, and make runs only with `evaluate`."),
    Check(_failed_runs, "A failed trial's value and residuals are None. Do without it, or raise so.InvalidValue."),
]
