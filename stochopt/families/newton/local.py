"""What the derivative-based courses and compasses share. Steps and slopes are in shares of the box.

Their `search.model` holds `base` (the Point that it describes), `slopes` (of the residuals or the value),
`limits` (slopes of the constraints), `penalty`, and what is known of differences: whether they are `central`,
the `finest` spacing that the roughness allows, a `stride` below which they need not go for now, and for each
axis its `spacing`, the number of outputs `responding` to it, and how `faint` their change was when it was
last widened.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.protocols import Point, Round, Search
from ...numerics.quadratic import Step

Model = dict[str, Any]
Solver = Callable[[np.ndarray, np.ndarray], Step | None]
FINEST, WIDEST, WIDENING = 1e-7, 0.03, 100.0


def model_of(search: Search) -> Model:
    """A copy of the search's model, for a course to fill in."""
    blank = {
        "base": None,
        "slopes": None,
        "limits": None,
        "edge": None,
        "central": False,
        "held": False,
        "penalty": 0.0,
        "stride": 0.0,
        "longest stride": 0.01,
    }
    fresh = blank | {
        "spacing": np.full(search.k, WIDEST if search.noisy else FINEST),
        "responding": np.full(search.k, np.inf),
        "faint": np.full(search.k, np.inf),
        "finest": WIDEST if search.noisy else FINEST,
    }
    return fresh | (search.model or {})


def working_model(search: Search, round: Round) -> Model:
    """The round's copy of the model. If it does not describe the seed, the seed's run becomes its base."""
    model = round.notes.get("model")
    if model is None:
        model = round.notes["model"] = model_of(search)
        if model["base"] is not None and (model["base"].x != round.seeds[0]).any():
            model["base"] = model["slopes"] = None
    if model["base"] is None and round.results and round.results[0].objective < np.inf:
        model["base"] = round.results[0]
    return model


def spacings(model: Model) -> np.ndarray:
    """Of the next differences, for each axis."""
    return np.maximum(model["spacing"], model["stride"])


def arm_lengths(search: Search, x: np.ndarray, spacing: np.ndarray | float) -> np.ndarray:
    """A fine spacing is a share of the parameter's own size, if that is less than the box."""
    size = np.minimum(np.maximum(np.abs(x), (0.01 + 10 * spacing) * search.width), search.width)
    return np.maximum(spacing * size, 8 * np.spacing(np.abs(x)))


def edge_at_base(search: Search, model: Model) -> tuple[np.ndarray, float]:
    """The normal of a failing region's edge, taken as a sphere, and how far the base is from it."""
    edge = model["edge"]
    offset = (model["base"].x - edge["place"]) / search.width
    height = edge["normal"] @ offset
    along = offset - height * edge["normal"]
    normal = edge["normal"] + edge["curvature"] * along
    return normal / np.linalg.norm(normal), max(0.0, -height - edge["curvature"] * along @ along / 2)


def merit(point: Point, model: Model) -> float:
    """The exact penalty function, which lets a step cross a constraint on its way to the edge."""
    return (
        point.objective + model["penalty"] * point.violation
        if 0 < point.violation < np.inf
        else point.objective
    )


def behind(search: Search) -> float:
    """How far this search is from the study's best value: 0 unless it is a restart that has yet to win."""
    return (
        search.best.value - search.record
        if search.best and search.record < search.best.value < np.inf
        else 0.0
    )


def widen(model: Model, factor: float = WIDENING) -> bool:
    """Take the simulator to be rougher than it was thought. False if no wider spacing is left."""
    narrowest = spacings(model).min()
    if narrowest >= WIDEST:
        return False
    model["finest"] = min(narrowest * factor, WIDEST)
    model["spacing"] = np.maximum(model["spacing"], model["finest"])
    return True


