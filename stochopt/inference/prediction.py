"""Predictions with intervals, from a fit's error bars or from a posterior's draws."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..calibration.criteria import LogResiduals
from ..calibration.misfit import Misfit
from ..core import checks
from ..core.errors import InvalidValue, RunFailed, unknown
from ..core.formatting import interval, text_table
from ..numerics import emulator
from ..numerics.designs import farthest
from ..numerics.steps import STEP_OF_A_SCALE
from .quantities import Quantity
from .uncertainty import Uncertainty

Scatter = Callable[[np.ndarray], np.ndarray]  # from values, the standard deviation of a new measurement of each
_ROUND_OFF = 1e-13  # of a value
_SHORTEST = 1e-6  # of a parameter's scale: an exact fit has no standard errors to move by


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Prediction:
    """A `value`, its `stderr`, and the interval from `low` to `high` at the `level`: numbers, or arrays of them.

    The standard error is infinite where the prediction depends on something that the data leave open. `keys` are the
    times or labels of the values, if they have any, and `nfev` counts the runs that it cost.
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    level: float
    keys: list[str] | None
    nfev: int

    def __repr__(self) -> str:
        rows = [["key", "value", "std. error", f"{100 * self.level:g}% interval"], *rows_of(self)]
        return text_table([row if np.ndim(self.value) else row[1:] for row in rows])


def rows_of(p: Prediction) -> list[list[str]]:
    columns = [np.ravel(column).tolist() for column in (p.value, p.stderr, p.low, p.high)]
    keys = p.keys or [str(row + 1) * (len(columns[0]) > 1) for row in range(len(columns[0]))]
    return [[key, f"{row[0]:.6g}", f"{row[1]:.3g}", interval(*row)] for key, row in zip(keys, zip(*columns))]


def _prediction(quantity: Quantity, level: float, *columns: np.ndarray) -> Prediction:
    shape = quantity.shape
    value, stderr, low, high = (float(c[0]) if shape == () else c.reshape(shape or -1) for c in columns)
    keys = quantity.labels if quantity.keys else None
    return Prediction(value=value, stderr=stderr, low=low, high=high, level=level, keys=keys, nfev=quantity.nfev)


def noise_of(misfit: Misfit, uncertainty: Uncertainty, measurement: bool | float | str) -> Scatter | None:
    """`measurement` is True for the fit's own noise, a series' name for that one's, or a standard deviation."""
    if not isinstance(measurement, bool | np.bool_ | str):
        return lambda values: np.full(values.shape, checks.as_positive(measurement, "measurement"))
    if not measurement:
        return None
    data, criterion = misfit.observations, misfit.criterion
    if hasattr(criterion, "variance"):
        return lambda values: np.sqrt(criterion.variance(values, np.ones(1)))
    names = [measurement] if isinstance(measurement, str) else list(data.slices)
    if names[0] not in data.slices:
        raise unknown("series", names[0], data.slices)
    sigmas = np.concatenate([_sigmas(misfit, uncertainty, name) for name in names])
    if np.ptp(sigmas) > 1e-9 * sigmas.max():
        raise InvalidValue(
            "The observations' sigmas differ. As `measurement`, give a standard deviation or a series' name."
        )
    if isinstance(criterion, LogResiduals):
        return lambda values: sigmas[0] * np.abs(values + criterion.offset)
    return lambda values: np.full(values.shape, sigmas[0])


def _sigmas(misfit: Misfit, uncertainty: Uncertainty, name: str) -> np.ndarray:
    data, criterion = misfit.observations, misfit.criterion
    rows = np.arange(len(data.used))[data.slices[name]][data.used[data.slices[name]]]
    if getattr(criterion, "covariance", None) is not None:
        return data.sigma[rows] * np.sqrt(np.diag(criterion.covariance))
    if misfit.noise_is_known:
        return data.sigma[rows]
    level = uncertainty.levels[name].sigma if uncertainty.levels else uncertainty.noise_variance**0.5
    spread = (
        np.linalg.norm(data.values[rows] - data.values[rows].mean()) if getattr(criterion, "relative", False) else 1
    )
    return level * spread * data.sigma[rows] / np.sqrt(data.weight[rows])


