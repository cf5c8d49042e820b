"""Local times on the days on which the clocks change."""

import datetime as dt
import zoneinfo
from pathlib import Path

import numpy as np
import pytest
from table_reading import series

import stochopt as so

BERLIN = "Europe/Berlin"


def logged(minutes):
    """Moments in UTC around the end of summer time, and what Berlin's clocks showed then."""
    start = dt.datetime(2020, 10, 24, 22, tzinfo=dt.UTC)
    moments = [start + dt.timedelta(minutes=passed) for passed in range(0, 360, minutes)]
    local = [moment.astimezone(zoneinfo.ZoneInfo(BERLIN)) for moment in moments]
    return [np.array([each.replace(tzinfo=None) for each in times], "datetime64[ms]") for times in (moments, local)]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("minutes", [10, 30, 60])
def test_the_hour_that_happens_twice_is_told_apart_by_the_order_of_the_rows(minutes, order):
    utc, local = logged(minutes)
    assert so.Series(np.ones(len(utc)), keys=local[::order], timezone=BERLIN).keys.tolist() == utc[::order].tolist()


def test_each_well_has_its_own_order():
    utc, local = logged(60)
    wells = so.Series(np.ones(12), keys=local.repeat(2), by=["A", "B"] * 6, timezone=BERLIN)
    assert wells.keys.tolist() == utc.repeat(2).tolist()


def test_replicates_are_not_taken_for_the_second_pass():
    found = series("t,y|2020-10-25 01:00,1|2020-10-25 01:00,1|2020-10-25 02:00,2|2020-10-25 02:00,2", key="t")
    assert len(set(so.Series(found.values, keys=found.keys, timezone=BERLIN).keys.tolist())) == 2


def test_a_time_that_the_clocks_skip_is_refused():
    text = "t,y|2020-03-29 01:30,1|2020-03-29 02:30,2"
    with pytest.raises(so.InvalidValue, match="line 3.*daylight saving"):
        series(text, key="t", timezone=BERLIN)
    assert np.diff(series(text, key="t", timezone="+01:00").keys.tolist())[0] == dt.timedelta(hours=1)


def test_a_day_whose_midnight_is_skipped_is_still_a_day():
    assert len(series("t,y|2018-11-03,1|2018-11-04,2", key="t", timezone="America/Sao_Paulo").keys) == 2


def test_an_empty_row_at_a_time_that_the_clocks_skip_is_no_error():
    Path("log.csv").write_text("t,y\n2020-03-29 01:30,1\n2020-03-29 02:30,NA\n2020-03-29 03:30,4\n")
    series = so.Series.read("log.csv", "y", key="t", timezone="Europe/Berlin")
    assert series.values[series.used].tolist() == [1, 4]
