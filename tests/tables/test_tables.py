"""Observation files as people save them."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SHARED, needs_shared

import stochopt as so

CLEAN = "time,flow\n0,0.5\n1,-12.25\n2,1500.0\n"
FLOWS = [0.5, -12.25, 1500]


def read(content, column="flow", **options):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return so.Series.read("data.csv", column, **options)


@pytest.mark.parametrize("column", ["flow", 2])
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Débit à 20 °C\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.upper(),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("flow\n", "flow\ns,m3/s\n"),
        CLEAN.replace("flow\n", "flow\n,-\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Gauge 7, 2020\nflow\nStation,12\n\n" + CLEAN,
        "# made by a logger\n# " + CLEAN.replace(",", " ") + "# end\n",
        CLEAN + "End of data\n",
        '"time","flow"\n"0","0,5"\n"1","-12,25"\n"2","1.500,0"\n',
        'time,flow\n0,.5\n1,-1.225E+01\n2,"1,500"\n',
        "time;flow\n0;0,5\n1;-12,25\n2;1\u00a0500\n",
    ],
)
def test_every_form_gives_the_clean_values(content, column):
    assert read(content, column).values.tolist() == FLOWS


def test_one_column_with_decimal_commas():
    assert read("flow\n0,5\n-12,25\n1500,0\n").values.tolist() == FLOWS


def test_missing_values_are_left_out_and_counted():
    series = read("t,flow\n0,\n1,NA\n2,nan\n3,-9999.0\n4,#N/A\n5,7\n6\n", missing=-9999)
    fit = so.calibrate(lambda x: np.repeat(x, 7), [(0, 9)], series, seed=1)
    assert (fit.x[0], fit.nobserved, fit.nmissing) == (pytest.approx(7), 1, 6)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("t;flow\n0;1,234\n1;2,500\n", {}, "line 2: 1,234 is ambiguous"),
        ("t;flow\n0;1.234\n1;950\n", {}, "line 2: 1.234 is ambiguous"),
        ("0,5\n1,5\n", {"column": 1}, "one number or two"),
        ("t,flow\n0,0,5\n1,1,5\n", {}, "line 2, has 3 cells"),
        ("t x flow\n0 1 2\n1 3\n2 3 4\n", {}, "line 3, has 2 cells"),
        ("t,flow\n0,1\n1,abc\n", {}, "line 3: 'abc' is not a number"),
        ("t,flow\n0,1\n1,1_0\n", {}, "'1_0' is not a number"),
        ("t,flow\n0,1\nTotal,1\n", {}, "line 3, is a summary"),
        ("flow,flow\n0,1\n", {}, "ambiguous which column"),
        (CLEAN, {"column": "flw"}, "Did you mean 'flow'"),
        (CLEAN, {"column": 3}, "no column 3"),
        (CLEAN, {"column": None}, "Say which"),
        ("t,flow\n01/02/2020,1\n01/03/2020,2\n", {"key": "t"}, "line 2.*day or the month.*date_format"),
        ("t,flow\n13/02/20,1\n", {"key": "t"}, "four-digit year"),
        ("t,flow,s\n0,1,1\n1,2,0\n", {"sigma_column": "s"}, "sigma at data.csv, line 3"),
        ("", {}, "no numbers"),
        (b"PK\x03\x04 not a workbook", {}, "not a readable .xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_a_message(content, options, words):
    with pytest.raises(ValueError, match=words):
        read(content, **options)


def test_options_settle_an_ambiguity():
    assert read("t;flow\n0;1,234\n", decimal=",").values.tolist() == [1.234]
    assert read("t;flow\n0;1,234\n", decimal=".").values.tolist() == [1234]
    assert read("t,flow\n01/02/20,1\n", key="t", date_format="%m/%d/%y").keys[0] == np.datetime64("2020-01-02")


@pytest.mark.parametrize(
    "dates",
    [
        ("2020-03-02", "2020-03-13 18:30"),
        ("2020/3/2", "2020-03-13T18:30:00"),
        ("2020-03-02 00:00Z", "2020-03-13T19:30:00+01:00"),
        ("02.03.2020", "13.03.2020 18:30:00"),
        ("3/2/2020", "3/13/2020 6:30 PM"),
        ("2-Mar-2020", "March 13, 2020 18:30"),
    ],
)
def test_dates(dates):
    keys = read(f"day;flow\n{dates[0]};1\n{dates[1]};2\n", key="day").keys
    assert keys.tolist() == [datetime.datetime(2020, 3, 2), datetime.datetime(2020, 3, 13, 18, 30)]


def test_a_workbook():
    book = openpyxl.Workbook()
    days = [datetime.datetime(2020, 1, day) for day in (1, 2, 3, 4)]
    for row in [["Gauge 7"], [], ["day", "flow"], *zip(days, [0.5, "-12,25", 1500, None])]:
        book.active.append([None, *row])
    book.create_sheet("notes").append(["nothing here"])
    book.save("data.xlsx")
    series = so.Series.read("data.xlsx", "flow", key="day")
    assert series.values[series.used].tolist() == FLOWS and series.keys.tolist() == days
    book["notes"].append([1])
    book.save("data.xlsx")
    with pytest.raises(ValueError, match="Say which with sheet"):
        so.Series.read("data.xlsx", "flow")


def test_a_file_past_the_limit_is_refused_unread():
    with open("huge.csv", "wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(ValueError, match="limit of 2048 MB"):
        so.Series.read("huge.csv", 1)


@needs_shared
def test_a_real_discharge_record():
    path = SHARED / "hydro" / "hymod_input.csv"
    series = so.Series.read(path, "Discharge[ls-1]", key="Date")
    assert np.array_equal(series.values, np.genfromtxt(path, delimiter=";")[1:, 3], equal_nan=True)
    assert np.array_equal(series.keys, np.arange("2012", "2017", dtype="datetime64[D]"))


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("  ", ".")]),
)
def test_nothing_is_misread_in_silence(values, marks):
    rows = "".join(f"{row}{marks[0]}{repr(value).replace('.', marks[1])}\n" for row, value in enumerate(values))
    try:
        assert read(f"t{marks[0]}flow\n{rows}").values.tolist() == values
    except so.InvalidValue as error:
        assert "ambiguous" in str(error)


@settings(max_examples=300)
@given(
    st.binary(max_size=80)
    | st.text('0123456789.,;:/-+eD* \t\n"|#tyNA\0', max_size=80).map(lambda text: "t,y\n" * (len(text) % 2) + text),
    st.sampled_from([{"column": 1}, {"column": "y"}, {"column": 2, "key": 1}, {"column": None}]),
)
def test_a_malformed_table_gives_a_result_or_our_error(content, options):
    try:
        assert read(content, **options).used.any()
    except so.StochoptError as error:
        assert str(error)
