"""Results on stdout, and everything else on stderr."""

import json
import math
import sys
from typing import Any

import numpy as np

from ..engine.result import Result, summary_of


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    print(json.dumps(_strict(value)), flush=True)


def print_either(data: Any, text: object, as_json: bool) -> None:
    print(json.dumps(_strict(data)) if as_json else text, flush=True)


def print_result(result: Result, as_json: bool) -> int:
    """Gives the exit status."""
    pending = [trial.id for trial in result.trials if trial.status == "pending"]
    print_either(summary_of(result).json | {"pending": pending}, result, as_json)
    return 0 if result.success else 1
