"""An ensemble's runs and members as arrays. They are kept between rounds, and built again when a study is reopened."""

import numpy as np

from ...core.ensembles import typical_of
from ...core.protocols import Search
from ...numerics.smoother_runs import Ensemble, Prior, Runs
from .roster import NoiseLevel, Roster

_FIRST_ROWS = 500  # room for a usual budget, since growing a large table takes twice its memory


class Tables:
    def __init__(self, search: Search, roster: Roster) -> None:
        self._search, self._roster = search, roster
        self.prior = Prior(search.prior.correlate, search.prior.blocks, *search.prior.bounds)
        self._size = self._count_residuals()
        self._run_points, self._residuals = np.empty((0, search.k)), np.empty((0, self._size))
        self._filled = 0  # so many of those rows
        self._typical_ids: list[int] = []  # as they were when those rows were whitened
        self._typical: np.ndarray | None = None
        self._draw_numbers: list[int] = []
        self._ensemble = Ensemble(np.empty((0, search.k)), np.empty((0, self._size)))

    def _count_residuals(self) -> int:
        """Some run must have given a result."""
        each = (self._search.history.point(id).residuals for id in self._roster.run_ids)
        return len(self._search.noise.whitened(next(row for row in each if row is not None)))

    def runs(self, count: int, level: NoiseLevel) -> Runs:
        """The first so many of the roster's."""
        search = self._search
        if level.typical_ids != self._typical_ids:
            self._typical_ids, self._filled = level.typical_ids, 0
            self._typical = typical_of([search.history.point(id).residuals for id in level.typical_ids])
        if count > len(self._run_points):
            rows = max(2 * count, min(search.budget or 0, _FIRST_ROWS))
            self._run_points = _with_rows(self._run_points[: self._filled], rows)
            self._residuals = _with_rows(self._residuals[: self._filled], rows)
        for row in range(self._filled, count):
            run = search.history.point(self._roster.run_ids[row])
            self._run_points[row] = search.prior.to_standard(run.x)
            if run.residuals is None or run.violation:
                self._residuals[row] = np.nan
            else:
                self._residuals[row] = search.noise.whitened(run.residuals, self._typical)
        self._filled = max(self._filled, count)

        noise = np.ones(self._size)
        for group, factor in zip(search.noise.estimated, level.factors):
            noise[group] = factor
        return Runs(self._run_points[:count], self._residuals[:count], np.array(self._roster.owners[:count]), noise)

    def ensemble(self) -> Ensemble:
        roster, known = self._roster, self._draw_numbers
        count = len(roster.members)
        if count > len(known):
            self._ensemble = Ensemble(*(_with_rows(table, count) for table in self._ensemble))
            known += [-1] * (count - len(known))
        for number, member in enumerate(roster.members):
            if known[number] != member.draw:
                known[number] = member.draw
                self._ensemble.draws[number] = roster.draw_of(number, self._search)
                perturbation = roster.generator(member.draw, purpose=1).standard_normal(self._size)
                self._ensemble.perturbations[number] = perturbation
        return self._ensemble


def _with_rows(table: np.ndarray, rows: int) -> np.ndarray:
    """The new rows take no memory until they are filled."""
    larger = np.empty((rows, table.shape[1]))
    larger[: len(table)] = table
    return larger
