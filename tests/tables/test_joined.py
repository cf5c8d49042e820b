"""A date and its time of day in columns of their own."""

import datetime as dt
import tomllib
from pathlib import Path

import numpy as np
import pytest
from table_reading import as_bytes, series

import stochopt as so
from stochopt.simulator.outputs import Output

MOMENTS = [dt.datetime(2020, 6, 13, 23), dt.datetime(2020, 6, 14, 1)]
LOGGED = "Date,Time,y|2020-06-13,23:00,1|2020-06-14,01:00,3"
REPORT = """  ----------------------------------
                      Flow  Velocity
  Date       Time      LPS     m/sec
  ----------------------------------
  06/13/2020 23:00:00  1.0       0.2
  06/14/2020 01:00:00  3.0       0.4"""


@pytest.mark.parametrize(
    ("text", "column", "key", "date_format"),
    [
        (LOGGED, "y", "date + time", None),
        ("Logger 7|Zeit;Datum;y|23:00;13.06.2020;1|01:00;14.06.2020;3", 3, "Datum + Zeit", None),
        ("W1 06/13/2020 11:00 PM 1|W1 06/14/2020 01:00 AM 3", 5, "2 + 3 + 4", None),
        ("YY MM DD hh y|2020 06 13 23 1|2020 06 14 01 3", "y", "YY + MM + DD + hh", "%Y %m %d %H"),
        ("Date + Time,y|2020-06-13 23:00,1|2020-06-14 01:00,3", "y", "Date + Time", None),
        (REPORT, "LPS", "Date + Time", None),
    ],
)
def test_the_columns_are_one_key_in_observations_and_in_outputs(text, column, key, date_format, caplog):
    found = series(text, column, key=key, date_format=date_format)
    assert found.keys.tolist() == MOMENTS and found.values.tolist() == [1, 3] and not caplog.text
    output = Output({"column": column, "key_column": key, "date_format": date_format}).parse(as_bytes(text), "out")
    assert output.keys[0].tolist() == MOMENTS and output.values.tolist() == [1, 3]


def test_in_a_workbook():
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("Date", "Time", "y"), *((moment.date(), moment.time(), 1) for moment in MOMENTS)]:
        book.active.append(row)
    book.save("data.xlsx")
    assert so.Series.read("data.xlsx", "y", key="Date + Time").keys.tolist() == MOMENTS


def test_an_output_needs_no_column_if_one_is_left():
    assert Output({"key_column": "Date + Time"}).parse(as_bytes(LOGGED), "out").values.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("text", "key", "cause"),
    [
        (LOGGED, "Date + Hour", "Unknown column.*Hour"),
        (LOGGED, "1 + 4", "no column 4"),
        (LOGGED + "|2020-06-15,,4", "Date + Time", "line 4.*empty"),
        ("year,day,y|2020,165,1|2020,166,3", "year + day", "line 2.*date_format"),
    ],
)
def test_a_key_that_cannot_be_joined_is_refused(text, key, cause):
    with pytest.raises(so.InvalidValue, match=cause):
        series(text, key=key)


def test_a_key_that_leaves_out_the_times_is_warned_of(caplog):
    series(LOGGED, key="Date")
    assert 'key = "Date + Time"' in caplog.text


def test_an_output_whose_key_leaves_out_the_times_says_how_to_join_them():
    days = np.array(["2020-06-13", "2020-06-13", "2020-06-14"], "datetime64[D]")
    with pytest.raises(so.InvalidValue, match=r"Date \+ Time"):
        so.calibrate(lambda x: (days, x[0] + np.arange(3)), [(0, 1)], so.Series([1], keys=days[:1]))


def test_the_format_of_the_dates_is_not_held_against_a_key_of_times():
    found = series("d,t,y|01/02/2020,00:30,1|01/02/2020,01:00,2", key=["d", "t"], date_format="%d/%m/%Y")
    assert found.keys.tolist() == [1800, 3600]


@pytest.mark.parametrize("more", ["", "|2020-06-14,02:00,4"])
def test_init_joins_them(cli, more):
    Path("data.csv").write_bytes(as_bytes(LOGGED + more))
    assert cli("init", "--observations", "data.csv")[0] == 0
    guess = tomllib.loads(Path("study.toml").read_text())["observations"]
    assert guess == {"file": "data.csv", "column": "y", "key": "Date + Time"}


@pytest.mark.parametrize(
    ("cells", "date_format", "moment"),
    [
        ("2020 165,130", "%Y %j %H%M", "2020-06-13T01:30"),
        ("2020 165,15", "%Y %j %H%M", "2020-06-13T00:15"),
        ("2020 165,0", "%Y %j %H%M", "2020-06-13T00:00"),
        ("1122020,12005", "%d%m%Y %H%M%S", "2020-12-01T01:20:05"),
        ("2020-06-13 00:00:00,06:30", None, "2020-06-13T06:30"),
        ("2020-06-13 00:00,+02:00", None, "2020-06-12T22:00"),
    ],
)
def test_dates_and_times_that_a_logger_or_a_spreadsheet_has_reshaped(cells, date_format, moment):
    assert series(f"Date,Time,y|{cells},1", key="Date + Time", date_format=date_format).keys == np.datetime64(moment)
