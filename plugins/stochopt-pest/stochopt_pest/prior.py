"""An ensemble's prior, from the sources that PESTPP-IES reads and in its order: draws, a covariance, or the bounds.

PEST++ states the spread of a log parameter in log10 units, and stochopt takes natural logarithms.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import stochopt as so

from .control import Control
from .covariances import Covariance, read_covariance
from .ensemble_options import DEFAULT_SIGMA_RANGE, EnsembleOptions
from .kinds import kinds_of
from .parameters import Parameter
from .realisations import read_draws
from .sections import Option, Row
from .text import number, quoted

_Priors = dict[tuple[str, ...], so.Field]  # for a tuple of parameters' names, their joint prior


def ensemble_setup(control: Control, root: Path, template_of: Mapping[str, str]) -> so.EnsembleSetup:
    """The case's prior and its kinds of parameters. `template_of` gives a template that names each parameter."""
    if control.penalties:  # a case drops them when it can tell that its method is an ensemble
        raise so.InvalidValue(
            "An ensemble leaves out prior information and regularisation. So it needs an observation that has a "
            "weight, and it must be the whole method, as it is with method='ensemble'."
        )
    free = [parameter for parameter in control.adjustable if parameter.low < parameter.high]
    return so.EnsembleSetup(
        priors=_priors(control, root, free), groups=kinds_of(free, template_of), weights_state_the_noise=True
    )


def _priors(control: Control, root: Path, free: list[Parameter]) -> _Priors:
    options = control.ensemble
    names = tuple(parameter.name for parameter in free)
    if options.draws:
        draws = read_draws(root, options.draws.value, options.draws.place, control.parameters, free)
        is_log = [parameter.transform == "log" for parameter in free]
        draws[:, is_log] = np.log(draws[:, is_log])
        return {names: so.Field(draws=draws)}
    if options.covariance:
        covariance = read_covariance(root, options.covariance.value, options.covariance.place, names)
    else:
        sigma_range = _sigma_range(options.sigma_range)
        variances = {parameter.name: _deviation(parameter, options, sigma_range) ** 2 for parameter in free}
        covariance = Covariance(variances, [])
    return _fields(covariance, control)


def _fields(covariance: Covariance, control: Control) -> _Priors:
    """One joint prior for all the independent parameters, and one for each block of correlated ones."""

    def means(names: Sequence[str]) -> list[float]:
        return [_mean(control.parameters[name], control.ensemble) for name in names]

    def units(names: Sequence[str]) -> np.ndarray:
        """The factors that turn PEST++'s standard deviations into stochopt's."""
        return np.array([math.log(10) if control.parameters[name].transform == "log" else 1.0 for name in names])

    priors: _Priors = {}
    if independent := tuple(covariance.variances):
        deviations = np.sqrt(list(covariance.variances.values())) * units(independent)
        priors[independent] = so.Field(mean=means(independent), std=deviations)
    for names, matrix in covariance.blocks:
        priors[tuple(names)] = so.Field(mean=means(names), covariance=matrix * np.outer(units(names), units(names)))
    return priors


def _sigma_range(option: Option | None) -> float:
    if option is None:
        return DEFAULT_SIGMA_RANGE
    sigma_range = number(option.value)
    if sigma_range is None or sigma_range <= 0:
        raise option.place.error(f"{option.name} must be a number above zero, not {quoted(option.value)}.")
    return sigma_range


def _deviation(parameter: Parameter, options: EnsembleOptions, sigma_range: float) -> float:
    """The parameter's prior standard deviation in PEST++'s units: from its table, or else from its bounds.

    Like PEST++, it ignores a stated one that is not above zero.
    """
    stated = _cell(options.prior_rows.get(parameter.name), "standard_deviation")
    if stated is not None and stated > 0:
        return stated
    if parameter.transform == "log":
        return (math.log10(parameter.high) - math.log10(parameter.low)) / sigma_range
    return (parameter.high - parameter.low) / sigma_range


def _mean(parameter: Parameter, options: EnsembleOptions) -> float:
    """The parameter's prior mean: from its table, or else its start. For a log parameter it is a natural logarithm."""
    mean = _cell(options.prior_rows.get(parameter.name), "mean")
    if mean is None:
        mean = parameter.start
    if not parameter.low <= mean <= parameter.high:
        raise parameter.place.error(f"the mean of {quoted(parameter.name)}, {mean:g}, lies outside its bounds.")
    return math.log(mean) if parameter.transform == "log" else mean


def _cell(row: Row | None, column: str) -> float | None:
    """The number in this column of a parameter's row. Gives None if the row or the cell is missing, or says "nan"."""
    if row is None or row.text(column, "nan").lower() == "nan":
        return None
    return row.number(column)
