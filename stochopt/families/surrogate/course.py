"""The surrogate's course."""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from ...numerics.batches import replay
from ...numerics.steps import STEP_OF_A_SCALE, Probe
from ..boundary.messages import Edge, Steps
from ..boundary.walls import Walls
from . import neighbours
from .geometry import Explorer
from .landscape import Landscape
from .messages import FIRST_RADIUS, Plan, Trust
from .neighbours import CLEAR_OF_ROUGHNESS, Beliefs, is_usable
from .opening import Opening, uncovered_axes

_RESIDUAL_PROBE, _VALUE_PROBE = 0.03, 0.05  # long enough to see past roughness; values must show a bend too
_SCALES = STEP_OF_A_SCALE / _RESIDUAL_PROBE  # in the unit of length: about the box, for a usual start and bounds
_SHORT_EFFECT = 0.25  # of the roughness
_SHORT_SHARE = 0.03  # of the radius, for a value: its bend may be all that there is, and one value shows little
_BEYOND_TRUST = 1.5  # times the first radius
_OTHER_RADII = (0.4, 2.5, 0.15, 6.0)  # tried beside the trusted one when workers are free


@attrs.define
class _Descent:
    start: np.ndarray | None = None
    scale: np.ndarray | None = None
    opening: Opening | None = None
    opened: bool = False
    silent: list[int] = attrs.Factory(list)  # axes that showed no response at the start, and get a second try
    beliefs: Beliefs = attrs.Factory(Beliefs)


@attrs.frozen
class Surrogate:
    """Fits a model to the runs nearest the seed, and runs the model's best point within the trusted radius.

    After a miss it first runs a point in the least explored direction, if there is one. It models the
    residuals if they are told, and otherwise the value.
    """

    revision = 2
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
        self._unit = self._unit_of_length()
        self._walls = Walls(search, base.x, self._unit, round.get(Edge))
        self._plan = Plan(base, self._unit, trust.radius, trust.penalty, neighbours.runs_wanted(search, base))

    def _unit_of_length(self) -> np.ndarray:
        """A parameter that has come a long way is as large as that way."""
        way = np.abs(self._base.x - self._descent.start)
        return np.minimum(self._search.width, _SCALES * (self._descent.scale + way))

    def points(self) -> np.ndarray | None:
        round, descent = self._round, self._descent
        descent.opening = descent.opening or self._next_opening()
        if descent.opening:
            return self._probes(descent.opening)
        moves = self._moves()
        round.put(self._plan)
        return self._walls.points(moves) if moves.any() else round.seeds[:1]  # which is known, and costs nothing

    @property
    def _probe_length(self) -> float:
        return _VALUE_PROBE if self._base.residuals is None else _RESIDUAL_PROBE

    def _next_opening(self) -> Opening | None:
        search, descent, base = self._search, self._descent, self._base
        if not descent.opened:
            known = neighbours.nearest(search, base, self._unit, descent.beliefs).moves
            axes = uncovered_axes(known, self._probe_length)
            descent.opened = not len(axes)
        elif descent.silent and (base.x != descent.start).any():  # as a rate is silent while its amplitude is 0
            axes, descent.silent = np.array(descent.silent), []
        else:
            return None
        if not len(axes):
            return None
        row = len(self._round.results)
        return Opening.planned(search, base, self._walls, self._unit, self._probe_length, axes, row)

    def _probes(self, opening: Opening) -> np.ndarray | None:
        """The opening's next points. Once it has no more, the round ends with the steps that it has measured."""
        search, descent = self._search, self._descent
        outcome = replay(opening.steps(search, self._base), self._round.results[opening.first_row :])
        if isinstance(outcome, np.ndarray):
            points = self._base.x + outcome
            # Bounds that were invented make room for a long probe.
            is_beyond = ((points < search.low) | (points > search.high)).any(axis=0)
            if is_beyond.any():
                search.scale = np.where(is_beyond, np.maximum(np.abs(outcome).max(axis=0), search.scale), search.scale)
            return points
        self._adopt(opening, outcome)
        descent.beliefs.ignored += opening.joint_runs(self._round.results, self._base)
        descent.opening, descent.opened = None, True
        unit = self._unit_of_length()
        reaches = np.abs((self._round.points - self._base.x) / unit)[:, ~search.discrete].max(axis=1, initial=0)
        saturated = np.flatnonzero(reaches > FIRST_RADIUS * _BEYOND_TRUST).tolist()
        self._round.put(attrs.evolve(self._plan, unit=unit, explores=True, saturated=saturated))
        return None

    def _adopt(self, opening: Opening, steps: list[Probe | None]) -> None:
        descent = self._descent
        assert descent.scale is not None
        scale = descent.scale.copy()
        for axis, first, step in zip(opening.axes.tolist(), opening.lengths.tolist(), steps):
            if step is None and not descent.opened:
                descent.silent.append(axis)
            elif step is not None and abs(step.length) != abs(first) and not self._search.discrete[axis]:
                scale[axis] = abs(step.length) / (_SCALES * self._probe_length)
        descent.scale = self._search.scale = scale

    def _moves(self) -> np.ndarray:
        search, trust, beliefs = self._search, self._trust, self._descent.beliefs
        near = neighbours.nearest(
            search, self._base, self._unit, beliefs, trust.radius / 100 * bool(self._round.get(Edge))
        )
        landscape = neighbours.fitted(search, self._base, near, beliefs, trust.most_roughness)
        radius = trust.radius
        if landscape is None:
            self._plan = attrs.evolve(self._plan, explores=True, radius=radius / 2)
            return radius * search.rng.standard_normal((search.workers, search.k)) / search.k**0.5
        if beliefs.blur:
            noise = landscape.sensitivity * landscape.model.noise
            self._plan = attrs.evolve(self._plan, noise=noise, least_radius=CLEAR_OF_ROUGHNESS * beliefs.blur)
            if trust.doubts_roughness:
                self._plan = attrs.evolve(self._plan, explores=True, tested_roughness=landscape.model.noise)
                return self._short_step(landscape)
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

    def _short_step(self, landscape: Landscape) -> np.ndarray:
        """Moves whose effect, if the outputs are smooth, is far below the roughness that the model believes in."""
        walls = self._walls
        inward = np.where(walls.up > -walls.down, 1, -1) * ~self._search.discrete
        move = inward * self._search.rng.uniform(0.5, 1, self._search.k)
        length = _SHORT_EFFECT * landscape.model.noise / (landscape.effect_of(move) + 1e-300)
        if landscape.is_of_residuals:
            return min(length, self._trust.radius) * move[None]
        return min(length, _SHORT_SHARE * self._trust.radius) * np.outer([1, 0.6, 0.3], move)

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
        if possible <= search.negligible and not base.violation:
            aims = []
        rows = [len(self._round.results) + row for row in range(len(aims))]
        promised = [aim.promised for aim in aims]
        self._plan = attrs.evolve(
            self._plan, radius=radius, penalty=first.penalty, steps=rows, promised=promised, possible=possible
        )
        if aims:
            self._round.put(Steps(base.x, rows, first.on_edge))
        return np.reshape([aim.move for aim in aims], (-1, search.k))
