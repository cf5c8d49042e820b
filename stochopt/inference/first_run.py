"""What `stochopt check` works out around a single run, before the budget is spent."""

import math
from collections.abc import Callable

import numpy as np

from ..calibration import observation_warnings
from ..engine.study import Study, engine_of
from ..engine.tasks import TaskStart
from ..engine.trial import StudyTrial
from ..running.api import follow_up
from ..running.loop import Loop
from . import validation
from .effects import Effect, effects
from .fit import Fit, flat_predictions, misfit_of
from .frame import LOG_SPAN
from .influence_runs import Design
from .slopes import scales_at

_AWKWARD = 1e-7 * math.pi  # of a value: it fills every digit, as a search's numerals will


def first_point(study: Study) -> np.ndarray:
    """The search's start, with every real parameter moved by a hair, the way that has room."""
    engine = engine_of(study)
    space = engine.space
    domain = engine.context.domain(LOG_SPAN)
    start = domain.to_points(domain.snap(domain.box.start))
    scales = scales_at(start, engine.context)
    sizes = np.where(start == 0, scales / 10, np.minimum(np.abs(start), scales))
    lengths = np.where(space.discrete, 0.0, _AWKWARD * sizes)
    return start + np.where(start + lengths <= space.high, lengths, -lengths)


def warnings_of(fit: Fit) -> list[str]:
    """Those about the observations and their pairing. The others mean nothing before a search."""
    misfit, predictions = misfit_of(fit), flat_predictions(fit)
    warnings = observation_warnings.of_observations(misfit)
    if predictions is not None:
        warnings += observation_warnings.of_pairing(misfit, predictions)
    return warnings + [warning for warning in fit.warnings if validation.NOT_SCORED in warning]


def further_run(study: Study, loop: Loop, point: np.ndarray) -> StudyTrial:
    """One more run in this study, beyond its budget."""
    design = Design(point[None])
    follow_up(loop, study, design, TaskStart(point, len(study.trials), 1))
    (trial,) = design.trials
    assert trial
    return trial


def effects_around(study: Study, base: StudyTrial, run_at: Callable[[np.ndarray], StudyTrial]) -> list[Effect]:
    """The effect of each free parameter or whole field near a study's trial. `run_at` runs the model at a point."""
    task = effects(base, scales_at(base.point, engine_of(study).context))
    try:
        points = next(task)
        while True:
            points = task.send([run_at(point) for point in points])
    except StopIteration as end:
        return end.value
