"""How a study turns what an objective returns into a result, and a stored run into one again."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.checks import as_number
from ..core.conditions import Conditions
from ..core.errors import InvalidValue, StochoptError, listing
from ..core.fingerprints import ScoringFingerprint
from ..core.records import Records
from ..storage.runs import RunOutput, RunResult, Source
from ..tables.reading import Reading
from ..tables.returned import has_labels, is_labels_and_values, labels_of, read_returned
from .model import ModelDescription
from .request import Request, Revisions
from .sources import WantedOutput, find_output
from .trial import Outcome, StudyTrial, checked_objectives, checked_outcome, failure

if TYPE_CHECKING:
    from .context import Context
    from .tasks import ClosingTask


class Lacking(StochoptError):
    """The stored runs do not give what the problem asks of them. The message says why."""


class Scoring:
    """An objective's value, taken as it comes. A calibration has its own kind."""

    tasks: Sequence["ClosingTask"] = ()
    experiments: Mapping[str, Conditions] = {}  # with none, a trial is one run
    series: Mapping[str, Sequence[str]] = {"": [""]}  # the names of what is read from each experiment's run
    # Once the search has ended: the experiments that finished trials should still be run for.
    late_runs: "Callable[[Context], list[tuple[StudyTrial, str]]] | None" = None
    ends_itself = False  # may a loop that has no budget end when the fit is settled?
    wanted: Mapping[str, Sequence[WantedOutput]]  # for each of those, once it follows a request

    def follow(self, request: Request, model: ModelDescription, revisions: Revisions | None) -> None:
        """Learn how the study's outputs are read."""
        self.wanted = {}
        for experiment, names in self.series.items():
            outputs = request.outputs.get(experiment, {})
            first_outputs = request.first_outputs.get(experiment) or request.first_outputs.get("", {})
            told_as = {settings: name for name, settings in first_outputs.items()}
            siblings = set(names)
            self.wanted[experiment] = [
                WantedOutput(Source(outputs.get(name) or "", name, place), siblings, told_as.get(outputs.get(name)))
                for place, name in enumerate(names)
            ]

    @property
    def required(self) -> Sequence[str]:
        """The experiments that a trial's value rests on. Any other serves only to check the answer."""
        return list(self.series)

    def key_columns(self, experiment: str) -> list[list[str]]:
        """For each series: the names of its keys, by which a simulator's table may be matched to it."""
        return []

    def observed_names(self, experiment: str) -> list[str]:
        """Those under which a model may return the series and their keys."""
        return []

    def is_read_by_settings(self, experiment: str) -> bool:
        return all(wanted.source.settings for wanted in self.wanted[experiment])

    # Results as they come

    def reader(self, experiment: str) -> Callable[[Any], Any] | None:
        """What checks and arranges an output for `outcome`, perhaps in a worker."""
        return None

    def outcome(self, point: np.ndarray, output: Any) -> Outcome:
        """From a value, or from a value and its constraints."""
        if isinstance(output, tuple) and len(output) == 2 and np.ndim(output[1]) == 1:
            return checked_outcome(output[0], None, output[1])
        return checked_outcome(output if type(output) is float else as_number(output, "The objective's result"))

    def told(self, value: Any, residuals: Any, constraints: Any) -> Outcome:
        """From the arguments of `tell`."""
        return checked_outcome(value, residuals, constraints)

    def failed(self, experiment: str, reason: str, error: BaseException | None = None) -> Outcome:
        """Of one run. The `error` may hold the outputs that it gave."""
        outcome = failure(f"in {experiment}: {reason}" if experiment else reason)
        result = RunResult(experiment, failure=outcome.reason, wanted=self._settings_wanted(experiment))
        return outcome._replace(results=(result,), is_partial=bool(experiment))

    def results_behind(self, outcome: Outcome, lacking: Sequence[str]) -> Sequence[RunResult]:
        """What is stored of its runs. A failure that names no experiment is booked to all that are `lacking`."""
        if outcome.results:
            return outcome.results
        if outcome.value is None:
            return [RunResult(name, failure=outcome.reason, wanted=self._settings_wanted(name)) for name in lacking]
        values = np.array([outcome.value]) if outcome.objectives is None else outcome.objectives
        outputs = [
            RunOutput(stored_source(wanted.source), Reading(values[place : place + 1]))
            for place, wanted in enumerate(self.wanted[""])
        ]
        return [RunResult("", tuple(outputs), outcome.residuals, outcome.constraints)]

    def _settings_wanted(self, experiment: str) -> tuple[Source, ...]:
        return tuple(stored_source(wanted.source) for wanted in self.wanted[experiment] if wanted.source.settings)

    # Results from stored runs

    def still_wants(self, experiment: str, sources: Sequence[Source]) -> bool:
        """A run that failed may have failed in reading any of these."""
        return set(sources) <= set(self._settings_wanted(experiment))

    def read_stored(self, experiment: str, point: np.ndarray, results: Sequence[RunResult]) -> Outcome:
        """One experiment's part of a trial, from runs that have its key. Raises `Lacking`."""
        for result in results:
            found = [find_output(wanted, result.outputs) for wanted in self.wanted[experiment]]
            values = [output.reading.values for output in found if output]
            is_whole = len(values) == len(found) and all(len(each) == 1 and np.isrealobj(each) for each in values)
            if is_whole:
                return self._from_values(np.concatenate(values), result)
        raise Lacking("another output is now read" if results else "they had other values or another seed")

    def _from_values(self, values: np.ndarray, result: RunResult) -> Outcome:
        return checked_outcome(float(values[0]), result.residuals, result.constraints)

    def combined(self, point: np.ndarray, parts: Mapping[str, Outcome]) -> Outcome:
        """From the part of every experiment."""
        return parts[""]

    # What the values mean

    def weighed(self, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals, so that near the first their sums of squares change as the value does."""
        return rows

    def chi_square(self, best: StudyTrial) -> float:
        """The change in value that is 1 in chi-square, near this run. 0 where there is no such thing."""
        return 0.0

    def leaves_only_noise(self, best: StudyTrial) -> bool:
        """Is this fit so good that no other can be much better?"""
        return False

    def fingerprint(self) -> ScoringFingerprint | None:
        return None

    def label(self) -> str | None:
        """A digest of what `observations` gives."""
        return None

    def observations(self) -> Records | None:
        """What must be stored to score outputs again."""
        return None

    def in_words(self, best: StudyTrial | None) -> str:
        if best is None:
            return "no result yet"
        return f"best {best.value:.7g} (infeasible)" if best.violation else f"best {best.value:.7g}"


def stored_source(source: Source) -> Source:
    """What a simulator reads is stored without any name that the user chose."""
    return Source(source.settings, keys=source.keys) if source.settings else source


class ByObjectives(Scoring):
    def __init__(self, signs: Mapping[str, float]) -> None:
        self._signs = signs
        self.series = {"": list(signs)}
        self._first_labels: list[str] = []  # of a pandas series, where the objectives have no names to match them to

    def outcome(self, point: np.ndarray, output: Any) -> Outcome:
        """From the objectives, or from them and the constraints."""
        is_pair = isinstance(output, tuple) and len(output) == 2 and not np.isscalar(output[0])
        if is_pair and not is_labels_and_values(output):
            return self.told(output[0], None, output[1])
        return self.told(output, None, None)

    def told(self, value: Any, residuals: Any, constraints: Any) -> Outcome:
        if residuals is not None:
            raise InvalidValue("A study of several objectives takes no residuals.")
        return checked_objectives(self._in_order(value), self._signs, constraints)

    def _from_values(self, values: np.ndarray, result: RunResult) -> Outcome:
        return checked_objectives(values, self._signs, result.constraints)

    def _in_order(self, given: Any) -> Any:
        """By their labels, if they have any."""
        if isinstance(given, float) or (isinstance(given, tuple) and not is_labels_and_values(given)):
            return given
        reading = read_returned(given, "The objectives")
        if not has_labels(reading):
            return reading.values
        labels, names = labels_of(reading), list(self._signs)
        if reading.is_wide and len(set(reading.keys[0])) == len(labels):  # a table's one row needs no label
            labels = reading.keys[0].tolist()
        if sorted(labels) == sorted(names):
            return reading.values[[labels.index(name) for name in names]]
        are_unnamed = names == [f"f{number}" for number in range(1, len(names) + 1)]
        if not are_unnamed:
            raise InvalidValue(f"The objectives are {listing(names)}, but the result has {listing(labels)}.")
        # Directions in a list follow a series' order, as they follow a list's. So that order must hold.
        is_series = not (reading.is_wide or isinstance(given, tuple))
        self._first_labels = self._first_labels or labels
        if is_series and labels == self._first_labels:
            return reading.values
        raise InvalidValue(
            f"The result has the labels {listing(labels)}, and nothing says which direction belongs to each. "
            f'Give the directions by name, such as {{"{labels[0]}": "minimize", ...}}.'
        )

    def in_words(self, best: StudyTrial | None) -> str:
        return f"{len(self._signs)} objectives"
