"""The runs for the slopes at an answer. docs/how-to/error-bars.md explains them.

A short line shows how rough the simulator is. The probes then go along the fit's principal directions, each far
enough for its effect on the outputs to clear that roughness.

Moves are in the units of a `Frame`. Effects, roughness and the outputs' size are norms in the residuals' units.
A threshold for which no derivation is given is a rule of thumb.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..calibration.misfit import Misfit
from ..engine.box import MeasuredScales
from ..engine.context import Context
from ..engine.tasks import Steps
from ..engine.trial import StudyTrial
from ..numerics.arrays import ROOT_OF_TINY, TINY
from ..numerics.batches import side_by_side
from ..numerics.steps import STEP_OF_A_SCALE, Direction, Probe, lengthened, measure_steps
from .differences import HALF_THE_DIGITS, full_svd, roughness_on_a_line
from .frame import Frame, nearer_the_top, on_bounds
from .slopes import (
    CLEAR_EFFECT,
    ROUNDOFF,
    SURE,
    Slopes,
    Stencil,
    from_stencil,
    output_size,
    points_of,
    residual_changes,
    rounding_of,
    scales_at,
)

ROUGHNESS_RUNS = 4  # with the base they cancel a cubic, and leave the roughness

_PLACES = np.array([1, -1, 0.5, -0.5, 0.75, -0.75, 0.25, -0.25])  # on a line, in order of preference
_SPARE_PLACES = 2  # that a line should have, for runs that fail
_MOST_HALVINGS = 10  # of a line, to find room for it within the bounds and the constraints
_FIRST_EFFECT = 1e-4  # of the outputs' size: short enough to be straight, and long enough to meet jitter
_LONGEST_TEST = 0.03  # of the outputs' size: the most effect of the line that tests the roughness
_FEWEST_CHANGED = 0.2  # of the outputs on that line: if fewer change, their rounding may be coarser than it is long
_LENGTHENING = 100  # the factor by which the line is then lengthened
_CLEAR = 30  # an effect this many times the roughness gives a slope to about 3%
_SMOOTH = 3e-3  # of a probe's effect: with less roughness than this, one side gives a good slope
_PRECISE = 1e-4  # the search's trials stand in for a probe if they give its slope to this share of itself
_LEAST_EFFECT = 1e-6  # of the outputs' size, for a central difference
_LONGEST_REACH = 0.3  # of a parameter's length, for a central difference
_FIRST_GUESS = 0.1  # of a step: nearly straight, and still clear of most roughness
_MOST_PASSES = 3  # no more lines are added once there are this many for each parameter

_Line = list[StudyTrial]  # trials on a line through the base


class _Scales(NamedTuple):
    """The sizes in which probes are reckoned."""

    outputs: float  # their size
    lengths: np.ndarray  # for each parameter, the move that would change them by as much, at most its scale


def has_steps(context: Context) -> bool:
    """Has the search measured the parameters' steps? Under noise nothing can, and the first guess stands."""
    return context.ledger.setting.noisy or context.ledger.findings.find(MeasuredScales) is not None


def _has_other_outputs(misfit: Misfit, context: Context, trial: StudyTrial) -> bool:
    """Do the trial's runs hold more than the predictions?"""
    if misfit.experiments:
        return True
    runs = context.ledger.runs.of_experiment(trial, "")
    if not runs:
        return False
    outputs = runs[0].result.outputs
    return len(outputs) > len(misfit.returned.members) or any(output.reading.keys for output in outputs)


