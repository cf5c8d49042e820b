"""What a study found."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..core import abridging
from ..core.errors import counted
from ..core.formatting import error_text, for_notebook, rounded, show, text_table
from ..core.records import Records
from .answer import choose_answer
from .convergence import verdict_of
from .ledger import Ledger, SearchFindings
from .request import Request
from .status import status
from .trial import DONE, FAILED, Setting, StudyTrial, Trial


class ResultData(NamedTuple):
    """What a result rests on."""

    setting: Setting
    trials: list[StudyTrial]
    point: np.ndarray | None  # the answer
    runs: list[StudyTrial]  # those that value it
    findings: Records
    request: Request

    def by_name(self) -> dict[str, Any]:
        return {} if self.point is None else self.setting.space.by_name(self.point)


class Summary(NamedTuple):
    """A result as it is shown."""

    table: list[list[str]]  # a header and a row for each parameter
    facts: dict[str, str]
    notes: list[str]  # the message, and then each warning
    json: dict[str, Any]
    details: list[list[str]] = []  # a further table
    validation: list[list[str]] = []  # a fit's scores on the observations that were held out
    fields: list[list[str]] = []  # a row for each field of an ensemble
    maps: list[str] = []  # of those fields, drawn in text


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Result:
    """What a study has found.

    x: the answer, in the form of the space; None if no run gave a result.
    fun: its value. Under noise that is a mean, with the standard error `fun_stderr`.
    nfev, nfailed: the runs that were made, and how many of them failed. Follow-up and added runs are not counted.
    success: there is a usable answer, though it may not be the optimum.
    converged: the descent to it has ended by its own test. A calibration's error-bar runs check this.
    message: why the study ended, and whether more runs are likely to help.
    trials: every `Trial`, in order.
    """

    x: Any
    fun: float
    fun_stderr: float | None
    nfev: int
    nfailed: int
    success: bool
    converged: bool
    message: str
    trials: list[Trial]
    _basis: ResultData

    @property
    def direction(self) -> Any:
        """Of the value: "minimize" or "maximize"."""
        return "minimize" if self._basis.setting.sign > 0 else "maximize"

    @property
    def region(self) -> Any:
        """After a grid search, (low, high) for each parameter: what is left of its range (Kim, 2.22). Else None."""
        standing, space = self._basis.findings.find(SearchFindings), self._basis.setting.space
        if standing is None or standing.region is None:
            return None
        low, high = (space.by_name(corner).values() for corner in np.frombuffer(standing.region).reshape(2, -1))
        return space.shaped(list(zip(low, high)))

    def _summary(self) -> Summary:
        fun = show(self.fun)
        if self.fun_stderr is not None:
            fun = f"{rounded(self.fun, self.fun_stderr)} +/- {error_text(self.fun_stderr)}"
        names = ("x", "fun", "fun_stderr", "nfev", "nfailed", "success", "converged", "message")
        return Summary(
            [["parameter", "value"], *_value_rows(self._basis)],
            {"value": fun, "runs": runs_in_words(self)},
            [self.message],
            {name: getattr(self, name) for name in names},
        )

    def _tables(self, summary: Summary) -> list[list[list[str]]]:
        """Those that come before the facts."""
        tables = []
        if len(summary.table) > 1:
            tables.append(summary.table)
        if summary.fields:
            tables.append(summary.fields)
        if summary.details:
            tables.append(summary.details)
        if summary.validation:
            tables.append(summary.validation)
        return tables

    def __repr__(self) -> str:
        summary = self._summary()
        facts = [[name, text] for name, text in summary.facts.items()]
        tables = [text_table(table) for table in self._tables(summary)]
        return "\n\n".join([*tables, *summary.maps, text_table(facts), "\n".join(summary.notes)])

    def _repr_html_(self) -> str:
        summary = self._summary()
        facts = [list(summary.facts), list(summary.facts.values())]
        return for_notebook([*self._tables(summary), facts], summary.notes, summary.maps)


def _value_rows(basis: ResultData) -> list[list[str]]:
    if basis.point is None:
        return []
    space = basis.setting.space
    texts = abridging.value_texts(space, basis.point, abridging.listed_names(space))
    rows = [[name, f"{text} {abridging.unit_of(space, name)}".rstrip()] for name, text in texts.items()]
    return rows + abridging.rest_row(len(space.entries) - len(rows), 2)


def basis_of(result: Result) -> ResultData:
    return result._basis


def summary_of(result: Result) -> Summary:
    return result._summary()


def runs_in_words(result: Result) -> str:
    """Runs that cost no budget are counted apart, where some have failed: so every failure is in one count."""
    words = f"{result.nfev}, of which {result.nfailed} failed"
    for origin in ("follow-up", "added"):
        statuses = [trial.status for trial in result.trials if trial.origin == origin]
        if failed := statuses.count(FAILED):
            runs = counted(statuses.count(DONE) + failed, f"{origin} run")
            words += f"; and {runs}, of which {failed} failed"
    return words


def summarise(ledger: Ledger, budget: int | None, request: Request) -> Result:
    verdict = verdict_of(ledger)
    answer = choose_answer(ledger, budget, status(ledger, budget, verdict))
    values = [trial.value for trial in answer.trials if trial.value is not None]
    return Result(
        x=None if answer.point is None else ledger.setting.space.decode(answer.point),
        fun=_mean(values),
        fun_stderr=_standard_error(values) if ledger.setting.noisy and values else None,
        nfev=ledger.nfev,
        nfailed=ledger.nfailed,
        success=ledger.best is not None and not ledger.best.violation,
        converged=verdict.converged,
        message=answer.message,
        trials=list(ledger.trials),
        basis=ResultData(
            ledger.setting, list(ledger.trials), answer.point, answer.trials, Records(ledger.findings), request
        ),
    )


def _mean(values: list[float]) -> float:
    if not values:
        return math.nan
    return values[0] if len(values) == 1 else float(np.mean(values))


def _standard_error(values: list[float]) -> float:
    """Of the mean of independent values. NaN for a single one."""
    if len(values) < 2:
        return math.nan
    return float(np.std(values, ddof=1) / math.sqrt(len(values)))


def fields_of(result: Result) -> dict[str, Any]:
    """As the keywords of a subclass that adds to it."""
    return {field.name.lstrip("_"): getattr(result, field.name) for field in attrs.fields(Result)}
