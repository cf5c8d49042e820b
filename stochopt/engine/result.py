"""What a study found."""

import html
import math
import re
from typing import Any

import attrs
import numpy as np

from .findings import Findings
from .ledger import Ledger
from .trial import DONE, FAILED, Setting, Trial


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Result:
    """`x` is None when no run gave a result. Under noise `fun` is a mean, with its `fun_stderr`."""

    x: Any
    fun: float
    fun_stderr: float | None
    nfev: int
    nfailed: int
    success: bool
    message: str
    trials: list[Trial]
    _setting: Setting
    _point: np.ndarray | None
    _runs: list[Trial]  # those made at x

    @property
    def direction(self) -> str:
        return "minimize" if self._setting.sign > 0 else "maximize"

    def _by_name(self) -> dict[str, Any]:
        return {} if self._point is None else self._setting.space.by_name(self._point)

    def _table(self) -> list[list[str]]:
        """A header and a row for each parameter."""
        return [["parameter", "value"], *([name, show(value)] for name, value in self._by_name().items())]

    def _facts(self) -> dict[str, str]:
        spread = "" if self.fun_stderr is None else f" +/- {self.fun_stderr:.2g}"
        return {"value": show(self.fun) + spread, "runs": f"{self.nfev}, of which {self.nfailed} failed"}

    def _remarks(self) -> list[str]:
        return [self.message]

    def _as_json(self) -> dict[str, Any]:
        names = ("x", "fun", "fun_stderr", "nfev", "nfailed", "success", "message")
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        facts = [[name, text] for name, text in self._facts().items()]
        tables = [facts] if self.x is None else [self._table(), facts]
        return "\n\n".join([*map(text_table, tables), "\n".join(self._remarks())])

    def _repr_html_(self) -> str:
        facts = [list(self._facts()), list(self._facts().values())]
        tables = [facts] if self.x is None else [self._table(), facts]
        remarks = (f"<p>{html.escape(remark)}</p>" for remark in self._remarks())
        return "".join([*map(html_table, tables), *remarks])


def show(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def text_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: list[list[str]]) -> str:
    def text(cell: str) -> str:  # a narrow page would break 3.1e-07 at its minus
        return re.sub(
            r"-?\d(\.\d+)?e-\d+", r'<span style="white-space: nowrap">\g<0></span>', html.escape(cell)
        )

    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in row) + "</tr>"

    return f"<table>{line(rows[0], 'th')}{''.join(line(row, 'td') for row in rows[1:])}</table>"


def summarise(ledger: Ledger, findings: Findings, budget: int | None) -> Result:
    best = ledger.best
    message = _status(ledger, findings, budget)
    point, runs, spread = None, [], None
    if best is None and ledger.nfailed:
        first = next(t for t in ledger.trials[ledger.forgiven :] + ledger.trials if t.status == FAILED)
        message = f"No run gave a result: {ledger.nfailed} failed. The first failure: {first.reason}"
        if budget is not None and ledger.spent >= budget:
            message += "\nThe budget is spent, so raise it before you try again."
    elif best is None and findings.nearest_miss and not ledger.pending:
        point = np.frombuffer(findings.nearest_miss[1])
        message = _INFEASIBLE.format(findings.nearest_miss[0]) + " It was not evaluated."
    elif best is not None:
        point, runs = best._point, [best]
        if best.violation:
            message = _INFEASIBLE.format(best.violation)
        elif findings.answer is not None:
            point, runs, remark = _estimate(ledger, findings)
            message += remark
    values = [trial.value for trial in runs if trial.value is not None]
    if ledger.setting.noisy and values:
        spread = float(np.std(values, ddof=1) / math.sqrt(len(values))) if len(values) > 1 else math.nan
    return Result(
        x=None if point is None else ledger.setting.space.decode(point),
        fun=float(np.mean(values)) if len(values) > 1 else values[0] if values else math.nan,
        fun_stderr=spread,
        nfev=ledger.spent - len(ledger.pending),
        nfailed=ledger.nfailed,
        success=best is not None and not best.violation,
        message=message,
        trials=list(ledger.trials),
        setting=ledger.setting,
        point=point,
        runs=runs,
    )


_INFEASIBLE = "No point met the constraints. x is the least violating one, and is infeasible by {:.3g}."


def _status(ledger: Ledger, findings: Findings, budget: int | None) -> str:
    reason = findings.halted or findings.reason
    if ledger.pending:
        return f"Not finished: {len(ledger.pending)} pending."
    if reason:
        return f"Stopped: {reason}."
    if budget is not None and ledger.spent >= budget:
        return f"Stopped: the budget of {budget} runs is spent."
    if budget is not None and findings.closed_at == budget:
        return f"Stopped: the budget of {budget} runs is spent, but for {budget - ledger.spent} that were kept back."
    return "Not finished."


def _estimate(ledger: Ledger, findings: Findings) -> tuple[np.ndarray, list[Trial], str]:
    """The method's own answer and the runs that value it. Until it has any, the nearest thing to it."""
    assert ledger.best and findings.answer is not None
    answer = np.frombuffer(findings.answer)
    runs = [ledger.trials[id] for id in findings.answer_runs]
    usable = [trial for trial in runs if trial.status == DONE and not trial.violation]
    if usable and 2 * len(usable) >= len(runs):
        return answer, usable, ""
    if not ledger.setting.noisy:
        return ledger.best._point, [ledger.best], ""
    space = ledger.setting.space
    recent = [trial for trial in ledger.trials if trial.status == DONE and not trial.violation][-200:]
    recent.sort(key=lambda trial: np.linalg.norm((trial._point - answer) / (space.high - space.low)))
    # An estimate whose own runs failed or broke a constraint is no answer.
    point = recent[0]._point if any(t.status == FAILED or t.violation for t in runs) else answer
    return point, recent[:5], " The value is provisional: the mean of the runs nearest to x."
