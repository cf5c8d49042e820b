"""Files as agencies, loggers and spreadsheets leave them."""

import numpy as np
import pytest
from table_reading import both_ways, observed, series

import stochopt as so

RDB = (
    "# US Geological Survey|#  149 00060  Discharge|#|agency_cd,site_no,datetime,149_00060,149_00060_cd|"
    "5s,15s,20d,14n,10s|USGS,01646500,2020-01-01,5120,A|USGS,01646500,2020-01-02,5330,A:e"
).replace(",", "\t")


@pytest.mark.parametrize(("column", "key"), [("149_00060", "datetime"), (4, 3), (4, None)])
def test_an_rdb_file(column, key):
    assert observed(RDB, column, key=key) == [5120, 5330]


@both_ways
def test_a_file_that_ends_in_the_middle_of_a_number_is_refused(read):
    text = "t,y,z|0,10.51,3|1,10.62,4|2,1"
    with pytest.raises(so.InvalidValue, match="line 4.*cut off"):
        read(text)
    assert read(text + "|") == read(text + ",") == [10.51, 10.62, 1]
    assert read(text, "t") == [0, 1, 2]


@pytest.mark.parametrize("text", ["t,y,note|0,1,wet|1,2,dry|2,3", "t,y,z|0,1,5|1,2|2,3"])
def test_a_short_last_row_is_whole_if_it_lacks_only_words_or_is_not_alone(text):
    assert observed(text) == [1, 2, 3]


def test_where_refuses_a_label_that_is_written_only_in_its_first_row():
    with pytest.raises(so.InvalidValue, match="line 3.*may belong to 'A'"):
        observed("well,t,y|A,0,1|,1,2|B,0,3|,1,4", where={"well": "A"})
    assert observed("t,y,flag|0,1,good|1,2,|2,3,good|3,4,bad", where={"flag": "good"}) == [1, 3]


def test_labels_that_are_one_number_stay_apart():
    wells = series("well,t,y|1.1,0,1|1.10,0,10|1.2,0,2", by="well", key="t")
    fit = so.calibrate(
        lambda x: {well: ([0.0], x[:1] * head) for well, head in (("1.1", 1), ("1.10", 10), ("1.2", 2))},
        [(0, 5)],
        wells,
        seed=1,
    )
    assert fit.x[0] == pytest.approx(1) and list(fit.series) == ["1.1", "1.10", "1.2"]


def test_one_label_that_is_spelt_in_two_ways_still_finds_its_prediction():
    loads = series("load,t,y|0.5,0,1|0.50,1,2|2,0,4", by="load", key="t")
    times = np.array([0.0, 1.0])
    fit = so.calibrate(lambda x: {load: (times, x[0] * load + times) for load in (0.5, 2)}, [(0, 5)], loads, seed=1)
    assert fit.x[0] == pytest.approx(2)


@both_ways
@pytest.mark.parametrize("text", ["t,y,|0,1,|1,2,|2,3", "t;y;flag|0;1;|1;2;|2;3"])
def test_a_last_row_that_lacks_only_an_empty_column_is_whole(read, text):
    assert read(text) == [1, 2, 3]


def test_a_last_observation_with_all_its_decimals_is_whole():
    assert observed("t,y,z|0,10.51,3|1,10.62,4|2,10.73") == [10.51, 10.62, 10.73]
    with pytest.raises(so.InvalidValue, match="cut off"):
        observed("t,y,z|0,10.51,3|1,10.62,4|2,10.7")


@both_ways
@pytest.mark.parametrize("row", ["250.u 2", "0.5 1.n", "0.5 2.2Meg", "0.5 3mV"])
def test_a_number_with_a_prefix_is_not_called_missing_or_no_data(read, row):
    with pytest.raises(so.InvalidValue, match="line 3.*plain numbers"):
        read(f"t y|0. 1|{row}|1.5 3", key="t")
