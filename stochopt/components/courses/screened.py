"""A population screened by a model of recent points (Hansen 2019)."""

import math
from typing import Any

import attrs
import numpy as np

from ... import checks
from ...numerics import surrogate
from ...protocols import Round, Search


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
            notes.update(candidates=round.seeds.copy(), paid=[], predicted=memory.get("fit"))
            if memory.get("optimum") is not None:
                notes["candidates"][0] = memory["optimum"]
            trusted = memory.get("trusted", False)
            order = (
                np.argsort(self._predict(search, memory, notes["candidates"])) if trusted else np.arange(size)
            )
            first = max(1 + size // 50, search.workers, 0 if memory else 4)
            if memory and not trusted:
                order = np.argsort(self._predict(search, memory, notes["candidates"]), kind="stable")
            return self._pay(round, order[:first].tolist())
        paid = notes["paid"]
        tau = self._refit(search, round, memory)
        spotless = np.isfinite(round.values).all()  # the model knows nothing of failures and constraints
        if not spotless:
            memory["wary"] = search.rounds + 5
        predicted = self._predict(search, memory, notes["candidates"])
        if len(paid) < size and (tau < self.agreement or search.rounds < memory.get("wary", 0)):
            rest = [int(i) for i in np.argsort(predicted, kind="stable") if i not in paid]
            more = max(math.ceil(len(paid) / 2), search.workers) if tau > 0.5 and spotless else size
            return self._pay(round, rest[:more])
        notes["paid for"] = paid
        if len(paid) < size:
            notes["scores"] = predicted
        memory["optimum"] = self._optimum(search, memory)
        return None

    def _pay(self, round: Round, chosen: list[int]) -> np.ndarray:
        round.notes["new"] = len(chosen)
        round.notes["paid"] += chosen
        return round.notes["candidates"][chosen]

    def _refit(self, search: Search, round: Round, memory: dict[str, Any]) -> float:
        counts, new = surrogate.term_counts(search.k), round.notes["new"]
        usable = np.isfinite(round.values[-new:])
        most = max(2 * counts[-1], len(round.seeds))
        points = np.concatenate([memory.get("points", np.empty((0, search.k))), round.points[-new:][usable]])[
            -most:
        ]
        values = np.concatenate([memory.get("values", []), round.values[-new:][usable]])[-most:]
        memory.update(points=points, values=values)
        if len(values) < 3:
            return 0.0
        if round.batches == 1 or "whiten" not in memory:
            spread = (
                (search.step or 1.0)
                * search.width[:, None]
                * (np.eye(search.k) if search.shape is None else search.shape)
            )
            memory.update(origin=search.centre, spread=spread, whiten=np.linalg.inv(spread).T)
        order = np.argsort(values, kind="stable")
        count = max([n for n in counts if 1.1 * n <= len(values)], default=counts[0])
        order = order[: max(int(0.75 * len(values)), math.ceil(1.1 * count))]
        design = surrogate.terms((points - memory["origin"]) @ memory["whiten"], count)
        weights = np.arange(len(order), 0, -1) * (19 / len(order)) + 1
        ridge = 1e-13 if len(order) > count else 1e-6
        memory["fit"] = fit = surrogate.fit(
            design[:, order], values[order] - values[order[0]], weights, ridge
        )
        recent = max(15, min(int(1.2 * len(round.values)), int(0.75 * len(round.seeds))))
        return surrogate.kendall_tau(fit @ design[:, -recent:], values[-recent:])

    def _predict(self, search: Search, memory: dict[str, Any], points: np.ndarray) -> np.ndarray:
        if "fit" not in memory:
            return np.zeros(len(points))
        z = (np.minimum(np.maximum(points, search.low), search.high) - memory["origin"]) @ memory["whiten"]
        return memory["fit"] @ surrogate.terms(z, len(memory["fit"]))

    def _optimum(self, search: Search, memory: dict[str, Any]) -> np.ndarray | None:
        if "fit" not in memory:
            return None
        gradient, hessian = surrogate.Quadratic.of(memory["fit"], search.k)
        try:
            np.linalg.cholesky(hessian)
            z = -np.linalg.solve(hessian, gradient)
        except np.linalg.LinAlgError:
            z = -gradient * 2 * math.sqrt(search.k) / np.linalg.norm(gradient)
        optimum = memory["origin"] + memory["spread"] @ z
        return np.clip(optimum, search.low, search.high) if np.isfinite(optimum).all() else None
