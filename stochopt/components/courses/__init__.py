"""Course shapes: which points do we pay for?"""

from .differences import CentralDifferences, SimultaneousPair
from .grids import Grid, Star
from .line_search import LineSearch
from .lines import Alternate, Chord, Line, Mirror, SeedAlone
from .model_step import ModelStep
from .screened import Screened
from .sensitivities import Sensitivities
from .sweep import AxisSweep

__all__ = [
    *("Alternate", "AxisSweep", "CentralDifferences", "Chord", "Grid", "Line", "LineSearch", "Mirror"),
    *("ModelStep", "Screened", "SeedAlone", "Sensitivities", "SimultaneousPair", "Star"),
]
