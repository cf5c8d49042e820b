"""The fit's errors and their derivatives, on the scale on which they are independent."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..calibration.misfit import Misfit
from ..calibration.noise import Group, Level, Noise
from .slopes import Slopes

_REFINEMENTS = 3  # of the noise levels, each of which moves the others a little


class Source(NamedTuple):
    """Some of the errors, whose size is known or was estimated together."""

    rows: np.ndarray
    freedom: float  # of that estimate


class Linearised(NamedTuple):
    """The priors' rows come last. Where `variances` is None, the data's errors have one size, yet to be estimated."""

    jacobian: np.ndarray
    scores: np.ndarray
    variances: np.ndarray | None = None
    sources: list[Source] = []
    levels: dict[str, Level] = {}  # by table
    curvature: np.ndarray = np.ones(1)  # of a robust loss


def linearised(
    misfit: Misfit, point: np.ndarray, predictions: np.ndarray, slopes: Slopes, live: np.ndarray
) -> Linearised:
    criterion, data, rows = misfit.criterion, misfit.observations, misfit.rows
    errors = misfit.errors(predictions)
    weights = data.weight[rows]
    changes = slopes.predictions[:, live]
    space, prior = misfit.space, misfit.prior_residuals(point)
    spreads = np.array([[spread] for _, spread in misfit.priors.values()]).reshape(-1, 1)
    of_priors = space.slopes(point)[[space.names.index(name) for name in misfit.priors]][:, live] / spreads

    def joined(jacobian: np.ndarray, scores: np.ndarray, variances: np.ndarray | None) -> Linearised:
        known = None if variances is None else np.append(variances, np.ones(len(prior)))
        return Linearised(np.vstack([jacobian, of_priors]), np.append(scores, prior), known)

    if hasattr(criterion, "influence"):
        scores, curvature = criterion.influence(((predictions - data.values) / data.sigma)[rows])
        bend = math.sqrt(max(curvature.mean(), 1e-3))
        factors = np.sqrt(weights) / data.sigma[rows] * bend
        return joined(changes[rows] * factors[:, None], scores * np.sqrt(weights) / bend, None)._replace(
            curvature=curvature
        )
    if hasattr(criterion, "variance"):  # counts: Fisher's information, and Pearson's residuals
        factors = np.sqrt(weights / criterion.variance(predictions[rows], data.sigma[rows]))
        return joined(changes[rows] * factors[:, None], (predictions - data.values)[rows] * factors, weights)
    if misfit.noise:
        jacobian = changes[rows] * steepness(misfit, predictions)[:, None]
        return _with_noise(misfit.noise, joined(jacobian, errors, np.ones(len(errors))))
    variances = None
    if misfit.noise_is_known and getattr(criterion, "relative", False):
        variances = (steepness(misfit, predictions) * data.sigma[rows]) ** 2
    elif misfit.noise_is_known:
        variances = weights if len(weights) == len(errors) else np.ones(len(errors))
    return joined(slopes.residuals[: len(errors), live], errors, variances)


def steepness(misfit: Misfit, predictions: np.ndarray) -> np.ndarray:
    """Of each residual, with respect to its own prediction."""
    nudge = 1e-6 * np.where(predictions, np.abs(predictions), np.nanmax(np.abs(misfit.observations.values)) or 1)
    return (misfit.errors(predictions + nudge) - misfit.errors(predictions)) / nudge[misfit.rows]


def _restricted(group: Group, errors: np.ndarray, slopes: np.ndarray, used_up: float, correlation: float) -> float:
    """The deviance of what the parameters cannot explain."""
    scaled = group.whitened(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300), correlation)
    singular = np.linalg.svd(scaled, compute_uv=False)[: round(used_up)]
    return group.deviance(errors, correlation, used_up) + 2 * float(np.log(singular + 1e-300).sum())


def _with_noise(noise: Noise, plain: Linearised) -> Linearised:
    """By restricted maximum likelihood (Patterson and Thompson 1971), since a fit hides part of its own errors."""
    jacobian, scores = plain.jacobian.copy(), plain.scores.copy()
    levels, used_up = {}, dict.fromkeys(noise.groups, 0.0)
    for turn in range(_REFINEMENTS):
        for group in noise.groups:
            rows, errors = group.rows, plain.scores[group.rows]

            restricted = functools.partial(_restricted, group, errors, plain.jacobian[rows], used_up[group])
            correlation = group.correlation(restricted) if turn else group.level(errors).correlation
            white = group.whitened(errors, correlation)
            sigma = (
                math.sqrt(white @ white / max(len(rows) - used_up[group], 1e-9)) + 1e-150 if group.is_estimated else 1.0
            )
            jacobian[rows] = group.whitened(plain.jacobian[rows], correlation) / sigma
            scores[rows] = white / sigma
            levels[group.name] = Level(sigma, correlation)
        left, singular, _ = np.linalg.svd(jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), full_matrices=False)
        leverage = np.sum(left[:, singular > 1e-8 * singular[0]] ** 2, axis=1)
        used_up = {group: float(leverage[group.rows].sum()) for group in noise.groups}
    sources = []
    for group in noise.groups:
        count, correlation = len(group.rows), levels[group.name].correlation
        doubt = group.is_estimated / max(count - used_up[group], 1e-9)
        if group.given == "estimate":  # a standard error goes as 1 / (1 - correlation), which is itself in doubt
            doubt += 2 * (1 + correlation) / (1 - correlation) / count
        sources.append(Source(group.rows, 1 / doubt if doubt else math.inf))
    return Linearised(jacobian, scores, plain.variances, sources, levels)
