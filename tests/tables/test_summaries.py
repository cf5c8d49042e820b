"""Rows that sum up a table."""

from pathlib import Path

import numpy as np
import pytest
from table_reading import observed, series, simulated

import stochopt as so
from stochopt.tables.summaries import last_summaries, summary_name

WELLS = "well,y|A,1|B,2|"


@pytest.mark.parametrize("keys", [{}, {"key": "well"}, {"by": "well"}])
@pytest.mark.parametrize(
    "name", ["Stdev", "Min", "Max", "Median", "Avg", "Subtotal", "Total", "MEAN:", "Std. Dev.", "Mean (n=2)"]
)
def test_a_last_row_that_is_named_like_a_summary_is_refused_unless_it_is_kept(name, keys):
    with pytest.raises(so.InvalidValue, match="line 4, is a summary.*keep_summaries = true"):
        observed(f"{WELLS}{name},2", **keys)
    assert observed(f"{WELLS}{name},2", keep_summaries=True, **keys) == [1, 2, 2]


@pytest.mark.parametrize(
    "text", [WELLS + "Median,1.5|SD,0.7|N,2", WELLS + "----,----|Max,2|Made by the county", "x,well,y|,A,1|,B,2|,Avg,3"]
)
def test_what_stands_around_a_summary_does_not_hide_it(text):
    with pytest.raises(so.InvalidValue, match="is a summary"):
        observed(text)


@pytest.mark.parametrize("text", ["who,y|Max,1|Ann,2|Bo,3", "side,y|S,1|SE,2|N,3", "moment,y|min,1|median,2|max,3"])
def test_a_label_may_be_any_text(text):
    assert series(text, key=1).values.tolist() == observed(text) == [1, 2, 3]


def test_a_summary_that_where_leaves_out_or_asks_for_does_no_harm():
    assert observed(WELLS + "Max,2", where={"well": ["A", "B"]}) == [1, 2]
    assert observed(WELLS + "Max,2", where={"well": "Max"}) == [2]


def test_a_programs_summaries_are_outputs_like_any_other():
    assert simulated(WELLS + "Max,2", key="well") == [1, 2, 2]


def test_the_setting_in_a_study_file(cli):
    Path("data.csv").write_text("who,y\nAnn,1\nMax,1\n")
    study = '[parameters]\na = [0, 1]\n[observations]\nfile = "data.csv"\ncolumn = "y"\n'
    for setting, status in (("", 2), ('keep_summaries = "yes"', 2), ("keep_summaries = true", 0)):
        Path("study.toml").write_text(study + setting)
        assert cli("check", "study.toml")[0] == status


def test_a_rows_name_is_its_first_cell_that_holds_anything():
    assert summary_name(["", "NA", "Sub-total", "3"]) == "Sub-total"
    assert summary_name(["Total nitrogen", "3"]) is None


def test_only_an_unbroken_run_of_summaries_ends_a_table():
    assert last_summaries([2, 3, 4, 7, 8], {3: "Max", 7: "Min", 8: "SD"}) == {7: "Min", 8: "SD"}


@pytest.mark.parametrize("name", ["Summe", "Mittelwert", "Total général", "Итого", "合計", "Σ", "Mean ± SD"])
def test_a_summary_in_another_language(name):
    with pytest.raises(so.InvalidValue, match="line 4, is a summary"):
        observed(f"{WELLS}{name},3")


@pytest.mark.parametrize(
    "text",
    [
        WELLS + "A Total,1",
        WELLS + "B Ergebnis,2|C,3",
        WELLS + "Total B,2|C,3",
        "plot,y|7,1|7,2|7 Total,3|8,4",
        "t,well,y|0,B,1|1,B,2|,B Average,1.5|0,C,3",
    ],
)
def test_a_groups_subtotal_is_refused_wherever_it_stands(text):
    with pytest.raises(so.InvalidValue, match="line 4, is a summary"):
        observed(text)
    assert len(observed(text, keep_summaries=True)) == text.count("|")


def test_a_total_of_something_that_is_no_group_is_a_label():
    assert observed("what,y|Nitrate,1|Total nitrogen,2|Phosphorus total,5") == [1, 2, 5]
    assert observed(WELLS + "B Total,2", where={"well": "B"}) == [2]


@pytest.mark.parametrize(
    ("keys", "settings", "is_warned_of"),
    [
        ("11.2019 12.2019 01.2020", {}, True),
        ("11.2019 12.2019 01.2020", {"date_format": "%m.%Y"}, False),
        ("1.2 2.2 3.2", {}, False),
        ("1.2019 1.2020 1.2021", {}, False),
    ],
)
def test_months_that_were_read_as_numbers_are_warned_of(keys, settings, is_warned_of):
    monthly = series("month,y|" + "|".join(f"{key},1" for key in keys.split()), key="month", **settings)
    fit = so.calibrate(lambda x: np.repeat(x, 3), [(0, 9)], monthly, budget=1)
    assert any("look like months" in warning for warning in fit.warnings) == is_warned_of


@pytest.mark.parametrize(("last", "is_warned_of"), [(7.5, True), (7.4, False)])
def test_a_last_value_that_is_the_sum_of_the_others_is_warned_of_under_any_name(last, is_warned_of):
    fit = so.calibrate(lambda x: np.repeat(x, 4), [(0, 9)], series(f"{WELLS}C,4.5|Yhteensä,{last}"), budget=1)
    assert any("sum of all the others" in warning for warning in fit.warnings) == is_warned_of


@pytest.mark.parametrize("key", [None, 1])
@pytest.mark.parametrize("text", ["load,y|idle,1|half,2|max,4", "corner,y|typ,1|min,2|max,4", "who,y|Al,1|Bo,2|Max,4"])
def test_an_extreme_that_repeats_no_number_is_data(text, key):
    assert observed(text, key=key) == [1, 2, 4]


@pytest.mark.parametrize("rows", ["A,1.26|B,2.44|Max,2.4", "A,1|B,2|Min,1.3", "A,1|B,2|Max,", "A,1|B,2e1|Max,20"])
def test_rounding_does_not_hide_an_extreme(rows):
    with pytest.raises(so.InvalidValue, match="line 4, is a summary"):
        observed("well,y|" + rows)


def test_total_is_a_label_where_it_recurs_as_a_key():
    text = "fraction,t,y|Dissolved,0,1|Total,0,2|Dissolved,1,4|Total,1,5"
    assert observed(text, key="t", where={"fraction": "Total"}) == [2, 5]
    assert sorted(observed(text, key="t", by="fraction")) == [1, 2, 4, 5]
