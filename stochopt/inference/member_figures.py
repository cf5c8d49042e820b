"""What the members of an ensemble say of each parameter, beside what its prior said."""

from typing import NamedTuple

import numpy as np

from ..core import abridging
from ..core.fields import Cells
from ..core.space import Space
from ..engine.members import Members
from ..engine.result import ResultData
from ..numerics.arrays import TINY


class Moments(NamedTuple):
    """The mean and standard deviation (k,) of each free parameter, or of its logarithm if it is on a log scale."""

    mean: np.ndarray
    std: np.ndarray


class FieldFigures(NamedTuple):
    """The members' mean and standard deviation in each cell of one field."""

    name: str
    cells: Cells
    mean: np.ndarray  # as in `Moments`
    std: np.ndarray
    kept: float  # the cells' mean standard deviation over that of the prior's draws, or NaN

    def natural(self, values: np.ndarray) -> np.ndarray:
        """Convert values from the scale of `mean`, which may be logarithmic, to the field's own unit."""
        return np.exp(values) if self.cells.log else values

    @property
    def mean_title(self) -> str:
        return f"geometric mean of {self.name}" if self.cells.log else f"mean of {self.name}"

    @property
    def std_title(self) -> str:
        return f"std. deviation of ln {self.name}" if self.cells.log else f"std. deviation of {self.name}"


class MemberFigures:
    """Compares the members with the draws from the prior that were run.

    points, prior_points: a row for each member, and for each of those draws.
    kept: for each free parameter, the members' standard deviation as a share of the draws'.
    moved: for each free parameter, how far its mean has moved, in standard deviations of the draws.
    """

    def __init__(self, basis: ResultData, members: Members) -> None:
        self.space = space = basis.setting.space
        self.points = np.array([basis.trials[id].point for id in members.ids])
        self.prior_points = np.array([basis.trials[id].point for id in members.prior_ids]).reshape(-1, space.k)
        self._posterior, self._prior = _moments(self.points, space), _moments(self.prior_points, space)
        prior_std = np.where(self._prior.std > 0, self._prior.std, np.nan)
        self.kept = self._posterior.std / prior_std
        self.moved = (self._posterior.mean - self._prior.mean) / prior_std

    @property
    def fields(self) -> list[FieldFigures]:
        figures = []
        for name, (cells, _, axes) in self.space.fields.items():
            std, prior_std = self._posterior.std[axes], self._prior.std[axes].mean()
            kept = float(std.mean() / prior_std) if prior_std > 0 else np.nan
            figures.append(FieldFigures(name, cells, self._posterior.mean[axes], std, kept))
        return figures

    def listed_names(self) -> list[str]:
        """The ordinary parameters to show: all, or if they are too many, those that the data have told most about."""
        space = self.space
        names = abridging.ordinary_names(space)
        if not abridging.are_too_many(space):
            return names
        gain_of = dict(zip(space.free, self._information_gains().tolist()))
        # A parameter that is not free has no gain, and comes last.
        most_informed_first = sorted(names, key=lambda name: -gain_of.get(name, -1.0))
        return most_informed_first[: abridging.FEW_LISTED]

    def _information_gains(self) -> np.ndarray:
        """For each free parameter, the Kullback-Leibler divergence of its posterior from its prior, both as normals."""
        kept = np.clip(self.kept, TINY, 1)  # a spread that is wider than the prior's is only chance
        return np.nan_to_num((kept**2 + self.moved**2 - 1) / 2 - np.log(kept))

    def listed_axes(self) -> dict[str, int]:
        """The axis of each free parameter among the `listed_names`, by its name."""
        axes = {name: axis for axis, name in enumerate(self.space.free)}
        return {name: axes[name] for name in self.listed_names() if name in axes}


def member_figures(basis: ResultData) -> MemberFigures | None:
    """The figures of the result's ensemble. Gives None unless it has two members or more."""
    members = basis.findings.find(Members)
    if members is None or len(members.ids) < 2:
        return None
    return MemberFigures(basis, members)


def _moments(points: np.ndarray, space: Space) -> Moments:
    if len(points) < 2:
        return Moments(np.full(space.k, np.nan), np.full(space.k, np.nan))
    on_own_scale = np.log(points, out=points.copy(), where=space.log)
    from_first = on_own_scale - on_own_scale[0]  # so that a constant's standard deviation is exactly 0
    return Moments(on_own_scale.mean(axis=0), from_first.std(axis=0, ddof=1))
