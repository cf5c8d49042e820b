"""One check of one subject, and how its failure is worded."""

import contextlib
import tempfile
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..core.errors import StochoptError
from ..tables.reading import columns_of


class CheckFailed(StochoptError, AssertionError):
    """A plugin failed a check. The message says what to change."""


class Check(NamedTuple):
    function: Callable[[Any], None]  # takes the subject, and raises CheckFailed if that fails the check
    advice: str  # is added to the message if the function raises any other error


@attrs.frozen
class Case:
    check: Check
    subject: Any
    subject_name: str

    def __str__(self) -> str:
        return f"{self.subject_name}-{self.check.function.__name__.strip('_')}"

    def __call__(self) -> None:
        try:
            self.check.function(self.subject)
        except CheckFailed as failure:
            raise CheckFailed(f"{self}: {failure}") from None
        except Exception as error:
            raise CheckFailed(f"{self}: {described(error)}. {self.check.advice}") from error


def require(holds: object, advice: str) -> None:
    if not holds:
        raise CheckFailed(advice)


def described(error: Exception) -> str:
    """The error's type and message, with the last line of the plugin's own code that led to it."""
    text = f"{type(error).__name__}: {str(error).rstrip('.')}"
    ours = [Path(__file__).parents[1], Path(np.__file__).parent, Path(contextlib.__file__)]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if not any(file.is_relative_to(folder) for folder in ours):
            return f"{text} ({file.name}, line {frame.lineno})"
    return text


def are_equal(one: object, other: object) -> bool:
    """Compare numbers, arrays, data frames, and lists and dicts of those. NaN equals NaN."""
    try:
        np.testing.assert_equal(_as_arrays(one), _as_arrays(other))
    except AssertionError:
        return False
    return True


def _as_arrays(value: Any) -> Any:
    """The value in a form that NumPy can compare: a table as a dict of columns, and a series as an array."""
    columns = columns_of(value)
    if columns is not None:
        return {name: _as_arrays(column) for name, column in columns.items()}
    if isinstance(value, list | tuple):
        return [_as_arrays(item) for item in value]
    if not hasattr(value, "__array__"):
        return value
    array = np.asanyarray(value)
    if array.dtype == object or np.ma.isMaskedArray(array):  # as a list, a masked value is None and NaN equals NaN
        return array.tolist()
    return array


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield Path(folder)
