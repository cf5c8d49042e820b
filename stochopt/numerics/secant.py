"""A secant update of second order: Broyden's idea, with the change put into curvature."""

from typing import NamedTuple

import numpy as np


class Bend(NamedTuple):
    """The least curvature that explains how some points depart from a linear model.

    The departure at d is the sum over i of (directions[i] @ d)² weights[i], as in the tensor models of
    Bouaricha and Schnabel. After one step it changes the slope along that step by twice Broyden's update,
    which is exact for a quadratic.
    """

    directions: np.ndarray
    weights: np.ndarray

    @classmethod
    def through(cls, moves: np.ndarray, departures: np.ndarray, doubts: np.ndarray) -> "Bend":
        """A point with more doubt is followed less closely."""
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        directions = moves / lengths
        kernel = (directions @ directions.T) ** 2 + np.diag(np.minimum(doubts, 1e8) + 1e-8)
        return cls(directions, np.nan_to_num(np.linalg.solve(kernel, departures / lengths**2)))

    def slopes(self, move: np.ndarray) -> np.ndarray:
        return 2 * self.weights.T @ ((self.directions @ move)[:, None] * self.directions)
