"""The script that holds a local cluster. Arguments: a scratch folder, the number of workers, sys.path."""

import logging
import os
import shutil
import signal
import sys
import threading
from pathlib import Path


def take_stdin() -> int:
    """Move the parent's pipe aside. On Windows, `import numpy` hangs while a thread reads stdin itself."""
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def end_with_parent(pipe: int, folder: str) -> None:
    """The pipe closes when the parent dies, however it dies."""
    os.read(pipe, 1)
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)  # we lead a group: the workers, and what objectives started
    os._exit(0)


def main() -> None:
    folder, workers, *path = sys.argv[1:]
    sys.path[:] = path  # the workers inherit it, and so find the user's modules
    watcher = threading.Thread(target=end_with_parent, args=(take_stdin(), folder), daemon=True)
    watcher.start()

    import dask
    from distributed import LocalCluster

    dask.config.set({"temporary-directory": folder})
    cluster = LocalCluster(
        n_workers=int(workers),
        threads_per_worker=1,  # so that a death takes only one trial with it
        processes=True,
        memory_limit=0,  # Dask has no data of its own here to spill, and would only kill large runs
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
    cluster.wait_for_workers(int(workers))
    draft = Path(folder, "draft")
    draft.write_text(cluster.scheduler_address)
    draft.rename(draft.with_name("address"))  # it must not be read half written
    watcher.join()


if __name__ == "__main__":
    main()
