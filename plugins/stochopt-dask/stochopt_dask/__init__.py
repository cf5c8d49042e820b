"""Registers the executor "dask". Every stochopt command loads this module, so Dask is imported later."""

from collections.abc import Callable
from concurrent.futures import Executor

import stochopt as so

__all__ = ["executor"]


def executor(workers: int = 1, address: str | None = None, connect_timeout: float = 5) -> Executor:
    """A Dask cluster: the one whose scheduler is at `address`, or else a new one on this machine."""
    if type(workers) is not int or workers < 1:
        raise so.InvalidValue(f"workers must be a whole number, 1 or more, not {workers!r}.")
    if address is not None and not (isinstance(address, str) and address.strip()):
        raise so.InvalidValue(f"address must be a scheduler's, such as 'tcp://host:8786', not {address!r}.")
    if type(connect_timeout) not in (int, float) or not 0 < connect_timeout < float("inf"):
        raise so.InvalidValue(f"connect_timeout must be a number of seconds above 0, not {connect_timeout!r}.")
    from .client import DaskExecutor

    return DaskExecutor(workers, address, connect_timeout)


@so.hookimpl
def stochopt_executors() -> dict[str, Callable[..., Executor]]:
    return {"dask": executor}
