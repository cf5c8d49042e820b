"""`stochopt check`: what is read, and what a run gives, before the budget is spent."""

import numpy as np

from ..calibration.matching import label_of
from ..calibration.observations import Observations, Part
from ..cases.case import AS_STORED, Case, loop_options, model_of, predictions_of
from ..cases.reporting import origins
from ..core import abridging
from ..core.errors import InvalidValue, StochoptError, counted, listing
from ..core.formatting import figure, show, text_table
from ..core.space import Space
from ..engine.keywords import Keywords
from ..engine.result import Result, basis_of
from ..engine.study import Study, engine_of
from ..engine.trial import StudyTrial
from ..inference import first_run
from ..inference.effects import Effect, movable
from ..inference.fit import Fit, misfit_of, scored_of
from ..inference.quantities import Quantity
from ..running.loop import Loop
from ..storage.database import ForReading
from ..tables.table import Account
from .printing import say

_SERIES_SHOWN = 12
_ROWS_SHOWN = 30  # of all the series together
_FEWEST_ROWS_SHOWN = 5  # of each
_MOST_MOVED = 100  # by --each, in a study that is meant for an ensemble, and so for a few hundred runs in all


def check(file: str, each: bool) -> int:
    case = Case.read(file)
    for note in case.notes:
        say(f"Note: {note}")
    if case.database.exists():
        case.study(path=ForReading(case.database), **AS_STORED)  # which refuses a changed problem
    study = case.study(path=None)
    space = engine_of(study).space
    if each and space.is_vast and len(movable(space)) > _MOST_MOVED:
        raise InvalidValue(
            f"--each would make at least {len(movable(space))} runs, one for each parameter. Check without it."
        )
    for origin in origins(case.observed):
        print(_accounted(origin.account))
    if case.simulator is None:
        _warn(study.result())
        print(f"{file} is valid. It has no [simulator], so drive it with ask and tell.")
        return 0
    result, made = _one_run(case, space, first_run.first_point(study))
    trial = basis_of(result).trials[0]
    print(f"{file} is valid. One run, which is not stored, was made at:\n")
    texts = abridging.value_texts(space, trial.point, abridging.listed_names(space))
    print(text_table([*map(list, texts.items()), *abridging.rest_row(len(space.entries) - len(texts), 2)]))
    if trial.value is None:
        print(f"\nIt failed: {trial.reason}")
        return 1
    if isinstance(result, Fit):
        _show_beside_observations(result)
    _show_value(result, trial)
    _warn(result)
    _show_predictions(case, made, trial)
    if each:
        return _move_each(case, made, trial)
    return 0


def _show_value(result: Result, trial: StudyTrial) -> None:
    if trial.objectives is None:
        value = show(trial.value)
    else:
        value = listing(map(show, trial.objectives.tolist()))
    if isinstance(result, Fit) and misfit_of(result).has_one_unit:
        print(f"\nIts value is {value}, and its RMSE {figure(result.rmse)}.")
    else:
        print(f"\nIts value is {value}.")


def _accounted(account: Account) -> str:
    """Which lines of a table were read as what."""
    first, last, count = account.data
    if not account.has_lines:
        return f"{account.name}: {counted(count, 'row')} of data; columns {listing(account.columns)}.\n"
    header = "no header" if account.header is None else f"the header on line {account.header}"
    data = f"{counted(count, 'row')} of data, from line {first} to {last}"
    lines = [f"{account.name}: {header}; {data}; columns {listing(account.columns)}."]
    lines += [f"  Passed over, {reason}: line {_ranges(each)}." for reason, each in account.passed.items()]
    return "\n".join(lines) + "\n"


def _ranges(lines: list[int]) -> str:
    """Line numbers, with consecutive ones as a range."""
    stretches: list[list[int]] = []
    for line in lines:
        if stretches and line == stretches[-1][-1] + 1:
            stretches[-1].append(line)
        else:
            stretches.append([line])
    return listing(f"{stretch[0]} to {stretch[-1]}" if len(stretch) > 1 else stretch[0] for stretch in stretches)


def _warn(result: Result) -> None:
    if isinstance(result, Fit):
        for warning in first_run.warnings_of(result):
            print(f"Warning: {warning}")


