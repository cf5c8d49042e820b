"""Observed series, and the matching of predictions to them."""

import datetime as dt
import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import checks, limits
from ..core.errors import InvalidType, InvalidValue, RunFailed, brief, listing
from ..tables import dates
from ..tables.layout import Column, Format
from ..tables.table import Table
from ..tables.text import read_bytes


class Series:
    """One observed quantity. NaN or None is a missing value.

    `sigma` is the measurement's standard deviation, and `weight` multiplies its squared residual; each is
    one number or one for each value. With `keys` (times, dates or labels) the model returns the pair
    (its keys, its values), which is interpolated. The first `warmup` rows are left out.
    """

    _file: Path | None = None
    _key_name = "key"

    def __init__(
        self,
        values: Any,
        *,
        sigma: Any = None,
        weight: Any = 1.0,
        keys: Any = None,
        warmup: int = 0,
        name: str = "",
    ) -> None:
        self._set_up(values, sigma, weight, keys, warmup, name, lambda row: f"row {row + 1}")

    def _set_up(
        self,
        values: Any,
        sigma: Any,
        weight: Any,
        keys: Any,
        warmup: int,
        name: str,
        place: Callable[[int], str],
    ) -> None:
        self.name = str(name)
        self.values = checks.as_vector(values, "The observations")
        self._shape = _grid_shape(values)
        if len(self.values) > limits.OBSERVATIONS:
            raise InvalidValue(
                f"There are {len(self.values)} observations; the limit is {limits.OBSERVATIONS}."
            )
        self.keys = None if keys is None else self._each(_as_keys(keys), "keys")
        self.weight = self._each(checks.as_vector(weight, "weight"), "weights")
        self.sigma = None if sigma is None else self._each(checks.as_vector(sigma, "sigma"), "sigmas")
        warmup = checks.as_whole(warmup, "warmup, a count of rows,", 0)
        self._warmup = warmup
        wanted = (np.arange(len(self.values)) >= warmup) & (self.weight != 0)
        self.used = wanted & ~np.isnan(self.values)
        self._missing = int((wanted & ~self.used).sum())
        rules = [("observation", self.values, np.isfinite(self.values), "finite")]
        rules += [("weight", self.weight, np.isfinite(self.weight) & (self.weight >= 0), "0 or more")]
        if self.sigma is not None:
            rules += [("sigma", self.sigma, np.isfinite(self.sigma) & (self.sigma > 0), "above zero")]
        for what, numbers, fine, rule in rules:
            for row in np.flatnonzero(self.used & ~fine)[:1]:
                raise InvalidValue(f"The {what} at {place(row)} is {numbers[row]}, but must be {rule}.")
        if not self.used.any():
            raise InvalidValue(f"None of the {len(self.values)} observations {self.name} is left to fit.")

    def _each(self, given: np.ndarray, what: str) -> np.ndarray:
        if len(given) != len(self.values) and (len(given) != 1 or what == "keys"):
            raise InvalidValue(f"There are {len(given)} {what} for {len(self.values)} observations.")
        return np.broadcast_to(given, self.values.shape)

    @classmethod
    def read(
        cls,
        file: str | os.PathLike[str],
        column: Column | None = None,
        *,
        key: Column | None = None,
        sigma: float | None = None,
        sigma_column: Column | None = None,
        weight: float = 1.0,
        warmup: int = 0,
        name: str | None = None,
        missing: Any = (),
        separator: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        date_format: str | None = None,
        sheet: str | None = None,
    ) -> "Series":
        """From a text table or a workbook. A column is a name, or a number from 1."""
        if isinstance(sigma, str) and sigma_column is None:
            sigma, sigma_column = None, sigma
        if sigma is not None and sigma_column is not None:
            raise InvalidValue("Give sigma or sigma_column, not both.")
        form = Format(separator, decimal, encoding, date_format, sheet, missing)
        columns = [each for each in (column, key, sigma_column) if each is not None]
        table = Table(read_bytes(file), Path(file).name, form, columns)
        sigmas = sigma if sigma_column is None else table.numbers(sigma_column)
        keys = None if key is None else table.keys(key)
        series = cls.__new__(cls)
        title = name or (column if isinstance(column, str) else Path(file).stem)
        series._set_up(table.numbers(column), sigmas, weight, keys, warmup, title, table.place)
        series._file, series._key_name = Path(file), key if isinstance(key, str) else "key"
        return series

    def _match(self, output: Any) -> np.ndarray:
        """A prediction for each row."""
        if _is_pair(output) and self.keys is not None:
            predicted = self._by_key(_as_keys(output[0]), checks.as_vector(output[1], "The predictions"))
        else:
            predicted, shape = checks.as_vector(output, "The predictions"), _grid_shape(output)
            if shape and self._shape and shape != self._shape:
                raise InvalidValue(
                    f"The observations have the shape {self._shape}, but the predictions {shape}."
                )
        if len(predicted) != len(self.values):
            of = f" of {self.name}" if self.name else ""
            raise InvalidValue(
                f"There are {len(self.values)} observations{of} but {len(predicted)} predictions."
            )
        for row in np.flatnonzero(self.used & ~np.isfinite(predicted))[:1]:
            raise RunFailed(f"the prediction for row {row + 1} is {predicted[row]}")
        return predicted

    def _by_key(self, keys: np.ndarray, values: np.ndarray) -> np.ndarray:
        own = self.keys
        assert own is not None
        if len(keys) != len(values) or not len(keys):
            raise InvalidValue(f"The model gave {len(keys)} keys for {len(values)} values.")
        if keys.dtype.kind != own.dtype.kind:
            raise InvalidValue(
                f"The observations' keys are like {own[0]}, but the predictions' are like {keys[0]}."
            )
        if np.array_equal(keys, own):
            return values
        if own.dtype.kind == "U":
            found = dict(zip(keys.tolist(), values))
            absent = [key for key in own[self.used].tolist() if key not in found]
            if absent or len(found) < len(keys):
                raise RunFailed(
                    f"there is no prediction for {listing(absent)}" if absent else "a key is repeated"
                )
            return np.array([found.get(key, np.nan) for key in own.tolist()])
        order = np.argsort(keys, kind="stable")
        have, wanted = keys[order].astype(float), own.astype(float)
        doubled = have[1:][(np.diff(have) == 0) & (np.diff(values[order]) != 0)]
        if len(doubled) and ((order[1:] < order[:-1]).any() or np.isin(wanted[self.used], doubled).any()):
            raise InvalidValue(
                "The predictions have different values at one key. Make each site a series of its own."
            )
        slack = 1e-6 * (have[-1] - have[0])  # printed times are rounded
        inside = (wanted >= have[0] - slack) & (wanted <= have[-1] + slack)
        for row in np.flatnonzero(self.used & ~inside)[:1]:
            raise RunFailed(
                f"the predictions cover {keys[order[0]]} to {keys[order[-1]]}, but not {own[row]}"
            )
        return np.where(inside, np.interp(wanted, have, values[order]), np.nan)


