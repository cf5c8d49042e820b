"""The examples, on the real programs. Each one's measurements were made from the truth that its study file states."""

import json
import re
import runpy
import shutil
import subprocess

import numpy as np
import pytest
from support import ROOT, SHARED, needs_calculix, needs_modflow, needs_ngspice, needs_shared


@pytest.mark.parametrize(
    ("name", "truth", "predicted"),
    [
        pytest.param(
            "modflow",
            {"sand": 25, "silt": 6, "storage": 4e-4},
            [26.3438, 26.3334],
            marks=[needs_modflow, pytest.mark.long],
        ),
        pytest.param("calculix", {"E": 205000, "rho": 7.85e-9}, None, marks=[needs_calculix, pytest.mark.long]),
        pytest.param(
            "amplifier", {"beta": 180, "Cbc": 6e-12}, [46.3502, 33.2226], marks=[needs_ngspice, pytest.mark.long]
        ),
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


@pytest.mark.long
@needs_modflow
def test_an_aquifers_field_is_fitted_and_mapped(cli, opened, tmp_path):
    folder = shutil.copytree(ROOT / "docs" / "examples" / "aquifer", tmp_path / "aquifer")
    status, out, said = cli("run", folder / "study.toml", "--json", "--budget", 150)
    assert status == 0, said
    fit, truth = json.loads(out), np.loadtxt(folder / "truth.csv", skiprows=1)
    assert fit["nfailed"] == 0 and fit["rmse"] < 0.2 and fit["chi_square"] < 5  # sigma is 0.1
    assert fit["validation"]["held out"]["held"] > 0.8
    low, high = np.array(fit["intervals"]["K"])
    assert np.mean((low < truth) & (truth < high)) > 0.85
    assert fit["intervals"]["recharge"][0] < 4e-4 < fit["intervals"]["recharge"][1]
    (farm,) = json.loads(cli("predict", folder / "study.toml", "--json")[1])["predictions"].values()
    assert np.ravel(farm["low"])[0] < 34.126 < np.ravel(farm["high"])[0] < np.ravel(farm["low"])[0] + 2.5

    assert cli("report", folder / "study.toml", "report.html")[0] == 0
    page = opened("report.html")
    box, read_off = page.locator(".map img").first.bounding_box(), []
    assert box["width"] == pytest.approx(box["height"], abs=1)
    cells = np.arange(0, 900, 17)  # MODFLOW counts them row by row from the north-west, as the map must lie
    for row, column in zip(*np.divmod(cells, 30)):
        page.mouse.move(box["x"] + (column + 0.5) / 30 * box["width"], box["y"] + (row + 0.5) / 30 * box["height"])
        read_off.append(float(page.locator(".map .readout").text_content().split()[0]))
    assert np.std(np.log(read_off / truth[cells])) < 0.85 * np.std(np.log(truth[cells]))


def ravens_own_figures(folder, x):
    """NSE and KGE of the two periods, from Raven's diagnostics. It pairs the days with the gauge's by itself."""
    flows = [line.split(",")[1] for line in (folder / "gauge.csv").read_text().splitlines()[1:]]
    cubic_metres = ["-1.2345" if flow == "nan" else f"{float(flow) / 1000!r}" for flow in flows]  # its mark for none
    gauge = [":ObservationData HYDROGRAPH 1 m3/s", f"2012-01-01 00:00:00 1.0 {len(flows)}", *cubic_metres]
    with (folder / "creek.rvt").open("a") as file:
        file.write("\n".join([*gauge, ":EndObservationData", ""]))
    with (folder / "creek.rvi").open("a") as file:
        file.write(":EvaluationMetrics NASH_SUTCLIFFE KLING_GUPTA\n")
        file.write(
            ":EvaluationPeriod series 2013-01-01 2014-12-31\n:EvaluationPeriod validation 2015-01-01 2016-12-31\n"
        )
    parameters = (folder / "creek.rvp.tpl").read_text()
    (folder / "creek.rvp").write_text(re.sub(r"{{(\w+)}}", lambda name: repr(x[name[1]]), parameters))
    subprocess.run(["raven", "creek"], cwd=folder, check=True, capture_output=True)
    rows = [line.split(",") for line in (folder / "Diagnostics.csv").read_text().splitlines()[1:3]]
    return [[float(cell) for cell in row[2:4]] for row in rows]


def use_real_records(folder):
    table = np.genfromtxt(SHARED / "hydro" / "hymod_input.csv", delimiter=";", skip_header=1)
    records = runpy.run_path(str(folder / "make_records.py"))
    (folder / "creek.rvt").write_text(records["weather_file"](table[:, 1], table[:, 2]))
    rows = [f"{day},{flow}\n" for day, flow in zip(records["DAYS"], table[:, 3])]
    (folder / "gauge.csv").write_text("".join(["date,flow\n", *rows]))


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("raven"), reason="Raven is not installed")
@pytest.mark.parametrize("is_real", [False, pytest.param(True, marks=needs_shared)])
def test_a_catchment_is_validated_with_the_figures_that_raven_gives(is_real, cli, tmp_path):
    folder = shutil.copytree(ROOT / "docs" / "examples" / "raven", tmp_path / "creek")
    if is_real:
        use_real_records(folder)
    # With several workers, the order in which runs end would steer the search.
    fit = json.loads(cli("run", folder / "study.toml", "--json", "--budget", 80, "--workers", 1)[1])
    ours = [[fit[rows]["flow"][name] for name in ("nse", "kge")] for rows in ("series", "validation")]
    # Raven draws the line between its periods a little differently.
    assert np.array(ours) == pytest.approx(np.array(ravens_own_figures(folder, fit["x"])), abs=3e-3)
    assert is_real or (fit["warnings"] == [] and 0.9 < fit["validation"]["flow"]["held"] < 0.99)
