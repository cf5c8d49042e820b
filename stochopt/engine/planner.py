"""Decides whose point goes out next: the method's, a spare one, a scout, or a closing run."""

import copy
import time
from typing import Any

import attrs
import numpy as np

from ..core.composition import Method, Recipe, Situation, Stage, parts
from ..core.protocols import Search, StoppingRule
from .domain import Constraints, Domain
from .findings import Findings
from .ledger import Ledger
from .rounds import Lane, Terms, checked_reason
from .scouting import Scouts
from .trial import FAILED, Trial

_IDLE_STAGES = 20  # in a row without a new point, before the study ends


@attrs.define(on_setattr=attrs.setters.NO_OP)
class _Plan:
    """Where the planner stands."""

    cursor: dict[str, Any] = attrs.Factory(dict)  # the recipe's memory
    rules: dict[str, Any] = attrs.Factory(dict)  # the memory of the user's stopping rules
    checked: int = 0  # results seen by those rules
    rounds: int = 0  # of earlier stages
    lanes: int = 0
    idle_stages: int = 0
    tuned: list[int] = attrs.Factory(list)  # the values of a lone choice that have had a search
    visited: int = -1  # the added trial that a stage has started from
    closing: bool = False


class Planner:
    def __init__(
        self,
        recipe: Recipe,
        rules: tuple[StoppingRule, ...],
        ledger: Ledger,
        constraints: Constraints,
        start: np.ndarray | None,
    ) -> None:
        self.recipe, self.rules, self.ledger, self.constraints = recipe, rules, ledger, constraints
        self.start = start
        self.budget: int | None = None
        self.workers = 1
        self.findings, self.plan, self.scouts = Findings(), _Plan(), Scouts()
        self.stage: Stage | None = None
        self.lanes: dict[str, Lane] = {}  # by origin: "method", "spare" and "closing"
        self._methods = [part for part in parts(recipe) if isinstance(part, Method)]
        self._slots = {id(part): str(index) for index, part in enumerate(parts(rules))}
        self._opened = time.monotonic()
        self._source: Lane | str | None = None
        self._clear_until: float = 0  # until so many runs are spent, the method's lane needs no supervision

    def adjust(self, budget: int | None, workers: int) -> None:
        self.budget, self.workers, self._clear_until = budget, workers, 0
        for lane in self.lanes.values():
            lane.search.workers = workers

    def halt(self, reason: str) -> None:
        self.findings.halted, self._clear_until = reason, 0

    def validate(self) -> None:
        """Let each component refuse this problem before a run is spent."""
        self._methods[0].check_needs(self.rules)
        for method in self._methods if self.ledger.setting.space.k else ():
            search = Lane(method, Terms(0, "method", None), self.ledger, self.constraints).search
            search.budget = self.budget and self.budget - self._repeats()
            _prepare([method, self.rules], search)

    def ready(self, spare: bool) -> bool:
        """Work on until there is a point to `take`. False if values must come first, or all is done."""
        ledger, lane = self.ledger, self._source
        if ledger.spent < self._clear_until and isinstance(lane, Lane) and lane.has_next():
            return True
        with np.errstate(all="ignore"):  # failed runs are infinite, and components may compute with them
            if ledger.spent < self._clear_until and isinstance(lane, Lane) and lane.ready():
                return True
            self._clear_until = 0
            self._source = self._choose(spare)
        return self._source is not None

    def take(self) -> Trial:
        source = self._source
        if isinstance(source, Lane):
            return source.take()
        if source == "scout":
            key, self.scouts.waiting = self.scouts.waiting, None
            return self.ledger.issue(key or b"", "scout" if key else "method")
        trial = self.ledger.issue(self.findings.answer or b"", "closing")
        self.findings.answer_runs.append(trial.id)
        return trial

    def _choose(self, spare: bool) -> Lane | str | None:
        ledger, plan = self.ledger, self.plan
        left = np.inf if self.budget is None else self.budget - ledger.spent
        if ledger.setting.space.k == 0:
            return self._run_fixed_point(left)
        if self.scouts.drawn and ledger.best:  # something works at last: begin again from there
            self.scouts, self.findings.reason, plan.cursor = Scouts(), None, {}
            self.lanes.pop("method", None)
        while not (self.findings.reason or self._halted()):
            lane = self.lanes.get("method")
            if ledger.best is None and (self.scouts.are_needed(ledger) or (lane and lane.reason)):
                return self._scout(left, spare)
            if lane is None or lane.reason:
                self._next_stage(left)
            elif left <= self._repeats() or self._keeps_back(lane, left):
                break
            elif lane.ready():
                if self.findings.halted:
                    break
                if plan.closing:  # the budget has grown
                    plan.closing, self.findings.answer_runs = False, []
                    self.lanes.pop("closing", None)
                if self.stage and ledger.best and not self.rules:
                    self._clear_until = ledger.spent + left - self._repeats() - self.stage.reserve
                return lane
            elif not lane.reason:
                return self._spare_lane() if spare else None
        return self._close(left)

    def _run_fixed_point(self, left: float) -> str | None:
        if not self.ledger.trials and left > 0 and not (self.constraints.at(np.empty(0)) > 0).any():
            return "scout"
        self.findings.reason = "every parameter is fixed"
        return None

    # Stages

    def _next_stage(self, left: float) -> None:
        ledger, plan, last = self.ledger, self.plan, self.lanes.get("method")
        space, best = ledger.setting.space, ledger.best
        if last:
            plan.idle_stages = plan.idle_stages + 1 if ledger.spent == last.first else 0
        stuck = bool(last and self._leads(last) and not last.search.converged)
        problem = (
            ledger.setting.noisy,
            bool(ledger.nresiduals),
            bool(space.discrete.any()),
            bool(space.choice_axes),
        )
        situation = Situation(space.k, ledger.spent, self.budget, self.workers, *problem, stuck)
        exhausted = len(ledger.index) >= space.size and not ledger.setting.noisy
        stage = None
        if not exhausted and plan.idle_stages < _IDLE_STAGES:
            stage = self.recipe.next_stage(situation, plan.cursor)
        if stage is None:
            ending = last.reason if last and plan.idle_stages < _IDLE_STAGES else None
            self.findings.reason = "every possible point has been run" if exhausted else ending
            self.findings.reason = self.findings.reason or "the method finds no new point to try"
            return
        start = None if best is None else best._point
        if last:
            self.findings.review(last, has_ended=True)
            plan.rounds += last.search.rounds
            start = start if self.findings.answer is None else np.frombuffer(self.findings.answer)
        elif self.start is not None and ledger.nfailed <= ledger.forgiven:
            start = self._complete(self.start, stage)
        if best and best.origin == "added" and plan.visited != best.id:  # a user's find is worth a search
            stage, plan.visited = attrs.evolve(stage, random_starts=0), best.id
        self.stage = stage
        start, held = (None, self._choice_to_hold()) if stage.random_starts else (start, None)
        lane = self._open(stage.method, "method", start, limit=stage.limit, held=held)
        search = lane.search
        search.restarts = stage.restarts
        runs = min(left - self._repeats(), stage.limit or np.inf)
        search.budget = None if runs == np.inf else max(1, int(runs))
        if stage.random_starts:
            # Models tend to be flat, or to fail, at their bounds.
            margin = 0.1 * search.width * ~search.discrete
            count = int(max(1, min(stage.random_starts, left / 8)))
            lane.begin_at(search.rng.uniform(search.low + margin, search.high - margin, (count, search.k)))
        _prepare(stage.method, search)

    def _choice_to_hold(self) -> tuple[int, int] | None:
        """A choice's value shows its worth only when the rest is tuned for it, so each gets a restart.

        Several choices have too many combinations for that, and do better left free.
        """
        space, best, tuned = self.ledger.setting.space, self.ledger.best, self.plan.tuned
        if len(space.choice_axes) != 1 or best is None:
            return None
        axis = space.choice_axes[0]
        tuned[:] = sorted({*tuned, int(best._point[axis])})
        index = min(set(range(int(space.high[axis]) + 1)) - set(tuned), default=None)
        if index is None:
            return None
        tuned.append(index)
        return axis, index

    def _complete(self, start: np.ndarray, stage: Stage) -> np.ndarray:
        """The user's start, with the middle of the box for the parameters that it leaves out."""
        domain = Domain(self.constraints, stage.log_span)
        return np.where(np.isnan(start), domain.to_points(domain.low + domain.width / 2), start)

    def _open(self, method: Method, origin: str, start: np.ndarray | None, **terms: Any) -> Lane:
        assert self.stage
        self.plan.lanes += 1
        lane = self._lane(method, Terms(self.plan.lanes, origin, start, self.stage.log_span, **terms))
        if start is not None:
            lane.begin_at(lane.search.centre)
        return lane

    def _lane(self, method: Method, terms: Terms) -> Lane:
        lane = self.lanes[terms.origin] = Lane(method, terms, self.ledger, self.constraints)
        lane.search.workers = self.workers
        if self.rules and terms.origin == "method":
            lane.after_round = self._check_rules
        return lane

    def _leads(self, lane: Lane) -> bool:
        """Did this stage find the best point, or start from it?"""
        own, best = lane.search.best, self.ledger.best
        return own is not None and best is not None and (own.id == best.id or best.id >= lane.first_id)

    def _spare_lane(self) -> Lane | None:
        if self.stage is None or self.stage.filler is None:
            return None
        lane = self.lanes.get("spare")
        if lane is None or lane.reason:
            lane = self._open(self.stage.filler, "spare", None)
            lane.known_best = -1
        return lane if lane.ready() else None

    # The user's stopping rules see the whole study, not one stage.

    def _halted(self) -> str | None:
        if self.rules and self.plan.checked != self.ledger.nfinished:
            self._check_rules()
        return self.findings.halted

    def _check_rules(self) -> None:
        lane, best = self.lanes.get("method"), self.ledger.best
        if lane is None or best is None or self.findings.halted:
            return
        self.plan.checked = self.ledger.nfinished
        view = copy.copy(lane.search)
        view.best = lane.result(lane.domain.to_search(best._point), best.id)
        view.spent, view.budget, view.rounds = self.ledger.spent, self.budget, view.rounds + self.plan.rounds
        view.elapsed = time.monotonic() - self._opened
        view._memory, view._slots = self.plan.rules, self._slots
        for rule in self.rules:
            self.findings.halted = self.findings.halted or checked_reason(rule, view)

    def _scout(self, left: float, spare: bool) -> str | None:
        ledger = self.ledger
        if left <= 0 or (ledger.awaited and not (spare or self.scouts.drawn)):
            return None
        domain = Domain(self.constraints, self.stage.log_span if self.stage else None)
        if self.scouts.ready(ledger, domain, self.budget):
            return "scout"
        self.scouts.drawn = self.scouts.drawn or 1
        if not ledger.awaited:
            self.findings.reason = "no run gave a result"
        return None

    def resume(self) -> None:
        """Try the user's rules afresh, and begin again if nothing has worked: the cause may be mended."""
        ledger = self.ledger
        self.findings.halted, self.plan.checked = None, -1
        if ledger.best is None and ledger.trials and all(t.status == FAILED for t in ledger.trials):
            self.findings, self.plan, self.scouts = Findings(), _Plan(), Scouts()
            self.lanes, self.stage = {}, None
            ledger.forgiven = len(ledger.trials)

    # The end: runs for error bars, then runs at the answer.

    def _repeats(self) -> int:
        """The runs kept back to evaluate an answer that is an estimate."""
        if not self.ledger.setting.noisy:
            lane = self.lanes.get("method")
            return int(lane is not None and lane.estimates and self.budget != 1)
        budget = self.budget or 400
        return min(max(5, budget // 50), 30, budget // 2)

    def _keeps_back(self, lane: Lane, left: float) -> bool:
        """Is it time for the closing method? Not while a search with derivatives of its own still gains."""
        assert self.stage
        reserve = self.stage.reserve + self._repeats()
        if left > reserve or self.stage.closing is None or self.ledger.best is None:
            return False
        if self.plan.closing:
            return True
        lane.catch_up()
        self.findings.review(lane)
        if self.findings.sample is None or self.ledger.setting.noisy:
            return reserve <= 0.5 * (self.budget or 0)
        gaining = (
            lane.sample is not None and not lane.reason and self._is_gaining(lane.search, lane.sample.rough)
        )
        return not gaining and left >= reserve - min(4, self.stage.reserve // 3)

    def _is_gaining(self, search: Search, rough: bool) -> bool:
        """Have the last two gradients and their steps gained a share that matters? Roughness hides small ones."""
        best, earlier = self.ledger.best, self.ledger.trials[: -(2 * search.k + 2 + search.workers)]
        assert best and best.value is not None
        gaps = (abs(t.value - best.value) for t in earlier if t.value is not None and not t.violation)
        return min(gaps, default=np.inf) > (0.05 if rough else 1e-6) * abs(best.value)

    def _close(self, left: float) -> Lane | str | None:
        ledger, findings, lane = self.ledger, self.findings, self.lanes.get("method")
        if lane is None or self.stage is None or ledger.best is None:
            return None
        if not self.plan.closing:
            if ledger.awaited or (left <= 0 and not self._repeats()):
                return None
            lane.catch_up()
            self.findings.review(lane)
            self.plan.closing, findings.closed_at = True, self.budget
            wanted = not (findings.halted and findings.sample) and left - self._repeats() > lane.search.k
            if self.stage.closing and wanted:
                start = np.frombuffer(findings.answer or ledger.best._key)
                closing = self._open(self.stage.closing, "closing", start)
                closing.search.budget = int(min(self.stage.reserve, left - self._repeats()))
        if "closing" in self.lanes and not (closing := self.lanes["closing"]).reason:
            if left <= self._repeats():
                closing.catch_up()
            elif closing.ready():
                return closing
            findings.sample = closing.sample or findings.sample
            if ledger.awaited:
                return None
        if findings.answer is None or len(findings.answer_runs) >= self._repeats():
            return None
        known = ledger.known(findings.answer)
        if known is not None:
            findings.answer_runs = [known]
        return "answer" if known is None and left > 0 else None

    def current_findings(self) -> Findings:
        lane = self.lanes.get("method")
        if lane and not self.plan.closing:
            self.findings.review(lane)
        self.findings.nearest_miss = self.constraints.nearest_miss
        return self.findings

    def save(self) -> dict[str, Any]:
        def index(value: Any) -> Any:
            return [m is value for m in self._methods].index(True) if isinstance(value, Method) else value

        stage = self.stage and attrs.asdict(self.stage, recurse=False)
        return {
            "findings": attrs.asdict(self.current_findings(), recurse=False),
            "plan": attrs.asdict(self.plan, recurse=False),
            "scouts": attrs.asdict(self.scouts),
            "forgiven": self.ledger.forgiven,
            "stage": stage and {name: index(value) for name, value in stage.items()},
            "lanes": {
                origin: lane.save() | {"method": index(lane.method)} for origin, lane in self.lanes.items()
            },
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.findings, self.plan = Findings(**state["findings"]), _Plan(**state["plan"])
        self.scouts = Scouts(**state["scouts"])
        self.constraints.nearest_miss, self.ledger.forgiven = self.findings.nearest_miss, state["forgiven"]
        self.stage, self.lanes, self._clear_until = None, {}, 0
        if stage := state["stage"]:
            named = {key: stage[key] for key in ("method", "filler", "closing") if stage[key] is not None}
            self.stage = Stage(**stage | {key: self._methods[index] for key, index in named.items()})
        for saved in state["lanes"].values():
            self._lane(self._methods[saved["method"]], Terms(**saved["terms"])).restore(saved)


def _prepare(whole: Any, search: Search) -> None:
    for part in parts(whole):
        if hasattr(part, "prepare"):
            part.prepare(search)
