"""The surrogate's course."""

import attrs
import numpy as np

from ...core.protocols import Point, Round, Search
from ...numerics.arrays import TINY
from ...numerics.batches import replay
from ...numerics.steps import STEP_OF_A_SCALE, Probe
from ..boundary.messages import DownhillMoves, Edge
from ..boundary.region import FeasibleRegion
from ..messages import ModelSteps, TrustRadius
from . import neighbours
from .first_probes import FirstProbes, uncovered_axes
from .geometry import Explorer
from .messages import FIRST_RADIUS, ModelPlan, PlanDetails, TrustState
from .neighbours import CLEAR_OF_ROUGHNESS, FitState, has_outputs
from .subproblem import Candidate, Subproblem

# The first probes, in units.
_RESIDUAL_PROBE, _VALUE_PROBE = 0.03, 0.05  # long enough to see past roughness; values must show a curvature too
_SCALES_IN_A_UNIT = STEP_OF_A_SCALE / _RESIDUAL_PROBE  # which makes a probe of residuals one step long
_SATURATED_PROBE = FIRST_RADIUS * 1.5  # a probe that proves to be longer than this is not trusted as a base

# The test of roughness.
_TEST_EFFECT = 0.25  # of the roughness: what the test's move should change smooth outputs by
_VALUE_TEST_LENGTH = 0.03  # of the radius, at most: a value's curvature may be all that there is
_VALUE_TEST_SHARES = (1, 0.6, 0.3)  # of that move: one value alone shows little

# The moves downhill.
_OTHER_RADII = (0.4, 2.5, 0.15, 6.0)  # times the best move's length: tried beside it when workers are free
_CLUSTERS_IN_A_RADIUS = 100  # runs that are closer than the radius over this form one cluster
_AT_THE_RADIUS = 0.9  # of the radius: a longer move was cut short by it
_ROUNDING = 1e-15  # of the value, or of a unit


@attrs.define
class _SurrogateState:
    start: np.ndarray | None = None
    scale: np.ndarray | None = None  # as the probes have measured it
    probes: FirstProbes | None = None  # those under way
    has_probed: bool = False
    unresponsive: list[int] = attrs.Factory(list)  # axes that showed no response at the start, and get a second try
    fit: FitState = attrs.Factory(FitState)


@attrs.frozen
class Surrogate:
    """Fits a model to the runs nearest the seed, and runs the model's best point within the trusted radius.

    After a miss it first runs a point in the least explored direction, if there is one. It models the
    residuals if they are told, and otherwise the value.
    """

    revision = 3
    provides = (ModelSteps,)
    needs = (TrustRadius,)
    is_dense = True

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        if round.get(ModelSteps):  # the round has had its last batch
            return None
        trust = TrustState.read(round)
        if trust is None:
            last = TrustState.read(search.last) if search.last else None
            base = _result_at_the_seed(search, round, last)
            if base is None:  # run the seed, unless that has just failed
                return None if round.batches else round.seeds[:1]
            trust = attrs.evolve(last, base=base) if last else TrustState(base, FIRST_RADIUS)
            trust.put_on(round)
        return _Planner(search, round, search.state(self, _SurrogateState), trust).next_points()


@attrs.frozen
class ModelStep(Surrogate):
    """The surrogate's course, for residuals only."""

    takes = ("residuals",)


def _result_at_the_seed(search: Search, round: Round, last: TrustState | None) -> Point | None:
    """The round's base. None if the seed has not been run, or has no outputs."""
    if round.batches:
        result = round.results[0]
    else:
        known = last.base if last else search.best
        if known is None or (known.x != round.seeds[0]).any():
            return None
        result = known
    return result if has_outputs(result) else None


def _last_penalty(search: Search) -> float:
    steps = search.last.get(ModelSteps) if search.last else None
    return steps.penalty if steps else 0.0


