"""The quasi-Newton compass."""

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Point, Round, Search
from ..descents import gap_to_record, merit
from ..messages import Curvature, Secant
from .model import GradientWasRight, IntegersHeld, last_hessian

# Of the first curvature seen. BFGS soon corrects one that is too small, and is slow to correct one that is too large.
_FIRST_CURVATURE = 1e-6
_RADIUS_IN_MOVES = 3  # the next radius is so many times the last move, within these two limits:
_LEAST_RADIUS_KEPT, _LARGEST_RADIUS = 0.3, 0.5  # of the last radius, and of the box

_SMALL_GAINS = 2  # in a row, to converge
_HOPELESS = 1e-3  # a restart that gains this share of its gap in a round will not overtake
_NEAR_ZERO = 1e-8  # of the way that the value has fallen: the least size that it is taken to have


@attrs.define
class _BfgsState:
    small_gains: int = 0  # in a row
    highest: float = -np.inf  # of the bases' values


@attrs.frozen
class Bfgs:
    """Learn the curvature from successive gradients, with Powell's (1978) damping.

    It converges when rounds gain less than `tolerance` of the value.
    """

    tolerance: float = attrs.field(default=1e-13, validator=checks.positive)
    needs = (Secant,)
    provides = (Curvature,)
    is_dense = True

    def update(self, search: Search, round: Round) -> None:
        assert search.best
        secant = round.get(Secant)
        hessian = last_hessian(search)
        if secant is not None and secant.change is not None:
            hessian = _learned(hessian, secant, secant.change)
        if hessian is not None:
            round.put(Curvature(hessian=hessian))
        if secant is None:  # the seed failed
            search.centre = search.best.x
            return

        state = search.state(self, _BfgsState)
        state.highest = max(state.highest, secant.start.objective)
        if secant.change is not None:
            self._after_a_move(search, secant, state)
        else:
            self._after_no_move(search, round, secant, state)

        search.centre = secant.end.x
        if _has_better_point_off_the_line(search, round, secant):
            search.centre = search.best.x
            search.converged = None

    def _negligible_gain(self, base: Point, state: _BfgsState) -> float:
        """A value that falls to zero has no size of its own, so the way that it has come stands in."""
        return self.tolerance * max(abs(base.objective), _NEAR_ZERO * (state.highest - base.objective))

    def _after_a_move(self, search: Search, secant: Secant, state: _BfgsState) -> None:
        least_radius = _LEAST_RADIUS_KEPT * (search.step or 0)
        search.step = float(np.clip(_RADIUS_IN_MOVES * np.linalg.norm(_move(secant)), least_radius, _LARGEST_RADIUS))

        gain = merit(secant.start, secant.penalty) - merit(secant.end, secant.penalty)
        if gain <= max(self._negligible_gain(secant.end, state), _HOPELESS * gap_to_record(search)):
            state.small_gains += 1
        else:
            state.small_gains = 0
        if state.small_gains >= _SMALL_GAINS:
            search.converged = "the steps gain no more"

    def _after_no_move(self, search: Search, round: Round, secant: Secant, state: _BfgsState) -> None:
        promised = secant.possible_gain
        if promised <= self._negligible_gain(secant.start, state) or promised < gap_to_record(search):
            search.converged = "the model promises no further gain"
            round.put(GradientWasRight())
            round.notes.pop("finished", None)  # the course gave up on a gradient that it took to be wrong


def _has_better_point_off_the_line(search: Search, round: Round, secant: Secant) -> bool:
    """That is a lead from outside; or, once the moves have ended, a difference along an integer's axis."""
    assert search.best
    if search.noisy or not search.best.value < merit(secant.end, secant.penalty):
        return False
    if search.lead:
        return True
    have_moves_ended = round.get(IntegersHeld) or search.converged
    return bool(have_moves_ended and (search.best.x != secant.end.x)[search.discrete].any())


def _move(secant: Secant) -> np.ndarray:
    return (secant.end.x - secant.start.x) / secant.unit


def _learned(hessian: np.ndarray | None, secant: Secant, change: np.ndarray) -> np.ndarray | None:
    move = _move(secant)
    if hessian is None:
        hessian = _first_hessian(move, change, change if secant.gradient is None else secant.gradient)
    return updated_hessian(hessian, move, change)


def _first_hessian(move: np.ndarray, change: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """A small multiple of the identity, sized by the curvature along the first move."""
    curvature = move @ change / (move @ move)
    if not curvature > 0:
        curvature = np.linalg.norm(gradient) / np.linalg.norm(move)
    return np.eye(len(move)) * _FIRST_CURVATURE * curvature


def updated_hessian(hessian: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray | None:
    """The BFGS update B + y y' / s'y - B s s'B / s'B s, for the move s and the gradient's change y. None on overflow.

    Where s'y is not positive, y is blended with B s until s'y = 0.2 s'B s, which keeps B positive definite. That is
    Powell's (1978) damping, which he applies already below that level.
    """
    expected_change = hessian @ move
    expected = move @ expected_change
    found = move @ change
    if found <= 0:
        blend = 0.8 * expected / (expected - found)
        change = blend * change + (1 - blend) * expected_change
        found = 0.2 * expected
    hessian = hessian + np.outer(change, change / found) - np.outer(expected_change, expected_change / expected)
    if not np.isfinite(hessian).all():
        return None
    return hessian
