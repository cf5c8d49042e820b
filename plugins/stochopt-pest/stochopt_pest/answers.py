"""The files that a run leaves: the best parameters as PEST writes them, and an ensemble as PESTPP-IES does."""

import csv
import logging
import math
import os
import re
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
_TABLES = ("par", "obs")  # as in the names case.0.par.csv and case.0.obs.csv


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
        """Write a table of parameters and one of observations, for the prior's draws and for the last members."""
        runs_by_iteration = _runs_by_iteration(fit)
        stem = self._stem(runs_by_iteration)
        observation_names = [term.name for term in self.control.observations]
        written = []
        for iteration, runs in runs_by_iteration.items():
            par_file, obs_file = (self.path.with_name(f"{stem}.{iteration}.{table}.csv") for table in _TABLES)
            _write_table(par_file, self.control.parameters, (self._parameter_row(trial) for trial, _ in runs))
            _write_table(obs_file, observation_names, (self._observation_row(*run) for run in runs))
            written += [par_file.name, obs_file.name]
        log.warning("The ensemble is written to %s.", listing(written))
        if earlier := [name for name in self._tables_beside(stem) if name not in written]:
            log.warning("These tables are from earlier runs, whatever their numbers: %s.", listing(earlier))

    def _tables_beside(self, stem: str) -> list[str]:
        pattern = re.compile(rf"{re.escape(stem)}\.\d+\.({'|'.join(_TABLES)})\.csv")
        return sorted(file.name for file in self.path.parent.iterdir() if pattern.fullmatch(file.name))

    def _stem(self, iterations: Iterable[int]) -> str:
        """What the tables' names begin with: the control file's stem, lengthened if a table would overwrite an input.

        Such an input may be an earlier ensemble that is now the prior.
        """
        root, stem = self.path.parent, self.path.stem
        inputs = {os.path.realpath(root / spelling(root, name)).lower() for name in self.control.ensemble.files}
        endings = [f".{iteration}.{table}.csv" for iteration in iterations for table in _TABLES]
        while any(os.path.realpath(root / (stem + ending)).lower() in inputs for ending in endings):
            stem += ".stochopt"
        return stem

    def _parameter_row(self, trial: so.Trial) -> list[float]:
        x = trial.x
        return [trial.id, *(parameter.value(x) for parameter in self.control.parameters.values())]

    def _observation_row(self, trial: so.Trial, outputs: StoredOutputs) -> list[float]:
        """The trial's id and simulated values. A run that was given to `tell` has NaN in the groups not fitted."""
        simulated = self.rescoring.simulated_or_nothing(outputs)
        return [trial.id, *(float(simulated.get(term.name, math.nan)) for term in self.control.observations)]


def _runs_by_iteration(fit: so.Fit) -> dict[int, Sequence[tuple[so.Trial, StoredOutputs]]]:
    """The runs of the prior's draws as iteration 0, and those of the members as a later one if any has moved."""
    draws, members = fit.member_runs(prior=True), fit.member_runs()
    draw_ids = {trial.id for trial, _ in draws}
    if all(trial.id in draw_ids for trial, _ in members):
        return {0: draws}
    # Members move at their own pace, so the iteration is the mean number of runs that each has had since its first.
    last_iteration = max(1, round(fit.nfev / len(members)) - 1)
    return {0: draws, last_iteration: members}


def _write_table(path: Path, names: Iterable[str], rows: Iterable[Sequence[float]]) -> None:
    # A reader never sees half a file, even when two loops finish together.
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    with draft.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["real_name", *names])
        writer.writerows(rows)
    draft.replace(path)
