"""The prior of an ensemble: each field's own, the priors that were stated, and the bounds for the rest."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.descriptions import digest
from ..core.ensembles import EnsembleSetup, ordinary_axes
from ..core.errors import InvalidValue, listing, unknown
from ..core.fields import Cells, NormalPrior
from ..core.space import Space
from ..numerics import correlations
from ..numerics.arrays import TINY
from .domain import Domain

_DEVIATIONS_BETWEEN_BOUNDS = 4  # as PEST++ takes them
_MOST_BLOCKS = 24  # each costs a matrix of the runs' products, and needs runs to show how much it matters


class StudyPrior:
    """The `Prior` of a study. `stated` has the mean and the standard deviation of some parameters, in their units."""

    def __init__(
        self, domain: Domain, x0: np.ndarray | None, stated: Mapping[str, tuple[float, float]], setup: EnsembleSetup
    ) -> None:
        space = domain.space
        _refuse_whole_numbers(space)
        self._domain = domain
        axis_of = ordinary_axes(space)
        stated_by_axis = {axis_of[name]: prior for name, prior in stated.items() if name in axis_of}
        joint = [(np.arange(space.k)[field.axes], field.cells) for field in space.fields.values()]
        joint += [
            _placed(names, Cells(field, f"prior of {listing(names)}"), axis_of) for names, field in setup.priors.items()
        ]

        is_log = space.log.copy()
        is_log[list(stated_by_axis)] = False  # a stated prior is normal in the parameter's own unit
        self._is_log_in_search_only = domain.log & ~is_log
        with np.errstate(all="ignore"):
            ends = np.where(is_log, np.log([space.low, space.high]), [space.low, space.high])
            start = np.full(space.k, np.nan) if x0 is None else np.where(is_log, np.log(x0), x0)
            self._mean, self._std = _from_bounds(ends, start, space.scale)
        for axis, (mean, std) in stated_by_axis.items():
            self._mean[axis], self._std[axis] = mean, std
        self._parts = [(axes, cells.prior) for axes, cells in joint]
        for axes, prior in self._parts:
            self._mean[axes], self._std[axes] = prior.mean, prior.std
        _refuse_unknown(space, ~np.isfinite(self._mean + self._std))
        self._parts += self._independent_rest()

        self._correlation = correlations.joined([(axes, prior.correlation) for axes, prior in self._parts])
        self._unit = np.where(self._std > 0, self._std, 1.0)  # a cell that the prior holds constant stays at 0
        self.bounds = (ends - self._mean) / self._unit
        self.blocks = _blocks(space, setup.groups)
        # Not to the last digit, in which one machine's logarithm differs from another's.
        moments = hashlib.sha256(np.array([self._mean, self._std], np.float32).tobytes()).hexdigest()
        self.digest = digest([moments, *({**cells.description, "unit": None} for _, cells in joint)])

    def _independent_rest(self) -> list[tuple[np.ndarray, NormalPrior]]:
        """The parameters that no joint prior covers, if there are any."""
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
                standard[axes] = prior.correlation.colour(rng.standard_normal((1, prior.correlation.rank)))[0]
        return np.where(self._std > 0, standard, 0.0)

    def correlate(self, vectors: np.ndarray, without: Sequence[int] = ()) -> np.ndarray:
        product = self._correlation.correlate(vectors)
        for axes, prior in self._parts:
            if prior.draws is None:
                continue
            own = [number for number in without if number < len(prior.draws)]
            freedom = len(prior.draws) - 1
            if 0 < len(own) < freedom:
                anomalies = (prior.draws[own] - prior.mean) / self._unit[axes]
                of_the_others = freedom * product[:, axes] - (vectors[:, axes] @ anomalies.T) @ anomalies
                product[:, axes] = of_the_others / (freedom - len(own))
        product[:, self._std == 0] = 0.0
        return product

    def to_standard(self, z: np.ndarray) -> np.ndarray:
        if self._is_log_in_search_only.any():
            z = np.where(self._is_log_in_search_only, self._domain.to_points(z), z)
        return (z - self._mean) / self._unit

    def to_search(self, standard: np.ndarray) -> np.ndarray:
        values = self._mean + self._std * standard
        if not self._is_log_in_search_only.any():
            return values
        # A normal prior reaches below 0, where the search could take no logarithm.
        space = self._domain.space
        low = np.where(space.log, np.maximum(space.low, TINY), space.low)
        logarithms = self._domain.to_search(np.clip(values, low, space.high))
        return np.where(self._is_log_in_search_only, logarithms, values)


def _from_bounds(ends: np.ndarray, start: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation. Without both bounds they need a start and a scale, or else are NaN."""
    low, high = ends
    is_bounded = np.isfinite(high - low)
    middle = np.where(is_bounded, low / 2 + high / 2, np.nan)
    mean = np.where(np.isnan(start), middle, start)
    std = np.where(is_bounded, (high - low) / _DEVIATIONS_BETWEEN_BOUNDS, scale)
    return mean, std


def _placed(names: tuple[str, ...], cells: Cells, axis_of: Mapping[str, int]) -> tuple[np.ndarray, Cells]:
    for name in names:
        if name not in axis_of:
            raise unknown("free parameter in the ensemble's prior:", name, axis_of)
    if len(names) != cells.count:
        raise InvalidValue(f"The prior of {listing(names)} has {cells.count} cells for {len(names)} parameters.")
    return np.array([axis_of[name] for name in names]), cells


def _blocks(space: Space, groups: Mapping[str, str]) -> np.ndarray:
    """One for each field and each group. Other parameters have one each if they are few, and else share one."""
    labels = [groups.get(name) for name in space.free]
    for name, field in space.fields.items():
        labels[field.axes] = [f"the field {name}"] * field.cells.count
    are_few = len(set(labels)) + labels.count(None) <= _MOST_BLOCKS
    texts = [f"group {label}" if label or not are_few else f"alone {axis}" for axis, label in enumerate(labels)]
    _, blocks = np.unique(texts, return_inverse=True)
    # Groups beyond the limit are joined with their neighbours in the alphabet, which are often of one kind.
    count = blocks.max() + 1
    return blocks * min(count, _MOST_BLOCKS) // count


def _refuse_whole_numbers(space: Space) -> None:
    if space.discrete.any():
        names = [repr(space.free[axis]) for axis in np.flatnonzero(space.discrete)]
        raise InvalidValue(
            f"An ensemble moves real parameters, and cannot vary the integer or choice {listing(names)}. "
            "Fix each at one value."
        )


def _refuse_unknown(space: Space, is_unknown: np.ndarray) -> None:
    if is_unknown.any():
        names = [repr(space.free[axis]) for axis in np.flatnonzero(is_unknown)]
        raise InvalidValue(
            f"An ensemble needs a prior for {listing(names)}. Give a prior; or both bounds; or a start, and a "
            "`scale` for its standard deviation."
        )
