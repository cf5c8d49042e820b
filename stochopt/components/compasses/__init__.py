"""Compass rules: what did we learn; where to next?"""

from .bfgs import Bfgs
from .gradient import GradientStep
from .recombination import Recombination
from .regions import BestCell, EachAxis, Piecewise
from .regression import Regression
from .selection import BiasedStep, Greedy, Metropolis
from .trust_region import TrustRegion

__all__ = [
    "BestCell",
    "Bfgs",
    "BiasedStep",
    "EachAxis",
    "GradientStep",
    "Greedy",
    "Metropolis",
    "Piecewise",
    "Recombination",
    "Regression",
    "TrustRegion",
]
