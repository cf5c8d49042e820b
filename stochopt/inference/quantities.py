"""Something to predict, and the cheapest way to have its value at a point: stored, remembered, or run."""

import contextlib
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from ..calibration import matching
from ..calibration.fitted_noise import Measurand
from ..calibration.misfit import Misfit
from ..calibration.observations import Observations
from ..calibration.periods import as_distance, shifted
from ..calibration.scoring import ByMisfit
from ..core.conditions import Conditions, StatedPrediction
from ..core.descriptions import digest
from ..core.errors import InvalidValue, RunFailed, listing
from ..engine.findings import Change, Finding
from ..engine.keywords import Keywords
from ..engine.model import ModelDescription
from ..engine.operations import Engine
from ..engine.result import ResultData
from ..engine.sources import WantedOutput, find_output
from ..engine.study import engine_of
from ..engine.trial import Setting, StudyTrial
from ..running.drivers import ToRead
from ..running.loop import Loop
from ..simulator.outputs import Output
from ..storage.holders import turn_to_predict
from ..storage.old_study import marks_of
from ..storage.runs import Run, RunOutput, RunResult, Source
from ..tables.reading import Extras, Reading, as_keys
from ..tables.returned import has_labels, labels_of, read_returned, side_by_side
from .study_link import StudyLink

_WHOLE_OUTPUT = Source(json.dumps(["all that the model returns"]))


@attrs.frozen
class SideRuns(Finding):
    """Where release 1.1 kept the outputs of runs for predictions. It did not keep their points, so they stay here."""

    stored_name = "SideRuns"
    never_changes = True
    outputs: dict[str, tuple[Any, ...]]  # by a digest of the point, the conditions and the source

    def after(self, change: Change) -> Self | None:
        return self if change.keeps_runs else None


