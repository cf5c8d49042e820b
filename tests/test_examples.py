"""The examples, on the real programs. Each one's measurements were made from the truth that its study file states."""

import json
import shutil

import pytest
from support import ROOT, needs_calculix, needs_modflow, needs_ngspice


@pytest.mark.parametrize(
    ("name", "truth", "predicted"),
    [
        pytest.param("modflow", {"sand": 25, "silt": 6, "storage": 4e-4}, [26.3438, 26.3334], marks=needs_modflow),
        pytest.param("calculix", {"E": 205000, "rho": 7.85e-9}, None, marks=needs_calculix),
        pytest.param("amplifier", {"beta": 180, "Cbc": 6e-12}, [46.3502, 33.2226], marks=needs_ngspice),
    ],
)
def test_the_intervals_hold_the_truth(name, truth, predicted, cli):
    shutil.copytree(ROOT / "docs" / "examples" / name, name)
    status, out, said = cli("run", f"{name}/study.toml", "--json")
    assert status == 0, said
    fit = json.loads(out)
    assert fit["converged"] and fit["nfailed"] == 0 and fit["warnings"] == []
    for parameter, (low, high) in fit["intervals"].items():
        assert low < truth[parameter] < high < 1.1 * low
    if predicted:
        (found,) = json.loads(cli("predict", f"{name}/study.toml", "--json")[1])["predictions"].values()
        assert all(low < true < high for low, true, high in zip(found["low"], predicted, found["high"]))
    assert cli("report", f"{name}/study.toml", "report.html")[0] == 0
