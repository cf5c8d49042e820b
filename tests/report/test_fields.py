"""How an ensemble is shown. What is read off the text and the page is compared with the members themselves."""

import base64
import io
import re

import numpy as np
import pytest

import stochopt as so
from stochopt.report.page import html_of

NASTY = "<img src=x onerror=alert(1)>"


def grid(*lines):
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines)).astype(float)


PLAN = grid(np.arange(50, 2000, 100), np.arange(50, 1000, 100))
RISING = np.exp(PLAN[:, 0] / 500 + PLAN[:, 1] / 250)  # toward the north-east


def fitted(field, name="K", budget=30):
    def model(x):
        return x[name][:3] + x["b"]

    return so.calibrate(model, {name: field, "b": (0, 1)}, [2.0, 2.5, 2.2], sigma=0.5, budget=budget, seed=1)


@pytest.fixture(scope="module")
def fit():
    return fitted(so.Field(PLAN, mean=RISING, std=0.3, length=300, log=True, unit="m/d"), budget=60)


def logarithms(fit):
    return np.log(fit.ensemble.samples[:, :-1])


def test_a_field_is_printed_as_one_row_and_two_maps(fit):
    means = np.exp(logarithms(fit).mean(axis=0))
    for text in (str(fit), str(fit.ensemble)):
        lines = text.splitlines()
        assert "K[" not in text and text.isascii() and len(lines) < 35
        _, cells, low, _, high, unit, kept = next(line for line in lines if line.startswith("K ")).split()
        assert (cells, unit) == ("200", "m/d")
        assert [float(low), float(high)] == pytest.approx([means.min(), means.max()], rel=0.005)
        assert float(kept[:-1]) / 100 == pytest.approx(logarithms(fit).std(axis=0, ddof=1).mean() / 0.3, abs=0.12)
        first = next(number for number, line in enumerate(lines) if line.startswith("geometric mean of K")) + 1
        rows = [line.split()[0] for line in lines[first : first + 9]]
        assert {len(row) for row in rows} == {36} and rows[0][-1] == "@" and rows[-1][0] == "."
    assert re.search(rf"members +{len(fit.ensemble.samples)}\n", str(fit))
    assert "K[" not in fit._repr_html_() and "<pre>geometric mean" in fit.ensemble._repr_html_()
    assert len(repr(fit.trials[3])) < 120


@pytest.mark.long
def test_of_many_parameters_those_that_were_informed_are_listed():
    fit = so.calibrate(lambda x: x[[700, 1100]], [(0, 1)] * 1200, [0.9, 0.1], sigma=0.02, budget=100, seed=1)
    for text in (str(fit), str(fit.ensemble)):
        assert {line.split()[0] for line in text.splitlines()[1:3]} == {"x[700]", "x[1100]"}
        assert "and 1188 more" in text and len(text.splitlines()) < 30
    assert len(html_of(fit, "", {}, {})) < 150_000


def test_the_pictures_hold_the_members_mean_and_spread(fit):
    image = pytest.importorskip("matplotlib.image")
    html = html_of(fit, "", {}, {})
    assert "K[" not in html and "prior, 95%" in html and "posterior, 95%" in html
    mean, _, spread, _ = (
        image.imread(io.BytesIO(base64.b64decode(each))) for each in re.findall(';base64,(.*?)"', html)
    )
    for picture, values, sign in ((mean, logarithms(fit).mean(axis=0), 1), (spread, logarithms(fit).std(axis=0), -1)):
        lightness = picture[::-1, :, :3] @ [0.3, 0.6, 0.1]
        assert lightness.shape == (10, 20) and sign * np.corrcoef(lightness.ravel(), values)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("points", "maps", "words"),
    [
        (np.random.default_rng(1).uniform(0, 9, (60, 2)), 2, "mean of K"),
        (grid(range(5), range(4), range(7)), 6, "at x = 4, one of 5 layers"),
        (grid(range(6), range(5), [10, 20]), 4, "at z = 20, one of 2 layers"),
        (np.random.default_rng(1).uniform(0, 9, (60, 3)), 2, "projected along z"),
        (grid(range(0, 3000, 100), [7], range(4)), 2, "z, stretched 250 times"),
        (np.arange(40.0), 0, "The field K"),
        (40, 0, '<div class="across">cell</div>'),
    ],
)
def test_any_layout_is_shown(points, maps, words):
    fit = fitted(so.Field(points, mean=2, std=1, length=0))
    html = html_of(fit, "", {}, {})
    assert html.count('<div class="map">') == maps and words in html
    assert max(len(line) for line in str(fit).splitlines() if not line.startswith("Warning")) <= 80


