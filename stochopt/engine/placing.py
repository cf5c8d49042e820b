"""Where a trial of an earlier space lies in the present one."""

import math
from typing import Any

import numpy as np

from ..core.parameters import Choice, Derived, Integer
from .constraints import Constraints, violation
from .run_keys import Values, is_same_value


class Placing:
    def __init__(self, constraints: Constraints, start: list[float | None] | None, unseen: set[str]) -> None:
        """`unseen` are the derived parameters that the model never gets, and whose formulas may therefore change."""
        self._unseen = unseen
        self._constraints, self._space = constraints, constraints.space
        self._start = start or [None] * self._space.k

    def exactly(self, values: Values) -> np.ndarray | None:
        """The point at which the parameters that are still there have these values. It may lie outside the bounds."""
        space, point = self._space, self._point(values)
        if point is None:
            return None
        has_one_sign = space.log_axes(span=1.0)  # the search may take their logarithms
        if (point[has_one_sign] * np.sign(space.high[has_one_sign]) <= 0).any():
            return None
        now = space.by_name(point)
        compared = (values.keys() & now.keys()) - self._unseen
        return point if all(is_same_value(values[name], now[name]) for name in compared) else None

    def derived_otherwise(self, values: Values) -> str | None:
        """The first derived parameter whose formula now gives another value, if nothing else has changed."""
        point = self._point(values)
        if point is None or self.violation(point):
            return None
        now = self._space.by_name(point)
        compared = [name for name in now if name in values and name not in self._unseen]
        changed = [name for name in compared if not is_same_value(values[name], now[name])]
        if changed and all(isinstance(self._space.parameters[name], Derived) for name in changed):
            return changed[0]
        return None

    def nearest(self, values: Values) -> np.ndarray | None:
        """Within the bounds."""
        space, point = self._space, self._point(values)
        if point is None or (point[space.log] <= 0).any():
            return None
        return np.clip(point, space.low, space.high)

    def violation(self, point: np.ndarray) -> float:
        """The user's functions are never called outside the bounds."""
        outside = float(np.abs(point - np.clip(point, self._space.low, self._space.high)).sum())
        return outside or violation(self._constraints.at(point))

    def _point(self, values: Values) -> np.ndarray | None:
        numbers = [
            self._number(name, values[name]) if name in values else self._first_guess(axis)
            for axis, name in enumerate(self._space.free)
        ]
        return np.array(numbers, dtype=float) + 0.0 if np.isfinite(numbers).all() else None

    def _number(self, name: str, value: Any) -> float:
        """NaN if the parameter can no longer take this value."""
        parameter = self._space.parameters[name]
        if isinstance(parameter, Choice):
            return parameter.choices.index(value) if value in parameter.choices else math.nan
        if type(value) not in (int, float) or (isinstance(parameter, Integer) and value % 1):
            return math.nan
        return value

    def _first_guess(self, axis: int) -> float:
        """For a new parameter. A run counts there only if that parameter cannot have changed it."""
        space, start = self._space, self._start[axis]
        if start is not None:
            return start
        middle = float(np.nan_to_num(float(space.low[axis]) / 2 + float(space.high[axis]) / 2, posinf=1, neginf=-1))
        return round(middle) if space.discrete[axis] else middle
