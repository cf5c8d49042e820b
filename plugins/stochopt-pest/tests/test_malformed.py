"""Damaged files give a result or one of stochopt's errors, and nothing else."""

import math
import re

import pytest
from cases import CONTROL, INSTRUCTIONS, TEMPLATE, write_case
from hypothesis import given
from hypothesis import strategies as st
from stochopt_pest.instructions import Instructions
from stochopt_pest.templates import Template

import stochopt as so

SCRAPS = """
    ~ ! & * ++ ( ) [ ] : = # " ' , ; \\ / .. . - 0 -1 1e308 -1e308 1e-320 1e999 nan 99999999999999999999
    l1 w t9 dum size rate twin base y0 tied log fixed log(rate) external sep é {{x}}
"""
scraps = st.sampled_from([b"", b"\n", b"\r", b"\0", b"\xff\xfe", b"9" * 5000, *SCRAPS.encode().split()])
PRIOR = "* prior information\np1 1.0 * log(rate) - 2 * size\n& = 0.5 2.0 hunch\n++lambdas(1,2)\n"
PARAMETERS = """parnme,partrans,parval1,parlbnd,parubnd,scale,offset,partied
size,none,1,0,10,2,1,\nrate,log,1,.1,9,1,0,\ntwin,tied,.5,0,1,1,0,rate\nbase,fixed,.25,0,1,1,0,\n"""
VERSION_2 = (
    "pcf version=2\n* control data keyword\npestmode estimation\nntplfle 1\n"
    "* parameter data external\npar.csv sep , missing_values NA\n" + CONTROL[CONTROL.index("* observation g") :]
)
REGULARISED = (
    CONTROL.replace("estimation", "regularisation").replace("1.0 level", "1.0 regul", 1)
    + "* regularisation\n1.0 1.05 0.1\n1.0 1e-10 1e10\n1.3 0.01 1\n"
)
RICH = "pif ~\n~a~ ~b~ !x! w t9\n& [y]10:12 (z)14:15\nl2 !dum! ~,~ !v! ~;~\n"
OUTPUT = "title\na b 1.5  2.5 3D1\n\ntext,4;\n"


@st.composite
def damaged(draw, text):
    """A good file with a few words replaced, cut or added, which reaches deeper than noise does."""
    words = re.split(rb"([\s,])", text.encode())
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(words))))
        words[start : start + draw(st.sampled_from([1, 1, 1, 0, 9]))] = [draw(scraps | st.binary(max_size=4))]
    return b"".join(words)


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("case.pst", CONTROL.replace("4 6 1 0 1", "4 6 1 1 1") + PRIOR),
        ("case.pst", VERSION_2),
        ("case.pst", REGULARISED),
        ("par.csv", PARAMETERS),
        ("model.tpl", TEMPLATE),
        ("model.ins", INSTRUCTIONS),
    ],
    ids=["version 1", "version 2", "regularised", "table", "template", "instructions"],
)
@given(data=st.data())
def test_a_damaged_case(tmp_path, file, text, data):
    pst = write_case(tmp_path)
    pst.write_text(VERSION_2)
    (tmp_path / "par.csv").write_text(PARAMETERS)
    (tmp_path / file).write_bytes(data.draw(damaged(text)))
    try:
        case = so.Case.read(pst)
    except so.StochoptError as error:
        assert re.search(r", line \d+: |^case.pst has no ", str(error))
    else:
        assert set(case.settings["x0"]) == set(case.space)


@given(damaged(RICH) | st.just(RICH.encode()), damaged(OUTPUT) | st.binary(max_size=40))
def test_damaged_instructions_and_outputs(instructions, output):
    try:
        values = Instructions(instructions, "a.ins").read(output, "a.out")
    except so.StochoptError as error:
        assert "a.ins, line " in str(error)
    else:
        assert all(map(math.isfinite, values.values()))


@given(st.lists(scraps | st.just(b"~")).map(b"".join))
def test_any_template_keeps_its_length(body):
    try:
        template = Template(b"ptf ~\n" + body, "a.tpl")
    except so.StochoptError as error:
        assert "a.tpl, line " in str(error)
    else:
        assert len(template.render({field.name: "1." for field in template.fields})) == len(body)


def test_the_undamaged_files_are_good(pst):
    assert Instructions(RICH.encode(), "").read(OUTPUT.encode(), "") == {"x": 1.5, "y": 2.5, "z": 30, "v": 4}
    (pst.parent / "par.csv").write_text(PARAMETERS)
    for text in (VERSION_2, REGULARISED, CONTROL.replace("4 6 1 0 1", "4 6 1 1 1") + PRIOR):
        pst.write_text(text)
        assert list(so.Case.read(pst).space) == ["size", "rate"]
