"""Runs that are made for the model's sake, in the directions that its runs leave unexplored."""

import attrs
import numpy as np

from ..boundary.walls import Walls
from .landscape import Landscape

ENOUGH_COVER = 1 / 3  # of a run, in a direction
# Of the radius. An exploring run stays where the model is still good: close for smooth residuals, of which it
# measures the slope; farther where it must show a value's bend, clear the roughness, or move an integer.
_RESIDUAL_REACH, _VALUE_REACH = 0.1, 0.3


def unexplored(moves: np.ndarray, radius: float, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Directions among these axes, the least explored first, and how well the moves cover each: about 1 for a run."""
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    weighted = (moves / np.maximum(lengths, 1e-300) / np.maximum(lengths / radius, 1))[:, axes]
    squares, directions = np.linalg.eigh(weighted.T @ weighted)
    return directions.T @ np.eye(len(axes))[axes], np.sqrt(np.maximum(squares, 0))


@attrs.frozen
class Explorer:
    """Chooses moves for the model's sake: downhill, where there is room."""

    landscape: Landscape
    walls: Walls
    grain: np.ndarray  # the shortest move that changes each axis: half a step for an integer
    penalty: float

    def gaps(self, known: np.ndarray, radius: float, most: int) -> np.ndarray:
        """Moves from the base in directions that are not covered enough, if there are any."""
        arms, cover = self._arms(known, radius)
        arms = arms[cover < ENOUGH_COVER][:most]
        return self._sides(np.zeros(known.shape[1]), arms)[: len(arms)]

    def around(self, move: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
        """Moves that give the slopes where this one ends."""
        arms, _ = self._arms(known - move, float(np.linalg.norm(move)))
        return self._sides(move, arms[:count])[:count]

    def _arms(self, known: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        shape = np.eye(len(self.grain)) if self.grain.any() else self.landscape.exploring_shape()
        is_close = self.landscape.is_of_residuals and not (self.grain.any() or self.landscape.model.is_rough)
        length = radius * (_RESIDUAL_REACH if is_close else _VALUE_REACH)
        directions, cover = unexplored(known @ np.linalg.inv(shape), radius, length > self.grain)
        return length * directions @ shape, cover

    def _sides(self, middle: np.ndarray, arms: np.ndarray) -> np.ndarray:
        """The better end of each arm, and then the other ends."""
        walls, both = self.walls, np.vstack([arms, -arms])
        if not len(arms):
            return arms
        ends = np.clip(middle + both, walls.down, walls.up)
        reach = np.sum((ends - middle) * both, axis=1) * np.where(walls.are_clear(ends * (1 - 1e-9)), 1, 0.5)
        (ahead, back) = reach.reshape(2, -1)
        gains = self.landscape.gains(ends, self.penalty).reshape(2, -1)
        is_cramped = np.minimum(ahead, back) < 0.9 * np.maximum(ahead, back)
        forward = np.where(is_cramped, ahead > back, gains[0] > gains[1])[:, None]
        ahead, back = np.split(ends, 2)
        return np.vstack([np.where(forward, ahead, back), np.where(forward, back, ahead)])
