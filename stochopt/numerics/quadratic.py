"""Small quadratic programs: the nearest point in a polyhedron, and a trust-region step."""

from typing import NamedTuple

import numpy as np

_MANY_AXES = 20  # above this a singular value decomposition is most of a step's time
_SAFE = 1e-12  # of the largest curvature: the least keeps four digits


def _nonnegative_least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Lawson and Hanson (1974), chapter 23, for columns of unit length."""
    x = np.zeros(matrix.shape[1])
    used = np.zeros(len(x), dtype=bool)
    for _ in range(3 * len(x)):
        slope = np.where(used, -np.inf, matrix.T @ (target - matrix @ x))
        entering = slope.argmax()
        if slope[entering] <= 1e-13:
            break
        used[entering] = True
        while True:
            trial = np.zeros(len(x))
            trial[used] = np.linalg.lstsq(matrix[:, used], target, rcond=None)[0]
            blocked = np.flatnonzero(used & (trial <= 0))
            if not len(blocked):
                break
            shares = x[blocked] / (x[blocked] - trial[blocked] + 1e-300)
            x += shares.min() * (trial - x)
            used[blocked[shares.argmin()]] = False
        x = trial
        if not used[entering]:  # only rounding is left
            break
    return x


def least_distance(rows: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The shortest y with rows @ y <= bounds, and the multipliers of |y|²/2. None if there is no such y."""
    if not (np.isfinite(rows).all() and np.isfinite(bounds).all()):
        return None
    if (bounds >= 0).all():
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    lengths = np.linalg.norm(rows, axis=1) + 1e-150
    unit, distances = rows / lengths[:, None], bounds / lengths
    size = -distances.min()
    columns = -np.vstack([unit.T, np.minimum(distances / size, 1e100)])
    norms = np.linalg.norm(columns, axis=0) + 1e-150
    active = _nonnegative_least_squares(columns / norms, np.eye(len(columns))[-1]) > 0
    y = np.linalg.lstsq(unit[active], distances[active], rcond=None)[0]
    if size > 1e100 or (unit @ y - distances).max() > 1e-6 * size + 1e-10 * np.linalg.norm(y):
        return None
    multipliers = np.zeros(len(rows))
    multipliers[active] = np.linalg.lstsq(unit[active].T, -y, rcond=None)[0] / lengths[active]
    return y, multipliers


class Bowl(NamedTuple):
    """The convex model gradient @ d + d @ H @ d / 2, with H = axes @ diag(curvatures) @ axes.T."""

    axes: np.ndarray
    curvatures: np.ndarray
    slopes: np.ndarray  # the gradient along the axes

    @classmethod
    def of_hessian(cls, gradient: np.ndarray, hessian: np.ndarray) -> "Bowl":
        curvatures, axes = np.linalg.eigh(hessian)
        return cls(axes, np.abs(curvatures), axes.T @ gradient)

    @classmethod
    def of_saddle(cls, gradient: np.ndarray, hessian: np.ndarray) -> "Bowl":
        """Made convex by adding the same curvature in every direction, which moves no minimum on a sphere."""
        curvatures, axes = np.linalg.eigh(hessian)
        return cls(axes, curvatures - min(0.0, curvatures[0]), axes.T @ gradient)

    @classmethod
    def of_jacobian(cls, residuals: np.ndarray, jacobian: np.ndarray) -> "Bowl":
        """The sum of squares. J'J is quicker, but squares the condition number, so it is used only if that is safe."""
        if jacobian.shape[1] > _MANY_AXES:
            bowl = cls.of_hessian(2 * residuals @ jacobian, 2 * jacobian.T @ jacobian)
            if bowl.curvatures.min() > _SAFE * bowl.curvatures.max():
                return bowl
        if (lacking := jacobian.shape[1] - len(jacobian)) > 0:
            jacobian = np.pad(jacobian, [(0, lacking), (0, 0)])
            residuals = np.pad(residuals, (0, lacking))
        left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
        return cls(right.T, 2 * singular**2, 2 * singular * (residuals @ left))

    def gradient(self, step: np.ndarray) -> np.ndarray:
        return self.axes @ (self.slopes + self.curvatures * (step @ self.axes))

    def restricted(self, free: np.ndarray, step: np.ndarray) -> "Bowl":
        """Over the `free` axes, while the others stay where this step puts them."""
        axes, singular, _ = np.linalg.svd(self.axes[free] * np.sqrt(self.curvatures), full_matrices=False)
        return Bowl(axes, singular**2, self.gradient(step * ~free)[free] @ axes)

    def gain(self, step: np.ndarray) -> float:
        along = self.axes.T @ step
        return float(-along @ (self.slopes + self.curvatures * along / 2))

    def damping_for(self, radius: float) -> float:
        """The least damping that keeps the free step within the radius (Moré 1978)."""
        damping = 1e-24 * self.curvatures.max() + 1e-12 * np.abs(self.slopes).max() / radius + 1e-300
        for _ in range(30):
            step = self.slopes / (self.curvatures + damping)
            length = np.sqrt(step @ step)
            if length <= 1.02 * radius:
                break
            damping += (length / radius - 1) * length**2 / (step**2 / (self.curvatures + damping)).sum()
        return float(damping)


