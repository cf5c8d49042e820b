"""The follow-up task that samples a posterior through an emulator of the residuals.

It samples the emulator with its density flattened, runs the samples that lie farthest from all runs, and repeats.
The last runs are fresh ones at its own samples, and test it.

z stands for points in `Coordinates`, whose unit is a standard error. The numbers here are rules of thumb.
"""

from typing import NamedTuple

import attrs
import numpy as np

from ..core.errors import InvalidValue, counted
from ..engine.context import Context
from ..engine.convergence import Convergence
from ..engine.findings import Finding
from ..engine.ledger import Ledger
from ..engine.tasks import Steps, TaskStart
from ..engine.trial import FAILED, StudyTrial
from ..numerics import emulator, local_model
from ..numerics.arrays import ROOT_OF_TINY, TINY
from ..numerics.designs import farthest, scrambled_halton, squared_distances
from ..numerics.sampling import Guess, sampled
from .descents import descent
from .likelihood import Coordinates, Likelihood
from .slopes import points_of

PURPOSE = "posterior"
DRAWS = 4000
_WARMTH = 2.5  # the density's flattening, so that the runs reach past its tails
_MOST_RUNS = 400  # in the emulator
_ENOUGH_STARTS = 4  # of the search, to have looked for other modes
_APART = 6.0  # standard errors between two modes
_MOST_ERROR = 0.35  # in the log density, at samples; it moves a quantile by about a third as many standard deviations
_MOST_SHIFT = 0.3  # standard deviations, of a quantile, when the test runs are learned from
_CLUSTERED = 0.4  # of the failures: if so many lie nearest to another failure, they mark a region
_MOST_DOUBT_OF_AN_EDGE = _MOST_SHIFT / 2  # since the true edge may lie well short of the failures
_FEWEST_TESTS = 4  # fresh runs with a result, for a verdict
_SAME_PLACE = 0.02  # standard errors: of two trials this close, the emulator takes one
_FAINTEST = 1e-7  # of the largest singular value: a weaker pattern in the residuals is not emulated
_WARM_DRAWS = 600  # of the flattened density, from which the next runs are chosen
_WARM_SWEEPS, _TEST_SWEEPS, _FINAL_SWEEPS = 16, 40, 60  # of the sampler
_START_OPTIONS = 64  # points in the bounds, from which the starts of further descents are chosen
_INNER_BOX = 0.15, 0.85  # those are compared as if within this part of the bounds, or the corners would always win
_MOST_CENTRES = 60  # that stand for the draws when modes are counted
_STRAY = 0.002  # of the draws: a centre that is nearest to fewer is left out

_NEAR_FAILURES = (
    "The posterior borders on a region where the runs fail, and an interval may reach into it. "
    "Give its edge as a bound or a constraint, or use exact sampling if the model is cheap."
)


class Drawn(NamedTuple):
    points: np.ndarray
    warnings: list[str]  # any of which makes it unreliable
    modes: int


def shift(these: np.ndarray, those: np.ndarray) -> float:
    """The largest difference in a median or in the end of a 95% interval, in standard deviations."""
    ends = [np.quantile(points, [0.025, 0.5, 0.975], axis=0) for points in (these, those)]
    return float((np.abs(ends[0] - ends[1]) / (those.std(axis=0) + TINY)).max())


