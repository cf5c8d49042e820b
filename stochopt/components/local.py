"""What the derivative-based courses and compasses share. Steps and slopes are in shares of the box.

Their `search.model` holds `base` (the Point that it describes), `slopes` (of the residuals or the value),
`limits` (slopes of the constraints), `spacing`, `central`, `responding` and `penalty`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics.quadratic import Step
from ..protocols import Point, Round, Search

Model = dict[str, Any]
FINEST, WIDEST, WIDENING = 1e-7, 0.03, 100.0


def model_of(search: Search) -> Model:
    """A copy of the search's model, for a course to fill in."""
    blank = {"base": None, "slopes": None, "limits": None, "central": False, "penalty": 0.0}
    fresh = blank | {"spacing": np.full(search.k, FINEST), "responding": np.full(search.k, np.inf)}
    return fresh | (search.model or {})


def arm_lengths(search: Search, x: np.ndarray, spacing: np.ndarray | float) -> np.ndarray:
    """A fine spacing is a share of the parameter's own size, if that is less than the box."""
    size = np.minimum(np.maximum(np.abs(x), (0.01 + 10 * spacing) * search.width), search.width)
    return np.maximum(spacing * size, 8 * np.spacing(np.abs(x)))


def merit(point: Point, model: Model) -> float:
    """The exact penalty function, which lets a step cross a constraint on its way to the edge."""
    return point.objective + model["penalty"] * point.violation if point.violation else point.objective


def widen(model: Model) -> bool:
    """Take the simulator to be rougher than it was thought. False if no wider spacing is left."""
    if model["spacing"].min() >= WIDEST:
        return False
    model["spacing"] = np.maximum(model["spacing"], min(model["spacing"].min() * WIDENING, WIDEST))
    return True


def measure(
    search: Search, round: Round, model: Model, response: Callable[[Point], Any]
) -> np.ndarray | None:
    """The next differences around the model's base; None once its slopes are filled in.

    An arm that fails is tried on the other side. One that changes too little to see is widened.
    """
    base, work = model["base"], round.notes.get("arms")
    if work is None:
        work = round.notes["arms"] = {"sides": [1] * search.k, "kept": [[] for _ in range(search.k)]}
        work.update(flipped=[False] * search.k, counts=[0] * search.k, narrow=[[] for _ in range(search.k)])
        model["spacing"], model["responding"] = model["spacing"].copy(), model["responding"].copy()
        return _arms(search, round, model, list(range(search.k)))
    first = len(round.results) - len(work["axes"])
    again = []
    for axis in sorted(set(work["axes"])):
        rows = [first + i for i, own in enumerate(work["axes"]) if own == axis]
        rows = [
            i
            for i in rows
            if response(round.results[i]) is not None
            and round.results[i].objective < np.inf
            and round.points[i, axis] != base.x[axis]
        ]
        if _needs_another(search, round, model, axis, rows, response):
            again.append(axis)
    if again and search.spent + len(again) * (1 + model["central"]) <= model.get("allowance", np.inf):
        return _arms(search, round, model, again)
    _fit_slopes(search, round, model, response)
    del round.notes["arms"]
    return None


def _needs_another(
    search: Search, round: Round, model: Model, axis: int, rows: list[int], response: Callable[[Point], Any]
) -> bool:
    work = round.notes["arms"]
    if not rows:
        work["sides"][axis] *= -1
        first_time, work["flipped"][axis] = not work["flipped"][axis], True
        return first_time and not model["central"]
    narrow, work["kept"][axis] = work["kept"][axis], rows
    changed = np.atleast_1d(response(round.results[rows[0]]) - response(model["base"]))
    count, before = int(np.count_nonzero(changed)), work["counts"][axis]
    count *= bool(np.linalg.norm(changed) >= model.get("floor", 0.0))
    work["counts"][axis] = count
    if before and count <= 1.3 * before:  # not rounding after all: this parameter moves few residuals
        model["spacing"][axis] = max(model["spacing"][axis] / WIDENING, FINEST)
        model["responding"][axis], work["kept"][axis] = count, narrow
        return False
    seen = count >= 0.5 * min(len(changed), model["responding"][axis])
    if seen or search.discrete[axis] or model["spacing"][axis] >= WIDEST * 10 ** (count == 0):
        return False
    spacing = model["spacing"][axis]
    model["spacing"][axis] = (
        min(spacing * WIDENING, WIDEST) if spacing < WIDEST else min(4 * spacing, 10 * WIDEST)
    )
    return True


