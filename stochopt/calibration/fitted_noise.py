"""The noise model with the levels that a fit has estimated: its likelihood, and what it says of a new measurement."""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, listing, unknown
from ..numerics.arrays import TINY
from .groups import Level
from .measurement import Count, Measurement, Normal
from .noise import GroupEstimate, NoiseModel
from .observations import Part
from .scale import Scale, scale_of

_SAME = 1e-6  # sigmas that differ by less than this share are one sigma
_LOG_OFFSET = 100.0  # for each observation: keeps a sum of logarithms positive, so that it can be written as a square


class Measurand(NamedTuple):
    """What a new measurement is of, as far as the user has said."""

    name: str = ""
    unit: str = ""


@attrs.frozen(slots=False)
class FittedNoise:
    """`sources` has an entry for each of the model's groups. `pooled_variance` is 1 unless its errors are pooled."""

    model: NoiseModel
    predictions: np.ndarray  # of the fit
    sources: list[GroupEstimate] = attrs.Factory(list)
    pooled_variance: float = 1.0

    def level_of(self, part: Part) -> Level | None:
        place = self._place_of(part)
        return None if place is None else self.sources[place].level

    def _place_of(self, part: Part) -> int | None:
        """Which of the sources holds this series?"""
        for place, source in enumerate(self.sources):
            if any(own is part for own in source.group.parts):
                return place
        return None

    def source_of(self, part: Part) -> int | None:
        """The estimate that this series' noise rests on, by its place among the fit's."""
        return 0 if self.model.is_pooled else self._place_of(part)

    def takes_weight_as_precision(self, part: Part) -> bool:
        """Otherwise a weight in this series only adds emphasis."""
        place = self._place_of(part)
        return self.model.is_pooled or (place is not None and self.sources[place].group.is_scale_free)

    @property
    def _has_relative_errors(self) -> bool:
        return any(source.level.relative for source in self.sources)

    # The likelihood. It has a meaning only if `NoiseModel.why_no_likelihood` has no objection.

    def blocks(self, predictions: np.ndarray) -> list[np.ndarray]:
        """Errors of variance 1 under the estimated levels. The sum of all their squares is the deviance."""
        errors = self.model.errors(predictions)
        if self.model.is_pooled:
            return [errors / (math.sqrt(self.pooled_variance) or 1.0)]
        common = math.sqrt(self.model.variances().mean())
        if not self.sources:
            return [errors / common]
        blocks = [group.whitened(errors[group.rows], level) / common for group, level, *_ in self.sources]
        if self._has_relative_errors:  # the variances follow the predictions, which one more block accounts for
            change = self._log_variances(errors) - self._log_variances(self.model.errors(self.predictions))
            blocks.append(np.sqrt([max(_LOG_OFFSET * len(errors) + change, 0.0)]))
        return blocks

    def _log_variances(self, errors: np.ndarray) -> float:
        """The sum of the logarithms of these errors' variances."""
        return 2 * sum(
            float(np.log(group.spreads(errors[group.rows], level)).sum()) for group, level, *_ in self.sources
        )

    @property
    def are_scale_free(self) -> list[bool]:
        """For each of the `blocks`: is its size only an estimate?"""
        if not self.sources:
            return [self.model.is_pooled]
        found = [source.group.is_scale_free for source in self.sources]
        if self._has_relative_errors:
            found.append(False)
        return found

    # A new measurement. `scale` and `sigmas` take a pass over all the observations, and each series asks for them.

    @functools.cached_property
    def scale(self) -> Scale | None:
        """That on which the errors are normal, if the criterion has one."""
        return scale_of(self.model, self.predictions)

    def measurement(self, which: bool | float | str, of: Measurand) -> Measurement | None:
        """`which` is True for the fit's own noise, the name of a table or a series for its, or a standard deviation."""
        if not isinstance(which, bool | np.bool_ | str):
            return Normal(checks.as_positive(which, "measurement"))
        if not which:
            return None
        parts = self._parts_named(which) if isinstance(which, str) else self._parts_like(of)
        rows = np.concatenate([part.rows[self.model.data.used[part.rows]] for part in parts])
        if self.model.traits.variance:
            return self._count(rows)
        return self._normal(parts, rows, of)

    def _normal(self, parts: list[Part], rows: np.ndarray, of: Measurand) -> Normal:
        """A measurement like the observations in these rows, which must all have the same noise."""
        scale = self.scale
        if scale is None:
            raise InvalidValue(
                "This criterion does not say how a new measurement scatters. "
                "As `measurement`, give a standard deviation."
            )
        sigmas, relatives = (each[rows] for each in self.sigmas)
        if np.ptp(sigmas) > _SAME * sigmas.max() or np.ptp(relatives) > _SAME * relatives.max():
            raise InvalidValue(_why_there_is_no_one_noise(parts, of))
        warnings = self._unit_warnings(parts, of) if sigmas[0] else ()  # a relative error suits any unit
        return Normal(float(sigmas[0]), float(relatives[0]), scale, self.source_of(parts[0]), warnings)

    def _parts_named(self, name: str) -> list[Part]:
        parts = self.model.data.parts
        named = [part for part in parts if name in (part.name, part.member.name)]
        if not named:
            raise unknown("series", name, {each for part in parts for each in (part.name, part.member.name)})
        return named

    def _namesakes(self, of: Measurand) -> list[Part]:
        """The series of its name, in any experiment."""
        parts = self.model.data.parts
        return [part for part in parts if of.name and of.name in (part.name, part.member.name, part.member.own_name)]

    def _parts_like(self, of: Measurand) -> list[Part]:
        """Among the series in its unit, or else among all, those of its name if there are any."""
        parts = self.model.data.parts
        if not of.unit:
            return self._namesakes(of) or parts
        in_its_unit = [part for part in parts if part.member.data.unit == of.unit]
        namesakes = [part for part in self._namesakes(of) if part.member.data.unit in ("", of.unit)]
        return namesakes or in_its_unit or parts

    def _unit_warnings(self, parts: list[Part], of: Measurand) -> tuple[str, ...]:
        """For a noise level that is taken from these series, none of which is in the unit of what is measured."""
        own_units = {of.unit} if of.unit else _units_of(self._namesakes(of))
        units = _units_of(parts)
        is_unstated = "" in own_units | units or not own_units
        if is_unstated or own_units & units or type(self.scale) is not Scale:  # on a log scale, sigma is relative too
            return ()
        return (
            f"It is in {listing(sorted(own_units))}, but its noise is that of observations in "
            f"{listing(sorted(units))}. As `measurement`, give a standard deviation in its own unit.",
        )

    def _count(self, rows: np.ndarray) -> Count:
        """A count like those in these rows. Where they have totals, sigma is 1 / sqrt(total)."""
        traits, sigmas = self.model.traits, self.model.data.sigma[rows]
        assert traits.variance
        if np.ptp(sigmas) == 0:
            return Count(traits.variance, traits.draw, float(sigmas[0]))
        least = f"{sigmas.max() ** -2:.0f}"
        warning = f"The observations' totals differ, so a new measurement is taken to have the smallest: {least}."
        return Count(traits.variance, traits.draw, float(sigmas.max()), (warning,))

    @functools.cached_property
    def sigmas(self) -> tuple[np.ndarray, np.ndarray]:
        """Each observation's absolute and relative error, on the criterion's scale."""
        model, data = self.model, self.model.data
        sigmas, relatives = data.sigma.astype(float), np.zeros(len(data.sigma))
        if model.traits.covariance is not None:
            for rows in model.spans:
                sigmas[rows] *= np.sqrt(np.diag(model.traits.covariance))
        elif model.is_pooled and model.traits.relative:
            sigmas[model.rows] = math.sqrt(self.pooled_variance) / np.abs(model.steepness(self.predictions))
        elif model.is_pooled:
            sigmas[model.rows] *= np.sqrt(self.pooled_variance / data.weight[model.rows])
        for group, level, *_ in self.sources:
            own = group.observations
            precision = np.sqrt(data.weight[own] / group.emphasis)
            sigmas[own] *= level.sigma / precision
            relatives[own] = level.relative / precision
        return sigmas, relatives


