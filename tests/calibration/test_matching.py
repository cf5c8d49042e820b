"""The arithmetic of pairing predictions with observations."""

import numpy as np
import pytest

import stochopt as so
from stochopt.calibration.matching import Pairing, group_numbers, interpolated, matched
from stochopt.tables.reading import Reading


def at(wanted, keys, values):
    wanted = np.array(wanted, dtype=float)
    return interpolated(wanted, np.array(keys, dtype=float), np.array(values), np.ones(len(wanted), bool)).tolist()


def test_groups_are_numbered_as_they_appear():
    assert group_numbers([np.array(list("bbaab")), np.array([2, 1, 1, 1, 2])], 5).tolist() == [0, 1, 2, 2, 0]


def test_interpolation_takes_keys_in_any_order_and_a_jump_in_order():
    assert at([0.5, 1.5], [2, 0, 1], [40, 0, 10]) == [5, 25]
    assert at([0.5, 1.5], [0, 1, 1, 2], [0, 10, 20, 40]) == [5, 30]
    with pytest.raises(so.InvalidValue, match="different values at one key"):
        at([1], [0, 1, 1, 2], [0, 10, 20, 40])


def test_a_last_key_may_fall_short_by_its_rounding_but_not_by_a_row():
    assert at([10 / 3], [0, 3.333], [0, 1]) == [1]
    with pytest.raises(so.RunFailed, match="cover 9998 to 9999, but not 10000"):
        at([10000], [9998, 9999], [0, 1])


def test_numbers_are_found_among_an_outputs_mixed_labels():
    observed = Reading(np.zeros(2), (np.array([102.0, 101.0]),))
    output = Reading(np.array([1.0, 2.0, 3.0]), (np.array(["101", "102", "MW3"]),))
    assert matched(observed, output, np.ones(2, bool), Pairing(name="head")).tolist() == [2, 1]


def test_dates_against_labels_are_refused_in_words():
    observed = Reading(np.zeros(1), (np.array(["2020-01-01"], "datetime64[ms]"),))
    with pytest.raises(so.InvalidValue, match="keys are like 2020-01-01, but the predictions' are like a"):
        matched(observed, Reading(np.zeros(1), (np.array(["a"]),)), np.ones(1, bool), Pairing(name="head"))
