"""Pairs each observation with its prediction: by labels where both have them, and otherwise by position."""

from collections.abc import Sequence

import numpy as np

from ..core.errors import InvalidValue, RunFailed, listing
from ..tables import dates
from ..tables.reading import Reading, same_label
from ..tables.returned import label_of as label_of

# A printed time may fall short of an observation by its rounding: a share of itself, and of the model's step.
_OF_THE_KEY, _OF_THE_STEP = 1e-3, 1e-2


class Mismatch(InvalidValue):
    """The model gave another number of values than there are observations."""


def group_numbers(keys: Sequence[np.ndarray], count: int) -> np.ndarray:
    """The same number for rows that agree in all these keys, in order of first appearance."""
    numbers = np.zeros(count, dtype=int)
    for key in keys:
        codes = np.unique(key, return_inverse=True)[1]
        _, first, numbers = np.unique(numbers * count + codes, return_index=True, return_inverse=True)
        numbers = np.argsort(np.argsort(first))[numbers]
    return numbers


def rows_by_number(numbers: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(numbers, kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:])))


def in_zone(reading: Reading, timezone: str) -> Reading:
    zone = dates.as_zone(timezone)
    keys = [k if k.dtype.kind != "M" or isinstance(k, dates.Zoned) else dates.in_utc(k, zone) for k in reading.keys]
    return reading._replace(keys=tuple(keys))


def aligned(given: Reading, observed: Reading, what: str) -> np.ndarray:
    """Sigmas or weights that have labels, in the observations' order."""
    try:
        used = ~np.isnan(observed.values)
        return _by_keys(observed, given, used, exact=len(observed.keys), by_position=True)
    except RunFailed as error:
        raise InvalidValue(f"The {what}s have other labels than the observations: {error}.") from None


def matched(observed: Reading, output: Reading, used: np.ndarray, groups: int, name: str) -> np.ndarray:
    """A prediction for each row. The first `groups` keys divide the observations into series."""
    if len(output.keys) > max(1, len(observed.keys)) or (output.is_wide and not groups):
        is_alone = output.is_wide and (output.keys[0] == output.keys[0][0]).all() and len(output.values) > 1
        output = output.column(name) or (output.column(output.keys[0][0]) if is_alone else None) or output
    if _have_labels(observed, output):
        output = _in_the_same_order(observed, output)
        common = min(len(observed.keys), len(output.keys))
        if len(observed.keys) != len(output.keys) and not (groups and (output.is_wide or common == groups)):
            raise InvalidValue(
                f"The observations have {len(observed.keys)} keys, but the predictions {len(output.keys)}."
            )
        is_last_exact = common <= groups or observed.keys[common - 1].dtype.kind == "U"
        return _by_keys(observed, output, used, common - (not is_last_exact), by_position=common <= groups)
    if output.shape and observed.shape and output.shape != observed.shape:
        raise InvalidValue(f"The observations have the shape {observed.shape}, but the predictions {output.shape}.")
    if output.is_wide and not output.is_loose and len(set(output.keys[0].tolist())) > 1:
        return _from_grid(observed, output, name)
    if len(output.values) != len(observed.values):
        of = f" of {name}" if name else ""
        raise Mismatch(f"There are {len(observed.values)} observations{of} but {len(output.values)} predictions.")
    return output.values


def _from_grid(observed: Reading, output: Reading, name: str) -> np.ndarray:
    """Named columns against observations that have no names: row by row, if both are the same grid."""
    columns = list(dict.fromkeys(output.keys[0].tolist()))
    if observed.shape != (len(output.values) / len(columns), len(columns)) and len(columns) != len(output.values):
        raise InvalidValue(f"The model's output has no {name}. It has {listing(columns)}.")
    if len(output.values) != len(observed.values):
        raise Mismatch(f"There are {len(observed.values)} observations but {len(output.values)} predictions.")
    return output.values.reshape(len(columns), -1).T.ravel()


def _have_labels(observed: Reading, output: Reading) -> bool:
    if not (observed.keys and output.keys):
        return False
    if output.is_loose and output.is_wide:
        return observed.keys[0].dtype.kind == "U" and any(
            same_label(label, output.keys[0]) is not None for label in np.unique(observed.keys[0])[:100]
        )
    if not (observed.is_loose or output.is_loose):
        return True
    own, other = observed.keys[0], output.keys[0]  # one is a default index, which may only count the rows
    if len(observed.keys) + len(output.keys) > 2 or own.dtype.kind != other.dtype.kind:
        return False
    if len(own) == len(other):
        return np.array_equal(np.sort(own), np.sort(other))
    return not observed.is_loose and bool(np.isin(own, other).all())


def _in_the_same_order(observed: Reading, output: Reading) -> Reading:
    if len(set(observed.names)) > 1 and sorted(observed.names) == sorted(output.names):
        return output._replace(keys=tuple(output.keys[output.names.index(name)] for name in observed.names))
    return output


