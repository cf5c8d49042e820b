"""Warnings of what may be wrong with the observations, where nothing is sure enough to refuse them."""

import re

import numpy as np

from ..core.errors import listing
from ..tables.dates import YEARS
from ..tables.reading import are_texts
from . import matching
from .criteria import Poisson
from .misfit import Misfit
from .observations import Observations, Part
from .series import Data

# Numbers that commonly stand for a missing value.
_MARK = re.compile(
    r"""
      -9{2,}(\.9+)? | 9{3,}(\.9+)?             # -99, -999.9, 9999
    | -999\.25                                 # LAS well logs
    | -?(1|9\.9+\d*)e\+(1[5-9]|[2-9]\d+)       # 1e+20, 9.96921e+36
    | -?3276[78] | 65535                       # the ends of 16-bit integers
    | -?[78]{4}                                # -7777, 8888
    """,
    re.VERBOSE,
)
_FAR = 5.0  # times the range of the other values: a rule of thumb
_LEAST_TERMS = 3  # of a sum: fewer add up by chance too often, as 1, 2, 3 do
_WHOLE = 1e-6  # a count this close to a whole number was only worked out in floats
_SAME = 1e-9  # of a prediction: a smaller difference may be only rounding


def of_observations(misfit: Misfit) -> list[str]:
    """The warnings that can be given before any run."""
    data, traits = misfit.observations, misfit.traits
    warnings = []
    for member in misfit.returned.members:
        mark = _undeclared_mark(misfit.returned, member.name)
        if mark is not None:
            warnings.append(
                f"{member.name} holds {mark}, far from its other values. If that marks a missing value, "
                f"add missing = {mark}, or write NaN in its place."
            )
        if _ends_in_its_sum(member.data):
            warnings.append(
                f"The last value of {member.name} is the sum of all the others. If that row is a total, delete it."
            )
        if any(map(_are_months_and_years, member.data.observed.keys)):
            warnings.append(
                f"The keys of {member.name} look like months, such as 01.2020, but were read as numbers, which are "
                'in another order. If they are months, set date_format = "%m.%Y".'
            )
        if isinstance(misfit.criterion, Poisson) and traits.log_probability:
            warnings += _of_counts(member.name, member.data, traits.has_totals)
    if traits.remark:
        warnings.append(traits.remark)
    stated = [member.name for member in data.members if isinstance(member.data.sigma, np.ndarray)]
    if stated and traits.ignores_sigma:
        warnings.append("This criterion makes no use of sigma. Leave sigma out, or choose another criterion.")
    elif 0 < len(stated) < len(data.members) and not misfit.noise.groups:
        verb = "has" if len(stated) == 1 else "have"
        warnings.append(
            f"Only {listing(stated)} {verb} a sigma, so the other series count as having a sigma of 1, and all the "
            'error bars are scaled to the residuals. Give each series a sigma, or sigma = "estimate".'
        )
    return warnings


def _of_counts(name: str, table: Data, are_successes: bool) -> list[str]:
    """Shares or rates in the place of counts give wrong error bars, and with totals a wrong fit."""
    values = table.observed.values[table.wanted]
    fractions = values[np.abs(values - np.round(values)) > _WHOLE]
    if not len(fractions):
        return []
    if are_successes:
        advice = "If these are shares, give the numbers of successes instead, with their totals."
    else:
        advice = "If these are rates or means, the error bars are wrong: give the counts behind them."
    return [f"{name} holds {fractions[0]:g}, but a count is a whole number. {advice}"]


def _undeclared_mark(data: Observations, name: str) -> str | None:
    """The numeral of a table's least or greatest value, if it looks like a mark and stands apart from the others."""
    rows = data.slices[name]
    values = data.values[rows][data.used[rows] | data.held_out[rows]]
    for extreme in (values.min(), values.max()):
        numeral = f"{extreme:.10g}"
        others = values[values != extreme]
        if not len(others) or not _MARK.fullmatch(numeral):
            continue
        is_far = np.abs(others - extreme).min() > _FAR * (np.ptp(others) or abs(others[0]))
        is_the_only_negative = extreme < 0 <= others.min() and len(others) > 2
        if is_far or is_the_only_negative:
            return numeral
    return None


def _ends_in_its_sum(table: Data) -> bool:
    """This finds a total under any name, in a column of a file whose rows have labels or no keys at all."""
    observed = table.observed
    if not table.column or np.iscomplexobj(observed.values) or not table.wanted[-1]:
        return False
    if not all(map(are_texts, observed.keys)):
        return False
    others, last = observed.values[:-1], observed.values[-1]
    terms = others[np.isfinite(others) & (others != 0)]
    if len(terms) < _LEAST_TERMS or len(set(np.sign(terms))) > 1:  # a balance adds up by its nature
        return False
    return bool(abs(terms.sum() - last) <= _SAME * abs(last))


def _are_months_and_years(keys: np.ndarray) -> bool:
    """Such as 11.2019, 12.2019 and 01.2020, in several months."""
    if keys.dtype.kind != "f":
        return False
    months, fractions = np.divmod(keys, 1)
    years = np.round(fractions * 10_000, 6)  # without the float's own rounding
    is_month = (months >= 1) & (months <= 12)
    is_year = (years % 1 == 0) & (years >= YEARS[0]) & (years < YEARS[1])
    is_plain_decimal = years % 100 == 0  # such as 1.2 or 1.19
    return bool(np.all(is_month & is_year) and not is_plain_decimal.all() and len(np.unique(months)) > 1)


def of_pairing(misfit: Misfit, predictions: np.ndarray) -> list[str]:
    """At most one warning, if these predictions suggest that they were wrongly paired with the observations."""
    data = misfit.observations
    if not data.paired:
        return []
    if any(_has_keys_as_values(part, data.values, predictions) for part in data.parts):
        return [
            "The observations are a pair whose first half the model returns unchanged, so those are probably keys. "
            "They count as observations, which makes the error bars too narrow. Give Series(values, keys=...)."
        ]
    for part in data.parts:
        if part.member.data.has_own_keys and (key := _repeated_key(part, predictions)) is not None:
            return [
                f"In {part.name} the key {matching.label_of(key)} is repeated, with different predictions, so those "
                "rows were paired by their order. To pair them by more, give several keys, "
                'such as key = ["pressure", "T"].'
            ]
    return []


def _has_keys_as_values(part: Part, values: np.ndarray, predictions: np.ndarray) -> bool:
    """Is the series two whole rows, of which the model gives back the first unchanged?"""
    shape = part.member.data.observed.shape
    if not shape or len(shape) != 2 or shape[0] != 2 or len(part.rows) != 2 * shape[1]:
        return False
    first, second = np.split(part.rows, 2)
    return np.array_equal(values[first], predictions[first]) and not np.allclose(values[second], predictions[second])


def _repeated_key(part: Part, predictions: np.ndarray) -> object:
    """The first key that has two different predictions, or None."""
    if part.keys is None:
        return None
    order = np.argsort(part.keys, kind="stable")
    keys, values = part.keys[order], predictions[part.rows][order]
    is_repeated = keys[1:] == keys[:-1]
    differs = np.abs(np.diff(values)) > _SAME * np.abs(values[1:])
    differing = np.flatnonzero(is_repeated & differs)
    return keys[differing[0]] if len(differing) else None
