"""The noise model as an ensemble needs it: a whitening that is the same for every run, but for some unknown factors."""

from collections.abc import Sequence

import numpy as np

from ..core.ensembles import ordinary_axes
from ..core.errors import InvalidValue
from .fitted_noise import FittedNoise
from .groups import Group, Level
from .misfit import Misfit
from .noise import GroupEstimate
from .series import ESTIMATE


class EnsembleNoise:
    """The `Noise` of a calibration.

    A relative error is taken at a typical fit, as in iteratively reweighted least squares. At the observations it would
    favour those that are low by chance, and bias the members.
    """

    def __init__(self, misfit: Misfit, weights_state_the_noise: bool) -> None:
        self._model = model = misfit.noise
        _refuse_what_has_no_normal_errors(misfit)
        self._shapes = [_shape_of(group) for group in model.groups]
        self.is_relative = any(shape.relative for shape in self._shapes)
        self._is_pooled = model.is_pooled and not weights_state_the_noise
        # An ordinary parameter's prior is part of the ensemble's own. That of a derived one, or of a field's cell,
        # comes on top of it, and so counts as an observation.
        count, ordinary = len(model.rows), ordinary_axes(misfit.space)
        of_others = [count + place for place, name in enumerate(misfit.priors) if name not in ordinary]
        self._kept = np.array([*range(count), *of_others])
        self.estimated = [group.rows for group in model.groups if group.is_scale_free]
        if self._is_pooled:
            self.estimated = [np.arange(count)]

    def whitened(self, residuals: np.ndarray, typical: np.ndarray | None = None) -> np.ndarray:
        white = np.array(residuals)
        if typical is None:
            typical = np.zeros(len(residuals))
        for group, shape in zip(self._model.groups, self._shapes):
            spreads = group.spreads(group.unit * typical[group.rows], shape)
            white[group.rows] = group.decorrelated(group.unit * residuals[group.rows] / spreads, shape.correlation)
        return white[self._kept]

    def fitted(self, factors: Sequence[float], predictions: np.ndarray) -> FittedNoise:
        """With the `factors` that the ensemble has estimated, one for each of the `estimated` groups."""
        remaining, sources = list(factors), []
        for group, shape in zip(self._model.groups, self._shapes):
            factor = remaining.pop(0) if group.is_scale_free else 1.0
            level = Level(factor * shape.sigma, shape.correlation, factor * shape.relative)
            sources.append(GroupEstimate(group, level, np.inf))
        return FittedNoise(self._model, predictions, sources, remaining[0] ** 2 if remaining else 1.0)


def _refuse_what_has_no_normal_errors(misfit: Misfit) -> None:
    traits = misfit.traits
    if not traits.error_bars or traits.relative or not traits.paired:
        raise InvalidValue(
            "An ensemble needs a noise level, which this criterion does not give. "
            'Use "least-squares" or "log", with a sigma or with sigma = "estimate".'
        )
    if misfit.noise.why_no_likelihood(has_priors=True):
        raise InvalidValue(
            "An ensemble weighs the observations against the prior by their sigmas, and cannot honour weights beside "
            "those. Leave the weights out, or put them into the sigmas: sigma / sqrt(weight)."
        )


def _shape_of(group: Group) -> Level:
    """A level that is to be estimated is 1."""
    name = group.parts[0].member.name
    if group.given_correlation == ESTIMATE:
        raise InvalidValue(f"An ensemble cannot estimate the autocorrelation of {name}. Give it as a number.")
    if group.estimated_levels and group.given_sigma and group.given_relative:
        raise InvalidValue(
            f"An ensemble cannot estimate one of sigma and relative_sigma beside the other, as {name} asks. "
            "Give both as numbers, or only one of them."
        )
    if not group.given_sigma and group.has_a_zero:
        raise InvalidValue(
            f"{name} has a value of 0, to which a relative_sigma alone gives no error. Give a sigma too."
        )
    sigma, relative = (1.0 if each == ESTIMATE else float(each) for each in (group.given_sigma, group.given_relative))
    return Level(sigma, float(group.given_correlation or 0), relative)
