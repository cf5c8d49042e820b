"""A parameter's step: how far it must move to matter, measured by the response of the outputs.

A step is long enough to show a clear response, and short enough for that response to be in proportion to the move.
So a probe that shows nothing is lengthened, and one that saturates is shortened. Neither the parameter's value nor
its bounds have a say, beyond the first probe. docs/methods/auto.md explains this for users.

The functions are generators of batches. What a probe is, and what it costs, is up to the caller.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import numpy as np

from .batches import Batches, Reply, side_by_side

STEP_OF_A_SCALE = 0.21  # a step's share of its parameter's scale, which is the size of a change that matters
_FAINT = 1e-3  # of the outputs' level: a response this small may be all rounding or roughness
_CLEAR = 0.1  # of that level: what a lengthened probe aims at
_SHORTER = 0.1  # a probe is compared with one of this share of its length
_STEEPER = 2.0  # the longer of two probes saturates if the shorter one's slope is this many times its own
_STRAIGHT = 0.3  # of a saturated response: up to here a peak, a sigmoid or a wave is nearly straight
_JOINT_SHARE = 0.03  # of each step, in the run that tests them all at once
_JOINT_MISS = 0.5  # of the response that this run should show. Ordinary curvature gives about 0.1.
_LEAST_GAIN = 3.0  # a probe that differs from an earlier one by a smaller factor adds nothing
_WEAK_ROOM = 30.0  # a faint probe with no room to grow by this factor was sized well, and its parameter is weak
_NEAR_ENOUGH = 5.0  # a lengthened probe whose response is within this factor of its aim is kept
_BLIND_GROWTH = (1e2, 1e4, 1e4, 1e4, 1e4)  # while there is no response at all: together they span a float's digits
_AGAIN = (1.0, 0.8, 0.6)
_BLIND_CUTS = (1e-2, 1e-3)  # while the response does not fall at all; the last is repeated
_RETRIES = (-1.0, -0.1, -1.0, -0.03, -0.01, -0.01, -0.01)  # a probe that fails is turned round, and shortened ever more
_MOST_CUTS = 6  # enough to come down from a float's first digit to its last


class Probe(NamedTuple):
    """What a move along one direction did to the outputs."""

    length: float  # with its sign
    change: np.ndarray | None  # None if the run failed
    response: float  # the size of that change

    @classmethod
    def of(cls, length: float, change: np.ndarray | None) -> "Probe":
        return cls(length, change, math.inf if change is None else float(np.linalg.norm(change)))


class Direction(NamedTuple, Generic[Reply]):
    """A line through a base point."""

    probe: Callable[[float], Batches[Reply, Probe]]  # makes the run for a move of this length
    first: float  # the length to begin with
    room: tuple[float, float] = (-math.inf, math.inf)  # the longest move to each side
    is_fixed: bool = False  # as for an integer: the first length is kept, whatever it shows
    may_lengthen: bool = True


def measure_steps(
    directions: Sequence[Direction[Reply]],
    size: float,
    together: Callable[[np.ndarray], Batches[Reply, np.ndarray | None]] | None,
) -> Batches[Reply, list[Probe | None]]:
    """The probe that is each direction's step; None where no length showed a response.

    size: that of a change in the outputs which would matter greatly.
    together: gives the change for a move of these lengths along all the directions at once. One such run shows
        whether any probe saturates, which saves a run for each direction if none does. With None, none is shortened.
    """
    probes = yield from side_by_side(working_probe(direction) for direction in directions)
    working = [probe.response for probe in probes if probe.change is not None]
    level = max(size, float(np.median(working))) if working else size
    steps = yield from side_by_side(
        lengthened(direction, probe, _FAINT * level, _CLEAR * level) for direction, probe in zip(directions, probes)
    )
    free = {row: step for row, step in enumerate(steps) if step and not directions[row].is_fixed}
    if together is None or not free:
        return steps
    # A strong response gets a smaller share, so that it cannot hide the saturation of a weak one.
    responses = np.array([step.response for step in free.values()])
    shares = _JOINT_SHARE * np.minimum(np.median(responses) / responses, 1)
    lengths = np.zeros(len(steps))
    lengths[list(free)] = shares * [step.length for step in free.values()]
    joint = yield from together(lengths)
    if joint is None:  # it may have crashed by chance
        shares, lengths = _AGAIN[1] * shares, _AGAIN[1] * lengths
        joint = yield from together(lengths)
    if not _add_up(list(free.values()), shares, joint, _LEAST_GAIN * _FAINT * level):
        cut = yield from _all_shortened([directions[row] for row in free], list(free.values()))
        for row, step in zip(free, cut):
            steps[row] = step
    return steps


def working_probe(direction: Direction[Reply]) -> Batches[Reply, Probe]:
    """The first probe that gives a result, or else the last that failed."""
    length = direction.first
    probe = yield from direction.probe(length)
    for factor in _RETRIES:
        if probe.change is not None:
            break
        length *= factor
        if direction.room[0] <= length <= direction.room[1]:
            probe = yield from direction.probe(length)
    return probe


def _despite_crashes(direction: Direction[Reply], length: float) -> Batches[Reply, Probe]:
    """A run may crash by chance, so a probe that fails is made again, a little shorter."""
    for share in _AGAIN:
        probe = yield from direction.probe(share * length)
        if probe.change is not None:
            break
    return probe


def lengthened(direction: Direction[Reply], probe: Probe, faint: float, wanted: float) -> Batches[Reply, Probe | None]:
    """This probe if its response is above `faint`, or else a longer one that aims at the `wanted` response.

    If no length shows more than a faint one, it is the given probe all the same, or None if that shows nothing.
    """
    if probe.change is None:
        return None
    if probe.response > faint or direction.is_fixed or not direction.may_lengthen:
        return probe if probe.response else None
    latest = probe
    for blind_growth in _BLIND_GROWTH:
        growth = wanted / latest.response if latest.response else blind_growth
        length = _within_room(latest.length * growth, direction.room)
        is_only_weak = latest is probe and probe.response > 0 and abs(length) < _WEAK_ROOM * abs(probe.length)
        if is_only_weak or abs(length) < _LEAST_GAIN * abs(latest.length):
            break
        longer = yield from direction.probe(length)
        if longer.change is None:  # it may have gone too far: try half-way, on a log scale
            halfway = math.copysign(math.sqrt(abs(length * latest.length)), length)
            longer = yield from _despite_crashes(direction, halfway)
        if longer.change is None:
            break
        latest = longer
        if latest.response > wanted / _NEAR_ENOUGH:
            break
    if latest.response > wanted * _NEAR_ENOUGH:
        back = yield from direction.probe(latest.length * wanted / latest.response)
        latest = back if faint < back.response < latest.response else latest
    if latest.response > faint:
        return latest
    return probe if probe.response else None


def _within_room(length: float, room: tuple[float, float]) -> float:
    """At most half-way to a bound. It turns round only if the other side has far more room."""
    behind, ahead = (-room[0], room[1]) if length > 0 else (room[1], -room[0])
    if abs(length) > ahead / 2 and behind > _LEAST_GAIN * ahead:
        return -math.copysign(min(abs(length), behind / 2), length)
    return math.copysign(min(abs(length), ahead / 2), length)


def _add_up(steps: list[Probe], shares: np.ndarray, joint: np.ndarray | None, faint: float) -> bool:
    """Does a small share of every step give that share of their changes? If its run failed, nothing says otherwise."""
    if joint is None:
        return True
    expected = shares @ np.array([step.change for step in steps])
    usual = np.linalg.norm(shares * [step.response for step in steps])
    return bool(np.linalg.norm(joint - expected) <= max(_JOINT_MISS * usual, faint))


def _all_shortened(directions: list[Direction[Reply]], probes: list[Probe]) -> Batches[Reply, list[Probe]]:
    """Probe each at a shorter length, and go on with those that saturate."""
    shorter = yield from side_by_side(
        _despite_crashes(direction, _SHORTER * probe.length) for direction, probe in zip(directions, probes)
    )
    # Roughness also keeps a response from falling. But it is the same in all directions, so a straight one limits it.
    misses = [_miss(short, long) for short, long in zip(shorter, probes) if _in_proportion(short, long)]
    roughness = min(misses, default=0.0)
    steps = yield from side_by_side(
        shortened(direction, [short, long], roughness) for direction, short, long in zip(directions, shorter, probes)
    )
    return [step or probe for step, probe in zip(steps, probes)]


def shortened(direction: Direction[Reply], known: list[Probe], roughness: float) -> Batches[Reply, Probe | None]:
    """The longest probe whose response is in proportion to that of a shorter one. `known` has the shortest first.

    None if there is no such probe. The outputs are then rough, and not saturated.
    """
    probes = list(known)
    if len(probes) > 1 and _miss(probes[0], probes[-1]) <= _LEAST_GAIN * roughness:
        return known[-1]
    for cuts in itertools.count():
        if step := _longest_in_proportion(probes, roughness):
            return step
        if cuts == _MOST_CUTS or any(probe.change is None for probe in probes):
            break
        probes.append((yield from _despite_crashes(direction, _next_shorter(probes, cuts))))
        probes.sort(key=lambda probe: abs(probe.length))
    return None


def _longest_in_proportion(probes: list[Probe], roughness: float) -> Probe | None:
    """A wave's response can fall by chance. So unless the whole change is in proportion, it must fall twice."""
    for place in reversed(range(1, len(probes))):
        short, long = probes[place - 1 : place + 1]
        if not _in_proportion(short, long):
            continue
        expected = abs(short.length / long.length) * long.response
        is_straight = _miss(short, long) <= max(_JOINT_MISS * expected, _LEAST_GAIN * roughness)
        if is_straight or not short.response or (place > 1 and _in_proportion(probes[place - 2], short)):
            return long
    return None


