"""The command that serves a study's report while it runs."""

import contextlib
import gc

from ..watch.server import Server
from ..watch.watcher import Watcher
from .printing import say
from .reading import case_for_reading


def watch(file: str, port: int | None) -> int:
    case_for_reading(file)  # what `status` would refuse is refused now, and not in the browser
    gc.collect()
    gc.freeze()  # each build ends with a collection, which need not walk the modules
    with Server(Watcher(file).page, port) as server, contextlib.suppress(KeyboardInterrupt):
        print(server.address, flush=True)
        say(f"Open that address to watch {file}. Ctrl-C ends the watching, and leaves the study running.")
        server.serve_forever()
    return 0
