"""An ensemble's runs and members as arrays. They are kept between rounds, and built again when a study is reopened."""

import numpy as np

from ...core.ensembles import typical_of
from ...core.protocols import Search
from ...numerics.smoother_runs import Ensemble, Prior, Runs
from .roster import NoiseLevel, Roster

_FIRST_ROWS = 500  # room for a usual budget, since growing a large table takes twice its memory


class Tables:
    """Turns the roster's numbers into the arrays that the smoother takes. Only new rows are worked out."""

    def __init__(self, search: Search, roster: Roster) -> None:
        self._search, self._roster = search, roster
        self.prior = Prior(search.prior.correlate, search.prior.blocks, *search.prior.bounds)
        self._residual_count = self._count_residuals()

        # A row for each run. Only the first `_filled` rows hold one.
        self._run_points = np.empty((0, search.k))
        self._residuals = np.empty((0, self._residual_count))
        self._filled = 0
        # The typical fit at which those rows were whitened: the ids of its trials, and their median residuals.
        self._typical_ids: list[int] = []
        self._typical: np.ndarray | None = None

        # A row for each member, and the number of the draw that each row holds.
        self._ensemble = Ensemble(np.empty((0, search.k)), np.empty((0, self._residual_count)))
        self._draw_in_row: dict[int, int] = {}

    def _count_residuals(self) -> int:
        """How many whitened residuals a run has. At least one run must have given a result."""
        residuals_of_runs = (self._search.history.point(id).residuals for id in self._roster.run_ids)
        first = next(residuals for residuals in residuals_of_runs if residuals is not None)
        return len(self._search.noise.whitened(first))

    def runs(self, count: int, level: NoiseLevel) -> Runs:
        """The roster's first `count` runs, with the noise at this `level`. The arrays are views of the tables."""
        if level.typical_ids != self._typical_ids:
            self._typical_ids = level.typical_ids
            self._typical = typical_of([self._search.history.point(id).residuals for id in level.typical_ids])
            self._filled = 0  # every row must be whitened again
        self._make_room(count)
        while self._filled < count:
            self._fill(self._filled)
            self._filled += 1

        factors = np.ones(self._residual_count)
        for indices, factor in zip(self._search.noise.estimated, level.factors):
            factors[indices] = factor
        return Runs(self._run_points[:count], self._residuals[:count], np.array(self._roster.owners[:count]), factors)

    def _make_room(self, run_count: int) -> None:
        if run_count <= len(self._run_points):
            return
        rows = max(2 * run_count, min(self._search.budget or 0, _FIRST_ROWS))
        self._run_points = _with_rows(self._run_points[: self._filled], rows)
        self._residuals = _with_rows(self._residuals[: self._filled], rows)

    def _fill(self, row: int) -> None:
        """Write one run's point and whitened residuals into the tables. Those of a failed run are NaN."""
        search = self._search
        run = search.history.point(self._roster.run_ids[row])
        self._run_points[row] = search.prior.to_standard(run.x)
        if run.residuals is None or run.violation:
            self._residuals[row] = np.nan
        else:
            self._residuals[row] = search.noise.whitened(run.residuals, self._typical)

    def ensemble(self) -> Ensemble:
        """The draw and the perturbation of each of the roster's present members."""
        roster = self._roster
        count = len(roster.members)
        draws, perturbations = self._ensemble
        if count > len(draws):
            self._ensemble = Ensemble(_with_rows(draws, count), _with_rows(perturbations, count))
        for row, member in enumerate(roster.members):
            if self._draw_in_row.get(row) != member.draw:  # the member is new, or has replaced one that failed
                self._draw_in_row[row] = member.draw
                self._ensemble.draws[row] = roster.draw_of(row, self._search)
                self._ensemble.perturbations[row] = roster.perturbation_of(row, self._residual_count)
        return self._ensemble


def _with_rows(table: np.ndarray, rows: int) -> np.ndarray:
    """A copy of the table, lengthened to this many rows. The new rows take no memory until they are filled."""
    larger = np.empty((rows, table.shape[1]))
    larger[: len(table)] = table
    return larger
