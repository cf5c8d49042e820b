"""Course shapes: which points do we pay for?"""

from .differences import CentralDifferences, SimultaneousPair
from .edge import AlongEdge
from .grids import Grid, Star
from .line_search import LineSearch
from .lines import Alternate, Chord, Line, Mirror, SeedAlone
from .model_step import ModelStep
from .replicated import Replicated
from .screened import Screened
from .sensitivities import Sensitivities
from .sweep import AxisSweep

__all__ = [
    "AlongEdge",
    "Alternate",
    "AxisSweep",
    "CentralDifferences",
    "Chord",
    "Grid",
    "Line",
    "LineSearch",
    "Mirror",
    "ModelStep",
    "Replicated",
    "Screened",
    "SeedAlone",
    "Sensitivities",
    "SimultaneousPair",
    "Star",
]
