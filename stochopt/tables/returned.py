"""What a model returns, as a `Reading`. Calibrations, predictions, sensitivity and objectives all read it here."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import StochoptError
from .reading import Reading, as_keys, columns_of, keyed, melted, reading_of


def read_returned(output: Any, what: str, expects_keys: bool | None = None) -> Reading:
    """From a number, an array, `(keys, values)`, a pandas or xarray object, or a dict or a list of those.

    A tuple of arrays might be keys and values, or rows of values. `expects_keys` settles that, where observations
    tell. Otherwise a pair is keys and values, and so is a longer tuple with a text or a date among its keys.
    """
    if isinstance(output, Reading):
        return output
    if _is_keys_and_values(output, expects_keys):
        *keys, values = output
        is_nested = len(keys) == 1 and isinstance(keys[0], tuple | list) and len(keys[0]) and np.ndim(keys[0][0])
        return keyed(list(keys[0]) if is_nested else keys, values, what)
    if expects_keys is not None:  # a calibration divides a dict or a list among its series itself
        return reading_of(output, what)
    if columns := columns_of(output):
        return side_by_side({name: read_returned(part, what) for name, part in columns.items()})
    if isinstance(output, list | tuple) and any(map(_may_have_labels, output)):
        return _from_list(output, what)
    return reading_of(output, what)


def if_numbers(output: Any) -> Reading | None:
    """None for what else a model may return beside its predictions, such as a message."""
    try:
        return read_returned(output, "")
    except (StochoptError, ValueError):
        return None


def has_labels(reading: Reading) -> bool:
    """Has it keys that somebody chose?"""
    return bool(reading.keys) and not reading.is_loose


def is_labels_and_values(output: Any) -> bool:
    """Is it a pair that begins with texts, and so cannot be two lists of numbers?"""
    if not _is_keys_and_values(output, None) or len(output) != 2:
        return False
    return all(isinstance(label, str) for label in output[0])


def _is_keys_and_values(output: Any, expects_keys: bool | None) -> bool:
    if type(output) is not tuple or len(output) < 2 or not _is_sequence(output[0]):
        return False
    if expects_keys is not None:
        return expects_keys
    if _is_keys_and_values(output[-1], None):  # several series, each with its keys
        return False
    if len(output) == 2:
        return isinstance(output[0], tuple) or np.ndim(output[0]) == 1
    return any(as_keys(part).dtype.kind != "f" for part in output[:-1] if not np.iscomplexobj(part))


def _is_sequence(given: Any) -> bool:
    if isinstance(given, Reading | Mapping):
        return False
    return isinstance(given, tuple | list) or np.ndim(given) > 0


def _may_have_labels(part: Any) -> bool:
    if isinstance(part, float):  # the usual case, and there may be very many
        return False
    if isinstance(part, tuple):
        return isinstance(part, Reading) or _is_keys_and_values(part, None)
    return isinstance(part, Mapping) or hasattr(part, "axes") or hasattr(part, "dims")


def _from_list(output: list[Any] | tuple[Any, ...], what: str) -> Reading:
    """Its parts go by their names if each has its own, as pandas' series may, and otherwise by their numbers."""
    parts = [read_returned(part, what) for part in output]
    names = [getattr(part, "name", None) for part in output]
    if None not in names and len(set(names)) == len(names):
        return side_by_side(dict(zip(names, parts)))
    if not any(map(has_labels, parts)):
        return Reading(np.concatenate([part.values for part in parts]))
    return parts[0] if len(parts) == 1 else side_by_side(dict(enumerate(parts, 1)))


def side_by_side(parts: Mapping[Any, Reading]) -> Reading:
    """One reading, whose first key is each part's name. Keys of different kinds, or of only some, become texts."""
    kinds = {tuple(key.dtype.kind for key in part.keys) if has_labels(part) else () for part in parts.values()}
    if len(kinds) == 1:
        return melted(parts)
    return melted({name: Reading(part.values, (np.array(labels_of(part), dtype=str),)) for name, part in parts.items()})


def labels_of(reading: Reading) -> list[str]:
    """A text for each value: its keys, and its number among any others that have the same. A lone number has ""."""
    columns = [[label_of(each) for each in key] for key in reading.keys if not reading.is_loose]
    labels = [", ".join(filter(None, row)) for row in zip(*columns)] or [""] * len(reading.values)
    rows_by_label: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows_by_label.setdefault(label, []).append(row)
    for label, rows in rows_by_label.items():
        if len(rows) > 1:
            for number, row in enumerate(rows, 1):
                labels[row] = f"{label}, {number}" if label else str(number)
    return labels


def label_of(key: object) -> str:
    return f"{key:.10g}" if isinstance(key, float) else str(key).removesuffix(".000").removesuffix("T00:00:00")
