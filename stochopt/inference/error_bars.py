"""The follow-up task that makes the runs for error bars. docs/how-to/error-bars.md explains it.

It measures the simulator's roughness on a short line, and then takes central differences along the fit's
principal directions. Each is sized by its effect on the outputs against that roughness.
"""

import math
from typing import NamedTuple

import numpy as np

from ..calibration.misfit import Misfit
from ..engine.context import Context
from ..engine.convergence import has_converged
from ..engine.tasks import Briefing, Steps, side_by_side
from ..engine.trial import Run
from . import slopes as derivatives
from .slopes import Frame, Slopes, Stencil

_ROUGHNESS_RUNS = 4  # with the base they cancel a cubic, and leave the noise (Moré and Wild 2011)
_PLACES = np.array([1, -1, 0.5, -0.5, 0.75, -0.75, 0.25, -0.25])  # on a line, in order of preference
_FIRST_EFFECT = 1e-4  # of the outputs' size: short enough to be straight, and long enough to meet jitter
_CLEAR = 30  # an effect this many times the roughness gives a slope to about 3%
_GOOD = 0.1  # a slope that is surer than this share of itself needs no second probe
_SMOOTH = 1e-7  # roughness below this share of the outputs' size leaves one pass of probes enough
_NEGLIGIBLE_GAIN = 1e-6  # of the misfit


class ErrorBars:
    purpose = "error bars"

    def __init__(self, misfit: Misfit) -> None:
        self._misfit, self._k = misfit, int((~misfit.space.discrete).sum())
        self._nearby: tuple[int, Slopes | None] = -1, None  # by how many trials were finished

    def cost(self, context: Context) -> int:
        """Two passes, each with its test of roughness."""
        return 2 * (2 * self._k + _ROUGHNESS_RUNS) if self._k else 0

    def is_due(self, context: Context, left: float) -> bool:
        """Not while the search still gains so much that its runs are worth more than better error bars."""
        ledger, best, k = context.ledger, context.ledger.best, self._k
        assert best and best.value is not None
        one_pass = 2 * k + _ROUGHNESS_RUNS
        if not 2 * k <= left <= min(self.cost(context), max(one_pass, (context.budget or 0) / 3)):
            return False
        if best.residuals is None or left > (context.budget or 0) / 2:
            return False
        if ledger.setting.noisy:
            return True
        earlier = ledger.finished[: -(k + 1 + context.workers)]
        gain = min((run.value for run in earlier if run.value is not None and not run.violation), default=math.inf)
        gain = 0.0 if has_converged(ledger) else gain - best.value
        if gain > best.value / len(best.residuals) or self._are_made(context, best):  # it moves by a standard error
            return False
        nearby = self._slopes_nearby(context, best)
        roughness = _roughness_of(nearby)
        is_rough = roughness > _SMOOTH * derivatives.output_size(self._misfit, best)
        if left > (one_pass + 2 * k * is_rough) * ledger.spent / max(1, ledger.spent - ledger.nfailed):
            return False
        scatter = 2 * roughness * math.sqrt(best.value / len(best.residuals))
        return gain <= max(_NEGLIGIBLE_GAIN * best.value, 3 * scatter) or not _are_good(nearby)

    def _slopes_nearby(self, context: Context, best: Run) -> Slopes | None:
        ledger = context.ledger
        if self._nearby[0] != len(ledger.finished):
            self._nearby = (len(ledger.finished), derivatives.from_neighbours(self._misfit, ledger.trials, best))
        return self._nearby[1]

    def _are_made(self, context: Context, answer: Run) -> bool:
        stencil = context.ledger.findings.find(Stencil)
        if stencil is None or stencil.noise is None or answer.setting.noisy:
            return False
        return derivatives.still_holds(stencil, context.ledger.trials, answer, share=1e-3)

    def steps(self, context: Context, briefing: Briefing) -> Steps[None]:
        ledger = context.ledger
        if briefing.allowance < self._k or not self._k:
            return
        (base,) = yield briefing.answer[None]
        if base is None or base.predictions is None or self._are_made(context, base):
            return
        guess = derivatives.from_neighbours(self._misfit, ledger.trials[: briefing.known], base)
        allowance = briefing.allowance - (base.id >= briefing.known)
        if guess and (briefing.hurried or allowance < 2 * self._k):
            return
        stencil = yield from _Probes(self._misfit, context, base, allowance).make(guess)
        assert ledger.best
        ledger.findings.put(Stencil(ledger.best.id, base.id, stencil.lines, stencil.noise, stencil.log))


