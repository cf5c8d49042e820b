"""A ten-year hydrograph in Chromium. What is read off the page is compared with the arrays that went in."""

import re
from pathlib import Path

import numpy as np
import pytest

import stochopt as so
from stochopt.report import page as report_page

DAYS = np.arange("1980-01-01", "1990-01-01", dtype="datetime64[D]")
RAIN = np.convolve(np.random.default_rng(1).gamma(0.15, 25, len(DAYS)), 0.7 ** np.arange(30))[: len(DAYS)]
FLOWS = np.round((8 + 2 * RAIN) * np.random.default_rng(2).lognormal(0, 0.1, len(DAYS)), 2)
NASTY = "</script><script>alert(1)</script>\"' \u2028<!-- &amp;"


@pytest.fixture(scope="module")
def river():
    series = so.Series(FLOWS, keys=DAYS, name="flow", unit="m3/s", validation=["1987-01-01", "1989-12-31"])
    fit = so.calibrate(lambda x: x[0] + x[1] * RAIN, [(0, 20), (0, 5)], series, seed=1)
    return fit, report_page.html_of(fit, "River", {}, {})


@pytest.fixture
def path(river):
    Path("report.html").write_text(river[1], encoding="utf-8")
    return "report.html"


def at(page, share):
    box = page.locator(".panel > svg").first.bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def drag(page, first, last):
    page.mouse.move(*at(page, first))
    page.mouse.down()
    page.mouse.move(*at(page, last), steps=2)
    page.mouse.up()


def readout(page):
    key, *lines = page.locator(".readout").first.text_content().split("\n")
    return key, dict(line.split(": ") for line in lines)


def read(page, share):
    page.mouse.move(*at(page, share))
    return readout(page)


def row_of(day):
    return int((np.datetime64(day) - DAYS[0]).astype(int))


def labels_across(page):
    return page.locator(".panel").first.locator("text:not(.up):visible").all_text_contents()


def test_a_series_is_zoomed_read_off_and_reset(river, path, opened):
    page, (base, gain) = opened(path), river[0].x
    years = labels_across(page)
    assert years == [str(year) for year in range(1980, 1991)]
    first, last = (row_of(read(page, share)[0]) for share in (0.3, 0.32))
    drag(page, 0.3, 0.32)
    assert abs(row_of(read(page, 0.01)[0]) - first) <= 4 and abs(row_of(read(page, 0.99)[0]) - last) <= 4
    assert all(label.startswith("198") and len(label) == 10 for label in labels_across(page))
    rows = []
    for share in np.linspace(0.5, 0.54, 5):
        day, values = read(page, share)
        rows.append(row_of(day))
        assert float(values["observed"]) == FLOWS[rows[-1]]
        assert float(values["simulated"]) == pytest.approx(base + gain * RAIN[rows[-1]], rel=1e-5)
    assert set(np.diff(rows)) == {0, 1}  # every day is there

    page.get_by_text("Reset zoom").click()
    assert labels_across(page) == years and page.get_by_text("Reset zoom").is_hidden()
    day, values = read(page, 0.9)
    assert day > "1987" and float(values["observed, held out"]) == FLOWS[row_of(day)] and "observed" not in values


def test_a_finger_zooms_and_reads_on_a_narrow_screen(path, opened):
    page = opened(path, width=380, has_touch=True, is_mobile=True)
    session = page.context.new_cdp_session(page)
    for kind, shares in (("touchStart", [0.2]), ("touchMove", [0.3]), ("touchMove", [0.4]), ("touchEnd", [])):
        points = [dict(zip("xy", at(page, share))) for share in shares]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.get_by_text("Reset zoom").wait_for()
    page.touchscreen.tap(*at(page, 0.9))
    day, values = readout(page)
    assert day.startswith("1983") and float(values["observed"]) == FLOWS[row_of(day)]
    box = page.locator(".readout").first.bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= 380


