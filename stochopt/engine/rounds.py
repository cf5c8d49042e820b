"""The round: smoothing, seeds, course, compass, stop."""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..core.composition import Method, declared, takes
from ..core.memory import Memories, Memory
from ..core.protocols import Point, Round, Search
from .box import Box, MeasuredScales, rescaled, without_invented_bounds
from .component_checks import check_centre, checked_points, checked_reason, checked_scale, checked_sigma, fault
from .context import Context
from .domain import row_bytes
from .trial import StudyTrial

OUTGROWN = "the search has outgrown the bounds that were invented for it"

# These are rules of thumb.
_IDLE_BATCHES = 200  # in a row without a new point, before the method counts as stuck
_IDLE_IN_A_TURN = 25  # the same for a method with a limited turn among whole numbers: the next may well do better
_EMPTY_ROUNDS = 100  # in a row, before the course counts as broken

# The fields of a `Search` that change as it runs. The others follow from its `Setup`.
_SAVED: tuple[str, ...] = (
    *("centre", "region_low", "region_high", "step", "shape", "bias", "model", "estimate"),
    *("converged", "sigma", "best", "lead", "last", "rounds", "spent", "budget", "restarts"),
    *("record", "negligible", "rough", "members", "prior_runs", "noise_factors", "warnings"),
)


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _Batch:
    """Points that were proposed together, and whose values go back together."""

    round: Round | None  # None for the start, which belongs to no round
    number: int | None  # of the round, for a stage's method
    points: np.ndarray  # (n, k), in the search's coordinates
    keys: list[bytes | None]  # None for a point that cannot meet the constraints
    origins: list[str]
    ids: list[int]  # of the points handed out so far; -1 for one that is never evaluated


@attrs.frozen
class Setup:
    """How a search was set up. It is saved, to set it up again."""

    number: int  # which of the study's searches it is; this seeds its generator
    origin: str  # of its trials: "method", "spare" or "closing"
    start: np.ndarray | None  # in the user's units; it is evaluated first
    box: Box | None = None  # None for whatever suits the study now
    log_span: float | None = None
    limit: int | None = None
    held: tuple[int, int] | None = None  # a choice's axis and index
    inherited: int = 0  # trials from before the checkpoint, all of which the method may propose again


@attrs.frozen
class SavedRounds:
    setup: Setup
    search: dict[str, Any]
    generator: dict[str, Any]
    memories: dict[str, Memory]
    open: list[_Batch]
    reason: str | None
    counts: list[int]  # in the order that `save` gives them
    guessed_scale: np.ndarray | None


