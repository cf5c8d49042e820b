"""Files from the PEST++ benchmarks, which are read where they lie."""

from pathlib import Path

import pytest
from stochopt_pest.control import read_control
from stochopt_pest.instructions import Instructions
from stochopt_pest.numerals import numeral
from stochopt_pest.templates import Template

import stochopt as so

DATA = Path(__file__).resolve().parents[3].parent / "shared" / "data" / "pest"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data/pest is absent")


def read(instructions, output):
    return Instructions((DATA / instructions).read_bytes(), instructions).read((DATA / output).read_bytes(), output)


@pytest.mark.parametrize(
    ("file", "dropped", "added"),
    [("out1.dat.ins", (), {"dummy_obs": 123456789.987654321}), ("out1dum.dat.ins", ("h01_03", "h01_07"), {})],
)
def test_every_kind_of_instruction(file, dropped, added):
    rows = map(str.split, (DATA / "out1.dat.obf").read_text().splitlines())
    expected = {name: float(value) for name, value in rows if name not in dropped}
    assert read(file, "out1_copy.dat") == pytest.approx(expected | added, abs=1e-5)


def test_the_true_heads_are_the_observed_ones():
    observed = {term.name: term.target for term in read_control(DATA / "pest.pst").terms}
    assert len(observed) == 20
    assert read("10par_xsec.hds.ins", "10par_xsec_truth.hds") == observed


def test_the_control_file():
    control = read_control(DATA / "pest.pst")
    assert [p.transform for p in control.parameters.values()] == ["fixed"] * 2 + ["log"] * 9
    assert {t.name: t.weight for t in control.terms if t.weight} == {"h01_04": 10, "h01_06": 10}
    assert control.inputs[1].model_file == "nested/really/deep/hk_Layer_1.ref"
    assert control.commands == ["mfnwt 10par_xsec.nam"]


def test_the_template_keeps_its_columns():
    data = (DATA / "hk_Layer_1.ref.tpl").read_bytes()
    template = Template(data, "hk")
    assert [field.width for field in template.fields] == [14, 14, 14, 6, 6, 14, 14, 14, 14, 14, 6]
    written = template.render({field.name: numeral(2.5, 6) for field in template.fields})
    assert written.split() == [b"2.5"] * 11
    assert len(written) == len(data.partition(b"\n")[2])


def test_the_absent_template_is_named():
    with pytest.raises(so.InvalidValue, match=r"pest.pst, line \d+: .*strt_Layer_1.ref.tpl does not exist"):
        so.Case.read(DATA / "pest.pst")
