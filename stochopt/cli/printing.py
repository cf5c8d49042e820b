"""Results on stdout, and everything else on stderr."""

import json
import math
import sys

import numpy as np

from ..engine.result import Result, summary_of


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _strict(value: object) -> object:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(value: object) -> None:
    print(json.dumps(_strict(value)), flush=True)


def print_either(data: object, text: object, as_json: bool) -> None:
    if as_json:
        print_json(data)
    else:
        print(text, flush=True)


def print_result(result: Result, as_json: bool, is_running: bool) -> int:
    """Gives the exit status."""
    pending = [trial.id for trial in result.trials if trial.status == "pending"]
    print_either(summary_of(result).json | {"pending": pending, "running": is_running}, result, as_json)
    return 0 if result.success else 1
