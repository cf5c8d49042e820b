"""Pairs each observation with its prediction: by keys where both have them, and otherwise by position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import InvalidValue, RunFailed, counted, listing
from ..tables import dates, daylight
from ..tables.reading import Reading, are_moments, are_numbers, are_texts, same_label
from ..tables.returned import label_of as label_of
from .periods import Distance, shifted

# A printed key may fall short of an observation's by its rounding. That is allowed up to a share of the key itself,
# as four printed digits need, and up to a share of the model's step, so that a lost last row is never taken for it.
_SHARE_OF_THE_KEY = 1e-3
_SHARE_OF_THE_STEP = 1e-2
_ROUNDING_OF_A_DATE = 1000.0  # milliseconds: a date is printed to the second
_ROUNDING_OF_A_SUM = 1e-9  # of a step: what adding up many steps may lose, also where the key is 0
_SIX_DIGITS = 1e-5  # of a key: one that differs by no more, and by a small share of the step, is the same key
_LEAST_DATE_IN_DIGITS = 1e7  # 20200131 is surely a date, but 202001 may be a plain number
_LABELS_SAMPLED = 100


class Mismatch(InvalidValue):
    """The model gave another number of values than there are observations."""


class Pairing(NamedTuple):
    """What a table of observations says of how predictions are matched to it."""

    groups: int = 0  # so many of the first keys divide it into series
    name: str = ""
    in_period: np.ndarray | None = None  # a model without keys may give values for these rows alone
    max_gap: Distance | None = None


def group_numbers(keys: Sequence[np.ndarray], count: int) -> np.ndarray:
    """For `count` rows, the same number for those that agree in all these keys, in order of first appearance."""
    numbers = np.zeros(count, dtype=int)
    for key in keys:
        _, codes = np.unique(key, return_inverse=True)
        pairs = numbers * count + codes  # one number for each pair of a group so far and a value of this key
        _, first_rows, sorted_numbers = np.unique(pairs, return_index=True, return_inverse=True)
        rank_of_appearance = np.argsort(np.argsort(first_rows))
        numbers = rank_of_appearance[sorted_numbers]
    return numbers


def rows_by_number(numbers: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(numbers, kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:])))


def in_zone(reading: Reading, timezone: str) -> Reading:
    """With each moment that has no time zone read on the clocks of this one."""
    zone = dates.as_zone(timezone)
    keys = []
    for place, key in enumerate(reading.keys):
        if are_moments(key) and not isinstance(key, dates.Zoned):
            other_keys = reading.keys[:place] + reading.keys[place + 1 :]
            series = rows_by_number(group_numbers(other_keys, len(key)))
            key = daylight.in_utc(key, zone, series.values())
        keys.append(key)
    return reading._replace(keys=tuple(keys))


def aligned(given: Reading, observed: Reading, what: str) -> np.ndarray:
    """Sigmas or weights that have keys, in the observations' order."""
    used = ~np.isnan(observed.values)
    try:
        return _by_keys(observed, given, used, exact=len(observed.keys), pairs_repeats=True)
    except RunFailed as error:
        raise InvalidValue(f"The {what}s have other labels than the observations: {error}.") from None


def with_offset(observed: Reading, output: Reading, offset: Distance) -> Reading:
    """The output, with the offset added to the key along which each series runs."""
    output = _with_keys_in_order(observed, output)
    if not output.keys or output.is_loose or are_texts(output.keys[-1]):
        raise InvalidValue(
            "key_offset is added to the model's keys, but it gave none. "
            "Return (keys, values), or give the output a key_column."
        )
    return output._replace(keys=(*output.keys[:-1], shifted(output.keys[-1], offset)))


def matched(observed: Reading, output: Reading, used: np.ndarray, pairing: Pairing) -> np.ndarray:
    """A prediction for each row. One that is not `used` may get NaN."""
    has_spare_key = len(output.keys) > max(1, len(observed.keys))
    if has_spare_key or (output.is_wide and not pairing.groups):
        output = _own_column(output, pairing.name)
    if _can_be_matched_by_keys(observed, output):
        return _matched_by_keys(observed, _with_keys_in_order(observed, output), used, pairing)
    if pairing.in_period is not None and is_for_the_period(output, pairing.in_period):
        predicted = np.full(len(observed.values), np.nan, output.values.dtype)
        in_period = Reading(observed.values[pairing.in_period])
        predicted[pairing.in_period] = _matched_by_position(in_period, output, pairing.name)
        return predicted
    return _matched_by_position(observed, output, pairing.name)