def measure(search: Search, round: Round, model: Model, response: str) -> np.ndarray | None:
    """The next differences around the model's base; None once its slopes are filled in.

    `response` names the Point's field to differentiate. An arm that fails is tried on the other side.
    One that changes too little to see is widened, until the parameter comes to matter.
    """
    base, work = model["base"], round.notes.get("arms")
    if work is None:
        sides = np.where(model["edge"]["normal"] > 0, -1, 1).tolist() if model["edge"] else [1] * search.k
        work = round.notes["arms"] = {"sides": sides, "kept": [[] for _ in range(search.k)]}
        work.update(flipped=[False] * search.k, counts=[0] * search.k, widened=[False] * search.k)
        work["narrow spacing"] = [FINEST] * search.k
        model.update({name: model[name].copy() for name in ("spacing", "responding", "faint")})
        return _arms(search, round, model, list(range(search.k)))
    first = len(round.results) - len(work["axes"])
    again = []
    for axis in sorted(set(work["axes"])):
        rows = [first + i for i, own in enumerate(work["axes"]) if own == axis]
        rows = [
            i
            for i in rows
            if getattr(round.results[i], response) is not None
            and round.results[i].objective < np.inf
            and round.points[i, axis] != base.x[axis]
        ]
        if _needs_another(search, round, model, axis, rows, response):
            again.append(axis)
    blind = sum(work["counts"]) <= 0.02 * search.k * np.size(getattr(base, response))
    if blind and all(work["widened"]) and model["spacing"].max() <= 1.01 * FINEST * WIDENING:
        model["spacing"] *= WIDENING  # so few digits are printed that the next spacing would show little too
    if again and search.spent + len(again) * (1 + model["central"]) <= model.get("allowance", np.inf):
        return _arms(search, round, model, again)
    _fit_slopes(search, round, model, response)
    del round.notes["arms"]
    return None


def _needs_another(
    search: Search, round: Round, model: Model, axis: int, rows: list[int], response: str
) -> bool:
    work = round.notes["arms"]
    if not rows:
        work["sides"][axis] *= -1
        first_time, work["flipped"][axis] = not work["flipped"][axis], True
        return first_time and not model["central"]
    narrow, work["kept"][axis] = work["kept"][axis], rows
    changed = np.atleast_1d(getattr(round.results[rows[0]], response) - getattr(model["base"], response))
    count, before = int(np.count_nonzero(changed)), work["counts"][axis]
    size = float(np.linalg.norm(changed))
    if work["widened"][axis]:
        model["faint"][axis] = size
    elif size > WIDENING * model["faint"][axis] and model["spacing"][axis] > model["finest"]:
        # It was widened where the parameter hardly mattered, and here it does.
        model["spacing"][axis], model["faint"][axis] = model["finest"], np.inf
        return True
    count *= size >= model.get("floor", 0.0)
    work["counts"][axis] = count
    if before and count <= 1.3 * before:  # not rounding after all: this parameter moves few residuals
        model["spacing"][axis] = work["narrow spacing"][axis]
        model["responding"][axis], work["kept"][axis] = count, narrow
        return False
    seen = count >= 0.5 * min(len(changed), model["responding"][axis])
    spacing = spacings(model)[axis]
    if seen or search.discrete[axis] or spacing >= WIDEST * 10 ** (count == 0):
        return False
    work["widened"][axis], work["narrow spacing"][axis] = True, float(model["spacing"][axis])
    model["spacing"][axis] = (
        min(spacing * WIDENING, WIDEST) if spacing < WIDEST else min(4 * spacing, 10 * WIDEST)
    )
    return True


def _arms(search: Search, round: Round, model: Model, axes: list[int]) -> np.ndarray:
    work, x = round.notes["arms"], model["base"].x
    lengths = arm_lengths(search, x, spacings(model))
    lengths = np.where(search.discrete, np.ceil(lengths), lengths)
    moves = np.diag(lengths * work["sides"])[axes]
    ahead, behind = search.allows(x + moves), search.allows(x - moves)
    points, work["axes"] = [], []
    for axis, move, forward, backward in zip(axes, moves, ahead, behind):
        sides = (
            [1, -1]
            if (model["central"] or search.discrete[axis]) and forward and backward
            else [-1 if backward and not forward else 1]
        )
        points += [x + side * move for side in sides]
        work["axes"] += [axis] * len(sides)
    return np.array(points)


