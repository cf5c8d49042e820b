"""Reads a run's numbers: by column, by pattern or by JSON key."""

import json
import re
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import attrs
import numpy as np

from ..core.checks import as_vector, call_with_settings
from ..core.errors import InvalidType, InvalidValue, brief, unknown
from ..tables import numbers
from ..tables.layout import Column, Format
from ..tables.table import Table, check_column
from ..tables.text import decode, read_bytes


def inside_run(name: Any, what: str) -> str:
    """A path that stays within a run's folder."""
    if not isinstance(name, str | PurePath) or not PurePath(name).parts or "\0" in str(name):
        raise InvalidType(f"{what} must be a file's name, not {brief(name)}.")
    if PurePath(name).anchor or ".." in PurePath(name).parts:
        raise InvalidValue(
            f"{what} must lie inside the run's own folder, but is {str(name)!r}. Use a relative name."
        )
    return PurePath(name).as_posix()


def compiled(pattern: Any, what: str) -> re.Pattern[str]:
    try:
        if not isinstance(pattern, str):
            raise TypeError("it is not a text")
        return re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError, OverflowError, RecursionError, FutureWarning, DeprecationWarning) as error:
        raise InvalidValue(f"{what} {brief(pattern)} is not a regular expression: {error}.") from None


@attrs.frozen
class Output:
    file: str | None = None  # otherwise stdout
    column: Column | None = None
    key_column: Column | None = None
    pattern: str | None = None
    key: str | None = None
    form: Format = Format()

    @classmethod
    def of(cls, given: Any) -> "Output":
        if not isinstance(given, Mapping):
            raise InvalidType(
                f'output must be a table such as {{ file = "out.csv", column = 2 }}, not {brief(given)}.'
            )
        own = [name for name in attrs.fields_dict(cls) if name != "form"]
        for name in given:
            if name not in own and name not in attrs.fields_dict(Format):
                raise unknown("key of output:", name, [*own, *attrs.fields_dict(Format)])
        form = call_with_settings(Format, {k: v for k, v in given.items() if k not in own}, "output")
        return cls(**{name: given[name] for name in own if name in given}, form=form)

    def __attrs_post_init__(self) -> None:
        if sum(way is not None for way in (self.column, self.pattern, self.key)) > 1:
            raise InvalidValue("An output is read by one of column, pattern and key, not by several.")
        if self.file is not None:
            inside_run(self.file, "The output file")
        for column in (self.column, self.key_column):
            if column is not None:
                check_column(column, "An output's column")
        if self.pattern is not None and compiled(self.pattern, "The output's pattern").groups > 1:
            raise InvalidValue(f"The pattern {self.pattern!r} must have one group, around the number.")
        if self.key is not None and not isinstance(self.key, str):
            raise InvalidType(
                f'An output\'s key must be a text such as "results.drag", not {brief(self.key)}.'
            )

    def read(self, folder: Path, stdout: bytes) -> Any:
        if self.file is None:
            return self.parse(stdout, "stdout")
        if not (folder / self.file).is_file():
            raise InvalidValue(f"the program wrote no {self.file}")
        return self.parse(read_bytes(folder / self.file, name=self.file), self.file)

    def parse(self, data: bytes, name: str) -> Any:
        """An array; with a key column, the pair of the keys and the values."""
        if self.pattern is not None:
            return self._by_pattern(decode(data, name, self.form.encoding), name, self.pattern)
        if self.key is not None:
            return self._by_key(decode(data, name, self.form.encoding), name, self.key)
        table = Table(data, name, self.form, [c for c in (self.column, self.key_column) if c is not None])
        if self.column is None and len(table.rows) == 1:
            return np.concatenate([table.numbers(column + 1) for column in range(table.width)])
        values = table.numbers(self.column)
        return values if self.key_column is None else (table.keys(self.key_column), values)

    def _by_pattern(self, text: str, name: str, pattern: str) -> np.ndarray:
        values = []
        for match in compiled(pattern, "The pattern").finditer(text):
            cell = numbers.tidy(match[match.re.groups] or "").rstrip(",;")
            value = (
                np.nan if cell.lower() in ("nan", "-nan") else numbers.parse(cell, self.form.decimal or ".")
            )
            if value is None or ("," in cell and not self.form.decimal):
                line = text.count("\n", 0, match.start()) + 1
                raise InvalidValue(f"{name}, line {line}: {brief(cell)} is not a number")
            values.append(value)
        if not values:
            raise InvalidValue(f"nothing in {name} matches {pattern!r}")
        return np.array(values)

    def _by_key(self, text: str, name: str, key: str) -> np.ndarray:
        try:
            found = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InvalidValue(f"{name} is not JSON: {error}") from None
        for part in [key] if isinstance(found, dict) and key in found else key.split("."):
            options = dict(zip(map(str, range(len(found))), found)) if isinstance(found, list) else found
            if not isinstance(options, dict) or part not in options:
                raise unknown(f"key in {name}:", part, options if isinstance(options, dict) else ())
            found = options[part]
        if isinstance(found, bool):
            raise InvalidValue(f"{key} in {name} is {found}, not a number")
        return as_vector(found, f"{key} in {name}")
