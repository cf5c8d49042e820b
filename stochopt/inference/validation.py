"""How well a fit predicts each series: the rows that it was fitted to, and those that were held out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..calibration.goodness import Agreement
from ..calibration.held_out_noise import measurements_of
from ..calibration.matching import label_of
from ..calibration.observations import Observations, Part
from ..engine.trial import StudyTrial
from .held_out import HeldOutReader
from .linear_prediction import with_measurement
from .uncertainty import Uncertainty, quantiles_of

HELD_LEVEL = 0.95
NOT_SCORED = "not scored"  # in each warning of held-out observations
_NO_INTERVALS = (
    "Some held-out observations have no interval, since runs near the answer are missing or gave no value for them. "
    "Running the study again makes the missing runs."
)


class Scored(NamedTuple):
    """Every table of observations, fitted or held out, with the answer's predictions as real numbers."""

    data: Observations
    predictions: np.ndarray
    slopes: np.ndarray | None  # of the predictions, (rows, k). None if the fit has no error bars.

    def agreement(self, rows: np.ndarray) -> Agreement:
        """Over those of these rows that have a prediction."""
        rows = rows[np.isfinite(self.predictions[rows])]
        return Agreement.of(self.data.values[rows], self.predictions[rows])

    def held_out_rows(self, part: Part) -> np.ndarray:
        return part.rows[self.data.held_out[part.rows]]


def scored_at(
    answer: Sequence[StudyTrial], predictions: np.ndarray, uncertainty: Uncertainty, reader: HeldOutReader
) -> Scored:
    """`answer` are the trials that value it, and `predictions` theirs for the fitted tables."""
    slopes = uncertainty.slopes if uncertainty.whole is not None else None
    if not reader.data.held_out.any():
        return Scored(reader.data, predictions, slopes.predictions if slopes else None)
    at_answer = np.mean([reader.predictions(trial) for trial in answer], axis=0)
    if slopes is None:
        return Scored(reader.data, at_answer, None)
    base, *others = map(reader.predictions, slopes.trials)
    return Scored(reader.data, at_answer, (slopes.weights @ (np.array(others) - base)).T)


def share_held(scored: Scored, part: Part, uncertainty: Uncertainty) -> float:
    """Of a series' held-out observations, the share within the interval of a new measurement. NaN if it has none."""
    if scored.slopes is None or uncertainty.noise is None:
        return math.nan
    is_held: list[bool] = []
    for rows, measurement in measurements_of(part, scored.data, uncertainty.noise):
        values, gradients = scored.predictions[rows], scored.slopes[rows]
        variances = with_measurement(uncertainty.parts(gradients), measurement.stderr(values), measurement)
        stderr = uncertainty.stderr_of_predictions(values, gradients)
        low, high = measurement.interval(values, stderr, HELD_LEVEL, quantiles_of(HELD_LEVEL, variances))
        observed, has_interval = scored.data.values[rows], np.isfinite(low + high)
        is_held += ((low <= observed) & (observed <= high))[has_interval].tolist()
    return float(np.mean(is_held)) if is_held else math.nan


def warnings_of(scored: Scored, answer: StudyTrial, reader: HeldOutReader) -> list[str]:
    """One for each table in which held-out observations have no prediction."""
    data = scored.data
    is_unscored = data.held_out & ~np.isfinite(scored.predictions)
    if not is_unscored.any():
        has_no_slope = scored.slopes is not None and np.isnan(scored.slopes[data.held_out]).any()
        return [_NO_INTERVALS] if has_no_slope else []
    lacking, warnings = reader.lacking(answer), []
    for member in data.members:
        rows = data.slices[member.name]
        count, total = is_unscored[rows].sum(), data.held_out[rows].sum()
        if not count:
            continue
        if member.experiment not in lacking:
            faults = "is NaN there" if member.data.max_gap is None else "is NaN there, or has a wider gap than max_gap"
            cause = f"The model's output does not reach {_first_of(is_unscored, data, member.name)}, or {faults}."
        elif failure := reader.failure_in(answer, member.experiment):
            first_line = failure.partition("\n")[0].rstrip(".")
            cause = f"Their run failed, and is tried again when the study is next run: {first_line}."
        elif mismatch := reader.mismatches.get(member.name):
            cause = mismatch
        else:
            cause = "The answer's runs have no output for them. Running the study to its end makes those runs."
        title = member.title or member.name
        verb = "is" if count == 1 else "are"
        warnings.append(f"{count} of the {total} held-out observations of {title} {verb} {NOT_SCORED}. {cause}")
    return warnings


def _first_of(is_chosen: np.ndarray, data: Observations, table: str) -> str:
    """The key of the first chosen row in this table, with its series if the table has several."""
    part = next(part for part in data.scored_parts if part.member.name == table and is_chosen[part.rows].any())
    place = int(np.argmax(is_chosen[part.rows]))
    key = f"row {place + 1}" if part.keys is None else label_of(part.keys[place])
    return f"{key} for {part.label}" if part.label else key