def _by_keys(observed: Reading, output: Reading, used: np.ndarray, exact: int, by_position: bool) -> np.ndarray:
    """The first `exact` keys must be equal. A further one that both have is interpolated."""
    own, other = observed.keys, output.keys
    is_interpolated = min(len(own), len(other)) > exact
    if is_interpolated:
        wanted, have = _comparable(own[exact], other[exact])
    if len(own) == len(other) and all(map(np.array_equal, own, other)):
        return output.values
    joined = [np.concatenate(_coded(a, b)) for a, b in zip(own[:exact], other)]
    numbers = group_numbers(joined, len(observed.values) + len(output.values))
    theirs = rows_by_number(numbers[len(observed.values) :])
    predicted, absent = np.full(len(observed.values), np.nan, output.values.dtype), []
    for number, rows in rows_by_number(numbers[: len(observed.values)]).items():
        found = theirs.get(number)
        label = ", ".join(label_of(key[rows[0]]) for key in own[:exact])
        if found is None:
            absent += [label] * bool(used[rows].any())
        elif is_interpolated:
            predicted[rows] = _interpolated(wanted[rows], have[found], output.values[found], used[rows])
        elif len(found) == 1 or (by_position and len(found) == len(rows)):
            predicted[rows] = output.values[found]
        elif used[rows].any():
            raise RunFailed(f"a key is repeated: {label} has {len(found)} predictions for {len(rows)} observations")
    if absent:
        raise RunFailed(f"there is no prediction for {listing(absent)}")
    return predicted


def _coded(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each label, the same on both sides."""
    if "M" in (own.dtype.kind, other.dtype.kind):
        own, other = _comparable(own, other)
    (labels, codes), (others, their_codes) = (np.unique(key, return_inverse=True) for key in (own, other))
    places = dict(zip(others.tolist(), range(len(others))))
    found = [
        places[label] if label in places else same_label(labels[i], others) for i, label in enumerate(labels.tolist())
    ]
    return np.array([len(others) + i if place is None else place for i, place in enumerate(found)])[codes], their_codes


def _comparable(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers such as 20200131 become dates, so that the end of a month is no gap."""
    first, second = (key if key.dtype.kind == "M" else dates.from_digits(key) for key in (own, other))
    if first is not None and second is not None:
        if isinstance(first, dates.Zoned) != isinstance(second, dates.Zoned):
            sides = ("observations'", "model's")[:: 1 if isinstance(first, dates.Zoned) else -1]
            raise InvalidValue(
                f"The {sides[0]} times have a time zone, and the {sides[1]} have none. Say which they are in, "
                'with timezone = "UTC" or such as "Europe/Berlin" beside the observations.'
            )
        return np.asarray(first), np.asarray(second)
    is_half_dates = first is not None and own.max() > 1e7 and len(own) > 2 and not np.isin(own, other).all()
    if own.dtype.kind != other.dtype.kind or (is_half_dates and own.dtype.kind == other.dtype.kind == "f"):
        raise InvalidValue(
            f"The observations' keys are like {label_of(own[0])}, but the predictions' are like {label_of(other[-1])}. "
            "Write both as dates, or both as numbers in one unit."
        )
    return own, other


def _interpolated(own: np.ndarray, keys: np.ndarray, values: np.ndarray, used: np.ndarray) -> np.ndarray:
    if np.array_equal(own, keys):
        return values
    order = np.argsort(keys, kind="stable")
    have, wanted = keys[order].astype(float), own.astype(float)
    doubled = have[1:][(np.diff(have) == 0) & (np.diff(values[order]) != 0)]
    if len(doubled) and ((order[1:] < order[:-1]).any() or np.isin(wanted[used], doubled).any()):
        raise InvalidValue(
            "The predictions have different values at one key. If the rows differ in something else too, such as "
            'the site or the pressure, give several keys, key = ["pressure", "T"], or use `by`.'
        )
    ends = have[[0, -1]]
    steps = np.abs(have[[1, -2]] - ends) if len(have) > 1 else np.abs(ends) * _OF_THE_KEY
    rounding = 1000.0 if own.dtype.kind == "M" else _OF_THE_KEY * np.abs(ends)  # a date is printed to the second
    slack = np.minimum(rounding, _OF_THE_STEP * steps) + 1e-9 * steps
    inside = (wanted >= ends[0] - slack[0]) & (wanted <= ends[1] + slack[1])
    for row in np.flatnonzero(used & ~inside)[:1]:
        first, last, lost = (label_of(key) for key in (keys[order[0]], keys[order[-1]], own[row]))
        raise RunFailed(f"the predictions cover {first} to {last}, but not {lost}")
    return np.where(inside, np.interp(wanted, have, values[order]), np.nan)