def _fit_slopes(search: Search, round: Round, model: Model, response: str) -> None:
    base, kept = model["base"], round.notes["arms"]["kept"]
    pairs = [[round.results[i] for i in rows] + [base, base] for rows in kept]
    moves = np.array([(pair[0].x - pair[1].x) / search.width for pair in pairs])
    lengths = np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
    along_axes = np.count_nonzero(moves) == np.count_nonzero(np.diag(moves))
    inverse = np.sign(np.diag(moves))[:, None] if along_axes else np.linalg.pinv(moves / lengths, rcond=1e-4)

    def slopes(field: str) -> np.ndarray:
        rises = (
            np.array([np.atleast_1d(getattr(a, field) - getattr(b, field)) for a, b, *_ in pairs]) / lengths
        )
        return np.ascontiguousarray(np.nan_to_num(inverse * rises if along_axes else inverse @ rises).T)

    model["slopes"] = slopes(response)
    model["reach"] = np.diag(moves) * [len(rows) == 1 for rows in kept]  # of the one-sided differences
    model["limits"] = None if base.constraints is None else slopes("constraints")
    round.notes["sample"] = True


def constrained_step(search: Search, round: Round, solve: Solver, bend: np.ndarray | float = 0.0) -> Step:
    """`solve(rows, bounds)` inside the box and the linearised constraints, which `bend` corrects."""
    model = round.notes["model"]
    down, up = ((bound - model["base"].x) / search.width for bound in (search.low, search.high))
    whole = np.zeros(search.k)
    if search.discrete.any():  # integers are rounded and held, and then the rest is solved again
        if not model["held"]:
            relaxed = np.clip(_within(search, round, solve, bend, down, up).move, 0.999 * down, 0.999 * up)
            whole = np.rint(relaxed * search.width) / search.width
        down, up = (
            np.where(search.discrete, whole - 1e-12, down),
            np.where(search.discrete, whole + 1e-12, up),
        )
    step = _within(search, round, solve, bend, down, up)
    move = step.move
    for bound in (down, up):  # overshoot by a hair, so that it lands on the bound exactly
        move = np.where(np.abs(move - bound) < 1e-9 * np.abs(bound), bound * (1 + 1e-12), move)
    return step._replace(move=np.where(search.discrete, whole, move))


def _within(search: Search, round: Round, solve: Solver, bend: Any, down: np.ndarray, up: np.ndarray) -> Step:
    model, unit = round.notes["model"], np.eye(search.k)
    base, edge = model["base"], model["edge"]
    limits, room = np.empty((0, search.k)), np.empty(0)
    if model["limits"] is not None:  # aim a hair inside, so that the search ends on the allowed side
        limits = model["limits"]
        room = -(base.constraints + bend) - 1e-11 * np.linalg.norm(limits, axis=1)
    normal, gap = edge_at_base(search, model) if edge else (np.zeros(search.k), 1.0)
    rows = np.vstack([limits, unit, -unit, normal])
    for share in (1.0, 0.3, 0.0):  # of the violation to remove, if not all of it can be
        room_left = np.maximum(room, share * room)
        step = solve(rows, np.concatenate([room_left, up, -down, [gap]]))
        if step and step.multipliers[-1] > 0:
            # Stay clear of the edge's curve and of our doubt about it, at the price of part of the gain.
            round.notes["on edge"] = True
            length, worth = np.linalg.norm(step.move), step.gain / step.multipliers[-1]
            sag = 0.6 * edge["curvature"] * length**2
            cut = min(1.0, 0.4 * worth / sag) if sag > 0 else 1.0
            margin = cut**2 * sag + cut * min(0.2 * worth, edge["doubt"] * length)
            reach = cut * np.abs(step.move) + margin if cut < 1 else np.inf
            walls = [room_left, np.minimum(up, reach), np.minimum(-down, reach), [gap - margin]]
            step = solve(rows, np.concatenate(walls)) or step
        if step:
            return step._replace(multipliers=step.multipliers[: len(limits)])
    return Step(np.zeros(search.k), np.zeros(len(limits)), 1.0, 0.0)


def follow_best(search: Search, model: Model, arms: bool = True) -> bool:
    """Publish the model. True if it jumps to a better point that was no step: an integer's arm, or a lead."""
    best, base = search.best, model["base"]
    assert best
    elsewhere = search.lead or (arms and (best.x != base.x)[search.discrete].any())
    usable = (best.residuals is None) == (base.residuals is None) and not search.noisy
    jumps = bool(elsewhere and usable and best.value < merit(base, model))
    if jumps:
        model.update(base=best, slopes=None, seen=[], gained=np.inf)
        search.converged = None
    search.model, search.centre = model, model["base"].x
    return jumps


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
