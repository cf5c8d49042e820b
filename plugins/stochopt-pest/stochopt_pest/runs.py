"""The kinds of `Case` that a control file becomes."""

import logging
import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs

import stochopt as so

from .criterion import MeasurementsOnly, Regularised
from .regularisation import FactorSearch, Regularisation
from .terms import series_of

log = logging.getLogger("stochopt")
MOST_FOR_SLOPES = 1000  # adjustable parameters. With more, the method "auto" is an ensemble.
_TRIALS_BETWEEN_REVIEWS = 5  # times k + 1: a few renewals of the search's model
_MOST_FACTORS = 30  # in one call; a smooth model needs fewer than ten


@attrs.frozen(kw_only=True)
class PestCase(so.Case):
    """The simulator's program is the shell, so `check_programs` looks for the model's own.

    `for_ensemble` is the same case without its prior information and regularisation, if it has any.
    """

    check_programs: Callable[[], None]
    for_ensemble: "PestCase | None" = None

    def study(self, **changes: Any) -> so.Study:
        if self.for_ensemble and self._is_ensemble(changes):
            return self.for_ensemble.study(**changes)
        return self._own_study(changes)

    def run(self, **changes: Any) -> so.Result:
        if self.for_ensemble and self._is_ensemble(changes):
            return self.for_ensemble.run(**changes)
        # The choice is made, so the studies that this run opens need not look for it again.
        return attrs.evolve(self, for_ensemble=None)._own_run(changes)

    def _is_ensemble(self, changes: Mapping[str, Any]) -> bool:
        """Will the method be an ensemble? A method that is given decides, or else the stored study, or the size."""
        is_large = len(self.space) > MOST_FOR_SLOPES
        method = changes.get("method")
        if isinstance(method, Mapping):
            method = method.get("name", method)
        if isinstance(method, so.Method):
            return isinstance(method.seeds, so.seeds.PriorDraws)
        if method is not None:
            return method == "ensemble" or (method == "auto" and is_large)
        stored = _stored_criterion(changes.get("path", self.database))
        if stored is None:
            return is_large
        return isinstance(stored, MeasurementsOnly)

    def _own_study(self, changes: Mapping[str, Any]) -> so.Study:
        return super().study(**changes)

    def _own_run(self, changes: Mapping[str, Any]) -> so.Result:
        if changes.get("executor") is None:  # a cluster may have programs that this machine lacks
            self.check_programs()
        return super().run(**changes)


@attrs.frozen(kw_only=True)
class RegularisedCase(PestCase):
    """Each weight factor is a revision of one study, which scores the stored runs again."""

    regularisation: Regularisation
    factor: float | None = None  # None for the stored study's, or else WFINIT

    def _own_study(self, changes: Mapping[str, Any]) -> so.Study:
        if len(self.space) > MOST_FOR_SLOPES:
            raise so.InvalidValue(
                f"To adjust the weight factor takes slopes, whose limit is {MOST_FOR_SLOPES} parameters, and "
                f"{self.path.name} has {len(self.space)}. Use the method 'ensemble'."
            )
        factor = self._present_factor(changes.get("path", self.database))
        criterion = Regularised(factor, self.regularisation.target.phimlim)
        weighted = attrs.evolve(
            self,
            observed=series_of(self.regularisation.groups, factor),
            settings={**self.settings, "criterion": criterion},
        )
        return so.Case.study(weighted, **changes)

    def _present_factor(self, path: str | os.PathLike[str] | None) -> float:
        return self.factor or _stored_factor(path) or self.regularisation.target.wfinit

    def _own_run(self, changes: Mapping[str, Any]) -> so.Result:
        """Search, review the factor at each pause and at each descent's end, and go on until the factor stays."""
        path = changes.get("path", self.database)
        if path is None:
            raise so.InvalidValue("A regularised case scores its stored runs again, so it needs a path.")
        k = len(self.space)
        pauses = _Pauses(k, changes.get("callback"), _time_limit(changes.get("stop")))
        factor, factors_tried = self._present_factor(path), 1
        factor_search = FactorSearch(self.regularisation)

        # Only this first search refuses, or announces, a change that the user has made.
        fit = self._search(factor, pauses, changes)
        budget = so.Calibration.open(path).budget or math.inf
        while fit.success and not pauses.is_final:
            has_ended = not pauses.is_for_review
            can_follow_a_change = budget - fit.nfev > k  # a new factor is of no use without runs for new slopes
            next_factor = factor
            if can_follow_a_change and factors_tried < _MOST_FACTORS:
                next_factor = factor_search.next_factor(fit, factor, has_ended)
            if next_factor != factor:
                log.warning("After %d runs, the regularisation's weight factor is %g.", fit.nfev, next_factor)
                factor = next_factor
                factors_tried += 1
            elif has_ended:
                break
            fit = self._search(factor, pauses, {**changes, "revise": "quiet"})
        return fit

    def _search(self, factor: float, pauses: "_Pauses", changes: Mapping[str, object]) -> so.Fit:
        """Run the study with one weight factor, until the next pause or the descent's end."""
        pauses.resume()
        fit = PestCase._own_run(attrs.evolve(self, factor=factor), {**changes, "callback": pauses})
        assert isinstance(fit, so.Fit)
        return fit


def _stored_factor(path: str | os.PathLike[str] | None) -> float | None:
    """The weight factor of the study at `path`. Gives None unless a regularised study is stored there."""
    criterion = _stored_criterion(path)
    return criterion.factor if isinstance(criterion, Regularised) else None


def _stored_criterion(path: str | os.PathLike[str] | None) -> object:
    """The criterion of the study at `path`. Gives None unless a study is stored there."""
    if path is None or not os.path.isfile(path):
        return None
    try:
        return so.Calibration.open(path).criterion
    except so.StochoptError:  # opening the case's own study will say what is wrong
        return None


class _Pauses:
    """A callback that pauses the search to review the factor: once there are slopes, and then at intervals.

    It also stands in for the user's own callback and time limit, after which the search must not go on.
    """

    def __init__(self, k: int, users_callback: Callable[[so.Trial], object] | None, seconds: float) -> None:
        self._k = k
        self._users_callback = users_callback
        self._deadline = time.monotonic() + seconds
        self.is_for_review = False
        self.is_final = False

    def resume(self) -> None:
        self.is_for_review = False

    def __call__(self, trial: so.Trial) -> bool:
        if self._users_callback is not None and self._users_callback(trial) is True:
            self.is_final = True
        if time.monotonic() > self._deadline:
            self.is_final = True
        # Ids count from 0, so trial k completes the k + 1 points that the first slopes take.
        interval = _TRIALS_BETWEEN_REVIEWS * (self._k + 1)
        is_due = trial.purpose == "search" and trial.id % interval == self._k
        if is_due:
            self.is_for_review = True
        return is_due or self.is_final


def _time_limit(stop: object) -> float:
    """The seconds of the shortest wall-time rule, whose own clock starts again at each pause."""
    rules = stop if isinstance(stop, list | tuple) else [stop]
    return min(map(_seconds_of, rules), default=math.inf)


def _seconds_of(rule: object) -> float:
    if isinstance(rule, so.stopping.WallTime):
        return rule.seconds
    if isinstance(rule, Mapping) and rule.get("name") == "wall-time":
        seconds = rule.get("seconds")
        if isinstance(seconds, int | float):  # the study refuses anything else
            return seconds
    return math.inf
