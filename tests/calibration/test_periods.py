"""`period`, `key_offset` and `max_gap`, with numbers and with dates."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stochopt as so

HOURS = pd.date_range("2019-12-30", "2021-01-02", freq="6h")


def used(keys, **settings):
    return so.Series(np.ones(len(keys)), keys=keys, **settings).used


def prediction(series, keys, values):
    """What one run that returned these is matched to."""
    trial = so.Calibration({"a": (0, 1)}, series).add({"a": 0.5}, (keys, values))
    return trial.reason or trial.predictions.tolist()


@pytest.mark.parametrize(
    "ends",
    [
        ("2020-01-01", "2020-02-29"),
        ("2020", "2020"),
        ("2020-01", "2020-03"),
        ("2020-01-01 06:00", "2020-01-03T12:00"),
        ("2020-06-30", None),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_period_takes_the_rows_that_pandas_slices(ends, zone):
    frame = pd.Series(1.0, HOURS.tz_localize(zone))
    assert frame.index[so.Series(frame, period=ends, timezone=zone).used].equals(frame.loc[slice(*ends)].index)


@pytest.mark.parametrize(
    "ends",
    [
        (2020, 2020),
        (dt.date(2020, 1, 1), dt.date(2020, 12, 31)),
        (np.datetime64("2020"), np.datetime64("2020-12")),
        (pd.Timestamp("2020-01-01"), pd.Timestamp("2020-12-31 18:00")),
        ("1 Jan 2020", "31.12.2020"),
        [("2020-01", "2020-05"), ("2020-06", "2020-12")],
    ],
)
def test_the_ends_may_be_written_in_any_usual_way(ends):
    assert used(HOURS, period=ends).tolist() == (HOURS.year == 2020).tolist()


def test_numbers_that_spell_dates_take_either_kind_of_end():
    keys = [20200130, 20200131, 20200201]
    assert used(keys, period=("2020-01-31", "2020-02")).tolist() == used(keys, period=(20200131, np.inf)).tolist()
    assert used(keys, period=("2020-01-31", "2020-02")).tolist() == [False, True, True]


def test_an_end_allows_for_the_rounding_of_a_sum():
    assert used(np.arange(5) * 0.1, period=(0.1, 0.3)).tolist() == [False, True, True, True, False]


def test_the_warmup_counts_within_the_period_of_each_series():
    series = so.Series(np.ones(8), keys=[0, 1, 2, 3] * 2, by=list("aaaabbbb"), period=(1, 3), warmup=1)
    assert series.used.tolist() == [False, False, True, True] * 2


@pytest.mark.parametrize(
    ("keys", "settings", "cause"),
    [
        (None, {"period": (1, 2)}, "period needs keys"),
        (["a", "b", "c"], {"validation": ("a", "b")}, "they are labels"),
        ([1, 2, 3], {"period": (3, 1)}, "No observation lies in the period from 3 to 1"),
        ([1, 2, 3], {"period": ("2020", "2021")}, "The keys are numbers"),
        ([1, 2, 3], {"period": [1, 2, 3]}, "must be a pair"),
        ([1, 2, 3], {"validation": "2020"}, "must be a pair"),
        ([1, 2, 3], {"validation": [True, False]}, "2 flags for 3"),
        ([1, 2, 3], {"period": (1, 2), "validation": (3, 3)}, "None of the observations.*left to score"),
        ([1, 2, 3], {"max_gap": "2 days"}, "must be a number in their unit"),
        ([1, 2, 3], {"max_gap": -1}, "0 or more"),
        (HOURS[:3], {"period": (1, 2)}, "The keys are dates"),
        (HOURS[:3], {"period": ("01/02/2020", None)}, "ambiguous"),
        (HOURS[:3], {"period": ("2019-12-30T00:00Z", None)}, "has a time zone"),
        (HOURS[:3].tz_localize("UTC"), {"period": ("2019", "2020")}, "Say which it is in"),
        (HOURS[:3], {"key_offset": -1}, "needs a unit"),
        (HOURS[:3], {"key_offset": "1 month"}, "days or weeks"),
        ([20200130, 20200131, 20200201], {"key_offset": 1}, "needs a unit"),
    ],
)
def test_what_is_unclear_is_refused(keys, settings, cause):
    with pytest.raises(so.StochoptError, match=cause):
        so.Series([1, 2, 3], keys=keys, **settings)


@pytest.mark.parametrize("offset", ["-1 day", "-24h", "-1440 minutes", dt.timedelta(-1), np.timedelta64(-1, "D")])
def test_an_offset_is_added_to_the_models_dates(offset):
    days = pd.date_range("2020-01-31", periods=4)
    assert prediction(so.Series([0, 0], keys=days[:2], key_offset=offset), days, [5, 6, 7, 8]) == [6, 7]


def test_an_offset_needs_the_models_keys():
    with pytest.raises(so.InvalidValue, match="it gave none"):
        so.Calibration({"a": (0, 1)}, so.Series([0, 0], keys=[1, 2], key_offset=1)).add({"a": 0.5}, [5, 6])


@pytest.mark.parametrize(
    ("max_gap", "keys", "expected"),
    [
        (0, [0.1, 0.3, 1.0], [1, 3, 10]),
        (0, [0.15], "0.15 lies between the predictions at 0.1 and 0.2"),
        (0.1, [0.15, 0.25], [1.5, 2.5]),
        (0.6, [0.15, 0.5], "at 0.3 and 1, which are more than the max_gap of 0.6 apart"),
        (0.7, [0.5], [5]),
    ],
)
def test_a_run_fails_if_it_would_be_interpolated_over_more_than_max_gap(max_gap, keys, expected):
    found = prediction(
        so.Series(np.zeros(len(keys)), keys=keys, max_gap=max_gap), [0.1, 0.2, 0.1 * 3, 1], [1, 2, 3, 10]
    )
    assert expected in found if isinstance(expected, str) else found == pytest.approx(expected)


def test_a_gap_among_held_out_rows_fails_no_run():
    days = pd.date_range("2020-01-01", periods=6)
    series = so.Series(np.zeros(6), keys=days, max_gap="2 days", validation=("2020-01-03", None))
    assert prediction(series, days[[0, 2, 5]], [0, 2, 5]) == pytest.approx([0, 1, 2, np.nan, np.nan, 5], nan_ok=True)


def test_a_model_without_keys_may_give_the_whole_table_or_the_period():
    t = np.arange(10.0)

    def fitted(period, rows):
        series = so.Series(2 * t, keys=t, period=period)
        return so.calibrate(lambda x: x["a"] * t[rows], {"a": (0, 5)}, series, path="s.db", revise=True, seed=1)

    first = fitted((2, 6), slice(2, 7))
    assert first.x["a"] == pytest.approx(2) and first.nobserved == 5
    assert {trial.status for trial in fitted((3, 6), slice(None)).trials} == {"done"}
    later = fitted((4, 7), slice(4, 8))  # as many rows as before, but others
    assert later.x["a"] == pytest.approx(2) and later.trials[0].status == "superseded"


def test_numbers_that_spell_dates_are_fitted_as_those_dates():
    days = pd.date_range("2019-12-01", periods=100)
    values = 3 + np.cumsum(np.random.default_rng(0).normal(0, 0.1, 100))

    def fitted(keys):
        series = so.Series(values, keys=keys, sigma=0.3, autocorrelation=0.9, period=(201912, 20200229))
        fit = so.calibrate(lambda x: np.full(100, x[0]), [(0, 9)], series, seed=1)
        return fit.nobserved, fit.x[0], fit.stderr[0]

    assert fitted(days.strftime("%Y%m%d").astype(int)) == fitted(days) and fitted(days)[0] == 91


def test_the_warmup_is_the_earliest_dates():
    assert used(HOURS[3::-1], warmup=1).tolist() == [True, True, True, False]
    assert used([3, 2, 1], warmup=1).tolist() == [False, True, True]  # a sweep may go downwards


def test_predictions_take_the_offset_of_the_observations(cli):
    Path("m.py").write_text("def m(x):\n    return {'t': [0, 10], 'y': [0, 10 * x['a']]}\n")
    Path("y.csv").write_text("t,y\n1,4\n2,6.1\n3,8\n")
    Path("s.toml").write_text(
        """parameters = { a = [0, 5] }
        simulator = { model = { name = "python", function = "m.py:m" }, output = { column = "y" } }
        observations = { file = "y.csv", column = "y", key = "t", key_offset = -1 }
        predictions = [{ name = "p", key = "t", at = 4 }, { name = "q", key = "t", at = 4, key_offset = 0 }]"""
    )
    fit = so.Case.read("s.toml").run(seed=1, progress=False)
    found = json.loads(cli("predict", "s.toml", "--json")[1])["predictions"]
    assert [*found["p"]["value"], *found["q"]["value"]] == pytest.approx([5 * fit.x["a"], 4 * fit.x["a"]])
    assert fit.predict("y").keys == ["-1", "9"]
