import base64
import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import stochopt as so
from stochopt.report.layers import Chart, Layer
from stochopt.report.thinning import THINNED, fair_share, kept_rows, thinned
from stochopt.report.zooming import Zoomable, packed


def figures_of(fit):
    so.write_report(fit, "report.html")
    return re.findall(r"<figure.*?</figure>", Path("report.html").read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("count", [3001, 20_001])
def test_one_observation_of_10_among_thousands_near_1_is_in_every_plot(count):
    observed = np.random.default_rng(1).normal(1, 0.01, count)
    observed[1234] = 10
    fit = so.calibrate(lambda x: np.full(count, x[0]), [(0, 2)], observed, seed=1)
    series, against = figures_of(fit)[:2]
    clouds = re.findall(r'class="dots many"[^>]* d="([^"]+)"', series + against)
    assert len(clouds) == 3  # the fit, its residuals, and observed against simulated
    for cloud in clouds:
        highest, second = sorted(int(y) for y in re.findall(r" (\d+)h", cloud))[:2]
        assert highest < 60 and second > 500  # of 600, from the top
    assert (THINNED in series) == (count > 4000) and THINNED in against
    assert so.plots.fit(fit, Figure().subplots()).lines[0].get_ydata().max() == 10
    ax = so.plots.residuals(fit, Figure().subplots())
    assert ax.lines[1].get_ydata().max() == pytest.approx(10 - fit.x[0]) and len(ax.texts) == (count > 4000)


@pytest.mark.parametrize("seed", range(5))
def test_each_columns_spikes_and_gaps_are_kept(seed):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.exponential(size=50_000) ** 3)
    columns = rng.normal(size=(4, 50_000))
    spikes = np.arange(12) * 3000 + rng.integers(0, 1000, (4, 12))
    np.put_along_axis(columns, spikes, rng.choice([-20, 20], spikes.shape), axis=1)
    columns[0, 40_000:43_000] = np.nan
    kept = kept_rows(x, list(columns), 1000)
    assert 800 < len(kept) <= 1000 and {0, 49_999, *spikes.ravel()} <= set(kept)

    layers = [Layer("line", x, columns[0], ""), Layer("dots", x, columns[1], ""), Layer("band", x, columns[2:], "")]
    line, dots, band = thinned(Chart(layers, "", ""), 500).layers
    for layer, own in ((line, spikes[0]), (dots, spikes[1]), (band, spikes[2:].ravel())):
        assert len(layer.x) <= 500 and set(x[own]) <= set(layer.x)
    assert np.isnan(line.y).any()
    assert np.mean(np.abs(dots.y) < 1) > 0.15  # a cloud keeps its middle


def test_the_numbers_for_zooming_keep_to_their_allowance_and_hold_the_extremes():
    x, y = np.arange(100_000), np.random.default_rng(1).normal(0, 1e-60, 100_000)
    found = packed(Zoomable([Chart([Layer("dots", x, y, "")], "", "")]), 50_000)
    assert 45_000 < len(found.json) <= 50_000
    data = json.loads(found.json)
    (column,) = data["panels"][0]["layers"][0]["columns"]
    rows = np.frombuffer(base64.b64decode(data["x"])).astype(int)
    floats = np.frombuffer(base64.b64decode(column["floats"]), "<f4").astype(float)
    assert column["origin"] + column["scale"] * floats == pytest.approx(y[rows], rel=1e-6, abs=0)
    assert y.argmax() in rows and y.argmin() in rows


def test_short_series_leave_their_share_to_long_ones():
    assert fair_share([10, 500, 20, 900], 230) == 100
    assert fair_share([10, 20], 100) >= 20


def test_the_worst_and_the_best_run_are_drawn():
    method = so.Method(seeds=so.seeds.Uniform(4500))
    result = so.minimize(lambda x: x.sum(axis=1), [(1, 2)] * 2, method=method, budget=4500, vectorized=True)
    values = [trial.value for trial in result.trials]
    for plot in (so.plots.convergence, so.plots.points):
        drawn = plot(result, Figure().subplots()).lines[0].get_ydata()
        assert len(drawn) < 4500 and (drawn.min(), drawn.max()) == (min(values), max(values))


def test_a_series_of_one_value_is_a_row_and_no_plot():
    t = np.arange(1.0, 6)
    observed = {"curve": so.Series(2 * t + 0.1 * (-1) ** t, unit="m"), "total": so.Series([31.5], unit="kg")}
    fit = so.calibrate(lambda x: {"curve": x[0] * t, "total": 15 * x[0]}, [(0, 5)], observed, seed=1)
    assert not any("total" in html.unescape(re.sub('data-series="[^"]*"', "", each)) for each in figures_of(fit))
    assert f"<td>total</td><td>31.5</td><td>{15 * fit.x[0]:.6g}</td>" in Path("report.html").read_text(encoding="utf-8")