class _Planner:
    """Works out one batch: the next probes if any are due, and otherwise the model's moves."""

    def __init__(self, search: Search, round: Round, state: _SurrogateState, trust: TrustState) -> None:
        self._search = search
        self._round = round
        self._state = state
        self._trust = trust
        self._base = base = trust.base
        if state.start is None:
            state.start, state.scale = base.x, search.scale
        self._probe_length = _VALUE_PROBE if base.residuals is None else _RESIDUAL_PROBE
        self._unit = self._unit_of_length()
        self._region = FeasibleRegion(search, base.x, self._unit, round.get(Edge))
        details = PlanDetails(neighbours.runs_wanted(search, base))
        self._plan = ModelPlan(base, self._unit, trust.radius, _last_penalty(search), details)

    def _unit_of_length(self) -> np.ndarray:
        """For each axis. It grows with the way that a parameter has come, which shows how large its changes are."""
        travelled = np.abs(self._base.x - self._state.start)
        return np.minimum(self._search.width, _SCALES_IN_A_UNIT * (self._state.scale + travelled))

    def next_points(self) -> np.ndarray | None:
        state = self._state
        if state.probes is None:
            state.probes = self._probes_that_are_due()
        if state.probes is not None:
            return self._probe_points(state.probes)
        moves = self._moves()
        self._plan.put_on(self._round)
        if not moves.any():  # a round needs a point, and the seed is known, so it costs nothing
            return self._round.seeds[:1]
        return self._region.points(moves)

    # Measuring the steps

    def _probes_that_are_due(self) -> FirstProbes | None:
        search, state, base = self._search, self._state, self._base
        if not state.has_probed:
            known = neighbours.nearest(search, base, self._unit, state.fit).moves
            axes = uncovered_axes(known, self._probe_length)
            if not len(axes):
                state.has_probed = True
                return None
        elif state.unresponsive and (base.x != state.start).any():  # as a rate is, while its amplitude is 0
            axes = np.array(state.unresponsive)
            state.unresponsive = []
        else:
            return None
        first_row = len(self._round.results)
        return FirstProbes.planned(search, base, self._region, self._unit, self._probe_length, axes, first_row)

    def _probe_points(self, probes: FirstProbes) -> np.ndarray | None:
        """The next batch of probes. Once there are no more, the round ends."""
        search = self._search
        outcome = replay(probes.measure(search, self._base), self._round.results[probes.first_row :])
        if not isinstance(outcome, np.ndarray):
            self._finish_probing(probes, outcome)
            return None
        points = self._base.x + outcome
        # Bounds that were invented follow the scale, so a larger scale makes room for a long probe.
        is_beyond = ((points < search.low) | (points > search.high)).any(axis=0)
        if is_beyond.any():
            search.scale = np.where(is_beyond, np.maximum(np.abs(outcome).max(axis=0), search.scale), search.scale)
        return points

    def _finish_probing(self, probes: FirstProbes, steps: list[Probe | None]) -> None:
        state, plan, round = self._state, self._plan, self._round
        self._rescale(probes, steps)
        state.fit.ignored += probes.joint_runs(round.results, self._base)
        state.probes = None
        state.has_probed = True

        plan.unit = self._unit_of_length()
        plan.explores = True
        real_moves = ((round.points - self._base.x) / plan.unit)[:, ~self._search.discrete]
        plan.details.saturated_rows = np.flatnonzero(
            np.abs(real_moves).max(axis=1, initial=0) > _SATURATED_PROBE
        ).tolist()
        plan.put_on(round)

    def _rescale(self, probes: FirstProbes, steps: list[Probe | None]) -> None:
        """Where a step differs from the first probe, set the scale that would have made it the first probe."""
        state = self._state
        assert state.scale is not None
        scale = state.scale.copy()
        for axis, first_length, step in zip(probes.axes.tolist(), probes.lengths.tolist(), steps):
            if step is None:
                if not state.has_probed:
                    state.unresponsive.append(axis)
            elif abs(step.length) != abs(first_length) and not self._search.discrete[axis]:
                scale[axis] = abs(step.length) / (_SCALES_IN_A_UNIT * self._probe_length)
        state.scale = self._search.scale = scale

    # Following the model

    def _moves(self) -> np.ndarray:
        """The round's moves from the base: a row for each, or none. It notes in the plan what they are for."""
        search, trust, plan, fit = self._search, self._trust, self._plan, self._state.fit
        # Finding the edge of a failing region leaves clusters of runs, and the model takes only one run of each.
        apart = trust.radius / _CLUSTERS_IN_A_RADIUS if self._round.get(Edge) else 0.0
        near = neighbours.nearest(search, self._base, self._unit, fit, apart)
        problem = neighbours.fitted(search, self._base, near, fit, trust.most_roughness)
        if problem is None:  # random moves of about the radius give the next fit something to work on
            plan.explores = True
            plan.radius = trust.radius / 2
            return trust.radius * search.rng.standard_normal((search.workers, search.k)) / search.k**0.5
        if fit.rough_length:  # the simulator has proved rough, so moves must stay long enough to see past that
            plan.details.roughness = problem.roughness
            plan.details.least_radius = CLEAR_OF_ROUGHNESS * fit.rough_length
            if trust.must_test_roughness:
                plan.explores = True
                plan.details.tested_roughness = problem.model.noise
                return self._roughness_test(problem)
        return self._downhill_or_exploring(problem, near.moves)

    def _roughness_test(self, problem: Subproblem) -> np.ndarray:
        """Moves whose effect, if the outputs are smooth, is far below the roughness that the model believes in."""
        search, radius = self._search, self._trust.radius
        inward = np.where(self._region.up > -self._region.down, 1, -1) * ~search.discrete
        direction = inward * search.rng.uniform(0.5, 1, search.k)
        length = _TEST_EFFECT * problem.model.noise / (problem.effect_of(direction) + TINY)
        if problem.has_residuals:
            return min(length, radius) * direction[None]
        return min(length, _VALUE_TEST_LENGTH * radius) * np.outer(_VALUE_TEST_SHARES, direction)

    def _downhill_or_exploring(self, problem: Subproblem, known: np.ndarray) -> np.ndarray:
        search, trust = self._search, self._trust
        explorer = Explorer(problem, self._region, search.discrete / self._unit / 2, self._plan.penalty)
        radius = trust.radius
        if trust.fallback_radius is not None:  # the last move missed: blame the geometry first, and then the radius
            filling = explorer.filling_gaps(known, radius, 1)
            if not len(filling):
                radius = trust.fallback_radius
            elif search.workers == 1:
                self._plan.explores = True
                return filling

        downhill = self._downhill(problem, radius)
        idle_workers = search.workers - len(downhill)
        if idle_workers and len(downhill):
            exploring = explorer.around(downhill[0], np.vstack([known, downhill[1:]]), idle_workers)
            return np.vstack([downhill, exploring])
        if idle_workers > 1:
            return explorer.filling_gaps(known, radius, idle_workers)
        return downhill

    def _downhill(self, problem: Subproblem, radius: float) -> np.ndarray:
        """The model's best move, and with workers those for other radii: as many as promise a gain."""
        search, region, base, plan = self._search, self._region, self._base, self._plan
        best = problem.solve(region, radius, plan.penalty)
        length = float(np.linalg.norm(best.move))
        is_cut_short = length > _AT_THE_RADIUS * radius
        candidates = [best]
        for factor in _OTHER_RADII[: search.workers // 2]:
            if factor < 1 or is_cut_short:
                candidates.append(problem.solve(region, factor * length + TINY, best.penalty))

        possible_gain = max(best.promised, 0) + problem.hidden_gain(region)
        if is_cut_short and base.constraints is None and not best.on_edge:
            possible_gain += problem.distant_gain(region)
        if possible_gain <= search.negligible and not base.violation:
            candidates = []
        candidates = [candidate for candidate in candidates if _is_above_rounding(candidate, base)]

        first_row = len(self._round.results)
        plan.radius = radius
        plan.penalty = best.penalty
        plan.possible_gain = possible_gain
        plan.rows = list(range(first_row, first_row + len(candidates)))
        plan.promised = [candidate.promised for candidate in candidates]
        if candidates:
            self._round.put(DownhillMoves(base.x, plan.rows, best.on_edge))
        return np.reshape([candidate.move for candidate in candidates], (-1, search.k))


def _is_above_rounding(candidate: Candidate, base: Point) -> bool:
    return candidate.promised > _ROUNDING * abs(base.objective) and np.abs(candidate.move).max() > _ROUNDING