class RoundLoop:
    """Runs one method's rounds, a point at a time."""

    def __init__(self, method: Method, setup: Setup, context: Context) -> None:
        ledger, setting = context.ledger, context.ledger.setting
        self.method = method
        self.setup = setup
        self.ledger = ledger
        self._context = context
        self.domain = context.domain(setup.log_span, setup.box, setup.start, setup.held)
        # Such a method needs neither a box nor a first result, to know where to look.
        self.goes_by_a_prior = takes(method, "prior")
        if self.goes_by_a_prior and setup.box is None:
            box = without_invented_bounds(self.domain.box, self.domain.log)
            self.domain = context.domain(setup.log_span, box, setup.start, setup.held)
        self.history = context.history(setup.log_span)
        self._memories = Memories(method)
        self.search = self._new_search()
        if attach := getattr(method.compass, "attach", None):  # the member is optional, for plugins' sake
            attach(self.search)
        self.after_round: Callable[[], None] | None = None

        # Where it stands. This is saved.
        self.open: list[_Batch] = []  # those whose values the method has not yet had
        self.reason: str | None = None  # why it has ended
        self.spent_before = ledger.spent
        self.first_id = len(ledger.trials)
        self.known_best = -1 if ledger.best is None else ledger.best.id  # the study's, when it last looked
        self._idle_batches = 0
        self._empty_rounds = 0
        self._guessed_scale: np.ndarray | None = None  # what the course has replaced, until that is passed on

        # What spares it from looking twice.
        self._results_seen = -1  # their number, when no open batch was found to be complete
        self._trials_seen = -1  # their number, when the next point was found to be new
        self._unsent: list[_Batch] = []  # the open batches that may still have points to hand out

        # What follows from the method and the problem.
        has_an_estimate = setting.noisy or "estimate" in declared(method.compass, "provides")
        self.estimates = has_an_estimate and not setting.objectives  # its answer need not be its best point
        has_a_turn_on_a_grid = setup.limit is not None and setting.space.discrete.all()
        self._most_idle = _IDLE_IN_A_TURN if has_a_turn_on_a_grid else _IDLE_BATCHES
        self._is_main = setup.origin == "method"
        self._uniform = self._is_main and "uniform" in declared(method.seeds, "provides")
        self._may_outgrow = self._is_main and (self.domain.box.open_below | self.domain.box.open_above).any()
        self._needs_residuals = "residuals" in declared(method.course, "takes")

    def _new_search(self) -> Search:
        domain, setup, setting = self.domain, self.setup, self.ledger.setting
        discrete = setting.space.discrete.copy()
        for array in (domain.low, domain.high, domain.width, domain.box.scale, discrete):
            array.flags.writeable = False
        return Search(
            low=domain.low,
            high=domain.high,
            width=domain.width,
            bounds=domain.box.bounds,
            scale=domain.box.scale,
            discrete=discrete,
            choices=setting.space.is_choice.copy(),
            noisy=setting.noisy,
            workers=self._context.workers,
            sign=setting.sign,
            allows=domain.allows,
            rng=np.random.default_rng([setting.seed, setup.number]),
            centre=self._middle() if setup.start is None else domain.to_search(setup.start),
            region_low=domain.low.copy(),
            region_high=domain.high.copy(),
            history=self.history,
            memories=self._memories,
            record=_value_to_beat(self.ledger.best, setting.sign),
            negligible=self._context.negligible_gain(),
            prior=functools.partial(self._context.prior, setup.log_span),
            noise=self._context.noise,
        )

    def _middle(self) -> np.ndarray:
        box = self.domain.box
        return np.where(box.open_below | box.open_above, box.start, box.low + self.domain.width / 2)

    def begin_at(self, z: np.ndarray) -> None:
        """Evaluate the start before the first round. Of several rows, the best becomes the centre."""
        batch = self._batch(None, None, np.atleast_2d(z))
        self.search.centre = batch.points[0].copy()
        self._post(batch)

    def ready(self) -> bool:
        """Work on until there is a new point to `take`. False if values must come first, or it has ended."""
        while self.reason is None:
            if self.has_next():
                return True
            if self.open and self._absorb_one():
                continue
            if self.open and not self.method.overlap:
                return False
            if not self._begin_round():
                return False
        return False

    def has_next(self) -> bool:
        """Is there a new point in a batch that is already drawn? Known points are given their ids on the way."""
        if self._trials_seen == len(self.ledger.trials):
            return self.reason is None
        while self._unsent:
            keys, ids = self._unsent[0].keys, self._unsent[0].ids
            while len(ids) < len(keys):
                key = keys[len(ids)]
                known = -1 if key is None else self.ledger.known(key)
                if known is None:
                    self._trials_seen = len(self.ledger.trials)
                    return self.reason is None
                ids.append(known)
            del self._unsent[0]
        return False

    def take(self) -> StudyTrial:
        batch = self._unsent[0]
        position = len(batch.ids)
        key = batch.keys[position]
        assert key is not None
        trial = self.ledger.issue(key, batch.origins[position], batch.number)
        batch.ids.append(trial.id)
        self._idle_batches = 0
        return trial

    def catch_up(self) -> None:
        """Learn from the values that have come, and begin nothing new."""
        while self.reason is None and self._absorb_one():
            pass

    def _post(self, batch: _Batch) -> None:
        self.open.append(batch)
        self._unsent.append(batch)

    def _begin_round(self) -> bool:
        """False if the seeds wait for a round that is open."""
        search, method = self.search, self.method
        search.spent = self.ledger.spent - self.spent_before
        if self.setup.limit is not None and search.spent >= self.setup.limit:
            self.reason = "the method has had its share of the runs"
            return True
        if method.smoothing is not None:
            search.sigma = checked_sigma(method, method.smoothing.sigma(search))
        drawn = method.seeds.draw(search)
        if self.open and isinstance(drawn, np.ndarray) and drawn.shape == (0, search.k):
            return False
        seeds = checked_points(method, "seeds", drawn, search.k)
        round = Round(seeds, is_uniform=self._uniform and not self.setup.held)
        # Only rounds that overlap begin while others are open.
        number = search.rounds + len(self.open) if self._is_main else None
        self._extend(round, number)
        return True

    def _absorb_one(self) -> bool:
        """Give the method the first open batch that has all its values. False if none has."""
        awaited = self.ledger.awaited
        results_so_far = len(self.ledger.finished) + len(self.ledger.passed_over)
        first = 0
        if results_so_far == self._results_seen:  # so only the latest of many overlapping rounds can be complete
            first = max(0, len(self.open) - 1)
        for position in range(first, len(self.open)):
            batch = self.open[position]
            if len(batch.ids) < len(batch.keys):
                continue
            if awaited and any(id in awaited for id in batch.ids):
                continue
            results = list(map(self.history.point, batch.ids, batch.points))
            self._check_residuals(results)
            del self.open[position]
            self._absorb(batch, results)
            return True
        self._results_seen = results_so_far
        return False

    def _absorb(self, batch: _Batch, results: list[Point]) -> None:
        search, round = self.search, batch.round
        search.spent = self.ledger.spent - self.spent_before
        best_rank = (math.inf, math.inf) if search.best is None else search.best.rank
        for result in results:
            if (result.violation, result.objective) < best_rank:
                search.best, best_rank = result, result.rank
        if round is None:  # the start
            if search.best is None:
                self._end_for_lack_of_a_result()
            else:
                search.centre = search.best.x
            return
        values = np.array([result.value for result in results])
        if round.batches:
            round.points = np.vstack([round.points, batch.points])
            round.values = np.append(round.values, values)
        else:
            round.points, round.values = batch.points, values
        round.results += results
        round.batches += 1
        self._extend(round, batch.number)

    def _extend(self, round: Round, number: int | None) -> None:
        """Post the course's next batch, or end the round if it has none."""
        points = self.method.course.extend(self.search, round)
        if self.search.scale is not self.domain.box.scale:
            self._rescale()
        if points is not None and np.size(points):
            self._empty_rounds = 0
            self._idle_batches += 1  # until `take` hands out a new point
            points = checked_points(self.method, "course", points, len(self.domain.low))
            self._post(self._batch(round, number, points))
        else:
            if not round.batches:
                self._empty_rounds += 1
            self._end_round(round)
        if self._empty_rounds > _EMPTY_ROUNDS:
            raise fault(self.method, "course", "gives no point, round after round. Return an (m, k) array")
        if self._idle_batches > self._most_idle + self.setup.inherited:
            self.reason = self.reason or "the method proposes only points that are already known"

    def _rescale(self) -> None:
        """Follow the scales that the course has measured."""
        search, setup = self.search, self.setup
        scale = checked_scale(self.method, search)
        if self._guessed_scale is None:
            self._guessed_scale = self.domain.box.scale
        reached = search.best.x if search.best else search.centre
        box = rescaled(self.domain.box, scale, reached, self.domain.log)
        self.domain = domain = self._context.domain(setup.log_span, box, setup.start, setup.held)
        search.low, search.high, search.width, search.scale = domain.low, domain.high, domain.width, box.scale
        search.region_low, search.region_high = domain.low.copy(), domain.high.copy()

    def _pass_on_scales(self) -> None:
        """Later searches begin with the scales of the one that found the best point."""
        scale, log = self.search.scale, self.domain.log
        earlier = self.ledger.findings.find(MeasuredScales)
        measured_earlier = earlier.on(log) if earlier else np.nan
        is_measured_now = scale != self._guessed_scale
        self.ledger.findings.put(MeasuredScales(log, np.where(is_measured_now, scale, measured_earlier)))
        self._guessed_scale = None

    def _end_round(self, round: Round) -> None:
        """The compass learns from the round, and then the stopping rules have their say."""
        search, study_best = self.search, self.ledger.best
        if study_best is not None and study_best.id != self.known_best:
            self._notice_best(study_best)
        if round.batches:
            self._update_compass(round)
        search.lead = None
        search.last = round
        search.rounds += 1
        self.reason = self.reason or search.converged or round.notes.get("finished")
        if search.best is None:
            return
        if self._is_main and search.best.id == self.known_best:  # this search holds the study's best point
            if self._guessed_scale is not None:
                self._pass_on_scales()
            if self._may_outgrow and self.domain.box.is_outgrown_at(search.best.x):
                self.reason = OUTGROWN
                search.converged = None
        for rule in self.method.stop:
            self.reason = self.reason or checked_reason(rule, search)
        if self.after_round:
            self.after_round()

    def _update_compass(self, round: Round) -> None:
        if self.search.best is None and not self.goes_by_a_prior:
            self._end_for_lack_of_a_result()
            return
        returned = self.method.compass.update(self.search, round)  # type: ignore[func-returns-value]
        if returned is not None:
            raise fault(self.method, "compass", "returned something. Set search.centre, and return nothing")
        check_centre(self.method, self.search)

    def _end_for_lack_of_a_result(self) -> None:
        """A filler goes on, since it has no start that could be to blame."""
        if self.setup.origin != "spare" and not self.goes_by_a_prior:
            self.reason = "no point near the start gave a result"

    def _notice_best(self, best: StudyTrial) -> None:
        """Pass on a better result from outside, unless it would pull a restart back to the old optimum."""
        search = self.search
        was_leading = search.best is not None and search.best.id == self.known_best
        self.known_best = best.id
        search.record = _value_to_beat(best, search.sign)
        search.negligible = self._context.negligible_gain()
        if search.noisy or (search.best is not None and search.best.id == best.id):
            return
        if was_leading or best.origin == "added" or self.setup.origin == "spare":
            search.best = search.lead = self.history.point(best.id)

    def key_of(self, z: np.ndarray) -> bytes | None:
        """Of the point that would be run for `z` (k,). None if it cannot meet the constraints."""
        return self._batch(None, None, z[None]).keys[0]

    def _batch(self, round: Round | None, number: int | None, z: np.ndarray) -> _Batch:
        anchor = None
        if self.domain.constrained and self.ledger.best is not None:
            anchor = self.domain.to_search(self.ledger.best.point)
        points, keys = self.domain.place(z, anchor)
        if round is None and self._is_main:
            origins = ["start"] * len(keys)
        elif round is not None and self._uniform:
            seeds = set(row_bytes(round.seeds))
            origins = ["uniform" if row in seeds else "method" for row in row_bytes(points)]
        else:
            origins = [self.setup.origin] * len(keys)
        return _Batch(round, number, points, keys, origins, [])

    def _check_residuals(self, results: list[Point]) -> None:
        if not self._needs_residuals or self.ledger.nresiduals:
            return
        if any(result.objective < math.inf for result in results):
            remedy = "Use calibrate() or tell(trial, residuals=...), or choose another method"
            raise fault(self.method, "course", f"needs residuals, but was told only values. {remedy}")

    def save(self) -> SavedRounds:
        setup, fields = attrs.evolve(self.setup, box=self.domain.box), _SAVED
        if self.goes_by_a_prior:  # its box and its region never change, and with many parameters they are large
            setup, fields = self.setup, tuple(name for name in _SAVED if not name.startswith("region"))
        return SavedRounds(
            setup,
            {name: getattr(self.search, name) for name in fields},
            dict(self.search.rng.bit_generator.state),
            self._memories.by_address,
            self.open,
            self.reason,
            [self.spent_before, self.first_id, self.known_best, self._idle_batches, self._empty_rounds],
            self._guessed_scale,
        )

    @classmethod
    def restore(cls, method: Method, saved: SavedRounds, context: Context) -> "RoundLoop":
        self = cls(method, saved.setup, context)
        for name, value in saved.search.items():
            setattr(self.search, name, value)
        self.search.rng.bit_generator.state = saved.generator
        self._memories.by_address, self.reason = saved.memories, saved.reason
        self.open, self._unsent = saved.open, list(saved.open)
        self.spent_before, self.first_id, self.known_best, self._idle_batches, self._empty_rounds = saved.counts
        self._guessed_scale = saved.guessed_scale
        return self


def _value_to_beat(best: StudyTrial | None, sign: float) -> float:
    if best is None or best.value is None or best.violation:
        return math.inf
    return best.value * sign
