"""Predictions for held-out observations. They are read from the stored runs, and the search never sees them."""

import contextlib
from collections.abc import Sequence

import numpy as np

from ..calibration.observations import Member, Observations
from ..calibration.scoring import ByMisfit, at_todays_keys
from ..core.errors import StochoptError
from ..engine.answer import choose_answer
from ..engine.context import Context
from ..engine.ledger import Ledger
from ..engine.members import Members
from ..engine.sources import WantedOutput, find_output
from ..engine.trial import StudyTrial
from ..storage.runs import RunOutput, Source
from ..tables.reading import Reading
from .error_bars import are_slopes_wanted
from .slopes import at_answer


class HeldOutReader:
    """`data` holds every table: those that the model gives outputs for, and then any of the `case_tables`."""

    def __init__(self, scoring: ByMisfit, ledger: Ledger, case_tables: Sequence[Member] = ()) -> None:
        self._scoring, self._ledger = scoring, ledger
        returned = scoring.misfit.returned
        self.data = Observations([*returned.members, *case_tables]) if case_tables else returned
        self.mismatches: dict[str, str] = {}  # by table: why an output that was read could not be matched to it
        self._tables: dict[str, list[Member]] = {}  # those with held-out rows, by experiment
        for member in filter(self.data.has_held_out, self.data.members):
            self._tables.setdefault(member.experiment, []).append(member)

    def predictions(self, trial: StudyTrial) -> np.ndarray:
        """One for each row of `data`. It is NaN where the trial's runs give none."""
        fitted, found = self._scoring.misfit.observations, np.full(len(self.data.values), np.nan)
        of_the_fit = trial.predictions
        if of_the_fit is not None:
            for name, rows in fitted.slices.items():
                found[self.data.slices[name]] = of_the_fit[rows]
        for experiment in self._tables:
            for name, values in self._read(trial, experiment).items():
                rows = self.data.slices[name]
                found[rows] = np.where(self.data.used[rows], found[rows], values)
        return found

    def lacking(self, trial: StudyTrial) -> list[str]:
        """The experiments in which no run of the trial has read all the held-out tables."""
        return [name for name, tables in self._tables.items() if len(self._read(trial, name)) < len(tables)]

    def failure_in(self, trial: StudyTrial, experiment: str) -> str | None:
        runs = self._ledger.runs.of_experiment(trial, experiment)
        return next((run.result.failure for run in runs if run.result.failure), None)

    def _read(self, trial: StudyTrial, experiment: str) -> dict[str, np.ndarray]:
        """By the name of each table that some run has an output for."""
        found: dict[str, np.ndarray] = {}
        for run in self._ledger.runs.of_experiment(trial, experiment):
            outputs = self._scoring.outputs_of(run.result)
            for name, reading in self._readings(trial, experiment, outputs).items():
                member = next(each for each in self._tables[experiment] if each.name == name)
                try:
                    found.setdefault(name, self.data.matched(member, reading))
                except StochoptError as error:  # another run may suit it
                    self.mismatches[name] = str(error)
        return found

    def _readings(self, trial: StudyTrial, experiment: str, outputs: Sequence[RunOutput]) -> dict[str, Reading]:
        tables, readings = self._tables[experiment], {}
        if self._scoring.rescore and outputs:
            with contextlib.suppress(StochoptError):
                rescored = self._scoring.rescored(trial.point, outputs)
                every = self.data.by_experiment[experiment].read(rescored).readings
                readings = {member.name: every[member.name] for member in tables}
            return readings
        wanted = dict(zip(self._scoring.series[experiment], self._scoring.wanted[experiment]))
        for member in tables:
            output = find_output(wanted.get(member.own_name) or WantedOutput(Source(name=member.own_name)), outputs)
            if output is not None:
                with contextlib.suppress(StochoptError):  # it was given for other keys
                    scored = self.data.used_in(member) | member.data.held_out
                    readings[member.name] = at_todays_keys(output, member, scored)
        return readings


def runs_for_validation(scoring: ByMisfit, context: Context) -> list[tuple[StudyTrial, str]]:
    """The runs that validation still lacks, as a trial and an experiment for each.

    They are made only at the answer and at the trials that its intervals rest on, so an experiment that is held out is
    not paid for in every trial of the search. The answer's come first, since the others are useless if those fail.
    """
    ledger = context.ledger
    if ledger.best is None:
        return []
    reader = HeldOutReader(scoring, ledger)
    answer = choose_answer(ledger, context.budget, status="").trials
    lacking_at_the_answer = set(reader.lacking(answer[0])) if answer else set()
    wanted = [(trial, name) for trial in answer for name in reader.lacking(trial)]
    for trial in _behind_the_intervals(answer, scoring, context):
        wanted += [(trial, name) for name in reader.lacking(trial) if name not in lacking_at_the_answer]
    return [(trial, name) for trial, name in dict.fromkeys(wanted) if _may_give_more(trial, name, scoring, ledger)]


def _behind_the_intervals(answer: list[StudyTrial], scoring: ByMisfit, context: Context) -> list[StudyTrial]:
    """An ensemble's members, or else the trials that give the slopes at the answer."""
    ledger = context.ledger
    if members := ledger.findings.find(Members):
        return [ledger.trials[id] for id in members.ids]
    if not (answer and scoring.misfit.has_error_bars and are_slopes_wanted(context)):
        return []
    with np.errstate(all="ignore"):
        slopes = at_answer(scoring.misfit, context, answer[0])
    return slopes.trials if slopes else []


def _may_give_more(trial: StudyTrial, experiment: str, scoring: ByMisfit, ledger: Ledger) -> bool:
    """Not if a run that was made for today's observations has given outputs: another would give the same."""
    worked = [run for run in ledger.runs.of_experiment(trial, experiment) if run.result.outputs]
    return not ledger.runs.is_any_for(worked, observations=scoring.label())
