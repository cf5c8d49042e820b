"""What a worker runs.

Dask runs a task again when its worker dies. So each call has a record on the scheduler: first the number
of its starts, then its outcome. A finished call is never repeated, and a fatal one is soon given up.
"""

import functools
import math
import os
import pickle
import time
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
from distributed import get_client

Key = list[str]  # a path in the scheduler's metadata
_STARTS = 2  # one death may be bad luck


def evaluate(function_key: Key, arguments: bytes, record: Key, worker_is_ours: bool) -> None:
    client: Any = get_client()
    starts = client.get_metadata(record, 0)
    if not isinstance(starts, int) or starts >= _STARTS:
        return
    client.set_metadata(record, starts + 1)
    deadline = math.inf
    try:
        function, (args, kwargs) = _fetch(*function_key), pickle.loads(arguments)
        deadline = time.monotonic() + (getattr(function, "timeout", None) or math.inf)
        outcome = cloudpickle.dumps((function(*args, **kwargs), None))
    except Exception as error:
        outcome = cloudpickle.dumps((None, error))
    overran = time.monotonic() >= deadline
    client.set_metadata(record, outcome)
    if overran and worker_is_ours:
        os._exit(1)  # nothing else stops a Python function that timed out; Dask starts a new worker


@functools.lru_cache(maxsize=2)
def _fetch(*key: str) -> Any:
    client: Any = get_client()
    return pickle.loads(client.get_metadata(list(key)))
