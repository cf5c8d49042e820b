"""Rows that begin with #."""

import pytest
from table_reading import both_ways, observed

import stochopt as so


@both_ways
@pytest.mark.parametrize("key", [None, 1])
@pytest.mark.parametrize(
    "text",
    [
        "t,y|1,2|# 2,3|3,4",
        "t;y|0,5;2|#1,5;3|2,5;4",
        "t y|0.5 2|#1.5 3|2.5 4",
        "day,y|2020-01-01,2|#2020-01-02,3|2020-01-03,4",
        "well,y|A,2|#B,3|C,4",
        "well,y|# A,1|B,2|C,4|## 101,3",
    ],
)
def test_a_row_that_is_commented_out_is_not_data(read, text, key):
    assert read(text, key=key) == [2, 4]


@pytest.mark.parametrize("text", ["run,y|#1,2|#2,3|blank,4", "run,y|# 1,2|# 2,3|# 3,4", "hue,y|#A0F,2|#B0F,3|#C0F,4"])
def test_a_label_may_begin_with_a_number_sign(text):
    assert observed(text) == observed(text.replace(",", ";")) == [2, 3, 4]


@pytest.mark.parametrize("text", ["t,y|1,2|#2,3|3,4", "well,y|A,2|# 101,3|C,4"])
def test_what_may_be_either_is_refused(text):
    with pytest.raises(so.InvalidValue, match="line 3.*a label or a comment"):
        observed(text)