def _loop_of(case: Case) -> Loop:
    model = model_of(case)
    assert model
    return Loop(model, Keywords.among(loop_options(case) | {"workers": 1, "progress": False}))


def _one_run(case: Case, space: Space, point: np.ndarray) -> tuple[Result, Study]:
    values = space.by_name(point)
    x0 = {name: values[name] for name in space.free}
    study = case.study(path=None, method="auto", budget=1, stop=[], x0=x0, workers=1)
    _loop_of(case).run(study)
    result = study.result()
    if not result.trials:
        raise InvalidValue(result.message)
    return result, study


def _show_predictions(case: Case, study: Study, trial: StudyTrial) -> None:
    for wanted in predictions_of(case):
        failure = f"Warning: the prediction {wanted.name!r} fails:"
        try:
            values = Quantity.of_stated(engine_of(study), None, wanted).stored(trial)
        except StochoptError as error:
            print(failure, error)
            continue
        if values is not None:
            print(f"The prediction {wanted.name!r} is {listing(map(show, values.tolist()), 5)}.")
        elif wanted.experiment is not None:
            print(failure, "its output could not be read from this run")
        elif wanted.inputs:
            print(f"The prediction {wanted.name!r} is not checked, since it needs a run of its own.")


def _move_each(case: Case, study: Study, base: StudyTrial) -> int:
    """Show each parameter's effect. Gives the exit status, which is 1 if a run failed."""
    space = base.setting.space

    def run_at(point: np.ndarray) -> StudyTrial:
        if space.is_vast:  # a new study would set up the prior again, which may take seconds
            return first_run.further_run(study, _loop_of(case), point)
        result, _ = _one_run(case, space, point)
        return basis_of(result).trials[0]

    found = first_run.effects_around(study, base, run_at)
    rows = [["parameter", "moved to", "outputs change by", ""]]
    for name, effect in zip(movable(space), found):
        change = "" if effect.share is None else f"{effect.share:.2g} of their size"
        rows.append([name, abridging.value_texts(space, effect.trial.point, [name])[name], change, _warning_of(effect)])
    print(f"\n{text_table(rows)}")
    if any(effect.share == 0 for effect in found):
        print("\nA parameter may change nothing only because of another's value, such as an amplitude of 0.")
    return int(any(effect.share is None for effect in found))


def _warning_of(effect: Effect) -> str:
    if effect.share is None:
        first_line = (effect.trial.reason or "").partition("\n")[0]
        return f"the run failed: {first_line}"
    if effect.is_erratic:
        return "erratic: does the program misread this number?"
    if not effect.share:
        return "changes nothing"
    return ""


def _show_beside_observations(fit: Fit) -> None:
    scored = scored_of(fit)
    assert scored
    data, predictions, parts = scored.data, scored.predictions, scored.data.scored_parts
    if not data.paired:
        for name, values in (("observed", data.values[data.used]), ("simulated", predictions)):
            print(f"\n{name}: {len(values)} values, mean {values.mean():.6g}, standard deviation {values.std():.6g}")
        return
    for part in parts[:_SERIES_SHOWN]:
        _show_series(part, data, predictions)
    if len(parts) > _SERIES_SHOWN:
        print(f"\nNot shown: {len(parts) - _SERIES_SHOWN} more series.")


def _show_series(part: Part, data: Observations, predictions: np.ndarray) -> None:
    """Some evenly spaced rows of it."""
    count = len(part.rows)
    most = max(_FEWEST_ROWS_SHOWN, _ROWS_SHOWN // len(data.scored_parts))
    shown = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
    table = [["row" if part.keys is None else "key", "observed", "simulated", ""]]
    for place, row in zip(shown, part.rows[shown]):
        key = place + 1 if part.keys is None else part.keys[place]
        table.append([label_of(key), show(data.values[row]), show(predictions[row]), _note_on(row, data)])
    counts = f"{data.used[part.rows].sum()} of {counted(count, 'row')} in use"
    if held_out := data.held_out[part.rows].sum():
        counts += f", {held_out} held out"
    print(f"\n{part.name}: {counts}, {len(shown)} shown")
    print(text_table(table))


def _note_on(row: int, data: Observations) -> str:
    if data.used[row]:
        return ""
    return "held out" if data.held_out[row] else "left out"
