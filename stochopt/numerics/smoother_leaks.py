"""Keeps a fold's own draws out of the slopes that move it.

Leaving out the fold's runs is not quite enough. The other members' steps were built from those runs, so their later
runs lead along the fold's draws. With many independent parameters and a nearly linear model, the slopes are then
known along the members' draws and nowhere else. The members would explain the data by giving up their own draws, and
collapse. This is easy to see when it happens, and then the slopes along those directions are forgotten.
"""

import math

import numpy as np

from .smoother_slopes import Slopes

_TAIL = 9.0  # slopes without a leak are suspected with a chance under exp(-9)
_RANK_TOLERANCE = 1e-10  # of a draw's squared length, below which the others span it


def has_leak(slopes: Slopes, predictive: np.ndarray, own_draws: np.ndarray) -> bool:
    """Whether the slopes respond more to the fold's draws than to fresh ones. `predictive` is S = J C Jᵀ + I.

    For a draw x that J knows nothing of, (J x)ᵀ S⁻¹ (J x) is a sum of squared normals with weights of at most 1,
    whose mean is q - tr S⁻¹. The bound on such a sum is lemma 1 of Laurent and Massart (2000).
    """
    responses = own_draws @ slopes.jacobian.T
    inverse = np.linalg.inv(predictive)
    expected = len(own_draws) * max(len(inverse) - np.trace(inverse), 0.0)
    found = np.vdot(responses @ inverse, responses)
    most_by_chance = expected + 2 * math.sqrt(expected * _TAIL) + 2 * _TAIL
    return bool(found > most_by_chance)


def without_leak(slopes: Slopes, own_draws: np.ndarray, other_draws: np.ndarray) -> Slopes:
    """The slopes, made zero along whatever the fold's draws add to the span of the others', and unchanged within it.

    Lengths are measured as the regression measures them, with each parameter weighted by its slopes' variance.
    """
    # Regress the fold's draws on the others'. What is left over lies outside the others' span.
    weighted = other_draws * slopes.scales
    inverse_gram = np.linalg.pinv(other_draws @ weighted.T, _RANK_TOLERANCE, hermitian=True)
    coefficients = (own_draws @ weighted.T) @ inverse_gram
    novel = own_draws - coefficients @ other_draws

    # Find an orthonormal basis of those leftovers, and project it out of the slopes.
    squares, vectors = np.linalg.eigh((novel * slopes.scales) @ novel.T)
    kept = squares > _RANK_TOLERANCE * np.max(own_draws**2 @ slopes.scales)
    directions = (vectors[:, kept] / np.sqrt(squares[kept])).T @ novel
    along = slopes.jacobian @ directions.T
    return slopes._replace(jacobian=slopes.jacobian - along @ (directions * slopes.scales))
