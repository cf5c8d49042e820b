"""The objective and the constraints near a base, as the surrogate sees them, and its best step."""

from typing import NamedTuple

import numpy as np

from ...core.protocols import Point
from ...numerics.local_model import LocalModel, Surface
from ...numerics.quadratic import Bowl
from ..boundary.walls import Limits, Walls, raised

_REFINEMENTS, _NEWTON_STEPS = 4, 3
_REMOVABLE = 0.5  # of a sum of squares: if the slopes promise less, the residuals count as large
_SETTLED = 0.01  # of a step's length or gain: a refinement that changes it less is the last
_MARGIN = 0.02  # of a step's gain, given up to land inside the constraints despite the model's error

_ACROSS = 0.5  # the root of the metric that shapes exploring moves
_FLATTEST = 1e-8  # of the largest curvature
# A metric takes a root of the curvatures, as they are themselves in doubt: (along the axes, in all directions).
_RESIDUAL_ROOTS, _VALUE_ROOTS = (0.25, 0.2), (0.5, 0.3)


class Aim(NamedTuple):
    move: np.ndarray
    promised: float
    penalty: float
    on_edge: bool


class Landscape:
    def __init__(self, model: LocalModel, outputs: np.ndarray, base: Point, limits: np.ndarray | None) -> None:
        """`outputs` has the base's residuals or value, and then each run's change. `limits` are changes too."""
        self.model, self._base, self._squared = model, base, base.residuals is not None
        self._outputs, self._surface = outputs[0], model.surface(outputs[1:])
        self._limits: Surface | None = None if limits is None else model.surface(limits)
        self._zero = np.zeros(len(base.x))
        self.bowl = self._bowl_at(self._zero, np.empty(0))

    @property
    def is_of_residuals(self) -> bool:
        return self._squared

    @property
    def sensitivity(self) -> float:
        """How much the value changes for each unit of the norm of an error in the outputs."""
        residuals = self._base.residuals
        return 1.0 if residuals is None else 2 * np.sqrt(self._base.objective / len(residuals))

    def effect_of(self, move: np.ndarray) -> float:
        """The norm of the change that the slopes give to the outputs."""
        return float(np.linalg.norm(self._surface.jacobian(self._zero) @ move))

    def gains(self, moves: np.ndarray, penalty: float) -> np.ndarray:
        """In merit, from the smoothed base."""
        offset, changes = self._surface.offset, self._surface.change(moves)
        rises = changes - offset
        gains = -np.sum(rises * (2 * self._outputs + changes + offset), axis=1) if self._squared else -rises[:, 0]
        if self._limits:
            violations = np.maximum(self._base.constraints + self._limits.change(moves) - self._limits.offset, 0)
            gains += penalty * (self._base.violation - violations.sum(axis=1))
        return gains

    def hidden_gain(self, radius: float, walls: Walls) -> float:
        """What the doubt about the slopes may hide, within the radius."""
        free = (walls.down < 0) & (walls.up > 0)
        if not free.any():
            return 0.0
        bowl = self.bowl if free.all() else self.bowl.restricted(free, self._zero)
        errors = self.sensitivity * np.linalg.norm(self.model.doubt[:, free] @ bowl.axes, axis=0)
        return float(np.fmin(errors**2 / (2 * bowl.curvatures), errors * radius).sum())

    def aim(self, walls: Walls, radius: float, penalty: float) -> Aim:
        """Minimise the curved surrogate by Newton's steps, so that the move follows a valley."""
        step = first = walls.step(self.bowl, radius, self._limits_at(self._zero, 0.0))
        penalty = raised(penalty, step.multipliers)
        moves = [_cut(step.move, radius)]
        margin = _MARGIN * abs(self.bowl.gain(step.move)) / (step.multipliers.sum() + 1e-300) * (step.multipliers > 0)
        for _ in range(_REFINEMENTS):
            move = moves[-1]
            step = walls.step(self._bowl_at(move, step.multipliers), radius, self._limits_at(move, margin))
            moves.append(_cut(step.move, radius))
            if np.linalg.norm(moves[-1] - move) <= _SETTLED * np.linalg.norm(move):
                break
        if self._limits:  # the first move ignores their curvature, and has no margin
            moves = moves[1:]
        options = np.array([*moves, *walls.shortened(first.move, (0.5, 0.25))])
        gains = np.nan_to_num(self.gains(options, penalty), nan=-np.inf)
        move, gain = options[gains.argmax()], float(gains.max())
        if self._squared and not self._limits and self._has_large_residuals(walls):
            move, gain = self._by_full_hessian(walls, radius, move, gain)
        return Aim(move, gain, penalty, first.on_edge)

    def _has_large_residuals(self, walls: Walls) -> bool:
        """Will most of the sum of squares remain at the minimum?"""
        return self.bowl.gain(walls.step(self.bowl, 1.0, None).move) < _REMOVABLE * self._base.objective

    def _by_full_hessian(self, walls: Walls, radius: float, move: np.ndarray, gain: float) -> tuple[np.ndarray, float]:
        """A better move, and its gain. Gauss-Newton leaves out the residuals times their bends, which then matter."""
        for _ in range(_NEWTON_STEPS):
            jacobian, residuals = self._surface.jacobian(move), self._outputs + self._surface.change(move)
            hessian = 2 * (jacobian.T @ jacobian + self._surface.hessian(move, residuals))
            bowl = Bowl.of_saddle(2 * residuals @ jacobian - hessian @ move, hessian)
            target = _cut(walls.step(bowl, radius, None).move, radius)
            options = np.array([target, *(move + half for half in walls.shortened(target - move, (0.5,)))])
            gains, earlier = np.nan_to_num(self.gains(options, 0.0), nan=-np.inf), gain
            if gains.max() > gain:
                move, gain = options[gains.argmax()], float(gains.max())
            if gain <= (1 + _SETTLED) * earlier:
                break
        return move, gain

    def _bowl_at(self, move: np.ndarray, multipliers: np.ndarray) -> Bowl:
        """The Lagrangian's expansion at this move, written as a bowl around the base."""
        jacobian = self._surface.jacobian(move)
        bend = self._limits.hessian(move, multipliers) if self._limits and multipliers.any() else None
        if not self._squared:
            hessian = self._surface.hessian(move, np.ones(1)) + (0.0 if bend is None else bend)
            return Bowl.of_saddle(jacobian[0] - hessian @ move, hessian)
        residuals = self._outputs + self._surface.change(move)
        if bend is not None:  # its convex part, as further residuals
            curvatures, axes = np.linalg.eigh(bend)
            jacobian = np.vstack([jacobian, (axes * np.sqrt(np.maximum(curvatures, 0) / 2)).T])
            residuals = np.append(residuals, self._zero)
        return Bowl.of_jacobian(residuals - jacobian @ move, jacobian)

    def _limits_at(self, move: np.ndarray, margin: np.ndarray | float) -> Limits | None:
        if self._limits is None:
            return None
        slopes = self._limits.jacobian(move)
        change = self._limits.change(move) - self._limits.offset
        return Limits(self._base.constraints + change - slopes @ move + margin, slopes)

    def metrics(self) -> list[np.ndarray]:
        """Other ways to measure a move: the outputs bend little in a direction in which they change little."""
        bowl = self.bowl
        if not self._squared:
            bowl = Bowl.of_hessian(self._zero, self._surface.hessian(self._zero, np.ones(1)))
        shares = bowl.curvatures / (bowl.curvatures.max() + 1e-300)
        along_axes, turned = _RESIDUAL_ROOTS if self._squared else _VALUE_ROOTS
        return [
            np.diag(np.maximum(bowl.axes**2 @ shares, _FLATTEST) ** along_axes),
            (bowl.axes * np.maximum(shares, _FLATTEST) ** turned) @ bowl.axes.T,
        ]

    def exploring_shape(self) -> np.ndarray:
        """Shortens a move across a valley of values, where a long one would show only the valley's side."""
        if self._squared:
            return np.eye(len(self._zero))
        sizes, axes = np.linalg.eigh(self.model.prior.metric)
        return (axes * (sizes / sizes.min()) ** -_ACROSS) @ axes.T


def _cut(move: np.ndarray, radius: float) -> np.ndarray:
    """Regaining the constraints may ask for far more than the radius."""
    return move * min(1.0, 2 * radius / (np.linalg.norm(move) + 1e-300))
