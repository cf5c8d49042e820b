"""Analyses of a study file's [[predictions]]."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.conditions import StatedPrediction
from ..core.errors import RunFailed, StochoptError, counted
from ..engine.study import Study, engine_of
from ..engine.trial import StudyTrial
from ..running.loop import Loop
from .fit import Fit, cost_of, predicted
from .prediction import Prediction
from .quantities import Quantity


def quantities_of(stated: Sequence[StatedPrediction], study: Study, loop: Loop | None) -> dict[str, Quantity]:
    """By their names. Those with the same inputs share their runs. Without a `loop`, only stored runs are read."""
    engine = engine_of(study)
    quantities = {each.name: Quantity.of_stated(engine, loop, each) for each in stated}
    for quantity in quantities.values():
        alike = [other for other in quantities.values() if other.conditions.key == quantity.conditions.key]
        quantity.companions = [other.output for other in alike if other.output]
    return quantities


def cost_of_all(fit: Fit, quantities: dict[str, Quantity]) -> int:
    """In new runs."""
    by_inputs: dict[str, int] = {}
    for quantity in quantities.values():
        inputs = quantity.conditions.key
        by_inputs[inputs] = max(by_inputs.get(inputs, 0), cost_of(fit, quantity))
    return sum(by_inputs.values())


def without_new_runs(stated: StatedPrediction, study: Study, fit: Fit) -> Prediction | str:
    """The prediction, or why there is none."""
    try:
        quantity = quantities_of([stated], study, None)[stated.name]
        if cost := cost_of(fit, quantity):
            return f"`stochopt predict` makes the {counted(cost, 'run')} that it takes."
        return predicted(fit, quantity, 0.95, False)
    except StochoptError as error:
        return str(error)


def for_sensitivity(
    quantities: dict[str, Quantity],
) -> tuple[Callable[[StudyTrial], np.ndarray | None], Callable[[], list[str]]]:
    """How to read them all from a trial's runs, and the names of their values."""

    def read(trial: StudyTrial) -> np.ndarray | None:
        parts = []
        for quantity in quantities.values():
            try:
                values = quantity.stored(trial)
            except RunFailed:  # the run does not reach this prediction's keys
                values = np.full(len(quantity.labels), np.nan)
            if values is None:
                return None
            parts.append(values)
        return np.concatenate(parts)

    def names() -> list[str]:
        return [f"{name} {label}".strip() for name, quantity in quantities.items() for label in quantity.labels]

    return read, names