class Density:
    """The posterior as the emulator has it."""

    def __init__(
        self, trials: list[StudyTrial], frame: Coordinates, likelihood: Likelihood, kernel: emulator.Kernel | None
    ) -> None:
        """`kernel` is an earlier emulator's, from which this one's fit starts."""
        self._frame = frame
        self._likelihood = likelihood
        done = [trial for trial in trials if trial.size and not trial.set_aside]
        failed = [trial for trial in trials if trial.status == FAILED or trial.violation]
        self.tried = frame.of(points_of(trials))
        self._succeeded = frame.of(points_of(done))
        self._failed = frame.of(np.reshape(points_of(failed), (-1, len(trials[0].point))))
        predictions = next(trial.predictions for trial in done if trial.predictions is not None)
        self._counts = [len(block) for block in likelihood.blocks(predictions)]

        logs = self.exact(done)
        self.guess = Guess.around(self._succeeded, logs)
        rows = _rows_to_emulate(self._succeeded, logs)
        self._fit(self._succeeded[rows], [done[row] for row in rows], kernel)

    def _blocks(self, trials: list[StudyTrial]) -> list[list[np.ndarray]]:
        """For each trial, the likelihood's blocks of residuals."""
        return [self._likelihood.blocks(trial.predictions) for trial in trials if trial.predictions is not None]

    def exact(self, trials: list[StudyTrial]) -> np.ndarray:
        """The log likelihood of trials that were run."""
        squares = np.array([[block @ block for block in blocks] for blocks in self._blocks(trials)])
        return self._likelihood.of_squares(squares, self._counts)

    def _fit(self, z: np.ndarray, trials: list[StudyTrial], kernel: emulator.Kernel | None) -> None:
        """Emulate all the blocks side by side. The best of the trials comes first."""
        blocks = [_reduced(np.array(rows)) for rows in zip(*self._blocks(trials))]
        self._starts = np.cumsum([0, *(block.shape[1] for block in blocks[:-1])])  # each block's first column
        self._units = np.ones(len(blocks))
        for place, block in enumerate(blocks):
            if self._likelihood.are_estimated[place]:  # its unit is a typical residual of the best trial
                self._units[place] = np.linalg.norm(block[0]) / self._counts[place] ** 0.5 + ROOT_OF_TINY
        self._spread = np.maximum(z.std(axis=0), 1)
        x = z / self._spread
        y = np.hstack([block / unit for block, unit in zip(blocks, self._units)])
        if kernel:
            self.model = emulator.fitted(x, y, kernel, has_trend=True, steps=10)
        else:
            self.model = emulator.likeliest(x, y, has_trend=True)

    def emulated(self, z: np.ndarray) -> np.ndarray:
        """The log likelihood by the emulator."""
        squares = np.add.reduceat(self.model.mean(z / self._spread) ** 2, self._starts, axis=1)
        return self._likelihood.of_squares(squares * self._units**2, self._counts)

    def log(self, z: np.ndarray, warmth: float) -> np.ndarray:
        """The log posterior, divided by `warmth`."""
        logs = self._likelihood.prior(self._frame.points(z))
        if len(self._failed) > 1:  # two failures that are nearer than any success mark a region, and one is chance
            to_second_failure = np.partition(squared_distances(z, self._failed), 1, axis=1)[:, 1]
            to_success = squared_distances(z, self._succeeded).min(axis=1)
            logs[to_second_failure < to_success] = -np.inf
        allowed = np.isfinite(logs)
        logs[allowed] += self.emulated(z[allowed])
        return logs / warmth

    def doubt_of_an_edge(self, z: np.ndarray) -> float:
        """The `shift` of the draws z without those that lie nearest to a failure. 0 if failures come by chance."""
        if len(self._failed) < 2:
            return 0.0
        to_other_failure = np.partition(squared_distances(self._failed, self._failed), 1, axis=1)[:, 1]
        is_among_failures = to_other_failure < squared_distances(self._failed, self._succeeded).min(axis=1)
        if is_among_failures.mean() < _CLUSTERED:
            return 0.0
        is_safe = squared_distances(z, self._succeeded).min(axis=1) <= squared_distances(z, self._failed).min(axis=1)
        return shift(self._frame.points(z[is_safe]), self._frame.points(z)) if is_safe.any() else np.inf

    def draws(self, count: int, warmth: float, sweeps: int, rng: np.random.Generator) -> np.ndarray:
        z = sampled(lambda z: self.log(z, warmth), self.guess, count, sweeps, rng)
        if z is None:
            raise InvalidValue("Hardly any point near the fit meets the constraints, so there is nothing to sample.")
        return z


def _rows_to_emulate(z: np.ndarray, logs: np.ndarray) -> list[int]:
    """The best trial, and others that lie far apart. Those far below the tails would only bend the emulator."""
    k = z.shape[1]
    depths = np.nan_to_num(logs.max() - logs, nan=np.inf, posinf=np.inf)
    depth_of_enough = np.sort(depths)[min(len(z) - 1, 3 * k)]  # keeps 3k + 1 trials, however deep they lie
    near = np.flatnonzero(depths <= max(30 + 10 * k, depth_of_enough))
    best = int(logs.argmax())
    return [best, *near[farthest(z[near], z[[best]], _MOST_RUNS, least=_SAME_PLACE)]]


def _reduced(rows: np.ndarray) -> np.ndarray:
    """The rows in the few directions that they span, which keeps each row's norm."""
    left, singular, _ = np.linalg.svd(local_model.compressed(rows), full_matrices=False)
    return (left * singular)[:, singular >= _FAINTEST * singular[0]]


