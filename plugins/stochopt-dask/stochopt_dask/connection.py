"""An asynchronous Dask client on a thread of our own.

Dask's blocking client waits for ever on a port that accepts and stays silent, and leaves its thread
behind when it fails.
"""

import asyncio
import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from distributed import Client

import stochopt as so

FAREWELL = 2  # seconds for each step of leaving a scheduler, which may be gone


@contextlib.contextmanager
def event_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.SelectorEventLoop()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:  # cancels the tasks that are left
            runner.get_loop().run_forever()

    thread = threading.Thread(target=run, name="stochopt-dask", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join(FAREWELL)


async def connect(address: str, timeout: float) -> Any:
    try:
        async with contextlib.AsyncExitStack() as on_failure, asyncio.timeout(timeout):
            client: Any = Client(address, timeout=timeout, asynchronous=True, set_as_default=False)
            on_failure.push_async_callback(client.close)
            await client
            on_failure.pop_all()
    except ValueError as error:
        raise so.InvalidValue(f"{address!r} is no Dask address ({error}). Write 'tcp://host:8786'.") from None
    except OSError as error:
        raise so.StochoptError(
            f"No Dask scheduler answered at {address} within {timeout:g} s. "
            "Check the address and that the scheduler runs, or raise connect_timeout."
        ) from error
    return client