def is_for_the_period(output: Reading, in_period: np.ndarray) -> bool:
    """Has it a value for each row of the period, and not for the whole table?"""
    return len(output.values) == in_period.sum() < len(in_period)


def _own_column(output: Reading, name: str) -> Reading:
    """The output's column of this name, or else its only column, or else all of it."""
    if named := output.column(name):
        return named
    if output.is_wide and len(output.values) > 1:
        column_names = output.keys[0]
        if (column_names == column_names[0]).all():
            return output.column(column_names[0]) or output
    return output


# By position


def _matched_by_position(observed: Reading, output: Reading, name: str) -> np.ndarray:
    if output.shape and observed.shape and output.shape != observed.shape:
        raise InvalidValue(f"The observations have the shape {observed.shape}, but the predictions {output.shape}.")
    if output.is_wide and not output.is_loose:
        columns = list(dict.fromkeys(output.keys[0].tolist()))
        if len(columns) > 1:
            return _row_by_row(observed, output, columns, name)
    if len(output.values) != len(observed.values):
        what = f"observations of {name}" if name else "observations"
        raise Mismatch(f"There are {len(observed.values)} {what} but {counted(len(output.values), 'prediction')}.")
    return output.values


def _row_by_row(observed: Reading, output: Reading, columns: list[str], name: str) -> np.ndarray:
    """Named columns against observations that have no names. Both must be the same grid, or the output one row."""
    rows = len(output.values) / len(columns)
    if rows != 1 and observed.shape != (rows, len(columns)):
        raise InvalidValue(f"The model's output has no {name}. It has {listing(columns)}.")
    if len(output.values) != len(observed.values):
        raise Mismatch(
            f"There are {len(observed.values)} observations but {counted(len(output.values), 'prediction')}."
        )
    return output.values.reshape(len(columns), -1).T.ravel()


# By keys


def _can_be_matched_by_keys(observed: Reading, output: Reading) -> bool:
    """Keys that nobody chose count only if they plainly name the other side's."""
    if not (observed.keys and output.keys):
        return False
    if output.is_loose and output.is_wide:
        return _header_names_any(output.keys[0], observed.keys[0])
    if observed.is_loose or output.is_loose:
        return _default_index_is_a_key(observed, output)
    return True


def _header_names_any(header: np.ndarray, keys: np.ndarray) -> bool:
    if not are_texts(keys):
        return False
    return any(same_label(label, header) is not None for label in np.unique(keys)[:_LABELS_SAMPLED])


def _default_index_is_a_key(observed: Reading, output: Reading) -> bool:
    """One side has the index 0, 1, 2 ..., which may only count its rows."""
    if len(observed.keys) > 1 or len(output.keys) > 1:
        return False
    (observed_keys,), (output_keys,) = observed.keys, output.keys
    if observed_keys.dtype.kind != output_keys.dtype.kind:
        return False
    if len(observed_keys) == len(output_keys):
        return np.array_equal(np.sort(observed_keys), np.sort(output_keys))
    return not observed.is_loose and bool(np.isin(observed_keys, output_keys).all())


def _with_keys_in_order(observed: Reading, output: Reading) -> Reading:
    """Where both sides give their keys the same names, the order of those keys does not matter."""
    if len(set(observed.names)) > 1 and sorted(observed.names) == sorted(output.names):
        return output._replace(keys=tuple(output.keys[output.names.index(name)] for name in observed.names))
    return output


def _matched_by_keys(observed: Reading, output: Reading, used: np.ndarray, pairing: Pairing) -> np.ndarray:
    groups = pairing.groups
    common = min(len(observed.keys), len(output.keys))
    # One side may name only the series, whose rows are then paired in their order.
    may_lack_keys = groups > 0 and (output.is_wide or common == groups)
    if len(observed.keys) != len(output.keys) and not may_lack_keys:
        raise InvalidValue(
            f"The observations have {counted(len(observed.keys), 'key')}, but the predictions {len(output.keys)}. "
            "Give both the same key columns."
        )
    if common <= groups:
        return _by_keys(observed, output, used, exact=common, pairs_repeats=True)
    last = common - 1
    if _are_labels(observed.keys[last], output.keys[last]):
        return _by_keys(observed, output, used, exact=common, pairs_repeats=False)
    return _by_keys(observed, output, used, exact=last, pairs_repeats=False, max_gap=pairing.max_gap)


def _are_labels(observed_keys: np.ndarray, output_keys: np.ndarray) -> bool:
    """Numbers are labels too where the output lists each of them among its own, as 101 among 101, 102 and MW3."""
    if are_texts(observed_keys):
        return True
    if are_numbers(observed_keys) and are_texts(output_keys):
        return set(map(label_of, observed_keys.tolist())) <= set(output_keys.tolist())
    return False


