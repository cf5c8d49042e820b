"""From predictions to the number that a calibration minimises."""

import json
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ..core import checks, registry
from ..core.conditions import Conditions
from ..core.descriptions import describe, digest, rebuild
from ..core.errors import InvalidType, InvalidValue, brief, listing, unknown
from ..core.fingerprints import ScoringFingerprint
from ..core.parameters import Derived, Real
from ..core.records import Lasting
from ..core.space import Space
from ..engine.trial import Outcome, checked_outcome
from ..tables.reading import Reading
from .criteria import efficiency_of
from .noise import NoiseModel, Whitened
from .observations import Member, Observations, members_of
from .traits import Traits


@attrs.frozen
class StoredMisfit(Lasting):
    """What a study keeps of its observations and of how they are weighed. This is part of the stored format."""

    stored_name = "StoredMisfit"
    members: list[Member]
    criterion: Any
    priors: dict[str, list[float]]
    experiments: str  # their inputs by name, as JSON

    def restored_members(self) -> list[Member]:
        return [_with_observed(member, member.data.observed.restored()) for member in self.members]


def _with_observed(member: Member, observed: Reading) -> Member:
    return member._replace(data=member.data._replace(observed=observed))


def all_members(observed: object, experiments: object, sigma: object, weights: object) -> list[Member]:
    """The tables of observations of every experiment, from what the user gave."""
    if experiments is None:
        return members_of(observed, "", sigma, weights)
    if not (isinstance(experiments, Mapping) and experiments and all(isinstance(n, str) and n for n in experiments)):
        raise InvalidType(f"experiments must map each one's name to its inputs, not {brief(experiments)}.")
    if not isinstance(observed, Mapping) or observed.keys() != experiments.keys():
        raise InvalidValue(
            f"The observations must be a dict with an entry for each experiment: {listing(experiments)}."
        )
    return [member for name in experiments for member in members_of(observed[name], name, sigma, weights)]


def _fitted_among(returned: Observations) -> Observations:
    if returned.held_out.any() and not returned.paired:
        raise InvalidValue("This criterion does not pair outputs with observations, so none can be held out.")
    fitted = [member for member in returned.members if member.data.is_fitted]
    if not fitted:
        raise InvalidValue("All the observations are held out for validation, so none is left to fit.")
    return returned if len(fitted) == len(returned.members) else Observations(fitted, returned.paired)


def _spans_of(data: Observations, traits: Traits) -> list[np.ndarray]:
    """The observations in use for each call of the criterion: those of a series, or else of a whole table."""
    if traits.covariance is None and data.paired:
        spans = [part.rows for part in data.parts]
    else:
        spans = [np.arange(len(data.used))[rows] for rows in data.slices.values()]
    if not data.paired and len(spans) > 1:
        raise InvalidValue("A criterion for unpaired outputs takes one series of observations.")
    return [rows[data.used[rows]] for rows in spans]


