"""What `AlongEdge` and the course inside it tell each other."""

import attrs
import numpy as np


@attrs.frozen
class Edge:
    """The edge of a region where runs fail, taken as a sphere. Lengths are multiples of `unit`."""

    place: np.ndarray
    normal: np.ndarray
    curvature: float
    doubt: float  # about the normal, in radians
    reach: float  # the length of the steps for which it was measured
    unit: np.ndarray

    def seen_from(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Its normal where it is nearest to x, and how far away that is."""
        offset = (x - self.place) / self.unit
        height = self.normal @ offset
        along = offset - height * self.normal
        normal = self.normal + self.curvature * along
        return normal / np.linalg.norm(normal), max(0.0, -height - self.curvature * along @ along / 2)


@attrs.frozen
class Steps:
    """Which of the round's points were steps towards a lower value."""

    origin: np.ndarray
    rows: list[int]
    on_edge: bool  # a known edge cut them short


@attrs.frozen
class Surveyed:
    """This round has measured an edge."""
