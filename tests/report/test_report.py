from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import sphere

import stochopt as so

T = np.linspace(0, 4, 25)
NASTY = "<script>alert(1)</script> $\\x$"
OBSERVED = 2.5 * np.exp(-1.3 * T) + np.random.default_rng(3).normal(0, 0.05, 25)


@pytest.fixture(scope="module")
def fit():
    def model(x):
        if x["rate"] > 1.9:
            raise so.RunFailed('<img src="http://127.0.0.1:9/x" onerror="alert(2)">')
        return x[NASTY] * np.exp(-x["rate"] * T)

    return so.calibrate(model, {NASTY: (0.5, 4), "rate": (0.5, 4)}, {NASTY: OBSERVED}, seed=1, budget=60)


def test_the_page_opens_in_a_real_browser_offline_and_text_stays_text(fit, opened):
    so.write_report(fit, "report.html", title=NASTY)
    page = opened("report.html", width=380)
    text = page.inner_text("body")
    assert page.locator(".panel").count() == 6
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert NASTY in text and 'onerror="alert(2)"' in text
    titles = [
        "Parameters",
        "95% interval",
        "Every series",
        "Observed against simulated",
        "Correlations",
        "The search",
        "Failures",
        "To repeat this study",
    ]
    assert sorted(titles, key=text.index) == titles


def test_plots_take_and_return_axes(fit):
    drawn = {}
    for name in set(so.plots.__all__) - {"front", "field"}:
        ax = Figure().subplots()
        assert getattr(so.plots, name)(fit, ax) is ax
        drawn[name] = ax
    assert drawn["fit"].lines[1].get_ydata() == pytest.approx(fit.predictions)
    assert drawn["residuals"].lines[1].get_ydata() == pytest.approx(OBSERVED - fit.predictions)
    assert drawn["convergence"].lines[-1].get_ydata()[-1] == fit.fun
    assert np.array(drawn["correlations"].images[0].get_array()) == pytest.approx(fit.correlation)


def test_a_result_is_a_table_in_a_terminal_and_a_notebook(fit):
    name, value, error = repr(fit).splitlines()[2].split()[:3]
    assert (name, value, error) == ("rate", f"{fit.x['rate']:.3f}", f"{fit.stderr['rate']:.3f}")
    assert "<script>" not in fit._repr_html_() and "<td>&lt;script&gt;" in fit._repr_html_()


@pytest.mark.long
def test_a_running_maximisation_and_an_empty_study(cli):
    Path("study.toml").write_text('direction = "maximize"\n[parameters]\na = [0, 1]\nc = { choices = ["<b>", "v"] }')
    assert cli("report", "study.toml", "report.html")[0] == 0
    cli("ask", "study.toml", "-n", 3)
    cli("tell", "study.toml", 0, 1.25)
    cli("tell", "study.toml", 1, 7.5)
    assert cli("report", "study.toml", "report.html")[0] == 0
    page = Path("report.html").read_text()
    assert "1 pending" in page and "<td>7.5</td>" in page and "-7.5" not in page and "<td><b>" not in page


@pytest.mark.long
def test_a_hundred_thousand_trials_stay_under_5_mb():
    method = so.Method(seeds=so.seeds.Uniform(4000))
    result = so.minimize(
        lambda x: np.where(x[:, 0] < 0.9, x.sum(axis=1), np.nan),
        [(0, 1)] * 14,
        method=method,
        budget=100_000,
        vectorized=True,
    )
    so.write_report(result, "report.html")
    assert result.nfev == 100_000 and Path("report.html").stat().st_size < 5e6
    with pytest.raises(ValueError, match="needs a calibration"):
        so.plots.fit(so.minimize(sphere, [(0, 1)], budget=1), Figure().subplots())


def test_the_directions_of_several_objectives_are_in_words():
    front = so.pareto(lambda x: [x[0], x[0] ** 2], [(0, 1)], ["minimize", "maximize"], budget=4, seed=1)
    so.write_report(front, "front.html")
    assert ">minimize, maximize<" in Path("front.html").read_text(encoding="utf-8")