@attrs.define
class Quantity:
    """It is read from stored runs under `source`, if they have it. Otherwise the `loop` makes runs."""

    engine: Engine
    loop: Loop | None
    conditions: Conditions
    source: Source | None = None  # None if it cannot be fingerprinted, and so is never taken from an earlier run
    output: Output | None = None  # what a simulator is to read, in place of its own outputs
    at: np.ndarray | None = None  # the keys that are wanted
    is_the_model: bool = False  # its values are the trials' predictions
    other_model: str | None = None  # the digest of a model that was given for it, and that has one
    source_in_release_1_1: str | None = None
    keys: tuple[np.ndarray, ...] = ()  # of the values, once there are any
    shape: tuple[int, ...] | None = None
    companions: list[Output] = attrs.Factory(list)  # other predictions, which its runs can serve too
    nfev: int = 0
    key_offset: Any = None  # is added to the model's keys. A `Distance`, or as the user gave it.
    by_experiment: dict[str, WantedOutput] = attrs.Factory(dict)  # of an output that the model returned by name
    measurand: Measurand = attrs.Factory(Measurand)  # it decides which series' noise a new measurement has
    _first: Reading | None = attrs.field(default=None, init=False)  # the first run's, which the others are matched to

    @classmethod
    def of(cls, f: Callable[..., Any] | str, link: StudyLink, basis: ResultData, **options: Any) -> "Quantity":
        engine, plain = engine_of(link.study(basis)), Conditions({}, link.misfit.space, "")
        if isinstance(f, str):
            offsets = [m.data.key_offset for m in link.misfit.returned.members if f in (m.name, m.own_name)]
            offset = offsets[0] if len(set(offsets)) == 1 else None
            return attrs.evolve(cls._of_name(engine, Measurand(f)), key_offset=offset)
        loop = Loop(f, Keywords(progress=False, **options))
        quantity = cls(engine, loop, plain, other_model=loop.driver.identity())
        if quantity.other_model:
            quantity.source, quantity.source_in_release_1_1 = _WHOLE_OUTPUT, _source_in_release_1_1(loop.driver.seen())
        if link.is_model(f) and _is_flat(link.misfit):
            quantity.is_the_model, quantity.source = True, _WHOLE_OUTPUT
        return quantity

    @classmethod
    def of_stated(cls, engine: Engine, loop: Loop | None, stated: StatedPrediction) -> "Quantity":
        measurand = Measurand(stated.name, stated.unit)
        if stated.is_returned:
            return cls._of_name(engine, measurand)
        output, conditions = Output(stated.output), Conditions(stated.inputs, engine.space, "a prediction")
        keys = None if stated.at is None else as_keys(np.atleast_1d(stated.at))
        return cls(
            engine,
            loop,
            conditions,
            Source(output.source),
            output,
            keys,
            source_in_release_1_1=output.source,
            key_offset=stated.key_offset,
            measurand=measurand,
        )

    @classmethod
    def _of_name(cls, engine: Engine, measurand: Measurand) -> "Quantity":
        """An output that the model returns by its name."""
        name, plain = measurand.name, Conditions({}, engine.space, "")
        outputs = _named_outputs(name, engine)
        return cls(engine, None, plain, Source(name=name), by_experiment=outputs, measurand=measurand)

    def stored(self, trial: StudyTrial) -> np.ndarray | None:
        """From the runs of a trial."""
        runs = self.engine.ledger.runs
        if self.is_the_model:
            self.shape = None if trial.predictions is None else trial.predictions.shape
            return trial.predictions
        if self.source is None or self.other_model:
            return None
        if not self.by_experiment:
            return self._among(runs.of(trial, self.conditions))
        parts = {}
        for experiment, wanted in self.by_experiment.items():
            reading = _named_reading(self.engine, trial, experiment, wanted)
            if reading is None:
                return None
            parts[experiment] = reading
        return self._picked(side_by_side(parts) if len(parts) > 1 else parts.popitem()[1])

    def _among(self, runs: Sequence[Run]) -> np.ndarray | None:
        reading = _reading_in(runs, WantedOutput(self.source)) if self.source else None
        return None if reading is None else self._picked(reading)

    def _picked(self, reading: Reading) -> np.ndarray:
        """At the wanted keys; or else at those of the first run, since a solver may choose its own steps."""
        if self.key_offset and reading.keys and not reading.is_loose:
            *labels, keys = reading.keys
            reading = reading._replace(keys=(*labels, shifted(keys, as_distance(self.key_offset, keys, "key_offset"))))
        first = self._first or self._take_as_first(reading)
        values = reading.values
        if self.keys or (first.keys and has_labels(reading)):
            if self.at is None:
                _refuse_new_labels(first, reading)
            wanted = first._replace(shape=None)
            pairing = matching.Pairing(groups=int(wanted.is_wide))
            values = matching.matched(wanted, reading, np.ones(len(wanted.values), bool), pairing)
        if np.iscomplexobj(values):
            raise InvalidValue(
                "A prediction must be real. Predict its real and imaginary parts, or its size and phase."
            )
        if self.shape is None:
            is_one_number = values.size <= 1 and not self.keys
            self.shape = reading.shape or (() if is_one_number else values.shape)
        return values

    def _take_as_first(self, reading: Reading) -> Reading:
        if self.at is not None:
            reading = Reading(np.zeros(len(self.at)), (self.at,))
        if has_labels(reading):
            self.keys = reading.keys
        self._first = reading
        return reading

    @property
    def labels(self) -> list[str]:
        """Of its values."""
        count = len(self.keys[0]) if self.keys else int(np.prod(self.shape or 1))
        return labels_of(Reading(np.zeros(count), self.keys))

    def cost(self, points: np.ndarray) -> int:
        return sum(self._known(point) is None for point in points)

    def _known(self, point: np.ndarray) -> np.ndarray | None:
        """From a trial at this point, or from a run that was made for a prediction."""
        ledger = self.engine.ledger
        id = ledger.index.get(point.tobytes())
        if id is not None and (found := self.stored(ledger.trials[id])) is not None:
            return found
        if self.source is None:
            return None
        if (found := self._among(ledger.runs.at(point, self.conditions, self.other_model))) is not None:
            return found
        side_runs = ledger.findings.find(SideRuns) or SideRuns({})
        stored = side_runs.outputs.get(digest([point.tolist(), self.conditions.key, self.source_in_release_1_1]))
        return self._picked(Reading(*stored).restored()) if stored else None

    def values(self, points: np.ndarray) -> list[np.ndarray | RunFailed]:
        found: list[Any] = [self._known(point) for point in points]
        if all(each is not None for each in found):
            return found
        if self.loop is None:
            raise InvalidValue(self._why_it_is_not_stored())
        with turn_to_predict(self.engine.path) if self.source else contextlib.nullcontext():
            # Another process may have made them in the meantime.
            found = [self._known(point) if known is None else known for point, known in zip(points, found)]
            rows = [row for row, known in enumerate(found) if known is None]
            for row, reading in zip(rows, self._run(self.loop, points[rows])):
                found[row] = reading if isinstance(reading, RunFailed) else _or_failure(self._picked, reading)
        return found

    def _run(self, loop: Loop, points: np.ndarray) -> list[Reading | RunFailed]:
        """A point that is given twice is run once."""
        distinct = {point.tobytes(): point for point in points}
        keys, readings = list(distinct), dict[bytes, Reading | RunFailed]()

        def keep(place: int, output: Any) -> None:
            self.nfev += 1
            key = keys[place]
            if isinstance(output, RunFailed):  # no other point can stand in for this one, so it is tried again later
                readings[key] = output
                return
            output, extras = output if isinstance(output, Extras) else (output, {})
            readings[key] = reading = _reading(output)
            self._store(distinct[key], reading, extras)

        driver, setting = loop.driver.for_loop(self.engine.path), self.engine.ledger.setting
        driver.check_names(setting.space, [self.conditions])
        work = driver.work(ToRead(convert=_as_it_is, prediction=self.output, companions=self.companions))
        seed = setting.seed_for_predictions
        arguments = [driver.arguments(setting.space, point, self.conditions, seed) for point in distinct.values()]
        loop.map(driver, work.job, arguments, keep)
        return [readings[point.tobytes()] for point in points]

    def _store(self, point: np.ndarray, reading: Reading, extras: dict[str, Reading]) -> None:
        if self.source is None:
            return
        outputs = {Source(settings): each for settings, each in extras.items()} | {self.source: reading}
        result = RunResult(outputs=tuple(RunOutput(*each) for each in outputs.items()))
        with self.engine.step():
            self.engine.ledger.runs.add_at(point, self.conditions, result, self.other_model)

    def _why_it_is_not_stored(self) -> str:
        assert self.source
        what = self.source.name or self.source.settings
        message = f"The output {what!r} was not stored with the runs, so it takes new ones."
        names = _names_of_outputs(self.engine)
        if self.output is None and names and self.source.name not in names:
            message += f" They have: {listing(names)}."
        return message