def restored(stored: "StoredSeries") -> Series:
    series = Series(
        stored.values, sigma=stored.sigma, weight=stored.weight, keys=stored.keys, warmup=stored.warmup
    )
    series.name, series._key_name = stored.name, stored.key_name
    return series


def file_of(series: object) -> Path | None:
    return series._file if isinstance(series, Series) else None


def _is_pair(output: Any) -> bool:
    """Of keys and values."""
    return isinstance(output, tuple) and len(output) == 2 and np.ndim(output[0]) == 1


def _as_read(output: Any) -> tuple[np.ndarray | None, np.ndarray] | None:
    """The keys and values of an output, or None if it is not numbers."""
    try:
        keys, values = (_as_keys(output[0]), output[1]) if _is_pair(output) else (None, output)
        return keys, checks.as_vector(values, "An output")
    except (TypeError, ValueError):
        return None


def _grid_shape(values: Any) -> tuple[int, ...] | None:
    """The shape of a table of numbers, or None for a mere row or column."""
    shape = tuple(length for length in np.shape(values) if length != 1)
    return shape if len(shape) > 1 else None


def _as_keys(given: Any) -> np.ndarray:
    keys = np.asarray(given).ravel()
    if keys.dtype.kind == "O" and all(isinstance(key, dt.date) for key in keys):
        moments = [
            key if isinstance(key, dt.datetime) else dt.datetime.combine(key, dt.time()) for key in keys
        ]
        keys = np.rint([1000 * dates.seconds_of(moment) for moment in moments]).astype("datetime64[ms]")
    elif keys.dtype.kind in "OU" and len(keys) and isinstance(keys[0], str):
        keys = keys.astype(str)
        if dates.is_date(keys[0]):
            seconds = dates.parse_all(keys.tolist(), lambda row: f"Key {row + 1}", None)
            keys = np.rint(np.multiply(seconds, 1000)).astype("datetime64[ms]")
    if keys.dtype.kind == "M":
        return keys.astype("datetime64[ms]")
    return keys if keys.dtype.kind == "U" else checks.as_vector(keys, "The keys")


