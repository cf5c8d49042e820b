"""A real browser sees the watched page change as runs finish."""

import shutil

import pytest
from gated_study import Gated
from watched_pages import serving

from stochopt.watch.watcher import Watcher

pytestmark = pytest.mark.long
NASTY = '</pre></section></main></h1><img src=x onerror="alert(1)"><script>alert(2)</script>'


@pytest.fixture
def playwright():
    return pytest.importorskip("playwright.sync_api", reason="playwright is not installed")


@pytest.fixture
def browser(playwright, monkeypatch):
    monkeypatch.delenv("TMPDIR")  # too long a path for Chromium's socket
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    playwright.expect.set_options(timeout=30_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


def test_it_follows_the_runs_keeps_the_readers_place_and_says_when_the_server_has_gone(browser, playwright):
    expect, page, faults, requests = playwright.expect, browser.new_page(viewport={"width": 380, "height": 700}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: requests.append((request.resource_type, request.url)))
    panel, report = page.locator("#watch"), page.locator("#report")

    with Gated(budget=30) as study:
        with serving(Watcher("study.toml").page) as server:
            page.goto(server.address)
            expect(panel).to_contain_text("has not begun")
            study.start()
            study.let_finish(2)
            expect(report).to_contain_text("2, of which 0 failed")
            expect(panel).to_contain_text("time left")

            plot = page.locator("figure[data-series] .panel").first
            plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
            page.wait_for_selector("figure.enhanced")
            box = plot.bounding_box()
            page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 50)
            page.mouse.down()
            page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50)
            page.mouse.up()
            ticks = plot.locator("g.ticks text:not(.up)")
            zoomed = ticks.all_text_contents()
            assert zoomed and "0" not in zoomed

            study.let_finish(1, NASTY)  # which lengthens the panel, above the plot
            expect(report).to_contain_text("3, of which 1 failed")
            assert plot.bounding_box()["y"] == pytest.approx(box["y"], abs=2) and ticks.all_text_contents() == zoomed
            assert NASTY in panel.inner_text() and NASTY in report.inner_text() and not page.locator("img").count()
            assert page.evaluate("document.documentElement.scrollWidth") <= 380
            assert not faults and requests[0] == ("document", server.address)
            assert set(requests[1:]) == {("fetch", server.address)}

        expect(page.locator("#gone")).to_contain_text("has stopped")
        expect(page.locator("#gone")).to_be_in_viewport()
        study.run_to_the_end()
        with serving(Watcher("study.toml").page, server.server_address[1]):
            expect(panel).to_contain_text("The study has ended")
            expect(report).to_contain_text("30, of which 1 failed")
            expect(page.locator("#gone")).to_be_hidden()


def test_it_refreshes_without_scripts(browser, playwright):
    page = browser.new_context(java_script_enabled=False).new_page()
    with Gated(budget=30) as study, serving(Watcher("study.toml").page) as server:
        page.goto(server.address)
        assert "has not begun" in page.inner_text("#watch")
        study.start()
        study.let_finish(1)
        playwright.expect(page.locator("#watch")).to_contain_text("1, of which 0 failed")