class _Group(NamedTuple):
    """The rows of each side that agree in the keys that must be equal."""

    observed_rows: np.ndarray
    output_rows: np.ndarray | None


def _by_keys(
    observed: Reading,
    output: Reading,
    used: np.ndarray,
    exact: int,
    pairs_repeats: bool,
    max_gap: Distance | None = None,
) -> np.ndarray:
    """The first `exact` keys must be equal. A further one that both have is interpolated.

    With `pairs_repeats`, rows that share their keys are paired in their order, if both sides have as many.
    """
    is_interpolated = min(len(observed.keys), len(output.keys)) > exact
    if is_interpolated:
        observed_keys, output_keys = observed.keys[exact], output.keys[exact]
        are_plain_numbers = max_gap is not None and not max_gap.is_duration and are_numbers(output_keys)
        if not are_plain_numbers:
            observed_keys, output_keys = _comparable(observed_keys, output_keys)
    if len(observed.keys) == len(output.keys) and all(map(np.array_equal, observed.keys, output.keys)):
        return output.values

    def label(row: int) -> str:
        return ", ".join(label_of(key[row]) for key in observed.keys[:exact])

    predicted = np.full(len(observed.values), np.nan, output.values.dtype)
    absent = []
    for rows, found in _groups(observed, output, exact):
        if found is None:
            if used[rows].any():
                absent.append(label(rows[0]))
        elif is_interpolated:
            predicted[rows] = interpolated(observed_keys[rows], output_keys[found], output.values[found], used[rows])
            if max_gap is not None:
                predicted[rows[_beyond_max_gap(observed_keys[rows], output_keys[found], max_gap, used[rows])]] = np.nan
        elif len(found) == 1 or (pairs_repeats and len(found) == len(rows)):
            predicted[rows] = output.values[found]
        elif used[rows].any():
            counts = f"{counted(len(found), 'prediction')} for {counted(len(rows), 'observation')}"
            raise RunFailed(f"a key is repeated: {label(rows[0])} has {counts}")
    if absent:
        raise RunFailed(f"there is no prediction for {listing(absent)}")
    return predicted


def _groups(observed: Reading, output: Reading, exact: int) -> list[_Group]:
    """Both sides' rows are numbered together, the observations' first, so that equal keys get equal numbers."""
    count = len(observed.values)
    codes = [np.concatenate(_coded(own, other)) for own, other in zip(observed.keys[:exact], output.keys)]
    numbers = group_numbers(codes, count + len(output.values))
    output_rows = rows_by_number(numbers[count:])
    return [_Group(rows, output_rows.get(number)) for number, rows in rows_by_number(numbers[:count]).items()]


