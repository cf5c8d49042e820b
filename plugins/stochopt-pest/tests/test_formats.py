"""Numerals, templates and instructions."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from stochopt_pest.instructions import Instructions
from stochopt_pest.numerals import numeral
from stochopt_pest.templates import Template

import stochopt as so


def read(instructions, output):
    return Instructions(b"pif ~\n" + instructions, "a.ins").read(output, "a.out")


@pytest.mark.parametrize(
    ("value", "width", "point", "text"),
    [
        (0.1, 30, True, "0.1"),
        (-0.0, 3, True, "0.0"),
        (12345.67, 8, True, "12345.67"),
        (12345.67, 6, True, "12346."),
        (12345.67, 5, True, "1.2e4"),
        (12345.67, 5, False, "12346"),
        (12345.67, 3, True, None),
        (12345.67, 3, False, "1e4"),
        (3.0, 9, False, "3"),
        (-1 / 3, 6, True, "-.3333"),
        (1.2345e-10, 7, True, ".123e-9"),
        (9.9999, 4, True, "10.0"),
        (1e-300, 6, True, None),
        (float("inf"), 20, True, None),
    ],
)
def test_numerals(value, width, point, text):
    assert numeral(value, width, point) == text


@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.sampled_from([9, 10, 13, 20, 24, 40]), st.booleans())
def test_a_numeral_fits_and_is_no_worse_than_the_usual_format(value, width, point):
    text = numeral(value, width, point)
    assert len(text) <= width
    assert "." in text or not point
    assert float(text) == pytest.approx(value, rel=0.51 * 10.0 ** (8 - width), abs=0)


def test_a_template_is_written_back_byte_for_byte():
    template = Template(b"JTF #\r\n\xb0C {{x}}\r\n# A  ##b#|\n\x85end", "a.tpl")
    assert template.render({"a": "1.5", "b": "2."}) == b"\xb0C {{x}}\r\n   1.5 2.|\n\x85end"


def test_a_value_too_wide_names_its_parameter():
    (field,) = Template(b"ptf ~\n\n~k~", "a.tpl").fields
    with pytest.raises(so.InvalidValue, match=r"a.tpl, line 3: k = 12345.0 does not fit its field of 3"):
        field.digits(12345.0, True)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "line 1: expected a header"),
        (b"ptf a", "line 1: 'a' cannot be the delimiter"),
        (b"ptf ~\n~a~ ~b\n~", "line 2: .* is not closed"),
        (b"ptf ~\n\n~  ~", "line 3: a field holds no"),
    ],
)
def test_bad_templates(data, message):
    with pytest.raises(so.InvalidValue, match=f"a.tpl, {message}"):
        Template(data, "a.tpl")


@pytest.mark.parametrize(
    ("instructions", "output", "values"),
    [
        (b"l1 !a! !b! !c!", b"2.5D+03,\t0.25-101 , -.5", [2500, 2.5e-102, -0.5]),
        (b"l1 !a! !b! !c!", b"1.0+1 -2.5-02 3.+0", [10, -0.025, 3]),
        (b"l1 w !a!", b"  1 2", [1]),
        (b"l1 w w !a!", b"x 1 2", [2]),
        (b"l1 t3 !a!", b"12345", [45]),
        (b"l1 !dum! !DUM! !a!", b"text **** 3", [3]),
        (b"~x~ ~y~ !a!", b"x 1\ny x 2\nx y 3", [3]),
        (b"~x~\n& ~y~\n& !a!", b"x 1\r\nx y 3\r\n", [3]),
        (b"~x~ !a!\n~x~ !b!", b"x 1 x 2\nX 3\nx 4", [1, 4]),
        (b"l1 !a! ~-~ !b! ~m~", b"-11.5-22.5m", [-11.5, 22.5]),
        (b"l1 [a]1:6 [ B ]7:12", b"-11.50-22.50", [-11.5, -22.5]),
        (b"l1 (a)5:6 (b)9:20", b"1 234.5    6e1,7", [234.5, 60]),
        (b"~ a! ~!a!", b" a! 7", [7]),
        (b"~\xb0C~ [a]4:4", b"\x85\x0c\n\xb0C 5", [5]),
    ],
)
def test_instructions(instructions, output, values):
    assert list(read(instructions, output).values()) == values


@pytest.mark.parametrize(
    ("instructions", "output", "message"),
    [
        (b"l2 !a!", b"\n******", r"line 2: a is '\*+', not a finite number"),
        (b"l1 !a!", b"NaN", "line 1: a is 'NaN'"),
        (b"l1 !a!", b"1e999", "line 1: a is '1e999'"),
        (b"l1 !a!", b"2020-01", "line 1: a is '2020-01'"),
        (b"l1 !a!", b"1_0", "line 1: a is '1_0'"),
        (b"l1 !a! !b!", b"1 ", "line 1: the line ends before b"),
        (b"l1 [a]5:9", b"1", "line 1: a is ''"),
        (b"l1 (a)1:2", b"  3", "line 1: a is missing from columns 1 to 2"),
        (b"~x~ !a! ~y~", b"x 1\nx 2 y", "line 1: there is no 'y'"),
        (b"~x~ !a!", b"", "line 1: no line from here on holds 'x'"),
        (b"l1 !a! t1", b"123", "line 1: 't1' goes back"),
        (b"l1 w", b"123", "line 1: there is no blank"),
    ],
)
def test_a_bad_output_is_a_failed_run(instructions, output, message):
    with pytest.raises(so.RunFailed, match=rf"a.out, {message}.*\(a.ins, line 2\)"):
        read(instructions, output)


@pytest.mark.parametrize(
    "line", [b"!a!", b"& !a!", b"l0", b"l1 [a]5:2", b"l1 [a]", b"l1 !a", b"l1 ! !", b"~x", b"~~", b"l1 x"]
)
def test_bad_instructions(line):
    with pytest.raises(so.InvalidValue, match="a.ins, line 2: "):
        read(line, b"")
