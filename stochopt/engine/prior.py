"""The prior of an ensemble: each field's own, the priors that were stated, and the bounds for the rest."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.descriptions import digest
from ..core.ensembles import EnsembleSetup, ordinary_axes
from ..core.errors import InvalidValue, listing, unknown
from ..core.fields import Cells, NormalPrior
from ..core.space import Space
from ..numerics import correlations
from ..numerics.arrays import TINY
from ..numerics.truncation import FURTHEST, Truncation
from .domain import Domain

_DEVIATIONS_BETWEEN_BOUNDS = 4  # as PEST++ takes them
_MOST_BLOCKS = 24  # each costs a matrix of the runs' products, and needs runs to show how much it matters


class _JointPrior(NamedTuple):
    """Parameters that have one prior together: the cells of a field, or ordinary ones that a case's files list."""

    axes: np.ndarray
    cells: Cells


class StudyPrior:
    """The `Prior` of a study. `stated` has the mean and the standard deviation of some parameters, in their units.

    The prior is made of independent parts: one for each joint prior, and one for all the other parameters.
    """

    def __init__(
        self, domain: Domain, x0: np.ndarray | None, stated: Mapping[str, tuple[float, float]], setup: EnsembleSetup
    ) -> None:
        space = domain.space
        _refuse_whole_numbers(space)
        self._domain = domain
        axis_of = ordinary_axes(space)
        stated_by_axis = {axis_of[name]: prior for name, prior in stated.items() if name in axis_of}
        joint_priors = _joint_priors(space, setup, axis_of)
        _refuse_second_priors(stated, setup)

        # The prior of a log parameter is normal in its logarithm, but a stated prior is normal in the parameter itself.
        is_log = space.log.copy()
        is_log[list(stated_by_axis)] = False
        self._is_log_in_search_only = domain.log & ~is_log

        # The bounds give each parameter a mean and a standard deviation, unless a stated or a joint prior does.
        with np.errstate(all="ignore"):
            ends = np.where(is_log, np.log([space.low, space.high]), [space.low, space.high])
            start = np.full(space.k, np.nan)
            if x0 is not None:
                start = np.where(is_log, np.log(x0), x0)
            self._mean, self._std = _from_bounds(ends, start, space.scale)
        for axis, (mean, std) in stated_by_axis.items():
            self._mean[axis], self._std[axis] = mean, std
        self._parts = [(axes, cells.prior) for axes, cells in joint_priors]
        for axes, prior in self._parts:
            self._mean[axes], self._std[axes] = prior.mean, prior.std
        _refuse_unknown(space, ~np.isfinite(self._mean + self._std))
        self._parts += self._independent_rest()

        self._correlation = correlations.joined([(axes, prior.correlation) for axes, prior in self._parts])
        self._unit = np.where(self._std > 0, self._std, 1.0)  # a cell that the prior holds constant stays at 0
        self.bounds = (ends - self._mean) / self._unit
        self._truncations = self._truncated(list(stated_by_axis))
        for axis in self._truncations:
            self.bounds[:, axis] = -FURTHEST, FURTHEST
        self.blocks = _blocks(space, setup.groups)
        self.digest = _digest_of(self._mean, self._std, joint_priors)

    def _truncated(self, stated_axes: list[int]) -> dict[int, Truncation]:
        """By axis, for each stated prior that reaches a bound.

        Such a prior can lie mostly beyond a bound, where clipping its draws would leave them no spread. So its standard
        coordinate is mapped into the bounds, quantile by quantile.
        """
        space, truncations = self._domain.space, {}
        for axis in stated_axes:
            low, high = self.bounds[:, axis].tolist()
            if low > FURTHEST or high < -FURTHEST:
                raise InvalidValue(
                    f"The prior of {space.free[axis]!r} lies far outside its bounds. Change one of them."
                )
            if low > -FURTHEST or high < FURTHEST:
                truncations[axis] = Truncation(low, high)
        return truncations

    def _independent_rest(self) -> list[tuple[np.ndarray, NormalPrior]]:
        """One more part, for the parameters that no joint prior covers. The list is empty if there are none."""
        is_left = np.ones(len(self._mean), dtype=bool)
        for axes, _ in self._parts:
            is_left[axes] = False
        axes = np.flatnonzero(is_left)
        if not len(axes):
            return []
        return [(axes, NormalPrior(self._mean[axes], self._std[axes], correlations.independent(len(axes))))]

    def draw(self, number: int, rng: np.random.Generator) -> np.ndarray:
        standard = np.empty(len(self._mean))
        for axes, prior in self._parts:
            if prior.draws is not None and number < len(prior.draws):
                standard[axes] = (prior.draws[number] - prior.mean) / self._unit[axes]
            else:
                normals = rng.standard_normal((1, prior.correlation.rank))
                standard[axes] = prior.correlation.colour(normals)[0]
        return np.where(self._std > 0, standard, 0.0)

    def correlate(self, vectors: np.ndarray, without: Sequence[int] = ()) -> np.ndarray:
        product = self._correlation.correlate(vectors)
        for axes, prior in self._parts:
            if prior.draws is None:
                continue
            # The sample correlation of n draws is Σ aᵀ a / (n - 1), over their standardised anomalies a.
            # So draws are left out by taking their terms from the sum, and their count from the divisor.
            left_out = [number for number in without if number < len(prior.draws)]
            divisor = len(prior.draws) - 1
            if 0 < len(left_out) < divisor:
                anomalies = (prior.draws[left_out] - prior.mean) / self._unit[axes]
                sum_of_all = divisor * product[:, axes]
                sum_of_left_out = (vectors[:, axes] @ anomalies.T) @ anomalies
                product[:, axes] = (sum_of_all - sum_of_left_out) / (divisor - len(left_out))
        product[:, self._std == 0] = 0.0
        return product

    def to_standard(self, z: np.ndarray) -> np.ndarray:
        if self._is_log_in_search_only.any():
            z = np.where(self._is_log_in_search_only, self._domain.to_points(z), z)
        standard = (z - self._mean) / self._unit
        for axis, truncation in self._truncations.items():
            standard[..., axis] = np.vectorize(truncation.whole)(standard[..., axis])
        return standard

    def to_search(self, standard: np.ndarray) -> np.ndarray:
        standard = np.array(standard, dtype=float)
        for axis, truncation in self._truncations.items():
            standard[..., axis] = np.vectorize(truncation.inside)(standard[..., axis])
        values = self._mean + self._std * standard
        if not self._is_log_in_search_only.any():
            return values
        # Rounding can take a value to 0 or below, where the search could take no logarithm.
        space = self._domain.space
        low = np.where(space.log, np.maximum(space.low, TINY), space.low)
        logarithms = self._domain.to_search(np.clip(values, low, space.high))
        return np.where(self._is_log_in_search_only, logarithms, values)


