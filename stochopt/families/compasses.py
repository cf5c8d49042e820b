"""Compass rules: what did we learn; where to next?"""

from .approximation.gradient_step import GradientStep
from .ensemble.smoother import Smoother
from .evolution.recombination import Recombination
from .evolution.regression import Regression
from .grids.compasses import BestCell, EachAxis, Piecewise
from .newton.bfgs import Bfgs
from .objectives.nsga import Crowding
from .random_search.compasses import BiasedStep, Greedy, Metropolis
from .surrogate.trust_region import TrustRegion

__all__ = [
    "BestCell",
    "Bfgs",
    "BiasedStep",
    "Crowding",
    "EachAxis",
    "GradientStep",
    "Greedy",
    "Metropolis",
    "Piecewise",
    "Recombination",
    "Regression",
    "Smoother",
    "TrustRegion",
]