@pytest.mark.parametrize("scripts", [True, False])
@pytest.mark.parametrize("width", [1400, 380])
def test_the_picture_is_complete_with_and_without_scripts(path, opened, scripts, width):
    page = opened(path, width=width, java_script_enabled=scripts)
    panel = page.locator(".panel").first
    assert page.locator("figure").first.bounding_box()["width"] == page.locator("h1").bounding_box()["width"]
    assert page.get_by_text("drag across").is_visible() == scripts
    assert page.get_by_text("validation period").is_visible()
    last_score = page.locator("th:visible", has_text="within 95%").bounding_box()
    assert last_score["x"] < width

    # The shade runs from the tick of 1987 to that of 1990, and the held-out markers lie in it.
    places = {text.text_content(): float(text.get_attribute("x")[:-1]) for text in panel.locator("text:not(.up)").all()}
    year = (places["1990"] - places["1980"]) / 10
    shade = [int(x) / 20 for x in re.findall(r"[MH](\d+)", panel.locator(".spans").get_attribute("d"))[:2]]
    assert shade == pytest.approx([places["1980"] + 7 * year, places["1990"]], abs=0.1)
    dots, squares = (
        np.array(re.findall(r"M(\d+) (\d+)", panel.locator(kind).get_attribute("d")), dtype=float)
        for kind in (".dots", ".squares")
    )
    assert dots[:, 0].max() / 20 <= shade[0] <= squares[:, 0].min() / 20

    # The highest marker is the largest flood.
    markers = np.concatenate([dots, squares])
    peak = markers[markers[:, 1].argmin(), 0] / 20
    assert peak == pytest.approx(places["1980"] + year * FLOWS.argmax() / 365.3, abs=0.1)

    boxes = [text.bounding_box() for text in panel.locator("text:not(.up):visible").all()]
    assert all(left["x"] + left["width"] < right["x"] for left, right in zip(boxes, boxes[1:]))


def test_users_text_stays_text_in_the_scripts_data(opened):
    labels = [NASTY[:30] + str(number) for number in range(3)]
    series = so.Series([1.0, 2.1, 2.9], keys=labels, name=NASTY, unit=NASTY)
    fit = so.calibrate(lambda x: x[NASTY] * np.arange(1, 4), {NASTY: (0, 2)}, series, seed=1)
    so.write_report(fit, "report.html", title=NASTY)
    page = opened("report.html")
    assert page.locator("script").count() == 1 and page.text_content("h1") == NASTY
    assert page.evaluate("JSON.parse(document.querySelector('figure').dataset.series).name") == f"{NASTY} ({NASTY})"
    page.locator(".panel").first.hover()
    key, values = readout(page)
    assert (key, values["observed"]) == (labels[1], "2.1")


def test_only_the_pages_own_scripts_run(river, opened):
    top = "<p id='top'>Running</p><script>window.foreign = true</script>"
    html = report_page.html_of(river[0], "River", {}, {}, top=top, live_script="window.live = true")
    Path("report.html").write_text(html, encoding="utf-8")
    page = opened("report.html", may_log=True)
    assert page.evaluate("[document.body.firstChild.id, window.foreign, window.live]") == ["top", None, True]


def test_a_swapped_body_is_wired_up_again_and_keeps_its_zoom(river, path, opened):
    page = opened(path)
    drag(page, 0.3, 0.4)
    zoomed = labels_across(page)
    swap = """html => {
        document.body.replaceWith(new DOMParser().parseFromString(html, "text/html").body);
        stochopt.enhance(document.body);
        stochopt.enhance(document.body);
    }"""
    page.evaluate(swap, river[1])
    assert labels_across(page) == zoomed and page.get_by_text("Reset zoom").count() == 1
    day, values = read(page, 0.5)
    assert float(values["observed"]) == FLOWS[row_of(day)]


def test_values_that_share_their_first_digits_are_read_off_in_full(opened):
    t = np.arange(30) / 10
    heads = np.round(1e6 + 0.01 * t + np.random.default_rng(1).normal(0, 0.002, 30), 4)
    fit = so.calibrate(lambda x: 1e6 + x[0] * t, [(0, 1)], so.Series(heads, keys=t), seed=1)
    so.write_report(fit, "report.html")
    key, values = read(opened("report.html"), 0.99)
    assert (key, float(values["observed"])) == ("key 2.9", heads[-1])