class Matched(NamedTuple):
    """A model's output, ready to be scored."""

    predictions: np.ndarray  # one for each row
    as_read: dict[str, Any] | None  # by series: the keys and values, wherever the predictions lose any


class StoredSeries(NamedTuple):
    """A series as the database keeps it. This is part of the stored format."""

    name: str
    values: np.ndarray
    sigma: np.ndarray | None
    weight: np.ndarray
    keys: np.ndarray | None
    key_name: str
    warmup: int


class Observations:
    """All the series of a calibration, end to end."""

    def __init__(self, observed: Any, sigma: Any = None, weights: Any = None, paired: bool = True) -> None:
        self.paired = paired
        self._named = isinstance(observed, Mapping)
        several = isinstance(observed, list | tuple) and any(isinstance(item, Series) for item in observed)
        entries = observed.items() if self._named else enumerate(observed if several else [observed], 1)
        self.series: dict[str, Series] = {}
        for label, given in entries:
            if not isinstance(given, Series):
                given = Series(given, sigma=sigma, weight=1.0 if weights is None else weights)
            elif sigma is not None or weights is not None:
                raise InvalidValue("With a Series, give sigma and weight to the Series itself.")
            name = str(label) if self._named else given.name or (f"series {label}" if several else "observed")
            self.series[f"{name} {label}" if name in self.series else name] = given
        if not self.series:
            raise InvalidValue("There are no observations.")
        each = list(self.series.values())
        self.values, self.used, self.weight = (
            np.concatenate([getattr(series, field) for series in each])
            for field in ("values", "used", "weight")
        )
        self.sigma = np.concatenate([np.ones(len(s.values)) if s.sigma is None else s.sigma for s in each])
        self.missing = sum(series._missing for series in each)
        self.key_names = {name: series._key_name for name, series in self.series.items()}
        self.sigma_is_known = all(series.sigma is not None for series in each)
        ends = np.cumsum([len(series.values) for series in each]).tolist()
        self.slices = [slice(start, end) for start, end in zip([0, *ends], ends)]

    def match(self, output: Any) -> Matched:
        """From what a model returned, one prediction for each row."""
        if not self.paired:
            sample = checks.as_vector(output, "The model's outputs")
            if not np.isfinite(sample).all():
                raise RunFailed("an output is not finite")
            return Matched(sample, None)
        each, others = list(self.series.values()), {}
        if isinstance(output, Mapping):
            others = {str(name): part for name, part in output.items() if name not in self.series}
            absent = [name for name in self.series if name not in output]
            if absent:
                raise InvalidValue(f"The model's output has no {listing(absent)}. It has {listing(output)}.")
            output = [output[name] for name in self.series]
        elif len(each) == 1:
            output = (
                output if isinstance(output, list) and len(output) == 1 and np.ndim(output[0]) else [output]
            )
        elif isinstance(output, np.ndarray) and output.shape == self.values.shape:
            output = [output[rows] for rows in self.slices]
        if not isinstance(output, list | tuple | np.ndarray) or len(output) != len(each):
            raise InvalidType(
                f"The model must return predictions for {len(each)} series, not {brief(output)}."
            )
        predictions = np.concatenate([series._match(part) for series, part in zip(each, output)])
        keyed = {name: part for name, part in zip(self.series, output) if _is_pair(part)}
        as_read = {
            name: kept for name, part in (keyed | others).items() if (kept := _as_read(part)) is not None
        }
        return Matched(predictions, as_read or None)

    def stored(self) -> list[StoredSeries]:
        def compact(each: np.ndarray) -> np.ndarray:
            return np.array(each[:1] if (each == each[0]).all() else each)

        return [
            StoredSeries(
                name, s.values, None if s.sigma is None else compact(s.sigma), compact(s.weight),
                None if s.keys is None else np.array(s.keys), s._key_name, s._warmup,
            )
            for name, s in self.series.items()
        ]  # fmt: skip

    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.used.tobytes())
        keys = [series.keys for series in self.series.values() if series.keys is not None]
        for array in [self.values[self.used], self.sigma[self.used], self.weight[self.used], *keys]:
            digest.update(array.tobytes())
        return digest.hexdigest()
