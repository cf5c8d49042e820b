"""What the tests of `stochopt watch` share."""

import contextlib
import html
import re
import threading

from stochopt.watch.server import Server


@contextlib.contextmanager
def serving(page, port=None):
    with Server(page, port) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def panel_of(watcher):
    """As plain text."""
    panel = re.search(r'<section id="watch">.*?</section>', watcher.page(), re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", panel)).split())