def probes(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> np.ndarray:
    """The answer, and a point on each side of it for each direction: a standard error away, where there is room."""
    assert uncertainty.whole is not None and uncertainty.blind is not None and uncertainty.scales is not None
    sizes = np.sqrt(np.diag(uncertainty.whole)) + 1e-300
    variances, axes = np.linalg.eigh(uncertainty.whole / sizes / sizes[:, None])
    own = uncertainty.scales
    blind = [STEP_OF_A_SCALE * move / np.abs(move / own).max() for move in uncertainty.blind]
    moves = [*((axes * np.sqrt(np.abs(variances))).T * sizes)[variances > 1e-14], *blind]
    domain, points = quantity.engine.context.whole_domain(answer), [answer]
    for move in moves[: len(answer)]:
        move = move * max(1.0, _SHORTEST / np.abs(move / own).max())
        pairs = (answer + np.outer([share, -share], move) for share in 0.5 ** np.arange(8))
        pair = next((pair for pair in pairs if domain.allows(pair).all()), answer + np.array([move, -move]))
        points += [answer if key is None else np.frombuffer(key) for key in domain.place(pair, answer)[1]]
    return np.array(points)


def _from_stored(quantity: Quantity, uncertainty: Uncertainty) -> tuple[np.ndarray, np.ndarray] | None:
    """The values and their gradients, from the same runs as the error bars."""
    assert uncertainty.slopes
    stored = [quantity.stored(run) for run in uncertainty.slopes.runs]
    if any(values is None for values in stored):
        return None
    values = np.array(stored)
    return values[0], (uncertainty.slopes.weights @ (values[1:] - values[0])).T


def _from_probes(quantity: Quantity, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where one of a pair fails, the answer stands in for it."""
    found = quantity.values(points)
    if isinstance(found[0], RunFailed):
        raise InvalidValue(f"The run for the prediction failed: {found[0]}")
    if any(not isinstance(each, RunFailed) and each.shape != found[0].shape for each in found):
        raise InvalidValue("The prediction has another number of values in each run. Give it keys.")
    failed = np.array([isinstance(each, RunFailed) for each in found])
    values = np.array([found[0] if is_so else each for each, is_so in zip(found, failed)])
    points = np.where(failed[:, None], points[0], points)
    moves, changes = points[1::2] - points[2::2], values[1::2] - values[2::2]
    sizes = np.abs(moves).max(axis=0, initial=0)
    sizes[sizes == 0] = np.inf  # a parameter that never moved gets a slope of 0
    gradients = (np.linalg.pinv(moves / sizes, rcond=1e-10) @ changes).T / sizes
    return values[0], np.where((failed[1::2] & failed[2::2]).any(), np.nan, gradients)


def cost(quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty) -> int:
    return 0 if _from_stored(quantity, uncertainty) else quantity.cost(probes(quantity, answer, uncertainty))


def linear(
    quantity: Quantity, answer: np.ndarray, uncertainty: Uncertainty, level: float, noise: Scatter | None
) -> Prediction:
    level = checks.as_probability(level, "level")
    values, gradients = _from_stored(quantity, uncertainty) or _from_probes(
        quantity, probes(quantity, answer, uncertainty)
    )
    # Rounding gives a slope to what does not depend on a parameter at all.
    gradients[np.abs(gradients * uncertainty.scales) < _ROUND_OFF * np.abs(values[:, None])] = 0
    stderr = np.sqrt(uncertainty.variances(gradients) + (noise(values) ** 2 if noise else 0))
    half = uncertainty.quantiles(level, gradients) * stderr
    return _prediction(quantity, level, values, stderr, values - half, values + half)


def over_draws(
    quantity: Quantity,
    draws: np.ndarray,
    place: Callable[[np.ndarray], np.ndarray],
    runs: int,
    level: float,
    noise: Scatter | None,
) -> Prediction:
    """Through an emulator of the quantity: from the posterior's own runs if they hold it, and else from new ones."""
    tail, z = (1 - checks.as_probability(level, "level")) / 2, place(draws)
    own = [run for run in quantity.engine.ledger.finished if run.purpose == "posterior" and run.size]
    near = [run for run in own if np.abs((place(run.point[None]) - z.mean(axis=0)) / z.std(axis=0)).max() < 6]
    points = np.array([run.point for run in near])
    if len(near) < runs // 2 or quantity.cost(points):
        points = draws[[0, *farthest(z[: 20 * runs], z[:1], runs - 1)]]
    found = [(point, each) for point, each in zip(points, quantity.values(points)) if not isinstance(each, RunFailed)]
    if 2 * len(found) <= len(points):
        raise InvalidValue("Most of the runs for the prediction failed.")
    points, values = (np.array(column) for column in zip(*found))
    spread, sizes = z.std(axis=0), values.std(axis=0) + 1e-300
    model = emulator.likeliest(place(points) / spread, (values - values[0]) / sizes, has_trend=True)
    values = values[0] + sizes * model.mean(z / spread)
    middle = np.median(values, axis=0)
    if noise:
        values = values + noise(values) * np.random.default_rng(0).standard_normal(values.shape)
    return _prediction(quantity, level, middle, values.std(axis=0), *np.quantile(values, [tail, 1 - tail], axis=0))
