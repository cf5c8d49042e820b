"""`stochopt check`: one run, before the budget is spent."""

import numpy as np

from ..cases.case import Case
from ..core.formatting import show, text_table
from ..engine.result import basis_of
from ..inference.fit import Fit, misfit_of
from ..running.api import solve
from .printing import say

_ROWS_SHOWN = 30


def check(file: str) -> int:
    case = Case.read(file)
    for note in case.notes:
        say(f"Note: {note}")
    if case.database.exists():
        case.stored_study()
    case.study(path=None)
    if case.simulator is None:
        print(f"{file} is valid. It has no [simulator], so drive it with ask and tell.")
        return 0
    options = {
        "path": None,
        "method": "auto",
        "budget": 1,
        "workers": 1,
        "executor": case.settings.get("executor"),
    }
    result = solve(case.simulator, case.study, options)
    trial = basis_of(result).trials[0]
    print(f"{file} is valid. One run, which is not stored, was made at:\n")
    print(
        text_table([[name, show(value)] for name, value in trial.setting.space.by_name(trial.point).items()])
    )
    if trial.value is None:
        print(f"\nIt failed: {trial.reason}")
        return 1
    if isinstance(result, Fit):
        _show_beside_observations(result)
    print(
        f"\nIts value is {show(trial.value)}"
        + (f", and its RMSE {result.rmse:.6g}." if isinstance(result, Fit) else ".")
    )
    return 0


def _show_beside_observations(fit: Fit) -> None:
    data, predictions = misfit_of(fit).observations, fit.predictions
    assert predictions is not None
    if not data.paired:
        for name, values in (("observed", data.values[data.used]), ("simulated", predictions)):
            print(
                f"\n{name}: {len(values)} values, mean {values.mean():.6g}, standard deviation {values.std():.6g}"
            )
        return
    for (name, series), rows in zip(data.series.items(), data.slices):
        count = len(series.values)
        shown = np.unique(np.linspace(0, count - 1, min(count, _ROWS_SHOWN)).round().astype(int))
        keys = np.arange(1, count + 1) if series.keys is None else series.keys
        table = [["row" if series.keys is None else "key", "observed", "simulated", ""]]
        for row in shown:
            pair = series.values[row], predictions[rows][row]
            key = str(keys[row]).removesuffix(".000").removesuffix("T00:00:00")
            table.append([key, *map(show, pair), "" if series.used[row] else "left out"])
        print(
            f"\n{name}: {series.used.sum()} of {count} rows in use, {len(shown)} shown\n{text_table(table)}"
        )