def _coded(observed_keys: np.ndarray, output_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each key, the same on both sides."""
    if are_moments(observed_keys) or are_moments(output_keys):
        observed_keys, output_keys = _comparable(observed_keys, output_keys)
    observed_labels, label_of_row = np.unique(observed_keys, return_inverse=True)
    output_labels, output_codes = np.unique(output_keys, return_inverse=True)
    exact_codes = {label: code for code, label in enumerate(output_labels.tolist())}

    codes = []
    for place, label in enumerate(observed_labels.tolist()):
        code = exact_codes.get(label)
        if code is None:
            code = same_label(observed_labels[place], output_labels)
        if code is None:
            code = len(output_labels) + place  # which no row of the output has
        codes.append(code)
    return np.array(codes)[label_of_row], output_codes


def _comparable(observed_keys: np.ndarray, output_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both sides' keys as one kind. Numbers such as 20200131 become dates, so that the end of a month is no gap."""
    observed_dates, output_dates = _as_dates(observed_keys), _as_dates(output_keys)
    if observed_dates is not None and output_dates is not None:
        _require_zone_on_both_or_neither(observed_dates, output_dates)
        return np.asarray(observed_dates), np.asarray(output_dates)
    differ_in_kind = observed_keys.dtype.kind != output_keys.dtype.kind
    if differ_in_kind or (observed_dates is not None and _are_surely_dates(observed_keys, output_keys)):
        raise InvalidValue(
            f"The observations' keys are like {label_of(observed_keys[0])}, but the predictions' are like "
            f"{label_of(output_keys[-1])}. Write both as dates, or both as numbers in one unit."
        )
    return observed_keys, output_keys


def _as_dates(keys: np.ndarray) -> np.ndarray | None:
    if are_moments(keys):
        return keys
    return dates.from_digits(keys)


def _are_surely_dates(observed_keys: np.ndarray, output_keys: np.ndarray) -> bool:
    """Of numbers that spell dates, beside an output whose numbers do not. One or two may do so by chance."""
    is_long_enough = observed_keys.max() > _LEAST_DATE_IN_DIGITS and len(observed_keys) > 2
    return bool(is_long_enough and not np.isin(observed_keys, output_keys).all())


def _require_zone_on_both_or_neither(observed_dates: np.ndarray, output_dates: np.ndarray) -> None:
    if isinstance(observed_dates, dates.Zoned) == isinstance(output_dates, dates.Zoned):
        return
    with_zone, without = "observations'", "model's"
    if isinstance(output_dates, dates.Zoned):
        with_zone, without = without, with_zone
    raise InvalidValue(
        f"The {with_zone} times have a time zone, and the {without} have none. Say which they are in, "
        'with timezone = "UTC" or such as "Europe/Berlin" beside the observations.'
    )


# Interpolation


def interpolated(wanted: np.ndarray, keys: np.ndarray, values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The `values` at `keys`, interpolated linearly to the `wanted` keys. Those that are `used` must be covered."""
    if np.array_equal(wanted, keys):
        return values
    order = np.argsort(keys, kind="stable")
    was_in_order = not (order[1:] < order[:-1]).any()
    keys, values = keys[order], values[order]
    positions, targets = keys.astype(float), wanted.astype(float)

    # A solver prints a jump as two values at one time. Out of order, they are more likely two curves.
    jumps = positions[1:][(np.diff(positions) == 0) & (np.diff(values) != 0)]
    if len(jumps) and (not was_in_order or np.isin(targets[used], jumps).any()):
        raise InvalidValue(
            "The predictions have different values at one key. If the rows differ in something else too, such as "
            f'the site or the pressure, give several keys, key = ["pressure", "T"], or use `by`.{_of_split_times(keys)}'
        )

    low, high = _covered_range(positions, are_moments(wanted))
    is_covered = (targets >= low) & (targets <= high)
    uncovered = wanted[used & ~is_covered]
    if len(uncovered):
        raise RunFailed(
            f"the predictions cover {label_of(keys[0])} to {label_of(keys[-1])}, but not {label_of(uncovered[0])}"
        )
    return np.where(is_covered, np.interp(targets, positions, values), np.nan)


def _of_split_times(keys: np.ndarray) -> str:
    if are_moments(keys) and (keys == keys.astype("datetime64[D]")).all():
        return ' If the time of day has a column of its own, join the two: key_column = "Date + Time".'
    return ""


def _beyond_max_gap(wanted: np.ndarray, keys: np.ndarray, max_gap: Distance, used: np.ndarray) -> np.ndarray:
    """Which `wanted` keys lie inside a wider gap between the model's `keys`? None that is `used` may."""
    keys = np.unique(keys)
    if len(keys) < 2:
        return np.zeros(len(wanted), dtype=bool)
    positions, targets = keys.astype(float), wanted.astype(float)
    after = np.clip(np.searchsorted(positions, targets), 1, len(keys) - 1)
    low, high = positions[after - 1], positions[after]
    usual_step = np.median(np.diff(positions))
    rounding = _ROUNDING_OF_A_DATE if are_moments(wanted) else _SIX_DIGITS * np.abs(targets)
    slack = np.minimum(rounding, _SHARE_OF_THE_STEP * usual_step) + _ROUNDING_OF_A_SUM * usual_step
    is_inside = (targets > low + slack) & (targets < high - slack)
    is_beyond = is_inside & (high - low > max_gap.length + 2 * slack)
    if (is_beyond & used).any():
        row = np.argmax(is_beyond & used)
        raise RunFailed(
            f"{label_of(wanted[row])} lies between the predictions at {label_of(keys[after[row] - 1])} and "
            f"{label_of(keys[after[row]])}, which are more than the max_gap of {max_gap} apart"
        )
    return is_beyond


def _covered_range(positions: np.ndarray, are_dates: bool) -> tuple[float, float]:
    """From the first of these sorted keys to the last, and as far beyond as their rounding may explain."""
    ends = positions[[0, -1]]
    rounding = _SHARE_OF_THE_KEY * np.abs(ends)
    steps = rounding  # a single key has no step
    if len(positions) > 1:
        steps = np.abs(positions[[1, -2]] - ends)
    if are_dates:
        rounding = np.full(2, _ROUNDING_OF_A_DATE)
    slack = np.minimum(rounding, _SHARE_OF_THE_STEP * steps) + _ROUNDING_OF_A_SUM * steps
    return ends[0] - slack[0], ends[1] + slack[1]