def _arms(search: Search, round: Round, model: Model, axes: list[int]) -> np.ndarray:
    work, x = round.notes["arms"], model["base"].x
    lengths = arm_lengths(search, x, model["spacing"])
    lengths = np.where(search.discrete, np.ceil(lengths), lengths)
    moves = np.diag(lengths * work["sides"])[axes]
    ahead, behind = search.allows(x + moves), search.allows(x - moves)
    points, work["axes"] = [], []
    for axis, move, forward, backward in zip(axes, moves, ahead, behind):
        sides = (
            [1, -1] if model["central"] and forward and backward else [-1 if backward and not forward else 1]
        )
        points += [x + side * move for side in sides]
        work["axes"] += [axis] * len(sides)
    return np.array(points)


def _fit_slopes(search: Search, round: Round, model: Model, response: Callable[[Point], Any]) -> None:
    base, kept = model["base"], round.notes["arms"]["kept"]
    pairs = [[round.results[i] for i in rows] + [base, base] for rows in kept]
    moves = np.array([(pair[0].x - pair[1].x) / search.width for pair in pairs])
    lengths = np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
    along_axes = np.count_nonzero(moves) == np.count_nonzero(np.diag(moves))
    inverse = np.sign(np.diag(moves))[:, None] if along_axes else np.linalg.pinv(moves / lengths, rcond=1e-4)

    def slopes(of: Callable[[Point], Any]) -> np.ndarray:
        rises = np.array([np.atleast_1d(of(pair[0]) - of(pair[1])) for pair in pairs]) / lengths
        return np.ascontiguousarray(np.nan_to_num(inverse * rises if along_axes else inverse @ rises).T)

    model["slopes"] = slopes(response)
    model["limits"] = None if base.constraints is None else slopes(lambda point: point.constraints)
    round.notes["sample"] = [base.id] + [round.results[i].id for rows in kept for i in rows]


def constrained_step(
    search: Search,
    model: Model,
    solve: Callable[[np.ndarray, np.ndarray], Step | None],
    bend: np.ndarray | float = 0.0,
) -> Step:
    """`solve(rows, bounds)` inside the box and the linearised constraints, which `bend` corrects.

    Integers are rounded and held, and then the rest is solved again.
    """
    base, unit = model["base"], np.eye(search.k)
    down, up = (search.low - base.x) / search.width, (search.high - base.x) / search.width
    step = None
    for _ in range(2 if search.discrete.any() else 1):
        for share in (1.0, 0.3, 0.0):  # of the violation to remove, if not all of it can be
            rows, bounds = np.vstack([unit, -unit]), np.concatenate([up, -down])
            if model["limits"] is not None:
                # Aim a hair inside, so that the search ends on the allowed side.
                room = -(base.constraints + bend) - 1e-11 * np.linalg.norm(model["limits"], axis=1)
                rows, bounds = (
                    np.vstack([rows, model["limits"]]),
                    np.append(bounds, np.maximum(room, share * room)),
                )
            found = solve(rows, bounds)
            if found is not None:
                step = found
                break
        step = step or Step(np.zeros(search.k), np.zeros(len(rows)), 1.0)
        whole = np.rint(np.clip(step.move, 0.999 * down, 0.999 * up) * search.width) / search.width
        down, up = (
            np.where(search.discrete, whole - 1e-12, down),
            np.where(search.discrete, whole + 1e-12, up),
        )
    move = np.where(step.move - down < 1e-9 * np.abs(down), down * (1 + 1e-12), step.move)
    move = np.where(
        up - move < 1e-9 * np.abs(up), up * (1 + 1e-12), move
    )  # so that it lands on a bound exactly
    return Step(np.where(search.discrete, whole, move), step.multipliers[2 * search.k :], step.damping)


def raise_penalty(model: Model, multipliers: np.ndarray) -> None:
    """Keep the penalty above the multipliers, by Powell's (1978) rule."""
    if len(multipliers):
        needed = 2 * float(multipliers.max()) + 1e-300
        model["penalty"] = max(needed, (needed + model["penalty"]) / 2)


def violation_removed(model: Model, move: np.ndarray) -> float:
    """What the linearised constraints promise the merit for this move."""
    base = model["base"]
    if not base.violation:
        return 0.0
    return model["penalty"] * (
        base.violation - np.maximum(base.constraints + model["limits"] @ move, 0).sum()
    )
