"""Numbers with their labels, whether they come from a file, from pandas or from plain Python."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.errors import InvalidValue
from . import dates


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
        keys = [np.asarray(k).astype("datetime64[us]") if isinstance(k, dates.Zoned) else k for k in self.keys]
        return self._replace(keys=tuple(keys))

    def restored(self) -> "Reading":
        keys = [k.astype("datetime64[ms]").view(dates.Zoned) if k.dtype == "datetime64[us]" else k for k in self.keys]
        return self._replace(keys=tuple(keys))

    def column(self, name: str) -> "Reading | None":
        """The part whose first key is this label."""
        labels = np.unique(self.keys[0]) if self.keys else np.empty(0)
        found = same_label(name, labels)
        if found is None:
            return None
        rows = self.keys[0] == labels[found]
        return Reading(self.values[rows], tuple(key[rows] for key in self.keys[1:]), self.names[1:])


class Extras(NamedTuple):
    """A run's output, with what else was read from it for predictions."""

    output: Any
    readings: dict[str, Reading]  # by how each was read


def same_label(label: Any, others: np.ndarray) -> int | None:
    """Its place among the others: as it is, or else in another letter case or as a number that was printed."""
    if others.dtype.kind == "M" or isinstance(label, np.datetime64):
        is_alike = others.dtype.kind == "M" and isinstance(label, np.datetime64)
        return next(iter(np.flatnonzero(others == label).tolist()), None) if is_alike else None
    texts = np.char.strip(others.astype(str))
    for hits in (texts == str(label), np.char.lower(texts) == str(label).strip().lower()):
        if hits.sum() == 1:
            return int(hits.argmax())
    numbers = np.array([_number(text) for text in texts.tolist()])
    own = _number(str(label))
    gaps = np.nan_to_num(np.abs(numbers - own), nan=np.inf)
    is_code = own % 1 == 0 and len(gaps) and numbers[gaps.argmin()] % 1 == 0  # 1000001 is not 1000002
    return int(gaps.argmin()) if len(gaps) and gaps.min() <= (0 if is_code else 1e-5 * abs(own)) else None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def as_values(given: Any, what: str) -> np.ndarray:
    """A flat array: of complex numbers if it holds any."""
    if getattr(getattr(given, "dtype", None), "na_value", np.nan) is not np.nan:  # pandas' own missing value
        given = given.to_numpy(float, na_value=np.nan)
    try:
        if np.iscomplexobj(given):
            return np.ma.filled(np.ma.array(given, dtype=complex), np.nan).ravel().copy()
    except ValueError:  # its rows differ in length, which the check below words
        pass
    return checks.as_vector(given, what)


def as_keys(given: Any) -> np.ndarray:
    """Numbers, moments or labels."""
    if isinstance(given, dates.Zoned):
        return given
    keys = np.asarray(given).ravel()
    if keys.dtype.kind == "O" and len(keys) and hasattr(keys[0], "to_timestamp"):  # pandas' periods
        keys = np.array([key.to_timestamp() for key in keys], dtype=object)
    if keys.dtype.kind == "O" and len(keys) and all(isinstance(key, dt.date) for key in keys):
        times = [key if isinstance(key, dt.datetime) else dt.datetime.combine(key, dt.time()) for key in keys]
        return dates.as_moments([dates.seconds_of(t) for t in times], [bool(t.tzinfo) for t in times], _place)
    if keys.dtype.kind in "OU" and any(isinstance(key, str) for key in keys[:100]):
        keys = keys.astype(str)
        return dates.moments(keys.tolist(), _place, None) if dates.is_date(keys[0]) else keys
    if keys.dtype.kind == "m":
        return keys / np.timedelta64(1, "s")
    return keys.astype("datetime64[ms]") if keys.dtype.kind == "M" else checks.as_vector(keys, "The keys")


def _place(row: int) -> str:
    return f"Key {row + 1}"


def columns_of(given: Any) -> Mapping[Any, Any] | None:
    """The named parts of a dict, a data frame or a structured array."""
    if isinstance(given, Mapping):
        return given
    names = getattr(getattr(given, "dtype", None), "names", None) or list(getattr(given, "columns", ()))
    if not names or names == list(range(len(names))):
        return None
    if len(set(names)) < len(names):
        raise InvalidValue(f"The table has two columns of one name: {names}.")
    return {name: given[name] for name in names}


def reading_of(given: Any, what: str) -> Reading:
    if isinstance(given, Reading):
        return given
    if (columns := columns_of(given)) is not None:
        return melted({name: reading_of(part, what) for name, part in columns.items()})
    if hasattr(given, "dims") and hasattr(given, "to_series"):  # xarray
        given = given.to_series() if given.dims else given.values
    if hasattr(getattr(given, "index", None), "nlevels") and np.ndim(given) == 1:  # pandas
        index = given.index
        keys = tuple(as_keys(index.get_level_values(level)) for level in range(index.nlevels))
        is_default = len(keys) == 1 and keys[0].dtype.kind == "f" and np.array_equal(keys[0], np.arange(len(index)))
        names = tuple(map(str, index.names)) if all(index.names) else ()
        return Reading(as_values(given, what), keys, names, is_loose=is_default and index.dtype.kind == "i")
    shape = (
        tuple(length for length in np.shape(given) if length != 1) if (values := as_values(given, what)).size else ()
    )
    return Reading(values, shape=shape if len(shape) > 1 else None)


def keyed(keys: list[Any], values: Any, what: str) -> Reading:
    found = Reading(as_values(values, what), tuple(map(as_keys, keys)))
    for key in found.keys:
        if len(key) != len(found.values) or not len(key):
            raise InvalidValue(f"The model gave {len(key)} keys for {len(found.values)} values.")
    return found


def melted(columns: Mapping[Any, Reading]) -> Reading:
    """Columns side by side become one long one, whose first key is the column's name."""
    parts = [part._replace(keys=()) if part.is_loose else part for part in columns.values()]
    if len({tuple(key.dtype.kind for key in part.keys) for part in parts}) != 1:
        raise InvalidValue(f"The outputs {list(columns)} must all have the same kind of keys.")
    labels = np.repeat(np.array([str(name) for name in columns]), [len(part.values) for part in parts])
    inner = [np.concatenate(keys).view(type(keys[0])) for keys in zip(*(part.keys for part in parts))]
    names = ("", *parts[0].names) if parts[0].names else ()
    return Reading(np.concatenate([part.values for part in parts]), (labels, *inner), names, is_wide=True)
