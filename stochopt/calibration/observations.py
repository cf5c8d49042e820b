"""All the series of a calibration, end to end, and the experiments that they come from."""

import functools
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InvalidType, InvalidValue, RunFailed, brief, listing
from ..tables.reading import Reading, columns_of, keyed, reading_of
from ..tables.returned import if_numbers, read_returned
from . import matching
from .periods import as_times
from .series import Data, Series, data_of

Readings = dict[str, Reading]  # by the name of the series that each is for


class Member(NamedTuple):
    """One table of observations."""

    name: str  # within the whole calibration
    own_name: str  # within its experiment, as the model's output has it
    experiment: str
    data: Data
    title: str = ""  # for a case's held-out table, which goes by the name of the series that it checks


def _place_of(row: int, member: Member) -> str:
    """An observation as its user knows it, such as "flow at 2020-01-31"."""
    keys = member.data.observed.keys
    if not keys:
        return f"row {row + 1}"
    labels = [matching.label_of(column[row]) for column in keys]
    return f"{member.name} at {', '.join(labels)}"


class Returned(NamedTuple):
    """What a model gave for one experiment, divided among its series."""

    readings: Readings
    is_picked: list[bool]  # for each series: was it one column of a table?
    others: dict[str, Reading] | None  # its other outputs, by their names; None unless it named its outputs
    is_from_a_simulator: bool
    by_column: list[bool]  # for each series: did the model name it like its file's column, and not by its own name?
    extras: dict[str, Reading] = {}  # what a simulator read for predictions, by the settings of each


class Part(NamedTuple):
    """One series: a whole table, or the rows with one label, or the real or imaginary halves of those."""

    name: str
    member: Member
    rows: np.ndarray  # among all the observations
    keys: np.ndarray | None  # the last key, such as the time, for each of those rows
    key_name: str
    label: str = ""  # of its series within the table, if the table has several

    @property
    def times(self) -> np.ndarray | None:
        """The keys, as dates if they are numbers that spell dates."""
        return None if self.keys is None else as_times(self.keys)

    @property
    def has_sigma(self) -> bool:
        """Was one given, as a number?"""
        table = self.member.data
        return isinstance(table.sigma, np.ndarray) and self.label not in table.estimated


def members_of(observed: Any, experiment: str, sigma: Any, weights: Any) -> list[Member]:
    """From numbers, a Series, or a list or a dict of them."""
    tables: dict[str, Data] = {}
    if isinstance(observed, Mapping):
        for label, given in observed.items():
            if isinstance(given, Series):
                tables[str(label)] = data_of(_as_series(given, sigma, weights))
            else:
                tables[str(label)] = data_of(_as_series(given, _entry_for(label, sigma), _entry_for(label, weights)))
    elif isinstance(observed, list | tuple) and any(isinstance(item, Series) for item in observed):
        for number, given in enumerate(observed, 1):
            series = _as_series(given, sigma, weights)
            name = series.name or f"series {number}"
            tables[f"{name} {number}" if name in tables else name] = data_of(series)
    else:
        series = _as_series(observed, sigma, weights)
        tables[series.name or "observed"] = data_of(series)
    if not tables:
        raise InvalidValue(
            f"There are no observations for {experiment}." if experiment else "There are no observations."
        )
    return [Member(_full_name(experiment, name, len(tables)), name, experiment, data) for name, data in tables.items()]


def case_tables(held_out: Mapping[str, Any]) -> list[Member]:
    """Those that a `Case` holds out beside its observations."""
    members = []
    for title, given in held_out.items():
        data = data_of(_as_series(given, None, None))
        all_held_out = data._replace(in_validation=np.ones(len(data.observed.values), dtype=bool))
        name = f"{title} (held out)"
        members.append(Member(name, name, "", all_held_out, title))
    return members


def _as_series(given: Any, sigma: Any, weights: Any) -> Series:
    if not isinstance(given, Series):
        return Series(given, sigma=sigma, weight=1.0 if weights is None else weights)
    if sigma is not None or weights is not None:
        raise InvalidValue("With a Series, give sigma and weight to the Series itself.")
    return given


def _full_name(experiment: str, name: str, count: int) -> str:
    """An experiment's only series goes by the experiment's name."""
    if not experiment:
        return name
    return f"{experiment}: {name}" if count > 1 and name else experiment


