"""Profile-likelihood intervals, which hold where the model is too curved for the linear formula."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.combinators import LogScale
from ..core.errors import InvalidValue, unknown
from ..core.space import Real, Space
from ..running.api import solve
from .scored import ScoredStudy

_REFITS = 6  # for each end of each interval


class Profile:
    """Holds each parameter ever farther off and fits the rest again, until the fit is significantly worse."""

    def __init__(self, fit: Any, model: Callable[..., Any], quantile: float, parameters: Any) -> None:
        self._fit, self._model, self._space = fit, model, fit._misfit.space
        if not getattr(fit._misfit.criterion, "error_bars", False) or fit._uncertainty.whole is None:
            raise InvalidValue(
                f"A profile needs a least-squares fit with error bars. {' '.join(fit.warnings)}"
            )
        data = fit._misfit.observations
        if fit._setting.noisy or (fit._misfit.noise_is_known and (data.weight[data.used] != 1).any()):
            raise InvalidValue("A profile needs a likelihood: no noisy runs, and no weights on top of sigma.")
        real = [name for name in self._space.free if isinstance(self._space.parameters[name], Real)]
        self._names = (
            real if parameters is None else [parameters] if isinstance(parameters, str) else list(parameters)
        )
        for name in self._names:
            if name not in real:
                raise unknown("free real parameter", name, real)
        self._quantile = quantile
        self._runs_each = 8 * self._space.k if self._space.k > 1 else 1
        self.cost = 2 * len(self._names) * _REFITS * self._runs_each
        self.nfev = 0

    def __repr__(self) -> str:
        return f"Profiling {len(self._names)} parameters costs at most {self.cost} runs, beyond the budget."

    def run(self, **options: Any) -> dict[str, tuple[float, float]]:
        """(low, high) by name. An end is infinite if the data allow the bound, and NaN if it was not found.

        It takes the keywords `workers`, `executor` and `timeout`. A stored study's refits are stored too.
        """
        return {name: (self._end(name, -1, options), self._end(name, 1, options)) for name in self._names}

    def _end(self, name: str, side: int, options: dict[str, Any]) -> float:
        """Secant steps on the signed root of the rise in misfit, which is nearly linear."""
        fit, space, goal = self._fit, self._space, self._quantile
        axis, best = space.free.index(name), fit._point
        room = space.high[axis] - best[axis] if side > 0 else best[axis] - space.low[axis]
        column = np.nan_to_num(fit._uncertainty.covariance[axis], posinf=0)
        spread = math.sqrt(column[axis])
        if room <= 0:
            return side * math.inf
        distance = min(goal * spread or room / 10, room)
        inner, outer = (0.0, 0.0), None
        drift = side * column / column[axis] if spread else side * np.eye(space.k)[axis]
        for _ in range(_REFITS):
            start = np.clip(best + distance * drift, space.low, space.high)
            refit = self._refit(name, start, options)
            if refit.fun < fit.fun - 0.01 * fit._uncertainty.noise_variance:
                raise InvalidValue(
                    f"A better fit lies at {refit.x}. Add it to the study, and run that further."
                )
            rise = max(0.0, refit.fun - fit.fun) / (fit._uncertainty.noise_variance + 1e-300)
            root = math.sqrt(rise) if refit.success else math.inf
            if refit.success:
                drift = (space.encode(refit.x, "x") - best) / distance
            if root < goal and distance >= room:
                return side * math.inf
            last = inner if outer is None else None
            inner, outer = ((distance, root), outer) if root < goal else (inner, (distance, root))
            (near, low), (far, high) = (inner, outer) if outer else (last or inner, inner)
            share = (goal - low) / (high - low) if low < high < math.inf else 0.5 if outer else math.inf
            following = min(near + share * (far - near), 4 * far, room)
            if abs(root - goal) < 0.01 * goal:
                return float(best[axis] + side * following)
            distance = following
        return float(best[axis] + side * distance) if outer and outer[1] < math.inf else math.nan

    def _refit(self, name: str, start: np.ndarray, options: dict[str, Any]) -> Any:
        fit, space = self._fit, self._space
        value = float(start[space.free.index(name)])
        parameters = space.parameters | {name: Real(value, value)}
        held = Space(parameters if space.named else list(parameters.values()))
        path = None
        if fit._path:
            folder = fit._path.with_suffix(".profile")
            folder.mkdir(exist_ok=True)
            path = folder / f"{space.names.index(name)}-{value.hex()}-{fit._setting.seed}.db"
        settings = {"method": LogScale("gauss-newton"), "budget": self._runs_each, "x0": space.decode(start)}
        settings |= {
            "seed": fit._setting.seed,
            "path": path,
            "constraints": fit._constraints,
            "progress": False,
        }
        refit = solve(
            self._model, lambda **given: ScoredStudy(fit._misfit, held, **given), settings | options
        )
        self.nfev += refit.nfev
        return refit
