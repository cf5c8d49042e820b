"""`stochopt watch` on a PEST case."""

import subprocess
import sys
import urllib.request

from cases import result_of


def test_the_watched_page_shows_a_case_and_leaves_its_folder_alone(pst):
    def page():
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
            return response.read().decode()

    def files():
        return {path: path.read_bytes() for path in pst.parent.iterdir() if path.is_file()}

    nfev = result_of(pst.parent, "stochopt run case.pst --budget 8")["nfev"]
    before, command = files(), [sys.executable, "-m", "stochopt", "watch", "case.pst"]
    with subprocess.Popen(command, cwd=pst.parent, stdout=subprocess.PIPE, text=True) as watch:
        try:
            address = watch.stdout.readline().strip()
            assert f"<dd>{nfev}, of which 0 failed</dd>" in page() and "stored problem" not in page()
        finally:
            watch.terminate()
    assert files() == before
