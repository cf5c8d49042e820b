"""What the surrogate's course and compass tell each other. Lengths are multiples of each axis's unit."""

import attrs
import numpy as np

from ...core.protocols import Point

FIRST_RADIUS = 0.1


@attrs.frozen
class Trust:
    """The compass's verdict, which the next round's course reads."""

    base: Point
    radius: float
    retreat: float | None = None  # after a miss: the radius to fall back on, unless a direction is unexplored
    penalty: float = 0.0
    doubts_roughness: bool = False  # the next round is to test it with a short step
    most_roughness: float = np.inf  # in the residuals' norm, as short steps have shown


@attrs.frozen
class Plan:
    """What the course expected of its points."""

    base: Point
    unit: np.ndarray
    radius: float
    penalty: float
    patience: int  # the runs that it takes to renew the model
    steps: list[int] = attrs.Factory(list)  # the round's rows that aim at a gain; the others explore
    promised: list[float] = attrs.Factory(list)  # by each step
    possible: float = np.inf  # the gain that may be left, given the model's doubt
    noise: float = 0.0  # in the value
    least_radius: float = 0.0  # below which roughness drowns a step
    explores: bool = False
    tested_roughness: float = 0.0  # in the residuals' norm: what the model believes, if this round's step tests that
    saturated: list[int] = attrs.Factory(list)  # the rows of probes that went far beyond their parameter's step
