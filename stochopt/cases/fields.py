"""A field in a study file, whose arrays are in tables beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InvalidValue
from ..core.fields import Field
from ..tables.format import Format
from ..tables.readers import read_table
from ..tables.table import Selection

FIELD_KEYS = ("field", "mean", "std", "length", "kind", "log", "covariance", "draws", "low", "high", "unit")
_MATRICES = ("field", "covariance", "draws")
_COLUMNS = ("mean", "std", "low", "high")


def field_of(entry: Mapping[str, Any], folder: Path) -> Field:
    """A text in place of an array names the file that holds it."""
    settings = dict(entry)
    for key, given in entry.items():
        if isinstance(given, str) and key in (*_MATRICES, *_COLUMNS):
            settings[key] = table = _numbers_in(folder / given)
            if key in _COLUMNS and min(table.shape) > 1:
                raise InvalidValue(f"{given} must hold one column, with the {key} of each cell.")
    return Field(settings.pop("field"), **settings)


def _numbers_in(path: Path) -> np.ndarray:
    table = read_table(path, path.name, Format(), Selection([], []))
    if table.titles and not table.titles[0].strip():  # as pandas writes its index
        raise InvalidValue(f"The first column of {path.name} has no name. If it only numbers the rows, remove it.")
    return np.column_stack([table.numbers(column) for column in range(1, table.width + 1)])
