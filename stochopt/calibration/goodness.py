"""How good a fit is, in terms that do not depend on the problem."""

import math
from typing import NamedTuple

import numpy as np

from .criteria import KlingGupta
from .misfit import Misfit

ONE_IN_A_THOUSAND = 3.09  # standard deviations: a normal variable exceeds it with that chance
_TREND = 2.0  # standard errors of the correlation between neighbouring residuals: chance passes it one time in forty
# These two are rules of thumb.
_LEAST_FREEDOM = 8  # with fewer spare observations a wrong curve can leave residuals that look like noise
_UNEXPLAINED = 0.1  # of the observations' spread: residuals this large could hide a feature that the fit has missed


class Agreement(NamedTuple):
    """Between observed and simulated values, without weights. A figure is NaN where it is undefined."""

    n: int
    rmse: float = math.nan
    bias: float = math.nan  # the mean of simulated - observed
    nse: float = math.nan  # Nash and Sutcliffe (1970)
    kge: float = math.nan  # Gupta and others (2009)

    @classmethod
    def of(cls, observed: np.ndarray, simulated: np.ndarray) -> "Agreement":
        if not len(observed):
            return cls(0)
        errors = simulated - observed
        mean_square = float(np.mean(errors**2))
        plain = cls(len(observed), math.sqrt(mean_square), float(errors.mean()))
        if not np.ptp(observed):
            return plain
        return plain._replace(nse=1 - mean_square / float(observed.var()), kge=_kling_gupta(observed, simulated))


def _kling_gupta(observed: np.ndarray, simulated: np.ndarray) -> float:
    if observed.mean() == 0:
        return math.nan
    return 1 - float(np.linalg.norm(KlingGupta().residuals(observed, simulated, np.ones(len(observed)))))


def excess_of_chi_square(ratio: float, freedom: int) -> float:
    """How far the `ratio` chi-square / freedom lies above 1, in standard deviations of a normal variable.

    By Wilson and Hilferty's approximation its cube root is normal, with variance v = 2 / (9 freedom) and mean 1 - v.
    """
    variance = 2 / (9 * freedom)
    return (ratio ** (1 / 3) - 1 + variance) / math.sqrt(variance)


def neighbour_correlation(errors: np.ndarray) -> float:
    """The autocorrelation at a lag of 1, of errors whose mean is taken to be 0."""
    squares = errors @ errors
    return float(errors[1:] @ errors[:-1] / squares) if squares else 0.0


def leaves_only_noise(misfit: Misfit, predictions: np.ndarray) -> bool:
    """Are the residuals as small as the noise allows, and free of any trend? No other fit is then much better."""
    data = misfit.observations
    if not misfit.has_error_bars:
        return False
    errors = misfit.errors(predictions)
    freedom = len(errors) - misfit.space.k
    has_one_for_each_observation = len(errors) == len(misfit.rows)
    if freedom < 1 or not has_one_for_each_observation:
        return False
    has_a_trend = neighbour_correlation(errors) > _TREND / math.sqrt(len(errors))
    if has_a_trend:
        return False

    is_noise_known = misfit.noise.is_stated and not misfit.noise.groups  # a group's level is estimated
    if is_noise_known:
        reduced_chi_square = float(np.sum(errors**2 / misfit.noise.variances())) / freedom
        return excess_of_chi_square(reduced_chi_square, freedom) < ONE_IN_A_THOUSAND

    # Nothing says how large the noise is, so each series' residuals must be small beside its own spread.
    if freedom < _LEAST_FREEDOM:
        return False
    return all(misfit.rmse(predictions, rows) < _UNEXPLAINED * data.values[rows].std() for rows in misfit.spans)
