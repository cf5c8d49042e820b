"""The files that a run leaves: the best parameters as PEST writes them, and an ensemble as PESTPP-IES does."""

import csv
import logging
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import stochopt as so

from .control import Control
from .model import Rescoring, StoredOutputs
from .parameters import write_par
from .paths import spelling
from .text import listing

log = logging.getLogger("stochopt")
_KINDS = ("par", "obs")


@dataclass(frozen=True)
class AnswerWriter:
    path: Path  # of the control file
    control: Control
    rescoring: Rescoring

    def __call__(self, result: so.Result) -> None:
        control = self.control
        write_par(self.path.with_suffix(".par"), f"{control.precision} {control.point}", control.parameters, result.x)
        if isinstance(result, so.Fit) and result.ensemble is not None:
            self._write_ensembles(result)

    def _write_ensembles(self, fit: so.Fit) -> None:
        draws, members = fit.member_runs(prior=True), fit.member_runs()
        by_iteration = {0: draws}
        if {trial.id for trial, _ in members} - {trial.id for trial, _ in draws}:
            # Members move at their own pace, so the number is how many steps the runs come to for each.
            by_iteration[max(1, round(fit.nfev / len(members)) - 1)] = members
        stem = self._stem(by_iteration)
        parameters, observations = self.control.parameters, [term.name for term in self.control.observations]
        written = []
        for iteration, runs in by_iteration.items():
            of_parameters, of_observations = (self.path.with_name(f"{stem}.{iteration}.{kind}.csv") for kind in _KINDS)
            _write_table(of_parameters, parameters, (self._parameter_row(trial) for trial, _ in runs))
            _write_table(of_observations, observations, (self._observation_row(*run) for run in runs))
            written += [of_parameters.name, of_observations.name]
        log.warning("The ensemble is written to %s.", listing(written))

    def _stem(self, iterations: Iterable[int]) -> str:
        """The case's own, unless that would overwrite an input, such as an earlier ensemble that is now the prior."""
        root, stem = self.path.parent, self.path.stem
        inputs = {os.path.realpath(root / spelling(root, name)).lower() for name in self.control.ensemble.files}
        endings = [f".{iteration}.{kind}.csv" for iteration in iterations for kind in _KINDS]
        while any(os.path.realpath(root / (stem + ending)).lower() in inputs for ending in endings):
            stem += ".stochopt"
        return stem

    def _parameter_row(self, trial: so.Trial) -> list[float]:
        x = trial.x
        return [trial.id, *(parameter.value(x) for parameter in self.control.parameters.values())]

    def _observation_row(self, trial: so.Trial, outputs: StoredOutputs) -> list[float]:
        """A run that was given to `tell` has only the groups that are fitted."""
        simulated = self.rescoring.simulated_or_nothing(outputs)
        return [trial.id, *(float(simulated.get(term.name, math.nan)) for term in self.control.observations)]


def _write_table(path: Path, names: Iterable[str], rows: Iterable[Sequence[float]]) -> None:
    # A reader never sees half a file, even when two loops finish together.
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    with draft.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["real_name", *names])
        writer.writerows(rows)
    draft.replace(path)