def test_a_study_is_shown_at_every_stage():
    study = so.Calibration({"K": so.Field(PLAN, mean=2, std=1, length=300)}, [2.0, 2.5], sigma=0.5, budget=30, seed=1)
    for number in range(25):
        trial = study.ask()
        if number in (0, 1, 2, 3, 12, 24):
            html = html_of(study.result(), "", {}, {})
            assert "K[" not in html + str(study.result()) + study.result()._repr_html_()
        if number:
            study.tell(trial, trial.x["K"][:2])
        else:
            study.fail(trial, "it crashed")
    assert "at K = (200 cells, " in html and '<div class="map">' in html


def test_plots_show_the_field_and_no_correlations_of_cells(fit):
    figures = pytest.importorskip("matplotlib.figure")
    for spread, values in ((False, np.exp(logarithms(fit).mean(axis=0))), (True, logarithms(fit).std(axis=0, ddof=1))):
        (image,) = so.plots.field(fit, figures.Figure().subplots(), spread=spread).images
        np.testing.assert_allclose(image.get_array()[::-1].ravel(), values)
        assert list(image.get_extent()) == [0, 2000, 0, 1000]
    assert {"prior, 95%", "posterior, 95%"} < set(so.plots.fit(fit).get_legend_handles_labels()[1])
    with pytest.raises(so.StochoptError, match="two or more parameters"):
        so.plots.correlations(fit)


def test_a_held_out_table_does_not_hide_the_scores_of_a_long_one(tmp_path):
    (tmp_path / "heads.csv").write_text("well,head\nnorth,1.0\nnorth,1.2\nsouth,2.0\nsouth,2.2\n")
    observed = [so.Series.read("heads.csv", "head", by="well"), so.Series([1.0, 1.1], name="other", validation=True)]
    fit = so.calibrate(lambda x: [x[0] * np.array([1, 1, 2, 2]), x[0] * np.ones(2)], [(0, 3)], observed, seed=1)
    assert "<td>head north</td><td>2</td>" in html_of(fit, "", {}, {})


@pytest.mark.long
@pytest.mark.parametrize("width", [1400, 380])
def test_a_map_keeps_its_aspect_and_is_read_off(opened, width):
    fit = fitted(so.Field(PLAN, mean=RISING, std=0.3, length=300, log=True, unit=NASTY), name=NASTY)
    so.write_report(fit, "report.html")
    page = opened("report.html", width)
    picture = page.locator(".map img").first
    picture.scroll_into_view_if_needed()
    box = picture.bounding_box()
    assert box["width"] / box["height"] == pytest.approx(2, rel=0.01) and box["x"] + box["width"] < width
    assert picture.evaluate("image => image.naturalWidth") == 20
    page.mouse.move(box["x"] + 0.77 * box["width"], box["y"] + 0.25 * box["height"])
    value, place = page.locator(".map .readout").text_content().split("\n")
    assert place == "x 1550, y 750"
    assert float(value) == pytest.approx(np.exp(logarithms(fit)[:, 7 * 20 + 15].mean()), rel=0.005)


@pytest.mark.long
def test_the_script_redraws_the_intervals_of_curves_and_of_many_labels(opened):
    wells = [f"W{number}" for number in range(70)]
    values = np.linspace(1, 3, 70)
    observed = {"wells": so.Series(values, keys=wells, sigma=1), "curve": so.Series(values, sigma=1)}
    space = {"K": so.Field(70, mean=2, std=1)}
    fit = so.calibrate(lambda x: {"wells": (wells, x["K"]), "curve": x["K"]}, space, observed, budget=30)
    so.write_report(fit, "report.html")
    page = opened("report.html")
    for figure, kind, pieces in zip(page.locator("[data-series]").all(), ("ranges", "band"), (70, 1), strict=True):
        figure.locator(".panel").first.hover()
        figure.locator(".buttons").wait_for(state="attached")
        figure.locator(".panel").first.hover(position={"x": 50, "y": 50})
        assert "prior, 95%" in figure.locator(".readout").text_content()
        paths = [each.get_attribute("d") for each in figure.locator(f".layers .{kind}").all()]
        assert [path.count("M") for path in paths] == [pieces] * 3 and "NaN" not in "".join(paths)