def _checked_priors(priors: object, space: Space) -> dict[str, tuple[float, float]]:
    """The mean and the standard deviation, by the parameter's name."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise InvalidType(f"priors must map a parameter to its (mean, standard deviation), not {brief(priors)}.")
    moving = [name for name in space.free + space.computed if isinstance(space.parameters[name], Real | Derived)]
    checked = {}
    for given, prior in priors.items():
        name = f"x[{given}]" if isinstance(given, int) else given
        if name not in moving:
            raise unknown("free real parameter in priors:", name, moving)
        pair = checks.as_vector(prior, f"The prior of {name!r}")
        if len(pair) != 2 or not (np.isfinite(pair).all() and pair[1] > 0):
            raise InvalidValue(f"The prior of {name!r} must be (mean, standard deviation > 0), not {prior}.")
        checked[name] = float(pair[0]), float(pair[1])
    return checked


class Misfit:
    """The criterion over all the series, plus a squared residual for each prior.

    `observations` are the tables that are fitted, and a trial's predictions are for those. `returned` are all that the
    model gives outputs for, so they include the tables that are held out whole.
    """

    def __init__(
        self,
        space: Space,
        members: list[Member],
        criterion: object,
        priors: object,
        experiments: Mapping[str, Mapping[str, Any]] | None,
    ) -> None:
        self.space = space
        self.criterion = registry.resolve("criterion", criterion)
        self.experiments = {
            name: Conditions(inputs, space, f"the experiment {name!r}") for name, inputs in (experiments or {}).items()
        }
        self.traits = Traits.of(self.criterion)
        self.returned = Observations(members, self.traits.paired)
        self.observations = _fitted_among(self.returned)
        self.spans = _spans_of(self.observations, self.traits)
        self.rows = np.concatenate(self.spans)  # the observation behind each residual, where there is one for each
        if self.traits.prepare:
            for rows in self.spans:
                self.traits.prepare(self.observations.values[rows])
        self.noise = NoiseModel(self.traits, self.observations, self.spans, self.errors)
        self.priors = _checked_priors(priors, space)
        if self.priors and not self.noise.can_weigh_priors and self.observations.paired:
            raise InvalidValue(
                "Priors are weighed against the observations' noise, "
                'so give every series a sigma, or sigma = "estimate".'
            )

    def prior_residuals(self, point: np.ndarray) -> np.ndarray:
        """(value - mean) / standard deviation, for each prior."""
        values = self.space.by_name(point) if self.priors else {}
        return np.array([(values[name] - mean) / spread for name, (mean, spread) in self.priors.items()])

    def _given(self, rows: np.ndarray, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of one call of the criterion: observed, predicted and sigma."""
        data = self.observations
        predicted = predictions[rows] if data.paired else predictions
        return data.values[rows], predicted, data.sigma[rows]

    def errors(self, predictions: np.ndarray) -> np.ndarray:
        """The criterion's residuals, with their weights."""
        assert self.traits.residuals
        found = []
        for rows in self.spans:
            own = checks.as_vector(self.traits.residuals(*self._given(rows, predictions)), "A criterion's residuals")
            weights = self.observations.weight[rows]
            if len(own) != len(rows):  # no residual belongs to one observation
                weights = weights.mean()
            found.append(own * np.sqrt(weights))
        return np.concatenate(found)

    def outcome(self, point: np.ndarray, predictions: np.ndarray, constraints: Any = None) -> Outcome:
        """The value and the residuals that a trial with these predictions gets."""
        of_priors = self.prior_residuals(point)
        with np.errstate(all="ignore"):  # an overflow is a failed trial
            value, residuals = self._squares(predictions, of_priors)
            if self.traits.value:
                value += sum(self._beyond_the_squares(rows, predictions) for rows in self.spans)
        outcome = checked_outcome(value, residuals, constraints)
        if outcome.value is None:
            return outcome
        return outcome._replace(predictions=predictions)

    def _squares(self, predictions: np.ndarray, of_priors: np.ndarray) -> tuple[float, np.ndarray | None]:
        """The part of the value that residuals give, and those residuals if the criterion has any."""
        if not self.traits.residuals:
            return float(of_priors @ of_priors), None
        residuals = np.concatenate([self.errors(predictions), of_priors])
        squares = float(residuals @ residuals)
        if not math.isfinite(squares):
            return squares, residuals
        return self.noise.scored(residuals)

    def _beyond_the_squares(self, rows: np.ndarray, predictions: np.ndarray) -> float:
        """What a criterion's own value adds to the squares of its residuals, for one span."""
        given = self._given(rows, predictions)
        assert self.traits.value
        squares = np.sum(np.square(self.traits.residuals(*given))) if self.traits.residuals else 0.0
        value = checks.as_number(self.traits.value(*given), "A criterion's value")
        return float(self.observations.weight[rows].mean() * (value - squares))

    def linearised(
        self, point: np.ndarray, predictions: np.ndarray, changes: np.ndarray, slopes: np.ndarray, axes: np.ndarray
    ) -> Whitened:
        """The fit along these axes. `changes` and `slopes` are the Jacobians of the predictions and the residuals."""
        spreads = np.array([spread for _, spread in self.priors.values()])[:, None]
        of_priors = self.space.slopes(point)[[self.space.names.index(name) for name in self.priors]]
        priors = Whitened(of_priors[:, axes] / spreads, self.prior_residuals(point), None)
        return self.noise.whitened(predictions, changes[:, axes], slopes[:, axes], priors)

    def rmse(self, predictions: np.ndarray | None, rows: np.ndarray | slice = slice(None)) -> float:
        """The root mean square error of these rows, in the observations' units. NaN if it has no meaning."""
        data = self.observations
        if predictions is None or not self.traits.comparable:
            return math.nan
        return float(np.sqrt(np.mean((predictions - data.values)[rows][data.used[rows]] ** 2)))

    @property
    def has_one_unit(self) -> bool:
        """May all the observations' errors be pooled in one RMSE?"""
        members = self.observations.members
        units = {member.data.unit for member in members}
        if units == {""}:  # where none is stated, only tables of one name surely share a unit
            return len({member.own_name for member in members}) == 1
        return len(units) == 1

    @property
    def has_error_bars(self) -> bool:
        return self.traits.has_error_bars

    def efficiency(self, value: float) -> tuple[str, float] | None:
        """The name and figure by which hydrologists know this value, if they know one."""
        data = self.observations
        alone = len(data.parts) == 1 and not self.priors and (data.weight[data.used] == 1).all()
        return efficiency_of(self.criterion, value) if alone else None

    def stored(self) -> StoredMisfit:
        members = [_with_observed(member, member.data.observed.stored()) for member in self.returned.members]
        inputs = {name: json.loads(conditions.key or "{}") for name, conditions in self.experiments.items()}
        priors = {name: list(prior) for name, prior in self.priors.items()}
        return StoredMisfit(members, describe(self.criterion), priors, json.dumps(inputs))

    @classmethod
    def restored(cls, space: Space, stored: StoredMisfit) -> "Misfit":
        criterion, experiments = rebuild(stored.criterion), json.loads(stored.experiments)
        return cls(space, stored.restored_members(), criterion, stored.priors, experiments)

    def fingerprint(self) -> ScoringFingerprint:
        free = self.space.free
        # A free parameter goes by its place, so that renaming it changes nothing. Those sort before the names.
        priors = [(free.index(name) if name in free else name, prior) for name, prior in self.priors.items()]
        return ScoringFingerprint(
            observations=self.observations.fingerprint(),
            details=self.observations.fingerprint_of_details(),
            criterion=json.dumps(describe(self.criterion)),
            priors=json.dumps(sorted(priors, key=lambda pair: (isinstance(pair[0], str), pair[0]))),
            experiments=digest([conditions.key for conditions in self.experiments.values()]),
        )