def _roughness_of(slopes: Slopes | None) -> float:
    return 0.0 if slopes is None else max(slopes.rounding, slopes.jitter)


def _are_good(slopes: Slopes | None) -> bool:
    if slopes is None:
        return False
    axes = slopes.measured & slopes.residuals.any(axis=0)
    norms = np.linalg.norm(slopes.residuals[:, axes], axis=0)
    _, singular, right = np.linalg.svd(slopes.residuals[:, axes] / norms, full_matrices=False)
    return bool((np.linalg.norm(slopes.doubt[:, axes] / norms @ right.T, axis=0) <= _GOOD * singular).all())


class _Scales(NamedTuple):
    outputs: float  # their size
    lengths: np.ndarray  # for each parameter, the move that would change them by as much, at most its own size


class _Probes:
    def __init__(self, misfit: Misfit, context: Context, base: Run, allowance: int) -> None:
        space, self._trials = misfit.space, context.ledger.trials
        self._misfit, self._base, self._left = misfit, base, allowance
        self._frame = Frame.around(base.point, space)
        self._domain = context.whole_domain(base.point)
        self._real, self._held = ~space.discrete, derivatives.on_bounds(space, base.point)
        # A parameter that happens to end near zero is as large as the search's first moves took it to be.
        first = np.array([run.point for run in self._trials[: base.id + 1] if not run.former][: space.k + 1])
        self._sizes = np.maximum(np.abs(base.point), np.abs(first - base.point).max(axis=0))
        self._sizes[self._frame.log] = np.abs(base.point[self._frame.log])
        self._sizes = np.where(self._sizes > 0, self._sizes, np.fmin(space.scale, space.high - space.low))

    def make(self, slopes: Slopes | None) -> Steps[Stencil]:
        k, noise, lines = int(self._real.sum()), None, []
        if self._left >= 2 * k + _ROUGHNESS_RUNS or 2 * k > self._left >= k + _ROUGHNESS_RUNS:
            noise = yield from self._measure_roughness(slopes, spare=self._left - 2 * k)
        roughness = _roughness_of(slopes) if noise is None else noise
        wanted, each = self._design(slopes, roughness), 2 if self._left >= 2 * k else 1
        while True:
            found = yield from side_by_side([self._line(move, each) for move in wanted])
            lines += [[run.id for run in line] for line in found if line]
            stencil = Stencil(self._base.id, self._base.id, lines, noise, self._frame.log)
            latest = derivatives.from_stencil(self._misfit, self._trials, stencil)
            if latest is None or not any(found) or len(lines) >= 3 * k:
                return stencil
            roughness = max(roughness, latest.rounding)
            wanted = [move for move in self._design(latest, roughness) if self._is_unsure(latest, move, roughness)]
            wanted = wanted[::-1][: self._left // 2]  # the weakest directions first
            if not wanted:
                return stencil

    def _is_unsure(self, slopes: Slopes, move: np.ndarray, roughness: float) -> bool:
        """Would a probe along this move add much to what is known?"""
        error = np.linalg.norm(slopes.doubt @ move)
        floor = max(roughness, derivatives.ROUNDOFF * self._scales(slopes).outputs)
        is_weak = error > max(_GOOD * float(np.linalg.norm(slopes.residuals @ move)), 2.5 * floor)
        return bool(is_weak or move[~slopes.measured].any())

    def _scales(self, slopes: Slopes | None) -> _Scales:
        norms = np.zeros(len(self._sizes)) if slopes is None else np.linalg.norm(slopes.residuals, axis=0)
        # Outputs that are residuals vanish at an exact fit, and then only their slopes have a size.
        outputs = max(derivatives.output_size(self._misfit, self._base), 1e-8 * (norms * self._sizes).max(), 1e-150)
        return _Scales(outputs, np.minimum(outputs / (norms + 1e-300), self._sizes))

    def _design(self, slopes: Slopes | None, roughness: float) -> list[np.ndarray]:
        """A move along each principal direction, and inward for each parameter on a bound."""
        outputs, lengths = self._scales(slopes)
        share = max(roughness / outputs, derivatives.ROUNDOFF)
        # A central difference errs by the cube of its length and by the noise, which balance at share^(1/3).
        longest = min(4 * share ** (1 / 3), 0.3)
        effect = max(3 * share ** (2 / 3), 1e-6) * outputs
        free, axes = self._real & ~self._held, np.diag(lengths)
        moves, singular = axes[free], np.zeros(int(free.sum()))
        if slopes is not None and free.any():
            scaled = slopes.residuals @ moves.T
            padded = np.vstack([scaled, np.zeros((max(0, len(moves) - len(scaled)), len(moves)))])
            _, singular, right = np.linalg.svd(padded, full_matrices=False)
            moves = right @ moves
            # Errors in the slopes pass for an effect, and would make a weak direction's probe too short.
            doubts = np.linalg.norm(slopes.doubt @ moves.T, axis=0)
            singular = np.maximum(singular - 2 * doubts, 0)
        reaches = np.minimum(effect / (singular + 1e-300), longest)
        if slopes and slopes.are_probed:  # along a known valley the outputs bend little too
            reaches = np.maximum(reaches, np.minimum(roughness / _GOOD / (singular + 1e-300), 2 * longest))
        return [*(reaches[:, None] * moves), *(longest * axes[self._held])]

    def _measure_roughness(self, slopes: Slopes | None, spare: int) -> Steps[float | None]:
        """What a cubic leaves of five points on a line that moves every parameter."""
        outputs, lengths = self._scales(slopes)
        space, x = self._misfit.space, self._base.point
        inward = np.where(space.high - x < x - space.low, -1, 1) * self._real
        reach = max(_FIRST_EFFECT, min(_CLEAR * (slopes.rounding if slopes else 0) / outputs, 0.03))
        move = reach * lengths * inward * np.random.default_rng(self._base.id).uniform(0.5, 1, len(x))
        tries = 1 + (spare >= 2 * _ROUGHNESS_RUNS)
        for _ in range(tries):
            runs = yield from self._line(move, _ROUGHNESS_RUNS)
            if len(runs) < _ROUGHNESS_RUNS:
                return None
            changes = np.array([run.residuals for run in runs]) - self._base.residuals
            along = self._frame.moves(np.array([run.point for run in runs]))[:, self._real] / move[self._real]
            powers = np.vander(np.append(np.median(along, axis=1), 0), 4)
            cancelling = np.linalg.svd(powers)[0][:-1, -1]
            noise = float(np.linalg.norm(cancelling @ changes))
            if np.count_nonzero(changes) >= 0.2 * changes.size:
                return noise
            move = move * 100  # so few outputs moved that their rounding may be coarser than this line is long
        rounding = derivatives.rounding_of(self._misfit, [self._base, *runs])
        return max(noise, rounding) if changes.any() or tries > 1 or rounding else _FIRST_EFFECT * outputs

    def _line(self, move: np.ndarray, count: int) -> Steps[list[Run]]:
        """Runs at up to `count` allowed places along the move: on both sides if it can, and again if one fails."""
        for _ in range(10):
            points = self._frame.points(np.outer(_PLACES, move))
            allowed = self._domain.allows(points)
            if allowed.sum() >= count + 2:
                points = points[allowed]
                break
            move = move / 2
        found: list[Run] = []
        while (wanted := min(count - len(found), len(points), self._left)) > 0:
            self._left -= wanted
            runs, points = (yield points[:wanted]), points[wanted:]
            found += [run for run in runs if run and run.predictions is not None and run.key != self._base.key]
        return found
