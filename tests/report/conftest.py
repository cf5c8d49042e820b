import os
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    environment = {name: value for name, value in os.environ.items() if name != "TMPDIR"}  # too long for its socket
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), env=environment)


@pytest.fixture
def opened(browser):
    """Opens a file. The test fails if the page then logs an error, opens a dialog or asks for anything."""
    events, addresses, pages = [], [], []

    def open_page(path, width=1400, may_log=False, **options):
        page = browser.new_page(viewport={"width": width, "height": 1600}, **options)
        for event in ["pageerror", "dialog", "request"] + ([] if may_log else ["console"]):
            page.on(event, lambda happened: events.append(getattr(happened, "url", happened)))
        addresses.append(Path(path).absolute().as_uri())
        pages.append(page)
        page.goto(addresses[-1])
        return page

    yield open_page
    for page in pages:
        page.close()
    assert events == addresses
