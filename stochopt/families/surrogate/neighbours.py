"""Which of the study's runs the surrogate learns from, and under which prior."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from ...core.protocols import Point, Search
from ...numerics import local_model
from ...numerics.local_model import AXIAL_SHARES, CUBIC_SIZES, ROUGH_LENGTHS, WARPS, Prior
from .landscape import Landscape

_RUNS_PER_AXIS, _SPARE_RUNS = 2, 6  # in a model of residuals: the slopes, and as much again for the bends
_QUADRATICS = 1.1  # a model of values has this many runs for each coefficient of a quadratic
_WHEN_NOISY = 3  # times as many runs
_WILD, _SHUNNED = 900.0, 3.0  # a run this many times worse than the base counts as this many times farther
CLEAR_OF_ROUGHNESS = 2.0  # rough lengths
_ROUND_OFF = 1e-12  # of the value: an error that stands out only because the model is otherwise exact
_OUT_OF_SIGHT = 1.001  # units along one axis, which is some thirty steps: such a run says nothing of the slopes
_APART = 0.15  # of a run's distance from the base
_MOST_RUNS = 350  # in a model of values: a full quadratic in 20 parameters, and some to spare
_MANY_RUNS = 60  # above this a fit takes long enough for the priors to take turns
_MOST_TURNS = 25


@attrs.define
class Beliefs:
    """The prior that fitted last, by its place in each list."""

    metrics: list[np.ndarray] = attrs.Factory(list)  # the first is the one in use
    cubic: int = CUBIC_SIZES.index(0.3)
    rough: int = 0
    warp: int = 0
    axial: int = 0
    blur: float = 0.0  # the length, in the metric, of a move that the roughness drowns
    ignored: list[int] = attrs.Factory(list)  # the ids of runs that the model does better without


class Neighbours(NamedTuple):
    ids: np.ndarray
    moves: np.ndarray


def runs_wanted(search: Search, base: Point) -> int:
    k, repeats = search.k, _WHEN_NOISY if search.noisy else 1
    if base.residuals is not None:
        return (_RUNS_PER_AXIS * k + _SPARE_RUNS) * repeats
    quadratic = int(_QUADRATICS * (k + 1) * (k + 2) / 2) + 2
    return max(min(quadratic * repeats, _MOST_RUNS), 3 * k)


def nearest(search: Search, base: Point, unit: np.ndarray, beliefs: Beliefs, apart: float = 0.0) -> Neighbours:
    """Runs that lie closer together than `apart`, as those of a bisection do, count as one."""
    history, count = search.history, runs_wanted(search, base)
    ids, values, moves = history.ids, history.values, (history.x - base.x) / unit
    places = moves @ beliefs.metrics[0] if beliefs.metrics else moves
    distances = np.einsum("ij,ij->i", places, places)
    if base.residuals is not None:
        distances[(values > _WILD * base.objective) & (values < np.inf)] *= _SHUNNED**2
    distances[(distances < 1e-28) | (ids == base.id)] = np.inf
    distances[np.abs(moves).max(axis=1) > _OUT_OF_SIGHT] = np.inf
    for id in beliefs.ignored:
        distances[ids == id] = np.inf
    # A run far within the roughness says as little as one far outside. One value alone shows it too unsurely.
    if beliefs.blur and base.residuals is not None:
        distances += (CLEAR_OF_ROUGHNESS * beliefs.blur) ** 4 / distances
    order = np.argsort(distances, kind="stable")[: np.count_nonzero(distances < np.inf)]
    # A run beyond a constraint or a revised bound has no value, but its outputs are true.
    usable = (row for row in order if values[row] < np.inf or is_usable(history.point(ids[row])))
    rows = np.fromiter(itertools.islice(_thinned(usable, moves, apart) if apart else usable, count), int)
    # However close the search has drawn, it knows the next whole values.
    for axis in np.flatnonzero(search.discrete):
        others = order[values[order] < np.inf]
        rows = np.union1d(rows, [*others[moves[others, axis] < 0][:1], *others[moves[others, axis] > 0][:1]]).astype(
            int
        )
    return Neighbours(ids[rows], moves[rows])


def _thinned(rows: Iterator[int], moves: np.ndarray, apart: float) -> Iterator[int]:
    kept = [np.zeros(moves.shape[1])]
    for row in rows:
        if np.linalg.norm(kept - moves[row], axis=1).min() > max(apart, _APART * np.linalg.norm(moves[row])):
            kept.append(moves[row])
            yield row


def is_usable(point: Point) -> bool:
    return point.objective < np.inf and point.violation < np.inf


def fitted(search: Search, base: Point, near: Neighbours, beliefs: Beliefs, most_roughness: float) -> Landscape | None:
    """It brings the beliefs up to date. None if the runs give no model."""
    history, limits = search.history, None
    if base.constraints is not None:
        limits = np.array([history.point(id).constraints for id in near.ids]).reshape(
            len(near.ids), len(base.constraints)
        )
        limits = limits - base.constraints
    outputs = history.residuals([base.id, *near.ids]) if base.residuals is not None else None
    if outputs is None:
        values = history.at(near.ids)[1]
        values[values == np.inf] = [history.point(id).objective for id in near.ids[values == np.inf]]
        outputs = np.append(base.objective, values)[:, None]
    outputs[1:] -= outputs[0]
    moves, usable = near.moves, np.abs(outputs[1:]).max(axis=1) < 1e100  # an added result may lack residuals
    if not usable.all():
        moves, outputs = moves[usable], outputs[np.append(True, usable)]
        limits = None if limits is None else limits[usable]
    if not len(moves):
        return None
    outputs = local_model.compressed(outputs)
    priors = _priors(search, beliefs, len(moves), base.residuals is None)
    model = local_model.likeliest(moves, outputs[1:], priors)
    if model and model.is_rough and model.noise > most_roughness:
        model = local_model.likeliest(moves, outputs[1:], [prior._replace(rough=ROUGH_LENGTHS[0]) for prior in priors])
    if model is None:
        return None
    outputs[1:] = local_model.warped(outputs[1:], model.prior.warp)[0]
    landscape = Landscape(model, outputs, base, limits)
    metric, cubic, rough, warp, axial = model.prior
    is_rough = model.is_rough and landscape.sensitivity * model.noise > _ROUND_OFF * abs(base.objective)
    beliefs.warp, beliefs.blur = WARPS.index(warp), model.rough_length * is_rough
    beliefs.axial = AXIAL_SHARES.index(axial)
    beliefs.metrics = [metric, *landscape.metrics()]
    beliefs.cubic, beliefs.rough = CUBIC_SIZES.index(cubic), ROUGH_LENGTHS.index(rough)
    return landscape


def _priors(search: Search, beliefs: Beliefs, runs: int, may_warp: bool) -> list[Prior]:
    """The last prior, and those that differ from it in one respect."""
    metric, *others = beliefs.metrics or [np.eye(search.k)]
    last = Prior(
        metric,
        CUBIC_SIZES[beliefs.cubic],
        ROUGH_LENGTHS[beliefs.rough],
        WARPS[beliefs.warp],
        AXIAL_SHARES[beliefs.axial],
    )
    turns = min(math.ceil((runs / _MANY_RUNS) ** 3), _MOST_TURNS)  # as a fit's time grows
    leap = 1 + search.rounds // turns % 2  # so that a level stretch of the likelihood is crossed
    near = [last._replace(metric=other) for other in [*others, np.eye(search.k)]]
    near += [last._replace(cubic=size) for size in _beside(CUBIC_SIZES, beliefs.cubic, leap)]
    near += [last._replace(rough=length) for length in _beside(ROUGH_LENGTHS, beliefs.rough, leap)]
    if may_warp:
        near += [last._replace(warp=warp) for warp in _beside(WARPS, beliefs.warp, leap)]
    else:
        near += [last._replace(axial=share) for share in _beside(AXIAL_SHARES, beliefs.axial, leap)]
    return [last, *near[search.rounds % turns :: turns]]


def _beside(levels: tuple[float, ...], index: int, leap: int) -> list[float]:
    return [levels[other] for other in (max(index - leap, 0), min(index + leap, len(levels) - 1)) if other != index]
