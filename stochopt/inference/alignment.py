"""Lines up the outputs of several runs by their labels, as a calibration lines them up with its observations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..calibration import matching
from ..core.errors import InvalidValue, counted
from ..tables.reading import Reading
from ..tables.returned import has_labels, labels_of


class AlignedOutputs(NamedTuple):
    values: np.ndarray  # by run and output; NaN where a run has none
    labels: list[str]  # empty if the outputs have none
    warnings: list[str]


def tabulated(readings: Sequence[Reading]) -> AlignedOutputs:
    """The outputs at the keys of the first run that has each label. So more runs only add rows, and last columns."""
    labelled = [reading for reading in readings if has_labels(reading)]
    if not labelled:
        if len({len(reading.values) for reading in readings}) > 1:
            raise InvalidValue("The runs gave different numbers of outputs. Return a dict, or (keys, values).")
        return AlignedOutputs(np.array([reading.values for reading in readings]), [], [])
    layout = labelled[0]
    for reading in labelled[1:]:
        layout = _extended(layout, reading)
    values = np.empty((len(readings), len(layout.values)))
    for row, reading in enumerate(readings):
        values[row] = _in_the_order_of(layout, reading)
    return AlignedOutputs(values, labels_of(layout), _warnings(readings, labelled))


def _warnings(readings: Sequence[Reading], labelled: Sequence[Reading]) -> list[str]:
    warnings = []
    if bare := sum(not reading.keys for reading in readings):
        warnings.append(
            f"{counted(bare, 'run')} gave no labels, so those outputs were taken in the order of the others'."
        )
    if len({_extent(reading) for reading in labelled}) > 1:
        warnings.append(
            "The keys cover another range from run to run, so the values were interpolated to the first run's keys. "
            "A tuple is read as (keys, values): if it holds two outputs, return a list or a dict."
        )
    return warnings


def _extent(reading: Reading) -> tuple[float, float] | None:
    """The range of the keys, to six digits. None unless they are numbers, which can be interpolated."""
    keys = reading.keys[-1]
    if keys.dtype.kind != "f":
        return None
    return float(f"{keys.min():.6g}"), float(f"{keys.max():.6g}")


def _extended(layout: Reading, reading: Reading) -> Reading:
    """The layout, followed by those rows of the reading whose text keys it lacks."""
    if [key.dtype.kind for key in layout.keys] != [key.dtype.kind for key in reading.keys]:
        own, other = labels_of(layout)[0], labels_of(reading)[0]
        raise InvalidValue(f"The outputs have labels like {own!r} in one run, but like {other!r} in another.")
    texts = [(own, other) for own, other in zip(layout.keys, reading.keys) if own.dtype.kind == "U"]
    if all(np.array_equal(own, other) for own, other in texts):
        return layout
    known = len(layout.values)
    groups = matching.group_numbers([np.concatenate(pair) for pair in texts], known + len(reading.values))
    is_new = ~np.isin(groups[known:], groups[:known])
    keys = [np.concatenate([own, other[is_new]]).view(type(own)) for own, other in zip(layout.keys, reading.keys)]
    return layout._replace(values=np.zeros(known + is_new.sum()), keys=tuple(keys))


def _in_the_order_of(layout: Reading, reading: Reading) -> np.ndarray:
    """The reading's value at each of the layout's labels."""
    count = len(layout.values)
    if not reading.keys and len(reading.values) != count:
        raise InvalidValue(
            f"Some runs have {count} outputs with labels, and others {len(reading.values)} without. "
            "If those were stored by an earlier release, use another path."
        )
    is_required = np.zeros(count, dtype=bool)  # so that a missing value is NaN, and no failure
    return matching.matched(layout._replace(shape=None), reading, is_required, matching.Pairing(int(layout.is_wide)))
