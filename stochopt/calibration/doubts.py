"""What may be wrong with the observations, though nothing is sure enough to refuse them."""

import re

import numpy as np

from ..core.errors import listing
from . import matching
from .misfit import Misfit
from .observations import Observations, Part

_MARK = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?|-?(1|9\.9+\d*)e\+(1[5-9]|[2-9]\d+)|-?3276[78]|-?[78]{4}|65535")
_FAR = 5.0  # times the range of the other values


def of_observations(misfit: Misfit) -> list[str]:
    data, traits = misfit.observations, misfit.traits
    doubts = [doubt for member in data.members if (doubt := _undeclared_mark(data, member.name))]
    doubts += [traits.remark] if traits.remark else []
    stated = [member.name for member in data.members if isinstance(member.data.sigma, np.ndarray)]
    if stated and traits.ignores_sigma:
        doubts.append("This criterion makes no use of sigma.")
    elif 0 < len(stated) < len(data.members) and not misfit.noise.groups:
        doubts.append(
            f"Only {listing(stated)} has a sigma, so the other series count as having a sigma of 1, and all the "
            'error bars are scaled to the residuals. Give each series a sigma, or sigma = "estimate".'
        )
    return doubts


def _undeclared_mark(data: Observations, name: str) -> str | None:
    values = data.values[data.slices[name]][data.used[data.slices[name]]]
    for extreme in (values.min(), values.max()):
        others = values[values != extreme]
        if not len(others) or not _MARK.fullmatch(f"{extreme:.10g}"):
            continue
        if np.abs(others - extreme).min() > _FAR * (np.ptp(others) or abs(others[0])) or (
            extreme < 0 <= others.min() and len(others) > 2
        ):
            return (
                f"{name} holds {extreme:.10g}, far from its other values. If that marks a missing value, "
                f"add missing = {extreme:.10g}, or write NaN in its place."
            )
    return None


def of_pairing(misfit: Misfit, predictions: np.ndarray) -> list[str]:
    """Rows with one key and different predictions were paired by their order alone."""
    parts = misfit.observations.parts if misfit.observations.paired else []
    if any(_has_keys_as_values(part, misfit.observations.values, predictions) for part in parts):
        return [
            "The observations are a pair whose first half the model returns unchanged, so those are probably keys. "
            "They count as observations, which makes the error bars too narrow. Give Series(values, keys=...)."
        ]
    return [
        f"In {part.name} the key {matching.label_of(key)} is repeated, with different predictions, so those rows "
        'were paired by their order. To pair them by more, give several keys, such as key = ["pressure", "T"].'
        for part in parts
        if part.member.data.has_own_keys and (key := _repeated_key(part, predictions)) is not None
    ][:1]


def _has_keys_as_values(part: Part, values: np.ndarray, predictions: np.ndarray) -> bool:
    shape = part.member.data.observed.shape
    if not shape or len(shape) != 2 or shape[0] != 2 or len(part.rows) != 2 * shape[1]:
        return False
    first, second = np.split(part.rows, 2)
    return np.array_equal(values[first], predictions[first]) and not np.allclose(values[second], predictions[second])


def _repeated_key(part: Part, predictions: np.ndarray) -> object:
    if part.keys is None:
        return None
    order = np.argsort(part.keys, kind="stable")
    keys, values = part.keys[order], predictions[part.rows][order]
    differing = np.flatnonzero((keys[1:] == keys[:-1]) & (np.abs(np.diff(values)) > 1e-9 * np.abs(values[1:])))
    return keys[differing[0]] if len(differing) else None
