"""Numbers with their keys, whether they come from a file, from pandas or from plain Python.

pandas and xarray are optional and slow to import, so their objects are known by their attributes, and typed as `Any`.
"""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, counted
from . import dates

_PRINTED_DIGITS = 1e-5  # relative: a label that is a number may have been printed with only six digits
_KEYS_SAMPLED = 100  # to tell whether keys are texts


class Reading(NamedTuple):
    """One output of one run. This is part of the stored format."""

    values: np.ndarray  # flat; real or complex
    keys: tuple[np.ndarray, ...] = ()  # each as long as the values
    names: tuple[str, ...] = ()  # of the keys, where they have any
    is_wide: bool = False  # the first key is the name of a column
    is_loose: bool = False  # the keys may be no more than a default index, or a header that nobody chose
    shape: tuple[int, ...] | None = None  # of a grid of numbers

    def stored(self) -> "Reading":
        """As plain arrays. A time zone is marked by the unit: microseconds in place of milliseconds."""
        return self._replace(keys=tuple(map(_stored_key, self.keys)))

    def restored(self) -> "Reading":
        return self._replace(keys=tuple(map(_restored_key, self.keys)))

    def column(self, name: str) -> "Reading | None":
        """The part whose first key is this label."""
        if not self.keys:
            return None
        labels = np.unique(self.keys[0])
        found = same_label(name, labels)
        if found is None:
            return None
        rows = self.keys[0] == labels[found]
        return Reading(self.values[rows], tuple(key[rows] for key in self.keys[1:]), self.names[1:])


class Extras(NamedTuple):
    """A run's output, with what else was read from it for predictions."""

    output: Any  # whatever the model returned
    readings: dict[str, Reading]  # by how each was read


def _stored_key(key: np.ndarray) -> np.ndarray:
    if isinstance(key, dates.Zoned):
        return np.asarray(key).astype("datetime64[us]")
    return key


def _restored_key(key: np.ndarray) -> np.ndarray:
    if key.dtype == "datetime64[us]":
        return key.astype("datetime64[ms]").view(dates.Zoned)
    return key


# Keys are arrays of one of three kinds


def are_numbers(keys: np.ndarray) -> bool:
    return keys.dtype.kind == "f"


def are_moments(keys: np.ndarray) -> bool:
    return keys.dtype.kind == "M"


def are_texts(keys: np.ndarray) -> bool:
    return keys.dtype.kind == "U"


def kinds_of_keys(reading: Reading) -> tuple[str, ...]:
    return tuple(key.dtype.kind for key in reading.keys)


def same_label(label: object, others: np.ndarray) -> int | None:
    """Its place among the others: as it is, or else in another letter case or as a number that was printed."""
    if are_moments(others) != isinstance(label, np.datetime64):
        return None
    if are_moments(others):
        return next(iter(np.flatnonzero(others == label).tolist()), None)
    texts = np.char.strip(others.astype(str))
    as_it_is = texts == str(label)
    in_any_case = np.char.lower(texts) == str(label).strip().lower()
    for hits in (as_it_is, in_any_case):
        if hits.sum() == 1:
            return int(hits.argmax())
    return _same_number(_number(str(label)), np.array([_number(text) for text in texts.tolist()]))


def _same_number(number: float, others: np.ndarray) -> int | None:
    if not len(others):
        return None
    distances = np.nan_to_num(np.abs(others - number), nan=np.inf)
    nearest = int(distances.argmin())
    are_codes = number % 1 == 0 and others[nearest] % 1 == 0  # 1000001 is not 1000002
    tolerance = 0 if are_codes else _PRINTED_DIGITS * abs(number)
    if distances[nearest] <= tolerance:
        return nearest
    return None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


# From other libraries' objects


def _is_nullable(given: Any) -> bool:
    """Has it one of pandas' types with a missing value of their own, which NumPy cannot convert?"""
    return hasattr(given, "dtype") and getattr(given.dtype, "na_value", np.nan) is not np.nan


def _is_xarray(given: Any) -> bool:
    return hasattr(given, "dims") and hasattr(given, "to_series")


def _is_pandas_series(given: Any) -> bool:
    return hasattr(given, "index") and hasattr(given.index, "nlevels") and np.ndim(given) == 1


def _column_names(given: Any) -> Sequence[Any]:
    """Those of a structured array or a data frame."""
    if hasattr(given, "dtype") and getattr(given.dtype, "names", None):
        return given.dtype.names
    return list(getattr(given, "columns", ()))


def as_values(given: Any, what: str) -> np.ndarray:
    """A flat array: of complex numbers if it holds any."""
    if _is_nullable(given):
        given = given.to_numpy(float, na_value=np.nan)
    try:
        if np.iscomplexobj(given):
            return np.ma.filled(np.ma.array(given, dtype=complex), np.nan).ravel().copy()
    except ValueError:  # its rows differ in length, which the check below words
        pass
    return checks.as_vector(given, what)