def _next_shorter(probes: list[Probe], cuts: int) -> float:
    """The next length to try, when these probes show no step."""
    straight = _STRAIGHT * max(probe.response for probe in probes)
    for short, long in reversed(list(itertools.pairwise(probes))):
        gap = abs(long.length / short.length)
        if short.response < straight <= long.response and gap > _LEAST_GAIN / _SHORTER:
            growth = straight / short.response if short.response else math.sqrt(gap)
            return short.length * min(max(growth, _LEAST_GAIN), gap / _LEAST_GAIN)
    shortest = probes[0]
    if len(probes) == 1 or shortest.response < 2 * straight:
        return _SHORTER * shortest.length
    return _BLIND_CUTS[min(cuts, len(_BLIND_CUTS) - 1)] * shortest.length


def _in_proportion(short: Probe, long: Probe) -> bool:
    """Does the response fall with the length, or faster?"""
    if short.change is None or long.change is None or not long.response:
        return False
    share = abs(short.length / long.length)
    if share > 1.01 / _LEAST_GAIN:
        return False  # too alike to tell
    if not short.response:  # the outputs are rounded, which says nothing of the lengths between
        return share > _SHORTER / _LEAST_GAIN
    return short.response <= _STEEPER * share * long.response


def _miss(short: Probe, long: Probe) -> float:
    """How far the shorter probe's change is from its share of the longer one's."""
    if short.change is None or long.change is None:
        return 0.0
    share = short.length / long.length
    return max(float(np.linalg.norm(short.change - share * long.change)), short.response - abs(share) * long.response)
