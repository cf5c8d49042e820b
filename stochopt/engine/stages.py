"""The first source of trials: the recipe's stages, one after another."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from ..core import limits
from ..core.combinators import methods_in
from ..core.composition import Method, Recipe, Situation, Stage, declared, parts, request_of, takes
from ..core.errors import ComponentError, brief
from ..core.protocols import Search
from ..core.space import Space
from .context import Context
from .convergence import Convergence, StageEnding, has_converged, note_ending
from .members import FormerMembers, Members, follow_prior
from .phase import StoppedBy
from .rounds import OUTGROWN, RoundLoop, SavedRounds, Setup
from .rules import Rules
from .trial import SEARCH, StudyTrial

# These are rules of thumb.
_IDLE_STAGES = 20  # in a row without a new point, before the study ends
_FAILURES_AT_THE_START = 5  # with no success, before the method gives way to an initial design
_FAILED_DRAWS_OF_A_PRIOR = 25  # the same where no design could do better. The study then gives up.
_LEVEL_RUNS = 10  # a stage's last runs, whose mean value stands for that of its estimate
_BUDGET_FOR_EACH_REPEAT = 50  # under noise, 2% of the budget goes to runs at the answer
_FEWEST_REPEATS, _MOST_REPEATS = 5, 30
_ASSUMED_BUDGET = 400  # for that share, in a study that has none

_NOTHING_NEW = "the method finds no new point to try"


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Progress:
    """How far the recipe has come."""

    memory: dict[str, Any] = attrs.Factory(dict)  # the recipe's own
    asked: tuple[Situation, dict[str, Any]] | None = None  # what it was given when it chose the present stage
    searches: int = 0  # opened so far
    inherited: int = 0  # trials from before this checkpoint began
    rounds: int = 0  # of earlier stages
    idle_stages: int = 0  # in a row, without a new point
    noted: int = 0  # the search whose ending has been recorded
    visited: int = -1  # the added trial that a stage has started from
    abandoned: bool = False  # no run worked, and an initial design has taken over
    champion: tuple[float, bytes] | None = None  # of the best finished stage: its last runs' mean, and its estimate
    inherited_champion: tuple[float, bytes] | None = None  # the same, of a noisy search before this checkpoint
    saved: SavedRounds | None = None


class Stages:
    def __init__(self, recipe: Recipe, rules: Rules, context: Context) -> None:
        self.recipe = recipe
        self._rules = rules
        self._context = context
        self._ledger = context.ledger
        self.methods = methods_in(recipe, context.constraints.space.is_vast)
        context.goes_by_a_prior = bool(self.methods) and all(takes(method, "prior") for method in self.methods)
        self.must_make_way: Callable[[], bool] = lambda: False  # for the runs that close the study
        self.begin_afresh()

    def begin_afresh(self) -> None:
        """From the start of the recipe, with generators that no stored trial came from."""
        inherited = len(self._ledger.trials) if self._ledger.spent else 0
        self.progress = Progress(searches=inherited, inherited=inherited, inherited_champion=self._standing_champion())
        self.stage: Stage | None = None
        self.rounds: RoundLoop | None = None
        self.is_waiting = False  # the method needs values before it can go on

    def _standing_champion(self) -> tuple[float, bytes] | None:
        """A noisy search that begins again wanders at first. Until it does better, the earlier answer stands."""
        ledger = self._ledger
        if not ledger.setting.noisy or ledger.standing.estimate is None:
            return None
        searched = [trial for trial in ledger.finished if trial.purpose == SEARCH]
        return self._level(searched[-_LEVEL_RUNS:]), ledger.standing.estimate

    def validate(self) -> None:
        """Let each component refuse this problem before a run is spent."""
        methods = self.methods
        for method in methods:
            _require_suited(method, request_of(self.recipe), self._ledger.setting.space)
        if methods:
            methods[0].check_needs(self._rules.rules)
        if self._ledger.setting.space.k:
            for method in methods:
                search = RoundLoop(method, Setup(0, "method", None), self._context).search
                if self._context.budget:
                    search.budget = self._context.budget - self.repeats
                _prepare([method, self._rules.rules], search)
        if self._ledger.setting.objectives:
            self._stage_for(self._situation(), {})

    def ready(self, spare: bool) -> bool:
        self.is_waiting = False
        if self.progress.abandoned and self._ledger.best:
            self._take_over_from_design()
        while not (self._is_stopped() or self.has_only_failed):
            if self.rounds is None:
                if self.must_make_way():
                    return False
                self._next_stage()
            elif self.rounds.reason:
                self._follow_ending(self.rounds.reason)
            elif self.must_make_way():
                return False
            elif self.rounds.ready():
                return not self._ledger.lifecycle.is_halted
            elif not self.rounds.reason:
                self.is_waiting = True
                return False
        return False

    def _take_over_from_design(self) -> None:
        """The initial design has at last found a point that works, so the recipe begins again from there."""
        lifecycle = self._ledger.lifecycle
        self.progress.abandoned = False
        self.progress.memory = {}
        self.rounds = None
        if lifecycle.stopped_by == StoppedBy.METHOD:
            lifecycle.search_on()

    def _follow_ending(self, reason: str) -> None:
        """Go on to the next stage. One that has only outgrown its box begins again, in a wider one."""
        if reason == OUTGROWN and self.stage and self._ledger.best:
            self._begin(self.stage, self._ledger.best.point)
        else:
            self._note_ending()
            self._next_stage()

    def take(self) -> StudyTrial:
        assert self.rounds
        return self.rounds.take()

    @property
    def has_only_failed(self) -> bool:
        """No run has given a result, and the method has had its chance."""
        ledger = self._ledger
        if ledger.best is not None:
            return False
        has_ended = bool(self.rounds and self.rounds.reason)
        patience = _FAILED_DRAWS_OF_A_PRIOR if self.rounds and self.rounds.goes_by_a_prior else _FAILURES_AT_THE_START
        return has_ended or ledger.recent_failures() >= patience

    @property
    def own_budget(self) -> int | None:
        """The runs that the recipe's seeds ask for, in a study that has no budget."""
        return max((getattr(method.seeds, "default_budget", 0) for method in self.methods), default=0) or None

    def follow_prior(self) -> bool:
        """True if the prior has changed, as with a new start or a case's new prior file, which are no revisions."""
        findings = self._ledger.findings
        has_had_members = findings.find(Members) or findings.find(FormerMembers)
        if not (has_had_members and self._context.goes_by_a_prior):
            return False
        return follow_prior(findings, self._context.prior(self.stage.log_span if self.stage else None).digest)

    def follow_budget(self) -> None:
        """A search that goes by a prior plans all its runs, so it is told when there are to be more or fewer."""
        rounds = self.rounds
        if rounds and rounds.goes_by_a_prior and self._context.budget is not None:
            runs = self._ledger.spent - rounds.spent_before + self.runs_left
            rounds.search.budget = max(1, int(min(runs, rounds.setup.limit or math.inf)))

    @property
    def repeats(self) -> int:
        """The runs kept back to value an answer that is an estimate. Without noise, one is enough."""
        if self._ledger.setting.objectives:
            return 0
        if self._ledger.setting.noisy:
            budget = self._context.budget or _ASSUMED_BUDGET
            wanted = max(_FEWEST_REPEATS, budget // _BUDGET_FOR_EACH_REPEAT)
            return min(wanted, _MOST_REPEATS, budget // 2)
        has_an_estimate = self.rounds.estimates if self.rounds else self._ledger.standing.estimate is not None
        return 1 if has_an_estimate and self._context.budget != 1 else 0

    @property
    def runs_left(self) -> float:
        """For the search and the closing tasks: what the budget still allows, less the `repeats`."""
        return self._context.left - self.repeats

    def _is_stopped(self) -> bool:
        lifecycle = self._ledger.lifecycle
        if not lifecycle.stopped_by and self._rules.have_news():
            self._check_rules()
        return bool(lifecycle.stopped_by)

    def _check_rules(self) -> None:
        if self.rounds:
            self._note_ending()
            self._rules.check(self.rounds, self.progress.rounds)

    def _note_ending(self) -> None:
        """If the present search has ended, count that towards the verdict, but only once."""
        rounds = self.rounds
        if rounds is None or not rounds.reason or self.progress.noted == rounds.setup.number:
            return
        self.progress.noted = rounds.setup.number
        search = rounds.search
        ending = StageEnding(
            best=search.best.id if search.best else None,
            converged=bool(search.converged),
            is_restart=rounds.setup.start is None and bool(self.stage and self.stage.start),
            is_coarse=search.negligible > 0,
        )
        note_ending(self._ledger, ending)

    # From one stage to the next

    def _next_stage(self) -> None:
        """Begin the stage that the recipe gives, or stop the search if there is none."""
        ledger, progress, last = self._ledger, self.progress, self.rounds
        if last:
            was_idle = ledger.spent == last.spent_before
            progress.idle_stages = progress.idle_stages + 1 if was_idle else 0
        if len(ledger.index) >= ledger.setting.space.size and not ledger.setting.noisy:
            ledger.lifecycle.stop(StoppedBy.METHOD, "every possible point has been run")
            return
        if progress.idle_stages >= _IDLE_STAGES:
            ledger.lifecycle.stop(StoppedBy.METHOD, _NOTHING_NEW)
            return
        situation = self._situation()
        is_stored = bool(ledger.revisions)  # only then can the recipe be asked the same question again
        memory_before = copy.deepcopy(progress.memory) if is_stored else {}
        stage = self._stage_for(situation, progress.memory)
        if stage is None:
            reason = last.reason if last else None
            ledger.lifecycle.stop(StoppedBy.METHOD, reason or _NOTHING_NEW)
            return
        self._enter(stage, situation, memory_before)

    def _enter(self, stage: Stage, situation: Situation, memory_before: dict[str, Any]) -> None:
        """Record what the last stage found, and begin this one."""
        ledger, progress = self._ledger, self.progress
        if self.rounds:
            progress.champion = self.review()
            progress.rounds += self.rounds.search.rounds
        if ledger.best and situation.newly_added:
            progress.visited = ledger.best.id
        self.stage = stage
        progress.asked = situation, memory_before
        ledger.findings.own(Convergence)  # its presence says that this problem has been searched
        self._begin(stage, None if stage.start else self._start(stage))

    def _leading_search(self) -> Search | None:
        """The present search, if the study's best point is its own or was found while it ran."""
        rounds, best = self.rounds, self._ledger.best
        if rounds is None or rounds.search.best is None or best is None:
            return None
        if rounds.search.best.id == best.id or best.id >= rounds.first_id:
            return rounds.search
        return None

    def _situation(self) -> Situation:
        ledger = self._ledger
        space, best = ledger.setting.space, ledger.best
        leader = self._leading_search()
        found = ledger.findings.find(Convergence)
        wants_more_digits = found is not None and found.is_coarse and not self._context.is_thrifty
        return Situation(
            k=space.k,
            spent=ledger.spent,
            budget=self._context.budget,
            workers=self._context.workers,
            noisy=ledger.setting.noisy,
            residuals=bool(ledger.nresiduals),
            discrete=bool(space.discrete.any()),
            choices=bool(space.choice_axes),
            stuck=leader is not None and not leader.converged,
            rough=leader is not None and bool(leader.rough),
            objectives=max(1, len(ledger.setting.objectives)),
            converged=has_converged(ledger) and not wants_more_digits,
            best=None if best is None else best.point,
            newly_added=bool(best and best.origin == "added" and self.progress.visited != best.id),
            choice_counts=[(axis, int(space.high[axis]) + 1) for axis in space.choice_axes],
            statistical=bool(best and ledger.scoring.chi_square(best)),
            started=self._context.x0 is not None,
            vast=space.is_vast,
        )

    def _stage_for(self, situation: Situation, memory: dict[str, Any]) -> Stage | None:
        stage = self.recipe.next_stage(situation, memory)
        if stage is None:
            return None
        if not (isinstance(stage, Stage) and isinstance(stage.method, Method)):
            raise ComponentError(
                f"In {type(self.recipe).__name__}, next_stage returned {brief(stage)}. "
                "Return a Stage of one Method, or None."
            )
        if situation.objectives > 1:
            _require_several_objectives(stage.method, request_of(self.recipe), situation.objectives)
        return stage

    def _start(self, stage: Stage) -> np.ndarray | None:
        """The answer so far; but first the user's start, with the middle for what that leaves out."""
        ledger, standing, x0 = self._ledger, self._ledger.standing, self._context.x0
        if standing.start and self.rounds is None:  # a revision has chosen it, for one use
            start = np.frombuffer(standing.start)
            standing.start = None
            return start
        if x0 is not None and self._may_use_given_start():
            domain = self._context.domain(stage.log_span)
            return np.where(np.isnan(x0), domain.to_points(domain.box.start), x0)
        if standing.estimate is not None:
            return np.frombuffer(standing.estimate)
        if ledger.best is None:
            return None
        return np.clip(ledger.best.point, ledger.setting.space.low, ledger.setting.space.high)

    def _may_use_given_start(self) -> bool:
        """Only for a study's first search, and only while no run has failed or been passed over."""
        ledger = self._ledger
        has_searched = self.rounds is not None or (self.progress.inherited and ledger.best)
        has_failed = ledger.recent_failures() > 0
        return not (has_searched or has_failed or ledger.passed_over)

    def _begin(self, stage: Stage, start: np.ndarray | None) -> None:
        """Open the stage's search at the point `start`; or, if the stage has seeds to start from, at one of those."""
        rounds = self.open(stage.method, origin="method", start=start, limit=stage.limit, held=stage.held)
        self._watch(rounds)
        search = rounds.search
        runs = min(self.runs_left, stage.limit or math.inf)
        search.restarts = stage.restarts
        search.budget = None if runs == math.inf else max(1, int(runs))
        if stage.start:
            rounds.begin_at(stage.start.draw(search))
        _prepare(stage.method, search)
        if rounds.goes_by_a_prior:
            self.review()  # so that the closing tasks know at once that there is an ensemble
        else:
            self._ledger.findings.discard(Members)

    def open(
        self,
        method: Method,
        origin: str,
        start: np.ndarray | None,
        limit: int | None = None,
        held: tuple[int, int] | None = None,
    ) -> RoundLoop:
        """A new search, in the present stage's coordinates."""
        assert self.stage
        progress = self.progress
        progress.searches += 1
        setup = Setup(progress.searches, origin, start, None, self.stage.log_span, limit, held, progress.inherited)
        rounds = RoundLoop(method, setup, self._context)
        if start is not None:
            rounds.begin_at(rounds.search.centre)
        return rounds

    def _watch(self, rounds: RoundLoop) -> None:
        self.rounds = rounds
        rounds.after_round = self._check_rules if self._rules.rules else None

    def review(self) -> tuple[float, bytes] | None:
        """Record how the search has ended, its region and the estimate. Gives that estimate, with its level."""
        rounds, standing = self.rounds, self._ledger.standing
        if rounds is None:
            return None
        self._note_ending()
        search = rounds.search
        if (search.region_high - search.region_low < search.width).any():
            corners = np.array([search.region_low, search.region_high])
            standing.region = rounds.domain.to_points(corners).tobytes()
        if rounds.goes_by_a_prior:
            self._note_members(search)
        leader = self._best_estimate(rounds) if rounds.estimates else None
        rivals = [each for each in (leader, self.progress.inherited_champion) if each]
        if rivals:
            _, standing.estimate = min(rivals)
        elif not rounds.estimates:  # otherwise an estimate from before this checkpoint still stands
            standing.estimate = None
        return leader

    def _note_members(self, search: Search) -> None:
        known = self._ledger.findings.find(Members)
        # Setting up a prior takes seconds, which reading a study should not cost.
        present = Members.of(search, known.prior if known else search.prior.digest)
        if known is None or known.gives_way_to(present):
            self._ledger.findings.put(present)

    def _best_estimate(self, rounds: RoundLoop) -> tuple[float, bytes] | None:
        """This stage's level and estimate, unless it has none, or is a restart and an earlier stage ended lower."""
        search, earlier = rounds.search, self.progress.champion
        key = rounds.key_of(search.centre if search.estimate is None else search.estimate)
        if not key or search.best is None:
            return earlier
        level = self._level(self._ledger.trials[-max(1, min(_LEVEL_RUNS, search.spent)) :])
        is_restart = rounds.setup.start is None
        if is_restart and earlier and earlier[0] < level:
            return earlier
        return level, key

    def _level(self, last_trials: list[StudyTrial]) -> float:
        """Their mean value, in the search's sign. It stands for the value of the estimate."""
        sign = self._ledger.setting.sign
        values = [trial.value * sign for trial in last_trials if trial.value is not None and not trial.violation]
        return float(np.mean(values)) if values else math.inf

    def save(self) -> Progress:
        return attrs.evolve(self.progress, saved=self.rounds.save() if self.rounds else None)

    def restore(self, progress: Progress) -> None:
        """A stage holds code and is never saved, so the recipe is asked for it again."""
        self.progress = progress
        self.stage = None
        self.rounds = None
        if progress.asked:
            situation, memory = progress.asked
            self.stage = self._stage_for(situation, copy.deepcopy(memory))
        if self.stage and progress.saved:
            self._watch(RoundLoop.restore(self.stage.method, progress.saved, self._context))
            self.follow_budget()


def _name_of(request: Mapping[str, Any] | None) -> str:
    return f"The method {request['name']!r}" if request and "name" in request else "This method"


def _require_suited(method: Method, request: Mapping[str, Any] | None, space: Space) -> None:
    """Refuse a method that would ignore a field's prior, or that needs a k x k matrix where k is large."""
    if space.fields and not takes(method, "prior"):
        field = next(iter(space.fields))
        raise ComponentError(f"{_name_of(request)} would ignore the prior of the field {field!r}. Use 'ensemble'.")
    is_dense = any(getattr(part, "is_dense", False) for part in parts(method))
    if is_dense and space.k > limits.DENSE_PARAMETERS:
        raise ComponentError(
            f"{_name_of(request)} cannot work with {space.k} parameters; its limit is {limits.DENSE_PARAMETERS}. "
            "Use 'ensemble' for a calibration, or 'spsa' for a plain objective."
        )


def _require_several_objectives(method: Method, request: Mapping[str, Any] | None, count: int) -> None:
    """Refuse a method that needs one value. Uniform seeds that never wait for a value serve any number."""
    if takes(method, "objectives"):
        return
    if method.overlap and "uniform" in declared(method.seeds, "provides"):
        return
    name = _name_of(request)
    raise ComponentError(f"{name} needs one value, but this study has {count} objectives. Use 'auto' or 'nsga-ii'.")


def _prepare(whole: object, search: Search) -> None:
    """Call `prepare` on each component that has it. The member is optional, for plugins' sake."""
    for part in parts(whole):
        if hasattr(part, "prepare"):
            part.prepare(search)