def _from_bounds(ends: np.ndarray, start: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's prior mean and standard deviation, from its bounds `ends` (2, k).

    The mean is the start, or else the middle of the bounds. A parameter that lacks a bound needs a start, and its
    `scale` is its standard deviation. What cannot be had is NaN.
    """
    low, high = ends
    is_bounded = np.isfinite(high - low)
    middle = np.where(is_bounded, low / 2 + high / 2, np.nan)
    mean = np.where(np.isnan(start), middle, start)
    std = np.where(is_bounded, (high - low) / _DEVIATIONS_BETWEEN_BOUNDS, scale)
    return mean, std


def _joint_priors(space: Space, setup: EnsembleSetup, axis_of: Mapping[str, int]) -> list[_JointPrior]:
    """The priors of the space's fields, and then those that the case gives to ordinary parameters."""
    priors = [_JointPrior(np.arange(space.k)[field.axes], field.cells) for field in space.fields.values()]
    for names, field in setup.priors.items():
        cells = Cells(field, f"prior of {listing(names)}")
        for name in names:
            if name not in axis_of:
                raise unknown("free parameter in the ensemble's prior:", name, axis_of)
        if len(names) != cells.count:
            raise InvalidValue(f"The prior of {listing(names)} has {cells.count} cells for {len(names)} parameters.")
        priors.append(_JointPrior(np.array([axis_of[name] for name in names]), cells))
    return priors


def _digest_of(mean: np.ndarray, std: np.ndarray, joint_priors: list[_JointPrior]) -> str:
    """A hash of the prior. A field's unit is only a label, and does not count."""
    # Single precision drops the last digits, in which one machine's logarithm differs from another's.
    moments = np.array([mean, std], np.float32)
    descriptions = [{**cells.description, "unit": None} for _, cells in joint_priors]
    return digest([hashlib.sha256(moments.tobytes()).hexdigest(), *descriptions])


def _blocks(space: Space, groups: Mapping[str, str]) -> np.ndarray:
    """The number of each parameter's block, (k,).

    Each field is a block, and so is each group. The other parameters are a block each if they are few, and otherwise
    share one.
    """
    group_of_axis = [groups.get(name) for name in space.free]
    for name, field in space.fields.items():
        group_of_axis[field.axes] = [f"the field {name}"] * field.cells.count
    is_room_for_each = len(set(group_of_axis)) + group_of_axis.count(None) <= _MOST_BLOCKS

    block_names = []
    for axis, group in enumerate(group_of_axis):
        if not group and is_room_for_each:
            block_names.append(f"alone {axis}")
        else:
            block_names.append(f"group {group}")
    distinct_names, blocks = np.unique(block_names, return_inverse=True)
    if len(distinct_names) <= _MOST_BLOCKS:
        return blocks
    # Too many groups are joined with their neighbours in the alphabet, which are often of one kind.
    return blocks * _MOST_BLOCKS // len(distinct_names)


def _refuse_whole_numbers(space: Space) -> None:
    if space.discrete.any():
        names = [repr(space.free[axis]) for axis in np.flatnonzero(space.discrete)]
        raise InvalidValue(
            f"An ensemble moves real parameters, and cannot vary the integer or choice {listing(names)}. "
            "Fix each at one value."
        )


def _refuse_second_priors(stated: Mapping[str, tuple[float, float]], setup: EnsembleSetup) -> None:
    counts = Counter(name for names in setup.priors for name in names)
    repeated = [repr(name) for name, count in counts.items() if count > 1]
    if repeated:
        raise InvalidValue(f"The case's priors for the ensemble name {listing(repeated)} more than once.")
    twice = [repr(name) for name in counts if name in stated]
    if twice:
        raise InvalidValue(
            f"The case already gives the ensemble a prior for {listing(twice)}. "
            "Leave that out of `priors`, or change the prior in the case's own files."
        )


def _refuse_unknown(space: Space, is_unknown: np.ndarray) -> None:
    if is_unknown.any():
        names = [repr(space.free[axis]) for axis in np.flatnonzero(is_unknown)]
        raise InvalidValue(
            f"An ensemble needs a prior for {listing(names)}. Give a prior; or both bounds; or a start, and a "
            "`scale` for its standard deviation."
        )