class Probes:
    """Chooses the trials of one stencil around a `base`, within an `allowance` of runs."""

    def __init__(self, misfit: Misfit, context: Context, base: StudyTrial, allowance: int) -> None:
        space = misfit.space
        self._misfit = misfit
        self._base = base
        self._trials = context.ledger.trials
        self._frame = Frame.around(base.point, space)
        self._domain = context.whole_domain(base.point)
        self._is_thrifty = context.is_thrifty and not base.setting.noisy
        self._has_other_outputs = _has_other_outputs(misfit, context, base)
        self._has_steps = has_steps(context)

        # For each free parameter:
        self._real = ~space.discrete
        self._held = on_bounds(space, base.point)
        self._inward = np.where(nearer_the_top(space, base.point), -1, 1) * self._real
        self._sizes = scales_at(base.point, context)

        self._k = int(self._real.sum())
        self._left = allowance
        self._kept_back = 2 * self._k  # runs, for the slopes that are still to be measured
        self._axis_trials: dict[tuple[int, float], StudyTrial] = {}  # by the axis and the length of their probes

    def make(self, guess: Slopes | None) -> Steps[Stencil]:
        """Make the runs. `guess` is what the search's trials show."""
        k = self._k
        one_pass = 2 * k + ROUGHNESS_RUNS
        knows_sizes = self._has_steps or (guess is not None and guess.are_sure())
        if not knows_sizes and self._left > one_pass + k:
            yield from self._measure_sizes()
        if guess and self._is_drowned(guess) and self._left >= one_pass + k:
            guess = (yield from self._guess_afresh(guess.apparent_roughness)) or guess

        # Short of a whole pass, the roughness is measured only with runs that one-sided probes would leave over.
        has_runs_over = k + ROUGHNESS_RUNS <= self._left < 2 * k
        if self._left < one_pass and not has_runs_over:
            return (yield from self._central(guess, None))

        move = self._test_move(guess)
        if self._is_thrifty and guess and self._left >= one_pass and not self._plateau(guess):
            line = yield from self._line(move, 2)
            stencil = yield from self._one_sided(guess, line)
            if stencil:
                return stencil
            self._left += len(line)  # the test of roughness asks for these runs again, and gets them free
        roughness = yield from self._measure_roughness(guess, move)
        if guess and roughness is not None:
            roughness = max(roughness, self._plateau(guess))
        return (yield from self._central(guess, roughness))

    def _stencil(self, lines: list[_Line], roughness: float | None, reused: Sequence[StudyTrial] = ()) -> Stencil:
        return Stencil(
            answer=self._base.id,
            base=self._base.id,
            lines=[[trial.id for trial in line] for line in lines if line],
            noise=roughness,
            log=self._frame.log,
            reused=[trial.id for trial in reused],
        )

    def _slopes(self, stencil: Stencil) -> Slopes | None:
        return from_stencil(self._misfit, self._trials, stencil)

    def _line(self, move: np.ndarray, count: int) -> Steps[_Line]:
        """Trials at up to `count` allowed places along the move: on both sides if it can, and again if one fails."""
        points = self._places_along(move, count)
        found: _Line = []
        while (wanted := min(count - len(found), len(points), self._left)) > 0:
            self._left -= wanted
            trials = yield points[:wanted]
            points = points[wanted:]
            for trial in trials:
                if trial and trial.predictions is not None and trial.key != self._base.key:
                    found.append(trial)
        return found

    def _places_along(self, move: np.ndarray, count: int) -> np.ndarray:
        """Points in order of preference. The move is halved until more than `count` of them are allowed."""
        for _ in range(_MOST_HALVINGS):
            points = self._frame.points(np.outer(_PLACES, move))
            allowed = self._domain.allows(points)
            if allowed.sum() >= count + _SPARE_PLACES:
                return points[allowed]
            move = move / 2
        return points

    # How far each parameter may move

    def _measure_sizes(self) -> Steps[None]:
        """For a search that has not measured its steps."""
        axes = np.flatnonzero(self._real)
        directions = [self._direction(axis) for axis in axes.tolist()]
        assert self._base.residuals is not None
        steps = yield from measure_steps(directions, float(np.linalg.norm(self._base.residuals)), self._change)
        for axis, step in zip(axes, steps):
            if step:
                self._sizes[axis] = abs(step.length) / STEP_OF_A_SCALE

    def _is_drowned(self, guess: Slopes) -> bool:
        """Is some slope so unsure that a move of its parameter's size may change the outputs wholly, or not at all?

        A search can end in a cluster of trials that differ by the roughness alone. That passes for steep slopes.
        If the simulator rounds its inputs, they may hardly differ at all, which passes for no slopes.
        """
        is_live = self._real & ~self._held
        is_unclear = is_live & (guess.effects <= guess.least_clear_effects)
        may_be_steep = guess.least_clear_effects * self._sizes > output_size(self._misfit, self._base)
        # The trials of a search that measures no steps may instead be too far apart to show any slope.
        is_flat = self._has_steps and is_unclear[is_live].all()
        return bool((is_unclear & (may_be_steep | is_flat)).any()) and not self._base.setting.noisy

    def _guess_afresh(self, roughness: float) -> Steps[Slopes | None]:
        """From a short probe along each axis, which is lengthened until it clears the roughness."""
        lines: list[_Line] = []
        for axis in np.flatnonzero(self._real).tolist():
            direction = self._direction(axis)
            first = yield from direction.probe(_FIRST_GUESS * direction.first)
            step = yield from lengthened(direction, first, _CLEAR * roughness, 10 * _CLEAR * roughness)
            if step:
                lines.append([self._axis_trials[axis, step.length]])
        slopes = self._slopes(self._stencil(lines, roughness))
        return slopes and slopes._replace(are_probed=False, fitted_roughness=roughness)

    def _lengthen_the_silent(self, slopes: Slopes, roughness: float) -> Steps[None]:
        """Before a parameter is called undetermined, make sure that its step was not too short for the roughness."""
        is_silent = self._real & ~self._held & (slopes.effects <= slopes.least_clear_effects)
        roughness = self._with_roundoff(roughness, slopes)
        least, wanted = _CLEAR * roughness, 10 * _CLEAR * roughness
        for axis in np.flatnonzero(is_silent).tolist():
            direction = self._direction(axis)
            first = yield from direction.probe(direction.first)
            step = yield from lengthened(direction, first, least, wanted)
            if step and step.response > least:
                self._sizes[axis] = abs(step.length) / STEP_OF_A_SCALE

    def _direction(self, axis: int) -> Direction[StudyTrial | None]:
        space, value = self._misfit.space, self._base.point[axis]
        first = STEP_OF_A_SCALE * self._sizes[axis] * self._inward[axis]
        room = (space.low[axis] - value, space.high[axis] - value)
        return Direction(functools.partial(self._axis_probe, axis), first, room)

    def _axis_probe(self, axis: int, length: float) -> Steps[Probe]:
        lengths = np.where(np.flatnonzero(self._real) == axis, length, 0.0)
        trial = yield from self._trial_after(lengths)
        if trial is None:
            return Probe.of(length, None)
        self._axis_trials[axis, length] = trial
        return Probe.of(length, residual_changes(self._misfit, self._base, [trial])[0])

    def _change(self, lengths: np.ndarray) -> Steps[np.ndarray | None]:
        """The change in the residuals for a move of the real parameters. None if it fails, or no run can be spared."""
        trial = yield from self._trial_after(lengths)
        return None if trial is None else residual_changes(self._misfit, self._base, [trial])[0]

    def _trial_after(self, lengths: np.ndarray) -> Steps[StudyTrial | None]:
        if self._left <= self._kept_back:
            return None
        move = np.zeros(len(self._real))
        move[self._real] = lengths
        self._left -= 1
        (trial,) = yield self._frame.points(move[None])
        if trial is None or trial.residuals is None:
            return None
        return trial

    def _scales(self, slopes: Slopes | None) -> _Scales:
        effects = np.zeros(len(self._sizes)) if slopes is None else slopes.effects
        # Outputs that are residuals vanish at an exact fit, and then only their slopes have a size.
        of_slopes = HALF_THE_DIGITS * (effects * self._sizes).max()
        outputs = max(output_size(self._misfit, self._base), of_slopes, ROOT_OF_TINY)
        return _Scales(outputs, np.minimum(outputs / (effects + ROOT_OF_TINY), self._sizes))

    def _with_roundoff(self, roughness: float, slopes: Slopes) -> float:
        """No simulator is smoother than floating point."""
        return max(roughness, ROUNDOFF * self._scales(slopes).outputs)

    def _principal(self, slopes: Slopes | None, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The principal directions of the parameters that are off their bounds, as rows; and the effect of each."""
        moves = np.diag(lengths)[self._real & ~self._held]
        if slopes is None or not len(moves):
            return moves, np.zeros(len(moves))
        _, effects, rotation = full_svd(slopes.residuals @ moves.T)
        return rotation @ moves, effects

    # The roughness

    def _test_move(self, slopes: Slopes | None) -> np.ndarray:
        """A short move of every parameter. Where it can, it has the same effect along each principal direction."""
        outputs, lengths = self._scales(slopes)
        rounding = slopes.rounding if slopes else 0
        reach = max(_FIRST_EFFECT, min(_CLEAR * rounding / outputs, _LONGEST_TEST))
        # Random shares, so that the parameters' effects do not cancel.
        shares = np.random.default_rng(self._base.id).uniform(0.5, 1, len(lengths))
        if not self._is_thrifty or slopes is None or self._held.any():
            return reach * lengths * self._inward * shares
        moves, effects = self._principal(slopes, lengths)
        return reach * (shares[: len(moves)] * _evened(effects)) @ moves

    def _measure_roughness(self, slopes: Slopes | None, move: np.ndarray) -> Steps[float | None]:
        """What a cubic leaves of five points on a line that moves every parameter. None if too few give a result."""
        may_try_again = self._left - 2 * self._k >= 2 * ROUGHNESS_RUNS
        moves = [move, move * _LENGTHENING] if may_try_again else [move]
        for move in moves:
            line = yield from self._line(move, ROUGHNESS_RUNS)
            if len(line) < ROUGHNESS_RUNS:
                return None
            changes = residual_changes(self._misfit, self._base, line)
            roughness = self._unexplained(line, move)
            if np.count_nonzero(changes) >= _FEWEST_CHANGED * changes.size:
                return roughness
        rounding = rounding_of(self._misfit, [self._base, *line])
        if changes.any() or may_try_again or rounding:
            return max(roughness, rounding)
        # Nothing changed on the only line, so the outputs are at least as coarse as its effect should have been.
        return _FIRST_EFFECT * self._scales(slopes).outputs

    def _plateau(self, slopes: Slopes) -> float:
        """The largest effect that a short move should have had, and did not, as when a simulator rounds its inputs.

        The roughness is at least about this, even if the line that tests it happens to be straight.
        """
        base = self._base
        alike = [trial for trial in self._trials if trial.value == base.value and trial.key != base.key]
        if not alike:
            return 0.0
        moves = self._frame.moves(points_of(alike))
        effects = np.linalg.norm(moves @ slopes.residuals.T, axis=1)
        is_clear = effects > CLEAR_EFFECT * np.linalg.norm(moves @ slopes.error.T, axis=1)
        is_short = effects < _LONGEST_TEST * self._scales(slopes).outputs
        is_unchanged = ~residual_changes(self._misfit, base, alike).any(axis=1)
        return float(effects[is_clear & is_short & is_unchanged].max(initial=0.0))

    def _unexplained(self, line: _Line, move: np.ndarray) -> float:
        """The roughness of the residuals on a line along this move."""
        moved = move != 0
        multiples = self._frame.moves(points_of(line))[:, moved] / move[moved]
        places = np.median(multiples, axis=1)  # since rounding may have shifted single parameters
        return roughness_on_a_line(places, residual_changes(self._misfit, self._base, line))

    # A smooth simulator, in few runs

    def _one_sided(self, guess: Slopes, line: _Line) -> Steps[Stencil | None]:
        """The search's own trials, and one more for each direction that they leave imprecise.

        The two trials on the `line` test the outcome. None if they show that the simulator is too rough for this.
        """
        if len(line) < 2 or self._held.any():
            return None
        move = self._frame.moves(line[0].point[None])[0]
        roughness = self._unexplained(line, move)
        moves = self._principal_parts(move, guess)
        effects = np.linalg.norm(guess.residuals @ moves.T, axis=0)
        rounding = rounding_of(self._misfit, [self._base, *line])
        is_smooth = max(roughness, rounding) < _SMOOTH * effects.min()
        if not is_smooth or line[0].value == self._base.value:
            return None

        relative_errors = np.linalg.norm(guess.error @ moves.T, axis=0) / effects
        worst_first = np.argsort(-relative_errors)[:-1]  # the line itself gives one direction
        if self._has_other_outputs:  # those are stored for predictions, and may bend where the fitted ones do not
            batches = [worst_first]
        else:
            imprecise = int(np.sum(relative_errors[worst_first] > _PRECISE))
            batches = [worst_first[:imprecise], worst_first[imprecise:]]

        probes: list[_Line] = []
        reused = guess.trials[1:]
        for batch in batches:
            probes += yield from side_by_side([self._line(moves[row], 1) for row in batch])
            if len(probes) == len(worst_first):
                break
            if self._predicts(self._stencil(probes, roughness, reused), line, _PRECISE * effects.min()):
                return self._stencil([*probes, line], roughness, reused)
        stencil = self._stencil([*probes, line], roughness)
        if all(probes) and self._agrees(stencil, guess, moves):
            return stencil
        return None

    def _principal_parts(self, move: np.ndarray, slopes: Slopes) -> np.ndarray:
        """Moves along the principal directions, as rows, whose sum is this move."""
        directions, _ = self._principal(slopes, self._scales(slopes).lengths)
        multiples = np.linalg.lstsq((directions / self._sizes).T, move / self._sizes, rcond=None)[0]
        return directions * multiples[:, None]

    def _predicts(self, stencil: Stencil, line: _Line, allowed: float) -> bool:
        """Do the stencil's slopes give the changes between the ends of a line? Each end may miss by `allowed`."""
        slopes = self._slopes(stencil)
        if slopes is None or not slopes.are_sure(_SMOOTH):
            return False
        one, other = line
        assert one.residuals is not None and one.predictions is not None
        ends = self._frame.moves(points_of(line))
        move = ends[0] - ends[1]
        rows = self._misfit.rows
        of_residuals = one.residuals - other.residuals
        of_predictions = (one.predictions - other.predictions)[rows]
        residuals_miss = np.linalg.norm(of_residuals - slopes.residuals @ move)
        predictions_miss = np.linalg.norm(of_predictions - slopes.predictions[rows] @ move)
        return bool(residuals_miss <= 2 * allowed and predictions_miss <= _PRECISE * np.linalg.norm(of_predictions))

    def _agrees(self, stencil: Stencil, guess: Slopes, moves: np.ndarray) -> bool:
        """Are the stencil's effects along these moves sure, at most twice those of the guess, and within its error?

        A one-sided probe cannot show that it has crossed a jump, but its response is then far too large. Nor can a
        line show that the simulator rounds its inputs, if both its ends are rounded alike.
        """
        slopes = self._slopes(stencil)
        assert slopes
        found = np.linalg.norm(slopes.residuals @ moves.T, axis=0)
        expected = np.linalg.norm(guess.residuals @ moves.T, axis=0)
        misses = np.linalg.norm((slopes.residuals - guess.residuals) @ moves.T, axis=0)
        allowed = SURE * expected + CLEAR_EFFECT * np.linalg.norm(guess.error @ moves.T, axis=0)
        return slopes.are_sure() and bool(((found <= 2 * expected) & (misses <= allowed)).all())

    # Any simulator

    def _central(self, guess: Slopes | None, measured_roughness: float | None) -> Steps[Stencil]:
        """Central differences, and again in the directions that they leave unsure. One-sided if runs are short."""
        roughness = measured_roughness or 0.0
        if measured_roughness is None and guess:
            roughness = guess.apparent_roughness
        wanted = self._design(guess, roughness)
        runs_each = 2 if self._left >= 2 * self._k else 1
        self._kept_back = 2  # for one more line
        lines: list[_Line] = []
        is_first_pass = True
        while True:
            found = yield from side_by_side([self._line(move, runs_each) for move in wanted])
            lines += [line for line in found if line]
            stencil = self._stencil(lines, measured_roughness)
            slopes = self._slopes(stencil)
            if slopes and slopes.jump > roughness:  # a jump that a probe has crossed counts as roughness
                roughness = measured_roughness = slopes.jump
                stencil = attrs.evolve(stencil, noise=measured_roughness)
                slopes = self._slopes(stencil)
            if slopes is None or not any(found) or len(lines) >= _MOST_PASSES * self._k:
                return stencil
            roughness = max(roughness, slopes.rounding)
            if is_first_pass:
                yield from self._lengthen_the_silent(slopes, roughness)
                is_first_pass = False
            wanted = self._unsure_moves(slopes, roughness)
            if not wanted:
                return stencil

    def _unsure_moves(self, slopes: Slopes, roughness: float) -> list[np.ndarray]:
        """The moves along which a probe would add much to what is known: the weakest first, as far as runs are left."""
        least_error = CLEAR_EFFECT * self._with_roundoff(roughness, slopes)  # a new probe would do no better
        unsure = []
        for move in reversed(self._design(slopes, roughness)):
            error = np.linalg.norm(slopes.error @ move)
            effect = float(np.linalg.norm(slopes.residuals @ move))
            if error > max(SURE * effect, least_error) or move[~slopes.measured].any():
                unsure.append(move)
        return unsure[: self._left // 2]

    def _design(self, slopes: Slopes | None, roughness: float) -> list[np.ndarray]:
        """A move along each principal direction, and one along the axis of each parameter on a bound."""
        outputs, lengths = self._scales(slopes)
        share = max(roughness / outputs, ROUNDOFF)
        # A central difference errs by the cube of its length and by the roughness, which balance at share^(1/3).
        # Its relative error is then share^(2/3). The factors 4 and 3 are rules of thumb.
        longest = min(4 * share ** (1 / 3), _LONGEST_REACH)
        wanted_effect = max(3 * share ** (2 / 3), _LEAST_EFFECT) * outputs
        moves, effects = self._principal(slopes, lengths)
        if slopes is not None:  # errors in the slopes pass for an effect, and would make a weak probe too short
            effects = np.maximum(effects - 2 * np.linalg.norm(slopes.error @ moves.T, axis=0), 0)
        reaches = np.minimum(wanted_effect / (effects + TINY), longest)
        if slopes and slopes.are_probed:  # along a known valley the outputs bend little too
            for_a_sure_slope = roughness / SURE / (effects + TINY)
            reaches = np.maximum(reaches, np.minimum(for_a_sure_slope, 2 * longest))
        return [*(reaches[:, None] * moves), *(longest * np.diag(lengths)[self._held])]


def _evened(effects: np.ndarray) -> np.ndarray:
    """The factor by which to shorten each principal direction, so that all have the weakest one's effect.

    Beside a direction with next to no effect, the others keep enough length to show the roughness.
    """
    weakest = max(effects.min(), _SMOOTH * effects.max())
    if not weakest:
        return np.ones(len(effects))
    return weakest / np.maximum(effects, weakest)