def _entry_for(label: Any, given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    if label not in given:
        raise InvalidValue(f"The sigma or the weights have no entry for {label!r}. They have {listing(given)}.")
    return given[label]


def _real(numbers: np.ndarray, data: Data) -> np.ndarray:
    """One entry for each real number that was observed: the real parts, and then any imaginary ones."""
    numbers = np.broadcast_to(numbers, len(data.observed.values))
    if not np.iscomplexobj(data.observed.values):
        return numbers
    if np.iscomplexobj(numbers):
        return np.concatenate([numbers.real, numbers.imag])
    return np.concatenate([numbers, numbers])


def _totals(data: Data) -> np.ndarray:
    """A binomial count is taken as a share of its total. Any other observation has a total of 1."""
    return np.ones(1) if data.totals is None else np.where(data.totals > 0, data.totals, 1)


def _sigma(data: Data) -> np.ndarray:
    """Where none is given it is 1; but the spread of a share falls as the root of its total."""
    return data.sigma if isinstance(data.sigma, np.ndarray) else _totals(data) ** -0.5


def _key_name(observed: Reading, has_key: bool) -> str:
    is_named = has_key and observed.names and not observed.names[-1].isdigit()
    return observed.names[-1] if is_named else "key"


def _label_of_row(data: Data, dividing: tuple[np.ndarray, ...], row: int) -> str:
    """Such as "well 3, depth = 20". A key that only divides the table into series needs no name."""
    names, words = data.observed.names, []
    for place, key in enumerate(dividing):
        label = matching.label_of(key[row])
        words.append(f"{names[place]} = {label}" if data.groups <= place < len(names) else label)
    return ", ".join(words)


class Observations:
    """Each array has an entry for each real number, with the tables end to end.

    A row is `used` if it is fitted, and `held_out` if it is only scored. `parts` are the series with a row in use, and
    `scored_parts` those with a row of either kind.
    """

    def __init__(self, members: list[Member], paired: bool = True) -> None:
        self.members, self.paired = members, paired
        tables = [member.data for member in members]
        self._used = {m.name: m.data.wanted & ~np.isnan(m.data.observed.values) for m in members}

        def joined(arrays: list[np.ndarray]) -> np.ndarray:
            return np.concatenate([_real(array, data) for array, data in zip(arrays, tables)])

        self.values = joined([data.observed.values / _totals(data) for data in tables])
        self.sigma = joined([_sigma(data) for data in tables])
        self.weight = joined([data.weight for data in tables])
        self.used = joined(list(self._used.values()))
        self.held_out = joined([data.held_out for data in tables])
        self.missing = sum(int((m.data.wanted & ~self._used[m.name]).sum()) for m in members)
        ends = np.cumsum([len(_real(np.zeros(1), data)) for data in tables]).tolist()
        self.slices = {m.name: slice(start, end) for m, start, end in zip(members, [0, *ends], ends)}
        self.scored_parts = [part for member in members for part in self._parts_of(member)]
        self.parts = [part for part in self.scored_parts if self.used[part.rows].any()]

    def _parts_of(self, member: Member) -> Iterator[Part]:
        """Those with a row to score, and only their rows in the period. All the keys but the last divide a table."""
        data, start = member.data, self.slices[member.name].start
        observed, count = data.observed, len(data.observed.values)
        halves = [" (real)", " (imaginary)"] if np.iscomplexobj(observed.values) else [""]
        has_key = len(observed.keys) > data.groups and not observed.is_loose
        dividing = observed.keys[: max(data.groups, len(observed.keys) - 1)]
        for rows in matching.rows_by_number(matching.group_numbers(dividing, count)).values():
            if data.in_period is not None:
                rows = rows[data.in_period[rows]]
            if not (self.used[start + rows] | self.held_out[start + rows]).any():
                continue
            name = _label_of_row(data, dividing, rows[0])
            if not data.groups or len(self.members) > 1:
                name = " ".join(filter(None, [member.title or member.name, name]))
            keys = observed.keys[-1][rows] if has_key else None
            label = matching.label_of(observed.keys[0][rows[0]]) if data.groups else ""
            for number, half in enumerate(halves):
                yield Part(
                    name + half, member, start + rows + number * count, keys, _key_name(observed, has_key), label
                )

    def sequences(self, part: Part) -> list[tuple[np.ndarray, np.ndarray]]:
        """The part's rows that are in use, in the order of their times, and those times.

        A grid of numbers without keys holds several sequences, which run along its longest side.
        """
        shape = part.member.data.observed.shape
        lines = [part.rows]
        if part.keys is None and shape and part.member.data.drifts_by_lines and len(part.rows) == np.prod(shape):
            lines = list(np.moveaxis(part.rows.reshape(shape), np.argmax(shape), -1).reshape(-1, max(shape)))
        is_timed = part.keys is not None and part.keys.dtype.kind != "U"
        times = np.asarray(part.times).astype(float) if is_timed else np.arange(len(lines[0]), dtype=float)
        order = np.argsort(times, kind="stable")
        in_use = [order[self.used[rows[order]]] for rows in lines]
        return [(rows[own], times[own]) for rows, own in zip(lines, in_use) if len(own)]

    @functools.cached_property
    def by_experiment(self) -> dict[str, "Observations"]:
        """Each one's own, so that reading a run takes no longer with many."""
        members: dict[str, list[Member]] = {}
        for member in self.members:
            members.setdefault(member.experiment, []).append(member)
        if len(members) == 1:
            return dict.fromkeys(members, self)
        return {experiment: Observations(own, self.paired) for experiment, own in members.items()}

    @property
    def names(self) -> list[str]:
        """Those under which a model may return the series and their keys."""
        names = [part.label for part in self.scored_parts if part.label]
        for member in self.members:
            names += [member.own_name, member.data.name, member.data.column, *member.data.observed.names]
        return [name for name in names if name]

    def used_in(self, member: Member) -> np.ndarray:
        return self._used[member.name]

    def has_held_out(self, member: Member) -> bool:
        return bool(self.held_out[self.slices[member.name]].any())

    def read(self, output: Any) -> Returned:
        """Divide what a model returned among the series of one experiment. Other named outputs are kept as well."""
        members, others = self.members, None
        output, by_column = _under_series_names(output, members)
        names, named = [member.own_name for member in members], _named_parts(output, members)
        if named is not None and (len(members) > 1 or names[0] in named) and not _is_one_table(output, members):
            if absent := [name for name in names if name not in named]:
                raise InvalidValue(f"The model's output has no {listing(absent)}. It has {listing(named)}.")
            rest = {str(name): if_numbers(part) for name, part in named.items() if name not in names}
            others = {name: reading for name, reading in rest.items() if reading}
            parts = [named[name] for name in names]
        else:
            parts = self._by_position(output)
        return Returned(
            {member.name: _reading(part, member.data) for member, part in zip(members, parts)},
            [_has_the_columns(part, member.data) for member, part in zip(members, parts)],
            others,
            is_from_a_simulator=isinstance(parts[0], Reading),
            by_column=by_column,
        )

    def _by_position(self, output: Any) -> list[Any]:
        members, sizes = self.members, _sizes(self.members)
        if len(members) == 1:
            is_listed = isinstance(output, list) and len(output) == 1 and not np.isscalar(output[0])
            return output if is_listed else [output]
        if _is_one_table(output, members):
            return [output] * len(members)
        if isinstance(output, np.ndarray) and output.shape == (sum(sizes),):
            return np.split(output, np.cumsum(sizes)[:-1])
        is_sequence = isinstance(output, list | tuple | np.ndarray) and not isinstance(output, Reading)
        if not is_sequence or len(output) != len(members):
            raise InvalidType(f"The model must return predictions for {len(members)} series, not {brief(output)}.")
        return list(output)

    def predictions(self, readings: Readings) -> np.ndarray:
        """One for each row."""
        if not self.paired:
            if not np.isfinite(sample := readings[self.members[0].name].values).all():
                raise RunFailed("an output is not finite")
            return sample
        return np.concatenate([self.matched(member, readings[member.name]) for member in self.members])

    def matched(self, member: Member, output: Reading) -> np.ndarray:
        """The predictions for one table. A row that is not fitted may get NaN."""
        data, used = member.data, self._used[member.name]
        if data.key_offset is not None:
            output = matching.with_offset(data.observed, output, data.key_offset)
        output = matching.in_zone(output, data.timezone) if data.timezone else output
        predicted = matching.matched(data.observed, output, used, data.pairing)
        if np.iscomplexobj(predicted) and not np.iscomplexobj(data.observed.values):
            raise InvalidType(f"The predictions must be real numbers, as the observations are, not {brief(predicted)}.")
        for row in np.flatnonzero(used & ~np.isfinite(predicted))[:1]:
            raise RunFailed(f"the prediction for {_place_of(int(row), member)} is {predicted[row]}")
        return _real(predicted.astype(data.observed.values.dtype, copy=False), data)

    def unjoined(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """By table, and complex again where the observations are."""
        found = {name: numbers[rows] for name, rows in self.slices.items()}
        for member in self.members:
            if np.iscomplexobj(member.data.observed.values):
                real, imaginary = np.split(found[member.name], 2)
                found[member.name] = real + 1j * imaginary
        return found

    def fingerprint(self) -> str:
        """A later feature joins it only where it is used, so that the studies of earlier releases still agree."""
        digest = hashlib.sha256(self.used.tobytes())
        keys = [key for m in self.members if m.data.has_own_keys for key in m.data.observed.keys]
        for array in [self.values[self.used], self.sigma[self.used], self.weight[self.used], *keys]:
            digest.update(array.tobytes())
        for member in self.members:
            about = (member.data.autocorrelation, member.data.timezone, isinstance(member.data.sigma, str) or None)
            if any(each is not None for each in about):
                digest.update(repr(about).encode())
            levels = (member.data.relative_sigma, member.data.estimated)
            if any(levels):
                digest.update(repr(levels).encode())
            distances = (member.data.max_gap, member.data.key_offset)
            if any(distances):
                digest.update(repr(distances).encode())
            if member.data.in_period is not None:
                digest.update(member.data.in_period.tobytes())
        for part in self.parts:
            if part.member.data.autocorrelation is not None and len(self.sequences(part)) > 1:
                digest.update(repr(part.member.data.observed.shape).encode())
            table = part.member.data
            if table.autocorrelation is not None and (table.relative_sigma or part.times is not part.keys):
                digest.update(b"scored otherwise than by release 1.1")
        return digest.hexdigest()

    def fingerprint_of_details(self) -> str:
        """What `fingerprint` must leave out, to agree with the studies of earlier releases."""
        has_sigma = np.zeros(len(self.values), dtype=bool)
        for part in self.parts:
            has_sigma[part.rows] = part.has_sigma
        digest = hashlib.sha256(has_sigma.tobytes())
        for member in self.members:
            observed = member.data.observed
            for key in () if member.data.has_own_keys or observed.is_loose else observed.keys:
                digest.update(key.tobytes())
        return digest.hexdigest()

    def fingerprint_of_held_out(self) -> str:
        digest = hashlib.sha256(self.held_out.tobytes())
        for array in (self.values, self.sigma, self.weight):
            digest.update(array[self.held_out].tobytes())
        return digest.hexdigest()


def _sizes(members: list[Member]) -> list[int]:
    return [len(member.data.observed.values) for member in members]


def _under_series_names(output: Any, members: list[Member]) -> tuple[Any, list[bool]]:
    """A series may have been given a name for the report, which the model does not know."""
    renamed = [member for member in members if member.data.column not in ("", member.own_name)]
    columns = columns_of(output) if renamed else None
    aliases = {
        m.own_name: m.data.column for m in renamed if columns and m.own_name not in columns and m.data.column in columns
    }
    if columns and aliases:
        output = {**columns, **{name: columns[column] for name, column in aliases.items()}}
    return output, [member.own_name in aliases for member in members]


def _named_parts(output: Any, members: list[Member]) -> Mapping[Any, Any] | None:
    names = {member.own_name for member in members}
    if isinstance(output, list | tuple) and len(names) > 1 and {getattr(p, "name", None) for p in output} == names:
        return {part.name: part for part in output}
    is_indexed_by_names = hasattr(output, "to_dict") and np.ndim(output) == 1 and names <= set(output.index)
    return output.to_dict() if is_indexed_by_names else columns_of(output)


def _is_one_table(output: Any, members: list[Member]) -> bool:
    return all(_has_the_columns(output, member.data) for member in members)


def _has_the_columns(output: Any, data: Data) -> bool:
    """Is it a table with columns for the series' keys too, beside the one for its values?"""
    names = data.observed.names
    return bool(names) and {data.name, *names} <= (columns_of(output) or {}).keys()


def _reading(output: Any, data: Data) -> Reading:
    what = "The predictions"
    columns = columns_of(output) or {}
    names = data.observed.names
    if _has_the_columns(output, data):
        return keyed([columns[name] for name in names], columns[data.name], what)
    if len(names) == 2 and data.groups and names[1] in columns:  # a column of keys, and one for each series
        return reading_of({n: keyed([columns[names[1]]], c, what) for n, c in columns.items() if n != names[1]}, what)
    if isinstance(output, Mapping):
        return reading_of({name: _reading(part, data._replace(groups=0)) for name, part in output.items()}, what)
    has_keys = bool(data.observed.keys) and not (data.observed.is_loose or data.observed.shape)
    return read_returned(output, what, expects_keys=has_keys or data.has_own_keys)