class Step(NamedTuple):
    move: np.ndarray
    multipliers: np.ndarray
    damping: float
    gain: float


def box_step(bowl: Bowl, radius: float, down: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Minimise the bowl within the radius and a box. An axis that meets a side stays on it."""
    move = np.clip(0.0, down, up)
    slope = bowl.gradient(move)
    free = ~(((move <= down) & (slope >= 0)) | ((move >= up) & (slope <= 0)))
    may_release = not free.all()
    while free.any() and (room := radius**2 - move[~free] @ move[~free]) > 0:
        part, aim = bowl if free.all() else bowl.restricted(free, move), move.copy()
        damping = part.damping_for(room**0.5)
        aim[free] = -part.axes @ (part.slopes / (part.curvatures + damping))
        inside = np.minimum(np.maximum(aim, down), up)
        if (blocked := np.flatnonzero(inside != aim)).size:
            shares = (inside - move)[blocked] / (aim - move)[blocked]
            first = blocked[shares.argmin()]
            move = move + shares.min() * (aim - move)
            move[first], free[first] = inside[first], False
            continue
        move, pull = aim, bowl.gradient(aim) + damping * aim
        eager = ~free & (((move < up) & (pull < 0)) | ((move > down) & (pull > 0)))
        if not (may_release and eager.any()):
            break
        free, may_release = free | eager, False  # once, so that it cannot cycle
    return move


def damped_step(bowl: Bowl, damping: float, rows: np.ndarray, bounds: np.ndarray) -> Step | None:
    """Minimise the bowl plus damping |d|²/2, subject to rows @ d <= bounds."""
    free = -bowl.axes @ (bowl.slopes / (bowl.curvatures + damping))
    room = bounds - rows @ free
    if (room >= 0).all():
        return Step(free, np.zeros(len(rows)), damping, bowl.gain(free))
    root = bowl.axes / np.sqrt(bowl.curvatures + damping)
    nearest = least_distance(rows @ root, room)
    if nearest is None:
        return None
    move = free + root @ nearest[0]
    return Step(move, nearest[1], damping, bowl.gain(move))


def trust_step(bowl: Bowl, radius: float, rows: np.ndarray, bounds: np.ndarray) -> Step | None:
    """The same, with the damping that brings the step within about the radius."""
    step = damped_step(bowl, bowl.damping_for(radius), rows, bounds)
    if step is None or not step.multipliers.any():
        return step
    # Constraints shorten the step, so less damping may fit.
    low, high = np.log(bowl.damping_for(1e4 * radius)), np.log(step.damping)
    guess = low
    while high - low > 0.1 and np.linalg.norm(step.move) < 0.8 * radius:
        other = damped_step(bowl, np.exp(guess), rows, bounds)
        if other is not None and np.linalg.norm(other.move) <= 1.02 * radius:
            step, high = other, guess
        else:
            low = guess
        guess = (low + high) / 2
    return step