def _source_in_release_1_1(model: ModelDescription) -> str | None:
    """Of a simulator that was given to `predict`."""
    if not (model.outputs and model.outputs_of_release_1_0):
        return None
    outputs = [each for settings in model.outputs.values() for each in settings]
    return digest(marks_of(model.fingerprint, model.outputs_of_release_1_0, outputs))


def _is_flat(misfit: Misfit) -> bool:
    """Does the model return just the predictions, as real numbers without keys?"""
    first, *others = (member.data.observed for member in misfit.returned.members)
    return not (others or first.keys or np.iscomplexobj(first.values))


def _reading_in(runs: Sequence[Run], wanted: WantedOutput) -> Reading | None:
    found = find_output(wanted, [output for run in runs for output in run.result.outputs])
    return found.reading if found else None


def _named_reading(engine: Engine, trial: StudyTrial, experiment: str, wanted: WantedOutput) -> Reading | None:
    """As a run stored it, or else as the case's `rescore` gives it."""
    runs = engine.ledger.runs.of_experiment(trial, experiment)
    reading, scoring = _reading_in(runs, wanted), engine.scoring
    if reading is not None or not (isinstance(scoring, ByMisfit) and scoring.rescore):
        return reading
    try:
        rescored = scoring.rescored(trial.point, [output for run in runs for output in scoring.outputs_of(run.result)])
    except InvalidValue:
        return None
    is_given = isinstance(rescored, Mapping) and wanted.source.name in rescored
    return _reading(rescored[wanted.source.name]) if is_given else None


