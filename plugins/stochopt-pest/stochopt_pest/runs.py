"""The kinds of `Case` that a control file becomes."""

import contextlib
import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

import stochopt as so

from .criterion import Regularised, factor_in
from .regularisation import FactorSearch, Regularisation
from .terms import series_of

log = logging.getLogger("stochopt")
_RUNS_BETWEEN_REVIEWS = 5  # times k + 1: a few renewals of the search's model
_MOST_FACTORS = 30  # in one call; a smooth model needs fewer than ten


@attrs.frozen(kw_only=True)
class PestCase(so.Case):
    """The simulator's program is the shell, so `check_programs` looks for the model's own."""

    check_programs: Callable[[], None]

    def run(self, **changes: Any) -> so.Result:
        if changes.get("executor") is None:  # a cluster may have programs that this machine lacks
            self.check_programs()
        return super().run(**changes)


@attrs.frozen(kw_only=True)
class RegularisedCase(PestCase):
    """Each weight factor is a revision of one study, which scores the stored runs again."""

    regularisation: Regularisation
    factor: float | None = None  # None for the stored study's, or else WFINIT

    def study(self, **changes: Any) -> so.Study:
        problem, factor = self.regularisation, self._factor(changes)
        weighted = attrs.evolve(
            self,
            observed=series_of(problem.groups, factor),
            settings={**self.settings, "criterion": Regularised(factor, problem.target.phimlim)},
        )
        study = so.Case.study(weighted, **changes)
        plain = study.result
        vars(study)["result"] = lambda: _with_account(plain(), problem)  # for status and report too
        return study

    def _factor(self, changes: Mapping[str, Any]) -> float:
        factor, path = self.factor, changes.get("path", self.database)
        if factor is None and path is not None and os.path.isfile(path):
            with contextlib.suppress(so.StochoptError):  # opening the study itself will say what is wrong
                factor = factor_in(so.Calibration.open(path).result().warnings)
        return factor or self.regularisation.target.wfinit

    def run(self, **changes: Any) -> so.Result:
        if (path := changes.get("path", self.database)) is None:
            raise so.InvalidValue("A regularised case scores its stored runs again, so it needs a path.")
        search, factors = FactorSearch(self.regularisation), [self._factor(changes)]
        pauses = _Pauses(len(self.space), changes.get("callback"), _time_limit(changes.get("stop")))
        changes["callback"] = pauses
        with _without_notices(lambda message: factor_in([message]) is not None):  # the result has the remark
            fit = self._pass(factors[-1], pauses, changes)  # it refuses any change that the user has made
            budget = so.Calibration.open(path).budget or math.inf
            while fit.success and not pauses.is_final:
                # A new factor is of no use without the runs to follow it.
                is_open = len(factors) < _MOST_FACTORS and budget - fit.nfev > len(self.space)
                better = search.after(fit, factors[-1], not pauses.is_for_review) if is_open else factors[-1]
                if better != factors[-1]:
                    log.warning("After %d runs, the regularisation's weight factor is %g.", fit.nfev, better)
                    factors.append(better)
                elif not pauses.is_for_review:
                    break
                with _without_notices(lambda message: message.startswith("The study is revised")):
                    fit = self._pass(factors[-1], pauses, changes | {"revise": True})
        return fit

    def _pass(self, factor: float, pauses: "_Pauses", changes: dict[str, Any]) -> so.Fit:
        pauses.is_for_review = False
        fit = PestCase.run(attrs.evolve(self, factor=factor), **changes)
        assert isinstance(fit, so.Fit)
        return fit


def _with_account(fit: so.Result, problem: Regularisation) -> so.Result:
    if not isinstance(fit, so.Fit) or fit.predictions is None:
        return fit
    return attrs.evolve(fit, message=f"{fit.message} {problem.account(fit.predictions)}")


class _Pauses:
    """A callback that pauses the search to review the factor: once there are slopes, and then at intervals."""

    def __init__(self, k: int, callback: Callable[[so.Trial], Any] | None, seconds: float) -> None:
        self._k, self._callback, self._deadline = k, callback, time.monotonic() + seconds
        self.is_for_review = self.is_final = False

    def __call__(self, trial: so.Trial) -> bool:
        self.is_final |= self._callback is not None and self._callback(trial) is True
        self.is_final |= time.monotonic() > self._deadline
        is_due = trial.id % (_RUNS_BETWEEN_REVIEWS * (self._k + 1)) == self._k and trial.purpose == "search"
        self.is_for_review |= is_due
        return is_due or self.is_final


def _time_limit(stop: Any) -> float:
    """That of any wall-time rule, whose own clock starts again at each pause."""
    limits = [math.inf]
    for rule in stop if isinstance(stop, list | tuple) else [stop]:
        if isinstance(rule, so.stopping.WallTime):
            limits.append(rule.seconds)
        elif isinstance(rule, Mapping) and rule.get("name") == "wall-time":
            limits += [seconds] if isinstance(seconds := rule.get("seconds"), int | float) else []
    return min(limits)


@contextlib.contextmanager
def _without_notices(is_unwanted: Callable[[str], bool]) -> Iterator[None]:
    """Each pass opens the study again, and would announce a new factor as a change by the user."""

    def is_news(record: logging.LogRecord) -> bool:
        return not is_unwanted(record.getMessage())

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