def deviance_of(model: NoiseModel, predictions: np.ndarray) -> float | None:
    """-2 log likelihood of the observations, with every constant, at the likeliest levels. None if there is none."""
    traits, data, rows = model.traits, model.data, model.rows
    if traits.relative or model.why_no_likelihood(has_priors=False):
        return None
    if traits.variance:
        if traits.log_probability is None:
            return None
        return -2 * float(traits.log_probability(data.values[rows], predictions[rows], data.sigma[rows]).sum())
    scale, errors = scale_of(model, predictions), model.errors(predictions)
    if scale is None or len(errors) != len(rows):
        return None
    deviance = _deviance_of_errors(model, errors)
    # A density of the errors becomes one of the observations through the determinant of the map between them.
    if traits.covariance is not None:
        deviance += len(model.spans) * float(np.linalg.slogdet(traits.covariance)[1])
    stretches = np.sqrt(data.weight[rows]) / data.sigma[rows] * scale.slope(data.values[rows])
    return deviance - 2 * float(np.log(stretches).sum()) + len(rows) * math.log(2 * math.pi)


def _deviance_of_errors(model: NoiseModel, errors: np.ndarray) -> float:
    """The sum of error² / variance + log(variance), with the logarithm of the correlations' determinant."""
    if model.is_pooled:  # at the likeliest variance, which is the mean square
        return len(errors) * (1 + math.log(float(errors @ errors) / len(errors) + TINY))
    if not model.groups:
        variances = model.variances()
        return float(np.sum(errors**2 / variances + np.log(variances)))
    deviance = 0.0
    for group in model.groups:
        own = errors[group.rows]
        level = group.level(own)
        squares = group.whitened(own, level) ** 2 / group.emphasis
        log_variances = np.log(group.spreads(own, level) ** 2 * group.emphasis)
        deviance += float(np.sum(squares + log_variances)) + group.log_volume(level.correlation)
    return deviance


def _units_of(parts: list[Part]) -> set[str]:
    return {part.member.data.unit for part in parts}


def _why_there_is_no_one_noise(parts: list[Part], of: Measurand) -> str:
    remedy = "a standard deviation" if len(parts) == 1 else "a standard deviation or a series' name"
    message = f"The observations' sigmas or weights differ. As `measurement`, give {remedy}."
    if of.name and len(_units_of(parts)) > 1:
        message += f" No series has the name or the unit of {of.name!r}."
    return message
