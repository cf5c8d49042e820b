"""The code in the manual of every release still runs, though it may print something else."""

from pathlib import Path

import pytest
from manual import Reader, stored_pages

MANUALS = Path(__file__).with_name("manuals")
PAGES = {
    f"{manual.stem}/{name}": blocks
    for manual in sorted(MANUALS.glob("*.md"))
    for name, blocks in stored_pages(manual).items()
}


def test_the_released_manuals_are_stored():
    assert {f"{release}/docs/tutorials/calibrate.md" for release in ("1.0", "1.1", "1.2")} <= PAGES.keys()


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES)
def test_its_code_still_runs(page):
    reader = Reader(page)
    for block in PAGES[page]:
        reader.run(block)
