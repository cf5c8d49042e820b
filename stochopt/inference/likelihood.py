"""A calibration's posterior density, in coordinates in which the linear error bars are a unit sphere."""

import numpy as np

from ..calibration.misfit import Misfit
from ..core.errors import InvalidValue
from ..engine.domain import Constraints
from .linearised import linearised
from .uncertainty import Uncertainty


class Coordinates:
    """Of the real parameters; the others stay at the answer. The prior is even on each one's own scale."""

    def __init__(self, misfit: Misfit, answer: np.ndarray, predictions: np.ndarray, uncertainty: Uncertainty) -> None:
        space = misfit.space
        assert uncertainty.slopes
        self._space, self._answer, self._real = space, answer, np.flatnonzero(~space.discrete)
        self._log = space.log[self._real]
        with np.errstate(divide="ignore"):
            self._low, self._high, self._centre = (self._own(point) for point in (space.low, space.high, answer))
        fit = linearised(misfit, answer, predictions, uncertainty.slopes, self._real)
        slopes = fit.jacobian * np.where(self._log, answer[self._real], 1)
        slopes[: len(slopes) - len(misfit.priors)] /= uncertainty.noise_variance**0.5 + 1e-150
        # An even prior has this precision, which keeps a direction that the data leave open within the bounds.
        rows = np.vstack([slopes, np.diag(12**0.5 / (self._high - self._low))])
        sizes = np.linalg.norm(rows, axis=0) + 1e-300
        _, singular, right = np.linalg.svd(rows / sizes, full_matrices=False)
        if singular[-1] < 1e-12:
            raise InvalidValue("The data leave a parameter open that has no bounds. Give it bounds or a prior.")
        self._to_moves = right / singular[:, None] / sizes
        self._from_moves = (right * sizes).T * singular
        self.k = len(self._real)

    def _own(self, points: np.ndarray) -> np.ndarray:
        own = np.array(points[..., self._real])
        own[..., self._log] = np.log(own[..., self._log])
        return own

    def of(self, points: np.ndarray) -> np.ndarray:
        return (self._own(points) - self._centre) @ self._from_moves

    def points(self, z: np.ndarray) -> np.ndarray:
        own, points = self._centre + z @ self._to_moves, np.tile(self._answer, (len(z), 1))
        own[:, self._log] = np.exp(np.minimum(own[:, self._log], 700))
        points[:, self._real] = own
        return points

    def holds(self, point: np.ndarray) -> bool:
        """Has it the answer's integers and choices?"""
        return bool((point == self._answer)[self._space.discrete].all())


class Likelihood:
    """The residuals fall into blocks, each of one noise level. One that is estimated has Jeffreys's prior."""

    def __init__(self, misfit: Misfit, uncertainty: Uncertainty, constraints: Constraints) -> None:
        self._misfit = misfit
        self._constraints = constraints
        self._levels = uncertainty.levels
        is_known = misfit.noise_is_known and not getattr(misfit.criterion, "relative", False)
        self.are_estimated = [group.is_estimated for group in misfit.noise.groups] if misfit.noise else [not is_known]

    def blocks(self, predictions: np.ndarray) -> list[np.ndarray]:
        """An autocorrelation keeps its estimate."""
        errors, noise = self._misfit.errors(predictions), self._misfit.noise
        if noise is None:
            return [errors]
        return [group.whitened(errors[group.rows], self._levels[group.name].correlation) for group in noise.groups]

    def of_squares(self, squares: np.ndarray, counts: list[int]) -> np.ndarray:
        """From a column for each block: the sums of squares of its `counts` residuals."""
        terms = np.where(self.are_estimated, counts * np.log(squares + 1e-300), squares)
        return -terms.sum(axis=1) / 2

    def prior(self, points: np.ndarray) -> np.ndarray:
        """Its logarithm, which is -inf outside the bounds and the constraints."""
        misfit, space, constraints = self._misfit, self._misfit.space, self._constraints
        allowed = np.asarray(((points >= space.low) & (points <= space.high)).all(axis=1))
        for form in space.relations.straight:
            allowed &= points @ form[:-1] + form[-1] <= 1e-12
        if constraints.functions or space.relations.curved:
            allowed[allowed] = [not (constraints.at(point) > 0).any() for point in points[allowed]]
        logs = np.where(allowed, 0.0, -np.inf)
        for name, (mean, spread) in misfit.priors.items():
            is_free = name in space.free
            values = (
                points[allowed, space.free.index(name)]
                if is_free
                else [space.by_name(p)[name] for p in points[allowed]]
            )
            logs[allowed] -= ((np.array(values) - mean) / spread) ** 2 / 2
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