@attrs.frozen
class SamplingProgress(Finding):
    """How far the sampling of this problem has come, so that it goes on as if it had never been interrupted."""

    stored_name = "SamplingProgress"
    first_trial: int  # the id at which it began
    is_opened: bool = False  # it has looked for other modes, and made its first design
    batch: np.ndarray | None = None  # the points that it last asked for
    kernel: emulator.Kernel | None = None  # the emulator's, from which its next fit starts


def own_trials(ledger: Ledger) -> list[StudyTrial]:
    """Those made for the posterior of this problem. Those of an earlier one are evidence, but they test nothing."""
    return [
        trial
        for trial in ledger.trials
        if trial.purpose == PURPOSE and trial.problem == ledger.problem and not trial.set_aside
    ]


@attrs.define
class Sampling:
    """Spends `budget` runs, counting those of earlier calls, and leaves its result in `drawn`."""

    frame: Coordinates
    likelihood: Likelihood
    budget: int
    drawn: Drawn | None = None
    purpose: str = PURPOSE

    def steps(self, context: Context, task_start: TaskStart) -> Steps[None]:
        tests = min(max(8, 2 * (self.frame.k + 1)), self.budget // 3)
        progress = _progress(context.ledger)
        if not progress.is_opened:
            yield from self._open(context, progress.first_trial, self.budget - tests)
        elif progress.batch is not None and _spent(context) < self.budget:
            yield progress.batch  # an interruption may have left some of it undone
        yield from self._refine(context, self.budget - tests)
        yield from self._test(context, tests)

    def _usable(self, context: Context) -> list[StudyTrial]:
        """All the study's finished trials that have the answer's integers and choices."""
        return [trial for trial in context.ledger.finished if self.frame.holds(trial.point)]

    def _ask(self, context: Context, z: np.ndarray, kernel: emulator.Kernel | None) -> Steps[None]:
        """Note a batch in the progress, and have it run."""
        batch = self.frame.points(z)
        progress = attrs.evolve(_progress(context.ledger), is_opened=True, batch=batch, kernel=kernel)
        context.ledger.findings.put(progress)
        yield batch

    def _open(self, context: Context, first_trial: int, most: int) -> Steps[None]:
        """Look for other modes, and make a first design: two standard errors along each axis, and two random points.

        If this is interrupted, it is begun again, and answered from the stored runs.
        """
        yield from self._look_for_modes(context, first_trial)
        k = self.frame.k
        rng = np.random.default_rng([context.ledger.setting.seed, 0])
        design = 2 * np.vstack([np.eye(k), -np.eye(k), rng.standard_normal((2, k))])
        left = max(0, most - _spent(context))
        yield from self._ask(context, design[:left], None)

    def _look_for_modes(self, context: Context, first_trial: int) -> Steps[None]:
        """Descents from elsewhere in the bounds, if the search made few. They take at most a quarter of the budget."""
        convergence = context.ledger.findings.find(Convergence) or Convergence()
        starts_made = 1 + convergence.agreeing + convergence.others
        k = context.constraints.space.k
        runs_each = 4 * (k + 1)
        count = min(_ENOUGH_STARTS - starts_made, self.budget // 4 // runs_each)

        # The starts are chosen in the unit cube, far from the earlier trials.
        domain = context.domain(None)
        options = scrambled_halton(_START_OPTIONS, k, np.random.default_rng(context.ledger.setting.seed))
        earlier = points_of([trial for trial in self._usable(context) if trial.id < first_trial])
        known = (domain.to_search(earlier) - domain.low) / domain.width
        for row in farthest(np.clip(options, *_INNER_BOX), known, count):
            start = domain.to_points(domain.snap(domain.low + domain.width * options[row]))
            yield from descent(context, start, runs_each, self.likelihood.errors_of)

    def _refine(self, context: Context, most: int) -> Steps[None]:
        """Run the flattened density's draws that lie farthest from all trials, until `most` runs are spent."""
        batch_size = max(2 * (self.frame.k + 1), context.workers, self.budget // 12)
        while (spent := _spent(context)) < most:
            rng = np.random.default_rng([context.ledger.setting.seed, spent])
            density = Density(self._usable(context), self.frame, self.likelihood, _progress(context.ledger).kernel)
            z = density.draws(_WARM_DRAWS, _WARMTH, _WARM_SWEEPS, rng)
            chosen = farthest(z, density.tried, min(most - spent, batch_size))
            yield from self._ask(context, z[chosen], density.model.kernel)
            if _spent(context) == spent:  # the model's inputs are too coarse for any new point
                break

    def _test(self, context: Context, tests: int) -> Steps[None]:
        """Test the emulator on runs that it has not seen, and then draw from one that has learned from all."""
        frame, ledger = self.frame, context.ledger
        seed = ledger.setting.seed
        held_out: set[int] = set()
        if tests:  # an earlier call may have made some of them
            held_out = {trial.id for trial in own_trials(ledger)[self.budget - tests :][-tests:]}
        learned = [trial for trial in self._usable(context) if trial.id not in held_out]
        density = Density(learned, frame, self.likelihood, None)
        rng = np.random.default_rng([seed, self.budget])
        before = density.draws(DRAWS // 2, 1.0, _TEST_SWEEPS, rng)

        spent = _spent(context)
        left = self.budget - spent
        if left > 0:  # a third of the runs go to the tails, and the rest to plain draws
            warm = density.draws(_WARM_DRAWS, _WARMTH, _WARM_SWEEPS, rng)
            in_the_tails = warm[farthest(warm, density.tried, left // 3)]
            z = np.vstack([in_the_tails, before[: left - left // 3]])
            yield from self._ask(context, z, _progress(ledger).kernel)
            held_out |= {trial.id for trial in own_trials(ledger)[spent:]}

        fresh = [trial for trial in self._usable(context) if trial.id in held_out]
        final = Density(self._usable(context), frame, self.likelihood, density.model.kernel)
        after = final.draws(DRAWS, 1.0, _FINAL_SWEEPS, np.random.default_rng([seed, self.budget, 1]))
        points = frame.points(after)
        moved = shift(frame.points(before), points)
        warnings = _warnings(density, fresh, frame, moved)
        if final.doubt_of_an_edge(after) > _MOST_DOUBT_OF_AN_EDGE:
            warnings.append(_NEAR_FAILURES)
        self.drawn = Drawn(points, warnings, modes_in(after))


def _spent(context: Context) -> int:
    return len(own_trials(context.ledger))


def _progress(ledger: Ledger) -> SamplingProgress:
    """The stored progress, which is begun if there is none."""
    progress = ledger.findings.find(SamplingProgress)
    if progress is None:
        progress = SamplingProgress(len(ledger.trials), is_opened=bool(own_trials(ledger)))
        ledger.findings.put(progress)
    return progress


def _warnings(density: Density, fresh: list[StudyTrial], frame: Coordinates, moved: float) -> list[str]:
    """Where the emulator fails its test. `moved` is the `shift` of the draws when it learned from the fresh trials."""
    advice = "Raise the budget, or use exact sampling if the model is cheap."
    done = [trial for trial in fresh if trial.size]
    if len(done) < max(_FEWEST_TESTS, len(fresh) / 2):
        return [f"Only {counted(len(done), 'fresh run')} could test the emulator. {advice}"]
    warnings = []
    error = _error_in_log_density(density.exact(done), density.emulated(frame.of(points_of(done))), frame.k)
    if error > _MOST_ERROR:
        warnings.append(f"On {len(done)} fresh runs the emulator's log density was off by {error:.2g}. {advice}")
    if moved > _MOST_SHIFT:
        warnings.append(f"The last runs still moved an interval by {moved:.2g} standard deviations. {advice}")
    return warnings


def _error_in_log_density(true: np.ndarray, emulated: np.ndarray, k: int) -> float:
    """A weighted root mean square. An error that all the points share changes no draw, and is left out."""
    errors = true - emulated - np.median(true - emulated)
    # An error far out in the tails matters less, unless the truth is that the tail reaches there.
    heights = np.maximum(true, emulated)
    depths = np.quantile(heights, 0.75) - heights
    weights = np.exp(-np.maximum(depths - k**0.5, 0) / _WARMTH)
    return float(np.sqrt(np.average(errors**2, weights=weights)))


def modes_in(z: np.ndarray) -> int:
    """How many clouds the draws form, with wide gaps between them: single linkage, on a few centres among them."""
    centres = z[farthest(z, z[:1], _MOST_CENTRES, least=_APART / 4) or [0]]
    sizes = np.bincount(squared_distances(z, centres).argmin(axis=1), minlength=len(centres))
    centres = centres[sizes > _STRAY * len(z)]

    squares = squared_distances(centres, centres)
    squared_gap = _APART**2
    if len(centres) > 4:  # in a wide cloud, a gap must also be three times the usual spacing
        to_nearest = np.sort(squares, axis=1)[:, 1]
        squared_gap = max(squared_gap, 9 * np.median(to_nearest))
    linked = squares < squared_gap
    for _ in range(_MOST_CENTRES.bit_length()):  # each squaring doubles the length of the chains that it follows
        linked = linked @ linked
    return len(np.unique(linked, axis=0))