def as_keys(given: Any) -> np.ndarray:
    """Numbers, moments or texts. A duration becomes a number of seconds."""
    if isinstance(given, dates.Zoned):
        return given
    keys = np.asarray(given).ravel()
    if keys.dtype == object and len(keys):
        if hasattr(keys[0], "to_timestamp"):  # pandas' periods
            keys = np.array([key.to_timestamp() for key in keys], dtype=object)
        if all(isinstance(key, dt.date) for key in keys):
            return _from_dates(keys.tolist())
    if keys.dtype.kind in "OU" and any(isinstance(key, str) for key in keys[:_KEYS_SAMPLED]):
        return _from_texts(keys.astype(str))
    if keys.dtype.kind == "m":
        return keys / np.timedelta64(1, "s")
    if are_moments(keys):
        return keys.astype("datetime64[ms]")
    return checks.as_vector(keys, "The keys")


def _from_dates(keys: list[dt.date]) -> np.ndarray:
    moments = [_as_datetime(key) for key in keys]
    seconds = [dates.seconds_of(moment) for moment in moments]
    return dates.as_moments(seconds, [bool(moment.tzinfo) for moment in moments], _place)


def _as_datetime(key: dt.date) -> dt.datetime:
    if isinstance(key, dt.datetime):
        return key
    return dt.datetime.combine(key, dt.time())


def _from_texts(keys: np.ndarray) -> np.ndarray:
    if dates.is_date(keys[0]):
        return dates.moments(keys.tolist(), _place, None)
    return keys


def _place(row: int) -> str:
    return f"Key {row + 1}"


def columns_of(given: Any) -> Mapping[Any, Any] | None:
    """The named parts of a dict, a data frame or a structured array."""
    if isinstance(given, Mapping):
        return given
    names = _column_names(given)
    if not names or names == list(range(len(names))):  # a data frame whose columns nobody named
        return None
    if len(set(names)) < len(names):
        raise InvalidValue(f"The table has two columns of one name: {names}.")
    return {name: given[name] for name in names}


def reading_of(given: Any, what: str) -> Reading:
    """From numbers, from named columns of them, or from a pandas or xarray object with its index as the keys."""
    if isinstance(given, Reading):
        return given
    columns = columns_of(given)
    if columns is not None:
        return melted({name: reading_of(part, what) for name, part in columns.items()})
    if _is_xarray(given):
        given = given.to_series() if given.dims else given.values
    if _is_pandas_series(given):
        return _from_pandas_series(given, what)
    return _from_array(given, what)


def _from_pandas_series(series: Any, what: str) -> Reading:
    index = series.index
    keys = tuple(as_keys(index.get_level_values(level)) for level in range(index.nlevels))
    names: tuple[str, ...] = ()
    if all(index.names):
        names = tuple(map(str, index.names))
    only_counts_rows = index.dtype.kind == "i" and np.array_equal(keys[0], np.arange(len(index)))
    return Reading(as_values(series, what), keys, names, is_loose=only_counts_rows)


def _from_array(given: Any, what: str) -> Reading:
    values = as_values(given, what)
    sides = tuple(length for length in np.shape(given) if length != 1)
    if values.size and len(sides) > 1:
        return Reading(values, shape=sides)
    return Reading(values)


def keyed(keys: list[Any], values: Any, what: str) -> Reading:
    found = Reading(as_values(values, what), tuple(map(as_keys, keys)))
    for key in found.keys:
        if len(key) != len(found.values) or not len(key):
            raise InvalidValue(f"The model gave {counted(len(key), 'key')} for {counted(len(found.values), 'value')}.")
    return found


def melted(columns: Mapping[Any, Reading]) -> Reading:
    """Columns side by side become one long one, whose first key is the column's name."""
    parts = [_without_loose_keys(part) for part in columns.values()]
    if len(set(map(kinds_of_keys, parts))) != 1:
        raise InvalidValue(f"The outputs {list(columns)} must all have the same kind of keys.")
    values = np.concatenate([part.values for part in parts])
    labels = np.repeat(np.array([str(name) for name in columns]), [len(part.values) for part in parts])
    # The view keeps the class that marks moments with a time zone.
    inner_keys = [np.concatenate(keys).view(type(keys[0])) for keys in zip(*(part.keys for part in parts))]
    names: tuple[str, ...] = ()
    if parts[0].names:
        names = ("", *parts[0].names)
    return Reading(values, (labels, *inner_keys), names, is_wide=True)


def _without_loose_keys(reading: Reading) -> Reading:
    if reading.is_loose:
        return reading._replace(keys=())
    return reading
