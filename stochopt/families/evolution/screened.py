"""A population screened by a model of recent points (Hansen 2019)."""

import math
from typing import Any

import attrs
import numpy as np

from ...core import checks
from ...core.protocols import Round, Search
from ...numerics import polynomials
from ...numerics.quadratic import Bowl, damped_step

# A model that takes long to fit, and keeps being right, is kept for a few rounds.
_COSTLY_TERMS, _MOST_REUSES = 40, 4
# Past so many runs a parameter, runs are cheap enough to trade a few for fewer rounds and less time.
_LONG = 40


@attrs.frozen
class Screened:
    """The seeds in the model's order, until Kendall's tau between model and truth reaches `agreement`.

    The model is linear, then diagonal, then quadratic. Its optimum takes the first seed's place.
    """

    agreement: float = attrs.field(default=0.85, validator=checks.between(-1, 1))
    needs = ("population", "scores")

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        notes, memory, size = round.notes, search.memory(self), len(round.seeds)
        if round.batches == 0:
            notes.update(candidates=round.seeds.copy(), paid=[])
            if memory.get("optimum") is not None:
                notes["candidates"][0] = memory.pop("optimum")
            notes["scores"] = _predict(search, memory, notes["candidates"])
            least = size // 10 + (2 if search.restarts else min(2, search.spent // (_LONG * search.k)))
            return _pay(round, max(least, search.workers, 1 if "points" in memory else 4))
        _remember(search, round, memory)
        if max(round.values.tolist()) == math.inf:  # the model knows nothing of failures and constraints
            memory["wary until"] = search.rounds + 5
        wary = search.rounds < memory.get("wary until", 0)
        if round.batches == 1 and len(round.values) < size and not wary and _was_right(round, memory):
            return None
        tau = _refit(search, round, memory)
        notes["scores"] = _predict(search, memory, notes["candidates"])
        if len(notes["paid"]) < size and (tau < self.agreement or wary):
            more = max(math.ceil(len(notes["paid"]) / 2), search.workers)
            return _pay(round, more if tau > 0.5 and not wary else size)
        if len(notes["paid"]) == size:
            del notes["scores"]  # the truth is known of them all
        memory["optimum"] = _optimum(search, memory)
        return None


def _pay(round: Round, count: int) -> np.ndarray:
    """The most promising candidates that have not been run."""
    notes = round.notes
    chosen = [i for i in notes["scores"].argsort(kind="stable").tolist() if i not in notes["paid"]][:count]
    notes["new"], notes["paid"] = len(chosen), notes["paid"] + chosen
    return notes["candidates"][chosen]


def _remember(search: Search, round: Round, memory: dict[str, Any]) -> None:
    new, most = round.notes["new"], max(2 * polynomials.term_counts(search.k)[-1], len(round.seeds))
    usable = np.isfinite(round.values[-new:])
    for name, rows in (("points", round.points), ("values", round.values)):
        memory[name] = np.concatenate([memory.get(name, rows[:0]), rows[-new:][usable]])[-most:]


def _was_right(round: Round, memory: dict[str, Any]) -> bool:
    """Did a trusted model foretell the first values, to a small part of the population's spread?"""
    if memory.get("reuses", _MOST_REUSES) >= _MOST_REUSES:
        return False
    memory["reuses"] += 1
    scores = round.notes["scores"]
    error = np.abs(scores[round.notes["paid"]] + memory["level"] - round.values).max()
    return bool(error < 0.3 * (scores.max() - scores.min()))


def _refit(search: Search, round: Round, memory: dict[str, Any]) -> float:
    """Fit the better points, the best weighing most. Gives the rank correlation on the latest."""
    points, values, counts = memory["points"], memory["values"], polynomials.term_counts(search.k)
    if len(values) < 3:
        return 0.0
    if round.batches == 1 or "whiten" not in memory:
        shape = np.eye(search.k) if search.shape is None else search.shape
        spread = (search.step or 1.0) * search.width[:, None] * shape
        memory.update(origin=search.centre, spread=spread, whiten=np.linalg.inv(spread).T)
    count = max([n for n in counts if 1.1 * n <= len(values)], default=counts[0])
    order = values.argsort(kind="stable")[: max(int(0.75 * len(values)), math.ceil(1.1 * count))]
    z = (points - memory["origin"]) @ memory["whiten"]
    weights = np.arange(len(order), 0, -1) * (19 / len(order)) + 1
    level, ridge = values[order[0]], 1e-13 if len(order) > count else 1e-6
    fit = polynomials.fit(polynomials.terms(z[order], count), values[order] - level, weights, ridge)
    quadratic = polynomials.Quadratic.of(fit, search.k)
    recent = max(15, min(int(1.2 * len(round.values)), int(0.75 * len(round.seeds))))
    tau = polynomials.kendall_tau(quadratic.at(z[-recent:]), values[-recent:])
    trusted = tau > 0.85 and count == counts[-1] >= _COSTLY_TERMS
    memory.update(
        quadratic=tuple(quadratic), level=float(level + fit[0]), reuses=0 if trusted else _MOST_REUSES
    )
    return tau


def _predict(search: Search, memory: dict[str, Any], points: np.ndarray) -> np.ndarray:
    if "quadratic" not in memory:
        return np.zeros(len(points))
    z = (np.minimum(np.maximum(points, search.low), search.high) - memory["origin"]) @ memory["whiten"]
    return polynomials.Quadratic(*memory["quadratic"]).at(z)


def _optimum(search: Search, memory: dict[str, Any]) -> np.ndarray | None:
    if "quadratic" not in memory:
        return None
    gradient, hessian = memory["quadratic"]
    try:
        np.linalg.cholesky(hessian)
        z = -np.linalg.solve(hessian, gradient)
    except np.linalg.LinAlgError:  # it has no minimum, so go some way downhill
        z = -gradient * 2 * math.sqrt(search.k) / np.sqrt(gradient @ gradient)
    origin, spread = memory["origin"], memory["spread"]
    optimum = origin + spread @ z
    if ((optimum < search.low) | (optimum > search.high)).any():
        walls = np.vstack([spread, -spread]), np.concatenate([search.high - origin, origin - search.low])
        bowl = Bowl.of_hessian(gradient, hessian)
        step = damped_step(bowl, bowl.damping_for(float(np.linalg.norm(z))), *walls)
        optimum = np.clip(origin + spread @ (step.move if step else z), search.low, search.high)
    return None if math.isnan(optimum.sum()) else optimum