def _runs_of_the_best(engine: Engine) -> dict[str, list[Run]]:
    """By experiment."""
    best, runs = engine.ledger.best, engine.ledger.runs
    return {name: runs.of_experiment(best, name) for name in engine.scoring.series} if best else {}


def _names_of_outputs(engine: Engine) -> list[str]:
    names = [
        f"{experiment}: {output.source.name}" if experiment else output.source.name
        for experiment, runs in _runs_of_the_best(engine).items()
        for run in runs
        for output in run.result.outputs
        if output.source.name
    ]
    return list(dict.fromkeys(names))


def _named_outputs(name: str, engine: Engine) -> dict[str, WantedOutput]:
    """By the experiments that have it. "low: peak" is one experiment's, and "peak" that of each."""
    found, best = {}, engine.ledger.best
    for experiment in engine.scoring.series:
        own_name = name.removeprefix(f"{experiment}: ") if experiment else name
        observed = dict(zip(engine.scoring.series[experiment], engine.scoring.wanted[experiment]))
        wanted = observed.get(own_name) or WantedOutput(Source(name=own_name))
        if best and _named_reading(engine, best, experiment, wanted) is not None:
            found[experiment] = wanted
    return found


def _refuse_new_labels(first: Reading, reading: Reading) -> None:
    for own, other in zip(first.keys, reading.keys):
        if own.dtype.kind == other.dtype.kind == "U" and len(new := np.setdiff1d(other, own)):
            raise InvalidValue(f"Only some runs of the prediction give {listing(new)}. Return the same labels in each.")


def _as_it_is(output: Any) -> Any:
    return output


def _reading(output: Any) -> Reading:
    found = read_returned(output, "A prediction")
    is_array = isinstance(output, np.ndarray | list) and not found.keys
    if is_array and not (isinstance(output, list) and any(isinstance(part, Reading) for part in output)):
        return found._replace(shape=np.shape(output))
    return found


def _or_failure(function: Callable[[Any], np.ndarray], given: Any) -> np.ndarray | RunFailed:
    try:
        values = function(given)
    except RunFailed as error:
        return error
    return values if np.isfinite(values).any() else RunFailed("it is not finite")


def of_the_model(misfit: Misfit, loop: Loop, points: np.ndarray, setting: Setting) -> list[np.ndarray | None]:
    """The calibration's own predictions at these points, from runs that are not stored. None where one fails."""
    by_experiment = [_of_experiment(misfit, name, loop, points, setting) for name in misfit.observations.by_experiment]
    found: list[np.ndarray | None] = []
    for parts in zip(*by_experiment):
        has_failed = any(isinstance(part, RunFailed) for part in parts)
        found.append(None if has_failed else np.concatenate(parts))
    return found


def _of_experiment(misfit: Misfit, name: str, loop: Loop, points: np.ndarray, setting: Setting) -> list[Any]:
    """For each point, the predictions or a `RunFailed`."""
    observed, driver = misfit.returned.by_experiment[name], loop.driver.for_loop(None)
    driver.check_names(setting.space, list(misfit.experiments.values()))
    key_columns = [list(member.data.observed.names) for member in observed.members]
    convert = functools.partial(_predictions, observed, misfit.observations.by_experiment[name])
    to_read = ToRead(name, convert, key_columns, observed_names=observed.names)
    work = driver.work(to_read)
    found: list[Any] = [None] * len(points)

    def keep(row: int, output: Any) -> None:
        found[row] = _or_failure(work.read, output) if work.read and not isinstance(output, RunFailed) else output

    conditions, seed = misfit.experiments.get(name), setting.seed_for_predictions
    loop.map(driver, work.job, [driver.arguments(setting.space, point, conditions, seed) for point in points], keep)
    return found


def _predictions(returned: Observations, fitted: Observations, output: Any) -> np.ndarray:
    return fitted.predictions(returned.read(output.output if isinstance(output, Extras) else output).readings)
