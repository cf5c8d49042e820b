"""The surrogate's course."""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ..boundary.messages import Edge, Steps
from ..boundary.walls import Walls
from . import neighbours
from .geometry import Explorer, Opening
from .landscape import Landscape
from .messages import FIRST_RADIUS, Plan, Trust
from .neighbours import CLEAR_OF_ROUGHNESS, Beliefs, is_usable

_SCALES = 7.0  # in the unit of length, which makes it about the box for a start and bounds of the usual kind
_RESIDUAL_PROBE, _VALUE_PROBE = 0.03, 0.05  # long enough to see past roughness; values must show a bend too
_OTHER_RADII = (0.4, 2.5, 0.15, 6.0)  # tried beside the trusted one when workers are free


@attrs.define
class _Descent:
    start: np.ndarray | None = None
    scale: np.ndarray | None = None
    opening: Opening | None = None
    mirrored: bool = False
    opened: bool = False
    beliefs: Beliefs = attrs.Factory(Beliefs)


@attrs.frozen
class Surrogate:
    """Fits a model to the runs nearest the seed, and runs the model's best point within the trusted radius.

    After a miss it first runs a point in the least explored direction, if there is one. It models the
    residuals if they are told, and otherwise the value.
    """

    revision = 1
    provides = ("model steps",)
    needs = ("trust radius",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.get(Plan):
            return None
        if (trust := round.get(Trust)) is None:
            last = search.last.get(Trust) if search.last else None
            base = round.results[0] if round.batches else last.base if last else search.best
            if not round.batches and (base is None or (base.x != round.seeds[0]).any() or not is_usable(base)):
                return round.seeds[:1]
            if base is None or not is_usable(base):
                return None
            round.put(trust := attrs.evolve(last, base=base) if last else Trust(base, FIRST_RADIUS))
        return _Turn(search, round, search.state(self, _Descent), trust).points()


@attrs.frozen
class ModelStep(Surrogate):
    """The surrogate's course, for residuals only."""

    takes = ("residuals",)


class _Turn:
    """One call of the course: the opening's next probes, or else the round's steps."""

    def __init__(self, search: Search, round: Round, descent: _Descent, trust: Trust) -> None:
        self._search, self._round, self._descent, self._trust = search, round, descent, trust
        self._base = base = trust.base
        if descent.start is None or descent.scale is None:
            descent.start, descent.scale = base.x, search.scale
        # A parameter that has come a long way is as large as that way.
        self._unit = np.minimum(search.width, _SCALES * (descent.scale + np.abs(base.x - descent.start)))
        self._walls = Walls(search, base.x, self._unit, round.get(Edge))
        self._plan = Plan(base, self._unit, trust.radius, trust.penalty, neighbours.runs_wanted(search, base))

    def points(self) -> np.ndarray | None:
        round, descent = self._round, self._descent
        if not descent.opened:
            moves = self._opening()
            if len(moves):
                return self._walls.points(moves)
            if round.batches and (round.points != self._base.x).any():
                round.put(attrs.evolve(self._plan, explores=True))
                return None
        moves = self._moves()
        round.put(self._plan)
        return self._walls.points(moves) if moves.any() else round.seeds[:1]  # which is known, and costs nothing

    def _opening(self) -> np.ndarray:
        search, descent, base, unit = self._search, self._descent, self._base, self._unit
        probe = _RESIDUAL_PROBE if base.residuals is not None else _VALUE_PROBE
        if descent.opening is None:
            known = neighbours.nearest(search, base, unit, descent.beliefs).moves
            descent.opening = Opening.planned(search, known, self._walls, unit, probe)
            descent.mirrored = base.residuals is not None or len(descent.opening.axes) < search.k
        opening = descent.opening
        moves = opening.next_moves(search, self._round, base, self._walls) if len(opening.axes) else np.empty(0)
        if len(moves):
            return moves
        if not descent.mirrored:
            descent.mirrored = True
            arms = np.diag(opening.lengths)
            return np.where(self._walls.are_clear(-arms)[:, None], -arms, 2 * arms)
        stretch = np.abs(opening.lengths) / probe
        descent.opened = True
        descent.scale, descent.opening = search.scale * np.maximum(stretch, 1), None
        return moves

    def _moves(self) -> np.ndarray:
        search, trust, beliefs = self._search, self._trust, self._descent.beliefs
        if trust.doubts_roughness:
            beliefs.rough, beliefs.blur = 0, 0.0
        near = neighbours.nearest(
            search, self._base, self._unit, beliefs, trust.radius / 100 * bool(self._round.get(Edge))
        )
        landscape = neighbours.fitted(search, self._base, near, beliefs)
        radius = trust.radius
        if landscape is None:
            self._plan = attrs.evolve(self._plan, explores=True, radius=radius / 2)
            return radius * search.rng.standard_normal((search.workers, search.k)) / search.k**0.5
        if beliefs.blur:
            noise = landscape.sensitivity * landscape.model.noise
            self._plan = attrs.evolve(self._plan, noise=noise, least_radius=CLEAR_OF_ROUGHNESS * beliefs.blur)
        explorer = Explorer(landscape, self._walls, search.discrete / self._unit / 2, trust.penalty)
        if trust.retreat is not None:
            gaps = explorer.gaps(near.moves, radius, 1)
            if len(gaps) and search.workers == 1:
                self._plan = attrs.evolve(self._plan, explores=True)
                return gaps
            radius = radius if len(gaps) else trust.retreat
        steps = self._steps(landscape, radius)
        if (spare := search.workers - len(steps)) and len(steps):
            return np.vstack([steps, explorer.around(steps[0], np.vstack([near.moves, steps[1:]]), spare)])
        return explorer.gaps(near.moves, radius, spare) if spare > 1 else steps

    def _steps(self, landscape: Landscape, radius: float) -> np.ndarray:
        """The model's best move, and with workers those for other radii: as many as promise a gain."""
        search, walls, base = self._search, self._walls, self._base
        aims = [first := landscape.aim(walls, radius, self._trust.penalty)]
        length = float(np.linalg.norm(first.move))
        is_cut_short = length > 0.9 * radius
        for factor in _OTHER_RADII[: search.workers // 2]:
            if factor < 1 or is_cut_short:
                aims.append(landscape.aim(walls, factor * length + 1e-300, first.penalty))
        possible = max(first.promised, 0) + landscape.hidden_gain(1.0, walls)
        if is_cut_short and base.constraints is None and not first.on_edge:
            possible += landscape.bowl.gain(walls.step(landscape.bowl, 1.0, None).move)
        aims = [aim for aim in aims if aim.promised > 1e-15 * abs(base.objective) and np.abs(aim.move).max() > 1e-15]
        rows = [len(self._round.results) + row for row in range(len(aims))]
        promised = [aim.promised for aim in aims]
        self._plan = attrs.evolve(
            self._plan, radius=radius, penalty=first.penalty, steps=rows, promised=promised, possible=possible
        )
        if aims:
            self._round.put(Steps(base.x, rows, first.on_edge))
        return np.reshape([aim.move for aim in aims], (-1, search.k))
